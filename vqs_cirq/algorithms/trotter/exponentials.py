"""The exact circuit of exp(−i·Σ aₖ·Pₖ), for the terms of one block.

On one or two wires it is one gate. A longer string is a rotation of one wire, between CNOTs that
gather its parity there. Strings that flip the same wires share those CNOTs: each then has X or Y on
one wire and Zs elsewhere, and CZs lead from one string's Zs to the next's. A hopping term and its
conjugate so cost what one string does.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Sequence

import cirq
import networkx as nx
import numpy as np

from vqs_cirq.algorithms.trotter.splits import Block
from vqs_cirq.compiler.ir.interactions import unitary_operations
from vqs_cirq.compiler.ir.operations import Constant, One, Operation
from vqs_cirq.hardware.gates import su2
from vqs_cirq.model.colouring import Bond
from vqs_cirq.model.operators.pauli import MATRICES, Pauli, bits_of, mask_of

_CNOT = cirq.unitary(cirq.CNOT)
_CZ = cirq.unitary(cirq.CZ)
# For each letter, a gate that is its own inverse and exchanges that letter with Z.
_TO_Z = {letter: (MATRICES[letter] + MATRICES["Z"]) / math.sqrt(2) for letter in "XY"}


class Exponentials:
    """The maker of each block's gates.

    Args:
        paulis: H's strings.
        neighbours: On a device, the pairs of wires along which a string's parity is best gathered.
            With None, any two wires may interact.
    """

    def __init__(self, paulis: Sequence[Pauli], neighbours: nx.Graph | None) -> None:
        self._paulis = paulis
        self._neighbours = neighbours

    def operations(self, block: Block, angles: Sequence[np.ndarray]) -> list[Operation]:
        """Return the product of the block's exponentials. Each row has an aₖ for all H's terms."""
        strings = [self._paulis[term] for term in block.terms]
        rows = np.array([row[list(block.terms)] for row in angles])
        if len(block.wires) <= 2:
            return _one_gate(strings, rows, block.wires)
        turns = dict(zip(strings, rows.sum(axis=0).tolist(), strict=True))
        if self._neighbours is None and strings[0].x:
            return _shared_rotations(turns)
        return [
            operation
            for string, angle in turns.items()
            for operation in _rotation(string, angle, self._tree(string))
        ]

    def bonds(self, block: Block) -> list[Bond]:
        """Return the pairs of wires that the block's gates join on a device."""
        return [bond for term in block.terms for bond in self._tree(self._paulis[term])]

    def _tree(self, string: Pauli) -> list[Bond]:
        """Return (child, parent) pairs that span the string's wires, the root's last."""
        wires = list(bits_of(string.support))
        if self._neighbours is None:
            return _binary_tree(wires)
        graph = self._neighbours.subgraph(wires)
        if not nx.is_connected(graph):
            graph = nx.path_graph(wires)
        edges = nx.bfs_edges(graph, min(nx.center(graph)), sort_neighbors=sorted)
        return [(child, parent) for parent, child in edges][::-1]


def _one_gate(strings: Sequence[Pauli], rows: np.ndarray, wires: Sequence[int]) -> list[Operation]:
    generators = np.array([string.matrix(wires) for string in strings])
    unitary = np.eye(2 ** len(wires))
    # The rows are not added: the terms need not commute, and their ratios may depend on time.
    for row in rows:
        values, vectors = np.linalg.eigh(np.tensordot(row, generators, 1))
        unitary = (vectors * np.exp(-1j * values)) @ vectors.conj().T @ unitary
    return _gate(unitary, *wires)


def _rotation(string: Pauli, angle: float, tree: Sequence[Bond]) -> list[Operation]:
    """Return exp(−i·angle·P), by CNOTs along the tree."""
    letters = string.letters.items()
    frame = [_gate(_TO_Z[letter], wire) for wire, letter in letters if letter != "Z"]
    frame += [_gate(_CNOT, child, parent) for child, parent in tree]
    root = tree[-1][1]
    return _conjugate(_turn("Z", angle, root), frame)


def _shared_rotations(turns: dict[Pauli, float]) -> list[Operation]:
    """Return the exponential of commuting strings, by their angles, that flip the same wires."""
    flipped = next(iter(turns)).x
    pivot = next(bits_of(flipped))
    # The Zs that all strings have, such as a Jordan-Wigner string, go once for all.
    tail = list(bits_of(functools.reduce(operator.and_, (string.z for string in turns)) & ~flipped))
    flips = _binary_tree(list(bits_of(flipped)))
    frame = [_gate(_CNOT, child, parent) for child, parent in _binary_tree(tail)]
    frame += [_gate(_CNOT, parent, child) for child, parent in flips]
    if tail:
        # It comes before the last CNOT, which can then fuse with the gates in the middle.
        frame.insert(len(frame) - bool(flips), _gate(_CZ, tail[0], pivot))

    # What the frame leaves of each string: its Zs beside the pivot, and a rotation of that.
    remaining = {}
    for string, angle in turns.items():
        z = string.z & ~mask_of(tail)
        for child, parent in flips:
            z ^= (z >> child & 1) << parent
        image = Pauli(1 << pivot, z)
        # A CNOT takes Xs to Xs and Zs to Zs, so only the factors i of the Ys can change the sign.
        sign = (image.phase / string.phase).real
        remaining[z & ~image.x] = _turn(image.letter(pivot), sign * angle, pivot)

    middle: list[Operation] = []
    present = 0
    while remaining or present:
        nearest = min(remaining, key=lambda z: (z ^ present).bit_count(), default=0)
        for wire in bits_of(nearest ^ present):
            middle += _gate(_CZ, wire, pivot)
        middle += remaining.pop(nearest, [])
        present = nearest
    return _conjugate(middle, frame)


def _binary_tree(wires: Sequence[int]) -> list[Bond]:
    """Return (child, parent) pairs, in the fewest layers, that lead to the first wire."""
    pairs: list[Bond] = []
    while len(wires) > 1:
        pairs += zip(wires[1::2], wires[::2], strict=False)
        wires = wires[::2]
    return pairs


def _conjugate(middle: list[Operation], frame: Sequence[list[Operation]]) -> list[Operation]:
    """Return the operations between the frame's gates, each its own inverse, and their mirror."""
    return [operation for gate in (*frame, middle, *reversed(frame)) for operation in gate]


def _turn(letter: str, angle: float, wire: int) -> list[Operation]:
    return _gate(math.cos(angle) * MATRICES["I"] - 1j * math.sin(angle) * MATRICES[letter], wire)


def _gate(matrix: np.ndarray, *wires: int) -> list[Operation]:
    if len(wires) == 1:
        return [One(wires[0], Constant(su2.from_matrix(matrix)))]
    return list(unitary_operations(matrix, wires[0], wires[1], keeps_cliffords=False))
