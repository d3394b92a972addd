"""The standard gates, under the names that OpenQASM and Qiskit use, and with Qiskit's phases."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cirq
import scipy.linalg
import sympy

from vqs_cirq.model.operators.pauli import MATRICES, Pauli
from vqs_cirq.model.rotations import global_phase, rotation
from vqs_cirq.support.errors import VqsError

Operations = list[cirq.Operation]


class NamedGate(NamedTuple):
    """A gate that a file can call by name.

    Attributes:
        angles: How many angles it takes.
        qubits: How many qubits it acts on.
        make: Its operations, as a function of the angles and the qubits.
    """

    angles: int
    qubits: int
    make: Callable[[Sequence[Any], Sequence[cirq.Qid]], Operations]


def _parameterised(gate: Callable[..., cirq.Gate], *, angles: int, qubits: int) -> NamedGate:
    """Wrap a function from angles to one Cirq gate."""

    def make(values: Sequence[Any], targets: Sequence[cirq.Qid]) -> Operations:
        return [gate(*values).on(*targets)]

    return NamedGate(angles, qubits, make)


def _fixed(gate: cirq.Gate) -> NamedGate:
    return _parameterised(lambda: gate, angles=0, qubits=gate.num_qubits())


def _rotation(letters: str) -> NamedGate:
    """Build exp(−iθP/2) for the string P with these letters."""
    pauli = Pauli.of(dict(enumerate(letters)))

    def make(values: Sequence[Any], targets: Sequence[cirq.Qid]) -> Operations:
        return [rotation(pauli.on(targets), *values)]

    return NamedGate(angles=1, qubits=len(letters), make=make)


def _controlled(inner: NamedGate) -> NamedGate:
    """Build the gate whose first qubit controls `inner` on the others."""

    def make(values: Sequence[Any], targets: Sequence[cirq.Qid]) -> Operations:
        operations = inner.make(values, targets[1:])
        return [cirq.ControlledOperation(targets[:1], operation) for operation in operations]

    return NamedGate(inner.angles, inner.qubits + 1, make)


def _euler(values: Sequence[Any], targets: Sequence[cirq.Qid]) -> Operations:
    """Return U(θ, φ, λ), the general one-qubit gate."""
    theta, phi, lam = values
    gates = (cirq.Z ** (lam / math.pi), cirq.ry(theta), cirq.Z ** (phi / math.pi))
    return [gate.on(*targets) for gate in gates]


def _quarter_turn_euler(values: Sequence[Any], targets: Sequence[cirq.Qid]) -> Operations:
    """Return U(π/2, φ, λ)."""
    return _euler([math.pi / 2, *values], targets)


def _controlled_euler(values: Sequence[Any], targets: Sequence[cirq.Qid]) -> Operations:
    """Return exp(iγ)·U(θ, φ, λ) on the second qubit, controlled by the first."""
    phase = cirq.Z(targets[0]) ** (values[3] / math.pi)
    return [phase, *GATES["cu3"].make(values[:3], targets)]


def _relative_toffoli(controls: int, phase: complex) -> NamedGate:
    """Build the gate whose last control, under the others, chooses between Z and Y."""
    blocks = scipy.linalg.block_diag(MATRICES["Z"], MATRICES["Y"])
    return _fixed(cirq.MatrixGate(phase * blocks).controlled(controls))


# Gates that have several names.
_PHASE = _parameterised(lambda angle: cirq.Z ** (angle / math.pi), angles=1, qubits=1)
_CONTROLLED_PHASE = _parameterised(lambda angle: cirq.CZ ** (angle / math.pi), angles=1, qubits=2)
_EULER = NamedGate(angles=3, qubits=1, make=_euler)

GATES: dict[str, NamedGate] = {
    "i": _fixed(cirq.I),
    "id": _fixed(cirq.I),
    "x": _fixed(cirq.X),
    "y": _fixed(cirq.Y),
    "z": _fixed(cirq.Z),
    "h": _fixed(cirq.H),
    "s": _fixed(cirq.S),
    "t": _fixed(cirq.T),
    "cx": _fixed(cirq.CX),
    "cnot": _fixed(cirq.CNOT),
    "cz": _fixed(cirq.CZ),
    "swap": _fixed(cirq.SWAP),
    "iswap": _fixed(cirq.ISWAP),
    "ccx": _fixed(cirq.CCX),
    "ccz": _fixed(cirq.CCZ),
    "cswap": _fixed(cirq.CSWAP),
    "sdg": _fixed(cirq.S**-1),
    "tdg": _fixed(cirq.T**-1),
    "sx": _fixed(cirq.X**0.5),
    "sxdg": _fixed(cirq.X**-0.5),
    "rx": _rotation("X"),
    "ry": _rotation("Y"),
    "rz": _rotation("Z"),
    "rxx": _rotation("XX"),
    "ryy": _rotation("YY"),
    "rzz": _rotation("ZZ"),
    "rzx": _rotation("ZX"),
    "p": _PHASE,
    "phase": _PHASE,
    "u1": _PHASE,
    "cp": _CONTROLLED_PHASE,
    "cphase": _CONTROLLED_PHASE,
    "cu1": _CONTROLLED_PHASE,
    "u": _EULER,
    "u3": _EULER,
    "u2": NamedGate(angles=2, qubits=1, make=_quarter_turn_euler),
    "cu": NamedGate(angles=4, qubits=2, make=_controlled_euler),
    "u0": _parameterised(lambda _: cirq.I, angles=1, qubits=1),
    "c3x": _fixed(cirq.X.controlled(3)),
    "c4x": _fixed(cirq.X.controlled(4)),
    "c3sqrtx": _fixed((cirq.X**0.5).controlled(3)),
    "rccx": _relative_toffoli(controls=1, phase=1),
    "rc3x": _relative_toffoli(controls=2, phase=1j),
    "fsim": _parameterised(cirq.FSimGate, angles=2, qubits=2),
    "givens": _parameterised(cirq.givens, angles=1, qubits=2),
    "depolarize": _parameterised(cirq.depolarize, angles=1, qubits=1),
    "amplitude_damp": _parameterised(cirq.amplitude_damp, angles=1, qubits=1),
    "phase_damp": _parameterised(cirq.phase_damp, angles=1, qubits=1),
    "cy": _controlled(_fixed(cirq.Y)),
    "ch": _controlled(_fixed(cirq.H)),
    "crx": _controlled(_rotation("X")),
    "cry": _controlled(_rotation("Y")),
    "crz": _controlled(_rotation("Z")),
    "cu3": _controlled(_EULER),
    "csx": _controlled(_fixed(cirq.X**0.5)),
}


def apply_gate(
    name: str, gate: NamedGate, angles: Sequence[Any], qubits: Sequence[cirq.Qid]
) -> Operations:
    """Return the operations of `gate`, once its qubits are checked."""
    if len(set(qubits)) != len(qubits) or len(qubits) != gate.qubits:
        raise VqsError(
            f"{name} acts on {gate.qubits} different qubits; it is given {len(set(qubits))}."
        )
    try:
        return gate.make(angles, qubits)
    except (TypeError, ValueError) as error:
        raise VqsError(f"{name} cannot take these values: {error}") from error


def without_effect(symbol: sympy.Symbol) -> Operations:
    """Return phases that cancel, so that a declared parameter with no gate keeps its place."""
    return [global_phase(symbol), global_phase(-symbol)]
