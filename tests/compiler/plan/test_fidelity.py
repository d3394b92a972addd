import dataclasses

import pytest

import vqs_cirq as vqs
from benchmarks import workloads
from tests import zoo
from vqs_cirq.compiler.plan.fidelity import estimated_fidelity
from vqs_cirq.hardware.device import CouplerData


def test_each_two_qubit_gate_costs_its_error():
    workload, device = workloads.ising(3, 1), zoo.random_device(0, 5)
    plan = vqs.compile(*workload, device)
    perfect, faulty = (
        dataclasses.replace(device, couplers=dict.fromkeys(device.couplers, CouplerData(error)))
        for error in (0, 0.1)
    )
    for native, circuit in zip(plan.natives, plan.circuits(workload.angles()), strict=True):
        gates = sum(operation.gate == device.native_gate for operation in circuit.all_operations())
        ratio = estimated_fidelity(native, faulty) / estimated_fidelity(native, perfect)
        assert ratio == pytest.approx(0.9**gates)
