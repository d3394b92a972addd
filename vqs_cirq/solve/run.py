"""The settings of an evolution, and the work that every kind of evolution shares."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from typing import Any

import cirq
import numpy as np

from vqs_cirq.backend.equation import Evaluator
from vqs_cirq.scheduler.sampled import Sampled
from vqs_cirq.scheduler.session import Session, SessionEvaluator
from vqs_cirq.solve.backends import Backend
from vqs_cirq.solve.results.report import make_result
from vqs_cirq.solve.results.result import Result
from vqs_cirq.solve.stepping import integrators
from vqs_cirq.solve.stepping.checkpoint import Checkpoint, open_checkpoint
from vqs_cirq.solve.stepping.motion import Motion
from vqs_cirq.solve.stepping.regularisers import Regulariser, Solver, Tikhonov
from vqs_cirq.solve.stepping.trajectory import Mover, Progress, follow
from vqs_cirq.solve.subject import Subject
from vqs_cirq.support.checks import choice, positive
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike
from vqs_cirq.support.qubits import encode_layout
from vqs_cirq.symbolic.problem import Problem


class Run:
    """The checked settings of an evolution. The arguments are those of `evolve`."""

    def __init__(
        self,
        backend: Backend,
        *,
        duration: float,
        dt: float,
        method: str,
        residuals: bool = True,
        tolerance: float | None = None,
        solver: Solver | None = None,
        checkpoint: PathLike | None = None,
        progress: Progress | None = None,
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
        self.backend, self.residuals = backend, bool(residuals)
        self._folder, self._progress = checkpoint, progress
        self._session: Session | None = None
        self._layout: Mapping[cirq.Qid, cirq.Qid] = {}

    def distance(self, problem: Problem) -> Problem | None:
        """The second problem that each output time evaluates for the residual, if any."""
        return problem.distance if self.residuals else None

    def expected(self, problem: Problem) -> tuple[int, int]:
        """The number of evaluations, and of output times."""
        outputs = len(self.times)
        steps = (outputs - 1) * integrators.stages(self.method) + 1
        return steps + (outputs if self.distance(problem) else 0), outputs

    def motion(self, problem: Problem, subject: Subject, saved: Checkpoint | None) -> Motion:
        """The velocity field of `problem` on this run's backend."""
        backend, distance = self.backend, self.distance(problem)
        if isinstance(backend, Sampled):
            jobs = saved.jobs if saved else None
            self._session = backend.session(self.expected(problem), self.dt, jobs)
            self._layout = backend.plan_for(problem)[0].layout

        def evaluator(own: Problem, account: str) -> Evaluator:
            session = self._session
            return SessionEvaluator(session, own, account) if session else backend.prepare(own)

        return Motion(
            evaluator(problem, "equation"),
            self.solver,
            self.dt,
            problem.principle,
            subject.observables,
            self.residuals,
            distance=evaluator(distance, "residual") if distance else None,
            with_energy=problem.counts_phase and not problem.imaginary,
            session=self._session,
        )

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
        identity = {} if self._folder is None else self._identity(subject(), values, settings)
        with open_checkpoint(self._folder, identity) as saved:
            method = (self.method, self.tolerance)
            snapshots = follow(mover(saved), values, self.times, method, saved, self._progress)

        shots: dict[str, int] = {}
        if self._session is not None:
            shots = self._session.dispatcher.spent
            settings["backend"] |= self._provenance(self._session)
        averaged = integrators.noise_share(self.method)
        return make_result(subject(), self.times, snapshots, averaged, shots, settings)

    def _identity(
        self, subject: Subject, values: np.ndarray, settings: dict[str, Any]
    ) -> dict[str, Any]:
        """What a checkpoint must match, as it will read back from JSON."""
        start = {
            "initial values": digest(values.tolist()),
            "times": digest(self.times.tolist()),
            "noise": getattr(getattr(self.backend, "sampler", None), "noisy", None),
        }
        return json.loads(json.dumps(subject.identity(self.times) | start | settings))

    def _provenance(self, session: Session) -> dict[str, Any]:
        """What a result records beyond the settings that a checkpoint must match."""
        sampler = session.backend.sampler
        seed = getattr(sampler, "seed", None)
        return {
            "sampler": type(sampler).__name__,
            "sampler_seed": int(seed) if isinstance(seed, int | np.integer) else None,
            "mitigation_used": session.ledger.mitigation,
            "budget": session.backend.budget,
            "layout": encode_layout(self._layout),
        }
