"""The symmetry sector of a state, as far as products of one-qubit unitaries tell it.

Such a product U belongs to the sector if it commutes with H and has the state as an eigenvector.
Two kinds are found, in whatever basis each qubit is written:

- exp(iQ) for a sum Q of one-qubit terms: a number of particles, a component of the spin, or all
  three in a singlet. They are the null space of the map from Q to [H, Q] and (Q − ⟨Q⟩)|ψ⟩.
- Parities, which are Pauli strings once each qubit is in its principal axes. They are a null space
  modulo 2.

With U's eigenvalue scaled to 1, (1 + U)/2 keeps the sector and damps all others.

The state is tested by amplitudes, since a variance or an overlap has only half of the digits. Under
Z + 10⁻⁷·X, the state |0⟩ has a weight of only 10⁻¹⁵ in the lower level, and yet it ends there.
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
from vqs_cirq.simulators.tensors.mps import Mps, transfer

_Terms = Mapping[Pauli, float]
_AXES = "XYZ"
# The Pauli matrices along those axes.
_SPINS = np.array([MATRICES[axis] for axis in _AXES])
# The share of H below which a term that breaks a symmetry is taken for rounding, as is an amplitude
# of the start outside the sector. A judgement: a smaller one may miss a symmetry that is exact.
_BROKEN = 1e-11
# The most by which truncation blurs a state's amplitudes, over its smallest Schmidt value. It
# bounds the rounding of the density matrices from which the bonds are cut.
_BLUR = 1e-14
# The least weight outside the sector that an overlap resolves from its rounding.
_OUTSIDE = 1e-12
# The random symmetries that stand for the group. A judgement: each halves a leak in the geometric
# mean, and takes a pass over the chain.
_ELEMENTS = 12
# The most rounds in which they are applied, until no leak is left. A judgement.
_ROUNDS = 8
# The length from which on a Bloch vector is an axis of every symmetry. A judgement: the direction
# of a shorter one has few digits.
_POLARISED = 1e-3
# The most terms of H in the principal axes for which parities are sought. A judgement of time.
_MOST_TERMS = 200_000
# The most parities of H whose products are all tried on an entangled state. A judgement: each more
# doubles the time.
_MOST_COMBINED = 6


class Sector:
    """The sector that a Hamiltonian keeps a state in, at all times."""

    def __init__(self, hamiltonian: WiredOperator, state: Mps) -> None:
        parts = _constant_parts(hamiltonian)
        state = state.copy()
        singles = [Pauli.of({site: axis}) for site in range(len(state)) for axis in _AXES]
        bloch = state.expectations(singles).reshape(-1, 3)
        start = _Start(state)
        charges = _definite_charges(parts, start)
        parities = _definite_parities(parts, start, bloch)
        random = np.random.default_rng(0)
        self._elements: list[np.ndarray] = []
        if not len(charges) and not parities:
            return
        for _ in range(_ELEMENTS):
            fields = np.tensordot(random.uniform(-np.pi, np.pi, len(charges)), charges, 1)
            unitaries = scipy.linalg.expm(1j * np.tensordot(fields, _SPINS, 1))
            for parity in itertools.compress(parities, random.integers(2, size=len(parities))):
                unitaries = unitaries @ parity
            eigenvalue = _mean(state, unitaries)
            unitaries[0] *= abs(eigenvalue) / eigenvalue
            self._elements.append(unitaries)

    def project(self, state: Mps, negligible: float) -> None:
        """Remove what has leaked out of the sector, unless it weighs less than `negligible`."""
        for _ in range(_ROUNDS):
            is_clean = True
            for unitaries in self._elements:
                if 1 - _mean(state, unitaries).real > max(negligible, _OUTSIDE):
                    state.apply_sum([{}, dict(enumerate(unitaries))])
                    is_clean = False
            if is_clean:
                return


class _Start:
    """A state in both canonical forms, which tells what an operator adds to it with all digits.

    The part of O|ψ⟩ that is orthogonal to |ψ⟩ splits into orthogonal pieces, by the first site at
    which it leaves the span of the state's left Schmidt vectors.

    Attributes:
        rounding: The amplitude below which such a part is taken for rounding.
    """

    def __init__(self, state: Mps) -> None:
        self.state = state
        state.move_to(0)
        # For each site: the tensor as the centre, as a left isometry, and as a right one.
        self._forms = []
        bond = np.ones((1, 1))
        smallest = 1.0
        for tensor in state.tensors:
            right = tensor[:, :, 0]
            centre = np.tensordot(bond, right, 1)
            left, values, rest = np.linalg.svd(
                centre.reshape(2 * len(bond), -1), full_matrices=False
            )
            self._forms.append((centre, left, right))
            bond = values[:, None] * rest
            smallest = min(smallest, values[-1])
        self.rounding = _BROKEN + _BLUR / max(smallest, math.sqrt(_BLUR))

    def charge_residuals(self, charges: np.ndarray) -> np.ndarray:
        """Return R such that |R·c| = |(Q − ⟨Q⟩)ψ|, for each real combination Q = c·charges."""
        triangle = np.zeros((0, len(charges)))
        carried = np.zeros((len(charges), 1, 1))
        for site, (centre, left, right) in enumerate(self._forms):
            terms = np.tensordot(charges[:, site], _SPINS, 1)
            images = np.tensordot(carried, right, 1) + np.einsum("cab,lbr->clar", terms, centre)
            images = images.reshape(len(charges), len(left), -1)
            carried = left.conj().T @ images
            outside = (images - left @ carried).reshape(len(charges), -1).T
            rows = np.vstack([triangle, outside.real, outside.imag])
            triangle = scipy.linalg.qr(rows, mode="r")[0][: len(charges)]
        return triangle

    def is_eigenvector(self, unitaries: np.ndarray) -> bool:
        """Tell whether this product of a unitary for each site changes only the state's phase."""
        weight = 0.0
        carried = np.ones((1, 1))
        for unitary, (_, left, right) in zip(unitaries, self._forms, strict=True):
            image = np.tensordot(carried, unitary @ right, 1).reshape(len(left), -1)
            carried = left.conj().T @ image
            weight += float(np.linalg.norm(image - left @ carried)) ** 2
        return weight < self.rounding**2


def _constant_parts(hamiltonian: WiredOperator) -> list[_Terms]:
    """Return the operators of which H(t) is a sum at every time, each with a largest term of 1."""
    parts: list[_Terms] = []
    for weights in hamiltonian.weights:
        for row in (weights.real, weights.imag):
            pairs = zip(hamiltonian.paulis, row, strict=True)
            terms = {pauli: float(weight) for pauli, weight in pairs if weight and pauli.support}
            if terms:
                largest = max(map(abs, terms.values()))
                parts.append({pauli: weight / largest for pauli, weight in terms.items()})
    return parts


def _mean(state: Mps, unitaries: np.ndarray) -> complex:
    """Return the expectation of a product of a unitary for each site."""
    carried = np.ones((1, 1))
    for tensor, unitary in zip(state.tensors, unitaries, strict=True):
        carried = transfer(carried, tensor, unitary @ tensor[:, :, 0])
    return complex(carried[0, 0])


def _commutators(parts: Sequence[_Terms], sites: int) -> scipy.sparse.csr_array:
    """Return the map from a one-body operator's fields to the terms of its commutator with H."""
    numbers: dict[tuple[int, Pauli], int] = {}
    rows = []
    columns = []
    values = []
    for part, terms in enumerate(parts):
        for pauli, weight in terms.items():
            for site, axis in itertools.product(pauli.letters, range(3)):
                phase, product = Pauli.of({site: _AXES[axis]}).times(pauli)
                if phase.imag:
                    rows.append(numbers.setdefault((part, product), len(numbers)))
                    columns.append(3 * site + axis)
                    values.append(phase.imag * weight)
    shape = max(len(numbers), 3 * sites), 3 * sites
    return scipy.sparse.csr_array((values, (rows, columns)), shape=shape, dtype=float)


def _definite_charges(parts: Sequence[_Terms], start: _Start) -> np.ndarray:
    """Return the charges that H conserves and the state has, by (charge, site, axis).

    Each has a largest field of 1.
    """
    sites = len(start.state)
    commutators = _commutators(parts, sites)
    # The small Gram matrix has only half of the digits, so it just narrows the search.
    squares, vectors = np.linalg.eigh((commutators.T @ commutators).toarray())
    candidates = vectors[:, squares < 1e-6]
    charges = candidates.T.reshape(-1, sites, 3)
    if not len(charges):
        return charges
    residuals = start.charge_residuals(charges) / start.rounding
    violations = np.vstack([commutators @ candidates / _BROKEN, residuals])
    _, sizes, mixtures = np.linalg.svd(violations, full_matrices=False)
    definite = np.tensordot(mixtures[sizes < 1], charges, 1)
    return definite / np.linalg.norm(definite, axis=2).max(axis=1)[:, None, None]


def _definite_parities(
    parts: Sequence[_Terms], start: _Start, bloch: np.ndarray
) -> list[np.ndarray]:
    """Return parities of H that the state has, each as a unitary for each site."""
    sites = len(start.state)
    polarised = np.flatnonzero(np.linalg.norm(bloch, axis=1) > _POLARISED).tolist()
    frames = _principal_axes(parts, sites)
    for site in polarised:
        frames[site] = np.linalg.svd(bloch[site, None]).Vh[::-1]
    strings = _rotated_strings(parts, frames)
    if strings is None:
        return []
    strings += [Pauli(z=1 << site) for site in polarised]
    letters = np.tensordot(frames, _SPINS, 1)
    parities = []
    for parity in _commuting_strings(strings, sites):
        unitaries = np.tile(MATRICES["I"], (sites, 1, 1))
        for site, letter in parity.letters.items():
            unitaries[site] = letters[site, _AXES.index(letter)]
        if start.is_eigenvector(unitaries):
            parities.append(unitaries)
    return parities


def _commuting_strings(strings: Sequence[Pauli], sites: int) -> list[Pauli]:
    """Return generators of the strings that commute with all these; if few, all their products."""
    # A string with the bits x + 2ⁿ·z commutes with these if its overlap with each row is even.
    rows = symmetries.independent(string.z | string.x << sites for string in strings)
    pivots = {row.bit_length() - 1: row for row in rows}
    masks = []
    for free in range(2 * sites):
        if free not in pivots:
            dependent = sum(1 << pivot for pivot, row in pivots.items() if row >> free & 1)
            masks.append(1 << free | dependent)
    if len(masks) <= _MOST_COMBINED:
        sizes = range(1, len(masks) + 1)
        subsets = [subset for size in sizes for subset in itertools.combinations(masks, size)]
        masks = [functools.reduce(operator.xor, subset) for subset in subsets]
    return [Pauli(x=mask % (1 << sites), z=mask >> sites) for mask in masks]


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
    return np.linalg.eigh(squares).eigenvectors.mT


def _rotated_strings(parts: Sequence[_Terms], frames: np.ndarray) -> list[Pauli] | None:
    """Return the strings that H has in these axes, or None if there are too many."""
    rotated: dict[tuple[int, Pauli], float] = defaultdict(float)
    for part, terms in enumerate(parts):
        for pauli, weight in terms.items():
            choices = [_components(letter, frames[site]) for site, letter in pauli.letters.items()]
            if len(rotated) + math.prod(map(len, choices)) > _MOST_TERMS:
                return None
            for choice in itertools.product(*choices):
                axes, cosines = zip(*choice, strict=True)
                string = Pauli.of(dict(zip(pauli.letters, axes, strict=True)))
                rotated[part, string] += weight * math.prod(cosines)
    return [string for (_, string), weight in rotated.items() if abs(weight) > _BROKEN]


def _components(letter: str, frame: np.ndarray) -> list[tuple[str, float]]:
    """Return the axes of a frame along which a Pauli matrix has a part, each with its cosine."""
    cosines = zip(_AXES, frame[:, _AXES.index(letter)], strict=True)
    return [(axis, cosine) for axis, cosine in cosines if abs(cosine) > 1e-15]
