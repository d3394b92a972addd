"""What runs cost at IBM, by its formula and through its client. Name some of: budget, queue.

No processor is reached: a stub in this process answers the client, and bills each job.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import vqs_cirq as vqs
from benchmarks import workloads
from benchmarks.measure import table
from benchmarks.stubs.ibm import IbmService
from vqs_cirq.backend.protocol import Usage

WORKLOAD = workloads.ising(4, 2)
OBSERVABLES = {"z": workloads.mean_z(4)}


def evolve(backend: vqs.Sampled, **options: object) -> object:
    settings = {"duration": 0.5, "dt": 0.1, "observables": OBSERVABLES} | options
    return vqs.evolve(*WORKLOAD, WORKLOAD.zeros, backend=backend, **settings)


def equation(backend: vqs.Sampled, **options: object) -> object:
    return vqs.equation(*WORKLOAD, WORKLOAD.angles(), backend=backend, **options)


def measure(backend: vqs.Sampled, **options: object) -> object:
    values = [WORKLOAD.angles(seed) for seed in range(3)]
    return vqs.measure(WORKLOAD.ansatz, OBSERVABLES, values=values, backend=backend, **options)


def ground_state(backend: vqs.Sampled, **options: object) -> object:
    return vqs.ground_state(vqs.ising(2), backend=backend, **options)


class Case(NamedTuple):
    """A verb on a saved processor, whose shots take `slowness` times what the formula says."""

    processor: str
    verb: Callable[..., Any]
    budget: float = 600
    slowness: float = 1
    mitigation: str = "auto"


CASES = [
    Case("FakeFez", evolve),
    Case("FakeMiami", evolve),
    Case("FakeMiami", evolve, mitigation="readout"),
    Case("FakeMiami", evolve, budget=3600),
    Case("FakeKyiv", equation, budget=200),
    Case("FakeTorino", measure, budget=200),
    Case("FakeMiami", ground_state, budget=1800),
    Case("FakeMiami", evolve, budget=3600, slowness=2),
    Case("FakeMiami", equation, budget=3600, slowness=2),
    Case("FakeMiami", measure, slowness=2),
    Case("FakeMiami", evolve, budget=3600, slowness=0.5),
]


def spend(case: Case) -> list[object]:
    """Return what a dry run foretells of a time budget, and what is billed."""
    foretold = Usage()
    outcome = "done"
    with IbmService(case.processor, case.slowness).serving() as service:
        processor = service.backend()
        backend = vqs.Sampled(
            vqs.qiskit_sampler(processor),
            processor,
            time_budget=case.budget,
            mitigation=case.mitigation,
            seed=1,
        )
        try:
            foretold = case.verb(backend, dry_run=True).total
            case.verb(backend)
        except vqs.VqsError as error:
            outcome = str(error)
    setting = [case.processor, case.verb.__name__, case.mitigation, case.slowness, case.budget]
    seconds = [round(foretold.seconds), round(service.seconds)]
    return [*setting, *seconds, foretold.jobs, len(service.jobs), outcome]


def wait(name: str, method: str) -> list[object]:
    """Return the jobs of three steps, and how often the run waits for the queue."""
    with IbmService(name).serving() as service:
        processor = service.backend()
        backend = vqs.Sampled(vqs.qiskit_sampler(processor), processor, shots=5e4, seed=1)
        result = evolve(backend, duration=0.3, method=method)
    return [name, method, len(service.jobs), service.waits, service.shots, result.shots]


def main(parts: list[str]) -> None:
    warnings.simplefilter("ignore", vqs.AnsatzWarning)
    if "budget" in parts:
        header = ["Processor", "Verb", "Mitigation", "Slowness", "Budget, s"]
        header += ["Foretold, s", "Billed, s", "Foretold jobs", "Jobs", "Outcome"]
        table("Time budgets", header, list(map(spend, CASES)))
    if "queue" in parts:
        header = ["Processor", "Method", "Jobs", "Waits", "Shots billed", "Shots counted"]
        table("Three steps", header, [wait("FakeFez", method) for method in ("euler", "auto")])


if __name__ == "__main__":
    main(sys.argv[1:] or ["budget", "queue"])
