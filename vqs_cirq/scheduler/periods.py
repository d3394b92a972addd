"""A run is divided into periods, each of which has a calibration of its own."""

from __future__ import annotations

import dataclasses
import math

from vqs_cirq.backend.protocol import Workload
from vqs_cirq.scheduler.jobs.rows import Rows
from vqs_cirq.scheduler.mitigator import Mitigator
from vqs_cirq.scheduler.options import SamplingOptions
from vqs_cirq.scheduler.state import SessionState
from vqs_cirq.support.digests import digest

# The period of the pilot run, which is too small for its calibration to serve any other.
PILOT = "pilot"
# One plan serves about so many evaluations, where the problem changes under way. A higher number
# calibrates each plan better, and a lower one leaves more of a budget for the evaluations.
PLAN_LIFE = 4


@dataclasses.dataclass
class Periods:
    """This keeps the `Mitigator` of the period that is under way."""

    options: SamplingOptions
    state: SessionState
    workload: Workload
    rows: Rows
    _mitigators: dict[str, Mitigator] = dataclasses.field(default_factory=dict)

    def name(self, evaluation: int) -> str:
        """Return the name of the period that this evaluation falls in."""
        state, refresh = self.state, self.options.refresh
        name = str(max(evaluation, 0) // refresh if refresh else 0)
        name += f"r{state.recalibrations:.0f}" if state.recalibrations else ""
        is_tagged = len(state.snapshots) > state.untagged_snapshots
        return f"{name}s{digest(state.snapshots[-1])[:8]}" if is_tagged else name

    def begun(self, period: str) -> Mitigator:
        """Return the period's mitigator. A new period ends those before it."""
        if period not in self._mitigators:
            if period != PILOT:
                self._mitigators.clear()
            self._mitigators[period] = self.preview(period)
        return self._mitigators[period]

    def preview(self, period: str) -> Mitigator:
        """Return the mitigator that the period has or would have, without beginning it."""
        if period in self._mitigators:
            return self._mitigators[period]
        options, state, workload = self.options, self.state, self.workload
        is_first = period in (PILOT, self.name(0)) and len(state.snapshots) <= 1
        is_first = is_first and not state.recalibrations
        served = min(workload.evaluations, options.refresh or math.inf)
        if workload.is_changing:
            served = min(served, PLAN_LIFE)
        if period == PILOT or options.time_budget:
            served = min(served, 1 if period == PILOT else workload.fewest_evaluations)
        served = state.calibration_evaluations.get(period, served)
        saved = options.calibration if is_first else None
        rules = self.rows, state.pinned, workload.around
        return Mitigator(options.mitigation, saved, options.seed, period, served, *rules)

    def fresh(self, evaluations: float) -> Mitigator:
        """Return the mitigator that a later period of so many evaluations would have."""
        return dataclasses.replace(self.preview(""), evaluations=evaluations, around=None)
