import cirq
import cirq_google
import numpy as np
import pytest
import sympy

import vqs_cirq as vqs
from benchmarks import workloads
from tests import zoo
from tests.references import ROOT, SAMPLES, assert_within_errors
from tests.zoo import a, q


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "gate"), [("willow_pink", None), ("weber", None), ("rainbow", "sycamore")]
)
@pytest.mark.parametrize("strategy", ["auto", "direct", "hadamard"])
def test_circuits_are_native_and_serialise(name, gate, strategy):
    device, hamiltonian = vqs.load_device(name, gate=gate), vqs.ising(3, "ring")
    ansatz = vqs.hamiltonian_ansatz(hamiltonian, 2)
    plan = vqs.compile(ansatz, vqs.RealTime(hamiltonian), device, strategy=strategy)
    circuits = plan.circuits(zoo.random_values(ansatz))
    assert len(circuits) == plan.cost.circuits
    assert (
        sum(len(op.qubits) == 2 for c in circuits for op in c[:-1].all_operations())
        == plan.cost.two_qubit_gates
    )
    for circuit in circuits[::7]:
        device.specification.validate_circuit(circuit)
        assert cirq_google.CIRCUIT_SERIALIZER.serialize(circuit).ByteSize()
        assert all(map(cirq.is_measurement, circuit[-1]))
        for number, moment in enumerate(circuit[:-1]):
            gates = {op.gate if number % 2 else type(op.gate) for op in moment}
            assert gates == {device.native_gate if number % 2 else cirq.PhasedXZGate}


def test_cost_targets_on_willow():
    short = vqs.compile(*workloads.ising(8, 2), "willow_pink").cost
    assert (
        short.circuits <= 90 and short.two_qubit_gates <= 1800 and short.most_two_qubit_gates <= 32
    )
    assert vqs.compile(*workloads.ising(30, 2), "willow_pink").cost.circuits == short.circuits
    damped = vqs.compile(*workloads.open_ising(), "willow_pink").cost
    assert damped.circuits <= 200 and damped.most_two_qubit_gates <= 12


def test_the_printed_cost():
    plan = vqs.compile(*workloads.ising(3, 1), "willow_pink")
    for word in ("circuits", "qubits", "two-qubit gates", "depth", "fidelity"):
        assert word in str(plan) and word in plan._repr_html_()
    assert 1e6 / 50_000 < plan.device_seconds(1e6) < 1e6 / 5000


@pytest.mark.parametrize(
    ("gate", "counts"),
    [
        (cirq.ZZ**a, (2, 2, 2)),
        (cirq.CX**a, (2, 2, 2)),
        (cirq.givens(a), (2, 2, 4)),
        (cirq.SWAP**a, (3, 3, 4)),
        (cirq.FSimGate(np.pi / 2, a), (3, 3, 3)),
        (cirq.FSimGate(a, np.pi), (3, 3, 3)),
        (cirq.FSimGate(a, 0.4), (3, 3, 4)),
        (cirq.FSimGate(0.6, a), (3, 3, 3)),
        (cirq.PhasedFSimGate(a, 0.1, 0.2, 0.3, a), (3, 3, 4)),
    ],
)
def test_native_gate_counts(gate, counts):
    def gates(native, *operations):
        circuit = cirq.Circuit(operations, zoo.fixed(1, 2).on_each(q[:2]))
        plan = vqs.compile(circuit, vqs.RealTime("X0 Z1"), zoo.random_device(0, 3, native))
        return max(len(n.shape.pairs) for n in plan.natives if n.label.startswith("read"))

    turns = zoo.fixed(1, 1).on_each(q[:2])
    entangled = [turns, cirq.CZ(*q[:2]), turns, cirq.rx(a).on_each(q[:2]), turns]
    for native, count, first in zip(
        ("cz", "sqrt_iswap", "sycamore"), counts, (1, 1, 2), strict=True
    ):
        assert gates(native, entangled, gate(*q[:2])) - gates(native, entangled) == count
        assert gates(native, turns, gate(*q[:2])) == first


def test_an_entry_depends_on_the_traced_circuits_alone():
    class Corrupting(cirq.Sampler):
        """Returns zeros for every circuit but the spared ones."""

        def run_sweep(self, program, params, repetitions=1):
            results = inner.run_sweep(program, params, repetitions)
            for point, result in zip(params, results, strict=True):
                chances = inner.probabilities(program, point)[0]
                if not any(len(p) == len(chances) and np.allclose(p, chances) for p in spared):
                    result.measurements["m"][:] = 0
            return results

    workload, inner = workloads.ising(3, 2), vqs.virtual_sampler("willow_pink", noisy=False, seed=1)
    plan = vqs.compile(*workload, "willow_pink")
    numbers = plan.trace("t1", sympy.Symbol("t8"))
    assert numbers == plan.trace(8, 1) and 0 < len(numbers) < plan.cost.circuits
    assert plan.trace(0) and vqs.compile(*workloads.ising(3, 1), "willow_pink").trace(0, 2) == []
    spared = [inner.probabilities(plan.circuits(workload.angles())[k])[0] for k in numbers]
    backend = vqs.Sampled(Corrupting(), "willow_pink", shots=1e6, mitigation=())
    found, exact = (vqs.equation(*workload, workload.angles(), backend=b) for b in (backend, None))
    assert abs(found.matrix - exact.matrix)[1, 8] < 5 * found.matrix_error[1, 8]
    assert abs(found.matrix - exact.matrix).max() > 0.05


@pytest.mark.parametrize("workload", [workloads.ising(3, 2), workloads.open_ising()])
def test_a_saved_plan_is_the_same_plan(tmp_path, workload):
    plan = vqs.compile(*workload, "weber")
    plan.save(tmp_path / "plan.json")
    loaded = vqs.load_plan(tmp_path / "plan.json")
    assert (str(loaded), loaded.trace(1, 2)) == (str(plan), plan.trace(1, 2))
    np.testing.assert_allclose(
        loaded.bind(workload.angles())[:, 0], plan.bind(workload.angles())[:, 0], atol=1e-9
    )
    backend = vqs.Sampled(
        vqs.virtual_sampler("weber", noisy=False, seed=1), "weber", shots=1e6, plan=loaded
    )
    found, exact = (vqs.equation(*workload, workload.angles(), backend=b) for b in (backend, None))
    assert_within_errors(found, exact, 0.05)
    with pytest.raises(vqs.VqsError, match="another ansatz"):
        vqs.equation(*workloads.ising(3, 1), np.zeros(5), backend=backend)


@pytest.mark.parametrize(
    ("name", "device", "gate"),
    [
        ("plan-1.json", "willow_pink", "cz"),
        ("plan-1-sqrt-iswap.json", "weber", "sqrt_iswap"),
        ("plan-1-sycamore.json", "weber", "sycamore"),
    ],
)
def test_the_version_1_samples(name, device, gate):
    workload, device = workloads.ising(2, 2), vqs.load_device(device, gate=gate)
    sampler = vqs.virtual_sampler(device, noisy=False, seed=1)
    backend = vqs.Sampled(sampler, device, shots=1e6, plan=vqs.load_plan(SAMPLES / name))
    found, exact = (vqs.equation(*workload, workload.angles(), backend=b) for b in (backend, None))
    assert_within_errors(found, exact, 0.01)


def test_auto_falls_back_on_direct_methods():
    workload = workloads.ising(4, 2)
    assert vqs.compile(*workload, zoo.random_device(0, 4)).method == "overlap circuits"
    assert vqs.compile(*workload, ROOT / "devices/line.toml").method == "mid-circuit measurements"


def test_refusals():
    with pytest.raises(vqs.VqsError, match="larger than the device"):
        vqs.compile(*workloads.ising(24, 1), "rainbow")
    with pytest.raises(vqs.VqsError, match="larger than the device"):
        vqs.compile(*workloads.ising(4, 2), zoo.random_device(0, 4), strategy="hadamard")
    with pytest.raises(vqs.VqsError, match="channel"):
        vqs.compile(cirq.Circuit(cirq.rx(a)(q[0]), cirq.bit_flip(0.1)(q[0])), vqs.RealTime("X0"))
    with pytest.raises(vqs.VqsError, match="Did you mean 'hadamard'"):
        vqs.compile(*workloads.ising(2, 1), strategy="hadamart")
