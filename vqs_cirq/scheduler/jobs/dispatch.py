"""Concurrent dispatch of jobs to a sampler, with retries and within a budget.

Counts are stored as they arrive, so a run that resumes pays for no job twice.
"""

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
from vqs_cirq.hardware.gates.one_qubit import PHASED_XZ, rewrite_one_qubit_gates
from vqs_cirq.scheduler.jobs.batches import JobBatch, Load, pack_into_batches
from vqs_cirq.scheduler.jobs.engine_submitter import EngineSubmitter
from vqs_cirq.scheduler.jobs.job import Counts, Job
from vqs_cirq.scheduler.jobs.job_log import FAILED, JobLog
from vqs_cirq.scheduler.jobs.retry import Retry
from vqs_cirq.scheduler.jobs.samplers import (
    Provider,
    fork_sampler,
    is_on_engine,
    keeps_its_jobs,
    takes_batches,
)
from vqs_cirq.scheduler.jobs.store import JobStore
from vqs_cirq.simulators.virtual.sampler import VirtualSampler
from vqs_cirq.support.errors import BudgetError, JobsPending

# The most jobs under way at once. A judgement: enough to hide the Engine's latency, and few enough
# to stay under its rate limits.
MAX_CONCURRENT_JOBS = 32

# Called with a batch's key and the counts of each of its jobs, as soon as the batch has finished.
_Finish = Callable[[str, list[Counts]], None]


@dataclasses.dataclass
class Dispatcher:
    """A runner of jobs on one sampler, which keeps the accounts of shots and processor time.

    Each call of `run` has a name that says where in the run its jobs belong.

    Attributes:
        folder: Where counts and job records are stored, if there is a checkpoint.
        budget: The most shots to spend.
        time_budget: The most seconds of processor time to spend.
        one_qubit_gates: The gate set in which the sampler gets one-qubit gates.
        timed: The estimated and the true seconds of the jobs whose times the processor has told.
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
        """Whether each wait for counts is a trip to another machine."""
        return isinstance(self.sampler, Provider) and self.sampler.is_offline

    @property
    def slowness(self) -> float:
        """The ratio of the jobs' true processor time to its estimate."""
        estimated, true = self.timed
        return true / estimated if true > 0 else 1.0

    @property
    def remaining(self) -> float:
        """The shots that are left of the budget."""
        return self.budget - sum(self.spent.values())

    @property
    def remaining_seconds(self) -> float:
        """What is left of the time budget, in the seconds of cirq-google's estimate."""
        return self.time_budget / self.slowness - self.seconds

    def state(self) -> dict[str, Any]:
        """Return the accounts as plain data, for `restore`."""
        return {
            "spent": dict(self.spent),
            "seconds": self.seconds,
            "timed": list(self.timed),
            "counted": sorted(self.counted),
            "tickets": self.job_log.state(),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        """Resume the accounts from what `state` returned."""
        self.spent = {kind: int(shots) for kind, shots in state["spent"].items()}
        self.seconds = float(state["seconds"])
        self.counted = set(state["counted"])
        self.timed = (float(state["timed"][0]), float(state["timed"][1]))
        self.job_log.restore(int(state["tickets"]))

    def run(self, name: str, jobs: Sequence[Job]) -> list[Counts]:
        """Return the counts of each job. Oversized ones are split, and their counts joined."""
        splits = [self._in_sampler_gates(job).split(self.limits) for job in jobs]
        pieces: list[Job] = []
        is_whole: list[bool] = []
        for groups in splits:
            job_pieces = list(itertools.chain.from_iterable(groups))
            pieces += job_pieces
            is_whole += [len(job_pieces) == 1 for _ in job_pieces]

        piece_counts = iter(self._run_pieces(name, pieces, is_whole))
        job_counts = []
        for groups in splits:
            # The pieces of a group repeat the same rows, and the groups' rows follow one another.
            group_counts = [Counts.added([next(piece_counts) for _ in group]) for group in groups]
            job_counts.append(Counts.joined(group_counts))
        return job_counts

    def _in_sampler_gates(self, job: Job) -> Job:
        """Return the job with its one-qubit gates in the set that the sampler accepts."""
        if self.one_qubit_gates == PHASED_XZ or isinstance(self.sampler, VirtualSampler):
            return job
        circuit = rewrite_one_qubit_gates(job.circuit.freeze(), self.one_qubit_gates)
        return dataclasses.replace(job, circuit=circuit)

    def _run_pieces(self, name: str, pieces: list[Job], is_whole: list[bool]) -> list[Counts]:
        """Pack jobs that are within the limits into batches, and return their counts in order."""
        loads = {}
        alone = []
        for number, piece in enumerate(pieces):
            if self.is_batched and is_whole[number]:
                loads[number] = Load.of(piece)
            else:
                # A piece of a job that had to be split is nearly full, so it goes alone.
                alone.append([number])
        members = pack_into_batches(loads, self.limits) + alone
        batches = [JobBatch([pieces[number] for number in numbers]) for numbers in members]

        counts: dict[int, Counts] = {}
        for numbers, batch_counts in zip(members, self._run_batches(name, batches), strict=True):
            counts.update(zip(numbers, batch_counts, strict=True))
        return [counts[number] for number in range(len(pieces))]

    def _run_batches(self, name: str, batches: list[JobBatch]) -> list[list[Counts]]:
        """Run the batches that are not yet stored, and charge those that are not yet charged."""
        by_key = {f"{name}-{k}-{batch.digest}": batch for k, batch in enumerate(batches)}
        finished = self._load_stored(by_key)
        missing = {key: batch for key, batch in by_key.items() if key not in finished}
        if any(self.job_log.current(key) is None for key in missing):
            self._charge_strays(by_key)

        chargeable = missing if name in self.counted else by_key
        due = [batch for key, batch in chargeable.items() if not self.job_log.is_charged(key)]
        shots = sum(batch.shots for batch in due)
        seconds = sum(batch.seconds for batch in due)
        self._check_budgets(shots, seconds)

        try:
            finished.update(self._run_and_store(missing))
        except JobsPending:
            # The jobs that go out with these must get the shots that they will have later.
            self._charge(name, shots, seconds)
            raise
        self._charge(name, shots, seconds)
        for key in by_key:
            if record := self.job_log.current(key):
                self.job_log.charge(record)
        if name.startswith("calibration"):
            self.counted.add(name)
        return [finished[key] for key in by_key]

    def _load_stored(self, batches: dict[str, JobBatch]) -> dict[str, list[Counts]]:
        """Return the counts of those batches that the checkpoint already holds."""
        if self._store is None:
            return {}
        stored = {key: self._store.get(key, batch) for key, batch in batches.items()}
        return {key: counts for key, counts in stored.items() if counts}

    def _run_and_store(self, batches: dict[str, JobBatch]) -> dict[str, list[Counts]]:
        """Return the counts of each batch, and store them the moment that they arrive."""
        if self._store and batches and self.is_batched:
            self._store.begin_batches()
        finished = {}

        def finish(key: str, counts: list[Counts]) -> None:
            finished[key] = counts
            if self._store:
                self._store.put(key, counts)

        if self.executor and not keeps_its_jobs(self.sampler):
            self._run_on_executor(batches, finish, self.executor)
        else:
            duet.run(self._run_in_process, batches, finish)
        return finished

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
        """Refuse to spend more shots or seconds than are left."""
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

    def _run_on_executor(
        self, batches: dict[str, JobBatch], finish: _Finish, executor: concurrent.futures.Executor
    ) -> None:
        """Run each job as a separate task, so that even one batch keeps all workers busy."""
        calls = {}
        for key, batch in batches.items():
            for number, job in enumerate(batch.jobs):
                sampler = fork_sampler(self.sampler, job.shots)
                call = functools.partial(duet.run, self.retry.run, sampler, JobBatch([job]))
                calls[key, number] = call

        arrived: dict[str, dict[int, Counts]] = {key: {} for key in batches}
        for (key, number), (counts,) in as_finished(calls, executor):
            arrived[key][number] = counts
            if len(arrived[key]) == len(batches[key].jobs):
                by_number = arrived.pop(key)
                finish(key, [by_number[k] for k in sorted(by_number)])

    async def _run_in_process(self, batches: dict[str, JobBatch], finish: _Finish) -> None:
        """Run the batches concurrently.

        After a failure no job starts, but those under way finish and are stored.
        """
        failures: list[Exception] = []
        pending: list[JobsPending] = []

        async def run_one(key: str) -> None:
            if failures:
                return
            try:
                finish(key, await self._sample(key, batches[key]))
                await self._record_true_time(key, batches[key])
            except JobsPending as error:
                pending.append(error)
            except Exception as error:
                failures.append(error)

        sampler_limit = getattr(self.sampler, "max_concurrent_jobs", math.inf)
        await duet.pmap_async(run_one, batches, int(min(MAX_CONCURRENT_JOBS, sampler_limit)))
        if failures:
            raise failures[0]
        if pending:
            raise pending[-1]

    async def _sample(self, key: str, batch: JobBatch) -> list[Counts]:
        """Run one batch, in the way that this kind of sampler needs."""
        if is_on_engine(self.sampler):
            return await self._submitter().run(key, batch)
        if not isinstance(self.sampler, Provider):
            return await self.retry.run(self.sampler, batch)

        async def attempt() -> list[Counts]:
            return self.sampler.counts(key, batch, self.job_log)

        return await self.retry(attempt)

    async def _record_true_time(self, key: str, batch: JobBatch) -> None:
        """Under a time budget, learn from the Engine how long the batch really took."""
        record = self.job_log.current(key)
        if not (record and math.isfinite(self.time_budget) and is_on_engine(self.sampler)):
            return
        seconds = await self._submitter().fetch_seconds(record)
        if seconds:
            estimated, true = self.timed
            self.timed = (estimated + batch.seconds, true + seconds)
