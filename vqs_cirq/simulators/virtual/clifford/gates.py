"""Clifford gates, and their names in Stim.

A one-qubit Clifford gate is one of six *frames*, which permute the axes, followed by a Pauli gate.
The rows of a twirled sweep share their frames, and differ only in those Pauli gates.
"""

from __future__ import annotations

import functools
import itertools

import numpy as np
import stim

from vqs_cirq.hardware.gates.algebras import Expectations
from vqs_cirq.simulators.virtual.clifford.residues import TOLERANCE, code_of

# Stim's name of one gate for each permutation of the three axes.
FRAMES = ("I", "H", "S", "SQRT_X", "C_XYZ", "C_ZYX")
# The fewest rows in which a twirl can be seen.
FEWEST_TWIRLS = 4


@functools.cache
def decompositions() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return for each code its frame, whether its Pauli gate has an X, and whether it has a Z."""
    unitaries = [stim.gate_data(name).unitary_matrix for name in FRAMES]
    frames = np.rint([Expectations.channel([np.asarray(unitary)]) for unitary in unitaries])
    # By (code, frame): what is left of the gate after the frame. One is diagonal, the Pauli gate.
    signs = np.einsum("cij,fij->cfi", transfer_matrices(), frames)
    numbers = np.abs(signs).sum(axis=2).argmax(axis=1)
    pauli_signs = signs[np.arange(len(signs)), numbers]
    return numbers.astype(np.uint8), pauli_signs[:, 3] < 0, pauli_signs[:, 1] < 0


def look_twirled(codes: np.ndarray) -> bool:
    """Tell whether Clifford gates, by (row, gate), are about as random as a Pauli twirl makes them.

    The mean of a gate's rotation matrices over n twirls has 1/n of their squared norm, and a gate
    that does not vary has all of it.
    """
    rows, gates = codes.shape
    if rows < FEWEST_TWIRLS or not gates:
        return False
    rotations = transfer_matrices()[:, 1:, 1:]
    means = sum(rotations[row] for row in codes) / rows
    return bool(np.sum(np.square(means)) < 0.5 * 3 * gates)


def stim_gates(transfer: np.ndarray) -> list[tuple[str, list[int]]] | None:
    """Return Stim's gates and their qubits for a transfer matrix, or None if it is no Clifford."""
    rounded = np.rint(transfer)
    is_permutation = (np.abs(rounded).sum(axis=0) == 1).all() and rounded.any(axis=1).all()
    if not is_permutation or np.abs(transfer - rounded).max() > TOLERANCE:
        return None
    width = len(transfer).bit_length() // 2
    strings = ["".join(letters) for letters in itertools.product("IXYZ", repeat=width)]

    def image(letter: str, qubit: int) -> stim.PauliString:
        column = rounded[:, strings.index(("I" * qubit + letter).ljust(width, "I"))]
        (row,) = np.flatnonzero(column)
        return int(column[row]) * stim.PauliString(strings[row])

    tableau = stim.Tableau.from_conjugated_generators(
        xs=[image("X", qubit) for qubit in range(width)],
        zs=[image("Z", qubit) for qubit in range(width)],
    )
    for name, data in stim.gate_data().items():
        if data.is_unitary and not data.takes_pauli_targets and data.tableau == tableau:
            return [(name, list(range(width)))]
    return [
        (instruction.name, [target.value for target in instruction.targets_copy()])
        for instruction in tableau.to_circuit()
    ]


def passing_axes(transfer: np.ndarray, qubit: int) -> tuple[int, ...]:
    """Return what a Clifford gate makes of a rotation about each axis of one of its qubits.

    That is ±(1 + its new axis) if it stays a rotation of that qubit alone, and else 0.
    """
    width = len(transfer).bit_length() // 2
    paulis = np.arange(1, 4) * 4 ** (width - 1 - qubit)
    images = np.arange(1, 4) @ np.rint(transfer[np.ix_(paulis, paulis)])
    return tuple(images.astype(int).tolist())


@functools.cache
def transfer_matrices() -> np.ndarray:
    """Return the Pauli transfer matrix of each of the codes that `code_of` gives."""
    exponents = np.array(list(itertools.product(range(4), repeat=3))) / 2
    matrices = np.rint(Expectations.gates(exponents))
    codes = [code_of(np.ascontiguousarray(matrix[1:, 1:])) for matrix in matrices]
    table = np.zeros((max(codes) + 1, 4, 4))
    table[codes] = matrices
    return table
