"""The circuit of a lattice, as a product formula plus corrections that follow the surroundings.

    angle = product formula's angle + Σ feature·weight

Each layer has its own weights. They are the same on every patch and on the whole lattice.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
import scipy.sparse

from vqs_cirq.algorithms.lattice.directions import Directions
from vqs_cirq.algorithms.lattice.gates import Angles, Layout
from vqs_cirq.algorithms.lattice.schedules import Schedule
from vqs_cirq.algorithms.lattice.surroundings import Features
from vqs_cirq.model.spin_lattice import SpinLattice
from vqs_cirq.support.digests import digest


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class LatticeAnsatz:
    """The linear map from weights to the angles of one lattice's circuit."""

    lattice: SpinLattice
    schedule: Schedule
    features: Features
    directions: Directions

    @functools.cached_property
    def layout(self) -> Layout:
        """The circuit's blocks."""
        return Layout.of(self.lattice, self.schedule)

    @property
    def weight_count(self) -> int:
        """The number of weights."""
        return self.weights_to_moves.shape[1]

    @functools.cached_property
    def moves(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each free angle's block, its part of that (site, site or bond), and its direction."""
        layout = self.layout
        exists = np.column_stack([layout.sites, layout.bonds]) >= 0
        counts = [len(self.directions.sites)] * 2 + [len(self.directions.bonds)]
        is_free = exists[:, :, None] & (np.arange(3) < np.array(counts)[:, None])
        blocks, parts, directions = np.nonzero(is_free)
        return blocks, parts, directions

    @functools.cached_property
    def move_axes(self) -> np.ndarray:
        """The direction of each free angle, by (angle, axis)."""
        _, parts, directions = self.moves
        table = np.vstack([self.directions.sites, self.directions.bonds])
        return table[directions + (parts == 2) * len(self.directions.sites)]

    @functools.cached_property
    def weights_to_moves(self) -> scipy.sparse.csr_array:
        """The matrix from the weights to the free angles. The sites' weights come first."""
        layout = self.layout
        blocks, parts, directions = self.moves
        owners = np.column_stack([layout.sites, layout.bonds])[blocks, parts]
        layers = len(self.schedule.colours)
        kinds = [
            (parts < 2, self.features.sites, len(self.directions.sites), layers + 1),
            (parts == 2, self.features.bonds, len(self.directions.bonds), layers),
        ]
        matrices = []
        for is_of_kind, features, direction_count, layer_count in kinds:
            rows = np.flatnonzero(is_of_kind)
            width = features.shape[1]
            groups = layout.layers[blocks[rows]] * direction_count + directions[rows]
            columns = groups[:, None] * width + np.arange(width)
            entries = (features[owners[rows]].ravel(), (rows.repeat(width), columns.ravel()))
            shape = (len(blocks), layer_count * direction_count * width)
            matrices.append(scipy.sparse.csr_array(entries, shape=shape))
        matrix = scipy.sparse.hstack(matrices, format="csr")
        matrix.eliminate_zeros()
        return matrix

    def angles(self, time: float, weights: np.ndarray) -> Angles:
        """Return the angles of the circuit for exp(−iH·time)."""
        layout = self.layout
        site_times = np.array(self.schedule.site_times)[layout.layers]
        bond_times = np.append(self.schedule.bond_times, 0)[layout.layers]
        # A last row of zeros serves a missing site or bond, whose number is −1.
        fields = np.vstack([self.lattice.fields, np.zeros(3)])[layout.sites]
        couplings = np.vstack([self.lattice.couplings, np.zeros(3)])[layout.bonds]
        angles = time * np.concatenate(
            [site_times[:, None, None] * fields, (bond_times[:, None] * couplings)[:, None]], axis=1
        )
        blocks, parts, _ = self.moves
        moves = (self.weights_to_moves @ weights)[:, None] * self.move_axes
        np.add.at(angles, (blocks, parts), moves)
        return Angles(sites=angles[:, :2], bonds=angles[:, 2])


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Recipe:
    """A circuit for exp(−iH·time), in a form that serves a lattice and any part of it.

    Attributes:
        features_of: Gives the features of a lattice's sites and bonds.
        weights: None for the product formula itself.
        repeats: How often the schedule is run, each time for an equal share of the time.
    """

    schedule: Schedule
    features_of: Callable[[SpinLattice], Features]
    directions: Directions
    time: float
    weights: np.ndarray | None = None
    repeats: int = 1

    @property
    def layers(self) -> int:
        """The number of layers of bonds."""
        return self.repeats * len(self.schedule.colours)

    def ansatz(self, lattice: SpinLattice) -> LatticeAnsatz:
        """Return the map from weights to the angles of one repeat."""
        return LatticeAnsatz(
            lattice=lattice,
            schedule=self.schedule,
            features=self.features_of(lattice),
            directions=self.directions,
        )

    def gates(self, lattice: SpinLattice) -> tuple[Layout, Angles]:
        """Return the blocks of one repeat, and their angles."""
        ansatz = self.ansatz(lattice)
        weights = np.zeros(ansatz.weight_count) if self.weights is None else self.weights
        return ansatz.layout, ansatz.angles(self.time / self.repeats, weights)

    def apply(self, lattice: SpinLattice, state: np.ndarray) -> np.ndarray:
        """Return the state vector after the lattice's circuit."""
        layout, angles = self.gates(lattice)
        blocks = layout.blocks(angles)
        for _ in range(self.repeats):
            state = blocks.apply(state)
        return state

    @property
    def fingerprint(self) -> str:
        """A digest that tells it from the other recipes of one task."""
        weights = None if self.weights is None else self.weights.tolist()
        return digest([self.schedule, self.time, self.repeats, weights])
