"""The sets of one-qubit gates that vendors name in OpenQASM, and what a chip makes of them.

Every one-qubit gate is u(θ, φ, λ) = Rz(φ)·Ry(θ)·Rz(λ), up to a phase. Z rotations are done in
software. Most chips play one pulse whose angle is θ. Others have only a *fixed* quarter turn, such
as IBM's sx or IonQ's GPI2, and play it twice with a Z rotation in between:

    u(θ, φ, λ) = Rz(φ + π)·√X·Rz(θ + π)·√X·Rz(λ)

A fixed pulse that turns too far by δ = ε·π/2 leaves the angle θ as it is, and tilts the axis of the
rotation by δ out of the equator. So it is measured and corrected in another way than a pulse of the
angle θ.
"""

from __future__ import annotations

from collections.abc import Callable, Container
from math import pi
from typing import Any, NamedTuple

import numpy as np

from vqs_cirq.model.foreign import is_from

# A gate's name, followed by its angles.
Call = tuple[Any, ...]

_QUARTER = pi / 2


class Basis(NamedTuple):
    """A set of one-qubit gates.

    Attributes:
        gates: The names that a device must have. With no rz among them, Z rotations are carried
            along in the axes of later pulses.
        decompose: For θ, φ and λ, the gates that make u(θ, φ, λ), in order of time.
    """

    gates: tuple[str, ...]
    decompose: Callable[[Any, Any, Any], list[Call]]

    @property
    def has_fixed_pulses(self) -> bool:
        """Whether each gate is two quarter turns, whatever its angle."""
        return "sx" in self.gates


def _by_sx(theta: Any, phi: Any, lam: Any) -> list[Call]:
    return [("rz", lam), ("sx",), ("rz", theta + pi), ("sx",), ("rz", phi + pi)]


def _by_ry(theta: Any, phi: Any, lam: Any) -> list[Call]:
    return [("rz", lam), ("ry", theta), ("rz", phi)]


def _by_rx(theta: Any, phi: Any, lam: Any) -> list[Call]:
    return [("rz", lam - _QUARTER), ("rx", theta), ("rz", phi + _QUARTER)]


def _by_r(theta: Any, phi: Any, lam: Any) -> list[Call]:
    return [("r", theta, _QUARTER - lam), ("rz", phi + lam)]


# The first set that a device has is the one that is used.
BASES = {
    "rz_sx": Basis(("rz", "sx"), _by_sx),
    "u": Basis(("u",), lambda *angles: [("u", *angles)]),
    "rz_ry": Basis(("rz", "ry"), _by_ry),
    "rz_rx": Basis(("rz", "rx"), _by_rx),
    "rz_r": Basis(("rz", "r"), _by_r),
    "r": Basis(("r",), _by_r),
    "u3": Basis(("u3",), lambda *angles: [("u3", *angles)]),
}


def find_basis(operations: Container[str]) -> str | None:
    """Return the name of the first set whose gates are all among these operations, if any."""
    for name, basis in BASES.items():
        if all(gate in operations for gate in basis.gates):
            return name
    return None


def plays_fixed_pulses(sampler: object) -> bool:
    """Return whether the sampler makes each one-qubit gate of two quarter turns.

    One says so by its attribute `has_fixed_pulses`. IonQ's is sent the gates of `to_ion_gates`.
    """
    return is_from("cirq_ionq", sampler, "Sampler") or getattr(sampler, "has_fixed_pulses", False)


def tilt(exponents: np.ndarray, over_rotation: np.ndarray) -> np.ndarray:
    """Return the gates that two fixed pulses really make, if each turns too far by that share.

    The last axis holds the exponents (x, z, axis) of `cirq.PhasedXZGate`.
    """
    x, z, axis = np.moveaxis(exponents, -1, 0)
    delta = _QUARTER * over_rotation
    kept = _kept_amplitude(x, delta)
    flipped = np.sin(_QUARTER * x) * np.cos(delta)
    phase = np.angle(kept) / pi
    return np.stack([np.arctan2(flipped, abs(kept)) / _QUARTER, z - 2 * phase, axis + phase], -1)


def untilt(exponents: np.ndarray, over_rotation: np.ndarray) -> np.ndarray:
    """Return the gates to ask for, such that `tilt` makes these of them.

    No x beyond 1 − |ε| can be made. Such a gate falls short, about the right axis.
    """
    x, z, axis = np.moveaxis(exponents, -1, 0)
    delta = _QUARTER * over_rotation
    asked = np.arcsin(np.minimum(np.sin(_QUARTER * x) / np.cos(delta), 1)) / _QUARTER
    phase = np.angle(_kept_amplitude(asked, delta)) / pi
    return np.stack([asked, z + 2 * phase, axis - phase], -1)


def _kept_amplitude(x: np.ndarray, delta: np.ndarray) -> np.ndarray:
    """Return ⟨0|U|0⟩ of a rotation by πx whose axis is tilted by δ."""
    return np.cos(_QUARTER * x) + 1j * np.sin(_QUARTER * x) * np.sin(delta)
