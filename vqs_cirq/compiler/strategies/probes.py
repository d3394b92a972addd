"""Probes give means, covariances and commutators from as few circuits as light cones allow.

Two strings that can stand at one place in the circuit need no probe, since their product is one
string. For the rest, one probe on the earlier string serves every later string of a frame.

Measuring P gives Re⟨PQ⟩, and turning about it by ±π/2 gives Im⟨PQ⟩ (Mitarai and Fujii, arXiv
1901.00015).
"""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple

from vqs_cirq.compiler.ir.builder import Builder, Inside
from vqs_cirq.compiler.ir.operations import Angle
from vqs_cirq.compiler.strategies.design import Design, Reading, parity_of, signs
from vqs_cirq.compiler.strategies.overlaps import add_overlap_circuits
from vqs_cirq.compiler.strategies.packing import Group, Probe, ProbeKind, Setting, Settings, frames
from vqs_cirq.hardware.gates import su2
from vqs_cirq.model.operators.pauli import bits_of, mask_of
from vqs_cirq.symbolic.formulas.terms import Commutator, Covariance, Mean, Point
from vqs_cirq.symbolic.gates.cones import Cone

# How a generator's sign is recorded. With overlap circuits it is not recorded at all.
ANCILLA, MID_CIRCUIT, OVERLAP = "ancilla probes", "mid-circuit measurements", "overlap circuits"


class _Use(NamedTuple):
    term: int
    part: Hashable
    weight: float


def add_probe_circuits(
    design: Design, terms: Mapping[Mean | Covariance | Commutator, int], method: str, spare: float
) -> None:
    """Add circuits for `terms`, with at most `spare` ancillas in each."""
    _Planner(design, terms, method).add_circuits(spare if method == ANCILLA else math.inf)


class _Planner:
    def __init__(
        self, design: Design, terms: Mapping[Mean | Covariance | Commutator, int], method: str
    ) -> None:
        self._design, self._method = design, method
        self._cone = design.table.cone
        turns = zip(design.program.generators, design.program.paulis, strict=True)
        self._wide = mask_of(position for position, pauli in turns if pauli.support.bit_count() > 2)
        points = {point for term in terms for point in _points(term)}
        # Late and long strings first: they are the hardest to fit.
        order = sorted(points, key=lambda p: (-p.position, -p.pauli.support.bit_count(), p.pauli))
        self._frame = frames(dict.fromkeys(map(self._cone, order)))
        self._position = {self._cone(point): point.position for point in order}
        # What each reading is good for, and which readings have to be made.
        self._uses: dict[Probe | None, dict[Cone, list[_Use]]] = defaultdict(dict)
        self._probed: dict[tuple[int, Probe], list[Cone]] = defaultdict(list)
        self._plain: dict[tuple[int, int, int], list[Cone]] = defaultdict(list)

        if method == OVERLAP:
            pairs = {tuple(map(self._cone, _points(t))) for t in terms if isinstance(t, Covariance)}
            pasts = [first.past | second.past for first, second in pairs if not first.meets(second)]
            wide_gates = sum((past & self._wide).bit_count() for past in pasts)
            design.expect(4 * len(pasts), 8 * wide_gates)

        meeting = []
        for term, index in terms.items():
            if isinstance(term, Mean):
                cone = self._cone(term.point)
                self._want_plain(cone, _Use(index, 0, 1), (self._frame[cone],) * 2 + (-1,))
            elif self._cone(term.first).meets(self._cone(term.second)):
                meeting.append((term, index))
            else:
                self._want_probed(term, index)
        for term, index in meeting:
            self._want_product(term, index)

    def _use(self, probe: Probe | None, cone: Cone, use: _Use) -> None:
        self._uses[probe].setdefault(cone, []).append(use)

    def _want_plain(self, cone: Cone, use: _Use, key: tuple[int, int, int] | None) -> None:
        if not cone.pauli.support:
            self._design.constants[use.term] = use.weight
            return
        self._use(None, cone, use)
        if key is not None:
            self._plain[key].append(cone)

    def _want_probed(self, term: Covariance | Commutator, index: int) -> None:
        first, second = self._cone(term.first), self._cone(term.second)
        if isinstance(term, Commutator):
            shifted = ProbeKind.RAISE, ProbeKind.LOWER
            uses = {kind: _Use(index, kind, -kind / 2) for kind in shifted}
        elif self._method == OVERLAP:
            add_overlap_circuits(self._design, index, first, second, self._position[first])
            return
        else:
            uses = {ProbeKind.RECORD: _Use(index, 0, 1)}
            self._design.centre(index, term)
        for kind, use in uses.items():
            self._use(Probe(first, kind), second, use)
            self._probed[self._frame[second], Probe(first, kind)].append(second)

    def _want_product(self, term: Covariance | Commutator, index: int) -> None:
        first, second = self._cone(term.first), self._cone(term.second)
        phase, product = self._design.program.cones.product(first, second)
        weight = phase.imag if isinstance(term, Commutator) else phase.real
        if isinstance(term, Covariance):
            self._design.centre(index, term)
        if not weight:
            return
        frame, own = self._frame[second], self._frame[first]
        key: tuple[int, int, int] | None = (frame, own, -1 if own == frame else term.first.position)
        probe = Probe(first, ProbeKind.RECORD)
        is_probed = product.pauli.support and (frame, probe) in self._probed
        if isinstance(term, Covariance) and is_probed:
            # That probe is there anyway, so this pair rides along for nothing.
            self._probed[frame, probe].append(second)
            self._use(probe, second, _Use(index, 0, 1))
            key = None
        self._want_plain(product, _Use(index, 0, weight), key)

    def add_circuits(self, max_records: float) -> None:
        settings = Settings(max_records, self._wide, self._design.expect)
        for frame, probe in sorted(self._probed, key=self._probe_order):
            settings.add(probe, Group.of(self._probed[frame, probe], probe))
        for key in sorted(self._plain):
            for group in _compatible_groups(self._plain[key]):
                settings.add(None, group)
        for setting in settings.all:
            self._add_circuit(setting)

    def _probe_order(self, key: tuple[int, Probe]) -> tuple[int, ...]:
        frame, (cone, kind) = key
        return frame, self._frame[cone], kind, cone.pauli.support, self._position[cone]

    def _add_circuit(self, setting: Setting) -> None:
        program, builder = self._design.program, Builder(self._design.program)
        bits = {
            probe: program.width + k if self._method == ANCILLA else -1 - k
            for k, probe in enumerate(setting.records)
        }
        at = {self._position[probe.cone]: probe for probe in setting.probes}
        for position in bits_of(setting.whole.past | mask_of(at)):
            probe = at.get(position)
            shift = probe.kind * math.pi / 2 if probe else 0.0
            inside = self._recorder(builder, bits[probe]) if probe in bits else None
            if probe is None or setting.whole.past >> position & 1:
                builder.gate(position, shift=shift, inside=inside)
            else:
                builder.rotation(probe.cone.pauli, Angle(shift), inside)
        builder.to_z(setting.whole.basis)

        # Every string that these bits happen to give is read, which costs nothing.
        readings = []
        for probe in (None, *setting.probes):
            sign = signs([bits[probe]] if probe in bits else [])
            for cone, uses in self._uses[probe].items():
                if setting.already_reads(probe, cone):
                    readings += [Reading(*u, sign + parity_of(cone.pauli.support)) for u in uses]
            if probe in bits:
                readings += [Reading(*use, sign) for use in self._uses[None].get(probe.cone, ())]
        verbs = {ProbeKind.RECORD: "probe", ProbeKind.RAISE: "raise", ProbeKind.LOWER: "lower"}
        steps = [f"{verbs[p.kind]} {p.cone.pauli} at gate {k}" for k, p in sorted(at.items())]
        self._design.add(builder, "; ".join([*steps, f"read {setting.whole.basis}"]), readings)

    def _recorder(self, builder: Builder, bit: int) -> Inside:
        if self._method == MID_CIRCUIT:
            return functools.partial(builder.peek, bit=bit)

        def copy_to_ancilla(wire: int) -> None:
            builder.one(bit, su2.HADAMARD)
            builder.cz(bit, wire)
            builder.one(bit, su2.HADAMARD)

        return copy_to_ancilla


def _points(term: Mean | Covariance | Commutator) -> tuple[Point, ...]:
    return (term.point,) if isinstance(term, Mean) else (term.first, term.second)


def _compatible_groups(cones: Iterable[Cone]) -> list[Group]:
    members = defaultdict(list)
    for cone, number in frames(dict.fromkeys(cones)).items():
        members[number].append(cone)
    return [Group.of(group) for group in members.values()]
