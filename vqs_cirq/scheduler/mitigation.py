"""The calibration data that mitigation needs, measured when first needed and then reused."""

from __future__ import annotations

import dataclasses
import functools
import zlib
from collections.abc import Sequence

import cirq
import numpy as np

from vqs_cirq.compiler.plan import Plan
from vqs_cirq.hardware.calibration import Calibration, Damping, ReadoutErrors
from vqs_cirq.scheduler import known_answers, readout
from vqs_cirq.scheduler.dispatch import Dispatcher
from vqs_cirq.scheduler.sweeps import Sweeps, automatic

_FEWEST_POINT_SHOTS = 200
_READOUT_REPETITIONS = (1_000, 250_000)

known_answers_of = functools.lru_cache(maxsize=8)(known_answers.KnownAnswers)


def stream(seed: int | None, name: str) -> np.random.Generator:
    """The random numbers of one named place in a run. A resumed run gets the same again."""
    return np.random.default_rng([0 if seed is None else seed + 1, zlib.crc32(name.encode())])


def readout_repetitions(shots: float) -> int:
    """The repetitions of each readout trial, for evaluations of this size."""
    return int(np.clip(shots / 16, *_READOUT_REPETITIONS))


def point_shots(plan: Plan, shots: float) -> float:
    """The shots at each known point. All the points together cost about one evaluation."""
    return max(shots / (known_answers.POINTS * len(plan.natives)), _FEWEST_POINT_SHOTS)


def measure_damping(
    dispatcher: Dispatcher, name: str, plan: Plan, sweeps: Sweeps, shots: float, seed: int | None
) -> list[Damping]:
    """Run the known points through the same mitigations as the plan itself."""
    known = known_answers_of(plan)
    requests = known.requests(point_shots(plan, shots))
    batch = sweeps.batch(requests, stream(seed, name), known_answers.TWIRLS)
    return known.damping(sweeps.samples(requests, batch, dispatcher.run(name, batch.jobs)))


@dataclasses.dataclass(frozen=True)
class Mitigated:
    """A plan's sweeps under the mitigations in force, and the damping to divide by."""

    names: frozenset[str]
    sweeps: Sweeps
    damping: Sequence[Damping] | None


class Mitigator:
    """Holds one period's calibration. `wanted` is the set of mitigations, or None for auto."""

    def __init__(
        self,
        wanted: frozenset[str] | None,
        saved: Calibration | None,
        seed: int | None,
        period: int,
    ) -> None:
        self.names, self.period = wanted, period
        self._saved, self._seed = saved, seed
        self._readout: dict[cirq.Qid, ReadoutErrors] = dict(saved.readout) if saved else {}
        self._ready: dict[Plan, Mitigated] = {}

    def __call__(self, dispatcher: Dispatcher, plan: Plan, shots: float) -> Mitigated:
        """The mitigation of `plan`, calibrated for evaluations of about `shots`."""
        if plan not in self._ready:
            self._ready[plan] = self._calibrate(dispatcher, plan, shots)
        return self._ready[plan]

    def _calibrate(self, dispatcher: Dispatcher, plan: Plan, shots: float) -> Mitigated:
        if not plan.natives:
            return Mitigated(frozenset(), Sweeps(plan, frozenset(), None), None)
        name = f"calibration-{self.period}-{plan.fingerprint[:8]}"
        if self.names is None:
            # On a sampler with no noise, mitigation would only cost shots.
            noisy = readout.is_noisy(dispatcher, name, plan)
            self.names = automatic(plan.gate) if noisy else frozenset()
        corrected = "readout" in self.names
        if corrected and (qubits := [q for q in plan.qubits if q not in self._readout]):
            repetitions = readout_repetitions(shots)
            self._readout |= readout.measure_readout(dispatcher, name, qubits, repetitions)
        sweeps = Sweeps(plan, self.names, self._readout if corrected else None)
        if "rescaling" not in self.names:
            return Mitigated(self.names, sweeps, None)
        if (
            self._saved
            and self._saved.plan == plan.fingerprint
            and self.names == automatic(plan.gate)
        ):
            return Mitigated(self.names, sweeps, self._saved.damping)
        damping = measure_damping(dispatcher, name, plan, sweeps, shots, self._seed)
        return Mitigated(self.names, sweeps, damping)
