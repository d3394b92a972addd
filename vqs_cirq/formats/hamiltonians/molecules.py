"""A molecule's integrals become the Hamiltonian of its active space here."""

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

# Another filling than the file's must be lower by this share of the largest integral.
_LOWER = 1e-6


class Integrals(NamedTuple):
    """These give H = constant + Σ hᵢⱼ·a†ᵢaⱼ + ½ Σ (ij|kl)·a†ᵢa†ₖaₗaⱼ, over the spin orbitals.

    Orbital i has the spin orbitals 2i and 2i + 1.

    Attributes:
        electrons: How many have spin up, and how many down.
        one: A row that begins with i and j for each hᵢⱼ that is not zero, and their values.
        two: The same for (ij|kl). Those that the active space does not need may be missing.
    """

    orbitals: int
    electrons: tuple[int, int]
    constant: float
    one: tuple[np.ndarray, np.ndarray]
    two: tuple[np.ndarray, np.ndarray]


class ActiveSpace(NamedTuple):
    """The `frozen` orbitals stay doubly filled. The `active` ones, or all others, get qubits."""

    frozen: Sequence[int]
    active: Sequence[int] | None

    def chosen(self, count: int) -> tuple[list[int], list[int]]:
        """Return both lists, checked against the number of orbitals, and sorted."""
        core = [whole("A frozen orbital", k, least=0, most=count - 1) for k in self.frozen]
        listed = sorted(set(range(count)) - set(core)) if self.active is None else self.active
        kept = [whole("An active orbital", k, least=0, most=count - 1) for k in listed]
        if len({*core, *kept}) < len(core) + len(kept):
            raise VqsError("An orbital is named twice among frozen and active. Name each once.")
        if not 0 < len(kept) <= limits.ACTIVE_ORBITALS:
            raise VqsError(
                f"There are {len(kept)} active orbitals, and there must be from 1 to the limit of "
                f"{limits.ACTIVE_ORBITALS}. Choose them by frozen and active."
            )
        return sorted(core), sorted(kept)

    def needs(self, orbitals: np.ndarray, count: int) -> np.ndarray:
        """Tell for each row i, j, k, l whether (ij|kl) is in H, or in a determinant's energy."""
        is_active = np.isin(orbitals, self.chosen(count)[1])
        is_frozen = np.isin(orbitals, self.frozen)
        needed = is_active.sum(axis=1) == 4
        for a, b in itertools.combinations(range(4), 2):
            c, d = sorted({0, 1, 2, 3} - {a, b})
            feels_core = is_frozen[:, a] & is_active[:, c] & is_active[:, d]
            is_diagonal = orbitals[:, c] == orbitals[:, d]
            needed |= (orbitals[:, a] == orbitals[:, b]) & (feels_core | is_diagonal)
        return needed


def molecule(integrals: Integrals, space: ActiveSpace) -> Operator:
    """Return H on the active orbitals, in the mean field of the frozen ones."""
    core, kept = space.chosen(integrals.orbitals)
    levels, repulsion = _diagonal(integrals)
    order = _checked_order(
        _filling_order(levels, repulsion, integrals.electrons), integrals, core, kept
    )
    place = np.full(len(levels), -1)
    place[_modes(kept)] = range(2 * len(kept))
    is_core = np.isin(np.arange(len(levels)), _modes(core))
    one, two = np.zeros((2 * len(kept),) * 2), np.zeros((2 * len(kept),) * 4)

    def add(table: np.ndarray, modes: Sequence[np.ndarray], values: np.ndarray) -> None:
        places = place[np.array(modes)]
        inside = (places >= 0).all(axis=0)
        np.add.at(table, tuple(places[:, inside]), values[inside])

    (i, j, k, m), values = integrals.two[0].T, integrals.two[1]
    add(one, list(integrals.one[0].T[:2]), integrals.one[1])
    add(one, (i, j), values * (is_core[k] & (k == m)))
    add(one, (i, m), -values * (is_core[j] & (j == k)))
    add(two, (i, k, m, j), values / 2)
    constant = integrals.constant + is_core @ (levels + repulsion @ is_core / 2)
    terms = fermions.pauli_terms(fermions.library().InteractionOperator(constant, one, two))
    part = Part({string: complex(weight) for string, weight in terms.items() if weight}, None)
    up, down = (electrons - len(core) for electrons in integrals.electrons)
    orbitals = tuple(kept.index(orbital) for orbital in order if orbital in kept)
    return Operator((part,), "The operator", (up, down), orbitals)


def _modes(orbitals: Sequence[int]) -> list[int]:
    return [2 * orbital + spin for orbital in orbitals for spin in (0, 1)]


def _diagonal(integrals: Integrals) -> tuple[np.ndarray, np.ndarray]:
    """Return h and W, with which the determinant of the occupations n has h·n + n·W·n/2."""
    size = 2 * integrals.orbitals
    (i, j), values = integrals.one[0].T[:2], integrals.one[1]
    levels, repulsion = np.bincount(i, values * (i == j), size), np.zeros((size, size))
    (i, j, k, m), values = integrals.two[0].T, integrals.two[1]
    np.add.at(repulsion, (i, k), values * ((i == j) & (k == m)) - values * ((i == m) & (j == k)))
    return levels, repulsion


def _filling_order(
    levels: np.ndarray, repulsion: np.ndarray, electrons: tuple[int, int]
) -> list[int]:
    """Return the orbitals of the lowest restricted determinant, the filled ones first.

    A file sorted by symmetry does not have them first. From the file's order, and from that of the
    levels, two orbitals trade their electrons for as long as that lowers the energy.
    """
    count = len(levels) // 2
    least = _LOWER * max(abs(levels).max(), abs(repulsion).max())
    blocks = repulsion.reshape(count, 2, count, 2).transpose(1, 3, 0, 2)
    own = np.einsum("stii->sti", blocks)  # s, t: spins; i, j: orbitals.
    stiffness = own[..., None] + own[..., None, :] - blocks - blocks.swapaxes(2, 3)
    best, lowest = list(range(count)), np.inf
    for ranks in (np.arange(count), np.argsort(np.argsort(levels[::2], kind="stable"))):
        while True:
            filled = (ranks[:, None] < electrons).astype(float)
            fields = (levels + repulsion @ filled.ravel()).reshape(count, 2)
            moved = filled[:, None] - filled
            changes = np.einsum("ijs,ijt,stij->ij", moved, moved, stiffness) / 2
            changes -= (moved * (fields[:, None] - fields)).sum(axis=2)
            if changes.min() >= -least:
                break
            pair = list(divmod(int(changes.argmin()), count))
            ranks[pair] = ranks[pair[::-1]]
        if (energy := filled.ravel() @ (levels + fields.ravel()) / 2) < lowest - least:
            best, lowest = np.argsort(-filled.sum(axis=1), kind="stable").tolist(), energy
    return best


def _checked_order(
    order: list[int], integrals: Integrals, core: list[int], kept: list[int]
) -> list[int]:
    """Return the order of filling that fits the active space: the lowest, or else the file's."""
    paired, filled = sorted(integrals.electrons)

    def fault(own: list[int]) -> str | None:
        if missing := set(own[:filled]) - {*core, *kept}:
            return f"Orbital {min(missing)} holds electrons. Make it frozen or active."
        if unpaired := set(core) - set(own[:paired]):
            return f"The frozen orbital {min(unpaired)}, counted from 0, is not doubly filled."
        return None

    if (found := fault(order)) is None:
        return order
    if fault(sorted(order)):
        raise VqsError(found)
    warn(
        f"The lowest determinant fills the orbitals {sorted(order[:filled])}. {found}", InputWarning
    )
    return sorted(order)
