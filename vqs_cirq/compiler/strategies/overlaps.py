"""Overlaps give a covariance with no ancilla and no measurement in mid-circuit."""

from __future__ import annotations

import itertools
import math

from vqs_cirq.compiler.ir.builder import Builder
from vqs_cirq.compiler.ir.operations import Angle
from vqs_cirq.compiler.strategies.design import Design, Reading, projector
from vqs_cirq.model.operators.pauli import bits_of
from vqs_cirq.symbolic.gates.cones import Cone


def add_overlap_circuits(design: Design, index: int, first: Cone, second: Cone, at: int) -> None:
    """Turn by ±π/2 about both strings, undo the circuit, and count the returns to all-zeros.

    With F the probability of that, the covariance is −½(F₊₊ − F₊₋ − F₋₊ + F₋₋).
    """
    gates = list(bits_of(first.past | second.past))
    zeros = projector(dict.fromkeys(bits_of(first.wires | second.wires), 0))
    for one, two in itertools.product((1, -1), repeat=2):
        builder = Builder(design.program)
        for position in sorted({*gates, at}):
            if position != at:
                builder.gate(position)
            elif at in gates:
                builder.gate(position, shift=one * math.pi / 2)
            else:
                builder.rotation(first.pauli, Angle(one * math.pi / 2))
        builder.rotation(second.pauli, Angle(two * math.pi / 2))
        for position in reversed(gates):
            builder.gate(position, inverse=True)
        label = f"overlap of {first.pauli} at gate {at} ({one:+}) with {second.pauli} ({two:+})"
        design.add(builder, label, [Reading(index, (one, two), -one * two / 2, zeros)])
