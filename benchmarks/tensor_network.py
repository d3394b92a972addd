"""`TensorNetwork`, beside quimb's belief propagation. Name some of: references, willow, errors."""

from __future__ import annotations

import math
import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import cirq
import networkx as nx
import numpy as np

import vqs_cirq as vqs
from benchmarks.lattice_circuits import (
    KINDS,
    LETTERS,
    ising_quench,
    kicked_ising,
    on_line_qubits,
    random_case,
    true_values,
)
from benchmarks.measure import table
from vqs_cirq.model.circuits.blocks import fuse_gates

# Each kind of circuit on each kind of graph. The error estimate was tuned on the seeds 0 to 41.
SEEDS = range(2016, 2058)
# The settings that the seeds take in turn. A bond is stated, so that no state vector is used.
SETTINGS = (
    {"bond": 3},
    {"bond": 4},
    {"bond": 6},
    {"bond": 16, "tolerance": 0.02},
    {"bond": 16, "tolerance": 0.002},
)


class Run(NamedTuple):
    """What one call of `measure` gave, in so many seconds of the processor."""

    values: np.ndarray
    errors: np.ndarray
    level: dict
    has_warned: bool
    seconds: float


def measure(circuit: cirq.Circuit, observables: Mapping, **settings: float) -> Run:
    """Measure on a `TensorNetwork` with these settings."""
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        result = vqs.measure(circuit, observables, backend=vqs.TensorNetwork(**settings))
    return Run(
        values=np.array([result.expectations[name][0] for name in observables]),
        errors=np.array([result.expectation_errors[name][0] for name in observables]),
        level=result.metadata["backend"]["levels"][0],
        has_warned=bool(result.warnings),
        seconds=time.process_time() - start,
    )


def propagate_beliefs(
    circuit: cirq.Circuit, observables: Mapping, bond: int
) -> tuple[np.ndarray, float]:
    """Sums of one-qubit terms by quimb's simple update alone, and its seconds."""
    import quimb.tensor as qtn

    start = time.process_time()
    qubits = sorted(circuit.all_qubits())
    gates = fuse_gates(circuit, qubits)
    edges = sorted({gate.sites for gate in gates})
    simulator = qtn.CircuitPEPSSimpleUpdate(edges=edges, max_bond=bond, renorm=True)
    for gate in gates:
        simulator.apply_gate_raw(gate.matrix.astype(complex), gate.sites)
    values = []
    for observable in observables.values():
        total = 0.0
        for term in cirq.PauliSum.wrap(observable):
            ((qubit, letter),) = term.items()
            mean = simulator.local_expectation(cirq.unitary(letter), qubits.index(qubit))
            total += (term.coefficient * mean).real
        values.append(total)
    return np.array(values), time.process_time() - start


def reference_cases() -> dict[str, tuple[cirq.Circuit, cirq.PauliSumLike, float]]:
    """Circuits with an observable whose value is known by other methods."""
    from qiskit_ibm_runtime.fake_provider import FakeSherbrooke

    eagle = on_line_qubits(nx.Graph(list(FakeSherbrooke().coupling_map.get_edges())))
    mean = sum(cirq.Z(qubit) for qubit in eagle) / len(eagle)
    z = [cirq.Z(qubit) for qubit in cirq.LineQubit.range(127)]
    six = on_line_qubits(nx.grid_2d_graph(6, 6))
    eleven = on_line_qubits(nx.grid_2d_graph(11, 11))
    critical = {"field": 3.044382, "dt": 0.04, "order": 1, "axes": "XZ"}
    return {
        "kicked(π/4, 5), mean Z": (kicked_ising(eagle, math.pi / 4, 5), mean, 0.452804),
        "square(6, 6)": (ising_quench(six, 2, 0.08, 10, order=1), z[14], 0.026),
        "11 × 11, t = 0.2": (ising_quench(eleven, steps=5, **critical), z[60], 0.8231),
        "11 × 11, t = 0.4": (ising_quench(eleven, steps=10, **critical), z[60], 0.8139),
        "kicked(π/4, 20), Z62": (kicked_ising(eagle, math.pi / 4, 20), z[62], 0.269),
    }


def references() -> None:
    """The default settings, and belief propagation at the bond that they reach."""
    rows = []
    for name, (circuit, observable, known) in reference_cases().items():
        run = measure(circuit, {"o": observable})
        (plain,), seconds = propagate_beliefs(circuit, {"o": observable}, run.level["bond"])
        rows.append(
            [
                name,
                f"{known}",
                f"{run.values[0]:.5f} ± {run.errors[0]:.2g}",
                "{bond}, {modes}".format(**run.level),
                run.seconds,
                run.level["seconds"],
                f"{plain:.5f}",
                seconds,
            ]
        )
    header = ["case", "known", "ours", "bond, modes", "seconds", "forecast", "quimb", "seconds"]
    table("References", header, rows)


def willow() -> None:
    """Every Bloch vector of the quench to t = 0.6 on Willow, against a finer tolerance."""
    graph = nx.Graph(vqs.load_device("willow_pink").graph)
    circuit = ising_quench(graph, field=2, dt=0.05, steps=12)
    blochs = {f"{letter}{qubit}": letter(qubit) for qubit in graph for letter in LETTERS}
    fine = measure(circuit, blochs, tolerance=0.0015)
    rows = []
    for name, run in (("default", measure(circuit, blochs)), ("tolerance 0.0015", fine)):
        misses = abs(run.values - fine.values)
        rows.append([name, run.errors.max(), misses.max(), run.seconds])
    plain, seconds = propagate_beliefs(circuit, blochs, fine.level["bond"])
    rows.append(["quimb", "none", abs(plain - fine.values).max(), seconds])
    table("Willow", ["method", "largest estimate", "largest difference", "seconds"], rows)


def errors() -> None:
    """The error estimate against Cirq's state vector, on 12 to 20 qubits."""
    groups = defaultdict(list)
    for seed in SEEDS:
        kind, _, circuit, strings = random_case(seed)
        run = measure(circuit, strings, max_seconds=8, **SETTINGS[seed % len(SETTINGS)])
        misses = abs(run.values - true_values(circuit, strings.values()))
        for group in (kind, "warned" if run.has_warned else "did not warn", "all"):
            groups[group].append((misses, run.errors))
    rows = []
    for group in (*KINDS, "did not warn", "warned", "all"):
        runs = groups[group]
        shares = np.concatenate([misses / bars for misses, bars in runs])
        # A run that is exact but for rounding has no error to compare with.
        sizes = [(np.median(bars), np.sqrt(np.mean(misses**2))) for misses, bars in runs]
        ratios = [bar / rms for bar, rms in sizes if rms > 1e-6]
        within = f"{np.mean(shares <= 1):.1%}"
        rows.append([group, len(runs), len(shares), within, shares.max(), np.median(ratios)])
    header = ["circuits", "runs", "readings", "within", "worst miss in estimates", "estimate / rms"]
    table("The error estimate", header, rows)


if __name__ == "__main__":
    parts = {"references": references, "willow": willow, "errors": errors}
    for part in sys.argv[1:] or parts:
        parts[part]()
