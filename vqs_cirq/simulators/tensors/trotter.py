"""The second-order product formula of TEBD: each block of terms from left to right, and back."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from vqs_cirq.model.operators.pauli import MATRICES, Pauli
from vqs_cirq.simulators.tensors.mps import Mps

# Terms on so many neighbouring sites are exponentiated together.
_WIDEST_BLOCK = 3


class _Block(NamedTuple):
    """Terms that are exponentiated together: on neighbours, on one distant pair, or one string.

    Attributes:
        terms: Their numbers in H.
        matrices: Theirs on `sites`, or None for a long string.
    """

    sites: tuple[int, ...]
    terms: list[int]
    matrices: np.ndarray | None


class Trotter:
    """The strings of a Hamiltonian, grouped into blocks. A constant term is left out."""

    def __init__(self, paulis: Sequence[Pauli]) -> None:
        self._paulis = paulis
        supports = {k: tuple(pauli.letters) for k, pauli in enumerate(paulis) if pauli.support}
        spans = {(sites[0], sites[-1]) for sites in supports.values()}
        short = {(first, last) for first, last in spans if 0 < last - first < _WIDEST_BLOCK}
        groups = defaultdict(list)
        for k, sites in supports.items():
            first, last = sites[0], sites[-1]
            if last - first >= _WIDEST_BLOCK:
                groups[first, last, sites, k if len(sites) > 2 else -1].append(k)
                continue
            starts = range(last - _WIDEST_BLOCK + 1, first + 1)
            wider = [(a, b) for a in starts for b in range(last, a + _WIDEST_BLOCK)]
            hosts = [span for span in wider if span in short]
            first, last = max(hosts, key=lambda span: span[1] - span[0], default=(first, last))
            groups[first, last, tuple(range(first, last + 1)), -1].append(k)
        self._blocks = []
        for (_, _, sites, string), terms in sorted(groups.items()):
            matrices = np.array([paulis[k].matrix(sites) for k in terms]) if string < 0 else None
            self._blocks.append(_Block(sites, terms, matrices))

    @property
    def cuts(self) -> int:
        """The number of bonds that one pass over the blocks truncates."""
        return sum(max(block.sites[-1] - block.sites[0], 1) for block in self._blocks)

    def strength(self, coefficients: np.ndarray) -> float:
        """Return a bound on the norm of the strongest block."""
        sizes = (float(abs(coefficients[block.terms]).sum()) for block in self._blocks)
        return max(sizes, default=0.0)

    def apply(self, state: Mps, exponents: np.ndarray) -> None:
        """Apply exp(Σₖ exponentₖ·Pₖ) to the state, with an error of third order."""
        gates = [self._gate(block, exponents[block.terms] / 2) for block in self._blocks]
        for gate in gates:
            gate(state, True)
        for gate in reversed(gates):
            gate(state, False)

    def _gate(self, block: _Block, exponents: np.ndarray) -> Callable[[Mps, bool], None]:
        first = block.sites[0]
        if not exponents.any():
            return lambda state, rightwards: None
        if block.matrices is None:
            letters = self._paulis[block.terms[0]].letters
            string = {site: MATRICES[letter] for site, letter in letters.items()}
            string[first] = np.sinh(exponents[0]) * string[first]
            products = [{first: np.cosh(exponents[0]) * MATRICES["I"]}, string]
            return lambda state, rightwards: state.apply_sum(products)
        matrix = scipy.linalg.expm(np.tensordot(exponents, block.matrices, 1))
        return functools.partial(_apply_block, matrix, block.sites)


def _apply_block(matrix: np.ndarray, sites: tuple[int, ...], state: Mps, rightwards: bool) -> None:
    if sites[-1] - sites[0] < len(sites):
        state.apply(matrix, sites[0], rightwards)
    else:
        state.apply_distant(matrix, *sites)
