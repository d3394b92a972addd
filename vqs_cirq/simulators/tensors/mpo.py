"""Matrix product operators for sums of Pauli strings, and their moments in a state."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable

import numpy as np

from vqs_cirq.model.operators.pauli import MATRICES, Pauli
from vqs_cirq.simulators.tensors.mps import Mps
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.memory import default_memory_limit, format_bytes

# The two states that every bond has: no letter of a string has come yet, or all have.
_READY = "ready"
_DONE = "done"
# The weight of each (state on the left, state on the right, letter) of one site.
_Transitions = dict[tuple[int, int, str], float]


def operator_tensors(terms: Iterable[tuple[Pauli, float]], sites: int) -> list[np.ndarray]:
    """Return Σ c·P as a matrix product operator, whose axes are (left, out, in, right)."""
    widths, transitions = _build_automaton(terms, sites)
    shapes = [(left, 2, 2, right) for left, right in itertools.pairwise(widths)]
    size = 16 * sum(map(math.prod, shapes))
    if size > default_memory_limit():
        raise VqsError(
            f"As a matrix product operator H has a bond of {max(widths):,}, and would take "
            f"{format_bytes(size)} of memory. Leave depth out, or drop weak terms of long range."
        )
    tensors = [np.zeros(shape, complex) for shape in shapes]
    for tensor, on_site in zip(tensors, transitions, strict=True):
        for (left, right, letter), weight in on_site.items():
            tensor[left, :, :, right] += weight * MATRICES[letter]
    # The chain begins ready, and ends done.
    tensors[0] = tensors[0][:1]
    tensors[-1] = tensors[-1][..., 1:2]
    return tensors


def _build_automaton(
    terms: Iterable[tuple[Pauli, float]], sites: int
) -> tuple[list[int], list[_Transitions]]:
    """Return the number of states on each bond, and each site's transitions between them.

    Up to its middle letter, which carries its weight, a string's state is what it has done on the
    left. From there on it is what it has to do on the right. Strings that agree in that share it.
    """
    states: list[dict[object, int]] = [{_READY: 0, _DONE: 1} for _ in range(sites + 1)]
    transitions: list[_Transitions] = [{(0, 0, "I"): 1, (1, 1, "I"): 1} for _ in range(sites)]
    for pauli, weight in terms:
        letters = pauli.letters or {0: "I"}
        support = list(letters)
        middle = support[len(support) // 2]
        before = 0
        for site in range(support[0], support[-1] + 1):
            key: object = _DONE
            if site < middle:
                key = (_READY, *((k, letter) for k, letter in letters.items() if k <= site))
            elif site < support[-1]:
                key = (_DONE, *((k, letter) for k, letter in letters.items() if k > site))
            after = states[site + 1].setdefault(key, len(states[site + 1]))
            transition = (before, after, pauli.letter(site))
            on_site = transitions[site]
            on_site[transition] = on_site.get(transition, 0) + weight if site == middle else 1
            before = after
    return [len(bond) for bond in states], transitions


def extend(environment: np.ndarray, ket: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Take one more site into an environment, whose axes are (bra, operator, ket)."""
    half = np.tensordot(np.tensordot(environment, ket, 1), factor, ((1, 2), (0, 2)))
    return np.tensordot(ket.conj(), half, ((0, 1), (0, 2))).transpose(0, 2, 1)


def mean(state: Mps, operator: list[np.ndarray]) -> float:
    """Return ⟨H⟩."""
    environment = np.ones((1, 1, 1))
    for tensor, factor in zip(state.tensors, operator, strict=True):
        environment = extend(environment, tensor[:, :, 0], factor)
    return float(environment.real.sum())


def variance(state: Mps, operator: list[np.ndarray]) -> float:
    """Return ⟨H²⟩ − ⟨H⟩²."""
    # The axes are (bra, operator, operator, ket).
    carried = np.ones((1, 1, 1, 1))
    path = ["einsum_path", (0, 1), (0, 3), (0, 2), (0, 1)]
    for tensor, factor in zip(state.tensors, operator, strict=True):
        ket = tensor[:, :, 0]
        carried = np.einsum(
            "avwb,bsc,wtsx,vuty,aud->dyxc", carried, ket, factor, factor, ket.conj(), optimize=path
        )
    return max(float(carried.real.sum()) - mean(state, operator) ** 2, 0.0)
