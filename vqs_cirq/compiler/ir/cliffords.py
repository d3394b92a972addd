"""Two-qubit Clifford gates, decomposed so that the one-qubit gates are Clifford gates too.

The KAK decomposition of such a gate is far from unique, and an eigensolver picks one at random. But
each is 1, CZ, iSWAP or SWAP between one-qubit Clifford gates, of which the first ones need only
permute the axes cyclically. A circuit that stays Clifford gate by gate can be simulated at any
width.
"""

from __future__ import annotations

import functools
import itertools
import math

import cirq
import numpy as np

from vqs_cirq.compiler.ir.operations import NO_TURN, QUARTER, SWAP, Axes
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.su2 import Su2

# The powers 0, 1 and 2 of the gate that turns X into Y, Y into Z and Z into X.
CYCLES = (su2.ONE, (0.5 - 0.5j, 0.5 - 0.5j), (-0.5 - 0.5j, 0.5 - 0.5j))
# The interactions of 1, CZ, iSWAP and SWAP.
CLASSES: tuple[Axes, ...] = (
    (NO_TURN, NO_TURN, NO_TURN),
    (NO_TURN, NO_TURN, QUARTER),
    (QUARTER, QUARTER, NO_TURN),
    SWAP,
)
# An entry or an angle this close to a Clifford gate's differs from it by rounding.
_ROUNDING = 1e-11

_Locals = tuple[Su2, Su2]


def is_clifford_interaction(axes: Axes) -> bool:
    """Tell whether each angle is a constant multiple of π/2."""
    return all(
        not angle.terms and abs(math.remainder(angle.offset, math.pi / 2)) < _ROUNDING
        for angle in axes
    )


def may_be_clifford(matrix: np.ndarray) -> bool:
    """Tell whether each entry has one of the sizes that a two-qubit Clifford gate's can have."""
    quarters = 4 * np.abs(matrix) ** 2
    return bool(np.abs(quarters - np.rint(quarters)).max() < _ROUNDING)


def cliffords_around(matrix: np.ndarray, core: np.ndarray) -> tuple[_Locals, _Locals] | None:
    """Return one-qubit Clifford gates before and after `core` that make `matrix`, if there are."""
    for first, second in itertools.product(CYCLES, repeat=2):
        start = core @ np.kron(su2.to_matrix(first), su2.to_matrix(second))
        after = _split_into_cliffords(matrix @ start.conj().T)
        if after is not None:
            return (first, second), after
    return None


def _split_into_cliffords(matrix: np.ndarray) -> _Locals | None:
    """Return the Clifford gates whose tensor product is the matrix up to a phase, if there are."""
    gates, matrices = _one_qubit_cliffords()
    # f, s: the first and the second gate; a, b: their rows; c, d: their columns.
    overlaps = np.einsum("fac,abcd->fbd", matrices.conj(), matrix.reshape(2, 2, 2, 2))
    overlaps = np.einsum("fbd,sbd->fs", overlaps, matrices.conj())
    first, second = np.unravel_index(np.abs(overlaps).argmax(), overlaps.shape)
    nearest = overlaps[first, second] / 4 * np.kron(matrices[first], matrices[second])
    return (gates[first], gates[second]) if np.abs(matrix - nearest).max() < _ROUNDING else None


@functools.cache
def _one_qubit_cliffords() -> tuple[list[Su2], np.ndarray]:
    """Return the 24 gates, and their matrices."""
    unitaries = map(cirq.unitary, cirq.SingleQubitCliffordGate.all_single_qubit_cliffords)
    gates = [su2.from_matrix(unitary) for unitary in unitaries]
    gates = [su2.ONE if su2.is_identity(gate) else gate for gate in gates]
    return gates, np.array([su2.to_matrix(gate) for gate in gates])
