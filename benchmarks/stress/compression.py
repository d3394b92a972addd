"""Random problems for the verbs that compress, at default settings and with ample depth.

Each answer is the returned circuit, simulated by Cirq, against a dense reference.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np
import quimb.tensor
import scipy.linalg

import vqs_cirq as vqs
from benchmarks.stress.problems import Model, random_model, random_start
from benchmarks.stress.trial import Trial, heard

_WIDEST, _DEPTH = 6, 60
# The default `tolerance` of `compress` and of `evolve_compressed`. The infidelity may be this many
# times as large, and the reported one may be off by this factor and by the tolerance.
_STATE_TOLERANCE, _EVOLUTION_TOLERANCE, _SLACK, _MISREPORT = 1e-6, 1e-5, 10, 2
# The default tolerance of `ground_state`, as a share of the size of the terms on a typical qubit.
_ENERGY_TOLERANCE = 2e-4
# A level with a smaller amplitude in the start lies in another symmetry sector.
_ABSENT = 1e-12


def compressed_states(seed: int) -> Trial:
    """Compress a circuit, a vector or a state of quimb."""
    random = np.random.default_rng(seed)
    model = random_model(random, _WIDEST, d_level=False)
    qubits = model.qubits
    kind = random.choice(["evolved", "level", "Clifford", "circuit", "shallow", "quimb"])
    depth = _DEPTH
    target: Any
    if kind == "evolved":
        time = random.uniform(0, 3) / model.unit
        target = true = _evolve(model, random_start(random, model), -1j * time)
    elif kind == "level":
        target = true = np.linalg.eigh(model.matrix)[1][:, random.integers(len(model.matrix))]
    elif kind == "quimb":
        bond = int(random.integers(1, 4))
        target = quimb.tensor.MPS_rand_state(len(qubits), bond, dtype="complex128", seed=seed)
        target = target.gate(cirq.unitary(cirq.CNOT), random.permutation(len(qubits))[:2].tolist())
        true = np.asarray(target.to_dense()).ravel()
    else:
        layers = int(random.integers(1, 6 if kind == "shallow" else 30))
        target = _random_circuit(random, qubits, layers, kind)
        true = _simulate(target, qubits)
        depth = layers if kind == "shallow" else depth
    with heard() as sentences:
        found = vqs.compress(target, depth=depth)
    miss = _fidelity_miss(found.circuit, qubits, true, found.fidelity, _STATE_TOLERANCE)
    return Trial(miss if found.depth <= depth else math.inf, tuple(sentences))


def compressed_evolutions(seed: int) -> Trial:
    """Evolve a start in real time, or in imaginary time for up to 30 units."""
    random = np.random.default_rng(seed)
    model = random_model(random, _WIDEST)
    start = random_start(random, model)
    is_imaginary = random.random() < 0.5
    duration = 10 ** random.uniform(-1, 1.5 if is_imaginary else 0.5) / model.unit
    dynamics = (vqs.ImaginaryTime if is_imaginary else vqs.RealTime)(model.H)
    with heard() as sentences:
        result = vqs.evolve_compressed(
            model.given(start), dynamics, duration=duration, dt=duration / 2, depth=_DEPTH
        )
    misses = []
    for time, fidelity in zip(result.times, result.fidelities, strict=True):
        true = np.zeros(2 ** len(model.qubits), complex)
        true[model.places] = _evolve(model, start, -time if is_imaginary else -1j * time)
        circuit = result.circuit(time)
        misses.append(_fidelity_miss(circuit, model.qubits, true, fidelity, _EVOLUTION_TOLERANCE))
    return Trial(max(misses), (*sentences, *result.warnings))


def compressed_ground_states(seed: int) -> Trial:
    """Find a ground state at a given depth.

    One problem in eight is too long to be diagonalised by the package, so DMRG's starts decide.
    """
    random = np.random.default_rng(seed)
    if random.random() < 0.125:
        model = random_model(random, widest=11, fewest=11, d_level=False)
    else:
        model = random_model(random, _WIDEST)
    with heard() as sentences:
        found = vqs.ground_state(model.H, depth=_DEPTH)
    shift = np.trace(model.matrix).real / len(model.matrix)
    centred = model.matrix - shift * np.eye(len(model.matrix))
    lowest = scipy.linalg.eigvalsh(centred, subset_by_index=(0, 0))[0]
    state = _simulate(found.circuit, model.qubits)[model.places]
    energies = np.array([np.vdot(state, centred @ state).real, found.energy - shift])
    miss = abs(energies - lowest).max() / (_ENERGY_TOLERANCE * _typical_size(model, centred))
    return Trial(float(miss), (*sentences, *found.warnings))


def _typical_size(model: Model, centred: np.ndarray) -> float:
    """Return the root of the summed squares of the terms on the median site that has any."""
    squares = []
    for site, levels in enumerate(model.levels):
        before = math.prod(model.levels[:site])
        tensor = centred.reshape(2 * (before, levels, len(centred) // (before * levels)))
        without = np.einsum("aibcid->abcd", tensor)
        squares.append(np.linalg.norm(centred) ** 2 - np.linalg.norm(without) ** 2 / levels)
    acting = [square for square in squares if square > 1e-12 * max(squares)]
    return math.sqrt(np.median(acting) / len(centred))


def _evolve(model: Model, start: np.ndarray, factor: complex) -> np.ndarray:
    """Return exp(factor·H)·start, normalised."""
    energies, levels = np.linalg.eigh(model.matrix)
    amplitudes = levels.conj().T @ start
    is_present = abs(amplitudes) > _ABSENT
    heights = energies[is_present] - energies[is_present][0]
    vector = levels[:, is_present] @ (amplitudes[is_present] * np.exp(factor * heights))
    return vector / np.linalg.norm(vector)


def _random_circuit(
    random: np.random.Generator, qubits: Sequence[cirq.Qid], layers: int, kind: str
) -> cirq.Circuit:
    """Return layers of one-qubit gates and of CZs. A shallow one's join neighbours."""
    circuit = cirq.Circuit(cirq.H.on_each(qubits))
    for layer in range(layers):
        order = (
            range(layer % 2, len(qubits)) if kind == "shallow" else random.permutation(len(qubits))
        )
        pairs = zip(order[::2], order[1::2], strict=False)
        circuit.append(cirq.CZ(qubits[a], qubits[b]) for a, b in pairs)
        for qubit in qubits:
            x, z = random.integers(4, size=2) / 2 if kind == "Clifford" else random.normal(size=2)
            circuit.append([cirq.X(qubit) ** x, cirq.Z(qubit) ** z])
    return circuit


def _simulate(circuit: cirq.Circuit, qubits: Sequence[cirq.Qid]) -> np.ndarray:
    return circuit.final_state_vector(qubit_order=qubits, dtype=np.complex128)


def _fidelity_miss(
    circuit: cirq.Circuit,
    qubits: Sequence[cirq.Qid],
    true: np.ndarray,
    reported: float,
    tolerance: float,
) -> float:
    """Judge the infidelity, and its report from both sides, against what is allowed."""
    actual = 1 - abs(np.vdot(true, _simulate(circuit, qubits))) ** 2 / np.vdot(true, true).real
    claimed = 1 - reported
    misses = (
        actual / (_SLACK * tolerance),
        actual / (_MISREPORT * claimed + tolerance),
        claimed / (_MISREPORT * actual + tolerance),
    )
    return float(np.max(misses))
