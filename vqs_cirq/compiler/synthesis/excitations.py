"""Synthesis of fermionic and qubit excitations exp(−iθG/2), in few CNOTs.

All the strings of such a G flip the same qubits. A fan of CNOTs leaves only one of those flipped,
the root. Each string is then an X or Y on the root, times a parity of other qubits:

    fan · Π (CZs to the next parity · a turn of the root) · fan⁻¹

A double excitation takes at most 13 CNOTs, and a coupled pair of them 9 (Ramôa et al., arXiv
2407.08696). A qubit with one value in all the reachable bit strings controls nothing.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np

from vqs_cirq.compiler.synthesis.reachable import reachable_states
from vqs_cirq.model.operators.pauli import bits_of, mask_of
from vqs_cirq.model.rotations import Axis

# Up to so many flipped qubits, as in a double excitation, each is tried as the root.
_MOST_ROOTS = 4


class _Fan(NamedTuple):
    """CNOTs, as pairs of control and target, after which only the wire `root` flips."""

    root: int
    cnots: list[tuple[int, int]]


class _Turn(NamedTuple):
    """A rotation of the root: `cirq.rx` or `cirq.ry`, and its angle."""

    gate: Callable[[Any], cirq.Gate]
    angle: Any


def synthesise_excitations(
    axes: Sequence[Axis], angles: Sequence[Any], bits: int, qubits: Sequence[cirq.Qid]
) -> cirq.Circuit:
    """Return the rotations as CNOTs, CZs and one-qubit gates, for use after the bit string `bits`.

    The angles may be numbers or symbols. On any other start the circuit may act differently.
    """
    operations: list[cirq.Operation] = []
    reachable = reachable_states(axes, bits, len(qubits))
    for axis, angle, states in zip(axes, angles, reachable, strict=True):
        flips = axis.strings[0].x
        if flips:
            options = [_rotation(axis, angle, fan, states, qubits) for fan in _fans(flips)]
            operations += min(options, key=_count_two_qubit_gates)
        else:
            operations += axis.operations(angle, qubits)
    return cirq.Circuit(operations)


def _count_two_qubit_gates(operations: Iterable[cirq.Operation]) -> int:
    return sum(len(operation.qubits) - 1 for operation in operations)


def _fans(flips: int) -> Iterator[_Fan]:
    """Yield the fans to try on these wires: stars, and for four wires also trees."""
    wires = list(bits_of(flips))
    roots = wires if len(wires) <= _MOST_ROOTS else wires[:1]
    for root in roots:
        others = [wire for wire in wires if wire != root]
        yield _Fan(root, [(root, wire) for wire in others])
        if len(others) == 3:
            for leaf, branch, twig in itertools.permutations(others):
                yield _Fan(root, [(root, leaf), (branch, twig), (root, branch)])


def _rotation(
    axis: Axis, angle: Any, fan: _Fan, states: np.ndarray | None, qubits: Sequence[cirq.Qid]
) -> list[cirq.Operation]:
    """Turn the fan's root once for each string, between CZs that change which parity it feels."""
    root = qubits[fan.root]
    turns = _turns_by_parity(axis, angle, fan)
    # A CZ beside the root's CNOT to the same wire merges with it, and so is free.
    free_wires = mask_of(target for control, target in fan.cnots if control == fan.root)
    path = _cheapest_path(list(turns), free_wires)

    def toggle(wires: int) -> list[cirq.Operation]:
        return [cirq.CZ(root, qubits[wire]) for wire in bits_of(wires)]

    operations = _open_fan(fan, path[0], states, qubits)
    parity = path[0] & free_wires
    for next_parity in path:
        turn = turns[next_parity]
        operations += toggle(parity ^ next_parity)
        operations.append(turn.gate(turn.angle).on(root))
        parity = next_parity
    operations += toggle(parity & ~free_wires)
    return operations + _close_fan(fan, parity, qubits)


def _turns_by_parity(axis: Axis, angle: Any, fan: _Fan) -> dict[int, _Turn]:
    """Return what each string is after the fan: the mask of a parity, and a turn of the root."""
    turns = {}
    for string, share in zip(axis.strings, axis.shares, strict=True):
        z = string.z
        for control, target in fan.cnots:
            z ^= (z >> target & 1) << control
        z_on_root = z >> fan.root & 1
        # The string is now this phase times X·Zᶻ on the root.
        phase = 1j ** ((string.x & string.z).bit_count() - z_on_root)
        gate = cirq.ry if z_on_root else cirq.rx
        turns[z & ~(1 << fan.root)] = _Turn(gate, angle * share * phase.real)
    return turns


def _cheapest_path(parities: list[int], free_wires: int) -> list[int]:
    """Return the order of the parities with the fewest CZs, of the greedy ones from each start."""

    def count_czs(path: list[int]) -> int:
        between = sum((here ^ there).bit_count() for here, there in itertools.pairwise(path))
        at_ends = (path[0] & ~free_wires).bit_count() + (path[-1] & ~free_wires).bit_count()
        return between + at_ends

    return min((_greedy_path(first, parities) for first in parities), key=count_czs)


def _greedy_path(first: int, masks: list[int]) -> list[int]:
    """Visit all masks, always going on to the nearest."""
    path = [first]
    unvisited = sorted(set(masks) - {first})
    while unvisited:
        nearest = min(unvisited, key=lambda mask: (mask ^ path[-1]).bit_count())
        unvisited.remove(nearest)
        path.append(nearest)
    return path


def _open_fan(
    fan: _Fan, parity: int, states: np.ndarray | None, qubits: Sequence[cirq.Qid]
) -> list[cirq.Operation]:
    """Return the fan's CNOTs on these bit strings, with the free CZs of the first parity."""
    operations: list[cirq.Operation] = []
    for control, target in fan.cnots:
        has_cz = control == fan.root and bool(parity >> target & 1)
        control_values = {0, 1} if states is None else set((states >> control & 1).tolist())
        if control_values == {0, 1}:
            operations += _cnot(qubits[control], qubits[target], has_cz)
        elif control_values == {1}:
            operations.append(cirq.X(qubits[target]))
            if has_cz:
                operations.append(cirq.Z(qubits[target]))
        if states is not None:
            states = states ^ (states >> control & 1) << target
    return operations


def _close_fan(fan: _Fan, parity: int, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation]:
    """Return the inverse of the fan, with the free CZs of the last parity."""
    operations: list[cirq.Operation] = []
    for control, target in reversed(fan.cnots):
        has_cz = control == fan.root and bool(parity >> target & 1)
        forwards = _cnot(qubits[control], qubits[target], has_cz)
        operations += [operation**-1 for operation in reversed(forwards)]
    return operations


def _cnot(control: cirq.Qid, target: cirq.Qid, has_cz: bool) -> list[cirq.Operation]:
    """Return a CNOT, or a CNOT and then a CZ, which together are a controlled iY."""
    cnot = cirq.CNOT(control, target)
    if not has_cz:
        return [cnot]
    return [(cirq.S**-1).on(target), cnot, cirq.S(target), cirq.S(control)]
