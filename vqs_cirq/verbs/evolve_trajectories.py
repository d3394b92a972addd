"""The verb `evolve_trajectories`: an open system as the mean of pure states that jump."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, Unpack

import numpy as np

from vqs_cirq.algorithms.compression.arguments import (
    AT_A_DEPTH,
    BOND,
    EFFORT,
    fit_settings,
    options_at_a_depth,
)
from vqs_cirq.algorithms.compression.compressor import Compressor
from vqs_cirq.algorithms.compression.evolving import CompressedEvolution
from vqs_cirq.algorithms.compression.sources import Source, SourceLike
from vqs_cirq.algorithms.evolution.cautions import in_spare_levels
from vqs_cirq.algorithms.evolution.grown import mclachlan_options
from vqs_cirq.algorithms.evolution.size import workload_of
from vqs_cirq.algorithms.growth.growth import (
    MAX_PARAMETERS,
    THRESHOLD,
    GrowthOptions,
    with_all_qubits,
)
from vqs_cirq.algorithms.jumps.compressed import TOLERANCE, CompressedTrajectories
from vqs_cirq.algorithms.jumps.measured import MeasuredTrajectories
from vqs_cirq.algorithms.jumps.operators import check_width
from vqs_cirq.algorithms.jumps.trajectories import Trajectories
from vqs_cirq.algorithms.measuring import ThenMeasured
from vqs_cirq.algorithms.stepping.options import Keywords, Options
from vqs_cirq.hardware.device import DeviceLike
from vqs_cirq.model.ansatz import AnsatzLike
from vqs_cirq.model.dynamics import Lindblad, at_output_times
from vqs_cirq.model.operators.forms import OperatorLike
from vqs_cirq.model.operators.sums import Operator
from vqs_cirq.model.parameters import Values
from vqs_cirq.model.state import as_state
from vqs_cirq.results.result import Result
from vqs_cirq.support import limits
from vqs_cirq.support.checks import whole
from vqs_cirq.support.defaults import warn_of_unused
from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.symbolic.problem import Problem, problem_of
from vqs_cirq.tasks.task import Task
from vqs_cirq.tasks.verb import verb

# A job of more evaluations is called long. A growing ansatz on a few qubits takes about an hour for
# so many.
_MANY_EVALUATIONS = 1_000_000


@verb(Options)
def evolve_trajectories(
    ansatz: AnsatzLike,
    dynamics: Lindblad,
    initial: Values = (),
    *,
    trajectories: int,
    seed: int | None = None,
    threshold: float | None = THRESHOLD,
    pool: Iterable[OperatorLike] | None = None,
    device: DeviceLike | None = None,
    max_parameters: int = MAX_PARAMETERS,
    depth: int | None = None,
    bond: int = BOND,
    effort: float = EFFORT,
    **options: Unpack[Keywords],
) -> Task[Result]:
    """Solve a Lindblad equation by quantum jumps, with no environment qubits.

    Between jumps a pure state follows H − (i/2)·Σ L†L. Jump k comes at the rate ⟨Lₖ†Lₖ⟩. The ansatz
    follows it as Lₖ ∝ exp(−iB)·exp(−A): in imaginary time under A, then in real time under B.

    With a `depth`, each trajectory is a matrix product state instead, to which a circuit is fitted
    at each output time. That suits a chain of any length. The result keeps those circuits in its
    `members`, and `measure` takes it whole.

    The result has the mean curves with their standard errors, and no parameters. Its
    `metadata["jumps"]` lists each trajectory's (time, k). A backend's budgets are for all together.
    A `callback` is shown each newly run trajectory once that is done. If it stops, the mean is over
    those so far.

    Args:
        ansatz: The first state, which must be pure. It may be an empty circuit.
        dynamics: A `Lindblad`.
        initial: The values of the ansatz's parameters.
        trajectories: How many. With a `checkpoint`, a later call with more runs only the rest,
            and one with a longer duration goes on with each.
        seed: Fixes the jumps, whatever the executor. By default it is drawn, and recorded.
        threshold: As in `evolve_adaptive`, like `pool`, `device` and `max_parameters`. With None
            the ansatz stays fixed, and has to be able to follow the jumps as it is.
        depth: The most layers of CZs, or of the device's native gate, in a fitted circuit.
            `tolerance` is then the infidelity at which a fit ends, by default 10⁻³, and a sampler
            as `backend` only measures the finished circuits.
        bond: With a `depth`, as in `evolve_compressed`, like `effort` and `device`.
        executor: Runs the trajectories; by default the backend's, or else they run in turn.

    Returns:
        A `Result` with the mean over the trajectories. With a `depth`, `exact` is the mean of the
        same trajectories' true states, and the error bars include the circuits' distance from that.

    >>> import cirq, vqs_cirq as vqs
    >>> start, decay = cirq.Circuit(cirq.X(cirq.LineQubit(0))), vqs.Lindblad(0, ["X0 + 1j Y0"])
    >>> options = {"duration": 3, "dt": 3, "observables": {"z": "Z0"}}
    >>> result = evolve_trajectories(start, decay, trajectories=2, seed=1, **options)
    >>> result.expectations["z"].round()
    array([-1.,  1.])
    """
    if not isinstance(dynamics, Lindblad):
        raise VqsError("Trajectories need Lindblad(H, jump_operators). Use evolve for the rest.")
    count = whole("trajectories", trajectories, most=limits.STEPS)
    seed = None if seed is None else whole("seed", seed, least=0)
    if depth is not None:
        warn_of_unused(AT_A_DEPTH, threshold=threshold, pool=pool, max_parameters=max_parameters)
        return _by_compression(
            as_state(ansatz, initial) if len(initial) else ansatz,
            dynamics,
            options_at_a_depth(options),
            count=count,
            seed=seed,
            settings={"depth": depth, "device": device, "bond": bond, "effort": effort},
        )

    warn_of_unused("without a depth", bond=bond, effort=effort)
    checked = mclachlan_options(Options.of(options), grows=threshold is not None)
    dynamics = at_output_times(dynamics, checked.times)
    start = with_all_qubits(ansatz, dynamics)
    problem = Problem(start, dynamics)
    if problem.program.is_mixed:
        raise VqsError("A trajectory is a pure state. Leave out the environment and any channel.")
    for jump in dynamics.jump_operators:
        check_width(jump.wired(start.system))
    values = start.values(initial)
    problem.wired(checked.observables)  # It refuses an observable that does not fit.
    notes = _warn_before_start(problem, values, checked, count)

    growth = None
    if threshold is None:
        warn_of_unused(
            "with threshold=None, since the ansatz does not grow",
            pool=pool,
            device=device,
            max_parameters=max_parameters,
        )
        problem_of(start, dynamics, "mclachlan")  # It refuses an ansatz with no parameters.
    else:
        growth = GrowthOptions(
            threshold=threshold,
            pool=pool,
            device=device,
            max_parameters=max_parameters,
        )
    return Trajectories(
        problem=problem,
        values=values,
        options=checked,
        count=count,
        seed=seed,
        asked_growth=growth,
        wants_residuals=bool(options.get("residuals", True)),
        notes=notes,
    )


def _by_compression(
    start: SourceLike,
    lindblad: Lindblad,
    options: Options,
    *,
    count: int,
    seed: int | None,
    settings: Mapping[str, Any],
) -> Task[Result]:
    if options.reference:
        warn_of_unused(f"{AT_A_DEPTH}, whose mean `exact` has", reference=True)
    lindblad = at_output_times(lindblad, options.times)
    source = Source.of(start, _all_strings(lindblad))
    terms = [list(pauli.letters) for pauli in lindblad.hamiltonian.wired(source.qubits).paulis]
    keywords = fit_settings(options, default_tolerance=TOLERANCE, **settings)
    compressor = Compressor.of(source, terms, **keywords)
    evolution = CompressedEvolution(compressor=compressor, dynamics=lindblad, options=options)
    evolution.problem.wired(options.observables)  # It refuses an observable that does not fit.
    trajectories = CompressedTrajectories(evolution=evolution, count=count, seed=seed)
    backend = options.chosen_backend
    if not backend.capabilities.shot_noise:
        return trajectories
    return ThenMeasured(
        run=trajectories,
        observables=options.observables,
        backend=backend,
        measurement_of=MeasuredTrajectories.of_run,
    )


def _all_strings(lindblad: Lindblad) -> Operator:
    """Return a Hermitian operator with the strings, and so the qubits, of H and the jumps."""
    total = Operator.sum_of(lindblad.operators(), "The Lindbladian")
    parts = tuple(
        dataclasses.replace(part, terms=dict.fromkeys(part.terms, 1 + 0j), envelope=None)
        for part in total.parts
    )
    return dataclasses.replace(total, parts=parts)


def _warn_before_start(
    problem: Problem, values: np.ndarray, options: Options, count: int
) -> list[str]:
    notes = in_spare_levels(problem, values, "The start")
    workload = workload_of(problem, options, options.time_scale(problem))
    evaluations = count * workload.evaluations
    if evaluations > _MANY_EVALUATIONS:
        notes.append(
            f"This is a long job: an estimated {evaluations:,} evaluations, which take an hour or "
            "more. Lower trajectories, or give an executor and a checkpoint."
        )
    return [warn(note, InputWarning) for note in notes]
