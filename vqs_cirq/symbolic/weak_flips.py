"""Search for the weak terms of H through which imaginary time can blow up a small error.

Let Hₓ be the terms that flip the qubits x. They feed the direction Hₓψ, and imaginary time
multiplies what lies there at the rate by which that direction is lower in energy:

    g = −⟨[Hₓ, [H, Hₓ]]⟩ / (2⟨Hₓ²⟩).

If Hₓ is weak, the state hardly moves at first, so neither its speed nor its residual shows that.
The test is our own.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from vqs_cirq.model.operators import products
from vqs_cirq.model.operators.pauli import Pauli, bits_of
from vqs_cirq.model.operators.products import Terms
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.symbolic.problem import Problem

# Terms are weak if g can be this many times their size. The error that stronger ones leave shows
# in the residual before it has been doubled. A judgement: a lower number measures more, on more
# Hamiltonians.
_WEAK = 20
# The most products of strings that are spent on the search. A judgement: a molecule has more, and
# needs none of it, since its Hartree-Fock state is lower than its excitations.
_MOST_PRODUCTS = 100_000
# A measured rate counts as far as it stands this many standard errors above zero: the usual two.
_SIGMAS = 2
# The largest exponent of a growth factor, which keeps it from overflowing.
_LARGEST_EXPONENT = 50


class WeakFlips:
    """The weak terms of H in a pure state's imaginary time, taken halfway through the run.

    Attributes:
        masks: The qubits x of each.
        observables: Hₓ² and ½[Hₓ, [H, Hₓ]] of each in turn, for an Hₓ scaled to the size 1.
    """

    def __init__(self, problem: Problem, duration: float) -> None:
        self.masks: list[int] = []
        self.observables: dict[str, WiredOperator] = {}
        self._sizes: list[float] = []
        if not problem.imaginary or problem.is_mixed or not problem.has_circuit:
            return
        weights = problem.weights(duration / 2).tolist()
        terms = products.total(zip(problem.hamiltonian.paulis, weights, strict=True))
        for mask, flips, others in _find_weak_terms(terms):
            size = products.one_norm(flips)
            unit = products.combination((1 / size, flips))
            square = products.product(unit, unit)
            double_commutator = products.commutator(unit, products.commutator(others, unit))
            self._add_observable(square)
            self._add_observable(products.combination((0.5, double_commutator)))
            self.masks.append(mask)
            self._sizes.append(size)

    def _add_observable(self, operator: Terms) -> None:
        # The null character keeps it apart from the user's names.
        name = f"\0weak flip {len(self.observables)}"
        weights = np.array([list(operator.values())], complex)
        self.observables[name] = WiredOperator(tuple(operator), weights, (None,), name)

    def rates(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Return each g, or 0 if it is negative, from measurements that end in `observables`."""
        first = len(values) - len(self.observables)
        norms = values[first::2].real
        rises = values[first + 1 :: 2].real
        rise_errors = errors[first + 1 :: 2]
        return np.maximum(-rises - _SIGMAS * rise_errors, 0) / np.maximum(norms, 1e-9)

    def amplifications(
        self, rates: Sequence[float] | np.ndarray, time_left: float
    ) -> dict[int, float]:
        """Return the factor by which each direction will grow, if that is more than double.

        It grows until the run ends, or until the state has gone over to it.
        """
        factors = {}
        for mask, rate, size in zip(self.masks, rates, self._sizes, strict=True):
            until_the_end = math.exp(min(rate * time_left, _LARGEST_EXPONENT))
            until_gone_over = rate / size
            factor = min(until_the_end, until_gone_over)
            if factor > 2:
                factors[mask] = factor
        return factors


def _find_weak_terms(terms: Terms) -> list[tuple[int, Terms, Terms]]:
    """Return each weak mask with its terms, and all the terms that share a qubit with those."""
    on_wire: dict[int, list[Pauli]] = defaultdict(list)
    for string in terms:
        for wire in bits_of(string.support):
            on_wire[wire].append(string)
    weak: list[tuple[int, Terms, Terms]] = []
    work = 0
    for mask, flips in products.by_flips(terms).items():
        if not mask:
            continue
        wires = {wire for string in flips for wire in bits_of(string.support)}
        others = {string: terms[string] for wire in wires for string in on_wire[wire]}
        work += (len(flips) ** 2 - 1) * len(others)
        if work > _MOST_PRODUCTS:
            return []
        size = products.one_norm(flips)
        if products.one_norm(products.commutator(others, flips)) > _WEAK * size**2:
            weak.append((mask, flips, others))
    return weak
