"""A ground state is looked for in the symmetry sectors of the operator that is minimised."""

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
    """This is a Hamiltonian on `width` wires, in the basis in which its symmetries are diagonal.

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
            flips = _flips(terms, negligible)
            return cls(terms, width, "Z", tuple(filling), flips, tuple(filling.values()))
        found = []
        for frame in FRAMES:
            own = in_frame(terms, frame)
            numbers = symmetries.conserved_numbers(own, width, negligible)
            found.append(cls(own, width, frame, numbers, _flips(own, negligible)))
        return min(found, key=lambda space: (not space.numbers, len(space.basis)))

    @functools.cached_property
    def basis(self) -> list[int]:
        """These are independent flips from which all the others follow."""
        return symmetries.independent(self.flips)

    @functools.cached_property
    def is_real(self) -> bool:
        """This tells whether the matrix is real, so that a real state will do."""
        return not any(string.is_imaginary for string in self.terms)

    def counts(self, bits: int) -> tuple[int, ...]:
        """Return the conserved numbers of a bit string."""
        return tuple((bits & mask).bit_count() for mask in self.numbers)

    def label(self, bits: int) -> tuple[int, ...]:
        """Return what the bit strings of one sector share: their parities and their numbers."""
        return symmetries.remainder(bits, self.basis), *self.counts(bits)

    def most_states(self, bits: int) -> int:
        """Return an upper limit on the size of this bit string's sector."""
        fillings = zip(self.numbers, self.counts(bits), strict=True)
        by_number = math.prod(math.comb(mask.bit_count(), ones) for mask, ones in fillings)
        return min(by_number if self.numbers else 2**self.width, 2 ** len(self.basis))

    def states(self, bits: int) -> np.ndarray:
        """Return the bit strings of this one's sector, in order."""
        found = np.array([bits])
        if self.most_states(bits) == 2 ** len(self.basis):
            for flip in self.basis:
                found = np.append(found, found ^ flip)
        else:
            for mask, ones in zip(self.numbers, self.counts(bits), strict=True):
                choices = list(map(mask_of, itertools.combinations(bits_of(mask), ones)))
                found = np.bitwise_or.outer(found & ~mask, choices).ravel()
        rest = functools.reduce(lambda a, flip: np.minimum(a, a ^ flip), self.basis, found ^ bits)
        kept = rest == 0
        for mask, ones in zip(self.numbers, self.counts(bits), strict=True):
            kept &= np.bitwise_count(found & mask) == ones
        return np.sort(found[kept])

    def preparation(self, bits: int, qubits: Sequence[cirq.Qid]) -> cirq.Circuit:
        """Return the circuit of this bit string, in the user's basis."""
        flips = ((cirq.X if bits >> wire & 1 else cirq.I)(q) for wire, q in enumerate(qubits))
        return cirq.Circuit(flips, (gate.on_each(qubits) for gate in FRAMES[self.frame]))

    def taper(self, bits: int, qubits: Sequence[cirq.Qid]) -> Taper:
        """Return the map to fewer qubits, for this bit string's parities."""
        return Taper.of(qubits, self.flips, bits, self.frame)

    def users_axis(self, axis: Axis) -> Axis:
        """Return the axis in the user's basis."""
        terms = in_frame(dict(zip(axis.strings, axis.shares, strict=True)), self.frame)
        return Axis(tuple(terms), tuple(share.real for share in terms.values()))


def _flips(terms: Terms, negligible: float) -> tuple[int, ...]:
    sizes = {x: products.one_norm(group) for x, group in products.by_flips(terms).items() if x}
    rising = sorted(sizes, key=sizes.__getitem__)
    sums = itertools.accumulate(sizes[x] for x in rising)
    return tuple(sorted(x for x, total in zip(rising, sums, strict=True) if total > negligible))
