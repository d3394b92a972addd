"""Bridges: interactions about one axis between distant qubits, which leave every wire in place.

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
    """Tell whether the interaction can be made across `hops` couplers with no SWAP."""
    if hops == 1:
        return True
    axis_count = sum(not angle.is_zero for angle in operation.axes)
    return hops < UNREACHABLE and axis_count == 1


def bridge(operation: Two, topology: Topology) -> list[Two]:
    """Return interactions on couplers that equal `operation`, which is on the device's qubits."""
    path = topology.path(operation.first, operation.second)
    middle = len(path) // 2
    from_first = itertools.pairwise(path[:middle])
    from_second = itertools.pairwise(reversed(path[middle:]))
    couplers = [*from_first, *from_second]

    def carry(coupler: tuple[int, int], sign: int) -> Two:
        """Move the operation's Pauli across a coupler, by quarter turns about the other two."""
        quarter = Angle(sign * math.pi / 2)
        xx, yy, zz = (quarter if angle.is_zero else quarter.scaled(0) for angle in operation.axes)
        return Two(*coupler, (xx, yy, zz))

    inwards = [carry(coupler, sign=1) for coupler in couplers]
    outwards = [carry(coupler, sign=-1) for coupler in reversed(couplers)]
    return [*inwards, Two(path[middle - 1], path[middle], operation.axes), *outwards]
