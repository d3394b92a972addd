"""Packing decides which measurements can share a circuit."""

from __future__ import annotations

import enum
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

from vqs_cirq.model.operators.pauli import IDENTITY, Pauli, bits_of
from vqs_cirq.symbolic.gates.cones import Cone


class ProbeKind(enum.IntEnum):
    """A probe either records a generator's sign, or moves its angle by ±π/2."""

    RECORD = 0
    RAISE = 1
    LOWER = -1


class Probe(NamedTuple):
    """A probe is something done at a generator, whose effect later strings are to show."""

    cone: Cone
    kind: ProbeKind


class Group(NamedTuple):
    """A group of strings is measured together.

    It has their gates, those they forbid, and a basis.
    """

    past: int = 0
    blockers: int = 0
    basis: Pauli = IDENTITY

    @classmethod
    def of(cls, cones: Iterable[Cone], probe: Probe | None = None) -> Group:
        """Return the group of `cones`, which must be compatible, behind `probe`."""
        group = cls(probe.cone.past if probe else 0)
        for cone in cones:
            group = group.joined(cls(cone.past, cone.blockers, cone.pauli))
        return group

    def joined(self, other: Group) -> Group:
        """Return both groups as one."""
        basis = self.basis.merged(other.basis)
        return Group(self.past | other.past, self.blockers | other.blockers, basis)

    def compatible(self, other: Group) -> bool:
        """Tell whether one circuit can measure both."""
        clash = self.past & other.blockers or self.blockers & other.past
        return not clash and self.basis.agrees(other.basis)

    def escapes(self, probe: Probe | None) -> bool:
        """Tell whether the group reads the same with `probe` in the circuit as without."""
        if probe is None:
            return True
        return not probe.cone.blockers & self.past and probe.cone.pauli.agrees(self.basis)


class Setting:
    """A setting is one circuit, whose groups and their probes leave each other alone."""

    def __init__(self) -> None:
        self.whole = Group()
        self.groups: dict[Probe | None, Group] = {}

    @property
    def probes(self) -> list[Probe]:
        """These are the probes, in the order in which they were added."""
        return [probe for probe in self.groups if probe is not None]

    @property
    def records(self) -> list[Probe]:
        """These are the probes that each need a bit of their own."""
        return [probe for probe in self.probes if probe.kind is ProbeKind.RECORD]

    def accepts(self, probe: Probe | None, group: Group) -> bool:
        """Tell whether `group` can be read here behind `probe`, and behind no other."""
        return self.whole.compatible(group) and all(
            other == probe
            or (
                group.escapes(other)
                and held.escapes(probe)
                and not (probe and other and probe.cone.disturbs(other.cone))
            )
            for other, held in self.groups.items()
        )

    def already_reads(self, probe: Probe | None, cone: Cone) -> bool:
        """Tell whether the bits of this circuit, as it is, give `cone` behind `probe`."""
        basis = self.whole.basis
        if cone.past & ~self.whole.past or cone.pauli.support & ~basis.support:
            return False
        return self.accepts(probe, Group.of([cone], probe))

    def add(self, probe: Probe | None, group: Group) -> None:
        """Take in a group that `accepts` allows."""
        self.whole = self.whole.joined(group)
        self.groups[probe] = self.groups.get(probe, Group()).joined(group)


class Settings:
    """This puts each group in the first setting that has room for it, or in a new one.

    Masks over the settings rule out, all at once, those whose basis or probes clash with it.

    Args:
        wide: The mask of the gates that each take a native gate at least.
        expect: Told at each new setting how many there are, and how many such gates they hold.
    """

    def __init__(self, max_records: float, wide: int, expect: Callable[[int, int], None]) -> None:
        self.all: list[Setting] = []
        self._max_records, self._expect, self._gates = max_records, expect, 0
        self._wide = wide
        self._with_letter: dict[tuple[int, str], int] = defaultdict(int)
        self._with_probe: dict[Probe, int] = defaultdict(int)

    def add(self, probe: Probe | None, group: Group) -> None:
        """Take in the group, behind the probe."""
        records = probe is not None and probe.kind is ProbeKind.RECORD
        for number in bits_of((1 << len(self.all)) - 1 & ~self._clashing(probe, group)):
            setting = self.all[number]
            has_room = probe in setting.groups or len(setting.records) < self._max_records
            if (has_room or not records) and setting.accepts(probe, group):
                break
        else:
            number = len(self.all)
            self.all.append(Setting())
            self._gates += (group.past & self._wide).bit_count()
            self._expect(len(self.all), self._gates)
        self.all[number].add(probe, group)
        for place in group.basis.letters.items():
            self._with_letter[place] |= 1 << number
        if probe is not None:
            self._with_probe[probe] |= 1 << number

    def _clashing(self, probe: Probe | None, group: Group) -> int:
        found = 0
        for wire, letter in group.basis.letters.items():
            for other in "XYZ".replace(letter, ""):
                found |= self._with_letter[wire, other]
        for held, numbers in self._with_probe.items():
            if held != probe and not group.escapes(held):
                found |= numbers
        return found


def frames(cones: Iterable[Cone]) -> dict[Cone, int]:
    """Number the cones so that those with one number can be measured together."""
    groups: list[Group] = []
    numbers = {}
    for cone in cones:
        own = Group.of([cone])
        number = next((k for k, group in enumerate(groups) if group.compatible(own)), len(groups))
        if number == len(groups):
            groups.append(own)
        groups[number] = groups[number].joined(own)
        numbers[cone] = number
    return numbers
