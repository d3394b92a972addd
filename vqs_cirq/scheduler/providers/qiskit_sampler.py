"""A sampler that runs native circuits on a Qiskit backend, with no transpilation."""

from __future__ import annotations

from typing import Any

from vqs_cirq.hardware.runtime import Tariff
from vqs_cirq.model.foreign import QiskitRunner, is_from
from vqs_cirq.scheduler.jobs.batches import JobBatch
from vqs_cirq.scheduler.jobs.job import Counts
from vqs_cirq.scheduler.jobs.job_log import JobLog
from vqs_cirq.scheduler.jobs.queue import QueueSubmitter
from vqs_cirq.scheduler.jobs.samplers import Provider
from vqs_cirq.scheduler.providers.qiskit_queue import backend_of
from vqs_cirq.scheduler.providers.vendors.catalogue import diagnose, vendor_of
from vqs_cirq.support.checks import whole
from vqs_cirq.support.errors import VqsError


def qiskit_sampler(backend: QiskitRunner, *, seed: int | None = None) -> QiskitSampler:
    """Return a `cirq.Sampler` that runs on a Qiskit backend, or on a `SamplerV2`.

    `cirq.LineQubit(k)` is the physical qubit k, as in `load_device`. Nothing is transpiled:
    each one-qubit gate is written in the backend's own, and the two-qubit gates stay as they are.
    A job that may still run is never sent again, and with a checkpoint it is fetched after a crash.

    Args:
        backend: A `BackendV2` or a `SamplerV2`; or IBM's `Batch` or `Session`.
        seed: Seeds a simulated backend, with another seed for each job.

    Returns:
        The sampler, for `Sampled` or for native circuits of one's own.

    >>> import cirq, vqs_cirq as vqs
    >>> from qiskit.primitives import StatevectorSampler
    >>> a, b = cirq.LineQubit.range(2)
    >>> circuit = cirq.Circuit(cirq.X(a), cirq.measure(a, b, key="m"))
    >>> print(vqs.qiskit_sampler(StatevectorSampler()).run(circuit, repetitions=3))
    m=111, 000
    """
    backend = vendor_of(backend).qiskit_runner(backend)
    if not is_from("qiskit", backend, "BackendV2", "BaseSamplerV2"):
        raise VqsError(f"Give a Qiskit BackendV2 or a SamplerV2; got {type(backend).__name__}.")
    if seed is not None:
        seed = whole("seed", seed, least=0)
    return QiskitSampler(backend, seed)


class QiskitSampler(Provider):
    """A sampler on a Qiskit backend or primitive. Make one with `qiskit_sampler`."""

    def __init__(self, runner: Any, seed: int | None) -> None:
        self.vendor = vendor_of(runner, backend_of(runner))
        self.vendor.check_options(runner)
        self.queue = self.vendor.qiskit_queue(runner, seed)
        self.source = self.queue.source
        self.seed = self.queue.seed
        self.tick_ns = self.queue.circuits.tick_ns
        self.has_fixed_pulses = self.queue.circuits.basis.has_fixed_pulses

    @property
    def tariff(self) -> Tariff:
        """How its jobs are cut and timed, under the options as they are now."""
        return self.vendor.qiskit_tariff(self.queue)

    def submitter(self, job_log: JobLog) -> QueueSubmitter:
        return QueueSubmitter(self.queue, job_log, diagnose)

    def counts(self, key: str, batch: JobBatch, job_log: JobLog) -> list[Counts]:
        return self.submitter(job_log).counts(key, batch)
