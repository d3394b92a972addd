"""The jobs that a run would send, without sending them."""

from __future__ import annotations

from collections.abc import Sequence

from vqs_cirq.backend.protocol import Observables, Usage
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.calibration import Calibration
from vqs_cirq.scheduler.estimation import allocation
from vqs_cirq.scheduler.mitigation.catalogue import automatic, named
from vqs_cirq.scheduler.mitigation.mitigator import Mitigator
from vqs_cirq.scheduler.mitigation.sweeps import Sweeps, fewest_shots
from vqs_cirq.scheduler.options import SamplingOptions
from vqs_cirq.scheduler.session import OBSERVABLE_SHARE, Session
from vqs_cirq.symbolic.problem import Problem


def forecast(
    session: Session, problem: Problem, observables: Observables, residuals: bool
) -> dict[str, Usage]:
    """The cost of each part of the session's workload, with even shots, on a noisy device."""
    options, plans = session.options, session.plans
    evaluations, outputs = session.workload.evaluations, session.workload.observations
    shots = session.allowed_shots()
    plan = plans.equation(problem)[0]
    observed = plans.observation(problem, tuple(observables.values()), residuals)[0]

    uses = {"equation": (plan, shots, evaluations)}
    if residuals and problem.distance:
        uses["equation"] = (plan, shots, evaluations - outputs)
        uses["residual"] = (plans.equation(problem.distance)[0], shots, outputs)
    uses["observables"] = (observed, session.observable_shots(observed, shots), outputs)
    parts = {
        use: Usage().plus(_evaluation(options, own, size), count)
        for use, (own, size, count) in uses.items()
    }

    # The equation is calibrated in every period, the rest in those that have an output time.
    periods = -(-evaluations // options.refresh) if options.refresh else 1
    full = min(periods, outputs)
    sizes = [(p, shots * (OBSERVABLE_SHARE if p is observed else 1)) for p, *_ in uses.values()]
    calibration = _calibration(options, sizes, options.calibration)
    for own, count in ((sizes, full - 1), (sizes[:1], periods - full)):
        if count:
            calibration = calibration.plus(_calibration(options, own, None), count)
    return parts | {"calibration": calibration}


def _evaluation(options: SamplingOptions, plan: Plan, shots: float) -> Usage:
    mitigations = named(automatic(plan.gate) if options.mitigation is None else options.mitigation)
    even = allocation.shares(None, len(plan.natives))
    each = allocation.allocate(shots, even, fewest_shots(mitigations))
    return Sweeps(plan, mitigations).usage(each[:, None])


def _calibration(
    options: SamplingOptions, sizes: Sequence[tuple[Plan, float]], saved: Calibration | None
) -> Usage:
    """One period's calibration of each plan, for evaluations of its size."""
    mitigator, total = Mitigator(options.mitigation, saved, options.seed, ""), Usage()
    for plan, shots in sizes:
        total = total.plus(mitigator.usage(plan, shots))
    return total
