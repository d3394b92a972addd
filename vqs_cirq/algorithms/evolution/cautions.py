"""The warnings that a user should hear as a run begins, while little has been spent on it."""

from __future__ import annotations

import numpy as np

from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.algorithms.stepping.time_scale import LONG_ANGLE, TimeScale
from vqs_cirq.algorithms.stepping.vector_field import PathPoint, VectorField
from vqs_cirq.backend.protocol import Budget, Workload
from vqs_cirq.model.operators.spare_levels import true_level_mask
from vqs_cirq.simulators.exact.states import exact_state
from vqs_cirq.support.memory import format_bytes
from vqs_cirq.symbolic.problem import Problem

# A run of more evaluations is called long. A judgement: they take a simulator minutes at least.
_MANY_EVALUATIONS = 200_000
# A run of more shots is called long. A judgement: they would take a processor a day.
_MANY_SHOTS = 2e9
# The bytes that even a small file takes on the disk: a whole block.
_BLOCK_BYTES = 4096
# About the bytes of one number in a checkpoint's file.
_NUMBER_BYTES = 22

# Shot noise beyond this infidelity for each site ruins a curve. A judgement.
_RUINOUS_INFIDELITY = 0.05
# The infidelity for each site that the advised budget aims at. It leaves a curve within 0.1.
_ADVISED_INFIDELITY = 0.003
# The most qubits of a start that is simulated, to check its levels: a million amplitudes.
_WIDEST_CHECKED = 20
# The weight in spare levels from which on a start warns. A judgement: less hardly shows in a curve.
_SPARE_WEIGHT = 0.01


def cautions_of_size(
    problem: Problem,
    options: Options,
    time_scale: TimeScale,
    workload: Workload,
    budget: Budget,
    *,
    has_residuals: bool,
    has_checkpoint: bool,
) -> list[str]:
    """Return warnings if the run is very long, or too wide for its residual to be measured."""
    notes = []
    angle = time_scale.angle(0)
    if angle > LONG_ANGLE:
        notes.append(
            f"The state turns by about {angle:.3g} radians in this run. Check the units: with "
            "ħ = 1, H is in radians for each unit of time."
        )
    shots = budget.planned_shots()
    if workload.evaluations > _MANY_EVALUATIONS or shots > _MANY_SHOTS:
        sizes = [f"{len(options.times):,} output times", f"{workload.evaluations:,} evaluations"]
        if shots:
            sizes.append(f"{round(shots):,} shots")
        if has_checkpoint:
            # Each output time has a file, with θ and θ̇.
            file_bytes = max(_BLOCK_BYTES, 2 * _NUMBER_BYTES * len(problem.ansatz.names))
            total_bytes = file_bytes * len(options.times)
            sizes.append(f"at least {format_bytes(total_bytes)} of checkpoint files")
        notes.append(f"This is a long job: an estimated {', '.join(sizes)}.")
    if options.residuals and not has_residuals:
        notes.append(
            "The residual and the error bound are left out, since H has too many pairs of terms to "
            "measure its square, so nothing checks the ansatz. Use residuals='always' to pay for "
            "them."
        )
    return notes


def in_spare_levels(problem: Problem, values: np.ndarray, name: str) -> list[str]:
    """Return a warning if the state at these values has weight in levels that do not exist."""
    subsystems = problem.padded_subsystems
    if not subsystems or not problem.has_circuit:
        return []
    program = problem.program
    if program.width * (2 if program.has_channel else 1) > _WIDEST_CHECKED:
        return []
    ket, bra, *_ = exact_state(program, values)
    is_spare = ~true_level_mask(subsystems, len(problem.system))
    weight = np.vdot(bra[is_spare], ket[is_spare]).real
    if weight < _SPARE_WEIGHT:
        return []
    return [
        f"{name} has {weight:.0%} of its weight in spare levels, which stand for no state: there "
        f"are {subsystems[0]}, and level k is the binary number k. Begin within those."
    ]


def caution_of_budget(field: VectorField, start: PathPoint) -> list[str]:
    """Return a warning if the first evaluation shows that the budget cannot hold the path.

    The forecast is the infidelity for each site that V's noise alone would add up to, if each
    parameter were a lone rotation with M = 1/4. Where errors fade, only the last ones count.
    """
    assert start.equation is not None
    scale = field.time_scale
    memory_time = min(scale.duration, 1 / scale.fading) if scale.fading else scale.duration
    vector_errors = start.equation.in_angles()[0].vector_error
    variance = 4 * (vector_errors**2).sum() / len(field.problem.system)
    infidelity = variance * scale.step(0) * memory_time
    if not infidelity > _RUINOUS_INFIDELITY:
        return []
    advised_budget = field.session.budget.widen(infidelity / _ADVISED_INFIDELITY)
    if not advised_budget:
        return []
    return [
        "The budget is too small for this run: shot noise will swamp the curves. Stop now, and "
        f"give it {advised_budget}."
    ]
