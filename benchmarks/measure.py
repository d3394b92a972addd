"""Timing, memory and tables."""

from __future__ import annotations

import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import vqs_cirq as vqs
from benchmarks.workloads import Workload


def timed(function: Callable[[], Any]) -> tuple[Any, float]:
    """The result of one call, and its seconds."""
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def warm_seconds(function: Callable[[], Any], budget: float = 1.5, fewest: int = 5) -> float:
    """The median time of the calls after the first, for about `budget` seconds."""
    function()
    times: list[float] = []
    while len(times) < fewest or sum(times) < budget:
        times.append(timed(function)[1])
    return statistics.median(times)


def in_new_process(code: str, **options: Any) -> tuple[float, float]:
    """The seconds and the peak megabytes of a new interpreter that runs `code`."""
    prelude = "import vqs_cirq as vqs\nfrom benchmarks import workloads\n"
    # Linux's own figure; getrusage would count the parent's memory from before the exec.
    report = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    command = [sys.executable, "-c", prelude + code + report]
    output, seconds = timed(lambda: subprocess.check_output(command, text=True, **options))
    return seconds, int(output.split()[-1]) * 1.024e-3


def distance(workload: Workload, backend: Any, seed: int = 0) -> float:
    """The Frobenius error of M and V together, at random angles."""
    found, exact = (
        vqs.equation(*workload, workload.angles(seed), backend=b) for b in (backend, None)
    )
    return float(
        np.linalg.norm(np.append(found.matrix - exact.matrix, found.vector - exact.vector))
    )


def table(title: str, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """Print a Markdown table."""

    def cell(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
        return f"{value:,}" if isinstance(value, int) else str(value)

    lines = [
        "| " + " | ".join(map(cell, row)) + " |" for row in (header, ["---"] * len(header), *rows)
    ]
    print(f"\n{title}\n", *lines, sep="\n", flush=True)
