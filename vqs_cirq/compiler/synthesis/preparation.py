"""Replacement of a pair's first interaction by state preparation, which takes fewer gates.

Two qubits that start in |00⟩ need not undergo the whole unitary. They only have to reach its state.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from vqs_cirq.compiler.ir.cliffords import is_clifford_interaction
from vqs_cirq.compiler.ir.operations import (
    Angle,
    Factor,
    One,
    Operation,
    PairState,
    Prepared,
    Two,
    wires_of,
)
from vqs_cirq.compiler.synthesis.counts import native_count
from vqs_cirq.hardware.gates.catalogue import native_gate


def with_preparations(
    operations: Sequence[Operation], gate: str, keeps_cliffords: bool = False
) -> tuple[Operation, ...]:
    """Return operations that make the same state from |0…0⟩, with fewer native gates."""
    output: list[Operation] = []
    # A wire's factors are held back until an interaction or a measurement touches it.
    held: dict[int, list[Factor]] = defaultdict(list)
    touched: set[int] = set()
    for operation in operations:
        if isinstance(operation, One) and operation.wire not in touched:
            held[operation.wire].append(operation.factor)
            continue
        wires = wires_of(operation)
        inputs = [tuple(held.pop(wire, ())) for wire in wires]
        is_first = touched.isdisjoint(wires)
        if isinstance(operation, Two) and is_first and _saves(operation, gate, keeps_cliffords):
            state = PairState(first=inputs[0], second=inputs[1], axes=operation.axes)
            output += _prepare_pair(state, wires, gate)
        else:
            for wire, factors in zip(wires, inputs, strict=True):
                for factor in factors:
                    output.append(One(wire, factor))
            output.append(operation)
        touched.update(wires)
    for wire, leftover in held.items():
        output += [One(wire, factor) for factor in leftover]
    return tuple(output)


def _saves(interaction: Two, gate: str, keeps_cliffords: bool) -> bool:
    """Tell whether this native gate can prepare states, and with fewer than the interaction."""
    if keeps_cliffords and is_clifford_interaction(interaction.axes):
        return False
    return 0 < len(native_gate(gate).entanglers) < native_count(interaction.axes, gate)


def _prepare_pair(state: PairState, wires: Sequence[int], gate: str) -> list[Operation]:
    """Return the native gate's entanglers, between one-qubit gates that binding solves for."""

    def layer(number: int) -> list[Operation]:
        return [One(wire, Prepared(state, 2 * number + k)) for k, wire in enumerate(wires)]

    operations = layer(0)
    for number, (a, b, c) in enumerate(native_gate(gate).entanglers, start=1):
        operations.append(Two(wires[0], wires[1], (Angle(a), Angle(b), Angle(c))))
        operations += layer(number)
    return operations
