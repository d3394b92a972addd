"""A circuit's energy and its derivatives are found here within one symmetry sector.

Each rotation exp(−iθG/2) here joins the basis states in pairs, and G² is 1 on those pairs. So it
is a set of Givens rotations, on a vector that is real if H is. LiH's sector has 69 of the 4,096
amplitudes, and an excitation touches a few of those.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from vqs_cirq.model.operators.products import Terms, by_flips
from vqs_cirq.model.rotations import Axis
from vqs_cirq.support.kernels.jit import compiled


class GivensTable(NamedTuple):
    """Rotation k owns the entries from `offsets[k]` to `offsets[k + 1]` of the other arrays.

    Its generator −iG takes the basis state `firsts[j]` to `phases[j]` times `seconds[j]`.
    """

    offsets: np.ndarray
    firsts: np.ndarray
    seconds: np.ndarray
    phases: np.ndarray


class Expansion(NamedTuple):
    """This is the state ψ at some angles, with what its energy needs to second order.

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
    matrix: scipy.sparse.csr_array
    states: np.ndarray
    penalty: float

    def __matmul__(self, vectors: np.ndarray) -> np.ndarray:
        return self.matrix @ vectors + self.penalty * self.states @ (self.states.conj().T @ vectors)

    def diagonal(self) -> np.ndarray:
        return self.matrix.diagonal() + self.penalty * (abs(self.states) ** 2).sum(axis=1)


class Sector:
    """This is a Hamiltonian on the sorted basis `states`, in which bit k of a state is wire k."""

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
        parts = zip(*(self._entries(*group) for group in groups.items()), strict=True)
        columns, rows, entries = map(np.concatenate, parts)
        return scipy.sparse.csr_array((entries, (rows, columns)), shape=(size, size))

    def _entries(self, flips: int, terms: Terms) -> tuple[np.ndarray, ...]:
        """Return the column, row and value of each entry of terms that flip the same bits."""
        signs = np.array([string.z for string in terms], np.int64)
        weights = np.array([c * string.phase for string, c in terms.items()], complex)
        columns, rows, entries = _entries(self.states, flips, signs, weights)
        return columns, rows, entries.real.copy() if self.dtype is float else entries

    def _generator(self, axis: Axis) -> tuple[np.ndarray, ...]:
        terms = {s: -1j * share for s, share in zip(axis.strings, axis.shares, strict=True)}
        return self._entries(axis.strings[0].x, terms)

    def basis_state(self, bits: int) -> np.ndarray:
        """Return the vector of one bit string."""
        return (self.states == bits).astype(self.dtype)

    def rotations(self, axes: Sequence[Axis]) -> GivensTable:
        """Return the tables of these rotations."""
        for axis in set(axes) - self._pairs.keys():
            columns, rows, phases = self._generator(axis)
            self._pairs[axis] = tuple(a[columns < rows] for a in (columns, rows, phases))
        nothing = np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0, self.dtype)
        tables = [nothing, *(self._pairs[axis] for axis in axes)]
        offsets = np.cumsum([len(table[0]) for table in tables])
        return GivensTable(offsets, *map(np.concatenate, zip(*tables, strict=True)))

    def state(self, start: np.ndarray, rotations: GivensTable, angles: np.ndarray) -> np.ndarray:
        """Apply the rotations to `start`, the first one first."""
        return _rotated(start, angles, *rotations)

    def energy_and_gradient(
        self, start: np.ndarray, rotations: GivensTable, angles: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Return E and ∂E/∂θ, by one pass forwards and one backwards (the adjoint method)."""
        state = self.state(start, rotations, angles)
        driven = self.hamiltonian @ state
        energy = float(np.vdot(state, driven).real)
        return energy, _gradient(state, driven - energy * state, angles, *rotations)

    def expansion(self, start: np.ndarray, rotations: GivensTable, angles: np.ndarray) -> Expansion:
        """Return the state with its first and second derivatives."""
        state = self.state(start, rotations, angles)
        driven = self.hamiltonian @ state
        energy = float(np.vdot(state, driven).real)
        residual = driven - energy * state
        derivatives = _derivatives(start, residual, angles, *rotations)
        return Expansion(state, energy, residual, *derivatives)

    def trial_tangents(self, state: np.ndarray, axes: Sequence[Axis]) -> np.ndarray:
        """Return a column −iGψ/2 for each axis: the tangent of a further rotation at θ = 0."""
        found = np.zeros((len(axes), len(state)), self.dtype)
        for tangent, axis in zip(found, axes, strict=True):
            columns, rows, phases = self._generator(axis)
            tangent[rows] = phases * state[columns] / 2
        return found.T


@compiled
def _entries(states: Any, flips: int, signs: Any, weights: Any) -> Any:
    size, count = len(states), 0
    columns, rows = np.empty(size, np.int32), np.empty(size, np.int32)
    entries, rounding = np.empty(size, np.complex128), 1e-14 * np.abs(weights).sum()
    for column in range(size):
        image, entry = states[column] ^ flips, 0j
        for k in range(len(signs)):
            odd = image & signs[k]
            for shift in (32, 16, 8, 4, 2, 1):
                odd ^= odd >> shift
            entry += weights[k] * (1 - 2 * (odd & 1))
        if abs(entry.real) + abs(entry.imag) > rounding:
            row = min(np.searchsorted(states, image), size - 1)
            if states[row] == image:
                columns[count], rows[count], entries[count] = column, row, entry
                count += 1
    return columns[:count].copy(), rows[:count].copy(), entries[:count].copy()


@compiled
def _turn(state: Any, angle: float, firsts: Any, seconds: Any, phases: Any) -> None:
    cos, sin = np.cos(angle / 2), np.sin(angle / 2)
    for j in range(len(firsts)):
        a, b, turn = state[firsts[j]], state[seconds[j]], sin * phases[j]
        state[firsts[j]], state[seconds[j]] = cos * a - np.conj(turn) * b, cos * b + turn * a


@compiled
def _rotated(start: Any, angles: Any, offsets: Any, firsts: Any, seconds: Any, phases: Any) -> Any:
    state = start.copy()
    for k in range(len(angles)):
        own = slice(offsets[k], offsets[k + 1])
        _turn(state, angles[k], firsts[own], seconds[own], phases[own])
    return state


@compiled
def _gradient(
    state: Any, residual: Any, angles: Any, offsets: Any, firsts: Any, seconds: Any, phases: Any
) -> Any:
    gradient = np.zeros(len(angles))
    for k in range(len(angles) - 1, -1, -1):
        own = slice(offsets[k], offsets[k + 1])
        for j in range(offsets[k], offsets[k + 1]):
            a, b, phase = firsts[j], seconds[j], phases[j]
            pull = np.conj(residual[b]) * phase * state[a] - np.conj(residual[a] * phase) * state[b]
            gradient[k] += pull.real
        _turn(state, -angles[k], firsts[own], seconds[own], phases[own])
        _turn(residual, -angles[k], firsts[own], seconds[own], phases[own])
    return gradient


@compiled
def _derivatives(
    start: Any, residual: Any, angles: Any, offsets: Any, firsts: Any, seconds: Any, phases: Any
) -> Any:
    count, state, back = len(angles), start.copy(), residual.copy()
    for k in range(count - 1, -1, -1):
        own = slice(offsets[k], offsets[k + 1])
        _turn(back, -angles[k], firsts[own], seconds[own], phases[own])
    tangents, bending = np.zeros((len(start), count), start.dtype), np.zeros((count, count))
    for k in range(count):
        own, row = slice(offsets[k], offsets[k + 1]), bending[k]
        _turn(state, angles[k], firsts[own], seconds[own], phases[own])
        _turn(back, angles[k], firsts[own], seconds[own], phases[own])
        cos, sin = np.cos(angles[k] / 2), np.sin(angles[k] / 2)
        for j in range(offsets[k], offsets[k + 1]):
            a, b, phase = firsts[j], seconds[j], phases[j]
            of_a, of_b, turn = tangents[a], tangents[b], sin * phase
            on_a, on_b = np.conj(back[b]) * phase / 2, -np.conj(back[a] * phase) / 2
            for i in range(k):
                first = cos * of_a[i] - np.conj(turn) * of_b[i]
                second = cos * of_b[i] + turn * of_a[i]
                of_a[i], of_b[i] = first, second
                row[i] += (on_a * first + on_b * second).real
            of_a[k], of_b[k] = -np.conj(phase) * state[b] / 2, phase * state[a] / 2
            row[k] += (on_a * of_a[k] + on_b * of_b[k]).real
    return tangents, bending + np.tril(bending, -1).T
