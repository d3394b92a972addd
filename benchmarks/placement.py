"""Placement from calibration data, against a placement that is blind to it."""

from __future__ import annotations

import dataclasses

import numpy as np

import vqs_cirq as vqs
from benchmarks import workloads
from benchmarks.measure import distance, table


def blind(device: vqs.Device) -> vqs.Device:
    """The same qubits and couplers, with no knowledge of their errors."""
    return dataclasses.replace(
        device,
        qubits={qubit: type(data)() for qubit, data in device.qubits.items()},
        couplers={pair: type(data)() for pair, data in device.couplers.items()},
        published_noise=None,
    )


def main() -> None:
    """Print the unmitigated error of M and V under each placement, on the true noise model."""
    workload, rows = workloads.ising(4, 2), []
    for name in ("willow_pink", "weber", "rainbow"):
        device, errors = vqs.load_device(name), []
        for known in (device, blind(device)):
            backend = vqs.Sampled(
                vqs.virtual_sampler(device, seed=1), known, shots=1e7, mitigation=()
            )
            errors.append(np.mean([distance(workload, backend, seed) for seed in range(5)]))
        rows.append([name, *errors])
    table("Error of M and V, ising(4, 2), no mitigation", ["device", "calibrated", "blind"], rows)


if __name__ == "__main__":
    main()
