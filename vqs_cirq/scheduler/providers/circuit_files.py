"""Circuit files: each row of a job as a circuit with numbers, in OpenQASM or Cirq's JSON."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import cirq

from vqs_cirq.hardware.gates.bases import Basis
from vqs_cirq.hardware.gates.cz_like import EcrGate
from vqs_cirq.scheduler.jobs.job import Job
from vqs_cirq.scheduler.providers.instructions import (
    BARRIER,
    DELAY,
    MEASURE,
    ONE_QUBIT,
    Instruction,
    in_basis,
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
# A device's file includes no header, since Braket would look for it on the disk. It defines these
# gates too, each after those that it needs.
_STANDARD_DEFINITIONS = {
    "rz": "gate rz(t) a { U(0, 0, t) a; }",
    "sx": "gate sx a { U(pi/2, -pi/2, pi/2) a; }",
    "rx": "gate rx(t) a { U(t, -pi/2, pi/2) a; }",
    "ry": "gate ry(t) a { U(t, 0, 0) a; }",
    "r": "gate r(t0, t1) a { U(t0, t1 - pi/2, pi/2 - t1) a; }",
    "u": "gate u(t0, t1, t2) a { U(t0, t1, t2) a; }",
    "u3": "gate u3(t0, t1, t2) a { U(t0, t1, t2) a; }",
    "h": "gate h a { U(pi/2, 0, pi) a; }",
    "s": "gate s a { U(0, 0, pi/2) a; }",
    "x": "gate x a { U(pi, 0, pi) a; }",
    "cp": "gate cp(t) a, b { ctrl @ U(0, 0, t) a, b; }",
    "cz": "gate cz a, b { ctrl @ U(0, 0, pi) a, b; }",
    "cx": "gate cx a, b { h b; cz a, b; h b; }",
}


class _Dialect(NamedTuple):
    """How one version of OpenQASM spells what the versions disagree on."""

    preamble: str
    definitions: Mapping[str, str]
    registers: str
    measurement: str
    gate_names: Mapping[str, str]
    has_delay: bool
    qubit: str = "q[{}]"


_DIALECTS = {
    "qasm2": _Dialect(
        preamble='OPENQASM 2.0;\ninclude "qelib1.inc";',
        definitions=_DEFINITIONS,
        registers="qreg q[{qubits}];\ncreg c[{bits}];",
        measurement="measure {qubit} -> c[{bit}];",
        gate_names={ONE_QUBIT: "u3", "cp": "cu1"},
        has_delay=False,
    ),
    "qasm3": _Dialect(
        preamble='OPENQASM 3.0;\ninclude "stdgates.inc";',
        definitions=_DEFINITIONS,
        registers="qubit[{qubits}] q;\nbit[{bits}] c;",
        measurement="c[{bit}] = measure {qubit};",
        gate_names={ONE_QUBIT: "u3"},
        has_delay=True,
    ),
}
_NATIVE = _DIALECTS["qasm3"]._replace(
    preamble="OPENQASM 3.0;",
    definitions=_STANDARD_DEFINITIONS | _DEFINITIONS,
    gate_names={},
)
_PHYSICAL = _NATIVE._replace(registers="bit[{bits}] c;", qubit="${}")


def circuit_texts(job: Job, kind: str, basis: Basis | None, *, is_fenced: bool) -> Iterator[str]:
    """Yield the file of each row, in one of the formats of `SUFFIXES`.

    Args:
        basis: With a device's one-qubit gates, the file is OpenQASM 3 in those and on its qubits.
        is_fenced: Whether barriers keep the moments apart, which OpenQASM otherwise forgets.
    """
    if kind == "cirq":
        return _cirq_texts(job)
    instructions = list(_between_barriers(job) if is_fenced else instructions_of(job))
    if basis is None:
        return _qasm_texts(job, instructions, _DIALECTS[kind])
    dialect = _PHYSICAL if _has_physical_numbers(job) else _NATIVE
    return _qasm_texts(job, in_basis(instructions, basis, carried={}), dialect)


def _between_barriers(job: Job) -> Iterator[Instruction]:
    barrier = Instruction(BARRIER, tuple(sorted(job.circuit.all_qubits())))
    for moment in job.circuit:
        yield barrier
        yield from instructions_of(dataclasses.replace(job, circuit=cirq.FrozenCircuit(moment)))


def measured_numbers(job: Job) -> list[int]:
    """Return, for each bit of an outcome, the number that its qubit has in the job's files."""
    measurements = filter(cirq.is_measurement, job.circuit.all_operations())
    by_key = {cirq.measurement_key_name(operation): operation for operation in measurements}
    indices = _qubit_indices(job)
    return [indices[qubit] for key in job.keys for qubit in by_key[key].qubits]


def _has_physical_numbers(job: Job) -> bool:
    qubits = job.circuit.all_qubits()
    return all(isinstance(qubit, cirq.LineQubit) and qubit.x >= 0 for qubit in qubits)


def _qubit_indices(job: Job) -> dict[cirq.Qid, int]:
    """Return the qubits' physical numbers. If any has none, all are counted off."""
    qubits = sorted(job.circuit.all_qubits())
    if _has_physical_numbers(job):
        return {qubit: qubit.x for qubit in qubits}  # type: ignore[attr-defined]
    return {qubit: index for index, qubit in enumerate(qubits)}


def _qasm_texts(job: Job, instructions: list[Instruction], dialect: _Dialect) -> Iterator[str]:
    names = {instruction.name for instruction in instructions}
    if DELAY in names and not dialect.has_delay:
        raise VqsError('OpenQASM 2 has no wait. Use the format "qasm3" or "cirq".')

    header = [dialect.preamble]
    indices = _qubit_indices(job)
    if not _has_physical_numbers(job):
        header += [f"// q[{index}] is {str(qubit)!r}." for qubit, index in indices.items()]
    header += _definitions_of(names, dialect)
    header.append(dialect.registers.format(qubits=max(indices.values()) + 1, bits=job.bit_count))

    for row in range(len(job.values)):
        body = [_qasm_statement(instruction, row, indices, dialect) for instruction in instructions]
        yield "\n".join(header + body) + "\n"


def _definitions_of(names: Iterable[str], dialect: _Dialect) -> list[str]:
    """Return the definitions of these gates, after those of the gates that they are made of."""
    needed = set(names)
    for name, definition in reversed(list(dialect.definitions.items())):
        if name in needed:
            needed.update(re.findall(r"[{;] (\w+)", definition))
    return [definition for name, definition in dialect.definitions.items() if name in needed]


def _qasm_statement(
    instruction: Instruction, row: int, indices: Mapping[cirq.Qid, int], dialect: _Dialect
) -> str:
    """Return the line for one instruction, with the angles of one row."""
    operands = ", ".join(dialect.qubit.format(indices[qubit]) for qubit in instruction.qubits)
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
