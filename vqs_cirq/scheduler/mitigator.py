"""A period's calibration is measured for each plan when it is first needed, and then reused."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.calibration.calibration import Calibration
from vqs_cirq.scheduler.checks.noise import finds_noise, flip_test
from vqs_cirq.scheduler.checks.probe import change_found, outdated, probe_of
from vqs_cirq.scheduler.estimation.readings import Means
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.rows import FixedRows, Rows
from vqs_cirq.scheduler.mitigation.base import CalibrationSetting, Mitigation
from vqs_cirq.scheduler.mitigation.catalogue import automatic, damp_alike, named, suited
from vqs_cirq.scheduler.mitigation.sweeps import Sweeps
from vqs_cirq.support.errors import JobsPending, VqsError

# About how many qubits' errors one reading of a shallow circuit feels.
_CONE_QUBITS = 5
# Beyond this, how damping differs between points rules its error, and not the shots.
_HEAVIEST = 5


def calibration_weight(evaluations: float) -> float:
    """Return √n, since the noise of n evaluations averages out and their calibration's does not."""
    return min(math.sqrt(max(evaluations, 1)), _HEAVIEST)


@dataclasses.dataclass
class Mitigator:
    """This calibrates the mitigations `names`. For "auto" they are None until noise is looked for.

    `evaluations` is how many the period should serve. A checkpoint may have `pinned` what
    "auto" stands for, the shots of a row and the weight of a calibration. Then nothing is checked.

    Attributes:
        pending: The mitigations whose calibration waits for counts, so that nothing is analysed.
        saved: The calibration that stands in for measurements, until a probe contradicts it.
        doubt: The warning that it got then.
    """

    names: frozenset[str] | None
    saved: Calibration | None
    seed: int | None
    period: str
    evaluations: float
    rows: Rows
    pinned: Mapping[str, Any] | None = None
    around: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        rules, self.doubt = self.pinned or {}, ""
        self.rows = FixedRows(rules["shots_per_row"]) if "shots_per_row" in rules else self.rows
        self.weight = rules.get("weight") or calibration_weight(self.evaluations)
        self._adds_suited = self.names is None and "shots_per_row" not in rules
        self._is_probed = bool(rules)
        self._is_noisy: bool | None = None
        self._memory: dict[str, Any] = {}
        self.pending: dict[str, JobsPending] = {}
        self._ready: dict[Plan, Sweeps] = {}
        self._expected: dict[Plan, Sweeps] = {}

    def sweeps(self, dispatcher: Dispatcher, plan: Plan, shots: float) -> Sweeps:
        """Return the sweeps of `plan`, calibrated for evaluations of about `shots`."""
        if not plan.natives:
            return Sweeps(plan, (), self.rows)
        if plan not in self._ready:
            self.look_for_noise(dispatcher, plan)
            if self.names:
                self._probe(dispatcher, plan, shots)
            done: tuple[Mitigation, ...] = ()
            added = suited(plan) if self._adds_suited and self.names else frozenset()
            for mitigation in named(added.union(self.names or ())):
                if not mitigation.changes_jobs:
                    self._wait_for(done)
                setting = self._setting(plan, shots, self._memory, done)
                done += (self._calibrated(mitigation, setting, dispatcher),)
            self._wait_for(done)
            self._ready[plan] = Sweeps(plan, done, self.rows)
        return self._ready[plan]

    def look_for_noise(self, dispatcher: Dispatcher, plan: Plan) -> None:
        """Settle what "auto" stands for. With no noise, mitigation would only cost shots."""
        if self.names is None and plan.natives:
            name, is_offline = self._name(plan), dispatcher.is_offline
            self._is_noisy = is_offline or finds_noise(dispatcher, name, plan)
            self.names = self._automatic(plan.gate) if self._is_noisy else frozenset()
            self._expected.clear()

    def _probe(self, dispatcher: Dispatcher, plan: Plan, shots: float) -> None:
        """Set the saved calibration aside if the chip has changed since."""
        if self.saved and not self._is_probed:
            self._is_probed, probe = True, probe_of(self.saved, plan, shots)
            try:
                change = change_found(self.saved, probe, dispatcher, self._name(plan))
            except JobsPending as error:
                self.pending["probe"], change = error, ""
            except VqsError:
                self._is_probed = False
                raise
            if change:
                self.doubt, self.saved = outdated(self.saved, change), None

    def _calibrated(
        self, mitigation: Mitigation, setting: CalibrationSetting, dispatcher: Dispatcher
    ) -> Mitigation:
        """Calibrate it. While its counts are pending, later jobs are made without them."""
        try:
            return mitigation.calibrated(setting, dispatcher)
        except JobsPending as error:
            self.pending[mitigation.name] = error
            mitigation.calibration_usage(setting)  # This notes what no other plan need ask for.
            return mitigation.prepared(setting)

    def _wait_for(self, mitigations: Sequence[Mitigation]) -> None:
        """Stop here if one of these lacks the counts that decide the jobs to come."""
        for mitigation in mitigations:
            if mitigation.changes_jobs and mitigation.name in self.pending:
                raise self.pending[mitigation.name]

    @property
    def is_unused(self) -> bool:
        """This tells whether its period has not begun."""
        return not self._ready

    def expected_sweeps(self, plan: Plan) -> Sweeps:
        """Return uncalibrated sweeps that cost the same. Until it is tested, noise is expected."""
        if plan not in self._expected:
            self._expected[plan] = Sweeps(plan, named(self._names(plan)), self.rows)
        return self._expected[plan]

    def is_watched(self, plan: Plan) -> bool:
        """Tell whether a sentinel will go with each measurement of the plan."""
        return not self.pinned and any(m.has_sentinels for m in named(self._names(plan)))

    def _automatic(self, gate: str) -> frozenset[str]:
        return frozenset(self.pinned["mitigation"]) if self.pinned else automatic(gate)

    def _names(self, plan: Plan) -> frozenset[str]:
        return self._automatic(plan.gate) if self.names is None else self.names

    def bias(self, plan: Plan, measured: Sequence[Means], says_noisy: bool | None) -> float:
        """Return the share by which the device's noise may still falsify the plan's readings.

        If the sampler is seen or known to have noise, it goes by the damping that `measured` has
        or by the device's stated errors, whichever is worse.
        A reading feels only its own light cone, so a wide circuit counts as a few qubits of it.
        """
        is_noisy = says_noisy if self._is_noisy is None else self._is_noisy
        if not is_noisy or not plan.natives:
            return 0.0
        widths = np.array([len(native.shape.qubits) for native in plan.natives])
        lost = 1 - np.mean(plan.fidelities ** np.minimum(_CONE_QUBITS / widths, 1))
        lost = max(lost, 1 - np.concatenate([means.divisors for means in measured]).mean())
        return float(lost) * math.prod(m.leaves for m in named(self.names or frozenset()))

    def usage(self, sizes: Iterable[tuple[Plan, float]]) -> Usage:
        """Return what `sweeps` would still cost on a noisy device, for each plan with its shots."""
        waiting = [(p, shots) for p, shots in sizes if p.natives and p not in self._ready]
        total, memory = Usage(), {name: copy.copy(kept) for name, kept in self._memory.items()}
        if waiting and self.names is None:
            test = flip_test(waiting[0][0])
            total = test.size.usage(len(test.values), test.repetitions, waiting[0][0].limits)
        if waiting and self.saved and not self._is_probed and self._names(waiting[0][0]):
            total = total.plus(probe_of(self.saved, *waiting[0]).usage(self.rows.is_batched))
        for plan, shots in dict(waiting).items():
            mitigations = named(self._names(plan))
            for number, mitigation in enumerate(mitigations):
                setting = self._setting(plan, shots, memory, mitigations[:number])
                total = total.plus(mitigation.calibration_usage(setting))
        return total

    def _name(self, plan: Plan) -> str:
        return f"calibration-{self.period}-{plan.fingerprint[:8]}"

    def _setting(
        self, plan: Plan, shots: float, memory: dict[str, Any], earlier: tuple[Mitigation, ...]
    ) -> CalibrationSetting:
        saved, damping = self.saved, []
        if saved and saved.plan == plan.fingerprint:
            is_alike = damp_alike(saved.mitigation or (), self._names(plan))
            damping = list(saved.damping) if is_alike else []
        sizes = plan, self._name(plan), shots, self.weight, self.seed, saved, damping, self.rows
        return CalibrationSetting(*sizes, memory, earlier, not self.pinned, self.around)
