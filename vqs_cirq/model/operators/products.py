"""The algebra of Pauli sums, each held as a mapping from its strings to their coefficients."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import TypeAlias

from vqs_cirq.model.operators.pauli import IDENTITY, Pauli

Terms: TypeAlias = Mapping[Pauli, complex]

# A bound on rounding: a sum below this share of its last summand has cancelled, at any scale.
_CANCELLED = 1e-13


def total(terms: Iterable[tuple[Pauli, complex]]) -> dict[Pauli, complex]:
    """Add up the coefficients of each string, and leave out those that cancel."""
    sums: dict[Pauli, complex] = {}
    for string, weight in terms:
        value = sums.get(string, 0) + weight
        if isinstance(value, int | float | complex) and abs(value) <= _CANCELLED * abs(weight):
            sums.pop(string, None)
        else:
            sums[string] = value
    return sums


def combination(*weighted: tuple[complex, Terms]) -> dict[Pauli, complex]:
    """Return Σ cₖAₖ for the pairs (cₖ, Aₖ)."""
    return total(
        (string, factor * weight) for factor, terms in weighted for string, weight in terms.items()
    )


def product(*factors: Terms) -> dict[Pauli, complex]:
    """Multiply the operators, in this order."""
    return functools.reduce(_times, factors, {IDENTITY: 1 + 0j})


def _times(left: Terms, right: Terms) -> dict[Pauli, complex]:
    return total(_pairwise_products(left, right))


def _pairwise_products(left: Terms, right: Terms) -> Iterator[tuple[Pauli, complex]]:
    for first, first_weight in left.items():
        for second, second_weight in right.items():
            phase, string = first.times(second)
            yield string, phase * (first_weight * second_weight)


def commutator(left: Terms, right: Terms) -> dict[Pauli, complex]:
    """Return AB − BA."""
    return total(_pairwise_commutators(left, right))


def _pairwise_commutators(left: Terms, right: Terms) -> Iterator[tuple[Pauli, complex]]:
    """Yield [P, Q] = 2PQ for each pair of terms that anticommute."""
    for first, first_weight in left.items():
        for second, second_weight in right.items():
            if not first.commutes(second):
                phase, string = first.times(second)
                yield string, phase * (2 * first_weight * second_weight)


def adjoint(terms: Terms) -> dict[Pauli, complex]:
    """Return A†."""
    return {string: weight.conjugate() for string, weight in terms.items()}


def one_norm(terms: Terms) -> float:
    """Return Σ|c| over the strings other than the identity, which bounds their spectral norm."""
    return sum(abs(weight) for string, weight in terms.items() if string.support)


def by_flips(terms: Terms) -> dict[int, dict[Pauli, complex]]:
    """Group the terms by the mask of the qubits that they flip. The diagonal ones are under 0."""
    groups: dict[int, dict[Pauli, complex]] = defaultdict(dict)
    for string, weight in terms.items():
        groups[string.x][string] = weight
    return dict(groups)


def ladder(wire: int, raises: bool, signs: int = 0) -> dict[Pauli, complex]:
    """Return |1⟩⟨0| on the wire if it `raises`, or else |0⟩⟨1|, times Z on the mask `signs`."""
    bit = 1 << wire
    with_x = Pauli(bit, signs)
    with_y = Pauli(bit, signs | bit)
    return {with_x: 0.5, with_y: -0.5j if raises else 0.5j}
