"""Recovery of the global phase that a gate's decomposition leaves out."""

from __future__ import annotations

from collections.abc import Sequence

import cirq
import numpy as np
import sympy

from vqs_cirq.model.operators.pauli import IDENTITY
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.gates.angles import GENERIC_VALUES
from vqs_cirq.symbolic.gates.kinds import Channel, Fixed, Gate, Rotation, is_parameterised

# Qubits up to which the phase is checked. A judgement: the check multiplies whole unitaries at many
# points, which is slow on more.
_WIDEST_CHECK = 8
# How far the sampled parameters lie from their centre. A judgement: so near that the phase does
# not wrap around between them.
_SPREAD = 0.02
# Weights of the fit, and relative singular values, below which there is only rounding.
_ROUNDING = 1e-11
# The largest mismatch of the fitted phase factor that counts as rounding.
_TOLERANCE = 1e-9


def lost_phase(
    operation: cirq.Operation, gates: Sequence[Gate], wires: Sequence[int]
) -> list[Gate]:
    """Return the phase gate, if any, that makes `gates` equal to the unitary of `operation`.

    The phase is fitted as a linear function of the angles and symbols, which covers what
    decompositions drop in practice. Any other mismatch is an error.
    """
    has_matrix = hasattr(operation.gate, "_unitary_") or hasattr(operation.gate, "_apply_unitary_")
    if not has_matrix or len(wires) > _WIDEST_CHECK:
        return []
    if any(isinstance(gate, Channel) for gate in gates):
        return []
    symbols, features = _features(gates)
    samples = _samples(operation, gates, wires, symbols=symbols, features=features)
    if samples is None:
        return []
    design, ratios = samples
    phases = np.angle(ratios[0]) + np.angle(ratios / ratios[0])
    weights = np.linalg.lstsq(design, phases, rcond=_ROUNDING)[0]
    if np.abs(np.exp(1j * design @ weights) - ratios).max() > _TOLERANCE:
        raise VqsError(
            f"The gate {operation!s:.80} cannot be differentiated: its decomposition differs from "
            "its unitary by more than a linear phase. Correct _decompose_, adding "
            "cirq.global_phase_operation if need be."
        )
    terms = zip(weights, features, strict=True)
    phase = sympy.Add(*(weight * feature for weight, feature in terms if abs(weight) > _ROUNDING))
    return [] if phase.is_zero else [Rotation(IDENTITY, -2 * phase)]


def _features(gates: Sequence[Gate]) -> tuple[list[sympy.Symbol], list[sympy.Expr]]:
    """Return the gates' symbols, and the fit's features: 1, the symbols, the non-linear angles."""
    rotations = [gate for gate in gates if isinstance(gate, Rotation) and is_parameterised(gate)]
    angles = sorted({rotation.angle for rotation in rotations}, key=str)
    symbols = sorted({symbol for angle in angles for symbol in angle.free_symbols}, key=str)
    non_linear = [
        angle for angle in angles if any(angle.diff(symbol).free_symbols for symbol in symbols)
    ]
    return symbols, [sympy.Integer(1), *symbols, *non_linear]


def _samples(
    operation: cirq.Operation,
    gates: Sequence[Gate],
    wires: Sequence[int],
    symbols: Sequence[sympy.Symbol],
    features: Sequence[sympy.Expr],
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return feature values and Tr(G†U)/d at nearby points; nothing if Cirq gives no unitary."""
    generator = np.random.default_rng(0)
    count = 2 * len(features) + 2 if symbols else 1
    for centre in GENERIC_VALUES:
        rows = []
        ratios = []
        try:
            for _ in range(count):
                point = {
                    symbol: centre + generator.uniform(-_SPREAD, _SPREAD) for symbol in symbols
                }
                rows.append([float(feature.subs(point)) for feature in features])
                resolver = cirq.ParamResolver({symbol.name: point[symbol] for symbol in symbols})
                unitary = cirq.unitary(cirq.resolve_parameters(operation, resolver))
                ratios.append(np.vdot(_product(gates, wires, point), unitary) / len(unitary))
        except (TypeError, ValueError):
            continue
        return np.array(rows), np.array(ratios)
    return None


def _product(
    gates: Sequence[Gate], wires: Sequence[int], point: dict[sympy.Symbol, float]
) -> np.ndarray:
    """Return the unitary of the gates, with their symbols at `point`."""
    size = 2 ** len(wires)
    total = np.eye(size, dtype=complex)
    for gate in gates:
        if isinstance(gate, Rotation):
            half = float(gate.angle.subs(point)) / 2
            total = np.cos(half) * total - 1j * np.sin(half) * gate.pauli.matrix(wires) @ total
        elif isinstance(gate, Fixed):
            total = cirq.targeted_left_multiply(
                gate.matrix.reshape((2, 2) * len(gate.wires)),
                total.reshape((2, 2) * len(wires)),
                [wires.index(wire) for wire in gate.wires],
            ).reshape(size, size)
    return total
