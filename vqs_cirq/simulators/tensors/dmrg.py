"""Two-site DMRG, the density-matrix renormalisation group (White, PRL 69, 2863).

It minimises ⟨ψ|H|ψ⟩ over matrix product states.

A sweep gives each pair of neighbours in turn the lowest eigenvector of H in its surroundings. That
alone cannot entangle distant sites, since the bonds between them lack the states that H leads to.
So all but the last sweeps add those states to each bond's density matrix: White's perturbation,
also known as the mixer or subspace expansion.

An excited state is the lowest one of H + β·Σ|φ⟩⟨φ|, for the states φ below it (Stoudenmire and
White, arXiv 1105.1374). A filling is held exactly: each state on a bond has a definite charge.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from vqs_cirq.simulators.tensors import mpo
from vqs_cirq.simulators.tensors.blocks import leading_basis
from vqs_cirq.simulators.tensors.filling import Filling
from vqs_cirq.simulators.tensors.mps import Mps, Truncation, transfer

# The Lanczos vectors of one update. A judgement: each sweep starts from the last one's answer.
_LANCZOS = 6
# Those of a small block, which can afford more. A judgement: weak terms beside strong ones need
# them.
_LANCZOS_IF_SMALL = 12
# The most entries of a small block: those of two sites at the bond 16.
_SMALL_BLOCK = 1024
# Ritz values that differ by less than this share of the largest are one level. It is rounding.
_TIED = 1e-12
# The most sweeps from one start. A judgement: it ends a search that only creeps.
_MOST_SWEEPS = 40
# The bond dimension of the first sweep, which each later one doubles. The ablations test it on the
# workload "fits".
_FIRST_BOND = 8
# The weight of the perturbation in the first sweeps. A judgement.
_MIXING = (1e-2, 1e-4, 1e-5)
# Its weight from then on, until the sweeps have converged. Without it, a widened bond never gains
# the states that only a hop past a neighbour leads to. On Hubbard chains 10⁻⁷ was slower.
_LASTING_MIXING = 1e-5
# The gain, as a share of the truncation error, for which another sweep is worth doing. A judgement.
_WORTHWHILE = 0.1


class Sweep(NamedTuple):
    """The outcome of one sweep, there and back.

    Attributes:
        energy: ⟨H⟩ in the state that it left, with the penalty on the lower states.
        gain: How much lower that is than before.
        truncation_error: The energy that its cuts have cost.
        number: How many sweeps there have been from this start.
    """

    energy: float
    gain: float
    truncation_error: float
    number: int

    @property
    def error(self) -> float:
        """An estimate of what more sweeps and a larger bond would gain."""
        return self.truncation_error + abs(self.gain)


class Constraints(NamedTuple):
    """What sets the wanted state apart from the lowest of all.

    Attributes:
        filling: The numbers of ones that it must have, if any.
        lower: The states that are raised out of its way.
        penalty: The energy β by which they are raised.
    """

    filling: Filling | None = None
    lower: Sequence[Mps] = ()
    penalty: float = 0.0


UNCONSTRAINED = Constraints()


def sweeps(
    state: Mps,
    operator: list[np.ndarray],
    tolerance: float,
    constraints: Constraints = UNCONSTRAINED,
) -> Iterator[Sweep]:
    """Lower the state's energy in place, until a sweep gains less than `tolerance`."""
    final_truncation = state.truncation
    sweeper = _Sweeper(state, operator, constraints)
    last_energy = math.inf
    late_mixing = _LASTING_MIXING
    for number in range(_MOST_SWEEPS):
        mixing = _MIXING[number] if number < len(_MIXING) else late_mixing
        state.truncation = Truncation(
            min(_FIRST_BOND << number, final_truncation.bond), final_truncation.cutoff
        )
        state.forget_losses()
        energy, truncation_error = sweeper.sweep(mixing)
        is_widest = state.truncation == final_truncation or not state.is_capped
        state.truncation = final_truncation
        gain = last_energy - energy
        yield Sweep(energy, gain, truncation_error, number + 1)
        has_converged = gain < max(tolerance, _WORTHWHILE * truncation_error)
        if is_widest and has_converged and number >= len(_MIXING):
            if not mixing:
                return
            late_mixing = 0.0
        last_energy = energy


class _Sweeper:
    """A state, with the environments of H on the left and on the right of each site."""

    def __init__(self, state: Mps, operator: list[np.ndarray], constraints: Constraints) -> None:
        self._state = state
        self._operator = operator
        self._mirrored = [factor.transpose(3, 1, 2, 0) for factor in operator]
        self._left = [np.ones((1, 1, 1))] * (len(state) + 1)
        self._right = [np.ones((1, 1, 1))] * (len(state) + 1)
        self._lower = [_Overlap(other) for other in constraints.lower]
        self._penalty = constraints.penalty
        self._filling = constraints.filling
        # With a filling: for each bond, the charge on the left of each of its states.
        self._charges = self._filling.project(state) if self._filling else []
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
        start = state.block(site, 2)[:, :, 0, :, 0]
        apply = self._effective_hamiltonian(site)
        vectors = _LANCZOS_IF_SMALL if start.size <= _SMALL_BLOCK else _LANCZOS
        # Each raised state is an outlying eigenvalue, which uses up one of them.
        lowest, block = _lanczos(apply, start, vectors + len(self._lower))
        if mixing or self._filling:
            self._split(block, site, mixing, rightwards)
        else:
            state.replace(block[:, :, None, :, None], site, rightwards)
        if rightwards:
            self._extend_left(site)
            return lowest, 0.0
        self._extend_right(site + 1)
        cut = state.block(site, 2)[:, :, 0, :, 0]
        energy = float(np.vdot(cut, apply(cut)).real)
        return energy, max(energy - lowest, 0.0)

    def _effective_hamiltonian(self, site: int) -> Callable[[np.ndarray], np.ndarray]:
        """Return the map that H and the constraints make on the block of this site and the next."""
        left = self._left[site]
        right = self._right[site + 2]
        first, second = self._operator[site : site + 2]
        raised = [overlap.block(site) for overlap in self._lower]
        is_allowed = np.equal.outer(*self._middle_charges(site)) if self._filling else None

        def apply(block: np.ndarray) -> np.ndarray:
            image = _apply_effective_hamiltonian(left, first, second, right, block)
            for other in raised:
                image += self._penalty * np.vdot(other, block) * other
            return image if is_allowed is None else image * is_allowed

        return apply

    def _middle_charges(self, site: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the charge of a block's inner bond, by (left, qubit) and by (qubit, right)."""
        assert self._filling is not None
        first, second = self._filling.units[site : site + 2]
        from_left = np.add.outer(self._charges[site], [0, first])
        from_right = np.add.outer([0, -second], self._charges[site + 2])
        return from_left, from_right

    def _split(self, block: np.ndarray, site: int, mixing: float, rightwards: bool) -> None:
        """Put a block in its place, by the eigenvectors of its perturbed density matrix."""
        state = self._state
        if rightwards:
            density = _perturbed_density(block, self._left[site], self._operator[site], mixing)
        else:
            block = block.T
            density = _perturbed_density(
                block, self._right[site + 2], self._mirrored[site + 1], mixing
            )
        if self._filling:
            from_left, from_right = self._middle_charges(site)
            charges = from_left if rightwards else from_right.T
            basis = leading_basis(density, charges.ravel(), state.truncation)
            isometry = basis.vectors
            self._charges[site + 1] = basis.charges
            state.is_capped |= basis.is_capped
        else:
            weights, vectors = scipy.linalg.eigh(density, check_finite=False, driver="evd")
            needed = int((weights > state.truncation.cutoff).sum())
            isometry = vectors[:, -min(needed, state.truncation.bond) :]
            state.is_capped |= needed > state.truncation.bond
        rest = isometry.conj().T @ block.reshape(len(isometry), -1)
        isometry = isometry.reshape(-1, 2, len(rest))
        rest = rest.reshape(len(rest), 2, -1) / np.linalg.norm(rest)
        if rightwards:
            state.set_pair(site, isometry, rest, rightwards)
        else:
            state.set_pair(site, rest.T, isometry.T, rightwards)

    def _extend_left(self, site: int) -> None:
        ket = self._state.tensors[site][:, :, 0]
        self._left[site + 1] = mpo.extend(self._left[site], ket, self._operator[site])
        for overlap in self._lower:
            overlap.extend_left(site, ket)

    def _extend_right(self, site: int) -> None:
        ket = self._state.tensors[site][:, :, 0].T
        self._right[site] = mpo.extend(self._right[site + 1], ket, self._mirrored[site])
        for overlap in self._lower:
            overlap.extend_right(site, ket)


class _Overlap:
    """A fixed state, with its partial overlaps with the swept one on either side of each site."""

    def __init__(self, fixed: Mps) -> None:
        self._tensors = [tensor[:, :, 0] for tensor in fixed.tensors]
        self._left = [np.ones((1, 1))] * (len(fixed) + 1)
        self._right = [np.ones((1, 1))] * (len(fixed) + 1)

    def extend_left(self, site: int, swept: np.ndarray) -> None:
        """Take in the swept state's tensor on this site."""
        self._left[site + 1] = transfer(self._left[site], swept, self._tensors[site])

    def extend_right(self, site: int, mirrored: np.ndarray) -> None:
        """Do the same from the right, with a tensor whose bonds are exchanged."""
        self._right[site] = transfer(self._right[site + 1], mirrored, self._tensors[site].T)

    def block(self, site: int) -> np.ndarray:
        """Return the fixed state's part in the space of the block of this site and the next."""
        first = np.tensordot(self._left[site], self._tensors[site], 1)
        second = self._tensors[site + 1] @ self._right[site + 2].T
        return np.tensordot(first, second, 1)


def _apply_effective_hamiltonian(
    left: np.ndarray, first: np.ndarray, second: np.ndarray, right: np.ndarray, block: np.ndarray
) -> np.ndarray:
    """Return H times a two-site block, from its environments and its two operator tensors."""
    image = np.tensordot(np.tensordot(left, block, 1), first, ((1, 2), (0, 2)))
    image = np.tensordot(image, second, ((4, 1), (0, 2)))
    return np.tensordot(image, right, ((4, 1), (1, 2)))


def _perturbed_density(
    block: np.ndarray, left: np.ndarray, factor: np.ndarray, mixing: float
) -> np.ndarray:
    """Return the density matrix of a block's left half, with what each term makes of that half."""
    matrix = block.reshape(2 * len(block), -1)
    density = matrix @ matrix.conj().T
    if not mixing:
        return density
    images = np.tensordot(np.tensordot(left, block, 1), factor, ((1, 2), (0, 2)))
    images = images.transpose(0, 3, 1, 2, 4).reshape(*matrix.shape, -1)
    # Each term counts alike, so that neither H's unit nor a weak coupling hides one.
    norms = np.linalg.norm(images, axis=(0, 1))
    is_present = norms > 1e-12 * norms.max()
    images = (images[..., is_present] / norms[is_present]).reshape(len(matrix), -1)
    return density + mixing / len(norms) * images @ images.conj().T


def _lanczos(
    apply: Callable[[np.ndarray], np.ndarray], start: np.ndarray, most_vectors: int
) -> tuple[float, np.ndarray]:
    """Return the lowest Ritz value and vector in a short Krylov space of `start`."""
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
    lowest = vectors[:, 0]
    tied = vectors[:, values - values[0] <= _TIED * abs(values).max()]
    if tied.shape[1] > 1 and tied[0].any():
        # Of a degenerate level, the state nearest to the start is taken, and not one by rounding.
        lowest = tied @ tied[0].conj() / np.linalg.norm(tied[0])
    return float(values[0]), (lowest @ frame).reshape(start.shape)
