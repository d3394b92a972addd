"""Measurement grouping: first-fit packing of strings and probes into shared circuits.

Strings share a circuit if they commute qubit by qubit, and none needs a gate that would change
another. Sets of gates are bit masks over their positions in the program.
"""

from __future__ import annotations

import enum
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

from vqs_cirq.model.operators.pauli import IDENTITY, Pauli, bits_of
from vqs_cirq.symbolic.gates.cones import Cone


class ProbeKind(enum.IntEnum):
    """What a probe does: record a generator's sign, or shift its angle by the value times π/2."""

    RECORD = 0
    RAISE = 1
    LOWER = -1


class Probe(NamedTuple):
    """Something done at a generator, whose effect later strings are to show."""

    cone: Cone
    kind: ProbeKind


class Group(NamedTuple):
    """Pauli strings that are measured together.

    Attributes:
        past: The gates that they need.
        blockers: The gates that they forbid.
        basis: The letter in which each of their wires is measured.
    """

    past: int = 0
    blockers: int = 0
    basis: Pauli = IDENTITY

    @classmethod
    def of(cls, cones: Iterable[Cone], probe: Probe | None = None) -> Group:
        """Return the group of `cones`, which must be compatible, behind `probe`."""
        group = cls(past=probe.cone.past if probe else 0)
        for cone in cones:
            group = group.union(cls(cone.past, cone.blockers, cone.pauli))
        return group

    def union(self, other: Group) -> Group:
        """Return both groups as one."""
        basis = self.basis.merged(other.basis)
        return Group(self.past | other.past, self.blockers | other.blockers, basis)

    def is_compatible(self, other: Group) -> bool:
        """Tell whether one circuit can measure both."""
        if self.past & other.blockers or self.blockers & other.past:
            return False
        return self.basis.agrees(other.basis)

    def is_unaffected_by(self, probe: Probe | None) -> bool:
        """Tell whether the group reads the same with `probe` in the circuit as without."""
        if probe is None:
            return True
        if probe.cone.blockers & self.past:
            return False
        return probe.cone.pauli.agrees(self.basis)


class Setting:
    """One circuit, whose groups and their probes leave each other alone.

    Attributes:
        groups: The strings that are read behind each probe, and under None those behind none.
        whole: The union of those groups.
    """

    def __init__(self) -> None:
        self.whole = Group()
        self.groups: dict[Probe | None, Group] = {}

    @property
    def probes(self) -> list[Probe]:
        """The probes, in the order in which they were added."""
        return [probe for probe in self.groups if probe is not None]

    @property
    def records(self) -> list[Probe]:
        """The probes that each need a bit for their outcome."""
        return [probe for probe in self.probes if probe.kind is ProbeKind.RECORD]

    def accepts(self, probe: Probe | None, group: Group) -> bool:
        """Tell whether this circuit can read `group` behind `probe`, and behind no other."""
        if not self.whole.is_compatible(group):
            return False
        for other_probe, other_group in self.groups.items():
            if other_probe == probe:
                continue
            if not (group.is_unaffected_by(other_probe) and other_group.is_unaffected_by(probe)):
                return False
            if probe and other_probe and probe.cone.disturbs(other_probe.cone):
                return False
        return True

    def already_reads(self, probe: Probe | None, cone: Cone) -> bool:
        """Tell whether the bits of this circuit, as it is, give `cone` behind `probe`."""
        if cone.past & ~self.whole.past:
            return False
        if cone.pauli.support & ~self.whole.basis.support:
            return False
        return self.accepts(probe, Group.of([cone], probe))

    def add(self, probe: Probe | None, group: Group) -> None:
        """Take in a group that `accepts` allows."""
        self.whole = self.whole.union(group)
        self.groups[probe] = self.groups.get(probe, Group()).union(group)


class Packer:
    """First-fit packing: each group goes in the first setting that has room, or in a new one.

    Masks over the settings rule out, all at once, those whose basis or probes clash with a group.

    Args:
        max_records: The most probes in a setting that record a bit.
        wide_gates: The mask of the gates that each take a native gate at least.
        check_budget: Told at each new setting how many there are, and how many such gates they
            hold. It may raise, to stop a packing that has grown too dear.
    """

    def __init__(
        self, *, max_records: float, wide_gates: int, check_budget: Callable[[int, int], None]
    ) -> None:
        self.settings: list[Setting] = []
        self._max_records = max_records
        self._wide_gates = wide_gates
        self._check_budget = check_budget
        self._wide_gate_count = 0
        # Masks of the settings that read each (wire, letter), and that hold each probe.
        self._with_letter: dict[tuple[int, str], int] = defaultdict(int)
        self._with_probe: dict[Probe, int] = defaultdict(int)

    def add(self, probe: Probe | None, group: Group) -> None:
        """Take in the group, behind the probe."""
        number = self._first_fit(probe, group)
        if number is None:
            number = len(self.settings)
            self.settings.append(Setting())
            self._wide_gate_count += (group.past & self._wide_gates).bit_count()
            self._check_budget(len(self.settings), self._wide_gate_count)
        self.settings[number].add(probe, group)
        for wire, letter in group.basis.letters.items():
            self._with_letter[wire, letter] |= 1 << number
        if probe is not None:
            self._with_probe[probe] |= 1 << number

    def _first_fit(self, probe: Probe | None, group: Group) -> int | None:
        """Return the number of the first setting that can take the group, if one can."""
        is_record = probe is not None and probe.kind is ProbeKind.RECORD
        all_settings = (1 << len(self.settings)) - 1
        for number in bits_of(all_settings & ~self._clashing(probe, group)):
            setting = self.settings[number]
            needs_bit = is_record and probe not in setting.groups
            if needs_bit and len(setting.records) >= self._max_records:
                continue
            if setting.accepts(probe, group):
                return number
        return None

    def _clashing(self, probe: Probe | None, group: Group) -> int:
        """Return the mask of the settings whose basis or probes rule the group out."""
        clashing = 0
        for wire, letter in group.basis.letters.items():
            for other_letter in "XYZ".replace(letter, ""):
                clashing |= self._with_letter[wire, other_letter]
        for other_probe, settings in self._with_probe.items():
            if other_probe != probe and not group.is_unaffected_by(other_probe):
                clashing |= settings
        return clashing


def assign_frames(cones: Iterable[Cone]) -> dict[Cone, int]:
    """Number the cones so that those with one number, a *frame*, can be measured together."""
    frames: list[Group] = []
    frame_of = {}
    for cone in cones:
        single = Group.of([cone])
        for number, frame in enumerate(frames):
            if frame.is_compatible(single):
                frames[number] = frame.union(single)
                frame_of[cone] = number
                break
        else:
            frame_of[cone] = len(frames)
            frames.append(single)
    return frame_of
