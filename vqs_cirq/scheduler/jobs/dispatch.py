"""Jobs go to a sampler here concurrently, with retries and within a budget, and none is lost."""

from __future__ import annotations

import concurrent.futures
import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import duet
import numpy as np

from vqs_cirq.backend.executors import as_finished
from vqs_cirq.hardware.device import Limits
from vqs_cirq.hardware.gates.one_qubit import PHASED_XZ, rewritten
from vqs_cirq.scheduler.jobs.batches import JobBatch, Load, grouped
from vqs_cirq.scheduler.jobs.engine_submitter import EngineSubmitter
from vqs_cirq.scheduler.jobs.job import Counts, Job
from vqs_cirq.scheduler.jobs.job_log import FAILED, JobLog
from vqs_cirq.scheduler.jobs.retry import Retry
from vqs_cirq.scheduler.jobs.samplers import (
    Provider,
    forked,
    is_on_engine,
    keeps_its_jobs,
    takes_batches,
)
from vqs_cirq.scheduler.jobs.store import JobStore
from vqs_cirq.simulators.virtual.sampler import VirtualSampler
from vqs_cirq.support.errors import BudgetError, JobsPending

# Enough to hide the Engine's latency, and few enough to stay under its rate limits.
MAX_CONCURRENT_JOBS = 32

_Finish = Callable[[str, list[Counts]], None]


@dataclasses.dataclass
class Dispatcher:
    """This runs batches of jobs, each under a name that says where in the run it belongs.

    Attributes:
        spent: The shots of each kind of batch. The kind is the first word of the name.
        seconds: Their estimated time on a processor.
        counted: The calibration batches in `spent`, which a resumed run reads again for nothing.
        timed: The estimated and the true seconds of the jobs whose times the processor has told.
    """

    sampler: Any
    limits: Limits
    retry: Retry
    executor: concurrent.futures.Executor | None = None
    folder: Path | None = None
    budget: float = np.inf
    time_budget: float = np.inf
    one_qubit_gates: str = PHASED_XZ
    timed: tuple[float, float] = (0.0, 0.0)
    spent: dict[str, int] = dataclasses.field(default_factory=dict)
    seconds: float = 0.0
    counted: set[str] = dataclasses.field(default_factory=set)

    def __post_init__(self) -> None:
        self._store = JobStore(self.folder) if self.folder else None
        self.job_log = JobLog(self.folder)
        may_batch = self._store is None or self._store.takes_batches()
        self.is_batched = may_batch and takes_batches(self.sampler)

    @property
    def is_offline(self) -> bool:
        """This tells whether each wait for counts is a trip to another machine."""
        return isinstance(self.sampler, Provider) and self.sampler.is_offline

    @property
    def slowness(self) -> float:
        """This is how many times as long as their estimate the jobs have taken."""
        estimated, true = self.timed
        return true / estimated if true > 0 else 1.0

    @property
    def remaining(self) -> float:
        """This is what is left of the budget."""
        return self.budget - sum(self.spent.values())

    @property
    def remaining_seconds(self) -> float:
        """This is what is left of the time budget, in the estimator's seconds."""
        return self.time_budget / self.slowness - self.seconds

    def state(self) -> dict[str, Any]:
        """Return plain data from which `restore` goes on."""
        return {
            "spent": dict(self.spent),
            "seconds": self.seconds,
            "timed": list(self.timed),
            "counted": sorted(self.counted),
            "tickets": self.job_log.state(),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        """Go on from `state`."""
        self.spent = {kind: int(shots) for kind, shots in state["spent"].items()}
        self.seconds, self.counted = float(state["seconds"]), set(state["counted"])
        self.timed = float(state["timed"][0]), float(state["timed"][1])
        self.job_log.restore(int(state["tickets"]))

    def run(self, name: str, jobs: Sequence[Job]) -> list[Counts]:
        """Return the counts of each job. Oversized ones are split, and their counts joined."""
        if self.one_qubit_gates != PHASED_XZ and not isinstance(self.sampler, VirtualSampler):
            circuits = (rewritten(job.circuit.freeze(), self.one_qubit_gates) for job in jobs)
            jobs = [dataclasses.replace(j, circuit=c) for j, c in zip(jobs, circuits, strict=True)]
        splits = [job.split(self.limits) for job in jobs]
        pieces = [piece for groups in splits for group in groups for piece in group]
        # A piece of a job that had to be split is nearly full, so it goes alone.
        is_whole = [len(own) * len(own[0]) == 1 for own in splits for group in own for _ in group]
        loads = {k: Load.of(piece) for k, piece in enumerate(pieces) if is_whole[k]}
        places = grouped(loads, self.limits) if self.is_batched else []
        places += [[k] for k in range(len(pieces)) if not (self.is_batched and is_whole[k])]
        found = self._run_batches(name, [JobBatch([pieces[k] for k in own]) for own in places])
        by_place = dict(zip(itertools.chain(*places), itertools.chain(*found), strict=True))
        done = (by_place[k] for k in range(len(pieces)))
        added = ([Counts.added([next(done) for _ in group]) for group in own] for own in splits)
        return list(map(Counts.joined, added))

    def _run_batches(self, name: str, batches: list[JobBatch]) -> list[list[Counts]]:
        store, job_log = self._store, self.job_log
        jobs = {f"{name}-{k}-{batch.digest}": batch for k, batch in enumerate(batches)}
        done = {key: c for key, job in jobs.items() if store and (c := store.get(key, job))}
        missing = {key: job for key, job in jobs.items() if key not in done}
        if any(job_log.current(key) is None for key in missing):
            self._charge_strays(jobs)
        due = missing if name in self.counted else jobs
        due = {key: job for key, job in due.items() if not job_log.is_charged(key)}
        shots, seconds = sum(j.shots for j in due.values()), sum(j.seconds for j in due.values())
        self._check_budgets(shots, seconds)
        if store and missing and self.is_batched:
            store.begin_batches()

        def finish(key: str, counts: list[Counts]) -> None:
            done[key] = counts
            if store:
                store.put(key, counts)

        try:
            if self.executor and not keeps_its_jobs(self.sampler):
                self._run_apart(missing, finish, self.executor)
            else:
                duet.run(self._run_here, missing, finish)
        except JobsPending:
            # The jobs that go out with these must get the shots that they will have later.
            self._charge(name, shots, seconds)
            raise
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
            if is_on_engine(self.sampler):
                duet.run(self._submitter().settle, record)
            if record.state != FAILED:
                self._charge(record.key, record.shots, record.seconds)
            self.job_log.charge(record)

    def _check_budgets(self, shots: int, seconds: float) -> None:
        if shots and shots > self.remaining:
            raise BudgetError(
                f"The budget of {int(self.budget):,} shots would be passed: {shots:,} are needed "
                f"next, and {int(self.remaining):,} are left. Raise it, or take fewer steps."
            )
        if seconds and seconds > self.remaining_seconds:
            raise BudgetError(
                f"The time budget of {self.time_budget:,.0f} s would be passed: {seconds:,.0f} s "
                f"are needed next, and {self.remaining_seconds:,.0f} s are left. Raise it."
            )

    def _submitter(self) -> EngineSubmitter:
        return EngineSubmitter(self.sampler, self.job_log, self.retry)

    def _run_apart(
        self, batches: dict[str, JobBatch], finish: _Finish, executor: concurrent.futures.Executor
    ) -> None:
        """Run each job as a task of its own, so that even one batch keeps all workers busy."""
        calls = {
            (key, k): functools.partial(
                duet.run, self.retry.run, forked(self.sampler, job.shots), JobBatch([job])
            )
            for key, batch in batches.items()
            for k, job in enumerate(batch.jobs)
        }
        found: dict[str, dict[int, Counts]] = {key: {} for key in batches}
        for (key, k), (counts,) in as_finished(calls, executor):
            found[key][k] = counts
            if len(found[key]) == len(batches[key].jobs):
                finish(key, [own for _, own in sorted(found.pop(key).items())])

    async def _run_here(self, batches: dict[str, JobBatch], finish: _Finish) -> None:
        failures: list[Exception] = []
        pending: list[JobsPending] = []

        # After a failure no job starts, but those under way finish and are kept.
        async def run_one(key: str) -> None:
            try:
                if not failures:
                    finish(key, await self._counts(key, batches[key]))
                    await self._time(key, batches[key])
            except JobsPending as error:
                pending.append(error)
            except Exception as error:
                failures.append(error)

        most = min(MAX_CONCURRENT_JOBS, getattr(self.sampler, "max_concurrent_jobs", math.inf))
        await duet.pmap_async(run_one, batches, int(most))
        if failures or pending:
            raise failures[0] if failures else pending[-1]

    async def _counts(self, key: str, batch: JobBatch) -> list[Counts]:
        if is_on_engine(self.sampler):
            return await self._submitter().run(key, batch)
        if not isinstance(self.sampler, Provider):
            return await self.retry.run(self.sampler, batch)

        async def attempt() -> list[Counts]:
            return self.sampler.counts(key, batch, self.job_log)

        return await self.retry(attempt)

    async def _time(self, key: str, batch: JobBatch) -> None:
        """Under a time budget, learn from the Engine how long the batch really took."""
        record = self.job_log.current(key)
        is_wanted = math.isfinite(self.time_budget) and is_on_engine(self.sampler)
        if is_wanted and record and (seconds := await self._submitter().seconds(record)):
            self.timed = self.timed[0] + batch.seconds, self.timed[1] + seconds
