"""A brick circuit has layers of two-qubit gates, on the even and the odd bonds in turn."""

from __future__ import annotations

import dataclasses
import enum
import functools
import itertools
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from vqs_cirq.model.operators.pauli import MATRICES
from vqs_cirq.simulators.tensors.contraction import places_of
from vqs_cirq.simulators.tensors.mps import Mps, Truncation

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


@functools.cache
def _generators(kind: LayerKind, charge: str | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the generators that act after a gate, inside it, and before it."""

    def matrices(words: str) -> np.ndarray:
        sums = [word.replace("-", "+-").split("+") for word in words.split()]
        found = [
            sum((-1) ** ("-" in p) * _PAULIS[p[-2:]] for p in own) / len(own) ** 0.5 for own in sums
        ]
        return np.reshape(found, (-1, 4, 4))

    local, planar, others = _GENERATORS[charge]
    words = {
        LayerKind.LOCAL: (local, "", ""),
        LayerKind.FIXED: (local, "", local),
        LayerKind.PLANAR: (local, planar, local),
        LayerKind.GENERAL: (f"{local} {planar} {others}", "", ""),
    }
    return tuple(map(matrices, words[kind]))  # type: ignore[return-value]


@dataclasses.dataclass(frozen=True, eq=False)
class Bricks:
    """Each gate is a product of three factors, which a fit turns by the generators of its kind.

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
        return cls(sites, tuple(kinds), parity, np.tile(np.eye(4) + 0j, (count, 3, 1, 1)), charge)

    @functools.cached_property
    def places(self) -> list[tuple[int, int]]:
        """The layer and the left site of each gate."""
        return places_of(self.sites, len(self.kinds), self.parity)

    @property
    def gates(self) -> np.ndarray:
        """The gates' matrices."""
        return self.factors[:, 0] @ self.factors[:, 1] @ self.factors[:, 2]

    def deepened(self, kinds: Sequence[LayerKind]) -> Bricks:
        """Return the same state in a circuit with further layers, which do nothing."""
        deeper = self.idle(self.sites, kinds, self.parity, self.charge)
        deeper.factors[: len(self.factors)] = self.factors
        return deeper

    def echoed(self, kinds: Sequence[LayerKind]) -> Bricks:
        """Return the same state with further layers: random ones, an idle one, and their inverse.

        Idle layers can entangle distant sites only at a high order in their angles. Between a
        random circuit and its inverse, a gate reaches them at the first order.
        """
        deeper = self.deepened(kinds)
        angles = np.random.default_rng(0).normal(size=deeper.parameter_count)
        idle = self.idle(self.sites, kinds, self.parity, self.charge)
        gates = idle.turned(angles)[0].gates
        number = {place: k for k, place in enumerate(deeper.places)}
        first = len(self.kinds)
        middle = first + (kinds.count(LayerKind.GENERAL) - first - 1) // 2
        for (layer, site), k in number.items():
            if first <= layer < middle:
                deeper.factors[k, 0] = gates[k]
                deeper.factors[number[2 * middle - layer, site], 0] = gates[k].conj().T
        return deeper

    def after(self, turns: Iterable[tuple[int, np.ndarray]]) -> Bricks:
        """Return the circuit with these one-qubit gates in front, each on its site."""
        factors = self.factors.copy()
        for site, matrix in turns:
            k = next(k for k, (_, left) in enumerate(self.places) if 0 <= site - left < 2)
            pair = (matrix, np.eye(2)) if site == self.places[k][1] else (np.eye(2), matrix)
            factors[k, 2] = factors[k, 2] @ np.kron(*pair)
        return dataclasses.replace(self, factors=factors)

    def state(self, truncation: Truncation, is_operator: bool = False) -> Mps:
        """Return what the circuit makes of all-zeros, or its unitary."""
        state, gates = Mps.blank(self.sites, truncation, is_operator), self.gates
        zigzag = sorted(
            range(len(gates)), key=lambda k: (self.places[k][0], k * (-1) ** self.places[k][0])
        )
        for k in zigzag:
            layer, site = self.places[k]
            if np.abs(gates[k] - np.eye(4)).max() > 1e-14:
                state.apply(gates[k], site, layer % 2 == 0)
        return state

    @functools.cached_property
    def _groups(self) -> list[tuple[np.ndarray, int, np.ndarray]]:
        """The gates of each kind, with a factor and the generators that turn it."""
        of_gate = np.array([self.kinds[layer].value for layer, _ in self.places])
        return [
            (np.flatnonzero(of_gate == kind.value), factor, generators)
            for kind in dict.fromkeys(self.kinds)
            for factor, generators in enumerate(_generators(kind, self.charge))
            if len(generators) and kind.value in of_gate
        ]

    @property
    def parameter_count(self) -> int:
        """The number of angles that `turned` takes."""
        return sum(len(gates) * len(generators) for gates, _, generators in self._groups)

    def turned(self, angles: np.ndarray) -> tuple[Bricks, Callable[[np.ndarray], np.ndarray]]:
        """Return the circuit with each factor times exp(−i·Σθ·G), and the chain rule for that.

        The rule takes the derivatives of a function by the gates' entries to those by the angles.
        """
        factors, start, parts = self.factors.copy(), 0, []
        for gates, factor, generators in self._groups:
            own = angles[start : (start := start + len(gates) * len(generators))]
            exponents = np.tensordot(own.reshape(len(gates), -1), generators, 1)
            values, vectors = np.linalg.eigh(exponents)
            turn = vectors * np.exp(-1j * values)[:, None] @ vectors.conj().mT
            old = self.factors[gates, factor]
            factors[gates, factor] = old @ turn if factor == 2 else turn @ old
            parts.append((values, vectors))

        def chain_rule(slopes: np.ndarray) -> np.ndarray:
            found = []
            for (gates, factor, generators), (values, vectors) in zip(
                self._groups, parts, strict=True
            ):
                new, old = factors[gates].swapaxes(0, 1), self.factors[gates, factor]
                later = [*new[:factor], *[old] * (factor == 2)]
                earlier = [*[old] * (factor < 2), *new[factor + 1 :]]
                # The function changes by Tr(rest · dE), where E is the exponential.
                rest = functools.reduce(np.matmul, [*earlier, slopes[gates].mT, *later])
                mean = (values[:, :, None] + values[:, None]) / 2
                gap = values[:, :, None] - values[:, None]
                slopes_of_exp = -1j * np.exp(-1j * mean) * np.sinc(gap / (2 * np.pi))
                inner = vectors.conj().mT @ rest @ vectors * slopes_of_exp
                outer = (vectors @ inner @ vectors.conj().mT).reshape(-1, 16)
                found.append((outer @ generators.mT.reshape(-1, 16).T).ravel())
            return np.concatenate(found)

        return dataclasses.replace(self, factors=factors), chain_rule
