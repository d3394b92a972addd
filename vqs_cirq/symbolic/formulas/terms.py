"""Terms: the measurable quantities that M, V, observables and the residual are made of.

A tilde marks a Pauli string carried from its place in the circuit back to the start, and ⟨·⟩ is
the expectation in all-zeros. Π projects on the post-selected outcome.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.symbolic.gates.cones import Cone
from vqs_cirq.symbolic.gates.program import Program


class Point(NamedTuple):
    """A Pauli string just before the gate at `position`, or after the last gate."""

    position: int
    pauli: Pauli


@dataclasses.dataclass(frozen=True)
class Mean:
    """The expectation ⟨P̃⟩."""

    point: Point


@dataclasses.dataclass(frozen=True)
class Covariance:
    """The covariance Re⟨P̃Q̃⟩ − ⟨P̃⟩⟨Q̃⟩, where P is not later than Q."""

    first: Point
    second: Point


@dataclasses.dataclass(frozen=True)
class Commutator:
    """Im⟨P̃Q̃⟩ for a rotation's generator P and a later Q, which equals −∂⟨Q̃⟩/∂angle."""

    first: Point
    second: Point


@dataclasses.dataclass(frozen=True)
class Sandwich:
    """The real or imaginary part of ⟨P̃ Π̃ Q̃⟩, for generators with P not later than Q."""

    first: Point
    second: Point
    imaginary: bool


@dataclasses.dataclass(frozen=True)
class Overlap:
    """The real or imaginary part of Tr(A X B Y), with A = `left` and B = `right`.

    X and Y are the system's state after Π, not normalised, differentiated by the angle of
    `first` and of `second` where one is given.
    """

    first: Point | None
    second: Point | None
    left: Pauli
    right: Pauli
    imaginary: bool


Term = Mean | Covariance | Commutator | Sandwich | Overlap

# The index of a term that is exactly zero. Arrays of term values end with a zero for it.
VANISHING = -1


class TermTable:
    """The numbered list of the terms that a formula asks for.

    With `prune`, a term that light cones show to vanish gets the index `VANISHING`.
    """

    def __init__(self, program: Program, prune: bool) -> None:
        self.program = program
        self.prune = prune
        self.index: dict[Term, int] = {}
        self.generators = list(map(Point, program.generators, program.paulis))
        self.cone = functools.cache(self._cone)

        # Π = ∏ (1 ± Z)/2 over the post-selected wires, multiplied out into strings.
        wires = list(program.postselect)
        subsets = [
            subset
            for size in range(len(wires) + 1)
            for subset in itertools.combinations(wires, size)
        ]
        self._projector = [Pauli.of(dict.fromkeys(subset, "Z")) for subset in subsets]
        signs = [(-1) ** sum(program.postselect[wire] for wire in subset) for subset in subsets]
        self.projector_weights = np.array(signs) / len(subsets)

    def _cone(self, point: Point) -> Cone:
        return self.program.cones.cone(point.pauli, point.position)

    def add(self, term: Term) -> int:
        """Return the index of `term`."""
        return self.index.setdefault(term, len(self.index))

    def final(self, pauli: Pauli) -> Point:
        """Return `pauli` after the last gate."""
        return Point(len(self.program.gates), pauli)

    def conditioned(self, paulis: Sequence[Pauli]) -> list[Point]:
        """Return the strings of Π·P for each P in turn. `projector_weights` are their weights."""
        return [self.final(pauli.merged(part)) for pauli in paulis for part in self._projector]

    def condition(self, values: np.ndarray) -> np.ndarray:
        """Sum values for the points of `conditioned`, on the last axis, into one for each P."""
        size = len(self._projector)
        grouped = values.reshape(*values.shape[:-1], values.shape[-1] // size, size)
        return grouped @ self.projector_weights

    def means(self, points: Sequence[Point]) -> np.ndarray:
        """Return the index of each point's mean."""
        return np.array([self.add(Mean(point)) for point in points], dtype=int)

    def related(self, first: Point, second: Point) -> bool:
        """Return whether the two strings can be correlated."""
        if not (first.pauli.support and second.pauli.support):
            return False
        return not self.prune or bool(self.cone(first).wires & self.cone(second).wires)

    def covariances(
        self, firsts: Sequence[Point], seconds: Sequence[Point], wanted: np.ndarray
    ) -> np.ndarray:
        """Return the index of the covariance of each pair, where it is `wanted`."""
        indices = np.full((len(firsts), len(seconds)), VANISHING)
        for row, column in np.argwhere(wanted).tolist():
            if self.related(firsts[row], seconds[column]):
                earlier, later = sorted((firsts[row], seconds[column]))
                indices[row, column] = self.add(Covariance(earlier, later))
                self.means([earlier, later])
        return indices

    def commutators(self, seconds: Sequence[Point], wanted: np.ndarray | None = None) -> np.ndarray:
        """Return the index of each generator's commutator with each later point, if `wanted`."""
        indices = np.full((len(self.generators), len(seconds)), VANISHING)
        if wanted is None:
            wanted = np.ones(indices.shape, bool)
        for row, column in np.argwhere(wanted).tolist():
            first = self.generators[row]
            second = seconds[column]
            if first.position >= second.position or not self.related(first, second):
                continue
            if not self.prune or self.cone(first).disturbs(self.cone(second)):
                indices[row, column] = self.add(Commutator(first, second))
        return indices

    def generator_pairs(self, entries: np.ndarray) -> np.ndarray:
        """Return which pairs of generators feed the matrix where the mask `entries` is set."""
        angles = self.program.angles
        pattern = angles.jacobian(np.ones(len(angles.rows)))
        return pattern @ (pattern @ entries).T > 0


def contract(
    values: np.ndarray,
    index: np.ndarray,
    left: scipy.sparse.csr_array,
    right: scipy.sparse.csr_array,
) -> np.ndarray:
    """Return leftᵀ · values[index] · right for each row, with no array of every pair."""
    terms, weights = contraction(index, left, right)
    return (values[:, terms] @ weights).reshape(len(values), left.shape[1], right.shape[1])


def contraction(
    index: np.ndarray, left: scipy.sparse.csr_array, right: scipy.sparse.csr_array
) -> tuple[np.ndarray, scipy.sparse.csr_array]:
    """Return the terms that `contract` reads, and their weights in each entry of its result."""
    present = np.flatnonzero(index.ravel() != VANISHING)
    return index.ravel()[present], scipy.sparse.kron(left, right, format="csr")[present]
