"""Circuits for the kernels: a whole program, a part of it, or its action on a density matrix."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from vqs_cirq.model.operators.pauli import IDENTITY, Pauli
from vqs_cirq.simulators.exact.kernels.tangents import END, Circuit, Insertion
from vqs_cirq.symbolic.gates.kinds import Channel, Fixed, Rotation
from vqs_cirq.symbolic.gates.program import Program


def whole_circuit(program: Program) -> Circuit:
    """Return all gates of a program that has no channel."""
    gates = [gate for gate in program.gates if not isinstance(gate, Channel)]
    return Circuit(
        width=program.width,
        gates=gates,
        layers=program.cones.layers,
        angle_index=program.angle_index,
        angle_count=len(program.generators),
    )


def partial_circuit(program: Program, positions: Sequence[int], wires: Sequence[int]) -> Circuit:
    """Return the gates at `positions`, renumbered from 0, on `wires`, renumbered likewise."""
    new_wire = {wire: k for k, wire in enumerate(wires)}
    new_position = {position: k for k, position in enumerate(positions)}
    gates: list[Rotation | Fixed] = []
    angle_index = {}
    for position in positions:
        gate = program.gates[position]
        assert not isinstance(gate, Channel)
        if isinstance(gate, Rotation):
            gates.append(Rotation(gate.pauli.relabelled(new_wire), gate.angle))
        else:
            gates.append(Fixed(gate.matrix, tuple(new_wire[wire] for wire in gate.wires)))
        if position in program.angle_index:
            angle_index[new_position[position]] = program.angle_index[position]
    layers = []
    for layer in program.cones.layers:
        members = [new_position[position] for position in layer if position in new_position]
        if members:
            layers.append(members)
    return Circuit(
        width=len(wires),
        gates=gates,
        layers=layers,
        angle_index=angle_index,
        angle_count=len(program.generators),
    )


def parameter_rows(program: Program) -> list[list[Insertion]]:
    """Return the insertions that make each parameter's tangent ∂ψ/∂θ.

    Weight k belongs to entry k of the Jacobian of the angles.
    """
    angles = program.angles
    rows: list[list[Insertion]] = [[] for _ in angles.names]
    first_trial = len(program.gates) - program.trials
    for entry, (angle, parameter) in enumerate(zip(angles.rows, angles.columns, strict=True)):
        position = program.generators[angle] if program.generators[angle] < first_trial else END
        rows[parameter].append(Insertion(position, program.paulis[angle], entry))
    # A symbol can cancel out of every angle. Its row is then zero, by the weight after the last.
    zero_weight = len(angles.rows)
    return [row or [Insertion(END, IDENTITY, zero_weight)] for row in rows]


def doubled_circuit(program: Program) -> tuple[Circuit, list[list[Insertion]]]:
    """Return the circuit on ρ as a vector, kets on the low wires and bras above, and its rows.

    The gate at position p becomes those at 2p, for the ket, and 2p + 1, for the bra. The angles are
    the program's, then the same times `bra_sign`. The weights are those of `parameter_rows`, then
    the same times `bra_sign`.
    """
    angle_count = len(program.generators)
    gates: list[Rotation | Fixed] = []
    for gate in program.gates:
        gates += _ket_and_bra_gates(gate, program.width)
    layers = []
    for layer in program.cones.layers:
        layers.append([2 * position + side for position in layer for side in (0, 1)])
    angle_index = {}
    for position, index in program.angle_index.items():
        angle_index[2 * position] = index
        angle_index[2 * position + 1] = index + angle_count
    circuit = Circuit(
        width=2 * program.width,
        gates=gates,
        layers=layers,
        angle_index=angle_index,
        angle_count=2 * angle_count,
    )
    return circuit, [_doubled_row(row, program) for row in parameter_rows(program)]


def _ket_and_bra_gates(gate: Rotation | Fixed | Channel, width: int) -> list[Rotation | Fixed]:
    if isinstance(gate, Rotation):
        return [gate, Rotation(gate.pauli.shifted(width), gate.angle * bra_sign(gate.pauli))]
    bra_wires = tuple(wire + width for wire in gate.wires)
    if isinstance(gate, Fixed):
        return [gate, Fixed(gate.matrix.conj(), bra_wires)]
    superoperator = np.sum([np.kron(kraus, kraus.conj()) for kraus in gate.kraus], axis=0)
    # A channel acts on both sides at once. A gate on no wire holds the second position.
    return [Fixed(superoperator + 0j, gate.wires + bra_wires), Fixed(np.eye(1) + 0j, ())]


def _doubled_row(row: Sequence[Insertion], program: Program) -> list[Insertion]:
    """Return each insertion twice, on the ket and on the bra, as the product rule has it."""
    weight_count = len(program.angles.rows) + 1
    doubled = []
    for position, pauli, weight in row:
        on_ket = END if position == END else 2 * position
        on_bra = END if position == END else 2 * position + 1
        doubled.append(Insertion(on_ket, pauli, weight))
        doubled.append(Insertion(on_bra, pauli.shifted(program.width), weight + weight_count))
    return doubled


def bra_sign(pauli: Pauli) -> int:
    """Return the s with exp(−iaP/2)* = exp(−i·s·a·P/2)."""
    return 1 if pauli.is_imaginary else -1
