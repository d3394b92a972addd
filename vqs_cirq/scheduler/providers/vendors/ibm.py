"""IBM's processors, through the Sampler of qiskit-ibm-runtime, and its saved copies of them."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Sequence
from typing import Any

from vqs_cirq.hardware.runtime import Tariff, TimePerShot
from vqs_cirq.model.foreign import is_from
from vqs_cirq.scheduler.jobs.faults import Fault, JobFailed, JobNotFound, fault_of_status
from vqs_cirq.scheduler.jobs.job import Job
from vqs_cirq.scheduler.providers.qiskit_queue import QiskitQueue, backend_of
from vqs_cirq.scheduler.providers.vendors.vendor import Fact, Facts, Vendor
from vqs_cirq.support.errors import InputWarning, VqsError, warn

_PACKAGE = "qiskit_ibm_runtime"
_USAGE = "https://quantum.cloud.ibm.com/docs/guides/estimate-job-run-time"
_LIMITS = "https://quantum.cloud.ibm.com/docs/guides/job-limits"
_ERRORS = "https://quantum.cloud.ibm.com/docs/errors"

# From _USAGE, in seconds: the overhead of a job, and the `rep_delay` of most processors.
_OVERHEAD = 2.0
_USUAL_REP_DELAY = 250e-6
# From _LIMITS: the most executions of one job.
_MOST_SHOTS = 10_000_000
# From _ERRORS: a job's failures whose remedy is to try again. Others call themselves internal too.
_PASSING = re.compile(r"error code (1000|1006|1008|1010|1011)\b|internal error", re.IGNORECASE)


class Ibm(Vendor):
    """IBM Quantum."""

    name = "IBM"
    packages = (_PACKAGE,)
    bit_zero = "right"
    native_gates = ("rz", "sx", "x", "cz", "ecr", "rx", "rzz")
    facts = Facts(
        billing=Fact(
            "About 2 s a job, and `rep_delay`, a reset and the circuit's length for each shot. A "
            "batch is billed as its jobs are, and a session by the clock. A failure of the system "
            "is free. `usage()` of a job or a session has the truth.",
            (_USAGE, "qiskit_ibm_runtime/runtime_job_v2.py"),
        ),
        limits=Fact(
            "Ten million shots a job, over all its circuits. `max_shots` and `max_experiments` "
            "are not enforced.",
            (_LIMITS,),
        ),
        retries=Fact(
            "A request fails with its HTTP status, or with none if the connection broke. The "
            "client itself repeats a submission after most server errors. A job's error code "
            "tells whether to try again.",
            ("qiskit_ibm_runtime/api/session.py", _ERRORS),
        ),
        finding=Fact(
            "`service.job` fetches by id, and `service.jobs` by the tags of the Sampler's options.",
            ("qiskit_ibm_runtime/qiskit_runtime_service.py",),
        ),
        cancelling=Fact(
            "`job.cancel()`. The time used until then is billed.",
            ("qiskit_ibm_runtime/runtime_job_v2.py", _USAGE),
        ),
        bit_order=Fact(
            "Bit 0 is the last character of a bit string.",
            ("qiskit/primitives/containers/bit_array.py",),
        ),
        native_gates=Fact(
            "rz, sx and x, with cz or ecr. Some processors add rx and rzz.",
            ("qiskit_ibm_runtime/fake_provider/backends",),
        ),
        rewriting=Fact(
            "The Sampler twirls and decouples only if its options say so. Twirling rounds the "
            "shots up.",
            (
                "qiskit_ibm_runtime/executor_sampler/prepare.py",
                "qiskit_ibm_runtime/executor/calculate_twirling_shots.py",
            ),
        ),
    )

    def diagnose(self, error: Exception) -> Fault | None:
        if is_from(_PACKAGE, error, "RuntimeJobTimeoutError"):
            return Fault.CUT_OFF
        # The service raises errors of its own `from None`, which leaves the request's as context.
        for cause in (error, error.__context__):
            if is_from(_PACKAGE, cause, "RequestsApiError"):
                status = getattr(cause, "status_code", -1)
                return Fault.CUT_OFF if status < 0 else fault_of_status(status)
        return None

    def check_time_budget(self, sampler: Any) -> None:
        if _dedicated_session(sampler.queue.runner):
            warn(
                "IBM bills a Session by the clock, also between jobs. The time_budget follows the "
                "session's usage after each job, but cannot foresee it. Give the Session a "
                "max_time, or use a Batch.",
                InputWarning,
            )

    def check_options(self, client: Any) -> None:
        _refuse_unusable_options(client)
        if _option(client, "dynamical_decoupling", "enable"):
            warn(
                "The Sampler's own dynamical decoupling puts pulses into every wait, also into "
                "those of echoes and calibrations, where they can undo ours. Switch it off, and "
                'add "decoupling" to mitigation.',
                InputWarning,
            )

    def qiskit_runner(self, given: Any) -> Any:
        if not is_from(_PACKAGE, given, "IBMBackend", "Session"):
            return given
        from qiskit_ibm_runtime import SamplerV2  # IBM's processors take primitives alone.

        return SamplerV2(mode=given)

    def qiskit_queue(self, runner: Any, seed: int | None) -> QiskitQueue:
        is_served = self.owns(runner) and hasattr(backend_of(runner), "service")
        return _ServiceQueue(runner, seed) if is_served else _LocalQueue(runner, seed)

    def qiskit_tariff(self, queue: QiskitQueue) -> Tariff:
        configuration = getattr(queue.backend, "configuration", lambda: None)()
        default_delay = getattr(configuration, "default_rep_delay", _USUAL_REP_DELAY)
        chosen_delay = _option(queue.runner, "execution", "rep_delay")
        rep_delay = chosen_delay if isinstance(chosen_delay, int | float) else default_delay
        # Each instruction counts as on its slowest qubits, so the estimate errs on the safe side.
        longest = queue.circuits.longest_seconds
        one_qubit = sum(map(longest, queue.circuits.one_qubit_pulses))
        return TimePerShot(
            overhead=_OVERHEAD,
            pause=rep_delay + longest("reset"),
            moment=(one_qubit + max(map(longest, ("cz", "ecr", "cx", "rzz")))) / 2,
            readout=longest("measure"),
            most_shots=_MOST_SHOTS,
        )


class _LocalQueue(QiskitQueue):
    """A Sampler whose options are checked at each job, as they may be changed at any time."""

    def submit(self, jobs: Sequence[Job], label: str) -> str:
        _refuse_unusable_options(self.runner)
        return super().submit(jobs, label)


class _ServiceQueue(_LocalQueue):
    """A Sampler whose jobs go to IBM's service, each with its label for a tag."""

    can_search = True
    bills_time = True

    def __init__(self, runner: Any, seed: int | None) -> None:
        super().__init__(runner, seed)
        # The usage of each dedicated session that has been put down to a job, or came before any.
        self._counted_usage: dict[str, float] = {}

    def submit(self, jobs: Sequence[Job], label: str) -> str:
        session = _dedicated_session(self.runner)
        if session and session.session_id not in self._counted_usage:
            self._counted_usage[session.session_id] = session.usage() or 0.0
        environment = self.runner.options.environment
        users_tags = environment.job_tags
        environment.job_tags = [*(users_tags or ()), label]
        try:
            job_id = super().submit(jobs, label)
        finally:
            environment.job_tags = users_tags
        try:
            tagged = self._tagged(label)
        except Exception:  # The job is in, and its id must be recorded.
            return job_id
        self._cancel_copies(tagged, kept=job_id)
        return job_id

    def find(self, label: str) -> list[str]:
        ids = self._tagged(label)
        if ids:
            self._cancel_copies(ids, kept=ids[0])
        return ids[:1]

    def _tagged(self, label: str) -> list[str]:
        found = self.backend.service.jobs(job_tags=[label], descending=False)
        return [job.job_id() for job in found]

    def _cancel_copies(self, ids: Sequence[str], kept: str) -> None:
        """Cancel the copies that the client has made by repeating a submission."""
        for job_id in ids:
            if job_id == kept:
                continue
            with contextlib.suppress(Exception):  # One that has ended cannot be cancelled.
                self.cancel(job_id)
            warn(
                f"After a server error, IBM's client sent the job {kept} a second time, as "
                f"{job_id}. That copy is cancelled, unless it has already run.",
                InputWarning,
            )

    def retrieve(self, job_id: str) -> Any:
        try:
            return super().retrieve(job_id)
        except Exception as error:
            if is_from(_PACKAGE, error, "RuntimeJobNotFound"):
                raise JobNotFound(str(error)) from error
            raise

    def failure(self, qiskit_job: Any, error: Exception) -> JobFailed:
        failure = super().failure(qiskit_job, error)
        failure.is_passing = bool(_PASSING.search(str(error)))
        return failure

    def billed_seconds(self, job_id: str) -> float:
        session = _dedicated_session(self.runner)
        if session and session.session_id in self._counted_usage:
            earlier = self._counted_usage[session.session_id]
            usage = max(session.usage() or 0.0, earlier)
            self._counted_usage[session.session_id] = usage
            return usage - earlier
        seconds = self.retrieve(job_id).usage()
        if not seconds:  # It is 0 until the service has worked it out.
            raise TimeoutError(f"The usage of {job_id} is not yet known.")
        return float(seconds)


def _option(runner: Any, group: str, name: str) -> Any:
    """Return one of a Sampler's options, or None. An option that is left unset is false."""
    return getattr(getattr(getattr(runner, "options", None), group, None), name, None)


def _refuse_unusable_options(runner: Any) -> None:
    """Refuse the options under which a paid job's reply could not be used."""
    for name in ("enable_gates", "enable_measure"):
        if _option(runner, "twirling", name):
            raise VqsError(
                "The Sampler's own twirling rounds each circuit's shots up, and replaces the "
                f"pulses that were calibrated. Set options.twirling.{name} = False. "
                'The mitigations "twirling" and "readout" do its work.'
            )
    if _option(runner, "execution", "init_qubits") is False:
        raise VqsError("Each shot must start from all zeros. Set options.execution.init_qubits.")
    if (_option(runner, "execution", "meas_type") or "classified") != "classified":
        raise VqsError('Each shot must give bits. Set options.execution.meas_type = "classified".')


def _dedicated_session(runner: Any) -> Any:
    """Return the session that the runner's jobs go into, if that is billed by the clock."""
    from qiskit_ibm_runtime.utils.default_session import get_cm_session

    mode = getattr(runner, "mode", None) or get_cm_session()
    is_dedicated = mode and mode.session_id and not is_from(_PACKAGE, mode, "Batch")
    return mode if is_dedicated else None
