"""A network's circuits have its rotations, a probe on a generator, and a readout."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vqs_cirq.compiler.ir.operations import (
    NO_TURN,
    QUARTER,
    Angle,
    Constant,
    One,
    Operation,
    Turn,
    Two,
)
from vqs_cirq.compiler.network.frames import Entangler, Graph, Strings
from vqs_cirq.compiler.network.generators import RotationGenerator
from vqs_cirq.compiler.network.region import Region
from vqs_cirq.compiler.network.rotations import Signed
from vqs_cirq.hardware.gates import su2
from vqs_cirq.model.operators.pauli import Pauli

# The beam of the search, for the network that all circuits share and for a probe's own few gates.
_BEAM, _PROBE_BEAM = 100, 8


class Spin(NamedTuple):
    """This is exp(−i·angle·P/2) for a letter on one wire."""

    wire: int
    letter: str
    angle: Angle


NetworkGate = Entangler | Spin


class AncillaCoupling(NamedTuple):
    """This is exp(−iα·Z⊗G/2) between an ancilla and a generator, by its steps at α = 1.

    Attributes:
        at: How many of the network's steps come before it.
    """

    at: int
    ancilla: int
    steps: list[NetworkGate]


class Network:
    """A network has the rotations of `layers` as one list of steps, and never undoes an entangler.

    Attributes:
        ends: How many steps make the first 0, 1, … layers.
    """

    def __init__(self, layers: Sequence[Sequence[RotationGenerator]], region: Region) -> None:
        self._region = region
        blocks = [[turn for generator in layer for turn in generator.turns] for layer in layers]
        turns = [turn for block in blocks for turn in block]
        sizes = list(map(len, blocks))
        ends = np.repeat(np.cumsum(sizes, dtype=int), sizes).tolist()
        strings, angles = Strings.of(t.string for t in turns), [turn.angle for turn in turns]
        self.steps, places = _steps(region.graph, strings, angles, ends, _BEAM)
        self._places = {turn.position: place for turn, place in zip(turns, places, strict=True)}
        self.ends = [0, *(max(places[:end]) + 1 for end in np.cumsum(sizes, dtype=int))]

    def moved(self, strings: Iterable[Signed], at: int) -> Strings:
        """Return the strings as they are after so many steps."""
        return Strings.of(strings).conjugate(_entanglers(self.steps[:at]))

    def probe(self, generator: RotationGenerator) -> AncillaCoupling:
        """Put the probe where one of the generator's rotations is on a single wire."""
        last = max(self._places[turn.position] for turn in generator.turns)
        strings = self.moved((turn.string for turn in generator.turns), last)
        spin = self.steps[last]
        assert isinstance(spin, Spin)
        ancilla, graph = self._region.with_ancilla(spin.wire)
        strings.z[:] |= 1 << self._region.graph.width
        angles = list(map(Angle, generator.shares))
        steps, _ = _steps(graph, strings, angles, [len(angles)] * len(angles), _PROBE_BEAM)
        return AncillaCoupling(last, ancilla, steps + _entanglers(steps)[::-1])

    def probed(
        self, probe: AncillaCoupling, angle: float, letter: str, at: int
    ) -> list[NetworkGate]:
        """Return the first steps, with the probe at this angle and its ancilla read as `letter`."""
        width = self._region.graph.width
        own = [
            step._replace(angle=step.angle.scaled(angle)) if isinstance(step, Spin) else step
            for step in probe.steps
        ]
        own = [Spin(width, "Y", QUARTER), *own, *_to_z(Pauli.of({width: letter}))]
        return [*self.steps[: probe.at], *own, *self.steps[probe.at : at]]

    def readout(self, strings: Strings) -> tuple[list[NetworkGate], Strings]:
        """Return steps that make commuting strings diagonal, and the signed strings read then."""
        gates = self._region.graph.readout(strings)
        read = strings.taken(np.arange(len(strings.x))).conjugate(gates)
        basis = Pauli(*(int(np.bitwise_or.reduce(masks)) for masks in read[:2]))
        return [*gates, *_to_z(basis)], read


def _to_z(basis: Pauli) -> list[Spin]:
    turns = {"X": ("Y", QUARTER.scaled(-1)), "Y": ("X", QUARTER)}
    return [Spin(wire, *turns[letter]) for wire, letter in basis.letters.items() if letter != "Z"]


def _entanglers(steps: Iterable[NetworkGate]) -> list[Entangler]:
    return [step for step in steps if isinstance(step, Entangler)]


def _steps(
    graph: Graph, strings: Strings, angles: Sequence[Angle], ends: Sequence[int], beam: int
) -> tuple[list[NetworkGate], list[int]]:
    """Return the steps that make these rotations, and the place of each rotation among them."""
    steps: list[NetworkGate] = []
    places, start = np.full(len(ends), -1), 0
    for gate in [None, *graph.network(strings, ends, beam)]:
        if gate:
            steps.append(gate)
            strings.conjugate([gate])
        while start < len(ends):
            block = slice(start, ends[start])
            is_due = (np.bitwise_count(strings.x | strings.z)[block] == 1) & (places[block] < 0)
            for k in (start + np.flatnonzero(is_due)).tolist():
                ((wire, letter),) = strings.pauli(k).letters.items()
                places[k] = len(steps)
                steps.append(Spin(wire, letter, angles[k].scaled(int(strings.signs[k]))))
            if (places[block] < 0).any():
                break
            start = block.stop
    return steps, places.tolist()


def operations(
    steps: Sequence[NetworkGate], measured: int, places: Sequence[int]
) -> tuple[Operation, ...]:
    """Return the steps that the `measured` wires can feel, with wire k at `places[k]`."""
    found: list[Operation] = []
    held: dict[int, su2.Su2] = {}
    touched: set[int] = set()

    def hold(wire: int, gate: su2.Su2) -> None:
        held[wire] = _product(gate, held.get(wire, su2.ONE))

    def release(wire: int) -> None:
        touched.add(wire)
        if wire in held:
            found.append(One(places[wire], Constant(held.pop(wire))))

    for step in _felt(steps, measured):
        if isinstance(step, Spin) and not step.angle.terms:
            hold(step.wire, su2.turn(step.letter, step.angle.offset))
        elif isinstance(step, Spin):
            release(step.wire)
            found.append(One(places[step.wire], Turn(step.letter, step.angle)))
        else:
            pair, letters = step[:2], step.letters
            for wire, letter in zip(pair, letters, strict=True):
                hold(wire, su2.TO_Z[letter])
            # A CZ needs no gate while one of its wires is still in a basis state.
            known = [w for w in pair if w not in touched and abs(held[w][0] * held[w][1]) < 1e-12]
            if not known:
                for wire in pair:
                    release(wire)
                    hold(wire, _PHASE)
                found.append(Two(places[pair[0]], places[pair[1]], (NO_TURN, NO_TURN, QUARTER)))
            elif abs(held[known[0]][1]) > 0.5:
                hold(sum(pair) - known[0], su2.PAULIS["Z"])
            for wire, letter in zip(pair, letters, strict=True):
                hold(wire, su2.inverse(su2.TO_Z[letter]))
    for wire in list(held):
        release(wire)
    return tuple(found)


_PHASE = su2.turn("Z", -math.pi / 2)


@functools.lru_cache(maxsize=65536)
def _product(later: su2.Su2, earlier: su2.Su2) -> su2.Su2:
    """Multiply and round, so that equal Clifford gates are equal numbers and share a slot."""
    parts = np.array(su2.product(later, earlier)).view(float)
    for exact in (0.0, 0.5, math.sqrt(0.5), 1.0):
        parts = np.where(np.abs(np.abs(parts) - exact) < 1e-13, np.sign(parts) * exact + 0.0, parts)
    return complex(*parts[:2]), complex(*parts[2:])


def _felt(steps: Sequence[NetworkGate], measured: int) -> Iterator[NetworkGate]:
    kept = []
    for step in reversed(steps):
        wires = 1 << step[0] if isinstance(step, Spin) else 1 << step.first | 1 << step.second
        if wires & measured:
            measured |= wires
            kept.append(step)
    return reversed(kept)
