"""Symmetry verification: post-selection of the shots that keep what the ansatz conserves.

An outcome that a circuit cannot give for any θ must be an error. At any width, that is one which
breaks a charge that the compiler has found in the gates. In a narrow circuit, all such outcomes are
also found with no noise at a few random angles, which owe nothing to the state that is being
evolved. That covers whatever basis and frame the circuit happens to show a symmetry in.

The method is that of Bonet-Monroig et al., arXiv 1807.10050.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping

import numpy as np

from vqs_cirq.compiler.plan.native import NativeCircuit
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.scheduler.estimation.ideal import ideal_outcomes
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.job import Counts
from vqs_cirq.scheduler.mitigation.base import CalibrationSetting, Mitigation
from vqs_cirq.symbolic.formulas.observation import ObservationFormula

# The most qubits, and the most bits, of a circuit whose outcomes are all listed. A judgement: each
# further one doubles the time and the memory.
_WIDEST = 16
# The number of random points that are tried. A judgement: at just one, an allowed outcome might be
# too unlikely to tell from rounding.
_POINTS = 3
# A probability below this is rounding: its amplitude is below 10⁻¹¹.
_NEVER = 1e-22


@dataclasses.dataclass(frozen=True)
class Symmetry(Mitigation):
    """Post-selection on symmetries.

    Attributes:
        allowed: For each circuit that cannot give some outcomes, a flag for each that it can.
        has_charges: Whether some circuit of the plan shows a charge.
    """

    name = "symmetry"
    synonyms = ("symmetry_verification", "postselection")
    leaves = 0.8
    discards = True
    allowed: Mapping[NativeCircuit, np.ndarray] = dataclasses.field(default_factory=dict)
    has_charges: bool = False

    def suits(self, plan: Plan) -> bool:
        # Observables gain by it, and M and V do not: benchmarks/noise.py has the comparison.
        if not isinstance(plan.origin, ObservationFormula):
            return False
        return _has_charges(plan) or bool(_find_allowed_outcomes(plan))

    @property
    def ties_angles(self) -> bool:
        return self.has_charges or bool(self.allowed)

    def prepare(self, setting: CalibrationSetting) -> Symmetry:
        return Symmetry(_find_allowed_outcomes(setting.plan), _has_charges(setting.plan))

    def run_calibration(self, setting: CalibrationSetting, dispatcher: Dispatcher) -> Symmetry:
        return self.prepare(setting)

    def checked_columns(self, native: NativeCircuit) -> list[int]:
        if native not in self.allowed:
            return sorted({column for charge in native.charges for column in charge.columns})
        columns = len(native.shape.columns)
        is_allowed = self.allowed[native].reshape((2,) * columns)
        checked = []
        for column in range(columns):
            survives_flip = is_allowed & np.flip(is_allowed, axis=column)
            if not survives_flip.any():
                checked.append(column)
        return checked

    def post_select(self, native: NativeCircuit, counts: Counts) -> Counts:
        if native in self.allowed:
            # The list of outcomes has the charges in it.
            place_values = 1 << np.arange(counts.bits.shape[1])[::-1]
            is_kept = self.allowed[native][counts.bits @ place_values]
        elif native.charges:
            is_kept = np.all([charge.is_kept(counts.bits) for charge in native.charges], axis=0)
        else:
            return counts
        selected = counts.select(is_kept)
        # With hardly a shot left there would be no error bar.
        return selected if selected.counts.sum() > 1 else counts


def _has_charges(plan: Plan) -> bool:
    return any(native.charges for native in plan.natives)


@functools.lru_cache(maxsize=8)
def _find_allowed_outcomes(plan: Plan) -> dict[NativeCircuit, np.ndarray]:
    """Return `Symmetry.allowed` for the plan."""
    generator = np.random.default_rng(0)
    points = [plan.binder(plan.angles.generic(generator)) for _ in range(_POINTS)]
    gates = np.stack(points, axis=1)
    allowed = {}
    for native in plan.natives:
        if len(native.shape.qubits) > _WIDEST or len(native.shape.columns) > _WIDEST:
            continue
        probabilities = ideal_outcomes(native.shape, gates[:, :, native.slots])
        is_allowed = probabilities.max(axis=0) > _NEVER
        outcomes = np.arange(len(is_allowed))[:, None]
        bits = outcomes >> np.arange(len(native.shape.columns))[::-1] & 1
        for charge in native.charges:
            # A fitted circuit may keep its charge less exactly than `_NEVER` asks.
            is_allowed &= charge.is_kept(bits)
        if not is_allowed.all():
            allowed[native] = is_allowed
    return allowed
