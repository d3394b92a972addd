"""Google's Quantum Engine, through cirq-google."""

from __future__ import annotations

from typing import Any

import cirq_google
from google.api_core import exceptions

from vqs_cirq.scheduler.jobs.batches import JobBatch
from vqs_cirq.scheduler.jobs.faults import Fault
from vqs_cirq.scheduler.jobs.job_log import JobLog
from vqs_cirq.scheduler.jobs.submitter import Submitter
from vqs_cirq.scheduler.providers.engine_submitter import EngineSubmitter, send, split_by_job
from vqs_cirq.scheduler.providers.vendors.vendor import Fact, Facts, Vendor, unknown

# The server's errors after which the same request may well succeed.
_PASSING = (
    exceptions.ServiceUnavailable,
    exceptions.InternalServerError,
    exceptions.BadGateway,
    exceptions.Aborted,
    exceptions.Cancelled,
    exceptions.DataLoss,
    exceptions.Unknown,
)
# A job that fails on the server raises a bare RuntimeError, with its code in the text. These codes
# are transient.
_PASSING_CODES = ("SYSTEM_ERROR", "SCHEDULING_EXPIRED")


class Google(Vendor):
    """The Engine's processors, real or simulated."""

    name = "Google"
    bit_zero = "left"
    native_gates = ("phased_xz", "cz", "sqrt_iswap", "sycamore")
    keeps_moments = True
    facts = Facts(
        billing=Fact(
            "A job's time is estimated from its width, depth, rows and shots. A finished job "
            "states when it started and ended.",
            (
                "cirq_google/engine/runtime_estimator.py",
                "cirq_google/cloud/quantum_v1alpha1/types/quantum.py",
            ),
        ),
        limits=unknown("The device's hold, which `Limits` states."),
        retries=Fact(
            "A broken stream fails every call that waits on it. A job that fails raises a "
            "RuntimeError with its code.",
            ("cirq_google/engine/stream_manager.py", "cirq_google/engine/engine_job.py"),
        ),
        finding=Fact(
            "The sender chooses a job's ids, and a job that exists is not created again.",
            ("cirq_google/engine/stream_manager.py",),
        ),
        cancelling=Fact(
            "The client cancels a job whose wait is cancelled, as by Ctrl-C.",
            ("cirq_google/engine/stream_manager.py",),
        ),
        bit_order=Fact(
            "A result has a column for each measured qubit, in the measurement's order.",
            ("cirq_google/api/v2/results.py",),
        ),
        native_gates=Fact(
            "Each processor's specification lists its gates.",
            ("cirq_google/devices/grid_device.py",),
        ),
        rewriting=Fact(
            "A circuit is sent to be scheduled moment by moment.",
            ("cirq_google/serialization/circuit_serializer.py",),
        ),
    )

    def owns(self, client: object) -> bool:
        return isinstance(client, cirq_google.ProcessorSampler)

    def diagnose(self, error: Exception) -> Fault | None:
        has_passing_code = any(f" {code}:" in str(error) for code in _PASSING_CODES)
        if isinstance(error, RuntimeError) and has_passing_code:
            return Fault.PASSING
        # The client wraps the server's error in another.
        for cause in (error, error.__cause__):
            if isinstance(cause, exceptions.TooManyRequests):
                return Fault.BUSY
            if isinstance(cause, exceptions.GatewayTimeout):
                return Fault.CUT_OFF
            if isinstance(cause, _PASSING):
                return Fault.PASSING
        return None

    def check_time_budget(self, sampler: Any) -> None:
        """Accept it: the estimate is the vendor's own."""

    def submitter(self, sampler: Any, job_log: JobLog) -> Submitter | None:
        return EngineSubmitter(sampler, job_log) if _is_real(sampler) else None

    def is_noisy(self, sampler: Any) -> bool | None:
        return True if _is_real(sampler) else None

    def source_of(self, sampler: Any) -> str:
        kind = "the processor" if _is_real(sampler) else "the simulated processor"
        return f"{kind} {getattr(sampler.processor, 'processor_id', '')}"

    def snapshot_of(self, sampler: Any) -> str:
        return sampler.snapshot_id if _is_real(sampler) else ""

    async def run_batch(self, sampler: Any, batch: JobBatch) -> Any:
        if type(sampler) is not cirq_google.ProcessorSampler:
            return None
        engine_job = await send(sampler, batch)
        return split_by_job(batch, await engine_job.results_async())


def _is_real(sampler: cirq_google.ProcessorSampler) -> bool:
    return isinstance(sampler.processor, cirq_google.EngineProcessor)
