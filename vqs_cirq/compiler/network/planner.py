"""Means, covariances and commutators from one Pauli network, with one probe for each generator.

With an ancilla in |+⟩, exp(−iα·Z⊗G/2) gives two odd functions of α for a later string Q. The slope
of ⟨Y⊗Q⟩ is Re⟨G̃Q̃⟩, and that of ⟨Z⊗Q⟩ is −Im⟨G̃Q̃⟩. A formula needs a generator's strings only in
their sum, so the whole of it is put into the term of one of them.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import cirq
import numpy as np

from vqs_cirq.compiler.layout.mapping import Mapped
from vqs_cirq.compiler.network.circuits import Network, NetworkGate, to_operations
from vqs_cirq.compiler.network.frames import Strings
from vqs_cirq.compiler.network.generators import RotationGenerator, layers_of
from vqs_cirq.compiler.network.grouping import commuting_groups, cover
from vqs_cirq.compiler.network.region import Region
from vqs_cirq.compiler.network.rotations import Rotations, Signed
from vqs_cirq.compiler.strategies.design import Design, Experiment, OverBudget, Reading, parity_of
from vqs_cirq.hardware.device import Device
from vqs_cirq.model.operators.pauli import Pauli, bits_of
from vqs_cirq.symbolic.formulas.terms import Commutator, Covariance, Mean, Point
from vqs_cirq.symbolic.gates.cones import Cone

# `parity_of`, cached, since the same masks come back in many circuits.
_parity = functools.lru_cache(maxsize=65536)(parity_of)


class _Probing(NamedTuple):
    """A generator to probe, and the letter that its ancilla is read in."""

    generator: RotationGenerator
    letter: str


class _Use(NamedTuple):
    """A term that a string's mean estimates, when multiplied by `weight`."""

    term: int
    weight: float


class _Location(NamedTuple):
    """Where a rotation stands in the network, and its string with the Clifford gates moved out."""

    depth: int
    generator: RotationGenerator
    share: float
    string: Signed


class _ParityReading(NamedTuple):
    """A part of a term, which is `weight` times the mean parity of a mask of wires."""

    term: int
    part: int
    weight: float
    wires: int


# What the reading of each string is good for, behind each probe or none.
_Requests = dict[_Probing | None, dict[Pauli, list[_Use]]]


def network_circuits(
    design: Design,
    device: Device | None,
    pinned: Mapping[int, cirq.Qid],
    weights: Mapping[Pauli, float],
) -> tuple[list[cirq.Qid], list[tuple[Experiment, Mapped]]]:
    """Return the layout, and circuits for every term of the design's unpruned table.

    Args:
        pinned: The device's qubits that some wires must have.
        weights: How much each string at the end of the circuit matters.

    Raises:
        OverBudget: If the circuits cost too much, or the device has no fit region for them.
    """
    program = design.program
    rotations = Rotations(program)
    if device:
        strings = (turn.string.pauli for turn in rotations.turns)
        region = Region.on(device, program.width, strings, pinned)
    else:
        region = Region.anywhere(program.qubits)
    planner = _Planner(design, rotations, weights)
    if region is None or (planner.needs_ancilla and not region.spares):
        raise OverBudget
    return list(region.qubits), list(planner.circuits(region))


class _Planner:
    """The strings and probes that a table's terms need, and the circuits that give them."""

    def __init__(
        self, design: Design, rotations: Rotations, weights: Mapping[Pauli, float]
    ) -> None:
        self._design = design
        self._image = functools.cache(rotations.image)
        self._weights = {self._image(pauli).pauli: weight for pauli, weight in weights.items()}
        self._layers = layers_of(design.program, rotations.turns)
        # By the position of the rotation's gate in the program.
        self._locations: dict[int | None, _Location] = {}
        for depth, layer in enumerate(self._layers):
            for generator in layer:
                for turn, share in zip(generator.turns, generator.shares, strict=True):
                    self._locations[turn.position] = _Location(depth, generator, share, turn.string)

        # By the number of layers that run before the readout.
        self._requests: dict[int, _Requests] = {}
        # The probes and later points for which some term already carries the whole generator.
        self._carried: set[tuple[_Probing, Point]] = set()
        for term, index in design.table.index.items():
            if isinstance(term, Mean):
                depth, string = self._locate(term.point)
                self._request(string, depth, _Use(index, weight=1))
            else:
                assert isinstance(term, Covariance | Commutator)
                self._request_pair(term, index)

    @property
    def needs_ancilla(self) -> bool:
        """Whether some circuit has a probe."""
        return any(probing for requests in self._requests.values() for probing in requests)

    def _locate(self, point: Point) -> tuple[int, Signed]:
        """Return a string's layer, or the number of layers if it is last, and its image."""
        location = self._locations.get(point.position)
        if location is None:
            return len(self._layers), self._image(point.pauli)
        return location.depth, location.string

    def _request(
        self, string: Signed, depth: int, use: _Use, probing: _Probing | None = None
    ) -> None:
        """Ask for a string to be read after `depth` layers, behind a probe or none."""
        weight = string.sign * use.weight
        if not string.pauli.support:
            self._design.constants[use.term] = weight
            return
        # The last layer leaves the strings in it alone, so they can be read with those after it.
        if depth == len(self._layers) - 1:
            depth += 1
        uses_of = self._requests.setdefault(depth, {}).setdefault(probing, {})
        uses_of.setdefault(string.pauli, []).append(_Use(use.term, weight))

    def _request_pair(self, term: Covariance | Commutator, index: int) -> None:
        """Ask for the real or the imaginary part of ⟨P̃Q̃⟩, unless the term is known to vanish."""
        is_real = isinstance(term, Covariance)
        points = [term.first, term.second]
        if is_real:
            points.sort(key=lambda point: self._locate(point)[0])
        earlier, later = points
        early_depth, first = self._locate(earlier)
        late_depth, second = self._locate(later)
        if not (first.pauli.support and second.pauli.support):
            return
        if late_depth <= early_depth and not is_real:
            return
        location = self._locations[earlier.position]
        if not self._reaches(location.generator, later, is_real):
            return

        if isinstance(term, Covariance):
            self._design.subtract_means(index, term)
        if late_depth == early_depth:
            # The strings of a layer commute, so their product is read with no probe.
            phase, product = first.pauli.times(second.pauli)
            string = Signed(first.sign * second.sign * round(phase.real), product)
            self._request(string, late_depth, _Use(index, weight=1))
            return
        probing = _Probing(location.generator, letter="Y" if is_real else "Z")
        if (probing, later) not in self._carried:
            self._carried.add((probing, later))
            sign = 1 if is_real else -1
            self._request(second, late_depth, _Use(index, sign / location.share), probing)

    def _reaches(self, generator: RotationGenerator, later: Point, is_real: bool) -> bool:
        """Tell whether light cones let some string of the generator have a term with `later`."""
        later_cone = self._design.table.cone(later)
        if is_real:
            return any(cone.wires & later_cone.wires for cone in self._cones(generator))
        return any(cone.disturbs(later_cone) for cone in self._cones(generator))

    def _cones(self, generator: RotationGenerator) -> Iterator[Cone]:
        """Yield the light cone of each of the generator's strings."""
        table = self._design.table
        for turn in generator.turns:
            assert turn.position is not None
            yield table.cone(table.generators[self._design.program.angle_index[turn.position]])

    def circuits(self, region: Region) -> Iterator[tuple[Experiment, Mapped]]:
        """Yield the circuits of all requests, and charge each to the design."""
        network = Network(self._layers, region)
        probe_of = functools.cache(network.probe)
        for depth, requests in sorted(self._requests.items()):
            at = network.ends[depth]
            paulis = list(
                dict.fromkeys(pauli for uses_of in requests.values() for pauli in uses_of)
            )
            paulis.sort(key=lambda pauli: -self._weights.get(pauli, 0))
            strings = network.propagate((Signed(1, pauli) for pauli in paulis), at)
            groups = commuting_groups(strings)
            readouts = [network.readout(strings.take(group)) for group in groups]

            for probing, uses_of in requests.items():
                is_wanted = np.array([pauli in uses_of for pauli in paulis])
                for number in cover(groups, is_wanted):
                    readout_steps, read = readouts[number]
                    uses = [uses_of.get(paulis[place], []) for place in groups[number]]
                    readings = _parity_readings(uses, read)
                    label = f"read set {number} after {depth} layers"
                    if probing is None:
                        steps = network.steps[:at] + readout_steps
                        yield self._circuit(steps, readings, label, region.qubits)
                        continue

                    # One circuit for each angle of the generator's parameter-shift rule.
                    generator, letter = probing
                    probe = probe_of(generator)
                    qubits = [*region.qubits, region.spares[probe.ancilla].qubit]
                    position = generator.turns[0].position
                    for part, (angle, weight) in enumerate(generator.rule or ()):
                        steps = network.steps_with_probe(probe, angle=angle, letter=letter, at=at)
                        yield self._circuit(
                            steps=steps + readout_steps,
                            readings=_with_ancilla(readings, len(region.qubits), part, weight),
                            label=f"probe gate {position} by {angle:.3g}, in {letter}; {label}",
                            qubits=qubits,
                        )

    def _circuit(
        self,
        steps: Sequence[NetworkGate],
        readings: list[_ParityReading],
        label: str,
        qubits: Sequence[cirq.Qid],
    ) -> tuple[Experiment, Mapped]:
        """Return the circuit of these steps, with wire k on `qubits[k]`, and charge for it."""
        measured = 0
        for reading in readings:
            measured |= reading.wires
        sorted_qubits = sorted(qubits)
        places = [sorted_qubits.index(qubit) for qubit in qubits]
        operations = to_operations(steps, measured, places)
        self._design.charge(operations)
        experiment = Experiment(
            operations=operations,
            label=label,
            readings=[
                Reading(term, part, weight, _parity(wires))
                for term, part, weight, wires in readings
            ],
        )
        mapped = Mapped(
            operations=operations,
            qubits=sorted_qubits,
            measured={wire: places[wire] for wire in bits_of(measured)},
        )
        return experiment, mapped


def _parity_readings(uses: list[list[_Use]], read: Strings) -> list[_ParityReading]:
    """Return a reading for each use of each string, given what the readout has made of them."""
    supports = (read.x | read.z).tolist()
    readings = []
    for string_uses, sign, wires in zip(uses, read.signs.tolist(), supports, strict=True):
        for term, weight in string_uses:
            readings.append(_ParityReading(term, part=0, weight=sign * weight, wires=wires))
    return readings


def _with_ancilla(
    readings: list[_ParityReading], ancilla: int, part: int, rule_weight: float
) -> list[_ParityReading]:
    """Return the readings as one part of a parameter-shift rule, times the ancilla's sign."""
    return [
        _ParityReading(term, part, rule_weight * weight, wires | (1 << ancilla))
        for term, _, weight, wires in readings
    ]
