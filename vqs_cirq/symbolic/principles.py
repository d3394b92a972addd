"""The variational principles for pure states: McLachlan's, Dirac and Frenkel's, and TDVP.

All come from the overlaps A = ⟨∂ᵢφ|∂ⱼφ⟩, C = ⟨∂ᵢφ|H|φ⟩, b = ⟨∂ᵢφ|φ⟩ and E = ⟨H⟩. In real time:

    McLachlan                        Re(A − bb†)·θ̇ = Im(C − bE)
    without the phase correction     Re A·θ̇ = Im C
    Dirac-Frenkel                    A·θ̇ = −iC
    TDVP                             Im A·θ̇ = −Re C

A − bb† is the quantum geometric tensor. In imaginary time, McLachlan's vector is −Re C. Arrays may
have leading batch axes.

The source is Yuan, Endo, Zhao, Li and Benjamin, arXiv 1812.08767.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from vqs_cirq.support.errors import VqsError

PRINCIPLES = ("mclachlan", "mclachlan_uncorrected", "dirac_frenkel", "tdvp")

# Not a principle for users: no matrix, and −½∂E/∂θ for the vector.
GRADIENT = "gradient"

# The fields of `Geometry` that each principle reads in real time and in imaginary time.
NEEDS = {
    "mclachlan": ("metric drive", "metric slope"),
    "mclachlan_uncorrected": ("metric drive connection energy", "metric slope connection"),
    "dirac_frenkel": (
        "metric twist drive slope connection energy",
        "metric twist drive slope connection energy",
    ),
    "tdvp": ("twist slope", ""),
    GRADIENT: ("", "slope"),
}

# A success probability below this is rounding, and dividing by it would give noise.
_LEAST_SUCCESS = 1e-12


class Geometry(NamedTuple):
    """The real quantities that every principle is made of.

    Attributes:
        metric: Re(A − bb†), the Fubini-Study metric.
        twist: Im A, which is the Berry curvature up to a factor.
        connection: Im b, the Berry connection.
        drive: Im(C − bE).
        slope: Re C, which is half the gradient of the energy.
        energy: E.
    """

    metric: np.ndarray
    twist: np.ndarray
    connection: np.ndarray
    drive: np.ndarray
    slope: np.ndarray
    energy: np.ndarray

    @classmethod
    def from_overlaps(
        cls, a: np.ndarray, b: np.ndarray, c: np.ndarray, energy: np.ndarray
    ) -> Geometry:
        """Return the geometry of overlaps divided by ⟨φ|φ⟩. The norm of φ may depend on θ.

        The derivative of the normalisation is along φ, and it cancels the real part of b.
        """
        projected = a - b[..., :, None] * b[..., None, :].conj()
        force = c - b * energy[..., None]
        return cls(
            metric=projected.real,
            twist=projected.imag,
            connection=b.imag,
            drive=force.imag,
            slope=force.real,
            energy=energy.real,
        )

    def system(self, principle: str, imaginary: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the matrix and the vector of `principle`."""
        if principle in ("mclachlan", GRADIENT):
            return self.metric, (-self.slope if imaginary else self.drive)
        if principle == "tdvp":
            return self.twist, -self.slope
        real_a = self.metric + self.connection[..., :, None] * self.connection[..., None, :]
        imag_c = self.drive + self.connection * self.energy[..., None]
        if principle == "mclachlan_uncorrected":
            return real_a, (-self.slope if imaginary else imag_c)
        vector = -(self.slope + 1j * self.drive) if imaginary else imag_c - 1j * self.slope
        return real_a + 1j * self.twist, vector


def check_principle(principle: str, *, mixed: bool, imaginary: bool) -> None:
    """Refuse the cases in which real parameters have no equation."""
    if principle == "tdvp" and mixed:
        raise VqsError(
            "TDVP has no equation for a mixed state with real parameters: ρ is Hermitian, so θ̇ "
            "drops out of the Euler-Lagrange equations. Use principle='mclachlan'."
        )
    if principle == "tdvp" and imaginary:
        raise VqsError(
            "TDVP has no equation in imaginary time with real parameters: it gives "
            "i·Im(A)·θ̇ = Re C, whose solution θ̇ is imaginary. Use principle='mclachlan'."
        )
    if principle == "mclachlan_uncorrected" and mixed:
        raise VqsError(
            "A mixed state has no global phase, so 'mclachlan_uncorrected' has no equation of its "
            "own. Use principle='mclachlan'."
        )


def check_success(probability: np.ndarray | float) -> None:
    """Refuse to condition on an outcome that does not occur."""
    if np.min(probability) < _LEAST_SUCCESS:
        raise VqsError(
            "The post-selection's success probability vanishes at these parameter values, or "
            "cannot be told from zero with these shots. Start from other values, keep another "
            "outcome, or add shots."
        )
