"""Circuits are grown from the lowest bit strings of each symmetry sector.

A grown circuit keeps the symmetries of its start, so each sector needs starts of its own. Only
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

# The search looks at this many bit strings, which are all that 14 qubits have. More would find
# better starts on wider systems, and each thousand takes some milliseconds.
_MOST_VISITED = 20_000
# Of each sector's lowest, this many are told apart by their variance.
_SHORTLIST = 16


class Determinant(NamedTuple):
    """This is a bit string, in which bit k is wire k, with its ⟨H⟩ and its variance of H."""

    bits: int
    energy: float
    variance: float


def starts_of(space: Space, each: int, resolution: float) -> list[Determinant]:
    """Return up to `each` starts for every sector that the search meets.

    Bit strings of one sector whose energy and spread agree within `resolution` are taken for
    mirror images, and only one of them is kept.
    """
    energies, sectors = _low_bit_strings(space), defaultdict(list)
    for bits in sorted(energies, key=energies.__getitem__):
        sectors[space.label(bits)].append(bits)
    listed = [bits for members in sectors.values() for bits in members[:_SHORTLIST]]
    groups = (group for flips, group in by_flips(space.terms).items() if flips)
    table = _table(listed, space.width)
    squares = (abs(_amplitudes(table, group)) ** 2 for group in groups)
    distinct: dict[tuple[int, ...], dict[tuple[int, int], Determinant]] = defaultdict(dict)
    for bits, variance in zip(listed, sum(squares, np.zeros(len(listed))).tolist(), strict=True):
        key = round(energies[bits] / resolution), round(variance**0.5 / resolution)
        distinct[space.label(bits)].setdefault(key, Determinant(bits, energies[bits], variance))
    # Between equal energies, the larger variance promises the longer way down.
    ranked = (sorted(own, key=lambda key: (key[0], -key[1])) for own in distinct.values())
    rankings = zip(distinct.values(), ranked, strict=True)
    return [own[k] for own, keys in rankings for k in keys[:each]]


def _low_bit_strings(space: Space) -> dict[int, float]:
    """Search best first: always look next at the neighbours of the lowest bit string so far."""
    diagonal = by_flips(space.terms).get(0, {})
    energies: dict[int, float] = {}
    waiting: list[tuple[float, int]] = []
    new = _seeds(space)
    while True:
        found = _amplitudes(_table(new, space.width), diagonal).real.tolist()
        for bits, energy in zip(new, found, strict=True):
            energies[bits] = energy
            heapq.heappush(waiting, (energy, bits))
        new = []
        while waiting and not new:
            new = sorted(set(_neighbours(space, heapq.heappop(waiting)[1])).difference(energies))
        if not new or len(energies) > _MOST_VISITED:
            return energies


def _seeds(space: Space) -> list[int]:
    if space.filling is not None:
        fillings = zip(space.numbers, space.filling, strict=True)
        return [sum(mask_of(list(bits_of(mask))[:ones]) for mask, ones in fillings)]
    patterns = ("0", "1", "01", "10", "0110")
    return sorted({int((p * space.width)[: space.width], 2) for p in patterns})


def _neighbours(space: Space, bits: int) -> Iterator[int]:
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
    return np.unpackbits(packed.reshape(-1, size), 1, width, "little").astype(np.float32)


def _amplitudes(table: np.ndarray, terms: Terms) -> np.ndarray:
    """Return what terms that flip the same bits make of each row's bit string."""
    overlaps = table @ _table([string.z for string in terms], table.shape[1]).T
    weights = np.array([c * string.phase.conjugate() for string, c in terms.items()], complex)
    return (1.0 - 2 * (overlaps.astype(int) & 1)) @ weights
