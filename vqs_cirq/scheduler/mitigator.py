"""The calibration of one period's error mitigation, measured when a plan first needs it."""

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
from vqs_cirq.hardware.calibration.values import Damping
from vqs_cirq.scheduler.checks.noise import detect_noise, flip_test
from vqs_cirq.scheduler.checks.probe import design_probe, find_change, outdated_warning
from vqs_cirq.scheduler.estimation.readings import Means
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.rows import FixedRows, Rows
from vqs_cirq.scheduler.mitigation.base import CalibrationSetting, Mitigation
from vqs_cirq.scheduler.mitigation.catalogue import (
    automatic_mitigations,
    damp_alike,
    mitigations_named,
    suited_names,
    sweeps_under,
)
from vqs_cirq.scheduler.mitigation.choice import Allowance, Choice, Chooser
from vqs_cirq.scheduler.mitigation.rescaling import Rescaling, knows_every_damping
from vqs_cirq.scheduler.mitigation.sweeps import Sweeps
from vqs_cirq.scheduler.mitigation.symmetry import Symmetry
from vqs_cirq.support.errors import JobsPending, VqsError

# About how many qubits' errors one reading of a shallow circuit feels. A judgement, which enters
# only the estimate of the bias.
_CONE_QUBITS = 5
# What "auto" stands for where each row is billed. Rescaling would take ten times the rows.
_WITH_FEW_ROWS = frozenset({"readout", "twirling"})


def calibration_weight(evaluations: float, *, heaviest: float = 5) -> float:
    """Return how many evaluations' shots a calibration that serves n evaluations is worth.

    It is √n, since the noise of n evaluations averages out and their calibration's does not.

    Args:
        evaluations: The number n.
        heaviest: The largest weight. Beyond it, how damping differs between points rules the
            calibration's error, and not the shots.
    """
    return min(math.sqrt(max(evaluations, 1)), heaviest)


@dataclasses.dataclass
class Mitigator:
    """The mitigations of one period, which are calibrated once for each plan and then reused.

    Attributes:
        names: The mitigations. For "auto" they are None until noise is looked for.
        saved: The calibration that stands in for measurements, until a probe contradicts it.
        period: The period's name.
        evaluations: How many evaluations the period should serve.
        rows: The rule that gives circuits their rows.
        pinned: What a checkpoint has fixed: what "auto" stands for, the shots of a row and the
            weight of a calibration. Then nothing is checked.
        around: The parameters near which known points are drawn; by default zeros.
        gains: The gains of the noise that the user has asked for, if any.
        allowance: What one state may spend, if "auto" is to choose a method for each plan.
        says_noisy: Whether the sampler itself says that it has noise.
        paid: The names of the calibrations that a resumed run reads again for nothing.
        weight: How many evaluations' shots the calibration is worth.
        doubt: The warning that `saved` got, if a probe has contradicted it.
        pending: The mitigations whose calibration waits for counts, so that nothing is analysed.
    """

    names: frozenset[str] | None
    saved: Calibration | None
    seed: int | None
    period: str
    evaluations: float
    rows: Rows
    pinned: Mapping[str, Any] | None = None
    around: Mapping[str, float] | None = None
    gains: tuple[float, ...] | None = None
    allowance: Allowance | None = None
    says_noisy: bool = False
    paid: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        pinned = self.pinned or {}
        has_fixed_rows = "shots_per_row" in pinned
        if has_fixed_rows:
            self.rows = FixedRows(pinned["shots_per_row"])
        self.weight = pinned.get("weight") or calibration_weight(self.evaluations)
        self.doubt = ""
        self.pending: dict[str, JobsPending] = {}
        self._adds_suited = self.names is None and not has_fixed_rows
        self._is_automatic = self.names is None
        self._choices: dict[Plan, Choice] = {}
        self._is_probed = bool(pinned)
        self._is_noisy: bool | None = None
        self._memory: dict[str, Any] = {}
        self._ready: dict[Plan, Sweeps] = {}
        self._expected: dict[Plan, Sweeps] = {}

    def copy(self) -> Mitigator:
        """Return a copy that knows the same, and whose calibrations do not change this one."""
        twin = copy.copy(self)
        twin.pending = dict(self.pending)
        twin._memory = self._copy_memory()
        twin._ready = dict(self._ready)
        twin._expected = dict(self._expected)
        return twin

    def _copy_memory(self) -> dict[str, Any]:
        return {name: copy.copy(entries) for name, entries in self._memory.items()}

    def sweeps(self, dispatcher: Dispatcher, plan: Plan, shots: float) -> Sweeps:
        """Return the sweeps of `plan`, calibrated for evaluations of about `shots`."""
        if not plan.natives:
            return Sweeps(plan, mitigations=(), rows=self.rows)
        if plan not in self._ready:
            self.look_for_noise(dispatcher, plan)
            if self.names:
                self._probe_saved(dispatcher, plan, shots)
            mitigations = self._calibrate_all(dispatcher, plan, shots)
            self._ready[plan] = sweeps_under(plan, mitigations, self.rows)
        return self._ready[plan]

    def look_for_noise(self, dispatcher: Dispatcher, plan: Plan) -> None:
        """Settle what "auto" stands for. With no noise, mitigation would only cost shots."""
        if self.names is not None or not plan.natives:
            return
        name = self._job_prefix(plan)
        is_untested = dispatcher.is_offline or self._is_surely_noisy(plan)
        self._is_noisy = is_untested or detect_noise(dispatcher, name, plan)
        self.names = self._automatic_names(plan.gate) if self._is_noisy else frozenset()
        self._expected.clear()

    def _is_surely_noisy(self, plan: Plan) -> bool:
        """Return whether a state needs no test, as the sampler and the device tell of noise."""
        return bool(self.allowance and self.says_noisy and plan.fidelities.min() < 1)

    def _probe_saved(self, dispatcher: Dispatcher, plan: Plan, shots: float) -> None:
        """Set the saved calibration aside if the chip has changed since."""
        if not self.saved or self._is_probed:
            return
        probe = design_probe(self.saved, plan, shots)
        self._is_probed = True
        try:
            change = find_change(self.saved, probe, dispatcher, self._job_prefix(plan))
        except JobsPending as error:
            self.pending["probe"] = error
            return
        except VqsError:
            self._is_probed = False
            raise
        if change:
            self.doubt = outdated_warning(self.saved, change)
            self.saved = None

    def _calibrate_all(
        self, dispatcher: Dispatcher, plan: Plan, shots: float
    ) -> tuple[Mitigation, ...]:
        """Calibrate the plan's mitigations in order, each with those before it in force."""
        names = self._names_for(plan)
        if Rescaling.name in names and self._adds_suited:
            names |= suited_names(plan)
        calibrated: list[Mitigation] = []
        for mitigation in mitigations_named(names, self.gains):
            if not mitigation.changes_jobs:
                self._raise_if_pending(calibrated)
            setting = self._make_setting(plan, shots, self._memory, earlier=tuple(calibrated))
            calibrated.append(self._calibrate(mitigation, setting, dispatcher))
            if setting.doubts:
                self.doubt = setting.doubts[0]
                self.saved = None
        self._raise_if_pending(calibrated)
        return tuple(calibrated)

    def _calibrate(
        self, mitigation: Mitigation, setting: CalibrationSetting, dispatcher: Dispatcher
    ) -> Mitigation:
        """Calibrate one mitigation. While its counts are pending, later jobs do without them."""
        try:
            return mitigation.run_calibration(setting, dispatcher)
        except JobsPending as error:
            self.pending[mitigation.name] = error
            mitigation.calibration_usage(setting)  # This notes what no other plan need ask for.
            return mitigation.prepare(setting)

    def _raise_if_pending(self, mitigations: Sequence[Mitigation]) -> None:
        """Stop if one of these lacks the counts that decide the jobs to come."""
        for mitigation in mitigations:
            if mitigation.changes_jobs and mitigation.name in self.pending:
                raise self.pending[mitigation.name]

    @property
    def is_unused(self) -> bool:
        """Whether its period has yet to begin."""
        return not self._ready

    def expected_sweeps(self, plan: Plan) -> Sweeps:
        """Return uncalibrated sweeps that cost the same. Until it is tested, noise is expected."""
        if plan not in self._expected:
            self._expected[plan] = sweeps_under(plan, self._mitigations_for(plan), self.rows)
        return self._expected[plan]

    def is_watched(self, plan: Plan) -> bool:
        """Return whether a sentinel will go with each measurement of the plan."""
        if self.pinned:
            return False
        return any(mitigation.has_sentinels for mitigation in self._mitigations_for(plan))

    def _automatic_names(self, gate: str) -> frozenset[str]:
        if self.pinned:
            return frozenset(self.pinned["mitigation"])
        return _WITH_FEW_ROWS if self.rows.is_billed else automatic_mitigations(gate)

    @property
    def saves_rows(self) -> bool:
        """Whether "auto" has found noise, and leaves some of it for the sake of fewer rows."""
        return self._is_automatic and self.rows.is_billed and bool(self.names)

    def choice(self, plan: Plan) -> Choice | None:
        """Return the method that "auto" takes for a state's plan on a noisy device."""
        finds_no_noise = self.names == frozenset()
        may_choose = self._is_automatic and not self.rows.is_billed
        if not (may_choose and self.allowance and plan.natives) or finds_no_noise:
            return None
        if plan not in self._choices:
            chooser = Chooser(
                allowance=self.allowance,
                gains=self.gains,
                saved_layers=self.saved.layers if self.saved else (),
                knows_every_damping=self._knows_every_damping,
            )
            self._choices[plan] = chooser.choose(plan)
        return self._choices[plan]

    def _knows_every_damping(self, plan: Plan) -> bool:
        names = self._automatic_names(plan.gate) | suited_names(plan)
        setting = self._make_setting(plan, shots=0, memory={}, earlier=(), damping=[])
        earlier = [mitigation.prepare(setting) for mitigation in mitigations_named(names)[:-1]]
        return knows_every_damping(dataclasses.replace(setting, earlier=tuple(earlier)))

    def _names_for(self, plan: Plan) -> frozenset[str]:
        """Return the plan's mitigations. Until noise is looked for, it is expected."""
        choice = self.choice(plan)
        if choice is None or choice.method == Rescaling.name:
            return self._automatic_names(plan.gate) if self.names is None else self.names
        names = {choice.method}
        if any(native.charges for native in plan.natives):
            names.add(Symmetry.name)
        return frozenset(names)

    def _mitigations_for(self, plan: Plan) -> tuple[Mitigation, ...]:
        return mitigations_named(self._names_for(plan), self.gains)

    def bias(self, plan: Plan, measured: Sequence[Means], says_noisy: bool | None) -> float:
        """Return the share by which the device's noise may still falsify the plan's readings.

        If the sampler is seen or known to have noise, it goes by the damping that `measured` has
        or by the device's stated errors, whichever is worse.
        """
        is_noisy = says_noisy if self._is_noisy is None else self._is_noisy
        if not is_noisy or not plan.natives:
            return 0.0
        # A reading feels only its light cone, so a wide circuit counts as a few qubits of it.
        widths = np.array([len(native.shape.qubits) for native in plan.natives])
        cone_shares = np.minimum(_CONE_QUBITS / widths, 1)
        stated_loss = 1 - np.mean(plan.fidelities**cone_shares)
        measured_loss = 1 - np.concatenate([means.divisors for means in measured]).mean()
        lost = max(stated_loss, measured_loss)
        mitigations = self._mitigations_for(plan)
        return float(lost) * math.prod(mitigation.leaves for mitigation in mitigations)

    def usage(self, sizes: Iterable[tuple[Plan, float]]) -> Usage:
        """Return what `sweeps` would still cost on a noisy device, for each plan with its shots."""
        waiting = [(plan, shots) for plan, shots in sizes if self._is_unpaid(plan)]
        if not waiting:
            return Usage()
        first_plan, first_shots = waiting[0]
        total = self._usage_of_checks(first_plan, first_shots)
        # Pricing notes what it has counted in the memory, so it gets a copy.
        memory = self._copy_memory()
        for plan, shots in dict(waiting).items():
            mitigations = self._mitigations_for(plan)
            for number, mitigation in enumerate(mitigations):
                setting = self._make_setting(plan, shots, memory, earlier=mitigations[:number])
                total = total.plus(mitigation.calibration_usage(setting))
        return total

    def _is_unpaid(self, plan: Plan) -> bool:
        if not plan.natives or plan in self._ready:
            return False
        return not (
            self.paid and any(name.startswith(self._job_prefix(plan)) for name in self.paid)
        )

    def _usage_of_checks(self, plan: Plan, shots: float) -> Usage:
        """Return the cost of the test for noise and of the probe, if they are still to come."""
        total = Usage()
        if self.names is None and not self._is_surely_noisy(plan):
            test = flip_test(plan)
            total = test.size.usage(len(test.values), test.repetitions, plan.limits)
        if self.saved and not self._is_probed and self._names_for(plan):
            probe = design_probe(self.saved, plan, shots)
            total = total.plus(probe.usage(self.rows.is_batched))
        return total

    def _job_prefix(self, plan: Plan) -> str:
        """Return what the names of the plan's calibration jobs start with."""
        return f"calibration-{self.period}-{plan.fingerprint[:8]}"

    def _saved_damping(self, plan: Plan) -> list[Damping]:
        """Return the saved damping, if it was measured for this plan under like mitigations."""
        saved = self.saved
        if not saved or saved.plan != plan.fingerprint:
            return []
        if not damp_alike(saved.mitigation or (), self._names_for(plan)):
            return []
        return list(saved.damping)

    def _make_setting(
        self,
        plan: Plan,
        shots: float,
        memory: dict[str, Any],
        earlier: tuple[Mitigation, ...],
        damping: Sequence[Damping] | None = None,
    ) -> CalibrationSetting:
        return CalibrationSetting(
            plan=plan,
            name=self._job_prefix(plan),
            shots=shots,
            weight=self.weight,
            seed=self.seed,
            saved=self.saved,
            damping=self._saved_damping(plan) if damping is None else damping,
            rows=self.rows,
            memory=memory,
            earlier=earlier,
            is_checked=not self.pinned,
            around=self.around,
        )
