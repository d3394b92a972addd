"""Matrix product operators for sums of Pauli strings, and their moments in a state."""

from __future__ import annotations

import itertools
from collections.abc import Iterable

import numpy as np

from vqs_cirq.model.operators.pauli import MATRICES, Pauli
from vqs_cirq.simulators.tensors.mps import Mps
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.memory import default_memory_limit, format_bytes

_READY, _DONE = "ready", "done"


def operator_tensors(terms: Iterable[tuple[Pauli, float]], sites: int) -> list[np.ndarray]:
    """Return Σ c·P as a matrix product operator, whose axes are (left, out, in, right).

    A bond lists what strings have done on its left, or else what they have to do on its right.
    """
    states: list[dict[object, int]] = [{_READY: 0, _DONE: 1} for _ in range(sites + 1)]
    entries: list[dict[tuple[int, int, str], float]] = [
        {(0, 0, "I"): 1, (1, 1, "I"): 1} for _ in range(sites)
    ]
    for pauli, weight in terms:
        letters = list(pauli.letters.items()) or [(0, "I")]
        middle = letters[len(letters) // 2][0]
        before = 0
        for site in range(letters[0][0], letters[-1][0] + 1):
            done = [letter for letter in letters if letter[0] <= site]
            due = [letter for letter in letters if letter[0] > site]
            key = (_READY, *done) if site < middle else (_DONE, *due) if due else _DONE
            after = states[site + 1].setdefault(key, len(states[site + 1]))
            place = before, after, pauli.letter(site)
            entries[site][place] = entries[site].get(place, 0) + weight if site == middle else 1
            before = after
    widths = [len(bond) for bond in states]
    size = 64 * sum(a * b for a, b in itertools.pairwise(widths))
    if size > default_memory_limit():
        raise VqsError(
            f"As a matrix product operator H has a bond of {max(widths):,}, and would take "
            f"{format_bytes(size)} of memory. Leave depth out, or drop weak terms of long range."
        )
    tensors = [np.zeros((a, 2, 2, b), complex) for a, b in itertools.pairwise(widths)]
    for tensor, on_site in zip(tensors, entries, strict=True):
        for (left, right, letter), weight in on_site.items():
            tensor[left, :, :, right] += weight * MATRICES[letter]
    tensors[0] = tensors[0][:1]
    tensors[-1] = tensors[-1][..., 1:2]
    return tensors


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
    twice = np.ones((1, 1, 1, 1))
    path = ["einsum_path", (0, 1), (0, 3), (0, 2), (0, 1)]
    for tensor, factor in zip(state.tensors, operator, strict=True):
        ket = tensor[:, :, 0]
        operands = twice, ket, factor, factor, ket.conj()
        twice = np.einsum("avwb,bsc,wtsx,vuty,aud->dyxc", *operands, optimize=path)
    return max(float(twice.real.sum()) - mean(state, operator) ** 2, 0.0)
