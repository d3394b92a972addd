"""Direct measurement of means, covariances and commutators, packed into circuits by light cones.

Measuring P gives Re⟨PQ⟩ for a later string Q, and turning about it by ±π/2 gives Im⟨PQ⟩ (Mitarai
and Fujii, arXiv 1901.00015). Either is called a *probe* on P.

Two strings that can stand at one place in the circuit need no probe, since their product is one
string. For the rest, one probe on the earlier string serves every later string of a *frame*, which
is a set of strings that one circuit can read.
"""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple

from vqs_cirq.compiler.ir.builder import Builder, Inside
from vqs_cirq.compiler.ir.operations import Angle
from vqs_cirq.compiler.strategies.design import BitFunction, Design, Reading, parity_of, signs
from vqs_cirq.compiler.strategies.overlaps import add_overlap_circuits
from vqs_cirq.compiler.strategies.packing import (
    Group,
    Packer,
    Probe,
    ProbeKind,
    Setting,
    assign_frames,
)
from vqs_cirq.hardware.gates import su2
from vqs_cirq.model.operators.pauli import Pauli, bits_of, mask_of
from vqs_cirq.symbolic.formulas.terms import Commutator, Covariance, Mean, Point
from vqs_cirq.symbolic.gates.cones import Cone

# The ways to record a generator's sign: copy it to an ancilla,
ANCILLA = "ancilla probes"
# or measure it on the spot,
MID_CIRCUIT = "mid-circuit measurements"
# or do without, by the circuits of `overlaps`.
OVERLAP = "overlap circuits"

# The word for each kind of probe, in a circuit's label.
_VERBS = {ProbeKind.RECORD: "probe", ProbeKind.RAISE: "raise", ProbeKind.LOWER: "lower"}


class _Use(NamedTuple):
    """The part of a term that a string's mean estimates, when multiplied by `weight`."""

    term: int
    part: Hashable = 0
    weight: float = 1

    def reading(self, factors: tuple[BitFunction, ...]) -> Reading:
        return Reading(self.term, self.part, self.weight, factors)


class _Batch(NamedTuple):
    """The label of strings that need no probe, and are likely to fit one circuit.

    Attributes:
        later_frame: The frame of the string, or of the later factor if it is a product.
        earlier_frame: The same, or the frame of the earlier factor.
        position: That of the earlier factor if the two frames differ, and else −1.
    """

    later_frame: int
    earlier_frame: int
    position: int = -1


def add_probe_circuits(
    design: Design, terms: Mapping[Mean | Covariance | Commutator, int], method: str, spare: float
) -> None:
    """Add circuits for `terms`, with at most `spare` ancillas in each."""
    planner = _Planner(design, terms, method)
    planner.add_circuits(max_records=spare if method == ANCILLA else math.inf)


class _Planner:
    """The strings and probes that some terms need, and their packing into circuits."""

    def __init__(
        self, design: Design, terms: Mapping[Mean | Covariance | Commutator, int], method: str
    ) -> None:
        self._design = design
        self._method = method
        self._cone = design.table.cone
        rotations = zip(design.program.generators, design.program.paulis, strict=True)
        self._wide_gates = mask_of(
            position for position, pauli in rotations if pauli.support.bit_count() > 2
        )
        points = sorted({point for term in terms for point in _points(term)}, key=_hardest_first)
        self._position = {self._cone(point): point.position for point in points}
        self._frame = assign_frames(self._position)

        # What each string is good for, behind each probe or none.
        self._uses: dict[Probe | None, dict[Cone, list[_Use]]] = defaultdict(dict)
        # The strings that have to be read: by their frame and probe, and those with no probe.
        self._probed: dict[tuple[int, Probe], list[Cone]] = defaultdict(list)
        self._plain: dict[_Batch, list[Cone]] = defaultdict(list)

        if method == OVERLAP:
            self._check_overlap_budget(terms)
        self._request_terms(terms)

    def _check_overlap_budget(self, terms: Iterable[Mean | Covariance | Commutator]) -> None:
        """Give up before any overlap circuit is built, if they are sure to cost too much."""
        pairs = {
            (self._cone(term.first), self._cone(term.second))
            for term in terms
            if isinstance(term, Covariance)
        }
        pasts = [first.past | second.past for first, second in pairs if not first.meets(second)]
        wide_gates = sum((past & self._wide_gates).bit_count() for past in pasts)
        # A pair takes four circuits, each of which runs its gates forwards and backwards.
        self._design.check_budget(circuits=4 * len(pasts), gates=8 * wide_gates)

    def _request_terms(self, terms: Mapping[Mean | Covariance | Commutator, int]) -> None:
        # Products come last, since they can also use the probes that other terms need.
        products = []
        for term, index in terms.items():
            if isinstance(term, Mean):
                cone = self._cone(term.point)
                frame = self._frame[cone]
                self._request_plain(cone, _Use(index), _Batch(frame, frame))
            elif self._cone(term.first).meets(self._cone(term.second)):
                products.append((term, index))
            else:
                self._request_probed(term, index)
        for term, index in products:
            self._request_product(term, index)

    def _note_use(self, probe: Probe | None, cone: Cone, use: _Use) -> None:
        self._uses[probe].setdefault(cone, []).append(use)

    def _request_plain(self, cone: Cone, use: _Use, batch: _Batch | None) -> None:
        """Ask for a string with no probe. With no batch, it is read only where that is free."""
        if not cone.pauli.support:
            self._design.constants[use.term] = use.weight
            return
        self._note_use(None, cone, use)
        if batch is not None:
            self._plain[batch].append(cone)

    def _request_behind(self, probe: Probe, cone: Cone, use: _Use) -> None:
        """Ask for a string behind a probe."""
        self._note_use(probe, cone, use)
        self._probed[self._frame[cone], probe].append(cone)

    def _request_probed(self, term: Covariance | Commutator, index: int) -> None:
        """Ask for a term whose two strings cannot stand at one place."""
        first = self._cone(term.first)
        second = self._cone(term.second)
        if isinstance(term, Commutator):
            for kind in (ProbeKind.RAISE, ProbeKind.LOWER):
                use = _Use(index, part=kind, weight=-kind / 2)
                self._request_behind(Probe(first, kind), second, use)
        elif self._method == OVERLAP:
            position = self._position[first]
            add_overlap_circuits(self._design, index, first, second, first_position=position)
        else:
            self._design.subtract_means(index, term)
            self._request_behind(Probe(first, ProbeKind.RECORD), second, _Use(index))

    def _request_product(self, term: Covariance | Commutator, index: int) -> None:
        """Ask for a term whose two strings can stand at one place, as their product."""
        first = self._cone(term.first)
        second = self._cone(term.second)
        phase, product = self._design.program.cones.product(first, second)
        weight = phase.imag if isinstance(term, Commutator) else phase.real
        if isinstance(term, Covariance):
            self._design.subtract_means(index, term)
        if not weight:
            return

        use = _Use(index, weight=weight)
        later_frame = self._frame[second]
        earlier_frame = self._frame[first]
        probe = Probe(first, ProbeKind.RECORD)
        has_probe = (later_frame, probe) in self._probed
        if isinstance(term, Covariance) and product.pauli.support and has_probe:
            # That probe is there anyway, so this pair rides along for nothing.
            self._request_behind(probe, second, _Use(index))
            self._request_plain(product, use, batch=None)
        else:
            position = -1 if earlier_frame == later_frame else term.first.position
            self._request_plain(product, use, _Batch(later_frame, earlier_frame, position))

    def add_circuits(self, max_records: float) -> None:
        """Pack the strings into circuits that record at most so many signs each, and add those."""
        packer = Packer(
            max_records=max_records,
            wide_gates=self._wide_gates,
            check_budget=self._design.check_budget,
        )
        for frame, probe in sorted(self._probed, key=self._probe_order):
            packer.add(probe, Group.of(self._probed[frame, probe], probe))
        for batch in sorted(self._plain):
            for group in _compatible_groups(self._plain[batch]):
                packer.add(probe=None, group=group)
        for setting in packer.settings:
            self._add_circuit(setting)

    def _probe_order(self, key: tuple[int, Probe]) -> tuple[int, ...]:
        frame, (cone, kind) = key
        return frame, self._frame[cone], kind, cone.pauli.support, self._position[cone]

    def _add_circuit(self, setting: Setting) -> None:
        # A recorded bit is named by its ancilla's wire, or by a negative number.
        width = self._design.program.width
        bits = {
            probe: width + k if self._method == ANCILLA else -1 - k
            for k, probe in enumerate(setting.records)
        }
        probe_at = {self._position[probe.cone]: probe for probe in setting.probes}
        builder = self._build(setting.whole, probe_at, bits)

        actions = [
            f"{_VERBS[probe.kind]} {probe.cone.pauli} at gate {position}"
            for position, probe in sorted(probe_at.items())
        ]
        actions.append(f"read {setting.whole.basis}")
        self._design.add(builder, "; ".join(actions), self._readings(setting, bits))

    def _build(self, group: Group, probe_at: dict[int, Probe], bits: dict[Probe, int]) -> Builder:
        """Return the circuit of the group's gates, the probes, and the change to its basis."""
        builder = Builder(self._design.program)
        for position in bits_of(group.past | mask_of(probe_at)):
            probe = probe_at.get(position)
            if probe is None:
                builder.gate(position)
                continue
            shift = probe.kind * math.pi / 2
            recorder = self._recorder(builder, bits[probe]) if probe in bits else None
            if group.past >> position & 1:
                builder.gate(position, shift=shift, inside=recorder)
            else:
                # No string needs the gate itself, only the probe on its generator.
                builder.rotation(probe.cone.pauli, Angle(shift), recorder)
        builder.to_z(group.basis)
        return builder

    def _readings(self, setting: Setting, bits: dict[Probe, int]) -> list[Reading]:
        """Return a reading of every string that these bits happen to give, which costs nothing."""
        readings = []
        for probe in (None, *setting.probes):
            sign = signs([bits[probe]]) if probe in bits else ()
            for cone, uses in self._uses[probe].items():
                if setting.already_reads(probe, cone):
                    factors = sign + parity_of(cone.pauli.support)
                    readings += [use.reading(factors) for use in uses]
            if probe in bits:
                # The recorded sign alone gives the mean of the probed string.
                readings += [use.reading(sign) for use in self._uses[None].get(probe.cone, ())]
        return readings

    def _recorder(self, builder: Builder, bit: int) -> Inside:
        """Return the callback that records a wire's Z in `bit`."""
        if self._method == MID_CIRCUIT:
            return functools.partial(builder.peek, bit=bit)

        def copy_to_ancilla(wire: int) -> None:
            builder.one(bit, su2.HADAMARD)
            builder.cz(bit, wire)
            builder.one(bit, su2.HADAMARD)

        return copy_to_ancilla


def _points(term: Mean | Covariance | Commutator) -> tuple[Point, ...]:
    return (term.point,) if isinstance(term, Mean) else (term.first, term.second)


def _hardest_first(point: Point) -> tuple[int, int, Pauli]:
    """Return a sorting key that puts late and long strings first: they are the hardest to fit."""
    return -point.position, -point.pauli.support.bit_count(), point.pauli


def _compatible_groups(cones: Iterable[Cone]) -> list[Group]:
    """Split the cones into groups that one circuit each can read."""
    members = defaultdict(list)
    for cone, frame in assign_frames(dict.fromkeys(cones)).items():
        members[frame].append(cone)
    return [Group.of(group) for group in members.values()]
