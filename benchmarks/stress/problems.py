"""Awkward random Hamiltonians, starts and jump operators, each with its dense matrix."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np
import qutip

PAULIS = (cirq.X, cirq.Y, cirq.Z)


class Model(NamedTuple):
    """A Hamiltonian, both as a verb is given it and as a matrix.

    Attributes:
        H: A Pauli sum on `LineQubit`s, or a `Qobj` if a site has more than two levels.
        matrix: On the true levels alone, with the first site most significant.
        levels: Those of each site.
        unit: The size of H's terms. Times are drawn in its inverse.
    """

    kind: str
    H: Any
    matrix: np.ndarray
    levels: tuple[int, ...]
    unit: float

    @property
    def qubits(self) -> list[cirq.LineQubit]:
        return cirq.LineQubit.range(sum((count - 1).bit_length() for count in self.levels))

    @property
    def places(self) -> np.ndarray:
        """Where each true level stands among the amplitudes of the qubits."""
        sizes = [1 << (count - 1).bit_length() for count in self.levels]
        return np.ravel_multi_index(np.indices(self.levels).reshape(len(sizes), -1), sizes)

    def given(self, array: np.ndarray) -> Any:
        """Return a vector or a matrix in the form that goes with H."""
        if not isinstance(self.H, qutip.Qobj):
            return array
        columns = self.levels if array.ndim == 2 else [1] * len(self.levels)
        return qutip.Qobj(array, dims=[list(self.levels), list(columns)])

    def on_site(self, site: int, operator: np.ndarray) -> np.ndarray:
        """Return the matrix of an operator on one site."""
        factors = [operator if k == site else np.eye(n) for k, n in enumerate(self.levels)]
        return functools.reduce(np.kron, factors)

    def probes(self) -> dict[str, np.ndarray]:
        """Return observables of norm 1: three on each site, and products on neighbours."""
        sites = [[self.on_site(k, m) for m in _axes(n)] for k, n in enumerate(self.levels)]
        singles = list(itertools.chain(*sites))
        pairs = [a @ b for pair in itertools.pairwise(sites) for a, b in zip(*pair, strict=True)]
        return {f"probe {k}": matrix for k, matrix in enumerate(singles + pairs)}


def _axes(levels: int) -> list[np.ndarray]:
    spins = (qutip.jmat((levels - 1) / 2, axis).full() for axis in "xyz")
    return [spin * 2 / (levels - 1) for spin in spins]


def _exchange(a: cirq.Qid, b: cirq.Qid, anisotropy: float = 1.0) -> cirq.PauliSum:
    return cirq.X(a) * cirq.X(b) + cirq.Y(a) * cirq.Y(b) + anisotropy * cirq.Z(a) * cirq.Z(b)


def _ising(random: np.random.Generator, qubits: Sequence[cirq.Qid], field: float) -> list[Any]:
    sign = float(random.choice([-1, 1]))
    bias = random.choice([0, 0.1]) * random.normal()
    bonds = [sign * cirq.Z(a) * cirq.Z(b) for a, b in itertools.pairwise(qubits)]
    return bonds + [field * cirq.X(q) + bias * cirq.Z(q) for q in qubits]


def _weak_field(random: np.random.Generator, qubits: Sequence[cirq.Qid]) -> list[Any]:
    return _ising(random, qubits, field=10 ** random.uniform(-2.5, -0.7))


def _strong_field(random: np.random.Generator, qubits: Sequence[cirq.Qid]) -> list[Any]:
    field = 10 ** random.uniform(0.5, 1.5)
    return [term / field for term in _ising(random, qubits, field)]


def _degenerate(random: np.random.Generator, qubits: Sequence[cirq.Qid]) -> list[Any]:
    sign = float(random.choice([-1, 1]))
    return [sign * _exchange(a, b) / 2 for a, b in itertools.pairwise(qubits)]


def _conserving(random: np.random.Generator, qubits: Sequence[cirq.Qid]) -> list[Any]:
    anisotropy = random.uniform(-1.5, 1.5)
    bonds = [_exchange(a, b, anisotropy) / 2 for a, b in itertools.pairwise(qubits)]
    return bonds + [random.normal(scale=0.5) * cirq.Z(q) for q in qubits]


def _frustrated(random: np.random.Generator, qubits: Sequence[cirq.Qid]) -> list[Any]:
    pairs = [*itertools.pairwise(qubits), *zip(qubits, qubits[2:], strict=False)]
    if random.random() < 0.5:
        return [_exchange(a, b) / 2 for a, b in pairs]
    field = random.uniform(0, 0.5)
    return [cirq.Z(a) * cirq.Z(b) for a, b in pairs] + [field * cirq.X(q) for q in qubits]


def _disconnected(random: np.random.Generator, qubits: Sequence[cirq.Qid]) -> list[Any]:
    shuffled = [qubits[k] for k in random.permutation(len(qubits))]
    cut = int(random.integers(1, len(qubits)))
    return _generic(random, shuffled[:cut]) + _generic(random, shuffled[cut:])


def _near_product(random: np.random.Generator, qubits: Sequence[cirq.Qid]) -> list[Any]:
    fields = [random.normal(scale=0.6) * pauli(q) for q in qubits for pauli in PAULIS]
    weak = 10 ** random.uniform(-3, -1)
    return fields + [weak * term for term in _generic(random, qubits)]


def _separated_scales(random: np.random.Generator, qubits: Sequence[cirq.Qid]) -> list[Any]:
    terms = _generic(random, qubits)
    return terms[:1] + [term * 10 ** random.uniform(-2.5, 0) for term in terms[1:]]


def _generic(random: np.random.Generator, qubits: Sequence[cirq.Qid]) -> list[Any]:
    places = 2 * [*([q] for q in qubits), *itertools.pairwise(qubits)]
    strings = [cirq.PauliString({q: PAULIS[random.integers(3)] for q in on}) for on in places]
    return [random.choice([-1, 1]) * random.uniform(0.3, 1) * string for string in strings]


def _long_strings(random: np.random.Generator, qubits: Sequence[cirq.Qid]) -> list[Any]:
    letters = random.integers(4, size=(len(qubits) + 2, len(qubits)))
    letters[0] = random.integers(3, size=len(qubits))
    rows = (zip(qubits, row, strict=True) for row in letters)
    strings = [cirq.PauliString({q: PAULIS[k] for q, k in row if k < 3}) for row in rows]
    return [random.choice([-1, 1]) * random.uniform(0.3, 1) * string for string in strings]


SPIN_MODELS = {
    "weak field": _weak_field,
    "strong field": _strong_field,
    "degenerate": _degenerate,
    "conserving": _conserving,
    "frustrated": _frustrated,
    "disconnected": _disconnected,
    "near product": _near_product,
    "separated scales": _separated_scales,
    "generic": _generic,
    "long strings": _long_strings,
}
D_LEVEL = "d-level"


def _oscillators(random: np.random.Generator, widest: int) -> qutip.Qobj:
    """Return driven anharmonic oscillators that exchange quanta."""
    choices = [[3], [4], [5], [6], [3, 2], [2, 3], [3, 3]]
    fitting = [c for c in choices if sum((count - 1).bit_length() for count in c) <= widest]
    levels = fitting[random.integers(len(fitting))]
    lowering = [qutip.expand_operator(qutip.destroy(n), levels, k) for k, n in enumerate(levels)]
    terms = []
    for a in lowering:
        terms.append(random.uniform(-1, 1) * a.dag() * a)
        terms.append(random.uniform(-0.3, 0.3) * a.dag() ** 2 * a**2)
        terms.append(random.choice([0, 0.5]) * random.random() * (a + a.dag()))
    for a, b in itertools.pairwise(lowering):
        terms.append(random.uniform(0.1, 0.7) * (a.dag() * b + b.dag() * a))
    return sum(terms[1:], terms[0])


def random_model(
    random: np.random.Generator, widest: int, fewest: int = 2, d_level: bool = True
) -> Model:
    """Draw a Hamiltonian on so many qubits, half of the time in another unit or with a constant."""
    kinds = [*SPIN_MODELS, *[D_LEVEL] * d_level]
    kind = kinds[random.integers(len(kinds))]
    unit = 10 ** random.uniform(-6, 9) if random.random() < 0.5 else 1.0
    constant = random.normal(scale=10) if random.random() < 0.5 else 0.0
    if kind == D_LEVEL:
        H = unit * (_oscillators(random, widest) + constant)
        return Model(kind, H, H.full(), tuple(H.dims[0]), unit)
    qubits = cirq.LineQubit.range(int(random.integers(fewest, widest + 1)))
    H = unit * (sum(SPIN_MODELS[kind](random, qubits), cirq.PauliSum()) + constant)
    return Model(kind, H, H.matrix(qubits), (2,) * len(qubits), unit)


def random_start(random: np.random.Generator, model: Model) -> np.ndarray:
    """Draw a basis state, one that is nearly such, a complex product state, or an entangled one."""
    tilt = (0, 0, 0.03, 1, 1)[random.integers(5)]
    factors = []
    for count in model.levels:
        noise = random.normal(size=count) + 1j * random.normal(size=count)
        factors.append(np.eye(count)[random.integers(count)] + tilt * noise)
    vector = functools.reduce(np.kron, factors)
    if len(vector) <= 8 and random.random() < 0.15:
        vector = vector + random.normal(size=len(vector))
    return vector / np.linalg.norm(vector)


def random_jumps(random: np.random.Generator, model: Model, slowest: float) -> list[np.ndarray]:
    """Draw decay on each site, and at times heating or dephasing, at rates from `slowest` to 1."""
    jumps = []
    for site, count in enumerate(model.levels):
        lowering = qutip.destroy(count).full()
        rate = model.unit * slowest ** random.random()
        jumps.append(math.sqrt(rate) * model.on_site(site, lowering))
        if random.random() < 0.4:
            other = (lowering.T, _axes(count)[2])[random.integers(2)]
            jumps.append(math.sqrt(rate * random.random()) * model.on_site(site, other))
    return jumps
