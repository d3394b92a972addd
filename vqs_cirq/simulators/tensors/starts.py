"""Starts for DMRG, of kinds that fail in different ways.

Mean-field theory finds ordered states, and misses what entanglement gains. Cooling weighs whole
domains against each other, which no local update can. A random state has no bias at all.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from vqs_cirq.model.operators.pauli import MATRICES, Pauli
from vqs_cirq.simulators.tensors.mps import Mps, Truncation
from vqs_cirq.simulators.tensors.trotter import Trotter

_AXES = "XYZ"
# Mean-field annealing runs up to so many replicas, as far as so many factors in a sweep allow.
_REPLICAS, _MOST_FACTORS = 24, 5e6
_ANNEALING_SWEEPS, _COOLING_FACTOR = 60, 0.85
# Cooling takes so many steps at this bond. None is longer than `_STEP` over the typical field.
_COOLING_STEPS, _COOLING_BOND, _STEP = 20, 16, 0.6
# Squaring drops this weight at a bond, and ends once it changes less than so many times its loss.
_SQUARING_CUTOFF, _SETTLED = 1e-12, 100
# A larger exponent would leave less of a frustrated term's upper level than a cut keeps.
_LARGEST_EXPONENT = 3.0
# Cooling leaves out the weakest terms once their spans add up to this many times the chain.
_MOST_SPANS = 60


def local_fields(terms: Mapping[Pauli, float], sites: int) -> np.ndarray:
    """Return the root of the summed squares of the terms on each site that has any."""
    squares = np.zeros(sites)
    for pauli, weight in terms.items():
        squares[list(pauli.letters)] += weight**2
    return np.sqrt(squares[squares > 0]) if squares.any() else np.ones(1)


def mean_field_state(
    terms: Mapping[Pauli, float], sites: int, truncation: Truncation, random: np.random.Generator
) -> Mps:
    """Return the lowest product state that annealing finds, from several first temperatures."""
    width = max((pauli.support.bit_count() for pauli in terms), default=1)
    # Each term lists its factors' places among the Bloch vectors, padded by that of a constant 1.
    places = np.full((len(terms), width), 3 * sites)
    for row, pauli in zip(places, terms, strict=True):
        factors = [3 * site + _AXES.index(letter) for site, letter in pauli.letters.items()]
        row[: len(factors)] = factors
    weights = np.array(list(terms.values()))
    couplings = []
    for site in range(sites):
        rows, columns = np.nonzero(places // 3 == site)
        others = np.where(places[rows] // 3 == site, 3 * sites, places[rows])
        couplings.append((others, weights[rows, None] * np.eye(3)[places[rows, columns] % 3]))
    work = sum(others.size for others, _ in couplings)
    replicas = int(np.clip(_MOST_FACTORS / max(work, 1), 2, _REPLICAS))
    # Faint first spins leave it to the first sweep to carry one order along the whole chain.
    spins = 1e-3 * random.normal(size=(replicas, 3 * sites + 1))
    spins[:, -1] = 1
    hottest = np.geomspace(3, 0.01, replicas)[:, None] * local_fields(terms, sites).max()
    for sweep in range(_ANNEALING_SWEEPS):
        temperatures = hottest * _COOLING_FACTOR**sweep
        for site, (others, strengths) in enumerate(couplings):
            field = spins[:, others].prod(axis=2) @ strengths
            size = np.linalg.norm(field, axis=1, keepdims=True)
            response = -np.tanh(size / temperatures) * field / np.maximum(size, 1e-300)
            np.copyto(spins[:, 3 * site : 3 * site + 3], response, where=size > 1e-100)
    vectors = spins[:, :-1].reshape(replicas, sites, 3)
    vectors /= np.maximum(np.linalg.norm(vectors, axis=2, keepdims=True), 1e-300)
    spins[:, :-1] = vectors.reshape(replicas, -1)
    lowest = vectors[(spins[:, places].prod(axis=2) @ weights).argmin()]
    kets = np.linalg.eigh(np.tensordot(lowest, [MATRICES[axis] for axis in _AXES], 1))[1][..., 1]
    return Mps(list(kets.reshape(sites, 1, 2, 1, 1)), truncation)


def random_state(sites: int, bond: int, truncation: Truncation, random: np.random.Generator) -> Mps:
    """Return a random state, which has a part in every symmetry sector."""
    bonds = [1, *[bond] * (sites - 1), 1]
    shapes = [(bonds[site], 2, 1, bonds[site + 1], 2) for site in range(sites)]
    return Mps([random.normal(size=shape) @ [1, 1j] for shape in shapes], truncation)


def cool(state: Mps, terms: Mapping[Pauli, float], care: int = 1) -> Mps:
    """Return roughly exp(−βH) times the state or the operator, for a large β.

    `care` is a factor on the bond and on the number of steps.
    """
    by_size = sorted(terms, key=lambda pauli: -abs(terms[pauli]))
    spans = np.cumsum([max(pauli.letters) - min(pauli.letters) for pauli in by_size])
    paulis = by_size[: np.searchsorted(spans, _MOST_SPANS * len(state), "right")]
    weights = np.array([terms[pauli] for pauli in paulis])
    trotter = Trotter(paulis)
    fields = local_fields(terms, len(state))
    cold = state.copy()
    cold.truncation = Truncation(care * _COOLING_BOND, 1e-14)
    for number in range(care * _COOLING_STEPS):
        step = _STEP / care * min(2.0 ** (number - 1) / fields.max(), 1 / np.median(fields))
        trotter.apply(cold, np.clip(-step * weights, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
    cold.truncation = state.truncation
    return cold


def thermal_states(
    terms: Mapping[Pauli, float], sites: int, truncation: Truncation, tolerance: float, care: int
) -> list[Mps]:
    """Return exp(−βH)|φ⟩ for two product states φ: the likeliest, and one that favours nothing.

    The operator is cooled from the identity, so no sector and no domain is favoured by chance. For
    the first state it is then squared, which doubles β with no further Trotter error, until levels
    that differ by the tolerance are told apart. The second still holds all low levels, such as each
    place of a domain wall, and leaves the choice to DMRG.
    """
    warm = cool(Mps.blank(sites, truncation, is_operator=True), terms, care)
    cold = warm.truncated(Truncation(_COOLING_BOND, _SQUARING_CUTOFF))
    for _ in range(math.ceil(math.log2(np.median(local_fields(terms, sites)) / tolerance))):
        products = (np.einsum("lakr,mbks->lmabrs", t, t.conj()) for t in cold.tensors)
        tensors = [p.reshape(p.shape[0] ** 2, 2, 2, -1) for p in products]
        last = cold
        cold = Mps(tensors, last.truncation).truncated(last.truncation)
        if cold.distance(last) ** 2 < _SETTLED * (cold.lost + _SQUARING_CUTOFF):
            break
    cold.truncation = truncation
    return [_project_inputs(cold, shares=[0, 1]), _project_inputs(warm, shares=[1, 1])]


def _project_inputs(operator: Mps, shares: list[int]) -> Mps:
    """Give each input in turn these shares of its least and its most likely state."""
    state = operator.copy()
    for site in range(len(state)):
        state.move_to(site)
        tensor = state.tensors[site]
        vectors = np.linalg.eigh(np.einsum("lair,lajr->ij", tensor.conj(), tensor))[1]
        projected = np.einsum("lair,i->lar", tensor, vectors @ shares)[:, :, None]
        state.tensors[site] = projected / np.linalg.norm(projected)
    return Mps(state.tensors, operator.truncation)
