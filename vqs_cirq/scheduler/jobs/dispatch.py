"""Sending jobs to a sampler: concurrently, with retries, within a budget, and losing none."""

from __future__ import annotations

import concurrent.futures
import copy
import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import cirq
import duet
import numpy as np
from google.api_core import exceptions as google_errors

from vqs_cirq.hardware.device import Limits
from vqs_cirq.scheduler.jobs.job import Counts, Job
from vqs_cirq.scheduler.jobs.store import JobStore
from vqs_cirq.simulators.virtual.sampler import VirtualSampler
from vqs_cirq.support.errors import SamplerError, VqsError

_TRANSIENT = (
    google_errors.ServiceUnavailable,
    google_errors.InternalServerError,
    google_errors.BadGateway,
    google_errors.GatewayTimeout,
    google_errors.TooManyRequests,
    google_errors.Aborted,
    google_errors.Unknown,
    ConnectionError,
    TimeoutError,
)
# Enough to hide the Engine's latency, and few enough to stay under its rate limits.
MAX_CONCURRENT_JOBS = 32


@dataclasses.dataclass(frozen=True)
class Retry:
    """A transient failure is tried `retries` more times, after `backoff` seconds, doubling."""

    retries: int = 5
    backoff: float = 0.5

    async def run(self, sampler: Any, job: Job) -> Counts:
        """The job's counts."""
        for attempt in itertools.count():
            try:
                if hasattr(sampler, "run_sweep_async"):
                    reply = await sampler.run_sweep_async(job.circuit, job.sweep, job.repetitions)
                else:
                    reply = sampler.run_sweep(job.circuit, job.sweep, job.repetitions)
                break
            except VqsError:
                raise
            except Exception as error:
                # The Engine's client wraps the server's error in one of its own.
                transient = isinstance(error, _TRANSIENT) or isinstance(error.__cause__, _TRANSIENT)
                if not transient or attempt == self.retries:
                    how = f"{attempt + 1} times in a row" if transient else "for good"
                    raise SamplerError(
                        f"The sampler failed {how}: {type(error).__name__}: {error}"
                    ) from error
            await duet.sleep(self.backoff * 2**attempt)
        return job.count(reply)


def _run_elsewhere(retry: Retry, sampler: Any, job: Job) -> Counts:
    return duet.run(retry.run, sampler, job)


def _forked(sampler: Any) -> Any:
    """A sampler for one job on an executor.

    Every pickled copy of a seeded simulator would draw the same numbers, which would correlate
    the jobs and falsify the error bars. So each copy gets a stream drawn from the original's.
    """
    if isinstance(sampler, VirtualSampler):
        return sampler.fork()
    streams: dict[str, Any] = {}
    for name, value in getattr(sampler, "__dict__", {}).items():
        if isinstance(value, np.random.RandomState) or value is np.random:
            streams[name] = np.random.RandomState(value.randint(2**31))
        elif isinstance(value, np.random.Generator):
            streams[name] = value.spawn(1)[0]
        elif isinstance(value, cirq.Sampler) and (inner := _forked(value)) is not value:
            streams[name] = inner
    if not streams:
        return sampler
    twin = copy.copy(sampler)
    vars(twin).update(streams)
    return twin


@dataclasses.dataclass
class Dispatcher:
    """Runs batches of jobs, each under a name that says where in the run it belongs.

    Attributes:
        spent: The shots of each kind of batch. The kind is the first word of the name.
        counted: The calibration batches in `spent`, which a resumed run reads again for nothing.
    """

    sampler: Any
    limits: Limits
    retry: Retry
    executor: concurrent.futures.Executor | None = None
    store: JobStore | None = None
    budget: float = np.inf
    spent: dict[str, int] = dataclasses.field(default_factory=dict)
    counted: set[str] = dataclasses.field(default_factory=set)

    @property
    def remaining(self) -> float:
        """What is left of the budget."""
        return self.budget - sum(self.spent.values())

    def run(self, name: str, jobs: Sequence[Job]) -> list[Counts]:
        """The counts of each job. Oversized jobs are split, and their counts joined again."""
        groups = [job.split(self.limits) for job in jobs]
        pieces = [piece for group in groups for piece in group]
        store = self.store
        done = {k: store.get(f"{name}-{k}", job) if store else None for k, job in enumerate(pieces)}
        missing = {k: job for k, job in enumerate(pieces) if not done[k]}
        shots = sum(job.shots for job in (missing.values() if name in self.counted else pieces))
        if shots > self.remaining:
            raise VqsError(
                f"The budget of {int(self.budget):,} shots would be passed: {shots:,} are needed "
                f"next, and {int(self.remaining):,} are left. Raise it, or take fewer steps."
            )

        def finish(number: int, counts: Counts) -> None:
            done[number] = counts
            if store:
                store.put(f"{name}-{number}", pieces[number], counts)

        if self.executor is None:
            duet.run(self._run_here, missing, finish)
        else:
            self._run_on(self.executor, missing, finish)
        kind = name.partition("-")[0]
        self.spent[kind] = self.spent.get(kind, 0) + shots
        if kind == "calibration":
            self.counted.add(name)
        results = iter(filter(None, done.values()))
        return [Counts.joined(list(itertools.islice(results, len(group)))) for group in groups]

    async def _run_here(self, jobs: dict[int, Job], finish: Callable[[int, Counts], None]) -> None:
        failures: list[Exception] = []

        # After a failure no job starts, but those under way finish and are kept.
        async def run_one(number: int) -> None:
            try:
                if not failures:
                    finish(number, await self.retry.run(self.sampler, jobs[number]))
            except Exception as error:
                failures.append(error)

        await duet.pmap_async(run_one, jobs, MAX_CONCURRENT_JOBS)
        if failures:
            raise failures[0]

    def _run_on(
        self,
        executor: concurrent.futures.Executor,
        jobs: dict[int, Job],
        finish: Callable[[int, Counts], None],
    ) -> None:
        futures = {
            executor.submit(_run_elsewhere, self.retry, _forked(self.sampler), job): number
            for number, job in jobs.items()
        }
        failure: BaseException | None = None
        try:
            for future in concurrent.futures.as_completed(futures):
                if future.cancelled():
                    failure = failure or SamplerError("The executor cancelled a job.")
                elif future.exception() is None:
                    finish(futures[future], future.result())
                else:
                    failure = failure or future.exception()
        finally:
            for future in futures:
                future.cancel()
        if isinstance(failure, Exception) and not isinstance(failure, VqsError):
            raise SamplerError(
                f"The executor failed: {type(failure).__name__}: {failure}"
            ) from failure
        if failure:
            raise failure
