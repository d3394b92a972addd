"""The part of a circuit that a Pauli string needs: its light cone, or the nearest wires of that."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

from vqs_cirq.model.operators.pauli import Pauli, bits_of, mask_of
from vqs_cirq.symbolic.formulas.terms import Point
from vqs_cirq.symbolic.gates.program import Program

# The share of a string's weight that a typical gate passes on. A judgement: it only ranks wires.
_PASSED = 0.2


class Reach(NamedTuple):
    """A string, and masks of the gates and wires on which it is carried back to the start.

    Attributes:
        edge: The gates of its cone that are left out, although they touch one of the wires.
    """

    pauli: Pauli
    gates: int
    wires: int
    edge: int = 0


def reach_of(program: Program, point: Point, most_wires: int | None = None) -> Reach:
    """Return the cone of `point`, cut down to `most_wires` if that is given."""
    cone = program.cones.cone(point.pauli, point.position)
    if most_wires is None or cone.wires.bit_count() <= most_wires:
        return Reach(point.pauli, cone.past, cone.wires)
    past = list(bits_of(cone.past))
    support = point.pauli.support
    weights = _spread_weights(program, point.pauli, past)
    candidates = sorted(bits_of(cone.wires & ~support), key=lambda wire: -weights[wire])
    room = max(most_wires - support.bit_count(), 0)
    wires = support | mask_of(candidates[:room])

    inside = []
    edge = []
    for position in past:
        gate_wires = mask_of(program.gates[position].wires)
        if not gate_wires & ~wires:
            inside.append(position)
        elif gate_wires & wires:
            edge.append(position)
    return Reach(point.pauli, gates=mask_of(inside), wires=wires, edge=mask_of(edge))


def _spread_weights(program: Program, pauli: Pauli, past: list[int]) -> dict[int, float]:
    """Guess how much of the string is on each wire, once it is carried back through `past`."""
    weights: dict[int, float] = defaultdict(float, dict.fromkeys(pauli.letters, 1.0))
    for position in reversed(past):
        wires = program.gates[position].wires
        largest = max(weights[wire] for wire in wires)
        for wire in wires:
            weights[wire] += _PASSED * (largest - weights[wire])
    return weights
