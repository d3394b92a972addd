"""These gates have the names that OpenQASM and Qiskit give them, and Qiskit's phases."""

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
    """A named gate's `make` takes the angles and the qubits."""

    angles: int
    qubits: int
    make: Callable[[Sequence[Any], Sequence[cirq.Qid]], Operations]


def _plain(angles: int, qubits: int, gate: Callable[..., cirq.Gate]) -> NamedGate:
    return NamedGate(angles, qubits, lambda values, targets: [gate(*values).on(*targets)])


def _fixed(gate: cirq.Gate) -> NamedGate:
    return _plain(0, gate.num_qubits(), lambda: gate)


def _rotation(letters: str) -> NamedGate:
    pauli = Pauli.of(dict(enumerate(letters)))
    return NamedGate(
        1, len(letters), lambda values, targets: [rotation(pauli.on(targets), *values)]
    )


def _controlled(inner: NamedGate) -> NamedGate:
    def make(values: Sequence[Any], targets: Sequence[cirq.Qid]) -> Operations:
        return [cirq.ControlledOperation(targets[:1], op) for op in inner.make(values, targets[1:])]

    return NamedGate(inner.angles, inner.qubits + 1, make)


def _euler(values: Sequence[Any], targets: Sequence[cirq.Qid]) -> Operations:
    theta, phi, lam = values
    gates = (cirq.Z ** (lam / math.pi), cirq.ry(theta), cirq.Z ** (phi / math.pi))
    return [gate.on(*targets) for gate in gates]


def _controlled_euler(values: Sequence[Any], targets: Sequence[cirq.Qid]) -> Operations:
    return [cirq.Z(targets[0]) ** (values[3] / math.pi), *GATES["cu3"].make(values[:3], targets)]


def _relative_toffoli(controls: int, phase: complex) -> NamedGate:
    """Build the gate whose last control, under the others, chooses between Z and Y."""
    blocks = scipy.linalg.block_diag(MATRICES["Z"], MATRICES["Y"])
    return _fixed(cirq.MatrixGate(phase * blocks).controlled(controls))


GATES: dict[str, NamedGate] = {
    **{name: _fixed(cirq.I) for name in ("i", "id")},
    **{name.lower(): _fixed(getattr(cirq, name)) for name in ("X", "Y", "Z", "H", "S", "T")},
    **{name.lower(): _fixed(getattr(cirq, name)) for name in ("CX", "CNOT", "CZ", "SWAP", "ISWAP")},
    **{name.lower(): _fixed(getattr(cirq, name)) for name in ("CCX", "CCZ", "CSWAP")},
    "sdg": _fixed(cirq.S**-1),
    "tdg": _fixed(cirq.T**-1),
    "sx": _fixed(cirq.X**0.5),
    "sxdg": _fixed(cirq.X**-0.5),
    **{f"r{axes.lower()}": _rotation(axes) for axes in ("X", "Y", "Z", "XX", "YY", "ZZ", "ZX")},
    **dict.fromkeys(("p", "phase", "u1"), _plain(1, 1, lambda a: cirq.Z ** (a / math.pi))),
    **dict.fromkeys(("cp", "cphase", "cu1"), _plain(1, 2, lambda a: cirq.CZ ** (a / math.pi))),
    **dict.fromkeys(("u", "u3"), NamedGate(3, 1, _euler)),
    "u2": NamedGate(2, 1, lambda values, targets: _euler([math.pi / 2, *values], targets)),
    "cu": NamedGate(4, 2, _controlled_euler),
    "u0": _plain(1, 1, lambda _: cirq.I),
    "c3x": _fixed(cirq.X.controlled(3)),
    "c4x": _fixed(cirq.X.controlled(4)),
    "c3sqrtx": _fixed((cirq.X**0.5).controlled(3)),
    "rccx": _relative_toffoli(1, 1),
    "rc3x": _relative_toffoli(2, 1j),
    "fsim": _plain(2, 2, cirq.FSimGate),
    "givens": _plain(1, 2, cirq.givens),
    **{n: _plain(1, 1, getattr(cirq, n)) for n in ("depolarize", "amplitude_damp", "phase_damp")},
}
GATES |= {f"c{name}": _controlled(GATES[name]) for name in ("y", "h", "rx", "ry", "rz", "u3", "sx")}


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
