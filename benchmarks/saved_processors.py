"""The ising(4, 2) quench runs on Qiskit's saved processors under Aer. Name some, or none for both.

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
from benchmarks.measure import table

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


if __name__ == "__main__":
    warnings.simplefilter("ignore", vqs.AnsatzWarning)
    header = ["processor", "gate", "seed", "largest error", "within two error bars"]
    for own in sys.argv[1:] or PROCESSORS:
        table(own, header, [quench(own, seed) for seed in SEEDS])
