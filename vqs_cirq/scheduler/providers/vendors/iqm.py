"""IQM's superconducting processors, through iqm-client's adapters for Cirq and Qiskit."""

from __future__ import annotations

import uuid
import warnings
from collections.abc import Sequence
from typing import Any

from vqs_cirq.hardware.runtime import Untimed
from vqs_cirq.model.foreign import is_from
from vqs_cirq.scheduler.jobs.faults import Fault, JobFailed, JobNotFound
from vqs_cirq.scheduler.jobs.job import Job
from vqs_cirq.scheduler.jobs.queue import Queue, Table, reading_answer, resolved_rows, table_by_key
from vqs_cirq.scheduler.providers.vendors.vendor import Fact, Facts, Vendor, unknown
from vqs_cirq.support.errors import InputWarning, VqsError, warn

_SAMPLER = "iqm/cirq_iqm/iqm_sampler.py"
_CLIENT = "iqm/iqm_client/iqm_client.py"

# The client's errors after which a job may have been taken, or may still run.
_CUT_OFF = (
    "InternalSystemError",
    "BadGatewayError",
    "SystemUnavailableError",
    "OperationTimeoutError",
)


class Iqm(Vendor):
    """IQM's servers."""

    name = "IQM"
    packages = ("iqm",)
    tariff = Untimed()
    bit_zero = "left"
    native_gates = ("prx", "cz")
    facts = Facts(
        billing=unknown("A time budget is refused."),
        limits=Fact(
            "The client sets no limit on a job's circuits. They must measure the same qubits.",
            ("iqm/qiskit_iqm/iqm_provider.py", _SAMPLER),
        ),
        retries=Fact(
            "Errors have classes for a rate limit, an unavailable system and a timeout.",
            ("exa/common/errors/iqm_error.py",),
        ),
        finding=Fact("By its id alone, with `get_job`.", (_CLIENT,)),
        cancelling=Fact("`cancel_job`, which interrupts a job that is running.", (_CLIENT,)),
        bit_order=Fact(
            "Each measurement key has an array by shot and qubit. Qiskit's adapter reverses it.",
            (_SAMPLER, "iqm/qiskit_iqm/iqm_job.py"),
        ),
        native_gates=Fact("prx and cz.", ("iqm/cirq_iqm/serialize.py",)),
        rewriting=Fact(
            "Decoupling and heralding are off unless the compiler's options say so. Heralding "
            "drops shots.",
            ("iqm/iqm_client/models.py",),
        ),
    )

    def diagnose(self, error: Exception) -> Fault | None:
        if not is_from("exa", error, "IQMError"):
            return None
        if is_from("exa", error, "RateLimitError"):
            return Fault.BUSY
        is_lost = is_from("exa", error, *_CUT_OFF) and not is_from(
            "exa", error, "CircuitExecutionError"
        )
        return Fault.CUT_OFF if is_lost else Fault.LASTING

    def check_options(self, client: Any) -> None:
        options = getattr(client, "_compiler_options", None)
        if getattr(options, "heralding_mode", "none") != "none":
            raise VqsError(
                "IQM's heralding drops shots, so a paid job's reply could not be used. Set "
                "heralding_mode to NONE in the sampler's compiler_options."
            )
        if getattr(options, "dd_mode", "disabled") != "disabled":
            warn(
                "IQM's own dynamical decoupling puts pulses into every wait, also into those of "
                "echoes and calibrations, where they can undo ours. Set dd_mode to DISABLED.",
                InputWarning,
            )

    def queue(self, sampler: Any) -> Queue | None:
        return _IqmQueue(sampler) if is_from("iqm", sampler, "IQMSampler") else None


class _IqmQueue(Queue):
    """The client behind an `IQMSampler`, whose own `run_sweep` would hide the id."""

    source = "IQM"

    def __init__(self, sampler: Any) -> None:
        self._sampler = sampler
        self._client = sampler._client

    def submit(self, jobs: Sequence[Job], label: str) -> str:
        circuits = [row for job in jobs for row in resolved_rows(job)]
        with warnings.catch_warnings():
            # It warns of every circuit that its own transpiler has not marked.
            warnings.filterwarnings("ignore", "Circuits have been decomposed/routed using")
            definition = self._sampler.create_circuit_job_definition(
                circuits, repetitions=jobs[0].repetitions
            )
        with reading_answer():
            tracker = self._client.submit_circuit_job(
                definition, use_timeslot=self._sampler._use_timeslot
            )
        return str(tracker.job_id)

    def wait(self, job_id: str, jobs: Sequence[Job]) -> list[Table]:
        try:
            tracker = self._client.get_job(uuid.UUID(job_id))
        except Exception as error:
            if is_from("exa", error, "NotFoundError"):
                raise JobNotFound(str(error)) from error
            raise
        timeout = self._sampler._run_sweep_timeout
        status = tracker.wait_for_completion(**{} if timeout is None else {"timeout_secs": timeout})
        if status == "cancelled":
            raise JobFailed.cancelled()
        if status == "failed":
            raise JobFailed.because(str(tracker.errors))
        if status != "completed":
            raise TimeoutError(f"The job {job_id} is still {status}.")
        row_jobs = [job for job in jobs for _ in job.values]
        return list(map(table_by_key, tracker.result(), row_jobs))

    def cancel(self, job_id: str) -> bool:
        self._client.cancel_job(uuid.UUID(job_id))
        return True
