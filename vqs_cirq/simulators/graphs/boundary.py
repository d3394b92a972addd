"""Expectations with every loop counted, by boundary matrix product states.

The part of the network of ⟨ψ|ψ⟩ that a sweep has passed is a vector on the legs of its boundary,
and is held as a matrix product state (Verstraete and Cirac, arXiv cond-mat/0407066). One sweep goes
backwards and is stored. A second goes forwards, and the two enclose each site in turn:

    ──●──●──●──●──     passed forwards
      │   ╲╱   │
      │   ψ†ψ  │       one site, whose density matrix they give
      │   ╱╲   │
    ──●──●──●──●──     passed backwards

So all sites cost two sweeps. A longer string has a forward boundary to itself, from its first site
to its last, which it shares with strings that begin alike.
"""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import scipy.linalg

from vqs_cirq.model.operators.pauli import IDENTITY, MATRICES, Pauli
from vqs_cirq.simulators.graphs.double_layer import DoubleLayer
from vqs_cirq.simulators.graphs.sweep import Move

# The columns that a randomised SVD takes beyond those that it keeps (Halko, Martinsson and Tropp,
# arXiv 0909.4061, who advise 5 to 10).
_OVERSAMPLING = 8


@dataclasses.dataclass(frozen=True)
class Boundary:
    """A matrix product state, whose norm is all in a matrix on one of its bonds.

    Attributes:
        left: The isometries before that bond, each by (left bond, leg, right bond).
        right: Those after it.
    """

    left: tuple[np.ndarray, ...]
    centre: np.ndarray
    right: tuple[np.ndarray, ...]

    def centred_at(self, position: int) -> Boundary:
        """Return the same vector, with `position` legs before its centre."""
        left = list(self.left)
        right = list(self.right)
        centre = self.centre
        while len(left) < position:
            tensor = np.tensordot(centre, right.pop(0), 1)
            isometry, centre = _qr(tensor.reshape(-1, tensor.shape[2]))
            left.append(isometry.reshape(*tensor.shape[:2], -1))
        while len(left) > position:
            tensor = left.pop() @ centre
            isometry, triangle = _qr(tensor.reshape(len(tensor), -1).T)
            right.insert(0, isometry.T.reshape(-1, *tensor.shape[1:]))
            centre = triangle.T
        return Boundary(tuple(left), centre, tuple(right))

    def window(self, count: int) -> np.ndarray:
        """Return the centre with the next `count` tensors, by (left bond, legs, right bond)."""
        block = self.centre
        for tensor in self.right[:count]:
            block = np.tensordot(block, tensor, 1)
        return block.reshape(len(block), -1, block.shape[-1])

    def moved(self, move: Move, tensor: np.ndarray | None, bond: int) -> Boundary:
        """Return the boundary past a site with this tensor, or with two legs swapped."""
        boundary = self.centred_at(move.start)
        count = len(move.before)
        block = boundary.window(count)
        rows, size, columns = block.shape
        if tensor is None:
            first, second = (leg.shape[1] for leg in boundary.right[:2])
            block = block.reshape(rows, first, second, columns).swapaxes(1, 2)
            dimensions: Sequence[int] = (second, first)
        else:
            block = np.tensordot(block, tensor.reshape(size, -1), (1, 0)).swapaxes(1, 2)
            dimensions = tensor.shape[count:]
        left = list(boundary.left)
        rest = block.reshape(rows, -1)
        for dimension in dimensions:
            isometry, remainder = _split(rest.reshape(len(rest) * dimension, -1), bond)
            left.append(isometry.reshape(len(rest), dimension, -1))
            rest = remainder
        return Boundary(tuple(left), rest, boundary.right[count:])

    def divided(self, scale: float) -> Boundary:
        """Return the vector divided by a number."""
        return dataclasses.replace(self, centre=self.centre / scale)

    @property
    def norm(self) -> float:
        """The length of the vector."""
        return float(np.linalg.norm(self.centre))


def contract_strings(
    layer: DoubleLayer, moves: Sequence[Move], strings: Iterable[Pauli], bond: int
) -> dict[Pauli, float]:
    """Return the expectation of each string, by boundaries with bonds of at most `bond`."""
    endings, last_use = branches_of(moves, strings)
    empty = Boundary((), np.ones((1, 1), layer.dtype), ())
    ahead = _sweep_backwards(layer, moves, empty, bond)
    # The forward boundary for each beginning of a string.
    behind = {IDENTITY: empty}
    values = {}
    for number, move in enumerate(moves):
        behind = {start: boundary.centred_at(move.start) for start, boundary in behind.items()}
        opposite = ahead.pop().centred_at(move.start)
        if move.site is None:
            behind = {start: boundary.moved(move, None, bond) for start, boundary in behind.items()}
            continue

        site = layer.site(move.site, move.neighbours)
        densities: dict[Pauli, np.ndarray] = {}
        for string in endings[move.site]:
            start = _without_site(string, move.site)
            for needed in {IDENTITY, start} - densities.keys():
                densities[needed] = site.density(_enclose(behind[needed], opposite, move))
            mean = np.trace(MATRICES[string.letter(move.site)] @ densities[start])
            values[string] = float(mean.real / np.trace(densities[IDENTITY]).real)

        onward = {}
        for letter in "IXYZ":
            factor = Pauli.of({move.site: letter})
            starts = [start for start in behind if last_use.get(start.merged(factor), -1) > number]
            tensor = site.tensor(letter) if starts else None
            for start in starts:
                onward[start.merged(factor)] = behind[start].moved(move, tensor, bond)
        if not onward:
            break
        scale = onward[IDENTITY].norm
        behind = {start: boundary.divided(scale) for start, boundary in onward.items()}
    return values


def branches_of(
    moves: Sequence[Move], strings: Iterable[Pauli]
) -> tuple[dict[int, list[Pauli]], dict[Pauli, int]]:
    """Return the strings that end at each site, and the last move that needs each beginning."""
    number_of = {move.site: number for number, move in enumerate(moves)}
    endings = defaultdict(list)
    last_use = {IDENTITY: 0}
    for string in strings:
        sites = sorted(string.letters, key=number_of.__getitem__)
        endings[sites[-1]].append(string)
        last_use[IDENTITY] = max(last_use[IDENTITY], number_of[sites[-1]])
        start = string
        for site in reversed(sites):
            start = _without_site(start, site)
            last_use[start] = max(last_use.get(start, 0), number_of[site])
    return endings, last_use


def _without_site(string: Pauli, site: int) -> Pauli:
    others = ~(1 << site)
    return Pauli(string.x & others, string.z & others)


def _sweep_backwards(
    layer: DoubleLayer, moves: Sequence[Move], empty: Boundary, bond: int
) -> list[Boundary]:
    """Return the boundary of all that comes after each move, with the last move's first."""
    boundaries = [empty]
    for move in map(Move.reversed, moves[:0:-1]):
        tensor = None if move.site is None else layer.site(move.site, move.neighbours).tensor()
        boundary = boundaries[-1].moved(move, tensor, bond)
        boundaries.append(boundary.divided(boundary.norm))
    return boundaries


def _enclose(behind: Boundary, ahead: Boundary, move: Move) -> np.ndarray:
    """Return the environment of a move's site, by (legs before, legs after)."""
    left = np.ones((1, 1), behind.centre.dtype)
    for lower, upper in zip(behind.left, ahead.left, strict=True):
        left = np.tensordot(np.tensordot(left, lower, (0, 0)), upper, ((0, 1), (0, 1)))
    right = np.ones((1, 1), behind.centre.dtype)
    beyond = zip(behind.right[len(move.before) :], ahead.right[len(move.after) :], strict=True)
    for lower, upper in reversed(list(beyond)):
        right = np.tensordot(lower @ right, upper, ((1, 2), (1, 2)))
    block = np.tensordot(left, behind.window(len(move.before)), (0, 0)) @ right
    return np.tensordot(block, ahead.window(len(move.after)), ((0, 2), (0, 2)))


def _split(matrix: np.ndarray, bond: int) -> tuple[np.ndarray, np.ndarray]:
    """Return an isometry of at most `bond` columns, and what it multiplies to about the matrix."""
    if min(matrix.shape) <= bond:
        return _qr(matrix)
    samples = bond + _OVERSAMPLING
    if min(matrix.shape) <= 2 * samples:
        basis, reduced = _qr(matrix)
    else:
        # A fixed seed, so that a result can be repeated.
        probes = np.random.default_rng(0).standard_normal((samples, len(matrix)), matrix.dtype)
        basis, _ = _qr(matrix @ _qr((probes @ matrix).T)[0])
        basis, _ = _qr(matrix @ (basis.T @ matrix).T)
        reduced = basis.T @ matrix
    strongest = np.linalg.svd(_qr(reduced.T)[1].T)[0][:, :bond]
    return basis @ strongest, strongest.T @ reduced


def _qr(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return scipy.linalg.qr(matrix, mode="economic", check_finite=False)
