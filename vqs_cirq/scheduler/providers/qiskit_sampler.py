"""Native circuits run on a Qiskit backend here, as they are."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from math import pi
from typing import Any

import cirq
import numpy as np

from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.hardware.vendors import QISKIT_NAMES
from vqs_cirq.model.foreign import QiskitRunner, is_from
from vqs_cirq.scheduler.jobs.batches import JobBatch
from vqs_cirq.scheduler.jobs.job import Counts, Job
from vqs_cirq.scheduler.jobs.job_log import FAILED, RAN, SPOILT, JobLog, JobRecord
from vqs_cirq.scheduler.jobs.samplers import Provider
from vqs_cirq.scheduler.providers.instructions import (
    DELAY,
    MEASURE,
    ONE_QUBIT,
    Instruction,
    instructions_of,
)
from vqs_cirq.support.checks import whole
from vqs_cirq.support.errors import InputWarning, SamplerError, VqsError, warn

_QUARTER = pi / 2
_DIRECTED = [own for name, own in QISKIT_NAMES.items() if native_gate(name).is_directed]
# For each set of one-qubit gates, those that make u(θ, φ, λ), in order of time.
_ROTATIONS: dict[tuple[str, ...], Callable[..., list[tuple[Any, ...]]]] = {
    ("rz", "sx"): lambda t, p, m: [("rz", m), ("sx",), ("rz", t + pi), ("sx",), ("rz", p + pi)],
    ("u",): lambda t, p, m: [("u", t, p, m)],
    ("rz", "ry"): lambda t, p, m: [("rz", m), ("ry", t), ("rz", p)],
    ("rz", "rx"): lambda t, p, m: [("rz", m - _QUARTER), ("rx", t), ("rz", p + _QUARTER)],
    ("r",): lambda t, p, m: [("r", t - pi, _QUARTER - m), ("r", pi, (p - m + pi) / 2)],
}


def qiskit_sampler(backend: QiskitRunner, *, seed: int | None = None) -> QiskitSampler:
    """Return a `cirq.Sampler` that runs on a Qiskit backend, or on a `SamplerV2`.

    `cirq.LineQubit(k)` is the physical qubit k, as in `load_device`. Nothing is transpiled:
    each one-qubit gate is written in the backend's own, and the two-qubit gates stay as they are.
    With a checkpoint, a job that was submitted is fetched again by its id after a crash.

    Args:
        backend: A `BackendV2`, or a `SamplerV2`.
        seed: Seeds a simulated backend, with another seed for each job.

    Returns:
        The sampler, for `Sampled` or for native circuits of one's own.

    >>> import cirq, vqs_cirq as vqs
    >>> from qiskit.primitives import StatevectorSampler
    >>> a, b = cirq.LineQubit.range(2)
    >>> circuit = cirq.Circuit(cirq.X(a), cirq.measure(a, b, key="m"))
    >>> print(vqs.qiskit_sampler(StatevectorSampler()).run(circuit, repetitions=3))
    m=111, 000
    """
    if is_from("qiskit_ibm_runtime", backend, "IBMBackend"):
        from qiskit_ibm_runtime import SamplerV2  # IBM's processors take primitives alone.

        backend = SamplerV2(mode=backend)
    if not is_from("qiskit", backend, "BackendV2", "BaseSamplerV2"):
        raise VqsError(f"Give a Qiskit BackendV2 or a SamplerV2; got {type(backend).__name__}.")
    return QiskitSampler(backend, None if seed is None else whole("seed", seed, least=0))


class QiskitSampler(Provider):
    """This sampler runs on Qiskit. Make one with `qiskit_sampler`."""

    def __init__(self, runner: Any, seed: int | None) -> None:
        self._runner, self._is_primitive = runner, is_from("qiskit", runner, "BaseSamplerV2")
        backend = getattr(runner, "backend", None) if self._is_primitive else runner
        self._backend: Any = backend() if callable(backend) else backend
        self.source = f"the Qiskit backend {getattr(self._backend, 'name', type(runner).__name__)}"
        self._target = getattr(self._backend, "target", None)
        known = (n for n in _ROTATIONS if not self._target or all(g in self._target for g in n))
        if (basis := next(known, None)) is None:
            raise VqsError(
                f"No known one-qubit gates are on {self.source}: it needs sx, u, rx or r."
            )
        self._basis = basis
        # A simulator with a seed of its own would draw the same numbers for every job.
        options = {} if self._is_primitive else dict(runner.options.items())
        self.seed = options.get("seed_simulator") if seed is None else seed
        is_seeded = self.seed is not None and "seed_simulator" in options
        self._seeds = np.random.default_rng(self.seed) if is_seeded else None
        if seed is not None and not is_seeded:
            warn(
                f"seed has no effect on {self.source}, which takes no seed_simulator. Leave it "
                "out, or give a simulated BackendV2.",
                InputWarning,
            )
        self._submitted: dict[str, Any] = {}

    def counts(self, key: str, batch: JobBatch, job_log: JobLog) -> list[Counts]:
        record, found = job_log.current(key), []
        for number, part in enumerate(self._parts(batch)):
            ids = record.job_id.split(",") if record else []
            submitted = self._retrieved(ids[number]) if number < len(ids) else None
            if submitted is None:
                submitted = self._submit(part, batch.repetitions)
                self._submitted[submitted.job_id()] = submitted
                ids[number : number + 1] = [submitted.job_id()]
                record = record or job_log.issue(key, batch, "", ids[0])
                record.job_id = ",".join(ids)
                job_log.mark(record, record.state)
            assert record is not None
            found += self._tables(submitted, part, record, job_log)
        assert record is not None
        tables = iter(found)
        try:
            counts = [job.tallied([next(tables, None) for _ in job.values]) for job in batch.jobs]
        except ValueError as error:
            job_log.mark(record, SPOILT)
            raise SamplerError(f"The reply of {self.source} is unusable: {error}.") from error
        job_log.mark(record, RAN)
        for name in record.job_id.split(","):
            self._submitted.pop(name, None)
        return counts

    def _parts(self, batch: JobBatch) -> Iterator[list[Any]]:
        """Yield what each of the backend's jobs runs: sweeps for a primitive, or else circuits."""
        sweeps = list(map(self._translated, batch.jobs))
        if self._is_primitive:
            yield sweeps
            return
        circuits = [circuit.assign_parameters(row) for circuit, rows in sweeps for row in rows]
        most = self._backend.max_circuits or len(circuits)
        yield from (circuits[k : k + most] for k in range(0, len(circuits), most))

    def _submit(self, part: Sequence[Any], shots: int) -> Any:
        seed = {"seed_simulator": int(self._seeds.integers(2**31))} if self._seeds else {}
        return self._runner.run(part, shots=shots, **seed)

    def _retrieved(self, name: str) -> Any:
        """Return the job of this id, or nothing if its backend keeps no jobs."""
        if name in self._submitted:
            return self._submitted[name]
        backend = self._backend
        provider, service = getattr(backend, "provider", None), getattr(backend, "service", None)
        ways = (backend, "retrieve_job"), (provider, "retrieve_job"), (service, "job")
        for holder, method in ways:
            if hasattr(holder, method):
                return getattr(holder, method)(name)
        warn(f"No job can be fetched from {self.source}, so {name} is run again.", InputWarning)
        return None

    def _tables(
        self, submitted: Any, part: Sequence[Any], record: JobRecord, job_log: JobLog
    ) -> list[Any]:
        """Wait for the job, and return the counts of each of its rows by bit string."""
        try:
            result = submitted.result()
            if not self._is_primitive:
                return [result.get_counts(k) for k in range(len(part))]
        except Exception:
            # Only a job that is known to have ended may be sent again.
            if submitted.in_final_state() and not submitted.done():
                job_log.mark(record, FAILED)
            raise
        bits = [sweep.join_data() for sweep in result]
        return [own.get_counts(row) for own in bits for row in np.ndindex(own.shape)]

    def _translated(self, job: Job) -> tuple[Any, np.ndarray]:
        """Return the job's circuit in Qiskit, and the values of its parameters for each row."""
        from qiskit.circuit import ParameterVector, QuantumCircuit

        numbers = {qubit: _number(qubit) for qubit in job.circuit.all_qubits()}
        circuit = QuantumCircuit(max(numbers.values()) + 1, sum(job.keys.values()))
        steps = [own for step in instructions_of(job) for own in self._native(step)]
        columns = [angle for step in steps if step.name != DELAY for angle in step.angles]
        parameters = iter(ParameterVector("angle", len(columns)))
        for name, qubits, angles, bit in steps:
            places = tuple(numbers[qubit] for qubit in qubits)
            if name not in _DIRECTED and not _supports(self._target, name, places):
                places = places[::-1]  # A target may list a symmetric gate one way only.
            if name == MEASURE:
                circuit.measure(*places, bit)
            elif name == DELAY and _supports(self._target, name, places):
                length, unit = _duration(self._target, angles[0][0])
                circuit.delay(length, *places, unit=unit)
            elif _supports(self._target, name, places) and hasattr(circuit, name):
                getattr(circuit, name)(*(next(parameters) for _ in angles), *places)
            else:
                raise VqsError(
                    f"There is no {name} gate on the qubits {places} of {self.source}. Give "
                    "Sampled the device that load_device makes of that backend."
                )
        return circuit, np.array(np.broadcast_arrays(job.values.sum(axis=1), *columns))[1:].T

    def _native(self, step: Instruction) -> list[Instruction]:
        if step.name != ONE_QUBIT:
            return [step]
        gates = _ROTATIONS[self._basis](*step.angles)
        return [Instruction(name, step.qubits, tuple(angles)) for name, *angles in gates]


def _duration(target: Any, nanoseconds: float) -> tuple[float, str]:
    """Return a wait as the backend takes it: in whole steps of its clock, if it has one."""
    if not (target and target.dt):
        return nanoseconds, "ns"
    step = int(np.lcm(target.pulse_alignment, target.acquire_alignment))
    return step * round(1e-9 * nanoseconds / (target.dt * step)), "dt"


def _supports(target: Any, name: str, places: tuple[int, ...]) -> bool:
    return not target or target.instruction_supported(name, places)


def _number(qubit: cirq.Qid) -> int:
    if not isinstance(qubit, cirq.LineQubit) or qubit.x < 0:
        raise VqsError(
            f"Qiskit's qubits are cirq.LineQubit(k); got {qubit!r}. Give Sampled the device that "
            "load_device makes of the backend."
        )
    return qubit.x
