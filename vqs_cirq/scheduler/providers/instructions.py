"""A job's circuit as instructions with OpenQASM's names, for all of its rows at once."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import cirq
import numpy as np
import sympy

from vqs_cirq.compiler.plan.shape import ALL_WAIT
from vqs_cirq.hardware.gates.bases import Basis
from vqs_cirq.hardware.gates.catalogue import NATIVE_GATES
from vqs_cirq.hardware.vendors import QISKIT_NAMES
from vqs_cirq.scheduler.jobs.job import Job
from vqs_cirq.support.errors import VqsError

# The names of the instructions that are no two-qubit gates.
ONE_QUBIT = "u"
MEASURE = "measure"
DELAY = "delay"
BARRIER = "barrier"
# The instructions that a Z rotation can be moved through.
_DIAGONAL = (MEASURE, DELAY, BARRIER, "cz", "cp", "rzz")


class Instruction(NamedTuple):
    """A gate, or a measurement into `bit`. Each of its angles has a value for every row.

    Every one-qubit gate is u(θ, φ, λ) = Rz(φ)·Ry(θ)·Rz(λ), up to a phase. A delay has its
    nanoseconds for its angle.
    """

    name: str
    qubits: tuple[cirq.Qid, ...]
    angles: tuple[np.ndarray, ...] = ()
    bit: int = 0


def instructions_of(job: Job) -> Iterator[Instruction]:
    """Yield the job's instructions. Bit k is column k of its counts."""
    key_starts = itertools.accumulate(job.keys.values(), initial=0)
    first_bit = dict(zip(job.keys, key_starts, strict=False))
    columns = dict(zip(job.names, job.values.T, strict=True))

    def radians(exponent: Any) -> np.ndarray:
        """Return the angle that one of Cirq's exponents has in each row."""
        if isinstance(exponent, sympy.Symbol):
            return np.pi * columns[exponent.name]
        if isinstance(exponent, sympy.Expr):
            return np.pi * np.array([point.value_of(exponent) for point in job.points], float)
        return np.full(len(job.values), np.pi * exponent)

    def euler_angles(operation: cirq.Operation) -> tuple[np.ndarray, ...]:
        """Return the θ, φ and λ of a one-qubit gate in each row."""
        if isinstance(operation.gate, cirq.PhasedXZGate):
            x, z, axis = map(radians, _exponents(operation.gate))
        else:
            resolved = [cirq.resolve_parameters(operation, point) for point in job.points]
            exponents = np.array([_unitary_exponents(in_row) for in_row in resolved])
            x, z, axis = np.pi * exponents.T
        return x, z + axis - np.pi / 2, np.pi / 2 - axis

    def translate(operation: cirq.Operation) -> Iterator[Instruction]:
        gate = operation.gate
        qubits = operation.qubits
        if isinstance(gate, cirq.MeasurementGate) and not any(gate.invert_mask):
            for bit, qubit in enumerate(qubits, start=first_bit[gate.key]):
                yield Instruction(MEASURE, (qubit,), bit=bit)
        elif isinstance(gate, cirq.WaitGate):
            nanoseconds = np.full(len(job.values), float(gate.duration.total_nanos()))
            for qubit in qubits:
                yield Instruction(DELAY, (qubit,), angles=(nanoseconds,))
        elif len(qubits) == 1:
            yield Instruction(ONE_QUBIT, qubits, euler_angles(operation))
        else:
            name = _native_name(operation)
            has_angle = NATIVE_GATES[name].is_continuous or name == "ms"
            angles = (radians(gate.exponent),) if has_angle else ()  # type: ignore[union-attr]
            yield Instruction(QISKIT_NAMES.get(name, name), qubits, angles)

    for moment in job.circuit:
        instructions = [part for operation in moment for part in translate(operation)]
        if not any(ALL_WAIT in operation.tags for operation in moment):
            yield from instructions
            continue
        # Another vendor has no moments, and would let the gates slide past the qubits' wait.
        barrier = Instruction(BARRIER, tuple(sorted(moment.qubits)))
        delays = [delay for delay in instructions if delay.angles[0].any()]
        yield from [barrier, *delays, barrier] if delays else [barrier]


def in_basis(
    instructions: Iterable[Instruction], basis: Basis, carried: dict[cirq.Qid, np.ndarray]
) -> list[Instruction]:
    """Return the instructions with each one-qubit gate written in the gates of a basis.

    Args:
        carried: The Z rotations that a basis with no rz still owes each qubit. It starts empty,
            and is updated, so that one circuit can be written in several calls.
    """
    written = []
    for instruction in instructions:
        if instruction.name != ONE_QUBIT:
            written.append(instruction)
            continue
        theta, phi, lam = instruction.angles
        # Fixed pulses are played even for no turn, since the calibration's model counts on them.
        is_virtual = "rz" in basis.gates and not basis.has_fixed_pulses and not theta.any()
        calls = [("rz", phi + lam)] if is_virtual else basis.decompose(theta, phi, lam)
        written += [Instruction(name, instruction.qubits, tuple(angles)) for name, *angles in calls]
    return written if "rz" in basis.gates else list(_without_z(written, carried))


def _without_z(
    instructions: Iterable[Instruction], carried: dict[cirq.Qid, np.ndarray]
) -> Iterator[Instruction]:
    """Carry each rz along in the axes of the later r gates. A measurement is blind to it."""
    for instruction in instructions:
        name, qubits, angles, _ = instruction
        if name == "rz":
            carried[qubits[0]] = angles[0] + carried.get(qubits[0], 0)
        elif name == "r":
            axis = (angles[1] - carried.get(qubits[0], 0)) % (2 * np.pi)
            yield instruction._replace(angles=(angles[0], axis))
        else:
            blocked = [qubit for qubit in qubits if qubit in carried and name not in _DIAGONAL]
            for qubit in blocked:
                # Two half turns make a Z rotation by twice the angle between their axes.
                angle = carried.pop(qubit)
                for axis in (0 * angle, angle / 2):
                    yield Instruction("r", (qubit,), (np.full_like(angle, np.pi), axis))
            yield instruction


def _exponents(gate: cirq.PhasedXZGate) -> tuple[Any, Any, Any]:
    return gate.x_exponent, gate.z_exponent, gate.axis_phase_exponent


def _unitary_exponents(operation: cirq.Operation) -> tuple[Any, Any, Any]:
    """Return the exponents of the `PhasedXZGate` that equals a one-qubit operation."""
    if not cirq.has_unitary(operation):
        raise _not_native_error(operation)
    return _exponents(cirq.PhasedXZGate.from_matrix(cirq.unitary(operation)))


def _native_name(operation: cirq.Operation) -> str:
    for name, native in NATIVE_GATES.items():
        if native.is_emitted(operation.gate):
            return name
    raise _not_native_error(operation)


def _not_native_error(operation: cirq.Operation) -> VqsError:
    return VqsError(f"{operation} is no native gate. Compile the circuit for the device first.")
