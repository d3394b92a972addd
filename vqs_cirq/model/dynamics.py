"""Equations of motion: real time, imaginary time, Lindblad's, and a general master equation.

They are the cases of Yuan et al., "Theory of variational quantum simulation", arXiv 1812.08767.
"""

from __future__ import annotations

import copy
import dataclasses
import numbers
from collections.abc import Iterable
from typing import Any, TypeVar

import cirq
import numpy as np

from vqs_cirq.model.foreign import QutipObject
from vqs_cirq.model.operators.envelopes import Factor, attach_sample_times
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
    """An equation of motion. Use `RealTime`, `ImaginaryTime`, `Lindblad` or `Superoperator`."""

    def operators(self) -> list[Operator]:
        """Return every operator in the equation."""
        raise NotImplementedError

    def qubits(self) -> list[cirq.Qid]:
        """Return the qubits on which any of the operators acts, in order."""
        return sorted({qubit for operator in self.operators() for qubit in operator.qubits()})

    def __repr__(self) -> str:
        parts = [part for operator in self.operators() for part in operator.parts]
        term_count = sum(len(part.terms) for part in parts)
        return f"<{type(self).__name__} with {term_count} Pauli terms>"


_Kind = TypeVar("_Kind", bound=Dynamics)


class HamiltonianDynamics(Dynamics):
    """An equation of motion that has a Hamiltonian."""

    def __init__(self, H: OperatorLike) -> None:
        self.hamiltonian = with_harmless_spare_levels(
            as_operator(H, "The Hamiltonian").hermitian(),
            is_cooling=isinstance(self, ImaginaryTime),
        )

    def operators(self) -> list[Operator]:
        """Return every operator in the equation."""
        return [self.hamiltonian]


class RealTime(HamiltonianDynamics):
    """Real-time evolution: d|ψ⟩/dt = −iH|ψ⟩, or dρ/dt = −i[H, ρ] for a mixed state, with ħ = 1.

    Args:
        H: Any Hermitian operator. With time dependence it is text such as `"Z0 + sin(t) X0"`, or a
            list such as `[H0, (H1, f)]`.

    >>> import vqs_cirq as vqs
    >>> ramp = vqs.RealTime("t X0")
    >>> ansatz = vqs.hamiltonian_ansatz("X0", 1)
    >>> vqs.evolve(ansatz, ramp, [0], duration=2, dt=1).parameters.round(3).T  # θ = t²
    array([[0., 1., 4.]])
    """


class ImaginaryTime(HamiltonianDynamics):
    """Imaginary-time evolution: d|ψ⟩/dτ = −(H − E)|ψ⟩, or dρ/dτ = −{H, ρ} + 2Eρ, with E = ⟨H⟩.

    Args:
        H: Any Hermitian operator.

    >>> import vqs_cirq as vqs
    >>> cooling = vqs.ImaginaryTime("X0")
    >>> ansatz = vqs.hamiltonian_ansatz("Y0", 1)
    >>> vqs.evolve(ansatz, cooling, [0], duration=5, dt=5).parameters[-1].round(3)  # −π/2
    array([-1.571])
    """


class Lindblad(HamiltonianDynamics):
    """The Lindblad master equation: dρ/dt = −i[H, ρ] + Σₖ (Lₖ ρ Lₖ† − ½{Lₖ†Lₖ, ρ}).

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
        entries: list[Any]
        if is_weighted(jump_operators):
            entries = [jump_operators]
        else:
            entries = _as_list(jump_operators, "jump_operators")
        self.jump_operators = tuple(
            as_operator(jump, f"Jump operator {number}") for number, jump in enumerate(entries)
        )
        if any(isinstance(jump, numbers.Complex) and jump != 0 for jump in entries):
            warn(
                "A bare number among the jump operators does nothing. For a factor, write "
                "(operator, number) in round brackets.",
                InputWarning,
            )

    def operators(self) -> list[Operator]:
        """Return every operator in the equation."""
        return [self.hamiltonian, *self.jump_operators]


class NoJump(HamiltonianDynamics):
    """The evolution between quantum jumps: d|ψ⟩/dt = −i(H − ⟨H⟩)|ψ⟩, with a non-Hermitian H."""

    def __init__(self, H: Operator) -> None:
        self.hamiltonian = H


class Superoperator(Dynamics):
    """A general master equation: dρ/dt = Σ g·S ρ T†. The sum must keep ρ Hermitian.

    Args:
        terms: `(g, S, T)` triples, or QuTiP's superoperator, which may depend on time.
            `g` is a number, a callable of time or a sympy expression in `t`. `S` and `T` are
            operators, and 1 is the identity.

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
        for number, term in enumerate(_as_list(terms, "terms")):
            if not isinstance(term, tuple | list) or len(term) != 3:
                raise VqsError(f"Term {number} of the superoperator must be a (g, S, T) triple.")
            factor, left, right = term
            name = f"Term {number}"
            on_left = as_operator(left, name)
            on_right = as_operator(right, name)
            triples.append((Factor(factor), on_left, on_right))
        self.terms = tuple(triples)

    def operators(self) -> list[Operator]:
        """Return every operator in the equation."""
        return [side for _, *sides in self.terms for side in sides]


def _as_list(items: Any, name: str) -> list[Any]:
    # A Pauli sum is iterable too, and would silently become one jump operator for each string.
    if is_one_operator(items) or not isinstance(items, Iterable):
        raise VqsError(f"{name} must be a list, even with one entry; got {items!r:.80}.")
    return list(items)


def at_output_times(dynamics: _Kind, times: np.ndarray) -> _Kind:
    """Return the dynamics with each bare array of coefficients sampled at `times`, as in QuTiP.

    Dynamics that have no such array are returned themselves, and not as a copy.
    """
    check_dynamics(dynamics)
    has_changed = False

    def attach_times(item: Any) -> Any:
        """Rebuild an operator, an envelope, or a tuple of those."""
        nonlocal has_changed
        if isinstance(item, tuple):
            return tuple(map(attach_times, item))
        if isinstance(item, Operator):
            parts = tuple(
                dataclasses.replace(part, envelope=attach_times(part.envelope))
                for part in item.parts
            )
            return dataclasses.replace(item, parts=parts)
        if not item:
            return item
        envelope = attach_sample_times(item, times)
        if envelope is not item:
            has_changed = True
        return envelope

    rebuilt = copy.copy(dynamics)
    for name, field in vars(dynamics).items():
        setattr(rebuilt, name, attach_times(field))
    return rebuilt if has_changed else dynamics


def check_dynamics(dynamics: Any) -> None:
    """Refuse a bare operator, which says nothing of the equation."""
    if not isinstance(dynamics, Dynamics):
        raise VqsError(
            "The dynamics must be RealTime(H), ImaginaryTime(H), Lindblad(H, jump_operators) or "
            f"Superoperator(terms); got {type(dynamics).__name__}."
        )
