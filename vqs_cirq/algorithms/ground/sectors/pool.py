"""A ground state's circuit is grown from these rotations, which keep every symmetry.

Where numbers are conserved they are the qubit excitations of Yordanov, Armaos, Barnes and
Arvidsson-Shukur, arXiv 2011.10540, and the sums and differences of two on the same qubits, which
take fewer gates than one does (Ramôa et al., arXiv 2407.08696). Otherwise they are single strings.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

from vqs_cirq.algorithms.ground.sectors.space import Space
from vqs_cirq.model.operators import products, symmetries
from vqs_cirq.model.operators.pauli import Pauli, bits_of, mask_of
from vqs_cirq.model.rotations import Axis


def pool_of(space: Space, all_to_all: bool) -> list[Axis]:
    """Return rotations that flip what H's terms flip, or with `all_to_all` any few qubits.

    One on up to two qubits also comes with its sign set by a further qubit. Without those, hops
    along a chain could make nothing but free fermions.
    """
    groups, masks = products.by_flips(space.terms), set(space.flips)
    for size in ((2, 4) if space.numbers else (1, 2)) if all_to_all else ():
        more = map(mask_of, itertools.combinations(range(space.width), size))
        masks.update(mask for mask in more if not symmetries.remainder(mask, space.basis))
    near = [(1 << space.width) - 1 if all_to_all else 0] * space.width
    for string in space.terms:
        for wire in bits_of(string.support):
            near[wire] |= string.support
    axes: list[Axis] = []
    for mask in sorted(masks, key=lambda mask: (mask.bit_count(), mask)):
        signs = [0]
        if mask in groups:  # A fermion's hop has the signs of the modes that it passes.
            signs.append(max(groups[mask], key=lambda s: abs(groups[mask][s])).z & ~mask)
        if mask.bit_count() <= 2:
            others = mask_of(other for wire in bits_of(mask) for other in bits_of(near[wire]))
            signs += [1 << wire for wire in bits_of(others & ~mask)]
        make = _excitations if space.numbers else _strings
        plain = list(make(space, mask))
        for bare in [*plain, *(_coupled(plain) if space.numbers else ())]:
            axes += (_with_signs(bare, own) for own in dict.fromkeys(signs))
    return axes


def _coupled(excitations: list[Axis]) -> Iterator[Axis]:
    """Yield the sum and the difference of each two, in which half of the strings cancel."""
    for first, second in itertools.combinations(excitations, 2):
        for sign in (1, -1) if set(first.strings) == set(second.strings) else ():
            own, other = (dict(zip(*axis, strict=True)) for axis in (first, second))
            terms = products.combination((1, own), (sign, other))
            yield Axis(tuple(terms), tuple(share.real for share in terms.values()))


def _with_signs(axis: Axis, signs: int) -> Axis:
    return axis._replace(strings=tuple(Pauli(x, z | signs) for x, z in axis.strings))


def _strings(space: Space, mask: int) -> Iterator[Axis]:
    """Yield those with one Y, which keep a state real. A complex H needs others too."""
    letters = [1 << wire for wire in bits_of(mask)]
    if not space.is_real:
        letters += [0, *(letters[0] | other for other in letters[1:])]
    return (Axis.of(Pauli(mask, z)) for z in letters)


def _excitations(space: Space, mask: int) -> Iterator[Axis]:
    """Yield i(T − T†) for each T that empties half of these qubits and fills the others."""
    first, *others = bits_of(mask)
    for rest in itertools.combinations(others, max(len(others) - 1, 0) // 2):
        sources = mask_of((first, *rest))
        if space.counts(sources) == space.counts(mask ^ sources):
            ladders = (products.ladder(wire, not sources >> wire & 1) for wire in bits_of(mask))
            move = products.product(*ladders)
            for phase in (1j,) if space.is_real else (1j, 1):
                shares = {s: 2 * (phase * c).real for s, c in move.items() if (phase * c).real}
                yield Axis(tuple(shares), tuple(shares.values()))
