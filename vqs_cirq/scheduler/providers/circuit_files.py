"""Circuit files: each row of a job as a circuit with numbers, in OpenQASM or Cirq's JSON."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import cirq

from vqs_cirq.hardware.gates.cz_like import EcrGate
from vqs_cirq.scheduler.jobs.job import Job
from vqs_cirq.scheduler.providers.instructions import (
    DELAY,
    MEASURE,
    ONE_QUBIT,
    Instruction,
    instructions_of,
)
from vqs_cirq.support.errors import VqsError

# The suffix of the files of each format.
SUFFIXES = {"qasm2": "qasm", "qasm3": "qasm", "cirq": "json"}


def _rzz(angle: str) -> str:
    """Return the OpenQASM statements for exp(−i·angle·ZZ/2) on the qubits a and b."""
    return f"cx a, b; rz({angle}) b; cx a, b;"


def _rxx(angle: str) -> str:
    """Return the OpenQASM statements for exp(−i·angle·XX/2) on the qubits a and b."""
    return f"h a; h b; {_rzz(angle)} h a; h b;"


def _ryy(angle: str) -> str:
    """Return the OpenQASM statements for exp(−i·angle·YY/2) on the qubits a and b."""
    return f"rx(pi/2) a; rx(pi/2) b; {_rzz(angle)} rx(-pi/2) a; rx(-pi/2) b;"


# A file defines each gate that the standard header may lack. All are right up to a phase.
_DEFINITIONS = {
    "rzz": f"gate rzz(t) a, b {{ {_rzz('t')} }}",
    "rxx": f"gate rxx(t) a, b {{ {_rxx('t')} }}",
    "ecr": "gate ecr a, b { s a; rx(pi/2) b; cx a, b; x a; }",
    "iswap": "gate iswap a, b { s a; s b; h a; cx a, b; cx b, a; h b; }",
    "sqrt_iswap": f"gate sqrt_iswap a, b {{ {_rxx('-pi/4')} {_ryy('-pi/4')} }}",
    "sycamore": (
        f"gate sycamore a, b {{ {_rxx('pi/2')} {_ryy('pi/2')} {_rzz('pi/12')} "
        "rz(-pi/12) a; rz(-pi/12) b; }"
    ),
}


class _Dialect(NamedTuple):
    """How one version of OpenQASM spells what the versions disagree on."""

    preamble: str
    registers: str
    measurement: str
    gate_names: Mapping[str, str]
    has_delay: bool


_DIALECTS = {
    "qasm2": _Dialect(
        preamble='OPENQASM 2.0;\ninclude "qelib1.inc";',
        registers="qreg q[{qubits}];\ncreg c[{bits}];",
        measurement="measure {qubit} -> c[{bit}];",
        gate_names={ONE_QUBIT: "u3", "cp": "cu1"},
        has_delay=False,
    ),
    "qasm3": _Dialect(
        preamble='OPENQASM 3.0;\ninclude "stdgates.inc";',
        registers="qubit[{qubits}] q;\nbit[{bits}] c;",
        measurement="c[{bit}] = measure {qubit};",
        gate_names={ONE_QUBIT: "u3"},
        has_delay=True,
    ),
}


def circuit_texts(job: Job, kind: str) -> Iterator[str]:
    """Yield the file of each row, in one of the formats of `SUFFIXES`."""
    if kind == "cirq":
        return _cirq_texts(job)
    return _qasm_texts(job, _DIALECTS[kind])


def _qasm_texts(job: Job, dialect: _Dialect) -> Iterator[str]:
    instructions = list(instructions_of(job))
    names = {instruction.name for instruction in instructions}
    if DELAY in names and not dialect.has_delay:
        raise VqsError('OpenQASM 2 has no wait. Use the format "qasm3" or "cirq".')

    header = [dialect.preamble]
    qubits = sorted(job.circuit.all_qubits())
    indices: dict[cirq.Qid, int] = {
        qubit: qubit.x for qubit in qubits if isinstance(qubit, cirq.LineQubit) and qubit.x >= 0
    }
    if len(indices) < len(qubits):
        # Not every qubit has a physical number, so all are counted off, and the file says how.
        indices = {qubit: index for index, qubit in enumerate(qubits)}
        header += [f"// q[{index}] is {str(qubit)!r}." for qubit, index in indices.items()]
    header += [definition for name, definition in _DEFINITIONS.items() if name in names]
    header.append(dialect.registers.format(qubits=max(indices.values()) + 1, bits=job.bit_count))

    for row in range(len(job.values)):
        body = [_qasm_statement(instruction, row, indices, dialect) for instruction in instructions]
        yield "\n".join(header + body) + "\n"


def _qasm_statement(
    instruction: Instruction, row: int, indices: Mapping[cirq.Qid, int], dialect: _Dialect
) -> str:
    """Return the line for one instruction, with the angles of one row."""
    operands = ", ".join(f"q[{indices[qubit]}]" for qubit in instruction.qubits)
    if instruction.name == MEASURE:
        return dialect.measurement.format(qubit=operands, bit=instruction.bit)
    if instruction.name == DELAY:
        nanoseconds = instruction.angles[0][row]
        return f"delay[{nanoseconds:.0f}ns] {operands};"
    name = dialect.gate_names.get(instruction.name, instruction.name)
    if not instruction.angles:
        return f"{name} {operands};"
    angles = ", ".join(f"{angle[row]:.10f}" for angle in instruction.angles)
    return f"{name}({angles}) {operands};"


def _cirq_texts(job: Job) -> Iterator[str]:
    circuit = cirq.map_operations(job.circuit.unfreeze(), _make_portable)
    if circuit.are_all_measurements_terminal():
        circuit = _merge_measurements(circuit, job.keys)
    for point in job.points:
        yield cirq.to_json(cirq.resolve_parameters(circuit, point), indent=None)


def _make_portable(operation: cirq.Operation, _: int) -> cirq.Operation:
    """Write an ECR gate as its matrix, since Cirq's reader knows no ECR."""
    if isinstance(operation.gate, EcrGate):
        return cirq.MatrixGate(cirq.unitary(operation), name="ECR").on(*operation.qubits)
    return operation


def _merge_measurements(circuit: cirq.Circuit, keys: Iterable[str]) -> cirq.Circuit:
    """Return the circuit with one final measurement, of the qubits of `keys` in their order."""
    placed = list(circuit.findall_operations(cirq.is_measurement))
    by_key = {cirq.measurement_key_name(operation): operation for _, operation in placed}
    qubits = [qubit for key in keys for qubit in by_key[key].qubits]
    merged = circuit.copy()
    merged.batch_remove(placed)
    merged = cirq.drop_empty_moments(merged)
    merged.append(cirq.Moment(cirq.measure(*qubits, key="m")))
    return merged
