"""Two representations of a few qubits' state: amplitudes, and Pauli expectations for noise."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from vqs_cirq.model.operators.pauli import MATRICES


def phased_xz(exponents: np.ndarray) -> np.ndarray:
    """Return `cirq.PhasedXZGate`'s unitaries, less a phase, for (x, z, axis) on the last axis."""
    x, z, axis = np.moveaxis(exponents, -1, 0) * np.pi
    alpha = np.cos(x / 2) * np.exp(-0.5j * z)
    beta = -1j * np.sin(x / 2) * np.exp(1j * (axis + z / 2))
    return np.stack([alpha, -beta.conj(), beta, alpha.conj()], axis=-1).reshape(*x.shape, 2, 2)


class Amplitudes:
    """The state-vector representation.

    Attributes:
        size: The entries for each qubit.
        start: The state |0⟩, as a column.
        read: The map from a qubit to its outcome.
        record: The map from a qubit to (outcome, qubit).
        discard: The map for a qubit whose outcome is not wanted.
    """

    size = 2
    start = np.array([[1.0 + 0j], [0]])
    read = np.eye(2)
    record = np.array([[1.0, 0], [0, 0], [0, 0], [0, 1]])
    discard = np.eye(2)

    @staticmethod
    def channel(kraus: Sequence[np.ndarray]) -> np.ndarray:
        """Return the matrix of a channel, which must be a unitary."""
        (unitary,) = kraus
        return unitary

    gates = staticmethod(phased_xz)

    @staticmethod
    def probabilities(state: np.ndarray) -> np.ndarray:
        """Return the weight of each entry, once every qubit is read or discarded."""
        return state.real**2 + state.imag**2


class Expectations:
    """The Pauli transfer representation: the real vector of ⟨I⟩, ⟨X⟩, ⟨Y⟩, ⟨Z⟩ on each qubit.

    Its attributes mean the same as those of `Amplitudes`.
    """

    size = 4
    start = np.array([[1.0], [0], [0], [1]])
    read = np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]])
    record = np.vstack([2 * np.outer(row, row) for row in read])
    discard = np.eye(1, 4)

    @staticmethod
    @functools.cache
    def basis(qubits: int) -> np.ndarray:
        """Return each Pauli string's matrix as a row."""
        strings = itertools.product([MATRICES[letter] for letter in "IXYZ"], repeat=qubits)
        return np.array([functools.reduce(np.kron, string).ravel() for string in strings])

    @staticmethod
    def channel(kraus: Sequence[np.ndarray]) -> np.ndarray:
        """Return the Pauli transfer matrix."""
        operators = np.array(kraus)
        size = operators.shape[1]
        basis = Expectations.basis(size.bit_length() - 1)
        # k: Kraus operator; a, b: the row and column of ρ after it; c, d: those before it.
        action = np.einsum("kac,kbd->abcd", operators, operators.conj()).reshape(size**2, -1)
        return (basis.conj() @ action @ basis.T).real / size

    @staticmethod
    def choi(transfer: np.ndarray) -> np.ndarray:
        """Return Σ vec(K)·vec(K)† over the Kraus operators of a Pauli transfer matrix."""
        size = round(len(transfer) ** 0.5)
        basis = Expectations.basis(size.bit_length() - 1)
        action = (basis.T @ transfer @ basis.conj() / size).reshape((size,) * 4)
        return action.transpose(0, 2, 1, 3).reshape(transfer.shape)

    @staticmethod
    def gates(exponents: np.ndarray) -> np.ndarray:
        """Return the transfer matrices of `cirq.PhasedXZGate`: Rz(z + axis)·Rx(x)·Rz(−axis)."""
        x, z, axis = np.moveaxis(exponents, -1, 0) * np.pi
        cx = np.cos(x)
        sx = np.sin(x)
        ca = np.cos(axis)
        sa = np.sin(axis)
        cb = np.cos(z + axis)
        sb = np.sin(z + axis)
        zero = np.zeros_like(x)
        rows = [
            [zero + 1, zero, zero, zero],
            [zero, cb * ca + sb * cx * sa, cb * sa - sb * cx * ca, sb * sx],
            [zero, sb * ca - cb * cx * sa, sb * sa + cb * cx * ca, -cb * sx],
            [zero, -sx * sa, sx * ca, cx],
        ]
        entries = [entry for row in rows for entry in row]
        return np.stack(entries, axis=-1).reshape(*x.shape, 4, 4)

    @staticmethod
    def probabilities(state: np.ndarray) -> np.ndarray:
        """Return the weight of each entry, once every qubit is read or discarded."""
        return np.maximum(state, 0)


Algebra = type[Amplitudes] | type[Expectations]
