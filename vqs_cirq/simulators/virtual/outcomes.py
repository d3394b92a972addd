"""Exact outcome probabilities, by tensor contraction of a circuit for a whole sweep at once.

A qubit joins the state at its first two-qubit gate and leaves it after its last, so a shallow
circuit never needs the whole density matrix.
"""

from __future__ import annotations

import math
from collections.abc import Hashable

import numpy as np

from vqs_cirq.simulators.virtual.ordering import Precedence
from vqs_cirq.simulators.virtual.wiring import Block, Link, Network

# Rows of a sweep are computed together while their states have about this many entries in all. A
# judgement: a larger batch spreads NumPy's overhead, and a smaller one stays in the cache.
_BATCH_ENTRIES = 1 << 17
# One core's seconds for an entry of the state after a block, and for the block itself in one row.
# Both were fitted by `benchmarks.virtual`.
_ENTRY_SECONDS = 3e-9
_BLOCK_SECONDS = 2e-6


class Outcomes:
    """The outcome probabilities of one wiring, as a function of its open exponents.

    An outcome's bits are in the order of the wiring's keys, the first most significant.

    Attributes:
        peak: The most entries that the state has at any time.
        entries: Their sum over all blocks, to which the time for a row is proportional.
        seconds: About how long one core takes for a row.
    """

    def __init__(self, wiring: Network) -> None:
        self._bit_count = wiring.bits
        self._algebra = wiring.algebra
        precedence = Precedence([block.inputs for block in wiring.blocks])
        order = precedence.order(range(wiring.width), window=wiring.width)
        self._blocks = [wiring.blocks[number] for number in order]
        sizes = _state_sizes(self._blocks)
        self.peak = max(sizes)
        self.entries = sum(sizes)
        # The sizes of a wide circuit are too large for a float.
        self.seconds = min(self.entries, 1 << 100) * _ENTRY_SECONDS + len(sizes) * _BLOCK_SECONDS

    def __call__(self, exponents: np.ndarray) -> np.ndarray:
        """Return the probabilities for `exponents`, whose axes are (row, gate, x z axis)."""
        batch_rows = max(_BATCH_ENTRIES // self.peak, 1)
        starts = range(0, len(exponents), batch_rows)
        batches = [self._contract(exponents[start : start + batch_rows]) for start in starts]
        weights = np.concatenate(batches)
        return weights / weights.sum(axis=1, keepdims=True)

    def _contract(self, exponents: np.ndarray) -> np.ndarray:
        """Return the probabilities of a batch of rows, before they are normalised."""
        rows = len(exponents)
        gates = self._algebra.gates(exponents.swapaxes(0, 1))
        # The state's first axis is the row, and `axes` names the others.
        state = np.ones((rows,), gates.dtype)
        axes: list[Hashable] = []
        for block in self._blocks:
            local = self._local_gates(block, gates)
            contracted = [axes.index(wire) for wire in block.inputs if wire in axes]
            spectators = [axis for axis in range(len(axes)) if axis not in contracted]
            state = state.transpose(0, *(axis + 1 for axis in contracted + spectators))
            spectator_shape = state.shape[1 + len(contracted) :]
            state = (block.matrix @ local) @ state.reshape(rows, local.shape[2], -1)
            state = state.reshape(rows, *block.outputs.values(), *spectator_shape)
            axes = [*block.outputs, *(axes[axis] for axis in spectators)]

        # Bring the bits to the front, and sum over the qubits that were not measured.
        bit_count = self._bit_count
        bit_axes = [axes.index(("bit", bit)) + 1 for bit in range(bit_count)]
        weights = np.moveaxis(self._algebra.probabilities(state), bit_axes, range(1, bit_count + 1))
        return weights.reshape(rows, 2**bit_count, -1).sum(axis=2)

    def _local_gates(self, block: Block, gates: np.ndarray) -> np.ndarray:
        """Return the Kronecker product of the one-qubit gates before a block, for each row."""
        product = np.ones((1, 1, 1))
        for chain in block.chains:
            factor = self._chain_product(chain, gates)
            outer = product[:, :, None, :, None] * factor[:, None, :, None, :]
            product = outer.reshape(len(outer), product.shape[1] * factor.shape[1], -1)
        return product

    def _chain_product(self, chain: list[Link], gates: np.ndarray) -> np.ndarray:
        """Return the product of one wire's links, for each row."""
        if not chain:
            return np.eye(self._algebra.size)[None]
        product, *later = (gates[link] if isinstance(link, int) else link[None] for link in chain)
        for factor in later:
            product = factor @ product
        return product


def _state_sizes(blocks: list[Block]) -> list[int]:
    """Return the number of entries of the state at the start, and after each block."""
    axis_sizes: dict[Hashable, int] = {}
    sizes = [1]
    for block in blocks:
        for wire in block.inputs:
            axis_sizes.pop(wire, None)
        axis_sizes.update(block.outputs)
        sizes.append(math.prod(axis_sizes.values()))
    return sizes
