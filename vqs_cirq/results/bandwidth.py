"""How fast a curve ⟨A(t)⟩ can oscillate, which decides whether its spectrum is aliased.

The frequencies in A(t) are the eigenvalues of A → [H, A]. A few steps of the recursion method
(Haydock, Heine and Kelly, J. Phys. C 5, 2845) give the outermost of them that have any weight. That
takes Pauli algebra alone, so it serves any backend and any width, and holds for every state.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.linalg

from vqs_cirq.model.operators import products
from vqs_cirq.model.operators.pauli import IDENTITY
from vqs_cirq.model.operators.products import Terms
from vqs_cirq.model.operators.text import parse_operator
from vqs_cirq.support.errors import VqsError

# Steps after which the recursion ends, and products of strings that one step may take. Both are
# judgements: more steps find the edge of a band more closely, and the strings multiply with each.
_MOST_STEPS = 14
_MOST_PRODUCTS = 100_000
# The weight from which a frequency counts. Its amplitude in a curve can then be √0.001 ≈ 3%.
_LEAST_WEIGHT = 1e-3
# Curves of a row of sites that are looked at. A judgement: neighbours have much the same band.
_MOST_CURVES = 8
# The share of [H, A] below which what is new in it is rounding, and the recursion is complete.
_ROUNDING = 1e-9
# The key of a result's metadata that has the highest rate of any site, if the run recorded that.
HIGHEST_RATE = "highest_rate"


def highest_frequency(metadata: Mapping[str, Any], names: Sequence[str]) -> float:
    """Return the highest frequency that these curves can have, or 0 if it is unknown."""
    stated = metadata.get("problem", {})
    if stated.get("dynamics") in (None, "ImaginaryTime"):
        return 0.0
    if HIGHEST_RATE in metadata:
        # A site's Paulis turn at twice its rate, and its neighbours' fields may all add up.
        return 2 * math.sqrt(2) * float(metadata[HIGHEST_RATE])
    if "operators" not in stated:
        return 0.0
    hamiltonian = _parse_terms(stated["operators"][0])
    observables = stated.get("observables", {})
    chosen = names[:: math.ceil(len(names) / _MOST_CURVES)]
    operators = [_parse_terms(observables.get(name, [])) for name in chosen]
    return max(_outermost_frequency(hamiltonian, operator) for operator in operators)


def _parse_terms(lines: Sequence[str]) -> Terms:
    """Read the lines in which a result records an operator, with each function of time as 1."""
    texts = filter(None, (line.removeprefix("f(t) times: ") for line in lines))
    try:
        terms = products.combination(*((1, parse_operator(text)) for text in texts))
    except VqsError:
        return {}
    return {string: weight for string, weight in terms.items() if string != IDENTITY}


def _outermost_frequency(hamiltonian: Terms, observable: Terms) -> float:
    """Run the Lanczos recursion of A → [H, A], beginning with the observable."""
    if not _norm(observable):
        return 0.0
    previous: Terms = {}
    current: Terms = products.combination((1 / _norm(observable), observable))
    diagonal: list[float] = []
    couplings = [0.0]
    while True:
        near = _terms_touching(hamiltonian, current)
        is_dear = len(near) * len(current) > _MOST_PRODUCTS
        if len(diagonal) == _MOST_STEPS or (diagonal and is_dear):
            return _highest_weighty([*diagonal, 0.0], couplings[1:], is_complete=False)
        image = products.commutator(near, current)
        diagonal.append(_real_overlap(current, image))
        rest = products.combination(
            (1, image), (-diagonal[-1], current), (-couplings[-1], previous)
        )
        if _norm(rest) <= _ROUNDING * _norm(image):
            return _highest_weighty(diagonal, couplings[1:], is_complete=True)
        couplings.append(_norm(rest))
        previous = current
        current = products.combination((1 / couplings[-1], rest))


def _terms_touching(hamiltonian: Terms, operator: Terms) -> Terms:
    """Return the terms of H that share a qubit with the operator. The others commute with it."""
    support = 0
    for string in operator:
        support |= string.support
    return {string: weight for string, weight in hamiltonian.items() if string.support & support}


def _real_overlap(left: Terms, right: Terms) -> float:
    return sum((weight * left.get(string, 0).conjugate()).real for string, weight in right.items())


def _highest_weighty(diagonal: list[float], couplings: list[float], is_complete: bool) -> float:
    """Return the outermost frequency that has weight, from the recursion's tridiagonal matrix."""
    frequencies, vectors = scipy.linalg.eigh_tridiagonal(diagonal, couplings)
    reaches = np.abs(frequencies)
    if not is_complete and len(frequencies) > 1:
        # Each then stands for a band, which reaches half way to its neighbours.
        reaches += np.gradient(frequencies) / 2
    # Frequencies come in pairs ±ω, each of which has half the weight.
    has_weight = vectors[0] ** 2 > _LEAST_WEIGHT / 2
    return float(reaches[has_weight].max())


def _norm(terms: Terms) -> float:
    return math.hypot(*map(abs, terms.values()))
