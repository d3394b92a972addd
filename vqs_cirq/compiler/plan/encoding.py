"""Plans on disk, as JSON. docs/file-formats.md describes the format."""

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
from vqs_cirq.compiler.plan.binding import Binder
from vqs_cirq.compiler.plan.native import NativeCircuit
from vqs_cirq.compiler.plan.plan import Assembly, Plan
from vqs_cirq.compiler.plan.shape import Shape
from vqs_cirq.compiler.strategies.design import BitFunction
from vqs_cirq.hardware.device import NATIVE_GATES, Limits
from vqs_cirq.hardware.gates import su2
from vqs_cirq.support.checks import choice
from vqs_cirq.support.files import PathLike
from vqs_cirq.support.qubits import decode_qubit, encode_layout, encode_qubit
from vqs_cirq.support.stored import decode_array, encode_array, stored, write_stored
from vqs_cirq.symbolic.gates.angles import AngleMap
from vqs_cirq.symbolic.gates.storage import AngleText

VERSION = 1
_TEXTS = ("strategy", "method", "device", "formula_name", "problem")


def save_plan(plan: Plan, path: PathLike) -> None:
    """Write `plan`."""
    angles = AngleText(plan.angles.names)
    content = {name: getattr(plan, name) for name in (*_TEXTS, "gate", "limits")} | {
        "layout": encode_layout(plan.layout),
        "parameters": plan.angles.names,
        "angles": [angles.encode(angle) for angle in plan.angles.expressions],
        "slots": [list(map(_encode_factor, slot)) for slot in plan.binder.slots],
        "circuits": list(map(_encode_circuit, plan.natives)),
        "fidelities": plan.fidelities.tolist(),
        "assembly": [array.tolist() for array in plan.assembly],
        "sources": list(plan.sources.items()),
    }
    write_stored(path, "plan", VERSION, content)


def load_plan(path: PathLike) -> Plan:
    """The plan that `Plan.save` wrote. Give it to `Sampled(plan=...)` to skip compiling."""
    with stored(path, "plan", VERSION) as content:
        names, gate = content["parameters"], choice("gate", content["gate"], NATIVE_GATES)
        angles = AngleMap(list(map(AngleText(names).decode, content["angles"])), names)
        binder = Binder(gate, len(angles.expressions))
        binder.slots = {tuple(map(_decode_factor, s)): k for k, s in enumerate(content["slots"])}
        part_terms, constants, products = content["assembly"]
        plan = Plan(
            **{name: content[name] for name in _TEXTS},
            gate=gate,
            limits=Limits(*map(int, content["limits"])),
            layout={decode_qubit(a): decode_qubit(b) for a, b in content["layout"]},
            natives=[_decode_circuit(circuit, gate) for circuit in content["circuits"]],
            fidelities=np.array(content["fidelities"], float),
            angles=angles,
            binder=binder,
            assembly=Assembly(
                np.array(part_terms, int),
                np.array(constants, float),
                np.array(products, int).reshape(-1, 3),
            ),
            origin={tuple(entry): circuits for entry, circuits in content["sources"]},
        )
        # Building each circuit once shows any number that points nowhere.
        exponents = su2.exponents(binder(np.zeros(len(angles.expressions))))
        for native in plan.natives:
            native.shape.circuit(native.active, exponents[native.slots[native.active]])
        return plan


def _encode_factor(factor: Factor) -> list[Any]:
    if isinstance(factor, Constant):
        return ["fixed", *(part for entry in factor.gate for part in (entry.real, entry.imag))]
    if isinstance(factor, Prepared):
        (first, second, axes), place = factor
        return ["prepared", *(list(map(_encode_factor, s)) for s in (first, second)), axes, place]
    return ["turn" if isinstance(factor, Turn) else "solved", *factor]


def _decode_angle(data: Any) -> Angle:
    return Angle(float(data[0]), tuple((int(index), float(weight)) for index, weight in data[1]))


def _decode_axes(data: Any) -> Axes:
    a, b, c = map(_decode_angle, data)
    return a, b, c


def _decode_factor(data: list[Any]) -> Factor:
    kind, *rest = data
    if kind == "fixed":
        return Constant((complex(*rest[:2]), complex(*rest[2:])))
    if kind == "turn":
        return Turn(rest[0], _decode_angle(rest[1]))
    if kind == "prepared":
        first, second = (tuple(map(_decode_factor, factors)) for factors in rest[:2])
        return Prepared(PairState(first, second, _decode_axes(rest[2])), int(rest[3]))
    return Solved(_decode_axes(rest[0]), int(rest[1]), int(rest[2]))


def _encode_circuit(native: NativeCircuit) -> dict[str, Any]:
    number = {f: k for k, f in enumerate(dict.fromkeys(f for r in native.readings for f in r))}
    return {
        "label": native.label,
        "qubits": list(map(encode_qubit, native.shape.qubits)),
        "layers": native.shape.layers,
        "measured": native.shape.measured,
        "slots": native.slots.tolist(),
        "factors": [[factor.bits, encode_array(factor.table)] for factor in number],
        "readings": [[number[factor] for factor in reading] for reading in native.readings],
        "weights": encode_array(native.weights),
        "uses": native.uses.tolist(),
        "scales": native.scales.tolist(),
    }


def _decode_circuit(data: dict[str, Any], gate: str) -> NativeCircuit:
    layers = tuple(tuple(map(tuple, layer)) for layer in data["layers"])
    factors = [BitFunction(tuple(b), tuple(decode_array(t).tolist())) for b, t in data["factors"]]
    return NativeCircuit(
        str(data["label"]),
        Shape(tuple(map(decode_qubit, data["qubits"])), layers, tuple(data["measured"]), gate),
        np.array(data["slots"], int),
        [tuple(factors[k] for k in reading) for reading in data["readings"]],
        decode_array(data["weights"]),
        np.array(data["uses"], int),
        np.array(data["scales"], float),
    )
