"""A circuit's outcome probabilities are prepared once, and computed for a whole sweep at once.

A qubit joins the state at its first two-qubit gate and leaves it after its last, so a shallow
circuit never needs the whole density matrix.
"""

from __future__ import annotations

import math
from collections.abc import Hashable

import numpy as np

from vqs_cirq.simulators.virtual.ordering import Precedence
from vqs_cirq.simulators.virtual.wiring import Block, Wiring

# Rows of a sweep are computed together while their states stay about this small.
_BATCH_ENTRIES = 1 << 17


class Outcomes:
    """An outcome's bits are in the order of the wiring's keys, the first most significant.

    Attributes:
        peak: The most entries that the state has at any time.
        entries: Their sum over all blocks, to which the time for a row is proportional.
    """

    def __init__(self, wiring: Wiring) -> None:
        self.keys, self._algebra = wiring.keys, wiring.algebra
        self._blocks = _narrow_order(wiring.blocks, wiring.width)
        sizes: dict[Hashable, int] = {}
        entries = [1]
        for block in self._blocks:
            sizes = {axis: n for axis, n in sizes.items() if axis not in block.inputs}
            sizes |= block.outputs
            entries.append(math.prod(sizes.values()))
        self.peak, self.entries = max(entries), sum(entries)

    def __call__(self, exponents: np.ndarray) -> np.ndarray:
        """Return the probabilities for `exponents`, whose axes are (row, gate, x z axis)."""
        step = max(_BATCH_ENTRIES // self.peak, 1)
        parts = [self._batch(exponents[k : k + step]) for k in range(0, len(exponents), step)]
        weights = np.concatenate(parts)
        return weights / weights.sum(axis=1, keepdims=True)

    def _batch(self, exponents: np.ndarray) -> np.ndarray:
        rows = len(exponents)
        gates = self._algebra.gates(exponents.swapaxes(0, 1))
        state = np.ones((rows,), gates.dtype)
        axes: list[Hashable] = []
        for block in self._blocks:
            local = np.ones((1, 1, 1))
            for chain in block.chains:
                single = np.eye(self._algebra.size)[None]
                for k, link in enumerate(chain):
                    factor = gates[link] if isinstance(link, int) else link[None]
                    single = factor @ single if k else factor
                joint = local[:, :, None, :, None] * single[:, None, :, None, :]
                local = joint.reshape(len(joint), local.shape[1] * single.shape[1], -1)
            taken = [axes.index(wire) for wire in block.inputs if wire in axes]
            kept = [k for k in range(len(axes)) if k not in taken]
            moved = state.transpose(0, *(k + 1 for k in taken + kept))
            rest = moved.shape[1 + len(taken) :]
            state = (block.matrix @ local) @ moved.reshape(rows, local.shape[2], -1)
            state = state.reshape(rows, *block.outputs.values(), *rest)
            axes = [*block.outputs, *(axes[k] for k in kept)]
        bits = [axes.index(("bit", k)) + 1 for k in range(sum(self.keys.values()))]
        weights = np.moveaxis(self._algebra.probabilities(state), bits, range(1, len(bits) + 1))
        return weights.reshape(rows, 2 ** len(bits), -1).sum(axis=2)


def _narrow_order(blocks: list[Block], width: int) -> list[Block]:
    order = Precedence([block.inputs for block in blocks]).order(range(width), width)
    return [blocks[k] for k in order]
