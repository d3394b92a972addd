"""A circuit's steps are ordered here so that few wires are between their first step and last."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import networkx as nx

from vqs_cirq.model.operators.pauli import bits_of

# How many wires, from the front of a sweep along the circuit, compete to be finished next.
_WINDOWS = (1, 3, 8)


class Precedence:
    """This says which steps must come before which.

    `steps` has each one's wires, in a valid order.
    """

    def __init__(self, steps: Sequence[tuple[int, ...]]) -> None:
        self._steps = steps
        self._needs: list[int] = []
        self._reach: list[int] = []
        self._last: dict[int, int] = {}
        for number, wires in enumerate(steps):
            needs, reach = 1 << number, sum(1 << wire for wire in wires)
            for wire in wires:
                if (before := self._last.get(wire)) is not None:
                    needs, reach = needs | self._needs[before], reach | self._reach[before]
                self._last[wire] = number
            self._needs.append(needs)
            self._reach.append(reach)

    def order(self, wires: Iterable[int], window: int) -> list[int]:
        """Finish one wire at a time: of the next `window`, the one that brings in fewest others."""
        done = seen = 0
        order: list[int] = []
        pending = [self._last[wire] for wire in wires]
        while pending:
            goal = min(pending[:window], key=lambda step: (self._reach[step] & ~seen).bit_count())
            pending.remove(goal)
            order += bits_of(self._needs[goal] & ~done)
            done, seen = done | self._needs[goal], seen | self._reach[goal]
        return order

    def widths(self, order: Sequence[int]) -> list[int]:
        """Return the number of live wires at each step."""
        live: set[int] = set()
        found = []
        for step in order:
            live.update(self._steps[step])
            found.append(len(live))
            live -= {wire for wire in self._steps[step] if self._last[wire] == step}
        return found

    def narrowest(self) -> list[int]:
        """Return the cheapest order for a state vector among several sweeps of two-wire steps."""
        wires = list(nx.utils.cuthill_mckee_ordering(nx.Graph(list(self._steps))))
        orders = [self.order(way, window) for way in (wires, wires[::-1]) for window in _WINDOWS]
        orders.append(self.order(wires, len(wires)))
        return min(orders, key=lambda order: sum(1 << width for width in self.widths(order)))
