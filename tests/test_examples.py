import re
import runpy
import sys

import cirq
import nbclient
import nbformat
import numpy as np
import openfermion
import pytest
import scipy.sparse.linalg

import vqs_cirq as vqs
from benchmarks.lattice_references import true_infidelity
from tests import references
from tests.references import ROOT
from vqs_cirq.cli.main import main

EXAMPLES = ROOT / "examples"


def run(name, folder, *arguments):
    assert main(["run", str(EXAMPLES / name), "--out", str(folder), *arguments]) == 0
    return vqs.load_result(folder)


# These give no single curve, and have a test each.
OTHER_FORMS = {
    "energy_curve.toml",
    "field_scan.toml",
    "hubbard_levels.toml",
    "lattice_unitary.toml",
    "minimize.toml",
    "thermal_chain.toml",
}


def test_the_eigensolver_reaches_the_ground_state(tmp_path):
    lowest = np.linalg.eigvalsh(vqs.ising(4).matrix())[0]
    assert run("minimize.toml", tmp_path).energy == pytest.approx(lowest, abs=0.02)


@pytest.mark.slow
def test_the_lattices_unitary_is_what_it_says(tmp_path):
    circuit, fidelity = run("lattice_unitary.toml", tmp_path)
    infidelity = true_infidelity(circuit, vqs.ising((4, 4), "grid", coupling=-1, field=-2), 0.4)
    assert infidelity < 2e-3
    assert 1 - fidelity == pytest.approx(infidelity, rel=0.05)


@pytest.mark.slow
def test_the_hubbard_chain_has_the_levels_of_its_filling(tmp_path):
    bits = np.arange(64)[:, None] >> np.arange(6) & 1
    is_filled = (bits[:, ::2].sum(axis=1) == 2) & (bits[:, 1::2].sum(axis=1) == 2)
    true = np.linalg.eigvalsh(vqs.fermi_hubbard(3).matrix()[np.ix_(is_filled, is_filled)])
    found = run("hubbard_levels.toml", tmp_path).expectations["energy"]
    assert found == pytest.approx(true[:2], abs=2e-3)


@pytest.mark.slow
def test_the_thermal_chain_has_the_true_energy(tmp_path):
    energies = np.linalg.eigvalsh(vqs.ising(6).matrix())
    true = np.average(energies, weights=np.exp(-energies / 3))
    found = run("thermal_chain.toml", tmp_path).result.expectations["energy"][-1]
    assert found == pytest.approx(true, rel=0.02)


def test_the_energy_curve_dips_to_that_of_hydrogen(tmp_path):
    energies = run("energy_curve.toml", tmp_path).expectations["energy"]
    assert len(energies) == 7 and energies.min() == pytest.approx(-1.1373, abs=1e-3)


def test_each_case_of_the_scan_follows_its_true_curve(tmp_path):
    for field, result in run("field_scan.toml", tmp_path).items():
        last = references.true_state(vqs.ising(3, field=field), np.eye(8)[0], 1)
        magnetisations = [1 - 2 * bits.bit_count() / 3 for bits in range(8)]
        expected = np.abs(last) ** 2 @ magnetisations
        assert result.expectations["mean_z"][-1] == pytest.approx(expected, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted({p.name for p in EXAMPLES.glob("*.toml")} - OTHER_FORMS))
def test_every_problem_file_follows_the_true_curve(name, tmp_path):
    result = run(name, tmp_path)
    if result.metadata.get("axis") == "level":
        lowest = vqs.ground_state(vqs.load_operator(EXAMPLES / "lih.fcidump", frozen=[0]), spin=1)
        assert result.expectations["energy"][1] == pytest.approx(lowest.energy, abs=1e-3)
        assert (np.diff(result.expectations["energy"]) >= 0).all() and len(result.times) == 4
        return
    if "converged" in result.metadata:
        matrix = vqs.load_problem(EXAMPLES / name).dynamics.hamiltonian.pauli_sum().matrix()
        assert result.expectations["energy"][-1] == pytest.approx(
            np.linalg.eigvalsh(matrix)[0], abs=1e-3
        )
        return
    true = result.exact or wide_chain(result.times)
    assert result.expectations and true.keys() == result.expectations.keys() - {
        "entropy",
        "overlap",
    }
    assert ("window" in result.metadata) == (tmp_path / "spectrum.csv").exists()
    assert not result.warnings
    for observable, curve in true.items():
        allowed = 0.02 + 3 * result.expectation_errors[observable]
        assert (np.abs(result.expectations[observable] - curve) < allowed).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(path.name for path in EXAMPLES.glob("*.ipynb")))
def test_a_notebook_runs_and_draws(name, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(EXAMPLES / name, as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path))
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.slow
def test_the_readmes_first_command(tmp_path, capsys):
    (name,) = re.findall(r"vqs-cirq run examples/(\S+)", (ROOT / "README.md").read_text())
    result, told = run(name, tmp_path), capsys.readouterr()
    assert abs(result.expectations["mean_z"] - result.exact["mean_z"]).max() < 0.03
    assert result.expectation_errors["mean_z"][1:].all() and (tmp_path / "trajectory.png").exists()
    assert not told.err and not result.warnings
    for fact in ("layout", "circuits", "mitigation", "shots", "processor time", "willow_pink"):
        assert fact in told.out


def wide_chain(times):
    """In so short a time, the edge and the middle of a long chain cannot tell it from one of 11."""
    hamiltonian, qubits = vqs.ising(11).sparse_matrix(), cirq.LineQubit.range(11)
    states = scipy.sparse.linalg.expm_multiply(
        -1j * hamiltonian, np.eye(1, 2**11)[0] + 0j, 0, times[-1], len(times)
    )
    assert times[-1] <= 0.5
    signs = {
        name: cirq.Z(qubits[k]).sparse_matrix(qubits).diagonal().real
        for name, k in (("edge_z", 0), ("middle_z", 5))
    }
    return {name: np.abs(states) ** 2 @ diagonal for name, diagonal in signs.items()}


def test_the_ground_state(tmp_path):
    lowest = np.linalg.eigvalsh(vqs.ising(4).matrix())[0]
    assert run("ground_state.toml", tmp_path).expectations["energy"][-1] == pytest.approx(
        lowest, abs=1e-4
    )


def test_hydrogen_reaches_the_full_ci_energy_of_its_source(tmp_path):
    source = f"{openfermion.config.DATA_DIRECTORY}/H2_sto-3g_singlet_0.7414"
    energy = openfermion.MolecularData(filename=source).fci_energy
    assert abs(run("hydrogen.toml", tmp_path / "a").expectations["energy"][-1] - energy) < 1e-6
    noisy = run(
        "hydrogen.toml", tmp_path / "b", "--backend", "virtual", "--seed", "1", "--duration", "3"
    )
    assert (
        abs(noisy.expectations["energy"][-1] - energy)
        < 4 * noisy.expectation_errors["energy"][-1]
        < 0.02
    )


def script(name, folder, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [name, str(folder / "figure.png"), *arguments])
    variables = runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    assert (folder / "figure.png").exists()
    return variables


def test_only_the_phase_corrected_equation_follows(tmp_path, monkeypatch):
    fidelities = script("global_phase.py", tmp_path, monkeypatch)["fidelities"]
    assert min(fidelities["mclachlan"]) > 0.9999
    assert min(fidelities["mclachlan_uncorrected"]) == pytest.approx(0.147, abs=0.005)


def test_tdvp_has_nothing_to_solve(tmp_path, monkeypatch):
    variables = script("tdvp.py", tmp_path, monkeypatch)
    np.testing.assert_allclose(
        [variables["tdvp"].matrix[0], variables["tdvp"].vector], 0, atol=1e-14
    )
    np.testing.assert_allclose(
        variables["result"].parameters[:, 0], variables["result"].times, atol=1e-5
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
def test_the_wide_quench_at_a_small_size(tmp_path, monkeypatch):
    variables = script("wide_quench.py", tmp_path, monkeypatch, "4")
    last = references.true_state(vqs.ising(4), np.eye(16)[0], 1)
    edge = np.abs(last) ** 2 @ np.repeat([1, -1], 8)
    assert variables["truth"][-1, 0] == pytest.approx(edge, abs=1e-4)
    assert variables["miss"] < 0.025


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
def test_calibrating_a_stale_chip_halves_the_error(tmp_path, monkeypatch):
    variables = script("stale_chip.py", tmp_path, monkeypatch, "3")
    assert variables["errors"]["calibrated"] < variables["errors"]["published figures"] / 2
    assert variables["pair"] in variables["calibration"].broken


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
def test_the_two_spinons_at_a_small_size(tmp_path, monkeypatch):
    variables = script("two_spinons.py", tmp_path, monkeypatch, "4", "7")
    ours, network = (spectrum.values for spectrum in variables["spectra"].values())
    assert abs(ours - network).max() < 0.02 * network.max()
    # The peak is at q = π, and at the gap to the lowest triplet.
    levels = np.linalg.eigvalsh(vqs.heisenberg(4, coupling=0.25).matrix())
    momentum, frequency = np.unravel_index(ours.argmax(), ours.shape)
    assert momentum == 2 and 0.05 * frequency == pytest.approx(levels[1] - levels[0], abs=0.15)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
def test_the_lattice_quench_at_a_small_size(tmp_path, monkeypatch):
    variables = script("lattice_quench.py", tmp_path, monkeypatch, "2", "3e4", "1")
    ((values, bars),) = variables["readings"]["fitted"]
    assert (abs(values - variables["true"][0]) < 0.02 + 4 * bars).all()
    assert bars.max() < 0.03
