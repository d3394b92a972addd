"""The size of a run: what it will ask of its backend, before it spends a shot or a minute."""

from __future__ import annotations

import collections

from vqs_cirq.algorithms.evolution.cautions import in_spare_levels as in_spare_levels  # noqa: PLC0414
from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.algorithms.stepping.stepper import planned_work
from vqs_cirq.algorithms.stepping.time_scale import TimeScale
from vqs_cirq.backend.protocol import Backend, Workload
from vqs_cirq.model.operators.pauli import bits_of
from vqs_cirq.symbolic.formulas.observation import ONE_COPY_SPEED_QUBITS
from vqs_cirq.symbolic.problem import Problem

# The most pairs of terms for which a sampler measures the residual unasked. So many compile in
# seconds, and their number grows as the square of H's size.
_MOST_PAIRS = 25_000


def measures_residuals(problem: Problem, options: Options) -> bool:
    """Return whether the run has the residual: it must be wanted, and affordable or insisted on."""
    if options.residuals == "always":
        return True
    return bool(options.residuals) and affords_residual(problem, options.chosen_backend)


def affords_residual(problem: Problem, backend: Backend) -> bool:
    """Return whether the pairs of terms in H², or in 𝓛², are few enough to compile and measure."""
    if backend.capabilities.free_evaluations:
        return True
    if problem.is_mixed:
        terms = len(problem.generator.pairs)
        return len(problem.system) <= ONE_COPY_SPEED_QUBITS or terms**2 <= _MOST_PAIRS
    paulis = problem.hamiltonian.paulis
    if len(paulis) ** 2 <= 2 * _MOST_PAIRS:
        return True
    # Only terms whose light cones meet are paired, and such a pair shares about half a cone.
    program = problem.program
    cones_on_wire = collections.Counter[int]()
    for pauli in paulis:
        cone = program.cones.cone(pauli, len(program.gates))
        cones_on_wire.update(bits_of(cone.wires))
    meetings = sum(count**2 for count in cones_on_wire.values()) / 2
    mean_width = cones_on_wire.total() / len(paulis)
    return not program.postselect and meetings / max(mean_width / 2, 1) <= _MOST_PAIRS


def workload_of(
    problem: Problem, options: Options, time_scale: TimeScale, done: int = 0
) -> Workload:
    """Return what the run is expected to ask of its backend, after `done` output times."""
    control = options.new_control()
    residuals = measures_residuals(problem, options)
    last_done = max(done - 1, 0)
    evaluations, observations = planned_work(
        problem,
        time_scale,
        control,
        residuals=residuals,
        time=options.times[last_done],
        outputs=len(options.times) - 1 - last_done,
    )
    if not done:  # The start is evaluated and observed too.
        evaluations += 2 if residuals and problem.distance else 1
        observations += 1
    step = time_scale.step(0) if control.is_adaptive else time_scale.longest_step
    return Workload(
        round(evaluations),
        round(observations),
        step,
        fewest_evaluations=control.fewest_evaluations(time_scale),
    )
