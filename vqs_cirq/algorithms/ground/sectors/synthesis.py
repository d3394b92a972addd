"""A ground state's rotations become few CNOTs here, by what is known of the state that they meet.

From a bit string, a circuit of such rotations can reach only some others, whatever its angles.
Strings that act alike on those are merged, and a qubit that they all agree on controls nothing.
A double excitation takes at most 13 CNOTs, and a coupled pair of them 9 (Ramôa et al., arXiv
2407.08696).
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import cirq
import numpy as np
import sympy

from vqs_cirq.algorithms.ground.sectors.space import Space
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import Dynamics
from vqs_cirq.model.operators.pauli import Pauli, bits_of, mask_of
from vqs_cirq.model.operators.sums import Operator
from vqs_cirq.model.rotations import Axis
from vqs_cirq.model.tapering import Taper
from vqs_cirq.symbolic.problem import Problem

# Beyond so many bit strings, or bits, the state is taken to reach all.
_MOST_STATES, _MOST_BITS = 1 << 14, 62
# An axis with more strings than this keeps them, since all their subsets are tried.
_MOST_STRINGS = 8


@dataclasses.dataclass(frozen=True)
class Writing:
    """This writes circuits from the bit string `bits` of a space, on all qubits or tapered."""

    space: Space
    qubits: Sequence[cirq.Qid]
    bits: int
    tapers: bool

    @functools.cached_property
    def taper(self) -> Taper | None:
        """This is the map to fewer qubits, if that is asked for."""
        return self.space.taper(self.bits, self.qubits) if self.tapers else None

    @property
    def start(self) -> cirq.Circuit:
        """This prepares the bit string."""
        taper, bits = self.taper, self.bits
        return taper.preparation(bits) if taper else self.space.preparation(bits, self.qubits)

    def operator(self, operator: Operator) -> Operator:
        """Return an operator of the user's on the circuit's qubits."""
        return self.taper.operator(operator) if self.taper else operator

    def moved(self, axes: Sequence[Axis]) -> list[Axis]:
        """Return axes of the space on the circuit's qubits."""
        users = list(map(self.space.users_axis, axes))
        return [self.taper.axis(own) for own in users] if self.taper else users

    def rotations(self, axes: Sequence[Axis]) -> list[Axis]:
        """Do likewise for the axes of a whole circuit, with as few strings as they need there."""
        if taper := self.taper:
            return _simplified(self.moved(axes), taper.bits(self.bits), len(taper.kept))
        return self.moved(_simplified(axes, self.bits, len(self.qubits)))

    def trials(self, axes: Sequence[Axis], pool: Sequence[Axis]) -> dict[int, Axis]:
        """Return by their place in the pool the distinct rotations that act after these axes."""
        taper = self.taper
        begun = (taper.bits(self.bits), len(taper.kept)) if taper else (self.bits, len(self.qubits))
        axes, pool = (self.moved(own) if taper else own for own in (axes, pool))
        *_, states = _reached([*axes, Axis.of(Pauli())], *begun)
        found: dict[Axis, int] = {}
        for k, axis in enumerate(pool):
            own = _fewest(axis, states) if axis.strings and states is not None else axis
            if any(own.shares):
                found.setdefault(own, k)
        return dict(zip(found.values(), found if taper else self.moved([*found]), strict=True))

    def problem(self, dynamics: Dynamics, principle: str, axes: Sequence[Axis]) -> Problem:
        """Return the problem with a rotation about each axis, whose parameters are g0, g1, ….

        The first meets a bit string, so it is a turn of one qubit that CNOTs copy to the others.
        """
        symbols = sympy.symbols(f"g:{len(axes)}")
        first = Ansatz(self.circuit(axes[:1], symbols[:1]))
        later = dict(zip(symbols[1:], self.rotations(axes)[1:], strict=True))
        return Problem(first, dynamics, principle).extended(later)

    def circuit(self, axes: Sequence[Axis], angles: Sequence[float]) -> cirq.Circuit:
        """Return the whole circuit in CNOTs, CZs and one-qubit gates."""
        if taper := self.taper:
            turns = _cnots(self.rotations(axes), angles, taper.bits(self.bits), taper.kept)
            return self.start + turns
        simple = _simplified(axes, self.bits, len(self.qubits))
        return self.start[:1] + _cnots(simple, angles, self.bits, self.qubits) + self.start[1:]


def _actions(axis: Axis, states: np.ndarray) -> np.ndarray:
    """Return the factor that each string gives each bit string, up to a phase that all share."""
    signs = 1.0 - 2 * (np.bitwise_count(states[:, None] & [own.z for own in axis.strings]) & 1)
    return signs * [(axis.strings[0].phase / own.phase).real for own in axis.strings]


def _reached(axes: Sequence[Axis], bits: int, width: int) -> Iterator[np.ndarray | None]:
    """Yield the bit strings that may be there before each rotation, if they are few enough."""
    states = np.array([bits]) if width <= _MOST_BITS else None
    for axis in axes:
        yield states
        if states is not None:
            moved = states[np.abs(_actions(axis, states) @ axis.shares) > 1e-9]
            states = np.union1d(states, moved ^ axis.strings[0].x)
            states = states if len(states) <= _MOST_STATES else None


def _simplified(axes: Sequence[Axis], bits: int, width: int) -> list[Axis]:
    """Return axes with the fewest strings that make the same states from this bit string."""
    pairs = zip(axes, _reached(axes, bits, width), strict=True)
    return [axis if states is None else _fewest(axis, states) for axis, states in pairs]


def _fewest(axis: Axis, states: np.ndarray) -> Axis:
    steady = mask_of(bits_of(~int(np.bitwise_or.reduce(states ^ states[0])) & axis.support))
    idle, patterns = steady & ~axis.strings[0].x, np.unique(_actions(axis, states), axis=0)
    wanted, count = patterns @ axis.shares, len(axis.strings)
    sizes = range(1, count) if count <= _MOST_STRINGS else ()
    kept, shares = tuple(range(count)), np.array(axis.shares)
    for subset in itertools.chain(*(itertools.combinations(range(count), k) for k in sizes)):
        if len(subset) & (len(subset) - 1) == 0:
            found = np.linalg.lstsq(patterns[:, subset], wanted)[0]
            if np.allclose(patterns[:, subset] @ found, wanted, atol=1e-9):
                kept, shares = subset, found.round(12)
                break
    terms: dict[Pauli, float] = {}
    for (x, z), share in zip((axis.strings[k] for k in kept), shares.tolist(), strict=True):
        sign, string = (-1) ** (z & idle & int(states[0])).bit_count(), Pauli(x, z & ~idle)
        terms[string] = terms.get(string, 0) + sign * share
    return Axis(tuple(terms), tuple(terms.values()))


def _cnots(
    axes: Sequence[Axis], angles: Sequence[float], bits: int, qubits: Sequence[cirq.Qid]
) -> cirq.Circuit:
    """Return the rotations as CNOTs, CZs and one-qubit gates, for use after this bit string."""
    operations: list[cirq.Operation] = []
    for axis, angle, states in zip(axes, angles, _reached(axes, bits, len(qubits)), strict=True):
        options = (_rotation(axis, angle, fan, states, qubits) for fan in _fans(axis.strings[0].x))
        operations += min(options, key=lambda own: sum(len(op.qubits) - 1 for op in own))
    return cirq.Circuit(operations)


def _fans(flips: int) -> Iterator[list[tuple[int, int]]]:
    """Yield CNOTs after which only one wire flips. A last (wire, wire) names it."""
    wires = list(bits_of(flips))
    for root in wires if len(wires) <= 4 else wires[:1]:
        others = [wire for wire in wires if wire != root]
        yield [*((root, wire) for wire in others), (root, root)]
        for b, c, d in itertools.permutations(others) if len(others) == 3 else ():
            yield [(root, b), (c, d), (root, c), (root, root)]
    if not wires:
        yield []


def _rotation(
    axis: Axis,
    angle: float,
    fan: list[tuple[int, int]],
    states: np.ndarray | None,
    qubits: Sequence[cirq.Qid],
) -> list[cirq.Operation]:
    """Turn the fan's root once for each string, between CZs that change which parity it feels."""
    if not fan:
        return axis.operations(angle, qubits)
    root, cnots, turns = fan[-1][0], fan[:-1], {}
    for string, share in zip(axis.strings, axis.shares, strict=True):
        z = string.z
        for control, target in cnots:
            z ^= (z >> target & 1) << control
        # The string is now this phase times X·Zᶻ on the root.
        phase = 1j ** ((string.x & string.z).bit_count() - (z >> root & 1))
        turns[z & ~(1 << root)] = angle * share * phase.real, cirq.ry if z >> root & 1 else cirq.rx
    # A CZ beside the root's own CNOT to the same wire merges with it.
    free = mask_of(target for control, target in cnots if control == root)
    path = min(
        (_path(first, set(turns)) for first in turns),
        key=lambda own: (
            sum((a ^ b).bit_count() for a, b in itertools.pairwise(own))
            + (own[0] & ~free).bit_count()
            + (own[-1] & ~free).bit_count()
        ),
    )
    operations: list[cirq.Operation] = []
    for control, target in cnots:
        values = set() if states is None else set((states >> control & 1).tolist())
        has_cz = control == root and path[0] >> target & 1
        if len(values) == 1:  # The control has one value, so it is no more than a number.
            gates = [cirq.X, *[cirq.Z] * bool(has_cz)] * values.pop()
            operations += [gate(qubits[target]) for gate in gates]
        else:
            operations += _cnot(qubits[control], qubits[target], bool(has_cz))
        states = states if states is None else states ^ (states >> control & 1) << target
    for here, there in itertools.pairwise([path[0] & free, *path]):
        operations += [cirq.CZ(qubits[root], qubits[wire]) for wire in bits_of(here ^ there)]
        operations.append(turns[there][1](turns[there][0])(qubits[root]))
    operations += [cirq.CZ(qubits[root], qubits[wire]) for wire in bits_of(path[-1] & ~free)]
    for control, target in reversed(cnots):
        has_cz = control == root and path[-1] >> target & 1
        operations += [op**-1 for op in _cnot(qubits[control], qubits[target], bool(has_cz))[::-1]]
    return operations


def _path(first: int, masks: set[int]) -> list[int]:
    """Visit all masks, always going on to the nearest."""
    path = [first]
    while rest := sorted(masks - set(path)):
        path.append(min(rest, key=lambda mask: (mask ^ path[-1]).bit_count()))
    return path


def _cnot(control: cirq.Qid, target: cirq.Qid, has_cz: bool) -> list[Any]:
    """Return a CNOT, or a CNOT and then a CZ, which together are a controlled iY."""
    plain = cirq.CNOT(control, target)
    return [cirq.S(target) ** -1, plain, cirq.S(target), cirq.S(control)] if has_cz else [plain]
