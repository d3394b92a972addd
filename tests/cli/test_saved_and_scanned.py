"""Saved results as the input of commands, and overrides of keys that a scan varies."""

import shlex

import cirq
import pytest

import vqs_cirq as vqs
from vqs_cirq.cli.main import main
from vqs_cirq.formats.arguments import read_arguments

SCAN = """
verb = "evolve_adaptive"
hamiltonian = { model = "ising", size = 2 }
arguments = { ansatz = "00", duration = 0.1 }
scan.over = { hamiltonian.field = [0.5, 2], dt = [0.1] }
"""
SPAN = """
verb = "subspace_spectrum"
hamiltonian = "3 X0 + 4 Z0"
arguments.basis = "levels"
"""


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scan.toml").write_text(SCAN)
    (tmp_path / "span.toml").write_text(SPAN)
    return lambda line: main(shlex.split(line))


@pytest.mark.parametrize(
    "override", ["--set Hamiltonian.field=7", "--set arguments.dt=0.05", "--dt 0.05"]
)
def test_a_scanned_key_cannot_be_overridden(command, override, capsys):
    assert command(f"run scan.toml --out out {override}") == 2
    assert "under [scan]" in capsys.readouterr().err


@pytest.mark.slow
def test_the_other_keys_of_a_scan_can_be_overridden(command):
    assert command("run scan.toml --out out --set hamiltonian.coupling=2 --duration 0.2") == 0
    assert [run.times[-1] for run in vqs.load_result("out").values()] == [0.2, 0.2]


def test_saved_levels_are_a_basis(command, capsys):
    levels = vqs.lowest_states("Z0", 2)
    assert str(levels).splitlines()[1:] == ["  0  -1", "  1  1"]
    levels.save("levels")
    assert command("run span.toml --out out") == 0
    assert vqs.load_result("out").energies == pytest.approx([-5, 5])
    assert "  0  -5\n  1  5\n" in capsys.readouterr().out


@pytest.mark.parametrize("basis", ["01", cirq.Circuit(cirq.X(cirq.LineQubit(0))), None])
def test_one_state_is_no_basis(basis):
    with pytest.raises(vqs.VqsError, match="must be a list of states"):
        vqs.subspace_spectrum(basis, "Z0")


@pytest.mark.slow
def test_a_saved_tapered_state_is_compressed_on_all_its_qubits(command):
    H = vqs.heisenberg(2)
    vqs.ground_state(H, taper=True).save("lowest")
    assert command("compress lowest --depth 3 --out short.json") == 0
    vector = cirq.read_json("short.json").final_state_vector()
    assert (vector.conj() @ H.matrix() @ vector).real == pytest.approx(-3, abs=1e-4)


@pytest.mark.slow
def test_a_saved_ensemble_is_plotted(command, tmp_path):
    turn = vqs.hamiltonian_ansatz("X0", 1)
    members = [(0.5, turn, [0]), (0.5, turn, [1])]
    options = {"duration": 1, "dt": 0.5, "observables": {"z": "Z0"}}
    vqs.evolve_ensemble(members, vqs.RealTime("X0"), **options).save("mixed")
    assert command("plot mixed --out mixed.png") == 0
    assert (tmp_path / "mixed.png").read_bytes().startswith(b"\x89PNG")


def test_an_argument_with_no_annotation_is_named_as_such():
    with pytest.raises(vqs.VqsError, match="does not state its type"):
        read_arguments({"state": "0"}, lambda state: state, scope=None)
