"""A workload as a list of textbook gates, and that list in each peer's own terms."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from benchmarks.workloads import Workload
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.symbolic.gates.kinds import Rotation
from vqs_cirq.symbolic.gates.program import program_of


class Step(NamedTuple):
    """A gate by its Qiskit name, with the number of its parameter if it has one."""

    name: str
    wires: tuple[int, ...]
    parameter: int | None = None


def _rotation(pauli: Pauli, parameter: int) -> list[Step]:
    letters, wires = "".join(pauli.letters.values()).lower(), tuple(pauli.letters)
    if letters in ("x", "y", "z", "xx", "yy", "zz"):
        return [Step(f"r{letters}", wires, parameter)]
    changes = {"X": ["h"], "Y": ["sdg", "h"], "Z": []}
    into = [
        Step(name, (wire,)) for wire, letter in pauli.letters.items() for name in changes[letter]
    ]
    into += [Step("cx", pair) for pair in itertools.pairwise(wires)]
    back = [step._replace(name=step.name.removesuffix("dg")) for step in reversed(into)]
    return [*into, Step("rz", wires[-1:], parameter), *back]


def textbook(workload: Workload) -> list[list[Step]]:
    """The steps of each gate. Every angle of these workloads is a bare parameter."""
    program = program_of(workload.ansatz)
    parameters = iter(program.angles.columns.tolist())
    return [
        _rotation(gate.pauli, next(parameters))
        if isinstance(gate, Rotation)
        else [Step(str(gate.source).lower(), gate.wires)]
        for gate in program.gates
    ]


def to_qiskit(steps: Sequence[Step], width: int, values: Sequence[Any], bits: int = 0) -> Any:
    """The steps in Qiskit."""
    import qiskit

    circuit = qiskit.QuantumCircuit(width, bits)
    for name, wires, k in steps:
        getattr(circuit, name)(*([] if k is None else [values[k]]), *wires)
    return circuit


def to_pennylane(steps: Sequence[Step], width: int) -> Callable[[Any], Any]:
    """The steps as a QNode."""
    import pennylane as qml

    names = {"h": qml.Hadamard, "cx": qml.CNOT, "sdg": qml.adjoint(qml.S)}
    names |= {f"r{axes.lower()}": getattr(qml, f"Ising{axes}") for axes in ("XX", "YY", "ZZ")}

    @qml.qnode(qml.device("default.qubit", wires=width))
    def circuit(values: Any) -> Any:
        for name, wires, k in steps:
            gate = names.get(name) or getattr(qml, name.upper())
            gate(*([] if k is None else [values[k]]), wires=wires)
        return qml.expval(qml.Z(0))

    return circuit


def to_tensorcircuit(steps: Sequence[Step], width: int) -> Callable[[Any], Any]:
    """The jitted function from the parameters to TensorCircuit's metric, in complex128."""
    import tensorcircuit as tc
    from tensorcircuit import experimental

    backend = tc.set_backend("jax")
    tc.set_dtype("complex128")

    def state(values: Any) -> Any:
        circuit = tc.Circuit(width)
        for name, wires, k in steps:
            angle = {} if k is None else {"theta": values[k]}
            getattr(circuit, "sd" if name == "sdg" else name)(*wires, **angle)
        return circuit.state()

    return backend.jit(experimental.qng(state))
