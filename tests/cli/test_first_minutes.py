import subprocess
import sys

import numpy as np
import pytest

import vqs_cirq as vqs
from tests.references import ROOT
from vqs_cirq.cli.main import main

PROBLEM = """
title = "Néel"
hamiltonian = { model = "ising", size = "8" }
ansatz = { builder = "hamiltonian_variational", layers = 1, prepare = "01010101" }
evolve = { duration = 0.1, dt = 0.05 }
[observables]
z = { each = "Z" }
mean_z = { mean = "Z", sites = [0, 2, 3] }
bonds = { mean = "ZZ" }
"""


def in_a_new_process(folder, *arguments):
    """The exit status, the message and the top-level packages that were imported."""
    code = (
        "import sys; from vqs_cirq.cli.main import main; status = main(sys.argv[1:]); "
        "print(*sys.modules); sys.exit(status)"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, *arguments], cwd=folder, capture_output=True, text=True
    )
    return done.returncode, done.stderr, set(done.stdout.split())


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("problm.toml", "", "", "Did you mean 'problem.toml'"),
        ("problem.toml", "layers", "layrs", "Did you mean 'layers'"),
        ("problem.toml", "title", 'verb = "evolv"\ntitle', "Did you mean 'evolve'"),
        ("problem.toml", "each", "eech", "Did you mean 'each'"),
        ("problem.toml", 'model = "ising", size = "8"', 'file = "h.txt"', "Cannot read"),
    ],
)
def test_a_slip_is_reported_before_cirq_is_imported(name, old, new, cause, tmp_path):
    (tmp_path / "problem.toml").write_text(PROBLEM.replace(old, new), encoding="utf-8")
    status, message, modules = in_a_new_process(tmp_path, "run", name, "--out", "out")
    assert status == 2 and cause in message and not {"cirq", "sympy", "numba"} & modules


@pytest.mark.slow
def test_sites_are_measured_by_pattern_with_no_cirq_google(tmp_path):
    (tmp_path / "p.toml").write_bytes(PROBLEM.encode("cp1252"))
    status, _, modules = in_a_new_process(tmp_path, "run", "p.toml", "--out", "out")
    assert status == 0 and "cirq" in modules and "cirq_google" not in modules
    result = vqs.load_result(tmp_path / "out")
    first = {name: curve[0] for name, curve in result.expectations.items()}
    expected = {f"z{k}": (-1) ** k for k in range(8)} | {"mean_z": 1 / 3, "bonds": -1}
    assert first == pytest.approx(expected)
    (image,) = (
        mesh
        for axes in result.plot().axes
        for mesh in axes.collections
        if axes.get_ylabel() == "site"
    )
    np.testing.assert_array_equal(image.get_array()[3], result.expectations["z3"])


def test_a_windows_path_and_grouped_digits(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "terms.txt").write_text("XI 1\nZZ 0.5")
    (tmp_path / "p.toml").write_text(
        'hamiltonian = { file = "data\\terms.txt", qubit_zero = "left" }\n'
        'ansatz.gates = ["rx(a) 0", "i 1"]\nevolve = { duration = 0.1, dt = 0.1 }'
    )
    sampling = ["--backend", "noiseless", "--shots", "1_000_000", "--seed", "1"]
    assert main(["run", str(tmp_path / "p.toml"), "--out", str(tmp_path / "out"), *sampling]) == 0
    assert vqs.load_result(tmp_path / "out").parameters[-1] == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize(("name", "key"), [("txt", "hamiltonian.file"), ("qasm", "ansatz.file")])
def test_a_part_of_a_problem_is_named_for_what_it_is(name, key, tmp_path, capsys):
    assert main(["run", str(ROOT / "examples" / f"hydrogen.{name}"), "--out", str(tmp_path)]) == 2
    assert key in capsys.readouterr().err


def test_the_examples_are_listed(capsys):
    assert main(["examples"]) == 0
    listing = capsys.readouterr().out
    assert all(path.name in listing for path in ROOT.glob("[ed]*s/*.toml"))
    assert "Four spins, all up" in listing


def test_an_example_comes_with_its_files_and_spares_edits(tmp_path, capsys):
    command = ["examples", "hydrogen", "--out", str(tmp_path)]
    assert main(command) == 0
    assert vqs.load_problem(tmp_path / "hydrogen.toml").ansatz.names == ("θ",)
    (tmp_path / "hydrogen.txt").write_text("Z0")
    assert main(command) == 2 and (tmp_path / "hydrogen.txt").read_text() == "Z0"
    assert main(["examples", "hydrogn"]) == 2 and "mean 'hydrogen'" in capsys.readouterr().err
