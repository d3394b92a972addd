"""A circuit and its noise become blocks here: each gate of two qubits, and each qubit's end."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np

from vqs_cirq.hardware.gates.algebras import Algebra, Amplitudes, Expectations
from vqs_cirq.simulators.virtual.noise_tables import NoiseTables, flips, is_virtual, stretched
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
        stretches: The factor by which each open gate turns too far.
    """

    def __init__(
        self,
        circuit: cirq.AbstractCircuit,
        noise: NoiseTables | None,
        durations: Sequence[float] | None = None,
    ) -> None:
        """Wire the circuit. A part of a wider one gets the `durations` of that one's moments."""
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
        self.stretches: list[float] = []
        self._crosstalk = [p for p in noise.zz_khz if set(p) <= set(qubits)] if noise else []
        self.keys: dict[str, int] = {}
        for moment, duration in zip(
            circuit, durations or durations_of(circuit, noise), strict=True
        ):
            self._add_moment(moment, qubits, duration)
        for wire, chain in self._chains.items():
            dropped: dict[Hashable, int] = {("dropped", wire): len(self.algebra.discard)}
            self.blocks.append(Block((wire,), [chain], self.algebra.discard, dropped))

    def _extend(self, wire: int, link: Link) -> None:
        chain = self._chains[wire]
        follows_a_gate = chain and chain[-1] is not self.algebra.start
        if isinstance(link, np.ndarray) and follows_a_gate and isinstance(chain[-1], np.ndarray):
            link = link @ chain.pop()
        chain.append(link)

    def _add_moment(self, moment: cirq.Moment, qubits: list[cirq.Qid], duration: float) -> None:
        readouts = [op for op in moment if isinstance(op.gate, cirq.MeasurementGate)]
        measured = {qubit for op in readouts for qubit in op.qubits}
        if self._noise and measured:
            for pair, chance in self._noise.misread_together.items():
                if wires := tuple(self._wire[qubit] for qubit in pair if qubit in measured):
                    self._add_matrix(wires, flips(chance, len(wires)))
        for operation in moment:
            if isinstance(operation.gate, cirq.MeasurementGate):
                self._add_measurement(operation, operation.gate)
            elif operation.qubits:
                self._add_gate(operation)
        if not (self._noise and duration):
            return
        gates = [op for op in moment if len(op.qubits) == 2 and not cirq.is_measurement(op)]
        busy = [set(op.qubits) for op in gates if not isinstance(op.gate, cirq.WaitGate)]
        for wire in self._chains:
            if (qubit := qubits[wire]) not in measured:
                is_busy = any(qubit in pair for pair in busy)
                waiting = self._noise.decay if is_busy else self._noise.idling
                self._extend(wire, waiting(qubit, duration))
        for pair in self._crosstalk:
            wires = tuple(self._wire[qubit] for qubit in pair)
            is_idle = set(pair) not in busy and not measured & set(pair)
            if is_idle and set(wires) <= set(self._chains):
                self._add_matrix(wires, self._noise.always_on(pair, duration))

    def _add_gate(self, operation: cirq.Operation) -> None:
        gate, wires = operation.gate, tuple(self._wire[qubit] for qubit in operation.qubits)
        for wire in wires:
            self._remaining[wire] -= 1
        if isinstance(gate, cirq.WaitGate | cirq.IdentityGate):
            return
        noise, stretch = np.eye(self.algebra.size ** len(wires)), 1.0
        if self._noise and not is_virtual(operation):
            kind: type = type(gate)
            noise = self._noise.around(kind, operation.qubits, False)
            stretch = self._noise.stretch(operation.qubits[0]) if len(wires) == 1 else 1
        if isinstance(gate, cirq.PhasedXZGate):
            self._add_variable(wires[0], stretch)
        elif open_exponents(gate):
            noise = noise @ self._add_continuous(operation, wires)
        elif stretch != 1:
            pulse = cirq.PhasedXZGate.from_matrix(cirq.unitary(operation))
            x, z, axis = np.array(open_exponents(pulse))
            noise = noise @ Expectations.gates(np.array([stretched(x, np.array(stretch)), z, axis]))
        else:
            noise = noise @ _matrix(operation, self.algebra is Amplitudes)
        self._add_matrix(wires, noise)

    def _add_variable(self, wire: int, stretch: float = 1.0) -> None:
        self._extend(wire, len(self.stretches))
        self.stretches.append(stretch)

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
        inverted = zip(operation.qubits, gate.full_invert_mask(), strict=True)
        for bit, (qubit, flip) in enumerate(inverted, start=first):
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


def durations_of(circuit: cirq.AbstractCircuit, noise: NoiseTables | None) -> list[float]:
    """Return how long each moment lasts, if that matters."""
    return [noise.duration([op for op in m if not is_virtual(op)]) if noise else 0 for m in circuit]


@functools.lru_cache(maxsize=1024)
def _matrix(operation: cirq.Operation, pure: bool) -> np.ndarray:
    return (Amplitudes if pure else Expectations).channel(cirq.kraus(operation))
