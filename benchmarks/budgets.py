"""The error against the budget, over four decades, with no device noise. It draws `budgets.png`."""

from __future__ import annotations

import concurrent.futures
import warnings
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import vqs_cirq as vqs
from benchmarks import workloads
from benchmarks.cooling import Cooling
from benchmarks.measure import table
from benchmarks.shots import QUENCHES, evolved, sampled

# The number of seeds at each budget.
BUDGETS = {1e5: 4, 1e6: 4, 1e7: 4, 1e8: 2, 1e9: 1}
NAMES = ("ising", "hardware-efficient", "driven", "cooling", "open")


def errors(name: str) -> list[float]:
    """The mean error at each budget, and last the exact backend's."""
    warnings.simplefilter("ignore")
    if name == "cooling":
        cooling = Cooling(8)

        def error(backend: Any) -> float:
            return cooling.infidelity(cooling.evolved(backend))
    elif name == "open":
        problem, options = workloads.open_ising(), {"duration": 3, "dt": 0.1, "reference": True}

        def error(backend: Any) -> float:
            own = {"observables": {"z": "Z0"}, "backend": backend}
            result = vqs.evolve(*problem, problem.zeros, **options, **own)
            return np.abs(result.expectations["z"] - result.exact["z"]).max()
    else:
        quench = QUENCHES[name]()

        def error(backend: Any) -> float:
            return quench.misses(evolved(quench, backend))[0]

    found = []
    for budget, seeds in BUDGETS.items():
        backends = (sampled(False, seed, budget=budget) for seed in range(seeds))
        found.append(float(np.mean(list(map(error, backends)))))
        print(name, budget, found[-1], flush=True)
    return [*found, float(error(None))]


def draw(curves: dict[str, list[float]]) -> None:
    """Each curve, with the exact backend's error as a dotted line of its colour."""
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.subplots()
    for name, (*found, exact) in curves.items():
        (line,) = axes.loglog(list(BUDGETS), found, "o-", label=name)
        axes.axhline(exact, color=line.get_color(), linestyle=":")
    axes.set(xlabel="shots in all", ylabel="last infidelity; for open, error of ⟨Z⟩")
    axes.set_ylim(bottom=1e-4)
    figure.legend(loc="outside right upper")
    figure.savefig("budgets.png", dpi=110)


if __name__ == "__main__":
    with concurrent.futures.ProcessPoolExecutor() as executor:
        results = dict(zip(NAMES, executor.map(errors, NAMES), strict=True))
    draw(results)
    rows = [[name, *own] for name, own in results.items()]
    table("The error by budget", ["workload", *(f"{b:.0e}" for b in BUDGETS), "exact"], rows)
