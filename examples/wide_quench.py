"""An Ising quench on 50 qubits of a noisy virtual Willow, beside quimb's tensor-network solution.

It takes about five minutes on two cores, and needs quimb: pip install quimb.
Usage: python wide_quench.py [FIGURE.png [SITES]]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import quimb
import quimb.tensor

import vqs_cirq as vqs


def true_profile(sites, times):
    """⟨Z⟩ by (time, site) under ΣX + ΣZZ, from a matrix product state."""
    x, z = quimb.pauli("X"), quimb.pauli("Z")
    hamiltonian = quimb.tensor.LocalHam1D(sites, H2=z & z, H1=x)
    start = quimb.tensor.MPS_computational_state("0" * sites, dtype="complex128")
    solver = quimb.tensor.TEBD(start, hamiltonian, dt=0.025, progbar=False)
    states = solver.at_times(times, order=4)
    return np.array([[2 * state.magnetization(k).real for k in range(sites)] for state in states])


def quench(sites, backend):
    """From all-zeros to t = 1, with two layers."""
    hamiltonian = vqs.ising(sites)
    ansatz = vqs.hamiltonian_ansatz(hamiltonian, layers=2)
    observables = {f"Z{k}": f"Z{k}" for k in range(sites)}
    observables["mean"] = [(name, 1 / sites) for name in observables]
    start = np.zeros(len(ansatz.parameters))
    options = {"duration": 1, "dt": 0.05, "observables": observables, "backend": backend}
    return vqs.evolve(ansatz, vqs.RealTime(hamiltonian), start, **options)


def draw(result, true, path):
    """Site against time, measured and true, and the mean of each."""
    times, sites = result.times, true.shape[1]
    measured = np.transpose([result.expectations[f"Z{k}"] for k in range(sites)])
    figure, (*maps, means) = plt.subplots(1, 3, figsize=(10, 3.1), layout="constrained")
    titles = ("noisy virtual Willow", "tensor network")
    for axes, profile, title in zip(maps, (measured, true), titles, strict=True):
        image = axes.pcolormesh(range(sites), times, profile, vmin=-0.1, vmax=1, cmap="magma")
        axes.set(title=title, xlabel="site", ylabel="time")
    figure.colorbar(image, label="⟨Z⟩")
    errors = 2 * result.expectation_errors["mean"]
    means.plot(times, true.mean(axis=1), "k", label="tensor network")
    means.errorbar(times, result.expectations["mean"], errors, fmt=".", label="virtual Willow")
    means.set(xlabel="time", ylabel="mean ⟨Z⟩")
    means.legend(frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    size = int(sys.argv[2]) if len(sys.argv) > 2 else 50
    willow = vqs.load_device("willow_pink")
    run = quench(size, vqs.Sampled(vqs.virtual_sampler(willow, seed=0), willow, shots=1e6, seed=0))
    truth = true_profile(size, run.times)
    miss = np.abs(run.expectations["mean"] - truth.mean(axis=1)).max()
    print(run, f"The mean ⟨Z⟩ errs by at most {miss:.4f}.", sep="\n")
    draw(run, truth, sys.argv[1] if len(sys.argv) > 1 else "wide_quench.png")
