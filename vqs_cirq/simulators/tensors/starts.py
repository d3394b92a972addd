"""Starts for DMRG, of kinds that fail in different ways.

Mean-field theory finds ordered states, and misses what entanglement gains. Cooling weighs whole
domains against each other, which no local update can. A random state has no bias at all. An
excited state is often a lower one that is kicked, or whose order is reversed.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from vqs_cirq.model.operators.pauli import MATRICES, Pauli
from vqs_cirq.simulators.tensors.filling import Filling
from vqs_cirq.simulators.tensors.integrators import rough_cooler
from vqs_cirq.simulators.tensors.mps import Mps, Truncation
from vqs_cirq.simulators.tensors.trotter import Trotter

_AXES = "XYZ"
# The most replicas of mean-field annealing. A judgement: more try more first temperatures.
_REPLICAS = 24
# The most factors that all replicas multiply in one sweep. A judgement of time.
_MOST_FACTORS = 5e6
# The sweeps of the annealing. A judgement: slower cooling leaves fewer domain walls.
_ANNEALING_SWEEPS = 60
# The factor on the temperature in each sweep. A judgement: it falls by about 10⁴ in all.
_COOLING_FACTOR = 0.85
# The steps of imaginary time in which a state is cooled. A judgement: DMRG does the rest.
_COOLING_STEPS = 20
# The bond dimension of those steps. A judgement, likewise.
_COOLING_BOND = 16
# The longest of them, over the typical field. A judgement: a longer one has more Trotter error.
_STEP = 0.6
# The weight that squaring an operator drops at a bond. A judgement: a smaller one widens the bonds.
_SQUARING_CUTOFF = 1e-12
# Squaring ends once it changes the operator by less than so many times its loss. A judgement.
_SETTLED = 100
# The largest exponent of one term. A judgement: a larger one would leave less of a frustrated
# term's upper level than a cut keeps.
_LARGEST_EXPONENT = 3.0
# The most that the spans of the cooled terms add up to, in lengths of the chain. The weakest terms
# beyond that are left out. A judgement of time.
_MOST_SPANS = 60
# The error of cooling by TDVP in unit time, over the typical field. A judgement, as for its steps.
_ROUGH = 0.1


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
    places = _factor_places(terms, sites)
    weights = np.array(list(terms.values()))
    couplings = [_couplings(places, weights, site, sites) for site in range(sites)]
    work = sum(partners.size for partners, _ in couplings)
    replicas = int(np.clip(_MOST_FACTORS / max(work, 1), 2, _REPLICAS))
    # Faint first spins leave it to the first sweep to carry one order along the whole chain.
    spins = 1e-3 * random.normal(size=(replicas, 3 * sites + 1))
    spins[:, -1] = 1
    hottest = np.geomspace(3, 0.01, replicas)[:, None] * local_fields(terms, sites).max()
    _anneal(spins, couplings, hottest)

    bloch = spins[:, :-1].reshape(replicas, sites, 3)
    bloch /= np.maximum(np.linalg.norm(bloch, axis=2, keepdims=True), 1e-300)
    spins[:, :-1] = bloch.reshape(replicas, -1)
    energies = spins[:, places].prod(axis=2) @ weights
    along_spins = np.tensordot(bloch[energies.argmin()], [MATRICES[axis] for axis in _AXES], 1)
    kets = np.linalg.eigh(along_spins).eigenvectors[..., 1]
    return Mps(list(kets.reshape(sites, 1, 2, 1, 1)), truncation)


def _factor_places(terms: Mapping[Pauli, float], sites: int) -> np.ndarray:
    """Return where each term's factors stand among the Bloch vectors, padded by a constant 1's."""
    width = max((pauli.support.bit_count() for pauli in terms), default=1)
    places = np.full((len(terms), width), 3 * sites)
    for row, pauli in zip(places, terms, strict=True):
        factors = [3 * site + _AXES.index(letter) for site, letter in pauli.letters.items()]
        row[: len(factors)] = factors
    return places


def _couplings(
    places: np.ndarray, weights: np.ndarray, site: int, sites: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return for each term on a site the places of its other factors, and its field on the site."""
    rows, columns = np.nonzero(places // 3 == site)
    partners = np.where(places[rows] // 3 == site, 3 * sites, places[rows])
    directions = np.eye(3)[places[rows, columns] % 3]
    return partners, weights[rows, None] * directions


def _anneal(
    spins: np.ndarray, couplings: list[tuple[np.ndarray, np.ndarray]], hottest: np.ndarray
) -> None:
    """Give each spin in turn its thermal mean in the others' field, as the temperature falls."""
    for sweep in range(_ANNEALING_SWEEPS):
        temperatures = hottest * _COOLING_FACTOR**sweep
        for site, (partners, strengths) in enumerate(couplings):
            field = spins[:, partners].prod(axis=2) @ strengths
            size = np.linalg.norm(field, axis=1, keepdims=True)
            response = -np.tanh(size / temperatures) * field / np.maximum(size, 1e-300)
            np.copyto(spins[:, 3 * site : 3 * site + 3], response, where=size > 1e-100)


def random_state(sites: int, bond: int, truncation: Truncation, random: np.random.Generator) -> Mps:
    """Return a random state, which has a part in every symmetry sector."""
    bonds = [1, *[bond] * (sites - 1), 1]
    shapes = [(bonds[site], 2, 1, bonds[site + 1], 2) for site in range(sites)]
    return Mps([random.normal(size=shape) @ [1, 1j] for shape in shapes], truncation)


def spread_state(
    filling: Filling, bond: int, truncation: Truncation, random: np.random.Generator
) -> Mps:
    """Return a state of this filling, with random phases and its particles spread evenly.

    At the `bond` 1 it is the projection of a product state, in which all bit strings weigh alike.
    """
    sites = len(filling.units)
    shares = filling.shares
    amplitudes = np.sqrt([1 - shares, shares]).T
    bonds = [1, *[bond] * (sites - 1), 1]
    tensors = []
    for site, amplitude in enumerate(amplitudes):
        phases = np.exp(2j * np.pi * random.random((bonds[site], 2, 1, bonds[site + 1])))
        tensors.append(phases * amplitude[:, None, None])
    state = Mps(tensors, Truncation(2 * _COOLING_BOND, truncation.cutoff))
    filling.project(state)
    state.truncation = truncation
    return state


def kicked_state(state: Mps, random: np.random.Generator) -> Mps:
    """Return the state times a sum of random fields, which has a part in each single excitation."""
    fields = random.normal(size=(len(state), len(_AXES)))
    # A uniform part reaches the modes of long wavelength, and the partner of a cat state.
    fields += random.normal(size=len(_AXES))
    kicks = np.tensordot(fields, [MATRICES[axis] for axis in _AXES], 1)
    narrow = state.truncated(Truncation(_COOLING_BOND, state.truncation.cutoff))
    tensors = []
    for tensor, kick in zip(narrow.tensors, kicks, strict=True):
        factor = np.array([[np.eye(2), kick], [np.zeros((2, 2)), np.eye(2)]])
        kicked = np.einsum("pqab,lbir->plaiqr", factor, tensor)
        tensors.append(kicked.reshape(2 * len(tensor), 2, 1, -1))
    tensors[0] = tensors[0][:1]
    tensors[-1] = tensors[-1][..., 1:]
    return Mps(tensors, state.truncation)


def reversed_state(state: Mps) -> Mps:
    """Return the state with every spin reversed, which takes an ordered state to its partner."""
    tensors = [np.einsum("ab,lbir->lair", MATRICES["Y"], tensor.conj()) for tensor in state.tensors]
    return Mps(tensors, state.truncation)


def cool(state: Mps, terms: Mapping[Pauli, float], care: int = 1) -> Mps:
    """Return roughly exp(−βH) times the state or the operator, for a large β.

    `care` is a factor on the bond and on the number of steps.
    """
    by_size = sorted(terms, key=lambda pauli: -abs(terms[pauli]))
    spans = np.cumsum([max(pauli.letters) - min(pauli.letters) for pauli in by_size])
    paulis = by_size[: np.searchsorted(spans, _MOST_SPANS * len(state), side="right")]
    weights = np.array([terms[pauli] for pauli in paulis])
    trotter = Trotter(paulis)
    fields = local_fields(terms, len(state))
    # TDVP cannot clip an exponent, so it serves only if none is too large.
    is_mild = _STEP * fields.max() <= _LARGEST_EXPONENT * np.median(fields)
    tdvp = rough_cooler(terms, len(state), _ROUGH * np.median(fields)) if is_mild else None
    cold = state.copy()
    cold.truncation = Truncation(care * _COOLING_BOND, cutoff=1e-14)
    for number in range(care * _COOLING_STEPS):
        step = _STEP / care * min(2.0 ** (number - 1) / fields.max(), 1 / np.median(fields))
        if tdvp is None:
            trotter.apply(cold, np.clip(-step * weights, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
        else:
            cold = tdvp.sweep_twice(cold, 0.0, step)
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
    typical_field = np.median(local_fields(terms, sites))
    for _ in range(math.ceil(math.log2(typical_field / tolerance))):
        last = cold
        cold = _square(last)
        if cold.distance(last) ** 2 < _SETTLED * (cold.lost + _SQUARING_CUTOFF):
            break
    cold.truncation = truncation
    return [_project_inputs(cold, shares=[0, 1]), _project_inputs(warm, shares=[1, 1])]


def _square(operator: Mps) -> Mps:
    """Return A·A†, with the truncation of A."""
    tensors = []
    for tensor in operator.tensors:
        product = np.einsum("lakr,mbks->lmabrs", tensor, tensor.conj())
        tensors.append(product.reshape(len(tensor) ** 2, 2, 2, -1))
    return Mps(tensors, operator.truncation).truncated(operator.truncation)


def _project_inputs(operator: Mps, shares: list[int]) -> Mps:
    """Give each input in turn these shares of its least and its most likely state."""
    state = operator.copy()
    for site in range(len(state)):
        state.move_to(site)
        tensor = state.tensors[site]
        density = np.einsum("lair,lajr->ij", tensor.conj(), tensor)
        vectors = np.linalg.eigh(density).eigenvectors
        projected = np.einsum("lair,i->lar", tensor, vectors @ shares)[:, :, None]
        state.tensors[site] = projected / np.linalg.norm(projected)
    return Mps(state.tensors, operator.truncation)
