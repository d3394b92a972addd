"""The base of a vendor's description: its facts with their sources, and what follows from them."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

from vqs_cirq.hardware.runtime import Tariff
from vqs_cirq.scheduler.jobs.batches import JobBatch
from vqs_cirq.scheduler.jobs.faults import Fault
from vqs_cirq.scheduler.jobs.job_log import JobLog
from vqs_cirq.scheduler.jobs.queue import Queue
from vqs_cirq.scheduler.jobs.submitter import Submitter
from vqs_cirq.scheduler.providers.qiskit_queue import QiskitQueue
from vqs_cirq.support.errors import VqsError


class Fact(NamedTuple):
    """A statement about a service, and the vendor's pages or source files that make it."""

    text: str
    sources: tuple[str, ...] = ()


def unknown(consequence: str) -> Fact:
    """Return the fact that no source was found, with what the scheduler does for lack of one."""
    return Fact(f"Unknown. {consequence}")


class Facts(NamedTuple):
    """What every description states."""

    billing: Fact
    limits: Fact
    retries: Fact
    finding: Fact
    cancelling: Fact
    bit_order: Fact
    native_gates: Fact
    rewriting: Fact


class Vendor:
    """A vendor's service, as the scheduler must know it.

    Attributes:
        packages: The modules of its clients, by which their objects are recognised.
        tariff: How it cuts and times the jobs of its Cirq sampler.
        bit_zero: The side of its own outcomes on which bit 0 stands, if that is known.
        native_gates: The names that it gives its gates.
        keeps_moments: Whether its Cirq sampler plays a circuit moment by moment.
    """

    name: str
    facts: Facts
    packages: tuple[str, ...] = ()
    tariff: Tariff = Tariff()
    bit_zero: str | None = None
    native_gates: tuple[str, ...] = ()
    keeps_moments = False

    def owns(self, client: object) -> bool:
        """Return whether a sampler, a backend or an error is of one of its packages."""
        modules = (kind.__module__.partition(".")[0] for kind in type(client).__mro__)
        return any(module in self.packages for module in modules)

    def diagnose(self, error: Exception) -> Fault | None:
        """Return what an error of its client means, or None for any other error."""
        return None

    def check_time_budget(self, sampler: Any) -> None:
        """Refuse a time budget that cannot be kept, or warn of one that may not be."""
        raise VqsError(
            f"{self.name} states no rule for the time of a job, so a time_budget cannot be kept. "
            "Give shots or a budget of shots instead. A dry run counts the jobs."
        )

    # Its Cirq sampler.

    def queue(self, sampler: Any) -> Queue | None:
        """Return the calls of the sampler's service, if that gives its jobs their ids."""
        return None

    def submitter(self, sampler: Any, job_log: JobLog) -> Submitter | None:
        """Return what sends the sampler's jobs and finds them again, if the sender picks ids."""
        return None

    def check_options(self, client: Any) -> None:
        """Refuse, or warn of, the client's settings that would change what is sent."""

    def is_noisy(self, sampler: Any) -> bool | None:
        """Return whether the sampler has noise, if the vendor says."""
        return None

    def source_of(self, sampler: Any) -> str | None:
        """Return the words by which checkpoints know the sampler's machine, if it has any."""
        return None

    def snapshot_of(self, sampler: Any) -> str:
        """Return the snapshot of the processor's configuration that its jobs are pinned to."""
        return ""

    async def run_batch(self, sampler: Any, batch: JobBatch) -> Any:
        """Return the results of several sweeps, or None to leave that to the sampler."""
        return None

    # Its Qiskit backend.

    def qiskit_runner(self, given: Any) -> Any:
        """Return the backend or primitive that runs the jobs of what the user has given."""
        return given

    def qiskit_queue(self, runner: Any, seed: int | None) -> QiskitQueue:
        """Return the calls of a backend or a primitive."""
        return QiskitQueue(runner, seed)

    def qiskit_tariff(self, queue: QiskitQueue) -> Tariff:
        """Return how the jobs of a backend or a primitive are cut and timed."""
        if queue.most_rows is None:
            return self.tariff
        return dataclasses.replace(self.tariff, most_rows=queue.most_rows)
