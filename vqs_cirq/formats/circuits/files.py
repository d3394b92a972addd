"""Loading of a circuit from a file, whose format is recognised from its contents."""

from __future__ import annotations

import re
from pathlib import Path

from vqs_cirq.formats.circuits.cirq_json import read_cirq_json
from vqs_cirq.formats.circuits.gates import read_gate_list
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike, explain_foreign_text, parse_json, read_text
from vqs_cirq.support.text.tables import locate_errors

# A line that marks a text as OpenQASM.
_QASM = re.compile(r"(?im)^[ \t]*+(?:openqasm|qreg|qubit)\b")


def load_circuit(path: PathLike) -> Ansatz:
    """Return the circuit U(θ) in a file. Nothing in the file is run as code.

    Args:
        path: OpenQASM 2 or 3, what `cirq.to_json` wrote, or a gate such as `rx(a) 0` on each line.

    Returns:
        An `Ansatz`, whose `circuit` is Cirq's. OpenQASM's inputs keep the order of their
        declarations, and its qubits are `LineQubit`s, likewise.

    >>> import vqs_cirq as vqs
    >>> vqs.load_circuit("examples/hydrogen.qasm")
    <Ansatz: 1 parameter on 4 qubits>
    """
    text = read_text(path)
    ending = Path(path).suffix.lower()
    is_json = text.lstrip().startswith("{")
    expected_kind = "Cirq's JSON" if is_json else "an OpenQASM"
    with locate_errors(path), explain_foreign_text(text, expected_kind):
        if is_json or ending == ".json":
            return read_cirq_json(parse_json(text))
        if ending.startswith(".qasm") or _QASM.search(text):
            # The parser takes a third of a second to import.
            from vqs_cirq.formats.circuits.qasm import read_qasm

            circuit, inputs = read_qasm(text)
            return Ansatz(circuit, parameters=inputs)
        circuit = read_gate_list(text)
        if not circuit:
            raise VqsError("The file holds no gate. Is it empty?")
        return Ansatz(circuit)
