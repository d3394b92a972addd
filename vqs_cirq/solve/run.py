"""The settings of an evolution, and the work that every kind of evolution shares."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Callable
from typing import Any

import numpy as np

from vqs_cirq.scheduler.sampled import Sampled
from vqs_cirq.scheduler.session import Session, SessionEvaluator
from vqs_cirq.simulators.exact import Exact
from vqs_cirq.solve import integrators
from vqs_cirq.solve.checkpoint import Checkpoint, open_checkpoint
from vqs_cirq.solve.motion import Motion, wired_observables
from vqs_cirq.solve.reference import exact_curves
from vqs_cirq.solve.regularisers import Regulariser, Solver, Tikhonov
from vqs_cirq.solve.report import Subject, digest, make_result
from vqs_cirq.solve.result import Result
from vqs_cirq.solve.trajectory import Mover, Progress, follow
from vqs_cirq.support.errors import VqsError, choice, positive
from vqs_cirq.support.files import PathLike
from vqs_cirq.support.qubits import encode_qubit
from vqs_cirq.symbolic.problem import Problem

Backend = Exact | Sampled
_DEFAULT = Exact()


def checked_backend(backend: Any) -> Backend:
    """The backend, or the default one."""
    if not isinstance(backend, Exact | Sampled | None):
        raise VqsError(
            "The backend must be Exact() or Sampled(sampler, device, shots=...); "
            f"got {type(backend).__name__}."
        )
    return backend or _DEFAULT


def subject_of(problem: Problem, observables: Any) -> Subject:
    """What a run of `problem` is about."""
    ansatz = problem.ansatz
    wired = wired_observables(observables, ansatz.system)
    key = problem.program.fingerprint
    return Subject(
        ansatz, ansatz.names, ansatz.system, problem.dynamics, problem.is_mixed, wired, key
    )


def with_reference(result: Result, problem: Problem, subject: Subject) -> Result:
    """`result` with the true curves."""
    curves = exact_curves(problem, result.parameters[0], result.times, subject.observables)
    return dataclasses.replace(result, exact=curves)


class Run:
    """The checked settings of an evolution, and the work that all kinds of them share."""

    def __init__(
        self,
        duration: float,
        dt: float,
        method: str,
        tolerance: float | None,
        solver: Solver | None,
        backend: Backend,
        checkpoint: PathLike | None,
        progress: Progress | None,
    ) -> None:
        sampled = isinstance(backend, Sampled)
        self.times = integrators.output_times(duration, dt)
        self.dt = float(np.diff(self.times).max(initial=0))
        self.method = choice("method", method, integrators.METHODS)
        if self.method == "auto":
            self.method = "heun" if sampled else "rk45"
        default = 0.03 if sampled else 1e-6
        self.tolerance = default if tolerance is None else positive("tolerance", tolerance)
        self.solver = Tikhonov() if solver is None else solver
        if isinstance(self.solver, type) or not callable(self.solver):
            raise VqsError("solver must be Tikhonov(), Cutoff(), or a callable (matrix, vector).")
        self.backend, self._folder, self._progress = backend, checkpoint, progress
        self._session: Session | None = None
        self._layout: list[Any] | None = None

    def expected(self, problem: Problem, residuals: bool) -> tuple[int, int]:
        """The number of evaluations, and of output times."""
        count = len(self.times)
        separate = residuals and problem.distance is not problem
        return (count - 1) * integrators.stages(self.method) + 1 + separate * count, count

    def motion(
        self, problem: Problem, subject: Subject, residuals: bool, saved: Checkpoint | None
    ) -> Motion:
        """The velocity field of `problem` on this run's backend."""
        separate = residuals and problem.distance is not problem
        uncorrected = problem.principle in ("mclachlan_uncorrected", "dirac_frenkel")
        with_energy = uncorrected and not (problem.is_mixed or problem.imaginary)
        rest = (
            self.solver,
            self.dt,
            problem.principle,
            subject.observables,
            residuals,
            with_energy,
        )
        if isinstance(self.backend, Exact):
            distance = self.backend.prepare(problem.distance) if separate else None
            return Motion(self.backend.prepare(problem), distance, *rest)
        expected = self.expected(problem, residuals)
        session = self._session = self.backend.session(
            expected, self.dt, saved.jobs if saved else None
        )
        layout = self.backend.plan_for(problem)[0].layout
        self._layout = [list(map(encode_qubit, pair)) for pair in layout.items()]
        other = SessionEvaluator(session, problem.distance, "residual") if separate else None
        return Motion(SessionEvaluator(session, problem), other, *rest, session)

    def __call__(
        self,
        subject: Callable[[], Subject],
        mover: Callable[[Checkpoint | None], Mover],
        values: np.ndarray,
        options: dict[str, Any],
    ) -> Result:
        """Evolve. `subject` is asked before and after, since an adaptive ansatz changes."""
        named = isinstance(self.solver, Regulariser)
        settings: dict[str, Any] = options | {
            "method": self.method,
            "tolerance": self.tolerance,
            "solver": repr(self.solver) if named else getattr(self.solver, "__name__", "callable"),
            "backend": self.backend.settings() if isinstance(self.backend, Sampled) else {},
        }
        identity: dict[str, Any] = {}
        if self._folder is not None:
            start: dict[str, Any] = {
                "initial values": digest(values.tolist()),
                "times": digest(self.times.tolist()),
            }
            start["noise"] = getattr(getattr(self.backend, "sampler", None), "noisy", None)
            identity = json.loads(json.dumps(subject().identity(self.times) | start | settings))
        with open_checkpoint(self._folder, identity) as saved:
            method = (self.method, self.tolerance)
            snapshots = follow(mover(saved), values, self.times, method, saved, self._progress)

        shots: dict[str, int] = {}
        if self._session is not None:
            shots, backend = self._session.dispatcher.spent, self._session.backend
            seed = getattr(backend.sampler, "seed", None)
            settings["backend"] |= {
                "sampler": type(backend.sampler).__name__,
                "sampler_seed": int(seed) if isinstance(seed, int | np.integer) else None,
                "mitigation_used": self._session.progress.mitigation,
                "budget": backend.budget,
                "layout": self._layout,
            }
        tableau = integrators.FIXED_STEP.get(self.method, integrators.FIXED_STEP["rk4"])
        averaged = sum(weight**2 for weight in tableau.weights)
        return make_result(subject(), self.times, snapshots, averaged, shots, settings)
