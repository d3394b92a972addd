"""Ground states, levels, Gibbs states and steady states of random problems, at default settings.

An energy is right within the tolerance that its result records. A state is right if every probe is
within 0.05, which is what a run without a warning promises. The circuits are simulated by Cirq.
"""

from __future__ import annotations

import math

import cirq
import numpy as np
import qutip
import scipy.linalg

import vqs_cirq as vqs
from benchmarks.stress.problems import Model, random_jumps, random_model
from benchmarks.stress.trial import PROMISE, Trial, heard


def _energy_miss(model: Model, found: vqs.Minimum, true: float) -> float:
    """Judge both the energy that is reported and that of the circuit."""
    state = found.circuit.final_state_vector(qubit_order=model.qubits, dtype=np.complex128)
    state = state[model.places]
    spare_weight = 1 - np.vdot(state, state).real
    simulated = true + np.vdot(state, model.matrix @ state - true * state).real
    error = max(abs(found.energy - true), abs(simulated - true))
    return max(error / found.result.metadata["tolerance"], spare_weight / PROMISE)


def ground_states(seed: int) -> Trial:
    model = random_model(np.random.default_rng([seed, 1]), widest=7)
    with heard() as warnings:
        found = vqs.ground_state(model.H)
    true = np.linalg.eigvalsh(model.matrix)[0]
    return Trial(_energy_miss(model, found, true), tuple(warnings))


def levels(seed: int) -> Trial:
    random = np.random.default_rng([seed, 2])
    model = random_model(random, widest=5)
    count = int(random.integers(2, min(len(model.matrix), 6) + 1))
    with heard() as warnings:
        found = vqs.lowest_states(model.H, count)
    true = np.linalg.eigvalsh(model.matrix)[:count]
    misses = [_energy_miss(model, level, energy) for level, energy in zip(found, true, strict=True)]
    return Trial(max(misses), tuple(warnings))


def _state_miss(model: Model, circuit: cirq.Circuit, true: np.ndarray) -> float:
    environment = sorted(circuit.all_qubits() - set(model.qubits))
    order = [*model.qubits, *environment]
    ket = circuit.final_state_vector(qubit_order=order, dtype=np.complex128)
    ket = ket.reshape(2 ** len(model.qubits), -1)[model.places]
    difference = ket @ ket.conj().T - true
    probes = [np.eye(len(true)), *model.probes().values()]
    return max(abs(np.vdot(probe, difference)) for probe in probes) / PROMISE


def gibbs_states(seed: int, **options: int) -> Trial:
    random = np.random.default_rng([seed, 3])
    model = random_model(random, widest=4)
    temperature = model.unit * 10 ** random.uniform(-1, 0.7)
    with heard() as warnings:
        found = vqs.gibbs_state(model.H, temperature, **options)
    energies, vectors = np.linalg.eigh(model.matrix)
    weights = np.exp((energies[0] - energies) / temperature)
    true = vectors * (weights / weights.sum()) @ vectors.conj().T
    return Trial(_state_miss(model, found.circuit, true), tuple(warnings))


def compressed_gibbs_states(seed: int) -> Trial:
    return gibbs_states(seed, depth=30)


def steady_states(seed: int) -> Trial:
    random = np.random.default_rng([seed, 4])
    model = random_model(random, widest=4)
    jumps = random_jumps(random, model, slowest=1e-3)
    with heard() as warnings:
        found = vqs.steady_state(vqs.Lindblad(model.H, list(map(model.given, jumps))))
    scaled = [qutip.Qobj(jump / math.sqrt(model.unit)) for jump in jumps]
    liouvillian = qutip.liouvillian(qutip.Qobj(model.matrix / model.unit), scaled).full()
    true = scipy.linalg.svd(liouvillian)[2][-1].conj().reshape(model.matrix.shape).T
    return Trial(_state_miss(model, found.circuit(), true / np.trace(true)), tuple(warnings))
