"""Jobs go to a sampler here concurrently, with retries and within a budget, and none is lost."""

from __future__ import annotations

import concurrent.futures
import dataclasses
import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import duet
import numpy as np

from vqs_cirq.backend.executors import as_finished
from vqs_cirq.hardware.device import Limits
from vqs_cirq.scheduler.jobs.engine_submitter import EngineSubmitter
from vqs_cirq.scheduler.jobs.job import Counts, Job
from vqs_cirq.scheduler.jobs.job_log import FAILED, JobLog
from vqs_cirq.scheduler.jobs.retry import Retry
from vqs_cirq.scheduler.jobs.samplers import forked, is_on_engine
from vqs_cirq.scheduler.jobs.store import JobStore
from vqs_cirq.support.errors import VqsError

# Enough to hide the Engine's latency, and few enough to stay under its rate limits.
MAX_CONCURRENT_JOBS = 32


@dataclasses.dataclass
class Dispatcher:
    """This runs batches of jobs, each under a name that says where in the run it belongs.

    Attributes:
        spent: The shots of each kind of batch. The kind is the first word of the name.
        seconds: Their estimated time on a processor.
        counted: The calibration batches in `spent`, which a resumed run reads again for nothing.
    """

    sampler: Any
    limits: Limits
    retry: Retry
    executor: concurrent.futures.Executor | None = None
    folder: Path | None = None
    budget: float = np.inf
    time_budget: float = np.inf
    spent: dict[str, int] = dataclasses.field(default_factory=dict)
    seconds: float = 0.0
    counted: set[str] = dataclasses.field(default_factory=set)

    def __post_init__(self) -> None:
        self._store = JobStore(self.folder) if self.folder else None
        self.job_log = JobLog(self.folder)

    @property
    def remaining(self) -> float:
        """This is what is left of the budget."""
        return self.budget - sum(self.spent.values())

    @property
    def remaining_seconds(self) -> float:
        """This is what is left of the time budget."""
        return self.time_budget - self.seconds

    def state(self) -> dict[str, Any]:
        """Return plain data from which `restore` goes on."""
        return {
            "spent": dict(self.spent),
            "seconds": self.seconds,
            "counted": sorted(self.counted),
            "tickets": self.job_log.state(),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        """Go on from `state`."""
        self.spent = {kind: int(shots) for kind, shots in state["spent"].items()}
        self.seconds, self.counted = float(state["seconds"]), set(state["counted"])
        self.job_log.restore(int(state["tickets"]))

    def run(self, name: str, jobs: Sequence[Job]) -> list[Counts]:
        """Return the counts of each job.

        Oversized jobs are split, and their counts joined again.
        """
        splits = [job.split(self.limits) for job in jobs]
        pieces = (piece for groups in splits for group in groups for piece in group)
        done = iter(self._run_pieces(name, list(pieces)))
        return [
            Counts.joined([Counts.added([next(done) for _ in group]) for group in groups])
            for groups in splits
        ]

    def _run_pieces(self, name: str, pieces: list[Job]) -> list[Counts]:
        store, job_log = self._store, self.job_log
        jobs = {f"{name}-{k}-{job.digest}": job for k, job in enumerate(pieces)}
        done = {key: c for key, job in jobs.items() if store and (c := store.get(key, job))}
        missing = {key: job for key, job in jobs.items() if key not in done}
        if any(job_log.current(key) is None for key in missing):
            self._charge_strays(jobs)
        due = missing if name in self.counted else jobs
        due = {key: job for key, job in due.items() if not job_log.is_charged(key)}
        shots, seconds = sum(j.shots for j in due.values()), sum(j.seconds for j in due.values())
        self._check_budgets(shots, seconds)

        def finish(key: str, counts: Counts) -> None:
            done[key] = counts
            if store:
                store.put(key, counts)

        if self.executor is None or is_on_engine(self.sampler):
            duet.run(self._run_here, missing, finish)
        else:
            tasks = {
                key: (self.retry.run, forked(self.sampler), job) for key, job in missing.items()
            }
            calls = {key: functools.partial(duet.run, *task) for key, task in tasks.items()}
            for key, counts in as_finished(calls, self.executor):
                finish(key, counts)
        self._charge(name, shots, seconds)
        for record in filter(None, map(job_log.current, jobs)):
            job_log.charge(record)
        if name.startswith("calibration"):
            self.counted.add(name)
        return [done[key] for key in jobs]

    def _charge(self, name: str, shots: int, seconds: float) -> None:
        kind = name.partition("-")[0]
        self.spent[kind] = self.spent.get(kind, 0) + shots
        self.seconds += seconds

    def _charge_strays(self, keys: Collection[str]) -> None:
        """Charge for jobs that were paid for before the circuits or the shots changed."""
        for record in self.job_log.strays(keys):
            duet.run(self._submitter().settle, record)
            if record.state != FAILED:
                self._charge(record.key, record.shots, record.seconds)
            self.job_log.charge(record)

    def _check_budgets(self, shots: int, seconds: float) -> None:
        if shots and shots > self.remaining:
            raise VqsError(
                f"The budget of {int(self.budget):,} shots would be passed: {shots:,} are needed "
                f"next, and {int(self.remaining):,} are left. Raise it, or take fewer steps."
            )
        if seconds and seconds > self.remaining_seconds:
            raise VqsError(
                f"The time budget of {self.time_budget:,.0f} s would be passed: {seconds:,.0f} s "
                f"are needed next, and {self.remaining_seconds:,.0f} s are left. Raise it."
            )

    def _submitter(self) -> EngineSubmitter:
        return EngineSubmitter(self.sampler, self.job_log, self.retry)

    async def _run_here(self, jobs: dict[str, Job], finish: Callable[[str, Counts], None]) -> None:
        failures: list[Exception] = []
        submitter = self._submitter() if is_on_engine(self.sampler) else None

        # After a failure no job starts, but those under way finish and are kept.
        async def run_one(key: str) -> None:
            try:
                if not failures:
                    job = jobs[key]
                    counts = (
                        submitter.run(key, job) if submitter else self.retry.run(self.sampler, job)
                    )
                    finish(key, await counts)
            except Exception as error:
                failures.append(error)

        await duet.pmap_async(run_one, jobs, MAX_CONCURRENT_JOBS)
        if failures:
            raise failures[0]
