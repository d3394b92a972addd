"""The native two-qubit gates, by name."""

from __future__ import annotations

from vqs_cirq.hardware.gates.continuous import CzPow, Zz
from vqs_cirq.hardware.gates.cz import Cz
from vqs_cirq.hardware.gates.cz_like import CX, ECR, MS
from vqs_cirq.hardware.gates.iswap import Iswap
from vqs_cirq.hardware.gates.native import NativeGate
from vqs_cirq.hardware.gates.sqrt_iswap import SqrtIswap
from vqs_cirq.hardware.gates.sycamore import Sycamore
from vqs_cirq.support.checks import choice

NATIVE_GATES: dict[str, NativeGate] = {
    gate.name: gate for gate in (Cz(), SqrtIswap(), Sycamore(), CX, ECR, Iswap(), MS, CzPow(), Zz())
}


def native_gate(name: str) -> NativeGate:
    """Return the gate of this name. An unknown one is an error."""
    return NATIVE_GATES.get(name) or NATIVE_GATES[choice("gate", name, NATIVE_GATES)]
