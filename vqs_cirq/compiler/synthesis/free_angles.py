"""A circuit of numbers, rewritten with parameters for its angles of interaction.

Error mitigation learns from circuits with known answers, which it makes by changing a state's
angles. With none to change, it would learn from a simulation of the state itself.
"""

from __future__ import annotations

import cmath
import dataclasses
import math
from collections.abc import Collection, Sequence

import cirq
import sympy

from vqs_cirq.compiler.ir.interactions import kak_decompose
from vqs_cirq.compiler.synthesis.counts import native_count
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.catalogue import NATIVE_GATES
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.circuits.blocks import FusedGate, fuse_gates
from vqs_cirq.model.state import State
from vqs_cirq.symbolic.gates.program import program_of

# An angle of interaction below this is rounding, and gets no gate.
_ROUNDING = 1e-9


class FreeAngles:
    """The operations of a circuit, and the value of each symbol that they have gained."""

    def __init__(self, qubits: Sequence[cirq.Qid]) -> None:
        self._qubits = qubits
        self.operations: list[cirq.Operation] = []
        self.values: dict[sympy.Symbol, float] = {}
        self._entangled: set[int] = set()

    @classmethod
    def of(cls, circuit: cirq.AbstractCircuit, qubits: Sequence[cirq.Qid]) -> FreeAngles:
        """Rewrite a circuit on all-zeros, so that every qubit depends on some symbol."""
        rewriting = cls(qubits)
        for block in fuse_gates(circuit, qubits):
            rewriting.add(block, is_first=rewriting._entangled.isdisjoint(block.sites))
        rewriting._free_lone_qubits()
        return rewriting

    def new_symbol(self, value: float) -> sympy.Symbol:
        """Return a further parameter, which has this value."""
        symbol = sympy.Symbol(f"a{len(self.values)}")
        self.values[symbol] = value
        return symbol

    def add(self, block: FusedGate, is_first: bool) -> None:
        """Append a block as its KAK decomposition. A first one meets a product state."""
        if len(block.sites) == 1:
            self._add_single_gates([su2.from_matrix(block.matrix)], block.sites)
            return
        before, angles, after = kak_decompose(block.matrix)
        discrete = (name for name, gate in NATIVE_GATES.items() if not gate.is_continuous)
        # A free angle takes two native gates, but on a product state. One alone must stay one.
        is_free = is_first or all(native_count(angles, name) > 1 for name in discrete)
        pair = [self._qubits[site] for site in block.sites]
        self._add_single_gates(before, block.sites)
        for gate, angle in zip((cirq.XX, cirq.YY, cirq.ZZ), angles, strict=True):
            if abs(angle.offset) <= _ROUNDING:
                continue
            if is_free:
                exponent = self.new_symbol(angle.offset) / sympy.pi
            else:
                exponent = angle.offset / math.pi
            self.operations.append((gate**exponent).on(*pair))
            self._entangled.update(block.sites)
        self._add_single_gates(after, block.sites)

    def _add_single_gates(self, gates: Sequence[su2.Su2], sites: Collection[int]) -> None:
        for gate, site in zip(gates, sites, strict=True):
            phased = cirq.PhasedXZGate.from_matrix(su2.to_matrix(gate))
            self.operations.append(phased.on(self._qubits[site]))

    def _free_lone_qubits(self) -> None:
        """Prepare each qubit that interacts with no other by its two angles on the Bloch sphere."""
        for site, qubit in enumerate(self._qubits):
            if site in self._entangled:
                continue
            gates = cirq.Circuit(op for op in self.operations if op.qubits == (qubit,))
            zero, one = gates.unitary()[:, 0]
            polar = self.new_symbol(2 * math.atan2(abs(one), abs(zero)))
            azimuth = cmath.phase(one * zero.conjugate())
            self.operations = [op for op in self.operations if op.qubits != (qubit,)]
            self.operations += [cirq.ry(polar).on(qubit), cirq.rz(azimuth).on(qubit)]

    def applied_to(self, state: State) -> State:
        """Return the state, with these operations and values for its circuit."""
        ansatz = Ansatz(
            cirq.Circuit(self.operations),
            parameters=list(self.values),
            environment=state.ansatz.environment,
            postselect=state.ansatz.postselect,
        )
        return dataclasses.replace(state, ansatz=ansatz, values=ansatz.values(self.values))


def with_free_angles(state: State) -> State:
    """Return the same state, by a circuit that has parameters."""
    ansatz = state.ansatz
    if ansatz.parameters or program_of(ansatz).has_channel:
        return state
    return FreeAngles.of(ansatz.circuit, ansatz.qubits).applied_to(state)
