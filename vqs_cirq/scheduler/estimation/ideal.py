"""A circuit's readings with no noise are computed here, each from its own backward cone."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from vqs_cirq.compiler.plan.native import NativeCircuit
from vqs_cirq.compiler.plan.shape import Shape, exponent_names
from vqs_cirq.model.operators.pauli import bits_of, mask_of
from vqs_cirq.simulators.virtual.outcomes import Outcomes
from vqs_cirq.simulators.virtual.sweep_values import ExponentTable
from vqs_cirq.simulators.virtual.wiring import Wiring

# A wider cone would take longer to simulate at every candidate point than to measure.
_WIDEST_CONE = 14


def ideal_readings(native: NativeCircuit, gates: np.ndarray) -> np.ndarray:
    """Return each reading with no noise, for each row of gates. It is 0 if its cone is too wide."""
    shape = native.shape
    cone = _cone_finder(shape)
    groups: list[tuple[int, list[int]]] = []
    for number, reading in enumerate(native.readings):
        columns = mask_of(bit for factor in reading for bit in factor.bits)
        for k, (held, members) in enumerate(groups):
            if cone(held | columns).bit_count() <= _WIDEST_CONE:
                groups[k] = (held | columns, [*members, number])
                break
        else:
            if cone(columns).bit_count() <= _WIDEST_CONE:
                groups.append((columns, [number]))

    answers = np.zeros((gates.shape[1], len(native.readings)))
    for columns, members in groups:
        part, sites, kept = _restricted(shape, columns)
        chances = ideal_outcomes(part, gates[:, :, sites])
        bit = {c: np.arange(2 ** len(kept)) >> k & 1 for k, c in enumerate(reversed(kept))}
        for number in members:
            values = np.full(chances.shape[1], native.weights[number])
            for bits, table in native.readings[number]:
                values *= np.reshape(table, (2,) * len(bits))[tuple(bit[b] for b in bits)]
            answers[:, number] = chances @ values.real
    return answers


def is_simulable(native: NativeCircuit) -> np.ndarray:
    """Return, for each reading, whether its cone is narrow enough for `ideal_readings`."""
    cone = _cone_finder(native.shape)
    masks = (mask_of(bit for f in reading for bit in f.bits) for reading in native.readings)
    return np.array([cone(mask).bit_count() <= _WIDEST_CONE for mask in masks])


def ideal_outcomes(shape: Shape, gates: np.ndarray) -> np.ndarray:
    """Return the probability of each outcome with no noise, for each row of gates."""
    active = np.ones(len(shape.sites), bool)
    circuit, rows = shape.template(active), shape.exponents(active, gates)
    exponents = ExponentTable(circuit)(exponent_names(len(active)), rows.reshape(len(rows), -1))
    return Outcomes(Wiring(circuit, None))(exponents)


def _cone_finder(shape: Shape) -> Callable[[int], int]:
    """Return the function from a mask of columns to the mask of the qubits that can affect them."""
    reach = [1 << qubit for qubit in range(len(shape.qubits))]
    at: dict[tuple[int, int], int] = {}
    for layer, steps in enumerate([*shape.layers, [(qubit,) for qubit in shape.measured]]):
        for step in steps:
            reach[step[0]] = reach[step[-1]] = at[layer, step[0]] = reach[step[0]] | reach[step[-1]]
    cones = [at[site] for site in shape.columns]
    return lambda columns: mask_of(q for k in bits_of(columns) for q in bits_of(cones[k]))


def _restricted(shape: Shape, columns: int) -> tuple[Shape, list[int], list[int]]:
    """Return the backward cone from `columns`, with its sites and columns in the whole shape."""
    wanted = {shape.columns[k] for k in bits_of(columns)}
    depth = len(shape.layers)
    # A shape always ends in a measurement, even if only earlier bits are wanted.
    measured = tuple(q for q in shape.measured if (depth, q) in wanted) or shape.measured[:1]
    live = set(measured)
    layers = []
    for layer in reversed(range(depth)):
        steps = tuple(s for s in shape.layers[layer] if live & set(s) or (layer, s[0]) in wanted)
        live.update(qubit for step in steps for qubit in step)
        layers.append(steps)
    part = Shape(shape.qubits, tuple(reversed(layers)), measured, shape.gate)
    number = shape.site_numbers
    return part, [number[s] for s in part.sites], [shape.columns.index(c) for c in part.columns]
