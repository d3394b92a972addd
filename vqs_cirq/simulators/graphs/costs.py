"""The time and the memory that a contraction will take, from the shapes of its tensors alone.

Times come from a fixed model and not from a clock, so that a result does not depend on how busy the
machine is. Its constants were fitted on one core of an AMD EPYC, to the runs of
benchmarks/tensor_network.py, which prints the forecast beside the time.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import networkx as nx

from vqs_cirq.model.circuits.blocks import FusedGate
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.simulators.graphs.boundary import branches_of
from vqs_cirq.simulators.graphs.evolution import Edge, edge_of
from vqs_cirq.simulators.graphs.sweep import Move

# Seconds of a gate in single precision: for the call, for each entry of its tensors, for each
# multiplication of their QR decompositions, and for the cube of the size of its SVD.
_GATE_CALL = 7e-4
_GATE_ENTRY = 3e-8
_GATE_PRODUCT = 6e-10
_GATE_SVD = 1.4e-9
# Seconds of a move of a boundary in single precision: for the call, for each entry of the site's
# tensor, for each multiplication with that, and for each multiplication of the cuts after it.
_MOVE_CALL = 5e-4
_MOVE_ENTRY = 5e-9
_MOVE_PRODUCT = 2e-11
_MOVE_CUT = 2.5e-10
# Seconds of one site of a string's tree: for the call, and for each multiplication.
_MESSAGE_CALL = 6e-5
_MESSAGE_PRODUCT = 5e-10
# The copies of the largest tensor that are alive at once, by a count of the temporaries.
_COPIES = 8
_COMPLEX_BYTES = 16
_SINGLE_BYTES = 4
# A size that stands for any larger one, so that no sum overflows a float.
_HUGE = 10**30


class Cost(NamedTuple):
    """Seconds of one core, and the bytes at the peak."""

    seconds: float = 0.0
    memory: float = 0.0

    def then(self, other: Cost) -> Cost:
        """Return the cost of this work followed by the other."""
        return Cost(self.seconds + other.seconds, max(self.memory, other.memory))


def cost_of_gates(
    gates: Sequence[FusedGate], graph: nx.Graph, dimensions: Mapping[Edge, int], number_bytes: int
) -> Cost:
    """Return the cost of the simple update, if the bonds grow to these dimensions."""
    reached = dict.fromkeys(dimensions, 1)
    seconds = 0.0
    for gate in gates:
        seconds += _GATE_CALL
        if len(gate.sites) == 2:
            edge = edge_of(*gate.sites)
            bond = reached[edge]
            sizes = [_site_size(graph, site, reached) for site in edge]
            rank = min(4 * bond, min(sizes) // bond)
            single = sum(sizes) * (_GATE_ENTRY + bond * _GATE_PRODUCT) + rank**3 * _GATE_SVD
            seconds += single * number_bytes / (2 * _SINGLE_BYTES)
            reached[edge] = min(2 * bond, dimensions[edge])
    sizes = [_site_size(graph, site, dimensions) for site in graph]
    # quimb's network, the state that is made of it, and the last state.
    return Cost(seconds, _COMPLEX_BYTES * (3 * sum(sizes) + _COPIES * max(sizes)))


def cost_of_messages(graph: nx.Graph, dimensions: Mapping[Edge, int], sites: Iterable[int]) -> Cost:
    """Return the cost of a message from each of these sites."""
    bond = max(dimensions.values(), default=1)
    seconds_of = {
        site: _MESSAGE_CALL + _site_size(graph, site, dimensions) * bond * _MESSAGE_PRODUCT
        for site in graph
    }
    return Cost(sum(seconds_of[site] for site in sites))


def cost_of_sweeps(
    moves: Sequence[Move],
    strings: Sequence[Pauli],
    dimensions: Mapping[Edge, int],
    *,
    modes: int,
    bond: int,
    number_bytes: int,
) -> Cost:
    """Return the cost of `contract_strings`, with so many modes and boundaries of this bond."""
    endings, last_use = branches_of(moves, strings)
    number_of = {move.site: number for number, move in enumerate(moves)}
    boundaries = [0] * len(moves)
    for start, last in last_use.items():
        first = max((number_of[site] for site in start.letters), default=0)
        for number in range(first, last):
            boundaries[number] += 1

    legs: list[int] = []
    seconds = 0.0
    stored = 0
    peak = 0
    for move, forward in zip(moves, boundaries, strict=True):
        stop = move.start + len(move.before)
        before = _product(legs[move.start : stop])
        new_legs = [min(modes, dimensions[edge] ** 2) for edge in move.after]
        after = _product(new_legs)
        flanks = min(bond, _product(legs[: move.start])) * min(bond, _product(legs[stop:]))
        legs[move.start : stop] = new_legs
        block = flanks * max(before, after)
        passing = _MOVE_CALL + block * bond * _MOVE_CUT
        entries = 0
        if move.site is not None:
            bonds = [dimensions[edge] for edge in move.before + move.after]
            gathered = _product(min(size + modes - 1, size**2) for size in bonds)
            entries = max(before * after, gathered)
            passing += flanks * before * after * _MOVE_PRODUCT
            builds = 1 + min(forward, 4)
            readings = max(len(endings[move.site]) - 2, 1) if endings[move.site] else 0
            seconds += (builds + readings) * entries * _MOVE_ENTRY + readings * passing
        seconds += (1 + forward) * passing
        # A move leaves about four new tensors, which the backward sweep keeps.
        tensor = flanks * max(new_legs, default=1)
        stored += 4 * tensor
        peak = max(peak, _COPIES * max(block, entries) + forward * len(legs) * tensor)
    return Cost(seconds * number_bytes / _SINGLE_BYTES, number_bytes * (stored + peak))


def _site_size(graph: nx.Graph, site: int, dimensions: Mapping[Edge, int]) -> int:
    return 2 * _product(dimensions[edge_of(site, neighbour)] for neighbour in graph[site])


def _product(factors: Iterable[int]) -> int:
    return min(math.prod(factors), _HUGE)
