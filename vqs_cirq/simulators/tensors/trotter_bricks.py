"""Trotter's circuit as a brickwork, with an adjustable angle for each layer.

For H = A + B + F, with the even bonds in A, the odd bonds in B and the fields in F, it is

    U = … exp(−i·θ₂·A) exp(−i·φ₂·F) exp(−i·θ₁·B) exp(−i·φ₁·F) exp(−i·θ₀·A) exp(−i·φ₀·F).

A product formula fixes the angles. Left free, they make the Hamiltonian variational ansatz of
Wecker, Hastings and Troyer, Physical Review A 92, 042303.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from vqs_cirq.model.operators.pauli import MATRICES
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.simulators.tensors.bricks import Bricks, ChainRule, LayerKind, factor_environments

_AXES = "XYZ"
_SPINS = np.array([MATRICES[axis] for axis in _AXES])
_ON_LEFT = np.array([np.kron(spin, np.eye(2)) for spin in _SPINS])
_ON_RIGHT = np.array([np.kron(np.eye(2), spin) for spin in _SPINS])
_ON_BOTH = _ON_LEFT[:, None] @ _ON_RIGHT[None]
# Suzuki's p, and the shares of the five steps of second order that make one of fourth.
_OUTER = 1 / (4 - 4 ** (1 / 3))
_FOURTH_ORDER = (_OUTER, _OUTER, 1 - 4 * _OUTER, _OUTER, _OUTER)
# Where Gauss's rule of two points samples an interval.
_GAUSS_POINTS = (0.5 - math.sqrt(1 / 12), 0.5 + math.sqrt(1 / 12))
# The share of the strongest coupling below which another is only rounding.
_ROUNDING = 1e-12


class Formula(NamedTuple):
    """A product formula, by the times that its layers stand for, as shares of the duration.

    Attributes:
        bond_times: The bonds of a layer act from the time of the last layer to that of the next.
        field_times: The fields between two layers act from the one's time to the other's.
    """

    bond_times: tuple[float, ...]
    field_times: tuple[float, ...]

    @classmethod
    def leapfrog(cls, shares: Sequence[float]) -> Formula:
        """Return the second-order formula A/2·B·A·B…, whose half steps have these shares."""
        times = _times_of(shares)
        return cls(times, times)

    @classmethod
    def paired(cls, shares: Sequence[float]) -> Formula:
        """Return steps F/2·A·B·F/2 with these shares, which are of second order if [A, B] = 0."""
        steps = list(itertools.pairwise(_times_of(shares)))
        bond_times = tuple(time for step in steps for time in step)
        field_times = tuple(sum(step) / 2 for step in steps for _ in step)
        return cls(bond_times, field_times)


def _times_of(shares: Sequence[float]) -> tuple[float, ...]:
    """Return the times between the shares. The last is exactly 1, as H may be undefined beyond."""
    return (0.0, *itertools.accumulate(shares[:-1]), 1.0)


def formulas_within(layers: int) -> list[Formula]:
    """Return the formulas of orders 1, 2 and 4 that have the most steps in so many layers."""

    def shares(stages: Sequence[float], room: int) -> list[float]:
        steps = room // len(stages)
        return [stage / steps for _ in range(steps) for stage in stages]

    halves_of_fourth_order = [stage / 2 for stage in _FOURTH_ORDER for _ in range(2)]
    leapfrogs = (shares(stages, layers - 1) for stages in ([1], [0.5, 0.5], halves_of_fourth_order))
    pairings = (shares(stages, layers // 2) for stages in ([1], _FOURTH_ORDER))
    formulas = [Formula.leapfrog(steps) for steps in leapfrogs if steps]
    formulas += [Formula.paired(steps) for steps in pairings if steps]
    return list(dict.fromkeys(formulas))


class NeighbourTerms:
    """The terms of H on one site or on two neighbours, less what would change the charge."""

    def __init__(self, hamiltonian: WiredOperator, sites: int, charge: str | None) -> None:
        self._hamiltonian = hamiltonian
        self._sites = sites
        self.charge = charge
        # For each term: its number in H, its first site, and its axes.
        fields = []
        couplings = []
        for number, pauli in enumerate(hamiltonian.paulis):
            support = sorted(pauli.letters)
            axes = [_AXES.index(pauli.letters[site]) for site in support]
            if len(support) == 1:
                fields.append((number, support[0], *axes))
            elif len(support) == 2 and support[1] == support[0] + 1:
                couplings.append((number, support[0], *axes))
        self._field_terms = np.array(fields, int).reshape(-1, 3).T
        self._coupling_terms = np.array(couplings, int).reshape(-1, 4).T

    def fields(self, start: float, end: float) -> np.ndarray:
        """Return the integral of the fields over time, by (site, axis)."""
        numbers, sites, axes = self._field_terms
        fields = np.zeros((self._sites, 3))
        np.add.at(fields, (sites, axes), self._integrate(start, end)[numbers])
        if self.charge:
            fields[:, :2] = 0
        return fields

    def couplings(self, start: float, end: float) -> np.ndarray:
        """Return the integral of the couplings over time, by (bond, left axis, right axis)."""
        numbers, bonds, left, right = self._coupling_terms
        couplings = np.zeros((self._sites - 1, 3, 3))
        np.add.at(couplings, (bonds, left, right), self._integrate(start, end)[numbers])
        if self.charge:
            couplings[:, :2, 2] = 0
            couplings[:, 2, :2] = 0
        if self.charge == "number":
            quarter_turn = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])
            couplings = (couplings + quarter_turn @ couplings @ quarter_turn.T) / 2
        return couplings

    def are_planar(self, duration: float) -> bool:
        """Tell whether planar gates hold every bond, as they do in the Ising and XY models."""
        couplings = self.couplings(0, duration)
        weakest = couplings[:, 2, 2] if self.charge else np.linalg.svdvals(couplings)[:, 2]
        return bool(abs(weakest).max() <= _ROUNDING * abs(couplings).max())

    def _integrate(self, start: float, end: float) -> np.ndarray:
        if self._hamiltonian.is_static:
            return (end - start) * self._hamiltonian.real_coefficients(0.0)
        times = (start + share * (end - start) for share in _GAUSS_POINTS)
        samples = [self._hamiltonian.real_coefficients(time) for time in times]
        return (end - start) * np.mean(samples, axis=0)


class TrotterBricks:
    """A product formula after a given circuit, with a factor on each layer's bonds and fields.

    Each factor of a gate is outer·exp(−i·s·K)·inner, for a fixed exponent K and a scale s.

    Attributes:
        parameter_count: The number of scales.
    """

    def __init__(
        self,
        start: Bricks,
        terms: NeighbourTerms,
        formula: Formula,
        duration: float,
        *,
        first_layer: int,
        dropped_axis: int = 2,
    ) -> None:
        """Fill the idle layers of `start`.

        Args:
            first_layer: The last layer of `start` that entangles. The formula's first joins it.
            dropped_axis: The principal axis of each coupling that a planar layer does without,
                counted from the strongest. With a charge it is always z.
        """
        self._start = start
        layers, lefts = np.array(start.places).T
        stages = layers - first_layer
        used = np.flatnonzero((stages >= 0) & (stages < len(formula.bond_times)))

        times = duration * np.array(formula.bond_times)
        padded = np.concatenate([times[:1], times, times[-1:]]).tolist()
        windows = zip(padded[:-2], padded[2:], strict=True)
        by_stage = np.array([terms.couplings(*window) for window in windows])
        couplings = np.zeros((len(layers), 3, 3))
        couplings[used] = by_stage[stages[used], lefts[used]]
        frames = np.tile(np.eye(4, dtype=complex), (len(layers), 1, 1))
        planar = [k for k in used if start.kinds[layers[k]] is LayerKind.PLANAR]
        if planar:
            frames[planar], couplings[planar] = _flatten(
                couplings[planar], dropped_axis, has_charge=bool(terms.charge)
            )

        field_times = [0.0, *(duration * time for time in formula.field_times), duration]
        fields = [terms.fields(*window) for window in itertools.pairwise(field_times)]
        after, before = _share_out_fields(fields, used, stages, lefts)
        exponents = np.stack([after, np.tensordot(couplings, _ON_BOTH, 2), before], axis=1)
        self._values, vectors = np.linalg.eigh(exponents)
        self._outer = vectors.copy()
        self._inner = vectors.conj().mT
        self._inner[:, 0] = self._inner[:, 0] @ frames
        self._outer[:, 2] = frames.conj().mT @ self._outer[:, 2]
        self._inner[:, 2] = self._inner[:, 2] @ start.gates
        # The number of each factor's scale. The fields before the first gates share one.
        self._scale_of = np.stack([2 * layers + 2, 2 * layers + 1, 0 * layers], axis=1)
        self.parameter_count = 2 * len(start.kinds) + 1

    def rotate(self, angles: np.ndarray) -> tuple[Bricks, ChainRule]:
        """Return the circuit at the scales 1 + angles, and the chain rule for that."""
        phases = np.exp(-1j * (1 + angles)[self._scale_of][..., None] * self._values)
        turned = self._outer * phases[:, :, None]
        factors = turned @ self._inner

        def chain_rule(slopes: np.ndarray) -> np.ndarray:
            environments = self._inner @ factor_environments(factors, slopes)
            by_factor = -1j * np.einsum("gfab,gfba,gfa->gf", environments, turned, self._values)
            gradient = np.zeros(self.parameter_count, complex)
            np.add.at(gradient, self._scale_of, by_factor)
            return gradient

        return self._start.with_factors(factors), chain_rule

    @property
    def plain(self) -> Bricks:
        """The circuit with the formula's own angles."""
        bricks, _ = self.rotate(np.zeros(self.parameter_count))
        return bricks


def _share_out_fields(
    fields: Sequence[np.ndarray], used: np.ndarray, stages: np.ndarray, lefts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the exponents of the fields after each gate, and before it.

    A site at an end of the chain has no gate in every other layer. Its last gate takes its fields.

    Args:
        fields: Those before each layer of the formula, and those after its last.
        used: The numbers of the gates in those layers.
    """
    sites = len(fields[0])
    # By (after or before, gate, left or right site, axis).
    vectors = np.zeros((2, len(stages), 2, 3))
    waiting = np.zeros((sites, 3))
    for stage in reversed(range(len(fields) - 1)):
        waiting += fields[stage + 1]
        gates = used[stages[used] == stage]
        pairs = lefts[gates, None] + [0, 1]
        vectors[0, gates] = waiting[pairs]
        waiting[pairs] = 0
    waiting += fields[0]
    for stage in range(2):
        gates = used[stages[used] == stage]
        pairs = lefts[gates, None] + [0, 1]
        vectors[1, gates] = waiting[pairs]
        waiting[pairs] = 0
    after, before = np.tensordot(vectors, np.stack([_ON_LEFT, _ON_RIGHT]), 2)
    return after, before


def _flatten(
    couplings: np.ndarray, dropped_axis: int, *, has_charge: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return one-qubit frames, and the couplings a·XX + b·YY that are left in them."""
    if has_charge:
        left = np.tile(np.eye(3), (len(couplings), 1, 1))
        right = left.copy()
        left[:, :2, :2], weights, right[:, :2, :2] = np.linalg.svd(couplings[:, :2, :2])
    else:
        left, weights, right = np.linalg.svd(couplings)
        order = [axis for axis in range(3) if axis != dropped_axis] + [dropped_axis]
        left = left[:, :, order]
        weights = weights[:, order]
        right = right[:, order]
    flat = np.zeros_like(couplings)
    flat[:, [0, 1], [0, 1]] = weights[:, :2]
    frames = np.einsum("gac,gbd->gabcd", _spin_rotations(left), _spin_rotations(right.mT))
    return frames.reshape(-1, 4, 4), flat


def _spin_rotations(axes: np.ndarray) -> np.ndarray:
    """Return the one-qubit gates that turn X and Y into the first two columns of each matrix."""
    rotations = axes.copy()
    rotations[:, :, 2] *= np.linalg.det(axes)[:, None]
    quaternions = Rotation.from_matrix(rotations).as_quat()
    vector_parts = np.tensordot(quaternions[:, :3], _SPINS, 1)
    return quaternions[:, 3, None, None] * np.eye(2) - 1j * vector_parts
