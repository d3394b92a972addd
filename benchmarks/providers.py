"""What runs cost at IBM, by its formula and through its client. Name some of: budget, queue.

No processor is reached: a stub in this process answers the client, and bills each job.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable

import vqs_cirq as vqs
from benchmarks import workloads
from benchmarks.measure import table
from benchmarks.stubs.ibm import IbmService

WORKLOAD = workloads.ising(4, 2)
OBSERVABLES = {"z": workloads.mean_z(4)}
BUDGET = 600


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


# Each is a saved processor, a verb, and how many times slower its shots are than the formula says.
CASES = [
    ("FakeFez", evolve, 1),
    ("FakeMiami", evolve, 1),
    ("FakeKyiv", equation, 1),
    ("FakeTorino", measure, 1),
    ("FakeMiami", ground_state, 1),
    ("FakeMiami", evolve, 2),
    ("FakeMiami", equation, 2),
    ("FakeMiami", measure, 2),
    ("FakeMiami", evolve, 0.5),
]


def spend(name: str, verb: Callable[..., object], slowness: float) -> list[object]:
    """Return what a dry run foretells of a time budget, and what is billed."""
    with IbmService(name, slowness).serving() as service:
        processor = service.backend()
        backend = vqs.Sampled(vqs.qiskit_sampler(processor), processor, time_budget=BUDGET, seed=1)
        foretold = verb(backend, dry_run=True).total
        try:
            verb(backend)
            outcome = "done"
        except vqs.VqsError as error:
            outcome = str(error)
    seconds = [round(foretold.seconds), round(service.seconds)]
    return [name, verb.__name__, slowness, *seconds, foretold.jobs, len(service.jobs), outcome]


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
        header = ["Processor", "Verb", "Slowness", "Foretold, s", "Billed, s"]
        header += ["Foretold jobs", "Jobs", "Outcome"]
        table(f"A time budget of {BUDGET} s", header, [spend(*case) for case in CASES])
    if "queue" in parts:
        header = ["Processor", "Method", "Jobs", "Waits", "Shots billed", "Shots counted"]
        table("Three steps", header, [wait("FakeFez", method) for method in ("euler", "auto")])


if __name__ == "__main__":
    main(sys.argv[1:] or ["budget", "queue"])
