"""The error against hours of a processor. Name some of: quench, open, gates.

Hours are cirq-google's estimates, summed over the jobs that reach the sampler. The first two
sections also draw `processor-time-NAME.png` in the current folder.
"""

from __future__ import annotations

import sys
import warnings
from typing import Any, NamedTuple

import cirq
import numpy as np
from cirq_google.engine import runtime_estimator
from matplotlib.figure import Figure

import vqs_cirq as vqs
from benchmarks import workloads
from benchmarks.measure import table

SEEDS = range(5)
CURVES = {
    "quench": (workloads.ising(4, 2), workloads.mean_z(4), 1, (1200, 1800)),
    "open": (workloads.open_ising(), "Z0", 10, (3600,)),
}
HEADER = ["hours", "jobs", "largest error, by seed", "within two error bars"]


class Clock(cirq.Sampler):
    """Adds up the time of the jobs that pass through it."""

    def __init__(self, inner: cirq.Sampler) -> None:
        self._inner, self.seconds, self.jobs = inner, 0.0, 0

    def run_sweep(self, program: Any, params: Any, repetitions: int = 1) -> Any:
        """As the inner sampler does."""
        return self.run_batch([program], [params], repetitions)[0]

    def run_batch(self, programs: Any, params_list: Any = None, repetitions: Any = 1) -> Any:
        """Run the sweeps as one job, as the Engine does."""
        rows = [cirq.Points("row", range(len(params))) for params in params_list]
        self.seconds += runtime_estimator.estimate_run_batch_time(programs, rows, repetitions)
        self.jobs += 1
        sweeps = zip(programs, params_list, strict=True)
        return [self._inner.run_sweep(*sweep, repetitions) for sweep in sweeps]


class Runs(NamedTuple):
    """Hours and jobs are the most of any seed."""

    hours: float
    jobs: int
    misses: np.ndarray
    covered: float

    def row(self) -> list[object]:
        """For a table under `HEADER`."""
        misses = ", ".join(f"{miss:.3f}" for miss in self.misses)
        return [self.hours, self.jobs, misses, f"{self.covered:.0%}"]


def runs(name: str, device: vqs.Device, **options: Any) -> Runs:
    """The curve of this name on the noisy device, for each seed."""
    workload, observable, duration, _ = CURVES[name]
    settings = {"duration": duration, "dt": 0.05, "observables": {"z": observable}}
    clocks, misses, errors = [], [], []
    for seed in SEEDS:
        clocks.append(Clock(vqs.virtual_sampler(device, seed=seed)))
        backend = vqs.Sampled(clocks[-1], device, seed=seed, **options)
        result = vqs.evolve(*workload, workload.zeros, backend=backend, reference=True, **settings)
        misses.append(np.abs(result.expectations["z"] - result.exact["z"]))
        errors.append(result.expectation_errors["z"])
    covered = float(np.mean(np.array(misses) <= 2 * np.array(errors)))
    hours, jobs = max(c.seconds for c in clocks) / 3600, max(c.jobs for c in clocks)
    return Runs(hours, jobs, np.max(misses, axis=1), covered)


def against_hours(name: str) -> None:
    """On Willow: with 1,000,000 shots an evaluation, and under each time budget."""
    willow = vqs.load_device("willow_pink")
    found = {"1,000,000 shots": runs(name, willow, shots=1e6)}
    found |= {f"time_budget={s}": runs(name, willow, time_budget=s) for s in CURVES[name][-1]}
    table(name, ["setting", *HEADER], [[setting, *own.row()] for setting, own in found.items()])

    figure = Figure(figsize=(4.5, 3), layout="constrained")
    axes = figure.subplots()
    for setting, own in found.items():
        axes.plot([own.hours] * len(own.misses), own.misses, "o", label=setting)
    axes.axhline(0.02, color="grey", linestyle=":")
    axes.set(
        title=name, xlabel="processor hours", ylabel="largest error", xlim=(0, None), ylim=(0, None)
    )
    axes.legend()
    figure.savefig(f"processor-time-{name}.png", dpi=110)


def gates() -> None:
    """The quench on the devices whose gates have a large coherent error."""
    devices = (("weber", "sqrt_iswap"), ("rainbow", "sqrt_iswap"), ("weber", "sycamore"))
    rows = [
        [name, gate, *runs("quench", vqs.load_device(name, gate=gate), shots=1e6).row()]
        for name, gate in devices
    ]
    table("The quench", ["device", "gate", *HEADER], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", vqs.AnsatzWarning)
    for section in sys.argv[1:] or [*CURVES, "gates"]:
        gates() if section == "gates" else against_hours(section)
