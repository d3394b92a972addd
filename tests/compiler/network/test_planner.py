import cirq
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import vqs_cirq as vqs
from benchmarks import chemistry, workloads
from tests import zoo
from tests.compiler.endless import check
from tests.references import assert_within_errors
from vqs_cirq.compiler.strategies import selection
from vqs_cirq.model.rotations import rotation


@pytest.fixture
def only_networks(monkeypatch):
    """Small problems are often cheaper by another route, which would leave this one untried."""
    offered, used = selection.candidates, []

    def networks(*arguments):
        found = offered(*arguments)
        own = [candidate for candidate in found if "network" in str(candidate)]
        used.append(bool(own))
        return own or found

    monkeypatch.setattr(selection, "candidates", networks)
    return used


def long_rotations(seed, qubits):
    """Runs of commuting strings that share a parameter, with Clifford gates between them."""
    generator = np.random.default_rng(seed)
    circuit = cirq.Circuit(cirq.I.on_each(qubits), cirq.X(qubits[0]), cirq.H(qubits[1]))
    for symbol in sympy.symbols("t:3"):
        letters = generator.choice(list("XYZ"), (4, len(qubits)))
        run = []
        for string in (cirq.PauliString(dict(zip(qubits, row, strict=True))) for row in letters):
            if all(cirq.commutes(string, other) for other in run):
                run.append(string)
        circuit.append(rotation(s, float(generator.choice([1, -1, 0.5])) * symbol) for s in run)
        circuit.append(cirq.CNOT(*generator.choice(qubits, 2, replace=False)))
        # Unlike CNOT, this one is not its own inverse.
        circuit.append(cirq.MatrixGate(cirq.unitary(cirq.H) @ cirq.unitary(cirq.S))(qubits[0]))
    return vqs.Ansatz(circuit)


@settings(max_examples=15)
@given(
    st.integers(0, 9999),
    st.sampled_from([vqs.RealTime, vqs.ImaginaryTime]),
    st.sampled_from([None, "cz", "sqrt_iswap", "sycamore"]),
)
def test_random_networks_on_random_devices(only_networks, seed, dynamics, gate):
    qubits = cirq.LineQubit.range(3 + seed % 2)
    device = gate and zoo.random_device(seed, len(qubits) + 2, gate)
    hamiltonian = zoo.random_hamiltonian(qubits, seed)
    check(long_rotations(seed, qubits), dynamics(hamiltonian), device, "auto", seed)
    assert any(only_networks)


@pytest.mark.parametrize("dynamics", [vqs.RealTime, vqs.ImaginaryTime])
def test_excitations(dynamics):
    willow = vqs.load_device("willow_pink")
    check(vqs.uccsd_ansatz(2, 2), dynamics(vqs.fermi_hubbard(2)), willow, "auto")


def test_a_saved_network_measures_the_equation(only_networks, tmp_path):
    ansatz, dynamics = vqs.uccsd_ansatz(2, 2), vqs.ImaginaryTime(vqs.fermi_hubbard(2))
    vqs.compile(ansatz, dynamics, None).save(tmp_path / "plan.json")
    plan, values = vqs.load_plan(tmp_path / "plan.json"), [0.3, -0.5, 0.2]
    backend = vqs.Sampled(cirq.Simulator(seed=1), shots=2e5, mitigation=(), plan=plan)
    measured = vqs.equation(ansatz, dynamics, values, backend=backend)
    assert_within_errors(measured, vqs.equation(ansatz, dynamics, values), 0.1)


@pytest.mark.slow
def test_the_state_of_lithium_hydride():
    assert chemistry.state_gates(workloads.lih_uccsd().ansatz, "willow_pink") <= 270


def test_the_plan_of_lithium_hydride_with_eight_rotations():
    circuits, gates, *_ = chemistry.plan_cost("molecule", 8)
    assert circuits <= 436 / 2 and gates <= 42_007 / 3
