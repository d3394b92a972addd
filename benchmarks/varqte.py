"""What Qiskit's own VarQTE classes submit for one evaluation, and their error at equal shots.

Its McLachlan principles run on `BackendEstimatorV2`, which groups the terms that one circuit can
measure. The backend below keeps each circuit that it is sent, and samples it with no noise.
"""

from __future__ import annotations

import itertools
import warnings
from typing import Any, NamedTuple

import numpy as np
import qiskit
from qiskit.primitives import BackendEstimatorV2
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_algorithms.gradients import DerivativeType, LinCombEstimatorGradient, LinCombQGT
from qiskit_algorithms.time_evolvers import variational

import vqs_cirq as vqs
from benchmarks import peers
from benchmarks.workloads import Workload


class _Counts(NamedTuple):
    """Stands for both a job and its result."""

    counts: list[dict[str, int]]

    def result(self) -> _Counts:
        return self

    def get_counts(self) -> list[dict[str, int]]:
        return self.counts


class _Recorder(BasicSimulator):
    def __init__(self, seed: int) -> None:
        super().__init__()
        self.circuits: list[qiskit.QuantumCircuit] = []
        self.shots, self._random = 0, np.random.default_rng(seed)

    def run(self, run_input: Any, **options: Any) -> _Counts:
        self.circuits += run_input
        self.shots += len(run_input) * options["shots"]
        return _Counts([self._sampled(circuit, options["shots"]) for circuit in run_input])

    def _sampled(self, circuit: qiskit.QuantumCircuit, shots: int) -> dict[str, int]:
        read = sorted(
            (circuit.find_bit(step.clbits[0]).index, circuit.find_bit(step.qubits[0]).index)
            for step in circuit
            if step.name == "measure"
        )
        state = Statevector(circuit.remove_final_measurements(inplace=False))
        chances = state.probabilities([qubit for _, qubit in read])
        counts = self._random.multinomial(shots, chances / chances.sum())
        return {format(k, f"0{len(read)}b"): int(n) for k, n in enumerate(counts) if n}


class OnProcessor(_Recorder):
    """This compiles each circuit for a saved processor at level 3, and runs it under its noise."""

    def __init__(self, simulator: Any, seed: int) -> None:
        super().__init__(seed)
        self._simulator = simulator

    def run(self, run_input: Any, **options: Any) -> Any:
        """Return Aer's job."""
        settings = {"optimization_level": 3, "seed_transpiler": 0, "num_processes": 1}
        compiled = qiskit.transpile(run_input, self._simulator, **settings)
        self.circuits += compiled
        self.shots += len(compiled) * options["shots"]
        seed = int(self._random.integers(2**31))
        return self._simulator.run(compiled, shots=options["shots"], seed_simulator=seed)


class Submitted(NamedTuple):
    """The circuits of one evaluation, their shots, and the Frobenius error of M and V."""

    circuits: list[qiskit.QuantumCircuit]
    shots: int
    error: float


def evaluate(
    workload: Workload, shots_each: int, seed: int = 0, backend: _Recorder | None = None
) -> Submitted:
    """One evaluation at the workload's random angles of this seed."""
    width, values = len(workload.ansatz.qubits), workload.angles(seed)
    symbols = qiskit.circuit.ParameterVector("t", len(values))
    circuit = peers.to_qiskit(list(itertools.chain(*peers.textbook(workload))), width, symbols)
    wired = workload.dynamics.hamiltonian.wired(workload.ansatz.system)
    terms = [
        ("".join(pauli.letters.values()), list(pauli.letters), weight)
        for pauli, weight in zip(wired.paulis, wired.real_coefficients(0), strict=True)
    ]
    backend = backend or _Recorder(seed)
    estimator = BackendEstimatorV2(backend=backend, options={"default_precision": shots_each**-0.5})
    # qiskit-algorithms reads this attribute, which the estimator keeps only among its options.
    estimator.default_precision = estimator.options.default_precision
    imaginary = isinstance(workload.dynamics, vqs.ImaginaryTime)
    kind = (
        variational.ImaginaryMcLachlanPrinciple if imaginary else variational.RealMcLachlanPrinciple
    )
    part = DerivativeType.REAL if imaginary else DerivativeType.IMAG
    principle = kind(
        LinCombQGT(estimator), LinCombEstimatorGradient(estimator, derivative_type=part)
    )
    with warnings.catch_warnings(action="ignore"):
        matrix = principle.metric_tensor(circuit, values)
        vector = principle.evolution_gradient(
            SparsePauliOp.from_sparse_list(terms, width), circuit, values
        )
    exact = vqs.equation(*workload, values)
    error = np.linalg.norm(
        np.append(np.real(matrix) - exact.matrix, np.real(vector) - exact.vector)
    )
    return Submitted(backend.circuits, backend.shots, float(error))


def on_device(circuits: list[qiskit.QuantumCircuit], device: vqs.Device) -> list[int]:
    """The CZs of each circuit on the device's couplers, at optimisation level 3."""
    index = {qubit: k for k, qubit in enumerate(device.qubits)}
    edges = [
        [index[a], index[b]] for pair in device.couplers for a, b in itertools.permutations(pair)
    ]
    options = {"basis_gates": ["cz", "u"], "optimization_level": 3, "seed_transpiler": 0}
    compiled = qiskit.transpile(circuits, coupling_map=edges, num_processes=1, **options)
    return [circuit.count_ops().get("cz", 0) for circuit in compiled]
