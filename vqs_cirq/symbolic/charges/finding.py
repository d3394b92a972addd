"""The charges of a state: numbers of ones, and their parities, that its circuit fixes.

They follow from the gates, whose parameters are taken at random, and so hold for all values.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np

from vqs_cirq.model.circuits.blocks import FusedGate
from vqs_cirq.model.circuits.cores import Cores
from vqs_cirq.model.operators import symmetries
from vqs_cirq.model.operators.pauli import IDENTITY, MATRICES, Pauli, mask_of
from vqs_cirq.symbolic.charges.pullback import ROUNDING, Excitation, Pullback
from vqs_cirq.symbolic.charges.reachable import Reachable
from vqs_cirq.symbolic.gates.kinds import Fixed, Rotation
from vqs_cirq.symbolic.gates.program import Program

# The most wires of a rotation that is fused as a matrix, as of the constant gates that stay whole.
_WIDEST_MATRIX = 3
# The most wires of a fixed gate that an operator is pulled back through. A judgement: each further
# one makes that sixteen times as slow.
_WIDEST_PULLBACK = 4
# An entry of the projector on the conserved weights above which two wires share a charge. One of n
# wires gives 1/n, and rounding gives far less.
_SHARED = 1e-4
# The gates that turn a letter's eigenstates into 0 and 1.
_TO_Z = {
    "X": (MATRICES["X"] + MATRICES["Z"]) / 2**0.5,
    "Y": (MATRICES["Y"] + MATRICES["Z"]) / 2**0.5,
}

_Blocks = Sequence[FusedGate | Excitation]


class Charge(NamedTuple):
    """The number of ones that a state has on some wires: outright, or modulo 2 for a parity."""

    wires: tuple[int, ...]
    value: int
    modulus: int = 0


@functools.lru_cache(maxsize=32)
def charges_of(program: Program) -> tuple[Charge, ...]:
    """Return the charges that the program's state has at all values of its parameters."""
    return charges_at(program, program.angles.generic(np.random.default_rng(0)))


def charges_at(program: Program, angles: np.ndarray, basis: Pauli = IDENTITY) -> tuple[Charge, ...]:
    """Return the charges at these angles, with a wire read in its letter of `basis`, or in Z."""
    if program.has_channel:
        return ()
    blocks = _fuse(program, angles, basis)
    charges = find_charges(blocks, program.width, program.system_width)
    counted = {wire for charge in charges if not charge.modulus for wire in charge.wires}
    if len(counted) < program.system_width:
        reachable = Reachable.of(blocks, program.width)
        if reachable is not None:
            return _choose_charges(reachable, blocks, program.width, program.system_width)
    return charges


def find_charges(blocks: _Blocks, width: int, system_width: int) -> tuple[Charge, ...]:
    """Return the charges on the first `system_width` wires that every block conserves."""
    matrices = (block for block in blocks if isinstance(block, FusedGate))
    if any(len(block.sites) > _WIDEST_PULLBACK for block in matrices):
        return ()
    return _choose_charges(Pullback(blocks, width), blocks, width, system_width)


def _fuse(program: Program, angles: np.ndarray, basis: Pauli) -> _Blocks:
    cores: Cores[Excitation] = Cores()
    for position, gate in enumerate(program.gates):
        if not gate.wires:
            continue
        if isinstance(gate, Fixed):
            cores.add_gate(gate.wires, gate.matrix)
            continue
        assert isinstance(gate, Rotation)
        index = program.angle_index.get(position)
        _add_rotation(cores, gate, float(gate.angle) if index is None else angles[index])
    for wire, letter in basis.letters.items():
        if letter != "Z":
            cores.add_gate([wire], _TO_Z[letter])
    return cores.finish()


def _add_rotation(cores: Cores[Excitation], gate: Rotation, angle: float) -> None:
    wires = gate.wires
    if len(wires) <= _WIDEST_MATRIX:
        string = gate.pauli.matrix(wires)
        matrix = np.cos(angle / 2) * np.eye(len(string)) - 1j * np.sin(angle / 2) * string
        cores.add_gate(wires, matrix)
        return
    last = cores.last_on(wires)
    if isinstance(last, Excitation) and all(map(gate.pauli.commutes, last.angles)):
        last.angles[gate.pauli] = last.angles.get(gate.pauli, 0.0) + angle
    else:
        cores.add_item(wires, Excitation(wires, {gate.pauli: angle}))


def _choose_charges(
    circuit: Pullback | Reachable, blocks: _Blocks, width: int, system_width: int
) -> tuple[Charge, ...]:
    """Return the conserved numbers and then the parities, without any that the others imply."""
    gram, values = circuit.sums(np.eye(width, system_width))
    levels, vectors = np.linalg.eigh(gram)
    conserved = vectors[:, levels < ROUNDING**2]
    sharing = nx.from_numpy_array(np.abs(conserved @ conserved.T) > _SHARED)
    groups = [tuple(sorted(group)) for group in nx.connected_components(sharing)]
    candidates = list(dict.fromkeys([*groups, *_usual_sets(blocks, system_width)]))

    charges: list[Charge] = []
    # Sets that are independent modulo 2 are independent outright too.
    known: list[int] = []
    for wires in candidates:
        leftover = gram[np.ix_(wires, wires)].sum()
        if leftover < len(wires) * ROUNDING**2 and symmetries.remainder(mask_of(wires), known):
            magnetisation = values[list(wires)].sum()
            charges.append(Charge(wires, value=round((len(wires) - magnetisation) / 2)))
            known = list(symmetries.independent([*known, mask_of(wires)]))
    for wires in dict.fromkeys(_usual_sets(blocks, system_width)):
        parity = circuit.parity(wires) if symmetries.remainder(mask_of(wires), known) else None
        if parity is not None:
            charges.append(Charge(wires, value=parity, modulus=2))
            known = list(symmetries.independent([*known, mask_of(wires)]))
    return tuple(charges)


def _usual_sets(blocks: _Blocks, width: int) -> Iterator[tuple[int, ...]]:
    """Yield each connected set of wires, each spin species in both usual orders, and all wires."""
    joined = nx.utils.UnionFind(range(width))
    for block in blocks:
        joined.union(*block.sites)
    wires = tuple(range(width))
    sets = sorted(tuple(sorted(group.intersection(wires))) for group in joined.to_sets())
    if width % 2 == 0:
        sets += [wires[::2], wires[1::2], wires[: width // 2], wires[width // 2 :]]
    return filter(None, [*sets, wires])
