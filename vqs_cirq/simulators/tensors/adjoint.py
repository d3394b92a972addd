"""The adjoint method for a circuit that TEBD simulates: the gradient by all gates in one pass back.

Going forwards, each gate and each move of the centre ends in a split X ≈ Q·R, where Q is isometric
and R·R† = w is diagonal. Going back, the derivative of the split is taken as the projection on the
tangent space of the matrices of that rank, which is exact if nothing is dropped:

    X̄ = Q·R̄ + (1 − Q·Q†)·Q̄·w⁻¹·R.

A bar is the derivative by the conjugate. So the pass back has only matrix products. Unlike that of
the exact sweep in contraction.py, the cost is linear in the number of layers.

A gate that leaves a product state as it is has no slope towards entangling it, so a search must
begin a little off such a gate. The state is not normalised: its norm shows what the cuts have lost.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from vqs_cirq.simulators.tensors.blocks import block_product, leading_basis
from vqs_cirq.simulators.tensors.mps import Mps, Truncation

# The index that exchanges the two qubits of a 4 × 4 matrix.
_SWAPPED = np.ix_([0, 2, 1, 3], [0, 2, 1, 3])

_Product = Callable[[np.ndarray, np.ndarray], np.ndarray]


class _Split(NamedTuple):
    """The factors Q and R of a matrix, and the squared norms w of the rows of R."""

    isometry: np.ndarray
    rest: np.ndarray
    weights: np.ndarray


class _Step(NamedTuple):
    """A step of the centre to a neighbour, with the two tensors before it, as it faces them."""

    origin: int
    direction: int
    near: np.ndarray
    far: np.ndarray
    split: _Split
    gate: np.ndarray | None


class Simulation:
    """The state that two-site gates make of a bit string, with the way back through them.

    Attributes:
        tensors: The state's, whose axes are (left, qubit, right).
        is_capped: Whether the limit on the bond has decided some cut.
    """

    def __init__(self, bits: Sequence[int], units: Sequence[int], truncation: Truncation) -> None:
        """Begin at the bit string. `units` has the charge of a one on each site, or zeros."""
        self._truncation = truncation
        self._units = list(units)
        self._product: _Product = block_product if any(units) else np.matmul
        self.tensors = [np.eye(2, dtype=complex)[bit].reshape(1, 2, 1) for bit in bits]
        # For each bond, the charge on the left of each of its states.
        self._charges = list(np.cumsum([0, *np.multiply(bits, units)])[:, None])
        self._centre = 0
        self._steps: list[_Step] = []
        self.is_capped = False

    def apply(self, gate: np.ndarray, site: int) -> None:
        """Apply a gate on this site and the next. It keeps the sites' charges, or swaps them."""
        direction = 1 if self._centre <= site else -1
        while self._centre not in (site, site + 1):
            self._step(direction, gate=None)
        gate = gate * follow_units(self._units, gate, site)
        self._step(direction, gate if direction > 0 else gate[_SWAPPED])

    def _step(self, direction: int, gate: np.ndarray | None) -> None:
        """Move the centre by one site, and apply the gate on the way if there is one."""
        origin = self._centre
        end = origin + direction
        bond = max(origin, end)
        near = _face(self.tensors[origin], direction)
        far = _face(self.tensors[end], direction)
        if gate is None:
            split = self._split(near.reshape(-1, len(far)), bond, self._charges[bond])
            centre = self._product(split.rest, far.reshape(len(far), -1))
        else:
            block = (gate @ self._join(near, far)).reshape(2 * len(near), -1)
            beyond = self._charges[bond + direction]
            charges = np.concatenate([beyond, beyond - direction * self._units[end]])
            split = self._split(block, bond, charges)
            centre = split.rest
        self.tensors[origin] = _face(split.isometry.reshape(len(near), 2, -1), direction)
        self.tensors[end] = _face(centre.reshape(len(centre), 2, -1), direction)
        self._centre = end
        self._steps.append(_Step(origin, direction, near, far, split, gate))

    def _split(self, matrix: np.ndarray, bond: int, column_charges: np.ndarray) -> _Split:
        density = self._product(matrix.conj().T, matrix)
        basis = leading_basis(density, column_charges, self._truncation)
        self._charges[bond] = basis.charges
        self.is_capped |= basis.is_capped
        values = np.sqrt(basis.weights)
        isometry = self._product(matrix, basis.vectors / values)
        return _Split(isometry, (basis.vectors * values).conj().T, basis.weights)

    def _join(self, near: np.ndarray, far: np.ndarray) -> np.ndarray:
        """Return two tensors' product, by (near bond, both qubits, far bond)."""
        block = self._product(near.reshape(-1, len(far)), far.reshape(len(far), -1))
        return block.reshape(len(near), 4, -1)

    def pull_back(self, slopes: Sequence[np.ndarray]) -> np.ndarray:
        """Turn the derivatives by the tensors' conjugates into those by the gates' conjugates."""
        product = self._product
        slopes = list(slopes)
        by_gate = []
        for origin, direction, near, far, split, gate in reversed(self._steps):
            by_isometry = _face(slopes[origin], direction).reshape(split.isometry.shape)
            by_centre = _face(slopes[origin + direction], direction).reshape(len(split.rest), -1)
            far_adjoint = far.reshape(len(far), -1).conj().T
            if gate is None:
                by_near = self._unsplit(split, by_isometry, product(by_centre, far_adjoint))
                by_far = product(split.rest.conj().T, by_centre)
            else:
                by_block = self._unsplit(split, by_isometry, by_centre).reshape(len(near), 4, -1)
                slope = (by_block @ self._join(near, far).conj().mT).sum(axis=0)
                by_gate.append(slope if direction > 0 else slope[_SWAPPED])
                by_pair = (gate.conj().T @ by_block).reshape(2 * len(near), -1)
                by_near = product(by_pair, far_adjoint)
                by_far = product(near.reshape(len(by_pair), -1).conj().T, by_pair)
            slopes[origin] = _face(by_near.reshape(near.shape), direction)
            slopes[origin + direction] = _face(by_far.reshape(far.shape), direction)
        return np.array(by_gate[::-1])

    def _unsplit(self, split: _Split, by_isometry: np.ndarray, by_rest: np.ndarray) -> np.ndarray:
        """Return the derivative by a matrix, from those by its two factors."""
        product = self._product
        scaled = by_isometry / split.weights
        within = by_rest - product(product(split.isometry.conj().T, scaled), split.rest)
        return product(np.hstack([split.isometry, scaled]), np.vstack([within, split.rest]))

    def norm(self) -> tuple[float, list[np.ndarray]]:
        """Return ⟨ψ|ψ⟩ with its derivatives. Only the centre's counts: the rest is isometric."""
        centre = self.tensors[self._centre]
        slopes = [np.zeros_like(tensor) for tensor in self.tensors]
        slopes[self._centre] = centre
        return float(np.vdot(centre, centre).real), slopes

    def overlap(self, other: Mps) -> tuple[complex, list[np.ndarray]]:
        """Return ⟨ψ|other⟩, and its derivative by the conjugate of each of ψ's tensors."""
        halves = []
        carried = np.ones((1, 1))
        for bra, ket in zip(self.tensors, other.tensors, strict=True):
            halves.append((carried @ ket.reshape(len(ket), -1)).reshape(2 * len(bra), -1))
            carried = bra.reshape(2 * len(bra), -1).conj().T @ halves[-1]
        value = complex(carried[0, 0])
        slopes = []
        carried = np.ones((1, 1))
        for bra, ket, half in zip(
            self.tensors[::-1], other.tensors[::-1], halves[::-1], strict=True
        ):
            slopes.append((half @ carried).reshape(bra.shape))
            half = (ket.reshape(-1, len(carried)) @ carried).reshape(len(ket), -1)
            carried = half @ bra.reshape(len(bra), -1).conj().T
        return value, slopes[::-1]

    def mean(self, operator: Sequence[np.ndarray]) -> tuple[float, list[np.ndarray]]:
        """Return ⟨ψ|H|ψ⟩, and its derivative by the conjugate of each tensor."""
        halves = []
        carried = np.ones((1, 1, 1), complex)
        for tensor, factor in zip(self.tensors, operator, strict=True):
            half, carried = self._extend(carried, tensor, factor)
            halves.append(half)
        value = float(carried.real.sum())
        slopes = []
        carried = np.ones((1, 1, 1), complex)
        for tensor, factor, half in zip(
            self.tensors[::-1], operator[::-1], halves[::-1], strict=True
        ):
            slope = self._product(half, carried.reshape(len(carried), -1).T)
            slopes.append(slope.reshape(tensor.shape))
            _, carried = self._extend(carried, tensor.T, factor.transpose(3, 1, 2, 0))
        return value, slopes[::-1]

    def _extend(
        self, environment: np.ndarray, tensor: np.ndarray, factor: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take a site into an environment (bra, operator, ket): its ket and H, and then its bra."""
        left, _, right = tensor.shape
        half = self._product(environment.reshape(-1, left), tensor.reshape(left, -1))
        # Its rows are (out, right), and its columns (left, in).
        matrix = factor.transpose(1, 3, 0, 2).reshape(-1, 2 * len(factor))
        half = (matrix @ half.reshape(left, -1, right)).reshape(2 * left, -1)
        whole = self._product(tensor.reshape(-1, right).conj().T, half)
        return half, whole.reshape(right, -1, right)


def follow_units(units: list[int], gate: np.ndarray, site: int) -> np.ndarray:
    """Move the sites' units as a gate does, and return which of its entries keep the charge.

    Between two species, a gate either is diagonal or exchanges the two sites.
    """
    left, right = units[site : site + 2]
    before = np.array([0, right, left, left + right])
    if abs(gate[1, 2]) < 0.5:
        return before[:, None] == before
    units[site : site + 2] = right, left
    return before[[0, 2, 1, 3], None] == before


def _face(tensor: np.ndarray, direction: int) -> np.ndarray:
    """Return a tensor with its bonds in the order in which a step meets them."""
    return tensor if direction > 0 else tensor.T
