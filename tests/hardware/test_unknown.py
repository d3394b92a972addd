"""An error that a device does not state is unknown, and not zero."""

import cirq
import numpy as np
import pytest
from cirq_aqt.aqt_device import get_aqt_device
from qiskit.circuit import Measure
from qiskit.circuit.library import CZGate, SXGate
from qiskit.transpiler import InstructionProperties, Target

import vqs_cirq as vqs
from tests.references import SAMPLES
from vqs_cirq.hardware.drawing import draw_device

q = cirq.LineQubit.range(4)


def plan_on(device, **options):
    bell = cirq.Circuit(cirq.H(q[0]), cirq.CNOT(*q[:2]))
    return vqs.compile(bell, device=device, observables={"xx": "X0 X1"}, **options)


def line(gate, place):
    """Return a line of equal parts, but for one whose error is None."""
    errors = {
        "sx": {(k,): 1e-3 for k in range(4)},
        "measure": {(k,): 0.02 for k in range(4)},
        "cz": {(k, k + 1): 0.008 for k in range(3)},
    }
    errors[gate][place] = None
    target = Target(num_qubits=4)
    for instruction in (SXGate(), Measure(), CZGate()):
        stated = errors[instruction.name].items()
        properties = {key: InstructionProperties(1e-7, error) for key, error in stated}
        target.add_instruction(instruction, properties)
    return vqs.load_device(target)


@pytest.mark.parametrize("first", [0, 1, 2])
def test_placement_avoids_an_unknown_coupler(first):
    device = line("cz", (first, first + 1))
    assert (q[first], q[first + 1]) not in plan_on(device).couplers
    assert np.isnan(device.stated((q[first], q[first + 1]), "gate_error"))
    assert "two-qubit error of 1 of 3 couplers" in str(device)


@pytest.mark.parametrize("gate", ["sx", "measure"])
@pytest.mark.parametrize("number", [0, 3])
def test_placement_avoids_an_unknown_qubit(gate, number):
    assert q[number] not in plan_on(line(gate, (number,))).qubits


def test_a_plan_says_that_its_fidelity_is_a_guess_also_when_it_is_saved(tmp_path):
    device = vqs.load_device(SAMPLES / "device-3.toml")
    known = plan_on(device, layout=q[1:3])
    plan_on(device, layout=q[:2]).save(tmp_path / "plan.json")
    guessed = vqs.load_plan(tmp_path / "plan.json")
    assert "unknown" in str(guessed) and "unknown" not in str(known)
    assert guessed.fidelities.mean() < known.fidelities.mean()


def test_a_device_that_states_nothing_is_not_called_perfect():
    device = vqs.load_device(get_aqt_device(3)[0])
    assert device.summary()[1]["median two-qubit error"] == "unknown"
    assert plan_on(device).summary()[1]["estimated fidelity"].startswith("unknown")


def test_a_map_has_no_colour_for_an_unknown_error():
    axes = draw_device(vqs.load_device(SAMPLES / "device-3.toml")).axes[0]
    couplers, qubits = (np.ma.masked_invalid(part.get_array()) for part in axes.collections[:2])
    assert couplers.mask.tolist() == [True, False, False]
    assert qubits.mask.tolist() == [False, False, False, True]
    assert "unknown" in axes.get_title()


def test_the_virtual_device_guesses_aloud_and_a_calibration_makes_known():
    device = vqs.load_device(SAMPLES / "device-3.toml")
    with pytest.warns(vqs.InputWarning, match="readout error of 1 of 4 qubits"):
        sampler = vqs.virtual_sampler(device, seed=1)
    calibration = vqs.calibrate(sampler, device, shots=1e5, experiments="readout")
    calibrated = vqs.load_device(device, calibration=calibration)
    assert calibrated.stated(q[3], "readout_error_0") == pytest.approx(0.02, abs=0.003)
    assert calibrated.unknown == {q[3]: ("t1_ns",), (q[0], q[1]): ("gate_error",)}
    assert not vqs.load_device(device, exclude=[0, 3]).unknown
