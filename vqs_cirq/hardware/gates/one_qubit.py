"""One-qubit gates for devices that lack `cirq.PhasedXZGate`, which the compiler emits.

A device's `one_qubit_gates` names either one of the `FORMS`, in which Cirq's circuits are written
again, or one of the `BASES`, which a sampler writes as it translates a circuit.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import cirq

from vqs_cirq.hardware.gates.bases import BASES, Basis

PHASED_XZ = "phased_xz"

# The gates that a Z rotation can be moved through.
_DIAGONAL = (cirq.CZPowGate, cirq.ZZPowGate, cirq.WaitGate, cirq.MeasurementGate)


def _as_phased_x(x: Any, z: Any, axis: Any) -> list[cirq.Gate]:
    return [cirq.PhasedXPowGate(exponent=x, phase_exponent=axis), cirq.Z**z]


def _as_euler(x: Any, z: Any, axis: Any) -> list[cirq.Gate]:
    return [cirq.Z**-axis, cirq.X**x, cirq.Z ** (axis + z)]


def _factorise(
    circuit: cirq.FrozenCircuit, factors_of: Callable[[Any, Any, Any], list[cirq.Gate]]
) -> cirq.FrozenCircuit:
    """Replace each `PhasedXZGate` by the gates that equal its exponents (x, z, axis)."""

    def rewrite(operation: cirq.Operation, _: int) -> cirq.OP_TREE:
        gate = operation.gate
        if not isinstance(gate, cirq.PhasedXZGate):
            return operation
        factors = factors_of(gate.x_exponent, gate.z_exponent, gate.axis_phase_exponent)
        return [factor.on(*operation.qubits) for factor in factors]

    return cirq.map_operations_and_unroll(circuit, rewrite)


def _one_at_a_time(circuit: cirq.FrozenCircuit) -> cirq.FrozenCircuit:
    """Return the circuit with a moment for each gate. Measurements stay together."""
    moments = []
    for moment in _factorise(circuit, _as_phased_x):
        moments += [cirq.Moment(gate) for gate in moment if not cirq.is_measurement(gate)]
        if measurements := list(filter(cirq.is_measurement, moment)):
            moments.append(cirq.Moment(measurements))
    return cirq.FrozenCircuit.from_moments(*moments)


def _without_z(circuit: cirq.FrozenCircuit) -> cirq.FrozenCircuit:
    """Carry each Z rotation along in the axes of later pulses. A measurement is blind to it."""
    carried: dict[cirq.Qid, Any] = {}

    def rewrite(operation: cirq.Operation) -> cirq.Operation:
        gate = operation.gate
        if not isinstance(gate, cirq.PhasedXZGate):
            return operation
        (qubit,) = operation.qubits
        z = carried.get(qubit, 0)
        carried[qubit] = z + gate.z_exponent
        axis = gate.axis_phase_exponent - z
        return cirq.PhasedXPowGate(exponent=gate.x_exponent, phase_exponent=axis).on(qubit)

    moments = []
    for moment in circuit:
        passable = (cirq.PhasedXZGate, *_DIAGONAL)
        blocking = [step for step in moment if not isinstance(step.gate, passable)]
        blocked = [qubit for step in blocking for qubit in step.qubits if qubit in carried]
        if blocked:
            # Two half turns make a Z rotation by twice the angle between their axes.
            moments.append(cirq.Moment(cirq.X.on_each(blocked)))
            half_turns = [
                cirq.PhasedXPowGate(phase_exponent=carried.pop(qubit) / 2).on(qubit)
                for qubit in blocked
            ]
            moments.append(cirq.Moment(half_turns))
        moments.append(cirq.Moment(map(rewrite, moment)))
    return cirq.FrozenCircuit.from_moments(*moments)


class Form(NamedTuple):
    """A way to write one-qubit gates in Cirq.

    Attributes:
        basis: The name of the set that has the same gates in OpenQASM.
    """

    rewrite: Callable[[cirq.FrozenCircuit], cirq.FrozenCircuit]
    basis: str


# The first form that a device accepts is the one that is used.
FORMS = {
    "phased_x": Form(functools.partial(_factorise, factors_of=_as_phased_x), basis="rz_r"),
    "euler": Form(functools.partial(_factorise, factors_of=_as_euler), basis="rz_rx"),
    "phased_x_without_z": Form(_without_z, basis="r"),
    "phased_x_in_turn": Form(_one_at_a_time, basis="rz_r"),
}
ONE_QUBIT_GATES = (PHASED_XZ, *FORMS, *BASES)


def basis_of(one_qubit_gates: str) -> Basis:
    """Return a device's gates in OpenQASM, which has no `PhasedXZGate`. That becomes rz and sx."""
    if one_qubit_gates in FORMS:
        return BASES[FORMS[one_qubit_gates].basis]
    return BASES.get(one_qubit_gates, BASES["rz_sx"])


@functools.lru_cache(maxsize=256)
def rewrite_one_qubit_gates(circuit: cirq.FrozenCircuit, form: str) -> cirq.FrozenCircuit:
    """Return the circuit with each `PhasedXZGate` in this form, if that is one of Cirq's."""
    return FORMS[form].rewrite(circuit) if form in FORMS else circuit
