"""State vectors under layers of 4 × 4 blocks, their tangents, and exact evolution on a lattice.

Site k is bit k of an amplitude's index. A block's first site is its more significant bit.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.special

from vqs_cirq.model.spin_lattice import SpinLattice
from vqs_cirq.support.kernels import passes
from vqs_cirq.support.kernels.jit import compiled, compiled_with
from vqs_cirq.support.kernels.passes import LANES

# The Bessel functions of a Chebyshev series are dropped below this, which is near rounding.
_NEGLIGIBLE = 1e-13


class Blocks(NamedTuple):
    """Two-site gates in order of time.

    Attributes:
        pairs: The sites of each.
        matrices: By (block, row, column).
        starts: The first block of each layer, and then their number. A layer's blocks commute.
    """

    pairs: np.ndarray
    matrices: np.ndarray
    starts: np.ndarray

    def apply(self, state: np.ndarray) -> np.ndarray:
        """Return the state after all the blocks."""
        result = state.copy()
        _apply_blocks(result, self.pairs, self.matrices)
        return result

    def inverse(self) -> Blocks:
        """Return the blocks that undo these."""
        return Blocks(
            pairs=self.pairs[::-1].copy(),
            matrices=np.ascontiguousarray(self.matrices[::-1].conj().mT),
            starts=self.starts[-1] - self.starts[::-1],
        )

    def layers(self, first: int, stop: int) -> Blocks:
        """Return some of the layers."""
        blocks = slice(self.starts[first], self.starts[stop])
        starts = self.starts[first : stop + 1] - self.starts[first]
        return Blocks(self.pairs[blocks], self.matrices[blocks], starts)


class Projection(NamedTuple):
    """The linear least-squares problem for bringing a circuit's state ψ to a target φ.

    Attributes:
        distance: The least ‖ψ − exp(iα)·φ‖² over the phase α, which is 2 − 2·|⟨φ|ψ⟩|.
        matrix: McLachlan's M of the angles, corrected for the phase.
        vector: The overlap of each tangent with the way to the target, likewise.
    """

    distance: float
    matrix: np.ndarray
    vector: np.ndarray


def distance_between(state: np.ndarray, target: np.ndarray) -> float:
    """Return the least ‖ψ − exp(iα)·φ‖² over the phase α."""
    return float(np.linalg.norm(_way_to(target, state)) ** 2)


def _way_to(target: np.ndarray, state: np.ndarray) -> np.ndarray:
    return np.exp(1j * np.angle(np.vdot(target, state))) * target - state


def project_target(
    circuit: Blocks, blocks: np.ndarray, slopes: np.ndarray, start: np.ndarray, target: np.ndarray
) -> Projection:
    """Return the Gauss-Newton equation of a circuit's angles.

    Early tangents go forwards and late ones backwards, so each passes a quarter of the circuit on
    average. They go sixteen at a time, in single precision.

    Args:
        circuit: The gates.
        blocks: The block that each angle belongs to, in rising order.
        slopes: The derivative of that block by each angle.
        start: The state that the circuit acts on.
        target: The state that it should make.
    """
    count = len(circuit.starts) - 1
    states = [start]
    for layer in range(count):
        states.append(circuit.layers(layer, layer + 1).apply(states[-1]))
    middle = count // 2
    early = circuit.layers(0, middle)
    undoing = circuit.layers(middle, count).inverse()
    residual = undoing.apply(_way_to(target, states[-1]))

    layers = np.searchsorted(circuit.starts, blocks, side="right") - 1
    adjoints = circuit.matrices[blocks].conj().mT
    split = np.searchsorted(layers, middle)
    forwards = np.arange(split)
    backwards = np.arange(len(blocks) - 1, split - 1, -1)
    # By (real or imaginary part of an amplitude, tangent). Then come iψ and the residual.
    columns = np.empty((2 * len(start), len(blocks) + 2), np.float32)
    columns[:, -2] = (1j * states[middle]).view(float)
    columns[:, -1] = residual.view(float)
    all_states = np.array(states, np.complex64)

    def carry(half: Blocks, angles: np.ndarray, kicks: np.ndarray, at: np.ndarray) -> None:
        """Carry the tangents that these kicks make of the states numbered `at` to the middle."""
        steps_left = np.abs(middle - at)
        _carry_tangents(
            half.pairs,
            half.matrices.astype(np.complex64),
            half.starts[len(half.starts) - 1 - steps_left],
            circuit.pairs[blocks[angles]],
            kicks.astype(np.complex64),
            at,
            all_states,
            passes.aligned_states(1, 2 * LANES * len(start))[0],
            angles,
            columns,
        )

    carry(early, forwards, slopes[forwards] @ adjoints[forwards], at=layers[forwards] + 1)
    carry(undoing, backwards, adjoints[backwards] @ slopes[backwards], at=layers[backwards])

    gram = (columns.T @ columns).astype(float)
    gram -= np.outer(gram[-2], gram[-2])
    return Projection(float(np.vdot(residual, residual).real), gram[:-2, :-2], gram[:-2, -1])


@compiled
def _spread_bits(number: int, low: int, high: int) -> int:
    """Return the number with a 0 put in at each of two bits, which are given as powers of two."""
    number = (number & -low) << 1 | number & (low - 1)
    return (number & -high) << 1 | number & (high - 1)


@compiled
def _apply_blocks(state: np.ndarray, pairs: np.ndarray, matrices: np.ndarray) -> None:
    for block in range(len(pairs)):
        first = 1 << pairs[block, 0]
        second = 1 << pairs[block, 1]
        matrix = matrices[block].copy()
        for number in range(len(state) >> 2):
            base = _spread_bits(number, min(first, second), max(first, second))
            places = (base, base + second, base + first, base + first + second)
            a, b, c, d = state[places[0]], state[places[1]], state[places[2]], state[places[3]]
            for row in range(4):
                total = matrix[row, 0] * a + matrix[row, 1] * b
                state[places[row]] = total + matrix[row, 2] * c + matrix[row, 3] * d


@compiled_with(passes)
def _carry_tangents(
    pairs: np.ndarray,
    matrices: np.ndarray,
    first_blocks: np.ndarray,
    kicked_pairs: np.ndarray,
    kicks: np.ndarray,
    state_numbers: np.ndarray,
    states: np.ndarray,
    lanes: np.ndarray,
    column_numbers: np.ndarray,
    columns: np.ndarray,
) -> None:
    """Make each tangent by a kick on a state, and apply all blocks from its first one on.

    `lanes` is room for sixteen states, with each amplitude's real and then imaginary parts.
    """
    for batch in range(0, len(kicks), LANES):
        stop = min(batch + LANES, len(kicks))
        lanes[:] = 0
        tangent = batch
        for block in range(first_blocks[batch], len(pairs) + 1):
            while tangent < stop and first_blocks[tangent] == block:
                state = states[state_numbers[tangent]]
                _write_lane(lanes, tangent - batch, state, kicked_pairs[tangent], kicks[tangent])
                tangent += 1
            if block < len(pairs):
                strides = (2 * LANES << pairs[block, 0], 2 * LANES << pairs[block, 1])
                passes.apply_complex(lanes, len(lanes), strides, matrices[block])
        for part in range(len(columns)):
            for tangent in range(batch, stop):
                columns[part, column_numbers[tangent]] = lanes[part * LANES + tangent - batch]


@compiled
def _write_lane(
    lanes: np.ndarray, lane: int, state: np.ndarray, pair: np.ndarray, kick: np.ndarray
) -> None:
    first = 1 << pair[0]
    second = 1 << pair[1]
    for number in range(len(state) >> 2):
        base = _spread_bits(number, min(first, second), max(first, second))
        places = (base, base + second, base + first, base + first + second)
        a, b, c, d = state[places[0]], state[places[1]], state[places[2]], state[places[3]]
        for row in range(4):
            value = kick[row, 0] * a + kick[row, 1] * b + kick[row, 2] * c + kick[row, 3] * d
            lanes[2 * LANES * places[row] + lane] = value.real
            lanes[2 * LANES * places[row] + LANES + lane] = value.imag


def evolve_exactly(lattice: SpinLattice, state: np.ndarray, time: float) -> np.ndarray:
    """Return exp(−iHt)·state, by its Chebyshev series (Tal-Ezer and Kosloff, 1984).

    The state may have further qubits above the lattice's, which H leaves alone.
    """
    norm = np.linalg.norm(lattice.fields, axis=1).sum() + np.abs(lattice.couplings).sum()
    if not norm * time:
        return state.copy()
    diagonal = np.zeros(len(state))
    _add_diagonal(diagonal, lattice.fields[:, 2] / norm, lattice.bonds, lattice.couplings / norm)
    x, y, _ = lattice.fields.T / norm
    terms = (diagonal, x + 1j * y, lattice.bonds, lattice.couplings / norm)

    angle = norm * time
    bessels = scipy.special.jv(np.arange(2 * int(abs(angle)) + 40), angle)
    bessels = bessels[: np.flatnonzero(np.abs(bessels) > _NEGLIGIBLE)[-1] + 1]
    # The recurrence is T(k + 1) = 2·H·T(k) − T(k − 1), from T(−1) = T(1).
    current = state.copy()
    other = np.zeros_like(state)
    _recur(other, current, *terms)
    other /= 2
    result = bessels[0] * state
    for order, bessel in enumerate(bessels[1:], start=1):
        _recur(other, current, *terms)
        current, other = other, current
        result += 2 * (-1j) ** order * bessel * current
    return result


@compiled
def _add_diagonal(
    diagonal: np.ndarray, fields: np.ndarray, bonds: np.ndarray, couplings: np.ndarray
) -> None:
    for site in np.flatnonzero(fields):
        for index in range(len(diagonal)):
            diagonal[index] += fields[site] * (1 - 2 * (index >> site & 1))
    for bond in np.flatnonzero(couplings[:, 2]):
        first, second = bonds[bond]
        for index in range(len(diagonal)):
            diagonal[index] += couplings[bond, 2] * (
                1 - 2 * ((index >> first ^ index >> second) & 1)
            )


@compiled
def _recur(
    earlier: np.ndarray,
    state: np.ndarray,
    diagonal: np.ndarray,
    raisings: np.ndarray,
    bonds: np.ndarray,
    couplings: np.ndarray,
) -> None:
    """Replace `earlier` by 2·H·state − earlier. `raisings` are the entries ⟨1|H|0⟩ of each site."""
    for index in range(len(state)):
        earlier[index] = 2 * diagonal[index] * state[index] - earlier[index]
    for site in np.flatnonzero(raisings):
        bit = 1 << site
        raising = 2 * raisings[site]
        for number in range(len(state) >> 1):
            zero = (number & -bit) << 1 | number & (bit - 1)
            earlier[zero + bit] += raising * state[zero]
            earlier[zero] += raising.conjugate() * state[zero + bit]
    for bond in range(len(bonds)):
        if not (couplings[bond, 0] or couplings[bond, 1]):
            continue
        first = 1 << bonds[bond, 0]
        second = 1 << bonds[bond, 1]
        hopping = 2 * (couplings[bond, 0] + couplings[bond, 1])
        pairing = 2 * (couplings[bond, 0] - couplings[bond, 1])
        for number in range(len(state) >> 2):
            base = _spread_bits(number, min(first, second), max(first, second))
            earlier[base] += pairing * state[base + first + second]
            earlier[base + first + second] += pairing * state[base]
            earlier[base + first] += hopping * state[base + second]
            earlier[base + second] += hopping * state[base + first]
