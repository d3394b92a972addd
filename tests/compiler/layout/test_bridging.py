import cirq
import numpy as np
import pytest

import vqs_cirq as vqs
from benchmarks import workloads
from vqs_cirq.compiler.ir.interactions import interaction_matrix
from vqs_cirq.compiler.ir.operations import Angle, Two
from vqs_cirq.compiler.layout.bridging import bridge
from vqs_cirq.compiler.layout.topology import topology_of
from vqs_cirq.hardware.device import CouplerData, QubitData

q = cirq.LineQubit.range(5)
LINE = vqs.Device(
    "line", dict.fromkeys(q, QubitData()), dict.fromkeys(zip(q, q[1:], strict=False), CouplerData())
)


def unitary(operations):
    gates = (
        cirq.MatrixGate(interaction_matrix([a.offset for a in axes])).on(q[first], q[second])
        for first, second, axes in operations
    )
    return cirq.Circuit(gates).unitary(qubit_order=q)


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("ends", [(0, 2), (3, 0), (0, 4)])
def test_a_bridge_equals_its_interaction(axis, ends):
    wanted = Two(*ends, tuple(Angle(0.7 * (k == axis)) for k in range(3)))
    found = bridge(wanted, topology_of(LINE))
    assert all(abs(first - second) == 1 for first, second, _ in found)
    np.testing.assert_allclose(unitary(found), unitary([wanted]), atol=1e-12)


@pytest.mark.slow
def test_a_lattice_that_fits_the_device_stays_shallow():
    workload, willow = workloads.lattice(5, 6, 2), vqs.load_device("willow_pink")
    plan = vqs.compile(*workload, willow)
    deepest = max(plan.circuits(workload.angles()), key=len)
    willow.validate_circuit(deepest)
    layers = sum(any(op.gate == cirq.CZ for op in moment) for moment in deepest)
    assert layers == plan.layers <= 24 and plan.cost.circuits <= 300
