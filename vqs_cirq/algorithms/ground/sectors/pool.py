"""The operator pool of a search for a ground state: rotations that keep every symmetry.

Where numbers are conserved they are the qubit excitations of Yordanov, Armaos, Barnes and
Arvidsson-Shukur, arXiv 2011.10540, and the sums and differences of two on the same qubits, which
take fewer gates than one does (Ramôa et al., arXiv 2407.08696). Otherwise they are single strings.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

from vqs_cirq.algorithms.ground.sectors.space import Space
from vqs_cirq.algorithms.growth.pool import Pool
from vqs_cirq.algorithms.growth.prices import WITHOUT_DEVICE, Prices
from vqs_cirq.model.operators import products, symmetries
from vqs_cirq.model.operators.pauli import Pauli, bits_of, mask_of
from vqs_cirq.model.operators.products import Terms
from vqs_cirq.model.rotations import Axis


def pool_of(space: Space, all_to_all: bool, pricing: Prices = WITHOUT_DEVICE) -> Pool:
    """Return rotations that flip what H's terms flip, or with `all_to_all` any few qubits.

    One on up to two qubits also comes with its sign set by a further qubit. Without those, hops
    along a chain could make nothing but free fermions.
    """
    terms_by_flips = products.by_flips(space.terms)
    neighbourhoods = _neighbourhoods(space, all_to_all)
    axes: list[Axis] = []
    for mask in _flip_masks(space, all_to_all):
        if space.numbers:
            excitations = list(_excitations(space, mask))
            bare_axes = [*excitations, *_coupled_excitations(excitations)]
        else:
            bare_axes = _single_strings(space, mask)
        sign_masks = _sign_masks(mask, terms_by_flips.get(mask), neighbourhoods)
        for bare in bare_axes:
            axes += [_with_signs(bare, signs) for signs in sign_masks]
    return Pool.of(axes, pricing)


def _flip_masks(space: Space, all_to_all: bool) -> list[int]:
    """Return the masks of the qubits that a rotation may flip, the smallest first."""
    masks = set(space.flips)
    if all_to_all:
        sizes = (2, 4) if space.numbers else (1, 2)
        for size in sizes:
            for wires in itertools.combinations(range(space.width), size):
                mask = mask_of(wires)
                if not symmetries.remainder(mask, space.basis):
                    masks.add(mask)
    return sorted(masks, key=lambda mask: (mask.bit_count(), mask))


def _neighbourhoods(space: Space, all_to_all: bool) -> list[int]:
    """Return for each wire the mask of those that share a term with it, or else of all wires."""
    if all_to_all:
        return [(1 << space.width) - 1] * space.width
    neighbourhoods = [0] * space.width
    for string in space.terms:
        for wire in bits_of(string.support):
            neighbourhoods[wire] |= string.support
    return neighbourhoods


def _sign_masks(mask: int, terms: Terms | None, neighbourhoods: list[int]) -> list[int]:
    """Return the masks of the Z's that may join a rotation, which flips `mask` as `terms` do."""
    sign_masks = [0]
    if terms:
        # A fermion's hop has the signs of the modes that it passes.
        largest = max(terms, key=lambda string: abs(terms[string]))
        sign_masks.append(largest.z & ~mask)
    if mask.bit_count() <= 2:
        near = 0
        for wire in bits_of(mask):
            near |= neighbourhoods[wire]
        sign_masks += [1 << wire for wire in bits_of(near & ~mask)]
    return list(dict.fromkeys(sign_masks))


def _coupled_excitations(excitations: list[Axis]) -> Iterator[Axis]:
    """Yield the sum and the difference of each two, in which half of the strings cancel."""
    for first, second in itertools.combinations(excitations, 2):
        if set(first.strings) != set(second.strings):
            continue
        first_terms = dict(zip(first.strings, first.shares, strict=True))
        second_terms = dict(zip(second.strings, second.shares, strict=True))
        for sign in (1, -1):
            terms = products.combination((1, first_terms), (sign, second_terms))
            yield Axis(tuple(terms), tuple(share.real for share in terms.values()))


def _with_signs(axis: Axis, signs: int) -> Axis:
    return axis._replace(strings=tuple(Pauli(x, z | signs) for x, z in axis.strings))


def _single_strings(space: Space, mask: int) -> list[Axis]:
    """Return those with one Y, which keep a state real. A complex H needs others too."""
    y_masks = [1 << wire for wire in bits_of(mask)]
    if not space.is_real:
        two_ys = [y_masks[0] | other for other in y_masks[1:]]
        y_masks += [0, *two_ys]
    return [Axis.of(Pauli(mask, z)) for z in y_masks]


def _excitations(space: Space, mask: int) -> Iterator[Axis]:
    """Yield i(T − T†) for each T that empties half of these qubits and fills the others."""
    first, *others = bits_of(mask)
    phases = (1j,) if space.is_real else (1j, 1)
    for further_sources in itertools.combinations(others, max(len(others) - 1, 0) // 2):
        sources = mask_of((first, *further_sources))
        if space.counts(sources) != space.counts(mask ^ sources):
            continue
        ladders = [products.ladder(wire, not sources >> wire & 1) for wire in bits_of(mask)]
        move = products.product(*ladders)
        for phase in phases:
            shares = {string: 2 * (phase * weight).real for string, weight in move.items()}
            strings = tuple(string for string in shares if shares[string])
            yield Axis(strings, tuple(shares[string] for string in strings))
