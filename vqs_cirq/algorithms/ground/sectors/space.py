"""The symmetry sectors of a Hamiltonian, in which its ground state is looked for.

A sector holds the bit strings that share all conserved parities (ℤ₂) and numbers (U(1)).
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Mapping, Sequence

import cirq
import numpy as np

from vqs_cirq.model.operators import products, symmetries
from vqs_cirq.model.operators.pauli import bits_of, mask_of
from vqs_cirq.model.operators.products import Terms
from vqs_cirq.model.rotations import Axis
from vqs_cirq.model.tapering import FRAMES, Taper, in_frame


@dataclasses.dataclass(frozen=True)
class Space:
    """A Hamiltonian on `width` wires, in the basis in which its symmetries are diagonal.

    Attributes:
        terms: Its terms in that basis. The constant is among them.
        frame: The letter that is called Z in that basis.
        numbers: The masks of the wires on which the number of ones is conserved.
        flips: The masks of the bits that its terms flip, but for negligible terms.
        filling: The number of ones on each of `numbers`, if the user has fixed it.
    """

    terms: Terms
    width: int
    frame: str
    numbers: tuple[int, ...]
    flips: tuple[int, ...]
    filling: tuple[int, ...] | None = None

    @classmethod
    def of(
        cls, terms: Terms, width: int, negligible: float, filling: Mapping[int, int] | None = None
    ) -> Space:
        """Find the symmetries, given the ones on each mask of `filling` if there is one.

        Terms whose coefficients add up to less than `negligible` do not break a symmetry.
        """
        if filling:
            return cls(
                terms=terms,
                width=width,
                frame="Z",
                numbers=tuple(filling),
                flips=_flips(terms, negligible),
                filling=tuple(filling.values()),
            )
        spaces = []
        for frame in FRAMES:
            rotated = in_frame(terms, frame)
            space = cls(
                terms=rotated,
                width=width,
                frame=frame,
                numbers=symmetries.conserved_numbers(rotated, width, negligible),
                flips=_flips(rotated, negligible),
            )
            spaces.append(space)
        # The best frame shows a conserved number, and then the most parities.
        return min(spaces, key=lambda space: (not space.numbers, len(space.basis)))

    @functools.cached_property
    def basis(self) -> list[int]:
        """Independent flips from which all the others follow."""
        return symmetries.independent(self.flips)

    @functools.cached_property
    def is_real(self) -> bool:
        """Whether the matrix is real, so that a real state will do."""
        return not any(string.is_imaginary for string in self.terms)

    def counts(self, bits: int) -> tuple[int, ...]:
        """Return the conserved numbers of a bit string."""
        return tuple((bits & mask).bit_count() for mask in self.numbers)

    def label(self, bits: int) -> tuple[int, ...]:
        """Return what the bit strings of one sector share: their parities and their numbers."""
        return symmetries.remainder(bits, self.basis), *self.counts(bits)

    def most_states(self, bits: int) -> int:
        """Return an upper limit on the size of this bit string's sector."""
        by_number = 2**self.width
        if self.numbers:
            fillings = zip(self.numbers, self.counts(bits), strict=True)
            by_number = math.prod(math.comb(mask.bit_count(), ones) for mask, ones in fillings)
        by_parity = 2 ** len(self.basis)
        return min(by_number, by_parity)

    def states(self, bits: int) -> np.ndarray:
        """Return the bit strings of this one's sector, in order."""
        fillings = list(zip(self.numbers, self.counts(bits), strict=True))
        # List those with the right parities or the right numbers, whichever are fewer.
        states = np.array([bits])
        if self.most_states(bits) == 2 ** len(self.basis):
            for flip in self.basis:
                states = np.append(states, states ^ flip)
        else:
            for mask, ones in fillings:
                choices = list(map(mask_of, itertools.combinations(bits_of(mask), ones)))
                states = np.bitwise_or.outer(states & ~mask, choices).ravel()

        remainders = states ^ bits
        for flip in self.basis:
            remainders = np.minimum(remainders, remainders ^ flip)
        is_in_sector = remainders == 0
        for mask, ones in fillings:
            is_in_sector &= np.bitwise_count(states & mask) == ones
        return np.sort(states[is_in_sector])

    def preparation(self, bits: int, qubits: Sequence[cirq.Qid]) -> cirq.Circuit:
        """Return the circuit of this bit string, in the user's basis."""
        gates = [cirq.X if bits >> wire & 1 else cirq.I for wire in range(len(qubits))]
        flips = [gate.on(qubit) for gate, qubit in zip(gates, qubits, strict=True)]
        change_of_basis = [gate.on_each(qubits) for gate in FRAMES[self.frame]]
        return cirq.Circuit(flips, change_of_basis)

    def taper(self, bits: int, qubits: Sequence[cirq.Qid]) -> Taper:
        """Return the map to fewer qubits, for this bit string's parities."""
        return Taper.of(qubits, self.flips, bits, self.frame)

    def users_axis(self, axis: Axis) -> Axis:
        """Return the axis in the user's basis."""
        terms = in_frame(dict(zip(axis.strings, axis.shares, strict=True)), self.frame)
        return Axis(tuple(terms), tuple(share.real for share in terms.values()))


def _flips(terms: Terms, negligible: float) -> tuple[int, ...]:
    """Return the masks that the terms flip, but for the weakest, whose sum is negligible."""
    groups = products.by_flips(terms)
    sizes = {mask: products.one_norm(group) for mask, group in groups.items() if mask}
    weakest_first = sorted(sizes, key=sizes.__getitem__)
    sums = itertools.accumulate(sizes[mask] for mask in weakest_first)
    flips = [mask for mask, total in zip(weakest_first, sums, strict=True) if total > negligible]
    return tuple(sorted(flips))
