"""The exact backend on wide, deep and two-dimensional circuits."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

import vqs_cirq as vqs
from benchmarks import isolated, workloads
from benchmarks.measure import table, timed, warm_seconds


def equation_seconds(name: str, *size: int) -> float:
    """One warm equation of the workload of this name."""
    workload = getattr(workloads, name)(*size)
    values = workload.angles()
    return warm_seconds(lambda: vqs.equation(*workload, values), fewest=1)


def step_seconds(name: str, *size: int) -> float:
    """One evaluation with its solve, observables and residual, from the times of Euler steps."""
    workload, ends = getattr(workloads, name)(*size), []
    options = {"duration": 4e-3, "dt": 1e-3, "method": "euler", "observables": {"z": "Z0"}}
    clock = time.perf_counter
    vqs.evolve(*workload, workload.angles(), progress=lambda *_: ends.append(clock()), **options)
    return float(np.median(np.diff(ends)[2:]))


def _row(function: str, name: str, *size: int) -> list[Any]:
    seconds, megabytes = isolated.call(f"benchmarks.reach.{function}", name, *size)
    label = f"{name}{size}" + (", a whole step" if function == "step_seconds" else "")
    return [label, 1e3 * seconds, megabytes]


def truncation() -> None:
    """The true error of ising(40, 8) with its cones cut, beside the one that is reported."""
    workload, rows = workloads.ising(40, 8), []
    exact = vqs.equation(*workload, workload.angles())
    for width in (8, 11, 14):
        options = {"backend": vqs.Exact(method="truncated", cone_width=width)}
        vqs.equation(*workload, workload.angles(), **options)
        found, seconds = timed(lambda o=options: vqs.equation(*workload, workload.angles(), **o))
        misses = np.abs(found.matrix - exact.matrix), np.abs(found.vector - exact.vector)
        sizes = misses[0], found.matrix_error, misses[1], found.vector_error
        rows.append([width, 1e3 * seconds, *(f"{size.max():.1e}" for size in sizes)])
    header = ["cone_width", "ms", "largest error of M", "reported", "of V", "reported"]
    table("Truncated cones", header, rows)


if __name__ == "__main__":
    sizes = [("ising", 40, 4), ("ising", 40, 8), ("lattice", 6, 6, 2), ("lattice", 10, 10, 2)]
    found = [_row("equation_seconds", *size) for size in sizes]
    found += [_row("step_seconds", "ising", sites, 2) for sites in (100, 1000)]
    table("Reach", ["workload", "ms", "peak MB"], found)
    truncation()
