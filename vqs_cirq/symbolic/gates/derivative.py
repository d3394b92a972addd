"""A gate's derivative is expanded here as (f, σ) on states, and (r, S, T) on density matrices.

A gate is a product of rotations, and each one's generator is carried back to the gate's start.
The coefficients are kept as Fourier series in the angles, in which terms cancel as they should;
as nested sines and cosines they would double in size at every rotation.
"""

from __future__ import annotations

import cmath
from collections import defaultdict
from fractions import Fraction

import cirq
import sympy

from vqs_cirq.model.operators.pauli import Pauli, expand_in_paulis, mask_of
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.gates.angles import real_derivative
from vqs_cirq.symbolic.gates.kinds import Channel, Fixed, Rotation
from vqs_cirq.symbolic.gates.lowering import lower, tidy

# The weight of slope·exp(i·Σ frequency·atom)·σ, by (σ, slope, frequencies).
_Series = dict[tuple[Pauli, sympy.Expr, tuple[Fraction, ...]], complex]


def expand_derivative(
    operation: cirq.Operation, symbol: sympy.Symbol | str
) -> list[tuple[sympy.Expr, cirq.PauliString]]:
    """Return the pairs (f, σ) with ∂R/∂θ = Σ f·R·σ, exactly, global phase included.

    Args:
        operation: A unitary gate R on its qubits.
        symbol: θ, or its name.

    Returns:
        Each f as a sympy expression, with a Pauli string σ of coefficient 1 that acts before R. The
        list is empty if R does not depend on θ.

    >>> expand_derivative(cirq.rx(sympy.Symbol("a"))(cirq.LineQubit(0)), "a")[0][0]
    -I/2
    """
    if not isinstance(operation, cirq.Operation):
        raise VqsError(f"Give an operation, such as gate.on(qubit); got {operation!r:.80}.")
    qubits = operation.qubits
    gates = lower([operation], {qubit: k for k, qubit in enumerate(qubits)})
    parts = {g: _atoms(g.angle) for g in gates if isinstance(g, Rotation)}
    atoms = list(dict.fromkeys(atom for _, weights in parts.values() for atom in weights))
    slopes = {atom: real_derivative(atom, str(symbol)) for atom in atoms}

    series: _Series = defaultdict(complex)
    for gate in reversed(gates):
        if isinstance(gate, Channel):
            raise VqsError(f"{operation!s:.80} is not unitary, so it cannot be differentiated.")
        if isinstance(gate, Fixed):
            series = _through_fixed(series, gate)
            continue
        offset, weights = parts[gate]
        shift = tuple(weights.get(atom, Fraction()) for atom in atoms)
        series = _through_rotation(series, gate.pauli, offset, shift)
        for atom, weight in weights.items():
            series[gate.pauli, slopes[atom], (Fraction(),) * len(atoms)] += float(weight)

    terms: dict[Pauli, list[sympy.Expr]] = defaultdict(list)
    for (pauli, slope, frequencies), value in series.items():
        # The series is real, so each term stands for itself and its conjugate.
        if frequencies >= tuple(-f for f in frequencies):
            phase = sympy.Add(*(tidy(f) * atom for f, atom in zip(frequencies, atoms, strict=True)))
            wave = tidy(value.real) * sympy.cos(phase) - tidy(value.imag) * sympy.sin(phase)
            terms[pauli].append((2 if any(frequencies) else 1) * slope * wave)
    totals = {pauli: -sympy.I / 2 * sympy.Add(*own) for pauli, own in terms.items()}
    return [(f, pauli.on(qubits)) for pauli, f in totals.items() if f != 0]


def expand_channel_derivative(
    operation: cirq.Operation, symbol: sympy.Symbol | str
) -> list[tuple[sympy.Expr, cirq.PauliString, cirq.PauliString]]:
    """Return the triples (r, S, T) with ∂(RρR†)/∂θ = Σ r·R S ρ T† R†.

    Args:
        operation: A unitary gate R on its qubits.
        symbol: θ, or its name.

    Returns:
        Each r as a sympy expression, with Pauli strings S and T that act before R.

    >>> turn = cirq.rx(sympy.Symbol("a"))(cirq.LineQubit(0))
    >>> sorted(str(r) for r, _, _ in expand_channel_derivative(turn, "a"))
    ['-I/2', 'I/2']
    """
    identity: cirq.PauliString = cirq.PauliString()
    # Every f is imaginary, so its conjugate is −f, and a global phase drops out.
    terms = [(f, sigma) for f, sigma in expand_derivative(operation, symbol) if sigma.qubits]
    return [own for f, sigma in terms for own in ((f, sigma, identity), (-f, identity, sigma))]


def _atoms(angle: sympy.Expr) -> tuple[float, dict[sympy.Expr, Fraction]]:
    """Return an angle as a constant, plus multiples of expressions."""
    terms = sympy.expand_mul(angle).as_coefficients_dict()
    offset = sum(float(atom * weight) for atom, weight in terms.items() if not atom.free_symbols)
    return offset, {atom: Fraction(float(w)) for atom, w in terms.items() if atom.free_symbols}


def _significant(series: _Series) -> _Series:
    return defaultdict(complex, {key: value for key, value in series.items() if abs(value) > 1e-14})


def _through_rotation(
    series: _Series, axis: Pauli, offset: float, shift: tuple[Fraction, ...]
) -> _Series:
    """Turn each σ that anticommutes with the axis P into cos(angle)·σ + i·sin(angle)·Pσ."""
    result: _Series = defaultdict(complex)
    for (pauli, slope, frequencies), value in series.items():
        if pauli.commutes(axis):
            result[pauli, slope, frequencies] += value
            continue
        phase, turned = axis.times(pauli)
        for sign in (1, -1):
            moved = tuple(f + sign * step for f, step in zip(frequencies, shift, strict=True))
            half = value * cmath.exp(1j * sign * offset) / 2
            result[pauli, slope, moved] += half
            result[turned, slope, moved] += sign * phase * half
    return _significant(result)


def _through_fixed(series: _Series, gate: Fixed) -> _Series:
    """Return G†σG."""
    result: _Series = defaultdict(complex)
    outside = ~mask_of(gate.wires)
    images = {
        pauli: expand_in_paulis(
            gate.matrix.conj().T @ pauli.matrix(gate.wires) @ gate.matrix, gate.wires
        )
        for pauli in {key[0] for key in series}
    }
    for (pauli, slope, frequencies), value in series.items():
        rest = Pauli(pauli.x & outside, pauli.z & outside)
        for inside, weight in images[pauli].items():
            result[rest.merged(inside), slope, frequencies] += value * weight.real
    return _significant(result)
