"""Calibration periods: the stretches of a run, each of which is calibrated anew."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Iterator

from vqs_cirq.backend.protocol import Workload
from vqs_cirq.scheduler.jobs.rows import Rows
from vqs_cirq.scheduler.jobs.sizes import MOST_SHOTS
from vqs_cirq.scheduler.mitigation.choice import Allowance
from vqs_cirq.scheduler.mitigator import Mitigator
from vqs_cirq.scheduler.options import SamplingOptions
from vqs_cirq.scheduler.state import SessionState
from vqs_cirq.support.digests import digest

# The period of the pilot run, which is too small for its calibration to serve any other.
PILOT = "pilot"
# About how many evaluations one plan serves, where the problem changes under way. A judgement: a
# higher number calibrates each plan better, and a lower one leaves more of a budget for the
# evaluations.
PLAN_LIFE = 4
# About the shots that a second of a processor buys, with half of it spent on setting up rows.
_USUAL_RATE = 10_000


@dataclasses.dataclass
class Periods:
    """The periods of a run, and the `Mitigator` of the one that is under way.

    Attributes:
        paid: The names of the calibrations that a resumed run has paid for before.
    """

    options: SamplingOptions
    state: SessionState
    workload: Workload
    rows: Rows
    says_noisy: bool
    paid: frozenset[str] = frozenset()
    _mitigators: dict[str, Mitigator] = dataclasses.field(default_factory=dict)

    def name(self, evaluation: int) -> str:
        """Return the name of the period that this evaluation falls in.

        It counts the scheduled refreshes, then after an "r" the recalibrations for drift, and
        after an "s" it identifies the processor's snapshot.
        """
        state = self.state
        refresh = self.options.refresh
        name = str(max(evaluation, 0) // refresh) if refresh else "0"
        if state.recalibrations:
            name += f"r{state.recalibrations:.0f}"
        if len(state.snapshots) > state.untagged_snapshots:
            name += f"s{digest(state.snapshots[-1])[:8]}"
        return name

    def begin_period(self, period: str) -> Mitigator:
        """Begin the period if it is new, which ends those before it, and return its mitigator."""
        if period not in self._mitigators:
            if period != PILOT:
                self._mitigators.clear()
            self._mitigators[period] = self.preview(period)
        return self._mitigators[period]

    @contextlib.contextmanager
    def on_trial(self) -> Iterator[None]:
        """Forget afterwards whatever is begun or calibrated within."""
        mitigators = self._mitigators
        self._mitigators = {period: mitigator.copy() for period, mitigator in mitigators.items()}
        try:
            yield
        finally:
            self._mitigators = mitigators

    def preview(self, period: str) -> Mitigator:
        """Return the mitigator that the period has or would have, without beginning it."""
        if period in self._mitigators:
            return self._mitigators[period]
        return Mitigator(
            names=self.options.mitigation,
            saved=self.options.calibration if self._is_first(period) else None,
            seed=self.options.seed,
            period=period,
            evaluations=self._evaluations_served(period),
            rows=self.rows,
            pinned=self.state.pinned,
            around=self.workload.around,
            gains=self.options.gains,
            allowance=self._allowance(),
            says_noisy=self.says_noisy,
            paid=self.paid,
        )

    def _allowance(self) -> Allowance | None:
        """Return about what each state may spend, if "auto" is to choose a method for each."""
        options = self.options
        workload = self.workload
        if not workload.plans_states:
            return None
        share = workload.share / max(workload.observations, 1)
        seconds = share * (options.time_budget or math.inf)
        return Allowance(
            shots=options.observable_shots or options.shots or MOST_SHOTS,
            budget=min(share * (options.budget or math.inf), seconds * _USUAL_RATE),
            seconds=seconds,
        )

    def fresh(self, evaluations: float) -> Mitigator:
        """Return the mitigator that a later period of so many evaluations would have."""
        return dataclasses.replace(self.preview(""), evaluations=evaluations, around=None)

    def _is_first(self, period: str) -> bool:
        """Return whether the period opens the run, so that a saved calibration may serve it."""
        return (
            period in (PILOT, self.name(0))
            and len(self.state.snapshots) <= 1
            and not self.state.recalibrations
        )

    def _evaluations_served(self, period: str) -> float:
        """Return how many evaluations the period's calibration is sized for."""
        if period in self.state.calibration_evaluations:
            return self.state.calibration_evaluations[period]
        served = min(self.workload.evaluations, self.options.refresh or math.inf)
        if self.workload.is_changing:
            served = min(served, PLAN_LIFE)
        if period == PILOT:
            served = min(served, 1)
        elif self.options.time_budget:
            served = min(served, self.workload.fewest_evaluations)
        return served
