"""The verb `steady_state`: the ρ with 𝓛(ρ) = 0, for a master equation."""

from __future__ import annotations

from typing import Any, Unpack

import cirq

from vqs_cirq.algorithms.growth.growth import GrowthOptions, with_all_qubits
from vqs_cirq.algorithms.steady.relaxation import SteadyState
from vqs_cirq.algorithms.stepping.options import KeywordsButTimes, Options
from vqs_cirq.hardware.device import DeviceLike
from vqs_cirq.model.ansatz import AnsatzLike
from vqs_cirq.model.dynamics import Lindblad, Superoperator
from vqs_cirq.model.foreign import QutipObject
from vqs_cirq.model.operators.from_qutip import is_liouvillian
from vqs_cirq.results.result import Result
from vqs_cirq.support.defaults import DefaultFloat
from vqs_cirq.support.errors import VqsError
from vqs_cirq.tasks.task import Task
from vqs_cirq.tasks.verb import verb

# The default threshold of growth, a tenth of that of `evolve_adaptive`. A judgement: a lower one
# follows more closely, with more gates.
_THRESHOLD = DefaultFloat(1e-4)


@verb(Options)
def steady_state(
    lindblad: Lindblad | Superoperator | QutipObject,
    *,
    start: AnsatzLike | None = None,
    duration: float | None = None,
    dt: float | None = None,
    threshold: float = _THRESHOLD,
    device: DeviceLike | None = None,
    max_parameters: int = 1000,
    **options: Unpack[KeywordsButTimes],
) -> Task[Result]:
    """Find a circuit for the ρ with 𝓛(ρ) = 0, by following a start until it has come to rest.

    On up to five qubits, the eigenvalues of 𝓛 give the default `duration`, and tell whether the
    steady state is unique. If it is not, an `AnsatzWarning` says so, and the result is the one that
    `start` leads to. Wider systems need a `duration`, and are said to be unchecked.

    On the exact backend, such a small system's states exp(𝓛t)·ρ are computed as matrices, and a
    growing purification is fitted to them, however far apart the time scales are. Otherwise the
    purification evolves as in `evolve_adaptive`. A `threshold`, or an option of the steps such as
    `method`, asks for that too.

    Args:
        lindblad: A `Lindblad`, a `Superoperator` or QuTiP's Liouvillian, with no time dependence.
        start: Any state; by default all-zeros.
        duration: How long the start is followed. By default, several lifetimes of the slowest mode.
        dt: The spacing of the output. By default, a twentieth of the duration.
        threshold: As in `evolve_adaptive`, with a default ten times lower.
        device: As in `evolve_adaptive`.
        max_parameters: Likewise.

    Returns:
        A `Result` whose last row is the steady state's.

    >>> import vqs_cirq as vqs
    >>> driven = vqs.Lindblad("X0 / 2", ["(X0 + 1j Y0) / 2"])
    >>> print(vqs.steady_state(driven, observables={"z": "Z0"}).expectations["z"][-1].round(3))
    0.333
    """
    dynamics = _checked_dynamics(lindblad)
    state = with_all_qubits(cirq.Circuit() if start is None else start, dynamics)
    if not state.system:
        raise VqsError("The dynamics acts on no qubit. Give it a term.")
    state.values(())  # It refuses a start with free parameters.
    growth = GrowthOptions(threshold=threshold, device=device, max_parameters=max_parameters)
    keywords: dict[str, Any] = dict(options)
    if duration is not None:
        keywords["duration"] = duration
    if dt is not None:
        keywords["dt"] = dt
    return SteadyState(start=state, dynamics=dynamics, growth=growth, keywords=keywords)


def _checked_dynamics(lindblad: Any) -> Lindblad | Superoperator:
    """Return the dynamics, unless it has no dissipation or depends on time."""
    dynamics = Superoperator(lindblad) if is_liouvillian(lindblad) else lindblad
    if not isinstance(dynamics, Lindblad | Superoperator):
        raise VqsError(
            "A steady state needs dissipation. Give Lindblad(H, jump_operators), a Superoperator "
            f"or QuTiP's Liouvillian; got {type(lindblad).__name__}."
        )
    terms = dynamics.terms if isinstance(dynamics, Superoperator) else ()
    is_constant = all(operator.is_constant for operator in dynamics.operators())
    if not is_constant or not all(factor.is_constant for factor, _, _ in terms):
        raise VqsError("A steady state needs dynamics that does not depend on time. Give that.")
    return dynamics
