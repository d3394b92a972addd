"""These are the equations of motion that a user can state."""

from __future__ import annotations

import copy
import dataclasses
import numbers
from collections.abc import Iterable
from typing import Any, TypeVar

import cirq
import numpy as np

from vqs_cirq.model.foreign import QutipObject
from vqs_cirq.model.operators.envelopes import Factor, timed
from vqs_cirq.model.operators.forms import (
    EnvelopeLike,
    OperatorLike,
    as_operator,
    is_one_operator,
    is_weighted,
)
from vqs_cirq.model.operators.from_qutip import is_liouvillian, superoperator_terms
from vqs_cirq.model.operators.spare_levels import with_harmless_spare_levels
from vqs_cirq.model.operators.sums import Envelope, Operator
from vqs_cirq.support.errors import InputWarning, VqsError, warn


class Dynamics:
    """This is an equation of motion. Use one of the four subclasses."""

    def operators(self) -> list[Operator]:
        """Return every operator in the equation."""
        raise NotImplementedError

    def qubits(self) -> list[cirq.Qid]:
        """Return the qubits on which any of the operators acts, in order."""
        return sorted({qubit for operator in self.operators() for qubit in operator.qubits()})

    def __repr__(self) -> str:
        terms = sum(len(part.terms) for operator in self.operators() for part in operator.parts)
        return f"<{type(self).__name__} with {terms} Pauli terms>"


_Kind = TypeVar("_Kind", bound=Dynamics)


class HamiltonianDynamics(Dynamics):
    """This is an equation of motion that a Hamiltonian takes part in."""

    def __init__(self, H: OperatorLike) -> None:
        self.hamiltonian = with_harmless_spare_levels(
            as_operator(H, "The Hamiltonian").hermitian(),
            is_cooling=isinstance(self, ImaginaryTime),
        )

    def operators(self) -> list[Operator]:
        """Return every operator in the equation."""
        return [self.hamiltonian]


class RealTime(HamiltonianDynamics):
    """Real time is d|ψ⟩/dt = −iH|ψ⟩, or dρ/dt = −i[H, ρ] for a mixed state, with ħ = 1.

    Args:
        H: Any Hermitian operator. With time dependence it is text such as `"Z0 + sin(t) X0"`, or a
            list such as `[H0, (H1, f)]`.

    >>> import vqs_cirq as vqs
    >>> ramp, ansatz = vqs.RealTime("t X0"), vqs.hamiltonian_ansatz("X0", 1)
    >>> vqs.evolve(ansatz, ramp, [0], duration=2, dt=1).parameters.round(3).T  # θ = t²
    array([[0., 1., 4.]])
    """


class ImaginaryTime(HamiltonianDynamics):
    """Imaginary time is d|ψ⟩/dτ = −(H − E)|ψ⟩, or dρ/dτ = −{H, ρ} + 2Eρ, where E = ⟨H⟩.

    Args:
        H: Any Hermitian operator.

    >>> import vqs_cirq as vqs
    >>> cooling, ansatz = vqs.ImaginaryTime("X0"), vqs.hamiltonian_ansatz("Y0", 1)
    >>> vqs.evolve(ansatz, cooling, [0], duration=5, dt=5).parameters[-1].round(3)  # −π/2
    array([-1.571])
    """


class Lindblad(HamiltonianDynamics):
    """The Lindblad equation is dρ/dt = −i[H, ρ] + Σₖ (Lₖ ρ Lₖ† − ½{Lₖ†Lₖ, ρ}).

    Args:
        H: Any Hermitian operator, or None.
        jump_operators: The Lₖ. Each includes the square root of its rate. For a rate γ(t), give
            `[(L, f)]` with f(t) = √γ(t).

    >>> import vqs_cirq as vqs
    >>> decay = vqs.Lindblad(None, ["(X0 + 1j Y0) / 2"])
    >>> result = vqs.evolve_adaptive("1", decay, duration=1, dt=1, observables={"z": "Z0"})
    >>> result.expectations["z"].round(2)  # 1 − 2·exp(−t)
    array([-1.  ,  0.26])
    """

    def __init__(self, H: OperatorLike | None, jump_operators: Iterable[OperatorLike]) -> None:
        super().__init__(0 if H is None else H)
        is_one = is_weighted(jump_operators)
        listed = [jump_operators] if is_one else _listed(jump_operators, "jump_operators")
        self.jump_operators = tuple(
            as_operator(jump, f"Jump operator {k}") for k, jump in enumerate(listed)
        )
        if any(isinstance(jump, numbers.Complex) and jump for jump in listed):
            warn(
                "A bare number among the jump operators does nothing. For a factor, write "
                "(operator, number) in round brackets.",
                InputWarning,
            )

    def operators(self) -> list[Operator]:
        """Return every operator in the equation."""
        return [self.hamiltonian, *self.jump_operators]


class NoJump(HamiltonianDynamics):
    """Between jumps, d|ψ⟩/dt = −i(H − ⟨H⟩)|ψ⟩ for an H that need not be Hermitian."""

    def __init__(self, H: Operator) -> None:
        self.hamiltonian = H


class Superoperator(Dynamics):
    """A general master equation is dρ/dt = Σ g·S ρ T†. The sum must keep ρ Hermitian.

    Args:
        terms: `(g, S, T)` triples, or QuTiP's superoperator, which may depend on time.
            `g` is a number, a callable of time
            or a sympy expression in `t`. `S` and `T` are operators, and 1 is the identity.

    >>> import vqs_cirq as vqs
    >>> flips = vqs.Superoperator([(0.5, "X0", "X0"), (-0.5, 1, 1)])
    >>> len(vqs.expand_generator(flips))
    2
    """

    def __init__(
        self, terms: Iterable[tuple[EnvelopeLike, OperatorLike, OperatorLike]] | QutipObject
    ) -> None:
        if is_liouvillian(terms):
            terms = list(superoperator_terms(terms))
        triples: list[tuple[Envelope, Operator, Operator]] = []
        for number, term in enumerate(_listed(terms, "terms")):
            if not isinstance(term, tuple | list) or len(term) != 3:
                raise VqsError(f"Term {number} of the superoperator must be a (g, S, T) triple.")
            left, right = (as_operator(side, f"Term {number}") for side in term[1:])
            triples.append((Factor(term[0]), left, right))
        self.terms = tuple(triples)

    def operators(self) -> list[Operator]:
        """Return every operator in the equation."""
        return [side for _, *sides in self.terms for side in sides]


def _listed(items: Any, name: str) -> list[Any]:
    # A Pauli sum is iterable too, and would silently become one jump operator for each string.
    if is_one_operator(items) or not isinstance(items, Iterable):
        raise VqsError(f"{name} must be a list, even with one entry; got {items!r:.80}.")
    return list(items)


def at_output_times(dynamics: _Kind, times: np.ndarray) -> _Kind:
    """Return the dynamics with each bare array of coefficients at these times, as in QuTiP."""
    check_dynamics(dynamics)
    changed = []

    def rebuilt(item: Any) -> Any:
        if isinstance(item, tuple):
            return tuple(map(rebuilt, item))
        if isinstance(item, Operator):
            parts = (dataclasses.replace(p, envelope=rebuilt(p.envelope)) for p in item.parts)
            return dataclasses.replace(item, parts=tuple(parts))
        found = item and timed(item, times)
        changed.append(found is not item)
        return found

    twin = copy.copy(dynamics)
    vars(twin).update({name: rebuilt(field) for name, field in vars(dynamics).items()})
    return twin if any(changed) else dynamics


def check_dynamics(dynamics: Any) -> None:
    """Refuse a bare operator, which says nothing of the equation."""
    if not isinstance(dynamics, Dynamics):
        raise VqsError(
            "The dynamics must be RealTime(H), ImaginaryTime(H), Lindblad(H, jump_operators) or "
            f"Superoperator(terms); got {type(dynamics).__name__}."
        )
