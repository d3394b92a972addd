"""Several rotations about each term of H share it here, so as to come nearest to exp(−iHt).

The logarithm of Π exp(−i·wₖ·hₖ·Pₖ·t) is −iHt plus nested commutators, whose coefficients are
polynomials in the shares w. The shares are chosen to make those of second and third order small
at the time when the largest term has turned by one radian.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import scipy.optimize
import scipy.sparse

from vqs_cirq.model.operators.pauli import Pauli, bits_of

# Many shares do about as well. This weight picks those nearest to even ones.
_EVENNESS = 0.05
# Beyond this many products of three shares, second order has to do.
_MOST_TRIPLES = 1_000_000
# The place of a rotation that acts on its own eigenstate, and so need not be in the circuit.
FREE = -1

# A commutator's terms, each product's coefficient, and its rotations by (factor, product).
_Error = tuple[tuple[Pauli, ...], np.ndarray, np.ndarray]


def best_shares(
    paulis: Sequence[Pauli], positions: np.ndarray, sizes: Mapping[Pauli, float]
) -> np.ndarray:
    """Return the share of each rotation in its term. `sizes` has each term's |coefficient|."""
    members: dict[Pauli, list[int]] = defaultdict(list)
    for number, pauli in enumerate(paulis):
        members[pauli].append(number)
    even = np.zeros(len(paulis))
    for own in members.values():
        real = [k for k in own if positions[k] != FREE]
        even[real] = 1 / len(real)
    if len(members) == len(paulis):
        return even
    errors = list(_second_order(members, positions))
    errors += _at_most(_MOST_TRIPLES, _third_order(members, positions))
    if not errors:
        return even
    largest = max(sizes.values()) or 1.0
    rows_of = {terms: row for row, terms in enumerate({terms: None for terms, _, _ in errors})}
    rows = np.concatenate([np.full(len(own), rows_of[terms]) for terms, own, _ in errors])
    coefficients = np.concatenate(
        [own * np.prod([sizes[term] / largest for term in terms]) for terms, own, _ in errors]
    )
    factors = np.hstack([own for _, _, own in errors])
    return _least_squares(rows, coefficients, factors, even, _keeping_sums(members))


def _at_most(products: int, errors: Iterator[_Error]) -> list[_Error]:
    """Return all the rows, or none if they hold more products than this."""
    found = []
    for error in errors:
        found.append(error)
        products -= max(len(error[1]), 10)
        if products < 0:
            return []
    return found


def _neighbours(terms: Mapping[Pauli, list[int]]) -> dict[Pauli, set[Pauli]]:
    """Return the terms that anticommute with each."""
    on_wire = defaultdict(list)
    for pauli in terms:
        for wire in bits_of(pauli.support):
            on_wire[wire].append(pauli)
    return {
        a: {b for wire in bits_of(a.support) for b in on_wire[wire] if not a.commutes(b)}
        for a in terms
    }


def _products(*members: list[int]) -> np.ndarray:
    return np.array(list(itertools.product(*members))).T


def _second_order(members: Mapping[Pauli, list[int]], positions: np.ndarray) -> Iterator[_Error]:
    """Return ½[Aⱼ, Aₖ] for j after k. The index −1 stands for a factor of 1."""
    for a, near in _neighbours(members).items():
        for b in sorted(near):
            if a < b:
                j, k, _ = factors = _products(members[a], members[b], [-1])
                yield (a, b), np.sign(positions[j] - positions[k]), factors


def _third_order(members: Mapping[Pauli, list[int]], positions: np.ndarray) -> Iterator[_Error]:
    """Return each [Aᵢ, [Aⱼ, Aₖ]] for j after k, times (sign(i − j) + sign(i − k))/12."""
    neighbours = _neighbours(members)
    for b, near in neighbours.items():
        for c in sorted(other for other in near if b < other):
            inner_phase, inner = b.times(c)
            for a in sorted(near ^ neighbours[c]):
                phase = a.times(inner)[0]
                i, j, k = positions[factors := _products(members[a], members[b], members[c])]
                orders = np.sign(j - k) * (np.sign(i - j) + np.sign(i - k))
                weight = (phase * inner_phase).real / 3
                kept = orders != 0
                yield tuple(sorted((a, b, c))), weight * orders[kept], factors[:, kept]


def _keeping_sums(members: Mapping[Pauli, list[int]]) -> scipy.sparse.csr_array:
    """Return the map that takes a change's mean off each term, so that the term's sum is kept."""
    entries = [
        (k, m, (k == m) - 1 / len(own)) for own in members.values() for k in own for m in own
    ]
    rows, columns, weights = np.array(entries).T
    return scipy.sparse.csr_array((weights, (rows.astype(int), columns.astype(int))))


def _least_squares(
    rows: np.ndarray,
    coefficients: np.ndarray,
    factors: np.ndarray,
    even: np.ndarray,
    keeping: scipy.sparse.csr_array,
) -> np.ndarray:
    """Return the shares near `even` that minimise each row's Σ coefficient·Π shares[factors]."""
    count = len(even)
    nearness = _EVENNESS * scipy.sparse.eye_array(count, format="csr")

    def gathered(change: np.ndarray) -> np.ndarray:
        return np.append(even + keeping @ change, 1)[factors]

    def misfit(change: np.ndarray) -> np.ndarray:
        sums = np.bincount(rows, coefficients * gathered(change).prod(axis=0))
        return np.append(sums, nearness @ change)

    def slopes(change: np.ndarray) -> scipy.sparse.csr_array:
        first, second, third = gathered(change)
        others = coefficients * [second * third, first * third, first * second]
        places = (np.tile(rows, 3), factors.ravel() % (count + 1))
        by_share = scipy.sparse.csr_array((others.ravel(), places), (rows.max() + 1, count + 1))
        return scipy.sparse.vstack([by_share[:, :count] @ keeping, nearness], format="csr")

    found = scipy.optimize.least_squares(misfit, np.zeros(count), slopes, max_nfev=50)
    return even + keeping @ found.x
