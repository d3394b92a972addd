"""One network gives means, covariances and commutators, with one probe for each generator.

With an ancilla in |+⟩, exp(−iα·Z⊗G/2) gives two odd functions of α for a later string Q. The slope
of ⟨Y⊗Q⟩ is Re⟨G̃Q̃⟩, and that of ⟨Z⊗Q⟩ is −Im⟨G̃Q̃⟩. A formula needs a generator's strings only in
their sum, so the whole of it is put into the term of one of them.
"""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

import cirq
import numpy as np

from vqs_cirq.compiler.layout.mapping import Mapped
from vqs_cirq.compiler.network.circuits import Network, NetworkGate, operations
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

# A generator to probe, and the letter that its ancilla is read in.
_Probing = tuple[RotationGenerator, str] | None


class _Use(NamedTuple):
    term: int
    weight: float


def network_circuits(
    design: Design,
    device: Device | None,
    pinned: Mapping[int, cirq.Qid],
    weights: Mapping[Pauli, float],
) -> tuple[list[cirq.Qid], list[tuple[Experiment, Mapped]]]:
    """Return the layout, and circuits for every term of the design's unpruned table.

    `weights` says how much each string at the end matters.
    """
    program, rotations = design.program, Rotations(design.program)
    region: Region | None = Region.anywhere(program.qubits)
    if device:
        strings = (turn.string.pauli for turn in rotations.turns)
        region = Region.on(device, program.width, strings, pinned)
    planner = _Planner(design, rotations, weights)
    if region is None or (planner.is_probing and not region.spares):
        raise OverBudget
    return list(region.qubits), list(planner.circuits(region))


class _Planner:
    def __init__(
        self, design: Design, rotations: Rotations, weights: Mapping[Pauli, float]
    ) -> None:
        self._design, self._image = design, functools.cache(rotations.image)
        self._weights = {self._image(pauli).pauli: weight for pauli, weight in weights.items()}
        self._layers = layers_of(design.program, rotations.turns)
        self._homes = {
            turn.position: (depth, generator, share, turn.string)
            for depth, layer in enumerate(self._layers)
            for generator in layer
            for turn, share in zip(generator.turns, generator.shares, strict=True)
        }
        # By the number of layers that run, by probe and by string: what its reading is good for.
        self._uses: dict[int, dict[_Probing, dict[Pauli, list[_Use]]]] = defaultdict(
            lambda: defaultdict(lambda: defaultdict(list))
        )
        self._carried: set[Hashable] = set()
        for term, index in design.table.index.items():
            if isinstance(term, Mean):
                self._want(None, *self._located(term.point), _Use(index, 1))
            else:
                assert isinstance(term, Covariance | Commutator)
                self._want_pair(term, index)

    @property
    def is_probing(self) -> bool:
        return any(probing for uses in self._uses.values() for probing in uses)

    def _located(self, point: Point) -> tuple[int, Signed]:
        """Return a string's layer, or the number of layers if it is last, and its image."""
        if point.position in self._homes:
            depth, *_, string = self._homes[point.position]
            return depth, string
        return len(self._layers), self._image(point.pauli)

    def _want(self, probing: _Probing, depth: int, string: Signed, use: _Use) -> None:
        if not string.pauli.support:
            self._design.constants[use.term] = string.sign * use.weight
            return
        # The last layer leaves its own strings alone, so they can be read with those after it.
        depth += depth == len(self._layers) - 1
        self._uses[depth][probing][string.pauli].append(_Use(use.term, string.sign * use.weight))

    def _want_pair(self, term: Covariance | Commutator, index: int) -> None:
        points, is_real = [term.first, term.second], isinstance(term, Covariance)
        if is_real:
            points.sort(key=lambda point: self._located(point)[0])
        (early, first), (late, second) = map(self._located, points)
        if not (first.pauli.support and second.pauli.support) or (late <= early and not is_real):
            return
        if not self._reaches(points[0].position, points[1], is_real):
            return
        if isinstance(term, Covariance):
            self._design.centre(index, term)
        if late == early:
            phase, product = first.pauli.times(second.pauli)
            string = Signed(first.sign * second.sign * round(phase.real), product)
            self._want(None, late, string, _Use(index, 1))
            return
        _, generator, share, _ = self._homes[points[0].position]
        probing = (generator, "Y" if is_real else "Z")
        if (probing, points[1]) not in self._carried:
            self._carried.add((probing, points[1]))
            self._want(probing, late, second, _Use(index, (1 if is_real else -1) / share))

    def _reaches(self, position: int, later: Point, is_real: bool) -> bool:
        """Tell whether light cones let a string of this generator have a term with it."""
        cones, other = self._cones(self._homes[position][1]), self._design.table.cone(later)
        if is_real:
            return any(cone.wires & other.wires for cone in cones)
        return any(cone.disturbs(other) for cone in cones)

    def _cones(self, generator: RotationGenerator) -> Iterator[Cone]:
        table, program = self._design.table, self._design.program
        places = (program.angle_index[turn.position or 0] for turn in generator.turns)
        return (table.cone(table.generators[place]) for place in places)

    def circuits(self, region: Region) -> Iterator[tuple[Experiment, Mapped]]:
        network = Network(self._layers, region)
        probe = functools.cache(network.probe)
        for depth, wanted in sorted(self._uses.items()):
            at = network.ends[depth]
            paulis = list({pauli: None for uses in wanted.values() for pauli in uses})
            paulis.sort(key=lambda pauli: -self._weights.get(pauli, 0))
            strings = network.moved((Signed(1, pauli) for pauli in paulis), at)
            groups = commuting_groups(strings)
            readouts = [network.readout(strings.taken(group)) for group in groups]
            for probing, uses in wanted.items():
                for number in cover(groups, np.array([pauli in uses for pauli in paulis])):
                    steps, read = readouts[number]
                    found = _readings([uses.get(paulis[k], []) for k in groups[number]], read)
                    label = f"read set {number} after {depth} layers"
                    if probing is None:
                        yield self._circuit(network.steps[:at] + steps, found, label, region.qubits)
                        continue
                    generator, letter = probing
                    qubits = [*region.qubits, region.spares[probe(generator).ancilla][0]]
                    for part, (angle, weight) in enumerate(generator.rule or ()):
                        whole = network.probed(probe(generator), angle, letter, at) + steps
                        ancilla_bit = 1 << len(region.qubits)
                        own = [(t, part, weight * w, m | ancilla_bit) for t, _, w, m in found]
                        title = (
                            f"probe gate {generator.turns[0].position} by {angle:.3g}, in {letter}"
                        )
                        yield self._circuit(whole, own, f"{title}; {label}", qubits)

    def _circuit(
        self,
        steps: Sequence[NetworkGate],
        found: list[tuple[int, int, float, int]],
        label: str,
        qubits: Sequence[cirq.Qid],
    ) -> tuple[Experiment, Mapped]:
        measured = functools.reduce(int.__or__, (wires for *_, wires in found))
        readings = [Reading(term, part, w, _parity(wires)) for term, part, w, wires in found]
        ordered = sorted(qubits)
        places = list(map(ordered.index, qubits))
        experiment = Experiment(operations(steps, measured, places), label, readings)
        self._design.charge(experiment.operations)
        read = {wire: places[wire] for wire in bits_of(measured)}
        return experiment, Mapped(experiment.operations, ordered, read)


_parity = functools.lru_cache(maxsize=65536)(parity_of)


def _readings(uses: list[list[_Use]], read: Strings) -> list[tuple[int, int, float, int]]:
    """Return the term, the part, the weight and the mask of wires whose parity is read."""
    columns = zip(uses, read.signs.tolist(), (read.x | read.z).tolist(), strict=True)
    return [(term, 0, sign * w, wires) for own, sign, wires in columns for term, w in own]
