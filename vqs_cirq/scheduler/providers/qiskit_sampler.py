"""A sampler that runs native circuits on a Qiskit backend, with no transpilation."""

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
    BARRIER,
    DELAY,
    MEASURE,
    ONE_QUBIT,
    Instruction,
    instructions_of,
)
from vqs_cirq.support.checks import whole
from vqs_cirq.support.errors import InputWarning, SamplerError, VqsError, warn

# A quarter turn, in radians.
_QUARTER = pi / 2
# Qiskit's names of the two-qubit gates whose qubits cannot be exchanged.
_DIRECTED = [
    qiskit_name for name, qiskit_name in QISKIT_NAMES.items() if native_gate(name).is_directed
]
# For each set of one-qubit gates, those that make u(θ, φ, λ), in order of time. Each is a name and
# its angles. The first set that a backend has is used.
_ROTATIONS: dict[tuple[str, ...], Callable[..., list[tuple[Any, ...]]]] = {
    ("rz", "sx"): lambda theta, phi, lam: [
        ("rz", lam),
        ("sx",),
        ("rz", theta + pi),
        ("sx",),
        ("rz", phi + pi),
    ],
    ("u",): lambda theta, phi, lam: [
        ("u", theta, phi, lam),
    ],
    ("rz", "ry"): lambda theta, phi, lam: [
        ("rz", lam),
        ("ry", theta),
        ("rz", phi),
    ],
    ("rz", "rx"): lambda theta, phi, lam: [
        ("rz", lam - _QUARTER),
        ("rx", theta),
        ("rz", phi + _QUARTER),
    ],
    ("r",): lambda theta, phi, lam: [
        ("r", theta - pi, _QUARTER - lam),
        ("r", pi, (phi - lam + pi) / 2),
    ],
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
    if seed is not None:
        seed = whole("seed", seed, least=0)
    return QiskitSampler(backend, seed)


class QiskitSampler(Provider):
    """A sampler on a Qiskit backend or primitive. Make one with `qiskit_sampler`."""

    def __init__(self, runner: Any, seed: int | None) -> None:
        self._runner = runner
        self._is_primitive = is_from("qiskit", runner, "BaseSamplerV2")
        backend = getattr(runner, "backend", None) if self._is_primitive else runner
        self._backend: Any = backend() if callable(backend) else backend
        self.source = f"the Qiskit backend {getattr(self._backend, 'name', type(runner).__name__)}"
        self._target = getattr(self._backend, "target", None)
        self._basis = self._choose_basis()
        # The backend's `dt`, in which a Qiskit circuit may state a delay.
        self.tick_ns = 1e9 * self._target.dt if self._target and self._target.dt else None
        self._submitted: dict[str, Any] = {}

        # A simulator with a fixed seed would draw the same numbers for every job.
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

    def _choose_basis(self) -> tuple[str, ...]:
        """Return the first set of one-qubit gates in `_ROTATIONS` that the backend has."""
        for basis in _ROTATIONS:
            if not self._target or all(gate in self._target for gate in basis):
                return basis
        raise VqsError(f"No known one-qubit gates are on {self.source}: it needs sx, u, rx or r.")

    def counts(self, key: str, batch: JobBatch, job_log: JobLog) -> list[Counts]:
        record, tables = self._run_parts(key, batch, job_log)
        remaining = iter(tables)
        counts = []
        try:
            for job in batch.jobs:
                # A table that is missing becomes None, which is refused as any wrong one is.
                job_tables = [next(remaining, None) for _ in job.values]
                counts.append(job.count_tables(job_tables))
        except ValueError as error:
            job_log.mark(record, SPOILT)
            raise SamplerError(f"The reply of {self.source} is unusable: {error}.") from error
        job_log.mark(record, RAN)
        for job_id in record.job_id.split(","):
            self._submitted.pop(job_id, None)
        return counts

    def _run_parts(self, key: str, batch: JobBatch, job_log: JobLog) -> tuple[JobRecord, list[Any]]:
        """Fetch or submit each part of the batch. Return its record, and the counts of each row.

        The record's `job_id` holds the ids of the parts, with commas between them.
        """
        record = job_log.current(key)
        tables = []
        for number, part in enumerate(self._split_into_parts(batch)):
            ids = record.job_id.split(",") if record else []
            qiskit_job = self._retrieve(ids[number]) if number < len(ids) else None
            if qiskit_job is None:
                qiskit_job = self._submit(part, batch.repetitions)
                ids = [*ids[:number], qiskit_job.job_id(), *ids[number + 1 :]]
                if record is None:
                    record = job_log.issue(key, batch, provider_id=ids[0])
                record.job_id = ",".join(ids)
                job_log.mark(record, record.state)
            assert record is not None
            tables += self._wait_for_tables(qiskit_job, part, record, job_log)
        assert record is not None
        return record, tables

    def _split_into_parts(self, batch: JobBatch) -> Iterator[list[Any]]:
        """Yield what each of the backend's jobs runs: sweeps for a primitive, or else circuits."""
        sweeps = [self._translate(job) for job in batch.jobs]
        if self._is_primitive:
            yield sweeps
            return
        circuits = [circuit.assign_parameters(row) for circuit, rows in sweeps for row in rows]
        most = self._backend.max_circuits or len(circuits)
        for start in range(0, len(circuits), most):
            yield circuits[start : start + most]

    def _submit(self, part: Sequence[Any], shots: int) -> Any:
        """Start one of the backend's jobs, and remember it in case the wait for it fails."""
        options = {"shots": shots}
        if self._seeds:
            options["seed_simulator"] = int(self._seeds.integers(2**31))
        qiskit_job = self._runner.run(part, **options)
        self._submitted[qiskit_job.job_id()] = qiskit_job
        return qiskit_job

    def _retrieve(self, job_id: str) -> Any:
        """Return the job of this id, or None if its backend keeps no jobs."""
        if job_id in self._submitted:
            return self._submitted[job_id]
        # Vendors put the method that fetches a job in different places.
        ways = [
            (self._backend, "retrieve_job"),
            (getattr(self._backend, "provider", None), "retrieve_job"),
            (getattr(self._backend, "service", None), "job"),
        ]
        for holder, method in ways:
            if hasattr(holder, method):
                return getattr(holder, method)(job_id)
        warn(f"No job can be fetched from {self.source}, so {job_id} is run again.", InputWarning)
        return None

    def _wait_for_tables(
        self, qiskit_job: Any, part: Sequence[Any], record: JobRecord, job_log: JobLog
    ) -> list[Any]:
        """Wait for the job, and return the counts of each of its rows by bit string."""
        try:
            result = qiskit_job.result()
            if not self._is_primitive:
                return [result.get_counts(number) for number in range(len(part))]
        except Exception:
            # Only a job that is known to have ended may be sent again.
            if qiskit_job.in_final_state() and not qiskit_job.done():
                job_log.mark(record, FAILED)
            raise
        tables = []
        for sweep in result:
            bit_array = sweep.join_data()
            tables += [bit_array.get_counts(row) for row in np.ndindex(bit_array.shape)]
        return tables

    def _translate(self, job: Job) -> tuple[Any, np.ndarray]:
        """Return the job's circuit in Qiskit, and the values of its parameters for each row."""
        from qiskit.circuit import ParameterVector, QuantumCircuit

        numbers = {qubit: _physical_number(qubit) for qubit in job.circuit.all_qubits()}
        instructions = []
        for instruction in instructions_of(job):
            instructions += self._decompose(instruction)
        columns: list[np.ndarray] = []
        for instruction in instructions:
            if instruction.name != DELAY:
                columns += instruction.angles

        circuit = QuantumCircuit(max(numbers.values()) + 1, job.bit_count)
        parameters = iter(ParameterVector("angle", len(columns)))
        for instruction in instructions:
            places = tuple(numbers[qubit] for qubit in instruction.qubits)
            self._append(circuit, instruction, places, parameters)

        values = np.empty((len(job.values), len(columns)))
        for number, column in enumerate(columns):
            values[:, number] = column
        return circuit, values

    def _append(
        self,
        circuit: Any,
        instruction: Instruction,
        places: tuple[int, ...],
        parameters: Iterator[Any],
    ) -> None:
        """Append an instruction on the physical qubits `places`, with parameters for angles."""
        name = instruction.name
        if name == BARRIER:
            circuit.barrier(*places)
            return
        if name not in _DIRECTED and not _supports(self._target, name, places):
            places = places[::-1]  # A target may list a symmetric gate one way only.
        is_supported = _supports(self._target, name, places)
        if name == MEASURE:
            circuit.measure(*places, instruction.bit)
        elif name == DELAY and is_supported:
            length, unit = _convert_delay(self._target, nanoseconds=instruction.angles[0][0])
            circuit.delay(length, *places, unit=unit)
        elif is_supported and hasattr(circuit, name):
            angles = [next(parameters) for _ in instruction.angles]
            getattr(circuit, name)(*angles, *places)
        else:
            raise VqsError(
                f"There is no {name} gate on the qubits {places} of {self.source}. Give "
                "Sampled the device that load_device makes of that backend."
            )

    def _decompose(self, instruction: Instruction) -> list[Instruction]:
        """Write a one-qubit gate in the backend's gates. Any other instruction stays as it is."""
        if instruction.name != ONE_QUBIT:
            return [instruction]
        gates = _ROTATIONS[self._basis](*instruction.angles)
        return [Instruction(name, instruction.qubits, tuple(angles)) for name, *angles in gates]


def _convert_delay(target: Any, nanoseconds: float) -> tuple[float, str]:
    """Return a wait and its unit, in whole steps of the backend's clock if it has one."""
    if not (target and target.dt):
        return nanoseconds, "ns"
    ticks_per_step = int(np.lcm(target.pulse_alignment, target.acquire_alignment))
    steps = round(1e-9 * nanoseconds / (target.dt * ticks_per_step))
    return ticks_per_step * steps, "dt"


def _supports(target: Any, name: str, places: tuple[int, ...]) -> bool:
    """Return whether the backend has this instruction on these qubits. With no target, it has."""
    return not target or target.instruction_supported(name, places)


def _physical_number(qubit: cirq.Qid) -> int:
    if not isinstance(qubit, cirq.LineQubit) or qubit.x < 0:
        raise VqsError(
            f"Qiskit's qubits are cirq.LineQubit(k); got {qubit!r}. Give Sampled the device that "
            "load_device makes of the backend."
        )
    return qubit.x
