"""Random problems for excited states and fillings at a given depth.

Each answer is the returned circuits, simulated by Cirq, against dense diagonalisation.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import cirq
import numpy as np

import vqs_cirq as vqs
from benchmarks.stress.problems import random_model
from benchmarks.stress.trial import Trial, heard

_DEPTH = 60
# The tolerance that is asked for, in the unit of H's terms.
_TOLERANCE = 1e-3
# The weight on the lower circuits' states up to which a run need not warn.
_ORTHOGONAL = 0.01
# The weight outside the sector that is only the rounding of a synthesis.
_ROUNDING = 1e-9


def compressed_levels(seed: int) -> Trial:
    """Find a few levels of a spin model, whose spectrum may be degenerate."""
    random = np.random.default_rng([seed, 36])
    model = random_model(random, widest=5)
    count = int(random.integers(2, min(len(model.matrix), 4) + 1))
    tolerance = _TOLERANCE * model.unit
    with heard() as sentences:
        found = vqs.lowest_states(model.H, count, depth=_DEPTH, tolerance=tolerance)
    states = _simulate(found, model.qubits)[:, model.places]
    return Trial(_miss(found, states, model.matrix, tolerance), tuple(sentences))


def compressed_fillings(seed: int) -> Trial:
    """Find levels of a disordered Hubbard chain or ring, with so many electrons of either spin."""
    random = np.random.default_rng([seed, 37])
    sites = int(random.integers(2, 4))
    hamiltonian = vqs.fermi_hubbard(
        sites,
        "ring" if sites > 2 and random.random() < 0.3 else "chain",
        coulomb=random.uniform(-4, 8),
        chemical_potential=(random.integers(2) * random.normal(size=sites)).tolist(),
    )
    up, down = random.integers(1, sites, size=2).tolist()
    bits = np.indices((2,) * 2 * sites).reshape(2 * sites, -1)
    if random.random() < 0.5:
        electrons: int | tuple[int, int] = (up, down)
        is_allowed = (bits[::2].sum(axis=0) == up) & (bits[1::2].sum(axis=0) == down)
    else:
        electrons = up + down
        is_allowed = bits.sum(axis=0) == electrons
    count = int(random.integers(1, 4))
    with heard() as sentences:
        found = vqs.lowest_states(
            hamiltonian, count, electrons=electrons, depth=_DEPTH, tolerance=_TOLERANCE
        )
    qubits = cirq.LineQubit.range(2 * sites)
    states = _simulate(found, qubits)
    if np.linalg.norm(states[:, ~is_allowed]) ** 2 > _ROUNDING:
        return Trial(math.inf, ())
    matrix = hamiltonian.matrix(qubits)[np.ix_(is_allowed, is_allowed)]
    return Trial(_miss(found, states[:, is_allowed], matrix, _TOLERANCE), tuple(sentences))


def _simulate(levels: Sequence[vqs.Minimum], qubits: Sequence[cirq.Qid]) -> np.ndarray:
    circuits = (level.circuit for level in levels)
    return np.array([c.final_state_vector(qubit_order=qubits, dtype=complex) for c in circuits])


def _miss(
    levels: Sequence[vqs.Minimum], states: np.ndarray, matrix: np.ndarray, tolerance: float
) -> float:
    """Return the largest error of an energy or an overlap, over what is allowed."""
    true = np.linalg.eigvalsh(matrix)[: len(levels)]
    energies = [
        np.einsum("ka,ab,kb->k", states.conj(), matrix, states).real,
        [level.energy for level in levels],
        [level.true_energy for level in levels],
    ]
    repeated = np.tril(abs(states.conj() @ states.T) ** 2, k=-1).sum(axis=1)
    return float(max(abs(energies - true).max() / tolerance, repeated.max() / _ORTHOGONAL))
