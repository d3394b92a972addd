"""The size of a run, known before it spends a shot or a minute."""

from __future__ import annotations

from vqs_cirq.backend.protocol import Workload
from vqs_cirq.solve.stepping.options import Options
from vqs_cirq.solve.stepping.pace import LONG_ANGLE, Pace
from vqs_cirq.solve.stepping.stepper import planned_work
from vqs_cirq.support.memory import format_bytes
from vqs_cirq.symbolic.problem import Problem

# Each takes a simulator some minutes at least, and the shots would take a processor a day.
_MANY_EVALUATIONS, _MANY_SHOTS = 200_000, 2e9
# A small file takes a whole block of the disk, and a number in it about this many characters.
_BLOCK_BYTES, _NUMBER_BYTES = 4096, 22


def with_residuals(problem: Problem, options: Options) -> bool:
    """Whether the run has the residual: it must be wanted, and affordable or insisted on."""
    if options.residuals == "always":
        return True
    return bool(options.residuals) and options.chosen_backend.affords_residual(problem)


def workload_of(problem: Problem, options: Options, pace: Pace) -> Workload:
    """What the run is expected to ask of its backend."""
    integrator, residuals = options.new_integrator(), with_residuals(problem, options)
    evaluations, observations = planned_work(
        problem, pace, integrator, residuals, 0, len(options.times) - 1
    )
    at_start = 2 if residuals and problem.distance else 1
    step = pace.step(0) if integrator.is_adaptive else pace.longest_step
    fewest = integrator.fewest_evaluations(pace)
    return Workload(
        round(evaluations) + at_start, round(observations) + 1, step, fewest_evaluations=fewest
    )


def cautions(problem: Problem, options: Options, pace: Pace, workload: Workload) -> list[str]:
    """What the user should hear before the run starts."""
    found = []
    if (angle := pace.angle(0)) > LONG_ANGLE:
        found.append(
            f"The state turns by about {angle:.3g} radians in this run. Check the units: with "
            "ħ = 1, H is in radians for each unit of time."
        )
    shots = options.chosen_backend.shots_for(workload)
    if workload.evaluations > _MANY_EVALUATIONS or shots > _MANY_SHOTS:
        sizes = [f"{len(options.times):,} output times", f"{workload.evaluations:,} evaluations"]
        if shots:
            sizes.append(f"{round(shots):,} shots")
        if options.checkpoint is not None:
            each = max(_BLOCK_BYTES, 2 * _NUMBER_BYTES * len(problem.ansatz.names))
            sizes.append(f"at least {format_bytes(each * len(options.times))} of checkpoint files")
        found.append(f"This is a long job: an estimated {', '.join(sizes)}.")
    return found
