"""The outcome probabilities of a circuit, prepared once and computed for a whole sweep at once.

A qubit joins the state at its first two-qubit gate and leaves it after its last, so a shallow
circuit never needs the whole density matrix.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable
from typing import NamedTuple

import cirq
import numpy as np

from vqs_cirq.simulators.virtual.algebras import Algebra, Amplitudes, Expectations
from vqs_cirq.simulators.virtual.noise_tables import NoiseTables, is_virtual
from vqs_cirq.support.errors import VqsError

# Rows of a sweep are computed together while their states stay about this small.
_BATCH_ENTRIES = 1 << 17

# A matrix, or the number of a `PhasedXZGate` whose exponents come with the sweep.
_Link = np.ndarray | int


class _Block(NamedTuple):
    """A map from some axes of the state to others, with each input's one-qubit gates before it."""

    inputs: tuple[int, ...]
    chains: list[list[_Link]]
    matrix: np.ndarray
    outputs: dict[Hashable, int]


class Outcomes:
    """Every `PhasedXZGate` of the circuit is left open. All its other gates must be resolved.

    Attributes:
        keys: The number of bits of each measurement key. An outcome's bits are in this order, the
            first most significant.
        peak: The most entries that the state has at any time.
    """

    def __init__(self, circuit: cirq.AbstractCircuit, noise: NoiseTables | None) -> None:
        operations = list(circuit.all_operations())
        simple = (cirq.PhasedXZGate, cirq.MeasurementGate)
        pure = noise is None and all(
            isinstance(op.gate, simple) or cirq.has_unitary(op) for op in operations
        )
        self._algebra: Algebra = Amplitudes if pure else Expectations
        self._noise = noise
        qubits = sorted(circuit.all_qubits())
        self._wire = {qubit: wire for wire, qubit in enumerate(qubits)}
        self._remaining = [0] * len(qubits)
        for operation in operations:
            for qubit in operation.qubits:
                self._remaining[self._wire[qubit]] += 1
        self._chains: dict[int, list[_Link]] = {
            w: [self._algebra.start] for w in range(len(qubits))
        }
        self._blocks: list[_Block] = []
        self._variables = 0
        self.keys: dict[str, int] = {}
        for moment in circuit:
            self._add_moment(moment, qubits)
        for wire in list(self._chains):
            self._close(
                wire, self._algebra.discard, {("dropped", wire): len(self._algebra.discard)}
            )
        self._blocks = _narrow_order(self._blocks, len(qubits))

        sizes: dict[Hashable, int] = {}
        self.peak = 1
        for block in self._blocks:
            sizes = {
                axis: n for axis, n in sizes.items() if axis not in block.inputs
            } | block.outputs
            self.peak = max(self.peak, math.prod(sizes.values()))

    def _extend(self, wire: int, link: _Link) -> None:
        chain = self._chains[wire]
        if isinstance(link, np.ndarray) and chain and isinstance(chain[-1], np.ndarray):
            link = link @ chain.pop()
        chain.append(link)

    def _close(self, wire: int, matrix: np.ndarray, outputs: dict[Hashable, int]) -> None:
        self._blocks.append(_Block((wire,), [self._chains.pop(wire)], matrix, outputs))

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
        noise = np.eye(self._algebra.size ** len(wires))
        if self._noise and not is_virtual(operation):
            kind: type = type(gate)
            noise = self._noise.around(kind, operation.qubits, False)
        if isinstance(gate, cirq.PhasedXZGate):
            self._extend(wires[0], self._variables)
            self._variables += 1
        else:
            noise = noise @ _matrix(operation, self._algebra is Amplitudes)
        if len(wires) == 1:
            self._extend(wires[0], noise)
        else:
            chains = [self._chains[wire] for wire in wires]
            self._chains |= {wire: [] for wire in wires}
            self._blocks.append(
                _Block(wires, chains, noise, dict.fromkeys(wires, self._algebra.size))
            )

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
            matrix = self._algebra.record if again else self._algebra.read
            outputs: dict[Hashable, int] = {("bit", bit): 2}
            if again:
                outputs[wire] = self._algebra.size
            self._close(wire, np.roll(matrix, flip * len(matrix) // 2, axis=0), outputs)
            if again:
                self._chains[wire] = []

    def __call__(self, exponents: np.ndarray) -> np.ndarray:
        """The probabilities for each row of `exponents`, whose axes are (row, gate, x z axis)."""
        step = max(_BATCH_ENTRIES // self.peak, 1)
        parts = [self._batch(exponents[k : k + step]) for k in range(0, len(exponents), step)]
        weights = np.concatenate(parts)
        return weights / weights.sum(axis=1, keepdims=True)

    def _batch(self, exponents: np.ndarray) -> np.ndarray:
        rows = len(exponents)
        gates = self._algebra.gates(exponents.swapaxes(0, 1))
        state = np.ones((rows,), gates.dtype)
        axes: list[Hashable] = []
        for block in self._blocks:
            local = np.ones((1, 1, 1))
            for chain in block.chains:
                single = np.eye(self._algebra.size)[None]
                for k, link in enumerate(chain):
                    factor = gates[link] if isinstance(link, int) else link[None]
                    single = factor @ single if k else factor
                joint = local[:, :, None, :, None] * single[:, None, :, None, :]
                local = joint.reshape(len(joint), local.shape[1] * single.shape[1], -1)
            taken = [axes.index(wire) for wire in block.inputs if wire in axes]
            kept = [k for k in range(len(axes)) if k not in taken]
            moved = state.transpose(0, *(k + 1 for k in taken + kept))
            rest = moved.shape[1 + len(taken) :]
            state = (block.matrix @ local) @ moved.reshape(rows, local.shape[2], -1)
            state = state.reshape(rows, *block.outputs.values(), *rest)
            axes = [*block.outputs, *(axes[k] for k in kept)]
        bits = [axes.index(("bit", k)) + 1 for k in range(sum(self.keys.values()))]
        weights = np.moveaxis(self._algebra.probabilities(state), bits, range(1, len(bits) + 1))
        return weights.reshape(rows, 2 ** len(bits), -1).sum(axis=2)


@functools.lru_cache(maxsize=1024)
def _matrix(operation: cirq.Operation, pure: bool) -> np.ndarray:
    return (Amplitudes if pure else Expectations).channel(cirq.kraus(operation))


def _narrow_order(blocks: list[_Block], width: int) -> list[_Block]:
    """Finish one qubit at a time, always the one that brings the fewest others into the state."""
    needs: list[int] = []
    wires: list[int] = []
    latest: dict[int, int] = {}
    for number, block in enumerate(blocks):
        own, touched = 1 << number, sum(1 << wire for wire in block.inputs)
        for wire in block.inputs:
            if wire in latest:
                own, touched = own | needs[latest[wire]], touched | wires[latest[wire]]
            latest[wire] = number
        needs.append(own)
        wires.append(touched)
    done = seen = 0
    order = []
    pending = [latest[wire] for wire in range(width)]
    while pending:
        goal = min(pending, key=lambda number: (wires[number] & ~seen).bit_count())
        pending.remove(goal)
        order += [block for k, block in enumerate(blocks) if (needs[goal] & ~done) >> k & 1]
        done, seen = done | needs[goal], seen | wires[goal]
    return order
