"""IonQ's trapped ions, through cirq-ionq or qiskit-ionq."""

from __future__ import annotations

import copy
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import cirq
import numpy as np

from vqs_cirq.hardware.gates.ions import to_ion_gates
from vqs_cirq.hardware.runtime import Untimed
from vqs_cirq.model.foreign import is_from
from vqs_cirq.scheduler.jobs.faults import Fault, JobFailed, JobNotFound, fault_of_status
from vqs_cirq.scheduler.jobs.job import Job
from vqs_cirq.scheduler.jobs.queue import Queue, Table, measured_qubits, resolved_rows, table_of
from vqs_cirq.scheduler.providers.vendors.vendor import Fact, Facts, Vendor, unknown
from vqs_cirq.support.errors import InputWarning, warn

_COST = "https://docs.ionq.com/guides/billing-and-usage/job-cost-and-usage"
_ERRORS = "https://docs.ionq.com/api-reference/v0.3/error-codes"
_NATIVE = "https://docs.ionq.com/api-reference/v0.3/native-gates-api"
_DEBIASING = "https://docs.ionq.com/sdks/qiskit/error-mitigation-qiskit.md"

# From _ERRORS: the failures of a job that are not of its own making.
_PASSING_CODES = ("InternalError", "QuantumComputerError")
# The key of the one measurement that is sent. The service has room for only a few short keys.
_KEY = "m"
# The jobs in one page of the service's listing, as the client asks for them.
_PAGE = 1000


class IonQ(Vendor):
    """IonQ's Quantum Cloud."""

    name = "IonQ"
    packages = ("cirq_ionq", "qiskit_ionq")
    tariff = Untimed(most_rows=1, bills_rows=True)
    bit_zero = "right"
    native_gates = ("gpi", "gpi2", "ms", "zz")
    facts = Facts(
        billing=Fact(
            "Each job costs credit by its size, at the rates of the user's contract, and not by "
            "time. One that fails or is cancelled is free. The sampler makes a job of each row.",
            (_COST, "cirq_ionq/sampler.py"),
        ),
        limits=unknown("The device's hold. A job has one circuit."),
        retries=Fact(
            "The client repeats any request, a submission too, after a broken connection, a rate "
            "limit or most server errors. A wait that times out leaves the job in the queue.",
            ("cirq_ionq/ionq_client.py", "cirq_ionq/job.py", _ERRORS),
        ),
        finding=Fact(
            "`get_job` fetches by id, and `list_jobs` has the name that a job was given.",
            ("cirq_ionq/service.py",),
        ),
        cancelling=Fact("`job.cancel()`.", ("cirq_ionq/job.py",)),
        bit_order=Fact(
            "Qubit 0 is the lowest bit of an outcome. The client reverses it.",
            ("cirq_ionq/job.py",),
        ),
        native_gates=Fact(
            "GPI and GPI2, with MS on Aria and ZZ on Forte.",
            ("https://docs.ionq.com/sdks/qbraid/native-gates-qbraid", "cirq_ionq/serializer.py"),
        ),
        rewriting=Fact(
            "Any gates but the native ones pass through the optimiser. From 500 shots on, a job "
            "is debiased unless it says no.",
            (_NATIVE, _DEBIASING),
        ),
    )

    def diagnose(self, error: Exception) -> Fault | None:
        if is_from("cirq_ionq", error, "IonQException"):
            status = getattr(error, "status_code", None)
            return fault_of_status(status) if status else Fault.LASTING
        # The client gives up with a TimeoutError, which has the last reply's reason in its text.
        if isinstance(error, TimeoutError) and "Last error: Too Many Requests" in str(error):
            return Fault.BUSY
        return None

    def check_options(self, client: Any) -> None:
        if not is_from("cirq_ionq", client, "Sampler"):
            warn(
                "On a Qiskit backend, IonQ gets gates that its optimiser rewrites, and debiases "
                "them. That can undo twirls, folded gates and calibration circuits. Give Sampled "
                "the sampler of cirq_ionq.Service, which gets native gates.",
                InputWarning,
            )
        elif client._service.job_settings.get("error_mitigation"):
            warn(
                "The error_mitigation in the service's job_settings is switched off. It would run "
                "other circuits than those that are calibrated. Leave it out.",
                InputWarning,
            )

    def queue(self, sampler: Any) -> Queue | None:
        return _IonQueue(sampler) if is_from("cirq_ionq", sampler, "Sampler") else None


class _IonQueue(Queue):
    """The service behind a `cirq_ionq.Sampler`, whose own `run_sweep` would hide the ids."""

    source = "IonQ"
    most_rows = 1
    can_search = True

    def __init__(self, sampler: Any) -> None:
        self._target = sampler._target
        self._timeout = sampler._timeout_seconds
        self._seed = sampler._seed
        self._service = _copy_service(sampler._service)
        # The client would repeat a submission whose answer is lost, and so pay for it twice.
        self._sender = _copy_service(sampler._service)
        self._sender._client.max_retry_seconds = 0

    def submit(self, jobs: Sequence[Job], label: str) -> str:
        (job,) = jobs
        (row,) = resolved_rows(job)
        gates = (
            gate for gate in to_ion_gates(row).all_operations() if not cirq.is_measurement(gate)
        )
        circuit = cirq.Circuit(gates, cirq.measure(*measured_qubits(job), key=_KEY))
        created = self._sender.create_job(
            circuit,
            repetitions=job.repetitions,
            name=label,
            target=self._target,
            error_mitigation={"debiasing": False},
        )
        return str(created.job_id())

    def find(self, label: str) -> list[str]:
        # A `Job` refuses to tell its name once it has failed, so the service's listing is read.
        for entry in self._listed_jobs():
            if entry.get("name") == label:
                return [entry["id"]]
        return []

    def _listed_jobs(self) -> Iterator[dict[str, Any]]:
        """Yield the account's jobs. The client's listing would start over at a `next` of null."""
        import requests

        client = self._service._client
        query: dict[str, str] = {}
        while True:
            request = functools.partial(
                requests.get,
                f"{client.url}/jobs",
                headers=client.headers,
                json={"limit": _PAGE},
                params=query,
            )
            page = client._make_request(request, {}).json()
            yield from page["jobs"]
            if not page.get("next"):
                return
            query = {"next": page["next"]}

    def wait(self, job_id: str, jobs: Sequence[Job]) -> list[Table]:
        from cirq_ionq import IonQNotFoundException, QPUResult

        try:
            remote = self._service.get_job(job_id)
        except IonQNotFoundException as error:
            raise JobNotFound(str(error)) from error
        timeout = {} if self._timeout is None else {"timeout_seconds": self._timeout}
        try:
            result = remote.results(**timeout)
        except RuntimeError as error:
            if remote.status() not in remote.UNSUCCESSFUL_STATES:
                raise
            if remote.status() != "failed":
                raise JobFailed.cancelled() from error
            code = (remote._job.get("failure") or {}).get("code")
            raise JobFailed.because(
                f"{code}: {error}", is_passing=code in _PASSING_CODES
            ) from error
        if isinstance(result, QPUResult):
            table = table_of(result.to_cirq_result().measurements[_KEY])
            return [_mend_rounding(table, jobs[0].repetitions, len(result.counts()))]
        return [table_of(result.to_cirq_result(seed=self._seed_of(job_id)).measurements[_KEY])]

    def _seed_of(self, job_id: str) -> Any:
        """Return what draws a simulator's shots. One number would draw the same for every job."""
        if isinstance(self._seed, int):
            return np.random.RandomState([self._seed, *job_id.encode()])
        return self._seed

    def cancel(self, job_id: str) -> bool:
        self._sender.get_job(job_id).cancel()
        return True


def _copy_service(service: Any) -> Any:
    """Return a service whose settings can be changed without changing the user's."""
    twin = copy.copy(service)
    twin.job_settings = copy.deepcopy(service.job_settings)
    twin._client = copy.copy(service._client)
    twin._client.batch_mode = False  # It remembers the kind of the user's last job.
    return twin


def _mend_rounding(table: Table, shots: int, outcomes: int) -> Table:
    """Make counts add up to `shots`, if rounding each outcome's probability explains the gap."""
    total = sum(table.values())
    if total == shots or abs(total - shots) > outcomes / 2:
        return table
    ends = np.round(np.cumsum(list(table.values())) * shots / total).astype(int)
    return dict(zip(table, np.diff(ends, prepend=0).tolist(), strict=True))
