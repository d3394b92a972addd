"""A bridge makes an interaction about one axis between distant qubits, and moves no wire.

exp(−iπ(XX + YY)/4) takes Z on one qubit to Z on the other, with two CZs. So chains of those bring
both ends of exp(−iθZZ/2) together, and are then undone. For d couplers that is 4(d − 1) more CZs,
in about half as many layers. A SWAP is cheaper, but would break up a lattice that fits the device.
"""

from __future__ import annotations

import itertools
import math

from vqs_cirq.compiler.ir.operations import Angle, Two
from vqs_cirq.compiler.layout.topology import UNREACHABLE, Topology


def can_bridge(operation: Two, hops: int) -> bool:
    """Tell whether the interaction can be made over so many couplers."""
    return hops == 1 or (hops < UNREACHABLE and sum(not a.is_zero for a in operation.axes) == 1)


def bridged(operation: Two, topology: Topology) -> list[Two]:
    """Return interactions on couplers that equal this one, which is on the device's qubits."""
    path = topology.path(operation.first, operation.second)
    middle = len(path) // 2
    steps = [*itertools.pairwise(path[:middle]), *itertools.pairwise(path[: middle - 1 : -1])]

    def carrying(step: tuple[int, int], sign: int) -> Two:
        xx, yy, zz = (Angle(sign * math.pi / 2 * angle.is_zero) for angle in operation.axes)
        return Two(*step, (xx, yy, zz))

    return [
        *(carrying(step, 1) for step in steps),
        Two(path[middle - 1], path[middle], operation.axes),
        *(carrying(step, -1) for step in reversed(steps)),
    ]
