"""Exact diagonalisation: |ψ(t)⟩ = Σ exp(−iEt)·|E⟩⟨E|ψ⟩ for a short chain under a constant H.

In imaginary time the lowest level that the start has a part in wins, however small that part. So a
part that is only rounding must be dropped, which holds the start's sector under any symmetry. A
true part can be smaller still, such as a tunnelling amplitude. The two are told apart by disturbing
the last digits of H and of the start: only a true part stays the same.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.simulators.tensors.dense import dense_matrix
from vqs_cirq.simulators.tensors.evolution import Tebd
from vqs_cirq.simulators.tensors.mps import Mps

# The amplitude above which a level is resolved. A judgement: far above an eigenvector's rounding.
_RESOLVED = 1e-9
# The share by which entries are disturbed: the last three digits of a double. An entry below this
# share of the largest counts as zero.
_DISTURBANCE = 1e-13
# The exponent by which an unresolved level grows in one step. A judgement: a larger one saves
# steps, and lets rounding grow further before it is seen.
_STEP_EXPONENT = 8.0
# The most such steps. A judgement: in all they amplify by more than the range of a double.
_MOST_STEPS = 300


class SpectralEvolution(Tebd):
    """The exact map exp(−iHt) or exp(−Ht), on the `start` that it is made with."""

    def __init__(
        self, hamiltonian: WiredOperator, is_imaginary: bool, start: np.ndarray, duration: float
    ) -> None:
        super().__init__(hamiltonian, is_imaginary, tolerance_rate=0.0)
        terms = zip(hamiltonian.paulis, hamiltonian.real_coefficients(0), strict=True)
        sites = len(start).bit_length() - 1
        matrix = dense_matrix([(pauli, weight) for pauli, weight in terms if pauli.support], sites)
        self._energies, self._levels = scipy.linalg.eigh(matrix, driver="evd")
        # The times from which on the state is known by its levels' amplitudes, with those.
        self._expansions = [(0.0, self._levels.conj().T @ start)]
        if is_imaginary:
            self._follow_unresolved(matrix, start, duration)
            for _, amplitudes in self._expansions:
                amplitudes[: _lowest_resolved(amplitudes)] = 0

    def advance(self, state: Mps, start: float, end: float, longest: float = math.inf) -> Mps:
        """Return the state at `end`, with the truncation of `state`."""
        begun = [(time, amplitudes) for time, amplitudes in self._expansions if time <= end]
        time, amplitudes = begun[-1]
        lowest = np.flatnonzero(amplitudes)[0]
        exponents = self._factor * (end - time) * (self._energies[lowest:] - self._energies[lowest])
        vector = self._levels[:, lowest:] @ (amplitudes[lowest:] * np.exp(exponents))
        self.error = 0.0
        return Mps.of_vector(vector, state.truncation)

    def _follow_unresolved(self, matrix: np.ndarray, start: np.ndarray, duration: float) -> None:
        """Add an expansion whenever a lower level has grown out of a true part of the start."""
        random = np.random.default_rng(0)
        heights = self._energies - self._energies[0]
        # The problem as it is, and with its last digits disturbed.
        matrices = []
        vectors = []
        for share in (0.0, _DISTURBANCE):
            matrices.append(scipy.sparse.csr_array(_disturb(matrix, share, random)))
            vectors.append(_disturb(start, share, random))
        shift = self._energies[0] * scipy.sparse.eye_array(len(matrix))
        time = 0.0
        for _ in range(_MOST_STEPS):
            _, amplitudes = self._expansions[-1]
            hidden = _lowest_resolved(amplitudes)
            if time >= duration or heights[hidden] * duration < 1:
                return
            step = _STEP_EXPONENT / np.maximum(heights[hidden], heights[-1] / _STEP_EXPONENT)
            # Products with the sparse matrix keep the digits of the smallest entries.
            vectors = [
                scipy.sparse.linalg.expm_multiply(step * (shift - hamiltonian), vector)
                for hamiltonian, vector in zip(matrices, vectors, strict=True)
            ]
            norm = np.linalg.norm(vectors[0])
            vectors = [vector / norm for vector in vectors]
            time += step
            plain, disturbed = (self._levels.conj().T @ vector for vector in vectors)
            grown = np.linalg.norm(plain[:hidden])
            if np.linalg.norm((plain - disturbed)[:hidden]) > max(float(grown), _RESOLVED) / 10:
                return
            if _lowest_resolved(plain) < hidden:
                self._expansions.append((time, plain))


def _lowest_resolved(amplitudes: np.ndarray) -> int:
    return int(np.flatnonzero(abs(amplitudes) > _RESOLVED)[0])


def _disturb(array: np.ndarray, share: float, random: np.random.Generator) -> np.ndarray:
    is_present = abs(array) > _DISTURBANCE * abs(array).max()
    return is_present * array * (1 + share * random.normal(size=array.shape))
