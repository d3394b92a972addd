"""The one loop that drives every evolution."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from vqs_cirq.solve.checkpoints import identity
from vqs_cirq.solve.checkpoints.folder import Checkpoint, CheckpointError, open_checkpoint
from vqs_cirq.solve.checkpoints.resume import DEVICE_ERRORS, resume
from vqs_cirq.solve.checkpoints.steps import Resumption, write_step
from vqs_cirq.solve.growth.exact import ExactGrowth
from vqs_cirq.solve.growth.growth import Growth
from vqs_cirq.solve.growth.measured import MeasuredGrowth
from vqs_cirq.solve.results.reference import with_reference
from vqs_cirq.solve.results.report import make_result
from vqs_cirq.solve.results.result import Result
from vqs_cirq.solve.results.watching import step_of, stops
from vqs_cirq.solve.size import cautions, with_residuals, workload_of
from vqs_cirq.solve.stepping.integrators.base import Integrator
from vqs_cirq.solve.stepping.motion import Conditions, Motion, Node
from vqs_cirq.solve.stepping.options import Options
from vqs_cirq.solve.stepping.pace import Pace
from vqs_cirq.solve.stepping.snapshot import Snapshot, Tally
from vqs_cirq.solve.stepping.stepper import Events, Stepper
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import AnsatzWarning, InputWarning, warn
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.symbolic.weak_flips import WeakFlips

_NO_RESIDUAL = (
    "The residual and the error bound are left out, since H has too many pairs of terms to measure "
    "its square, so nothing checks the ansatz. Use residuals='always' to pay for them."
)
_OTHER_ERRORS = (
    "The device's errors have changed since this checkpoint was begun, and its stored steps were "
    "measured under the old ones. Use another folder to measure them again."
)


class Run:
    """An evolution from `values`, checked. Calling it evolves.

    Args:
        growth: How the ansatz may grow. Its settings are then recorded too.
        events: What may happen between steps.
        share: The share of the backend's budget that this run may spend.
    """

    def __init__(
        self,
        problem: Problem,
        values: np.ndarray,
        options: Options,
        growth: Growth | None = None,
        events: Events | None = None,
        share: float = 1.0,
    ) -> None:
        self._problem, self._values, self._options = problem, values, options
        self._growth, self._events, self._share = growth, events, share
        self._observables = problem.wired(options.observables)
        self._pace = Pace(problem, float(options.duration), options.longest_step)

    def __call__(self) -> Result:
        options = self._options
        result, motion, changes = self._evolved(warn_of_input=True)
        for sentence in result.warnings:
            warn(sentence, AnsatzWarning)
        if options.reference:
            known = len(result.metadata["notes"])
            result = with_reference(result, motion.problem, self._observables, self._pace)
            changes += [warn(note, InputWarning) for note in result.metadata["notes"][known:]]
        return dataclasses.replace(result, warnings=(*result.warnings, *changes))

    def quietly(self) -> Result:
        """Evolve, and leave the warnings in the result, for a verb that makes many runs."""
        return self._evolved(warn_of_input=False)[0]

    def _evolved(self, warn_of_input: bool) -> tuple[Result, Motion, list[str]]:
        backend = self._options.chosen_backend
        with open_checkpoint(self._options.checkpoint) as checkpoint:
            stored = (checkpoint.identity() if checkpoint else None) or {}
            options = _with_first_method(self._options, stored)
            integrator = options.new_integrator()
            motion, notes = self._prepared(options, integrator, checkpoint, warn_of_input)
            settings = self._settings(options, integrator)
            snapshots: list[Snapshot] = []
            state, changes = None, []
            if checkpoint:
                marks = functools.partial(self._identity, settings)
                snapshots, state = resume(checkpoint, options.times, marks)
                if stored.get(DEVICE_ERRORS) not in (None, backend.identity().get(DEVICE_ERRORS)):
                    changes.append(warn(_OTHER_ERRORS, InputWarning))
            self._follow(motion, integrator, snapshots, state, checkpoint)

        settings["backend"] |= motion.session.provenance()
        times = options.times[: len(snapshots)]
        result = make_result(motion, backend, times, snapshots, settings | {"notes": notes})
        return result, motion, changes

    def _prepared(
        self, options: Options, integrator: Integrator, checkpoint: Checkpoint | None, warns: bool
    ) -> tuple[Motion, list[str]]:
        """The motion, with all compiled and nothing spent; and what the user was told of it."""
        problem, backend = self._problem, options.chosen_backend
        residuals, workload = (
            with_residuals(problem, options),
            workload_of(problem, options, self._pace),
        )
        notes = cautions(problem, options, self._pace, workload)
        if options.residuals and not residuals:
            notes.append(_NO_RESIDUAL)
        for note in notes if warns else ():
            warn(note, InputWarning)
        jobs = checkpoint.jobs if checkpoint else None
        is_changing = bool(self._growth or self._events)
        session = backend.session(
            workload._replace(jobs=jobs, share=self._share, is_changing=is_changing)
        )
        is_measured = self._growth and backend.is_sampled
        first = self._growth.with_pool(problem) if self._growth and is_measured else problem
        weak_flips = WeakFlips(problem, self._pace.duration)
        session.check(first, self._observables | weak_flips.observables, residuals)
        conditions = Conditions(
            session=session,
            pace=self._pace,
            solver=options.chosen_solver,
            observables=self._observables,
            initial=self._values,
            residuals=residuals,
            is_sampled=backend.is_sampled,
            paced=integrator.is_adaptive,
            weak_flips=weak_flips,
        )
        if self._growth is None:
            return Motion(problem, conditions), notes
        kind = MeasuredGrowth if is_measured else ExactGrowth
        return kind(problem, conditions, self._growth), notes

    def _settings(self, options: Options, integrator: Integrator) -> dict[str, Any]:
        """What a result records, and a checkpoint must match."""
        general = {
            "principle": options.principle,
            "metric": options.metric,
            "residuals": bool(options.residuals),
        }
        return (self._growth.settings if self._growth else general) | {
            "method": integrator.name,
            "tolerance": integrator.tolerance,
            "max_step": options.max_step or 0,
            "solver": identity.solver_name(options.chosen_solver),
            "backend": options.chosen_backend.settings(),
        }

    def _identity(self, settings: dict[str, Any], times: np.ndarray) -> dict[str, Any]:
        options = self._options
        start = {
            "initial values": digest(self._values.tolist()),
            "solver's answers": identity.solver_digest(
                options.chosen_solver, max(len(self._values), 1)
            ),
        }
        digests = identity.digests(self._problem, self._observables, times)
        return digests | start | options.chosen_backend.identity() | settings

    def _follow(
        self,
        motion: Motion,
        integrator: Integrator,
        snapshots: list[Snapshot],
        state: Resumption | None,
        checkpoint: Checkpoint | None,
    ) -> None:
        """Add a snapshot for each output time that lacks one, until the callback says stop."""
        times = self._options.times.tolist()
        progress = self._options.progress or (lambda done, total: None)
        stepper, node = Stepper(motion, integrator, len(times), self._events), None
        if state is not None:
            _restore(motion, integrator, stepper, state)
            last = snapshots[-1]
            node = Node(
                times[len(snapshots) - 1],
                last.values,
                last.velocity,
                speed=last.speed,
                noise=last.noise,
                residual=last.residual,
            )
        for number, stored in enumerate(snapshots):
            if self._stops(motion, times[number], stored):
                del snapshots[number + 1 :]
                return
        for number in range(len(snapshots), len(times)):
            progress(number, len(times))
            if node is None:
                node, tally = motion.start(0.0, self._values), Tally()
            else:
                node, tally = stepper.advance(node, times[number], number)
            snapshots.append(motion.snapshot(node, tally))
            if checkpoint:
                parts = (integrator, motion.session, motion, stepper.stretching, stepper.events)
                state = Resumption(*(part.state() for part in parts))
                write_step(checkpoint.step(number), snapshots[-1], state)
            if self._stops(motion, times[number], snapshots[-1]):
                break
        progress(len(snapshots), len(snapshots))

    def _stops(self, motion: Motion, time: float, snapshot: Snapshot) -> bool:
        callback, names = self._options.callback, motion.problem.ansatz.names
        if callback is None:
            return False
        return stops(callback, step_of(time, snapshot, names, self._observables))


def _with_first_method(options: Options, stored: Mapping[str, Any]) -> Options:
    """In release 1, "auto" on a sampler stood for Heun's method. A run begun so goes on so."""
    is_auto = options.method.strip().lower() == "auto" and options.chosen_backend.is_sampled
    was_heun = stored.get("method") == "heun" and stored.get("max_step") is None
    return dataclasses.replace(options, method="heun") if is_auto and was_heun else options


def _restore(motion: Motion, integrator: Integrator, stepper: Stepper, state: Resumption) -> None:
    try:
        integrator.restore(state.integrator)
        motion.session.restore(state.session)
        motion.restore(state.motion)
        stepper.stretching.restore(state.stretching)
        stepper.events.restore(state.events)
    except (AttributeError, KeyError, IndexError, TypeError, ValueError) as error:
        raise CheckpointError("The checkpoint's last step is damaged. Delete that file.") from error
