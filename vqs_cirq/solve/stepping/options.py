"""The options that every evolution takes. A new field here reaches each verb and problem file."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import math
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from vqs_cirq.backend.protocol import Backend
from vqs_cirq.simulators.exact.backend import Exact
from vqs_cirq.solve.stepping.integrators.base import Integrator
from vqs_cirq.solve.stepping.integrators.catalogue import integrator_named
from vqs_cirq.solve.stepping.regularisers import Solver, Tikhonov
from vqs_cirq.support import limits
from vqs_cirq.support.checks import choice, positive, suggestion
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike
from vqs_cirq.symbolic.principles import PRINCIPLES
from vqs_cirq.symbolic.problem import METRICS

# Called with the number of output times done, and their total.
Progress = Callable[[int, int], None]
_Verb = TypeVar("_Verb", bound=Callable[..., Any])

_DEFAULT_BACKEND = Exact()
# On a sampler, a tighter tolerance would only chase the shot noise.
_EXACT_TOLERANCE, _SAMPLED_TOLERANCE = 1e-6, 0.03


def checked_backend(backend: Backend | None) -> Backend:
    """The backend, or the default one."""
    if backend is not None and (isinstance(backend, type) or not isinstance(backend, Backend)):
        raise VqsError(
            "The backend must be Exact() or Sampled(sampler, device, shots=...); "
            f"got {type(backend).__name__}."
        )
    return backend or _DEFAULT_BACKEND


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """Options of every evolution:
    duration: The last output time.
    dt: The spacing of the output, and the step of the fixed-step methods.
    method: `"euler"`, `"heun"`, `"rk4"` or the adaptive `"rk45"`. `"auto"` is RK45 on the
        exact backend and Heun on a sampler.
    principle: As in `equation`.
    solver: `Tikhonov()` by default, `Cutoff()`, or a callable `(matrix, vector) -> θ̇`.
    observables: Operators by name, measured at each output time.
    backend: `Exact()` by default, or `Sampled(...)`.
    checkpoint: A folder. The same call with the same folder goes on where it stopped.
    metric: As in `equation`. The residual always uses the full matrix.
    tolerance: RK45's tolerance on θ: by default 10⁻⁶, or 0.03 on a sampler.
    residuals: False leaves the residual out, and saves the circuits that it needs.
    reference: Also solve the true dynamics, if the system is small, into `Result.exact`.
    progress: Called with the number of output times done, and their total.
    """

    duration: float
    dt: float
    method: str = "auto"
    principle: str = "mclachlan"
    solver: Solver | None = None
    observables: Mapping[str, Any] | None = None
    backend: Backend | None = None
    checkpoint: PathLike | None = None
    metric: str = "full"
    tolerance: float | None = None
    residuals: bool = True
    reference: bool = False
    progress: Progress | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Options:
        """The options from a verb's keywords, checked."""
        names = [field.name for field in dataclasses.fields(cls)]
        if unknown := [name for name in given if name not in names]:
            raise _KeywordError(
                f"There is no option {unknown[0]!r}. {suggestion(unknown[0], names)}"
            )
        if missing := [name for name in ("duration", "dt") if name not in given]:
            raise _KeywordError(f"The option {missing[0]} is missing. Give it.")
        return cls(**given)

    def __post_init__(self) -> None:
        positive("duration", self.duration, or_zero=True)
        if self.duration / positive("dt", self.dt) > limits.STEPS:
            raise VqsError(
                f"duration / dt is beyond the limit of {limits.STEPS:,} steps. Raise dt."
            )
        object.__setattr__(self, "principle", choice("principle", self.principle, PRINCIPLES))
        object.__setattr__(self, "metric", choice("metric", self.metric, METRICS))
        if isinstance(self.solver, type) or not callable(self.chosen_solver):
            raise VqsError("solver must be Tikhonov(), Cutoff(), or a callable (matrix, vector).")
        self.new_integrator()

    @functools.cached_property
    def times(self) -> np.ndarray:
        """0, dt, 2·dt, … and at last `duration`, after a shorter step if need be."""
        steps = max(math.ceil(self.duration / self.dt - 1e-9), int(self.duration > 0))
        return np.append(np.arange(steps) * float(self.dt), float(self.duration))

    @property
    def spacing(self) -> float:
        """The longest interval between two output times."""
        return float(np.diff(self.times).max(initial=0))

    @functools.cached_property
    def chosen_backend(self) -> Backend:
        """The backend, or the default one."""
        return checked_backend(self.backend)

    @property
    def chosen_solver(self) -> Solver:
        """The solver, or the default one."""
        return Tikhonov() if self.solver is None else self.solver

    def new_integrator(self) -> Integrator:
        """An integrator for one run."""
        sampled = self.chosen_backend.is_sampled
        default = _SAMPLED_TOLERANCE if sampled else _EXACT_TOLERANCE
        tolerance = default if self.tolerance is None else positive("tolerance", self.tolerance)
        return integrator_named(self.method, sampled)(tolerance, float(self.duration))


class _KeywordError(VqsError, TypeError):
    """Also the TypeError that Python itself raises for a wrong keyword."""


def takes_options(*, settled: tuple[str, ...] = ()) -> Callable[[_Verb], _Verb]:
    """Show a verb's `**options` in its signature and docstring, but for those that it settles."""

    def decorate(verb: _Verb) -> _Verb:
        signature = inspect.signature(verb)
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        hidden = {*settled, *(parameter.name for parameter in own)}
        shared = [p for p in inspect.signature(Options).parameters.values() if p.name not in hidden]
        vars(verb)["__signature__"] = signature.replace(parameters=[*own, *shared])
        manual = textwrap.indent(Options.__doc__ or "", "    ").replace("\n    ", "\n")
        verb.__doc__ = f"{(verb.__doc__ or '').rstrip()}\n\n{manual}"
        return verb

    return decorate
