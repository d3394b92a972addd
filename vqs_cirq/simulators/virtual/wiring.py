"""A circuit and its noise become blocks here: each gate of two qubits, and each qubit's end."""

from __future__ import annotations

import functools
from collections.abc import Hashable
from typing import Any, NamedTuple

import cirq
import numpy as np

from vqs_cirq.simulators.virtual.algebras import Algebra, Amplitudes, Expectations
from vqs_cirq.simulators.virtual.noise_tables import NoiseTables, is_virtual
from vqs_cirq.support.errors import VqsError

# A matrix, or the number of a `PhasedXZGate` whose exponents come with the sweep.
Link = np.ndarray | int
_CZ, _HADAMARD = cirq.unitary(cirq.CZ), np.kron(np.eye(2), cirq.unitary(cirq.H))


def open_exponents(gate: cirq.Gate | None) -> tuple[Any, ...]:
    """Return the (x, z, axis) of each `PhasedXZGate` that the wiring leaves open for this gate.

    ZZ^t is X^t on one qubit between two CZs and two Hadamards. CZ^t is ZZ^(−t/2)·Z^(t/2)·Z^(t/2).
    """
    if isinstance(gate, cirq.PhasedXZGate):
        return gate.x_exponent, gate.z_exponent, gate.axis_phase_exponent
    if isinstance(gate, cirq.ZZPowGate) and cirq.is_parameterized(gate):
        return gate.exponent, 0, 0
    if isinstance(gate, cirq.CZPowGate) and cirq.is_parameterized(gate):
        return -gate.exponent / 2, 0, 0, *(0, gate.exponent / 2, 0) * 2
    return ()


class Block(NamedTuple):
    """A block maps some axes of the state to others, after each input's one-qubit gates.

    A block with one input ends its wire or measures it, into `bit`, which may be `flipped`.
    """

    inputs: tuple[int, ...]
    chains: list[list[Link]]
    matrix: np.ndarray
    outputs: dict[Hashable, int]
    bit: int | None = None
    flipped: bool = False


class Wiring:
    """A wiring leaves a circuit's `open_exponents` open. All its other gates must be resolved.

    Attributes:
        algebra: How the matrices are written. A wire's first link is its `start`.
        blocks: In the circuit's order.
        keys: The number of bits of each measurement key, in the order of the bits.
        width: The number of wires.
    """

    def __init__(self, circuit: cirq.AbstractCircuit, noise: NoiseTables | None) -> None:
        operations = list(circuit.all_operations())
        pure = noise is None and all(
            open_exponents(op.gate) or cirq.is_measurement(op) or cirq.has_unitary(op)
            for op in operations
        )
        self.algebra: Algebra = Amplitudes if pure else Expectations
        self._noise = noise
        qubits = sorted(circuit.all_qubits())
        self.width = len(qubits)
        self._wire = {qubit: wire for wire, qubit in enumerate(qubits)}
        self._remaining = [0] * len(qubits)
        for operation in operations:
            for qubit in operation.qubits:
                self._remaining[self._wire[qubit]] += 1
        self._chains: dict[int, list[Link]] = {w: [self.algebra.start] for w in range(len(qubits))}
        self.blocks: list[Block] = []
        self._variables = 0
        self.keys: dict[str, int] = {}
        for moment in circuit:
            self._add_moment(moment, qubits)
        for wire, chain in self._chains.items():
            dropped: dict[Hashable, int] = {("dropped", wire): len(self.algebra.discard)}
            self.blocks.append(Block((wire,), [chain], self.algebra.discard, dropped))

    def _extend(self, wire: int, link: Link) -> None:
        chain = self._chains[wire]
        follows_a_gate = chain and chain[-1] is not self.algebra.start
        if isinstance(link, np.ndarray) and follows_a_gate and isinstance(chain[-1], np.ndarray):
            link = link @ chain.pop()
        chain.append(link)

    def _add_moment(self, moment: cirq.Moment, qubits: list[cirq.Qid]) -> None:
        measured: set[cirq.Qid] = set()
        for operation in moment:
            if isinstance(operation.gate, cirq.MeasurementGate):
                self._add_measurement(operation, operation.gate)
                measured.update(operation.qubits)
            elif operation.qubits:
                self._add_gate(operation)
        if self._noise:
            duration = self._noise.duration([op for op in moment if not is_virtual(op)])
            for wire in self._chains:
                if qubits[wire] not in measured:
                    self._extend(wire, self._noise.decay(qubits[wire], duration))

    def _add_gate(self, operation: cirq.Operation) -> None:
        gate, wires = operation.gate, tuple(self._wire[qubit] for qubit in operation.qubits)
        for wire in wires:
            self._remaining[wire] -= 1
        if isinstance(gate, cirq.WaitGate | cirq.IdentityGate):
            return
        noise = np.eye(self.algebra.size ** len(wires))
        if self._noise and not is_virtual(operation):
            kind: type = type(gate)
            noise = self._noise.around(kind, operation.qubits, False)
        if isinstance(gate, cirq.PhasedXZGate):
            self._add_variable(wires[0])
        elif open_exponents(gate):
            noise = noise @ self._add_continuous(operation, wires)
        else:
            noise = noise @ _matrix(operation, self.algebra is Amplitudes)
        self._add_matrix(wires, noise)

    def _add_variable(self, wire: int) -> None:
        self._extend(wire, self._variables)
        self._variables += 1

    def _add_continuous(self, operation: cirq.Operation, wires: tuple[int, ...]) -> np.ndarray:
        """Add all of the gate but its last CZ and Hadamard, and return the matrix of those."""
        first, second = (self.algebra.channel([own]) for own in (_CZ @ _HADAMARD, _HADAMARD @ _CZ))
        self._add_matrix(wires, first)
        self._add_variable(wires[1])
        if isinstance(operation.gate, cirq.ZZPowGate):
            return second
        self._add_matrix(wires, second)
        for wire in wires:
            self._add_variable(wire)
        return np.eye(len(second))

    def _add_matrix(self, wires: tuple[int, ...], matrix: np.ndarray) -> None:
        if len(wires) == 1:
            self._extend(wires[0], matrix)
        else:
            chains = [self._chains[wire] for wire in wires]
            self._chains |= {wire: [] for wire in wires}
            outputs: dict[Hashable, int] = dict.fromkeys(wires, self.algebra.size)
            self.blocks.append(Block(wires, chains, matrix, outputs))

    def _add_measurement(self, operation: cirq.Operation, gate: cirq.MeasurementGate) -> None:
        if gate.key in self.keys or gate.confusion_map:
            raise VqsError("The virtual sampler takes each key once, and no confusion map.")
        first = sum(self.keys.values())
        self.keys[gate.key] = len(operation.qubits)
        flips = zip(operation.qubits, gate.full_invert_mask(), strict=True)
        for bit, (qubit, flip) in enumerate(flips, start=first):
            wire = self._wire[qubit]
            self._remaining[wire] -= 1
            if self._noise:
                self._extend(wire, self._noise.around(cirq.MeasurementGate, (qubit,), True))
            again = bool(self._remaining[wire])
            matrix = self.algebra.record if again else self.algebra.read
            outputs: dict[Hashable, int] = {("bit", bit): 2}
            if again:
                outputs[wire] = self.algebra.size
            matrix = np.roll(matrix, flip * len(matrix) // 2, axis=0)
            self.blocks.append(Block((wire,), [self._chains.pop(wire)], matrix, outputs, bit, flip))
            if again:
                self._chains[wire] = []


@functools.lru_cache(maxsize=1024)
def _matrix(operation: cirq.Operation, pure: bool) -> np.ndarray:
    return (Amplitudes if pure else Expectations).channel(cirq.kraus(operation))
