"""Each vendor's gate, against exact unitaries and Cirq's own noisy simulator."""

import dataclasses

import cirq
import numpy as np
import pytest
import scipy.linalg
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.circuit.library import ECRGate

import vqs_cirq as vqs
from benchmarks import workloads
from tests import zoo
from tests.references import assert_within_errors
from vqs_cirq.compiler.ir.operations import Angle, Two
from vqs_cirq.compiler.layout.mapping import Mapped
from vqs_cirq.compiler.plan.binding import Binder
from vqs_cirq.compiler.plan.native import to_native
from vqs_cirq.compiler.strategies.design import Experiment
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.catalogue import NATIVE_GATES
from vqs_cirq.hardware.gates.cz_like import EcrGate
from vqs_cirq.hardware.noise import noise_model

GATES = ["cx", "ecr", "iswap", "ms", "cz_pow", "zz"]
PAIR = tuple(cirq.LineQubit.range(2))
SMALL = workloads.ising(3, 1)


def directed(gate, size=4):
    """Every other coupler goes backwards."""
    device = zoo.random_device(0, size, gate)
    pairs = [pair[:: (-1) ** k] for k, pair in enumerate(device.couplers)]
    return dataclasses.replace(device, directions=frozenset(pairs if gate in GATES[:2] else ()))


def test_ecr_is_qiskits():
    swap = cirq.unitary(cirq.SWAP)
    np.testing.assert_allclose(swap @ cirq.unitary(EcrGate()) @ swap, ECRGate().to_matrix())


@pytest.mark.parametrize("gate", GATES)
@settings(max_examples=40)
@given(
    st.lists(st.sampled_from([None, 0, np.pi / 2, -np.pi, 0.3, -2.0]), min_size=3, max_size=3),
    st.booleans(),
)
def test_an_interaction_has_its_exact_unitary(gate, offsets, is_backwards):
    values = np.array([0.7, -2.2, 4.0])
    axes = tuple(
        Angle(0.0, ((k, 1.0),)) if own is None else Angle(own) for k, own in enumerate(offsets)
    )
    mapped, binder = (
        Mapped(qubits=PAIR, operations=[Two(0, 1, axes)], measured={0: 0, 1: 1}),
        Binder(gate, 3),
    )
    backwards = frozenset([PAIR] * is_backwards)
    native = to_native(Experiment("", [], []), mapped, gate, binder, {}, backwards)
    found = native.circuit(binder(values))[:-1].unitary(qubit_order=PAIR)
    angles = [value if own is None else own for value, own in zip(values, offsets, strict=True)]
    generator = np.tensordot(angles, list(map(cirq.unitary, (cirq.XX, cirq.YY, cirq.ZZ))), 1)
    assert cirq.allclose_up_to_global_phase(found, scipy.linalg.expm(-0.5j * generator), atol=1e-8)


@pytest.mark.parametrize(("gate", "largest"), [("zz", 0.5), ("cz_pow", 1)])
def test_a_zz_rotation_is_one_continuous_gate_within_the_chips_range(gate, largest):
    circuit = cirq.Circuit(cirq.H.on_each(PAIR), cirq.ZZ(*PAIR) ** sympy.Symbol("a"))
    plan = vqs.compile(circuit, vqs.RealTime("Y0"), directed(gate, 2))
    assert plan.cost.most_two_qubit_gates == 1
    for value in np.linspace(-3, 3, 14):
        gates = [op.gate for c in plan.circuits([value]) for op in c[:-1].all_operations()]
        assert all(0 <= own.exponent <= largest for own in gates if cirq.num_qubits(own) == 2)


@pytest.mark.slow
@pytest.mark.parametrize("gate", GATES)
def test_mitigated_circuits_are_native_and_give_the_equation(gate, tmp_path):
    device, values = directed(gate), SMALL.angles()
    vqs.compile(*SMALL, device).save(tmp_path / "plan.json")
    mitigation = ("twirling", "zne", "decoupling", "rescaling")
    sampler = vqs.virtual_sampler(device, noisy=False, seed=1)  # It refuses what is not native.
    plan = vqs.load_plan(tmp_path / "plan.json")
    backend = vqs.Sampled(sampler, device, shots=1e6, mitigation=mitigation, plan=plan)
    assert_within_errors(*(vqs.equation(*SMALL, values, backend=b) for b in (backend, None)), 0.1)


@pytest.mark.parametrize("gate", GATES)
def test_the_virtual_device_has_cirqs_noise(gate):
    device = directed(gate, 2)
    (pair,), exponent = device.directions or device.couplers, sympy.Symbol("t")
    own = device.native_gate**exponent if gate in GATES[-2:] else device.native_gate
    turn = cirq.PhasedXZGate(x_exponent=0.4, z_exponent=0.3, axis_phase_exponent=0.2)
    circuit = cirq.Circuit(turn.on_each(pair), own(*pair), turn.on_each(pair), cirq.measure(*pair))
    found = vqs.virtual_sampler(device).probabilities(circuit, {"t": 0.6})[0]
    noisy = cirq.resolve_parameters(circuit, {"t": 0.6}).with_noise(noise_model(device))
    measured = max(k for k, moment in enumerate(noisy) if cirq.is_measurement(moment))
    true = cirq.DensityMatrixSimulator().simulate(noisy[:measured], qubit_order=pair)
    np.testing.assert_allclose(found, true.final_density_matrix.diagonal().real, atol=1e-6)


@pytest.mark.parametrize("gate", ["ecr", "zz"])
def test_calibration_finds_each_couplers_error(gate):
    device = directed(gate, 3)
    plan = vqs.compile(*workloads.ising(2, 1), device)
    found = vqs.calibrate(vqs.virtual_sampler(device, seed=1), plan, shots=1e6, seed=1)
    for pair, (error, *_) in found.couplers.items():
        assert abs(error.value - device.couplers[pair].gate_error) < 4 * error.error < 2e-3


def test_a_gate_against_its_couplers_direction_is_refused():
    device = directed("ecr", 2)
    ((control, target),) = device.directions
    with pytest.raises(ValueError, match="direction"):
        device.validate_operation(EcrGate().on(target, control))


@pytest.mark.parametrize("name", ["cx", "ecr", "ms"])
def test_an_error_after_the_framed_cz_is_carried_to_the_chips_gate(name):
    native, error = NATIVE_GATES[name], cirq.testing.random_unitary(4, random_state=1)
    before, after = (np.kron(*map(su2.to_matrix, native.frames[:, k].T)) for k in (0, 1))
    framed = after @ native.physical_error(error) @ cirq.unitary(native.emit()) @ before
    assert cirq.allclose_up_to_global_phase(framed, error @ cirq.unitary(cirq.CZ))
