"""Accuracy through samplers. Name some of: sampler, mitigation, allocation."""

from __future__ import annotations

import dataclasses
import sys
import warnings

import cirq
import numpy as np

import vqs_cirq as vqs
from benchmarks import workloads
from benchmarks.measure import distance, table, timed
from vqs_cirq.hardware.noise import noise_model

SEEDS = range(3)
DEVICES = ("willow_pink", "weber")


def backend(
    device: str, seed: int, shots: float, noisy: bool = True, **options: object
) -> vqs.Sampled:
    """A virtual device with default settings, but for `options`."""
    sampler = vqs.virtual_sampler(device, noisy=noisy, seed=seed)
    return vqs.Sampled(sampler, device, shots=shots, seed=seed, **options)


def sampler() -> None:
    """Every circuit of a plan, 1,000 shots each, on a new sampler and on Cirq's simulator."""
    device, rows = vqs.load_device("willow_pink"), []
    for name, workload in (
        ("open_ising", workloads.open_ising()),
        ("ising(4, 2)", workloads.ising(4, 2)),
    ):
        plan = vqs.compile(*workload, device)
        ours = vqs.virtual_sampler(dataclasses.replace(device), seed=1)  # A copy, with no cache.
        theirs = cirq.DensityMatrixSimulator(noise=noise_model(device), seed=1)
        seconds = []
        for seed, simulator in enumerate((theirs, ours, ours)):
            circuits = plan.circuits(workload.angles(seed))
            seconds.append(
                timed(lambda s=simulator, c=circuits: s.run_batch(c, repetitions=1000))[1]
            )
        rows.append([name, seconds[0] / seconds[1], seconds[0] / seconds[2]])
    table("Speed-up over DensityMatrixSimulator", ["plan", "first use", "new θ"], rows)


def mitigation() -> None:
    """The error of M and V of ising(4, 2) at 10,000,000 shots."""
    sets = ["", "readout", "readout twirling", "readout rescaling", "readout twirling zne"]
    sets += [
        f"readout twirling rescaling{more}" for more in ("", " compensation", " zne", " decoupling")
    ]
    workload = workloads.ising(4, 2)

    def error(device: str, names: str) -> float:
        found = (
            distance(workload, backend(device, s, 1e7, mitigation=names.split()), s) for s in SEEDS
        )
        return float(np.mean(list(found)))

    rows = [
        [names.replace(" ", ", ") or "none", *(error(d, names) for d in DEVICES)] for names in sets
    ]
    table("Error of M and V", ["mitigation", *DEVICES], rows)


def allocation() -> None:
    """The scatter of θ̇ in the metric, over steps too short to move θ, half way into each run."""
    rows = []
    for name, workload, time in (
        ("ising(4, 2)", workloads.ising(4, 2), 0.5),
        ("open_ising", workloads.open_ising(), 2),
    ):
        values = vqs.evolve(*workload, workload.zeros, duration=time, dt=0.05).parameters[-1]
        metric, errors = vqs.equation(*workload, values).matrix, []
        for kind in ("even", "auto"):
            options = {
                "backend": backend("willow_pink", 1, 1e6, False, allocation=kind),
                "residuals": False,
            }
            result = vqs.evolve(
                *workload, values, duration=1e-4, dt=1e-6, method="euler", **options
            )
            errors.append(
                np.trace(metric @ np.cov(np.diff(result.parameters, axis=0)[2:].T / 1e-6)) ** 0.5
            )
        rows.append([name, *errors, (errors[0] / errors[1]) ** 2])
    table(
        "Error of θ̇ at 1,000,000 shots", ["workload", "even", "auto", "as a factor in shots"], rows
    )


SECTIONS = {
    "sampler": sampler,
    "mitigation": mitigation,
    "allocation": allocation,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", vqs.AnsatzWarning)
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
