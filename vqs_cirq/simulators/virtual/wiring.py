"""A circuit and its noise as a tensor network: a block for each two-qubit gate and each wire's end.

One-qubit gates and channels hang in chains before the blocks. The gates whose exponents come with
a sweep are left *open*, so that one wiring serves all its rows.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np

from vqs_cirq.hardware.gates.algebras import Algebra, Amplitudes, Expectations
from vqs_cirq.simulators.virtual.noise_tables import (
    NoiseTables,
    is_virtual,
    joint_bit_flip,
    over_rotate,
)
from vqs_cirq.support.errors import VqsError

# A matrix, or the number of a `PhasedXZGate` whose exponents come with the sweep.
Link = np.ndarray | int
# The matrix of CZ.
_CZ = cirq.unitary(cirq.CZ)
# The matrix of a Hadamard gate on the second qubit of a pair.
_HADAMARD = np.kron(np.eye(2), cirq.unitary(cirq.H))


def open_exponents(gate: cirq.Gate | None) -> tuple[Any, ...]:
    """Return the (x, z, axis) of each `PhasedXZGate` that the wiring leaves open for this gate.

    ZZ^t is X^t on one qubit between two CZs and two Hadamards. CZ^t is ZZ^(−t/2)·Z^(t/2)·Z^(t/2).
    """
    if isinstance(gate, cirq.PhasedXZGate):
        return gate.x_exponent, gate.z_exponent, gate.axis_phase_exponent
    if isinstance(gate, cirq.ZZPowGate) and cirq.is_parameterized(gate):
        return gate.exponent, 0, 0
    if isinstance(gate, cirq.CZPowGate) and cirq.is_parameterized(gate):
        zz_rotation = (-gate.exponent / 2, 0, 0)
        z_rotation = (0, gate.exponent / 2, 0)
        return zz_rotation + z_rotation + z_rotation
    return ()


class Block(NamedTuple):
    """A map from some axes of the state to others, after each input's one-qubit gates.

    A block with two inputs is a gate or a channel. One with one input ends its wire or measures it.

    Attributes:
        inputs: The wires that it takes.
        chains: For each of those, the links since that wire's last block.
        outputs: The size of each axis that it makes: a wire, ("bit", k) or ("dropped", wire).
        bit: The column of a measurement's outcome.
        flipped: Whether that outcome is inverted.
    """

    inputs: tuple[int, ...]
    chains: list[list[Link]]
    matrix: np.ndarray
    outputs: dict[Hashable, int]
    bit: int | None = None
    flipped: bool = False


class Action(NamedTuple):
    """One gate or channel.

    Attributes:
        link: What happens, errors included.
        ideal: The matrix that a fixed gate would have without them. It is None for noise.
    """

    wires: tuple[int, ...]
    link: Link
    ideal: np.ndarray | None = None


@dataclasses.dataclass(eq=False)
class Network:
    """Blocks on numbered wires.

    Attributes:
        algebra: How the matrices are written. A wire's first link is its `start`.
        width: The number of wires.
        blocks: The blocks, in the circuit's order.
        bits: The number of bits in a shot.
    """

    algebra: Algebra
    width: int
    blocks: list[Block]
    bits: int


class Wiring(Network):
    """A circuit as blocks, with its `open_exponents` left open. All other gates must be resolved.

    Args:
        noise: The device's channels, or None for an ideal circuit.
        durations: How long each moment lasts, if the circuit is a part of a wider one.

    Attributes:
        keys: The number of bits of each measurement key, in the order of the bits.
        is_noisy: Whether it has a device's noise.
        history: Every action and measurement in order of time, before any are multiplied together.
        stretches: The factor by which each open gate turns too far.
    """

    def __init__(
        self,
        circuit: cirq.AbstractCircuit,
        noise: NoiseTables | None,
        durations: Sequence[float] | None = None,
    ) -> None:
        operations = list(circuit.all_operations())
        is_pure = noise is None and all(map(_keeps_state_pure, operations))
        self._noise = noise
        self._qubits = sorted(circuit.all_qubits())
        self._wire_of = {qubit: wire for wire, qubit in enumerate(self._qubits)}

        super().__init__(
            algebra=Amplitudes if is_pure else Expectations,
            width=len(self._qubits),
            blocks=[],
            bits=0,
        )
        self.is_noisy = noise is not None
        self.history: list[Action | Block] = []
        self.keys: dict[str, int] = {}
        self.stretches: list[float] = []

        # How many operations are still to come on each wire.
        self._remaining = [0] * self.width
        for operation in operations:
            for wire in self._wires(operation.qubits):
                self._remaining[wire] += 1
        # The links since each wire's last block. A wire that has ended has no entry.
        self._chains: dict[int, list[Link]] = {
            wire: [self.algebra.start] for wire in range(self.width)
        }
        zz_pairs = noise.zz_khz if noise else {}
        self._zz_pairs = [pair for pair in zz_pairs if all(q in self._wire_of for q in pair)]

        durations = durations or durations_of(circuit, noise)
        for moment, duration in zip(circuit, durations, strict=True):
            self._add_moment(moment, duration)
        self._trace_out_remaining_wires()

    def _wires(self, qubits: Sequence[cirq.Qid]) -> tuple[int, ...]:
        return tuple(self._wire_of[qubit] for qubit in qubits)

    def _add_moment(self, moment: cirq.Moment, duration: float) -> None:
        measured: set[cirq.Qid] = set()
        for operation in moment:
            if isinstance(operation.gate, cirq.MeasurementGate):
                measured.update(operation.qubits)
        if self._noise and measured:
            self._add_correlated_readout(self._noise, measured)
        for operation in moment:
            if isinstance(operation.gate, cirq.MeasurementGate):
                self._add_measurement(operation, operation.gate)
            elif operation.qubits:
                self._add_gate(operation)
        if self._noise and duration:
            self._add_passing_time(self._noise, moment, measured, duration)

    def _add_correlated_readout(self, noise: NoiseTables, measured: set[cirq.Qid]) -> None:
        """Add the bit flips that hit both qubits of a pair, on those that are being measured."""
        for pair, probability in noise.misread_together.items():
            wires = self._wires([qubit for qubit in pair if qubit in measured])
            if wires:
                self._add_matrix(wires, joint_bit_flip(probability, qubits=len(wires)))

    def _add_passing_time(
        self, noise: NoiseTables, moment: cirq.Moment, measured: set[cirq.Qid], duration: float
    ) -> None:
        """Add the decay, detuning and ZZ crosstalk of one moment."""
        busy_pairs = [
            set(operation.qubits) for operation in moment if _is_two_qubit_gate(operation)
        ]
        busy_qubits = {qubit for pair in busy_pairs for qubit in pair}
        for wire in self._chains:
            qubit = self._qubits[wire]
            if qubit in busy_qubits:
                self._add_matrix((wire,), noise.decay(qubit, duration))
            elif qubit not in measured:
                self._add_matrix((wire,), noise.idling(qubit, duration))
        for pair in self._zz_pairs:
            wires = self._wires(pair)
            is_idle = set(pair) not in busy_pairs and measured.isdisjoint(pair)
            if is_idle and all(wire in self._chains for wire in wires):
                self._add_matrix(wires, noise.always_on(pair, duration))

    def _add_gate(self, operation: cirq.Operation) -> None:
        """Add a gate or a channel, and the noise that follows it."""
        gate = operation.gate
        wires = self._wires(operation.qubits)
        for wire in wires:
            self._remaining[wire] -= 1
        if isinstance(gate, cirq.WaitGate | cirq.IdentityGate):
            return

        error, stretch = self._gate_error(operation)
        if isinstance(gate, cirq.PhasedXZGate):
            self._add_open_gate(wires[0], stretch)
            self._add_matrix(wires, error)
            return
        if open_exponents(gate):
            ideal = self._add_continuous(operation, wires)
        else:
            ideal = _matrix(operation, is_pure=self.algebra is Amplitudes)
        matrix = ideal if stretch == 1 else _over_rotated_matrix(operation, stretch)
        self._add_matrix(wires, error @ matrix, ideal)

    def _gate_error(self, operation: cirq.Operation) -> tuple[np.ndarray, float]:
        """Return the channel after a gate, and the factor by which its pulse turns too far."""
        qubits = operation.qubits
        if self._noise is None or is_virtual(operation):
            return np.eye(self.algebra.size ** len(qubits)), 1.0
        gate_type: type = type(operation.gate)
        error = self._noise.around(gate_type, qubits, before=False)
        stretch = self._noise.stretch(qubits[0]) if len(qubits) == 1 else 1.0
        return error, stretch

    def _add_open_gate(self, wire: int, stretch: float = 1.0) -> None:
        number = len(self.stretches)
        self._extend_chain(wire, number)
        self.history.append(Action((wire,), number))
        self.stretches.append(stretch)

    def _add_continuous(self, operation: cirq.Operation, wires: tuple[int, ...]) -> np.ndarray:
        """Add ZZ^t or CZ^t as in `open_exponents`, and return the matrix still to follow."""
        opening = self.algebra.channel([_CZ @ _HADAMARD])
        closing = self.algebra.channel([_HADAMARD @ _CZ])
        self._add_matrix(wires, opening, ideal=opening)
        self._add_open_gate(wires[1])
        if isinstance(operation.gate, cirq.ZZPowGate):
            return closing
        self._add_matrix(wires, closing, ideal=closing)
        for wire in wires:
            self._add_open_gate(wire)
        return np.eye(len(closing))

    def _add_matrix(
        self, wires: tuple[int, ...], matrix: np.ndarray, ideal: np.ndarray | None = None
    ) -> None:
        """Add a matrix: to its wire's chain, or as a block if it has two wires."""
        self.history.append(Action(wires, matrix, ideal))
        if len(wires) == 1:
            self._extend_chain(wires[0], matrix)
            return
        block = Block(
            inputs=wires,
            chains=[self._chains[wire] for wire in wires],
            matrix=matrix,
            outputs=dict.fromkeys(wires, self.algebra.size),
        )
        self.blocks.append(block)
        for wire in wires:
            self._chains[wire] = []

    def _extend_chain(self, wire: int, link: Link) -> None:
        """Append a link. A matrix is multiplied into one just before it, but not into the start."""
        chain = self._chains[wire]
        last = chain[-1] if chain else None
        are_matrices = isinstance(link, np.ndarray) and isinstance(last, np.ndarray)
        if are_matrices and last is not self.algebra.start:
            chain[-1] = np.matmul(link, chain[-1])
        else:
            chain.append(link)

    def _add_measurement(self, operation: cirq.Operation, gate: cirq.MeasurementGate) -> None:
        if gate.key in self.keys or gate.confusion_map:
            raise VqsError("The virtual sampler takes each key once, and no confusion map.")
        first_bit = self.bits
        self.bits += len(operation.qubits)
        self.keys[gate.key] = len(operation.qubits)
        inversions = zip(operation.qubits, gate.full_invert_mask(), strict=True)
        for bit, (qubit, is_flipped) in enumerate(inversions, start=first_bit):
            self._measure_qubit(qubit, bit, is_flipped)

    def _measure_qubit(self, qubit: cirq.Qid, bit: int, is_flipped: bool) -> None:
        """Add the readout error and the measurement. The wire goes on only if it is used again."""
        wire = self._wire_of[qubit]
        self._remaining[wire] -= 1
        if self._noise:
            readout_error = self._noise.around(cirq.MeasurementGate, (qubit,), before=True)
            self._add_matrix((wire,), readout_error)
        chain = self._chains.pop(wire)
        outputs: dict[Hashable, int] = {("bit", bit): 2}
        if self._remaining[wire]:
            matrix = self.algebra.record
            outputs[wire] = self.algebra.size
            self._chains[wire] = []
        else:
            matrix = self.algebra.read
        if is_flipped:
            # The bit is the most significant part of the row.
            matrix = np.roll(matrix, len(matrix) // 2, axis=0)
        block = Block(
            inputs=(wire,),
            chains=[chain],
            matrix=matrix,
            outputs=outputs,
            bit=bit,
            flipped=is_flipped,
        )
        self.history.append(block)
        self.blocks.append(block)

    def _trace_out_remaining_wires(self) -> None:
        for wire, chain in self._chains.items():
            block = Block(
                inputs=(wire,),
                chains=[chain],
                matrix=self.algebra.discard,
                outputs={("dropped", wire): len(self.algebra.discard)},
            )
            self.blocks.append(block)


def durations_of(circuit: cirq.AbstractCircuit, noise: NoiseTables | None) -> list[float]:
    """Return how long each moment lasts in nanoseconds, or zeros if there is no noise."""
    if noise is None:
        return [0.0] * len(circuit)
    durations = []
    for moment in circuit:
        physical = [operation for operation in moment if not is_virtual(operation)]
        durations.append(noise.duration(physical))
    return durations


def _keeps_state_pure(operation: cirq.Operation) -> bool:
    """Tell whether amplitudes can follow the operation, so that no density matrix is needed."""
    if open_exponents(operation.gate):
        return True
    return cirq.is_measurement(operation) or cirq.has_unitary(operation)


def _is_two_qubit_gate(operation: cirq.Operation) -> bool:
    if len(operation.qubits) != 2 or isinstance(operation.gate, cirq.WaitGate):
        return False
    return not cirq.is_measurement(operation)


def _over_rotated_matrix(operation: cirq.Operation, stretch: float) -> np.ndarray:
    """Return the transfer matrix of a one-qubit gate whose pulse turns too far."""
    pulse = cirq.PhasedXZGate.from_matrix(cirq.unitary(operation))
    x, z, axis = np.array(open_exponents(pulse))
    return Expectations.gates(np.array([over_rotate(x, np.array(stretch)), z, axis]))


@functools.lru_cache(maxsize=1024)
def _matrix(operation: cirq.Operation, is_pure: bool) -> np.ndarray:
    """Return the operation's unitary if the state is pure, and else its transfer matrix."""
    algebra = Amplitudes if is_pure else Expectations
    return algebra.channel(cirq.kraus(operation))
