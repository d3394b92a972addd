"""Pauli expansion of a gate's derivative: (f, σ) on states, and (r, S, T) on density matrices.

These are the expansions ∂R/∂θ = Σ f·R·σ and ∂(RρR†)/∂θ = Σ r·R S ρ T† R† from which Yuan, Endo,
Zhao, Li and Benjamin (arXiv 1812.08767) build their circuits.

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
# Weights below this are what rounding leaves where terms of size 1 cancel.
_ROUNDING = 1e-14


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
    parts = {gate: _atoms(gate.angle) for gate in gates if isinstance(gate, Rotation)}
    atoms = list(dict.fromkeys(atom for _, weights in parts.values() for atom in weights))
    slopes = {atom: real_derivative(atom, str(symbol)) for atom in atoms}
    constant = (Fraction(),) * len(atoms)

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
            series[gate.pauli, slopes[atom], constant] += float(weight)

    coefficients = _sum_series(series, atoms)
    return [(f, pauli.on(qubits)) for pauli, f in coefficients.items() if f != 0]


def _sum_series(series: _Series, atoms: list[sympy.Expr]) -> dict[Pauli, sympy.Expr]:
    """Return the coefficient f of each string: −i/2 times its series, in sines and cosines."""
    waves_of: dict[Pauli, list[sympy.Expr]] = defaultdict(list)
    for (pauli, slope, frequencies), value in series.items():
        # The series is real, so each term stands for itself and its conjugate.
        if frequencies < tuple(-frequency for frequency in frequencies):
            continue
        multiplicity = 2 if any(frequencies) else 1
        multiples = zip(frequencies, atoms, strict=True)
        phase = sympy.Add(*(tidy(frequency) * atom for frequency, atom in multiples))
        wave = tidy(value.real) * sympy.cos(phase) - tidy(value.imag) * sympy.sin(phase)
        waves_of[pauli].append(multiplicity * slope * wave)
    return {pauli: -sympy.I / 2 * sympy.Add(*waves) for pauli, waves in waves_of.items()}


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
    triples = []
    for f, sigma in expand_derivative(operation, symbol):
        if sigma.qubits:
            triples.append((f, sigma, identity))
            triples.append((-f, identity, sigma))
    return triples


def _atoms(angle: sympy.Expr) -> tuple[float, dict[sympy.Expr, Fraction]]:
    """Return an angle as a constant, plus multiples of expressions."""
    terms = sympy.expand_mul(angle).as_coefficients_dict()
    offset = sum(float(atom * weight) for atom, weight in terms.items() if not atom.free_symbols)
    weights = {atom: Fraction(float(weight)) for atom, weight in terms.items() if atom.free_symbols}
    return offset, weights


def _significant(series: _Series) -> _Series:
    """Return the series without the terms that have cancelled."""
    terms = {key: value for key, value in series.items() if abs(value) > _ROUNDING}
    return defaultdict(complex, terms)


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
    images = {}
    for pauli in {pauli for pauli, _, _ in series}:
        conjugated = gate.matrix.conj().T @ pauli.matrix(gate.wires) @ gate.matrix
        images[pauli] = expand_in_paulis(conjugated, gate.wires)
    for (pauli, slope, frequencies), value in series.items():
        rest = Pauli(pauli.x & outside, pauli.z & outside)
        for inside, weight in images[pauli].items():
            result[rest.merged(inside), slope, frequencies] += value * weight.real
    return _significant(result)
