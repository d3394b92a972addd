"""The density-matrix renormalisation group finds a chain's ground state (White, PRL 69, 2863).

It sweeps over pairs of sites, and gives each pair the lowest eigenvector of H in its surroundings.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import scipy.linalg

from vqs_cirq.model.operators.pauli import MATRICES, Pauli
from vqs_cirq.tensors.mps import Mps, Truncation

# Each sweep starts from the last one's answer, so a few Lanczos vectors are enough.
_LANCZOS, _MOST_SWEEPS = 6, 40
# The first sweeps have this small a bond, and each later one twice the last's.
_FIRST_BOND = 8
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
        middle, before = letters[len(letters) // 2][0], 0
        for site in range(letters[0][0], letters[-1][0] + 1):
            done = [own for own in letters if own[0] <= site]
            due = [own for own in letters if own[0] > site]
            key = (_READY, *done) if site < middle else (_DONE, *due) if due else _DONE
            after = states[site + 1].setdefault(key, len(states[site + 1]))
            place = before, after, pauli.letter(site)
            entries[site][place] = entries[site].get(place, 0) + weight if site == middle else 1
            before = after
    tensors = [np.zeros((len(a), 2, 2, len(b)), complex) for a, b in itertools.pairwise(states)]
    for tensor, own in zip(tensors, entries, strict=True):
        for (left, right, letter), weight in own.items():
            tensor[left, :, :, right] += weight * MATRICES[letter]
    tensors[0] = tensors[0][:1]
    tensors[-1] = tensors[-1][..., 1:2]
    return tensors


def moments(state: Mps, operator: list[np.ndarray]) -> tuple[float, float]:
    """Return ⟨H⟩ and the variance ⟨H²⟩ − ⟨H⟩²."""
    once, twice = np.ones((1, 1, 1)), np.ones((1, 1, 1, 1))
    for tensor, own in zip(state.tensors, operator, strict=True):
        ket = tensor[:, :, 0]
        once = _extended(once, ket, own)
        path, factors = ["einsum_path", (0, 1), (0, 3), (0, 2), (0, 1)], (ket, own, own, ket.conj())
        twice = np.einsum("avwb,bsc,wtsx,vuty,aud->dyxc", twice, *factors, optimize=path)
    energy = float(once.real.sum())
    return energy, max(float(twice.real.sum()) - energy**2, 0.0)


def sweeps(state: Mps, operator: list[np.ndarray], tolerance: float) -> Iterator[float]:
    """Lower the state's energy in place, and yield it after each sweep until it falls by less."""
    sites, final, last = len(state), state.truncation, np.inf
    mirrored = [own.transpose(3, 1, 2, 0) for own in operator]
    state.move_to(0)
    left, right = ([np.ones((1, 1, 1))] * (sites + 1) for _ in range(2))

    def extend_right(site: int) -> None:
        right[site] = _extended(right[site + 1], state.tensors[site][:, :, 0].T, mirrored[site])

    for site in range(sites - 1, 1, -1):
        extend_right(site)
    for sweep in range(_MOST_SWEEPS):
        state.truncation = Truncation(min(_FIRST_BOND << sweep, final.bond), final.cutoff)
        state.lost, state.is_capped = 0.0, False
        for rightwards in (True, False):
            for site in range(sites - 1) if rightwards else range(sites - 2, -1, -1):
                block = state.block(site, 2)
                apply = _effective(left[site], operator[site], operator[site + 1], right[site + 2])
                energy, lowest = _lanczos(apply, block[:, :, 0, :, 0])
                state.replace(lowest.reshape(block.shape), site, rightwards)
                if rightwards:
                    passed = state.tensors[site][:, :, 0]
                    left[site + 1] = _extended(left[site], passed, operator[site])
                else:
                    extend_right(site + 1)
        is_widest = state.truncation == final or not state.is_capped
        state.truncation = final
        yield energy
        if is_widest and last - energy < tolerance:
            return
        last = energy


def _extended(environment: np.ndarray, ket: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Take in one more site. An environment has the axes (bra, operator, ket)."""
    half = np.tensordot(np.tensordot(environment, ket, 1), own, ((1, 2), (0, 2)))
    return np.tensordot(ket.conj(), half, ((0, 1), (0, 2))).transpose(0, 2, 1)


def _effective(
    left: np.ndarray, first: np.ndarray, second: np.ndarray, right: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    def apply(block: np.ndarray) -> np.ndarray:
        image = np.tensordot(np.tensordot(left, block, 1), first, ((1, 2), (0, 2)))
        image = np.tensordot(image, second, ((4, 1), (0, 2)))
        return np.tensordot(image, right, ((4, 1), (1, 2)))

    return apply


def _lanczos(
    apply: Callable[[np.ndarray], np.ndarray], start: np.ndarray
) -> tuple[float, np.ndarray]:
    basis, images = [start.ravel() / np.linalg.norm(start)], []
    while True:
        images.append(apply(basis[-1].reshape(start.shape)).ravel())
        frame, fresh = np.array(basis), images[-1]
        for _ in range(2):
            fresh = fresh - (frame.conj() @ fresh) @ frame
        if len(basis) == _LANCZOS or np.linalg.norm(fresh) <= 1e-9 * np.linalg.norm(images[-1]):
            break
        basis.append(fresh / np.linalg.norm(fresh))
    values, vectors = scipy.linalg.eigh(frame.conj() @ np.array(images).T)
    return float(values[0]), vectors[:, 0] @ frame
