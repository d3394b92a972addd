"""Recognition of Clifford gates, and their names in Stim.

A one-qubit Clifford gate is one of six *frames*, which permute the axes, followed by a Pauli gate.
The rows of a twirled sweep share their frames, and differ only in those Pauli gates.
"""

from __future__ import annotations

import functools
import itertools

import numpy as np
import stim

from vqs_cirq.hardware.gates.algebras import Expectations

# Stim's name of one gate for each permutation of the three axes.
FRAMES = ("I", "H", "S", "SQRT_X", "C_XYZ", "C_ZYX")
# How far from a Clifford gate's an exponent or a transfer matrix may be. It admits exponents that
# have been through 32-bit floats.
_TOLERANCE = 1e-6
# The fewest rows in which a twirl can be seen.
_FEWEST_TWIRLS = 4


def is_clifford(exponents: np.ndarray) -> bool:
    """Tell whether all `PhasedXZGate`s of these (x, z, axis), on the last axis, are Clifford."""
    # Most other circuits show it in their x exponents, which take the least time to check.
    return _are_whole(2 * exponents[..., 0]) and _are_whole(_quarter_turns(exponents))


def codes_of(exponents: np.ndarray) -> np.ndarray:
    """Return the place of each Clifford gate in the tables of `decompositions`."""
    turns = np.rint(_quarter_turns(exponents)).astype(np.int64) & 3
    return (16 * turns[0] + 4 * turns[1] + turns[2]).astype(np.uint8)


@functools.cache
def decompositions() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return for each code its frame, whether its Pauli gate has an X, and whether it has a Z."""
    unitaries = [stim.gate_data(name).unitary_matrix for name in FRAMES]
    frames = np.rint([Expectations.channel([np.asarray(unitary)]) for unitary in unitaries])
    # By (code, frame): what is left of the gate after the frame. One is diagonal, the Pauli gate.
    signs = np.einsum("cij,fij->cfi", _transfer_matrices(), frames)
    numbers = np.abs(signs).sum(axis=2).argmax(axis=1)
    pauli_signs = signs[np.arange(len(signs)), numbers]
    return numbers.astype(np.uint8), pauli_signs[:, 3] < 0, pauli_signs[:, 1] < 0


def look_twirled(codes: np.ndarray) -> bool:
    """Tell whether Clifford gates, by (row, gate), are about as random as a Pauli twirl makes them.

    The mean of a gate's rotation matrices over n twirls has 1/n of their squared norm, and a gate
    that does not vary has all of it.
    """
    rows, gates = codes.shape
    if rows < _FEWEST_TWIRLS or not gates:
        return False
    rotations = _transfer_matrices()[:, 1:, 1:]
    means = sum(rotations[row] for row in codes) / rows
    return bool(np.sum(np.square(means)) < 0.5 * 3 * gates)


def stim_gates(transfer: np.ndarray) -> list[tuple[str, list[int]]] | None:
    """Return Stim's gates and their qubits for a transfer matrix, or None if it is no Clifford."""
    rounded = np.rint(transfer)
    is_permutation = (np.abs(rounded).sum(axis=0) == 1).all() and rounded.any(axis=1).all()
    if not is_permutation or np.abs(transfer - rounded).max() > _TOLERANCE:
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


def _quarter_turns(exponents: np.ndarray) -> np.ndarray:
    """Return twice (x, z, axis) on the first axis, with the axis 0 wherever it is not needed.

    With x = 0 the axis does nothing, and with x = 1 it adds twice itself to z.
    """
    x, z, axis = 2 * np.moveaxis(exponents, -1, 0)
    x_turns = np.rint(x).astype(np.int64) & 3
    return np.stack([x, z + 2 * axis * (x_turns == 2), axis * (x_turns & 1)])


def _are_whole(numbers: np.ndarray) -> bool:
    return bool((np.abs(numbers - np.rint(numbers)) <= _TOLERANCE).all())


@functools.cache
def _transfer_matrices() -> np.ndarray:
    """Return the Pauli transfer matrix of each code."""
    exponents = np.array(list(itertools.product(range(4), repeat=3))) / 2
    return np.rint(Expectations.gates(exponents))
