"""These compiled loops find many cones' steps, the pairs that share wires, and their overlaps.

A list of lists is held as (bounds, items): list k is items[bounds[k] : bounds[k + 1]].
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from vqs_cirq.support.kernels.jit import compiled


class Lists(NamedTuple):
    """This holds lists of integers in a form that the kernels can read."""

    bounds: np.ndarray
    items: np.ndarray

    @classmethod
    def of(cls, lists: Sequence[Iterable[int]]) -> Lists:
        """Make them from Python's lists."""
        own = [list(items) for items in lists]
        bounds = np.fromiter(itertools.accumulate(map(len, own), initial=0), np.int64)
        return cls(bounds, np.fromiter(itertools.chain.from_iterable(own), np.int64))


@compiled
def local_masks(cone_gates: Lists, cone_wires: Lists, letters: Lists, width: int) -> np.ndarray:
    """Return (x, z) of each gate of each cone, on that cone's own wires. Other wires are left out.

    A gate's letters are 4·wire + x + 2·z.
    """
    masks = np.zeros((len(cone_gates.items), 2), np.int64)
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
    owner, place = np.empty(len(by_wire), np.int64), np.empty(len(by_wire), np.int64)
    for cone in range(count):
        owner[wires.bounds[cone] : wires.bounds[cone + 1]] = cone
    for k in range(len(by_wire)):
        place[by_wire[k]] = k
    found, total = np.empty((count, 4), np.int64), 0
    slot = np.full(count, -1)
    for p in range(rows):
        start = total
        for item in range(wires.bounds[p], wires.bounds[p + 1]):
            for k in range(place[item], len(by_wire)):
                other = by_wire[k]
                if wires.items[other] != wires.items[item]:
                    break
                q = owner[other]
                if q < first_column:
                    continue
                if slot[q] < start:
                    if total == len(found):
                        found = np.concatenate((found, found))
                    found[total, 0], found[total, 1], found[total, 2], found[total, 3] = p, q, 0, 0
                    slot[q], total = total, total + 1
                found[slot[q], 2] |= 1 << item - wires.bounds[p]
                found[slot[q], 3] |= 1 << other - wires.bounds[q]
    return found[:total]


@compiled
def overlaps(buffer: np.ndarray, offsets: np.ndarray, pairs: np.ndarray, out: np.ndarray) -> None:
    """Return each pair's ⟨p|q⟩ over the amplitudes that flip shared wires and no others."""
    for k in range(len(pairs)):
        first, second = offsets[pairs[k, 0]], offsets[pairs[k, 1]]
        left, right = pairs[k, 2], pairs[k, 3]
        real = imaginary = 0.0
        i, j = left & -left, right & -right
        while i:
            # In the cells of `machine`, eight real parts come before their imaginary parts.
            a, b = np.uint64(first + i + (i & -8)), np.uint64(second + j + (j & -8))
            a_re, a_im = buffer[a], buffer[a + np.uint64(8)]
            b_re, b_im = buffer[b], buffer[b + np.uint64(8)]
            real += a_re * b_re + a_im * b_im
            imaginary += a_re * b_im - a_im * b_re
            i, j = (i - left) & left, (j - right) & right
        out[k] = complex(real, imaginary)
