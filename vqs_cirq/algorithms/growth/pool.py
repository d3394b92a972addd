"""The operator pool of an adaptive method: the rotations that may be added, with their prices."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, overload

import numpy as np

from vqs_cirq.algorithms.growth.prices import WITHOUT_DEVICE, Prices
from vqs_cirq.model.rotations import Axis


@dataclasses.dataclass(frozen=True, eq=False)
class Pool(Sequence[Axis]):
    """A sequence of rotations, each with its price. Checkpoints name them by their place in it.

    Attributes:
        axes: The generator G of each rotation exp(−iθG/2).
        prices: What each would add to the circuit, in two-qubit gates.
        pricing: The rule that gave those prices, with the device and the layout.
    """

    axes: Sequence[Axis]
    prices: np.ndarray
    pricing: Prices

    @classmethod
    def of(cls, axes: Iterable[Axis], pricing: Prices = WITHOUT_DEVICE) -> Pool:
        """Return the pool of those axes that need no SWAP, priced for an empty circuit."""
        allowed = [axis for axis in axes if pricing.allows(axis)]
        return cls(allowed, pricing(allowed, []), pricing)

    def after(self, earlier: Sequence[Axis]) -> Pool:
        """Return the pool as priced after these rotations, with which some of its gates fuse."""
        return dataclasses.replace(self, prices=self.pricing(self.axes, earlier))

    def subset(self, places: Iterable[int]) -> Pool:
        """Return the pool of the rotations at these places, in this order."""
        listed = list(places)
        return Pool([self.axes[k] for k in listed], self.prices[listed], self.pricing)

    def without_repeats(self) -> Pool:
        """Return the pool with each rotation once."""
        places = {axis: k for k, axis in enumerate(self.axes)}
        return self if len(places) == len(self) else self.subset(places.values())

    def __len__(self) -> int:
        return len(self.axes)

    def __iter__(self) -> Iterator[Axis]:
        return iter(self.axes)

    @overload
    def __getitem__(self, place: int) -> Axis: ...

    @overload
    def __getitem__(self, place: slice) -> Sequence[Axis]: ...

    def __getitem__(self, place: Any) -> Any:
        return self.axes[place]
