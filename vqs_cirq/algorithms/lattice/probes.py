"""The state vectors on which a small lattice's circuit is compared with exp(−iHt).

For a unitary, ⟨ψ|U†V|ψ⟩ is Tr(U†V)/2ⁿ if ψ is maximally entangled with n further qubits. For a
random ψ of N amplitudes it is that too, with a relative error of about 1/√N in the infidelity. This
is quantum typicality (Bartsch and Gemmer, arXiv 0902.0927).
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from vqs_cirq.algorithms.lattice.ansatz import Recipe
from vqs_cirq.algorithms.lattice.gates import preparation_gates
from vqs_cirq.model.spin_lattice import SpinLattice
from vqs_cirq.simulators.exact.kernels.blocks import evolve_exactly
from vqs_cirq.support.digests import stream

# The fewest qubits of a random state in a fit. Its 8,192 real numbers far outnumber the weights.
_FITTING_QUBITS = 12
# The same for a fidelity that is reported. The infidelity then errs by about half a percent.
_JUDGING_QUBITS = 16
# The most qubits of a maximally entangled state, for a fidelity that is reported: 16 MB.
_ENTANGLED_QUBITS = 20
# The overlap that stands for none, so that its logarithm is finite.
_LEAST_OVERLAP = 1e-100


class Probe(NamedTuple):
    """A state, and what exp(−iHt) makes of it."""

    start: np.ndarray
    target: np.ndarray

    def loss(self, state: np.ndarray) -> float:
        """Return −log of a state's fidelity to the target. It adds up over distant errors."""
        overlap = abs(np.vdot(self.target, state))
        return max(-2 * math.log(max(overlap, _LEAST_OVERLAP)), 0.0)


# Each step of a fit asks for the same ones.
@functools.lru_cache(maxsize=16)
def fitting_probe(patch: SpinLattice, time: float) -> Probe:
    """Return the probe that a patch is fitted on."""
    start = _start_vector(patch, _FITTING_QUBITS, seed=f"fit {patch.fingerprint}")
    return Probe(start, evolve_exactly(patch, start, time))


# A circuit, its rivals and its observables ask for the same one.
@functools.lru_cache(maxsize=1)
def judging_probe(lattice: SpinLattice, time: float) -> Probe:
    """Return the probe of a whole lattice, which no fit has seen."""
    qubits = _ENTANGLED_QUBITS if 2 * lattice.sites <= _ENTANGLED_QUBITS else _JUDGING_QUBITS
    start = _start_vector(lattice, qubits, seed="judge")
    return Probe(start, evolve_exactly(lattice, start, time))


def loss_of_window(window: SpinLattice, recipe: Recipe) -> float:
    """Return the loss of the recipe's circuit on a part of a lattice."""
    start = _start_vector(window, _FITTING_QUBITS, seed="judge")
    probe = Probe(start, evolve_exactly(window, start, recipe.time))
    return probe.loss(recipe.apply(window, start))


def _start_vector(lattice: SpinLattice, qubits: int, seed: str) -> np.ndarray:
    """Return the lattice's start, or else a state of about so many qubits that stands for all."""
    if lattice.start is not None:
        kets = preparation_gates(lattice.start)[:, :, 0]
        return functools.reduce(np.kron, kets[::-1])
    if 2 * lattice.sites <= qubits:
        vector = np.eye(2**lattice.sites, dtype=complex).ravel()
    else:
        parts = stream(None, seed).normal(size=2 * 2 ** max(lattice.sites, qubits))
        vector = parts.view(complex)
    return vector / np.linalg.norm(vector)
