"""A plan's factors and circuits as plain JSON data. docs/file-formats.md describes the file."""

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
from vqs_cirq.compiler.plan.charges import BitCharge
from vqs_cirq.compiler.plan.native import NativeCircuit
from vqs_cirq.compiler.plan.shape import Shape
from vqs_cirq.compiler.strategies.design import BitFunction
from vqs_cirq.support.qubits import decode_qubit, encode_qubit
from vqs_cirq.support.stored import decode_array, encode_array


def encode_factor(factor: Factor) -> list[Any]:
    """Return the factor's kind, and then its fields."""
    if isinstance(factor, Constant):
        alpha, beta = factor.gate
        return ["fixed", alpha.real, alpha.imag, beta.real, beta.imag]
    if isinstance(factor, Turn):
        return ["turn", factor.letter, factor.angle]
    if isinstance(factor, Prepared):
        first = list(map(encode_factor, factor.state.first))
        second = list(map(encode_factor, factor.state.second))
        return ["prepared", first, second, factor.state.axes, factor.place]
    return ["solved", factor.axes, factor.gates, factor.place]


def decode_factor(data: list[Any]) -> Factor:
    """Return the factor that `encode_factor` encoded."""
    kind, *fields = data
    if kind == "fixed":
        alpha = complex(*fields[:2])
        beta = complex(*fields[2:])
        return Constant((alpha, beta))
    if kind == "turn":
        return Turn(letter=fields[0], angle=_decode_angle(fields[1]))
    if kind == "prepared":
        state = PairState(
            first=tuple(map(decode_factor, fields[0])),
            second=tuple(map(decode_factor, fields[1])),
            axes=_decode_axes(fields[2]),
        )
        return Prepared(state, place=int(fields[3]))
    return Solved(axes=_decode_axes(fields[0]), gates=int(fields[1]), place=int(fields[2]))


def _decode_angle(data: Any) -> Angle:
    terms = tuple((int(index), float(weight)) for index, weight in data[1])
    return Angle(offset=float(data[0]), terms=terms)


def _decode_axes(data: Any) -> Axes:
    a, b, c = map(_decode_angle, data)
    return a, b, c


def encode_circuit(native: NativeCircuit) -> dict[str, Any]:
    """Return the circuit as plain data, with each distinct factor of its readings listed once."""
    number_of: dict[BitFunction, int] = {}
    readings = []
    for reading in native.readings:
        readings.append([number_of.setdefault(factor, len(number_of)) for factor in reading])

    shape = native.shape
    data: dict[str, Any] = {
        "label": native.label,
        "qubits": list(map(encode_qubit, shape.qubits)),
        "layers": shape.layers,
        "measured": shape.measured,
    }
    if shape.backwards:
        data["backwards"] = [list(map(encode_qubit, pair)) for pair in sorted(shape.backwards)]
    optional = {
        "idle_sites": shape.idle_sites,
        "waits": shape.waits,
        "charges": native.charges,
        "sources": native.sources,
    }
    return {
        **data,
        **{key: entries for key, entries in optional.items() if entries},
        "slots": native.slots.tolist(),
        "factors": [[factor.bits, encode_array(factor.table)] for factor in number_of],
        "readings": readings,
        "weights": encode_array(native.weights),
        "uses": native.uses.tolist(),
        "scales": native.scales.tolist(),
    }


def decode_circuit(data: dict[str, Any], gate: str) -> NativeCircuit:
    """Return the circuit that `encode_circuit` encoded."""
    backwards = [(decode_qubit(a), decode_qubit(b)) for a, b in data.get("backwards", ())]
    shape = Shape(
        qubits=tuple(map(decode_qubit, data["qubits"])),
        layers=tuple(tuple(map(tuple, layer)) for layer in data["layers"]),
        measured=tuple(data["measured"]),
        gate=gate,
        idle_sites=tuple((int(layer), int(qubit)) for layer, qubit in data.get("idle_sites", ())),
        backwards=frozenset(backwards),
        waits=tuple((int(layer), float(length)) for layer, length in data.get("waits", ())),
    )
    factors = [
        BitFunction(bits=tuple(bits), table=tuple(decode_array(table).tolist()))
        for bits, table in data["factors"]
    ]
    columns = range(len(shape.columns))
    return NativeCircuit(
        label=str(data["label"]),
        shape=shape,
        slots=np.array(data["slots"], int),
        readings=[tuple(factors[number] for number in reading) for reading in data["readings"]],
        weights=decode_array(data["weights"]),
        uses=np.array(data["uses"], int),
        scales=np.array(data["scales"], float),
        charges=tuple(
            BitCharge(tuple(map(columns.__getitem__, members)), int(value), int(modulus))
            for members, value, modulus in data.get("charges", ())
        ),
        sources=tuple((int(wire), str(letter)) for wire, letter in data.get("sources", ())),
    )
