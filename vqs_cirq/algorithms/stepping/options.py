"""The options that every evolution takes. A new field reaches each of those verbs."""

from __future__ import annotations

import dataclasses
import functools
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from vqs_cirq.algorithms.stepping.control.catalogue import step_control
from vqs_cirq.algorithms.stepping.control.fixed import StepControl
from vqs_cirq.algorithms.stepping.time_scale import TIME_ROUNDING, TimeScale, pieces
from vqs_cirq.backend.protocol import Backend
from vqs_cirq.backend.regularisers import Solver, Tikhonov, describe_solver, solver_name
from vqs_cirq.model.operators.forms import OperatorLike
from vqs_cirq.simulators.default import checked_backend
from vqs_cirq.support import limits
from vqs_cirq.support.checks import choice, positive
from vqs_cirq.support.defaults import warn_of_unused
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.principles import PRINCIPLES
from vqs_cirq.symbolic.problem import METRICS, Problem
from vqs_cirq.tasks.context import ControlKeywords
from vqs_cirq.tasks.verb import check_keywords


class KeywordsButTimes(ControlKeywords, total=False):
    """The controls and the fields of `Options`, but for `duration` and `dt`, for a type checker."""

    method: str
    principle: str
    solver: Solver | None
    observables: Mapping[str, OperatorLike] | None
    backend: Backend | None
    metric: str
    tolerance: float | None
    residuals: bool | str
    reference: bool
    max_step: float | None
    keep_angles: bool
    hand_over: float | None


class Keywords(KeywordsButTimes, total=False):
    """The controls and all the fields of `Options`, for a type checker."""

    duration: float
    dt: float


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords that the evolutions share.

    Keyword Args:
        duration: The last output time.
        dt: The spacing of the output, and the step of the fixed-step methods.
        method: `"auto"` chooses its own steps: by `"rk45"` on the exact backend, and on a sampler
            by `"adams"`, which follows the shot noise. `"euler"`, `"heun"` and `"rk4"` are fixed.
        max_step: No step is longer, whatever the method. Set it for a pulse that is narrower
            than 1/16,000 of the duration.
        principle: As in `equation`.
        solver: `Tikhonov()` by default, `Cutoff()`, or a callable `(matrix, vector) -> θ̇`.
        observables: Operators by name, measured at each output time.
        backend: `Exact()` by default, or `Sampled(...)`.
        metric: As in `equation`. The residual always uses the full matrix.
        tolerance: The error allowed in one step. For RK45 it is on θ, by default 10⁻⁶, or 0.03
            on a sampler. For Adams it is on the state, by default 0.001 above the noise.
        residuals: False leaves out the residual and the error bound, and saves their circuits.
            True does so too where a sampler would need a huge H²; `"always"` insists.
        reference: Also solve the true dynamics, if the system is small, into `Result.exact`.
        keep_angles: On a sampler, a fixed ansatz may begin from other angles than `initial`, which
            make the same state and suffer less from shot noise. True forbids that.
        hand_over: Follow the run on the exact backend up to this time, and on a sampler after it.
            A growing ansatz is handed over sooner if it gets too deep to simulate. With 0, the
            whole run is on the sampler.
    """

    duration: float
    dt: float
    method: str = "auto"
    principle: str = "mclachlan"
    solver: Solver | None = None
    observables: Mapping[str, OperatorLike] | None = None
    backend: Backend | None = None
    metric: str = "full"
    tolerance: float | None = None
    residuals: bool | str = True
    reference: bool = False
    max_step: float | None = None
    keep_angles: bool = False
    hand_over: float | None = None

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Options:
        """Return the options from a verb's keywords, checked."""
        check_keywords(inspect.signature(cls), keywords)
        options = cls(**keywords)
        if not options.chosen_backend.capabilities.shot_noise:
            warn_of_unused("without a sampler", hand_over=options.hand_over)
        if not options.new_control().is_adaptive:
            warn_of_unused("on a method of fixed steps", tolerance=options.tolerance)
        return options

    def __post_init__(self) -> None:
        positive("duration", self.duration, or_zero=True)
        self._check_step("dt", self.dt)
        if self.max_step is not None:
            self._check_step("max_step", self.max_step)
        if self.hand_over is not None and positive("hand_over", self.hand_over, or_zero=True) == 0:
            # At 0 nothing is followed classically, as with no hand-over.
            object.__setattr__(self, "hand_over", None)
        if isinstance(self.residuals, str):
            object.__setattr__(self, "residuals", choice("residuals", self.residuals, ["always"]))
        object.__setattr__(self, "principle", choice("principle", self.principle, PRINCIPLES))
        object.__setattr__(self, "metric", choice("metric", self.metric, METRICS))
        if isinstance(self.solver, type) or not callable(self.chosen_solver):
            raise VqsError("solver must be Tikhonov(), Cutoff(), or a callable (matrix, vector).")
        self.new_control()  # It refuses a wrong method, tolerance or backend.

    def _check_step(self, name: str, step: float) -> None:
        if self.duration / positive(name, step) > limits.STEPS:
            raise VqsError(
                f"duration / {name} is beyond the limit of {limits.STEPS:,} steps. Raise {name}."
            )

    @functools.cached_property
    def times(self) -> np.ndarray:
        """The output times: 0, dt, 2·dt, … and `duration`, after a shorter step if need be."""
        steps = pieces(self.duration, self.dt) if self.duration else 0
        return np.append(np.arange(steps) * float(self.dt), float(self.duration))

    @property
    def classical_outputs(self) -> int:
        """The number of output times that come before the hand-over to a sampler, or at it."""
        if not self.hand_over or not self.chosen_backend.capabilities.shot_noise:
            return 0
        return int((self.times <= self.hand_over * (1 + TIME_ROUNDING)).sum())

    @property
    def longest_step(self) -> float:
        """The spacing of the output, in as many equal parts as `max_step` asks for."""
        spacing = min(float(self.dt), float(self.duration))
        return spacing / pieces(spacing, self.max_step) if self.max_step else spacing

    @functools.cached_property
    def chosen_backend(self) -> Backend:
        """The backend, or the default one."""
        return checked_backend(self.backend)

    @property
    def chosen_solver(self) -> Solver:
        """The solver, or the default one."""
        return Tikhonov() if self.solver is None else self.solver

    def new_control(self) -> StepControl:
        """Return the step control, with its integrator, for one run."""
        shot_noise = self.chosen_backend.capabilities.shot_noise
        return step_control(self.method, shot_noise, self.tolerance)

    def time_scale(self, problem: Problem) -> TimeScale:
        """Return how fast the problem moves during a run with these options."""
        return TimeScale(problem, float(self.duration), self.longest_step)

    def before_hand_over(self, residuals: bool) -> Options:
        """Return the options of the part that the exact backend follows."""
        return dataclasses.replace(
            self,
            method="auto",
            residuals=residuals,
            backend=None,
            tolerance=None,
            hand_over=None,
        )

    def forked(self, seed: int | None) -> Options:
        """Return the options of one run of many, whose noise must not repeat the others'."""
        return dataclasses.replace(self, backend=self.chosen_backend.forked(seed))

    def settings(self) -> dict[str, Any]:
        """Return what a result records of the options."""
        control = self.new_control()
        return {
            "principle": self.principle,
            "metric": self.metric,
            "residuals": bool(self.residuals),
            "method": control.integrator.name,
            "tolerance": control.tolerance,
            "max_step": self.max_step or 0,
            "solver": solver_name(self.chosen_solver),
        }

    def describe(self, values: np.ndarray) -> dict[str, Any]:
        """Return all of the options that decides a result, for a run that starts at `values`."""
        return {
            **self.settings(),
            "initial values": digest(values.tolist()),
            "always": self.residuals == "always",
            "keep_angles": True if self.keep_angles else None,
            "hand_over": self.hand_over,
            **describe_solver(self.chosen_solver, max(len(values), 1)),
        }
