"""The expansions of a gate's derivative: (f, σ) on states, and (r, S, T) on density matrices."""

from __future__ import annotations

from collections import defaultdict

import cirq
import sympy

from vqs_cirq.model.pauli import Pauli, expand_in_paulis, mask_of
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.angles import real_derivative
from vqs_cirq.symbolic.gates import Channel, Fixed, Rotation
from vqs_cirq.symbolic.lowering import lower

_Expansion = dict[Pauli, sympy.Expr]


def expand_derivative(
    operation: cirq.Operation, symbol: sympy.Symbol | str
) -> list[tuple[sympy.Expr, cirq.PauliString]]:
    """The pairs (f, σ) with ∂R/∂θ = Σ f·R·σ, exactly, global phase included.

    R is the unitary of `operation` and θ is `symbol`. Each σ is a Pauli string with coefficient
    1 that acts before R. The list is empty if R does not depend on θ.

    >>> expand_derivative(cirq.rx(sympy.Symbol("a"))(cirq.LineQubit(0)), "a")[0][0]
    -I/2
    """
    if not isinstance(operation, cirq.Operation):
        raise VqsError(f"Give an operation, such as gate.on(qubit); got {operation!r:.80}.")
    qubits = operation.qubits
    expansion: _Expansion = {}
    for gate in reversed(lower([operation], {qubit: k for k, qubit in enumerate(qubits)})):
        if isinstance(gate, Channel):
            raise VqsError(f"{operation!s:.80} is not unitary, so it cannot be differentiated.")
        expansion = _pulled_back(expansion, gate)
        if isinstance(gate, Rotation):
            slope = real_derivative(gate.angle, str(symbol))
            expansion[gate.pauli] = expansion.get(gate.pauli, 0) - sympy.I * slope / 2
    return [(f, pauli.on(qubits)) for pauli, f in expansion.items() if not f.is_zero]


def expand_channel_derivative(
    operation: cirq.Operation, symbol: sympy.Symbol | str
) -> list[tuple[sympy.Expr, cirq.PauliString, cirq.PauliString]]:
    """The triples (r, S, T) with ∂(RρR†)/∂θ = Σ r·R S ρ T† R†.

    As in `expand_derivative`, the Pauli strings S and T act before R.
    """
    identity: cirq.PauliString = cirq.PauliString()
    # Every f is imaginary, so its conjugate is −f, and a global phase drops out.
    return [
        triple
        for f, sigma in expand_derivative(operation, symbol)
        if sigma.qubits
        for triple in ((f, sigma, identity), (-f, identity, sigma))
    ]


def _pulled_back(expansion: _Expansion, gate: Rotation | Fixed) -> _Expansion:
    """G† (Σ f·σ) G."""
    result: _Expansion = defaultdict(lambda: sympy.Integer(0))
    for pauli, f in expansion.items():
        if all(pauli.commutes(other) for other in gate.span):
            result[pauli] += f
        elif isinstance(gate, Rotation):
            phase, turned = gate.pauli.times(pauli)
            result[pauli] += f * sympy.cos(gate.angle)
            result[turned] += f * round((1j * phase).real) * sympy.sin(gate.angle)
        else:
            outside = ~mask_of(gate.wires)
            rest = Pauli(pauli.x & outside, pauli.z & outside)
            moved = gate.matrix.conj().T @ pauli.matrix(gate.wires) @ gate.matrix
            for inside, weight in expand_in_paulis(moved, gate.wires).items():
                result[rest.merged(inside)] += f * weight.real
    return dict(result)
