"""Conserved quantities of a circuit of any width, by the Heisenberg picture, block by block.

A charge Q = Σ w·Z is pulled back through each block U as U†QU. If the circuit conserves it, it
stays a sum of one-qubit operators, whose axes follow the one-qubit gates between the blocks. So it
does not matter in which native gates a block is written. A qubit's first block meets a known state,
and need keep only that within one eigenspace. What each block leaves over is linear in the weights
w, so one pass finds all conserved sums. A parity ∏ Z is pulled back likewise, as a product.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from vqs_cirq.model.circuits.blocks import FusedGate
from vqs_cirq.model.operators.pauli import MATRICES, Pauli

# The amplitude below which a block is taken to keep a charge. It lies above the rounding of a
# synthesis in native gates, and would break the charge in one shot of 10¹¹.
ROUNDING = 3e-6
_LETTERS = "IXYZ"
_PAULIS = np.array([np.eye(2), *(MATRICES[letter] for letter in "XYZ")], complex)
_ZERO_STATE = np.array([[1], [0]], complex)
_Z = np.array([0.0, 0.0, 0.0, 1.0])


@dataclasses.dataclass
class Excitation:
    """Rotations about commuting strings on the same sites, which are too many for a matrix."""

    sites: tuple[int, ...]
    angles: dict[Pauli, float]


@dataclasses.dataclass
class _Isometry:
    """A block, as the map from those of its sites that an earlier block has entangled."""

    sites: tuple[int, ...]
    inputs: list[int]
    matrix: np.ndarray
    number: int | None = None


class Pullback:
    """The circuit of these blocks on all-zeros, ready to pull operators back through.

    Attributes:
        images: For the number of each block, the operator on its sites just after it, for each
            charge of the last call of `sums` or `parity`.
    """

    def __init__(self, blocks: Sequence[FusedGate | Excitation], width: int) -> None:
        self._width = width
        self._steps: list[_Isometry | Excitation] = []
        self.images: dict[int, np.ndarray] = {}
        # The state of each site that is not yet entangled.
        states = dict.fromkeys(range(width), _ZERO_STATE)
        for number, block in enumerate(blocks):
            fresh = [site for site in block.sites if site in states]
            if isinstance(block, Excitation):
                self._steps += [_Isometry((site,), [], states.pop(site)) for site in fresh]
                self._steps.append(block)
            elif len(block.sites) == 1 and fresh:
                states[fresh[0]] = block.matrix @ states[fresh[0]]
            else:
                inputs = [site for site in block.sites if site not in states]
                matrix = block.matrix
                if fresh:
                    factors = [states.pop(site, _PAULIS[0]) for site in block.sites]
                    matrix = matrix @ functools.reduce(np.kron, factors)
                self._steps.append(_Isometry(block.sites, inputs, matrix, number))
        self._steps += [_Isometry((site,), [], state) for site, state in states.items()]

    def sums(
        self, weights: np.ndarray, keeps_images: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Pull back Σ w·Z for each column w of `weights`.

        Returns:
            The Gram matrix of what the blocks leave over, and each sum's value. A combination of
            the columns is conserved if the matrix annihilates it.
        """
        count = weights.shape[1]
        # By (site, X Y or Z, column).
        axes = np.zeros((self._width, 3, count))
        axes[:, 2] = weights
        gram = np.zeros((count, count))
        values = np.zeros(count)
        self.images = {}
        for step in reversed(self._steps):
            sites = list(step.sites)
            after = axes[sites].reshape(-1, count)
            if isinstance(step, Excitation):
                leftover = _commutators(step)
            else:
                if keeps_images and step.number is not None:
                    self.images[step.number] = np.tensordot(after.T, _one_site(len(sites))[1:], 1)
                transfer, leftover = _pull_back_axes(step)
                before = transfer @ after
                values += before[0]
                axes[sites] = 0
                axes[step.inputs] = before[1:].reshape(-1, 3, count)
            if len(sites) > 1 or isinstance(step, _Isometry) and not step.inputs:
                columns = np.flatnonzero(after.any(axis=0))
                errors = leftover @ after[:, columns]
                gram[np.ix_(columns, columns)] += (errors.conj().T @ errors).real
        return gram, values

    def parity(self, sites: Collection[int], keeps_images: bool = False) -> int | None:
        """Return the parity of the number of ones on these sites, if it is definite."""
        # Each site's factor, by its coefficients of I, X, Y and Z. An identity is left out.
        factors = dict.fromkeys(sites, _Z)
        sign = 1.0
        self.images = {}
        for step in reversed(self._steps):
            if factors.keys().isdisjoint(step.sites):
                continue
            if isinstance(step, Excitation):
                if not all(_commutes(pauli, factors) for pauli in step.angles):
                    return None
                continue
            after = np.ones((1, 1))
            for site in step.sites:
                factor = np.tensordot(factors.pop(site), _PAULIS, 1) if site in factors else None
                after = np.kron(after, _PAULIS[0] if factor is None else factor)
            if keeps_images and step.number is not None:
                self.images[step.number] = after[None]
            scale, before = _factorise(step.matrix.conj().T @ after @ step.matrix, len(step.inputs))
            if abs(scale) < 1 - ROUNDING**2:
                return None
            sign *= np.sign(scale)
            for site, factor in zip(step.inputs, before, strict=True):
                if factor[0] < 1 - ROUNDING**2:
                    factors[site] = factor
        return int(sign < 0)


@functools.cache
def _strings(width: int) -> np.ndarray:
    """Return the matrices of all Pauli strings, with the first site's letter changing slowest."""
    choices = itertools.product(_PAULIS, repeat=width)
    return np.array([functools.reduce(np.kron, [np.eye(1), *choice]) for choice in choices])


@functools.cache
def _one_site(width: int) -> np.ndarray:
    """Return the identity, and then X, Y and Z on each site in turn."""
    places = [letter * 4 ** (width - 1 - site) for site in range(width) for letter in (1, 2, 3)]
    return _strings(width)[[0, *places]]


def _pull_back_axes(step: _Isometry) -> tuple[np.ndarray, np.ndarray]:
    """Return the nearest one-site operators before the step, and what they leave over.

    Both have a column for each one-site Pauli after it.
    """
    isometry = step.matrix
    basis = _one_site(len(step.inputs))
    moved = (_one_site(len(step.sites))[1:] @ isometry).reshape(3 * len(step.sites), -1).T
    candidates = (isometry @ basis).reshape(len(basis), -1).T
    transfer = (candidates.conj().T @ moved).real / isometry.shape[1]
    return transfer, moved - candidates @ transfer


def _commutators(step: Excitation) -> np.ndarray:
    """Return the commutator of each one-site Pauli with the generator, as a column of strings."""
    rows: dict[Pauli, np.ndarray] = defaultdict(lambda: np.zeros(3 * len(step.sites), complex))
    for column, (site, letter) in enumerate(itertools.product(step.sites, "XYZ")):
        single = Pauli.of({site: letter})
        for pauli, angle in step.angles.items():
            if not single.commutes(pauli):
                phase, product = single.times(pauli)
                rows[product][column] += phase * angle
    return np.array(list(rows.values()))


def _commutes(pauli: Pauli, factors: dict[int, np.ndarray]) -> bool:
    """Return whether a string commutes with the product of these factors."""
    sign = 1.0
    for site, letter in pauli.letters.items():
        if site in factors:
            # 1 for a factor along the letter, and −1 for one at right angles to it.
            sign *= 2 * factors[site][_LETTERS.index(letter)] ** 2 - 1
    return sign > 1 - ROUNDING**2


def _factorise(operator: np.ndarray, width: int) -> tuple[float, list[np.ndarray]]:
    """Return a product of normalised one-site factors near the operator, and its share of that."""
    coefficients = np.einsum("pab,ba->p", _strings(width), operator).real / len(operator)
    tensor = coefficients.reshape((4,) * width)
    peak = np.unravel_index(np.abs(coefficients).argmax(), tensor.shape)
    factors = []
    for site in range(width):
        fibre = tensor[(*peak[:site], slice(None), *peak[site + 1 :])]
        norm = np.linalg.norm(fibre) or 1.0
        factors.append(fibre / (norm if fibre[peak[site]] > 0 else -norm))
    product = functools.reduce(np.kron, [np.ones(1), *factors])
    return float(product @ coefficients), factors
