"""The least energy over an ansatz."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import cirq
import numpy as np
import scipy.linalg
import scipy.optimize

from vqs_cirq.backend.protocol import Backend, Workload
from vqs_cirq.model.ansatz import as_ansatz
from vqs_cirq.model.dynamics import ImaginaryTime
from vqs_cirq.model.parameters import Values
from vqs_cirq.solve.stepping.options import checked_backend
from vqs_cirq.support.display import Summarised
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.principles import GRADIENT
from vqs_cirq.symbolic.problem import problem_of

_WITHOUT_GRADIENT = ("nelder-mead", "powell", "cobyla", "cobyqa")
# The evaluations that a sampler's budget is spread over, for each parameter.
_EVALUATIONS = 50


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Minimum(Summarised):
    """The lowest energy found. On a sampler it is measured afresh, so that it is not biased low."""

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
    ansatz: Any,
    H: Any,
    initial: Values,
    *,
    method: str = "BFGS",
    backend: Backend | None = None,
    options: Mapping[str, Any] | None = None,
) -> Minimum:
    """Minimise E(θ) = ⟨H⟩ by `scipy.optimize.minimize`, with the gradient ∂ᵢE = 2·Re⟨∂ᵢφ|H|φ⟩.

    `method` and `options` are SciPy's. On a sampler the gradient comes from parameter shifts.
    """
    backend = checked_backend(backend)
    checked = as_ansatz(ansatz)
    problem = problem_of(checked, ImaginaryTime(H), GRADIENT)
    start, energy = checked.values(initial), problem.wired({"energy": H})
    session = backend.session(Workload(_EVALUATIONS * len(start), _EVALUATIONS * len(start)))
    evaluator = session.evaluator(problem)

    def gradient(values: np.ndarray) -> np.ndarray:
        return -2 * evaluator.equation(values, 0.0).vector

    try:
        scipy.optimize.show_options("minimize", method, disp=False)
    except (AttributeError, ValueError) as error:
        raise VqsError(f"SciPy has no optimiser {method!r}. Try 'BFGS' or 'COBYLA'.") from error
    if method.lower() in ("dogleg", "trust-ncg", "trust-exact", "trust-krylov"):
        raise VqsError(f"{method} needs a Hessian. Try 'BFGS' or 'trust-constr'.")
    outcome = scipy.optimize.minimize(
        lambda values: evaluator.observe(values, 0.0, energy, False).values[0],
        start,
        jac=None if method.lower() in _WITHOUT_GRADIENT else gradient,
        method=method,
        options=dict(options or {}),
    )
    final = evaluator.observe(outcome.x, 0.0, energy, False)
    circuit, shots = checked.resolved(outcome.x), sum(session.shots_by_use().values())
    return Minimum(
        float(final.values[0]), float(final.errors[0]), outcome.x, circuit, shots, outcome
    )
