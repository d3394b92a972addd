"""Cancellation of fixed gates that undo each other across gates that commute with them."""

from __future__ import annotations

import functools
from collections import defaultdict

import numpy as np

from vqs_cirq.symbolic.gates.kinds import Fixed, Gate
from vqs_cirq.symbolic.gates.program import Program

# A product whose entries are this close to a multiple of the identity is one, up to rounding.
_ROUNDING = 1e-12


@functools.lru_cache(maxsize=8)
def cancelling_positions(program: Program) -> frozenset[int]:
    """Return the positions of the gates that cancel in pairs.

    No Pauli string between the two gates of a pair can tell that they are gone. Nothing cancels in
    a circuit with barriers or delays.
    """
    if program.waits:
        return frozenset()
    # The positions of the gates that remain on each wire.
    remaining: dict[int, list[int]] = defaultdict(list)
    cancelling: set[int] = set()
    for position, gate in enumerate(program.gates):
        inverse = _find_inverse(program, remaining, gate) if isinstance(gate, Fixed) else None
        for wire in gate.wires:
            if inverse is None:
                remaining[wire].append(position)
            else:
                remaining[wire].remove(inverse)
                cancelling |= {inverse, position}
    return frozenset(cancelling)


def _find_inverse(program: Program, remaining: dict[int, list[int]], gate: Fixed) -> int | None:
    """Return the position of the gate's inverse, if it commutes back to that on every wire."""
    inverses = set()
    for wire in gate.wires:
        for position in reversed(remaining[wire]):
            earlier = program.gates[position]
            if _undoes(gate, earlier):
                inverses.add(position)
                break
            if not all(a.commutes(b) for a in gate.span for b in earlier.span):
                return None
        else:
            return None
    return inverses.pop() if len(inverses) == 1 else None


def _undoes(gate: Fixed, other: Gate) -> bool:
    """Tell whether two gates are each other's inverses, up to a global phase."""
    if not isinstance(other, Fixed) or set(other.wires) != set(gate.wires):
        return False
    row_axes = [other.wires.index(wire) for wire in gate.wires]
    column_axes = [len(row_axes) + axis for axis in row_axes]
    tensor = other.matrix.reshape((2, 2) * len(row_axes))
    reordered = tensor.transpose(row_axes + column_axes).reshape(gate.matrix.shape)
    product = gate.matrix @ reordered
    deviation = product - product[0, 0] * np.eye(len(product))
    return bool(np.abs(deviation).max() < _ROUNDING)
