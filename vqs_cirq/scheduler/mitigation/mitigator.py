"""The calibration data that mitigation needs, measured when first needed and then reused."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import cirq

from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.calibration import Calibration, Damping, ReadoutErrors
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.mitigation import readout
from vqs_cirq.scheduler.mitigation.catalogue import automatic
from vqs_cirq.scheduler.mitigation.known_answers import measure_damping
from vqs_cirq.scheduler.mitigation.noise_check import is_noisy
from vqs_cirq.scheduler.mitigation.readout import readout_repetitions
from vqs_cirq.scheduler.mitigation.sweeps import Sweeps


def saved_damping(
    saved: Calibration | None, plan: Plan, names: frozenset[str]
) -> Sequence[Damping] | None:
    """The saved damping, if it was measured on this plan and under these mitigations."""
    if saved and saved.plan == plan.fingerprint and names == automatic(plan.gate):
        return saved.damping
    return None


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
        period: str,
    ) -> None:
        self.names, self._period = wanted, period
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
        name = f"calibration-{self._period}-{plan.fingerprint[:8]}"
        if self.names is None:
            # On a sampler with no noise, mitigation would only cost shots.
            noisy = is_noisy(dispatcher, name, plan)
            self.names = automatic(plan.gate) if noisy else frozenset()
        corrected = "readout" in self.names
        if corrected and (qubits := [q for q in plan.qubits if q not in self._readout]):
            repetitions = readout_repetitions(shots)
            self._readout |= readout.measure_readout(dispatcher, name, qubits, repetitions)
        sweeps = Sweeps(plan, self.names, self._readout if corrected else None)
        if "rescaling" not in self.names:
            return Mitigated(self.names, sweeps, None)
        damping = saved_damping(self._saved, plan, self.names) or measure_damping(
            dispatcher, name, plan, sweeps, shots, self._seed
        )
        return Mitigated(self.names, sweeps, damping)
