"""Matrix product operators for sums of Pauli strings, and their moments in a state.

A finite automaton gives the operator exactly, with a state for each string that a bond cuts. Terms
of long range make those many, but nearly dependent. They are compressed by singular values, as in
Parker, Cao and Zaletel (arXiv 1909.06341): a power law on n sites then needs about log n of them.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from vqs_cirq.model.operators.pauli import MATRICES, Pauli
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.simulators.tensors.mps import Mps
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.memory import default_memory_limit, format_bytes

# The two states that every bond has: no letter of a string has come yet, or all have.
_READY = "ready"
_DONE = "done"
# The weight of each (state on the left, state on the right, letter) of one site.
_Transitions = dict[tuple[int, int, str], float]
_LETTERS = "IXYZ"
_BASIS = np.array([MATRICES[letter] for letter in _LETTERS], complex)
# The bonds of an automaton that are compressed. A judgement: a narrower one costs little as it is,
# and on a wider one the decompositions would take minutes.
_COMPRESSED_BONDS = range(9, 1000)
# A singular value below this share of a bond's largest is rounding.
_ROUNDING = 1e-13


def operator_tensors(
    terms: Iterable[tuple[Pauli, float]], sites: int, tolerance: float = 0.0
) -> list[np.ndarray]:
    """Return Σ c·P as a matrix product operator, whose axes are (left, out, in, right).

    Args:
        tolerance: About the norm by which compression may change the operator.
    """
    return _as_matrices(_coefficient_tensors(terms, sites, tolerance))


class DrivenOperator:
    """H(t) = Σⱼ fⱼ(t)·Hⱼ, less its constant. Each Hⱼ is compressed once, for all times."""

    def __init__(self, hamiltonian: WiredOperator, sites: int, tolerance: float) -> None:
        self._hamiltonian = hamiltonian
        self._sites = sites
        # H is Hermitian, so it is the sum of Re f·Re Hⱼ and −Im f·Im Hⱼ.
        weights = hamiltonian.without_constant().weights
        rows = np.concatenate([weights.real, -weights.imag])
        # The size of a drive is not known here, so only rounding is dropped from its part.
        tolerances = [0.0 if envelope else tolerance for envelope in hamiltonian.envelopes] * 2
        self._parts = {}
        for number, row in enumerate(rows):
            terms = [term for term in zip(hamiltonian.paulis, row, strict=True) if term[1]]
            if terms:
                self._parts[number] = _coefficient_tensors(terms, sites, tolerances[number])
        self._static: list[np.ndarray] | None = None

    @property
    def bond(self) -> int:
        """The largest bond dimension."""
        return 2 + sum(max(map(len, part)) - 2 for part in self._parts.values())

    def combination(self, times: Sequence[float], shares: np.ndarray) -> list[np.ndarray]:
        """Return the tensors of Σ share·H(time), for shares that add up to 1."""
        if self._static is not None:
            return self._static
        hamiltonian = self._hamiltonian
        drives = []
        for time in times:
            hamiltonian.real_coefficients(time)  # It refuses an H that is not Hermitian.
            drives.append([drive(time) if drive else 1 for drive in hamiltonian.envelopes])
        mean_drives = shares @ np.array(drives, complex)
        factors = np.concatenate([mean_drives.real, mean_drives.imag])[list(self._parts)]
        sums = [
            _add_on_site([part[site] for part in self._parts.values()], factors)
            for site in range(self._sites)
        ]
        tensors = _as_matrices(sums)
        if hamiltonian.is_static:
            self._static = tensors
        return tensors


def _add_on_site(tensors: Sequence[np.ndarray], factors: np.ndarray) -> np.ndarray:
    """Return one site's tensor of a weighted sum of operators, which share ready and done."""
    left = 2 + sum(tensor.shape[0] - 2 for tensor in tensors)
    right = 2 + sum(tensor.shape[2] - 2 for tensor in tensors)
    total = np.zeros((left, len(_LETTERS), right))
    total[0, 0, 0] = total[1, 0, 1] = 1
    rows = columns = slice(2, 2)
    for tensor, factor in zip(tensors, factors, strict=True):
        rows = slice(rows.stop, rows.stop + tensor.shape[0] - 2)
        columns = slice(columns.stop, columns.stop + tensor.shape[2] - 2)
        # Every string leaves the state ready once, and takes its factor there.
        total[0, :, 1] += factor * tensor[0, :, 1]
        total[0, :, columns] = factor * tensor[0, :, 2:]
        total[rows, :, 1] = tensor[2:, :, 1]
        total[rows, :, columns] = tensor[2:, :, 2:]
    return total


def _coefficient_tensors(
    terms: Iterable[tuple[Pauli, float]], sites: int, tolerance: float
) -> list[np.ndarray]:
    """Return the operator's real tensors, whose axes are (left, letter, right)."""
    widths, transitions = _build_automaton(terms, sites)
    shapes = [(left, len(_LETTERS), right) for left, right in itertools.pairwise(widths)]
    size = 16 * sum(map(math.prod, shapes))
    if size > default_memory_limit():
        raise VqsError(
            f"As a matrix product operator H has a bond of {max(widths):,}, and would take "
            f"{format_bytes(size)} of memory. Leave depth out, or drop weak terms of long range."
        )
    tensors = [np.zeros(shape) for shape in shapes]
    for tensor, on_site in zip(tensors, transitions, strict=True):
        for (left, right, letter), weight in on_site.items():
            tensor[left, _LETTERS.index(letter), right] += weight
    if max(widths) not in _COMPRESSED_BONDS:
        return tensors
    # Each of n bonds drops a product of two sums of n/2 terms, each sum with the square norm 1.
    compressed = _compress(tensors, least=2 * tolerance / sites**2)
    return compressed if max(map(len, compressed)) < max(widths) else tensors


def _compress(tensors: Sequence[np.ndarray], least: float) -> list[np.ndarray]:
    """Return the tensors without the singular values below `least`. Ready and done stay apart."""
    tensors = list(tensors)
    for site in range(len(tensors) - 1):
        tensor = tensors[site]
        columns = tensor[:, :, 2:].reshape(4 * len(tensor), tensor.shape[2] - 2)
        # Rows that are zero must stay so: no string leaves the state done.
        is_used = columns.any(axis=1)
        isometry, rest = np.linalg.qr(columns[is_used])
        middle = np.zeros((len(tensor), 4, len(rest)))
        middle.reshape(len(columns), len(rest))[is_used] = isometry
        tensors[site] = np.concatenate([tensor[:, :, :2], middle], axis=2)
        following = tensors[site + 1]
        turned = np.tensordot(rest, following[2:], 1)
        tensors[site + 1] = np.concatenate([following[:2], turned])
    for site in range(len(tensors) - 1, 0, -1):
        tensor = tensors[site]
        rows = tensor[2:].reshape(len(tensor) - 2, 4 * tensor.shape[2])
        left, values, right = np.linalg.svd(rows, full_matrices=False)
        is_kept = values > max(least, _ROUNDING * values.max(initial=0))
        tensors[site] = np.concatenate([tensor[:2], right[is_kept].reshape(-1, *tensor.shape[1:])])
        before = tensors[site - 1]
        turned = before[:, :, 2:] @ (left * values)[:, is_kept]
        tensors[site - 1] = np.concatenate([before[:, :, :2], turned], axis=2)
    return tensors


def _as_matrices(coefficients: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return the tensors with a matrix for each letter, on a chain that begins ready."""
    tensors = [np.einsum("lpr,pab->labr", tensor, _BASIS) for tensor in coefficients]
    tensors[0] = tensors[0][:1]
    tensors[-1] = tensors[-1][..., 1:2]
    return tensors


def right_norms(operator: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return for each inner bond the size of what each of its states does on the right.

    The size is the root of the sum of the squares of the coefficients.
    """
    squares = [np.ones(1)]
    for factor in operator[:0:-1]:
        squares.append((abs(factor) ** 2).sum(axis=(1, 2)) @ squares[-1] / 2)
    return [np.sqrt(square) for square in squares[:0:-1]]


def couplings(operator: Sequence[np.ndarray]) -> np.ndarray:
    """Return for each inner bond that size of the terms which it cuts."""
    on_the_left = right_norms([factor.T for factor in operator[::-1]])[::-1]
    pairs = zip(on_the_left, right_norms(operator), strict=True)
    return np.array([np.linalg.norm(left[2:] * right[2:]) for left, right in pairs])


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
            if site in letters:
                key: object = _DONE
                if site < middle:
                    key = (_READY, *((k, letter) for k, letter in letters.items() if k <= site))
                elif site < support[-1]:
                    key = (_DONE, *((k, letter) for k, letter in letters.items() if k > site))
            after = states[site + 1].setdefault(key, len(states[site + 1]))
            transition = (before, after, letters.get(site, "I"))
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
