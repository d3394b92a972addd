"""A circuit of numbers, rewritten with its two-qubit interaction angles as parameters."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np
import sympy

from vqs_cirq.compiler.ir.interactions import split
from vqs_cirq.compiler.synthesis.counts import native_count
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.catalogue import NATIVE_GATES
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.circuits.blocks import blocks_of

# An interaction angle below this is rounding, and gets no gate.
_ROUNDING = 1e-9


def with_free_angles(
    circuit: cirq.Circuit, qubits: Sequence[cirq.Qid]
) -> tuple[Ansatz, np.ndarray]:
    """Return an ansatz whose parameters are the circuit's interaction angles, and their values.

    Mitigation learns from other angles. With none to change, it would learn from the state itself.
    """
    operations: list[cirq.Operation] = []
    values: dict[sympy.Symbol, float] = {}

    def turn(gate: su2.Su2, site: int) -> cirq.Operation:
        return cirq.PhasedXZGate.from_matrix(su2.to_matrix(gate))(qubits[site])

    for block in blocks_of(circuit, qubits):
        if len(block.sites) == 1:
            operations.append(turn(su2.from_matrix(block.matrix), block.sites[0]))
            continue
        before, axes, after = split(block.matrix)
        operations += map(turn, before, block.sites)
        # One native gate alone must stay one, unless it is the first on its qubits.
        fixed = (name for name, own in NATIVE_GATES.items() if not own.is_continuous)
        is_free = block.layer == 0 or all(native_count(axes, name) > 1 for name in fixed)
        for gate, angle in zip((cirq.XX, cirq.YY, cirq.ZZ), axes, strict=True):
            if abs(angle.offset) > _ROUNDING:
                exponent: Any = angle.offset / math.pi
                if is_free:
                    values[symbol := sympy.Symbol(f"a{len(values)}")] = angle.offset
                    exponent = symbol / sympy.pi
                operations.append((gate**exponent)(*(qubits[site] for site in block.sites)))
        operations += map(turn, after, block.sites)
    if not values:  # A backend needs one parameter at least.
        values[symbol := sympy.Symbol("a0")] = 0.0
        operations.insert(0, cirq.rx(symbol)(qubits[0]))
    ansatz = Ansatz(cirq.Circuit(operations), parameters=list(values))
    return ansatz, np.array(list(values.values()))
