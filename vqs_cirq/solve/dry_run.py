"""What a run on a sampler would cost."""

from __future__ import annotations

import dataclasses
import datetime
from collections.abc import Mapping
from typing import Any

from vqs_cirq.model.dynamics import Dynamics
from vqs_cirq.scheduler import forecast
from vqs_cirq.scheduler.forecast import Usage
from vqs_cirq.scheduler.mitigation.catalogue import automatic
from vqs_cirq.scheduler.sampled import Sampled
from vqs_cirq.scheduler.session import OBSERVABLE_SHARE
from vqs_cirq.solve.run import Run
from vqs_cirq.solve.subject import subject_of
from vqs_cirq.support.display import Summarised
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.problem import problem_of


@dataclasses.dataclass(frozen=True, repr=False)
class DryRun(Summarised):
    """The (jobs, shots, seconds) of each part of a run."""

    parts: Mapping[str, Usage]

    @property
    def total(self) -> Usage:
        """All parts together."""
        return Usage(*map(sum, zip(*self.parts.values(), strict=True)))

    def summary(self) -> tuple[str, dict[str, Any]]:
        """A title and a line for each part."""
        return "Dry run: nothing was sent", {
            name: f"{use.jobs:,} jobs, {use.shots:,} shots, "
            f"estimated time {datetime.timedelta(seconds=round(use.seconds))}"
            for name, use in {**self.parts, "total": self.total}.items()
        }


def dry_run(
    ansatz: Any,
    dynamics: Dynamics,
    *,
    duration: float,
    dt: float,
    backend: Sampled,
    method: str = "auto",
    principle: str = "mclachlan",
    observables: Mapping[str, Any] | None = None,
    metric: str = "full",
    residuals: bool = True,
) -> DryRun:
    """The jobs, shots and time that `evolve` would take on a noisy processor. Nothing is sent.

    With a target error, the figures are the most that `shots` or `budget` allow. RK45 is counted
    at one step for each output.
    """
    if not isinstance(backend, Sampled) or not (backend.shots or backend.budget):
        raise VqsError("A dry run needs a Sampled backend with shots or a budget.")
    problem = problem_of(ansatz, dynamics, principle, metric)
    run = Run(backend, duration=duration, dt=dt, method=method, residuals=residuals)
    evaluations, outputs = run.expected(problem)
    session = backend.session((evaluations, outputs))
    shots = session.allowed_shots()
    plan = backend.plan_for(problem)[0]
    names = automatic(plan.gate) if backend.mitigation is None else backend.mitigation
    wired = tuple(subject_of(problem, observables).observables.values())
    observed = backend.observation_plan(problem, wired, residuals)[0]

    uses = {"equation": (plan, shots, evaluations)}
    if distance := run.distance(problem):
        uses["equation"] = (plan, shots, evaluations - outputs)
        uses["residual"] = (backend.plan_for(distance)[0], shots, outputs)
    uses["observables"] = (observed, session.observable_shots(observed, shots), outputs)
    parts = {
        use: Usage().plus(forecast.evaluation_usage(own, names, size), count)
        for use, (own, size, count) in uses.items()
    }

    # The equation is calibrated in every period, the rest in those that have an output time.
    periods = -(-evaluations // backend.refresh) if backend.refresh else 1
    full = min(periods, outputs)
    sizes = [(p, shots * (OBSERVABLE_SHARE if p is observed else 1)) for p, *_ in uses.values()]
    calibration = forecast.calibration_usage(sizes, backend.mitigation, backend.calibration)
    for own, count in ((sizes, full - 1), (sizes[:1], periods - full)):
        if count:
            calibration = calibration.plus(
                forecast.calibration_usage(own, backend.mitigation, None), count
            )
    return DryRun(parts | {"calibration": calibration})
