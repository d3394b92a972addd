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


# The chain rule: it takes a function's derivatives by the gates' entries to those by the angles.
ChainRule = Callable[[np.ndarray], np.ndarray]


class _Group(NamedTuple):
    """Turning factors that have the same generators, which are flattened, and their angles."""

    rows: slice
    angles: slice
    generators: np.ndarray


class _TurningFactors(NamedTuple):
    """The factors that turn. Each has a row, with its gate's number and its position in that."""

    gates: np.ndarray
    positions: np.ndarray
    groups: list[_Group]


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
        return self.with_factors(factors)

    def followed_by(self, turns: Iterable[tuple[int, np.ndarray]]) -> Bricks:
        """Return the circuit with these one-qubit gates at its end, each on its site."""
        factors = self.factors.copy()
        for site, matrix in turns:
            k = self._gates_on(site)[-1]
            factors[k, _AFTER] = self._widen(matrix, site, k) @ factors[k, _AFTER]
        return self.with_factors(factors)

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
    def _turning(self) -> _TurningFactors:
        """The factors that a fit may turn, in the order of the angles."""
        gates: list[int] = []
        positions: list[int] = []
        groups = []
        angle_count = 0
        for kind in dict.fromkeys(self.kinds):
            of_kind = [k for k, (layer, _) in enumerate(self.places) if self.kinds[layer] is kind]
            for position, generators in _generators(kind, self.charge).items():
                rows = slice(len(gates), len(gates) + len(of_kind))
                angles = slice(angle_count, angle_count + len(of_kind) * len(generators))
                groups.append(_Group(rows, angles, generators.reshape(-1, 16)))
                gates += of_kind
                positions += [position] * len(of_kind)
                angle_count = angles.stop
        return _TurningFactors(np.array(gates), np.array(positions), groups)

    @property
    def parameter_count(self) -> int:
        """The number of angles that `rotate` takes."""
        return self._turning.groups[-1].angles.stop

    def rotate(self, angles: np.ndarray) -> tuple[Bricks, ChainRule]:
        """Return the circuit with each factor times exp(−i·Σθ·G), and the chain rule for that."""
        gates, positions, groups = self._turning
        exponents = np.empty((len(gates), 16), complex)
        for group in groups:
            by_gate = angles[group.angles].reshape(-1, len(group.generators))
            exponents[group.rows] = by_gate @ group.generators
        values, vectors = np.linalg.eigh(exponents.reshape(-1, 4, 4))
        turns = vectors * np.exp(-1j * values)[:, None] @ vectors.conj().mT
        old = self.factors[gates, positions]
        # The generators act from outside the gate, where a planar one has no frame of its own.
        acts_first = (positions == _BEFORE)[:, None, None]
        factors = self.factors.copy()
        later = np.where(acts_first, old, turns)
        earlier = np.where(acts_first, turns, old)
        factors[gates, positions] = later @ earlier

        def chain_rule(slopes: np.ndarray) -> np.ndarray:
            outer = factor_environments(factors, slopes)[gates, positions]
            environments = np.where(acts_first, outer, old) @ np.where(acts_first, old, outer)
            by_entry = _gradient_of_exp(environments, values, vectors).mT.reshape(-1, 16)
            parts = [by_entry[group.rows] @ group.generators.T for group in groups]
            return np.concatenate(parts, axis=None)

        return self.with_factors(factors), chain_rule

    def with_factors(self, factors: np.ndarray) -> Bricks:
        """Return a circuit of the same shape with other gates."""
        return Bricks(self.sites, self.kinds, self.parity, factors, self.charge)


def factor_environments(factors: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Return R for each factor F of each gate, such that a function changes by Tr(R·dF).

    Args:
        slopes: The function's derivatives by the gates' entries.
    """
    after, inside, before = factors.swapaxes(0, 1)
    around = before @ slopes.mT
    return np.stack([inside @ around, around @ after, slopes.mT @ after @ inside], axis=1)


def _gradient_of_exp(
    environment: np.ndarray, values: np.ndarray, vectors: np.ndarray
) -> np.ndarray:
    """Return S such that Tr(R·exp(−i·K)) changes by Tr(S·dK), from the eigenvectors of K."""
    mean = (values[:, :, None] + values[:, None]) / 2
    gap = values[:, :, None] - values[:, None]
    divided_differences = -1j * np.exp(-1j * mean) * np.sinc(gap / (2 * np.pi))
    in_eigenbasis = vectors.conj().mT @ environment @ vectors * divided_differences
    return vectors @ in_eigenbasis @ vectors.conj().mT
