"""`compress(RealTime)`, against `expm` and against Cirq's simulation of the circuit."""

import concurrent.futures
import warnings

import cirq
import networkx as nx
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import vqs_cirq as vqs
from benchmarks.lattice_references import (
    heavy_hexagons,
    local_cost,
    spin_model,
    square,
    true_infidelity,
)
from vqs_cirq.algorithms.lattice import fidelity, fitting
from vqs_cirq.cli.main import main

XY = {"couplings": (1, 1, 0), "fields": (0, 0, 0)}


def compress(hamiltonian, duration, depth, **keywords):
    dynamics = vqs.RealTime(hamiltonian)
    return vqs.compress(dynamics, duration=duration, depth=depth, unitary=True, **keywords)


def dense_fidelity(circuit, hamiltonian, duration):
    qubits = sorted(hamiltonian.qubits)
    exact = scipy.linalg.expm(-1j * duration * hamiltonian.matrix(qubits))
    return abs(np.vdot(exact, circuit.unitary(qubits))) ** 2 / 4 ** len(qubits)


def pairs_of(circuit):
    return {frozenset(gate.qubits) for gate in circuit.all_operations() if len(gate.qubits) == 2}


def bonds_of(hamiltonian):
    return {frozenset(term.qubits) for term in hamiltonian if len(term.qubits) == 2}


@pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
@settings(max_examples=12, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), depth=st.integers(0, 16))
def test_any_small_lattice_gets_its_true_fidelity_and_beats_trotter(seed, depth):
    rng = np.random.default_rng(seed)
    graph = nx.gnm_random_graph(5, rng.integers(2, 7), seed=seed)
    couplings = rng.normal(size=3) * rng.permutation([1, *rng.integers(2, size=2)])
    fields = rng.normal(size=3) * rng.permutation([1, *rng.integers(2, size=2)])
    hamiltonian = spin_model(graph, couplings=couplings, fields=fields, disorder=0.5, seed=seed)
    found = compress(hamiltonian, 0.3, depth, effort=0.3)

    assert found.depth <= depth
    assert pairs_of(found.circuit) <= bonds_of(hamiltonian)
    assert found.fidelity == pytest.approx(dense_fidelity(found.circuit, hamiltonian, 0.3))
    for order, steps in [(1, 1), (2, 1), (2, 2)]:
        formula = vqs.product_formula(
            vqs.RealTime(hamiltonian), duration=0.3, steps=steps, order=order
        )
        if len(formula) // 2 <= depth:
            assert found.fidelity >= dense_fidelity(formula, hamiltonian, 0.3) - 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("graph", "model", "duration", "gain"),
    [
        (square(4, 4), {}, 0.6, 20),
        (square(4, 4, missing=[(1, 2)]), {"fields": (-3, 0, 0)}, 0.5, 20),
        (square(3, 5), {"disorder": 0.5}, 0.6, 5),
        (square(3, 5), XY, 0.3, 2),
        (square(2, 8), {"fields": (-1, 0, 0.5)}, 0.9, 5),
        (heavy_hexagons(16), {}, 0.9, 5),
    ],
    ids=["square", "hole", "disorder", "xy", "ladder", "heavy hexagons"],
)
def test_a_fit_on_patches_carries_over(graph, model, duration, gain):
    hamiltonian = spin_model(graph, **model)
    found = compress(hamiltonian, duration, 24)
    steps = 24 // (2 * max(dict(graph.degree).values()))
    # Of the XY model's formulas within 24 layers, that of first order is the better at these times.
    order = 1 if model is XY else 2
    dynamics = vqs.RealTime(hamiltonian)
    trotter = vqs.product_formula(dynamics, duration=duration, steps=steps, order=order)

    infidelity = true_infidelity(found.circuit, hamiltonian, duration)
    assert found.depth <= 24
    assert pairs_of(found.circuit) <= bonds_of(hamiltonian)
    assert 1 - found.fidelity == pytest.approx(infidelity, rel=0.1)
    assert gain * infidelity < true_infidelity(trotter, hamiltonian, duration)


@pytest.mark.slow
def test_the_case_of_danna_and_others():
    hamiltonian = spin_model(square(3, 3), couplings=(0, 0, 1), fields=(1, 0, 0))
    trotter = vqs.product_formula(vqs.RealTime(hamiltonian), duration=0.42, steps=2)
    assert 4e-4 < local_cost(trotter, hamiltonian, 0.42) < 6e-4
    assert local_cost(compress(hamiltonian, 0.42, 16).circuit, hamiltonian, 0.42) < 7.8e-5


@pytest.mark.slow
def test_a_whole_chip_runs_as_it_is(monkeypatch):
    monkeypatch.setattr(fidelity.estimate_loss, "__defaults__", ((14, 12),))
    willow = vqs.load_device("willow_pink")
    hamiltonian = spin_model(willow.graph)
    found = compress(hamiltonian, 0.6, 24, device=willow)
    willow.validate_circuit(found.circuit)
    assert found.depth == 24
    assert 1e-3 < 1 - found.fidelity < 0.02


@pytest.mark.parametrize("gate", ["cz", "sqrt_iswap", "sycamore", "ecr", "cz_pow"])
@pytest.mark.parametrize("model", [{}, XY], ids=["ising", "xy"])
def test_depth_counts_the_native_gate(gate, model, tmp_path):
    path = tmp_path / "chip.toml"
    path.write_text(f'gate = "{gate}"\nqubits = [0, 1, 2, 3]\ncouplers = [[0, 1], [2, 1], [1, 3]]')
    device = vqs.load_device(path)
    hamiltonian = spin_model(device.graph, **model)
    found = compress(hamiltonian, 0.4, 14, device=device)
    device.validate_circuit(found.circuit)
    assert found.depth <= 14
    assert found.fidelity > 0.995
    assert found.fidelity == pytest.approx(dense_fidelity(found.circuit, hamiltonian, 0.4))


def test_a_deep_circuit_repeats_a_shallower_one(monkeypatch):
    monkeypatch.setattr("vqs_cirq.algorithms.lattice.compiling._MOST_FITTED", 24)
    hamiltonian = spin_model(nx.star_graph(3))
    found = compress(hamiltonian, 2.0, 72)
    assert found.depth > 24
    assert found.fidelity > 0.999
    assert found.fidelity == pytest.approx(dense_fidelity(found.circuit, hamiltonian, 2.0))


def test_no_layer_is_added_within_the_tolerance():
    hamiltonian = spin_model(nx.star_graph(3))
    found = compress(hamiltonian, 0.1, 1000, tolerance=1e-4)
    assert found.depth <= 6
    assert found.fidelity > 1 - 1e-4
    assert compress(hamiltonian, 0, 24).depth == 0


def test_the_unit_of_time_changes_nothing():
    hamiltonian = spin_model(nx.star_graph(3))
    plain = compress(hamiltonian, 0.3, 6)
    assert compress(1e6 * hamiltonian, 0.3e-6, 6).fidelity == pytest.approx(
        plain.fidelity, abs=1e-4
    )


def test_a_conserved_number_is_kept_exactly():
    hamiltonian = spin_model(square(2, 3), couplings=(1, 1, 0.5), fields=(0, 0, 1), disorder=1)
    unitary = compress(hamiltonian, 0.2, 18, conserve="number").circuit.unitary()
    ones = np.bitwise_count(np.arange(64))
    assert abs(unitary[ones[:, None] != ones]).max() < 1e-7
    with pytest.raises(vqs.VqsError, match="cannot be conserved"):
        compress(spin_model(square(2, 3)), 0.2, 18, conserve="number")


def test_a_poor_fit_warns_and_names_the_depth():
    with pytest.warns(vqs.AnsatzWarning, match="within the depth 6. Raise depth"):
        compress(spin_model(square(2, 3)), 1.5, 6)


@pytest.mark.parametrize(
    ("target", "keywords", "cause"),
    [
        (vqs.RealTime("X0 X1"), {"duration": None}, "needs a duration"),
        (vqs.RealTime("X0 X1"), {"unitary": False}, "use evolve_compressed"),
        (vqs.ImaginaryTime("X0 X1"), {}, "only RealTime"),
        (vqs.RealTime("X0 Y1"), {}, "the term X0 Y1.*product_formula"),
        (vqs.RealTime("t X0 X1"), {}, "depends on time"),
        (vqs.RealTime("X0 X1"), {"duration": 1e9}, "radians"),
        (vqs.RealTime("X0 X1"), {"depth": "auto"}, "noise of a device"),
        (vqs.RealTime("X0 X1"), {"depth": "deep"}, "depth"),
        (vqs.RealTime("X0 X1 + X1 X2 + X0 X2"), {"device": "willow_pink"}, "odd|triangle"),
        (cirq.Circuit(cirq.CZ(*cirq.LineQubit.range(2))), {}, "only where the target is RealTime"),
    ],
)
def test_bad_input_is_explained(target, keywords, cause):
    with pytest.raises(vqs.VqsError, match=cause):
        vqs.compress(target, **{"duration": 1, "depth": 4, "unitary": True, **keywords})


def test_a_stopped_fit_goes_on_to_the_same_circuit(tmp_path, monkeypatch):
    hamiltonian = spin_model(square(2, 3))
    steps = []
    take_step = fitting._take_step
    monkeypatch.setattr(fitting, "_take_step", lambda *given: steps.append(1) or take_step(*given))
    reports = []
    whole = compress(hamiltonian, 0.6, 12, progress=lambda *report: reports.append(report))
    unbroken_steps = len(steps)
    assert reports == sorted(reports)
    assert reports[-1][0] == reports[-1][1]

    def interrupt(done, total):
        if done == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        compress(hamiltonian, 0.6, 12, checkpoint=tmp_path, progress=interrupt)
    assert compress(hamiltonian, 0.6, 12, checkpoint=tmp_path) == whole
    assert len(steps) == 2 * unbroken_steps
    with pytest.raises(vqs.VqsError, match="differs in duration"):
        compress(hamiltonian, 0.5, 12, checkpoint=tmp_path)


@pytest.mark.slow
def test_an_executor_gives_the_same_circuit():
    distributed = pytest.importorskip("dask.distributed")
    hamiltonian = spin_model(square(3, 5))
    alone = compress(hamiltonian, 0.3, 8)
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        assert compress(hamiltonian, 0.3, 8, executor=pool) == alone
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with distributed.Client(
            processes=False, dashboard_address=None, protocol="inproc"
        ) as client:
            on_dask = compress(hamiltonian, 0.3, 8, executor=client)
    assert on_dask.fidelity == pytest.approx(alone.fidelity, abs=1e-6)


def test_the_command_fits_an_operators_file(tmp_path):
    (tmp_path / "h.txt").write_text("Z0 Z1 + Z1 Z2 + Z1 Z3 + X0 + X1 + X2 + X3")
    flags = ["--duration", "0.3", "--depth", "auto", "--device", "willow_pink"]
    assert (
        main(["compress", str(tmp_path / "h.txt"), *flags, "--out", str(tmp_path / "u.json")]) == 0
    )
    hamiltonian = spin_model(nx.Graph([(0, 1), (1, 2), (1, 3)]), (0, 0, 1), (1, 0, 0))
    assert dense_fidelity(cirq.read_json(tmp_path / "u.json"), hamiltonian, 0.3) > 0.99
