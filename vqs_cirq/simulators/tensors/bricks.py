"""Brickwork circuits: layers of two-qubit gates, on the even and the odd bonds in turn.

A fit moves each gate U to exp(−i·Σθ·G)·U, for generators G that keep the gate's kind and charge.
"""

from __future__ import annotations

import dataclasses
import enum
import functools
import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from vqs_cirq.model.operators.pauli import MATRICES
from vqs_cirq.simulators.tensors.contraction import places_of
from vqs_cirq.simulators.tensors.mps import Mps, Truncation

# The two-qubit Pauli matrices, by their letters.
_PAULIS = {a + b: np.kron(MATRICES[a], MATRICES[b]) for a, b in itertools.product("IXYZ", repeat=2)}


class LayerKind(enum.Enum):
    """What the gates of one layer may be.

    A planar gate is exp(−i(a·XX + b·YY)) between one-qubit gates, which two CZs make. A fixed
    gate keeps the interaction that it starts with, and only its one-qubit gates turn.
    """

    LOCAL = "local"
    FIXED = "fixed"
    PLANAR = "planar"
    GENERAL = "general"


# For each charge, the generators that keep it: of one qubit, of a planar gate, and the others.
_GENERATORS = {
    None: ("XI YI ZI IX IY IZ", "XX YY", "ZZ XY YX XZ ZX YZ ZY"),
    "parity": ("ZI IZ", "XX YY", "ZZ XY YX"),
    "number": ("ZI IZ", "XX+YY", "ZZ XY-YX"),
}


# The positions of a gate's three factors. The last acts first.
_AFTER = 0
_INSIDE = 1
_BEFORE = 2


@functools.cache
def _generators(kind: LayerKind, charge: str | None) -> dict[int, np.ndarray]:
    """Return the generators of each factor that a gate of this kind may turn."""
    local, planar, others = _GENERATORS[charge]
    words_of_kind = {
        LayerKind.LOCAL: {_AFTER: local},
        LayerKind.FIXED: {_AFTER: local, _BEFORE: local},
        LayerKind.PLANAR: {_AFTER: local, _INSIDE: planar, _BEFORE: local},
        LayerKind.GENERAL: {_AFTER: f"{local} {planar} {others}"},
    }
    return {
        factor: np.array([_generator_matrix(word) for word in words.split()])
        for factor, words in words_of_kind[kind].items()
    }


def _generator_matrix(word: str) -> np.ndarray:
    """Return the matrix of a word such as XY-YX, scaled to the norm of one Pauli string."""
    terms = word.replace("-", "+-").split("+")
    matrices = [-_PAULIS[term[1:]] if term[0] == "-" else _PAULIS[term] for term in terms]
    return np.sum([matrix / len(terms) ** 0.5 for matrix in matrices], axis=0)


class _Group(NamedTuple):
    """The numbers of all gates of one kind, one of their factors, and the generators of that."""

    gates: np.ndarray
    factor: int
    generators: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class Bricks:
    """A brickwork circuit.

    Each gate is a product of three factors, which a fit turns by the generators of its kind.

    Attributes:
        parity: The left site of the first gate, 0 or 1.
        factors: By (gate, the last to act first, row, column), in the order of `places`.
        charge: What the generators keep: `"number"`, `"parity"` or nothing.
    """

    sites: int
    kinds: tuple[LayerKind, ...]
    parity: int
    factors: np.ndarray
    charge: str | None = None

    @classmethod
    def idle(
        cls, sites: int, kinds: Sequence[LayerKind], parity: int, charge: str | None
    ) -> Bricks:
        """Return the circuit that does nothing."""
        count = len(places_of(sites, len(kinds), parity))
        factors = np.tile(np.eye(4, dtype=complex), (count, 3, 1, 1))
        return cls(sites=sites, kinds=tuple(kinds), parity=parity, factors=factors, charge=charge)

    @functools.cached_property
    def places(self) -> list[tuple[int, int]]:
        """The layer and the left site of each gate."""
        return places_of(self.sites, len(self.kinds), self.parity)

    @property
    def gates(self) -> np.ndarray:
        """The gates' matrices."""
        return self.factors[:, _AFTER] @ self.factors[:, _INSIDE] @ self.factors[:, _BEFORE]

    def add_idle_layers(self, kinds: Sequence[LayerKind]) -> Bricks:
        """Return the same state in a circuit with further layers, which do nothing."""
        deeper = self.idle(self.sites, kinds, self.parity, self.charge)
        deeper.factors[: len(self.factors)] = self.factors
        return deeper

    def add_echo(self, kinds: Sequence[LayerKind]) -> Bricks:
        """Return the same state with further layers: random ones, an idle one, and their inverse.

        Idle layers can entangle distant sites only at a high order in their angles. Between a
        random circuit and its inverse, a gate reaches them at the first order.
        """
        deeper = self.add_idle_layers(kinds)
        angles = np.random.default_rng(0).normal(size=deeper.parameter_count)
        idle = self.idle(self.sites, kinds, self.parity, self.charge)
        scrambled, _ = idle.rotate(angles)
        gates = scrambled.gates
        number = {place: k for k, place in enumerate(deeper.places)}
        first = len(self.kinds)
        middle = first + (kinds.count(LayerKind.GENERAL) - first - 1) // 2
        for (layer, site), k in number.items():
            if first <= layer < middle:
                mirrored = number[2 * middle - layer, site]
                deeper.factors[k, _AFTER] = gates[k]
                deeper.factors[mirrored, _AFTER] = gates[k].conj().T
        return deeper

    def after(self, turns: Iterable[tuple[int, np.ndarray]]) -> Bricks:
        """Return the circuit with these one-qubit gates in front, each on its site."""
        factors = self.factors.copy()
        for site, matrix in turns:
            k = self._gates_on(site)[0]
            factors[k, _BEFORE] = factors[k, _BEFORE] @ self._widen(matrix, site, k)
        return dataclasses.replace(self, factors=factors)

    def followed_by(self, turns: Iterable[tuple[int, np.ndarray]]) -> Bricks:
        """Return the circuit with these one-qubit gates at its end, each on its site."""
        factors = self.factors.copy()
        for site, matrix in turns:
            k = self._gates_on(site)[-1]
            factors[k, _AFTER] = self._widen(matrix, site, k) @ factors[k, _AFTER]
        return dataclasses.replace(self, factors=factors)

    def _gates_on(self, site: int) -> list[int]:
        """Return the numbers of the gates on a site, in order of time."""
        return [k for k, (_, left) in enumerate(self.places) if 0 <= site - left < 2]

    def _widen(self, matrix: np.ndarray, site: int, number: int) -> np.ndarray:
        """Return a matrix on one site as a matrix on the two sites of a gate."""
        is_left = site == self.places[number][1]
        return np.kron(matrix, np.eye(2)) if is_left else np.kron(np.eye(2), matrix)

    def state(self, truncation: Truncation, is_operator: bool = False) -> Mps:
        """Return what the circuit makes of all-zeros, or its unitary."""
        state = Mps.blank(self.sites, truncation, is_operator)
        gates = self.gates

        def sweep_order(number: int) -> tuple[int, int]:
            layer, site = self.places[number]
            return layer, -site if layer % 2 else site

        for number in sorted(range(len(gates)), key=sweep_order):
            layer, site = self.places[number]
            if np.abs(gates[number] - np.eye(4)).max() > 1e-14:
                state.apply(gates[number], site, rightwards=layer % 2 == 0)
        return state

    @functools.cached_property
    def _groups(self) -> list[_Group]:
        """The factors that turn, in the order of the angles."""
        groups = []
        for kind in dict.fromkeys(self.kinds):
            gates = np.flatnonzero([self.kinds[layer] is kind for layer, _ in self.places])
            if len(gates):
                for factor, generators in _generators(kind, self.charge).items():
                    groups.append(_Group(gates, factor, generators))
        return groups

    @property
    def parameter_count(self) -> int:
        """The number of angles that `rotate` takes."""
        return sum(len(group.gates) * len(group.generators) for group in self._groups)

    def rotate(self, angles: np.ndarray) -> tuple[Bricks, Callable[[np.ndarray], np.ndarray]]:
        """Return the circuit with each factor times exp(−i·Σθ·G), and the chain rule for that.

        The rule takes the derivatives of a function by the gates' entries to those by the angles.
        """
        factors = self.factors.copy()
        spectra = []
        start = 0
        for gates, factor, generators in self._groups:
            end = start + len(gates) * len(generators)
            exponents = np.tensordot(angles[start:end].reshape(len(gates), -1), generators, 1)
            start = end
            values, vectors = np.linalg.eigh(exponents)
            spectra.append((values, vectors))
            turn = vectors * np.exp(-1j * values)[:, None] @ vectors.conj().mT
            old = self.factors[gates, factor]
            factors[gates, factor] = old @ turn if factor == _BEFORE else turn @ old

        def chain_rule(slopes: np.ndarray) -> np.ndarray:
            gradients = []
            for group, (values, vectors) in zip(self._groups, spectra, strict=True):
                environment = self._environment(group, factors, slopes)
                gradients.append(_gradient_of_exp(environment, values, vectors, group.generators))
            return np.concatenate(gradients)

        return dataclasses.replace(self, factors=factors), chain_rule

    def _environment(self, group: _Group, factors: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Return R such that the function changes by Tr(R·dE), for the exponentials E."""
        new = factors[group.gates].swapaxes(0, 1)
        old = self.factors[group.gates, group.factor]
        later = list(new[: group.factor])
        earlier = list(new[group.factor + 1 :])
        if group.factor == _BEFORE:
            later.append(old)
        else:
            earlier.insert(0, old)
        return functools.reduce(np.matmul, [*earlier, slopes[group.gates].mT, *later])


def _gradient_of_exp(
    environment: np.ndarray, values: np.ndarray, vectors: np.ndarray, generators: np.ndarray
) -> np.ndarray:
    """Return the derivatives of Tr(R·exp(−i·Σθ·G)) by each θ, from the eigenvectors of Σθ·G."""
    mean = (values[:, :, None] + values[:, None]) / 2
    gap = values[:, :, None] - values[:, None]
    divided_differences = -1j * np.exp(-1j * mean) * np.sinc(gap / (2 * np.pi))
    in_eigenbasis = vectors.conj().mT @ environment @ vectors * divided_differences
    by_entry = (vectors @ in_eigenbasis @ vectors.conj().mT).reshape(-1, 16)
    return (by_entry @ generators.mT.reshape(-1, 16).T).ravel()
