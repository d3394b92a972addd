"""Long chains on a noisy virtual Willow. Name some of: time, coverage.

The second section also draws `wide-quench.png` in the current folder, and needs quimb.
"""

from __future__ import annotations

import sys
import warnings

import numpy as np

import vqs_cirq as vqs
from benchmarks import isolated, workloads
from benchmarks.measure import table, timed
from benchmarks.shots import sampled

SHOTS = 1e6


def evaluation_seconds(sites: int) -> list[float]:
    """The first evaluation of ising(sites, 2), which compiles and calibrates; and the next."""
    chain, backend = workloads.ising(sites, 2), sampled(True, 0, shots=SHOTS)
    return [
        timed(lambda s=seed: vqs.equation(*chain, chain.angles(s), backend=backend))[1]
        for seed in range(2)
    ]


def time() -> None:
    """How one evaluation grows with the chain."""
    isolated.call("benchmarks.wide.evaluation_seconds", 12)  # The kernels are compiled here.
    found = {
        sites: isolated.call("benchmarks.wide.evaluation_seconds", sites) for sites in (20, 50)
    }
    rows = [[sites, *own.answer, own.megabytes] for sites, own in found.items()]
    table("One evaluation", ["sites", "first, seconds", "later, seconds", "peak MB"], rows)


def coverage() -> None:
    """The quench against the truth, and its error bars against the exact backend's curves."""
    from examples.wide_quench import draw, quench, true_profile

    rows = []
    for sites, seeds in ((4, 30), (8, 16), (50, 3)):
        exact = quench(sites, None)
        true = true_profile(sites, exact.times)
        runs = [quench(sites, sampled(True, seed, shots=SHOTS)) for seed in range(seeds)]
        sigmas = np.array([_sigmas(run, exact) for run in runs])
        shares = [(part < k).mean() for part in (sigmas[:, :-1], sigmas[:, -1]) for k in (2, 1)]
        misses = [np.abs(r.expectations["mean"] - true.mean(axis=1)).max() for r in (exact, *runs)]
        rows.append([sites, seeds, misses[0], max(misses[1:]), *(f"{s:.0%}" for s in shares)])
    draw(runs[0], true, "wide-quench.png")
    header = ["sites", "seeds", "error of the exact backend", "of the worst seed"]
    table("The quench", [*header, "sites in two", "in one", "mean in two", "in one"], rows)


def _sigmas(run: vqs.Result, exact: vqs.Result) -> list[np.ndarray]:
    return [
        np.abs(curve - exact.expectations[name])[1:] / run.expectation_errors[name][1:]
        for name, curve in run.expectations.items()
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", vqs.AnsatzWarning)
    for section in sys.argv[1:] or ["time", "coverage"]:
        {"time": time, "coverage": coverage}[section]()
