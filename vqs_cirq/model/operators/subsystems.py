"""Subsystems of more than two levels, and the qubits that hold them.

A subsystem of d levels takes ⌈log₂ d⌉ qubits, on which level k is the binary number k. The numbers
from d on are spare levels, which stand for no state.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from vqs_cirq.support.errors import VqsError


class Subsystem(NamedTuple):
    """A subsystem with `levels` levels, on `wires` with the most significant first."""

    wires: tuple[int, ...]
    levels: int

    @property
    def is_padded(self) -> bool:
        """Whether it has spare levels."""
        return self.levels < 2 ** len(self.wires)

    def relabelled(self, wires: Mapping[int, int]) -> Subsystem:
        """Return the same subsystem, on other wires."""
        return Subsystem(tuple(wires[wire] for wire in self.wires), self.levels)

    def __str__(self) -> str:
        return f"{self.levels} levels on the qubits {', '.join(map(str, self.wires))}"


def levels_of(dims: Sequence[Any], size: int) -> list[int]:
    """Return the levels of each subsystem, from QuTiP's `dims` for a space of this size.

    An excitation-restricted basis is no product of its modes, and counts as one subsystem.
    """
    levels = [int(count) for count in dims]
    return levels if math.prod(levels) == size else [size]


def subsystems_of(levels: Iterable[int]) -> tuple[Subsystem, ...]:
    """Lay out subsystems side by side from wire 0, and return those that are no single qubit."""
    wires = itertools.count()
    subsystems = []
    for count in levels:
        taken = tuple(itertools.islice(wires, (count - 1).bit_length()))
        if count > 2:
            subsystems.append(Subsystem(taken, count))
    return tuple(subsystems)


def encode_subsystems(subsystems: Iterable[Subsystem]) -> dict[str, Any]:
    """Return the entry with which a result records them, if there are any."""
    listed = [[list(wires), levels] for wires, levels in sorted(subsystems)]
    return {"subsystems": listed} if listed else {}


def decode_subsystems(stated: Mapping[str, Any]) -> list[Subsystem]:
    """Return the subsystems that `encode_subsystems` has recorded."""
    return [Subsystem(tuple(wires), levels) for wires, levels in stated.get("subsystems", ())]


def check_subsystems(named: Iterable[tuple[str, Iterable[Subsystem]]]) -> None:
    """Refuse operators or states that divide the same qubits into different subsystems."""
    owners: dict[Subsystem, str] = {}
    for name, subsystems in named:
        for subsystem in subsystems:
            owners.setdefault(subsystem, name)
    for first, second in itertools.combinations(owners, 2):
        if _clash(first, second):
            raise VqsError(
                f"The dims differ. {owners[first]} has {first}. {owners[second]} has {second}. "
                "Give both the same dims, with the subsystems in the same order."
            )


def _clash(first: Subsystem, second: Subsystem) -> bool:
    """Return whether two different subsystems share qubits in a way that no space allows."""
    ours = set(first.wires)
    theirs = set(second.wires)
    if not ours & theirs:
        return False
    # One that fills whole qubits may be the other, padded by hand, or a group that holds it.
    is_nested = ours <= theirs or theirs <= ours
    return not is_nested or (first.is_padded and second.is_padded)
