"""Two copies of the state give Tr(A X B Y), with no ancilla and no controlled swap.

The trace is the expectation of SWAP·(A ⊗ B), which is a product over pairs of qubits. Each pair
is measured in the eigenbasis of its own factor: the Bell basis where A and B have equal letters.

This extends the destructive swap test of Garcia-Escartin and Chamorro-Posada, arXiv 1303.6814.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Mapping

import cirq
import numpy as np

from vqs_cirq.compiler.ir.builder import Builder
from vqs_cirq.compiler.strategies.design import BitFunction, Design, Reading, projector
from vqs_cirq.hardware.gates import su2
from vqs_cirq.model.operators.pauli import MATRICES, Pauli, bits_of
from vqs_cirq.symbolic.formulas.terms import Overlap


def add_two_copy_circuits(design: Design, terms: Mapping[Overlap, int]) -> None:
    """Add circuits for `terms`. A derivative is half the difference of two shifted states."""
    program, table = design.program, design.table
    width, system = program.width, range(program.system_width)
    finals = [Pauli.of({wire: letter}) for wire in system for letter in "XZ"]
    finals += [Pauli(0, 1 << wire) for wire in program.postselect]
    past = functools.reduce(int.__or__, (table.cone(table.final(p)).past for p in finals))
    kept = projector(program.postselect) + projector(program.postselect, width)

    settings = defaultdict(list)
    for term, index in terms.items():
        moved = [point.position if point else None for point in (term.first, term.second)]
        if any(position is not None and not past >> position & 1 for position in moved):
            continue
        letters = [(term.left.letter(wire), term.right.letter(wire)) for wire in system]
        bases = tuple("II" if a == b else "".join(sorted(a + b)) for a, b in letters)
        factors = kept + tuple(
            BitFunction((wire, wire + width), _eigenvalues(bases[wire], *letters[wire]))
            for wire in system
        )
        for sides in itertools.product(*((0,) if p is None else (1, -1) for p in moved)):
            halves = math.prod(side / 2 for side in sides if side)
            weight = halves * (-1j if term.imaginary else 1)
            shifts = tuple(zip(moved, sides, strict=True))
            settings[shifts, bases].append(Reading(index, sides, weight, factors))

    for (shifts, bases), readings in settings.items():
        builder = Builder(program)
        for offset, (moved_gate, side) in zip((0, width), shifts, strict=True):
            for position in bits_of(past):
                shift = side * math.pi / 2 * (position == moved_gate)
                builder.gate(position, offset=offset, shift=shift)
        for wire, basis in enumerate(bases):
            builder.unitary(_basis_change(basis), [wire, wire + width])
        steps = [f"shift gate {position} ({side:+})" for position, side in shifts if side]
        design.add(builder, "; ".join([*steps, f"two copies in bases {' '.join(bases)}"]), readings)


@functools.cache
def _basis_change(basis: str) -> np.ndarray:
    """Return the unitary that diagonalises SWAP·(a ⊗ b) and SWAP·(b ⊗ a), for `basis`."""
    if basis == "II":
        return np.kron(cirq.unitary(cirq.H), np.eye(2)) @ cirq.unitary(cirq.CNOT)
    # Applying a to the second copy leaves SWAP·(1 ⊗ ab), and √iSWAP diagonalises SWAP·(1 ⊗ Z).
    product = Pauli.of({0: basis[0]}).times(Pauli.of({0: basis[1]}))[1].letter(0)
    to_z = su2.to_matrix(su2.TO_Z[product])
    return cirq.unitary(cirq.SQRT_ISWAP) @ np.kron(to_z, to_z @ MATRICES[basis[0]])


@functools.cache
def _eigenvalues(basis: str, left: str, right: str) -> tuple[complex, ...]:
    change = _basis_change(basis)
    factor = cirq.unitary(cirq.SWAP) @ np.kron(MATRICES[left], MATRICES[right])
    return tuple(np.round((change @ factor @ change.conj().T).diagonal()).tolist())
