"""Contraction orders of a circuit's steps that keep few wires live at once.

A wire is *live* from its first step to its last. The cost of a step is exponential in the number of
live wires, so finishing wires one after another can be far cheaper than going layer by layer.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import networkx as nx

from vqs_cirq.model.operators.pauli import bits_of

# How many wires, from the front of a sweep along the circuit, compete to be finished next. A
# judgement: each window is tried in both directions, and the cheapest order wins.
_WINDOWS = (1, 3, 8)


class Precedence:
    """The partial order of a circuit's steps.

    Args:
        steps: The wires of each step, in a valid order.
    """

    def __init__(self, steps: Sequence[tuple[int, ...]]) -> None:
        self._steps = steps
        # Each step's past light cone, itself included: as a mask of steps, and as a mask of wires.
        self._past_steps: list[int] = []
        self._past_wires: list[int] = []
        self._last_step: dict[int, int] = {}
        for number, wires in enumerate(steps):
            past_steps = 1 << number
            past_wires = sum(1 << wire for wire in wires)
            for wire in wires:
                previous = self._last_step.get(wire)
                if previous is not None:
                    past_steps |= self._past_steps[previous]
                    past_wires |= self._past_wires[previous]
                self._last_step[wire] = number
            self._past_steps.append(past_steps)
            self._past_wires.append(past_wires)

    def order(self, wires: Iterable[int], window: int) -> list[int]:
        """Finish one wire at a time: of the next `window`, the one that brings in fewest others."""
        done_steps = 0
        started_wires = 0
        order: list[int] = []
        goals = [self._last_step[wire] for wire in wires]

        def new_wires(step: int) -> int:
            return (self._past_wires[step] & ~started_wires).bit_count()

        while goals:
            goal = min(goals[:window], key=new_wires)
            goals.remove(goal)
            order += bits_of(self._past_steps[goal] & ~done_steps)
            done_steps |= self._past_steps[goal]
            started_wires |= self._past_wires[goal]
        return order

    def widths(self, order: Sequence[int]) -> list[int]:
        """Return the number of live wires at each step."""
        live: set[int] = set()
        widths = []
        for step in order:
            live.update(self._steps[step])
            widths.append(len(live))
            live -= {wire for wire in self._steps[step] if self._last_step[wire] == step}
        return widths

    def narrowest(self) -> list[int]:
        """Return the cheapest order for a state vector, among several sweeps of two-wire steps."""
        couplings = nx.Graph(list(self._steps))
        wires = list(nx.utils.cuthill_mckee_ordering(couplings))
        orders = [
            self.order(sweep, window) for sweep in (wires, wires[::-1]) for window in _WINDOWS
        ]
        orders.append(self.order(wires, window=len(wires)))
        return min(orders, key=self._amplitudes)

    def _amplitudes(self, order: Sequence[int]) -> int:
        """Return the size of the state vector, summed over the steps."""
        return sum(1 << width for width in self.widths(order))
