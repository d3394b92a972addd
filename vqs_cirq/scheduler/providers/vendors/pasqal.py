"""Pasqal's neutral atoms, through cirq-pasqal."""

from __future__ import annotations

import copy
import http
from collections.abc import Sequence
from typing import Any

import cirq

from vqs_cirq.hardware.runtime import Untimed
from vqs_cirq.model.foreign import is_from
from vqs_cirq.scheduler.jobs.faults import JobNotFound
from vqs_cirq.scheduler.jobs.job import Job
from vqs_cirq.scheduler.jobs.queue import Queue, Table, resolved_rows, table_by_key
from vqs_cirq.scheduler.providers.vendors.vendor import Fact, Facts, Vendor, unknown

_SAMPLER = "cirq_pasqal/pasqal_sampler.py"


class Pasqal(Vendor):
    """The service of `cirq_pasqal.PasqalSampler`, which reaches a simulator with no noise."""

    name = "Pasqal"
    packages = ("cirq_pasqal",)
    tariff = Untimed(most_rows=1, bills_rows=True)
    bit_zero = "left"
    native_gates = ("phased_x", "x", "y", "z", "h", "cz")
    facts = Facts(
        billing=unknown("A time budget is refused, and each job is taken to have a price."),
        limits=Fact("A job has one circuit. No other limit is stated.", (_SAMPLER,)),
        retries=unknown("A rate limit is tried again, and so is any request for a result."),
        finding=Fact("By its id alone, at `get-result/<id>`.", (_SAMPLER,)),
        cancelling=unknown("The sampler has no such call, so a job is left to run."),
        bit_order=Fact("The reply is a `cirq.Result`.", (_SAMPLER,)),
        native_gates=Fact(
            "One-qubit rotations and CZ, one gate a moment.", ("cirq_pasqal/pasqal_gateset.py",)
        ),
        rewriting=unknown("Only the device's gates are sent."),
    )

    def queue(self, sampler: Any) -> Queue | None:
        return _PasqalQueue(sampler) if is_from("cirq_pasqal", sampler, "PasqalSampler") else None


class _Submitted(Exception):
    """Signal that carries a task's id out of the sampler, before that waits for the result."""


class _PasqalQueue(Queue):
    """The sampler's own requests, taken apart at the task's id."""

    source = "Pasqal"
    most_rows = 1

    def __init__(self, sampler: Any) -> None:
        self._sampler = sampler

    def submit(self, jobs: Sequence[Job], label: str) -> str:
        def stop(task_id: str) -> None:
            raise _Submitted(task_id)

        (job,) = jobs
        (row,) = resolved_rows(job)
        sender = copy.copy(self._sampler)
        sender._retrieve_serialized_result = stop
        try:
            sender.run(row, repetitions=job.repetitions)
        except _Submitted as submitted:
            return str(submitted)
        raise AssertionError("cirq-pasqal no longer fetches a result by its task's id.")

    def wait(self, job_id: str, jobs: Sequence[Job]) -> list[Table]:
        try:
            text = self._sampler._retrieve_serialized_result(job_id)
        except OSError as error:
            status = getattr(getattr(error, "response", None), "status_code", None)
            if status == http.HTTPStatus.NOT_FOUND:
                raise JobNotFound(str(error)) from error
            raise
        return [table_by_key(cirq.read_json(json_text=text).measurements, *jobs)]
