"""Error bars of `measure` on deep circuits: 63 random cases, in families.

`python -m benchmarks.depth [--first SEED] [--count N] [--noise KIND] [--mitigation NAME] [--keep
FOLDER]`. Constants were tuned on seeds below 1000. With `--keep`, finished cases are read again.
"""

from __future__ import annotations

import argparse
import concurrent.futures
import functools
import itertools
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import cirq
import numpy as np
import pandas as pd

import vqs_cirq as vqs
from benchmarks.deep_circuits import draw_circuit
from benchmarks.measure import table
from benchmarks.noisy_chips import noisy_chip

NOISES = ("Google", "IBM", "Cirq")
SHOTS = 10**6
# The sizes that each simulator can take at so many shots. IBM's heavy hexagons hold no square.
SIZES = {
    "Google": [(1, 8), (2, 3), (1, 10), (2, 4), (1, 6), (3, 3)],
    "IBM": [(1, 5), (1, 6)],
    "Cirq": [(1, 6), (2, 3), (1, 8), (2, 4)],
}
HEADER = [
    "family",
    "readings",
    "within 2 bars",
    "beyond 3",
    "median bar / error",
    "error",
    "unmitigated / error",
]


class Case(NamedTuple):
    """A circuit and its readings. The name of each reading begins with its kind."""

    seed: int
    noise: str
    size: tuple[int, int]
    depth: int
    model: str
    circuit: cirq.Circuit
    readings: dict[str, cirq.PauliString]

    def true_values(self) -> np.ndarray:
        """By Cirq's state vector."""
        qubits = sorted(self.circuit.all_qubits())
        state = self.circuit.final_state_vector(qubit_order=qubits, dtype=np.complex128)
        places = {qubit: place for place, qubit in enumerate(qubits)}
        strings = self.readings.values()
        return np.real([string.expectation_from_state_vector(state, places) for string in strings])


def draw_case(seed: int) -> Case:
    generator = np.random.default_rng(seed)
    noise = NOISES[seed % 3]
    size = SIZES[noise][seed // 3 % len(SIZES[noise])]
    depth = int(generator.integers(8, 61))
    circuit, model = draw_circuit(generator, *size, depth)
    qubits = sorted(circuit.all_qubits())
    count = len(qubits)

    readings = {f"site Z{k}": cirq.Z(qubit) for k, qubit in enumerate(qubits)}
    if "Ising" in model and generator.integers(2):
        readings |= {f"site X{k}": cirq.X(qubit) for k, qubit in enumerate(qubits)}
    places = np.array(list(np.ndindex(size)))
    pairs = itertools.combinations(range(count), 2)
    distant = [(a, b) for a, b in pairs if abs(places[a] - places[b]).sum() >= max(size) // 2 + 1]
    for a, b in generator.permutation(distant)[:4]:
        readings[f"pair Z{a} Z{b}"] = cirq.Z(qubits[a]) * cirq.Z(qubits[b])
    for length in (count, count - 1, count - 1, max(count - 2, 4)):
        sites = sorted(generator.permutation(count)[:length].tolist())
        readings[f"string {sites}"] = cirq.PauliString(cirq.Z(qubits[k]) for k in sites)
    return Case(seed, noise, size, depth, model, circuit, readings)


def frame_of(case: Case, values: list, bars: list, unmitigated: list, **facts) -> pd.DataFrame:
    """A row for each reading."""
    columns = {
        "seed": case.seed,
        "noise": case.noise,
        "shape": "chain" if case.size[0] == 1 else "lattice",
        "depth": case.depth,
        "model": case.model,
        "name": list(case.readings),
        "reading": [name.split()[0] for name in case.readings],
        "true": case.true_values(),
        "value": values,
        "bar": bars,
        "unmitigated": unmitigated,
    }
    return pd.DataFrame(columns | facts)


def measure_case(case: Case, shots: float = SHOTS, mitigation: str = "auto") -> pd.DataFrame:
    sampler, device = noisy_chip(case.noise, *case.size, case.seed)
    names = mitigation.split(",")
    backend = vqs.Sampled(sampler, device, budget=shots, seed=case.seed, mitigation=names)
    begun = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        result = vqs.measure(case.circuit, case.readings, backend=backend)
    used = result.metadata["backend"]
    return frame_of(
        case,
        values=[result.expectations[name][0] for name in case.readings],
        bars=[result.expectation_errors[name][0] for name in case.readings],
        unmitigated=[result.unmitigated[name][0] for name in case.readings],
        method=" ".join(used["mitigation_used"]),
        shots=result.shots,
        processor_seconds=used["processor_seconds"],
        seconds=time.process_time() - begun,
    )


def kept_or_measured(measure, folder: Path | None, seed: int) -> pd.DataFrame:
    path = folder and folder / f"{seed}.csv"
    if path and path.exists():
        return pd.read_csv(path)
    frame = measure(draw_case(seed))
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        frame.to_csv(path, index=False)
    return frame


def figures(readings: pd.DataFrame) -> list[object]:
    """The shares of all readings, and the errors where the raw signal keeps a fifth of its size."""
    errors = readings.value - readings.true
    keeps_a_fifth = readings.unmitigated * readings.true >= readings.true**2 / 5
    error = np.sqrt(np.mean(errors[keeps_a_fifth] ** 2))
    raw_error = np.sqrt(np.mean((readings.unmitigated - readings.true)[keeps_a_fifth] ** 2))
    return [
        len(readings),
        f"{np.mean(abs(errors) <= 2 * readings.bar):.1%}",
        f"{np.mean(abs(errors) > 3 * readings.bar):.1%}",
        f"{readings.bar.median() / np.sqrt(np.mean(errors**2)):.2f}",
        f"{error:.4f}",
        f"{raw_error / error:.1f}",
    ]


def families(readings: pd.DataFrame) -> dict[str, pd.DataFrame]:
    depths = pd.cut(readings.depth, [7, 24, 42, 60], labels=["8 to 24", "25 to 42", "43 to 60"])
    found = {"all": readings}
    for key in (
        readings["shape"],
        depths.astype(str) + " layers",
        readings.reading,
        readings.noise,
    ):
        found |= {str(name): group for name, group in readings.groupby(key)}
    return found


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--first", type=int, default=3000)
    parser.add_argument("--count", type=int, default=63)
    parser.add_argument("--noise", nargs="*", default=NOISES)
    parser.add_argument("--shots", type=float, default=SHOTS)
    parser.add_argument("--mitigation", default="auto")
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.count)
    seeds = [seed for seed in seeds if NOISES[seed % 3] in options.noise]
    measure = functools.partial(measure_case, shots=options.shots, mitigation=options.mitigation)
    with concurrent.futures.ProcessPoolExecutor(options.workers) as pool:
        frames = pool.map(functools.partial(kept_or_measured, measure, options.keep), seeds)
        readings = pd.concat(list(frames), ignore_index=True)
    rows = [[name, *figures(family)] for name, family in families(readings).items()]
    table(f"{len(seeds)} cases, {options.shots:.0e} shots in all", HEADER, rows)
    by_case = readings.groupby("seed").first()
    print(by_case.groupby("method")[["shots", "processor_seconds"]].agg(["count", "median"]))


if __name__ == "__main__":
    main()
