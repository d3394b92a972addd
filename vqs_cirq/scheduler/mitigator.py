"""A period's calibration is measured for each plan when it is first needed, and then reused."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.calibration import Calibration
from vqs_cirq.hardware.gates import su2
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.job import Job, shape_job
from vqs_cirq.scheduler.jobs.rows import FixedRows, Rows
from vqs_cirq.scheduler.mitigation.base import CalibrationSetting, Mitigation
from vqs_cirq.scheduler.mitigation.catalogue import automatic, named, suited
from vqs_cirq.scheduler.mitigation.sweeps import Sweeps
from vqs_cirq.support.errors import JobsPending

# Enough for the noise test to see an error of one part in a thousand, 98 times in 100.
_TEST_SHOTS = 4000
# About how many qubits' errors one reading of a shallow circuit feels.
_CONE_QUBITS = 5
# Beyond this, how damping differs between points rules its error, and not the shots.
_HEAVIEST = 5


def calibration_weight(evaluations: float) -> float:
    """Return √n, since the noise of n evaluations averages out and their calibration's does not."""
    return min(math.sqrt(max(evaluations, 1)), _HEAVIEST)


class Mitigator:
    """This calibrates the mitigations `names`. For "auto" they are None until noise is looked for.

    `evaluations` is how many the period should serve. A checkpoint may have `pinned` what
    "auto" stands for, the shots of a row, and the weight of a calibration.

    Attributes:
        pending: The mitigations whose calibration waits for counts, so that nothing is analysed.
    """

    def __init__(
        self,
        names: frozenset[str] | None,
        saved: Calibration | None,
        seed: int | None,
        period: str,
        evaluations: float,
        rows: Rows,
        pinned: Mapping[str, Any] | None = None,
    ) -> None:
        self.names, self._period, self.evaluations = names, period, evaluations
        self._saved, self._seed = saved, seed
        self._pinned = frozenset(pinned["mitigation"]) if pinned else None
        self._adds_suited = names is None and not pinned
        self._rows = FixedRows(pinned["shots_per_row"]) if pinned else rows
        self.weight = pinned["weight"] if pinned else calibration_weight(evaluations)
        self._is_noisy: bool | None = None
        self._memory: dict[str, Any] = {}
        self.pending: dict[str, JobsPending] = {}
        self._ready: dict[Plan, Sweeps] = {}
        self._expected: dict[Plan, Sweeps] = {}

    def sweeps(self, dispatcher: Dispatcher, plan: Plan, shots: float) -> Sweeps:
        """Return the sweeps of `plan`, calibrated for evaluations of about `shots`."""
        if not plan.natives:
            return Sweeps(plan, (), self._rows)
        if plan not in self._ready:
            if self.names is None:
                self._is_noisy = dispatcher.is_offline or self._finds_noise(dispatcher, plan)
                self.names = self._automatic(plan.gate) if self._is_noisy else frozenset()
                self._expected.clear()
            done: tuple[Mitigation, ...] = ()
            added = suited(plan) if self._adds_suited and self.names else frozenset()
            for mitigation in named(self.names | added):
                setting = self._setting(plan, shots, self._memory, done)
                done += (self._calibrated(mitigation, setting, dispatcher),)
            self._ready[plan] = Sweeps(plan, done, self._rows)
        return self._ready[plan]

    def _finds_noise(self, dispatcher: Dispatcher, plan: Plan) -> bool:
        """Test for noise, since on a sampler with none mitigation would only cost shots."""
        (counts,) = dispatcher.run(f"{self._name(plan)}-noise", [_noise_test(plan)])
        return bool((counts.bits != counts.rows[:, None]).any())

    def _calibrated(
        self, mitigation: Mitigation, setting: CalibrationSetting, dispatcher: Dispatcher
    ) -> Mitigation:
        """Calibrate it. While its counts are pending, later jobs are made without them."""
        try:
            mitigation = mitigation.calibrated(setting, dispatcher)
        except JobsPending as error:
            self.pending[mitigation.name] = error
            mitigation.calibration_usage(setting)  # This notes what no other plan need ask for.
        lacking = [own.name for own in (*setting.earlier, mitigation) if own.name in self.pending]
        if lacking and mitigation.changes_jobs:
            raise self.pending[lacking[-1]]
        return mitigation

    @property
    def is_unused(self) -> bool:
        """This tells whether its period has not begun."""
        return not self._ready

    def expected_sweeps(self, plan: Plan) -> Sweeps:
        """Return uncalibrated sweeps that cost the same.

        Until the test has run, noise is expected.
        """
        if plan not in self._expected:
            self._expected[plan] = Sweeps(plan, named(self._names(plan)), self._rows)
        return self._expected[plan]

    def _automatic(self, gate: str) -> frozenset[str]:
        return self._pinned or automatic(gate)

    def _names(self, plan: Plan) -> frozenset[str]:
        return self._automatic(plan.gate) if self.names is None else self.names

    def bias(self, plan: Plan, says_noisy: bool | None) -> float:
        """Return the share by which the device's noise may still falsify the plan's readings.

        It goes by the device's stated errors, if the sampler is seen or known to have noise.
        A reading feels only its own light cone, so a wide circuit counts as a few qubits of it.
        """
        is_noisy = says_noisy if self._is_noisy is None else self._is_noisy
        if not is_noisy or not plan.natives:
            return 0.0
        widths = np.array([len(native.shape.qubits) for native in plan.natives])
        lost = 1 - np.mean(plan.fidelities ** np.minimum(_CONE_QUBITS / widths, 1))
        return float(lost) * math.prod(m.leaves for m in named(self.names or frozenset()))

    def usage(self, sizes: Iterable[tuple[Plan, float]]) -> Usage:
        """Return what `sweeps` would still cost on a noisy device, for each plan with its shots."""
        waiting = [(p, shots) for p, shots in sizes if p.natives and p not in self._ready]
        total, memory = Usage(), {name: copy.copy(kept) for name, kept in self._memory.items()}
        if waiting and self.names is None:
            test = _noise_test(waiting[0][0])
            total = test.size.usage(len(test.values), test.repetitions, waiting[0][0].limits)
        for plan, shots in dict(waiting).items():
            mitigations = named(self._names(plan))
            for number, mitigation in enumerate(mitigations):
                setting = self._setting(plan, shots, memory, mitigations[:number])
                total = total.plus(mitigation.calibration_usage(setting))
        return total

    def _name(self, plan: Plan) -> str:
        return f"calibration-{self._period}-{plan.fingerprint[:8]}"

    def _setting(
        self, plan: Plan, shots: float, memory: dict[str, Any], earlier: tuple[Mitigation, ...]
    ) -> CalibrationSetting:
        saved, damping = self._saved, []
        if saved and saved.plan == plan.fingerprint:
            damping = list(saved.damping) if saved.mitigation == self._names(plan) else []
        name = self._name(plan)
        return CalibrationSetting(
            plan, name, shots, self.weight, self._seed, saved, damping, self._rows, memory, earlier
        )


def _noise_test(plan: Plan) -> Job:
    """Test the largest shape on all-zeros and all-ones, which every native gate leaves alone."""
    shape = max((native.shape for native in plan.natives), key=lambda shape: len(shape.pairs))
    first = [shape.sites.index((times[0], qubit)) for qubit, times in shape.times.items()]
    gates = np.zeros((2, 2, len(shape.sites)), complex)
    gates[0] = 1
    gates[:, 1, first] = np.array(su2.PAULIS["X"])[:, None]
    return shape_job(shape, np.ones(len(shape.sites), bool), gates, _TEST_SHOTS // 2)
