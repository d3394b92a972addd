"""`evolve_compressed` on a lattice, against exact evolution and a noisy density matrix."""

import cirq
import networkx as nx
import numpy as np
import pytest
import scipy.linalg

import vqs_cirq as vqs
from benchmarks.lattice_references import heavy_hexagons, spin_model, square, true_infidelity
from vqs_cirq.algorithms.lattice import fidelity, fitting, observing
from vqs_cirq.algorithms.lattice.workbench import Workbench
from vqs_cirq.algorithms.lattice.writing import write_circuit
from vqs_cirq.model.spin_lattice import SpinLattice
from vqs_cirq.tasks.context import Context
from vqs_cirq.tasks.verb import task_of

STAR = spin_model(nx.star_graph(3))


def evolve(hamiltonian, duration, depth, start=None, dt=None, **keywords):
    start = "0" * len(hamiltonian.qubits) if start is None else start
    dynamics = vqs.RealTime(hamiltonian)
    return vqs.evolve_compressed(
        start, dynamics, duration=duration, dt=dt or duration, depth=depth, **keywords
    )


def tilted(qubits):
    gates = [[cirq.ry(0.4 * k).on(q), cirq.rz(0.9 * k).on(q)] for k, q in enumerate(qubits)]
    return cirq.Circuit(gates)


@pytest.mark.parametrize("form", ["circuit", "vector", "bits"])
def test_circuits_follow_the_graph_from_any_product_state(form):
    qubits = cirq.GridQubit.rect(2, 3)
    graph = nx.relabel_nodes(square(2, 3), lambda node: cirq.GridQubit(*node))
    hamiltonian = spin_model(graph, fields=(-1, 0.4, 0.3), disorder=0.5)
    vector = tilted(qubits).final_state_vector(dtype=complex)
    if form == "bits":
        vector = np.eye(64)[0b110100]
    start = {"circuit": tilted(qubits), "vector": vector, "bits": "110100"}[form]
    observable = cirq.Y(qubits[1]) * cirq.Z(qubits[5]) + cirq.X(qubits[0])
    result = evolve(hamiltonian, 0.6, 12, start=start, dt=0.3, observables={"o": observable})

    matrix = observable.matrix(qubits)
    assert result.fidelities.min() > 0.999
    assert result.metadata["depths"][0] == 0
    for row, time in enumerate(result.times):
        circuit = result.circuit(time)
        pairs = [gate.qubits for gate in circuit.all_operations() if len(gate.qubits) == 2]
        assert all(graph.has_edge(*pair) for pair in pairs)
        true = scipy.linalg.expm(-1j * time * hamiltonian.matrix(qubits)) @ vector
        made = circuit.final_state_vector(dtype=complex)
        assert result.fidelities[row] == pytest.approx(abs(np.vdot(true, made)) ** 2)
        assert result.expectations["o"][row] == pytest.approx(
            np.vdot(made, matrix @ made), abs=1e-7
        )
        assert result.exact["o"][row] == pytest.approx(np.vdot(true, matrix @ true), abs=1e-7)


@pytest.mark.slow
def test_a_state_gains_a_hundredfold_on_trotter():
    hamiltonian = spin_model(square(4, 4))
    result = evolve(hamiltonian, 0.8, 24)
    trotter = vqs.product_formula(vqs.RealTime(hamiltonian), duration=0.8, steps=3)
    infidelity = true_infidelity(result.circuit(0.8), hamiltonian, 0.8, of_state=True)
    assert 1 - result.fidelities[-1] == pytest.approx(infidelity, rel=0.01)
    assert 100 * infidelity < true_infidelity(trotter, hamiltonian, 0.8, of_state=True)


@pytest.mark.slow
@pytest.mark.parametrize("is_state", [False, True])
@pytest.mark.parametrize("graph", [square(3, 6), heavy_hexagons(18)], ids=["square", "hexagons"])
def test_windows_estimate_the_loss_within_a_factor_of_two(graph, is_state, monkeypatch):
    dynamics = vqs.RealTime(spin_model(graph, disorder=0.3))
    call = (vqs.evolve_compressed, "0" * 18) if is_state else (vqs.compress,)
    keywords = {"dt": 0.6} if is_state else {"unitary": True}
    compiler = task_of(*call, dynamics, duration=0.6, depth=16, **keywords)[0].compiler
    bench = Workbench(Context())
    with monkeypatch.context() as patched:
        patched.setattr(fidelity, "MOST_SITES", 12)
        *_, fit = compiler.search(0.6, bench)
    true = fidelity.loss_of(compiler.lattice, fit.recipe, bench)
    estimate = fidelity.estimate_loss(compiler.lattice, fit.recipe, bench, sizes=(14, 12))
    assert 0.5 < estimate.value / true.value < 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The fidelity falls")
def test_windows_that_disagree_are_warned_of(monkeypatch):
    monkeypatch.setattr(fidelity, "MOST_SITES", 12)
    monkeypatch.setattr(fidelity, "_MOST_SITES_IN_DOUBT", 12)
    monkeypatch.setattr(fidelity.estimate_loss, "__defaults__", ((12, 2),))
    with pytest.warns(vqs.AnsatzWarning, match="in doubt, from about t = 0.5 on"):
        evolve(spin_model(square(2, 7)), 0.5, 12)


@pytest.mark.slow
@pytest.mark.parametrize("graph", [square(2, 7), square(4, 4)], ids=["ladder", "square"])
def test_wide_lattices_are_observed_by_networks(graph, monkeypatch):
    pytest.importorskip("quimb")
    hamiltonian = spin_model(graph)
    observables = {"z": "Z5", "yz": "Y4 Z5"}
    dense = evolve(hamiltonian, 0.3, 16, observables=observables)
    monkeypatch.setattr(observing, "MOST_SITES", 12)
    monkeypatch.setattr(observing, "_MOST_DENSE_SITES", 12)
    monkeypatch.setattr(observing, "_NARROW", 3)
    wide = evolve(hamiltonian, 0.3, 16, observables=observables)
    for name in observables:
        assert wide.expectations[name] == pytest.approx(dense.expectations[name], abs=1e-3)
        true = dense.exact[name] if len(graph) == 14 else [np.nan] * 2
        assert wide.exact[name] == pytest.approx(true, abs=1e-3, nan_ok=True)
    first, last = wide.metadata["bonds"]
    assert (first == 1 and last > 1) if len(graph) == 14 else first == last == 0


@pytest.mark.slow
def test_a_lattice_too_wide_for_light_cones_is_measured_further(monkeypatch):
    monkeypatch.setattr(fidelity.estimate_loss, "__defaults__", ((10, 8),))
    hamiltonian = spin_model(square(6, 6), fields=(0, 0, 0))
    start = "+" * 36
    result = evolve(hamiltonian, 0.02, 8, start=start, bond=32)
    everywhere = " ".join(f"X{site}" for site in range(36))
    measured = vqs.measure(result, {"x": "X14", "parity": everywhere})
    assert measured.expectations["x"][-1] == pytest.approx(np.cos(0.04) ** 4, abs=1e-4)
    assert measured.expectations["parity"][-1] == pytest.approx(1, abs=1e-4)


def test_the_bonds_are_the_schmidt_ranks_of_the_true_state():
    hamiltonian = spin_model(square(2, 3))
    result = evolve(hamiltonian, 0.6, 12)
    true = scipy.linalg.expm(-0.6j * hamiltonian.matrix())[:, 0]
    assert result.metadata["bonds"] == [1, np.linalg.matrix_rank(true.reshape(8, 8), tol=1e-5)]
    assert evolve(hamiltonian, 0.6, 12, bond=3).metadata["bonds"] == [1, 3]


def test_the_fit_of_a_unitary_does_not_recall_the_steps_of_a_state():
    hamiltonian = spin_model(square(2, 3))
    dynamics = vqs.RealTime(hamiltonian)
    task, *_ = task_of(vqs.evolve_compressed, "+" * 6, dynamics, duration=0.4, dt=0.4, depth=12)
    compiler = task.compiler
    bench = Workbench(Context())
    compiler._fit(compiler._fitter, 6, 0.4, bench)
    recipe = compiler._fit(compiler._unitary_fitter, 6, 0.4, bench).recipe
    circuit = write_circuit(compiler._unitary_fitter.lattice, recipe, compiler.qubits, (), None)
    true = scipy.linalg.expm(-0.4j * hamiltonian.matrix())
    assert abs(np.vdot(true, cirq.unitary(circuit)) / 64) ** 2 > 0.999


def noisy_star(tmp_path, error):
    path = tmp_path / "star.toml"
    couplers = ", ".join(f"{{pair = [0, {leaf}], gate_error = {error}}}" for leaf in (1, 2, 3))
    path.write_text(f"qubits = [0, 1, 2, 3]\ncouplers = [{couplers}]")
    return vqs.load_device(path)


@pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
def test_auto_takes_the_depth_with_the_least_error_for_a_site(tmp_path):
    def error_and_depth(depth, chance):
        circuit = evolve(STAR, 0.9, depth, device=noisy_star(tmp_path, chance)).circuit(0.9)
        loss = -np.log1p(-true_infidelity(circuit, STAR, 0.9, of_state=True))
        gates = sum(len(gate.qubits) == 2 for gate in circuit.all_operations())
        return np.sqrt(abs(loss) / 4) + chance * gates / 4, len(circuit) // 2

    depths = []
    for chance in (0.002, 0.2):
        error, depth = error_and_depth("auto", chance)
        assert error < 1.1 * min(error_and_depth(fixed, chance)[0] for fixed in (0, 4, 8, 12, 16))
        depths.append(depth)
    assert depths[0] > depths[1]


def test_a_longer_run_repeats_no_step(tmp_path, monkeypatch):
    whole = evolve(STAR, 0.6, 6, dt=0.3, observables={"z": "Z0"})
    evolve(STAR, 0.3, 6, dt=0.3, observables={"z": "Z0"}, checkpoint=tmp_path)
    times = []
    take_step = fitting._take_step
    monkeypatch.setattr(fitting, "_take_step", lambda *a: times.append(a[1]) or take_step(*a))
    longer = evolve(STAR, 0.6, 6, dt=0.3, observables={"z": "Z0"}, checkpoint=tmp_path)
    assert min(times) > 0.3
    assert longer.circuit(0.6) == whole.circuit(0.6)
    longer.save(tmp_path / "saved")
    loaded = vqs.load_result(tmp_path / "saved")
    measured = vqs.measure(loaded, {"z": "Z0"})
    assert measured.expectations["z"] == pytest.approx(whole.expectations["z"])


def test_a_checkpoint_that_began_on_a_chain_stays_there(tmp_path, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr(SpinLattice, "is_chain", True)
        evolve(STAR, 0.2, 9, dt=0.2, checkpoint=tmp_path)
    assert "geometry" not in evolve(STAR, 0.4, 9, dt=0.2, checkpoint=tmp_path).metadata
    assert evolve(STAR, 0.4, 9, dt=0.2).metadata["geometry"] == "lattice"


def test_a_graph_that_the_device_lacks_goes_on_a_chain_with_a_warning(tmp_path):
    path = tmp_path / "line.toml"
    path.write_text("qubits = [0, 1, 2, 3]\ncouplers = [[0, 1], [1, 2], [2, 3]]\n")
    with pytest.warns(vqs.InputWarning, match="follow a chain"):
        assert evolve(STAR, 0.2, 12, device=path).fidelities[-1] > 0.99
    with pytest.raises(vqs.VqsError, match="3"):
        evolve(STAR, 0.2, "auto", device=path)


def test_auto_says_where_it_does_not_serve():
    with pytest.raises(vqs.VqsError, match="the time is imaginary"):
        vqs.evolve_compressed(
            "0000", vqs.ImaginaryTime(STAR), duration=1, dt=1, depth="auto", device="willow_pink"
        )


@pytest.mark.slow
def test_a_long_ladder_is_measured_after_loading(tmp_path):
    string = " ".join(f"X{site}" for site in range(36))
    observables = {"z": "Z7", "string": string}
    start = cirq.Circuit(cirq.H.on_each(cirq.LineQubit.range(36)))
    hamiltonian = spin_model(square(2, 18))
    with pytest.MonkeyPatch.context() as patched:
        patched.setattr(fidelity.estimate_loss, "__defaults__", ((12, 10),))
        evolve(hamiltonian, 0.1, 6, start=start).save(tmp_path)
    measured = vqs.measure(vqs.load_result(tmp_path), observables)
    # H and the start are symmetric under a flip of all spins.
    assert measured.expectations["string"] == pytest.approx([1, 1], abs=1e-6)
    assert measured.expectations["z"] == pytest.approx([0, 0], abs=1e-6)
