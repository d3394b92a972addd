"""Greedy grouping of Pauli strings that commute as wholes, so that one circuit reads each group."""

from __future__ import annotations

import numpy as np

from vqs_cirq.compiler.network.frames import Strings


def commuting_groups(strings: Strings) -> list[np.ndarray]:
    """Return the places of each group's strings. Every string is in one at least.

    Groups fill in the order of the strings, so the weightiest should come first: together they
    need the fewest shots. A group then also takes in the strings of earlier ones that fit it.
    """
    is_ungrouped = np.ones(len(strings.x), bool)
    groups = []
    while is_ungrouped.any():
        group = _fill_group(strings, is_preferred=is_ungrouped)
        is_ungrouped[group] = False
        groups.append(group)
    return groups


def _fill_group(strings: Strings, is_preferred: np.ndarray) -> np.ndarray:
    """Return the places of a maximal set of commuting strings, the preferred ones taken first."""
    x = strings.x
    z = strings.z
    fits = np.ones(len(x), bool)
    members = []
    while fits.any():
        preferred = fits & is_preferred
        member = int(np.argmax(preferred if preferred.any() else fits))
        members.append(member)
        anticommuting_wires = (x & z[member]) ^ (z & x[member])
        fits &= np.bitwise_count(anticommuting_wires) % 2 == 0
        fits[member] = False
    return np.array(members)


def cover(groups: list[np.ndarray], wanted: np.ndarray) -> list[int]:
    """Return the numbers of a few groups that hold every `wanted` place, by greedy set cover."""
    is_uncovered = wanted.copy()
    chosen = []
    while is_uncovered.any():
        gains = [is_uncovered[group].sum() for group in groups]
        best = int(np.argmax(gains))
        chosen.append(best)
        is_uncovered[groups[best]] = False
    return sorted(chosen)
