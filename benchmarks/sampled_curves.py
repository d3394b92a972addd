"""Sampled evolutions beside SciPy's exponential: are the error bars true, and the warnings fair?

`python -m benchmarks.sampled_curves [willow] [FAMILY ...] [FIRST COUNT]`, with the families of
`COUNTS`. The error model and the warnings' limits were chosen on seeds below 1,000.
"""

from __future__ import annotations

import dataclasses
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np
import scipy.linalg

import vqs_cirq as vqs
from benchmarks import quenches
from benchmarks.measure import table
from benchmarks.shots import BUDGET, sampled

# The runs of each family. A blind one has any ansatz and budget, and often cannot follow.
COUNTS = {
    "eight": 10,
    "tilted": 6,
    "ising": 6,
    "xyz": 6,
    "cooling": 8,
    "long": 4,
    "blind": 80,
    "efficient": 4,
}
FIRST_SEED = 1000
# An ansatz follows if the exact backend's curves are all within this of the truth.
FOLLOWS = 0.01
MOST_LAYERS = 4
# A run is right if no point errs by more than this.
RIGHT = 0.05
# It is off if one errs by more than this, and wrong if one does so beyond three error bars.
OFF = 0.1
# Adaptive steps would crawl wherever a poor ansatz passes a singularity.
_QUICK = {"method": "rk4", "max_step": 0.025, "solver": vqs.Tikhonov(1e-5), "residuals": False}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Chain:
    """An evolution of the bit string `start` under the sum of `terms`, with 20 output steps."""

    terms: list[cirq.PauliString]
    start: str
    layers: int = 3
    duration: float = 1.0
    budget: float = BUDGET
    is_imaginary: bool = False
    is_hardware_efficient: bool = False

    @property
    def qubits(self) -> list[cirq.LineQubit]:
        """One for each site."""
        return cirq.LineQubit.range(len(self.start))

    @property
    def observables(self) -> dict[str, Any]:
        """Each site's Z and X, each bond's ZZ, and last the mean Z."""
        strings = {f"Z{q.x}": cirq.Z(q) for q in self.qubits}
        strings |= {f"X{q.x}": cirq.X(q) for q in self.qubits}
        strings |= {f"bond{q.x}": cirq.Z(q) * cirq.Z(q + 1) for q in self.qubits[:-1]}
        return strings | {"mean": sum(map(cirq.Z, self.qubits)) / len(self.qubits)}

    def evolve(self, **options: Any) -> vqs.Result:
        """Run from zeros."""
        prepare = quenches.prepared(self.start)
        if self.is_hardware_efficient:
            axes = "YZ" if self.is_imaginary else "XZ"
            ansatz = vqs.hardware_efficient_ansatz(
                len(self.start), self.layers, axes=axes, prepare=prepare
            )
        else:
            ansatz = vqs.hamiltonian_ansatz(self.terms, self.layers, prepare=prepare)
        dynamics = (vqs.ImaginaryTime if self.is_imaginary else vqs.RealTime)(sum(self.terms))
        return vqs.evolve(
            ansatz,
            dynamics,
            np.zeros(len(ansatz.names)),
            duration=self.duration,
            dt=self.duration / 20,
            observables=self.observables,
            **options,
        )

    def errors(self, result: vqs.Result) -> np.ndarray:
        """Return each curve less the true one, by (observable, time)."""
        factor = -1 if self.is_imaginary else -1j
        step = scipy.linalg.expm(factor * result.times[1] * sum(self.terms).matrix(self.qubits))
        states = [np.eye(len(step))[int(self.start, 2)]]
        for _ in result.times[1:]:
            state = step @ states[-1]
            states.append(state / np.linalg.norm(state))
        errors = []
        for name, observable in self.observables.items():
            matrix = cirq.PauliSum.wrap(observable).sparse_matrix(self.qubits)
            true = [np.vdot(state, matrix @ state).real for state in states]
            errors.append(result.expectations[name] - true)
        return np.array(errors)


def ising_terms(sites: int, field: float, coupling: float, tilt: float) -> list[cirq.PauliString]:
    """Return the terms of field·ΣX + coupling·ΣZZ + tilt·ΣZ."""
    qubits = cirq.LineQubit.range(sites)
    terms = [field * cirq.X(q) for q in qubits]
    terms += [coupling * cirq.Z(q) * cirq.Z(q + 1) for q in qubits[:-1]]
    return terms + [tilt * cirq.Z(q) for q in qubits if tilt]


def _random_chain(generator: np.random.Generator, model: str, sites: range) -> Chain:
    count = int(generator.choice(sites))
    start = "".join(generator.choice(["0", "1"], count))
    if model == "xyz":
        groups = quenches.exchanges(count, generator.uniform(0.2, 0.7, 3).tolist())
        return Chain(terms=[term for group in groups for term in group.terms], start=start)
    field, coupling = generator.uniform(0.5, 1.1, 2)
    tilt = generator.uniform(0.2, 0.7) if model == "tilted" else 0
    return Chain(terms=ising_terms(count, field, coupling, tilt), start=start)


def draw(family: str, seed: int) -> Chain:
    """Return a family's chain for this seed, with the fewest layers that follow unless blind."""
    if family == "eight":
        return Chain(terms=ising_terms(8, field=0.75, coupling=1, tilt=0.6), start="0" * 8)
    generator = np.random.default_rng([list(COUNTS).index(family), seed])
    if family == "blind":
        model = generator.choice(["ising", "tilted", "xyz"])
        return dataclasses.replace(
            _random_chain(generator, model, range(3, 7)),
            layers=int(generator.integers(1, 4)),
            duration=generator.uniform(0.5, 2),
            budget=round(10 ** generator.uniform(5.3, 7.7)),
        )
    while True:
        if family == "cooling":
            chain = _random_chain(generator, "tilted", range(3, 5))
            chain = dataclasses.replace(
                chain, is_imaginary=True, is_hardware_efficient=True, budget=BUDGET / 10
            )
        elif family == "efficient":
            chain = _random_chain(generator, "tilted", range(4, 5))
            chain = dataclasses.replace(chain, is_hardware_efficient=True)
        elif family == "long":
            chain = _random_chain(generator, "tilted", range(2, 4))
            chain = dataclasses.replace(chain, duration=4)
        else:
            chain = _random_chain(generator, family, range(4, 7 if family == "xyz" else 9))
        for layers in range(2, MOST_LAYERS + 1):
            chain = dataclasses.replace(chain, layers=layers)
            if np.abs(chain.errors(chain.evolve(**_QUICK))).max() <= FOLLOWS:
                return chain


class Outcome(NamedTuple):
    """One run's errors and error bars after time 0, by (observable, time), and its warnings."""

    names: list[str]
    errors: np.ndarray
    bars: np.ndarray
    warnings: tuple[str, ...]
    notes: Sequence[str]

    @classmethod
    def of(cls, chain: Chain, result: vqs.Result) -> Outcome:
        """Compare a result with the truth."""
        return cls(
            names=list(chain.observables),
            errors=np.abs(chain.errors(result))[:, 1:],
            bars=np.array(list(result.expectation_errors.values()))[:, 1:],
            warnings=result.warnings,
            notes=result.metadata["notes"],
        )

    def select(self, prefixes: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Return the errors and the bars of the observables whose names begin so."""
        rows = [name.startswith(prefixes) for name in self.names]
        return self.errors[rows].ravel(), self.bars[rows].ravel()

    @property
    def verdict(self) -> str:
        """How far the worst point is from the truth."""
        if (self.errors - 3 * self.bars).max() > OFF:
            return "wrong"
        if self.errors.max() > OFF:
            return "off"
        return "near" if self.errors.max() > RIGHT else "right"


def run(family: str, seed: int, noisy: bool = False) -> Outcome:
    """Evolve a family's chain on a virtual Willow."""
    chain = draw(family, seed)
    return Outcome.of(chain, chain.evolve(backend=sampled(noisy, seed, budget=chain.budget)))


def _pooled(outcomes: Sequence[Outcome], *prefixes: str) -> np.ndarray:
    return np.concatenate([outcome.select(prefixes) for outcome in outcomes], axis=1)


def _coverage_row(outcomes: Sequence[Outcome]) -> list[str]:
    strings = ("Z", "X", "bond")
    shares = []
    for prefix in (*strings, "mean"):
        errors, bars = _pooled(outcomes, prefix)
        shares.append((errors <= 2 * bars).mean())
    errors, bars = _pooled(outcomes, *strings)
    shares += [(errors <= bars).mean(), (errors > 3 * bars).mean()]
    width = np.median(bars) / np.sqrt(np.mean(errors**2))
    return [*(f"{share:.1%}" for share in shares), f"{width:.2f}"]


def _warning_row(outcomes: Sequence[Outcome]) -> list[int]:
    return [
        len(outcomes),
        sum("to check the path" in "".join(outcome.warnings) for outcome in outcomes),
        sum("to hold the state" in "".join(outcome.warnings) for outcome in outcomes),
        sum("budget is too small" in "".join(outcome.notes) for outcome in outcomes),
        sum(not outcome.warnings and not outcome.notes for outcome in outcomes),
    ]


def report(families: dict[str, list[Outcome]]) -> None:
    """Print the coverage of each family whose ansatz follows, and the warnings of all runs."""
    header = ["family", "runs", "Z in two bars", "X", "ZZ", "mean Z", "in one", "beyond three"]
    rows = [
        [family, len(outcomes), *_coverage_row(outcomes)]
        for family, outcomes in families.items()
        if family != "blind"
    ]
    table("Error bars", [*header, "median bar / rms error"], rows)

    every = [outcome for outcomes in families.values() for outcome in outcomes]
    header = ["curves", "runs", "too few to check", "to hold", "budget too small", "silent"]
    rows = [
        [verdict, *_warning_row([outcome for outcome in every if outcome.verdict == verdict])]
        for verdict in ("right", "near", "off", "wrong")
    ]
    table("Warnings", header, rows)


def main(words: Sequence[str]) -> None:
    """Run the families that the command names, or all."""
    numbers = [int(word) for word in words if word.isdigit()]
    families: dict[str, list[Outcome]] = {}
    for family in [word for word in words if word in COUNTS] or COUNTS:
        first, count = numbers or (FIRST_SEED, COUNTS[family])
        families[family] = []
        for seed in range(first, first + count):
            try:
                families[family].append(run(family, seed, noisy="willow" in words))
            except vqs.VqsError as error:
                print(family, seed, "is refused:", error)
    report(families)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(sys.argv[1:])
