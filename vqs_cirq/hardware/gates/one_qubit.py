"""One-qubit gates for devices that lack `cirq.PhasedXZGate`, which the compiler emits."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import cirq

PHASED_XZ = "phased_xz"


def _as_phased_xz(x: Any, z: Any, axis: Any) -> list[cirq.Gate]:
    return [cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)]


def _as_phased_x(x: Any, z: Any, axis: Any) -> list[cirq.Gate]:
    return [cirq.PhasedXPowGate(exponent=x, phase_exponent=axis), cirq.Z**z]


def _as_euler(x: Any, z: Any, axis: Any) -> list[cirq.Gate]:
    return [cirq.Z**-axis, cirq.X**x, cirq.Z ** (axis + z)]


# Each form gives the gates that equal the exponents (x, z, axis), in order of time.
FORMS: dict[str, Callable[[Any, Any, Any], list[cirq.Gate]]] = {
    PHASED_XZ: _as_phased_xz,
    "phased_x": _as_phased_x,
    "euler": _as_euler,
}


@functools.lru_cache(maxsize=256)
def rewrite_one_qubit_gates(circuit: cirq.FrozenCircuit, form: str) -> cirq.FrozenCircuit:
    """Return the circuit with each `PhasedXZGate` in this form."""
    if form == PHASED_XZ:
        return circuit

    def rewrite(operation: cirq.Operation, _: int) -> cirq.OP_TREE:
        gate = operation.gate
        if not isinstance(gate, cirq.PhasedXZGate):
            return operation
        factors = FORMS[form](gate.x_exponent, gate.z_exponent, gate.axis_phase_exponent)
        return [factor.on(*operation.qubits) for factor in factors]

    return cirq.map_operations_and_unroll(circuit, rewrite)
