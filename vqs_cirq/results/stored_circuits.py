"""Circuits, ansätze and states as plain data, for the files of results.

An ansatz is stored as its Pauli rotations and matrices, and so loads in other gates. A circuit of
numbers keeps its moments, its tags and Cirq's standard gates, since its depth and its native gates
are what it was made for.
"""

from __future__ import annotations

import dataclasses
import functools
import json
from collections.abc import Mapping, Sequence

import cirq
import numpy as np

from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.operators.subsystems import decode_subsystems, encode_subsystems
from vqs_cirq.model.state import State
from vqs_cirq.model.tapering import Taper
from vqs_cirq.results.stored_tensors import decode_true_state, encode_true_states
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.qubits import decode_qubit, encode_qubit
from vqs_cirq.support.saving import Content, UnstorableError, register
from vqs_cirq.support.stored import decode_array, encode_array
from vqs_cirq.symbolic.gates.storage import (
    decode_ansatz,
    decode_written,
    encode_ansatz,
    encode_written,
)

_POWER = ("exponent", "global_shift")
# The gates that are stored by name: the class of each, and the keywords of its constructor.
_NAMED_GATES: dict[str, tuple[type[cirq.Gate], tuple[str, ...]]] = {
    "phased_xz": (cirq.PhasedXZGate, ("x_exponent", "z_exponent", "axis_phase_exponent")),
    "phased_x": (cirq.PhasedXPowGate, ("phase_exponent", *_POWER)),
    "x": (cirq.XPowGate, _POWER),
    "y": (cirq.YPowGate, _POWER),
    "z": (cirq.ZPowGate, _POWER),
    "h": (cirq.HPowGate, _POWER),
    "cz": (cirq.CZPowGate, _POWER),
    "cx": (cirq.CXPowGate, _POWER),
    "xx": (cirq.XXPowGate, _POWER),
    "yy": (cirq.YYPowGate, _POWER),
    "zz": (cirq.ZZPowGate, _POWER),
    "swap": (cirq.SwapPowGate, _POWER),
    "iswap": (cirq.ISwapPowGate, _POWER),
    "fsim": (cirq.FSimGate, ("theta", "phi")),
}
# Qubits up to which any other gate is stored as its matrix. A judgement: a Toffoli stays whole,
# and a wider gate is shorter in pieces.
_WIDEST_MATRIX = 3
# Ansätze whose encoded and decoded forms are remembered, since the cases of a scan often share
# one. A judgement: a result has two or three.
_REMEMBERED = 8

# Where a row's state finds its ansatz, if that is in the result already.
_RESULTS_ANSATZ = "ansatz"
_ROWS_CIRCUIT = "circuit"


@functools.lru_cache(maxsize=_REMEMBERED)
def encode_whole_ansatz(ansatz: Ansatz | None) -> Content | None:
    """Return the ansatz with its subsystems and waits, or None if an angle cannot be stored."""
    if ansatz is None:
        return None
    try:
        written = {"written": encode_written(ansatz)} if ansatz.has_waits else {}
        return encode_ansatz(ansatz) | encode_subsystems(ansatz.subsystems) | written
    except VqsError:
        return None


def decode_whole_ansatz(content: Content | None) -> Ansatz | None:
    """Return what `encode_whole_ansatz` encoded. Equal ansätze become one object."""
    return None if content is None else _ansatz_of_text(json.dumps(content))


@functools.lru_cache(maxsize=_REMEMBERED)
def _ansatz_of_text(text: str) -> Ansatz:
    content = json.loads(text)
    ansatz = decode_ansatz(content)
    ansatz.subsystems = tuple(decode_subsystems(content))
    return decode_written(content["written"], ansatz) if "written" in content else ansatz


def encode_circuit(circuit: cirq.AbstractCircuit) -> Content:
    """Return the circuit's qubits, and the operations of each moment."""
    qubits = sorted(circuit.all_qubits())
    wire_of = {qubit: wire for wire, qubit in enumerate(qubits)}
    moments = [
        [_encode_operation(operation, wire_of) for operation in moment] for moment in circuit
    ]
    return {"qubits": [encode_qubit(qubit) for qubit in qubits], "moments": moments}


def encode_rows_circuit(circuit: cirq.Circuit) -> Content:
    """Return one of `Result.circuits`. Bare matrices, as version 3 loads them, keep that form."""
    operations = list(circuit.all_operations())
    is_bare = all(type(op.gate) is cirq.MatrixGate and not op.tags for op in operations)
    if is_bare and circuit == cirq.Circuit(operations):
        return encode_ansatz(Ansatz(circuit))
    return encode_circuit(circuit)


def decode_circuit(content: Content) -> cirq.Circuit:
    """Return the circuit that `encode_circuit` or `encode_rows_circuit` encoded."""
    if "moments" not in content:
        return decode_ansatz(content).resolved([])
    qubit_of = dict(enumerate(map(decode_qubit, content["qubits"])))
    moments = []
    for entries in content["moments"]:
        operations = [op for entry in entries for op in _decode_operation(entry, qubit_of)]
        if len(operations) == len(entries):
            moments.append(cirq.Moment(operations))
        else:
            # A wide gate has come back in pieces, which take several moments.
            moments += cirq.Circuit(operations).moments
    return cirq.Circuit.from_moments(*moments)


def _encode_operation(operation: cirq.Operation, wire_of: Mapping[cirq.Qid, int]) -> Content:
    content = _encode_gate(operation.untagged)
    content["wires"] = [wire_of[qubit] for qubit in operation.qubits]
    tags = [tag for tag in operation.tags if isinstance(tag, str)]
    if tags:
        content["tags"] = tags
    return content


def _encode_gate(operation: cirq.Operation) -> Content:
    gate = operation.gate
    if cirq.is_measurement(operation) or cirq.control_keys(operation):
        raise UnstorableError("A circuit with measurements cannot be stored in a result's file.")
    if isinstance(gate, cirq.IdentityGate):
        return {"gate": "identity"}
    if not cirq.is_parameterized(operation):
        if isinstance(gate, cirq.WaitGate):
            return {"gate": "wait", "nanoseconds": float(gate.duration.total_nanos())}
        content = _encode_standard_gate(gate)
        if content is not None:
            return content
        if len(operation.qubits) <= _WIDEST_MATRIX and cirq.has_kraus(operation):
            kraus = np.array(cirq.kraus(operation), complex)
            return {"gate": "matrix", "kraus": encode_array(kraus)}
    return {"gate": "pieces", "pieces": encode_ansatz(Ansatz(cirq.Circuit(operation)))}


def _encode_standard_gate(gate: cirq.Gate | None) -> Content | None:
    """Return a gate's name and arguments, if it has a name. A user's subclass has none."""
    if not type(gate).__module__.startswith(("cirq.", "cirq_google.")):
        return None
    if isinstance(gate, cirq.PauliStringPhasorGate) and all(gate.dense_pauli_string.pauli_mask):
        return {
            "gate": "phasor",
            "pauli": "".join("IXYZ"[code] for code in gate.dense_pauli_string.pauli_mask),
            "arguments": [float(gate.exponent_neg), float(gate.exponent_pos)],
        }
    for name, (kind, keywords) in _NAMED_GATES.items():
        if isinstance(gate, kind):
            return {"gate": name, "arguments": [float(getattr(gate, key)) for key in keywords]}
    return None


def _decode_operation(content: Content, qubit_of: Mapping[int, cirq.Qid]) -> list[cirq.Operation]:
    if content["gate"] == "pieces":
        operations = list(decode_ansatz(content["pieces"]).circuit.all_operations())
    else:
        qubits = [qubit_of[wire] for wire in content["wires"]]
        operations = [_decode_gate(content, len(qubits)).on(*qubits)]
    tags = [str(tag) for tag in content.get("tags", ())]
    return [operation.with_tags(*tags) for operation in operations]


def _decode_gate(content: Content, width: int) -> cirq.Gate:
    name = content["gate"]
    if name == "identity":
        return cirq.IdentityGate(width)
    if name == "wait":
        return cirq.WaitGate(cirq.Duration(nanos=float(content["nanoseconds"])), num_qubits=width)
    if name == "matrix":
        kraus = decode_array(content["kraus"])
        if not width:
            return cirq.GlobalPhaseGate(kraus.item())
        return cirq.KrausChannel(kraus) if len(kraus) > 1 else cirq.MatrixGate(kraus[0])
    arguments = [float(argument) for argument in content["arguments"]]
    if name == "phasor":
        negative, positive = arguments
        string = cirq.DensePauliString(str(content["pauli"]))
        return cirq.PauliStringPhasorGate(string, exponent_neg=negative, exponent_pos=positive)
    kind, keywords = _NAMED_GATES[name]
    return kind(**dict(zip(keywords, arguments, strict=True)))


def encode_states(
    states: Sequence[State],
    ansatz: Ansatz | None = None,
    circuits: Sequence[cirq.Circuit] = (),
    *,
    has_history: bool = False,
) -> Content:
    """Return the states of a result's rows, with each ansatz once. A `network` is left out.

    Args:
        states: The state of each row.
        ansatz: The result's ansatz. A state that has it refers to it.
        circuits: The result's circuits. A state that is just its row's circuit refers to that.
        has_history: Whether the true states can be evolved again from the first.
    """
    ansatze: list[Content | None] = []
    places: dict[Ansatz, int | str] = {}
    if ansatz is not None and encode_whole_ansatz(ansatz) is not None:
        places[ansatz] = _RESULTS_ANSATZ

    rows = []
    for row, state in enumerate(states):
        if circuits and _is_just(state, circuits[row]):
            rows.append(_encode_state(state, _ROWS_CIRCUIT))
            continue
        if state.ansatz not in places and encode_whole_ansatz(state.ansatz) is None:
            # An angle is a function that no file can hold, but its value is a number.
            state = _at_its_values(state)
        if state.ansatz not in places:
            places[state.ansatz] = len(ansatze)
            ansatze.append(encode_whole_ansatz(state.ansatz))
        rows.append(_encode_state(state, places[state.ansatz]))
    for entry, true in zip(rows, encode_true_states(states, has_history), strict=True):
        entry.update(true)
    return {"ansatze": ansatze, "rows": rows}


def _at_its_values(state: State) -> State:
    """Return the same state, with numbers for all the symbols of its circuit."""
    fixed = Ansatz(
        state.ansatz.resolved(state.values),
        environment=state.ansatz.environment,
        postselect=state.ansatz.postselect,
    )
    resolve = functools.partial(state.ansatz.substituted, values=state.values)
    fixed.inherit_waits(state.ansatz, resolve)
    return dataclasses.replace(state, ansatz=fixed, values=np.zeros(0), first_grown=None)


def _is_just(state: State, circuit: cirq.Circuit) -> bool:
    """Return whether the state's ansatz is this circuit, and says nothing more."""
    ansatz = state.ansatz
    says_more = ansatz.parameters or ansatz.environment or ansatz.postselect or ansatz.subsystems
    return not says_more and ansatz.written == circuit


def _encode_state(state: State, place: int | str) -> Content:
    return {
        "ansatz": place,
        "values": encode_array(state.values),
        "time": float(state.time),
        "taper": None if state.taper is None else state.taper.encoded(),
        "first_grown": None if state.first_grown is None else int(state.first_grown),
        **encode_subsystems(state.subsystems),
    }


def decode_states(
    content: Content, ansatz: Ansatz | None = None, circuits: Sequence[cirq.Circuit] = ()
) -> tuple[State, ...]:
    """Return the states that `encode_states` encoded, given the same ansatz and circuits."""
    ansatze: dict[int | str, Ansatz | None] = {_RESULTS_ANSATZ: ansatz}
    ansatze.update(enumerate(map(decode_whole_ansatz, content["ansatze"])))
    states = []
    for row, entry in enumerate(content["rows"]):
        is_circuit = entry["ansatz"] == _ROWS_CIRCUIT
        rows_ansatz = Ansatz(circuits[row]) if is_circuit else ansatze[entry["ansatz"]]
        states.append(_decode_state(entry, rows_ansatz))
    return tuple(states)


def _decode_state(content: Content, ansatz: Ansatz | None) -> State:
    if ansatz is None:
        raise ValueError("a state lacks its circuit")
    values = decode_array(content["values"])
    if values.shape != (len(ansatz.parameters),):
        raise ValueError("a state lacks a value for each parameter")
    taper = None if content["taper"] is None else Taper.decoded(content["taper"])
    if taper is not None and set(taper.kept) != set(ansatz.system):
        raise ValueError("a state's taper does not fit its circuit")
    return State(
        ansatz=ansatz,
        values=values,
        time=float(content["time"]),
        taper=taper,
        subsystems=tuple(decode_subsystems(content)),
        first_grown=None if content["first_grown"] is None else int(content["first_grown"]),
        true_state=decode_true_state(content),
    )


def _register_types() -> None:
    register("circuit", cirq.AbstractCircuit, encode_circuit, decode_circuit)
    register(
        "qubit",
        cirq.Qid,
        encode=lambda qubit: {"qubit": encode_qubit(qubit)},
        decode=lambda content: decode_qubit(content["qubit"]),
    )
    register(
        "ansatz",
        Ansatz,
        encode=lambda ansatz: {"ansatz": encode_whole_ansatz(ansatz)},
        decode=lambda content: decode_whole_ansatz(content["ansatz"]),
    )
    register(
        "state",
        State,
        encode=lambda state: encode_states([state]),
        decode=lambda content: decode_states(content)[0],
    )


_register_types()
