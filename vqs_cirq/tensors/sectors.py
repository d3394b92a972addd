"""The symmetry sector of a state, as far as products of one-qubit unitaries tell it.

Such a product U belongs to the sector if it commutes with H and has the state as an eigenvector.
Two kinds are found, in whatever basis each qubit is written:

- exp(iQ) for a sum Q of one-qubit terms: a number of particles, a component of the spin, or all
  three in a singlet. They are the null space of the map from Q to [H, Q], and of Q's variance.
- Parities, which are Pauli strings once each qubit is in its principal axes. They are a null space
  modulo 2.

With U's eigenvalue scaled to 1, (1 + U)/2 keeps the sector and damps all others.
"""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import scipy.linalg
import scipy.sparse

from vqs_cirq.model.operators import symmetries
from vqs_cirq.model.operators.pauli import MATRICES, Pauli
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.tensors.mps import Mps, transfer

_Terms = Mapping[Pauli, float]
_AXES = "XYZ"
_SPINS = np.array([MATRICES[axis] for axis in _AXES])
# Terms that break a symmetry by less than this share of H, and a weight outside the sector below
# the second number, are taken for rounding.
_BROKEN, _OUTSIDE = 1e-11, 1e-12
# So many random symmetries stand for the group. Each halves a leak in the geometric mean.
_ELEMENTS = 12
# A Bloch vector at least this long is an axis of every symmetry.
_POLARISED = 1e-3
# Parities are left out if H has more terms than this in the principal axes.
_MOST_TERMS = 200_000
# All products of up to so many parities of H are tried on an entangled state.
_MOST_COMBINED = 6


class Sector:
    """The sector that a Hamiltonian keeps a state in, at all times."""

    def __init__(self, hamiltonian: WiredOperator, state: Mps) -> None:
        rows = (row for weights in hamiltonian.weights for row in (weights.real, weights.imag))
        parts = [part for row in rows if (part := _unit_terms(hamiltonian.paulis, row))]
        state = state.copy()
        singles = [Pauli.of({site: axis}) for site in range(len(state)) for axis in _AXES]
        bloch = state.expectations(singles).reshape(-1, 3)
        charges = _definite_charges(_conserved_charges(parts, len(state)), state, bloch)
        parities = _definite_parities(parts, state, bloch)
        random = np.random.default_rng(0)
        self._elements = []
        for _ in range(_ELEMENTS if len(charges) or parities else 0):
            fields = np.tensordot(random.uniform(-np.pi, np.pi, len(charges)), charges, 1)
            unitaries = scipy.linalg.expm(1j * np.tensordot(fields, _SPINS, 1))
            for parity in itertools.compress(parities, random.integers(2, size=len(parities))):
                unitaries = unitaries @ parity
            eigenvalue = _mean(state, unitaries)
            unitaries[0] *= abs(eigenvalue) / eigenvalue
            self._elements.append(unitaries)

    def project(self, state: Mps, negligible: float) -> None:
        """Remove what has leaked out of the sector, unless it weighs less than `negligible`."""
        for unitaries in self._elements * 2:
            if 1 - _mean(state, unitaries).real > max(negligible, _OUTSIDE):
                state.apply_sum([{}, dict(enumerate(unitaries))])


def _unit_terms(paulis: Sequence[Pauli], weights: np.ndarray) -> _Terms:
    terms = {p: float(w) for p, w in zip(paulis, weights, strict=True) if w and p.support}
    largest = max(map(abs, terms.values()), default=1.0)
    return {pauli: weight / largest for pauli, weight in terms.items()}


def _mean(state: Mps, unitaries: np.ndarray) -> complex:
    carried = np.ones((1, 1))
    for tensor, unitary in zip(state.tensors, unitaries, strict=True):
        carried = transfer(carried, tensor, unitary @ tensor[:, :, 0])
    return complex(carried[0, 0])


def _conserved_charges(parts: Sequence[_Terms], sites: int) -> np.ndarray:
    """Return a basis of the one-body operators that commute with H, by (charge, site, axis)."""
    numbers: dict[tuple[int, Pauli], int] = {}
    rows, columns, values = [], [], []
    for part, terms in enumerate(parts):
        for pauli, weight in terms.items():
            for site, axis in itertools.product(pauli.letters, range(3)):
                phase, product = Pauli.of({site: _AXES[axis]}).times(pauli)
                if phase.imag:
                    rows.append(numbers.setdefault((part, product), len(numbers)))
                    columns.append(3 * site + axis)
                    values.append(phase.imag * weight)
    shape = max(len(numbers), 3 * sites), 3 * sites
    commutators = scipy.sparse.csr_array((values, (rows, columns)), shape=shape, dtype=float)
    # The small Gram matrix has only half of the digits, so it just narrows the search.
    squares, vectors = np.linalg.eigh((commutators.T @ commutators).toarray())
    nearly = vectors[:, squares < 1e-6]
    _, sizes, mixtures = np.linalg.svd(commutators @ nearly, full_matrices=False)
    return (mixtures[sizes < _BROKEN] @ nearly.T).reshape(-1, sites, 3)


def _definite_charges(charges: np.ndarray, state: Mps, bloch: np.ndarray) -> np.ndarray:
    """Return the combinations with no variance in the state, each with a largest field of 1."""
    state.move_to(0)
    covariance = np.zeros((len(charges), len(charges)))
    # The overlap so far: plain, and with each charge's terms on the left in the ket.
    plain = np.ones((1, 1))
    charged = np.zeros((len(charges), 1, 1))
    for site, tensor in enumerate(state.tensors):
        ket = tensor[:, :, 0]
        means = charges[:, site] @ bloch[site]
        terms = np.tensordot(charges[:, site], _SPINS, 1) - means[:, None, None] * np.eye(2)
        images = np.einsum("cab,lbr->clar", terms, ket)
        earlier = np.tensordot(charged, ket, 1)
        here = np.moveaxis(np.tensordot(plain, images, (1, 1)), 0, 1)
        covariance += np.tensordot(images.conj(), 2 * earlier + here, ((1, 2, 3), (1, 2, 3))).real
        charged = np.tensordot(earlier + here, ket.conj(), ((1, 2), (0, 1))).mT
        plain = transfer(plain, ket, ket)
    variances, mixtures = np.linalg.eigh((covariance + covariance.T) / 2)
    definite = np.tensordot(mixtures.T[variances < _OUTSIDE / len(state)], charges, 1)
    return definite / np.linalg.norm(definite, axis=2).max(axis=1)[:, None, None]


def _definite_parities(parts: Sequence[_Terms], state: Mps, bloch: np.ndarray) -> list[np.ndarray]:
    """Return parities of H that the state has, each as a unitary for each site."""
    sites = len(state)
    polarised = np.flatnonzero(np.linalg.norm(bloch, axis=1) > _POLARISED).tolist()
    frames = _principal_axes(parts, sites)
    for site in polarised:
        frames[site] = np.linalg.svd(bloch[site, None])[2][::-1]
    strings = _rotated_strings(parts, frames)
    if strings is None:
        return []
    strings += [Pauli(z=1 << site) for site in polarised]
    # A string with the bits x + 2ⁿ·z commutes with these if its overlap with each row is even.
    rows = symmetries.independent(string.z | string.x << sites for string in strings)
    pivots = {row.bit_length() - 1: row for row in rows}
    masks = [
        1 << free | sum(1 << pivot for pivot, row in pivots.items() if row >> free & 1)
        for free in range(2 * sites)
        if free not in pivots
    ]
    if len(masks) <= _MOST_COMBINED:
        subsets = (s for k in range(len(masks)) for s in itertools.combinations(masks, k + 1))
        masks = [functools.reduce(operator.xor, subset) for subset in subsets]
    letters = np.tensordot(frames, _SPINS, 1)
    parities = []
    for mask in masks:
        unitaries = np.tile(MATRICES["I"], (sites, 1, 1))
        for site, letter in Pauli(mask % (1 << sites), mask >> sites).letters.items():
            unitaries[site] = letters[site, _AXES.index(letter)]
        if abs(_mean(state, unitaries)) > 1 - _OUTSIDE:
            parities.append(unitaries)
    return parities


def _principal_axes(parts: Sequence[_Terms], sites: int) -> np.ndarray:
    """Return for each site, as rows, the eigenvectors of the summed squares of its fields."""
    fields: dict[tuple[int, int, Pauli], np.ndarray] = defaultdict(lambda: np.zeros(3))
    for part, terms in enumerate(parts):
        for pauli, weight in terms.items():
            for site, letter in pauli.letters.items():
                rest = Pauli(pauli.x & ~(1 << site), pauli.z & ~(1 << site))
                fields[site, part, rest][_AXES.index(letter)] = weight
    squares = np.zeros((sites, 3, 3))
    for (site, _, rest), field in fields.items():
        # Weights by the number of partners keep a field from being degenerate with a coupling.
        squares[site] += math.e ** -rest.support.bit_count() * np.outer(field, field)
    return np.linalg.eigh(squares)[1].mT


def _rotated_strings(parts: Sequence[_Terms], frames: np.ndarray) -> list[Pauli] | None:
    """Return the strings that H has in these axes, or None if there are too many."""
    rotated: dict[tuple[int, Pauli], float] = defaultdict(float)
    for part, terms in enumerate(parts):
        for pauli, weight in terms.items():
            choices = [
                [(a, c) for a, c in zip(_AXES, column, strict=True) if abs(c) > 1e-15]
                for column in (frames[k, :, _AXES.index(p)] for k, p in pauli.letters.items())
            ]
            if len(rotated) + math.prod(map(len, choices)) > _MOST_TERMS:
                return None
            for choice in itertools.product(*choices):
                axes, cosines = zip(*choice, strict=True)
                string = Pauli.of(dict(zip(pauli.letters, axes, strict=True)))
                rotated[part, string] += weight * math.prod(cosines)
    return [string for (_, string), weight in rotated.items() if abs(weight) > _BROKEN]
