"""The calls by which any Qiskit backend or primitive takes a job and gives its counts."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from vqs_cirq.model.foreign import is_from
from vqs_cirq.scheduler.jobs.faults import JobFailed, JobNotFound
from vqs_cirq.scheduler.jobs.job import Job
from vqs_cirq.scheduler.jobs.queue import Queue, Table
from vqs_cirq.scheduler.providers.qiskit_circuits import QiskitCircuits
from vqs_cirq.support.errors import InputWarning, warn


def backend_of(runner: Any) -> Any:
    """Return the backend behind a primitive, which may have none, or else the backend itself."""
    if not is_from("qiskit", runner, "BaseSamplerV2"):
        return runner
    backend = getattr(runner, "backend", None)
    return backend() if callable(backend) else backend


class QiskitQueue(Queue):
    """A `BackendV2`, which takes circuits with their values bound, or a `SamplerV2` of sweeps."""

    def __init__(self, runner: Any, seed: int | None) -> None:
        self.runner = runner
        self.backend = backend_of(runner)
        self._is_primitive = self.backend is not runner
        self.source = f"the Qiskit backend {getattr(self.backend, 'name', type(runner).__name__)}"
        self.circuits = QiskitCircuits(getattr(self.backend, "target", None), self.source)
        self.most_rows = None if self._is_primitive else runner.max_circuits or None
        self.is_remote = self._fetcher() is not None
        # The jobs whose counts have not been read yet.
        self._open_jobs: dict[str, Any] = {}

        # A simulator with a fixed seed would draw the same numbers for every job.
        options = {} if self._is_primitive else dict(runner.options.items())
        self.seed = options.get("seed_simulator") if seed is None else seed
        is_seeded = self.seed is not None and "seed_simulator" in options
        self._seeds = np.random.default_rng(self.seed) if is_seeded else None
        if seed is not None and not is_seeded:
            warn(
                f"seed has no effect on {self.source}, which takes no seed_simulator. Leave it "
                "out, or give a simulated BackendV2.",
                InputWarning,
            )

    def _fetcher(self) -> Callable[[str], Any] | None:
        """Return the method that fetches a job by its id. Vendors put it in different places."""
        ways = [
            (self.backend, "retrieve_job"),
            (getattr(self.backend, "provider", None), "retrieve_job"),
            (getattr(self.backend, "service", None), "job"),
        ]
        methods = (getattr(holder, name, None) for holder, name in ways)
        return next(filter(None, methods), None)

    def submit(self, jobs: Sequence[Job], label: str) -> str:
        work = [self.circuits.translate(job) for job in jobs]
        if not self._is_primitive:
            work = [circuit.assign_parameters(row) for circuit, rows in work for row in rows]
        options = {"shots": jobs[0].repetitions}
        if self._seeds:
            options["seed_simulator"] = int(self._seeds.integers(2**31))
        qiskit_job = self.runner.run(work, **options)
        self._open_jobs[qiskit_job.job_id()] = qiskit_job
        return str(qiskit_job.job_id())

    def retrieve(self, job_id: str) -> Any:
        """Return the job of this id."""
        if job_id in self._open_jobs:
            return self._open_jobs[job_id]
        fetch = self._fetcher()
        if fetch is None:
            raise JobNotFound("The backend keeps no jobs.")
        try:
            return fetch(job_id)
        except LookupError as error:
            raise JobNotFound(str(error)) from error

    def wait(self, job_id: str, jobs: Sequence[Job]) -> list[Table]:
        qiskit_job = self.retrieve(job_id)
        try:
            result = qiskit_job.result()
            tables = self._tables(result, rows=sum(len(job.values) for job in jobs))
        except Exception as error:
            # Only a job that is known to have ended may be sent again.
            if qiskit_job.in_final_state() and not qiskit_job.done():
                raise self.failure(qiskit_job, error) from error
            raise
        self._open_jobs.pop(job_id, None)
        return tables

    def _tables(self, result: Any, rows: int) -> list[Table]:
        if not self._is_primitive:
            return [result.get_counts(row) for row in range(rows)]
        tables = []
        for sweep in result:
            bit_array = sweep.join_data()
            rows_of_sweep = np.ndindex(bit_array.shape)
            tables += [
                _count_bytes(bit_array.array[row], bit_array.num_bits) for row in rows_of_sweep
            ]
        return tables

    def failure(self, qiskit_job: Any, error: Exception) -> JobFailed:
        """Return the error for a job that has ended with no result."""
        if qiskit_job.cancelled():
            return JobFailed.cancelled()
        return JobFailed.because(f"{type(error).__name__}: {error}")

    def cancel(self, job_id: str) -> bool:
        # Some vendors return whether it has worked, and the others raise if it has not.
        return self.retrieve(job_id).cancel() is not False


def _count_bytes(shots: np.ndarray, width: int) -> Table:
    """Count one row of a `BitArray`, whose own method would loop over the shots in Python."""
    as_items = np.ascontiguousarray(shots).view(f"V{shots.shape[1]}")
    outcomes, counts = np.unique(as_items, return_counts=True)
    numbers = (int.from_bytes(outcome.tobytes()) % 2**width for outcome in outcomes)
    return {
        f"{number:0{width}b}": int(count) for number, count in zip(numbers, counts, strict=True)
    }
