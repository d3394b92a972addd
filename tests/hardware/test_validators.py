"""A slice of benchmarks/validators.py: vendors' own checks accept circuits, which are right."""

import cirq
import cirq_ionq
import numpy as np
import pytest
from cirq_aqt.aqt_device import get_aqt_device
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit_ibm_runtime import fake_provider

import vqs_cirq as vqs
from benchmarks import validators
from vqs_cirq.hardware.gates.ions import to_ion_gates
from vqs_cirq.hardware.gates.one_qubit import FORMS, rewrite_one_qubit_gates

pytestmark = pytest.mark.filterwarnings("ignore::vqs_cirq.InputWarning")
CIRCUIT = validators.random_circuit(seed=7, width=3)
q = cirq.LineQubit.range(3)


def assert_right(lab):
    assert validators.p_value(lab, CIRCUIT) > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["FakeManilaV2", "FakeFractionalBackend", "FakeYorktownV2"])
def test_ibm_accepts_what_the_sampler_and_the_files_send(name):
    backend = getattr(fake_provider, name)()
    assert_right(validators.qiskit_lab(backend, validators.ibm_check(backend)))
    assert_right(validators.offline_lab(backend, validators.carry_to_ibm(backend)))


@pytest.mark.parametrize("gate", ["zz", "ms"])
def test_ionq_gets_its_native_gates(gate):
    vendor = cirq_ionq.IonQAPIDevice(4)
    assert_right(validators.cirq_lab(vendor, validators.through_ionq, gate=gate))


def test_ionq_has_no_wait():
    with pytest.raises(vqs.VqsError, match="no native gate"):
        to_ion_gates(cirq.Circuit(cirq.wait(q[0], nanos=10)))


def test_aqt_accepts_circuits_on_any_of_its_qubits():
    assert_right(validators.cirq_lab(get_aqt_device(4)[0]))
    assert_right(validators.aqt_lab(4, exclude=[0]))


@pytest.mark.parametrize("number", [1, 2, 4])
def test_pasqal_accepts_one_gate_at_a_time(number):
    assert_right(validators.cirq_lab(validators.pasqal_devices()[number]))


class WithoutZ(cirq.Device):
    """The gates of IQM's devices, whose own library is tested from benchmarks/."""

    def __init__(self, two_qubit_gate, edges=((q[0], q[1]), (q[1], q[2]))):
        self._gates = cirq.Gateset(
            cirq.PhasedXPowGate, cirq.XPowGate, cirq.MeasurementGate, two_qubit_gate
        )
        self._edges = edges

    @property
    def metadata(self):
        return cirq.DeviceMetadata(q, self._edges)

    def validate_operation(self, operation):
        if operation not in self._gates:
            raise ValueError(operation)


@pytest.mark.parametrize("gate", [cirq.CZ, cirq.ISWAP])
def test_a_device_may_have_no_z_rotation(gate):
    assert_right(validators.cirq_lab(WithoutZ(gate)))


def test_qubits_that_only_a_resonator_joins_are_refused():
    star = [(qubit, cirq.NamedQubit("resonator")) for qubit in q]
    with pytest.raises(vqs.VqsError, match="through resonators"):
        vqs.load_device(WithoutZ(cirq.CZ, star))


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 1000))
def test_every_form_keeps_the_distribution(seed):
    circuit = validators.random_circuit(seed, width=3).freeze()
    true = np.abs(circuit.final_state_vector(dtype=complex))
    for form in FORMS:
        state = rewrite_one_qubit_gates(circuit, form).final_state_vector(dtype=complex)
        np.testing.assert_allclose(np.abs(state), true, atol=1e-9, err_msg=form)
