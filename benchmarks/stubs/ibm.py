"""IBM's service for one of its saved processors, behind qiskit-ibm-runtime's real client.

It bills by IBM's published formula, with Qiskit's own estimate of each circuit's length.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor import version_2_0 as schema
from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService, fake_provider
from qiskit_ibm_runtime.api.client import RuntimeClient
from qiskit_ibm_runtime.api.rest.runtime import Runtime
from qiskit_ibm_runtime.api.session import RetrySession
from qiskit_ibm_runtime.quantum_program.converters.converters_2_0 import quantum_program_from_2_0
from qiskit_ibm_runtime.utils.validations import validate_isa_circuits

from benchmarks.stubs.service import HOST, Request, Service, StubJob

_INSTANCE = "no instance"


@functools.cache
def saved_processor(name: str) -> Any:
    return getattr(fake_provider, name)()


class _Accountless(QiskitRuntimeService):
    """The real client but for its constructor, which would look for an account."""

    def __new__(cls, *_: Any) -> _Accountless:
        return object.__new__(cls)

    def __init__(self, saved: Any) -> None:
        client = object.__new__(RuntimeClient)
        client._session = RetrySession(HOST)
        client._api = Runtime(client._session)
        client._instance = _INSTANCE
        self._channel = "ibm_quantum_platform"
        self._active_api_client = client
        self._api_clients = {_INSTANCE: client}
        self._backend_instance_groups = []
        self.processor = IBMBackend(saved.configuration(), self, client, _INSTANCE)
        self.processor._properties = saved.properties()
        self.processor._target = saved.target

    def backend(self, *_: Any, **__: Any) -> IBMBackend:
        return self.processor

    _create_backend_obj = backend


class IbmService(Service):
    """The service.

    Attributes:
        slowness: The factor by which shots take longer than the formula says.
        idle_seconds: What a session is billed between two jobs.
        usage_status: "pending" while the service has yet to work out the usage of jobs.
        circuits: Every circuit that has been sent.
    """

    def __init__(self, name: str = "FakeLagosV2", slowness: float = 1.0, seed: int = 0) -> None:
        super().__init__(seed)
        self.saved = saved_processor(name)
        self.slowness = slowness
        self.idle_seconds = 0.0
        self.usage_status = "complete"
        self.circuits: list[Any] = []

    def backend(self) -> IBMBackend:
        """Return the processor, through a client that knows of no earlier job."""
        return _Accountless(self.saved).processor

    def answer(self, request: Request) -> Any:
        match request.method, request.path:
            case "POST", ["jobs"]:
                return {"id": self._submit(request.body).id, "backend": ""}
            case "GET", ["jobs"]:
                tags = set(request.query["tags"])
                found = [job for job in self.jobs.values() if tags <= set(job.request["tags"])]
                return {"jobs": list(map(self._describe, found)), "count": len(found)}
            case "GET", ["jobs", job_id]:
                return self._describe(self.poll(job_id))
            case "GET", ["jobs", job_id, "results"]:
                return self.job(job_id).failure or self._results(job_id)
            case "GET", ["jobs", job_id, "metrics"]:
                job = self.job(job_id)
                seconds = job.seconds if job.is_paid else 0
                return {"usage": {"status": self.usage_status, "qpu_charge_time_seconds": seconds}}
            case "POST", ["jobs", job_id, "cancel"]:
                return self.cancel(job_id)
            case "POST", ["sessions"]:
                return {"id": request.body["mode"]}
            case _, ["sessions", *_]:
                return {"elapsed_time": self.session_seconds}
            case "GET", ["backends", _, "status"]:
                return {"state": True, "status": "active"}
            case "GET", ["instances", "usage"]:
                return {}
        raise AssertionError(request)

    @property
    def session_seconds(self) -> float:
        return sum(job.seconds + self.idle_seconds for job in self.paid if not job.is_waiting)

    def _submit(self, body: dict[str, Any]) -> StubJob:
        parameters = schema.ParamsModel.model_validate(body["params"])
        program, options = quantum_program_from_2_0(parameters)
        target = self.saved.target
        validate_isa_circuits([item.circuit for item in program.items], target)
        rep_delay = options.execution.rep_delay or self.saved.configuration().default_rep_delay
        reset = target["reset"][(0,)].duration if "reset" in target else 0
        rows = [len(_rows(item)) for item in program.items]
        lengths = [item.circuit.estimate_duration(target) for item in program.items]
        sampling = program.shots * np.dot(rows, rep_delay + (reset or 0) + np.array(lengths))
        self.circuits += [item.circuit for item in program.items]
        return self.take(body, program.shots * sum(rows), 2 + self.slowness * float(sampling))

    def _describe(self, job: StubJob) -> dict[str, Any]:
        state: dict[str, Any] = {"status": "Queued" if job.is_waiting else "Completed"}
        if job.failure == "cancelled":
            state = {"status": "Cancelled"}
        elif job.failure and not job.is_waiting:
            code, _, reason = job.failure.partition(" ")
            state = {"status": "Failed", "reason": reason, "reason_code": int(code)}
        return {"id": job.id, "state": state, "backend": "stub", "program": {"id": "executor"}}

    def _results(self, job_id: str) -> str:
        parameters = schema.ParamsModel.model_validate(self.job(job_id).request["params"])
        program, _ = quantum_program_from_2_0(parameters)
        sent = parameters.quantum_program
        items = []
        for item in program.items:
            bits = np.array([self.sample(row, program.shots) for row in _simulate(item)])
            shaped = bits.reshape(*item.shape, *bits.shape[1:])
            results = {item.circuit.cregs[0].name: CompressedTensorModel.from_numpy(shaped)}
            items.append({"results": results, "metadata": {}})
        return schema.QuantumProgramResultModel(
            data=items,
            metadata={"chunk_timing": []},
            passthrough_data=sent.passthrough_data,
            semantic_role=sent.semantic_role,
        ).model_dump_json()


def _rows(item: Any) -> np.ndarray:
    return np.reshape(item.circuit_arguments, (int(np.prod(item.shape)), -1))


def _simulate(item: Any) -> np.ndarray:
    """Return the chances of each row's outcomes, with an axis for each classical bit."""
    circuit = item.circuit
    rows = _rows(item)
    angles = dict(zip(circuit.parameters, rows.T, strict=True))
    steps = [step for step in circuit.data if step.name not in ("barrier", "delay")]
    used = list(dict.fromkeys(qubit for step in steps for qubit in step.qubits))
    state = np.zeros((len(rows), *(2,) * len(used)), complex)
    state[(slice(None), *(0,) * len(used))] = 1
    axis_of_bit = {}
    for step in steps:
        # Qiskit's matrices have the first qubit for the lowest bit.
        axes = [1 + used.index(qubit) for qubit in reversed(step.qubits)]
        if step.name == "measure":
            (axis_of_bit[circuit.find_bit(step.clbits[0]).index],) = axes
            continue
        front = np.moveaxis(state, axes, range(1, 1 + len(axes)))
        flat = front.reshape(len(rows), 2 ** len(axes), -1)
        if step.name == "rz":
            flat = np.exp(0.5j * np.outer(angles[step.params[0]], [-1, 1]))[:, :, None] * flat
        else:
            flat = step.matrix @ flat
        state = np.moveaxis(flat.reshape(front.shape), range(1, 1 + len(axes)), axes)
    read = [axis_of_bit[bit] for bit in range(circuit.num_clbits)]
    chances = np.moveaxis(np.abs(state) ** 2, read, range(1, 1 + len(read)))
    return chances.sum(axis=tuple(range(1 + len(read), chances.ndim)))
