"""Concurrent dispatch of jobs to a sampler, with retries and within a budget.

Counts are stored as they arrive, so a run that resumes pays for no job twice.
"""

from __future__ import annotations

import concurrent.futures
import contextlib
import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import duet
import numpy as np

from vqs_cirq.backend.executors import as_finished
from vqs_cirq.hardware.device import Limits
from vqs_cirq.hardware.gates.one_qubit import PHASED_XZ, rewrite_one_qubit_gates
from vqs_cirq.hardware.runtime import Tariff
from vqs_cirq.scheduler.jobs.batches import JobBatch, Load, pack_into_batches
from vqs_cirq.scheduler.jobs.job import Counts, Job
from vqs_cirq.scheduler.jobs.job_log import FAILED, JobLog, JobRecord
from vqs_cirq.scheduler.jobs.retry import Retry
from vqs_cirq.scheduler.jobs.samplers import (
    Provider,
    check_sampler,
    fork_sampler,
    limits_on,
    submitter_of,
    takes_batches,
)
from vqs_cirq.scheduler.jobs.store import JobStore
from vqs_cirq.scheduler.jobs.submitter import Submitter
from vqs_cirq.scheduler.providers.vendors.catalogue import vendor_of
from vqs_cirq.simulators.virtual.sampler import VirtualSampler
from vqs_cirq.support.errors import BudgetError, InputWarning, JobsPending, SamplerError, warn

# The most calls of a sampler that are open at once. A judgement: enough to hide a service's
# latency, and few enough to stay under its rate limits.
MAX_CONCURRENT_JOBS = 32
# The share by which a bill may pass the time budget with no warning.
_TOLERATED_EXCESS = 0.1

# Called with a batch's key and the counts of each of its jobs, as soon as the batch has finished.
_Finish = Callable[[str, list[Counts]], None]


@dataclasses.dataclass
class Dispatcher:
    """A runner of jobs on one sampler, which keeps the accounts of shots and processor time.

    Each call of `run` has a name that says where in the run its jobs belong. Where the service
    has a queue, `send_ahead` puts the jobs of later calls into it, beside those of the first.

    Attributes:
        folder: Where counts and job records are stored, if there is a checkpoint.
        budget: The most shots to spend.
        time_budget: The most seconds of processor time to spend.
        one_qubit_gates: The gate set in which the sampler gets one-qubit gates.
        timed: The estimated and the true seconds of the jobs whose times the processor has told.
        spent: The shots of each kind of batch. The kind is the first word of the name.
        seconds: Their estimated time on a processor.
        counted: The calibration batches in `spent`, which a resumed run reads again for nothing.
        reserved_seconds: What is set aside of the time budget for a job that is yet to run.
        is_sending_ahead: Whether `run` only starts its jobs, and raises `JobsPending` for them.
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
        check_sampler(self.sampler)
        self._store = JobStore(self.folder) if self.folder else None
        self.job_log = JobLog(self.folder)
        may_batch = self._store is None or self._store.takes_batches()
        self.is_batched = may_batch and takes_batches(self.sampler)
        self.limits = limits_on(self.sampler, self.limits)
        self.tariff = self.limits.tariff
        if self._store and not self._store.follows_tariff():
            self.limits = self.limits._replace(tariff=Tariff())
        self.is_sending_ahead = False
        self.reserved_seconds = 0.0
        self._submitter_cache: tuple[Any, Submitter | None] = (None, None)
        # The batches that were sent ahead and that `run` has yet to return, and those of their
        # counts that have arrived.
        self._ahead: dict[str, JobBatch] = {}
        self._arrived: dict[str, list[Counts]] = {}
        self._has_warned_of_echoes = False
        self._has_warned_of_usage = False

    @property
    def _submitter(self) -> Submitter | None:
        """What sends the sampler's jobs, if they have ids. A run may change its sampler."""
        if self._submitter_cache[0] is not self.sampler:
            self._submitter_cache = (self.sampler, submitter_of(self.sampler, self.job_log))
        return self._submitter_cache[1]

    @property
    def has_queue(self) -> bool:
        """Whether jobs wait on another machine, so that it pays to send them ahead."""
        return self._submitter is not None and self._submitter.has_queue

    @property
    def bills_time(self) -> bool:
        """Whether the service reports the time that it bills for each job."""
        return self._submitter is not None and self._submitter.bills_time

    @property
    def has_jobs_ahead(self) -> bool:
        """Whether jobs have been sent ahead that `run` has yet to be asked for."""
        return bool(self._ahead)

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
        """What is left of the time budget, in the seconds of the tariff's estimate."""
        slowness = self.slowness
        foreseen = max(slowness, self.tariff.least_slowness)
        left = (self.time_budget / slowness - self.seconds) * (slowness / foreseen)
        return left - self.reserved_seconds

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

    def send_ahead(self, request: Callable[[], bool]) -> None:
        """Start the jobs that some later calls of `run` will ask for, so that they queue together.

        Args:
            request: Makes those calls, which raise `JobsPending` for counts that are not in. It
                returns whether it has got to its end. If not, as some jobs depend on such counts,
                those are waited for and it is called again. It must leave no trace of itself.
        """
        if not self.has_queue or self.is_sending_ahead:
            return
        self._ahead.clear()
        self._arrived.clear()
        with self.reporting_jobs_under_way():
            while not self._rehearse(request):
                waiting = self._missing(self._ahead)
                if not waiting:
                    return
                self._arrived.update(self._run_and_store(waiting))

    def send_together(self, makers: Mapping[str, Callable[[], Sequence[Job]]]) -> None:
        """Send ahead the jobs that `run` will get under each name. None may depend on another."""

        def request() -> bool:
            for name, make_jobs in makers.items():
                # A refusal comes again when the jobs are run, and is dealt with there.
                with contextlib.suppress(SamplerError):
                    self.run(name, make_jobs())
            return True

        self.send_ahead(request)

    def _rehearse(self, request: Callable[[], bool]) -> bool:
        """Make the request with no waiting and no charge. Return whether no more can go ahead."""
        accounts = (dict(self.spent), self.seconds, set(self.counted))
        self.is_sending_ahead = True
        try:
            return request()
        except _StraysFirst:
            return True
        finally:
            self.is_sending_ahead = False
            self.spent, self.seconds, self.counted = accounts

    @contextlib.contextmanager
    def reporting_jobs_under_way(self) -> Iterator[None]:
        """Add a note to whatever stops the run, Ctrl-C too, on the jobs that it leaves behind."""
        try:
            yield
        except JobsPending:
            raise
        except (Exception, KeyboardInterrupt) as error:
            # While jobs are sent ahead, an error may yet be caught.
            if not (self.is_sending_ahead or getattr(error, "has_note_of_jobs", False)):
                error.has_note_of_jobs = True  # type: ignore[union-attr]
                for note in self._leave_jobs():
                    error.add_note(note)
            raise

    def _leave_jobs(self) -> Iterator[str]:
        """Cancel the jobs under way if no checkpoint could fetch them, and yield what to tell."""
        submitter = self._submitter
        under_way = self.job_log.under_way
        if submitter is None or not under_way:
            return
        if self.folder:
            if fetched := [record for record in under_way if submitter.can_fetch(record)]:
                yield (
                    f"These jobs may still be waiting or running: {_names(fetched)}. The same call "
                    "with the same checkpoint fetches them, and sends none of them again."
                )
            if lost := [record for record in under_way if not submitter.can_fetch(record)]:
                yield (
                    f"These jobs got no answer and cannot be fetched: {_names(lost)}. Cancel them "
                    "at the service if they have arrived. The same call says how to go on."
                )
            return
        if cancelled := [record for record in under_way if submitter.cancel(record)]:
            yield f"For lack of a checkpoint, these jobs are cancelled: {_names(cancelled)}."
        if left := self.job_log.under_way:
            yield (
                f"These jobs may still run, or have run: {_names(left)}. With checkpoint=, a run "
                "that is stopped can fetch its jobs later."
            )

    def run(self, name: str, jobs: Sequence[Job]) -> list[Counts]:
        """Return the counts of each job. Oversized ones are split, and their counts joined."""
        self._warn_of_sliding_echoes(jobs)
        splits = [self._in_sampler_gates(job).split(self.limits) for job in jobs]
        pieces: list[Job] = []
        is_whole: list[bool] = []
        for groups in splits:
            job_pieces = list(itertools.chain.from_iterable(groups))
            pieces += job_pieces
            is_whole += [len(job_pieces) == 1 for _ in job_pieces]

        with self.reporting_jobs_under_way():
            piece_counts = iter(self._run_pieces(name, pieces, is_whole))
        job_counts = []
        for groups in splits:
            # The pieces of a group repeat the same rows, and the groups' rows follow one another.
            group_counts = [Counts.added([next(piece_counts) for _ in group]) for group in groups]
            job_counts.append(Counts.joined(group_counts))
        return job_counts

    def _warn_of_sliding_echoes(self, jobs: Sequence[Job]) -> None:
        vendor = vendor_of(self.sampler)
        keeps_timing = vendor.keeps_moments or isinstance(self.sampler, Provider)
        if keeps_timing or self._has_warned_of_echoes or not any(job.echoes for job in jobs):
            return
        self._has_warned_of_echoes = True
        warn(
            f"{vendor.name} times a circuit's gates itself, so an echo need not stay in the middle "
            'of its wait. Leave "decoupling" out.',
            InputWarning,
        )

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
        batches = [
            JobBatch([pieces[number] for number in numbers], self.tariff) for numbers in members
        ]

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
            self._charge_strays({*by_key, *self._ahead})

        is_counted = name in self.counted
        due = [
            batch
            for key, batch in by_key.items()
            if not is_counted or key in missing or key in self._ahead
            if not self.job_log.is_charged(key)
        ]
        shots = sum(batch.shots for batch in due)
        seconds = sum(batch.seconds for batch in due)
        self._check_budgets(shots, seconds)

        try:
            if self.is_sending_ahead:
                self._start(by_key, missing)
            else:
                finished.update(self._run_and_store(missing))
        except JobsPending:
            # The jobs that go out with these must get the shots that they will have later.
            self._charge(name, shots, seconds)
            raise
        self._charge(name, shots, seconds)
        if not self.is_sending_ahead:
            self._close_accounts(by_key)
        if name.startswith("calibration"):
            self.counted.add(name)
        return [finished[key] for key in by_key]

    def _start(self, batches: dict[str, JobBatch], missing: dict[str, JobBatch]) -> None:
        """Send the `missing` ones of these batches ahead."""
        # Those that a killed run has paid for are no strays either.
        unpaid = {key for key in batches if self.job_log.is_due(key)}
        self._ahead.update(
            {key: batches[key] for key in batches if key in unpaid or key in missing}
        )
        if missing:
            self._begin_store()
            duet.run(self._send_all, missing)
            raise JobsPending("The jobs are in the queue.")

    def _close_accounts(self, batches: dict[str, JobBatch]) -> None:
        """Note that these batches are charged, and learn from the times reported for them."""
        for key, batch in batches.items():
            self._ahead.pop(key, None)
            self._arrived.pop(key, None)
            record = self.job_log.current(key)
            if record and self.job_log.is_due(key):
                self._note_time(batch.seconds, record.billed)
                self.job_log.charge(record)
                self._warn_of_unknown_usage(record)
        seconds = self.slowness * self.seconds
        if seconds > (1 + _TOLERATED_EXCESS) * self.time_budget:
            warn(
                f"The jobs have taken {seconds:,.0f} s of a time budget of {self.time_budget:,.0f} "
                f"s, since the processor is {self.slowness:.1f} times as slow as was estimated. "
                "Allow for that in the next budget.",
                InputWarning,
            )

    def _warn_of_unknown_usage(self, record: JobRecord) -> None:
        is_missed = self.bills_time and record.billed is None and math.isfinite(self.time_budget)
        if not is_missed or self._has_warned_of_usage:
            return
        self._has_warned_of_usage = True
        warn(
            f"The service has not reported the usage of the job {record.name}, so the time budget "
            "goes by an estimate, which a slower processor would pass. Check the bill there. More "
            "retries wait longer for each report.",
            InputWarning,
        )

    def _note_time(self, estimate: float, billed: float | None) -> None:
        if billed is not None:
            estimated, true = self.timed
            self.timed = (estimated + estimate, true + billed)

    def _missing(self, batches: dict[str, JobBatch]) -> dict[str, JobBatch]:
        finished = self._load_stored(batches)
        return {key: batch for key, batch in batches.items() if key not in finished}

    def _load_stored(self, batches: dict[str, JobBatch]) -> dict[str, list[Counts]]:
        """Return the counts of those batches that have arrived, or that the checkpoint holds."""
        if self._store is None:
            return {key: self._arrived[key] for key in batches if key in self._arrived}
        stored = {key: self._store.get(key, batch) for key, batch in batches.items()}
        return {key: counts for key, counts in stored.items() if counts}

    def _run_and_store(self, batches: dict[str, JobBatch]) -> dict[str, list[Counts]]:
        """Return the counts of each batch, and store them the moment that they arrive."""
        if batches:
            self._begin_store()
        finished = {}

        def finish(key: str, counts: list[Counts]) -> None:
            finished[key] = counts
            if self._store:
                self._store.put(key, counts)

        if self.executor and not (self._submitter or isinstance(self.sampler, Provider)):
            self._run_on_executor(batches, finish, self.executor)
        else:
            duet.run(self._run_in_process, batches, finish)
        return finished

    def _begin_store(self) -> None:
        if self._store:
            has_tariff = self.limits.tariff != Tariff()
            self._store.begin(is_batched=self.is_batched, has_tariff=has_tariff)

    def _charge(self, name: str, shots: int, seconds: float) -> None:
        kind = name.partition("-")[0]
        self.spent[kind] = self.spent.get(kind, 0) + shots
        self.seconds += seconds

    def _charge_strays(self, keys: Collection[str]) -> None:
        """Charge for jobs that were paid for before the circuits or the shots changed."""
        strays = self.job_log.strays(keys)
        if self.is_sending_ahead:
            if any(record.state != FAILED for record in strays):
                raise _StraysFirst
            return
        for record in strays:
            if self._submitter:
                duet.run(self.retry, self._submitter.settle, record)
            if record.state != FAILED:
                self._charge(record.key, record.shots, record.seconds)
                self._note_time(record.seconds, record.billed)
            elif record.billed:
                self._charge(record.key, 0, record.billed)
                self._note_time(record.billed, record.billed)
            self.job_log.charge(record)

    def _check_budgets(self, shots: int, seconds: float) -> None:
        """Refuse to spend more shots or seconds than are left."""
        if shots and shots > self.remaining:
            raise BudgetError(
                f"The budget of {int(self.budget):,} shots would be passed: {shots:,} are needed "
                f"next, and {int(self.remaining):,} are left. Raise it, or take fewer steps."
            )
        grace = (
            self.tariff.grace * self.time_budget if self.slowness > 1 and self.tariff.grace else 0
        )
        if seconds and seconds > self.remaining_seconds + grace / self.slowness:
            raise BudgetError(
                f"The time budget of {self.time_budget:,.0f} s would be passed: {seconds:,.0f} s "
                f"are needed next, and {self.remaining_seconds:,.0f} s are left. Raise it."
            )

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

        After a failure no job starts, and none is fetched from a queue. Calls that are open finish,
        and their counts are stored.
        """
        if self.has_queue:
            await self._send_all(batches)
        failures: list[Exception] = []
        pending: list[JobsPending] = []

        async def run_one(key: str) -> None:
            if failures:
                return
            try:
                finish(key, await self._sample(key, batches[key]))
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

    async def _send_all(self, batches: dict[str, JobBatch]) -> None:
        """Put every batch into the service's queue, before any is waited for."""
        assert self._submitter
        for key, batch in batches.items():
            await self._retry_naming_job(self._submitter.send, key, batch)

    async def _sample(self, key: str, batch: JobBatch) -> list[Counts]:
        """Run one batch, in the way that this kind of sampler needs."""
        if submitter := self._submitter:
            counts = await self._retry_naming_job(submitter.run, key, batch)
            await self._record_true_time(submitter, key)
            return counts
        if not isinstance(self.sampler, Provider):
            return await self.retry.run(self.sampler, batch)

        async def attempt() -> list[Counts]:
            return self.sampler.counts(key, batch, self.job_log)

        return await self.retry(attempt)

    async def _retry_naming_job(self, attempt: Any, key: str, batch: JobBatch) -> Any:
        """Return what a submitter's method returns. If it fails, the error has the job's id."""
        try:
            return await self.retry(attempt, key, batch)
        except SamplerError as error:
            record = self.job_log.latest(key)
            if record and record.name and record.name not in str(error):
                error.args = (f"{str(error).rstrip('.')}. The job is {record.name}.",)
            raise

    async def _record_true_time(self, submitter: Submitter, key: str) -> None:
        """Write the time that the batch really took into its record, where a resumed run has it."""
        record = self.job_log.current(key)
        has_budget = math.isfinite(self.time_budget)
        if not (record and record.billed is None and (has_budget or submitter.bills_time)):
            return
        # Only a budget is worth waiting for the report.
        retry = self.retry if has_budget else Retry(retries=0)
        with contextlib.suppress(SamplerError):  # The counts are safe, and the estimate stands.
            record.billed = await retry(submitter.fetch_seconds, record)
            self.job_log.mark(record, record.state)


class _StraysFirst(Exception):
    """Signal that nothing more goes ahead, as jobs that the run no longer needs are not charged."""


def _names(records: Sequence[JobRecord]) -> str:
    return ", ".join(record.name for record in records)
