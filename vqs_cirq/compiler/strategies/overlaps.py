"""Covariances from state overlaps, with no ancilla and no mid-circuit measurement.

Turn by ±π/2 about each of the two strings, undo the circuit, and count the returns to |0…0⟩. With F
the probability of that, the parameter-shift rule gives the covariance as

    −½(F₊₊ − F₊₋ − F₋₊ + F₋₋).
"""

from __future__ import annotations

import itertools
import math

from vqs_cirq.compiler.ir.builder import Builder
from vqs_cirq.compiler.ir.operations import Angle
from vqs_cirq.compiler.strategies.design import Design, Reading, projector
from vqs_cirq.model.operators.pauli import bits_of
from vqs_cirq.symbolic.gates.cones import Cone


def add_overlap_circuits(
    design: Design, index: int, first: Cone, second: Cone, *, first_position: int
) -> None:
    """Add the four circuits of one covariance.

    Args:
        index: The term's index in the design's table.
        first: The light cone of the earlier string.
        second: That of the later one.
        first_position: The position of the gate that the earlier string generates.
    """
    gates = list(bits_of(first.past | second.past))
    all_zeros = projector(dict.fromkeys(bits_of(first.wires | second.wires), 0))
    for first_sign, second_sign in itertools.product((1, -1), repeat=2):
        builder = Builder(design.program)
        for position in sorted({*gates, first_position}):
            if position != first_position:
                builder.gate(position)
            elif position in gates:
                builder.gate(position, shift=first_sign * math.pi / 2)
            else:
                builder.rotation(first.pauli, Angle(first_sign * math.pi / 2))
        builder.rotation(second.pauli, Angle(second_sign * math.pi / 2))
        for position in reversed(gates):
            builder.gate(position, inverse=True)

        label = (
            f"overlap of {first.pauli} at gate {first_position} ({first_sign:+}) "
            f"with {second.pauli} ({second_sign:+})"
        )
        reading = Reading(
            term=index,
            part=(first_sign, second_sign),
            weight=-first_sign * second_sign / 2,
            factors=all_zeros,
        )
        design.add(builder, label, [reading])
