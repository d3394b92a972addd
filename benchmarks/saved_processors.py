"""ising(4, 2) runs on Qiskit's saved processors under Aer. Name some of: quench, peer.

Their noise model is Qiskit's, and no constant of ours was tuned on it.
"""

from __future__ import annotations

import sys
import warnings

import numpy as np
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import fake_provider

import vqs_cirq as vqs
from benchmarks import workloads
from benchmarks.measure import distance, table

PROCESSORS, SEEDS = ("FakeKyiv", "FakeTorino"), range(2)


def quench(name: str, seed: int) -> list[object]:
    """Return the largest error of the mean ⟨Z⟩, and the share of points within two error bars."""
    processor, workload = getattr(fake_provider, name)(), workloads.ising(4, 2)
    sampler = vqs.qiskit_sampler(AerSimulator.from_backend(processor), seed=seed)
    backend = vqs.Sampled(sampler, processor, shots=1e6, seed=seed)
    settings = {"duration": 1, "dt": 0.05, "observables": {"z": workloads.mean_z(4)}}
    result = vqs.evolve(*workload, workload.zeros, backend=backend, reference=True, **settings)
    errors = np.abs(result.expectations["z"] - result.exact["z"])
    covered = np.mean(errors <= 2 * result.expectation_errors["z"])
    return [name, backend.target.gate, seed, errors.max(), f"{covered:.0%}"]


def beside_qiskit(name: str) -> list[object]:
    """Return the circuits, gates and error of one evaluation at 10⁶ shots, ours and Qiskit's."""
    from benchmarks import varqte

    processor, workload = getattr(fake_provider, name)(), workloads.ising(4, 2)
    simulator, cost = AerSimulator.from_backend(processor), vqs.compile(*workload, processor).cost
    count = len(varqte.evaluate(workload, 1).circuits)
    theirs = varqte.evaluate(workload, 10**6 // count, 0, varqte.OnProcessor(simulator, 0))
    gates = sum(circuit.num_nonlocal_gates() for circuit in theirs.circuits)
    sampler = vqs.qiskit_sampler(simulator, seed=0)
    plain, mitigated = (
        distance(workload, vqs.Sampled(sampler, processor, shots=1e6, mitigation=own), 0)
        for own in ((), "auto")
    )
    return [name, cost.circuits, count, cost.two_qubit_gates, gates, plain, theirs.error, mitigated]


if __name__ == "__main__":
    warnings.simplefilter("ignore", vqs.AnsatzWarning)
    sections = sys.argv[1:] or ("quench", "peer")
    if "quench" in sections:
        header = ["processor", "gate", "seed", "largest error", "within two error bars"]
        table("The quench", header, [quench(name, seed) for name in PROCESSORS for seed in SEEDS])
    if "peer" in sections:
        header = ["processor", "circuits", "Qiskit", "two-qubit gates", "Qiskit", "error", "Qiskit"]
        table("One evaluation", [*header, "mitigated"], list(map(beside_qiskit, PROCESSORS)))
