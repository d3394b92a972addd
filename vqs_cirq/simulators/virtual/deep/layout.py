"""Where each bit of a state lies as a circuit runs, and the instructions that move it.

A pass cannot act on the four bits that choose a vector's lane. A bit that is needed there changes
places with the one that is needed last, which is Bélády's rule for a cache.
"""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from vqs_cirq.support.kernels.passes import LANE_BITS

# An instruction is one of these kinds, followed by five numbers. The stride of a bit comes last.

# Add a highest bit, which is 0.
JOIN = 0
# Exchange two bits. The numbers are that of the lane's bit, and the other's stride.
SWAP = 1
# Apply a step. The numbers are the step, and the strides of its bits.
TURN = 2
# Take a bit out. The numbers are its column or −1; 1 if it joins again as measured; and its stride.
REMOVE = 3
_INSTRUCTION_LENGTH = 6


class Layout:
    """A writer of instructions.

    Args:
        uses: The names of the bits that each coming call of `turn` or `remove` will take.
        unit: The stride of the lowest bit above the lanes.

    Attributes:
        slots: The name of each bit of the state, from the lowest. A spare one, at 0, has None.
        sizes: The floats in the state at each instruction.
    """

    def __init__(self, uses: Iterable[Sequence[Hashable]], unit: int) -> None:
        self.slots: list[Hashable | None] = [None] * LANE_BITS
        self.sizes: list[int] = []
        self._unit = unit
        self._instructions: list[tuple[int, ...]] = []
        self._times: dict[Hashable, deque[int]] = defaultdict(deque)
        for time, names in enumerate(uses):
            for name in names:
                self._times[name].append(time)

    @property
    def instructions(self) -> np.ndarray:
        """The instructions so far, a row for each."""
        padding = (0,) * _INSTRUCTION_LENGTH
        rows = [(row + padding)[:_INSTRUCTION_LENGTH] for row in self._instructions]
        return np.array(rows, np.int64)

    def turn(self, step: int, names: Sequence[Hashable]) -> None:
        """Apply a step to these bits. One that is new joins the state as 0."""
        self._expose(names)
        self._write(TURN, step, *(self._stride(self.slots.index(name)) for name in names))

    def remove(self, name: Hashable, column: int = -1, rejoins: bool = False) -> None:
        """Take a bit out of the state."""
        self._expose([name])
        self._write(REMOVE, column, rejoins, self._stride(self.slots.index(name)))
        self.slots.remove(name)
        if rejoins:
            self.slots.append(name)

    def _expose(self, names: Sequence[Hashable]) -> None:
        """Bring these bits above the lanes."""
        slots = self.slots
        for name in names:
            self._times[name].popleft()
            if name not in slots:
                spare = [place for place, held in enumerate(slots) if held is None]
                slots[spare[-1] if spare else self._join()] = name
        for name in names:
            lane_bit = slots.index(name)
            if lane_bit >= LANE_BITS:
                continue
            others = [place for place in range(LANE_BITS, len(slots)) if slots[place] not in names]
            place = max(others, key=self._next_use) if others else self._join()
            self._write(SWAP, lane_bit, self._stride(place))
            slots[lane_bit], slots[place] = slots[place], name

    def _join(self) -> int:
        """Add a spare bit, and return its place."""
        self.slots.append(None)
        self._write(JOIN)
        return len(self.slots) - 1

    def _next_use(self, place: int) -> float:
        times = self._times[self.slots[place]]
        return times[0] if times else math.inf

    def _stride(self, place: int) -> int:
        return self._unit << (place - LANE_BITS)

    def _write(self, *instruction: int) -> None:
        self._instructions.append(instruction)
        self.sizes.append(self._stride(len(self.slots)))
