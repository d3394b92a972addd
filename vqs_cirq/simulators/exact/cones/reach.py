"""A Pauli string needs only a part of a circuit: its whole cone, or the nearest wires of that."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

from vqs_cirq.model.operators.pauli import Pauli, bits_of, mask_of
from vqs_cirq.symbolic.formulas.terms import Point
from vqs_cirq.symbolic.gates.program import Program

# The share of a string's weight that a typical gate passes on. It only ranks the wires.
_PASSED = 0.2


class Reach(NamedTuple):
    """This has a string, and masks of the gates and wires on which it is carried back to the start.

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
    weights: dict[int, float] = defaultdict(float, dict.fromkeys(point.pauli.letters, 1.0))
    for position in reversed(past):
        wires = program.gates[position].wires
        most = max(weights[wire] for wire in wires)
        for wire in wires:
            weights[wire] += _PASSED * (most - weights[wire])
    others = sorted(bits_of(cone.wires & ~point.pauli.support), key=lambda wire: -weights[wire])
    room = max(most_wires - point.pauli.support.bit_count(), 0)
    kept = point.pauli.support | mask_of(others[:room])
    spans = {position: mask_of(program.gates[position].wires) for position in past}
    inside = mask_of(position for position, span in spans.items() if not span & ~kept)
    touching = mask_of(position for position, span in spans.items() if span & kept)
    return Reach(point.pauli, inside, kept, touching & ~inside)
