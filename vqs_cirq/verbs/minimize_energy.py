"""This module finds the least energy over an ansatz."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import scipy.optimize

from vqs_cirq.algorithms.evolution.size import in_spare_levels
from vqs_cirq.algorithms.minimising import by_scipy, natural
from vqs_cirq.algorithms.stepping.time_scale import TimeScale
from vqs_cirq.backend.equation import Equation
from vqs_cirq.backend.protocol import (
    Backend,
    Progress,
    Workload,
    no_progress,
)
from vqs_cirq.model.ansatz import Ansatz, AnsatzLike, as_ansatz
from vqs_cirq.model.dynamics import ImaginaryTime
from vqs_cirq.model.operators.forms import OperatorLike
from vqs_cirq.model.parameters import Values
from vqs_cirq.results.minimum import Minimum
from vqs_cirq.simulators.default import checked_backend
from vqs_cirq.support.checks import whole
from vqs_cirq.support.defaults import warn_of_unused
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import AnsatzWarning, VqsError, warn
from vqs_cirq.support.files import PathLike
from vqs_cirq.symbolic.principles import GRADIENT
from vqs_cirq.symbolic.problem import Problem, problem_of
from vqs_cirq.tasks.checkpoint import open_checkpoint
from vqs_cirq.tasks.identity import Identity, description_of

# The evaluations that a sampler's budget is spread over, for each parameter.
_EVALUATIONS = 50
_NATURAL, _MOST_STEPS = "natural", 200


def minimize_energy(
    ansatz: AnsatzLike,
    H: OperatorLike,
    initial: Values,
    *,
    method: str = "auto",
    backend: Backend | None = None,
    options: Mapping[str, object] | None = None,
    checkpoint: PathLike | None = None,
    progress: Progress | None = None,
) -> Minimum:
    """Minimise E(θ) = ⟨H⟩, whose gradient is ∂ᵢE = 2·Re⟨∂ᵢφ|H|φ⟩.

    Where the gradient vanishes, θ is kicked to see whether that is a maximum or a saddle. The
    default tolerances are relative to the size of H's terms.

    Args:
        ansatz: An `Ansatz` or a bare circuit.
        H: The Hamiltonian.
        initial: The θ to start from.
        backend: `Exact()` by default, or `Sampled(...)`.
        method: `"natural"` follows −M⁻¹∇E until the gradient is within its error bars of zero.
            Any other name is a method of `scipy.optimize.minimize`.
            `"auto"` is the first on a sampler, and BFGS on the exact backend.
        options: SciPy's. `"natural"` reads `maxiter` alone, which is 200 by default.
        checkpoint: A folder for each job's counts. The same call then runs none of them again.
        progress: Called with the steps that are done, and the most that there may be.

    Returns:
        The energy, its error, and the parameters and circuit that reach it.

    >>> import vqs_cirq as vqs
    >>> lowest = vqs.minimize_energy(vqs.hamiltonian_ansatz("Y0", 1), "3 X0 + 4 Z0", [0])
    >>> round(lowest.energy, 6)
    -5.0
    """
    backend, checked, settings = checked_backend(backend), as_ansatz(ansatz), dict(options or {})
    method = _checked_method(method, backend)
    is_natural = method == _NATURAL
    if is_natural:
        unused = {f"options[{key!r}]": True for key in settings.keys() - {"maxiter"}}
        warn_of_unused("on the natural gradient", **unused)
    cooling = ImaginaryTime(H)
    problem = problem_of(checked, cooling, GRADIENT)
    start = checked.values(initial)
    energy = problem.wired({"energy": cooling.hamiltonian})
    constant = energy["energy"].huge_constant
    report = progress or no_progress
    most = whole("maxiter", settings.get("maxiter", _MOST_STEPS), least=0) if is_natural else 0
    count = _EVALUATIONS * len(start)
    workload = Workload(most + 1, most // 10 + 2) if is_natural else Workload(count, count)
    with open_checkpoint(checkpoint) as saved:
        own = {"initial values": digest(start.tolist()), "method": method}
        own["options"] = repr(sorted(settings.items()))
        stated = problem.wired({"energy": H})
        saved.claim(Identity("minimize_energy", description_of(backend), own, problem, stated))
        session = backend.session(workload._replace(jobs=saved.jobs))
        rate = TimeScale(problem, 0, 1).rate(0) or 1.0
        if is_natural:
            problem = _with_metric(problem)
            energy = {"energy": problem.hamiltonian}
        evaluator = session.evaluator(problem)
        varying = {"energy": energy["energy"].without_constant()} if constant else energy

        def measured(values: np.ndarray) -> tuple[float, float]:
            seen = evaluator.observe(values, 0.0, varying, False)
            return float(seen.values[0]), float(seen.errors[0])

        def system(values: np.ndarray) -> Equation:
            return evaluator.equation(values, 0.0)

        if is_natural:
            outcome = natural.minimise(system, measured, start, rate, most, report)
        else:
            angles = np.where(problem.scales(start) > 0, problem.scales(start), 1)
            rules = rate, method, settings, report
            outcome = by_scipy.minimise(measured, system, start, angles, *rules)
        is_free = backend.capabilities.free_evaluations and not problem.is_mixed
        seen = evaluator.observe(outcome.x, 0.0, energy, is_free)
        saved.finish()
    outcome.fun += constant
    doubts = in_spare_levels(problem, outcome.x, "The minimum")
    return Minimum(
        float(seen.values[0]),
        float(seen.errors[0]),
        outcome.x,
        checked.resolved(outcome.x),
        sum(session.shots_by_use().values()),
        outcome,
        converged=bool(outcome.success) and not doubts,
        warnings=tuple(warn(doubt, AnsatzWarning) for doubt in doubts),
        variance=seen.squared_speed if is_free else math.nan,
        ansatz=checked,
    )


def _checked_method(method: str, backend: Backend) -> str:
    name = str(method).strip().lower()
    if name == "auto":
        name = _NATURAL if backend.capabilities.shot_noise else "bfgs"
    if name in ("dogleg", "trust-ncg", "trust-exact", "trust-krylov"):
        raise VqsError(f"{method} needs a Hessian. Try 'BFGS' or 'trust-constr'.")
    try:
        if name != _NATURAL:
            scipy.optimize.show_options("minimize", name, disp=False)
    except ValueError as error:
        raise VqsError(
            f"SciPy has no optimiser {method!r}. Try 'natural', 'BFGS' or 'COBYLA'."
        ) from error
    return name


def _with_metric(problem: Problem) -> Problem:
    """Return the problem in imaginary time, whose V is −∇E/2, with any purification taken whole."""
    ansatz = problem.ansatz
    assert isinstance(ansatz, Ansatz) and isinstance(problem.dynamics, ImaginaryTime)
    if problem.program.has_channel:
        raise VqsError("A natural gradient needs an ansatz with no channel. Use method='BFGS'.")
    if not ansatz.environment:
        return problem_of(ansatz, problem.dynamics, "mclachlan")
    whole_state = Ansatz(ansatz.circuit, parameters=ansatz.parameters, postselect=ansatz.postselect)
    hamiltonian = problem.dynamics.hamiltonian.fixed_to(ansatz.system)
    return problem_of(whole_state, ImaginaryTime(hamiltonian), "mclachlan")
