"""The least energy over an ansatz."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Mapping
from typing import Any

import cirq
import numpy as np
import scipy.linalg
import scipy.optimize

from vqs_cirq.backend.protocol import Backend, Evaluator, Observables, Workload
from vqs_cirq.model.ansatz import Ansatz, AnsatzLike, as_ansatz
from vqs_cirq.model.dynamics import ImaginaryTime
from vqs_cirq.model.operators.forms import OperatorLike
from vqs_cirq.model.parameters import Values
from vqs_cirq.solve.checkpoints import identity
from vqs_cirq.solve.checkpoints.folder import open_checkpoint
from vqs_cirq.solve.minima.natural import minimise
from vqs_cirq.solve.stepping.options import Progress, checked_backend
from vqs_cirq.solve.stepping.pace import Pace
from vqs_cirq.support.checks import whole
from vqs_cirq.support.digests import digest
from vqs_cirq.support.display import Summarised
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike
from vqs_cirq.symbolic.principles import GRADIENT
from vqs_cirq.symbolic.problem import Problem, problem_of

_WITHOUT_GRADIENT = ("nelder-mead", "powell", "cobyla", "cobyqa")
# The evaluations that a sampler's budget is spread over, for each parameter.
_EVALUATIONS = 50
_NATURAL, _MOST_STEPS = "natural", 200


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Minimum(Summarised):
    """The lowest energy found. On a sampler it is measured afresh, so that it is not biased low.

    Attributes:
        energy: ⟨H⟩, with its standard error in `energy_error`.
        parameters: θ there.
        circuit: The circuit at that θ.
        shots: All that were spent.
        optimizer: The optimiser's own report.

    >>> import vqs_cirq as vqs
    >>> lowest = vqs.minimize_energy(vqs.hamiltonian_ansatz("Y0", 1), "3 X0 + 4 Z0", [0])
    >>> round(lowest.energy, 6), lowest.shots
    (-5.0, 0)
    """

    energy: float
    energy_error: float
    parameters: np.ndarray
    circuit: cirq.Circuit
    shots: int
    optimizer: scipy.optimize.OptimizeResult

    def summary(self) -> tuple[str, dict[str, Any]]:
        """A title and the outcome."""
        error = f" ± {self.energy_error:.2g}" if self.energy_error else ""
        facts = {"energy": f"{self.energy:.10g}{error}", "optimizer": self.optimizer.message}
        return "Rayleigh-Ritz minimum", facts | ({"shots": f"{self.shots:,}"} if self.shots else {})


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

    Args:
        ansatz: An `Ansatz` or a bare circuit.
        H: The Hamiltonian.
        initial: The θ to start from.
        backend: `Exact()` by default, or `Sampled(...)`.
        method: `"natural"` follows −M⁻¹∇E until the gradient is within its error bars of zero, and
            kicks θ to leave a saddle. Any other name is a method of `scipy.optimize.minimize`.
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
    problem = problem_of(checked, ImaginaryTime(H), GRADIENT)
    start, energy = checked.values(initial), problem.wired({"energy": H})
    report = progress or (lambda done, total: None)
    most = whole("maxiter", settings.get("maxiter", _MOST_STEPS), least=0) if is_natural else 0
    count = _EVALUATIONS * len(start)
    workload = Workload(most + 1, most // 10 + 2) if is_natural else Workload(count, count)
    with open_checkpoint(checkpoint) as saved:
        if saved:
            marks = identity.digests(problem, energy, np.zeros(1)) | backend.identity()
            marks |= {"initial values": digest(start.tolist()), "method": method}
            marks |= {"options": repr(sorted(settings.items())), "backend": backend.settings()}
            saved.claim(marks)
        session = backend.session(workload._replace(jobs=saved.jobs if saved else None))
        if is_natural:
            problem = _with_metric(problem)
            evaluator, energy = session.evaluator(problem), {"energy": problem.hamiltonian}
            rate = Pace(problem, 0, 1).rate(0) or 1.0
            measured = functools.partial(_energy, evaluator, energy)
            outcome = minimise(
                lambda x: evaluator.equation(x, 0.0), measured, start, rate, most, report
            )
        else:
            evaluator = session.evaluator(problem)
            outcome = _by_scipy(evaluator, energy, start, method, settings, report)
        value, error = _energy(evaluator, energy, outcome.x)
    circuit, shots = checked.resolved(outcome.x), sum(session.shots_by_use().values())
    return Minimum(value, error, outcome.x, circuit, shots, outcome)


def _energy(evaluator: Evaluator, energy: Observables, values: np.ndarray) -> tuple[float, float]:
    seen = evaluator.observe(values, 0.0, energy, False)
    return float(seen.values[0]), float(seen.errors[0])


def _checked_method(method: str, backend: Backend) -> str:
    name = str(method).strip().lower()
    if name == "auto":
        name = _NATURAL if backend.is_sampled else "bfgs"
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
    """Imaginary time, whose V is −∇E/2. A purification is taken whole, which keeps that so."""
    ansatz = problem.ansatz
    assert isinstance(ansatz, Ansatz) and isinstance(problem.dynamics, ImaginaryTime)
    if problem.program.has_channel:
        raise VqsError("A natural gradient needs an ansatz with no channel. Use method='BFGS'.")
    if not ansatz.environment:
        return problem_of(ansatz, problem.dynamics, "mclachlan")
    whole_state = Ansatz(ansatz.circuit, parameters=ansatz.parameters, postselect=ansatz.postselect)
    wired = problem.hamiltonian
    strings = (
        cirq.PauliString({ansatz.system[wire]: letter for wire, letter in pauli.letters.items()})
        * c
        for pauli, c in zip(wired.paulis, wired.real_coefficients(0).tolist(), strict=True)
    )
    return problem_of(
        whole_state, ImaginaryTime(cirq.PauliSum.from_pauli_strings(list(strings))), "mclachlan"
    )


def _by_scipy(
    evaluator: Evaluator,
    energy: Observables,
    start: np.ndarray,
    method: str,
    settings: dict[str, Any],
    progress: Progress,
) -> scipy.optimize.OptimizeResult:
    steps = itertools.count(1)

    def gradient(values: np.ndarray) -> np.ndarray:
        return -2 * evaluator.equation(values, 0.0).vector

    def report(*_: Any) -> None:
        done = next(steps)
        progress(done, max(settings.get("maxiter") or 0, done))

    return scipy.optimize.minimize(
        lambda values: _energy(evaluator, energy, values)[0],
        start,
        jac=None if method in _WITHOUT_GRADIENT else gradient,
        method=method,
        options=settings,
        callback=report,
    )
