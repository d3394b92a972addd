"""A circuit's readings with no noise, each simulated in its backward light cone.

A *column* is one measured bit of a shape. Sets of columns and of qubits are held as bit masks.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from vqs_cirq.compiler.plan.native import NativeCircuit
from vqs_cirq.compiler.plan.shape import Shape, exponent_names
from vqs_cirq.model.operators.pauli import bits_of, mask_of
from vqs_cirq.simulators.virtual.outcomes import Outcomes
from vqs_cirq.simulators.virtual.sweep_values import ExponentTable
from vqs_cirq.simulators.virtual.wiring import Wiring

# The most qubits of a light cone that is simulated. A judgement: a wider cone would take longer to
# simulate at every candidate point than to measure.
_WIDEST_CONE = 14


@dataclasses.dataclass
class _Group:
    """Readings that are simulated together, and the mask of the columns that they read."""

    columns: int
    readings: list[int]


def ideal_readings(native: NativeCircuit, gates: np.ndarray) -> np.ndarray:
    """Return each reading with no noise, for each row of gates. It is 0 if its cone is too wide."""
    answers = np.zeros((gates.shape[1], len(native.readings)))
    for group in _group_readings(native):
        cone, sites, columns = _restrict_to_cone(native.shape, group.columns)
        probabilities = ideal_outcomes(cone, gates[:, :, sites])
        outcomes = np.arange(2 ** len(columns))
        # Each column's bit in every outcome. The last column is the least significant.
        bit_values = {
            column: (outcomes >> place) & 1 for place, column in enumerate(reversed(columns))
        }
        for number in group.readings:
            values = np.full(len(outcomes), native.weights[number])
            for factor in native.readings[number]:
                table = np.reshape(factor.table, (2,) * len(factor.bits))
                values *= table[tuple(bit_values[bit] for bit in factor.bits)]
            answers[:, number] = probabilities @ values.real
    return answers


def is_simulable(native: NativeCircuit) -> np.ndarray:
    """Return, for each reading, whether its cone is narrow enough for `ideal_readings`."""
    cones = _light_cones(native.shape)
    return np.array([_is_narrow(cones, columns) for columns in _reading_columns(native)])


def ideal_outcomes(shape: Shape, gates: np.ndarray) -> np.ndarray:
    """Return the probability of each outcome with no noise, for each row of gates."""
    active = np.ones(len(shape.sites), bool)
    circuit = shape.template(active)
    rows = shape.exponents(active, gates).reshape(gates.shape[1], -1)
    exponent_table = ExponentTable(circuit)
    simulate = Outcomes(Wiring(circuit, None))
    return simulate(exponent_table(exponent_names(len(active)), rows))


def _reading_columns(native: NativeCircuit) -> list[int]:
    """Return the mask of the columns that each reading reads."""
    masks = []
    for reading in native.readings:
        masks.append(mask_of(bit for factor in reading for bit in factor.bits))
    return masks


def _group_readings(native: NativeCircuit) -> list[_Group]:
    """Put each reading in the first group whose cone stays narrow. A too wide one is in none."""
    cones = _light_cones(native.shape)
    groups: list[_Group] = []
    for number, columns in enumerate(_reading_columns(native)):
        for group in groups:
            if _is_narrow(cones, group.columns | columns):
                group.columns |= columns
                group.readings.append(number)
                break
        else:
            if _is_narrow(cones, columns):
                groups.append(_Group(columns, [number]))
    return groups


def _light_cones(shape: Shape) -> list[int]:
    """Return, for each column, the mask of the qubits that can affect it."""
    reach = [1 << qubit for qubit in range(len(shape.qubits))]
    cone_at: dict[tuple[int, int], int] = {}
    final_measurements = [(qubit,) for qubit in shape.measured]
    for layer, steps in enumerate([*shape.layers, final_measurements]):
        for step in steps:
            cone = reach[step[0]] | reach[step[-1]]
            for qubit in step:
                reach[qubit] = cone
            cone_at[layer, step[0]] = cone
    return [cone_at[site] for site in shape.columns]


def _is_narrow(cones: list[int], columns: int) -> bool:
    """Return whether the joint light cone of these columns can be simulated."""
    qubits = 0
    for column in bits_of(columns):
        qubits |= cones[column]
    return qubits.bit_count() <= _WIDEST_CONE


def _restrict_to_cone(shape: Shape, columns: int) -> tuple[Shape, list[int], list[int]]:
    """Return the backward cone from `columns`, with its sites and columns in the whole shape."""
    wanted = {shape.columns[column] for column in bits_of(columns)}
    depth = len(shape.layers)
    measured = tuple(qubit for qubit in shape.measured if (depth, qubit) in wanted)
    if not measured:
        # A shape always ends in a measurement, even if only earlier bits are wanted.
        measured = shape.measured[:1]

    layers = []
    # The last layer before which each qubit's gates can matter.
    last_layers = dict.fromkeys(measured, depth)
    for layer in reversed(range(depth)):
        steps = tuple(
            step
            for step in shape.layers[layer]
            if not last_layers.keys().isdisjoint(step) or (layer, step[0]) in wanted
        )
        last_layers = {qubit: layer for step in steps for qubit in step} | last_layers
        layers.append(steps)

    cone = Shape(
        qubits=shape.qubits,
        layers=tuple(reversed(layers)),
        measured=measured,
        gate=shape.gate,
        idle_sites=tuple(
            (layer, qubit) for layer, qubit in shape.idle_sites if layer < last_layers.get(qubit, 0)
        ),
    )
    site_numbers = shape.site_numbers
    sites = [site_numbers[site] for site in cone.sites]
    cone_columns = [shape.columns.index(column) for column in cone.columns]
    return cone, sites, cone_columns
