"""AQT's trapped ions, through cirq-aqt or qiskit-aqt-provider."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any
from urllib.parse import urljoin

import cirq
import numpy as np

from vqs_cirq.hardware.runtime import Untimed
from vqs_cirq.model.foreign import is_from
from vqs_cirq.scheduler.jobs.faults import JobFailed, JobNotFound
from vqs_cirq.scheduler.jobs.job import Job
from vqs_cirq.scheduler.jobs.queue import (
    Queue,
    Table,
    measured_qubits,
    reading_answer,
    resolved_rows,
    table_of,
)
from vqs_cirq.scheduler.providers.vendors.vendor import Fact, Facts, Vendor, unknown
from vqs_cirq.support.errors import VqsError

_SAMPLER = "cirq_aqt/aqt_sampler.py"
_SCHEMA = (
    "https://github.com/qiskit-community/qiskit-aqt-provider/blob/"
    "09c0a416545a65313e079648cd408fb1f2ee0526/qiskit_aqt_provider/api_client/models_generated.py"
)

# From _SCHEMA: the most shots and the most operations of one circuit.
_MOST_REPETITIONS = 2000
_MOST_OPERATIONS = 2000
# The seconds between two questions after a job, as in _SAMPLER.
_POLLING_SECONDS = 1.0


class Aqt(Vendor):
    """AQT's Arnica service."""

    name = "AQT"
    packages = ("cirq_aqt", "qiskit_aqt_provider")
    tariff = Untimed(most_rows=1, most_repetitions=_MOST_REPETITIONS, bills_rows=True)
    bit_zero = "left"
    native_gates = ("R", "RZ", "RXX")
    facts = Facts(
        billing=unknown("A time budget is refused, and each job is taken to have a price."),
        limits=Fact(
            "2,000 shots and 2,000 operations a circuit, and 50 circuits a job. Cirq's sampler "
            "sends one.",
            (_SCHEMA, _SAMPLER),
        ),
        retries=unknown("A rate limit is tried again, and so is any request for a result."),
        finding=Fact("By its id alone, at `result/<id>`.", (_SAMPLER,)),
        cancelling=unknown("Cirq's sampler has no such call, so a job is left to run."),
        bit_order=Fact("Each shot is a list that starts with qubit 0.", (_SAMPLER,)),
        native_gates=Fact("R with θ up to π, RZ, and RXX with θ up to π/2.", (_SCHEMA,)),
        rewriting=unknown("Only native gates are sent."),
    )

    def queue(self, sampler: Any) -> Queue | None:
        if is_from("cirq_aqt", sampler, "AQTSamplerLocalSimulator"):
            return _SimulatedQueue(sampler)
        return _ArnicaQueue(sampler) if is_from("cirq_aqt", sampler, "AQTSampler") else None


class _ArnicaQueue(Queue):
    """The two requests that `AQTSampler` makes in one call, which hides the id between them."""

    source = "AQT"
    most_rows = 1

    def __init__(self, sampler: Any) -> None:
        self._sampler = sampler

    @property
    def _headers(self) -> dict[str, str]:
        return {"Authorization": f"Bearer {self._sampler.access_token}", "SDK": "cirq"}

    def submit(self, jobs: Sequence[Job], label: str) -> str:
        from cirq_aqt import aqt_sampler

        (job,) = jobs
        sampler = self._sampler
        circuit = _bare_circuit(job)
        operations = sampler._parse_legacy_circuit_json(sampler._generate_json(circuit, {}))
        if len(operations) > _MOST_OPERATIONS:
            raise VqsError(
                f"A circuit has {len(operations):,} operations, and AQT takes "
                f"{_MOST_OPERATIONS:,}. Use a smaller ansatz."
            )
        described = {
            "repetitions": job.repetitions,
            "quantum_circuit": list(map(_within_ranges, operations)),
            "number_of_qubits": len(circuit.all_qubits()),
        }
        response = aqt_sampler.post(
            urljoin(sampler.remote_host, f"submit/{sampler.workspace}/{sampler.resource}"),
            json={
                "job_type": "quantum_circuit",
                "label": label,
                "payload": {"circuits": [described]},
            },
            headers=self._headers,
        )
        response.raise_for_status()
        with reading_answer():
            return str(response.json()["job"]["job_id"])

    def wait(self, job_id: str, jobs: Sequence[Job]) -> list[Table]:
        from cirq_aqt import aqt_sampler

        url = urljoin(self._sampler.remote_host, f"result/{job_id}")
        while True:
            response = aqt_sampler.get(url, headers=self._headers)
            response.raise_for_status()
            outcome = response.json().get("response")
            if outcome is None:
                raise JobNotFound(response.text)
            if outcome["status"] == "finished":
                return [_table(np.array(outcome["result"]["0"]), *jobs)]
            if outcome["status"] == "cancelled":
                raise JobFailed.cancelled()
            if outcome["status"] == "error":
                raise JobFailed.because(outcome.get("message", "no cause is given"))
            time.sleep(_POLLING_SECONDS)


class _SimulatedQueue(Queue):
    """AQT's simulator in this process, which takes circuits in the same form."""

    source = "AQT's local simulator"
    most_rows = 1
    is_remote = False

    def __init__(self, sampler: Any) -> None:
        self._sampler = sampler

    def submit(self, jobs: Sequence[Job], label: str) -> str:
        return label

    def wait(self, job_id: str, jobs: Sequence[Job]) -> list[Table]:
        (job,) = jobs
        result = self._sampler.run(_bare_circuit(job), repetitions=job.repetitions)
        return [_table(result.measurements["m"], job)]


def _bare_circuit(job: Job) -> cirq.Circuit:
    """Return the gates of a job's one row. AQT reads all qubits at the end, and counts from 0."""
    (row,) = resolved_rows(job)
    if not row.are_all_measurements_terminal():
        raise VqsError("AQT measures only at the end of a circuit. Leave out the others.")
    register = cirq.LineQubit.range(max(map(_position, row.all_qubits())) + 1)
    gates = (operation for operation in row.all_operations() if not cirq.is_measurement(operation))
    return cirq.Circuit((cirq.Z**0).on_each(register), gates)


def _within_ranges(operation: dict[str, Any]) -> dict[str, Any]:
    """Return the same gate with θ in [0, 1] and φ in [0, 2), in units of π, if it is an R."""
    if operation["operation"] != "R":
        return operation
    theta = (operation["theta"] + 1) % 2 - 1
    return operation | {"theta": abs(theta), "phi": (operation["phi"] + (theta < 0)) % 2}


def _table(bits: np.ndarray, job: Job) -> Table:
    return table_of(bits[:, list(map(_position, measured_qubits(job)))])


def _position(qubit: cirq.Qid) -> int:
    if not isinstance(qubit, cirq.LineQubit) or qubit.x < 0:
        raise VqsError(
            f"AQT's qubits are cirq.LineQubit(k); got {qubit!r}. Give Sampled AQT's device too."
        )
    return qubit.x
