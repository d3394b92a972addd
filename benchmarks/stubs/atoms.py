"""The services of IonQ, AQT and Pasqal, behind their real Cirq clients."""

from __future__ import annotations

import collections
from typing import Any

import cirq
import cirq_aqt
import cirq_ionq
import cirq_pasqal
import numpy as np
from cirq_aqt.aqt_device import get_aqt_device

import vqs_cirq as vqs
from benchmarks.stubs.service import HOST, Request, Service, Status, StubJob, probabilities_of


class IonQService(Service):
    """IonQ's service. Its processor takes native gates alone, so that none is optimised."""

    def sampler(self, timeout_seconds: int = 3, target: str = "qpu", **options: Any) -> Any:
        service = cirq_ionq.Service(HOST, api_key="none", max_retry_seconds=1, **options)
        return cirq_ionq.Sampler(service, target, timeout_seconds, seed=1)

    def device(self) -> vqs.Device:
        return vqs.load_device(cirq_ionq.IonQAPIDevice(3))

    def answer(self, request: Request) -> Any:
        match request.method, request.path[1:]:
            case "POST", ["jobs"]:
                self._is_new = True
                return {"id": self.take(request.body, int(request.body["shots"])).id}
            case "GET", ["jobs"]:
                return self._page(int(request.query.get("next", [0])[0]))
            case "GET", ["jobs", job_id]:
                # The client asks once as it submits, which is no wait.
                job = self.job(job_id) if self._is_new else self.poll(job_id)
                self._is_new = False
                return self._describe(job)
            case "GET", ["jobs", job_id, "results", "probabilities"]:
                return self._results(self.job(job_id))
            case "PUT", ["jobs", job_id, "status", "cancel"]:
                self.cancel(job_id)
                return {"id": job_id, "status": "canceled"}
        raise AssertionError(request)

    def _page(self, start: int) -> dict[str, Any]:
        """Return a page of the listing. It has only one job, so that a search must turn pages."""
        jobs = list(self.jobs.values())
        following = str(start + 1) if start + 1 < len(jobs) else None
        return {"jobs": list(map(self._describe, jobs[start : start + 1])), "next": following}

    def _describe(self, job: StubJob) -> dict[str, Any]:
        described = job.request | {"id": job.id, "stats": job.request["input"]}
        if job.failure == "cancelled":
            return described | {"status": "canceled"}
        if job.is_waiting:
            return described | {"status": "ready"}
        if job.failure:
            return described | {"status": "failed", "failure": {"code": job.failure, "error": "no"}}
        return described | {"status": "completed"}

    def _results(self, job: StubJob) -> dict[str, float]:
        program = job.request["input"]
        gates = [_ion_gate(gate) for gate in program["circuit"]]
        bits = self.sample(probabilities_of(program["qubits"], gates), job.shots)
        counts = collections.Counter((bits @ 2 ** np.arange(bits.shape[1])).tolist())
        # So few digits make the client's rounded counts miss their total.
        return {str(outcome): round(count / job.shots, 4) for outcome, count in counts.items()}


def _ion_gate(gate: dict[str, Any]) -> tuple[np.ndarray, list[int]]:
    if gate["gate"] == "gpi2":
        return cirq.unitary(cirq_ionq.GPI2Gate(phi=gate["phase"])), [gate["target"]]
    if gate["gate"] == "zz":
        return cirq.unitary(cirq_ionq.ZZGate(theta=gate["phase"])), gate["targets"]
    assert gate["gate"] == "ms", gate
    first, second = gate["phases"]
    native = cirq_ionq.MSGate(phi0=first, phi1=second, theta=gate["angle"])
    return cirq.unitary(native), gate["targets"]


class AqtService(Service):
    """AQT's service, with the ranges of its published schema."""

    def sampler(self) -> Any:
        return cirq_aqt.AQTSampler("space", "trap", "none", remote_host=f"{HOST}/")

    def device(self) -> vqs.Device:
        return vqs.load_device(get_aqt_device(3)[0])

    def answer(self, request: Request) -> Any:
        if request.method == "POST":
            (circuit,) = request.body["payload"]["circuits"]
            if circuit["repetitions"] > 2000 or not all(map(_is_valid, circuit["quantum_circuit"])):
                raise Status(422)
            job = self.take(circuit, circuit["repetitions"])
            return {"job": {"job_id": job.id}, "response": {"status": "queued"}}
        job_id = request.path[-1]
        if job_id not in self.jobs:
            return {"job_id": job_id, "message": "unknown job_id"}
        job = self.poll(job_id)
        if job.is_waiting:
            return {"response": {"status": "queued"}}
        if job.failure:
            return {"response": {"status": "error", "message": job.failure}}
        gates = [_aqt_gate(gate) for gate in job.request["quantum_circuit"][:-1]]
        bits = self.sample(probabilities_of(job.request["number_of_qubits"], gates), job.shots)
        return {"response": {"status": "finished", "result": {"0": bits.astype(int).tolist()}}}


def _is_valid(gate: dict[str, Any]) -> bool:
    if gate["operation"] == "R":
        return 0 <= gate["theta"] <= 1 and 0 <= gate["phi"] <= 2
    return gate["operation"] != "RXX" or 0 <= gate["theta"] <= 0.5


def _aqt_gate(gate: dict[str, Any]) -> tuple[np.ndarray, list[int]]:
    if gate["operation"] == "RXX":
        return cirq.unitary(cirq.XX ** gate["theta"]), gate["qubits"]
    if gate["operation"] == "RZ":
        return cirq.unitary(cirq.Z ** gate["phi"]), [gate["qubit"]]
    pulse = cirq.PhasedXPowGate(exponent=gate["theta"], phase_exponent=gate["phi"])
    return cirq.unitary(pulse), [gate["qubit"]]


class PasqalService(Service):
    """Pasqal's service, whose simulator has no noise."""

    _DEVICE = cirq_pasqal.PasqalDevice(cirq.NamedQubit.range(3, prefix="q"))

    def sampler(self) -> Any:
        return cirq_pasqal.PasqalSampler(HOST, "none", self._DEVICE)

    def device(self) -> vqs.Device:
        return vqs.load_device(self._DEVICE)

    def answer(self, request: Request) -> Any:
        if request.method == "POST":
            return self.take(request.text, int(request.headers["Repetitions"])).id
        job = self.poll(request.path[-1])
        if job.is_waiting:
            return ""
        simulator = cirq.Simulator(seed=int(self.generator.integers(2**31)))
        circuit = cirq.read_json(json_text=job.request)
        return cirq.to_json(simulator.run(circuit, repetitions=job.shots))
