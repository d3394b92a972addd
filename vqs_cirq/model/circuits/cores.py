"""Gate fusion that leaves the one-qubit gates before and after each block out of it.

A block then holds just the entangling core, such as a CZ, whatever rotations surround it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np

from vqs_cirq.model.circuits.blocks import FusedGate

_Other = TypeVar("_Other")


class Cores(Generic[_Other]):
    """A growing circuit of fused blocks, and of other items that nothing is fused across."""

    def __init__(self) -> None:
        self._items: list[FusedGate | _Other] = []
        # The last item on each site, and the product of the one-site gates since then.
        self._last: dict[int, FusedGate | _Other] = {}
        self._pending: dict[int, np.ndarray] = {}

    def last_on(self, sites: Sequence[int]) -> FusedGate | _Other | None:
        """Return the item that is the last on all these sites, if no gate has followed it."""
        item = self._shared_item(sites)
        return item if self._pending.keys().isdisjoint(sites) else None

    def add_gate(self, sites: Sequence[int], matrix: np.ndarray) -> None:
        """Add a unitary, to the last block on its sites if they are all in that."""
        if len(sites) == 1:
            earlier = self._pending.get(sites[0])
            self._pending[sites[0]] = matrix if earlier is None else matrix @ earlier
            return
        block = self._shared_item(sites)
        if not isinstance(block, FusedGate):
            self.add_item(sites, FusedGate(tuple(sites), matrix))
            return
        for site in sites:
            if site in self._pending:
                _multiply_into(block, [site], self._pending.pop(site))
        _multiply_into(block, sites, matrix)

    def add_item(self, sites: Sequence[int], item: FusedGate | _Other) -> None:
        """Add an item after all that is on its sites."""
        self._flush(sites)
        self._items.append(item)
        self._last.update(dict.fromkeys(sites, item))

    def finish(self) -> list[FusedGate | _Other]:
        """Return the items in order of time. A one-site block is the gate between two others."""
        self._flush(sorted(self._pending))
        return self._items

    def _shared_item(self, sites: Sequence[int]) -> FusedGate | _Other | None:
        item = self._last.get(sites[0])
        return item if all(self._last.get(site) is item for site in sites) else None

    def _flush(self, sites: Sequence[int]) -> None:
        for site in sites:
            if site in self._pending:
                self._items.append(FusedGate((site,), self._pending.pop(site)))


def _multiply_into(block: FusedGate, sites: Sequence[int], matrix: np.ndarray) -> None:
    """Put a gate on some of the block's sites after it."""
    if tuple(sites) == block.sites:
        block.matrix = matrix @ block.matrix
        return
    axes = [block.sites.index(site) for site in sites]
    front = range(len(axes))
    tensor = np.moveaxis(block.matrix.reshape(*(2,) * len(block.sites), -1), axes, front)
    product = (matrix @ tensor.reshape(len(matrix), -1)).reshape(tensor.shape)
    block.matrix = np.moveaxis(product, front, axes).reshape(block.matrix.shape)
