"""A forecast counts the jobs that the rest of a run would send, without sending them."""

from __future__ import annotations

import collections
import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.scheduler.estimation import allocation
from vqs_cirq.scheduler.mitigation.sweeps import fewest_shots
from vqs_cirq.scheduler.mitigator import Mitigator
from vqs_cirq.scheduler.options import SamplingOptions
from vqs_cirq.scheduler.run_plans import RecurringPlans

# Observables get this share of an evaluation's shots, unless the user says otherwise.
OBSERVABLE_SHARE = 0.25
# Where a time budget skips evaluations, that share falls with them, but no lower than this part of
# it. Below that the job's latency is most of its time, and the curve gets noisy for little gain.
_LEAST_THINNING = 0.4
# However small the share, a circuit keeps enough shots for an error bar.
_FEWEST_OBSERVABLE_SHOTS = 128


class Work(NamedTuple):
    """Work is counted in evaluations of the equation itself, and in observations."""

    evaluations: float
    observations: float

    @property
    def checks(self) -> float:
        """These are the observations that come with an evaluation, and so have a residual."""
        return min(self.evaluations, self.observations)


@dataclasses.dataclass(frozen=True)
class Forecast:
    """A forecast prices work on a noisy device.

    Attributes:
        mitigator: That of the calibration period under way. `fresh` makes that of a later one.
        shares: How a plan's shots are divided among its circuits.
    """

    options: SamplingOptions
    plans: RecurringPlans
    mitigator: Mitigator
    fresh: Callable[[], Mitigator]
    shares: Callable[[Plan], np.ndarray]

    def fewest_shots(self, plan: Plan) -> int:
        """Return the fewest shots with which each circuit of the plan has an error bar."""
        return fewest_shots(self.mitigator.expected_sweeps(plan).mitigations) * len(plan.natives)

    def observable_shots(self, plan: Plan, shots: float, work: Work) -> float:
        """Return the shots of an output time's `plan`, beside evaluations of `shots`."""
        share = OBSERVABLE_SHARE
        if self.options.time_budget and work.observations > work.evaluations > 0:
            share *= max(work.evaluations / work.observations, _LEAST_THINNING)
        fewest = _FEWEST_OBSERVABLE_SHOTS * len(plan.natives)
        return self.options.observable_shots or max(share * shots, fewest)

    def once(self, plan: Plan, shots: float) -> Usage:
        """Return the cost of one measurement of the plan."""
        sweeps = self.mitigator.expected_sweeps(plan)
        each = allocation.allocate(shots, self.shares(plan), fewest_shots(sweeps.mitigations))
        each = sweeps.shared_with_sentinel(each) if self.mitigator.is_watched(plan) else each
        return sweeps.usage(each[:, None])

    def parts(self, work: Work, shots: float) -> dict[str, Usage]:
        """Return the cost of each part of the work, with evaluations of `shots`."""
        plans = self.plans
        uses = [
            ("equation", plans.equation, work.evaluations),
            ("residual", plans.distance, work.checks),
            ("observables", plans.observed, work.checks),
            ("observables", plans.bare or plans.observed, work.observations - work.checks),
        ]
        parts: dict[str, Usage] = {}
        sizes = []
        for use, plan, count in uses:
            if plan is not None and count > 0:
                observes = use == "observables"
                own = self.observable_shots(plan, shots, work) if observes else shots
                so_far = parts.get(use, Usage())
                parts[use] = so_far.plus(self.once(plan, own), math.ceil(count - 1e-9))
                sizes.append((plan, shots * OBSERVABLE_SHARE if observes else shots))
        return parts | {"calibration": self._calibration(work, sizes)}

    def parts_for_states(self, plans: Sequence[Plan], shots: float) -> dict[str, Usage]:
        """Return the cost of measuring each plan once with so many shots, and of calibrating it."""
        counts = collections.Counter(plans)
        observables = Usage()
        for plan, count in counts.items():
            observables = observables.plus(self.once(plan, shots), count)
        sizes = [(plan, shots) for plan in counts]
        calibration = self.mitigator.usage(sizes)
        if self.options.refresh:
            periods = len(plans) // self.options.refresh
            calibration = calibration.plus(self.fresh().usage(sizes), periods)
        return {"observables": observables, "calibration": calibration}

    def without_noise(self) -> Forecast:
        """Return the forecast for a sampler on which `mitigation="auto"` finds nothing to do."""
        clean = dataclasses.replace(self.mitigator, names=frozenset(), saved=None, pinned=None)
        return dataclasses.replace(self, mitigator=clean, fresh=lambda: clean)

    def _calibration(self, work: Work, sizes: list[tuple[Plan, float]]) -> Usage:
        """Price calibration: the equation's in each period, the rest in those with an output."""
        total, refresh = self.mitigator.usage(sizes), self.options.refresh
        if refresh:
            due = work.evaluations + work.checks * bool(self.plans.distance)
            later = math.ceil(due / refresh)
            later -= self.mitigator.is_unused
            full = max(min(later, math.ceil(work.observations) - self.mitigator.is_unused), 0)
            for own, count in ((sizes, full), (sizes[:1], later - full)):
                if count > 0:
                    total = total.plus(self.fresh().usage(own), count)
        return total

    def seconds(self, work: Work, shots: float) -> float:
        """Return the seconds of all parts together."""
        return sum(usage.seconds for usage in self.parts(work, shots).values())
