"""Recognition of the rows of a sweep whose gates are Clifford, up to rotations that cancel.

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
_NO_AXIS = -1


@compiled
def _write_rotation(x: float, z: float, axis: float, out: np.ndarray) -> None:
    """Write the 3 × 3 matrix of a `PhasedXZGate`, which is Rz(z + axis)·Rx(x)·Rz(−axis)."""
    out[:] = 0
    for k in range(3):
        out[k, k] = 1
    _turn_rows(out, 2, np.cos(np.pi * axis), -np.sin(np.pi * axis))
    _turn_rows(out, 0, np.cos(np.pi * x), np.sin(np.pi * x))
    _turn_rows(out, 2, np.cos(np.pi * (z + axis)), np.sin(np.pi * (z + axis)))


@compiled
def _turn_rows(matrix: np.ndarray, axis: int, cosine: float, sine: float) -> None:
    """Multiply the matrix from the left by a rotation about an axis."""
    i = (axis + 1) % 3
    j = (axis + 2) % 3
    for column in range(3):
        first = matrix[i, column]
        second = matrix[j, column]
        matrix[i, column] = cosine * first - sine * second
        matrix[j, column] = sine * first + cosine * second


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
def _take_residue(rotation: np.ndarray) -> tuple[int, float, float]:
    """Take the smallest rotation about one axis off the left, to leave a Clifford gate.

    Returns:
        Its axis, cosine and sine. If there is none, the matrix is left as it is.
    """
    for axis in range(3):
        source = _signed_axis(rotation[axis, 0], rotation[axis, 1], rotation[axis, 2])
        if source >= 0:
            column = (source // 2 + 1) % 3
            first = rotation[(axis + 1) % 3, column]
            second = rotation[(axis + 2) % 3, column]
            # At 45° rounding must not decide, or the twirls of one circuit would differ in frames.
            if abs(first) > abs(second) - TOLERANCE:
                cosine = abs(first)
                sine = second * np.sign(first)
            else:
                cosine = abs(second)
                sine = -first * np.sign(second)
            _turn_rows(rotation, axis, cosine, -sine)
            return axis, cosine, sine
    return _NO_AXIS, 1.0, 0.0


@compiled
def recognise(events: np.ndarray, exponents: np.ndarray, codes: np.ndarray) -> bool:
    """Tell whether one row is a Clifford circuit, and if so write the code of each open gate.

    Args:
        events: What each wire meets, in order of time: the wire; the number of an open gate, or
            `FIXED`; and for each axis, ±(1 + the axis) that a rotation about it comes out with on
            the same wire, or 0 if it does not.
        exponents: Those of the open gates, by (gate, x z axis).
        codes: Room for the codes.
    """
    width = events[:, 0].max() + 1
    axes = np.full(width, _NO_AXIS)
    cosines = np.ones(width)
    sines = np.zeros(width)
    rotation = np.empty((3, 3))
    for number in range(len(events)):
        wire = events[number, 0]
        gate = events[number, 1]
        if gate == FIXED:
            if axes[wire] != _NO_AXIS:
                image = events[number, 2 + axes[wire]]
                if not image:
                    return False
                axes[wire] = abs(image) - 1
                sines[wire] *= np.sign(image)
            continue

        _write_rotation(exponents[gate, 0], exponents[gate, 1], exponents[gate, 2], rotation)
        if axes[wire] != _NO_AXIS:
            _turn_rows(rotation.T, axes[wire], cosines[wire], -sines[wire])
            axes[wire] = _NO_AXIS
        code = code_of(rotation)
        if code < 0:
            axes[wire], cosines[wire], sines[wire] = _take_residue(rotation)
            code = code_of(rotation)
        if code < 0:
            return False
        codes[gate] = code
    return True
