"""Pauli strings on numbered wires, in the symplectic representation: two bit masks, x and z."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import cirq
import numpy as np
import scipy.linalg

# The letter of the bits x and z, at the index x + 2z.
_LETTERS = "IXZY"
# The powers of i.
_PHASES = (1, 1j, -1, -1j)
# A bound on the rounding in the Pauli coefficients of a matrix, as a share of the largest.
EXPANSION_ROUNDING = 1e-14

GATES = {"X": cirq.X, "Y": cirq.Y, "Z": cirq.Z}
MATRICES = {
    "I": np.eye(2, dtype=complex),
    "X": cirq.unitary(cirq.X),
    "Y": cirq.unitary(cirq.Y),
    "Z": cirq.unitary(cirq.Z),
}


def bits_of(mask: int) -> Iterator[int]:
    """Yield the positions of the set bits, lowest first."""
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


def mask_of(positions: Iterable[int]) -> int:
    """Return the integer with these bits set."""
    return sum(1 << position for position in set(positions))


class Pauli(NamedTuple):
    """The Hermitian Pauli string i^|x∧z| Xˣ Zᶻ. Bit k of each mask belongs to wire k."""

    x: int = 0
    z: int = 0

    @classmethod
    def of(cls, letters: Mapping[int, str]) -> Pauli:
        """Return the string with these letters on these wires."""
        return cls(
            mask_of(wire for wire, letter in letters.items() if letter in "XY"),
            mask_of(wire for wire, letter in letters.items() if letter in "ZY"),
        )

    @property
    def support(self) -> int:
        """The mask of the wires on which the string acts."""
        return self.x | self.z

    @property
    def letters(self) -> dict[int, str]:
        """The letter on each wire of the support."""
        return {wire: self.letter(wire) for wire in bits_of(self.support)}

    @property
    def phase(self) -> complex:
        """The φ in (Pv)[i] = φ · (−1)^|z∧i| · v[i⊕x]."""
        return _PHASES[-(self.x & self.z).bit_count() % 4]

    @property
    def is_imaginary(self) -> bool:
        """Whether the matrix is imaginary, by an odd number of Y's. Otherwise it is real."""
        return bool((self.x & self.z).bit_count() % 2)

    def letter(self, wire: int) -> str:
        """Return the letter on this wire: I, X, Y or Z."""
        return _LETTERS[(self.x >> wire & 1) + 2 * (self.z >> wire & 1)]

    def commutes(self, other: Pauli) -> bool:
        """Return whether the two strings commute. Otherwise they anticommute."""
        return not ((self.x & other.z) ^ (self.z & other.x)).bit_count() & 1

    def agrees(self, other: Pauli) -> bool:
        """Return whether the strings commute qubit-wise, so that one basis measures both."""
        return not ((self.x & other.z) ^ (self.z & other.x))

    def times(self, other: Pauli) -> tuple[complex, Pauli]:
        """Return the product, as a phase and a string."""
        x = self.x ^ other.x
        z = self.z ^ other.z
        # Count powers of i: one for each Y of a factor, two for each Z that passes an X, and
        # minus one for each Y of the product.
        turns = (self.x & self.z).bit_count() + (other.x & other.z).bit_count()
        turns += 2 * (self.z & other.x).bit_count() - (x & z).bit_count()
        return _PHASES[turns % 4], Pauli(x, z)

    def merged(self, other: Pauli) -> Pauli:
        """Return the letters of two strings that agree, together."""
        return Pauli(self.x | other.x, self.z | other.z)

    def shifted(self, offset: int) -> Pauli:
        """Return the same letters, `offset` wires up."""
        return Pauli(self.x << offset, self.z << offset)

    def relabelled(self, wires: Mapping[int, int]) -> Pauli:
        """Return the same letters, on other wires."""
        return Pauli.of({wires[wire]: letter for wire, letter in self.letters.items()})

    def matrix(self, wires: Sequence[int]) -> np.ndarray:
        """Return the matrix on `wires`, the first of them most significant, as in Cirq."""
        factors = (MATRICES[self.letter(wire)] for wire in wires)
        return functools.reduce(np.kron, factors, np.eye(1))

    def apply(self, states: np.ndarray) -> np.ndarray:
        """Apply the string along the first axis, whose bit k is wire k."""
        index = np.arange(len(states))
        is_odd = np.bitwise_count(index & self.z) & 1
        factors = np.where(is_odd, -self.phase, self.phase)
        along_first_axis = (-1,) + (1,) * (states.ndim - 1)
        return factors.reshape(along_first_axis) * states[index ^ self.x]

    def on(self, qubits: Sequence[cirq.Qid] | Mapping[int, cirq.Qid]) -> cirq.PauliString:
        """Return the Cirq string in which wire k is `qubits[k]`."""
        gates = {qubits[wire]: GATES[letter] for wire, letter in self.letters.items()}
        return cirq.PauliString(gates)

    def __str__(self) -> str:
        return " ".join(f"{letter}{wire}" for wire, letter in self.letters.items()) or "I"


IDENTITY = Pauli()


def expand_in_paulis(matrix: np.ndarray, wires: Sequence[int]) -> dict[Pauli, complex]:
    """Return the coefficients c with matrix = Σ c·P. The first wire is the most significant."""
    size = len(matrix)
    index = np.arange(size)
    # Row x holds the entries that Xˣ reaches; a Walsh transform then separates the Z parts.
    weights = matrix[index, index ^ index[:, None]] @ scipy.linalg.hadamard(size) / size
    sizes = np.abs(weights)
    wire_of_bit = dict(enumerate(reversed(wires)))
    terms = {}
    for x, z in np.argwhere(sizes > EXPANSION_ROUNDING * sizes.max(initial=0)):
        string = Pauli(int(x), int(z))
        terms[string.relabelled(wire_of_bit)] = complex(weights[x, z] / string.phase)
    return terms
