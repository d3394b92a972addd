"""The size of a run is worked out here, before it spends a shot or a minute."""

from __future__ import annotations

import collections

import numpy as np

from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.algorithms.stepping.stepper import planned_work
from vqs_cirq.algorithms.stepping.time_scale import LONG_ANGLE, TimeScale
from vqs_cirq.algorithms.stepping.vector_field import PathPoint, VectorField
from vqs_cirq.backend.protocol import Backend, Budget, Workload
from vqs_cirq.model.operators.pauli import bits_of
from vqs_cirq.model.operators.spare_levels import true_level_mask
from vqs_cirq.simulators.exact.states import exact_state
from vqs_cirq.support.memory import format_bytes
from vqs_cirq.symbolic.formulas.observation import ONE_COPY_SPEED_QUBITS
from vqs_cirq.symbolic.problem import Problem

# Each takes a simulator some minutes at least, and the shots would take a processor a day.
_MANY_EVALUATIONS, _MANY_SHOTS = 200_000, 2e9
# This many products of terms compile in seconds. Their number grows as the square of H's size.
_MOST_PAIRS = 25_000
# A small file takes a whole block of the disk, and a number in it about this many characters.
_BLOCK_BYTES, _NUMBER_BYTES = 4096, 22

# Noise beyond the first infidelity for each site ruins a curve. The second leaves it within 0.1.
_STARVED, _FED = 0.05, 0.003
# A state of up to so many qubits is checked for more than this weight in spare levels.
_WIDEST_CHECKED = 20
_SPARE_WEIGHT = 0.01


def with_residuals(problem: Problem, options: Options) -> bool:
    """Tell whether the run has the residual: it must be wanted, and affordable or insisted on."""
    if options.residuals == "always":
        return True
    return bool(options.residuals) and affords_residual(problem, options.chosen_backend)


def affords_residual(problem: Problem, backend: Backend) -> bool:
    """Tell whether the pairs of terms in H², or in 𝓛², are few enough to compile and measure."""
    if backend.capabilities.free_evaluations:
        return True
    if problem.is_mixed:
        terms = len(problem.generator.pairs)
        return len(problem.system) <= ONE_COPY_SPEED_QUBITS or terms**2 <= _MOST_PAIRS
    program, on_wire = problem.program, collections.Counter[int]()
    paulis = problem.hamiltonian.paulis
    if len(paulis) ** 2 <= 2 * _MOST_PAIRS:
        return True
    # Only terms whose light cones meet are paired, and such a pair shares about half a cone.
    for pauli in paulis:
        on_wire.update(bits_of(program.cones.cone(pauli, len(program.gates)).wires))
    meetings = sum(count**2 for count in on_wire.values()) / 2
    cone = on_wire.total() / len(paulis)
    return not program.postselect and meetings / max(cone / 2, 1) <= _MOST_PAIRS


def workload_of(
    problem: Problem, options: Options, time_scale: TimeScale, done: int = 0
) -> Workload:
    """Return what the run is expected to ask of its backend, after `done` output times."""
    control, residuals = options.new_control(), with_residuals(problem, options)
    last = max(done - 1, 0)
    evaluations, observations = planned_work(
        problem, time_scale, control, residuals, options.times[last], len(options.times) - 1 - last
    )
    at_start = 0 if done else 1
    evaluations += at_start * (2 if residuals and problem.distance else 1)
    step = time_scale.step(0) if control.is_adaptive else time_scale.longest_step
    fewest = control.fewest_evaluations(time_scale)
    observations += at_start
    return Workload(round(evaluations), round(observations), step, fewest_evaluations=fewest)


def cautions(
    problem: Problem,
    options: Options,
    time_scale: TimeScale,
    workload: Workload,
    budget: Budget,
    *,
    has_checkpoint: bool,
) -> list[str]:
    """Return what the user should hear before the run starts."""
    found = []
    if (angle := time_scale.angle(0)) > LONG_ANGLE:
        found.append(
            f"The state turns by about {angle:.3g} radians in this run. Check the units: with "
            "ħ = 1, H is in radians for each unit of time."
        )
    shots = budget.planned_shots()
    if workload.evaluations > _MANY_EVALUATIONS or shots > _MANY_SHOTS:
        sizes = [f"{len(options.times):,} output times", f"{workload.evaluations:,} evaluations"]
        if shots:
            sizes.append(f"{round(shots):,} shots")
        if has_checkpoint:
            each = max(_BLOCK_BYTES, 2 * _NUMBER_BYTES * len(problem.ansatz.names))
            sizes.append(f"at least {format_bytes(each * len(options.times))} of checkpoint files")
        found.append(f"This is a long job: an estimated {', '.join(sizes)}.")
    if options.residuals and not with_residuals(problem, options):
        found.append(
            "The residual and the error bound are left out, since H has too many pairs of terms to "
            "measure its square, so nothing checks the ansatz. Use residuals='always' to pay for "
            "them."
        )
    return found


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


def starved(field: VectorField, start: PathPoint) -> str:
    """Return a warning if the first evaluation shows that the budget cannot hold the path.

    The forecast is the infidelity for each site that V's noise alone would add up to, if each
    parameter were a lone rotation with M = 1/4. Where errors fade, only the last ones count.
    """
    assert start.equation is not None
    problem, scale = field.problem, field.time_scale
    lasts = min(scale.duration, 1 / scale.fading) if scale.fading else scale.duration
    variance = 4 * (start.equation.in_angles()[0].vector_error ** 2).sum() / len(problem.system)
    infidelity = variance * scale.step(0) * lasts
    enough = infidelity > _STARVED and field.session.budget.widened(infidelity / _FED)
    if not enough:
        return ""
    return (
        "The budget is too small for this run: shot noise will swamp the curves. Stop now, and "
        f"give it {enough}."
    )
