"""Reference states for ADAPT-VQE: the lowest bit strings of each symmetry sector.

A grown circuit keeps the symmetries of its start, so each sector needs separate starts. Only
H's coefficients are used: no state vector, and no sample.
"""

from __future__ import annotations

import heapq
import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vqs_cirq.algorithms.ground.sectors.space import Space
from vqs_cirq.model.operators.pauli import bits_of, mask_of
from vqs_cirq.model.operators.products import Terms, by_flips

# The search looks at this many bit strings, which are all that 14 qubits have. A judgement: more
# would find better starts on wider systems, and each thousand takes some milliseconds.
_MOST_VISITED = 20_000
# Of each sector's lowest, this many are told apart by their variance. A judgement: it leaves room
# for mirror images among the few starts that are wanted.
_SHORTLIST = 16
# The search begins at these patterns, repeated along the wires: uniform, Néel and paired order.
_PATTERNS = ("0", "1", "01", "10", "0110")


class Determinant(NamedTuple):
    """A bit string, in which bit k is wire k, with its ⟨H⟩ and its variance of H."""

    bits: int
    energy: float
    variance: float


def starts_of(space: Space, each: int, resolution: float) -> list[Determinant]:
    """Return up to `each` starts for every sector that the search meets.

    Bit strings of one sector whose energy and spread agree within `resolution` are taken for
    mirror images, and only one of them is kept.
    """
    energies = _low_bit_strings(space)
    sectors = defaultdict(list)
    for bits in sorted(energies, key=energies.__getitem__):
        sectors[space.label(bits)].append(bits)
    shortlist = [bits for members in sectors.values() for bits in members[:_SHORTLIST]]

    by_sector: dict[tuple[int, ...], dict[tuple[int, int], Determinant]] = defaultdict(dict)
    for bits, variance in zip(shortlist, _variances(space, shortlist), strict=True):
        # Between equal energies, the larger variance promises the longer way down.
        rank = (round(energies[bits] / resolution), -round(variance**0.5 / resolution))
        by_sector[space.label(bits)].setdefault(rank, Determinant(bits, energies[bits], variance))

    starts = []
    for by_rank in by_sector.values():
        starts += [by_rank[rank] for rank in sorted(by_rank)[:each]]
    return starts


def _variances(space: Space, bit_strings: Sequence[int]) -> list[float]:
    """Return the variance of H in each bit string: its summed squared couplings to others."""
    table = _table(bit_strings, space.width)
    variances = np.zeros(len(bit_strings))
    for flips, terms in by_flips(space.terms).items():
        if flips:
            variances += abs(_amplitudes(table, terms)) ** 2
    return variances.tolist()


def _low_bit_strings(space: Space) -> dict[int, float]:
    """Search best first: always look next at the neighbours of the lowest bit string so far."""
    diagonal = by_flips(space.terms).get(0, {})
    energies: dict[int, float] = {}
    waiting: list[tuple[float, int]] = []
    new = _seeds(space)
    while True:
        new_energies = _amplitudes(_table(new, space.width), diagonal).real.tolist()
        for bits, energy in zip(new, new_energies, strict=True):
            energies[bits] = energy
            heapq.heappush(waiting, (energy, bits))
        new = []
        while waiting and not new:
            _, lowest = heapq.heappop(waiting)
            new = sorted(set(_neighbours(space, lowest)).difference(energies))
        if not new or len(energies) > _MOST_VISITED:
            return energies


def _seeds(space: Space) -> list[int]:
    """Return the bit strings at which the search begins."""
    if space.filling is None:
        repeated = [(pattern * space.width)[: space.width] for pattern in _PATTERNS]
        return sorted({int(digits, 2) for digits in repeated})
    bits = 0
    for mask, ones in zip(space.numbers, space.filling, strict=True):
        bits |= mask_of(list(bits_of(mask))[:ones])
    return [bits]


def _neighbours(space: Space, bits: int) -> Iterator[int]:
    """Yield the bit strings that differ by one flip, or at a fixed filling by one hop."""
    if space.filling is None:
        yield from (bits ^ 1 << wire for wire in range(space.width))
        return
    for mask in space.numbers:
        moves = itertools.product(bits_of(bits & mask), bits_of(~bits & mask))
        yield from (bits ^ 1 << source ^ 1 << target for source, target in moves)


def _table(masks: Sequence[int], width: int) -> np.ndarray:
    """Return a row of zeros and ones for each mask."""
    size = width // 8 + 1
    packed = np.frombuffer(b"".join(mask.to_bytes(size, "little") for mask in masks), np.uint8)
    table = np.unpackbits(packed.reshape(-1, size), axis=1, count=width, bitorder="little")
    return table.astype(np.float32)


def _amplitudes(table: np.ndarray, terms: Terms) -> np.ndarray:
    """Return what terms that flip the same bits make of each row's bit string."""
    overlaps = table @ _table([string.z for string in terms], table.shape[1]).T
    signs = 1.0 - 2 * (overlaps.astype(int) & 1)
    weights = [weight * string.phase.conjugate() for string, weight in terms.items()]
    return signs @ np.array(weights, complex)
