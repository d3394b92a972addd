"""Construction of logical circuits from ansatz gates, probes and changes of basis."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence

import cirq
import numpy as np

from vqs_cirq.compiler.ir.cancelling import cancelling_positions
from vqs_cirq.compiler.ir.fusion import fuse
from vqs_cirq.compiler.ir.interactions import unitary_operations
from vqs_cirq.compiler.ir.operations import (
    NO_TURN,
    QUARTER,
    Angle,
    Constant,
    One,
    Operation,
    Peek,
    Turn,
    Two,
)
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.su2 import Su2
from vqs_cirq.model.operators.pauli import MATRICES, Pauli
from vqs_cirq.symbolic.gates.kinds import Fixed, Rotation
from vqs_cirq.symbolic.gates.program import Program

# A callback for the middle of a CNOT ladder. It gets the wire that holds the parity of the Pauli
# string, in its Z basis.
Inside = Callable[[int], None]
# The angles of commuting rotations of one pair of wires, by their two Pauli letters.
_PairRotations = dict[tuple[str, str], Angle]


class Builder:
    """Writer of one logical circuit. Wires beyond the program's are ancillas, or a second copy."""

    def __init__(self, program: Program, keeps_cliffords: bool = False) -> None:
        self._program = program
        self._keeps_cliffords = keeps_cliffords
        self._operations: list[Operation] = []
        # Commuting two-qubit rotations are deferred, so that they can share one interaction.
        # Both wires of a pair point to the same entry.
        self._deferred: dict[int, tuple[tuple[int, int], _PairRotations]] = {}

    def finish(self) -> tuple[Operation, ...]:
        """Return the circuit so far, with neighbouring interactions fused."""
        for wire in list(self._deferred):
            self._flush(wire)
        return tuple(fuse(self._operations, self._keeps_cliffords))

    def gate(
        self,
        position: int,
        *,
        offset: int = 0,
        inverse: bool = False,
        shift: float = 0.0,
        inside: Inside | None = None,
    ) -> None:
        """Add one gate of the ansatz.

        Args:
            position: The gate's position in the program.
            offset: A number to add to each wire, to act on a second copy of the state.
            inverse: Whether to add the gate's inverse.
            shift: An angle to add to a rotation's, as parameter-shift rules need.
            inside: As in `rotation`.
        """
        gate = self._program.gates[position]
        if isinstance(gate, Rotation):
            index = self._program.angle_index.get(position)
            if index is None:
                angle = Angle(float(gate.angle) + shift)
            else:
                angle = Angle(shift, terms=((index, 1.0),))
            if inverse:
                angle = angle.scaled(-1)
            self.rotation(gate.pauli.shifted(offset), angle, inside)
        elif position not in cancelling_positions(self._program):
            assert isinstance(gate, Fixed)
            self.fixed(gate, [wire + offset for wire in gate.wires], inverse)

    def waits_before(self, position: int) -> None:
        """Add the barriers and delays that the program has just before this position."""
        for wait in self._program.waits.get(position, ()):
            self._emit([wait], wait.wires)

    def fixed(self, gate: Fixed, wires: Sequence[int], inverse: bool = False) -> None:
        """Add a fixed unitary on `wires`, or its inverse."""
        parts = _decompose(gate)
        if inverse:
            parts = [(matrix.conj().T, places) for matrix, places in reversed(parts)]
        for matrix, places in parts:
            self.unitary(matrix, [wires[place] for place in places])

    def unitary(self, matrix: np.ndarray, wires: Sequence[int]) -> None:
        """Add a matrix on one or two wires."""
        if len(wires) == 1:
            self.one(wires[0], su2.from_matrix(matrix))
        else:
            first, second = wires
            self._emit(unitary_operations(matrix, first, second, self._keeps_cliffords), wires)

    def one(self, wire: int, gate: Su2) -> None:
        """Add a fixed one-qubit gate."""
        if gate != su2.ONE:
            self._emit([One(wire, Constant(gate))], [wire])

    def cz(self, first: int, second: int) -> None:
        """Add CZ, up to a global phase."""
        phase = Constant(su2.turn("Z", -math.pi / 2))
        interaction = Two(first, second, (NO_TURN, NO_TURN, QUARTER))
        gates: list[Operation] = [interaction, One(first, phase), One(second, phase)]
        self._emit(gates, [first, second])

    def controlled(self, control: int, pauli: Pauli) -> None:
        """Add a controlled Pauli string, which acts where `control` is 1."""
        for wire, letter in pauli.letters.items():
            self.one(wire, su2.TO_Z[letter])
            self.cz(control, wire)
            self.one(wire, su2.inverse(su2.TO_Z[letter]))

    def peek(self, wire: int, bit: int) -> None:
        """Add a mid-circuit measurement of `wire`, whose outcome is named `bit`."""
        self._emit([Peek(wire, bit)], [wire])

    def to_z(self, pauli: Pauli) -> None:
        """Add the change of basis that turns each letter of `pauli` into Z."""
        for wire, letter in pauli.letters.items():
            self.one(wire, su2.TO_Z[letter])

    def rotation(self, pauli: Pauli, angle: Angle, inside: Inside | None = None) -> None:
        """Add exp(−i·angle·P/2). `inside` runs while the parity of P sits on a single wire."""
        letters = pauli.letters
        if not letters:
            return
        if inside is not None or len(letters) > 2:
            self._add_ladder(pauli, angle, inside)
        elif len(letters) == 1:
            (wire,) = letters
            self._add_turn(wire, letters[wire], angle)
        else:
            first, second = letters
            self._defer((first, second), (letters[first], letters[second]), angle)

    def _add_ladder(self, pauli: Pauli, angle: Angle, inside: Inside | None) -> None:
        """Add a rotation as a CNOT ladder that gathers the parity, a turn, and the ladder back."""
        wires = list(pauli.letters)
        # With nothing inside, the last two rungs are one ZZ rotation, which is never dearer.
        rungs = list(itertools.pairwise(wires if inside else wires[:-1]))
        self.to_z(pauli)
        for control, target in rungs:
            self.controlled(control, Pauli(x=1 << target))
        if inside:
            inside(wires[-1])
            self._add_turn(wires[-1], "Z", angle)
        else:
            self._defer((wires[-2], wires[-1]), ("Z", "Z"), angle)
        for control, target in reversed(rungs):
            self.controlled(control, Pauli(x=1 << target))
        for wire, letter in pauli.letters.items():
            self.one(wire, su2.inverse(su2.TO_Z[letter]))

    def _add_turn(self, wire: int, letter: str, angle: Angle) -> None:
        if angle.terms:
            self._emit([One(wire, Turn(letter, angle))], [wire])
        else:
            self.one(wire, su2.turn(letter, angle.offset))

    def _emit(self, operations: Iterable[Operation], wires: Iterable[int]) -> None:
        """Append operations, after the rotations that were deferred on their wires."""
        for wire in wires:
            self._flush(wire)
        self._operations += operations

    def _defer(self, pair: tuple[int, int], letters: tuple[str, str], angle: Angle) -> None:
        """Hold a two-qubit rotation back, with the earlier ones of its pair if they commute."""
        deferred_pair, rotations = self._deferred.get(pair[0], (None, {}))
        # Two such strings anticommute if they differ on exactly one wire.
        anticommutes = any((a == letters[0]) != (b == letters[1]) for a, b in rotations)
        if deferred_pair != pair or anticommutes:
            for wire in pair:
                self._flush(wire)
            rotations = {}
            for wire in pair:
                self._deferred[wire] = (pair, rotations)
        rotations[letters] = rotations.get(letters, NO_TURN).plus(angle)

    def _flush(self, wire: int) -> None:
        """Write the rotations deferred on a wire as one interaction, between changes of basis."""
        if wire not in self._deferred:
            return
        pair, rotations = self._deferred[wire]
        for member in pair:
            del self._deferred[member]
        nonzero = {letters: angle for letters, angle in rotations.items() if not angle.is_zero}
        if not nonzero:
            return

        first_letters, second_letters = zip(*nonzero, strict=True)
        first_gate, first_sign = _change_of_basis(first_letters)
        second_gate, second_sign = _change_of_basis(second_letters)
        gates = {pair[0]: first_gate, pair[1]: second_gate}
        changes = {member: gate for member, gate in gates.items() if gate != su2.ONE}
        padding = [NO_TURN] * (3 - len(nonzero))
        zz, xx, yy = [*nonzero.values(), *padding]

        for member, gate in changes.items():
            self._operations.append(One(member, Constant(gate)))
        self._operations.append(Two(*pair, (xx, yy.scaled(first_sign * second_sign), zz)))
        for member, gate in changes.items():
            self._operations.append(One(member, Constant(su2.inverse(gate))))


@functools.cache
def _change_of_basis(letters: tuple[str, ...]) -> tuple[Su2, int]:
    """Return a gate that turns the letters into Z, X and ±Y in order, and that Y's sign."""
    first_to_z = su2.TO_Z[letters[0]]
    for quarters in range(4):
        gate = su2.product(su2.turn("Z", quarters * math.pi / 2), first_to_z)
        matrix = su2.to_matrix(gate)
        images = [matrix @ MATRICES[letter] @ matrix.conj().T for letter in letters]
        if len(letters) == 1 or np.allclose(images[1], MATRICES["X"]):
            sign = -1 if np.allclose(images[-1], -MATRICES["Y"]) else 1
            return gate, sign
    raise AssertionError("Distinct Pauli letters always have such a frame.")


@functools.lru_cache(maxsize=4096)
def _decompose(gate: Fixed) -> list[tuple[np.ndarray, list[int]]]:
    """Split the gate into one- and two-qubit matrices, each with its places among the wires.

    Cirq's decomposition of the gate is tried first, and then the quantum Shannon decomposition.
    """
    width = len(gate.wires)
    if width == 0:
        return []
    if width <= 2:
        return [(gate.matrix, list(range(width)))]
    qubits: list[cirq.Qid] = list(cirq.LineQubit.range(width))
    parts: list[cirq.Operation] = []
    if gate.source is not None:
        parts = cirq.decompose(
            gate.source.on(*qubits),
            keep=lambda operation: len(operation.qubits) <= 2,
            on_stuck_raise=None,
        )
    has_wide_part = any(len(part.qubits) > 2 for part in parts)
    has_ancilla = any(qubit not in qubits for part in parts for qubit in part.qubits)
    if not parts or has_wide_part or has_ancilla:
        parts = list(cirq.quantum_shannon_decomposition(qubits, gate.matrix))
    return [
        (cirq.unitary(part), list(map(qubits.index, part.qubits))) for part in parts if part.qubits
    ]
