"""An open system as the mean of pure states that jump."""

from __future__ import annotations

import concurrent.futures
import contextlib
import dataclasses
import operator
import secrets
from collections.abc import Generator, Iterable, Iterator, Mapping
from typing import Any, Unpack

import numpy as np

from vqs_cirq.hardware.device import DeviceLike
from vqs_cirq.model.ansatz import AnsatzLike, as_ansatz
from vqs_cirq.model.dynamics import Lindblad, at_output_times
from vqs_cirq.model.operators.forms import OperatorLike, as_operator
from vqs_cirq.model.parameters import Values
from vqs_cirq.solve.adaptive import mclachlan_options
from vqs_cirq.solve.checkpoints import identity
from vqs_cirq.solve.checkpoints.folder import Checkpoint, open_checkpoint
from vqs_cirq.solve.growth.growth import Growth, with_all_qubits
from vqs_cirq.solve.growth.prices import device_of
from vqs_cirq.solve.jumps.mean import mean_result
from vqs_cirq.solve.jumps.operators import between_jumps, check_width
from vqs_cirq.solve.jumps.trajectory import Task, Trajectory
from vqs_cirq.solve.results.reference import with_reference
from vqs_cirq.solve.results.result import Result
from vqs_cirq.solve.results.watching import stops
from vqs_cirq.solve.stepping.options import Keywords, Options, takes_options
from vqs_cirq.solve.stepping.pace import Pace
from vqs_cirq.support import limits
from vqs_cirq.support.checks import whole
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import AnsatzWarning, SamplerError, VqsError, warn
from vqs_cirq.symbolic.problem import Problem, problem_of


@takes_options()
def evolve_trajectories(
    ansatz: AnsatzLike,
    dynamics: Lindblad,
    initial: Values = (),
    *,
    trajectories: int,
    seed: int | None = None,
    threshold: float | None = 1e-3,
    pool: Iterable[OperatorLike] | None = None,
    device: DeviceLike | None = None,
    max_parameters: int = 1000,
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
        trajectories: How many. With a `checkpoint`, a later call with more runs only the rest.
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
    checked, count = (
        mclachlan_options(options),
        whole("trajectories", trajectories, most=limits.STEPS),
    )
    dynamics = at_output_times(dynamics, checked.times)
    start, backend = (
        with_all_qubits(as_ansatz(ansatz, dynamics.qubits()), dynamics),
        checked.chosen_backend,
    )
    whole_problem = Problem(start, dynamics, "mclachlan")
    if whole_problem.program.is_mixed:
        raise VqsError("A trajectory is a pure state. Leave out the environment and any channel.")
    for jump in dynamics.jump_operators:
        check_width(jump.wired(start.system))
    values, observables = start.values(initial), whole_problem.wired(checked.observables)
    damped, growth = between_jumps(dynamics, start.system), None
    if threshold is None:
        problem_of(start, damped, "mclachlan")  # It refuses an ansatz with no parameters.
    else:
        target = device_of(device, backend)
        growth = Growth.of(
            Problem(start, damped, "mclachlan"), threshold, pool, target, max_parameters
        )
    named = {str(name): as_operator(o) for name, o in (checked.observables or {}).items()}
    each = dataclasses.replace(
        checked, observables=named, progress=None, reference=False, callback=None
    )
    settings: dict[str, Any] = (growth.settings if growth else {}) | {
        "method": checked.new_integrator().name,
        "tolerance": checked.new_integrator().tolerance,
        "max_step": checked.max_step or 0,
        "backend": backend.settings(),
    }

    with open_checkpoint(checked.checkpoint) as saved:
        earlier = (saved.identity() or {}).get("seed") if saved else None
        known = earlier if seed is None else seed
        settings["seed"] = secrets.randbits(63) if known is None else whole("seed", known, least=0)
        if saved:
            marks = identity.digests(whole_problem, observables, checked.times) | backend.identity()
            marks |= {"initial values": digest(values.tolist()), "growth": growth is not None}
            saved.claim(marks | settings | {"solver": identity.solver_name(checked.chosen_solver)})
        tasks = {}
        for number in range(count):
            # Every fork is drawn, so that a resumed run gives each trajectory the same noise.
            own = backend.forked(
                int(np.random.SeedSequence([settings["seed"], number]).generate_state(1)[0])
            )
            # Shots are dear, so a sampled trajectory keeps its jobs as it goes.
            folder = saved.jobs / str(number) if saved and backend.is_sampled else None
            fitted = dataclasses.replace(each, backend=own, checkpoint=folder)
            tasks[number] = Task(
                start,
                dynamics,
                values,
                fitted,
                growth,
                (settings["seed"], number),
                1 / count,
                checked.callback is not None,
            )
        found = _gathered(
            _done(tasks, executor or getattr(backend, "executor", None), saved), count, checked
        )

    metadata: dict[str, Any] = {
        "problem": identity.description(whole_problem, observables),
        "notes": [],
    }
    metadata |= settings | {"trajectories": len(found)}
    result = mean_result(found, checked.times, observables, metadata)
    for sentence in result.warnings:
        warn(sentence, AnsatzWarning)
    if checked.reference:
        pace = Pace(whole_problem, float(checked.duration), checked.longest_step)
        result = with_reference(result, whole_problem, observables, pace, values)
    return result


def _gathered(
    done: Generator[tuple[int, Trajectory], None, None], count: int, options: Options
) -> list[Trajectory]:
    """The first `count`, or those up to the one at which the callback stops.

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
    saved: Checkpoint | None,
) -> Generator[tuple[int, Trajectory], None, None]:
    """Each trajectory, from the checkpoint or else as it is finished and stored."""
    missing = dict(tasks)
    for number, task in tasks.items():
        if saved and saved.step(number).exists():
            sizes = len(task.options.observables or {}), len(task.options.times)
            yield number, Trajectory.load(saved.step(number), *sizes)
            del missing[number]
    fresh = _spread(missing, executor) if executor else ((k, task()) for k, task in missing.items())
    for number, trajectory in fresh:
        if saved:
            trajectory.save(saved.step(number))
        yield number, trajectory


def _spread(
    tasks: Mapping[int, Task], executor: concurrent.futures.Executor
) -> Iterator[tuple[int, Trajectory]]:
    futures = {executor.submit(operator.call, task): number for number, task in tasks.items()}
    try:
        for future in concurrent.futures.as_completed(futures):
            try:
                trajectory = future.result()
            except VqsError:
                raise
            except Exception as error:
                raise SamplerError(
                    f"The executor failed: {type(error).__name__}: {error}. For other processes, "
                    "give each function of time as a sympy expression or a module's function."
                ) from error
            yield futures[future], trajectory
    finally:
        for future in futures:
            future.cancel()
