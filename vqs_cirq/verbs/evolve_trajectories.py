"""An open system is solved here as the mean of pure states that jump."""

from __future__ import annotations

import concurrent.futures
import contextlib
import dataclasses
import secrets
from collections.abc import Generator, Iterable, Mapping
from typing import Unpack

import numpy as np

from vqs_cirq.algorithms.evolution.reference import with_reference
from vqs_cirq.algorithms.evolution.size import in_spare_levels, workload_of
from vqs_cirq.algorithms.growth.growth import (
    MAX_PARAMETERS,
    THRESHOLD,
    Growth,
    GrowthOptions,
    with_all_qubits,
)
from vqs_cirq.algorithms.jumps.mean import mean_result
from vqs_cirq.algorithms.jumps.operators import between_jumps, check_width
from vqs_cirq.algorithms.jumps.trajectory import Task, Trajectory
from vqs_cirq.algorithms.stepping.options import Keywords, Options, takes_options
from vqs_cirq.algorithms.stepping.time_scale import rate_for_spectra
from vqs_cirq.backend.executors import as_finished
from vqs_cirq.hardware.device import DeviceLike
from vqs_cirq.model.ansatz import AnsatzLike
from vqs_cirq.model.dynamics import Lindblad, at_output_times
from vqs_cirq.model.operators.forms import OperatorLike, named_operators
from vqs_cirq.model.operators.pauli import mask_of
from vqs_cirq.model.parameters import Values
from vqs_cirq.results.result import Result
from vqs_cirq.support import limits
from vqs_cirq.support.checks import whole
from vqs_cirq.support.defaults import warn_of_unused
from vqs_cirq.support.errors import AnsatzWarning, InputWarning, VqsError, warn
from vqs_cirq.symbolic.problem import Problem, problem_of
from vqs_cirq.tasks.callback import stops
from vqs_cirq.tasks.checkpoint import Checkpoint, open_checkpoint
from vqs_cirq.tasks.identity import Identity, description_of
from vqs_cirq.verbs.evolve_adaptive import mclachlan_options

# A growing ansatz on a few qubits takes about an hour for so many.
_MANY_EVALUATIONS = 1_000_000


@takes_options()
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
    executor: concurrent.futures.Executor | None = None,
    **options: Unpack[Keywords],
) -> Result:
    """Solve a Lindblad equation by quantum jumps, with no environment qubits.

    Between jumps a pure state follows H − (i/2)·Σ L†L. Jump k comes at the rate ⟨Lₖ†Lₖ⟩. The ansatz
    follows it as Lₖ ∝ exp(−iB)·exp(−A): in imaginary time under A, then in real time under B.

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
        executor: Runs the trajectories; by default the backend's, or else they run in turn.

    Returns:
        A `Result` with the mean over the trajectories.

    >>> import cirq, vqs_cirq as vqs
    >>> start, decay = cirq.Circuit(cirq.X(cirq.LineQubit(0))), vqs.Lindblad(0, ["X0 + 1j Y0"])
    >>> options = {"duration": 3, "dt": 3, "observables": {"z": "Z0"}}
    >>> result = evolve_trajectories(start, decay, trajectories=2, seed=1, **options)
    >>> result.expectations["z"].round()
    array([-1.,  1.])
    """
    if not isinstance(dynamics, Lindblad):
        raise VqsError("Trajectories need Lindblad(H, jump_operators). Use evolve for the rest.")
    checked = mclachlan_options(Options.of(options), grows=threshold is not None)
    count, backend = whole("trajectories", trajectories, most=limits.STEPS), checked.chosen_backend
    dynamics = at_output_times(dynamics, checked.times)
    start = with_all_qubits(ansatz, dynamics)
    whole_problem = Problem(start, dynamics)
    if whole_problem.program.is_mixed:
        raise VqsError("A trajectory is a pure state. Leave out the environment and any channel.")
    jump_masks = []
    for jump in (operator.wired(start.system) for operator in dynamics.jump_operators):
        check_width(jump)
        jump_masks.append(mask_of(wire for pauli in jump.paulis for wire in pauli.letters))
    values, observables = start.values(initial), whole_problem.wired(checked.observables)
    notes = in_spare_levels(whole_problem, values, "The start")
    each_run = workload_of(whole_problem, checked, checked.time_scale(whole_problem))
    if (evaluations := count * each_run.evaluations) > _MANY_EVALUATIONS:
        notes.append(
            f"This is a long job: an estimated {evaluations:,} evaluations, which take an hour or "
            "more. Lower trajectories, or give an executor and a checkpoint."
        )
    for note in notes:
        warn(note, InputWarning)
    damped, growth = between_jumps(dynamics, start.system), None
    if threshold is None:
        warn_of_unused(
            "with threshold=None, since the ansatz does not grow",
            pool=pool,
            device=device,
            max_parameters=max_parameters,
        )
        problem_of(start, damped, "mclachlan")  # It refuses an ansatz with no parameters.
    else:
        asked = GrowthOptions(threshold, pool, device, max_parameters)
        growth = Growth.of(Problem(start, damped), values, asked, checked)
    named, grown = named_operators(checked.observables), growth.settings if growth else {}
    each = dataclasses.replace(checked, observables=named, progress=None, reference=False)
    own = checked.described(values) | {"residuals": bool(options.get("residuals", True))}
    own |= {"growth": growth is not None, **grown}
    with open_checkpoint(checked.checkpoint) as checkpoint:
        known = checkpoint.choice("seed") if seed is None else whole("seed", seed, least=0)
        own["seed"] = drawn = secrets.randbits(63) if known is None else known
        described = description_of(backend)
        stated = whole_problem, observables, checked.times, float(checked.duration), count
        choices = {"seed": drawn} | (growth.choices if growth else {})
        checkpoint.claim(Identity("evolve_trajectories", described, own, *stated, choices))
        tasks, watched = {}, checked.callback is not None
        for number in range(count):
            # Every fork is drawn, so that a resumed run gives each trajectory the same noise.
            fork = backend.forked(int(np.random.SeedSequence([drawn, number]).generate_state(1)[0]))
            folder = checkpoint.jobs and checkpoint.jobs / str(number)
            fitted = dataclasses.replace(each, backend=fork, checkpoint=folder, callback=None)
            seeds = drawn, number
            tasks[number] = Task(start, dynamics, values, fitted, growth, seeds, 1 / count, watched)
        done = _done(tasks, executor or backend.capabilities.executor, checkpoint)
        if len(found := _gathered(done, count, checked)) == count:
            checkpoint.finish()
    metadata = checked.settings() | grown | {"problem": whole_problem.in_words(observables)}
    metadata |= rate_for_spectra(whole_problem, checked.time_scale(whole_problem))
    metadata |= {"notes": notes, "backend": dict(described.settings)}
    metadata |= {"residuals": own["residuals"], "seed": drawn, "trajectories": len(found)}
    result = mean_result(found, checked.times, observables, jump_masks, metadata)
    for sentence in result.warnings:
        warn(sentence, AnsatzWarning)
    if checked.reference:
        time_scale = checked.time_scale(whole_problem)
        result = with_reference(result, whole_problem, observables, time_scale, values)
    return result


def _gathered(
    done: Generator[tuple[int, Trajectory], None, None], count: int, options: Options
) -> list[Trajectory]:
    """Return the first `count`, or those up to the one at which the callback stops.

    They are shown in their order, since the quickest to finish are those with the fewest jumps.
    """
    found: list[Trajectory] = []
    waiting = {}
    with contextlib.closing(done):
        for finished, (number, trajectory) in enumerate(done, start=1):
            waiting[number] = trajectory
            if options.progress:
                options.progress(finished, count)
            while (due := waiting.pop(len(found), None)) is not None:
                found.append(due._replace(steps=()))
                if options.callback and any(stops(options.callback, step) for step in due.steps):
                    return found
    return found


def _done(
    tasks: Mapping[int, Task],
    executor: concurrent.futures.Executor | None,
    checkpoint: Checkpoint,
) -> Generator[tuple[int, Trajectory], None, None]:
    """Yield each trajectory, from the checkpoint or else as it is finished and stored."""
    missing = dict(tasks)
    for number, task in tasks.items():
        if stored := Trajectory.load(checkpoint, number, task.options):
            yield number, stored
            del missing[number]
    for number, trajectory in as_finished(missing, executor):
        if path := checkpoint.step(number):
            trajectory.save(path, float(tasks[number].options.duration))
        yield number, trajectory
