"""The verb `minimize_energy`: the least ⟨H⟩ over the parameters of a fixed ansatz."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Unpack

import scipy.optimize

from vqs_cirq.algorithms.minimising.natural import MOST_STEPS, NATURAL
from vqs_cirq.algorithms.minimising.task import EnergyMinimisation
from vqs_cirq.backend.protocol import Backend
from vqs_cirq.model.ansatz import AnsatzLike, HasState, as_ansatz
from vqs_cirq.model.dynamics import ImaginaryTime
from vqs_cirq.model.operators.forms import OperatorLike
from vqs_cirq.model.parameters import Values
from vqs_cirq.model.state import initial_values
from vqs_cirq.results.minimum import Minimum
from vqs_cirq.simulators.default import checked_backend
from vqs_cirq.support.checks import whole
from vqs_cirq.support.defaults import warn_of_unused
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.principles import GRADIENT
from vqs_cirq.symbolic.problem import problem_of
from vqs_cirq.tasks.context import ControlKeywords
from vqs_cirq.tasks.task import Task
from vqs_cirq.tasks.verb import verb

# The methods of SciPy's that need second derivatives, which no backend gives.
_WITH_HESSIAN = ("dogleg", "trust-ncg", "trust-exact", "trust-krylov")


@verb()
def minimize_energy(
    ansatz: AnsatzLike,
    H: OperatorLike,
    initial: Values | None = None,
    *,
    method: str = "auto",
    backend: Backend | None = None,
    options: Mapping[str, object] | None = None,
    **controls: Unpack[ControlKeywords],
) -> Task[Minimum]:
    """Minimise E(θ) = ⟨H⟩, whose gradient is ∂ᵢE = 2·Re⟨∂ᵢφ|H|φ⟩.

    Where the gradient vanishes, θ is kicked to see whether that is a maximum or a saddle. The
    search can end in a local minimum. The default tolerances are relative to the size of H's terms.

    Args:
        ansatz: An `Ansatz` or a bare circuit. A result stands for its ansatz.
        H: The Hamiltonian.
        initial: The θ to start from. For a result, it is by default the last θ.
        backend: `Exact()` by default, or `Sampled(...)`.
        method: `"natural"` follows −M⁻¹∇E until the gradient is within its error bars of zero.
            Any other name is a method of `scipy.optimize.minimize`.
            `"auto"` is the first on a sampler, and BFGS on the exact backend.
        options: SciPy's. `"natural"` reads `maxiter` alone, which is 200 by default.
        checkpoint: A folder for each job's counts. The same call then runs none of them again.
        progress: Called with the steps that are done, and the most that there may be.
        callback: Called with a `Step` after each iteration, whose `time` is the iteration's number.
            It costs no shot, so on a sampler the natural gradient shows NaN for the energy. If it
            returns True, the best point so far is returned, with `converged=False`.

    Returns:
        The energy, its error, and the parameters and circuit that reach it. If the optimiser has
        not converged, an `AnsatzWarning` says why.

    >>> import vqs_cirq as vqs
    >>> lowest = vqs.minimize_energy(vqs.hamiltonian_ansatz("Y0", 1), "3 X0 + 4 Z0", [0])
    >>> round(lowest.energy, 6)
    -5.0
    """
    backend = checked_backend(backend)
    source = ansatz if isinstance(ansatz, HasState) else as_ansatz(ansatz)
    method = _checked_method(method, backend)
    options = dict(options or {})
    if method == NATURAL:
        unused = {f"options[{key!r}]": True for key in options.keys() - {"maxiter"}}
        warn_of_unused("on the natural gradient", **unused)
        whole("maxiter", options.get("maxiter", MOST_STEPS), least=0)
    problem = problem_of(source, ImaginaryTime(H), GRADIENT)
    return EnergyMinimisation(
        problem=problem,
        initial=problem.ansatz.values(initial_values(source, initial)),
        stated_hamiltonian=problem.wired({"energy": H})["energy"],
        method=method,
        options=options,
        backend=backend,
    )


def _checked_method(method: str, backend: Backend) -> str:
    name = str(method).strip().lower()
    if name == "auto":
        return NATURAL if backend.capabilities.shot_noise else "bfgs"
    if name == NATURAL:
        return name
    if name in _WITH_HESSIAN:
        raise VqsError(f"{method} needs a Hessian. Try 'BFGS' or 'trust-constr'.")
    try:
        scipy.optimize.show_options("minimize", name, disp=False)
    except ValueError as error:
        raise VqsError(
            f"SciPy has no optimiser {method!r}. Try 'natural', 'BFGS' or 'COBYLA'."
        ) from error
    return name
