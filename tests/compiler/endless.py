"""A plan's circuits, run by Cirq with infinitely many shots."""

import cirq
import numpy as np
import pytest

import vqs_cirq as vqs
from tests import zoo
from tests.references import assert_system


def probabilities(circuit):
    qubits = sorted(circuit.all_qubits())
    state, records = cirq.one_hot(shape=(2,) * len(qubits), dtype=complex), []
    for operation in circuit.all_operations():
        axes = [qubits.index(qubit) for qubit in operation.qubits]
        if not cirq.is_measurement(operation):
            gate = cirq.unitary(operation).reshape((2, 2) * len(axes))
            state = cirq.targeted_left_multiply(gate, state, axes)
        elif cirq.measurement_key_name(operation) == "m":
            records += axes
        else:
            records.append(state.ndim)
            copy = cirq.unitary(cirq.CNOT).reshape((2,) * 4)
            state = cirq.targeted_left_multiply(
                copy, np.multiply.outer(state, [1, 0]), axes + records[-1:]
            )
    weights = np.moveaxis(np.abs(state) ** 2, records, range(len(records)))
    return weights.reshape((2,) * len(records) + (-1,)).sum(axis=-1)


def outputs(plan, values, time=0.0):
    """Every reading of a part must agree, whichever circuit it comes from."""
    parts = np.full(len(plan.assembly.part_terms), np.nan)
    for native, circuit in zip(plan.natives, plan.circuits(values), strict=True):
        chances = probabilities(circuit)
        bits = np.indices(chances.shape)
        for (reading, part), scale in zip(native.uses, native.scales, strict=True):
            value = native.weights[reading] * chances
            for columns, table in native.readings[reading]:
                value = value * np.reshape(table, (2,) * len(columns))[tuple(bits[list(columns)])]
            assert not abs(parts[part] - scale * value.sum().real) > 1e-6
            parts[part] = scale * value.sum().real
    return [output[0] for output in plan.origin(plan.assembly.terms(parts[None]), values, time)]


def check(ansatz, dynamics, device, strategy, seed=0, time=0.0, **options):
    plan = vqs.compile(ansatz, dynamics, device, strategy=strategy, **options)
    values = zoo.random_values(ansatz, seed)
    matrix, vector, success = outputs(plan, values, time)
    exact = vqs.equation(ansatz, dynamics, values, time=time, **options)
    assert_system(exact, (matrix, vector), atol=2e-6)
    assert success == pytest.approx(exact.success_probability)
    for circuit in plan.circuits(values) if device else ():
        device.validate_circuit(circuit)
    return plan
