"""Deciding which measurements can share a circuit."""

from __future__ import annotations

import enum
from collections.abc import Iterable
from typing import NamedTuple

from vqs_cirq.model.operators.pauli import IDENTITY, Pauli
from vqs_cirq.symbolic.gates.cones import Cone


class Kind(enum.IntEnum):
    """What is done to a generator: its sign is recorded, or its angle is moved by ±π/2."""

    RECORD = 0
    RAISE = 1
    LOWER = -1


class Probe(NamedTuple):
    """Something done at a generator, whose effect later strings are to show."""

    cone: Cone
    kind: Kind


class Group(NamedTuple):
    """Strings that are measured together: their gates, the gates they forbid, and their basis."""

    past: int = 0
    blockers: int = 0
    basis: Pauli = IDENTITY

    @classmethod
    def of(cls, cones: Iterable[Cone], probe: Probe | None = None) -> Group:
        """The group of `cones`, which must be compatible, behind `probe`."""
        group = cls(probe.cone.past if probe else 0)
        for cone in cones:
            group = group.joined(cls(cone.past, cone.blockers, cone.pauli))
        return group

    def joined(self, other: Group) -> Group:
        """Both groups as one."""
        basis = self.basis.merged(other.basis)
        return Group(self.past | other.past, self.blockers | other.blockers, basis)

    def compatible(self, other: Group) -> bool:
        """Whether one circuit can measure both."""
        clash = self.past & other.blockers or self.blockers & other.past
        return not clash and self.basis.agrees(other.basis)

    def escapes(self, probe: Probe | None) -> bool:
        """Whether the group reads the same with `probe` in the circuit as without."""
        if probe is None:
            return True
        return not probe.cone.blockers & self.past and probe.cone.pauli.agrees(self.basis)


class Setting:
    """One circuit: groups, each behind its own probe or none, that leave each other alone."""

    def __init__(self) -> None:
        self.whole = Group()
        self.groups: dict[Probe | None, Group] = {}

    @property
    def probes(self) -> list[Probe]:
        """The probes, in the order in which they were added."""
        return [probe for probe in self.groups if probe is not None]

    @property
    def records(self) -> list[Probe]:
        """The probes that each need a bit of their own."""
        return [probe for probe in self.probes if probe.kind is Kind.RECORD]

    def accepts(self, probe: Probe | None, group: Group) -> bool:
        """Whether `group` can be read here behind `probe`, and behind no other."""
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
        """Whether the bits of this circuit, as it is, give `cone` behind `probe`."""
        basis = self.whole.basis
        if cone.past & ~self.whole.past or cone.pauli.support & ~basis.support:
            return False
        return self.accepts(probe, Group.of([cone], probe))

    def add(self, probe: Probe | None, group: Group) -> None:
        """Take in a group that `accepts` allows."""
        self.whole = self.whole.joined(group)
        self.groups[probe] = self.groups.get(probe, Group()).joined(group)


def pack(settings: list[Setting], probe: Probe | None, group: Group, max_records: float) -> None:
    """Put the group in the first setting that has room for it, or in a new one."""
    records = probe is not None and probe.kind is Kind.RECORD
    for setting in settings:
        if setting.accepts(probe, group) and (
            not records or probe in setting.groups or len(setting.records) < max_records
        ):
            setting.add(probe, group)
            return
    settings.append(Setting())
    settings[-1].add(probe, group)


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
