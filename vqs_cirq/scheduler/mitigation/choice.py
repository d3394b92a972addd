"""What `"auto"` takes for the observables of a state: the method with the least expected error.

Rescaling is cheap, and leaves a share of each reading's loss. Extrapolation leaves far less, and
multiplies the shot noise. The losses come from the device's published figures, so the choice is
made before a shot is spent, and a dry run knows it. Post-selection needs no further shots, so it is
weighed afterwards, for each reading by itself (amplified/analysis.py).
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.calibration.layer_noise import LayerNoise
from vqs_cirq.scheduler.estimation.ideal import is_simulable
from vqs_cirq.scheduler.jobs.rows import Rows
from vqs_cirq.scheduler.mitigation.amplified.amplifier import (
    TYPICAL_READING,
    Amplifier,
    stated_losses,
    strings_of,
)
from vqs_cirq.scheduler.mitigation.amplified.folding import Folding
from vqs_cirq.scheduler.mitigation.amplified.injection import Injection, learning_of_plan
from vqs_cirq.scheduler.mitigation.amplified.sweeps import AmplifiedSweeps
from vqs_cirq.scheduler.mitigation.rescaling import Rescaling
from vqs_cirq.scheduler.mitigation.sweeps import fewest_shots
from vqs_cirq.support.errors import VqsError

# Circuits with fewer layers are rescaled wherever that can be done. Extrapolation would gain little
# there, and its rows would take several times the processor's time.
_SHALLOW_LAYERS = 6
# The share of the shots that learning is taken to need, where no saved calibration has the layers.
_LEARNING_SHARE = 0.2
# The share of the shots that rescaling's known points and its readout calibration leave.
_RESCALED_SHARE = 0.3
# Injected errors take about five times the rows of folding, and so five times a processor's time.
# They are chosen only if they promise an error below this share of folding's.
_INJECTION_MARGIN = 0.75


class Allowance(NamedTuple):
    """About what one state may spend.

    Attributes:
        shots: The most for the measurement itself.
        budget: The most for that and its calibration together.
        seconds: The most time on a processor.
    """

    shots: float
    budget: float
    seconds: float

    def measured_shots(self, share: float = 1.0) -> float:
        """Return the shots of a measurement whose calibration leaves it this share of a budget."""
        return min(self.shots, share * self.budget)


class Choice(NamedTuple):
    """The chosen method, and the root-mean-square error expected of each that could serve."""

    method: str
    expected_errors: Mapping[str, float]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Chooser:
    """The choice of a method for each plan.

    Attributes:
        gains: The gains that the user has asked for, if any. Then the noise is always amplified.
        saved_layers: The layers whose noise need not be learnt.
        knows_every_damping: Whether rescaling has a known answer for each reading of a plan.
    """

    allowance: Allowance
    gains: tuple[float, ...] | None
    saved_layers: Sequence[LayerNoise]
    knows_every_damping: Callable[[Plan], bool]

    def choose(self, plan: Plan) -> Choice:
        """Return the choice. If no method is sound it is rescaling, which then says so."""
        errors = {}
        for amplifier in (Folding(gains=self.gains), Injection(gains=self.gains)):
            shots = self._shots_of(amplifier, plan)
            if shots:
                errors[amplifier.name] = _error_of_extrapolation(amplifier, plan, shots)
        if not errors:
            return Choice(Rescaling.name, {})
        margins = {Folding.name: 1, Injection.name: _INJECTION_MARGIN}
        best = min(errors, key=lambda name: errors[name] / margins[name])
        if self.gains or not all(is_simulable(native).all() for native in plan.natives):
            return Choice(best, errors)

        rescaled = _error_of_rescaling(plan, self.allowance.measured_shots(_RESCALED_SHARE))
        is_preferred = plan.layers < _SHALLOW_LAYERS or rescaled <= errors[best]
        # The known answers take a simulation, so they are sought only if they would be used.
        if is_preferred and not self.knows_every_damping(plan):
            return Choice(best, errors)
        return Choice(Rescaling.name if is_preferred else best, errors | {Rescaling.name: rescaled})

    def _shots_of(self, amplifier: Amplifier, plan: Plan) -> float:
        """Return the shots that each circuit would have under the amplifier, or 0 if it cannot."""
        shots = self.allowance.measured_shots()
        try:
            sweeps = AmplifiedSweeps(plan, (amplifier,), Rows(is_batched=True), amplifier)
            sweeps.check()
        except VqsError:
            return 0
        fewest = fewest_shots((amplifier,))
        seconds = sweeps.usage(np.full(len(plan.natives), fewest)).seconds
        if isinstance(amplifier, Injection):
            learning = learning_of_plan(plan, 0, self.saved_layers)
            if learning.layers:
                shots -= max(_LEARNING_SHARE * shots, learning.fewest_shots)
                if math.isfinite(self.allowance.seconds):
                    seconds += learning.usage(is_batched=True).seconds
        shots /= len(plan.natives)
        # Twice the fewest leaves room for the other calibrations.
        return shots if shots >= 2 * fewest and 2 * seconds <= self.allowance.seconds else 0


def _losses_and_lengths(plan: Plan) -> tuple[np.ndarray, np.ndarray]:
    """Return the stated loss and the number of bits of every reading of the plan."""
    lengths = [np.maximum(strings_of(native).sum(axis=1), 1) for native in plan.natives]
    losses = [stated_losses(plan, circuit, bits) for circuit, bits in enumerate(lengths)]
    return np.concatenate(losses), np.concatenate(lengths)


def _error_of_extrapolation(amplifier: Amplifier, plan: Plan, shots: float) -> float:
    losses, lengths = _losses_and_lengths(plan)
    return _typical(amplifier.expected_errors(amplifier.gains_for(plan), losses, lengths, shots))


def _error_of_rescaling(plan: Plan, shots: float) -> float:
    losses, _ = _losses_and_lengths(plan)
    shots = max(shots / len(plan.natives), 1)
    shot_noise = np.exp(np.minimum(losses, math.log(shots))) / math.sqrt(shots)
    return _typical(np.hypot(shot_noise, Rescaling.leaves * TYPICAL_READING * losses))


def _typical(errors: np.ndarray) -> float:
    """Return the root mean square. No reading errs by more than its range."""
    return float(np.sqrt(np.mean(np.minimum(errors, 1) ** 2)))
