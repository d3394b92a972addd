"""The network of ⟨ψ|ψ⟩, with each pair of a ket's and a bra's bond cut to its strongest modes.

What passes along such a pair of bonds of dimension D is a Hermitian D × D matrix. In an orthonormal
basis of Hermitian matrices every tensor is real. The first *mode* of the basis is the message of
belief propagation, diag(λ), so that one mode gives belief propagation itself and the others carry
the loops. The entry (a, b) has a strength of about λₐ·λ_b, and the strongest are kept.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vqs_cirq.model.operators.pauli import MATRICES
from vqs_cirq.simulators.graphs.evolution import GraphState, edge_of


class Modes(NamedTuple):
    """Orthonormal Hermitian matrices, by the few entries at which any of them is not zero.

    Attributes:
        kets: The row of each entry, whose column is in `bras`.
        values: Those of the entries, by (mode, entry).
    """

    kets: np.ndarray
    bras: np.ndarray
    values: np.ndarray

    def project(self, matrix: np.ndarray) -> np.ndarray:
        """Return the part of a matrix that the modes span."""
        amounts = self.values.conj() @ matrix[self.kets, self.bras]
        projected = np.zeros_like(matrix)
        projected[self.kets, self.bras] = amounts @ self.values
        return projected


def strongest_modes(weights: np.ndarray, count: int) -> Modes:
    """Return the message of a bond with these weights, and further modes up to `count` in all."""
    size = len(weights)
    rows, columns = _strongest_entries(weights, count)
    is_diagonal = rows == columns

    spanning = np.column_stack([weights, np.eye(size)[:, rows[is_diagonal][1:]]])
    diagonals = np.linalg.qr(spanning)[0].T
    rows = rows[~is_diagonal]
    columns = columns[~is_diagonal]
    parts = np.kron(np.array([[1, 1], [1j, -1j]]) / math.sqrt(2), np.eye(len(rows)))
    values = np.zeros((len(diagonals) + len(parts), size + len(parts)), complex)
    values[: len(diagonals), :size] = diagonals
    values[len(diagonals) :, size:] = parts
    return Modes(
        kets=np.concatenate([np.arange(size), rows, columns]),
        bras=np.concatenate([np.arange(size), columns, rows]),
        values=values,
    )


def dropped_share(weights: np.ndarray, count: int) -> float:
    """Return the share of Σ(λₐ·λ_b)² that lies outside the strongest `count` modes."""
    rows, columns = _strongest_entries(weights, count)
    kept = np.where(rows == columns, 1, 2) @ (weights[rows] * weights[columns]) ** 2
    return max(1 - float(kept), 0.0)


def _strongest_entries(weights: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and the columns, in the upper triangle, that make up to `count` modes."""
    rows, columns = np.triu_indices(min(len(weights), count))
    strongest = np.argsort(-weights[rows] * weights[columns], kind="stable")
    # An entry off the diagonal has two modes: its real and its imaginary part.
    totals = np.cumsum(np.where(rows == columns, 1, 2)[strongest])
    kept = strongest[totals <= count]
    return rows[kept], columns[kept]


class DoubleLayer:
    """A state's network of ⟨ψ|ψ⟩, with at most `count` modes on each edge.

    Attributes:
        dtype: The real type of its tensors.
    """

    def __init__(self, state: GraphState, count: int, dtype: type[np.floating]) -> None:
        self.state = state
        self.dtype = dtype
        self.modes = {edge: strongest_modes(w, count) for edge, w in state.weights.items()}

    def site(self, site: int, neighbours: Sequence[int]) -> DoubleSite:
        """Return one site, with its legs in the order of these neighbours."""
        complex_type = np.result_type(self.dtype, np.complex64)
        axes = [1 + self.state.neighbours[site].index(neighbour) for neighbour in neighbours]
        tensor = self.state.tensors[site].transpose(0, *axes).astype(complex_type)
        legs = []
        for neighbour in neighbours:
            modes = self.modes[edge_of(site, neighbour)]
            # The two ends of an edge hold the two halves of the projector on its modes.
            values = modes.values if site < neighbour else modes.values.conj()
            legs.append(modes._replace(values=values.astype(complex_type)))
        return DoubleSite(tensor, legs)


class DoubleSite:
    """One site's ket and bra, at the entries that the modes of its legs need.

    The first leg is taken one entry at a time, which keeps the work in the processor's cache. Its
    entries below the diagonal are the conjugates of those above, and are left out.
    """

    def __init__(self, tensor: np.ndarray, legs: Sequence[Modes]) -> None:
        first, *self._other_legs = legs
        is_upper = first.kets <= first.bras
        self._entries = list(zip(first.kets[is_upper], first.bras[is_upper], strict=True))
        doubled = np.where(first.kets < first.bras, 2 * first.values, first.values)
        self._first_values = doubled[:, is_upper]
        self._shape = [len(leg.values) for leg in legs]
        ket = tensor.swapaxes(0, 1)
        bra = ket.conj()
        for axis in range(len(legs), 1, -1):
            ket = ket.take(legs[axis - 1].kets, axis)
            bra = bra.take(legs[axis - 1].bras, axis)
        # By (first bond, qubit, entries of the other legs).
        self._ket = ket.reshape(len(ket), 2, -1)
        self._bra = bra.reshape(len(bra), 2, -1)

    def tensor(self, letter: str = "I") -> np.ndarray:
        """Return the real tensor of ⟨ψ|P|ψ⟩ for one Pauli letter, with an axis for each leg."""
        ket = self._ket
        if letter != "I":
            ket = MATRICES[letter].astype(ket.dtype) @ ket
        to_modes = [leg.values.T for leg in self._other_legs]
        parts = np.empty((2, len(self._entries), math.prod(self._shape[1:])), ket.real.dtype)
        for number, (row, column) in enumerate(self._entries):
            entries = ket[row, 0] * self._bra[column, 0]
            entries += ket[row, 1] * self._bra[column, 1]
            part = _transform_axes(entries, to_modes)
            parts[0, number] = part.real
            parts[1, number] = part.imag
        mixing = np.hstack([self._first_values.real, -self._first_values.imag])
        return (mixing @ parts.reshape(mixing.shape[1], -1)).reshape(self._shape)

    def density(self, environment: np.ndarray) -> np.ndarray:
        """Return the qubit's density matrix, not normalised, given all the rest of the network."""
        to_entries = [leg.values for leg in self._other_legs]
        by_first_leg = environment.reshape(self._shape[0], -1)
        real_parts = self._first_values.real.T @ by_first_leg
        imaginary_parts = self._first_values.imag.T @ by_first_leg
        density = np.zeros((2, 2), complex)
        for number, (row, column) in enumerate(self._entries):
            part = real_parts[number] + 1j * imaginary_parts[number]
            density += (self._ket[row] * _transform_axes(part, to_entries)) @ self._bra[column].T
        return (density + density.conj().T) / 2


def _transform_axes(tensor: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Multiply each axis of a flat tensor by its matrix. A product moves its axis to the end."""
    for matrix in matrices:
        tensor = tensor.reshape(len(matrix), -1).T @ matrix
    return tensor.ravel()
