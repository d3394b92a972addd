"""The circuits of a Pauli network: its rotations, a probe on a generator, and a readout.

A CNOT ladder for each rotation would be undone after it. A network never undoes an entangler: it
keeps track of the Clifford frame, and does each rotation once its string is on a single wire.
"""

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
from vqs_cirq.compiler.network.frames import Entangler, Graph, Strings, union
from vqs_cirq.compiler.network.generators import RotationGenerator
from vqs_cirq.compiler.network.region import Region
from vqs_cirq.compiler.network.rotations import PauliRotation, Signed
from vqs_cirq.hardware.gates import su2
from vqs_cirq.model.operators.pauli import Pauli

# The two beam widths are judgements: time grows in proportion, and gates fall slowly. What they buy
# is measured on the workload "networks" of the ablations.

# Beam width of the search for the network that all circuits share.
_BEAM = 100
# Beam width of the search for the few gates of each probe.
_PROBE_BEAM = 8
# The gate on each wire that turns exp(−iπ·ZZ/4) into CZ.
_CZ_PHASE = su2.turn("Z", -math.pi / 2)
# The magnitudes of the real and imaginary parts of a one-qubit Clifford gate's entries.
_CLIFFORD_PARTS = (0.0, 0.5, math.sqrt(0.5), 1.0)
# A part this close to one of those differs from it by rounding.
_CLIFFORD_ROUNDING = 1e-13
# A qubit whose two amplitudes have a smaller product is in a basis state, up to rounding.
_BASIS_STATE_ROUNDING = 1e-12


class Spin(NamedTuple):
    """The rotation exp(−i·angle·P/2), for a letter P on one wire."""

    wire: int
    letter: str
    angle: Angle


NetworkGate = Entangler | Spin


class AncillaCoupling(NamedTuple):
    """The probe exp(−iα·Z⊗G/2), between an ancilla and a generator G.

    Attributes:
        at: How many of the network's steps come before it.
        ancilla: The ancilla's number among the region's spares.
        steps: Its steps at α = 1.
    """

    at: int
    ancilla: int
    steps: list[NetworkGate]


class Network:
    """The rotations of `layers` as one list of steps, on the wires of a region.

    Attributes:
        steps: The entanglers and one-qubit rotations, in order of time.
        ends: How many steps make the first 0, 1, … layers.
    """

    def __init__(self, layers: Sequence[Sequence[RotationGenerator]], region: Region) -> None:
        self._region = region
        turns: list[PauliRotation] = []
        layer_ends = []
        block_ends: list[int] = []
        for layer in layers:
            block = [turn for generator in layer for turn in generator.turns]
            turns += block
            layer_ends.append(len(turns))
            block_ends += [len(turns)] * len(block)
        self.steps, places = _synthesise(
            region.graph,
            strings=Strings.of(turn.string for turn in turns),
            angles=[turn.angle for turn in turns],
            block_ends=block_ends,
            beam=_BEAM,
        )
        # The step of each rotation, by the position of its gate in the program.
        self._step_of = {turn.position: place for turn, place in zip(turns, places, strict=True)}
        self.ends = [0] + [max(places[:end]) + 1 for end in layer_ends]

    def propagate(self, strings: Iterable[Signed], at: int) -> Strings:
        """Return the strings as they are after the first `at` steps."""
        return Strings.of(strings).conjugate(_entanglers(self.steps[:at]))

    def probe(self, generator: RotationGenerator) -> AncillaCoupling:
        """Return the generator's probe, placed where its last rotation is on a single wire."""
        at = max(self._step_of[turn.position] for turn in generator.turns)
        spin = self.steps[at]
        assert isinstance(spin, Spin)
        ancilla, graph = self._region.with_ancilla(spin.wire)
        strings = self.propagate((turn.string for turn in generator.turns), at)
        ancilla_wire = self._region.graph.width
        strings.z[:] |= 1 << ancilla_wire
        count = len(generator.turns)
        steps, _ = _synthesise(
            graph,
            strings=strings,
            angles=[Angle(share) for share in generator.shares],
            block_ends=[count] * count,
            beam=_PROBE_BEAM,
        )
        # The rest of the network expects its frame back.
        undoing = _entanglers(steps)[::-1]
        return AncillaCoupling(at, ancilla, steps + undoing)

    def steps_with_probe(
        self, probe: AncillaCoupling, *, angle: float, letter: str, at: int
    ) -> list[NetworkGate]:
        """Return the first `at` steps with the probe at `angle`, its ancilla read in `letter`."""
        ancilla_wire = self._region.graph.width
        to_plus = Spin(ancilla_wire, "Y", QUARTER)
        coupling = [
            step._replace(angle=step.angle.scaled(angle)) if isinstance(step, Spin) else step
            for step in probe.steps
        ]
        to_z = _to_z(Pauli.of({ancilla_wire: letter}))
        return [*self.steps[: probe.at], to_plus, *coupling, *to_z, *self.steps[probe.at : at]]

    def readout(self, strings: Strings) -> tuple[list[NetworkGate], Strings]:
        """Return steps that make commuting strings diagonal, and the signed strings read then."""
        entanglers = self._region.graph.readout(strings)
        read = strings.copy().conjugate(entanglers)
        basis = Pauli(x=union(read.x), z=union(read.z))
        return [*entanglers, *_to_z(basis)], read


def _to_z(basis: Pauli) -> list[Spin]:
    """Return the rotations that turn each letter of `basis` into Z."""
    spins = []
    for wire, letter in basis.letters.items():
        if letter == "X":
            spins.append(Spin(wire, "Y", QUARTER.scaled(-1)))
        elif letter == "Y":
            spins.append(Spin(wire, "X", QUARTER))
    return spins


def _entanglers(steps: Iterable[NetworkGate]) -> list[Entangler]:
    return [step for step in steps if isinstance(step, Entangler)]


def _synthesise(
    graph: Graph, *, strings: Strings, angles: Sequence[Angle], block_ends: Sequence[int], beam: int
) -> tuple[list[NetworkGate], list[int]]:
    """Return the steps that make these rotations, and the place of each rotation among them.

    `block_ends` says for each string where its block of commuting ones ends. `strings` are changed.
    """
    steps: list[NetworkGate] = []
    places = np.full(len(block_ends), -1)

    def add_due_rotations(start: int) -> int:
        """Add the rotations that are due and on one wire, and return the open block's start."""
        while start < len(block_ends):
            block = slice(start, block_ends[start])
            is_single = np.bitwise_count(strings.x | strings.z)[block] == 1
            is_due = is_single & (places[block] < 0)
            for k in (start + np.flatnonzero(is_due)).tolist():
                ((wire, letter),) = strings.pauli(k).letters.items()
                places[k] = len(steps)
                steps.append(Spin(wire, letter, angles[k].scaled(int(strings.signs[k]))))
            if (places[block] < 0).any():
                break
            start = block.stop
        return start

    entanglers = graph.network(strings, block_ends, beam)
    open_block = add_due_rotations(start=0)
    for entangler in entanglers:
        steps.append(entangler)
        strings.conjugate([entangler])
        open_block = add_due_rotations(open_block)
    return steps, places.tolist()


def to_operations(
    steps: Sequence[NetworkGate], measured: int, places: Sequence[int]
) -> tuple[Operation, ...]:
    """Return the steps in the light cone of the mask `measured`, with wire k at `places[k]`."""
    writer = _OperationWriter(places)
    for step in _past_light_cone(steps, measured):
        if isinstance(step, Spin):
            writer.add_spin(step)
        else:
            writer.add_entangler(step)
    return writer.finish()


class _OperationWriter:
    """A circuit from |0…0⟩, whose constant one-qubit gates are multiplied as they come."""

    def __init__(self, places: Sequence[int]) -> None:
        self._places = places
        self._operations: list[Operation] = []
        # The product of each wire's constant gates that are not yet written.
        self._held: dict[int, su2.Su2] = {}
        # The wires that have had an operation. The state of any other is its held gate on |0⟩.
        self._touched: set[int] = set()

    def finish(self) -> tuple[Operation, ...]:
        for wire in list(self._held):
            self._release(wire)
        return tuple(self._operations)

    def add_spin(self, spin: Spin) -> None:
        if spin.angle.terms:
            self._release(spin.wire)
            self._operations.append(One(self._places[spin.wire], Turn(spin.letter, spin.angle)))
        else:
            self._hold(spin.wire, su2.turn(spin.letter, spin.angle.offset))

    def add_entangler(self, entangler: Entangler) -> None:
        first_letter, second_letter = entangler.letters
        self._hold(entangler.first, su2.TO_Z[first_letter])
        self._hold(entangler.second, su2.TO_Z[second_letter])
        self._add_cz(entangler.first, entangler.second)
        self._hold(entangler.first, su2.inverse(su2.TO_Z[first_letter]))
        self._hold(entangler.second, su2.inverse(su2.TO_Z[second_letter]))

    def _add_cz(self, first: int, second: int) -> None:
        # A CZ needs no two-qubit gate while one of its wires is still in a basis state.
        for control, target in ((first, second), (second, first)):
            alpha, beta = self._held[control]
            if control not in self._touched and abs(alpha * beta) < _BASIS_STATE_ROUNDING:
                is_one = abs(beta) > 0.5
                if is_one:
                    self._hold(target, su2.PAULIS["Z"])
                return
        for wire in (first, second):
            self._release(wire)
            self._hold(wire, _CZ_PHASE)
        axes = (NO_TURN, NO_TURN, QUARTER)
        self._operations.append(Two(self._places[first], self._places[second], axes))

    def _hold(self, wire: int, gate: su2.Su2) -> None:
        self._held[wire] = _rounded_product(gate, self._held.get(wire, su2.ONE))

    def _release(self, wire: int) -> None:
        self._touched.add(wire)
        if wire in self._held:
            self._operations.append(One(self._places[wire], Constant(self._held.pop(wire))))


@functools.lru_cache(maxsize=65536)
def _rounded_product(later: su2.Su2, earlier: su2.Su2) -> su2.Su2:
    """Multiply and round, so that equal Clifford gates are equal numbers and share a slot."""
    parts = np.array(su2.product(later, earlier)).view(float)
    for exact in _CLIFFORD_PARTS:
        is_close = np.abs(np.abs(parts) - exact) < _CLIFFORD_ROUNDING
        # Adding 0.0 turns −0 into 0.
        parts = np.where(is_close, np.sign(parts) * exact + 0.0, parts)
    return complex(*parts[:2]), complex(*parts[2:])


def _past_light_cone(steps: Sequence[NetworkGate], measured: int) -> Iterator[NetworkGate]:
    """Return the steps that can affect the wires of the mask `measured`, in order."""
    cone_wires = measured
    cone = []
    for step in reversed(steps):
        wires = 1 << step.wire if isinstance(step, Spin) else (1 << step.first) | (1 << step.second)
        if wires & cone_wires:
            cone_wires |= wires
            cone.append(step)
    return reversed(cone)
