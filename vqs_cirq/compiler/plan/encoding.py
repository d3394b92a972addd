"""A plan's factors and circuits become plain data here. docs/file-formats.md describes the file."""

from __future__ import annotations

from typing import Any

import numpy as np

from vqs_cirq.compiler.ir.operations import (
    Angle,
    Axes,
    Constant,
    Factor,
    PairState,
    Prepared,
    Solved,
    Turn,
)
from vqs_cirq.compiler.plan.native import NativeCircuit
from vqs_cirq.compiler.plan.shape import Shape
from vqs_cirq.compiler.strategies.design import BitFunction
from vqs_cirq.support.qubits import decode_qubit, encode_qubit
from vqs_cirq.support.stored import decode_array, encode_array


def encode_factor(factor: Factor) -> list[Any]:
    """Return the factor's kind, and then its fields."""
    if isinstance(factor, Constant):
        return ["fixed", *(part for entry in factor.gate for part in (entry.real, entry.imag))]
    if isinstance(factor, Prepared):
        (first, second, axes), place = factor
        return ["prepared", *(list(map(encode_factor, s)) for s in (first, second)), axes, place]
    return ["turn" if isinstance(factor, Turn) else "solved", *factor]


def _decode_angle(data: Any) -> Angle:
    return Angle(float(data[0]), tuple((int(index), float(weight)) for index, weight in data[1]))


def _decode_axes(data: Any) -> Axes:
    a, b, c = map(_decode_angle, data)
    return a, b, c


def decode_factor(data: list[Any]) -> Factor:
    """Return the factor that `encode_factor` encoded."""
    kind, *rest = data
    if kind == "fixed":
        return Constant((complex(*rest[:2]), complex(*rest[2:])))
    if kind == "turn":
        return Turn(rest[0], _decode_angle(rest[1]))
    if kind == "prepared":
        first, second = (tuple(map(decode_factor, factors)) for factors in rest[:2])
        return Prepared(PairState(first, second, _decode_axes(rest[2])), int(rest[3]))
    return Solved(_decode_axes(rest[0]), int(rest[1]), int(rest[2]))


def encode_circuit(native: NativeCircuit) -> dict[str, Any]:
    """Return the circuit, with each distinct factor of its readings listed once."""
    number = {f: k for k, f in enumerate(dict.fromkeys(f for r in native.readings for f in r))}
    backwards = [list(map(encode_qubit, pair)) for pair in sorted(native.shape.backwards)]
    return {
        "label": native.label,
        "qubits": list(map(encode_qubit, native.shape.qubits)),
        "layers": native.shape.layers,
        "measured": native.shape.measured,
        **({"backwards": backwards} if backwards else {}),
        "slots": native.slots.tolist(),
        "factors": [[factor.bits, encode_array(factor.table)] for factor in number],
        "readings": [[number[factor] for factor in reading] for reading in native.readings],
        "weights": encode_array(native.weights),
        "uses": native.uses.tolist(),
        "scales": native.scales.tolist(),
    }


def decode_circuit(data: dict[str, Any], gate: str) -> NativeCircuit:
    """Return the circuit that `encode_circuit` encoded."""
    layers = tuple(tuple(map(tuple, layer)) for layer in data["layers"])
    factors = [BitFunction(tuple(b), tuple(decode_array(t).tolist())) for b, t in data["factors"]]
    qubits = tuple(map(decode_qubit, data["qubits"]))
    backwards = frozenset((decode_qubit(a), decode_qubit(b)) for a, b in data.get("backwards", ()))
    return NativeCircuit(
        str(data["label"]),
        Shape(qubits, layers, tuple(data["measured"]), gate, backwards=backwards),
        np.array(data["slots"], int),
        [tuple(factors[k] for k in reading) for reading in data["readings"]],
        decode_array(data["weights"]),
        np.array(data["uses"], int),
        np.array(data["scales"], float),
    )
