"""Synthesis and scheduling of a mapped circuit, into layers of native gates.

Gates are scheduled as late as possible (ALAP). That leaves each qubit in |0⟩, where it does not
decay, for as long as it can be.
"""

from __future__ import annotations

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import cirq
import numpy as np

from vqs_cirq.compiler.ir.operations import Factor, One, Two
from vqs_cirq.compiler.layout.mapping import Mapped
from vqs_cirq.compiler.plan.binding import Binder
from vqs_cirq.compiler.plan.charges import BitCharge
from vqs_cirq.compiler.plan.shape import Placed, Shape, Site, angle_site
from vqs_cirq.compiler.plan.timing import Timing, schedule_with_waits
from vqs_cirq.compiler.strategies.design import BitFunction, Experiment
from vqs_cirq.compiler.synthesis.layers import clifford_layers, gate_angles, native_layers
from vqs_cirq.hardware.device import Durations, Pair, pair_of
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.symbolic.gates.kinds import Wait


@dataclasses.dataclass(frozen=True, eq=False)
class NativeCircuit:
    """One circuit of a plan in the device's native gates, with what is read from its outcomes.

    Attributes:
        label: What the circuit does, in words.
        shape: Where its two-qubit gates and measurements are.
        slots: The binder's number for the gate at each site. Number 0 is the identity.
        readings: The factors of each distinct reading, on columns of the outcome.
        weights: The weight of each reading, which is the mean of Re(weight·Π factors).
        uses: Rows of (reading, part): which parts of terms each reading estimates.
        scales: The factor from the reading to the part, for each use.
        charges: The state's charges that this circuit shows, since it reads their qubits in Z.
        sources: For each column, the state's wire that it reads and the letter that it reads it in.
            It is empty where a bit stands for no single qubit.
    """

    label: str
    shape: Shape
    slots: np.ndarray
    readings: Sequence[tuple[BitFunction, ...]]
    weights: np.ndarray
    uses: np.ndarray
    scales: np.ndarray
    charges: tuple[BitCharge, ...] = ()
    sources: tuple[tuple[int, str], ...] = ()

    @functools.cached_property
    def active(self) -> np.ndarray:
        """Whether a gate is emitted at each site."""
        return self.shape.alternating(self.slots != 0)

    def circuit(self, gates: np.ndarray) -> cirq.Circuit:
        """Return the circuit for these values (α, β) of the binder's gates."""
        (exponents,) = self.shape.exponents(self.active, gates[:, None, self.slots])
        return self.shape.circuit(self.active, exponents.tolist())


class _Step(NamedTuple):
    """A native two-qubit gate, a mid-circuit measurement or a wait, before it is scheduled.

    Attributes:
        factors: For each qubit, the factors just before the step.
        angle: The Rz(θ) that stands for a continuous gate's angle.
        bit: The name of a measurement's outcome.
        wait_ns: How long a wait lasts.
    """

    qubits: Placed
    factors: list[list[Factor]]
    angle: Factor | None = None
    bit: int | None = None
    wait_ns: float | None = None


def to_native(
    experiment: Experiment,
    mapped: Mapped,
    gate: str,
    binder: Binder,
    parts: dict[tuple[int, Hashable], int],
    backwards: frozenset[Pair] = frozenset(),
    *,
    durations: Durations | None = None,
    keeps_cliffords: bool = False,
) -> NativeCircuit:
    """Synthesise and schedule one circuit.

    Args:
        experiment: The logical circuit, for its label and readings.
        mapped: Its operations on the device's qubits.
        gate: The name of the native two-qubit gate.
        binder: The plan's one-qubit gates. This circuit's are added to them.
        parts: The plan's number for each (term, part). This circuit's are added to them.
        backwards: The device's couplers whose directed gate has the second qubit for its control.
        durations: How long the layers of gates last, through which a delay may run.
        keeps_cliffords: As in `Design`.
    """
    steps, final_factors = _synthesise(mapped, gate, keeps_cliffords)
    step_layers, waits = _schedule(steps, durations or Durations())
    # A delay begins in an earlier layer than it ends in.
    depth = max([*step_layers, *(layer for layer, _ in waits)], default=-1) + 1

    # The shape numbers only the qubits that the circuit uses.
    used = sorted(
        {qubit for step in steps for qubit in step.qubits}.union(mapped.measured.values())
    )
    local = {qubit: number for number, qubit in enumerate(used)}
    layers: list[list[Placed]] = [[] for _ in range(depth)]
    slots: dict[Site, int] = {}
    bit_sites: dict[int, Site] = {}
    idle_sites = []
    for step, layer in zip(reversed(steps), reversed(step_layers), strict=True):
        if step.wait_ns is not None:
            for qubit, factors in zip(step.qubits, step.factors, strict=True):
                if slot := binder.slot(factors):
                    slots[layer, local[qubit]] = slot
                    idle_sites.append((layer, local[qubit]))
            continue
        placed = tuple(sorted(local[qubit] for qubit in step.qubits))
        layers[layer].append(placed)
        for qubit, factors in zip(step.qubits, step.factors, strict=True):
            slots[layer, local[qubit]] = binder.slot(factors)
        if step.angle is not None:
            slots[angle_site(layer, placed)] = binder.slot([step.angle])
        if step.bit is not None:
            bit_sites[step.bit] = (layer, placed[0])
    for wire, qubit in mapped.measured.items():
        site = (depth, local[qubit])
        bit_sites[wire] = site
        slots[site] = binder.slot(final_factors[qubit])

    pairs = {step.qubits for step in steps if len(step.qubits) == 2 and step.wait_ns is None}
    couplers = {pair_of(mapped.qubits[a], mapped.qubits[b]) for a, b in pairs}
    shape = Shape(
        qubits=tuple(mapped.qubits[qubit] for qubit in used),
        layers=tuple(tuple(sorted(layer)) for layer in layers),
        measured=tuple(sorted(local[qubit] for qubit in mapped.measured.values())),
        gate=gate,
        idle_sites=tuple(sorted(idle_sites)),
        backwards=backwards & couplers,
        waits=waits,
    )
    column_of = {bit: shape.columns.index(site) for bit, site in bit_sites.items()}
    distinct, scales = _merge_readings(experiment, parts)
    letters = experiment.basis.letters
    return NativeCircuit(
        label=experiment.label,
        shape=shape,
        slots=np.array([slots[site] for site in shape.sites]),
        readings=[_on_columns(factors, column_of) for factors, _ in distinct],
        weights=np.array([unit for _, unit in distinct], complex),
        uses=np.array(list(scales), int),
        scales=np.array(list(scales.values()), float),
        charges=tuple(
            BitCharge(tuple(sorted(column_of[wire] for wire in wires)), value, modulus)
            for wires, value, modulus in dict.fromkeys(experiment.charges)
        ),
        sources=tuple(sorted(letters.items(), key=lambda source: column_of[source[0]])),
    )


def _synthesise(
    mapped: Mapped, gate: str, keeps_cliffords: bool
) -> tuple[list[_Step], dict[int, list[Factor]]]:
    """Return the steps in order of time, and each qubit's factors after its last step."""
    is_continuous = native_gate(gate).is_continuous
    pending: dict[int, list[Factor]] = defaultdict(list)
    steps: list[_Step] = []
    coupled = (two.wires for two in mapped.operations if isinstance(two, Two))
    in_use = set(mapped.measured.values()).union(*coupled)
    for operation in mapped.operations:
        if isinstance(operation, One):
            pending[operation.wire].append(operation.factor)
        elif isinstance(operation, Two):
            pair = operation.wires
            angles = iter(gate_angles(operation.axes) if is_continuous else ())
            as_cliffords = clifford_layers(operation.axes, gate) if keeps_cliffords else None
            for number, layer in enumerate(as_cliffords or native_layers(operation.axes, gate)):
                # A native gate stands before every layer but the first.
                if number > 0:
                    before = [pending.pop(qubit) for qubit in pair]
                    steps.append(_Step(pair, before, angle=next(angles, None)))
                for qubit, factors in zip(pair, layer, strict=True):
                    pending[qubit] += factors
        elif isinstance(operation, Wait):
            if qubits := tuple(qubit for qubit in operation.wires if qubit in in_use):
                before = [pending.pop(qubit, []) for qubit in qubits]
                steps.append(_Step(qubits, before, wait_ns=operation.nanoseconds))
        else:
            before = [pending.pop(operation.wire, [])]
            steps.append(_Step((operation.wire,), before, bit=operation.bit))
    return steps, pending


def _schedule(steps: Sequence[_Step], durations: Durations) -> Timing:
    waits = [step.wait_ns for step in steps]
    if all(wait is None for wait in waits):
        return Timing(_schedule_late(steps), waits=())
    layer_ns = durations.one_qubit_ns + durations.two_qubit_ns
    return schedule_with_waits([step.qubits for step in steps], waits, layer_ns)


def _schedule_late(steps: Sequence[_Step]) -> list[int]:
    """Return the layer of each step, with every step as late as it can be."""
    # A height counts layers back from the end of the circuit.
    qubit_heights: dict[int, int] = defaultdict(int)
    heights = []
    for step in reversed(steps):
        height = max(qubit_heights[qubit] for qubit in step.qubits) + 1
        for qubit in step.qubits:
            qubit_heights[qubit] = height
        heights.append(height)
    depth = max(heights, default=0)
    return [depth - height for height in reversed(heights)]


def _merge_readings(
    experiment: Experiment, parts: dict[tuple[int, Hashable], int]
) -> tuple[list[tuple[tuple[BitFunction, ...], complex]], dict[tuple[int, int], float]]:
    """Merge the readings that differ only by a real factor.

    Returns:
        The factors and the weight, 1 or i, of each distinct reading; and the real factor of each
        (reading, part).
    """
    distinct: dict[tuple[tuple[BitFunction, ...], complex], int] = {}
    scales = {}
    for term, part, weight, factors in experiment.readings:
        unit = 1j if weight.imag else 1
        reading_number = distinct.setdefault((factors, unit), len(distinct))
        part_number = parts.setdefault((term, part), len(parts))
        scales[reading_number, part_number] = weight.imag if weight.imag else weight.real
    return list(distinct), scales


def _on_columns(
    factors: tuple[BitFunction, ...], column_of: dict[int, int]
) -> tuple[BitFunction, ...]:
    """Return the factors with each bit named by its column of the outcome."""
    renamed = []
    for bits, table in factors:
        columns = tuple(column_of[bit] for bit in bits)
        renamed.append(BitFunction(columns, table))
    return tuple(renamed)
