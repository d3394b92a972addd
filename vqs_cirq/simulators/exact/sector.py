"""A circuit's energy, gradient and Hessian, computed within one symmetry sector.

Each rotation exp(−iθG/2) of the circuit joins the basis states in pairs, and G² is 1 on those
pairs. So it is a set of Givens rotations, on a vector that is real if H is. LiH's sector has 69 of
the 4,096 amplitudes, and an excitation touches a few of those.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from vqs_cirq.model.operators.products import Terms, by_flips
from vqs_cirq.model.rotations import Axis
from vqs_cirq.support.kernels.jit import compiled

# An entry below this share of its terms' total size is what rounding leaves where they cancel.
_ROUNDING = 1e-14


class GivensTable(NamedTuple):
    """The Givens rotations that make up each rotation of a circuit.

    Rotation k has the entries from `offsets[k]` to `offsets[k + 1]` of the other arrays. Its
    generator −iG takes the basis state `firsts[j]` to `phases[j]` times `seconds[j]`.
    """

    offsets: np.ndarray
    firsts: np.ndarray
    seconds: np.ndarray
    phases: np.ndarray


class Expansion(NamedTuple):
    """The state ψ at some angles, with what its energy needs to second order.

    Attributes:
        residual: (H − E)ψ, whose squared norm is the variance.
        tangents: A column ∂ψ/∂θ for each angle.
        bending: The matrix Re⟨∂ᵢ∂ⱼψ|H − E|ψ⟩.
    """

    state: np.ndarray
    energy: float
    residual: np.ndarray
    tangents: np.ndarray
    bending: np.ndarray


class _Deflated(NamedTuple):
    """The operator H + penalty·Σ|ψ⟩⟨ψ|, over the columns ψ of `states`."""

    matrix: scipy.sparse.csr_array
    states: np.ndarray
    penalty: float

    def __matmul__(self, vectors: np.ndarray) -> np.ndarray:
        return self.matrix @ vectors + self.penalty * self.states @ (self.states.conj().T @ vectors)

    def diagonal(self) -> np.ndarray:
        return self.matrix.diagonal() + self.penalty * (abs(self.states) ** 2).sum(axis=1)


class Sector:
    """A Hamiltonian on the sorted basis `states`, in which bit k of a state is wire k."""

    def __init__(self, states: np.ndarray, hamiltonian: Terms) -> None:
        self.states = states
        is_real = not any(string.is_imaginary for string in hamiltonian)
        self.dtype: Any = float if is_real else complex
        self.hamiltonian: Any = self.matrix(hamiltonian)
        self._pairs: dict[Axis, tuple[np.ndarray, ...]] = {}

    def raise_levels(self, states: Sequence[np.ndarray], penalty: float) -> None:
        """Add penalty·|ψ⟩⟨ψ| to the Hamiltonian, for each of these states."""
        self.hamiltonian = _Deflated(self.hamiltonian, np.array(states).T, penalty)

    def matrix(self, terms: Terms) -> scipy.sparse.csr_array:
        """Return the operator's matrix within the sector."""
        size = len(self.states)
        groups = by_flips(terms) or {0: {}}
        parts = [self._entries(flips, group) for flips, group in groups.items()]
        columns, rows, entries = map(np.concatenate, zip(*parts, strict=True))
        return scipy.sparse.csr_array((entries, (rows, columns)), shape=(size, size))

    def _entries(self, flips: int, terms: Terms) -> tuple[np.ndarray, ...]:
        """Return the column, row and value of each entry of terms that flip the same bits."""
        z_masks = np.array([string.z for string in terms], np.int64)
        weights = np.array([weight * string.phase for string, weight in terms.items()], complex)
        columns, rows, entries = _nonzero_entries(self.states, flips, z_masks, weights)
        if self.dtype is float:
            entries = entries.real.copy()
        return columns, rows, entries

    def _generator(self, axis: Axis) -> tuple[np.ndarray, ...]:
        """Return the entries of −iG, whose strings all flip the same bits."""
        shares = zip(axis.strings, axis.shares, strict=True)
        terms = {string: -1j * share for string, share in shares}
        return self._entries(axis.strings[0].x, terms)

    def basis_state(self, bits: int) -> np.ndarray:
        """Return the vector of one bit string."""
        return (self.states == bits).astype(self.dtype)

    def rotations(self, axes: Sequence[Axis]) -> GivensTable:
        """Return the tables of these rotations."""
        for axis in set(axes) - self._pairs.keys():
            columns, rows, phases = self._generator(axis)
            is_below_diagonal = columns < rows
            self._pairs[axis] = tuple(part[is_below_diagonal] for part in (columns, rows, phases))
        # An empty table comes first: it gives the offset 0, and the types if there is no axis.
        empty = (np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0, self.dtype))
        tables = [empty, *(self._pairs[axis] for axis in axes)]
        offsets = np.cumsum([len(table[0]) for table in tables])
        firsts, seconds, phases = map(np.concatenate, zip(*tables, strict=True))
        return GivensTable(offsets, firsts, seconds, phases)

    def state(self, start: np.ndarray, rotations: GivensTable, angles: np.ndarray) -> np.ndarray:
        """Apply the rotations to `start`, the first one first."""
        return _apply_rotations(start, angles, *rotations)

    def energy_and_gradient(
        self, start: np.ndarray, rotations: GivensTable, angles: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Return E and ∂E/∂θ, by one pass forwards and one backwards (the adjoint method)."""
        state = self.state(start, rotations, angles)
        energy, residual = self._energy_and_residual(state)
        return energy, _adjoint_gradient(state, residual, angles, *rotations)

    def expansion(self, start: np.ndarray, rotations: GivensTable, angles: np.ndarray) -> Expansion:
        """Return the state with its first and second derivatives."""
        state = self.state(start, rotations, angles)
        energy, residual = self._energy_and_residual(state)
        tangents, bending = _derivatives(start, residual, angles, *rotations)
        return Expansion(state, energy, residual, tangents, bending)

    def _energy_and_residual(self, state: np.ndarray) -> tuple[float, np.ndarray]:
        """Return E and (H − E)ψ."""
        driven = self.hamiltonian @ state
        energy = float(np.vdot(state, driven).real)
        return energy, driven - energy * state

    def trial_tangents(self, state: np.ndarray, axes: Sequence[Axis]) -> np.ndarray:
        """Return a column −iGψ/2 for each axis: the tangent of a further rotation at θ = 0."""
        tangents = np.zeros((len(axes), len(state)), self.dtype)
        for tangent, axis in zip(tangents, axes, strict=True):
            columns, rows, phases = self._generator(axis)
            tangent[rows] = phases * state[columns] / 2
        return tangents.T


@compiled
def _nonzero_entries(states: Any, flips: int, z_masks: Any, weights: Any) -> Any:
    """Return the columns, rows and values of Σₖ weights[k]·Z^z_masks[k]·X^flips in the sector."""
    size = len(states)
    columns = np.empty(size, np.int32)
    rows = np.empty(size, np.int32)
    entries = np.empty(size, np.complex128)
    rounding = _ROUNDING * np.abs(weights).sum()
    count = 0
    for column in range(size):
        image = states[column] ^ flips
        entry = 0j
        for k in range(len(z_masks)):
            # Fold the bits, until the lowest is the parity of all.
            parity = image & z_masks[k]
            for shift in (32, 16, 8, 4, 2, 1):
                parity ^= parity >> shift
            entry += weights[k] * (1 - 2 * (parity & 1))
        if abs(entry.real) + abs(entry.imag) > rounding:
            row = min(np.searchsorted(states, image), size - 1)
            if states[row] == image:
                columns[count] = column
                rows[count] = row
                entries[count] = entry
                count += 1
    return columns[:count].copy(), rows[:count].copy(), entries[:count].copy()


@compiled
def _rotate(state: Any, angle: float, firsts: Any, seconds: Any, phases: Any) -> None:
    """Apply one rotation, in place."""
    cos = np.cos(angle / 2)
    sin = np.sin(angle / 2)
    for j in range(len(firsts)):
        first = state[firsts[j]]
        second = state[seconds[j]]
        coupling = sin * phases[j]
        state[firsts[j]] = cos * first - np.conj(coupling) * second
        state[seconds[j]] = cos * second + coupling * first


@compiled
def _apply_rotations(
    start: Any, angles: Any, offsets: Any, firsts: Any, seconds: Any, phases: Any
) -> Any:
    state = start.copy()
    for k in range(len(angles)):
        pairs = slice(offsets[k], offsets[k + 1])
        _rotate(state, angles[k], firsts[pairs], seconds[pairs], phases[pairs])
    return state


@compiled
def _adjoint_gradient(
    state: Any, residual: Any, angles: Any, offsets: Any, firsts: Any, seconds: Any, phases: Any
) -> Any:
    """Return ∂E/∂θ. The final state and its residual are carried back to the start, in place."""
    gradient = np.zeros(len(angles))
    for k in range(len(angles) - 1, -1, -1):
        pairs = slice(offsets[k], offsets[k + 1])
        for j in range(offsets[k], offsets[k + 1]):
            a = firsts[j]
            b = seconds[j]
            phase = phases[j]
            term = np.conj(residual[b]) * phase * state[a] - np.conj(residual[a] * phase) * state[b]
            gradient[k] += term.real
        _rotate(state, -angles[k], firsts[pairs], seconds[pairs], phases[pairs])
        _rotate(residual, -angles[k], firsts[pairs], seconds[pairs], phases[pairs])
    return gradient


@compiled
def _derivatives(
    start: Any, residual: Any, angles: Any, offsets: Any, firsts: Any, seconds: Any, phases: Any
) -> Any:
    """Return the `tangents` and the `bending` of an `Expansion`.

    The final residual is carried back to the start, and then forwards beside the state and its
    tangents. Row k of the bending is its overlap with −iGₖ/2 times the tangents so far.
    """
    count = len(angles)
    state = start.copy()
    adjoint = residual.copy()
    for k in range(count - 1, -1, -1):
        pairs = slice(offsets[k], offsets[k + 1])
        _rotate(adjoint, -angles[k], firsts[pairs], seconds[pairs], phases[pairs])

    tangents = np.zeros((len(start), count), start.dtype)
    bending = np.zeros((count, count))
    for k in range(count):
        pairs = slice(offsets[k], offsets[k + 1])
        _rotate(state, angles[k], firsts[pairs], seconds[pairs], phases[pairs])
        _rotate(adjoint, angles[k], firsts[pairs], seconds[pairs], phases[pairs])
        row = bending[k]
        cos = np.cos(angles[k] / 2)
        sin = np.sin(angles[k] / 2)
        for j in range(offsets[k], offsets[k + 1]):
            a = firsts[j]
            b = seconds[j]
            phase = phases[j]
            coupling = sin * phase
            tangents_a = tangents[a]
            tangents_b = tangents[b]
            # The two entries of the bra ⟨adjoint|(−iG/2).
            bra_a = np.conj(adjoint[b]) * phase / 2
            bra_b = -np.conj(adjoint[a] * phase) / 2
            for i in range(k):
                first = cos * tangents_a[i] - np.conj(coupling) * tangents_b[i]
                second = cos * tangents_b[i] + coupling * tangents_a[i]
                tangents_a[i] = first
                tangents_b[i] = second
                row[i] += (bra_a * first + bra_b * second).real
            tangents_a[k] = -np.conj(phase) * state[b] / 2
            tangents_b[k] = phase * state[a] / 2
            row[k] += (bra_a * tangents_a[k] + bra_b * tangents_b[k]).real
    return tangents, bending + np.tril(bending, -1).T
