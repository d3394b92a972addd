"""Rates of right, warned and silently wrong answers, for every verb.

`python -m benchmarks.stress [--only NAME …] [--first SEED] [--count N] [--workers N]`. Constants
are tuned on seeds below 10,000, and the manual's figures are from the default seeds.
"""

from __future__ import annotations

import argparse
import concurrent.futures
import importlib
import math
import time
from collections.abc import Sequence
from typing import NamedTuple

from benchmarks.measure import table
from benchmarks.stress.trial import Trial

# Each name is a function from a seed to a `Trial`, in the module beside it.
FAMILIES = {
    "ground_states": "stationary",
    "levels": "stationary",
    "gibbs_states": "stationary",
    "steady_states": "stationary",
    "correlations": "dynamics",
    "spectra": "dynamics",
    "grown_evolutions": "dynamics",
    "trajectories": "dynamics",
    "compressed_states": "compression",
    "compressed_evolutions": "compression",
    "compressed_ground_states": "compression",
    "compressed_gibbs_states": "stationary",
    "compressed_trajectories": "dynamics",
    "compressed_correlations": "correlations",
    "compressed_levels": "chain_levels",
    "compressed_fillings": "chain_levels",
    "true_states": "entanglement",
    "matched_quenches": "entanglement",
    "lattice_circuits": "lattices",
    "calibrations": "calibration",
    "samples": "sampling",
    "tensor_networks": "networks",
    "product_formulas": "trotter",
}


class Record(NamedTuple):
    """One trial, or the exception that it ended in. A refusal counts as a crash too."""

    family: str
    seed: int
    trial: Trial | None
    error: str
    seconds: float


def attempt(family: str, seed: int) -> Record:
    """Run one family's problem of this seed."""
    draw = getattr(importlib.import_module(f"benchmarks.stress.{FAMILIES[family]}"), family)
    start = time.perf_counter()
    try:
        trial, error = draw(seed), ""
    except Exception as exception:
        trial, error = None, repr(exception)
    return Record(family, seed, trial, error, time.perf_counter() - start)


def _row(name: str, records: Sequence[Record]) -> list[object]:
    trials = [record.trial for record in records if record.trial]
    right = [trial for trial in trials if trial.is_right]
    silent = sum(trial.is_silently_wrong for trial in trials)
    return [
        name,
        len(records),
        len(right),
        sum(bool(trial.warnings) for trial in right),
        len(trials) - len(right) - silent,
        silent,
        len(records) - len(trials),
        math.ceil(sum(record.seconds for record in records)),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--first", type=int, default=40_000)
    parser.add_argument("--count", type=int, default=90, help="problems of each family")
    parser.add_argument("--workers", type=int, default=1)
    asked = parser.parse_args()
    seeds = range(asked.first, asked.first + asked.count)
    draws = [(family, seed) for family in asked.only for seed in seeds]
    records = []
    with concurrent.futures.ProcessPoolExecutor(asked.workers) as executor:
        for record in executor.map(attempt, *zip(*draws, strict=True)):
            records.append(record)
            if not record.trial or not record.trial.is_right or record.trial.warnings:
                print(f"{record.family}({record.seed}): {record.trial or record.error}", flush=True)
    rows = [_row(name, [r for r in records if r.family == name]) for name in asked.only]
    header = ["problems", "runs", "right", "of those, warn", "wrong, warned", "wrong in silence"]
    table("Random problems", [*header, "crash", "seconds"], [*rows, _row("all", records)])


if __name__ == "__main__":
    main()
