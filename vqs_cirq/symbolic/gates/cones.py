"""Backward light cones that follow commutation, and not only shared qubits.

Sets of gates are bit masks over their positions in the circuit.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from vqs_cirq.model.operators.pauli import Pauli, bits_of, mask_of
from vqs_cirq.symbolic.gates.kinds import Gate, Trial


class Cone(NamedTuple):
    """A Pauli string P at some place in the circuit, in the Heisenberg picture: U†PU.

    Equal cones are equal operators. Measuring P after any set of gates gives U†PU, if the set
    holds `past`, holds the past of each of its gates, and holds none of `blockers`.

    Attributes:
        past: The gates that U must contain.
        blockers: The other gates that do not commute with P.
        wires: The mask of the wires on which U†PU can act.
    """

    pauli: Pauli
    past: int
    blockers: int
    wires: int

    def meets(self, other: Cone) -> bool:
        """Return whether some place in the circuit has both strings, and so their product too."""
        return not (self.blockers & other.past or other.blockers & self.past)

    def disturbs(self, other: Cone) -> bool:
        """Return whether applying or measuring this string can change what `other` reads."""
        return bool(self.blockers & other.past) or not self.pauli.commutes(other.pauli)


class Cones:
    """The partial order that commutation forces on a list of gates.

    Attributes:
        layers: The gates in groups that commute among themselves, each as early as it can be.
    """

    def __init__(self, gates: Sequence[Gate] = ()) -> None:
        # For each wire, masks of the gates whose one string has an X part, or a Z part, on it.
        self._with_x: dict[int, int] = defaultdict(int)
        self._with_z: dict[int, int] = defaultdict(int)
        # And the other gates on it, by their span: a long circuit has few different ones.
        self._by_span: dict[int, dict[tuple[Pauli, ...], int]] = defaultdict(dict)
        # For each gate: itself with its past, the wires of those gates, and its layer.
        self._closure: list[int] = []
        self._reach: list[int] = []
        self._depths: list[int] = []
        self.layers: list[list[int]] = []
        for gate in gates:
            self._append(gate)

    def extended(self, gates: Sequence[Gate]) -> Cones:
        """Return the cones of the circuit with these gates after it."""
        twin = Cones()
        twin._with_x.update(self._with_x)
        twin._with_z.update(self._with_z)
        twin._by_span.update((wire, dict(spans)) for wire, spans in self._by_span.items())
        twin._closure = self._closure.copy()
        twin._reach = self._reach.copy()
        twin._depths = self._depths.copy()
        twin.layers = [layer.copy() for layer in self.layers]
        for gate in gates:
            twin._append(gate)
        return twin

    def _append(self, gate: Gate) -> None:
        span = gate.span
        position = len(self._closure)
        bit = 1 << position
        past, wires, latest = self._close(self._conflicts(span))
        depth = max((self._depths[k] + 1 for k in latest), default=0)
        self._closure.append(past | bit)
        self._reach.append(wires | mask_of(gate.wires))
        self._depths.append(depth)
        if isinstance(gate, Trial):
            return
        if depth == len(self.layers):
            self.layers.append([])
        self.layers[depth].append(position)
        if len(span) == 1:
            for wire in bits_of(span[0].x):
                self._with_x[wire] |= bit
            for wire in bits_of(span[0].z):
                self._with_z[wire] |= bit
        else:
            for wire in gate.wires:
                self._by_span[wire][span] = self._by_span[wire].get(span, 0) | bit

    def cone(self, pauli: Pauli, position: int) -> Cone:
        """Return the cone of `pauli` just before the gate at `position`."""
        conflicts = self._conflicts([pauli])
        earlier = (1 << position) - 1
        past, wires, _ = self._close(conflicts & earlier)
        return Cone(pauli, past, blockers=conflicts & ~past, wires=wires | pauli.support)

    def product(self, first: Cone, second: Cone) -> tuple[complex, Cone]:
        """Return the product of two cones that meet, as a phase and a cone."""
        phase, pauli = first.pauli.times(second.pauli)
        conflicts = self._conflicts([pauli])
        past, wires, _ = self._close(conflicts & (first.past | second.past))
        return phase, Cone(pauli, past, blockers=conflicts & ~past, wires=wires | pauli.support)

    def _conflicts(self, strings: Iterable[Pauli]) -> int:
        """Return the gates that fail to commute with any of `strings`."""
        conflicts = 0
        for pauli in strings:
            # Two strings anticommute if an X part meets a Z part an odd number of times.
            parity = 0
            for wire in bits_of(pauli.x):
                parity ^= self._with_z[wire]
            for wire in bits_of(pauli.z):
                parity ^= self._with_x[wire]
            conflicts |= parity
            for wire in bits_of(pauli.support):
                for span, members in self._by_span[wire].items():
                    if not all(map(pauli.commutes, span)):
                        conflicts |= members
        return conflicts

    def _close(self, gates: int) -> tuple[int, int, list[int]]:
        """Return `gates` with their pasts, the wires of those, and the ones that none follows."""
        past = 0
        wires = 0
        latest = []
        while gates:
            position = gates.bit_length() - 1
            latest.append(position)
            past |= self._closure[position]
            wires |= self._reach[position]
            gates &= ~past
        return past, wires, latest
