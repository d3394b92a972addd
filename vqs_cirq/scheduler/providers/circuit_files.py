"""Each row of a job is written here as a circuit with numbers, in OpenQASM or Cirq's JSON."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import cirq

from vqs_cirq.hardware.gates.cz_like import EcrGate
from vqs_cirq.scheduler.jobs.job import Job
from vqs_cirq.scheduler.providers.instructions import DELAY, MEASURE, ONE_QUBIT, instructions_of
from vqs_cirq.support.errors import VqsError

SUFFIXES = {"qasm2": "qasm", "qasm3": "qasm", "cirq": "json"}
_ZZ = "cx a, b; rz({}) b; cx a, b;"
_XX = f"h a; h b; {_ZZ} h a; h b;"
_YY = f"rx(pi/2) a; rx(pi/2) b; {_ZZ} rx(-pi/2) a; rx(-pi/2) b;"
# A file defines each gate that the standard header may lack. All are right up to a phase.
_DEFINITIONS = {
    "rzz": f"gate rzz(t) a, b {{ {_ZZ.format('t')} }}",
    "rxx": f"gate rxx(t) a, b {{ {_XX.format('t')} }}",
    "ecr": "gate ecr a, b { s a; rx(pi/2) b; cx a, b; x a; }",
    "iswap": "gate iswap a, b { s a; s b; h a; cx a, b; cx b, a; h b; }",
    "sqrt_iswap": f"gate sqrt_iswap a, b {{ {_XX.format('-pi/4')} {_YY.format('-pi/4')} }}",
    "sycamore": f"gate sycamore a, b {{ {_XX.format('pi/2')} {_YY.format('pi/2')} "
    f"{_ZZ.format('pi/12')} rz(-pi/12) a; rz(-pi/12) b; }}",
}


def circuit_texts(job: Job, kind: str) -> Iterator[str]:
    """Yield the file of each row, in one of the formats of `SUFFIXES`."""
    return _cirq_texts(job) if kind == "cirq" else _qasm_texts(job, kind == "qasm3")


def _qasm_texts(job: Job, is_third: bool) -> Iterator[str]:
    steps, qubits = list(instructions_of(job)), sorted(job.circuit.all_qubits())
    if not is_third and any(step.name == DELAY for step in steps):
        raise VqsError('OpenQASM 2 has no wait. Use the format "qasm3" or "cirq".')
    numbers: Any = {q: q.x for q in qubits if isinstance(q, cirq.LineQubit) and q.x >= 0}
    head = ["OPENQASM 3.0;", 'include "stdgates.inc";']
    head = head if is_third else ["OPENQASM 2.0;", 'include "qelib1.inc";']
    if len(numbers) < len(qubits):
        numbers = {qubit: k for k, qubit in enumerate(qubits)}
        head += [f"// q[{k}] is {str(qubit)!r}." for qubit, k in numbers.items()]
    width, bits = max(numbers.values()) + 1, sum(job.keys.values())
    head += [text for name, text in _DEFINITIONS.items() if any(s.name == name for s in steps)]
    registers = "qubit[{}] q;\nbit[{}] c;" if is_third else "qreg q[{}];\ncreg c[{}];"
    head.append(registers.format(width, bits))
    names = {ONE_QUBIT: "u3", "cp": "cp" if is_third else "cu1"}
    for row in range(len(job.values)):
        lines = list(head)
        for name, on, angles, bit in steps:
            places = ", ".join(f"q[{numbers[qubit]}]" for qubit in on)
            values = f"({', '.join(f'{own[row]:.10f}' for own in angles)})" if angles else ""
            if name == DELAY:
                lines.append(f"delay[{angles[0][row]:.0f}ns] {places};")
            elif name != MEASURE:
                lines.append(f"{names.get(name, name)}{values} {places};")
            elif is_third:
                lines.append(f"c[{bit}] = measure {places};")
            else:
                lines.append(f"measure {places} -> c[{bit}];")
        yield "\n".join([*lines, ""])


def _cirq_texts(job: Job) -> Iterator[str]:
    def portable(operation: cirq.Operation, _: int) -> cirq.Operation:
        # Cirq's reader knows no ECR.
        if isinstance(operation.gate, EcrGate):
            return cirq.MatrixGate(cirq.unitary(operation), name="ECR").on(*operation.qubits)
        return operation

    circuit = cirq.map_operations(job.circuit.unfreeze(), portable)
    if circuit.are_all_measurements_terminal():
        last = list(circuit.findall_operations(cirq.is_measurement))
        measured = {cirq.measurement_key_name(operation): operation for _, operation in last}
        circuit.batch_remove(last)
        circuit = cirq.drop_empty_moments(circuit)
        qubits = [qubit for key in job.keys for qubit in measured[key].qubits]
        circuit.append(cirq.Moment(cirq.measure(*qubits, key="m")))
    for point in job.points:
        yield cirq.to_json(cirq.resolve_parameters(circuit, point), indent=None)
