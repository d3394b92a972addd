"""A Pauli string on numbered wires is held as two bit masks."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import cirq
import numpy as np
import scipy.linalg

_LETTERS = "IXZY"
_PHASES = (1, 1j, -1, -1j)
GATES = {"X": cirq.X, "Y": cirq.Y, "Z": cirq.Z}
MATRICES = {"I": np.eye(2, dtype=complex)} | {k: cirq.unitary(g) for k, g in GATES.items()}


def bits_of(mask: int) -> Iterator[int]:
    """Return the positions of the set bits, lowest first."""
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


def mask_of(positions: Iterable[int]) -> int:
    """Return the integer with these bits set."""
    return sum(1 << position for position in set(positions))


class Pauli(NamedTuple):
    """This is the Hermitian string i^|x∧z| Xˣ Zᶻ. Bit k of each mask belongs to wire k."""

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
        """This is the mask of the wires on which the string acts."""
        return self.x | self.z

    @property
    def letters(self) -> dict[int, str]:
        """These are the letters on the wires of the support."""
        return {wire: self.letter(wire) for wire in bits_of(self.support)}

    @property
    def phase(self) -> complex:
        """This is the φ in (Pv)[i] = φ · (−1)^|z∧i| · v[i⊕x]."""
        return _PHASES[-(self.x & self.z).bit_count() % 4]

    @property
    def is_imaginary(self) -> bool:
        """This tells whether the matrix is imaginary, by an odd number of Y's, or else real."""
        return bool((self.x & self.z).bit_count() % 2)

    def letter(self, wire: int) -> str:
        """Return the letter on this wire: I, X, Y or Z."""
        return _LETTERS[(self.x >> wire & 1) + 2 * (self.z >> wire & 1)]

    def commutes(self, other: Pauli) -> bool:
        """Tell whether the two strings commute; otherwise they anticommute."""
        return not ((self.x & other.z) ^ (self.z & other.x)).bit_count() & 1

    def agrees(self, other: Pauli) -> bool:
        """Tell whether the letters match on every shared wire, so that one basis measures both."""
        return not ((self.x & other.z) ^ (self.z & other.x))

    def times(self, other: Pauli) -> tuple[complex, Pauli]:
        """Return the product, as a phase and a string."""
        x, z = self.x ^ other.x, self.z ^ other.z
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
        return functools.reduce(np.kron, (MATRICES[self.letter(w)] for w in wires), np.eye(1))

    def apply(self, states: np.ndarray) -> np.ndarray:
        """Apply the string along the first axis, whose bit k is wire k."""
        index = np.arange(len(states))
        factors = np.where(np.bitwise_count(index & self.z) & 1, -self.phase, self.phase)
        return factors.reshape(-1, *[1] * (states.ndim - 1)) * states[index ^ self.x]

    def on(self, qubits: Sequence[cirq.Qid] | Mapping[int, cirq.Qid]) -> cirq.PauliString:
        """Return the Cirq string in which wire k is `qubits[k]`."""
        return cirq.PauliString({qubits[w]: GATES[letter] for w, letter in self.letters.items()})

    def __str__(self) -> str:
        return " ".join(f"{letter}{wire}" for wire, letter in self.letters.items()) or "I"


IDENTITY = Pauli()


def expand_in_paulis(matrix: np.ndarray, wires: Sequence[int]) -> dict[Pauli, complex]:
    """Return the coefficients c with matrix = Σ c·P. The first wire is the most significant."""
    size = len(matrix)
    index = np.arange(size)
    # Row x holds the entries that Xˣ reaches; a Walsh transform then separates the Z parts.
    weights = matrix[index, index ^ index[:, None]] @ scipy.linalg.hadamard(size) / size
    relabel = dict(enumerate(reversed(wires)))
    significant = np.argwhere(np.abs(weights) > 1e-14 * np.abs(weights).max(initial=0))
    local = (Pauli(int(x), int(z)) for x, z in significant)
    return {p.relabelled(relabel): complex(weights[p.x, p.z] / p.phase) for p in local}
