"""The expectations of some Pauli strings in one circuit's state, at any level of effort."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np

from vqs_cirq.model.circuits.blocks import FusedGate
from vqs_cirq.model.operators.pauli import Pauli, mask_of
from vqs_cirq.simulators.graphs.boundary import contract_strings
from vqs_cirq.simulators.graphs.costs import Cost, cost_of_gates, cost_of_messages, cost_of_sweeps
from vqs_cirq.simulators.graphs.double_layer import DoubleLayer
from vqs_cirq.simulators.graphs.evolution import Edge, GraphState, apply_gates, graph_of
from vqs_cirq.simulators.graphs.propagation import joining_tree, propagate
from vqs_cirq.simulators.graphs.sweep import Move, plan_sweep

# The widest bond at which the state is in double precision whatever the tolerance. A judgement: up
# to there single precision saves little time.
_WIDEST_DOUBLE_BOND = 16


class Level(NamedTuple):
    """How much effort a contraction takes.

    Attributes:
        bond: The largest bond dimension of the state.
        modes: The modes that carry loops along each edge. One mode is belief propagation.
        boundary_bond: The largest bond dimension of a boundary matrix product state.
    """

    bond: int
    modes: int
    boundary_bond: int


class LoopyPart(NamedTuple):
    """A connected part of the graph that has loops, with its sweep and the strings within it."""

    moves: list[Move]
    strings: list[Pauli]


class Contraction:
    """A circuit with the strings that are asked of it. It remembers what it has computed.

    Attributes:
        factors: For each string that was asked for, its part in each connected part of the graph.
        strings: All those parts, and X, Y and Z on their sites and on the neighbours of these,
            which show how well the surroundings of a string have converged.
        states: The state at each bond dimension that has been tried.
    """

    def __init__(
        self, gates: Sequence[FusedGate], strings: Iterable[Pauli], dtype: type[np.floating]
    ) -> None:
        self.gates = gates
        self.dtype = dtype
        self.graph = graph_of(gates)
        parts = [mask_of(sites) for sites in nx.connected_components(self.graph)]
        self.factors = {
            string: [Pauli(string.x & m, string.z & m) for m in parts if string.support & m]
            for string in strings
        }
        factors = [factor for factors in self.factors.values() for factor in factors]
        probed = {site for factor in factors for site in self.surroundings(factor)}
        probes = [Pauli.of({site: letter}) for site in sorted(probed) for letter in "XYZ"]
        self.strings = list(dict.fromkeys(factors + probes))
        self.trees = {string: joining_tree(self.graph, string) for string in self.strings}
        self.states: dict[int, GraphState] = {}
        self._propagated: dict[int, dict[Pauli, float]] = {}
        self._values: dict[Level, np.ndarray] = {}

    @functools.cached_property
    def loopy_parts(self) -> list[LoopyPart]:
        """The connected parts of the graph that are no trees."""
        parts = []
        for sites in nx.connected_components(self.graph):
            part = self.graph.subgraph(sites).copy()
            if not nx.is_tree(part):
                mask = mask_of(sites)
                within = [string for string in self.strings if string.support & mask]
                parts.append(LoopyPart(plan_sweep(part), within))
        return parts

    def surroundings(self, string: Pauli) -> set[int]:
        """Return the sites of a string, and their neighbours."""
        sites = set(string.letters)
        return sites.union(*(self.graph[site] for site in sites))

    def values(self, level: Level) -> np.ndarray:
        """Return the expectation of each of `strings`."""
        if level.bond not in self.states:
            state = apply_gates(self.gates, self.graph, level.bond, self._state_type(level.bond))
            self.states[level.bond] = state
            self._propagated[level.bond] = {
                string: propagate(state, string, tree) for string, tree in self.trees.items()
            }
        if level not in self._values:
            values = self._propagated[level.bond] | self._count_loops(level)
            self._values[level] = np.array([values[string] for string in self.strings])
        return self._values[level]

    def cost(self, levels: Iterable[Level]) -> Cost:
        """Return what `values` would still cost at all these levels."""
        new_levels = set(levels) - self._values.keys()
        cost = Cost()
        senders = [site for tree in self.trees.values() for site, _ in tree]
        for bond in {level.bond for level in new_levels} - self.states.keys():
            dimensions = self._expected_dimensions(bond)
            number_bytes = np.dtype(self._state_type(bond)).itemsize
            cost = cost.then(cost_of_gates(self.gates, self.graph, dimensions, number_bytes))
            cost = cost.then(cost_of_messages(self.graph, dimensions, senders))
        senders = [site for tree in self.trees.values() if len(tree) > 1 for site, _ in tree]
        for level in new_levels:
            dimensions = self._expected_dimensions(level.bond)
            for part in self._swept_parts(level):
                sweeps = cost_of_sweeps(
                    part.moves,
                    part.strings,
                    dimensions,
                    modes=level.modes,
                    bond=level.boundary_bond,
                    number_bytes=np.dtype(self.dtype).itemsize,
                )
                cost = cost.then(sweeps)
            if self._swept_parts(level):
                cost = cost.then(cost_of_messages(self.graph, dimensions, senders))
        return cost

    def _state_type(self, bond: int) -> type[np.complexfloating]:
        is_single = self.dtype is np.float32 and bond > _WIDEST_DOUBLE_BOND
        return np.complex64 if is_single else np.complex128

    def _swept_parts(self, level: Level) -> list[LoopyPart]:
        return self.loopy_parts if level.modes > 1 else []

    def _count_loops(self, level: Level) -> dict[Pauli, float]:
        """Return the strings in parts with loops, by boundary matrix product states."""
        if not self._swept_parts(level):
            return {}
        state = self.states[level.bond]
        layer = DoubleLayer(state, level.modes, self.dtype)
        values: dict[Pauli, float] = {}
        for part in self.loopy_parts:
            values |= contract_strings(layer, part.moves, part.strings, level.boundary_bond)
        for string in values:
            tree = self.trees[string]
            if len(tree) > 1:
                # The modes that were dropped still count on the paths between the string's sites.
                whole = self._propagated[level.bond][string]
                values[string] += whole - propagate(state, string, tree, layer.modes)
        return values

    def _expected_dimensions(self, bond: int) -> dict[Edge, int]:
        """Return the bonds under this limit: those that a lower limit has not cut stay the same."""
        if bond in self.states:
            return self.states[bond].dimensions
        lower = [tried for tried in self.states if tried < bond]
        if not lower:
            return {(min(edge), max(edge)): bond for edge in self.graph.edges}
        state = self.states[max(lower)]
        return {e: bond if state.discarded[e] else size for e, size in state.dimensions.items()}
