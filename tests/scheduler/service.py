"""A fake Quantum Engine service below cirq-google's real client. No socket, no credentials."""

import asyncio
import collections
import datetime

import cirq
import cirq_google
from cirq_google.api import v2
from cirq_google.cloud import quantum
from cirq_google.engine import engine_client, util, virtual_engine_factory
from cirq_google.engine.engine import Engine, EngineContext
from cirq_google.engine.runtime_estimator import estimate_run_batch_time
from google.api_core import exceptions
from google.auth.credentials import AnonymousCredentials

import vqs_cirq as vqs

QUBITS = cirq.GridQubit.rect(2, 3, 5, 5)
PAIRS = [(a, b) for a in QUBITS for b in QUBITS if a < b and a.is_adjacent(b)]
TODAY = ("sq_rb_pauli_error", "zero_error", "one_error", "cz_inferred_gate_error_pauli")
OLDER = (
    "single_qubit_rb_pauli_error_per_gate",
    "single_qubit_p00_error",
    "single_qubit_p11_error",
    "two_qubit_parallel_cz_gate_xeb_pauli_error_per_cycle",
)
CLIENTS = []
WILLOW = vqs.virtual_sampler("willow_pink", noisy=False, seed=1)


def _specification():
    """A corner of Willow, which is quick to read."""
    whole = virtual_engine_factory.create_device_spec_from_processor_id("willow_pink")
    part = v2.device_pb2.DeviceSpecification(valid_gates=whole.valid_gates)
    part.valid_qubits.extend(map(v2.qubit_to_proto_id, QUBITS))
    couplers = part.valid_targets.add(name="pairs", target_ordering="SYMMETRIC")
    for pair in PAIRS:
        couplers.targets.add(ids=map(v2.qubit_to_proto_id, pair))
    return util.pack_any(part)


SPECIFICATION = _specification()


def metrics(names=TODAY, poor=(), pairs=PAIRS):
    """A calibration in which the `poor` qubits are read out badly."""
    gate, zero, one, coupler = names
    return cirq_google.Calibration(
        metrics={
            gate: {(q,): [0.001] for q in QUBITS},
            zero: {(q,): [0.2 if q in poor else 0.004] for q in QUBITS},
            one: {(q,): [0.008] for q in QUBITS},
            coupler: {pair: [0.003] for pair in pairs},
        }
    )


def close_streams():
    """cirq-google keeps each client's stream open for ever."""
    while CLIENTS:
        CLIENTS.pop()._stream_manager.stop()


class Service:
    """`ran` has every job that was paid for.

    `fault()` says what becomes of the next new job. An exception breaks the stream after the job
    has run, or before it arrives if it is in a list. A word is the code with which the job fails.
    `refusal()` may give an exception for a call outside the stream.
    """

    def __init__(self, calibration=None, fault=lambda: None, refusal=lambda: None):
        self.snapshots, self.current = {"first": calibration or metrics()}, "first"
        self.fault, self.refusal = fault, refusal
        self.jobs, self.results, self.ran = {}, {}, []
        self.connection, self.slowness = None, 1

    def engine(self):
        """A new process's. The service no longer hears the one before."""
        connection = self.connection = _Connection(self)

        class Client(engine_client.EngineClient):
            grpc_client = connection

        client = Client(service_args={"credentials": AnonymousCredentials()}, verbose=False)
        CLIENTS.append(client)
        return Engine("project", context=EngineContext(client=client))

    def backend(self, **options):
        return vqs.engine_backend("project", "chip", engine=self.engine(), backoff=0, **options)

    @property
    def shots(self):
        return sum(job.shots for job in self.ran)

    def run(self, program, job):
        selector = job.scheduling_config.processor_selector.device_config_selector
        fault = self.fault()
        if selector.snapshot_id and selector.snapshot_id not in self.snapshots:
            fault = "FAILED_PRECONDITION"
        if isinstance(fault, list):
            return fault[0]
        self.jobs[job.name] = job
        if fault == "CANCELLED":
            job.execution_status = {"state": fault}
        elif isinstance(fault, str):
            job.execution_status = {"state": "FAILURE", "failure": {"error_code": fault}}
        else:
            job.execution_status = {"state": "SUCCESS"}
            self._simulate(program, job, selector)
        return fault if isinstance(fault, Exception) else None

    def _simulate(self, program, job, selector):
        code = util.unpack_any(program.code, v2.program_pb2.Program())
        serializer = cirq_google.CIRCUIT_SERIALIZER
        circuits = (
            [own for *_, own in serializer.deserialize_multi_program(code)]
            if code.keyed_circuits
            else [serializer.deserialize(code)]
        )
        context = util.unpack_any(job.run_context, v2.run_context_pb2.RunContext())
        sweeps = [v2.sweep_from_proto(swept.sweep) for swept in context.parameter_sweeps]
        (repetitions,) = {swept.repetitions for swept in context.parameter_sweeps}
        reply = v2.result_pb2.Result()
        for circuit, sweep in zip(circuits, sweeps, strict=True):
            results = WILLOW.run_sweep(circuit, sweep, repetitions)
            v2.results_to_proto([results], v2.find_measurements(circuit), out=reply)
        self.results[job.name] = quantum.QuantumResult(parent=job.name, result=util.pack_any(reply))
        shots, name = sum(map(len, sweeps)) * repetitions, job.name.split("/")[-1]
        seconds = estimate_run_batch_time(circuits, sweeps, repetitions)
        self.ran.append(Ran(name, shots, selector, circuits, sweeps, seconds))
        began = datetime.datetime(2026, 1, 1, tzinfo=datetime.UTC)
        ended = began + datetime.timedelta(seconds=self.slowness * seconds)
        job.execution_status.timing = {"started_time": began, "completed_time": ended}


Ran = collections.namedtuple("Ran", "job_id shots selector circuits sweeps seconds")


class _Connection:
    """The calls of the gRPC client that a run makes."""

    def __init__(self, service):
        self._service, self._tasks = service, []

    async def get_quantum_processor(self, request):
        key = quantum.DeviceConfigKey(run="current", config_alias="default")
        return quantum.QuantumProcessor(name=request.name, default_device_config_key=key)

    async def get_quantum_processor_config(self, request):
        *_, kind, revision, _, alias = request.name.split("/")
        snapshot = revision if kind == "configSnapshots" else self._service.current
        if alias not in ("default", "full") or snapshot not in self._service.snapshots:
            raise exceptions.NotFound(request.name)
        return quantum.QuantumProcessorConfig(
            name=f"projects/project/processors/chip/configSnapshots/{snapshot}/configs/{alias}",
            device_specification=SPECIFICATION,
            characterization=util.pack_any(self._service.snapshots[snapshot].to_proto()),
        )

    async def cancel_quantum_job(self, request):
        """A killed process cancels nothing."""

    def _found(self, table, name):
        if refusal := self._service.refusal():
            raise refusal
        if name not in table:
            raise exceptions.NotFound(name)
        return table[name]

    async def get_quantum_job(self, request):
        return self._found(self._service.jobs, request.name)

    async def get_quantum_result(self, request):
        return self._found(self._service.results, request.parent)

    def _answer(self, request):
        service, name = self._service, request.get_quantum_result.parent

        def reply(**fields):
            return quantum.QuantumRunStreamResponse(message_id=request.message_id, **fields)

        if "create_quantum_job" in request:
            return reply(error=quantum.StreamError(code="PROGRAM_DOES_NOT_EXIST"))
        if "create_quantum_program_and_job" in request:
            both = request.create_quantum_program_and_job
            name = both.quantum_job.name
            if name in service.jobs:
                return reply(error=quantum.StreamError(code="PROGRAM_ALREADY_EXISTS"))
            if broken := service.run(both.quantum_program, both.quantum_job):
                return broken
        if name in service.results:
            return reply(result=service.results[name])
        if name in service.jobs:
            return reply(job=service.jobs[name])
        return reply(error=quantum.StreamError(code="JOB_DOES_NOT_EXIST"))

    async def quantum_run_stream(self, requests, timeout=None):
        replies = asyncio.Queue()

        async def listen():
            async for request in requests:
                if self._service.connection is self:
                    replies.put_nowait(self._answer(request))
                else:
                    # A task can outlive a pretended kill, and silence would hold it for ever.
                    replies.put_nowait(exceptions.PermissionDenied("The process is dead."))

        async def stream():
            while not isinstance(reply := await replies.get(), Exception):
                yield reply
            raise reply

        self._tasks.append(asyncio.create_task(listen()))
        return stream()
