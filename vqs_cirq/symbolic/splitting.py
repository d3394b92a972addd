"""Optimised operator splitting: how several rotations share each term of H, to match exp(−iHt).

By the Baker-Campbell-Hausdorff formula, the logarithm of Π exp(−i·wₖ·hₖ·Pₖ·t) is −iHt plus nested
commutators, whose coefficients are polynomials in the shares w. The shares are chosen to make those
of second and third order small at the time when the largest term has turned by one radian. That
least-squares criterion is our own.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.sparse

from vqs_cirq.model.operators.pauli import Pauli, bits_of

# The weight of the distance from even shares, beside the commutators. Many shares do about as well,
# and it picks those nearest to even ones. A judgement, which benchmarks/ablations.toml switches off
# on the workload "shots".
_EVENNESS = 0.05
# Products of three shares beyond which second order has to do. A judgement: each step of the fit
# goes through them all.
_MOST_TRIPLES = 1_000_000
# The products that a commutator counts as at least, since listing it takes time too.
_LEAST_WORK = 10
# Evaluations of the least-squares fit. A judgement: the shares are only a guess to lean on.
_MOST_EVALUATIONS = 50
# The place of a rotation that acts on its own eigenstate, and so need not be in the circuit.
FREE = -1


class _Commutator(NamedTuple):
    """One nested commutator of the error, whose weight is a sum of products of shares.

    Attributes:
        terms: The terms of H in it.
        coefficients: The coefficient of each product.
        factors: The rotations whose shares are multiplied, by (factor, product). The index −1
            stands for a factor of 1.
    """

    terms: tuple[Pauli, ...]
    coefficients: np.ndarray
    factors: np.ndarray


def best_shares(
    paulis: Sequence[Pauli], positions: np.ndarray, sizes: Mapping[Pauli, float]
) -> np.ndarray:
    """Return the share of each rotation in its term. `sizes` has each term's |coefficient|."""
    members: dict[Pauli, list[int]] = defaultdict(list)
    for number, pauli in enumerate(paulis):
        members[pauli].append(number)
    even = np.zeros(len(paulis))
    for rotations in members.values():
        in_circuit = [k for k in rotations if positions[k] != FREE]
        even[in_circuit] = 1 / len(in_circuit)
    if len(members) == len(paulis):
        return even
    commutators = list(_second_order(members, positions))
    commutators += _at_most(_MOST_TRIPLES, _third_order(members, positions))
    if not commutators:
        return even

    # Commutators of the same terms add up in one row of the least-squares problem.
    largest = max(sizes.values()) or 1.0
    row_of: dict[tuple[Pauli, ...], int] = {}
    rows = []
    coefficients = []
    for commutator in commutators:
        row = row_of.setdefault(commutator.terms, len(row_of))
        size = np.prod([sizes[term] / largest for term in commutator.terms])
        rows.append(np.full(len(commutator.coefficients), row))
        coefficients.append(commutator.coefficients * size)
    return _least_squares(
        rows=np.concatenate(rows),
        coefficients=np.concatenate(coefficients),
        factors=np.hstack([commutator.factors for commutator in commutators]),
        even=even,
        projector=_sum_preserving_projector(members),
    )


def _at_most(products: int, commutators: Iterator[_Commutator]) -> list[_Commutator]:
    """Return all the commutators, or none if they hold more products than this."""
    listed = []
    for commutator in commutators:
        listed.append(commutator)
        products -= max(len(commutator.coefficients), _LEAST_WORK)
        if products < 0:
            return []
    return listed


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
    """Return every choice of one rotation from each list, by (list, choice)."""
    return np.array(list(itertools.product(*members))).T


def _second_order(
    members: Mapping[Pauli, list[int]], positions: np.ndarray
) -> Iterator[_Commutator]:
    """Yield ½[Aⱼ, Aₖ] for j after k."""
    for a, anticommuting in _neighbours(members).items():
        for b in sorted(anticommuting):
            if a < b:
                factors = _products(members[a], members[b], [-1])
                j, k = positions[factors[:2]]
                yield _Commutator(terms=(a, b), coefficients=np.sign(j - k), factors=factors)


def _third_order(
    members: Mapping[Pauli, list[int]], positions: np.ndarray
) -> Iterator[_Commutator]:
    """Yield each [Aᵢ, [Aⱼ, Aₖ]] for j after k, times (sign(i − j) + sign(i − k))/12."""
    neighbours = _neighbours(members)
    for b, anticommuting in neighbours.items():
        for c in sorted(other for other in anticommuting if b < other):
            inner_phase, inner = b.times(c)
            # A term anticommutes with the product bc if it does with just one of the two.
            for a in sorted(anticommuting ^ neighbours[c]):
                phase, _ = a.times(inner)
                factors = _products(members[a], members[b], members[c])
                i, j, k = positions[factors]
                orders = np.sign(j - k) * (np.sign(i - j) + np.sign(i - k))
                weight = (phase * inner_phase).real / 3
                is_nonzero = orders != 0
                yield _Commutator(
                    terms=tuple(sorted((a, b, c))),
                    coefficients=weight * orders[is_nonzero],
                    factors=factors[:, is_nonzero],
                )


def _sum_preserving_projector(members: Mapping[Pauli, list[int]]) -> scipy.sparse.csr_array:
    """Return the map that takes a change's mean off each term, so that the term's sum is kept."""
    rows = []
    columns = []
    weights = []
    for rotations in members.values():
        for row, column in itertools.product(rotations, repeat=2):
            identity = 1 if row == column else 0
            rows.append(row)
            columns.append(column)
            weights.append(identity - 1 / len(rotations))
    return scipy.sparse.csr_array((weights, (rows, columns)))


def _least_squares(
    rows: np.ndarray,
    coefficients: np.ndarray,
    factors: np.ndarray,
    even: np.ndarray,
    projector: scipy.sparse.csr_array,
) -> np.ndarray:
    """Return the shares near `even` that minimise each row's Σ coefficient·Π shares[factors]."""
    count = len(even)
    nearness = _EVENNESS * scipy.sparse.eye_array(count, format="csr")

    def gather_factors(change: np.ndarray) -> np.ndarray:
        return np.append(even + projector @ change, 1)[factors]

    def residuals(change: np.ndarray) -> np.ndarray:
        sums = np.bincount(rows, coefficients * gather_factors(change).prod(axis=0))
        return np.append(sums, nearness @ change)

    def jacobian(change: np.ndarray) -> scipy.sparse.csr_array:
        first, second, third = gather_factors(change)
        slopes = coefficients * [second * third, first * third, first * second]
        # The constant factor, with the index −1, gets a last column, which is then cut off.
        places = (np.tile(rows, 3), factors.ravel() % (count + 1))
        shape = (rows.max() + 1, count + 1)
        by_share = scipy.sparse.csr_array((slopes.ravel(), places), shape=shape)
        return scipy.sparse.vstack([by_share[:, :count] @ projector, nearness], format="csr")

    solution = scipy.optimize.least_squares(
        residuals, x0=np.zeros(count), jac=jacobian, max_nfev=_MOST_EVALUATIONS
    )
    return even + projector @ solution.x
