"""One measurement of a plan, from its calibration to its error bars.

`PlanMeasurer.measure` is the only path from a session to the sampler and back:

1. Check the input, and the size of the measurement.
2. Calibrate the plan, unless the current calibration period has already done so.
3. Divide the shots among the circuits, and make the jobs.
4. Run the jobs.
5. Reduce their counts to estimates, and calibrate again if the device has drifted.
"""

from __future__ import annotations

import itertools
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.scheduler.budget.simulation_time import announce_run
from vqs_cirq.scheduler.checks.watch import Watch
from vqs_cirq.scheduler.estimation import allocation
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.job import Counts
from vqs_cirq.scheduler.jobs.samplers import is_noisy
from vqs_cirq.scheduler.jobs.sizes import MOST_JOBS, check_jobs, check_shots
from vqs_cirq.scheduler.measurement import Analysis, PlanMeasurement
from vqs_cirq.scheduler.mitigation.sweeps import Sweeps, fewest_shots
from vqs_cirq.scheduler.options import SamplingOptions
from vqs_cirq.scheduler.periods import Periods
from vqs_cirq.scheduler.state import SessionState
from vqs_cirq.support.digests import stream
from vqs_cirq.support.errors import AnsatzWarning, JobsPending, warn
from vqs_cirq.symbolic.formulas.formula import Formula

# The parameter values and the time.
Instant = tuple[np.ndarray, float]

# The most observables that one warning names, and the most such warnings of a run.
_MOST_NAMED = 5

_UNKNOWN_DAMPING = (
    "The damping of some readings is not known: their light cones are too wide, or their strings "
    "too long, for circuits with known answers. Their values may be far too small, and their error "
    "bars are widened to say so. Use a shallower circuit, or observables on fewer qubits; or on a "
    'chip with a Clifford gate such as CZ, use mitigation="folding".'
)
_FEW_ROWS = (
    'Each circuit is a job with a price of its own here, so "auto" corrects only the readout and '
    "twirls the gates. The noise of the gates still damps the values, and the error bars leave "
    'that out. Give mitigation=["readout", "twirling", "rescaling"] to correct it, with '
    "about ten times the jobs."
)


class AllJobsOut(JobsPending):
    """Signal that a measurement waits for counts, and that it will make no further jobs."""


class PlanMeasurer:
    """The part of a session that measures one plan at a time, and keeps it calibrated.

    Attributes:
        choices: For each state, the method that "auto" chose, and the errors that it expected.
    """

    def __init__(
        self,
        options: SamplingOptions,
        state: SessionState,
        dispatcher: Dispatcher,
        periods: Periods,
    ) -> None:
        self._options = options
        self._state = state
        self._dispatcher = dispatcher
        self._periods = periods
        self._watch = Watch(state, dispatcher)
        # The shots at which each plan last passed `_check_size`.
        self._checked_shots: weakref.WeakKeyDictionary[Plan, float] = weakref.WeakKeyDictionary()
        self._has_announced_long_run = False
        self._few_rows_warning = ""
        self.choices: list[dict[str, Any]] = []

    def measure(
        self,
        plan: Plan,
        formula: Formula,
        point: Instant,
        *,
        name: str,
        period: str,
        shots: float,
        circuit_shares: np.ndarray,
        calibration_share: float = 1,
        may_recalibrate: bool = True,
        observables: Sequence[str] = (),
        affordable_shots: Callable[[], float] | None = None,
    ) -> Analysis:
        """Run the plan's circuits at one point, and return the formula's estimates.

        Args:
            plan: The circuits.
            formula: Turns their readings into M and V, or into observables.
            point: The parameter values and the time.
            name: Names the stored jobs, and seeds the random choices.
            period: The calibration period that the measurement belongs to.
            shots: The total for the plan's circuits, calibration aside.
            circuit_shares: How the shots are divided among the circuits.
            calibration_share: The plan is calibrated for this share of the shots with which the
                period began.
            may_recalibrate: Whether a drift may end the period now.
            observables: The names of the formula's first results, for a warning.
            affordable_shots: Tells the most shots that the time budget still has room for. It is
                asked if the calibration shows the processor to be slower than was thought.
        """
        state = self._state

        # Whatever is wrong with the input should show before a shot is spent on calibration.
        values, _ = point
        angles, _ = plan.angles(values)
        gates = plan.binder(angles)
        allocation.allocate(shots, circuit_shares, self._options.fewest_shots)
        self._check_size(plan, gates, name=name, period=period, shots=shots)

        calibration_shots = state.calibration_shots.setdefault(period, shots) * calibration_share
        dispatcher = self._dispatcher
        slowness = dispatcher.slowness
        sweeps = self._calibrate(plan, period, calibration_shots)
        mitigator = self._periods.begin_period(period)
        if self._options.time_budget:
            if dispatcher.is_sending_ahead:
                raise JobsPending("The shots depend on the times that earlier jobs report.")
            if affordable_shots and dispatcher.slowness > slowness:
                shots = min(shots, affordable_shots())

        circuit_shots = allocation.allocate(shots, circuit_shares, fewest_shots(sweeps.mitigations))
        measurement = PlanMeasurement.of(
            sweeps=sweeps,
            formula=formula,
            point=point,
            gates=gates,
            shots=circuit_shots,
            generator=stream(self._options.seed, name),
            sentinel=sweeps.sentinel(state.evaluations + state.observations),
        )

        try:
            counts = dispatcher.run(name, measurement.jobs)
            for pending_calibration in mitigator.pending.values():
                raise pending_calibration
        except JobsPending as pending:
            if dispatcher.is_sending_ahead:
                raise AllJobsOut from pending
            raise

        analysis, drift = self._analyse_with_drift(
            measurement,
            counts,
            plan=plan,
            period=period,
            calibration_shots=calibration_shots,
            may_recalibrate=may_recalibrate,
        )
        self._count_discarded_shots(sweeps, analysis)
        self._warn_of_guesses(analysis, observables)
        if choice := mitigator.choice(plan):
            self.choices.append(choice._asdict())
        bias = mitigator.bias(plan, analysis.means, is_noisy(self._dispatcher.sampler))
        return analysis._replace(bias=bias + max(drift, state.largest_drift))

    def warnings(self) -> tuple[str, ...]:
        """Return what the result is to say of drift, of damping and of lost readings."""
        warnings = list(self._watch.warnings())
        if self._state.unknown_damping:
            warnings.append(_UNKNOWN_DAMPING)
        if self._few_rows_warning:
            warnings.append(self._few_rows_warning)
        return (*warnings, *self._state.lost_readings)

    def start_afresh(self) -> None:
        """Check and warn again as if nothing had been measured, but keep the calibration."""
        self._state.unknown_damping = False
        self._state.lost_readings = []
        self._checked_shots.clear()
        self._has_announced_long_run = False

    def _check_size(
        self, plan: Plan, gates: np.ndarray, *, name: str, period: str, shots: float
    ) -> None:
        """Refuse a measurement that is past a limit, and announce a long run before it begins."""
        check_shots("shots or the budget", shots)
        # A plan is checked again once its shots double, as they do after a pilot run.
        if shots < 2 * self._checked_shots.get(plan, 0) or not plan.natives:
            return
        mitigator = self._periods.begin_period(period)
        if shots > MOST_JOBS:  # Fewer cannot make too many jobs.
            even_shots = np.full((len(plan.natives), 1), shots / len(plan.natives))
            check_jobs(mitigator.expected_sweeps(plan).usage(even_shots).jobs)
        if not self._has_announced_long_run:
            workload = self._periods.workload
            is_observation = name.startswith("observables")
            count = workload.observations if is_observation else workload.evaluations
            self._has_announced_long_run = announce_run(
                self._dispatcher,
                mitigator,
                plan,
                shots=shots,
                measurements=max(count, 1),
                gates=gates,
            )
        self._checked_shots[plan] = shots

    def _calibrate(self, plan: Plan, period: str, shots: float) -> Sweeps:
        """Return the plan's mitigated sweeps. The first call in a period runs the calibration."""
        state = self._state
        mitigator = self._periods.begin_period(period)
        state.calibration_evaluations[period] = mitigator.evaluations
        sweeps = mitigator.sweeps(self._dispatcher, plan, shots)
        if mitigator.saves_rows and not self._few_rows_warning:
            self._few_rows_warning = warn(_FEW_ROWS, AnsatzWarning)
        names = set(state.mitigation)
        if not plan.natives:
            names.update(mitigator.names or ())
        for mitigation in sweeps.mitigations:
            names.update((mitigation.name, *mitigation.includes))
        state.mitigation = sorted(names)
        return sweeps

    def _analyse_with_drift(
        self,
        measurement: PlanMeasurement,
        counts: Sequence[Counts],
        *,
        plan: Plan,
        period: str,
        calibration_shots: float,
        may_recalibrate: bool,
    ) -> tuple[Analysis, float]:
        """Return the analysis of the counts, and the drift that its error bars allow for."""
        drift = self._watch.size(period)
        analysis = measurement._replace(drift=drift).analyse_counts(counts)

        mitigator = self._periods.begin_period(period)
        has_drifted = self._watch.record_sentinel(period, mitigator, analysis.deviation)
        if has_drifted and may_recalibrate:
            sweeps = self._recalibrate(plan, period, calibration_shots)
            if sweeps is not None:
                # The new calibration is the nearer one in time, so it serves these counts too.
                return measurement._replace(sweeps=sweeps, drift=0.0).analyse_counts(counts), 0.0

        # This measurement's sentinel may have shown far more drift than the earlier ones did.
        latest_drift = self._watch.size(period)
        if latest_drift > 2 * drift:
            return measurement._replace(drift=latest_drift).analyse_counts(counts), latest_drift
        return analysis, drift

    def _recalibrate(self, plan: Plan, period: str, shots: float) -> Sweeps | None:
        """End the period and calibrate the plan again, or return None if the budgets forbid it."""
        state = self._state
        # The next period will last about as long as this one did.
        evaluations = min(state.calibration_evaluations[period], len(state.sentinels))
        cost = self._periods.fresh(evaluations).usage([(plan, shots)])
        if not self._watch.affords(cost):
            return None
        state.recalibrations += 1
        next_period = self._periods.name(state.evaluations)
        state.calibration_shots[next_period] = state.calibration_shots[period]
        state.calibration_evaluations[next_period] = evaluations
        return self._calibrate(plan, next_period, shots)

    def _count_discarded_shots(self, sweeps: Sweeps, analysis: Analysis) -> None:
        if any(mitigation.discards for mitigation in sweeps.mitigations):
            self._state.averaged += sum(means.shots for means in analysis.means)
            self._state.discarded += sum(means.discarded for means in analysis.means)

    def _warn_of_guesses(self, analysis: Analysis, observables: Sequence[str]) -> None:
        """Warn if a result rests on a guessed damping, or on readings that noise has wiped out."""
        state = self._state
        for caution in {means.caution for means in analysis.means} - {"", *state.lost_readings}:
            state.lost_readings.append(warn(caution, AnsatzWarning))
        if not any(np.any(estimate.is_doubted) for estimate in analysis.estimates):
            return
        advice = next((means.advice for means in analysis.means if means.advice), "")
        if advice and len(state.lost_readings) < _MOST_NAMED:
            is_lost = np.ravel(analysis.estimates[0].is_doubted)
            sentence = _lost_warning(list(itertools.compress(observables, is_lost)), advice)
            if sentence not in state.lost_readings:
                state.lost_readings.append(warn(sentence, AnsatzWarning))
        elif not advice and not state.unknown_damping:
            state.unknown_damping = True
            warn(_UNKNOWN_DAMPING, AnsatzWarning)


def _lost_warning(names: Sequence[str], advice: str) -> str:
    """Return the sentence on observables whose signal has decayed beyond recovery."""
    listed = ", ".join(map(repr, names[:_MOST_NAMED])) or "some readings"
    if len(names) > _MOST_NAMED:
        listed += f" and {len(names) - _MOST_NAMED} more"
    return (
        f"The signal of {listed} has decayed beyond recovery in the device's noise, and the error "
        f"bar says so. {advice}"
    )
