"""A one-qubit gate is a `cirq.PhasedXZGate`, which is rewritten here for devices that lack it."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import cirq

PHASED_XZ = "phased_xz"
# Each form has the gates that equal the exponents (x, z, axis), in order of time.
FORMS: dict[str, Callable[[Any, Any, Any], list[cirq.Gate]]] = {
    PHASED_XZ: lambda x, z, a: [
        cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=a)
    ],
    "phased_x": lambda x, z, a: [cirq.PhasedXPowGate(exponent=x, phase_exponent=a), cirq.Z**z],
    "euler": lambda x, z, a: [cirq.Z**-a, cirq.X**x, cirq.Z ** (a + z)],
}


@functools.lru_cache(maxsize=256)
def rewritten(circuit: cirq.FrozenCircuit, form: str) -> cirq.FrozenCircuit:
    """Return the circuit with each `PhasedXZGate` in this form."""
    if form == PHASED_XZ:
        return circuit

    def parts(operation: cirq.Operation, _: int) -> cirq.OP_TREE:
        if not isinstance(gate := operation.gate, cirq.PhasedXZGate):
            return operation
        gates = FORMS[form](gate.x_exponent, gate.z_exponent, gate.axis_phase_exponent)
        return [own.on(*operation.qubits) for own in gates]

    return cirq.map_operations_and_unroll(circuit, parts)
