"""A builder writes a logical circuit of ansatz gates, probes and changes of basis."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence

import cirq
import numpy as np

from vqs_cirq.compiler.ir.cancelling import cancelled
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

# Called with the wire that holds a string's parity in its Z basis.
Inside = Callable[[int], None]


class Builder:
    """A builder collects operations. Wires beyond the program's are ancillas, or a second copy."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._operations: list[Operation] = []
        # Commuting two-qubit rotations wait here, so that they can share one interaction.
        self._waiting: dict[int, tuple[tuple[int, int], dict[tuple[str, str], Angle]]] = {}

    def finish(self) -> tuple[Operation, ...]:
        """Return the circuit so far."""
        for wire in list(self._waiting):
            self._flush(wire)
        return tuple(fuse(self._operations))

    def gate(
        self,
        position: int,
        *,
        offset: int = 0,
        inverse: bool = False,
        shift: float = 0.0,
        inside: Inside | None = None,
    ) -> None:
        """Add the ansatz's gate at `position`, `offset` wires up, with `shift` on its angle."""
        gate = self._program.gates[position]
        if isinstance(gate, Rotation):
            index = self._program.angle_index.get(position)
            angle = (
                Angle(float(gate.angle) + shift) if index is None else Angle(shift, ((index, 1.0),))
            )
            string = gate.pauli.shifted(offset)
            self.rotation(string, angle.scaled(-1) if inverse else angle, inside)
        elif position not in cancelled(self._program):
            assert isinstance(gate, Fixed)
            self.fixed(gate, [wire + offset for wire in gate.wires], inverse)

    def fixed(self, gate: Fixed, wires: Sequence[int], inverse: bool = False) -> None:
        """Add a fixed unitary on `wires`."""
        parts = _small_parts(gate)
        for matrix, places in reversed(parts) if inverse else parts:
            self.unitary(matrix.conj().T if inverse else matrix, [wires[k] for k in places])

    def unitary(self, matrix: np.ndarray, wires: Sequence[int]) -> None:
        """Add a matrix on one or two wires."""
        if len(wires) == 1:
            self.one(wires[0], su2.from_matrix(matrix))
        else:
            self._emit(unitary_operations(matrix, *wires), wires)

    def one(self, wire: int, gate: Su2) -> None:
        """Add a fixed one-qubit gate."""
        if gate != su2.ONE:
            self._emit([One(wire, Constant(gate))], [wire])

    def cz(self, first: int, second: int) -> None:
        """Add CZ, up to a phase."""
        phase = Constant(su2.turn("Z", -math.pi / 2))
        quarter = Two(first, second, (NO_TURN, NO_TURN, QUARTER))
        gates: list[Operation] = [quarter, One(first, phase), One(second, phase)]
        self._emit(gates, [first, second])

    def controlled(self, control: int, pauli: Pauli) -> None:
        """Add `pauli`, to act where `control` is 1."""
        for wire, letter in pauli.letters.items():
            self.one(wire, su2.TO_Z[letter])
            self.cz(control, wire)
            self.one(wire, su2.inverse(su2.TO_Z[letter]))

    def peek(self, wire: int, bit: int) -> None:
        """Measure `wire` in mid-circuit."""
        self._emit([Peek(wire, bit)], [wire])

    def to_z(self, pauli: Pauli) -> None:
        """Turn each letter of `pauli` into Z."""
        for wire, letter in pauli.letters.items():
            self.one(wire, su2.TO_Z[letter])

    def rotation(self, pauli: Pauli, angle: Angle, inside: Inside | None = None) -> None:
        """Add exp(−i·angle·P/2). `inside` runs while the parity of P sits on a single wire."""
        letters = pauli.letters
        wires = list(letters)
        if not wires:
            return
        if inside is None and len(wires) == 1:
            self._turn(wires[0], letters[wires[0]], angle)
        elif inside is None and len(wires) == 2:
            self._wait((wires[0], wires[1]), (letters[wires[0]], letters[wires[1]]), angle)
        else:
            self._ladder(pauli, angle, inside)

    def _ladder(self, pauli: Pauli, angle: Angle, inside: Inside | None) -> None:
        wires = list(pauli.letters)
        # With nothing inside, the last two rungs are one ZZ rotation, which is never dearer.
        rungs = list(itertools.pairwise(wires if inside else wires[:-1]))
        self.to_z(pauli)
        for control, target in rungs:
            self.controlled(control, Pauli(1 << target, 0))
        if inside:
            inside(wires[-1])
            self._turn(wires[-1], "Z", angle)
        else:
            self._wait((wires[-2], wires[-1]), ("Z", "Z"), angle)
        for control, target in reversed(rungs):
            self.controlled(control, Pauli(1 << target, 0))
        for wire, letter in pauli.letters.items():
            self.one(wire, su2.inverse(su2.TO_Z[letter]))

    def _turn(self, wire: int, letter: str, angle: Angle) -> None:
        if angle.terms:
            self._emit([One(wire, Turn(letter, angle))], [wire])
        else:
            self.one(wire, su2.turn(letter, angle.offset))

    def _emit(self, operations: Iterable[Operation], wires: Iterable[int]) -> None:
        for wire in wires:
            self._flush(wire)
        self._operations += operations

    def _wait(self, pair: tuple[int, int], letters: tuple[str, str], angle: Angle) -> None:
        waiting, turns = self._waiting.get(pair[0], (None, {}))
        if waiting != pair or any((a == letters[0]) != (b == letters[1]) for a, b in turns):
            self._emit([], pair)
            turns = {}
            self._waiting.update(dict.fromkeys(pair, (pair, turns)))
        turns[letters] = turns.get(letters, NO_TURN).plus(angle)

    def _flush(self, wire: int) -> None:
        if wire not in self._waiting:
            return
        pair, turns = self._waiting[wire]
        del self._waiting[pair[0]], self._waiting[pair[1]]
        kept = [(letters, angle) for letters, angle in turns.items() if not angle.is_zero]
        if not kept:
            return
        (first, first_sign), (second, second_sign) = (
            _frame(tuple(letters[side] for letters, _ in kept)) for side in (0, 1)
        )
        zz, xx, yy = [angle for _, angle in kept] + [NO_TURN] * (3 - len(kept))
        on_wires = zip(pair, (first, second), strict=True)
        frames = [(wire, gate) for wire, gate in on_wires if gate != su2.ONE]
        self._operations += [One(w, Constant(gate)) for w, gate in frames]
        self._operations.append(Two(*pair, (xx, yy.scaled(first_sign * second_sign), zz)))
        self._operations += [One(w, Constant(su2.inverse(gate))) for w, gate in frames]


@functools.cache
def _frame(letters: tuple[str, ...]) -> tuple[Su2, int]:
    """Return a gate that turns the letters into Z, X and ±Y in order, and that Y's sign."""
    start = su2.TO_Z[letters[0]]
    for quarters in range(4):
        gate = su2.product(su2.turn("Z", quarters * math.pi / 2), start)
        matrix = su2.to_matrix(gate)
        images = [matrix @ MATRICES[letter] @ matrix.conj().T for letter in letters]
        if len(letters) == 1 or np.allclose(images[1], MATRICES["X"]):
            return gate, -1 if np.allclose(images[-1], -MATRICES["Y"]) else 1
    raise AssertionError("Distinct Pauli letters always have such a frame.")


@functools.lru_cache(maxsize=4096)
def _small_parts(gate: Fixed) -> list[tuple[np.ndarray, list[int]]]:
    """Split the gate into one- and two-qubit matrices, each with its places among the wires."""
    count = len(gate.wires)
    if count <= 2:
        return [(gate.matrix, list(range(count)))] if count else []
    qubits: list[cirq.Qid] = list(cirq.LineQubit.range(count))
    parts: list[cirq.Operation] = []
    if gate.source is not None:
        whole = gate.source.on(*qubits)
        parts = cirq.decompose(whole, keep=lambda op: len(op.qubits) <= 2, on_stuck_raise=None)
    if not parts or any(len(p.qubits) > 2 or not set(p.qubits) <= set(qubits) for p in parts):
        parts = list(cirq.quantum_shannon_decomposition(qubits, gate.matrix))
    return [(cirq.unitary(p), [qubits.index(q) for q in p.qubits]) for p in parts if p.qubits]
