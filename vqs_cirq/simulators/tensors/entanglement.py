"""Reduced density matrices, Schmidt weights and overlaps of matrix product states.

Each takes a list of sites, and traces out the others. Across one cut of the chain, the Schmidt
weights are those of a bond. For any other part, a sweep gathers its sites into one index and the
rest into another, and keeps only the states of either that have weight. That works while the part's
entropy is small, however many sites it has.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from vqs_cirq.simulators.tensors.mps import Mps, Truncation
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.memory import default_memory_limit

# The most entries of a tensor that is carried along the chain. A judgement: with its copies in one
# contraction it takes about 500 MB, and seconds a site.
_MOST_ENTRIES = 2**22
# The most sites whose density matrix is diagonalised. A judgement: that takes two seconds.
_MOST_DENSE_SITES = 11
# The most states of either side that a sweep keeps. A judgement, likewise for each site.
_MOST_STATES = 1024
# The weight that one of its cuts may drop, and the most that all may. Judgements: an entropy then
# errs by a few times 10⁻⁴ at most.
_CUTOFF = 1e-9
_MOST_DROPPED = 1e-5
# How a state is cut while its sites are swapped: as a circuit is at the widest.
_SWAPPING = Truncation(bond=256, cutoff=1e-14)


class Subchain(NamedTuple):
    """The state of some sites of a chain, in the order in which they are listed."""

    mps: Mps
    sites: Sequence[int]

    def density_matrix(self) -> np.ndarray:
        """Return ρ, with the first site most significant. Its two halves meet in the middle."""
        ordered = sorted(self.sites)
        count = len(ordered)
        if 4 * 16 * self._half_entries() > default_memory_limit():
            raise VqsError(
                f"The density matrix of {count} qubits does not fit in memory beside a bond of "
                f"{self.mps.bond}. Name fewer qubits."
            )
        tensors = _centred_tensors(self.mps, ordered[0])
        middle = ordered[count // 2]
        left = [(tensors[site], site in ordered) for site in range(ordered[0], middle)]
        right = [(tensors[site].T, site in ordered) for site in range(ordered[-1], middle - 1, -1)]
        left_half = _open_half(len(tensors[ordered[0]]), left)
        right_half = _open_half(tensors[ordered[-1]].shape[-1], right)
        # Each site has a ket's axis and then a bra's. The right half has them from its far end.
        entries = (left_half @ right_half.T).reshape((2,) * 2 * count)
        met = ordered[: count // 2] + ordered[count // 2 :][::-1]
        kets = [2 * met.index(site) for site in self.sites]
        return entries.transpose(kets + [axis + 1 for axis in kets]).reshape(2**count, -1)

    def _half_entries(self) -> int:
        return 4 ** math.ceil(len(self.sites) / 2) * self.mps.bond**2

    @property
    def has_quick_purity(self) -> bool:
        """Whether Tr ρ² costs less as an overlap than the eigenvalues of scattered sites would."""
        stretches = 1 + int(np.count_nonzero(np.diff(sorted(self.sites)) > 1))
        return stretches > _MOST_DENSE_SITES and self.mps.bond**4 <= _MOST_ENTRIES

    def schmidt_weights(self) -> np.ndarray | None:
        """Return the eigenvalues of ρ, or None if too many of them have weight."""
        is_inside = np.isin(range(len(self.mps)), self.sites)
        cuts = np.flatnonzero(np.diff(is_inside)) + 1
        if not len(cuts):
            return np.ones(1)
        is_fewer = is_inside if 2 * len(self.sites) <= len(self.mps) else ~is_inside
        fewer = Subchain(self.mps, np.flatnonzero(is_fewer).tolist())
        is_small = len(fewer.sites) <= _MOST_DENSE_SITES and fewer._half_entries() <= _MOST_ENTRIES
        if len(cuts) > 1 and is_small:
            return np.linalg.eigvalsh(fewer.density_matrix())
        return _gather_sides(self.mps, is_inside, cuts[0], cuts[-1])

    def overlap(self, other: Subchain) -> tuple[float, float]:
        """Return Tr ρσ, and the −log(fidelity) that reordering or cutting the states has lost."""
        if other.mps.bond > self.mps.bond:
            return other.overlap(self)
        other = other._in_order_of(self)
        lost = other.mps.lost
        if len(self.mps) == len(other.mps) == len(self.sites):
            return abs(self.mps.overlap(other.mps)) ** 2, lost
        bond = math.isqrt(_MOST_ENTRIES)
        second = other.mps.truncated(Truncation(math.isqrt(bond), _CUTOFF))
        first = self.mps.truncated(Truncation(bond // second.bond, _CUTOFF))
        lost += first.lost + second.lost
        return _trace_product(Subchain(first, self.sites), Subchain(second, other.sites)), lost

    def _in_order_of(self, other: Subchain) -> Subchain:
        """Return the state with its sites in the other's order. Its `lost` is what that costs."""
        mps = self.mps.copy()
        sites = np.array(self.sites)
        places = np.array(other.sites)
        if (sites - sites.mean()) @ places < 0:
            mps = Mps([tensor.transpose(3, 1, 2, 0) for tensor in mps.tensors[::-1]], _SWAPPING)
            sites = len(mps) - 1 - sites
        mps.truncation = max(mps.truncation, _SWAPPING)
        mps.forget_losses()
        # A site of the environment stays behind the listed site on its left.
        labels = np.full(len(mps), -1)
        for site, place in sorted(zip(sites, places, strict=True)):
            labels[site:] = place
        ranks = np.argsort(np.argsort(labels, kind="stable"))
        mps.sort_sites(ranks.tolist())
        return Subchain(mps, ranks[sites].tolist())


def _centred_tensors(mps: Mps, centre: int) -> list[np.ndarray]:
    """Return the tensors by (left, qubit, right), in the canonical form around this site."""
    mps = mps.copy()
    mps.move_to(centre)
    return [tensor[:, :, 0] for tensor in mps.tensors]


def _open_half(bond: int, steps: Sequence[tuple[np.ndarray, bool]]) -> np.ndarray:
    """Return |ψ⟩⟨ψ| on a stretch by (its open qubits, its last bond's ket and bra).

    Args:
        bond: The dimension of its first bond, beyond which the chain is an isometry.
        steps: Each tensor, and whether its qubit stays open.
    """
    carried = np.eye(bond)[None]
    for tensor, is_open in steps:
        half = np.tensordot(carried, tensor, (1, 0))
        if is_open:
            whole = np.tensordot(half, tensor.conj(), (1, 0)).transpose(0, 1, 3, 2, 4)
            carried = whole.reshape(-1, *whole.shape[3:])
        else:
            carried = np.tensordot(half, tensor.conj(), ((1, 2), (0, 1)))
    return carried.reshape(len(carried), -1)


def _gather_sides(mps: Mps, is_inside: np.ndarray, first: int, last: int) -> np.ndarray | None:
    """Return the Schmidt weights by a sweep from the first cut to the last, or else None."""
    tensors = _centred_tensors(mps, first - 1)
    centre = tensors[first - 1]
    rows = centre.reshape(-1, centre.shape[-1])
    if first == last:
        return scipy.linalg.svdvals(rows) ** 2
    # The axes are (the side of the last site, the other side, the bond).
    core = _keep_heavy_rows(rows, _MOST_STATES)[:, None]
    for site in range(first, last):
        if is_inside[site] != is_inside[site - 1]:
            core = core.swapaxes(0, 1)
        grown = np.tensordot(core, tensors[site], 1).swapaxes(1, 2)
        others = grown.shape[2:]
        most_states = min(_MOST_STATES, _MOST_ENTRIES // math.prod(others))
        core = _keep_heavy_rows(grown.reshape(2 * len(core), -1), most_states).reshape(-1, *others)
        if np.vdot(core, core).real < 1 - _MOST_DROPPED:
            return None
    rows = core.reshape(len(core), -1)
    return np.linalg.eigvalsh(rows @ rows.conj().T)


def _keep_heavy_rows(matrix: np.ndarray, most_rows: int) -> np.ndarray:
    """Return the matrix in the eigenbasis of its rows, without those that weigh little."""
    if len(matrix) > matrix.shape[1]:
        matrix = scipy.linalg.qr(matrix, mode="r")[0][: matrix.shape[1]]
    weights, vectors = scipy.linalg.eigh(matrix @ matrix.conj().T, driver="evd")
    rank = max(min(int(np.count_nonzero(weights.cumsum() > _CUTOFF)), most_rows), 1)
    return vectors[:, -rank:].conj().T @ matrix


def _trace_product(first: Subchain, second: Subchain) -> float:
    """Return Tr ρσ of two states whose listed sites lie in the same order along their chains."""
    # The axes are the ket and the bra of the first state, and then those of the second.
    carried = np.ones((1, 1, 1, 1))
    pairs = sorted(zip(first.sites, second.sites, strict=True))
    reached = (0, 0)
    for sites in [*pairs, (len(first.mps), len(second.mps))]:
        for state, start, end in zip((first, second), reached, sites, strict=True):
            for tensor in state.mps.tensors[start:end]:
                half = np.tensordot(carried, tensor[:, :, 0], (0, 0))
                traced = np.tensordot(half, tensor[:, :, 0].conj(), ((0, 3), (0, 1)))
                carried = traced.transpose(2, 3, 0, 1)
            carried = carried.transpose(2, 3, 0, 1)
        if sites[0] == len(first.mps):
            break
        tensor = first.mps.tensors[sites[0]][:, :, 0]
        other = second.mps.tensors[sites[1]][:, :, 0]
        carried = np.tensordot(np.tensordot(carried, tensor, (0, 0)), tensor.conj(), (0, 0))
        carried = np.tensordot(carried, other, ((0, 4), (0, 1)))
        carried = np.tensordot(carried, other.conj(), ((0, 1), (0, 1)))
        reached = (sites[0] + 1, sites[1] + 1)
    return float(carried.real.sum())
