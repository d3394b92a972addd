"""The cases of `benchmarks.depth` beside Qiskit's estimator: same circuits, noise and shots.

`python -m benchmarks.depth_qiskit [SETTING ...] [--first SEED] [--count N] [--ours FOLDER] [--keep
FOLDER]`. `--ours` is the folder that `benchmarks.depth --keep` fills. It prints where we lose.
"""

from __future__ import annotations

import argparse
import functools
from pathlib import Path

import numpy as np
import pandas as pd

import vqs_cirq as vqs
from benchmarks.chip_channels import Chip, cirq_chip, google_chip, ibm_chip
from benchmarks.depth import SHOTS, Case, families, frame_of, kept_or_measured, measure_case
from benchmarks.measure import table
from benchmarks.noisy_chips import ibm_processor, noisy_chip
from benchmarks.qiskit_estimator import Setting, estimate

# The best of each kind on seeds below 18. Qiskit's bar comes from the residuals of its fit, so a
# noise factor is repeated: with each factor once, a quarter of the readings lay beyond three bars.
SETTINGS = {
    "pea-every-shot": Setting("pea", (1,) * 8 + (1.5,) * 4, rows=None),
    "pea": Setting("pea", (1,) * 4 + (2.2,) * 4, rows=2000, group="balanced_pauli"),
    "folding": Setting("gate_folding", (1,) * 3 + (3,) * 3, rows=2000, group="balanced_pauli"),
}
FORMATS = {
    "within 2 bars": "{:.1%}",
    "beyond 3": "{:.1%}",
    "median bar / error": "{:.2f}",
    "error": "{:.4f}",
}
# The share of a normal distribution within two standard deviations. More is no merit.
NORMAL_SHARE = 0.954


def compile_case(case: Case) -> tuple[vqs.Plan, Chip]:
    """Our native circuits, and the channels of the qubits that they use."""
    if case.noise == "IBM":
        device = vqs.load_device(ibm_processor(case.seed))
        plan = vqs.compile(case.circuit, device=device, observables=case.readings)
        return plan, ibm_chip(case.seed, plan.qubits, plan.gate)
    sampler, device = noisy_chip(case.noise, *case.size, case.seed)
    plan = vqs.compile(case.circuit, device=device, observables=case.readings)
    if case.noise == "Google":
        return plan, google_chip(device, plan.qubits)
    return plan, cirq_chip(sampler.noise, plan.qubits)


def estimate_case(case: Case, setting: Setting, shots: int = SHOTS) -> pd.DataFrame:
    """Qiskit's readings. Its `unmitigated` values are twirled, and corrected for readout."""
    plan, chip = compile_case(case)
    found = estimate(plan, case.readings, chip, setting, shots=shots, seed=case.seed)
    readings = [found.readings[name] for name in case.readings]
    return frame_of(
        case,
        values=[reading["evs"] for reading in readings],
        bars=[reading["stds"] for reading in readings],
        unmitigated=[reading["evs_noise_factors"][0] for reading in readings],
        shots=found.shots,
        rows=found.rows,
    )


def scores(readings: pd.DataFrame) -> dict[str, float]:
    """The figures of `benchmarks.depth.figures`, as numbers."""
    errors = readings.value - readings.true
    keeps_a_fifth = readings.unmitigated * readings.true >= readings.true**2 / 5
    return {
        "within 2 bars": np.mean(abs(errors) <= 2 * readings.bar),
        "beyond 3": np.mean(abs(errors) > 3 * readings.bar),
        "median bar / error": readings.bar.median() / np.sqrt(np.mean(errors**2)),
        "error": np.sqrt(np.mean(errors[keeps_a_fifth] ** 2)),
    }


def losses(ours: dict[str, float], theirs: dict[str, float]) -> list[str]:
    """The names of the figures in which Qiskit is better."""
    shortfalls = {
        "within 2 bars": lambda share: max(NORMAL_SHARE - share, 0),
        "beyond 3": float,
        "median bar / error": lambda ratio: abs(np.log(ratio)),
        "error": float,
    }
    return [name for name, short in shortfalls.items() if short(ours[name]) > short(theirs[name])]


def compare(title: str, ours: pd.DataFrame, theirs: pd.DataFrame) -> None:
    """Print the table by family and all our losses. Our raw values choose the readings for both."""
    theirs = theirs.assign(unmitigated=ours.unmitigated)
    by_family = families(ours)
    by_case = {
        f"case {seed} ({noise}, {model}, {depth} layers)": group
        for (seed, noise, model, depth), group in ours.groupby(["seed", "noise", "model", "depth"])
    }
    rows = []
    lost = []
    for name, group in (by_family | by_case).items():
        sides = scores(group), scores(theirs.loc[group.index])
        cells = {
            figure: " : ".join(form.format(side[figure]) for side in sides)
            for figure, form in FORMATS.items()
        }
        if name in by_family:
            rows.append([name, len(group), *cells.values()])
        if worse := losses(*sides):
            lost.append(f"- {name}: " + "; ".join(f"{figure} {cells[figure]}" for figure in worse))
    table(f"{title}, as ours : Qiskit's", ["family", "readings", *FORMATS], rows)
    print("\nWhere we lose:", *lost or ["nowhere"], sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("settings", nargs="*", default=list(SETTINGS), help=", ".join(SETTINGS))
    parser.add_argument("--first", type=int, default=3000)
    parser.add_argument("--count", type=int, default=63)
    parser.add_argument("--ours", type=Path)
    parser.add_argument("--keep", type=Path)
    options = parser.parse_args()
    if unknown := set(options.settings) - set(SETTINGS):
        parser.error(f"No setting is named {', '.join(unknown)}. Choose from {list(SETTINGS)}.")
    seeds = range(options.first, options.first + options.count)

    def gather(measure, folder: Path | None) -> pd.DataFrame:
        frames = [kept_or_measured(measure, folder, seed) for seed in seeds]
        return pd.concat(frames, ignore_index=True)

    ours = gather(measure_case, options.ours)
    for name in options.settings:
        measure = functools.partial(estimate_case, setting=SETTINGS[name])
        theirs = gather(measure, options.keep and options.keep / name)
        rows = theirs.groupby("seed").rows.first().median()
        compare(f"{len(seeds)} cases beside {name} with {rows:,.0f} rows", ours, theirs)


if __name__ == "__main__":
    main()
