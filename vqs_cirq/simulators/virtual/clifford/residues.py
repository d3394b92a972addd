"""The Clifford gates of one wire, up to rotations that cancel along it.

A compiler is free to put a Z rotation before a CZ and its inverse after it, so a Clifford circuit
need not have Clifford gates. Each wire therefore carries a *residue*, a rotation about one axis. A
gate times the residue before it must be a Clifford gate followed by a new residue, and that must
commute through the wire's next fixed gate or measurement.
"""

from __future__ import annotations

import numpy as np

from vqs_cirq.support.kernels.jit import compiled

# In place of an open gate's number, for a fixed gate or a measurement.
FIXED = -1
# How far from a Clifford gate's a rotation matrix may be. It admits exponents that have been
# through 32-bit floats.
TOLERANCE = 1e-5
# In place of the axis of a residue, if there is none.
NO_AXIS = -1


@compiled
def turn_rows(matrix: np.ndarray, axis: int, angle: float) -> None:
    """Multiply a 3 × 3 matrix from the left by a rotation about an axis."""
    cosine = np.cos(angle)
    sine = np.sin(angle)
    i = (axis + 1) % 3
    j = (axis + 2) % 3
    for column in range(3):
        first = matrix[i, column]
        second = matrix[j, column]
        matrix[i, column] = cosine * first - sine * second
        matrix[j, column] = sine * first + cosine * second


@compiled
def _write_rotation(exponents: np.ndarray, axis: int, angle: float, out: np.ndarray) -> None:
    """Write the matrix of a residue and then a `PhasedXZGate`, Rz(z + a)·Rx(x)·Rz(−a)."""
    out[:] = 0
    for k in range(3):
        out[k, k] = 1
    if axis != NO_AXIS:
        turn_rows(out, axis, angle)
    turn_rows(out, 2, -np.pi * exponents[2])
    turn_rows(out, 0, np.pi * exponents[0])
    turn_rows(out, 2, np.pi * (exponents[1] + exponents[2]))


@compiled
def _signed_axis(x: float, y: float, z: float) -> int:
    """Return twice the axis along which a unit vector lies, plus 1 if it is negative; or −1."""
    if abs(y) + abs(z) < TOLERANCE:
        return int(x < 0)
    if abs(x) + abs(z) < TOLERANCE:
        return 2 + int(y < 0)
    if abs(x) + abs(y) < TOLERANCE:
        return 4 + int(z < 0)
    return -1


@compiled
def code_of(rotation: np.ndarray) -> int:
    """Return a number below 36 for a Clifford gate's 3 × 3 matrix, and −1 for any other."""
    x_image = _signed_axis(rotation[0, 0], rotation[1, 0], rotation[2, 0])
    z_image = _signed_axis(rotation[0, 2], rotation[1, 2], rotation[2, 2])
    return -1 if min(x_image, z_image) < 0 else 6 * x_image + z_image


@compiled
def split_off_residue(rotation: np.ndarray) -> tuple[int, int, float]:
    """Split a matrix, which is overwritten, into a Clifford gate and then the smallest residue.

    Returns:
        The gate's code, which is −1 if there is no such split, and the residue's axis and angle.
    """
    code = code_of(rotation)
    if code >= 0:
        return code, NO_AXIS, 0.0
    for axis in range(3):
        source = _signed_axis(rotation[axis, 0], rotation[axis, 1], rotation[axis, 2])
        if source >= 0:
            column = (source // 2 + 1) % 3
            first = rotation[(axis + 1) % 3, column]
            second = rotation[(axis + 2) % 3, column]
            # At 45° rounding must not decide, or the twirls of one circuit would differ in frames.
            is_near_first = abs(first) > abs(second) - TOLERANCE
            angle = np.arctan(second / first if is_near_first else -first / second)
            turn_rows(rotation, axis, -angle)
            return code_of(rotation), axis, angle
    return -1, NO_AXIS, 0.0


@compiled
def follow(
    events: np.ndarray, exponents: np.ndarray, codes: np.ndarray, axis: int, angle: float
) -> bool:
    """Tell whether a wire's gates are Clifford, and write the code of each open one.

    Args:
        events: What the wire meets, in order of time: the number of an open gate, or `FIXED`; and
            for each axis, ±(1 + the axis) that a rotation about it comes out with, or else 0.
        exponents: Those of the open gates, by (gate, x z axis).
        codes: Room for the codes, by gate.
        axis: That of the residue with which the wire starts, or `NO_AXIS`.
        angle: The angle of that residue.
    """
    rotation = np.empty((3, 3))
    for number in range(len(events)):
        gate = events[number, 0]
        if gate != FIXED:
            _write_rotation(exponents[gate], axis, angle, rotation)
            code, axis, angle = split_off_residue(rotation)
            if code < 0:
                return False
            codes[gate] = code
        elif axis != NO_AXIS:
            image = events[number, 1 + axis]
            if not image:
                return False
            axis = abs(image) - 1
            angle *= np.sign(image)
    return True


@compiled
def needed_angle(events: np.ndarray, exponents: np.ndarray, axis: int) -> float:
    """Return the angle of a residue about this axis that the wire's gates undo. If none, return 0.

    It is found, up to quarter turns, where such a residue could first go no further.
    """
    rotation = np.empty((3, 3))
    # The gates' residue so far, and the sign with which the unknown angle adds to it.
    angle = 0.0
    sign = 1
    for number in range(len(events)):
        gate = events[number, 0]
        if gate == FIXED:
            image = events[number, 1 + axis]
            if not image:
                return -sign * angle
            axis = abs(image) - 1
            angle *= np.sign(image)
            sign *= np.sign(image)
            continue
        _write_rotation(exponents[gate], axis, angle, rotation)
        image = _signed_axis(rotation[0, axis], rotation[1, axis], rotation[2, axis])
        column = (axis + 1) % 3
        if image < 0:
            row = np.argmin(np.abs(rotation[:, axis]))
            return sign * np.arctan2(rotation[row, (axis + 2) % 3], rotation[row, column])
        axis = image // 2
        sign *= -1 if image % 2 else 1
        angle = np.arctan2(rotation[(axis + 2) % 3, column], rotation[(axis + 1) % 3, column])
    return 0.0
