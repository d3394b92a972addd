"""Random quenches of 4 to 8 sites at 5·10⁷ shots: the last state beside Trotter's.

`python -m benchmarks.random_quenches [willow] [deeper] [FIRST COUNT]`. Even seeds have the
Hamiltonian's own ansatz, and odd ones a hardware-efficient one. Each has the fewest layers that can
follow, or with `deeper` one more. Constants were tuned on seeds below 100.
"""

from __future__ import annotations

import concurrent.futures
import functools
import sys
import warnings
from typing import NamedTuple

import cirq
import numpy as np

import vqs_cirq as vqs
from benchmarks import quenches
from benchmarks.measure import table
from benchmarks.quenches import Group, Quench
from benchmarks.shots import BUDGET, evolved, sampled

KINDS = ("Hamiltonian", "hardware-efficient")
# An ansatz counts if the exact backend ends within this infidelity, with at most so many layers.
FOLLOWS, MOST_LAYERS = 0.005, 5
# So few hardware-efficient layers cannot follow a wider chain, or leave zeros under exchanges.
MOST_SITES, SHARE_OF_XYZ = (8, 5), (1 / 3, 0)
# Adaptive steps would crawl wherever a poor ansatz passes a singularity.
_QUICK = {"method": "rk4", "max_step": 0.025, "solver": vqs.Tikhonov(1e-4), "residuals": False}


def _groups(generator: np.random.Generator, sites: int, kind: int) -> list[Group]:
    """An XYZ chain, or an Ising chain whose field may be tilted."""
    if generator.random() < SHARE_OF_XYZ[kind]:
        return quenches.exchanges(sites, generator.uniform(0.2, 0.7, 3).tolist())
    qubits, (field, coupling) = cirq.LineQubit.range(sites), generator.uniform(0.5, 1.1, 2)
    tilt = generator.uniform(0.2, 0.7) * generator.integers(2)
    diagonal = [coupling * cirq.Z(q) * cirq.Z(q + 1) for q in qubits[:-1]]
    diagonal += [tilt * cirq.Z(q) for q in qubits if tilt]
    return [Group([field * cirq.X(q) for q in qubits]), Group(diagonal)]


def drawn(seed: int, spare_layers: int = 0) -> tuple[Quench, vqs.Result]:
    """A quench with the fewest layers that follow it and the spare ones, and its exact run."""
    generator, kind = np.random.default_rng(seed), seed % 2
    while True:
        sites = int(generator.integers(4, MOST_SITES[kind] + 1))
        groups = _groups(generator, sites, kind)
        start = "".join(generator.choice(["0", "1"], sites))
        if abs(quenches.layered(groups, start, 1).true_states()[-1, int(start, 2)]) > 0.7:
            continue  # It hardly moves.
        for layers in range(2 + kind, MOST_LAYERS + 1):
            quench = _quench(groups, start, layers, kind)
            if quench.misses(evolved(quench, **_QUICK))[0] <= FOLLOWS:
                quench = _quench(groups, start, layers + spare_layers, kind)
                return quench, evolved(quench, **_QUICK)


def _quench(groups: list[Group], start: str, layers: int, kind: int) -> Quench:
    quench, first = quenches.layered(groups, start, layers), quenches.prepared(start)
    if kind:
        quench.ansatz = vqs.hardware_efficient_ansatz(len(start), layers, axes="XZ", prepare=first)
    return quench


class Outcome(NamedTuple):
    """The size of a quench, and the last infidelities of our circuit and of Trotter's."""

    seed: int
    sites: int
    czs: int
    infidelity: float
    trotter: float


def outcome(noisy: bool, spare_layers: int, seed: int) -> Outcome:
    """One quench on the sampler, beside the best Trotter circuit with no more CZs."""
    warnings.simplefilter("ignore")
    quench, exact = drawn(seed, spare_layers)
    result = evolved(quench, sampled(noisy, seed, budget=BUDGET))
    trotter = min(quench.misses(own)[0] for own in quench.trotters(exact))
    sizes = len(quench.start), quenches.cz_count(exact.circuit())
    found = Outcome(seed, *sizes, quench.misses(result)[0], trotter)
    print(*found, flush=True)
    return found


def _row(title: str, found: list[Outcome]) -> list[object]:
    medians = np.median([(own.infidelity, own.trotter) for own in found], axis=0).tolist()
    ahead = sum(own.infidelity < own.trotter for own in found)
    return [title, len(found), ahead, *medians]


if __name__ == "__main__":
    first, count = [int(word) for word in sys.argv[1:] if word.isdigit()] or (1000, 30)
    with concurrent.futures.ProcessPoolExecutor() as executor:
        run = functools.partial(outcome, "willow" in sys.argv, int("deeper" in sys.argv))
        outcomes = list(executor.map(run, range(first, first + count)))
    rows = [_row(name, [o for o in outcomes if o.seed % 2 == k]) for k, name in enumerate(KINDS)]
    header = ["ansatz", "quenches", "ahead of Trotter", "median infidelity", "Trotter"]
    table("Random quenches", header, [*rows, _row("all", outcomes)])
