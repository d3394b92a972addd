"""Qiskit's estimator with zero-noise extrapolation, on the channels of a `Chip`.

Qiskit boxes, twirls, amplifies, corrects the readout (TREX) and extrapolates. Only its local
simulator is replaced, by a quicker one. Its probabilistic error amplification (PEA; Kim et al.,
Nature 618, 500) is handed the true twirled noise of each layer, at no cost in shots.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple
from unittest import mock

import cirq
import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliLindbladMap, PauliList, SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.executor_estimator import Estimator
from qiskit_ibm_runtime.fake_provider import local_service
from qiskit_ibm_runtime.fake_provider.executor.broadcast_sample import broadcast_sample
from qiskit_ibm_runtime.results import QuantumProgramItemResult, QuantumProgramResult
from samplomatic import InjectNoise
from samplomatic.utils import get_annotation

import vqs_cirq as vqs
from benchmarks.chip_channels import Chip, Layer

# The share of the rows, and so of the shots, that calibrates the readout. A judgement.
READOUT_SHARE = 0.1


class Setting(NamedTuple):
    """The options of the estimator.

    Attributes:
        rows: The random circuits in all. None stands for a new one at every shot. Such shots are
            independent, and are drawn from the mean over all random circuits.
        group: The group that twirls the layers.
    """

    amplifier: str
    factors: tuple[float, ...]
    rows: int | None
    group: str = "pauli"
    extrapolators: tuple[str, ...] = ("exponential", "linear", "fallback")


class Estimate(NamedTuple):
    """Qiskit's data for each reading, and what it spent."""

    readings: dict[str, dict[str, np.ndarray]]
    rows: int
    shots: int


def estimate(
    plan: vqs.Plan,
    readings: dict[str, cirq.PauliString],
    chip: Chip,
    setting: Setting,
    *,
    shots: int,
    seed: int,
) -> Estimate:
    """Run the estimator on the plan's native circuits. The chip's wires are `plan.qubits`."""
    pubs, names = _pubs(plan, readings)
    circuits = len(pubs) * len(setting.factors)
    calibrations = max(round(READOUT_SHARE * (setting.rows or 0)), 1)
    randomizations = max(((setting.rows or 0) - calibrations) // circuits, 1)
    rows = circuits * randomizations + calibrations
    options = {
        "twirling": {
            "enable_gates": True,
            "enable_measure": True,
            "strategy": "all",
            "group": setting.group,
            "num_randomizations": randomizations,
            "shots_per_randomization": shots // rows,
        },
        "resilience": {
            "measure_mitigation": True,
            "measure_noise_learning": {"num_randomizations": calibrations},
            "zne_mitigation": True,
            "zne": {
                "amplifier": setting.amplifier,
                "noise_factors": setting.factors,
                "extrapolator": setting.extrapolators,
            },
        },
    }
    estimator = Estimator(AerSimulator(), options)
    if setting.amplifier == "pea":
        # The mean over all random circuits holds the amplified noise already.
        scale = 1.0 if setting.rows else 0.0
        estimator.options.resilience.layer_noise_model = [
            (box, _noise_map(chip, box).scale_rates(scale))
            for box in estimator.find_unique_layers(pubs)
        ]
    execute = functools.partial(_execute, chip, setting, np.random.default_rng(seed))
    with mock.patch.object(local_service, "run_quantum_program", execute):
        results = estimator.run(pubs).result()

    found = {}
    for result, pub_names in zip(results, names, strict=True):
        for place, name in enumerate(pub_names):
            found[name] = {field: values[place] for field, values in result.data.items()}
    spent = shots // rows * rows
    return Estimate(found, rows=rows if setting.rows else spent, shots=spent)


def _pubs(plan: vqs.Plan, readings: dict[str, cirq.PauliString]) -> tuple[list, list[list[str]]]:
    """Each native circuit with the readings that its bits give, and the names of those."""
    wire_of = {qubit: wire for wire, qubit in enumerate(plan.qubits)}
    remaining = dict(readings)
    pubs = []
    names = []
    for native, bits in zip(plan.circuits(), plan.bits, strict=True):
        measured = {(bit.qubit, bit.basis): wire_of[bit.device_qubit] for bit in bits}
        observables = {}
        for name, string in list(remaining.items()):
            wires = [measured.get((qubit, str(pauli))) for qubit, pauli in string.items()]
            if None not in wires:
                term = ("Z" * len(wires), wires, remaining.pop(name).coefficient.real)
                observables[name] = SparsePauliOp.from_sparse_list([term], len(wire_of))
        if observables:
            pubs.append((_translate(native, wire_of, plan.gate), list(observables.values())))
            names.append(list(observables))
    return pubs, names


def _translate(native: cirq.Circuit, wire_of: dict, gate_name: str) -> QuantumCircuit:
    """The native circuit without its measurement. Barriers keep its layers as they are."""
    circuit = QuantumCircuit(len(wire_of))
    for moment in native[:-1]:
        for operation in moment:
            wires = [wire_of[qubit] for qubit in operation.qubits]
            if len(wires) == 2:
                getattr(circuit, gate_name)(*wires)
                continue
            before, tilt, after = cirq.deconstruct_single_qubit_matrix_into_angles(
                cirq.unitary(operation)
            )
            circuit.rz(before, *wires)
            for angle in (tilt, after):
                circuit.sx(*wires)
                circuit.rz(angle + np.pi, *wires)
        if any(len(operation.qubits) == 2 for operation in moment):
            circuit.barrier()
    return circuit


def _noise_map(chip: Chip, box: Any) -> PauliLindbladMap:
    """The Pauli-Lindblad model of a boxed layer, with every term on each pair and idle qubit."""
    if get_annotation(box.operation, InjectNoise).site != "after":
        raise ValueError("The noise model is that after a layer, but Qiskit injects it before.")
    body = box.operation.body
    wire_of = {inner: outer._index for inner, outer in zip(body.qubits, box.qubits, strict=True)}
    pairs = [gate.qubits for gate in body if len(gate.qubits) == 2]
    layer = tuple(sorted((wire_of[first], wire_of[second]) for first, second in pairs))
    terms = []
    for wires, fidelities in chip.fidelities(layer).items():
        labels = ["".join(letters) for letters in itertools.product("IXYZ", repeat=len(wires))][1:]
        paulis = PauliList(labels)
        anticommutes = np.array([paulis.anticommutes(pauli) for pauli in paulis], float)
        rates = np.linalg.solve(anticommutes, -np.log(fidelities[1:]) / 2)
        # A twirled coherent error can have negative rates of the second order.
        terms += zip(labels, itertools.repeat(wires), np.maximum(rates, 0))
    return PauliLindbladMap.from_sparse_list(terms, num_qubits=len(wire_of))


def _execute(
    chip: Chip,
    setting: Setting,
    generator: np.random.Generator,
    backend: Any,
    program: Any,
    options: Any,
) -> QuantumProgramResult:
    """Stand in for Qiskit's `run_quantum_program`: randomise as it does, and sample the chip."""
    items = []
    for item in program.items:
        data = broadcast_sample(item.samplex, item.samplex_arguments, item.shape, generator)
        layers, columns = _read_template(item.circuit)
        angles = data.pop("parameter_values").reshape(item.size(), -1)[:, columns]
        if setting.rows:
            bits = chip.sample(layers, angles, program.shots, generator)
        else:
            is_amplified = setting.amplifier == "pea" and layers
            gains = setting.factors if is_amplified else [1]
            bits = [
                chip.twirled(gain).sample(layers, row[None], program.shots, generator)
                for gain, row in zip(gains, angles, strict=True)
            ]
        data["_meas"] = np.array(bits, bool).reshape(*item.shape, program.shots, -1)
        items.append(QuantumProgramItemResult(result=data, metadata={}))
    result = QuantumProgramResult(items, metadata=None, passthrough_data=program.passthrough_data)
    result._semantic_role = program._semantic_role
    return result


def _read_template(template: QuantumCircuit) -> tuple[Sequence[Layer], np.ndarray]:
    """The layers of a template, and the numbers of its parameters by (layer, wire, 3)."""
    column_of = {parameter: column for column, parameter in enumerate(template.parameters)}
    wire_of = {qubit: wire for wire, qubit in enumerate(template.qubits)}
    columns: list[list[int]] = [[] for _ in wire_of]
    pairs = []
    for gate in template:
        wires = tuple(wire_of[qubit] for qubit in gate.qubits)
        if gate.name == "rz":
            columns[wires[0]].append(column_of[gate.params[0]])
        elif gate.name in ("cz", "ecr"):
            pairs.append((len(columns[wires[0]]) // 3 - 1, wires))
        elif gate.name not in ("sx", "barrier", "measure"):
            raise ValueError(f"A template holds {gate.name}, which a layered circuit has not.")
    by_layer = np.array(columns).reshape(len(wire_of), -1, 3).swapaxes(0, 1)
    layers = [
        tuple(sorted(wires for place, wires in pairs if place == depth))
        for depth in range(len(by_layer) - 1)
    ]
    return layers, by_layer
