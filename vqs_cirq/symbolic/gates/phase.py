"""This module recovers the global phase that a gate's decomposition leaves out."""

from __future__ import annotations

from collections.abc import Sequence

import cirq
import numpy as np
import sympy

from vqs_cirq.model.operators.pauli import IDENTITY
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.gates.angles import GENERIC_VALUES
from vqs_cirq.symbolic.gates.kinds import Channel, Fixed, Gate, Rotation, is_parameterised

# The check multiplies whole unitaries at many points, which is slow on more qubits.
_WIDEST_CHECK = 8


def lost_phase(
    operation: cirq.Operation, gates: Sequence[Gate], wires: Sequence[int]
) -> list[Gate]:
    """Return the phase gate, if any, that makes `gates` equal to the unitary of `operation`.

    The phase is fitted as a linear function of the angles and symbols, which covers what
    decompositions drop in practice. Any other mismatch is an error.
    """
    has_own_matrix = any(hasattr(operation.gate, m) for m in ("_unitary_", "_apply_unitary_"))
    if not has_own_matrix or len(wires) > _WIDEST_CHECK:
        return []
    if any(isinstance(gate, Channel) for gate in gates):
        return []
    angles = {g.angle for g in gates if isinstance(g, Rotation) and is_parameterised(g)}
    symbols = sorted({s for angle in angles for s in angle.free_symbols}, key=str)
    curved = [a for a in sorted(angles, key=str) if any(a.diff(s).free_symbols for s in symbols)]
    features = [sympy.Integer(1), *symbols, *curved]
    samples = _samples(operation, gates, wires, symbols, features)
    if samples is None:
        return []
    design, ratios = samples
    phases = np.angle(ratios[0]) + np.angle(ratios / ratios[0])
    weights = np.linalg.lstsq(design, phases, rcond=1e-11)[0]
    if np.abs(np.exp(1j * design @ weights) - ratios).max() > 1e-9:
        raise VqsError(
            f"The gate {operation!s:.80} cannot be differentiated: its decomposition differs from "
            "its unitary by more than a linear phase. Correct _decompose_, adding "
            "cirq.global_phase_operation if need be."
        )
    phase = sympy.Add(*(w * f for w, f in zip(weights, features, strict=True) if abs(w) > 1e-11))
    return [] if phase.is_zero else [Rotation(IDENTITY, -2 * phase)]


def _samples(
    operation: cirq.Operation,
    gates: Sequence[Gate],
    wires: Sequence[int],
    symbols: Sequence[sympy.Symbol],
    features: Sequence[sympy.Expr],
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return feature values and Tr(G†U)/d at nearby points; nothing if Cirq gives no unitary."""
    generator = np.random.default_rng(0)
    for centre in GENERIC_VALUES:
        rows, ratios = [], []
        try:
            for _ in range(2 * len(features) + 2 if symbols else 1):
                point = {s: centre + generator.uniform(-0.02, 0.02) for s in symbols}
                rows.append([float(feature.subs(point)) for feature in features])
                resolver = cirq.ParamResolver({s.name: value for s, value in point.items()})
                unitary = cirq.unitary(cirq.resolve_parameters(operation, resolver))
                ratios.append(np.vdot(_product(gates, wires, point), unitary) / len(unitary))
        except (TypeError, ValueError):
            continue
        return np.array(rows), np.array(ratios)
    return None


def _product(
    gates: Sequence[Gate], wires: Sequence[int], point: dict[sympy.Symbol, float]
) -> np.ndarray:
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
