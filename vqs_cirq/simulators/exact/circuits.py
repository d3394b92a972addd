"""A program, a part of it, or its doubled form becomes a circuit for the kernels here."""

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
    layers = program.cones.layers
    return Circuit(program.width, gates, layers, program.angle_index, len(program.generators))


def partial_circuit(program: Program, positions: Sequence[int], wires: Sequence[int]) -> Circuit:
    """Return the gates at `positions`, renumbered from 0, on `wires`, renumbered likewise."""
    wire_of = {wire: k for k, wire in enumerate(wires)}
    place = {position: k for k, position in enumerate(positions)}
    gates: list[Rotation | Fixed] = []
    for gate in (program.gates[position] for position in positions):
        assert not isinstance(gate, Channel)
        if isinstance(gate, Rotation):
            gates.append(Rotation(gate.pauli.relabelled(wire_of), gate.angle))
        else:
            gates.append(Fixed(gate.matrix, tuple(wire_of[wire] for wire in gate.wires)))
    layers = [[place[p] for p in layer if p in place] for layer in program.cones.layers]
    angle_index = {place[p]: program.angle_index[p] for p in place if p in program.angle_index}
    filled = list(filter(None, layers))
    return Circuit(len(wires), gates, filled, angle_index, len(program.generators))


def parameter_rows(program: Program) -> list[list[Insertion]]:
    """Return a row for each parameter. Weight k belongs to entry k of the Jacobian."""
    angles = program.angles
    rows: list[list[Insertion]] = [[] for _ in angles.names]
    first_trial = len(program.gates) - program.trials
    for entry, (angle, parameter) in enumerate(zip(angles.rows, angles.columns, strict=True)):
        position = program.generators[angle] if program.generators[angle] < first_trial else END
        rows[parameter].append(Insertion(position, program.paulis[angle], entry))
    # A symbol can cancel out of every angle. Its row is then zero, by the weight after the last.
    return [row or [Insertion(END, IDENTITY, len(angles.rows))] for row in rows]


def doubled_circuit(program: Program) -> tuple[Circuit, list[list[Insertion]]]:
    """Return the circuit on ρ as a vector, kets on the low wires and bras above, and its rows.

    The angles are the program's, then the same times `bra_signs`. The weights are those of
    `parameter_rows`, then the same times `bra_signs`.
    """
    width, count = program.width, len(program.generators)
    gates: list[Rotation | Fixed] = []
    for gate in program.gates:
        bras = tuple(wire + width for wire in gate.wires)
        if isinstance(gate, Rotation):
            gates += [gate, Rotation(gate.pauli.shifted(width), gate.angle * bra_sign(gate.pauli))]
        elif isinstance(gate, Fixed):
            gates += [gate, Fixed(gate.matrix.conj(), bras)]
        else:
            superoperator = np.sum([np.kron(k, k.conj()) for k in gate.kraus], axis=0)
            gates += [Fixed(superoperator + 0j, gate.wires + bras), Fixed(np.eye(1) + 0j, ())]
    layers = [[2 * p + side for p in layer for side in (0, 1)] for layer in program.cones.layers]
    indices = program.angle_index.items()
    angle_index = {2 * at + side: index + side * count for at, index in indices for side in (0, 1)}
    offset = len(program.angles.rows) + 1
    rows = [
        [
            Insertion(
                END if item.position == END else 2 * item.position + side,
                item.pauli.shifted(side * width),
                item.weight + side * offset,
            )
            for item in row
            for side in (0, 1)
        ]
        for row in parameter_rows(program)
    ]
    return Circuit(2 * width, gates, layers, angle_index, 2 * count), rows


def bra_sign(pauli: Pauli) -> int:
    """Return the s with exp(−iaP/2)* = exp(−i·s·a·P/2)."""
    return 1 if pauli.is_imaginary else -1
