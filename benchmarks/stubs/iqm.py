"""IQM's service, behind the real Cirq sampler of iqm-client."""

from __future__ import annotations

import uuid
from typing import Any

import cirq
import numpy as np
from iqm.cirq_iqm.iqm_sampler import IQMSampler

import vqs_cirq as vqs
from benchmarks.stubs.service import HOST, Request, Service, StubJob, probabilities_of

_QUBITS = ["QB1", "QB2", "QB3"]
_NO_ID = str(uuid.UUID(int=0))


def _gate(loci: list[list[str]]) -> dict[str, Any]:
    return {
        "implementations": {"only": {"loci": loci}},
        "default_implementation": "only",
        "override_default_implementation": {},
    }


_ARCHITECTURE = {
    "calibration_set_id": _NO_ID,
    "qubits": _QUBITS,
    "computational_resonators": [],
    "gates": {
        "prx": _gate([[qubit] for qubit in _QUBITS]),
        "measure": _gate([[qubit] for qubit in _QUBITS]),
        "cz": _gate([["QB1", "QB2"], ["QB2", "QB3"]]),
    },
}


class IqmService(Service):
    """A line of three qubits."""

    def sampler(self, **options: Any) -> IQMSampler:
        return IQMSampler(HOST, token="none", **options)

    def device(self) -> vqs.Device:
        return vqs.load_device(self.sampler().device)

    def new_id(self) -> str:
        return str(uuid.UUID(int=len(self.jobs) + 1))

    def answer(self, request: Request) -> Any:
        match request.method, request.path[2:]:
            case "GET", ["quantum-computers"]:
                return {"quantum_computers": [{"id": _NO_ID, "alias": "qc", "display_name": "qc"}]}
            case "GET", ["calibration-sets", *_]:
                return _ARCHITECTURE
            case "POST", ["jobs", _, "circuit"]:
                body = request.body
                return self._describe(self.take(body, body["shots"] * len(body["circuits"])))
            case "POST", ["jobs", job_id, "cancel"]:
                return self.cancel(job_id)
            case "GET", ["jobs", job_id]:
                return self._describe(self.poll(job_id))
            case "GET", ["jobs", job_id, "artifacts", "measurements"]:
                body = self.job(job_id).request
                return [self._run(circuit, body["shots"]) for circuit in body["circuits"]]
        raise AssertionError(request)

    def _describe(self, job: StubJob) -> dict[str, Any]:
        status = "waiting" if job.is_waiting else "completed"
        if job.failure and not job.is_waiting:
            status = "cancelled" if job.failure == "cancelled" else "failed"
        return {"id": job.id, "type": "circuit", "status": status}

    def _run(self, circuit: dict[str, Any], shots: int) -> dict[str, Any]:
        gates = []
        columns = {}
        for step in circuit["instructions"]:
            qubits = list(map(_QUBITS.index, step["locus"]))
            arguments = step["args"]
            if step["name"] == "measure":
                columns[arguments["key"]] = qubits
            elif step["name"] == "cz":
                gates.append((cirq.unitary(cirq.CZ), qubits))
            else:
                pulse = cirq.PhasedXPowGate(
                    exponent=arguments["angle"] / np.pi, phase_exponent=arguments["phase"] / np.pi
                )
                gates.append((cirq.unitary(pulse), qubits))
        bits = self.sample(probabilities_of(len(_QUBITS), gates), shots).astype(int)
        return {key: bits[:, qubits].tolist() for key, qubits in columns.items()}
