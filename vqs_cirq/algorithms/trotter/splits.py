"""The split of H for a product formula: into blocks of terms, and those into commuting groups.

A block's exponential is made exactly. It holds all terms on one site, or all on one bond, or longer
strings that flip the same qubits and commute, as those of one fermionic excitation do. The blocks
of a group commute with each other, so a group's exponential is exact too.
"""

from __future__ import annotations

import functools
import operator
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

from vqs_cirq.model.colouring import colour_bonds
from vqs_cirq.model.operators.pauli import Pauli, bits_of, mask_of


class Block(NamedTuple):
    """Terms of H that are exponentiated together.

    Attributes:
        terms: Their numbers among H's strings.
        wires: All that they act on, in order.
        conflicts: The mask of H's terms that anticommute with any of them.
    """

    terms: tuple[int, ...]
    wires: tuple[int, ...]
    conflicts: int


Group = list[Block]


class Split(NamedTuple):
    """H as a sum of groups.

    Attributes:
        central: The blocks whose terms commute with all of H's. One exponential serves all steps.
        fields: The other blocks on one site, which take no two-qubit gate.
        groups: The rest.
    """

    central: Group
    fields: Group
    groups: list[Group]


def candidate_splits(paulis: Sequence[Pauli], terms: Sequence[int]) -> list[Split]:
    """Return two splits of these terms: by layers of disjoint bonds, and by commutation.

    The first suits the Heisenberg model. The second suits the Ising model, whose bonds all commute.
    """
    blocks = _blocks_of(paulis, terms)
    central = _in_layers([block for block in blocks if not block.conflicts])
    blocks = [block for block in blocks if block.conflicts]
    fields = [block for block in blocks if len(block.wires) == 1]
    bonds = [block for block in blocks if len(block.wires) == 2]
    strings = [block for block in blocks if len(block.wires) > 2]

    kinds: dict[Hashable, list[Block]] = defaultdict(list)
    for block in sorted(bonds, key=lambda block: len(block.terms)):
        kinds[frozenset(tuple(paulis[k].letters.values()) for k in block.terms)].append(block)
    by_kind = [block for kind in kinds.values() for block in _in_layers(kind)]
    groupings = [_add_to_groups(_layers(bonds), strings), _add_to_groups([], by_kind + strings)]
    return [Split(central, fields, list(map(_in_layers, groups))) for groups in groupings]


def _blocks_of(paulis: Sequence[Pauli], terms: Sequence[int]) -> list[Block]:
    members: dict[Hashable, list[int]] = defaultdict(list)
    # For each wire, the terms that have an X or a Y there, and those that have a Z or a Y.
    with_x: dict[int, int] = defaultdict(int)
    with_z: dict[int, int] = defaultdict(int)
    for term in terms:
        pauli = paulis[term]
        shares_flips = pauli.x and pauli.support.bit_count() > 2
        members[(pauli.x, pauli.is_imaginary) if shares_flips else pauli.support].append(term)
        for wire in bits_of(pauli.x):
            with_x[wire] |= 1 << term
        for wire in bits_of(pauli.z):
            with_z[wire] |= 1 << term

    def anticommuting(pauli: Pauli) -> int:
        clashes = [with_z[wire] for wire in bits_of(pauli.x)]
        clashes += [with_x[wire] for wire in bits_of(pauli.z)]
        return functools.reduce(operator.xor, clashes)

    blocks = [
        Block(
            terms=tuple(numbers),
            wires=tuple(bits_of(_union(paulis[k].support for k in numbers))),
            conflicts=_union(anticommuting(paulis[k]) for k in numbers),
        )
        for numbers in members.values()
    ]
    return sorted(blocks, key=lambda block: block.wires)


def _add_to_groups(groups: list[Group], blocks: Iterable[Block]) -> list[Group]:
    """Put each block into the first group that it commutes with, or into a new one."""
    masks = [mask_of(term for block in group for term in block.terms) for group in groups]
    for block in blocks:
        number = next((k for k, mask in enumerate(masks) if not mask & block.conflicts), len(masks))
        if number == len(masks):
            groups.append([])
            masks.append(0)
        groups[number].append(block)
        masks[number] |= mask_of(block.terms)
    return groups


def _layers(blocks: Sequence[Block]) -> list[Group]:
    """Return the blocks in layers, none of which has a wire twice. Bonds get the fewest."""
    bonds = [block for block in blocks if len(block.wires) == 2]
    colours = colour_bonds([(block.wires[0], block.wires[1]) for block in bonds])
    layers: list[Group] = [[] for _ in set(colours)]
    for block, colour in zip(bonds, colours, strict=True):
        layers[colour].append(block)
    busy = [{wire for block in layer for wire in block.wires} for layer in layers]
    for block in (block for block in blocks if len(block.wires) != 2):
        number = next((k for k, used in enumerate(busy) if used.isdisjoint(block.wires)), len(busy))
        if number == len(busy):
            layers.append([])
            busy.append(set())
        layers[number].append(block)
        busy[number].update(block.wires)
    return layers


def _in_layers(blocks: Sequence[Block]) -> Group:
    return [block for layer in _layers(blocks) for block in layer]


def _union(masks: Iterable[int]) -> int:
    return functools.reduce(operator.or_, masks, 0)
