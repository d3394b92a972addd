"""Hadamard tests, with one ancilla circuit for each term (Yuan et al., arXiv 1812.08767).

The ancilla starts in |+⟩ and its two branches prepare ψ₀ and ψ₁. Measuring it in X gives
Re⟨ψ₀|ψ₁⟩, and in Y the imaginary part. Overlaps of mixed states take a swap test on two copies.
"""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import cirq

from vqs_cirq.compiler.ir.builder import Builder
from vqs_cirq.compiler.strategies.design import Design, Reading, parity_of, projector, signs
from vqs_cirq.hardware.gates import su2
from vqs_cirq.model.operators.pauli import Pauli, bits_of
from vqs_cirq.symbolic.formulas.terms import (
    Commutator,
    Covariance,
    Mean,
    Overlap,
    Point,
    Sandwich,
    Term,
)
from vqs_cirq.symbolic.gates.kinds import Fixed
from vqs_cirq.symbolic.gates.program import Program

# The Fredkin gate, with its control first.
_CONTROLLED_SWAP = Fixed(cirq.unitary(cirq.CSWAP), (0, 1, 2), cirq.CSWAP)


class _Insertion(NamedTuple):
    """A Pauli string at a point of the circuit, applied only where the ancilla is `branch`."""

    point: Point
    branch: int


def add_hadamard_circuits(design: Design, terms: Mapping[Term, int]) -> None:
    """Add the circuits of each term. `terms` gives each one's index in the design's table."""
    for term, index in terms.items():
        if isinstance(term, Mean):
            _add_mean(design, term.point, index)
        elif isinstance(term, Sandwich):
            _add_sandwich(design, term, index)
        elif isinstance(term, Overlap):
            _add_swap_tests(design, term, index)
        else:
            _add_pair(design, term, index)


def _add_gates(
    builder: Builder,
    gates: Iterable[int],
    ancilla: int,
    insertions: Sequence[_Insertion],
    offset: int = 0,
) -> None:
    """Add the ansatz's `gates`, `offset` wires up, with each insertion just before its position."""

    def insert(insertion: _Insertion) -> None:
        # X on both sides makes the control act on 0.
        flip = su2.PAULIS["I" if insertion.branch else "X"]
        builder.one(ancilla, flip)
        builder.controlled(ancilla, insertion.point.pauli.shifted(offset))
        builder.one(ancilla, flip)

    pending = deque(sorted(insertions, key=lambda insertion: insertion.point.position))
    for position in gates:
        while pending and pending[0].point.position <= position:
            insert(pending.popleft())
        builder.gate(position, offset=offset)
    for insertion in pending:
        insert(insertion)


def _add_hadamard_test(
    design: Design,
    index: int,
    *,
    gates: Iterable[int],
    insertions: Sequence[_Insertion],
    imaginary: bool,
    postselect: bool = False,
) -> None:
    """Add the test of the real or the imaginary part of the two branches' overlap."""
    program = design.program
    ancilla = program.width
    builder = Builder(program)
    builder.one(ancilla, su2.HADAMARD)
    _add_gates(builder, gates, ancilla, insertions)
    builder.one(ancilla, su2.TO_Z["Y" if imaginary else "X"])

    factors = signs([ancilla])
    if postselect:
        factors += projector(program.postselect)
    part = "imaginary" if imaginary else "real"
    places = " and ".join(f"{point.pauli} at gate {point.position}" for point, _ in insertions)
    reading = Reading(index, part=0, weight=1, factors=factors)
    design.add(builder, f"Hadamard test, {part} part, of {places}", [reading])


def _add_mean(design: Design, point: Point, index: int) -> None:
    """Add the circuit for ⟨P̃⟩. A string at the end of the circuit is read with no ancilla."""
    if not point.pauli.support:
        design.constants[index] = 1
    elif point.position < len(design.program.gates):
        _add_hadamard_test(
            design,
            index,
            gates=range(point.position),
            insertions=[_Insertion(point, branch=1)],
            imaginary=False,
        )
    else:
        builder = Builder(design.program)
        for position in range(point.position):
            builder.gate(position)
        builder.to_z(point.pauli)
        reading = Reading(index, part=0, weight=1, factors=parity_of(point.pauli.support))
        design.add(builder, f"read {point.pauli}", [reading])


def _add_pair(design: Design, term: Covariance | Commutator, index: int) -> None:
    """Add the circuit for the real or the imaginary part of ⟨P̃Q̃⟩."""
    if isinstance(term, Covariance):
        design.subtract_means(index, term)
    if term.first == term.second:
        design.constants[index] = 1
        return
    _add_hadamard_test(
        design,
        index,
        gates=range(term.second.position),
        insertions=[_Insertion(term.first, branch=0), _Insertion(term.second, branch=1)],
        imaginary=isinstance(term, Commutator),
    )


def _add_sandwich(design: Design, term: Sandwich, index: int) -> None:
    """Add the circuit for two strings with the projector of post-selection between them."""
    gates = _sandwich_gates(design, term)
    if term.first != term.second:
        _add_hadamard_test(
            design,
            index,
            gates=gates,
            insertions=[_Insertion(term.first, branch=0), _Insertion(term.second, branch=1)],
            imaginary=term.imaginary,
            postselect=True,
        )
        return
    # Both branches apply the same string, which is a half turn of that string's rotation.
    builder = Builder(design.program)
    for position in gates:
        builder.gate(position, shift=math.pi if position == term.first.position else 0.0)
    reading = Reading(index, part=0, weight=1, factors=projector(design.program.postselect))
    design.add(builder, f"apply {term.first.pauli} at gate {term.first.position}", [reading])


def _sandwich_gates(design: Design, term: Sandwich) -> Iterable[int]:
    """Return the positions of all gates or, if the table prunes, of the term's past light cone."""
    table = design.table
    if not table.prune:
        return range(len(design.program.gates))
    postselected = [table.final(Pauli(z=1 << wire)) for wire in design.program.postselect]
    past = 1 << term.first.position
    for point in (term.first, term.second, *postselected):
        past |= table.cone(point).past
    return bits_of(past)


def _add_swap_tests(design: Design, term: Overlap, index: int) -> None:
    """Add the swap tests of two copies, either of which may be a derivative ∂σ = −(i/2)(Pσ − σP).

    Branch 1 acts on the ket and branch 0 on the bra.
    """
    program = design.program
    ancilla = 2 * program.width
    # The point at which each copy is differentiated, if it is, by the offset of the copy's wires.
    copies = {0: term.first, program.width: term.second}
    derivatives = {offset: point for offset, point in copies.items() if point}
    # With A = B, exchanging every ket and bra only conjugates the trace.
    is_mirrored = bool(derivatives) and term.left == term.right
    multiplicity = 2 if is_mirrored else 1
    postselection = projector(program.postselect) + projector(program.postselect, program.width)
    factors = signs([ancilla]) + postselection
    positions = ", ".join(str(point.position) for point in derivatives.values()) or "none"
    label = f"swap test with {term.left} and {term.right}; differentiated gates: {positions}"

    for branches in itertools.product((1, 0), repeat=len(derivatives)):
        if is_mirrored and branches[0] == 0:
            continue
        weight = math.prod(-0.5j if branch else 0.5j for branch in branches) * multiplicity
        weight = complex(weight * (-1j if term.imaginary else 1))
        insertions = {
            offset: [_Insertion(point, branch)]
            for (offset, point), branch in zip(derivatives.items(), branches, strict=True)
        }
        builder = _swap_test(program, term, insertions)
        # The weight is real or imaginary, so only one part of the trace counts.
        builder.one(ancilla, su2.TO_Z["X" if weight.real else "Y"])
        reading = Reading(index, part=branches, weight=weight.real - weight.imag, factors=factors)
        design.add(builder, label, [reading])


def _swap_test(program: Program, term: Overlap, insertions: dict[int, list[_Insertion]]) -> Builder:
    """Return a swap test up to its ancilla's readout. `insertions` are by each copy's offset."""
    width = program.width
    ancilla = 2 * width
    gates = range(len(program.gates))
    builder = Builder(program)
    builder.one(ancilla, su2.HADAMARD)
    for offset in (0, width):
        _add_gates(builder, gates, ancilla, insertions.get(offset, []), offset=offset)
    builder.controlled(ancilla, term.left.merged(term.right.shifted(width)))
    for wire in range(program.system_width):
        builder.fixed(_CONTROLLED_SWAP, [ancilla, wire, wire + width])
    return builder
