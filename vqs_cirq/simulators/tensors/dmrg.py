"""Two-site DMRG, the density-matrix renormalisation group (White, PRL 69, 2863).

It minimises ⟨ψ|H|ψ⟩ over matrix product states.

A sweep gives each pair of neighbours in turn the lowest eigenvector of H in its surroundings. That
alone cannot entangle distant sites, since the bonds between them lack the states that H leads to.
So the first sweeps add those states to each bond's density matrix: White's perturbation, also known
as the mixer or subspace expansion.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from vqs_cirq.simulators.tensors import mpo
from vqs_cirq.simulators.tensors.mps import Mps, Truncation

# The Lanczos vectors of one update. A judgement: each sweep starts from the last one's answer.
_LANCZOS = 6
# Those of a small block, which can afford more. A judgement: weak terms beside strong ones need
# them.
_LANCZOS_IF_SMALL = 12
# The most entries of a small block: those of two sites at the bond 16.
_SMALL_BLOCK = 1024
# The most sweeps from one start. A judgement: it ends a search that only creeps.
_MOST_SWEEPS = 40
# The bond dimension of the first sweep, which each later one doubles. The ablations test it on the
# workload "fits".
_FIRST_BOND = 8
# The weight of the perturbation in the first sweeps. A judgement: it fades before energies count.
_MIXING = (1e-2, 1e-4, 1e-6)
# The gain, as a share of the truncation error, for which another sweep is worth doing. A judgement.
_WORTHWHILE = 0.1


class Sweep(NamedTuple):
    """The outcome of one sweep, there and back.

    Attributes:
        energy: ⟨H⟩ in the state that it left.
        gain: How much lower that is than before.
        truncation_error: The energy that its cuts have cost.
    """

    energy: float
    gain: float
    truncation_error: float


def sweeps(state: Mps, operator: list[np.ndarray], tolerance: float) -> Iterator[Sweep]:
    """Lower the state's energy in place, until a sweep gains less than `tolerance`."""
    final_truncation = state.truncation
    sweeper = _Sweeper(state, operator)
    last_energy = math.inf
    for number in range(_MOST_SWEEPS):
        mixing = _MIXING[number] if number < len(_MIXING) else 0.0
        state.truncation = Truncation(
            min(_FIRST_BOND << number, final_truncation.bond), final_truncation.cutoff
        )
        state.forget_losses()
        energy, truncation_error = sweeper.sweep(mixing)
        is_widest = state.truncation == final_truncation or not state.is_capped
        state.truncation = final_truncation
        gain = last_energy - energy
        yield Sweep(energy, gain, truncation_error)
        has_converged = gain < max(tolerance, _WORTHWHILE * truncation_error)
        if is_widest and not mixing and has_converged:
            return
        last_energy = energy


class _Sweeper:
    """A state, with the environments of H on the left and on the right of each site."""

    def __init__(self, state: Mps, operator: list[np.ndarray]) -> None:
        self._state = state
        self._operator = operator
        self._mirrored = [factor.transpose(3, 1, 2, 0) for factor in operator]
        self._left = [np.ones((1, 1, 1))] * (len(state) + 1)
        self._right = [np.ones((1, 1, 1))] * (len(state) + 1)
        state.move_to(0)
        for site in range(len(state) - 1, 1, -1):
            self._extend_right(site)

    def sweep(self, mixing: float) -> tuple[float, float]:
        """Return the energy after a sweep, and what the cuts on the way back have cost."""
        bonds = range(len(self._state) - 1)
        for site in bonds:
            self._update(site, mixing, rightwards=True)
        updates = [self._update(site, mixing, rightwards=False) for site in reversed(bonds)]
        energies, costs = zip(*updates, strict=True)
        return energies[-1], sum(costs)

    def _update(self, site: int, mixing: float, rightwards: bool) -> tuple[float, float]:
        """Optimise this site and the next. Return the energy, and the part due to the cut."""
        state = self._state
        left = self._left[site]
        right = self._right[site + 2]
        apply = functools.partial(
            _apply_effective_hamiltonian,
            left,
            self._operator[site],
            self._operator[site + 1],
            right,
        )
        lowest, block = _lanczos(apply, state.block(site, 2)[:, :, 0, :, 0])
        if not mixing:
            state.replace(block[:, :, None, :, None], site, rightwards)
        elif rightwards:
            isometry, rest = _expand_bond(
                block, left, self._operator[site], mixing, state.truncation
            )
            state.set_pair(site, isometry, rest, rightwards)
        else:
            factor = self._mirrored[site + 1]
            isometry, rest = _expand_bond(block.T, right, factor, mixing, state.truncation)
            state.set_pair(site, rest.T, isometry.T, rightwards)
        if rightwards:
            passed = state.tensors[site][:, :, 0]
            self._left[site + 1] = mpo.extend(left, passed, self._operator[site])
            return lowest, 0.0
        self._extend_right(site + 1)
        cut = state.block(site, 2)[:, :, 0, :, 0]
        energy = float(np.vdot(cut, apply(cut)).real)
        return energy, max(energy - lowest, 0.0)

    def _extend_right(self, site: int) -> None:
        ket = self._state.tensors[site][:, :, 0].T
        self._right[site] = mpo.extend(self._right[site + 1], ket, self._mirrored[site])


def _apply_effective_hamiltonian(
    left: np.ndarray, first: np.ndarray, second: np.ndarray, right: np.ndarray, block: np.ndarray
) -> np.ndarray:
    """Return H times a two-site block, from its environments and its two operator tensors."""
    image = np.tensordot(np.tensordot(left, block, 1), first, ((1, 2), (0, 2)))
    image = np.tensordot(image, second, ((4, 1), (0, 2)))
    return np.tensordot(image, right, ((4, 1), (1, 2)))


def _expand_bond(
    block: np.ndarray, left: np.ndarray, factor: np.ndarray, mixing: float, truncation: Truncation
) -> tuple[np.ndarray, np.ndarray]:
    """Split a block, and keep on its bond also what the left half of each term makes of it."""
    matrix = block.reshape(2 * len(block), -1)
    images = np.tensordot(np.tensordot(left, block, 1), factor, ((1, 2), (0, 2)))
    images = images.transpose(0, 3, 1, 2, 4).reshape(*matrix.shape, -1)
    # Each term counts alike, so that neither H's unit nor a weak coupling hides one.
    norms = np.linalg.norm(images, axis=(0, 1))
    is_present = norms > 1e-12 * norms.max()
    images = (images[..., is_present] / norms[is_present]).reshape(len(matrix), -1)
    density = matrix @ matrix.conj().T + mixing / len(norms) * images @ images.conj().T
    weights, vectors = scipy.linalg.eigh(density, check_finite=False, driver="evd")
    rank = min(int((weights > truncation.cutoff).sum()), truncation.bond)
    isometry = vectors[:, -rank:]
    rest = isometry.conj().T @ matrix
    return isometry.reshape(-1, 2, rank), rest.reshape(rank, 2, -1) / np.linalg.norm(rest)


def _lanczos(
    apply: Callable[[np.ndarray], np.ndarray], start: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return the lowest Ritz value and vector in a short Krylov space of `start`."""
    most_vectors = _LANCZOS_IF_SMALL if start.size <= _SMALL_BLOCK else _LANCZOS
    basis = [start.ravel() / np.linalg.norm(start)]
    images = []
    while True:
        images.append(apply(basis[-1].reshape(start.shape)).ravel())
        frame = np.array(basis)
        fresh = images[-1]
        # A second pass of Gram-Schmidt removes what rounding has left of the first.
        for _ in range(2):
            fresh = fresh - (frame.conj() @ fresh) @ frame
        if len(basis) == most_vectors or np.linalg.norm(fresh) <= 1e-9 * np.linalg.norm(images[-1]):
            break
        basis.append(fresh / np.linalg.norm(fresh))
    values, vectors = np.linalg.eigh(frame.conj() @ np.array(images).T)
    return float(values[0]), (vectors[:, 0] @ frame).reshape(start.shape)
