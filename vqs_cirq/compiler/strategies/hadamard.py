"""The Hadamard tests of Yuan et al. (arXiv 1812.08767) take one ancilla circuit for each term.

The ancilla starts in |+⟩ and its two branches prepare ψ₀ and ψ₁. Measuring it in X gives
Re⟨ψ₀|ψ₁⟩, and in Y the imaginary part.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence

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

_CONTROLLED_SWAP = Fixed(cirq.unitary(cirq.CSWAP), (0, 1, 2), cirq.CSWAP)


def add_hadamard_circuits(design: Design, terms: Mapping[Term, int]) -> None:
    """Add the circuits of each term."""
    for term, index in terms.items():
        if isinstance(term, Mean):
            _add_mean(design, term.point, index)
        elif isinstance(term, Sandwich):
            _add_sandwich(design, term, index)
        elif isinstance(term, Overlap):
            _add_swap_tests(design, term, index)
        else:
            _add_pair(design, term, index)


def _run(
    builder: Builder,
    gates: Iterable[int],
    ancilla: int,
    branches: Sequence[tuple[Point, int]],
    offset: int = 0,
) -> None:
    """Run `gates`, with each point's string applied in one branch of the ancilla."""
    waiting = sorted(branches, key=lambda item: item[0].position)
    for position in (*gates, math.inf):
        while waiting and waiting[0][0].position <= position:
            point, branch = waiting.pop(0)
            flip = su2.PAULIS["I" if branch else "X"]
            builder.one(ancilla, flip)
            builder.controlled(ancilla, point.pauli.shifted(offset))
            builder.one(ancilla, flip)
        if isinstance(position, int):
            builder.gate(position, offset=offset)


def _test(
    design: Design, gates: Iterable[int], branches: Sequence[tuple[Point, int]], imaginary: bool
) -> tuple[Builder, str]:
    builder, ancilla = Builder(design.program), design.program.width
    builder.one(ancilla, su2.HADAMARD)
    _run(builder, gates, ancilla, branches)
    builder.one(ancilla, su2.TO_Z["Y" if imaginary else "X"])
    places = " and ".join(f"{point.pauli} at gate {point.position}" for point, _ in branches)
    return builder, f"Hadamard test, {'imaginary' if imaginary else 'real'} part, of {places}"


def _add_mean(design: Design, point: Point, index: int) -> None:
    program = design.program
    if not point.pauli.support:
        design.constants[index] = 1
    elif point.position < len(program.gates):
        test = _test(design, range(point.position), [(point, 1)], False)
        design.add(*test, [Reading(index, 0, 1, signs([program.width]))])
    else:
        builder = Builder(program)
        _run(builder, range(point.position), program.width, [])
        builder.to_z(point.pauli)
        reading = Reading(index, 0, 1, parity_of(point.pauli.support))
        design.add(builder, f"read {point.pauli}", [reading])


def _add_pair(design: Design, term: Covariance | Commutator, index: int) -> None:
    if isinstance(term, Covariance):
        design.centre(index, term)
    if term.first == term.second:
        design.constants[index] = 1
        return
    branches = [(term.first, 0), (term.second, 1)]
    test = _test(design, range(term.second.position), branches, isinstance(term, Commutator))
    design.add(*test, [Reading(index, 0, 1, signs([design.program.width]))])


def _add_sandwich(design: Design, term: Sandwich, index: int) -> None:
    program, table = design.program, design.table
    gates: Iterable[int] = range(len(program.gates))
    if table.prune:
        finals = [table.final(Pauli(0, 1 << wire)) for wire in program.postselect]
        past = 1 << term.first.position
        for point in (term.first, term.second, *finals):
            past |= table.cone(point).past
        gates = bits_of(past)
    kept = projector(program.postselect)
    if term.first == term.second:
        # Both branches apply the same string, which is a half turn of its own rotation.
        builder = Builder(program)
        for position in gates:
            builder.gate(position, shift=math.pi * (position == term.first.position))
        label = f"apply {term.first.pauli} at gate {term.first.position}"
        design.add(builder, label, [Reading(index, 0, 1, kept)])
    else:
        test = _test(design, gates, [(term.first, 0), (term.second, 1)], term.imaginary)
        design.add(*test, [Reading(index, 0, 1, signs([program.width]) + kept)])


def _add_swap_tests(design: Design, term: Overlap, index: int) -> None:
    """Add the swap tests of ∂σ = −(i/2)(Pσ − σP).

    Branch 1 acts on the ket and branch 0 on the bra.
    """
    program = design.program
    width, ancilla = program.width, 2 * program.width
    moved = [(p, offset) for p, offset in ((term.first, 0), (term.second, width)) if p]
    # With A = B, exchanging every ket and bra only conjugates the trace.
    mirrored = bool(moved) and term.left == term.right
    read = signs([ancilla]) + projector(program.postselect) + projector(program.postselect, width)
    for sides in itertools.product((1, 0), repeat=len(moved)):
        if mirrored and not sides[0]:
            continue
        weight = math.prod(-0.5j if side else 0.5j for side in sides) * (1 + mirrored)
        weight = complex(weight * (-1j if term.imaginary else 1))
        builder = Builder(program)
        builder.one(ancilla, su2.HADAMARD)
        for offset in (0, width):
            sided = zip(moved, sides, strict=True)
            branches = [(pauli, side) for (pauli, at), side in sided if at == offset]
            _run(builder, range(len(program.gates)), ancilla, branches, offset)
        builder.controlled(ancilla, term.left.merged(term.right.shifted(width)))
        for wire in range(program.system_width):
            builder.fixed(_CONTROLLED_SWAP, [ancilla, wire, wire + width])
        builder.one(ancilla, su2.TO_Z["X" if weight.real else "Y"])
        gates = ", ".join(str(point.position) for point, _ in moved) or "none"
        label = f"swap test with {term.left} and {term.right}; differentiated gates: {gates}"
        design.add(builder, label, [Reading(index, sides, weight.real - weight.imag, read)])
