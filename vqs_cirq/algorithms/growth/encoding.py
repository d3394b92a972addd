"""A problem is put on other qubits here, where its circuits are shorter, and its result put back.

Swapping two modes in the Jordan-Wigner order is a CZ between their qubits, which stay where they
are. So a better order is a set of CZs, before the circuit and after it.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import cirq
import networkx as nx
import numpy as np

from vqs_cirq.compiler.layout.chains import paths_through
from vqs_cirq.model.ansatz import Ansatz, as_ansatz
from vqs_cirq.model.dynamics import Dynamics, ImaginaryTime, RealTime
from vqs_cirq.model.operators import products, symmetries
from vqs_cirq.model.operators.pauli import Pauli, bits_of, mask_of
from vqs_cirq.model.operators.sums import Operator
from vqs_cirq.model.rotations import Axis
from vqs_cirq.model.tapering import Taper
from vqs_cirq.results.result import Result
from vqs_cirq.support.errors import VqsError

# Another order must leave at most this share of the terms' two-qubit gates, to pay for its CZs.
_WORTH = 0.8
# Beyond so many qubits those CZs, which grow as the square, are too many.
_WIDEST = 32
# A start that is no bit string is simulated for tapering, up to this width.
_WIDEST_START = 20


class Encoding(NamedTuple):
    """This is a problem as it is run, with the map of its observables and of its result."""

    start: Ansatz
    dynamics: Dynamics
    pool: list[Axis] | None = None
    operator: Callable[[Operator], Operator] | None = None
    restored: Callable[[Result], Result] = lambda result: result


def _bits(start: Ansatz) -> int | None:
    """Return the start's bit string, if it has only X gates."""
    bits = 0
    for operation in start.circuit.all_operations():
        if operation.gate not in (cirq.X, cirq.I) or start.environment:
            return None
        bits ^= (operation.gate == cirq.X) << start.system.index(operation.qubits[0])
    return bits


def tapered(start: Ansatz, dynamics: Dynamics) -> Encoding:
    """Remove a qubit for each parity that H conserves and that the start has."""
    if not isinstance(dynamics, RealTime | ImaginaryTime) or start.environment or start.parameters:
        raise VqsError(
            "Tapering needs a Hamiltonian, and a pure start with no parameter. Leave it out."
        )
    qubits, bits = start.system, _bits(start)
    flips = [pauli.x for pauli in dynamics.hamiltonian.wired(qubits).paulis]
    if bits is not None:
        taper = Taper.of(qubits, flips, bits)
        begun = Ansatz(taper.preparation(bits))
    elif len(qubits) <= _WIDEST_START:
        vector = start.circuit.final_state_vector(qubit_order=qubits, dtype=np.complex128)
        held = [int(f"{k:0{len(qubits)}b}"[::-1], 2) for k in np.flatnonzero(abs(vector) > 1e-7)]
        taper = Taper.of(qubits, [*flips, *(own ^ held[0] for own in held)], held[0])
        begun = as_ansatz(vector[taper.places], taper.kept)
    else:
        raise VqsError("So wide a start can be tapered only as a bit string. Give that.")

    def restored(result: Result) -> Result:
        return dataclasses.replace(result, metadata=result.metadata | {"taper": taper.encoded()})

    smaller = type(dynamics)(taper.operator(dynamics.hamiltonian))
    return Encoding(begun, smaller, None, taper.operator, restored)


def reordered(start: Ansatz, dynamics: Dynamics) -> Encoding:
    """Take the order of the modes in which the hops are shortest, if that saves enough."""
    qubits = start.system
    if not isinstance(dynamics, RealTime) or start.environment or len(qubits) > _WIDEST:
        return Encoding(start, dynamics)
    terms, bits = dynamics.hamiltonian.wired(qubits).paulis, _bits(start)
    if not any(term.x.bit_count() == 2 and term.support != term.x for term in terms):
        return Encoding(start, dynamics)  # No hop passes another mode.
    hops = nx.empty_graph(len(qubits))
    hops.add_edges_from(tuple(bits_of(term.x)) for term in terms if term.x.bit_count() == 2)
    basis = symmetries.independent(term.x for term in terms)
    groups = map(mask_of, nx.connected_components(hops))
    # The parity of a group of modes that H conserves is a number, if the start is a bit string.
    parities = [
        m for m in groups if bits is not None and not any((m & f).bit_count() % 2 for f in basis)
    ]

    def cost(signs: _Signs) -> int:
        return sum(max(signs.string(term)[1].support.bit_count() - 1, 0) for term in terms)

    plain = _Signs(qubits, [0] * len(qubits), [], 0)
    best = min((_Signs.of(qubits, order, parities, bits or 0) for order in _orders(hops)), key=cost)
    if cost(best) >= _WORTH * cost(plain):
        return Encoding(start, dynamics)
    hamiltonian = best.operator(dynamics.hamiltonian)

    def swapped(own: Ansatz) -> Ansatz:
        return Ansatz(own.circuit + best.circuit, parameters=own.parameters)

    def restored(result: Result) -> Result:
        return dataclasses.replace(result, ansatz=swapped(result.checked_ansatz()))

    begun, pool = swapped(start) if bits is None else start, _pool(hamiltonian, qubits)
    return Encoding(begun, RealTime(hamiltonian), pool, best.operator, restored)


def _pool(operator: Operator, qubits: Sequence[cirq.Qid]) -> list[Axis]:
    """Return H's terms with each hop XX + YY whole, which takes two CNOTs; and Z and ZZ beside."""
    hamiltonian = operator.wired(qubits)
    columns, axes = dict(zip(hamiltonian.paulis, hamiltonian.weights.T, strict=True)), {}
    for string, weights in columns.items():
        pair = tuple(sorted([string, Pauli(string.x, string.z ^ string.x)]))
        is_hop = string.x.bit_count() == 2 and all(
            np.allclose(columns.get(other, 0), weights, atol=0) for other in pair
        )
        axes[Axis(pair, (0.5**0.5,) * 2) if is_hop else Axis.of(string)] = string.support
    masks = [mask for mask in axes.values() if mask.bit_count() == 2]
    masks += [1 << k for k in range(len(qubits))]
    axes |= {Axis.of(Pauli(0, mask)): mask for mask in masks}
    return [axis for axis, support in axes.items() if support]


def _orders(hops: nx.Graph) -> Iterator[list[int]]:
    """Yield orders in which the modes that hops join stand together: plainly, or along a snake."""
    groups = [sorted(group) for group in nx.connected_components(hops)]
    yield list(itertools.chain(*groups))
    yield [k for own in groups for k in next(paths_through(hops.subgraph(own), own), own)]


class _Signs(NamedTuple):
    """These CZs join each wire to those of its mask in `partners`.

    Attributes:
        parities: Masks on which Z…Z has the value that it has in `bits`.
    """

    qubits: tuple[cirq.Qid, ...]
    partners: Sequence[int]
    parities: Sequence[int]
    bits: int

    @classmethod
    def of(
        cls, qubits: tuple[cirq.Qid, ...], order: list[int], parities: Sequence[int], bits: int
    ) -> _Signs:
        partners = [0] * len(order)
        for first, second in itertools.combinations(order, 2):
            if first > second:
                partners[first] |= 1 << second
                partners[second] |= 1 << first
        return cls(qubits, partners, parities, bits)

    @property
    def circuit(self) -> cirq.FrozenCircuit:
        pairs = ((a, b) for a, mask in enumerate(self.partners) for b in bits_of(mask) if a < b)
        return cirq.FrozenCircuit(cirq.CZ(self.qubits[a], self.qubits[b]) for a, b in pairs)

    def string(self, string: Pauli) -> tuple[complex, Pauli]:
        """Return the string between the CZs, less any parity that makes it shorter."""
        weight, found = 1j ** (string.x & string.z).bit_count(), Pauli()
        flips = (Pauli(1 << wire, self.partners[wire]) for wire in bits_of(string.x))
        for factor in (*flips, Pauli(0, string.z)):
            phase, found = found.times(factor)
            weight *= phase
        for mask in self.parities:
            phase, other = found.times(Pauli(0, mask))
            if not phase.imag and other.support.bit_count() < found.support.bit_count():
                weight, found = weight * phase * (-1) ** (mask & self.bits).bit_count(), other
        return weight, found

    def operator(self, operator: Operator) -> Operator:
        parts = []
        for part in operator.fixed_to(self.qubits).parts:
            moved = ((*self.string(string), weight) for string, weight in part.terms.items())
            terms = products.total((string, sign * weight) for sign, string, weight in moved)
            parts.append(dataclasses.replace(part, terms=terms, subsystems=()))
        return Operator(tuple(parts), operator.name)
