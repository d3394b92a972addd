"""The active-space Hamiltonian of a molecule, in the frozen-core approximation.

Frozen orbitals stay doubly filled. They add their energy to the constant, and their mean field to
the one-electron integrals: hᵢⱼ + Σ_c [(ij|cc) − (ic|cj)], over the frozen spin orbitals c. The
Jordan-Wigner transform then puts the active spin orbitals on qubits.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vqs_cirq.model.operators import fermions
from vqs_cirq.model.operators.sums import Operator, Part
from vqs_cirq.support import limits
from vqs_cirq.support.checks import whole
from vqs_cirq.support.errors import InputWarning, VqsError, warn

# How much lower another filling must be to replace the file's, as a share of the largest integral.
# A judgement: above the rounding of a file's digits, so that degenerate orbitals keep their order.
_LEAST_GAIN = 1e-6


class SparseTensor(NamedTuple):
    """The entries of a tensor that are not zero.

    Attributes:
        modes: A row for each entry, which begins with its spin orbitals.
        values: The value of each entry.
    """

    modes: np.ndarray
    values: np.ndarray


class Integrals(NamedTuple):
    """The integrals of H = constant + Σ hᵢⱼ·a†ᵢaⱼ + ½ Σ (ij|kl)·a†ᵢa†ₖaₗaⱼ, over spin orbitals.

    Orbital i has the spin orbitals 2i and 2i + 1.

    Attributes:
        orbitals: The number of spatial orbitals.
        electrons: How many have spin up, and how many down.
        constant: The core energy, such as the repulsion of the nuclei.
        one_body: The hᵢⱼ.
        two_body: The (ij|kl). Those that the active space does not need may be missing.
    """

    orbitals: int
    electrons: tuple[int, int]
    constant: float
    one_body: SparseTensor
    two_body: SparseTensor


class ActiveSpace(NamedTuple):
    """The user's choice of a molecule's orbitals.

    Attributes:
        frozen: Those that stay doubly filled.
        active: Those that get qubits, or None for all that are not frozen.
    """

    frozen: Sequence[int]
    active: Sequence[int] | None

    def select(self, count: int) -> tuple[list[int], list[int]]:
        """Return the frozen and the active orbitals, sorted, and checked against their number."""
        core = [whole("A frozen orbital", k, least=0, most=count - 1) for k in self.frozen]
        listed = sorted(set(range(count)) - set(core)) if self.active is None else self.active
        active = [whole("An active orbital", k, least=0, most=count - 1) for k in listed]
        if len({*core, *active}) < len(core) + len(active):
            raise VqsError("An orbital is named twice among frozen and active. Name each once.")
        if not 0 < len(active) <= limits.ACTIVE_ORBITALS:
            raise VqsError(
                f"There are {len(active)} active orbitals, and there must be from 1 to the limit "
                f"of {limits.ACTIVE_ORBITALS}. Choose them by frozen and active."
            )
        return sorted(core), sorted(active)

    def needs(self, orbitals: np.ndarray, count: int) -> np.ndarray:
        """Return for each row i, j, k, l whether H or a determinant's energy needs (ij|kl)."""
        _, active = self.select(count)
        is_active = np.isin(orbitals, active)
        is_frozen = np.isin(orbitals, self.frozen)
        needed = is_active.sum(axis=1) == 4
        # Any other integral that counts has the same orbital in two of its places, a and b.
        for a, b in itertools.combinations(range(4), 2):
            c, d = sorted({0, 1, 2, 3} - {a, b})
            is_paired = orbitals[:, a] == orbitals[:, b]
            is_mean_field = is_frozen[:, a] & is_active[:, c] & is_active[:, d]
            is_diagonal = orbitals[:, c] == orbitals[:, d]
            needed |= is_paired & (is_mean_field | is_diagonal)
        return needed


def active_hamiltonian(integrals: Integrals, space: ActiveSpace) -> Operator:
    """Return H on the active orbitals, in the mean field of the frozen ones."""
    core, active = space.select(integrals.orbitals)
    levels, repulsion = _diagonal_energies(integrals)
    lowest_order = _find_filling_order(levels, repulsion, integrals.electrons)
    order = _choose_filling_order(lowest_order, integrals.electrons, core=core, active=active)

    is_core = np.isin(np.arange(len(levels)), _modes(core))
    constant = integrals.constant + is_core @ (levels + repulsion @ is_core / 2)
    one_body, two_body = _active_tensors(integrals, is_core, _modes(active))
    fermionic = fermions.import_openfermion().InteractionOperator(constant, one_body, two_body)
    terms = {
        string: complex(weight)
        for string, weight in fermions.pauli_terms(fermionic).items()
        if weight
    }

    up, down = integrals.electrons
    return Operator(
        parts=(Part(terms, qubits=None),),
        name="The operator",
        electrons=(up - len(core), down - len(core)),
        orbitals=tuple(active.index(orbital) for orbital in order if orbital in active),
    )


def _modes(orbitals: Sequence[int]) -> list[int]:
    return [2 * orbital + spin for orbital in orbitals for spin in (0, 1)]


def _active_tensors(
    integrals: Integrals, is_core: np.ndarray, active_modes: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the one-body and two-body tensors of the active modes, in OpenFermion's order."""
    size = len(active_modes)
    place_of_mode = np.full(len(is_core), -1)
    place_of_mode[active_modes] = range(size)

    def add(tensor: np.ndarray, modes: Sequence[np.ndarray], values: np.ndarray) -> None:
        """Add the values whose modes are all active."""
        places = place_of_mode[np.array(modes)]
        is_inside = (places >= 0).all(axis=0)
        np.add.at(tensor, tuple(places[:, is_inside]), values[is_inside])

    i, j, k, m = integrals.two_body.modes.T
    values = integrals.two_body.values
    coulomb = np.where(is_core[k] & (k == m), values, 0)
    exchange = np.where(is_core[j] & (j == k), values, 0)

    one_body = np.zeros((size, size))
    add(one_body, list(integrals.one_body.modes.T[:2]), integrals.one_body.values)
    add(one_body, (i, j), coulomb)
    add(one_body, (i, m), -exchange)
    two_body = np.zeros((size, size, size, size))
    add(two_body, (i, k, m, j), values / 2)
    return one_body, two_body


def _diagonal_energies(integrals: Integrals) -> tuple[np.ndarray, np.ndarray]:
    """Return h and W, with which the determinant of occupations n has the energy h·n + n·W·n/2."""
    size = 2 * integrals.orbitals
    i, j = integrals.one_body.modes.T[:2]
    diagonal = np.where(i == j, integrals.one_body.values, 0)
    levels = np.bincount(i, weights=diagonal, minlength=size)

    i, j, k, m = integrals.two_body.modes.T
    values = integrals.two_body.values
    coulomb = np.where((i == j) & (k == m), values, 0)
    exchange = np.where((i == m) & (j == k), values, 0)
    repulsion = np.zeros((size, size))
    np.add.at(repulsion, (i, k), coulomb - exchange)
    return levels, repulsion


def _find_filling_order(
    levels: np.ndarray, repulsion: np.ndarray, electrons: tuple[int, int]
) -> list[int]:
    """Return the orbitals of the lowest restricted determinant, the filled ones first.

    A file sorted by symmetry does not have them first. The search is local, and starts once from
    the file's order and once from that of the levels.
    """
    count = len(levels) // 2
    least_gain = _LEAST_GAIN * max(abs(levels).max(), abs(repulsion).max())
    file_ranks = np.arange(count)
    level_ranks = np.argsort(np.argsort(levels[::2], kind="stable"))

    best_order = list(range(count))
    lowest_energy = np.inf
    for ranks in (file_ranks, level_ranks):
        start = (ranks[:, None] < electrons).astype(float)
        occupations, energy = _descend(start, levels, repulsion, least_gain)
        if energy < lowest_energy - least_gain:
            best_order = np.argsort(-occupations.sum(axis=1), kind="stable").tolist()
            lowest_energy = energy
    return best_order


def _descend(
    start: np.ndarray, levels: np.ndarray, repulsion: np.ndarray, least_gain: float
) -> tuple[np.ndarray, float]:
    """Let two orbitals trade their electrons for as long as that lowers the energy.

    Args:
        start: The occupations, with a row for each orbital and a column for each spin.
        levels: The h of `_diagonal_energies`.
        repulsion: Its W.
        least_gain: The energy that a trade must gain.

    Returns:
        The last occupations, and their energy.
    """
    count = len(start)
    # The indices s and t are spins, and i and j orbitals.
    blocks = repulsion.reshape(count, 2, count, 2).transpose(1, 3, 0, 2)
    on_site = np.einsum("stii->sti", blocks)
    curvature = on_site[..., None] + on_site[..., None, :] - blocks - blocks.swapaxes(2, 3)

    occupations = start.copy()
    while True:
        fields = (levels + repulsion @ occupations.ravel()).reshape(count, 2)
        moved = occupations[:, None] - occupations
        changes = np.einsum("ijs,ijt,stij->ij", moved, moved, curvature) / 2
        changes -= (moved * (fields[:, None] - fields)).sum(axis=2)
        if changes.min() >= -least_gain:
            return occupations, occupations.ravel() @ (levels + fields.ravel()) / 2
        first, second = divmod(int(changes.argmin()), count)
        occupations[[first, second]] = occupations[[second, first]]


def _choose_filling_order(
    lowest_order: list[int], electrons: tuple[int, int], *, core: list[int], active: list[int]
) -> list[int]:
    """Return the order of filling that fits the active space: the lowest, or else the file's."""
    paired, filled = sorted(electrons)

    def find_conflict(order: list[int]) -> str | None:
        left_out = set(order[:filled]) - {*core, *active}
        if left_out:
            return f"Orbital {min(left_out)} holds electrons. Make it frozen or active."
        unpaired = set(core) - set(order[:paired])
        if unpaired:
            return f"The frozen orbital {min(unpaired)}, counted from 0, is not doubly filled."
        return None

    conflict = find_conflict(lowest_order)
    if conflict is None:
        return lowest_order
    file_order = sorted(lowest_order)
    if find_conflict(file_order):
        raise VqsError(conflict)
    warn(
        f"The lowest determinant fills the orbitals {sorted(lowest_order[:filled])}. {conflict}",
        InputWarning,
    )
    return file_order
