"""Calibrate a chip whose published figures are stale, compile again, and run a quench.

The chip is a virtual Willow. Since its figures were published, its pulses and gates have moved a
little everywhere, and defects have settled on the coupler and the qubit that a plan leans on most.
Usage: python stale_chip.py [FIGURE.png [ROWS]], where ROWS keeps only the chip's first rows.
"""

import dataclasses
import sys

import matplotlib.pyplot as plt
import numpy as np

import vqs_cirq as vqs

rows = int(sys.argv[2]) if len(sys.argv) > 2 else 15
willow = vqs.load_device("willow_pink")
published = willow.without(qubit for qubit in willow.qubits if qubit.row >= rows)
hamiltonian = vqs.ising(3)
ansatz, dynamics = vqs.hamiltonian_ansatz(hamiltonian, layers=2), vqs.RealTime(hamiltonian)

random = np.random.default_rng(0)
qubits = {
    qubit: data._replace(over_rotation=random.normal(0, 0.01))
    for qubit, data in published.qubits.items()
}
couplers = {
    pair: data._replace(phi_error=random.normal(0, 0.02))
    for pair, data in published.couplers.items()
}
first, middle, last = vqs.compile(ansatz, dynamics, published).layout.values()
pair = tuple(sorted([first, middle]))
couplers[pair] = couplers[pair]._replace(gate_error=0.5)
qubits[last] = qubits[last]._replace(readout_error_1=0.2, t1_ns=3000)
today = dataclasses.replace(published, qubits=qubits, couplers=couplers, published_noise=None)
sampler = vqs.virtual_sampler(today, seed=0)


def quench(device):
    """Run the quench through the sampler, compiled for what `device` states."""
    backend = vqs.Sampled(sampler, device, shots=3e5, seed=0)
    observables = {"z": "(Z0 + Z1 + Z2) / 3"}
    options = {"duration": 1, "dt": 0.1, "observables": observables, "reference": True}
    return vqs.evolve(ansatz, dynamics, np.zeros(10), backend=backend, **options)


before = quench(published)
calibration = vqs.calibrate(sampler, published, shots=1e6)
print(calibration)
after = quench(vqs.load_device(published, calibration=calibration))

figure, axes = plt.subplots(figsize=(5, 3.2), layout="constrained")
axes.plot(after.times, after.exact["z"], "k", label="exact")
errors = {}
for name, run in (("published figures", before), ("calibrated", after)):
    errors[name] = np.abs(run.expectations["z"] - run.exact["z"]).max()
    axes.errorbar(
        run.times, run.expectations["z"], run.expectation_errors["z"], fmt=".", label=name
    )
    print(f"{name}: the mean ⟨Z⟩ errs by at most {errors[name]:.3f}")
axes.set(xlabel="time", ylabel="mean ⟨Z⟩")
axes.legend(frameon=False)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "stale_chip.png", dpi=110)
