"""Matrix product states: a state of a chain, or an operator on it, as a row of tensors.

Schollwöck's review, arXiv 1008.3477, has the canonical forms and the truncation that are used.
"""

from __future__ import annotations

import copy
import functools
import math
import os
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from vqs_cirq.model.circuits.blocks import FusedGate
from vqs_cirq.model.operators.pauli import MATRICES, Pauli

# A product of one-qubit matrices, by site.
Product = Mapping[int, np.ndarray]
# The rate at which a leak fades with the angle of the gates on its bond. Measured on five chains
# that were cut hard: with it they reported one to two times their true loss.
_FADING = 5.0
# The gate that exchanges two sites.
_SWAP = np.eye(4)[[0, 2, 1, 3]]


class Truncation(NamedTuple):
    """The rule by which a bond is cut.

    Attributes:
        bond: The most Schmidt values that are kept.
        cutoff: The smallest values are dropped, as long as their squares add up to less than this.
    """

    bond: int
    cutoff: float


class Mps:
    """A normalised matrix product state, in mixed canonical form.

    Each tensor has the axes (left, qubit, input, right). The input's axis has the length 1 for a
    state, and 2 for an operator U, held as U/√2ⁿ.

    Attributes:
        centre: The tensors on its left are left isometries, and those on its right are right ones.
        lost: An estimate of −log(the fidelity that all truncations so far have left).
        is_capped: Whether the limit on the bond, and not the cutoff, has decided one of those.
        leaks: The amplitude that this limit has lately cut from each bond. Small gates feed the
            same direction again and again, so what they lose adds up as amplitudes do.
    """

    def __init__(self, tensors: Sequence[np.ndarray], truncation: Truncation) -> None:
        self.tensors = [np.asarray(tensor, complex) for tensor in tensors]
        self.truncation = truncation
        self.centre = 0
        self.forget_losses()
        for site in range(len(self)):
            self.move_to(site)
            # The norm of a long chain would leave the range of a float.
            self.tensors[site] = rescale(self.tensors[site])
        self.tensors[-1] = self.tensors[-1] / np.linalg.norm(self.tensors[-1])

    @classmethod
    def blank(cls, sites: int, truncation: Truncation, is_operator: bool = False) -> Mps:
        """Return all-zeros, or the identity."""
        inputs = 2 if is_operator else 1
        tensor = np.eye(2, inputs).reshape(1, 2, inputs, 1)
        return cls([tensor] * sites, truncation)

    @classmethod
    def of_vector(cls, vector: np.ndarray, truncation: Truncation) -> Mps:
        """Return the state with these amplitudes. The first site is the most significant."""
        sites = len(vector).bit_length() - 1
        state = cls.blank(sites, truncation)
        state._split(np.reshape(vector, (1, -1)), first=0, count=sites, rightwards=True)
        return state

    def __len__(self) -> int:
        return len(self.tensors)

    def forget_losses(self) -> None:
        """Count what truncation loses from now on."""
        self.lost = 0.0
        self.is_capped = False
        self.leaks = np.zeros(len(self))

    def copy(self) -> Mps:
        """Return a state that changes apart from this one."""
        twin = copy.copy(self)
        twin.tensors = list(self.tensors)
        twin.leaks = self.leaks.copy()
        return twin

    @property
    def bond(self) -> int:
        """The largest bond dimension."""
        return max(tensor.shape[0] for tensor in self.tensors)

    @property
    def nbytes(self) -> int:
        """The memory that the tensors take."""
        return sum(tensor.nbytes for tensor in self.tensors)

    @property
    def inputs(self) -> int:
        """The length of each input's axis."""
        return self.tensors[0].shape[2]

    def move_to(self, site: int) -> None:
        """Make this site the centre, by QR decompositions."""
        tensors = self.tensors
        for k in range(self.centre, site):
            isometry, rest = _qr(tensors[k].reshape(-1, tensors[k].shape[-1]))
            tensors[k] = isometry.reshape(*tensors[k].shape[:-1], -1)
            tensors[k + 1] = np.tensordot(rest, tensors[k + 1], 1)
        for k in range(self.centre, site, -1):
            isometry, rest = _qr(tensors[k].reshape(len(tensors[k]), -1).T)
            tensors[k] = isometry.T.reshape(-1, *tensors[k].shape[1:])
            tensors[k - 1] = np.tensordot(tensors[k - 1], rest.T, 1)
        self.centre = site

    def block(self, first: int, count: int) -> np.ndarray:
        """Return the product of so many tensors, after moving the centre among them."""
        self.move_to(min(max(self.centre, first), first + count - 1))
        tensors = self.tensors[first : first + count]
        return functools.reduce(lambda a, b: np.tensordot(a, b, 1), tensors)

    def apply(self, matrix: np.ndarray, first: int, rightwards: bool = True) -> None:
        """Apply a matrix on neighbouring sites, and leave the centre at their one end."""
        count = len(matrix).bit_length() - 1
        if self.is_capped:
            nearness = abs(np.trace(matrix)) ** 2 / (len(matrix) * np.vdot(matrix, matrix).real)
            distance = math.sqrt(max(1 - nearness, 0))
            self.leaks[first : first + count - 1] *= math.exp(-_FADING * distance)
        block = self.block(first, count)
        qubit_axes = range(1, 2 * count, 2)
        gate = matrix.reshape((2,) * 2 * count)
        turned = np.tensordot(gate, block, (range(count, 2 * count), qubit_axes))
        self.replace(np.moveaxis(turned, range(count), qubit_axes), first, rightwards)

    def apply_gate(self, gate: FusedGate) -> None:
        """Apply a gate of a circuit. The centre sweeps right in even layers, and left in odd."""
        first = gate.sites[0]
        last = gate.sites[-1]
        if first == last:
            self.turn(gate.matrix, first)
        elif last == first + 1:
            self.apply(gate.matrix, first, rightwards=gate.layer % 2 == 0)
        else:
            self.apply_distant(gate.matrix, first, last)

    def turn(self, unitary: np.ndarray, site: int) -> None:
        """Apply a unitary on one site, which needs no centre."""
        self.tensors[site] = np.einsum("ab,lbir->lair", unitary, self.tensors[site])

    def replace(self, block: np.ndarray, first: int, rightwards: bool) -> None:
        """Put a tensor in the place of what `block` returned."""
        count = block.ndim // 2 - 1
        self._split(block.reshape(len(block), -1), first, count, rightwards)

    def set_pair(self, site: int, first: np.ndarray, second: np.ndarray, rightwards: bool) -> None:
        """Put two factors (left, qubit, right) of a block in its place. One is an isometry."""
        self.tensors[site] = first[:, :, None]
        self.tensors[site + 1] = second[:, :, None]
        self.centre = site + 1 if rightwards else site

    def _split(self, block: np.ndarray, first: int, count: int, rightwards: bool) -> None:
        """Split a block of `count` sites into its tensors, and truncate the bonds between them."""
        site_shape = (2, self.inputs)
        site_size = 2 * self.inputs
        last = first + count - 1
        left = len(block)
        right = block.shape[1] // site_size**count
        block = block / np.linalg.norm(block)
        if rightwards:
            for site in range(first, last):
                isometry, block = self._cut_bond(block.reshape(left * site_size, -1), site)
                self.tensors[site] = isometry.reshape(left, *site_shape, -1)
                left = len(block)
        else:
            for site in range(last, first, -1):
                isometry, rest = self._cut_bond(block.reshape(-1, right * site_size).T, site - 1)
                self.tensors[site] = isometry.T.reshape(-1, *site_shape, right)
                block = rest.T
                right = len(rest)
        self.centre = last if rightwards else first
        self.tensors[self.centre] = block.reshape(left, *site_shape, right)

    def _cut_bond(self, matrix: np.ndarray, bond: int) -> tuple[np.ndarray, np.ndarray]:
        """Return an isometry and a normalised rest, whose product is near the matrix."""
        is_tall = len(matrix) > 2 * matrix.shape[1]
        frame, small = _qr(matrix) if is_tall else (None, matrix)
        # The density matrix is quicker than an SVD, and has the weights to 10⁻¹⁶ all the same.
        density = small @ small.conj().T
        weights, vectors = scipy.linalg.eigh(density, check_finite=False, driver="evd")
        cumulative = np.cumsum(np.maximum(weights, 0))
        total = cumulative[-1]
        needed = len(weights) - int(np.searchsorted(cumulative, self.truncation.cutoff * total))
        rank = max(min(needed, self.truncation.bond, matrix.shape[1]), 1)
        dropped = cumulative[-rank - 1] / total if rank < len(weights) else 0.0
        self.lost -= math.log1p(-dropped)
        if needed > self.truncation.bond:
            self.is_capped = True
            self.lost += 2 * self.leaks[bond] * math.sqrt(dropped)
            self.leaks[bond] += math.sqrt(dropped)
        isometry = vectors[:, : -rank - 1 : -1]
        rest = isometry.conj().T @ small
        if frame is not None:
            isometry = frame @ isometry
        return isometry, rest / np.linalg.norm(rest)

    def apply_distant(self, matrix: np.ndarray, first: int, last: int) -> None:
        """Apply a 4 × 4 matrix on two sites, as the sum of its operator-Schmidt terms."""
        by_site = matrix.reshape(2, 2, 2, 2).swapaxes(1, 2).reshape(4, 4)
        left, weights, right = np.linalg.svd(by_site)
        is_present = weights > 1e-14 * weights[0]
        parts = zip((left * weights).T[is_present], right[is_present], strict=True)
        self.apply_sum([{first: a.reshape(2, 2), last: b.reshape(2, 2)} for a, b in parts])

    def sort_sites(self, labels: Sequence[int]) -> None:
        """Swap neighbours until the sites, which now have these labels, are in rising order."""
        labels = list(labels)
        for unsorted in range(1, len(labels)):
            for site in range(unsorted - 1, -1, -1):
                if labels[site] < labels[site + 1]:
                    break
                self.apply(_SWAP, site, rightwards=False)
                labels[site], labels[site + 1] = labels[site + 1], labels[site]

    def apply_sum(self, products: Sequence[Product]) -> None:
        """Apply a sum of products, however far apart their sites lie."""
        sites = [site for product in products for site in product]
        first = min(sites)
        last = max(sites)
        self.move_to(first)
        for site in range(first, last + 1):
            factors = np.array([product.get(site, MATRICES["I"]) for product in products])
            # p, q: the product that the left and the right bond stand for.
            turned = np.einsum("pab,lbir->plair", factors, self.tensors[site])
            wide = np.einsum("pq,plair->plaiqr", np.eye(len(products)), turned)
            if site == first:
                wide = wide.sum(axis=0, keepdims=True)
            if site == last:
                wide = wide.sum(axis=4, keepdims=True)
            self.tensors[site] = wide.reshape(math.prod(wide.shape[:2]), *wide.shape[2:4], -1)
        self.move_to(last)
        self._compress(first)

    def _compress(self, first: int) -> None:
        """Truncate each bond from the centre down to this site."""
        for k in range(self.centre, first, -1):
            columns = self.tensors[k].reshape(len(self.tensors[k]), -1).T
            isometry, rest = self._cut_bond(columns, k - 1)
            self.tensors[k] = isometry.T.reshape(-1, *self.tensors[k].shape[1:])
            self.tensors[k - 1] = np.tensordot(self.tensors[k - 1], rest.T, 1)
        self.centre = first
        self.tensors[first] = self.tensors[first] / np.linalg.norm(self.tensors[first])

    def compress(self, cutoff: float) -> None:
        """Cut every bond with another cutoff than the state's own, and count what that loses."""
        truncation = self.truncation
        self.truncation = truncation._replace(cutoff=cutoff)
        self.move_to(len(self) - 1)
        self._compress(0)
        self.truncation = truncation

    def truncated(self, truncation: Truncation) -> Mps:
        """Return the state with smaller bonds. Its `lost` has only what this loses."""
        twin = self.copy()
        twin.truncation = truncation
        twin.forget_losses()
        twin.move_to(len(twin) - 1)
        twin._compress(0)
        return twin

    def overlap(self, other: Mps) -> complex:
        """Return ⟨self|other⟩."""
        carried = np.ones((1, 1))
        for bra, ket in zip(self.tensors, other.tensors, strict=True):
            carried = transfer(carried, bra, ket)
        return complex(carried[0, 0])

    def distance(self, other: Mps) -> float:
        """Return √(1 − fidelity), which rounding blurs by about 10⁻⁷."""
        return math.sqrt(max(1 - abs(self.overlap(other)) ** 2, 0.0))

    def expectations(self, paulis: Sequence[Pauli]) -> np.ndarray:
        """Return ⟨P⟩ for each string, whose wire k is site k.

        Strings that begin alike, as in tomography or a correlation function, share that work.
        """
        means = np.ones(len(paulis))
        words = sorted((_spell(pauli), k) for k, pauli in enumerate(paulis) if pauli.support)
        last_first = -1
        last_word = ""
        # Entry k is the partial overlap after k letters of the last word.
        partial: list[np.ndarray] = []
        for (first, word), number in words:
            if first != last_first:
                self.move_to(first)
                partial = [np.eye(len(self.tensors[first]))]
                last_word = ""
            shared = len(os.path.commonprefix([word, last_word]))
            del partial[shared + 1 :]
            for site, letter in enumerate(word[shared:], first + shared):
                bra = self.tensors[site]
                ket = bra if letter == "I" else np.einsum("ab,lbir->lair", MATRICES[letter], bra)
                partial.append(transfer(partial[-1], bra, ket))
            means[number] = np.trace(partial[-1]).real
            last_first = first
            last_word = word
        return means

    def dense(self) -> np.ndarray:
        """Return all entries, by (the qubits, the inputs). The first site is most significant."""
        whole = np.ones((1, 1, 1))
        for tensor in self.tensors:
            grown = np.tensordot(whole, tensor, 1).transpose(0, 2, 1, 3, 4)
            whole = grown.reshape(2 * len(whole), -1, tensor.shape[-1])
        return whole[:, :, 0]


def rescale(tensor: np.ndarray) -> np.ndarray:
    """Return the tensor times the power of two that brings it near 1, which rounds nothing."""
    exponent = math.frexp(float(abs(tensor).max()))[1]
    return tensor * 2.0 ** -max(exponent, -1000)


def _spell(pauli: Pauli) -> tuple[int, str]:
    """Return a string's first site, and its letters from there to its last."""
    first = min(pauli.letters)
    last = max(pauli.letters)
    return first, "".join(pauli.letter(site) for site in range(first, last + 1))


def _qr(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return scipy.linalg.qr(matrix, mode="economic", check_finite=False)


def transfer(carried: np.ndarray, bra: np.ndarray, ket: np.ndarray) -> np.ndarray:
    """Take one more site into a partial overlap, whose axes are (bra, ket)."""
    half = carried @ ket.reshape(len(ket), -1)
    return bra.reshape(-1, bra.shape[-1]).conj().T @ half.reshape(-1, ket.shape[-1])
