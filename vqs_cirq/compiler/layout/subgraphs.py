"""Subgraph isomorphism by backtracking, with arc consistency and restarts.

Each site has a domain: the qubits that it may still have, as the bits of an integer. After each
choice, a site keeps only qubits that are free and are coupled to the domain of each neighbour. The
next site is the one with the smallest domain for the failures that it has had a part in, which is
the dom/wdeg rule of Boussemart, Hemery, Lecoutre and Sais (ECAI 2004).
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterable, Iterator, Mapping, Sequence

import networkx as nx
import numpy as np

from vqs_cirq.compiler.layout.topology import Topology
from vqs_cirq.model.operators.pauli import bits_of, mask_of

# The work after which a search gives up, in visits of a domain: a second or so. A judgement:
# more finds an embedding of more graphs, and delays the refusal of the others.
_MOST_WORK = 6_000_000
# The share of that work which goes into further embeddings, once one is known. A judgement.
_SHARE_FOR_BETTER = 0.2
# Narrowing a site's neighbours takes about as long as this many visits.
_NARROWING_WORK = 10
# The dead ends that an attempt may meet in the first round. Each round doubles them.
_FIRST_PATIENCE = 8


class SubgraphSearch:
    """A search for placements of a graph in which every edge is on a coupler.

    Args:
        graph: Its nodes are the sites, from 0.
        pinned: The sites whose qubits are already decided.
        taken: The qubits that no other site may have.
    """

    def __init__(
        self, graph: nx.Graph, topology: Topology, pinned: Mapping[int, int], taken: Sequence[int]
    ) -> None:
        self._topology = topology
        self._neighbours = [list(graph[site]) for site in range(len(graph))]
        self._coupled = [mask_of(qubits) for qubits in topology.neighbours]
        self._surroundings: dict[int, int] = {}
        # Leaves and lone sites come last, since they fit almost anywhere.
        self._failures = [max(len(others) - 1, 0.1) for others in self._neighbours]
        self._work_left = float(_MOST_WORK)
        free = ~mask_of(taken)
        self._domains = [
            1 << pinned[site] if site in pinned else _roomy_qubits(graph, site, topology) & free
            for site in range(len(graph))
        ]

    def embeddings(self) -> Iterator[list[int]]:
        """Yield the qubit of each site: at most once for each place of the first site."""
        domains = self._domains
        if not all(domains) or not self._narrow(domains, list(range(len(domains)))):
            return
        root = self._next_site(domains)
        if root is None:
            yield _qubits_of(domains)
            return
        starts = self._by_error(root, domains)
        patience = _FIRST_PATIENCE
        packs = False
        while starts and self._work_left > 0:
            undecided = []
            for qubit in starts:
                found, is_decided = self._attempt(root, qubit, patience, packs=packs)
                if found:
                    self._work_left = min(self._work_left, _SHARE_FOR_BETTER * _MOST_WORK)
                    yield found
                elif not is_decided:
                    undecided.append(qubit)
            starts = undecided
            patience *= 2
            packs = not packs

    def _attempt(
        self, root: int, start: int, patience: int, *, packs: bool
    ) -> tuple[list[int] | None, bool]:
        """Return an embedding with the root at `start`, and whether the search came to its end.

        Args:
            packs: Whether to prefer qubits with few free neighbours, as Warnsdorff's rule does, to
                those with low errors. That leaves no gaps where the graph nearly fills the device.
        """
        stack = [(self._domains, root, start)]
        while stack and patience and self._work_left > 0:
            earlier, site, qubit = stack.pop()
            domains = earlier.copy()
            domains[site] = 1 << qubit
            if not self._narrow(domains, [site]):
                patience -= 1
                continue
            following = self._next_site(domains)
            if following is None:
                return _qubits_of(domains), True
            options = self._by_error(following, domains)
            if packs:
                free = ~_union(domain for domain in domains if domain.bit_count() == 1)
                options.sort(key=lambda option: (self._coupled[option] & free).bit_count())
            stack += [(domains, following, option) for option in reversed(options)]
        return None, not stack

    def _narrow(self, domains: list[int], changed: list[int]) -> bool:
        """Draw the consequences of the changed domains. Return whether all may still be met."""
        queue = dict.fromkeys(changed)
        while queue:
            site = next(iter(queue))
            del queue[site]
            self._work_left -= _NARROWING_WORK
            domain = domains[site]
            surroundings = self._surroundings_of(domain)
            limits = [(other, surroundings) for other in self._neighbours[site]]
            if domain.bit_count() == 1:
                self._work_left -= len(domains) / _NARROWING_WORK
                rivals = [k for k, rival in enumerate(domains) if rival & domain and k != site]
                limits += [(other, ~domain) for other in rivals]
            for other, allowed in limits:
                self._work_left -= 1
                if domains[other] & ~allowed:
                    domains[other] &= allowed
                    queue[other] = None
                    if not domains[other]:
                        self._failures[site] += 1
                        self._failures[other] += 1
                        return False
        return _union(domains).bit_count() >= len(domains)

    def _surroundings_of(self, domain: int) -> int:
        """Return the qubits that are coupled to any of the domain's."""
        if domain not in self._surroundings:
            self._work_left -= domain.bit_count()
            self._surroundings[domain] = _union(self._coupled[qubit] for qubit in bits_of(domain))
        return self._surroundings[domain]

    def _next_site(self, domains: list[int]) -> int | None:
        """Return the site to decide next, or None if all have their qubit."""
        self._work_left -= len(domains)
        sizes = [domain.bit_count() for domain in domains]
        undecided = [site for site, size in enumerate(sizes) if size > 1]
        return min(undecided, key=lambda site: sizes[site] / self._failures[site], default=None)

    def _by_error(self, site: int, domains: list[int]) -> list[int]:
        """Return the site's qubits, by the errors of readout and of couplers to placed sites."""
        costs = self._topology.readout_cost.copy()
        for other in self._neighbours[site]:
            if domains[other].bit_count() == 1:
                costs += self._topology.coupler_cost[domains[other].bit_length() - 1]
        return sorted(bits_of(domains[site]), key=costs.__getitem__)


def _roomy_qubits(graph: nx.Graph, site: int, topology: Topology) -> int:
    """Return the qubits that have, within each distance, as many qubits as the site has sites."""
    distances = np.sort(list(nx.single_source_shortest_path_length(graph, site).values()))
    has_room = (topology.sorted_hops[:, : len(distances)] <= distances).all(axis=1)
    return mask_of(np.flatnonzero(has_room).tolist())


def _union(masks: Iterable[int]) -> int:
    return functools.reduce(operator.or_, masks, 0)


def _qubits_of(domains: list[int]) -> list[int]:
    return [domain.bit_length() - 1 for domain in domains]
