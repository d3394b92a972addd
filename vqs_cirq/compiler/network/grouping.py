"""Strings that commute as wholes are grouped here, so that one circuit reads each group."""

from __future__ import annotations

import numpy as np

from vqs_cirq.compiler.network.frames import Strings


def commuting_groups(strings: Strings) -> list[np.ndarray]:
    """Return the places of each group's strings. Every string is in one at least.

    Groups fill in the order of the strings, so the weightiest should come first: together they
    need the fewest shots. A group then also takes in the strings of earlier ones that fit it.
    """
    x, z = strings[:2]
    is_new, groups = np.ones(len(x), bool), []
    while is_new.any():
        fits, members = np.ones(len(x), bool), []
        while fits.any():
            members.append(int(np.argmax(fits & is_new if (fits & is_new).any() else fits)))
            fits &= np.bitwise_count(x & z[members[-1]] ^ z & x[members[-1]]) % 2 == 0
            fits[members[-1]] = False
        is_new[members] = False
        groups.append(np.array(members))
    return groups


def cover(groups: list[np.ndarray], wanted: np.ndarray) -> list[int]:
    """Return a few of the groups, which between them hold every `wanted` place."""
    left, chosen = wanted.copy(), []
    while left.any():
        chosen.append(int(np.argmax([left[group].sum() for group in groups])))
        left[groups[chosen[-1]]] = False
    return sorted(chosen)
