"""The natural gradient at 100,000 shots, beside BFGS on the exact backend from the same start.

`python -m benchmarks.minimum [FIRST_SEED]`. The constants were chosen on seeds from 100 on.
"""

from __future__ import annotations

import sys

import numpy as np

import vqs_cirq as vqs
from benchmarks.measure import table

HAMILTONIAN, ANSATZ = vqs.ising(4), vqs.hardware_efficient_ansatz(4, 2, axes="Y")


def row(seed: int, noisy: bool) -> list[object]:
    """The exact backend's minimum, the true energy where the sampler ends, and what it reports."""
    start = np.random.default_rng(seed).uniform(-1, 1, len(ANSATZ.parameters))
    sampler = vqs.virtual_sampler("willow_pink", noisy=noisy, seed=seed)
    backend = vqs.Sampled(sampler, "willow_pink", shots=1e5, seed=seed)
    exact, found = (
        vqs.minimize_energy(ANSATZ, HAMILTONIAN, start, backend=b) for b in (None, backend)
    )
    ket = found.circuit.final_state_vector(dtype=complex)
    energies = exact.energy, np.vdot(ket, HAMILTONIAN.matrix() @ ket).real, found.energy
    return [
        seed,
        *(f"{energy:.3f}" for energy in energies),
        found.energy_error,
        found.optimizer.nit,
    ]


if __name__ == "__main__":
    first = int(sys.argv[1]) if sys.argv[1:] else 0
    header = ["seed", "exact backend", "true energy at the end", "reported", "error", "steps"]
    for title, noisy in (("Noiseless", False), ("Willow", True)):
        table(title, header, [row(seed, noisy) for seed in range(first, first + 10)])
