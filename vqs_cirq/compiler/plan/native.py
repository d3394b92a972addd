"""A mapped circuit becomes native layers here, with each gate as late as it can be."""

from __future__ import annotations

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Hashable, Sequence

import cirq
import numpy as np

from vqs_cirq.compiler.ir.operations import Factor, One, Two
from vqs_cirq.compiler.layout.mapping import Mapped
from vqs_cirq.compiler.plan.binding import Binder
from vqs_cirq.compiler.plan.shape import Placed, Shape, Site, angle_site
from vqs_cirq.compiler.strategies.design import BitFunction, Experiment
from vqs_cirq.compiler.synthesis.layers import gate_angles, native_layers
from vqs_cirq.hardware.device import Pair, pair_of
from vqs_cirq.hardware.gates.catalogue import native_gate


@dataclasses.dataclass(frozen=True, eq=False)
class NativeCircuit:
    """A native circuit is one setting of a plan, in the device's own gates.

    Attributes:
        slots: The binder's number for the gate at each site. Number 0 is the identity.
        readings: The factors of each distinct reading, on columns of the outcome.
        weights: The reading is the mean of Re(weight·Π factors).
        uses: Rows of (reading, part): which parts of terms each reading estimates.
        scales: The factor from the reading to the part, for each use.
    """

    label: str
    shape: Shape
    slots: np.ndarray
    readings: Sequence[tuple[BitFunction, ...]]
    weights: np.ndarray
    uses: np.ndarray
    scales: np.ndarray

    @functools.cached_property
    def active(self) -> np.ndarray:
        """These are the sites at which a gate is emitted."""
        return self.shape.alternating(self.slots != 0)

    def circuit(self, gates: np.ndarray) -> cirq.Circuit:
        """Return the circuit for these values (α, β) of the binder's gates."""
        (exponents,) = self.shape.exponents(self.active, gates[:, None, self.slots])
        return self.shape.circuit(self.active, exponents.tolist())


def to_native(
    experiment: Experiment,
    mapped: Mapped,
    gate: str,
    binder: Binder,
    parts: dict[tuple[int, Hashable], int],
    backwards: frozenset[Pair] = frozenset(),
) -> NativeCircuit:
    """Synthesise and schedule one circuit. `binder` and `parts` grow with what it needs."""
    steps, finals = _synthesised(mapped, gate)
    # Late gates leave each qubit in |0⟩, where it does not decay, for as long as possible.
    height: dict[int, int] = defaultdict(int)
    scheduled = []
    for step, factors, bit in reversed(steps):
        level = max(height[qubit] for qubit in step) + 1
        height.update(dict.fromkeys(step, level))
        scheduled.append((level, step, factors, bit))
    depth = max(height.values(), default=0)

    used = sorted({*height, *mapped.measured.values()})
    local = {qubit: k for k, qubit in enumerate(used)}
    layers: list[list[Placed]] = [[] for _ in range(depth)]
    slots: dict[Site, int] = {}
    bit_sites: dict[int, Site] = {}
    for level, step, factors, bit in scheduled:
        layer = depth - level
        layers[layer].append(tuple(sorted(local[qubit] for qubit in step)))
        sites = [*((layer, local[qubit]) for qubit in step), angle_site(layer, layers[layer][-1])]
        slots.update(zip(sites, map(binder.slot, factors), strict=False))
        if bit is not None:
            bit_sites[bit] = (layer, local[step[0]])
    for wire, qubit in mapped.measured.items():
        bit_sites[wire] = (depth, local[qubit])
        slots[bit_sites[wire]] = binder.slot(finals[qubit])
    shape = Shape(
        tuple(mapped.qubits[qubit] for qubit in used),
        tuple(tuple(sorted(layer)) for layer in layers),
        tuple(sorted(local[qubit] for qubit in mapped.measured.values())),
        gate,
        backwards=backwards
        & {pair_of(mapped.qubits[s[0]], mapped.qubits[s[-1]]) for s, *_ in steps},
    )
    column_of = {bit: shape.columns.index(site) for bit, site in bit_sites.items()}

    distinct: dict[tuple[tuple[BitFunction, ...], complex], int] = {}
    uses = {}
    for term, part, weight, functions in experiment.readings:
        unit, scale = (1j, weight.imag) if weight.imag else (1, weight.real)
        reading = distinct.setdefault((functions, unit), len(distinct))
        uses[reading, parts.setdefault((term, part), len(parts))] = scale
    readings = [
        tuple(BitFunction(tuple(column_of[bit] for bit in f.bits), f.table) for f in factors)
        for factors, _ in distinct
    ]
    return NativeCircuit(
        experiment.label,
        shape,
        np.array([slots[site] for site in shape.sites]),
        readings,
        np.array([unit for _, unit in distinct], complex),
        np.array(list(uses), int),
        np.array(list(uses.values()), float),
    )


def _synthesised(
    mapped: Mapped, gate: str
) -> tuple[list[tuple[Placed, list[list[Factor]], int | None]], dict[int, list[Factor]]]:
    """Return each step with the factors before it and its bit, and the factors left over.

    A continuous gate has its angle after the factors of its two qubits.
    """
    pending: dict[int, list[Factor]] = defaultdict(list)
    steps: list[tuple[Placed, list[list[Factor]], int | None]] = []
    for operation in mapped.operations:
        if isinstance(operation, One):
            pending[operation.wire].append(operation.factor)
        elif isinstance(operation, Two):
            pair = operation[:2]
            angles = gate_angles(operation.axes) if native_gate(gate).is_continuous else []
            for number, layer in enumerate(native_layers(operation.axes, gate)):
                if number:
                    angle = [[turn] for turn in angles[number - 1 : number]]
                    steps.append((pair, [*map(pending.pop, pair), *angle], None))
                for qubit, factors in zip(pair, layer, strict=True):
                    pending[qubit] += factors
        else:
            steps.append(((operation.wire,), [pending.pop(operation.wire, [])], operation.bit))
    return steps, pending
