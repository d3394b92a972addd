"""The second-order Trotter-Suzuki formula of TEBD.

exp(A + B + …) ≈ exp(A/2)·exp(B/2)·…·exp(B/2)·exp(A/2), for blocks of terms from left to right.
"""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from vqs_cirq.model.operators.pauli import MATRICES, Pauli
from vqs_cirq.simulators.tensors.mps import Mps

# The most neighbouring sites whose terms are exponentiated together. A judgement: it covers
# next-nearest neighbours, and each further site doubles the tensor that is split.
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
        self._blocks = _group_into_blocks(paulis)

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
        for rightwards in (True, False):
            for gate in gates if rightwards else reversed(gates):
                gate(state, rightwards)

    def _gate(self, block: _Block, exponents: np.ndarray) -> Callable[[Mps, bool], None]:
        """Return what applies a block's exponential to a state, in a sweep to the right or not."""
        first = block.sites[0]
        if not exponents.any():
            return lambda state, rightwards: None
        if block.matrices is None:
            # exp(a·P) = cosh(a) + sinh(a)·P
            letters = self._paulis[block.terms[0]].letters
            string = {site: MATRICES[letter] for site, letter in letters.items()}
            string[first] = np.sinh(exponents[0]) * string[first]
            products = [{first: np.cosh(exponents[0]) * MATRICES["I"]}, string]
            return lambda state, rightwards: state.apply_sum(products)
        matrix = scipy.linalg.expm(np.tensordot(exponents, block.matrices, 1))
        return functools.partial(_apply_block, matrix, block.sites)


def _group_into_blocks(paulis: Sequence[Pauli]) -> list[_Block]:
    """Return the blocks, from left to right."""
    supports = {k: tuple(pauli.letters) for k, pauli in enumerate(paulis) if pauli.support}
    spans = {(sites[0], sites[-1]) for sites in supports.values()}
    short_spans = {(first, last) for first, last in spans if 0 < last - first < _WIDEST_BLOCK}
    # The key has the span, the sites, and the number of a long string, which is a block by itself.
    groups = defaultdict(list)
    for number, sites in supports.items():
        first = sites[0]
        last = sites[-1]
        if last - first < _WIDEST_BLOCK:
            first, last = _widest_host(first, last, short_spans)
            groups[first, last, tuple(range(first, last + 1)), -1].append(number)
        else:
            groups[first, last, sites, number if len(sites) > 2 else -1].append(number)
    blocks = []
    for (_, _, sites, string), terms in sorted(groups.items()):
        matrices = np.array([paulis[k].matrix(sites) for k in terms]) if string < 0 else None
        blocks.append(_Block(sites, terms, matrices))
    return blocks


def _widest_host(first: int, last: int, spans: set[tuple[int, int]]) -> tuple[int, int]:
    """Return the widest of the spans that covers these sites, or else their span."""
    hosts = [
        (start, end)
        for start in range(last - _WIDEST_BLOCK + 1, first + 1)
        for end in range(last, start + _WIDEST_BLOCK)
        if (start, end) in spans
    ]
    return max(hosts, key=lambda span: span[1] - span[0], default=(first, last))


def _apply_block(matrix: np.ndarray, sites: tuple[int, ...], state: Mps, rightwards: bool) -> None:
    if sites[-1] - sites[0] < len(sites):
        state.apply(matrix, sites[0], rightwards)
    else:
        state.apply_distant(matrix, *sites)
