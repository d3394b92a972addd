"""Compiled loops over many light cones: their steps, the pairs that meet, and their overlaps.

A list of lists is held as (bounds, items): list k is items[bounds[k] : bounds[k + 1]].
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from vqs_cirq.support.kernels.jit import compiled


class Lists(NamedTuple):
    """Lists of integers, in a form that the kernels can read."""

    bounds: np.ndarray
    items: np.ndarray

    @classmethod
    def of(cls, lists: Sequence[Iterable[int]]) -> Lists:
        """Pack Python's lists."""
        sized = [list(items) for items in lists]
        bounds = np.fromiter(itertools.accumulate(map(len, sized), initial=0), np.int64)
        return cls(bounds, np.fromiter(itertools.chain.from_iterable(sized), np.int64))


@compiled
def local_masks(cone_gates: Lists, cone_wires: Lists, letters: Lists, width: int) -> np.ndarray:
    """Return (x, z) of each gate of each cone, on that cone's wires. Other wires are left out.

    A gate's letters are 4·wire + x + 2·z.
    """
    masks = np.zeros((len(cone_gates.items), 2), np.int64)
    # Each wire's bit within the current cone, or 0.
    bit = np.zeros(width, np.int64)
    for cone in range(len(cone_gates.bounds) - 1):
        wires = cone_wires.items[cone_wires.bounds[cone] : cone_wires.bounds[cone + 1]]
        for k in range(len(wires)):
            bit[wires[k]] = 1 << k
        for k in range(cone_gates.bounds[cone], cone_gates.bounds[cone + 1]):
            gate = cone_gates.items[k]
            for m in range(letters.bounds[gate], letters.bounds[gate + 1]):
                letter = letters.items[m]
                masks[k, 0] |= bit[letter >> 2] * (letter & 1)
                masks[k, 1] |= bit[letter >> 2] * (letter >> 1 & 1)
        for wire in wires:
            bit[wire] = 0
    return masks


@compiled
def sharing_pairs(wires: Lists, by_wire: np.ndarray, rows: int, first_column: int) -> np.ndarray:
    """Return (p, q, p's mask of the shared wires, q's), for p < `rows` and q ≥ p, `first_column`.

    `by_wire` is a stable order of `wires.items`.
    """
    count = len(wires.bounds) - 1
    # For each item of `wires`, its cone and its place in `by_wire`.
    cone_of = np.empty(len(by_wire), np.int64)
    place = np.empty(len(by_wire), np.int64)
    for cone in range(count):
        cone_of[wires.bounds[cone] : wires.bounds[cone + 1]] = cone
    for k in range(len(by_wire)):
        place[by_wire[k]] = k

    pairs = np.empty((count, 4), np.int64)
    total = 0
    # The row of the latest pair with each q. One before `start` belongs to an earlier p.
    row_of = np.full(count, -1)
    for p in range(rows):
        start = total
        for item in range(wires.bounds[p], wires.bounds[p + 1]):
            # The later cones on the same wire follow this item in `by_wire`.
            for k in range(place[item], len(by_wire)):
                other = by_wire[k]
                if wires.items[other] != wires.items[item]:
                    break
                q = cone_of[other]
                if q < first_column:
                    continue
                if row_of[q] < start:
                    if total == len(pairs):
                        pairs = np.concatenate((pairs, pairs))  # Doubles the room.
                    pairs[total, 0] = p
                    pairs[total, 1] = q
                    pairs[total, 2] = 0
                    pairs[total, 3] = 0
                    row_of[q] = total
                    total += 1
                pairs[row_of[q], 2] |= 1 << (item - wires.bounds[p])
                pairs[row_of[q], 3] |= 1 << (other - wires.bounds[q])
    return pairs[:total]


@compiled
def overlaps(buffer: np.ndarray, offsets: np.ndarray, pairs: np.ndarray, out: np.ndarray) -> None:
    """Write to `out` each pair's ⟨p|q⟩ over the amplitudes that flip shared wires and no others."""
    for k in range(len(pairs)):
        first_offset = offsets[pairs[k, 0]]
        second_offset = offsets[pairs[k, 1]]
        first_mask = pairs[k, 2]
        second_mask = pairs[k, 3]
        real = 0.0
        imaginary = 0.0
        # i and j run through the nonzero subsets of the two masks, in step.
        i = first_mask & -first_mask
        j = second_mask & -second_mask
        while i:
            # In the cells of `machine`, eight real parts come before their imaginary parts.
            a = np.uint64(first_offset + i + (i & -8))
            b = np.uint64(second_offset + j + (j & -8))
            a_re = buffer[a]
            a_im = buffer[a + np.uint64(8)]
            b_re = buffer[b]
            b_im = buffer[b + np.uint64(8)]
            real += a_re * b_re + a_im * b_im
            imaginary += a_re * b_im - a_im * b_re
            i = (i - first_mask) & first_mask
            j = (j - second_mask) & second_mask
        out[k] = complex(real, imaginary)
