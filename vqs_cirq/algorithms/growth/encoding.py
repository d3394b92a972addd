"""Encodings in which a problem's circuits are shorter: tapering, and another order of modes.

Tapering (Bravyi et al., arXiv 1701.08213) removes a qubit for each conserved parity. Swapping two
modes in the Jordan-Wigner order is a CZ between their qubits, which stay where they are. So a
better order is a set of CZs, before the circuit and after it.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import cirq
import networkx as nx
import numpy as np

from vqs_cirq.algorithms.growth.pool import Pool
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

# Another order must leave at most this share of the terms' two-qubit gates. A judgement: what it
# saves has to pay for its CZs.
_WORTH = 0.8
# The most qubits whose modes are reordered. A judgement: those CZs grow as the square of the width.
_WIDEST = 32
# The most qubits of a start that is simulated for tapering, since it is no bit string. A judgement:
# such a state vector has 16 MB.
_WIDEST_START = 20
# An amplitude of a simulated start below this is taken for 0. Its probability is near rounding.
_NO_AMPLITUDE = 1e-7


class Encoding(NamedTuple):
    """A problem as it is run, with the maps between that and the user's.

    Attributes:
        pool: The rotations that suit the encoding, if they are not the default ones.
        operator: Maps an operator of the user's to the encoding, unless they are the same.
        restored: Maps the run's result back.
    """

    start: Ansatz
    dynamics: Dynamics
    pool: Pool | None = None
    operator: Callable[[Operator], Operator] | None = None
    restored: Callable[[Result], Result] = lambda result: result


def _bit_string(start: Ansatz) -> int | None:
    """Return the start's bit string, if it has only X gates."""
    bits = 0
    for operation in start.circuit.all_operations():
        if operation.gate not in (cirq.X, cirq.I) or start.environment:
            return None
        if operation.gate == cirq.X:
            bits ^= 1 << start.system.index(operation.qubits[0])
    return bits


def taper_problem(start: Ansatz, dynamics: Dynamics) -> Encoding:
    """Remove a qubit for each parity that H conserves and that the start has."""
    if not isinstance(dynamics, RealTime | ImaginaryTime) or start.environment or start.parameters:
        raise VqsError(
            "Tapering needs a Hamiltonian, and a pure start with no parameter. Leave it out."
        )
    flips = [pauli.x for pauli in dynamics.hamiltonian.wired(start.system).paulis]
    taper, tapered_start = _taper_start(start, flips)

    def restore(result: Result) -> Result:
        return dataclasses.replace(result, metadata=result.metadata | {"taper": taper.encoded()})

    return Encoding(
        start=tapered_start,
        dynamics=type(dynamics)(taper.operator(dynamics.hamiltonian)),
        operator=taper.operator,
        restored=restore,
    )


def _taper_start(start: Ansatz, flips: list[int]) -> tuple[Taper, Ansatz]:
    """Return the taper of the parities that these flips and the start keep, and the new start."""
    qubits = start.system
    bits = _bit_string(start)
    if bits is not None:
        taper = Taper.of(qubits, flips, bits)
        return taper, Ansatz(taper.preparation(bits))
    if len(qubits) > _WIDEST_START:
        raise VqsError("So wide a start can be tapered only as a bit string. Give that.")
    vector = start.circuit.final_state_vector(qubit_order=qubits, dtype=np.complex128)
    indices = np.flatnonzero(abs(vector) > _NO_AMPLITUDE)
    # Cirq's first qubit is an index's highest bit, and a mask's lowest.
    occupied = [int(f"{index:0{len(qubits)}b}"[::-1], 2) for index in indices]
    differences = [other ^ occupied[0] for other in occupied]
    taper = Taper.of(qubits, [*flips, *differences], occupied[0])
    return taper, as_ansatz(vector[taper.places], taper.kept)


def reorder_wires(start: Ansatz, dynamics: Dynamics) -> Encoding:
    """Take the order of the modes in which the hops are shortest, if that saves enough."""
    qubits = start.system
    if not isinstance(dynamics, RealTime) or start.environment or len(qubits) > _WIDEST:
        return Encoding(start, dynamics)
    bits = _bit_string(start)
    signs = _best_signs(qubits, dynamics.hamiltonian.wired(qubits).paulis, bits)
    if signs is None:
        return Encoding(start, dynamics)
    hamiltonian = signs.operator(dynamics.hamiltonian)

    def append_swaps(ansatz: Ansatz) -> Ansatz:
        return Ansatz(ansatz.circuit + signs.circuit, parameters=ansatz.parameters)

    def restore(result: Result) -> Result:
        return dataclasses.replace(result, ansatz=append_swaps(result.checked_ansatz()))

    return Encoding(
        # On a bit string the CZs are a global phase.
        start=append_swaps(start) if bits is None else start,
        dynamics=RealTime(hamiltonian),
        pool=_pool_with_whole_hops(hamiltonian, qubits),
        operator=signs.operator,
        restored=restore,
    )


def _best_signs(
    qubits: tuple[cirq.Qid, ...], terms: Sequence[Pauli], bits: int | None
) -> _Signs | None:
    """Return the CZs of the best order of the modes, or None if no other order is worth its CZs."""
    hopping_terms = [term for term in terms if term.x.bit_count() == 2]
    if all(term.support == term.x for term in hopping_terms):
        return None  # No hop passes another mode.
    hops = nx.empty_graph(len(qubits))
    hops.add_edges_from(tuple(bits_of(term.x)) for term in hopping_terms)
    # The parity of a group of modes that H conserves is a number, if the start is a bit string.
    parities = [] if bits is None else _conserved_parities(hops, terms)

    def count_gates(signs: _Signs) -> int:
        weights = (signs.string(term)[1].support.bit_count() for term in terms)
        return sum(max(weight - 1, 0) for weight in weights)

    unchanged = _Signs(qubits, partners=[0] * len(qubits), parities=[], bits=0)
    options = [_Signs.of(qubits, order, parities, bits or 0) for order in _orders(hops)]
    best = min(options, key=count_gates)
    return best if count_gates(best) < _WORTH * count_gates(unchanged) else None


def _conserved_parities(hops: nx.Graph, terms: Sequence[Pauli]) -> list[int]:
    """Return the masks of the groups of modes, joined by hops, whose parity no term changes."""
    flips = symmetries.independent(term.x for term in terms)
    groups = [mask_of(group) for group in nx.connected_components(hops)]
    return [group for group in groups if not any((group & flip).bit_count() % 2 for flip in flips)]


def _pool_with_whole_hops(operator: Operator, qubits: Sequence[cirq.Qid]) -> Pool:
    """Return H's terms with each hop XX + YY whole, which takes two CNOTs; and Z and ZZ beside."""
    hamiltonian = operator.wired(qubits)
    weights_of = dict(zip(hamiltonian.paulis, hamiltonian.weights.T, strict=True))
    axes = []
    for string, weights in weights_of.items():
        pair = tuple(sorted([string, Pauli(string.x, string.z ^ string.x)]))
        is_hop = string.x.bit_count() == 2 and all(
            np.allclose(weights_of.get(other, 0), weights, atol=0) for other in pair
        )
        axes.append(Axis(pair, (0.5**0.5, 0.5**0.5)) if is_hop else Axis.of(string))
    bonds = [axis.support for axis in axes if axis.support.bit_count() == 2]
    sites = [1 << wire for wire in range(len(qubits))]
    axes += [Axis.of(Pauli(0, mask)) for mask in [*bonds, *sites]]
    return Pool.of(axis for axis in dict.fromkeys(axes) if axis.support)


def _orders(hops: nx.Graph) -> Iterator[list[int]]:
    """Yield orders in which the modes that hops join stand together: plainly, or along a snake."""
    groups = [sorted(group) for group in nx.connected_components(hops)]
    yield list(itertools.chain(*groups))
    snakes = [next(paths_through(hops.subgraph(group), group), group) for group in groups]
    yield list(itertools.chain(*snakes))


class _Signs(NamedTuple):
    """The CZs that take the Jordan-Wigner signs of one order of the modes to those of another.

    Attributes:
        partners: For each wire, the mask of the wires that a CZ joins it to.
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
        """Return a CZ for each two modes that this order swaps."""
        partners = [0] * len(order)
        for first, second in itertools.combinations(order, 2):
            if first > second:
                partners[first] |= 1 << second
                partners[second] |= 1 << first
        return cls(qubits, partners, parities, bits)

    @property
    def circuit(self) -> cirq.FrozenCircuit:
        """The CZs."""
        gates = []
        for wire, mask in enumerate(self.partners):
            later = [self.qubits[partner] for partner in bits_of(mask) if partner > wire]
            gates += [cirq.CZ(self.qubits[wire], qubit) for qubit in later]
        return cirq.FrozenCircuit(gates)

    def string(self, string: Pauli) -> tuple[complex, Pauli]:
        """Return the phase and the string between the CZs, less any parity that shortens it."""
        weight = 1j ** (string.x & string.z).bit_count()
        image = Pauli()
        flips = [Pauli(1 << wire, self.partners[wire]) for wire in bits_of(string.x)]
        for factor in [*flips, Pauli(0, string.z)]:
            phase, image = image.times(factor)
            weight *= phase
        for mask in self.parities:
            phase, shorter = image.times(Pauli(0, mask))
            if not phase.imag and shorter.support.bit_count() < image.support.bit_count():
                weight = weight * phase * (-1) ** (mask & self.bits).bit_count()
                image = shorter
        return weight, image

    def operator(self, operator: Operator) -> Operator:
        """Return the operator between the CZs."""
        parts = []
        for part in operator.fixed_to(self.qubits).parts:
            images = []
            for string, weight in part.terms.items():
                sign, image = self.string(string)
                images.append((image, sign * weight))
            parts.append(dataclasses.replace(part, terms=products.total(images), subsystems=()))
        return Operator(tuple(parts), operator.name)
