"""The stress test on 5 to 10 qubits, and on coefficients that are spread over four decades.

`python -m benchmarks.stress.wide [FIRST_SEED [COUNT]]`. Each exact run is made twice. The default
backend checks a doubtful run against the true state. Light cones cannot, so those rows show what
the bound and the estimate do alone, as on a system that is too wide for a state vector.
"""

from __future__ import annotations

import concurrent.futures
import itertools
import sys
import warnings
from typing import Any

import cirq
import numpy as np
import scipy.sparse
import scipy.sparse.linalg

import vqs_cirq as vqs
from benchmarks.stress.evolution import Outcome, bound_holds, random_ansatz, random_operator, report

KINDS = ("real time", "imaginary time", "grown, real", "grown, imaginary")


def _matrix(operator: Any, qubits: list[cirq.LineQubit]) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array(cirq.PauliSum.wrap(operator).matrix(qubits))


def run(seed: int, method: str = "auto", widest: int = 10) -> Outcome:
    """Draw the problem of this seed, evolve it, and compare the strings on neighbours."""
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    is_spread, sampled = seed // len(KINDS) % 2 == 1, random.random() < 0.1
    sites = int(random.integers(2 if is_spread else 5, (6 if sampled else widest) + 1))
    qubits = cirq.LineQubit.range(sites)
    H = random_operator(random, qubits)
    if is_spread:
        H = cirq.PauliSum.from_pauli_strings([s * 10 ** random.uniform(-4, 0) for s in H])
    rate = max(abs(string.coefficient) for string in H if string.qubits)
    imaginary, grows = "imaginary" in kind, "grown" in kind
    # Weak terms need some time to matter.
    duration = 10 ** random.uniform(*((-0.3, 0.8) if is_spread else (-1.3, 0))) / rate
    ansatz = random_ansatz(random, "adaptive" if grows else "real time", H, qubits)
    while ansatz.environment:  # The reference below is a pure state.
        ansatz = random_ansatz(random, "real time", H, qubits)
    size = (0, 0.02, np.pi)[random.integers(3)]
    initial = random.uniform(-size, size, len(ansatz.names))
    letters = (cirq.X, cirq.Y, cirq.Z)
    paulis = [cirq.PauliString(gate(q)) for q in qubits for gate in letters]
    paulis += [f(a) * g(b) for a, b in itertools.pairwise(qubits) for f in letters for g in letters]
    options: dict[str, Any] = {"duration": duration, "dt": duration / int(random.integers(2, 9))}
    options |= {"observables": dict(enumerate(paulis)), "backend": vqs.Exact(method=method)}
    if grows:
        options |= {"threshold": 1e-3 * rate**2, "max_parameters": 30 if sampled else 150}
    if sampled:
        sampler = vqs.virtual_sampler("willow_pink", noisy=False, seed=seed)
        options["backend"] = vqs.Sampled(sampler, "willow_pink", shots=1e6, seed=seed)
    dynamics = (vqs.ImaginaryTime if imaginary else vqs.RealTime)(H)
    with warnings.catch_warnings(action="ignore"):
        result = (vqs.evolve_adaptive if grows else vqs.evolve)(
            ansatz, dynamics, initial, **options
        )

    circuits = (result.ansatz.resolved(row) for row in result.parameters)
    states = np.array([c.final_state_vector(qubit_order=qubits, dtype=complex) for c in circuits])
    generator = -(1 if imaginary else 1j) * _matrix(H, qubits)
    true = np.array(
        [scipy.sparse.linalg.expm_multiply(t * generator, states[0]) for t in result.times]
    )
    true /= np.linalg.norm(true, axis=1, keepdims=True)
    overlaps = (true.conj() * states).sum(axis=1, keepdims=True)
    distances = np.linalg.norm(states - overlaps * true, axis=1)
    misses = [
        abs(
            result.expectations[str(k)]
            - (true.conj().T * (_matrix(p, qubits) @ true.T)).sum(0).real
        )
        - 3 * result.expectation_errors[str(k)]
        for k, p in enumerate(paulis)
    ]
    name = f"{kind}, {'four decades' if is_spread else '5 to 10 qubits'}"
    holds = bound_holds(result, distances)
    return Outcome(seed, name, sampled, np.max(misses), distances.max(), holds, result.warnings)


if __name__ == "__main__":
    first, count = [*map(int, sys.argv[1:]), *(10_000, 400)[len(sys.argv) - 1 :]]
    seeds = range(first, first + count)
    with concurrent.futures.ProcessPoolExecutor() as executor:
        outcomes = list(executor.map(run, seeds))
        report(outcomes)
        exact = [outcome.seed for outcome in outcomes if not outcome.sampled]
        report(list(executor.map(run, exact, itertools.repeat("light_cone"))))
