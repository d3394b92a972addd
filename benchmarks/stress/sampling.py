"""Bits of random circuits, with barriers and delays, against Cirq's probabilities.

A sample is right if no outcome's share is off by five standard errors and a few shots. The sampler
has no noise, so post-selection must keep every shot.
"""

from __future__ import annotations

import cirq
import numpy as np

import vqs_cirq as vqs
from benchmarks import chips
from benchmarks.stress.trial import Trial, heard

_SHOTS = 20_000
_TO_Z = {"X": cirq.H, "Y": cirq.X**0.5, "Z": cirq.I}


def _random_circuit(
    random: np.random.Generator, qubits: list[cirq.LineQubit], conserves: bool
) -> cirq.Circuit:
    circuit = cirq.Circuit(cirq.X(qubit) ** int(random.integers(2)) for qubit in qubits)
    for _ in range(random.integers(1, 25)):
        turn = random.uniform(-1, 1) if random.random() < 0.7 else random.integers(1, 3) / 2
        gates = [cirq.ISWAP**turn, cirq.SWAP**turn, cirq.CZ**turn, cirq.Z**turn]
        gates += [cirq.WaitGate(cirq.Duration(nanos=int(random.integers(3)) * 50), num_qubits=2)]
        if not conserves:
            gates += [cirq.H, cirq.CNOT, cirq.Y**turn, cirq.XX**turn]
        gate = gates[random.integers(len(gates))]
        places = random.choice(len(qubits), cirq.num_qubits(gate), replace=False)
        circuit.append(gate.on(*(qubits[place] for place in places)))
    return circuit


def samples(seed: int) -> Trial:
    random = np.random.default_rng([seed, 20])
    qubits = cirq.LineQubit.range(int(random.integers(2, 7)))
    conserves = bool(random.integers(2))
    circuit = _random_circuit(random, qubits, conserves)
    basis = "".join(random.choice(list("Z" if conserves else "XYZ"), len(qubits)))
    backend = None
    if random.random() < 0.7:
        chip = chips.clean_chip(2, 3)
        backend = vqs.Sampled(vqs.virtual_sampler(chip, noisy=False, seed=seed), chip, shots=1)
    with heard() as warnings:
        bits = vqs.sample(
            circuit, shots=_SHOTS, backend=backend, basis=basis, postselect=conserves, seed=seed
        )
    circuit.append(_TO_Z[letter](qubit) for letter, qubit in zip(basis, qubits, strict=True))
    expected = _SHOTS * np.abs(circuit.final_state_vector(dtype=np.complex128)) ** 2
    counts = np.bincount(bits @ (1 << np.arange(len(qubits))[::-1]), minlength=len(expected))
    miss = np.max(np.abs(counts - expected) / (5 * np.sqrt(expected) + 3))
    return Trial(miss if len(bits) == _SHOTS else np.inf, tuple(warnings))
