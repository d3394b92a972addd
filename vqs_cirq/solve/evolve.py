"""The two main verbs: one equation, and a whole evolution."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from vqs_cirq.backend.equation import Equation
from vqs_cirq.model.dynamics import Dynamics, check_dynamics
from vqs_cirq.model.parameters import Values
from vqs_cirq.model.trial_state import TrialState
from vqs_cirq.scheduler.sampled import Sampled
from vqs_cirq.simulators.exact.trial import TrialEvaluator
from vqs_cirq.solve.backends import Backend, checked_backend
from vqs_cirq.solve.results.reference import with_reference
from vqs_cirq.solve.results.result import Result
from vqs_cirq.solve.run import Run
from vqs_cirq.solve.stepping.motion import Motion
from vqs_cirq.solve.stepping.regularisers import Solver
from vqs_cirq.solve.stepping.trajectory import Progress
from vqs_cirq.solve.subject import Subject, subject_of, wired_observables
from vqs_cirq.support.checks import choice
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike
from vqs_cirq.symbolic.principles import PRINCIPLES
from vqs_cirq.symbolic.problem import problem_of


def _trial_evaluator(
    trial: TrialState, dynamics: Dynamics, principle: str, metric: str, backend: Backend
) -> TrialEvaluator:
    check_dynamics(dynamics)
    if isinstance(backend, Sampled) or metric != "full":
        raise VqsError(
            "Complex parameters have no circuit, so they need the exact backend and all of M."
        )
    return TrialEvaluator(trial, dynamics, choice("principle", principle, PRINCIPLES))


def equation(
    ansatz: Any,
    dynamics: Dynamics,
    values: Values,
    *,
    time: float = 0.0,
    principle: str = "mclachlan",
    backend: Backend | None = None,
    metric: str = "full",
) -> Equation:
    """The system `matrix @ θ̇ = vector` at one point.

    With A = ⟨∂ᵢφ|∂ⱼφ⟩, C = ⟨∂ᵢφ|H|φ⟩, b = ⟨∂ᵢφ|φ⟩ and E = ⟨H⟩, a pure state has

        principle                 matrix        real time     imaginary time
        "mclachlan"               Re(A − bb†)   Im(C − bE)    −Re C
        "mclachlan_uncorrected"   Re A          Im C          −Re C
        "dirac_frenkel"           A             −iC           −(C − bE)
        "tdvp"                    Im A          −Re C         refused

    and a mixed state has Tr(∂ᵢρ ∂ⱼρ) and Tr(∂ᵢρ 𝓛(ρ)). `metric` may ask for the approximation
    `"block_diagonal"` or `"diagonal"` of the matrix.

    >>> import cirq, sympy, vqs_cirq as vqs
    >>> q = cirq.LineQubit(0)
    >>> system = equation(cirq.Circuit(cirq.rx(sympy.Symbol("a"))(q)), vqs.RealTime(cirq.X(q)), [0])
    >>> system.matrix, system.vector
    (array([[0.25]]), array([0.5]))
    """
    backend = checked_backend(backend)
    if not isinstance(time, int | float | np.number) or not np.isfinite(time):
        raise VqsError(f"time must be a finite number; got {time!r}.")
    if isinstance(ansatz, TrialState):
        evaluator = _trial_evaluator(ansatz, dynamics, principle, metric, backend)
        return evaluator.equation(ansatz.values(values), time)
    problem = problem_of(ansatz, dynamics, principle, metric)
    array = problem.ansatz.values(values)
    return backend.prepare(problem).equation(array, time)


def evolve(
    ansatz: Any,
    dynamics: Dynamics,
    initial: Values,
    *,
    duration: float,
    dt: float,
    method: str = "auto",
    principle: str = "mclachlan",
    solver: Solver | None = None,
    observables: Mapping[str, Any] | None = None,
    backend: Backend | None = None,
    checkpoint: PathLike | None = None,
    metric: str = "full",
    tolerance: float | None = None,
    residuals: bool = True,
    reference: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Integrate M θ̇ = V, the system of `equation`, from time 0 to `duration`.

    An `AnsatzWarning` says when the residual shows that the ansatz cannot follow the dynamics.

    Args:
        ansatz: An `Ansatz`, a bare circuit or a `TrialState`.
        dynamics: `RealTime`, `ImaginaryTime`, `Lindblad` or `Superoperator`.
        initial: θ at time 0, as a sequence or as a mapping by symbol or name.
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

    >>> import cirq, sympy, vqs_cirq as vqs
    >>> q = cirq.LineQubit(0)
    >>> circuit = cirq.Circuit(cirq.rx(sympy.Symbol("a"))(q))
    >>> evolve(circuit, vqs.RealTime(cirq.X(q)), [0], duration=1, dt=0.5).parameters.round(4).T
    array([[0., 1., 2.]])
    """
    backend = checked_backend(backend)
    run = Run(
        backend,
        duration=duration,
        dt=dt,
        method=method,
        residuals=residuals,
        tolerance=tolerance,
        solver=solver,
        checkpoint=checkpoint,
        progress=progress,
    )
    options = {"principle": principle, "metric": metric, "residuals": run.residuals}
    if isinstance(ansatz, TrialState):
        evaluator = _trial_evaluator(ansatz, dynamics, principle, metric, backend)
        wired = wired_observables(observables, evaluator.system)
        subject = Subject(ansatz, evaluator.system, dynamics, ansatz.is_mixed, wired)
        motion = Motion(evaluator, run.solver, run.dt, principle, wired, run.residuals)
        result = run(lambda: subject, lambda _: motion, ansatz.values(initial), options)
    else:
        problem = problem_of(ansatz, dynamics, principle, metric)
        values, subject = problem.ansatz.values(initial), subject_of(problem, observables)
        mover = functools.partial(run.motion, problem, subject)
        result = run(lambda: subject, mover, values, options)
    return with_reference(result, subject) if reference else result
