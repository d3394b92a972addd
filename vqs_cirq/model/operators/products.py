"""These are sums, products and commutators of Pauli sums, held as coefficients by string."""

from __future__ import annotations

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import TypeAlias

from vqs_cirq.model.operators.pauli import IDENTITY, Pauli

Terms: TypeAlias = Mapping[Pauli, complex]

# A sum that is this small a share of what was added is rounding, whatever the operator's scale.
_CANCELLED = 1e-13


def total(terms: Iterable[tuple[Pauli, complex]]) -> dict[Pauli, complex]:
    """Add up the coefficients of each string, and leave out those that cancel."""
    found: dict[Pauli, complex] = {}
    for string, weight in terms:
        value = found.get(string, 0) + weight
        if isinstance(value, int | float | complex) and abs(value) <= _CANCELLED * abs(weight):
            found.pop(string, None)
        else:
            found[string] = value
    return found


def combination(*weighted: tuple[complex, Terms]) -> dict[Pauli, complex]:
    """Return Σ cₖAₖ for the pairs (cₖ, Aₖ)."""
    return total((p, factor * c) for factor, terms in weighted for p, c in terms.items())


def product(*factors: Terms) -> dict[Pauli, complex]:
    """Multiply the operators, in this order."""
    return functools.reduce(_times, factors, {IDENTITY: 1 + 0j})


def _times(left: Terms, right: Terms) -> dict[Pauli, complex]:
    pairs = itertools.product(left.items(), right.items())
    products = ((*a.times(b), first * second) for (a, first), (b, second) in pairs)
    return total((string, phase * weight) for phase, string, weight in products)


def commutator(left: Terms, right: Terms) -> dict[Pauli, complex]:
    """Return AB − BA."""
    pairs = itertools.product(left.items(), right.items())
    products = ((*a.times(b), 2 * f * s) for (a, f), (b, s) in pairs if not a.commutes(b))
    return total((string, phase * weight) for phase, string, weight in products)


def adjoint(terms: Terms) -> dict[Pauli, complex]:
    """Return A†."""
    return {string: weight.conjugate() for string, weight in terms.items()}


def one_norm(terms: Terms) -> float:
    """Return Σ|c| over the strings other than the identity, which bounds what they can do."""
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
    return {Pauli(bit, signs): 0.5, Pauli(bit, signs | bit): -0.5j if raises else 0.5j}
