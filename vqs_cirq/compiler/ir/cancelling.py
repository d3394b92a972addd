"""Fixed gates are cancelled here where they undo each other through what commutes with them."""

from __future__ import annotations

import functools
from collections import defaultdict

import numpy as np

from vqs_cirq.symbolic.gates.kinds import Fixed, Gate
from vqs_cirq.symbolic.gates.program import Program


@functools.lru_cache(maxsize=8)
def cancelled(program: Program) -> frozenset[int]:
    """Return the positions of the gates that cancel.

    No string between two can tell they are gone.
    """
    standing: dict[int, list[int]] = defaultdict(list)
    found: set[int] = set()
    for position, gate in enumerate(program.gates):
        partner = _partner(program, standing, gate) if isinstance(gate, Fixed) else None
        for wire in gate.wires:
            if partner is None:
                standing[wire].append(position)
            else:
                standing[wire].remove(partner)
                found |= {partner, position}
    return frozenset(found)


def _partner(program: Program, standing: dict[int, list[int]], gate: Fixed) -> int | None:
    """Return the inverse of the gate, if each of its wires leads back to it."""
    found = set()
    for wire in gate.wires:
        for position in reversed(standing[wire]):
            other = program.gates[position]
            if _undoes(gate, other):
                found.add(position)
                break
            if not all(a.commutes(b) for a in gate.span for b in other.span):
                return None
        else:
            return None
    return found.pop() if len(found) == 1 else None


def _undoes(gate: Fixed, other: Gate) -> bool:
    if not isinstance(other, Fixed) or set(other.wires) != set(gate.wires):
        return False
    order = [other.wires.index(wire) for wire in gate.wires]
    axes = [*order, *(len(order) + k for k in order)]
    matrix = other.matrix.reshape((2,) * len(axes)).transpose(axes).reshape(gate.matrix.shape)
    product = gate.matrix @ matrix
    return bool(np.abs(product - product[0, 0] * np.eye(len(product))).max() < 1e-12)
