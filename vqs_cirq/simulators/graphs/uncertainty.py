"""What truncation and loops leave in a value, from how it changes with the effort.

The error of truncation is judged by the change since the last bond dimension, and by how fast the
discarded weight ε has fallen. That of the loops is judged by the change since the last number of
modes. One value can stand still by chance, so each change is pooled with those of the Bloch vectors
around it. All values can stand still where the weights are flat, as in a Clifford circuit, so the
weight that was dropped nearby sets a floor.

Where a value by belief propagation has been linear in ε over three bond dimensions, it is
extrapolated to ε = 0, as is usual in DMRG. The error covers the whole of that shift.
"""

from __future__ import annotations

from typing import NamedTuple

import networkx as nx
import numpy as np
import scipy.sparse

from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.simulators.graphs.contraction import Contraction, Level
from vqs_cirq.simulators.graphs.double_layer import dropped_share
from vqs_cirq.simulators.graphs.evolution import edge_of

# The most that an extrapolation may add, in units of the last change. A judgement: a larger one
# rests on two nearly equal discarded weights.
_LONGEST_REACH = 4.0
# The ratio within which two slopes count as one straight line. A judgement.
_SLOPE_RATIO = 2.0
# The error of truncation falls at least as this power of the discarded weight. On a tree the power
# is 1. The weights take no account of loops, around which a weak mode counts for more.
_SLOWEST_POWER = 0.25
# The largest factor by which one step is believed to lessen the loops' change. A judgement: on a
# symmetric lattice few Bloch vectors differ, so even their pooled change can be small by chance.
_FASTEST_FALL = 5.0
# The error in units of the pooled change, for truncation and for loops. They were tuned on the
# seeds 0 to 41 of benchmarks/lattice_circuits.py, where 97% of the readings then lie within it.
_TRUNCATION_MARGIN = 1.5
_LOOP_MARGIN = 1.5
# The rounding of a contraction, in units of the precision of its numbers. A judgement.
_ROUNDING = 100
# The error that the simple update's cutoff leaves: ten times the amplitude that it may drop.
_LEAST_ERROR = 1e-6
# The error of a string of which nothing is known, since it lies between −1 and 1.
UNKNOWN = 2.0


class Reading(NamedTuple):
    """The value of each of a contraction's strings, with the two parts of its error."""

    values: np.ndarray
    truncation: np.ndarray
    loops: np.ndarray


class Comparison(NamedTuple):
    """A level, with the lower ones that show its error, where there are any.

    Attributes:
        narrower: The last bond, with the modes of `level` or of `fewer_modes`.
        fewer_modes: The last modes, with the bond of `level`.
        fewest_modes: Likewise the modes before those, if they were enough to tell anything.
    """

    level: Level
    narrower: Level | None
    fewer_modes: Level | None
    fewest_modes: Level | None


class Uncertainty:
    """The judge of one contraction's values."""

    def __init__(self, contraction: Contraction) -> None:
        self._contraction = contraction
        graph = contraction.graph
        strings = contraction.strings
        place_of = {string: place for place, string in enumerate(strings)}
        self._edges = [edge_of(*edge) for edge in graph.edges]
        edge_place = {edge: place for place, edge in enumerate(self._edges)}
        probes = []
        edges = []
        for string in strings:
            sites = contraction.surroundings(string)
            near = [Pauli.of({site: letter}) for site in sites for letter in "XYZ"]
            probes.append([place_of[probe] for probe in near if probe in place_of])
            touched = graph.edges([site for site, _ in contraction.trees[string]])
            edges.append([edge_place[edge_of(*edge)] for edge in touched])
        self._probes_near = _incidence(probes, len(strings))
        self._edges_near = _incidence(edges, len(self._edges))
        in_loops = {string for part in contraction.loopy_parts for string in part.strings}
        self._has_loops = np.array([string in in_loops for string in strings])
        self._girth = nx.girth(graph)

    def read(self, comparison: Comparison) -> Reading:
        """Contract at the levels of a comparison, and return the best values with their errors."""
        values = self._contraction.values(comparison.level)
        truncation = self._judge_truncation(comparison)
        shift = self._extrapolate(comparison.level.bond)
        rounding = _LEAST_ERROR + _ROUNDING * float(np.finfo(self._contraction.dtype).eps)
        return Reading(
            values=np.clip(values + shift, -1, 1),
            truncation=np.minimum(np.maximum(truncation, np.abs(shift)) + rounding, UNKNOWN),
            loops=np.minimum(self._judge_loops(comparison), UNKNOWN) * self._has_loops,
        )

    def _extrapolate(self, bond: int) -> np.ndarray:
        """Return what the limit of no discarded weight adds to each value, or 0 if in doubt."""
        contraction = self._contraction
        bonds = sorted(tried for tried in contraction.states if tried <= bond)[-3:]
        weights = np.array([self._discarded(tried).sum() for tried in bonds])
        if len(bonds) < 3 or np.any(np.diff(weights) >= 0):
            return np.zeros(len(contraction.strings))
        values = np.array([contraction.values(Level(tried, 1, 1)) for tried in bonds])
        earlier, later = np.diff(values, axis=0) / np.diff(weights)[:, None]
        is_straight = _SLOPE_RATIO * earlier * later > np.maximum(earlier**2, later**2)
        return _reach(weights[0], weights[2]) * (values[2] - values[0]) * is_straight

    def _judge_truncation(self, comparison: Comparison) -> np.ndarray:
        """Return the error that truncation leaves in each value."""
        contraction = self._contraction
        values = contraction.values(comparison.level)
        discarded = self._discarded(comparison.level.bond)
        if not discarded.any():
            return np.zeros_like(values)
        if comparison.narrower is None:
            return np.full_like(values, UNKNOWN)
        wider = comparison.narrower._replace(bond=comparison.level.bond)
        change = contraction.values(wider) - contraction.values(comparison.narrower)
        weight = discarded.sum()
        earlier_weight = max(self._discarded(comparison.narrower.bond).sum(), weight)
        slowest = _TRUNCATION_MARGIN * (weight / earlier_weight) ** _SLOWEST_POWER
        errors = max(_reach(earlier_weight, weight), slowest) * self._pool(change)
        return np.hypot(errors, self._edges_near @ discarded)

    def _judge_loops(self, comparison: Comparison) -> np.ndarray:
        """Return the error that the loops leave in each value."""
        contraction = self._contraction
        level = comparison.level
        values = contraction.values(level)
        if comparison.fewer_modes is None:
            return np.full_like(values, UNKNOWN)
        earlier = contraction.values(comparison.fewer_modes)
        change = self._pool(values - earlier)
        if comparison.fewest_modes is not None:
            earlier_change = self._pool(earlier - contraction.values(comparison.fewest_modes))
            change = np.maximum(change, earlier_change / _FASTEST_FALL)
        weights = contraction.states[level.bond].weights
        dropped = np.array([dropped_share(weights[edge], level.modes) for edge in self._edges])
        # A loop weighs about the product of what its edges carry.
        floor = _mean_over(self._edges_near, dropped) ** (self._girth / 2)
        return _LOOP_MARGIN * change + floor

    def _discarded(self, bond: int) -> np.ndarray:
        discarded = self._contraction.states[bond].discarded
        return np.array([discarded[edge] for edge in self._edges])

    def _pool(self, change: np.ndarray) -> np.ndarray:
        """Return each change in quadrature with the rms change of the Bloch vectors around it."""
        return np.sqrt(change**2 + _mean_over(self._probes_near, change**2))


def _reach(earlier_weight: float, weight: float) -> float:
    """Return the way from a discarded weight to 0, in units of the way from an earlier one."""
    return weight / max(earlier_weight - weight, weight / _LONGEST_REACH)


def _incidence(rows: list[list[int]], width: int) -> scipy.sparse.csr_array:
    """Return the matrix with a 1 in these columns of each row."""
    columns = np.array([column for row in rows for column in row], int)
    starts = np.cumsum([0, *map(len, rows)])
    return scipy.sparse.csr_array((np.ones(len(columns)), columns, starts), (len(rows), width))


def _mean_over(incidence: scipy.sparse.csr_array, values: np.ndarray) -> np.ndarray:
    return incidence @ values / np.maximum(incidence.sum(axis=1), 1)
