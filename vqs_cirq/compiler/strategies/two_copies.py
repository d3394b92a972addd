"""The destructive swap test: Tr(A X B Y) from two copies, with no ancilla or controlled swap.

For states X and Y and Pauli strings A and B, the trace is the expectation of SWAP·(A ⊗ B), which is
a product over pairs of qubits. Each pair is measured in the eigenbasis of its factor: the Bell
basis where A and B have equal letters.

It extends the test of Garcia-Escartin and Chamorro-Posada, arXiv 1303.6814, which has A = B = 1.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import cirq
import numpy as np

from vqs_cirq.compiler.ir.builder import Builder
from vqs_cirq.compiler.strategies.design import BitFunction, Design, Reading, projector
from vqs_cirq.hardware.gates import su2
from vqs_cirq.model.operators.pauli import MATRICES, Pauli, bits_of
from vqs_cirq.symbolic.formulas.terms import Overlap

# The name of the Bell basis. The others are named by their two letters, in alphabetical order.
_BELL = "II"


class _Shift(NamedTuple):
    """A parameter shift of one copy: the gate at `position` turns further by `sign`·π/2."""

    position: int | None
    sign: int


def add_two_copy_circuits(design: Design, terms: Mapping[Overlap, int]) -> None:
    """Add circuits for `terms`. A derivative is half the difference of two shifted states."""
    program = design.program
    past = _past_light_cone(design)
    postselection = projector(program.postselect) + projector(program.postselect, program.width)

    readings_of = defaultdict(list)
    for term, index in terms.items():
        positions = [point.position if point else None for point in (term.first, term.second)]
        # The derivative by a gate outside the light cone is zero.
        if any(position is not None and not past >> position & 1 for position in positions):
            continue
        bases, eigenvalues = _pair_measurements(design, term)
        factors = postselection + eigenvalues
        for shifts in itertools.product(*map(_shifts_of, positions)):
            signs = tuple(shift.sign for shift in shifts)
            halves = math.prod(sign / 2 for sign in signs if sign)
            weight = halves * (-1j if term.imaginary else 1)
            reading = Reading(index, part=signs, weight=weight, factors=factors)
            readings_of[shifts, bases].append(reading)

    for (shifts, bases), readings in readings_of.items():
        actions = [f"shift gate {position} ({sign:+})" for position, sign in shifts if sign]
        actions.append(f"two copies in bases {' '.join(bases)}")
        design.add(_build(design, past, shifts, bases), "; ".join(actions), readings)


def _past_light_cone(design: Design) -> int:
    """Return the mask of the gates that the system's state and the post-selection depend on."""
    program = design.program
    table = design.table
    paulis = [Pauli.of({wire: letter}) for wire in range(program.system_width) for letter in "XZ"]
    paulis += [Pauli(z=1 << wire) for wire in program.postselect]
    past = 0
    for pauli in paulis:
        past |= table.cone(table.final(pauli)).past
    return past


def _shifts_of(position: int | None) -> list[_Shift]:
    """Return the two shifts of a copy that is differentiated at `position`, or else no shift."""
    if position is None:
        return [_Shift(position=None, sign=0)]
    return [_Shift(position, sign=1), _Shift(position, sign=-1)]


def _pair_measurements(
    design: Design, term: Overlap
) -> tuple[tuple[str, ...], tuple[BitFunction, ...]]:
    """Return the basis of each pair of qubits, and the eigenvalue that each outcome stands for."""
    bases = []
    eigenvalues = []
    for wire in range(design.program.system_width):
        left = term.left.letter(wire)
        right = term.right.letter(wire)
        basis = _BELL if left == right else "".join(sorted(left + right))
        bases.append(basis)
        pair = (wire, wire + design.program.width)
        eigenvalues.append(BitFunction(pair, _eigenvalues(basis, left, right)))
    return tuple(bases), tuple(eigenvalues)


def _build(
    design: Design, past: int, shifts: tuple[_Shift, ...], bases: tuple[str, ...]
) -> Builder:
    """Return the circuit of both copies, each with its shift, and then the change of basis."""
    width = design.program.width
    builder = Builder(design.program)
    for offset, (shifted_position, sign) in zip((0, width), shifts, strict=True):
        for position in bits_of(past):
            shift = sign * math.pi / 2 if position == shifted_position else 0.0
            builder.gate(position, offset=offset, shift=shift)
    for wire, basis in enumerate(bases):
        builder.unitary(_basis_change(basis), [wire, wire + width])
    return builder


@functools.cache
def _basis_change(basis: str) -> np.ndarray:
    """Return the unitary that diagonalises SWAP·(a ⊗ b) and SWAP·(b ⊗ a), for the basis "ab"."""
    if basis == _BELL:
        return np.kron(cirq.unitary(cirq.H), np.eye(2)) @ cirq.unitary(cirq.CNOT)
    # Applying a to the second copy leaves SWAP·(1 ⊗ ab), and √iSWAP diagonalises SWAP·(1 ⊗ Z).
    _, product = Pauli.of({0: basis[0]}).times(Pauli.of({0: basis[1]}))
    to_z = su2.to_matrix(su2.TO_Z[product.letter(0)])
    return cirq.unitary(cirq.SQRT_ISWAP) @ np.kron(to_z, to_z @ MATRICES[basis[0]])


@functools.cache
def _eigenvalues(basis: str, left: str, right: str) -> tuple[complex, ...]:
    """Return the eigenvalue of SWAP·(left ⊗ right) for each outcome in this basis."""
    change = _basis_change(basis)
    factor = cirq.unitary(cirq.SWAP) @ np.kron(MATRICES[left], MATRICES[right])
    diagonal = (change @ factor @ change.conj().T).diagonal()
    return tuple(np.round(diagonal).tolist())
