"""The ways in which a lattice's gates may differ from those of a product formula.

A direction that breaks a symmetry of the problem has no gradient, so it is left out. That makes the
fit quicker, and the circuit keeps the symmetry exactly.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from vqs_cirq.hardware.gates.native import NativeGate
from vqs_cirq.model.spin_lattice import SpinLattice

_AXES = np.eye(3)
_Z = 2
# The size of a Bloch vector's component that is only rounding.
_ROUNDING = 1e-9


class Directions(NamedTuple):
    """Unit vectors by (direction, axis).

    Attributes:
        sites: Those in which the v of a site's exp(−i·v·σ) may change.
        bonds: Those in which the (a, b, c) of a bond's exp(−i·(a·XX + b·YY + c·ZZ)) may change.
    """

    sites: np.ndarray
    bonds: np.ndarray

    @classmethod
    def of(cls, lattice: SpinLattice, native: NativeGate) -> Directions:
        """Return all that keep the symmetries, and cost no more native gates than H's bonds."""
        flips = [axis for axis in range(3) if has_flip_symmetry(lattice, axis)]
        site_axes = [axis for axis in range(3) if set(flips) <= {axis}]
        coupled = lattice.coupled_axes
        # Z comes first, so that the number of ones is kept where it is conserved.
        for axis in reversed(flips):
            if has_rotation_symmetry(lattice, axis):
                across = (1 - _AXES[axis]) / np.sqrt(2)
                symmetric = [_AXES[axis], across]
                kept = [vector for vector in symmetric if vector[coupled].any()]
                return cls(_AXES[site_axes], np.reshape(kept, (-1, 3)))
        if len(coupled) == 1 and gates_per_bond(2, native) == gates_per_bond(1, native):
            # The double commutator of ZZ with a field along X holds YY.
            others = [axis for axis in range(3) if axis not in coupled]
            coupled = [*coupled, min(others, key=lambda axis: abs(lattice.fields[:, axis]).sum())]
        return cls(_AXES[site_axes], _AXES[coupled])


def gates_per_bond(axes: int, native: NativeGate) -> int:
    """Count the native gates in an interaction along so many axes, by angles of up to a radian."""
    if axes == len(_AXES):
        return native.count([])
    return native.count([0.0] * (len(_AXES) - axes) + [1.0] * axes)


def has_flip_symmetry(lattice: SpinLattice, axis: int) -> bool:
    """Tell whether H and the start are unchanged by a half turn of all spins about this axis."""
    if np.delete(lattice.fields, axis, axis=1).any():
        return False
    return lattice.start is None or abs(np.delete(lattice.start, axis, axis=1)).max() < _ROUNDING


def has_rotation_symmetry(lattice: SpinLattice, axis: int) -> bool:
    """Tell whether H and the start are unchanged by any turn of all spins about this axis."""
    first, second = np.delete(lattice.couplings, axis, axis=1).T
    return has_flip_symmetry(lattice, axis) and np.allclose(first, second, rtol=_ROUNDING, atol=0)


def conserves(lattice: SpinLattice, charge: str) -> bool:
    """Tell whether the circuit will keep the `"number"` of ones, or its `"parity"`."""
    has_symmetry = has_rotation_symmetry if charge == "number" else has_flip_symmetry
    return has_symmetry(lattice, _Z)
