"""What 5·10⁷ shots buy, beside second-order Trotter with no more CZs.

Name some of the quenches, or none for all. The regulariser was tuned on the first, on other seeds.
Trotter has its best order of terms, and is measured with the same shots and mitigation.
"""

from __future__ import annotations

import sys
import warnings
from typing import Any

import numpy as np

import vqs_cirq as vqs
from benchmarks import quenches
from benchmarks.measure import table

BUDGET = 5e7
QUENCHES = {
    "ising": lambda: quenches.ising(8, 3),
    "heisenberg": lambda: quenches.heisenberg(5, 2),
    "lattice": lambda: quenches.ising((2, 3), 2),
    "driven": lambda: quenches.driven(5, 2),
    "hardware-efficient": lambda: quenches.hardware_efficient(4, 4),
}


def sampled(noisy: bool, seed: int, **options: Any) -> vqs.Sampled:
    """On a virtual Willow."""
    sampler = vqs.virtual_sampler("willow_pink", noisy=noisy, seed=seed)
    return vqs.Sampled(sampler, "willow_pink", seed=seed, **options)


def evolved(quench: quenches.Quench, backend: Any = None, **options: Any) -> vqs.Result:
    """At default settings."""
    start = np.zeros(len(quench.ansatz.parameters))
    options |= {"duration": 1, "dt": 0.05, "observables": quench.observables, "backend": backend}
    return vqs.evolve(quench.ansatz, quench.dynamics, start, **options)


def mean_misses(name: str, noisy: bool, seeds: int, **options: Any) -> list[float]:
    """The infidelity at the end and the largest error of the mean ⟨Z⟩, averaged over the seeds."""
    quench = QUENCHES[name]()
    backends = (sampled(noisy, seed, budget=BUDGET) for seed in range(seeds))
    results = (evolved(quench, backend, **options) for backend in backends)
    return np.mean([quench.misses(result) for result in results], axis=0).tolist()


def _rows(name: str) -> list[list[Any]]:
    quench = QUENCHES[name]()
    exact = evolved(quench)
    trotters = [
        vqs.measure(result, quench.observables, backend=None) for result in quench.trotters(exact)
    ]
    trotter = min(trotters, key=quench.misses)
    czs = " / ".join(str(quenches.cz_count(own.circuit())) for own in (exact, trotter))
    rows = [[name, czs, "exact", *_cells(quench.misses(exact), quench.misses(trotter))]]
    for noisy in (False, True):
        backend = sampled(noisy, 0, shots=250_000)
        measured = vqs.measure(trotter, quench.observables, backend=backend)
        cells = _cells(mean_misses(name, noisy, 5), quench.misses(measured))
        rows.append(["", "", "Willow" if noisy else "noiseless", *cells])
    if name in ("driven", "hardware-efficient"):
        handed = mean_misses(name, False, 5, hand_over=0.5)
        rows.append(
            ["", "", "exact to 0.5, then noiseless", *_cells(handed, quench.misses(trotter))]
        )
    return rows


def _cells(*misses: Any) -> list[str]:
    return [f"{own[k]:.4f}" for k in range(2) for own in misses]


if __name__ == "__main__":
    warnings.simplefilter("ignore", vqs.AnsatzWarning)
    header = ["quench", "CZs / Trotter's", "backend"]
    header += ["infidelity", "Trotter", "error of ⟨Z⟩", "Trotter"]
    for quench_name in sys.argv[1:] or QUENCHES:
        table(quench_name, header, _rows(quench_name))
