"""A job's circuit becomes instructions with OpenQASM's names here, for all of its rows at once."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import cirq
import numpy as np
import sympy

from vqs_cirq.hardware.gates.catalogue import NATIVE_GATES
from vqs_cirq.hardware.vendors import QISKIT_NAMES
from vqs_cirq.scheduler.jobs.job import Job
from vqs_cirq.support.errors import VqsError

ONE_QUBIT, MEASURE, DELAY = "u", "measure", "delay"


class Instruction(NamedTuple):
    """An instruction is a gate or a measurement into `bit`, with each angle for every row.

    Every one-qubit gate is u(θ, φ, λ) = Rz(φ)·Ry(θ)·Rz(λ), up to a phase. A delay has its
    nanoseconds for its angle.
    """

    name: str
    qubits: tuple[cirq.Qid, ...]
    angles: tuple[np.ndarray, ...] = ()
    bit: int = 0


def instructions_of(job: Job) -> Iterator[Instruction]:
    """Yield the job's instructions. Bit k is column k of its counts."""
    first_bit = dict(zip(job.keys, itertools.accumulate([0, *job.keys.values()]), strict=False))
    columns = dict(zip(job.names, job.values.T, strict=True))

    def radians(exponent: Any) -> np.ndarray:
        if isinstance(exponent, sympy.Symbol):
            return np.pi * columns[exponent.name]
        if isinstance(exponent, sympy.Expr):
            return np.pi * np.array([point.value_of(exponent) for point in job.points], float)
        return np.full(len(job.values), np.pi * exponent)

    for operation in job.circuit.all_operations():
        gate, qubits = operation.gate, operation.qubits
        if isinstance(gate, cirq.MeasurementGate) and not any(gate.invert_mask):
            for bit, qubit in enumerate(qubits, first_bit[gate.key]):
                yield Instruction(MEASURE, (qubit,), bit=bit)
        elif isinstance(gate, cirq.WaitGate):
            length = np.full(len(job.values), float(gate.duration.total_nanos()))
            yield from (Instruction(DELAY, (qubit,), (length,)) for qubit in qubits)
        elif len(qubits) == 1:
            if isinstance(gate, cirq.PhasedXZGate):
                x, z, axis = map(radians, _exponents(gate))
            else:
                resolved = (cirq.resolve_parameters(operation, point) for point in job.points)
                x, z, axis = np.pi * np.array(list(map(_unitary_exponents, resolved))).T
            yield Instruction(ONE_QUBIT, qubits, (x, z + axis - np.pi / 2, np.pi / 2 - axis))
        else:
            name = _native_name(operation)
            has_angle = NATIVE_GATES[name].is_continuous or name == "ms"
            angles = (radians(gate.exponent),) if has_angle else ()  # type: ignore[union-attr]
            yield Instruction(QISKIT_NAMES.get(name, name), qubits, angles)


def _exponents(gate: cirq.PhasedXZGate) -> tuple[Any, Any, Any]:
    return gate.x_exponent, gate.z_exponent, gate.axis_phase_exponent


def _unitary_exponents(operation: cirq.Operation) -> tuple[Any, Any, Any]:
    if not cirq.has_unitary(operation):
        raise _refusal(operation)
    return _exponents(cirq.PhasedXZGate.from_matrix(cirq.unitary(operation)))


def _native_name(operation: cirq.Operation) -> str:
    for name, native in NATIVE_GATES.items():
        if native.is_emitted(operation.gate):
            return name
    raise _refusal(operation)


def _refusal(operation: cirq.Operation) -> VqsError:
    return VqsError(f"{operation} is no native gate. Compile the circuit for the device first.")
