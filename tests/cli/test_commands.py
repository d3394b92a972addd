import contextlib
import io
import subprocess
import sys

import cirq
import distributed
import pandas as pd
import pytest

import vqs_cirq as vqs
from tests.references import ROOT
from vqs_cirq.cli.commands import run as run_command
from vqs_cirq.cli.main import main

QUENCH, HYDROGEN = (
    str(ROOT / "examples" / name) for name in ("ising_quench.toml", "hydrogen.toml")
)


def run(folder, *arguments, problem=QUENCH):
    return main(["run", problem, "--out", str(folder), "--duration", "0.2", *arguments])


def test_run_writes_everything_and_is_quiet_off_a_terminal(tmp_path, capsys):
    assert run(tmp_path) == 0
    output = capsys.readouterr()
    assert "final mean_z" in output.out and not output.err
    table, result = pd.read_csv(tmp_path / "trajectory.csv"), vqs.load_result(tmp_path)
    assert list(table)[:3] == ["time", "mean_z", "middle_zz"]
    assert table["mean_z"].tolist() == pytest.approx(result.exact["mean_z"], abs=1e-3)
    assert (tmp_path / "trajectory.png").read_bytes().startswith(b"\x89PNG")


def test_a_terminal_gets_a_progress_bar(tmp_path):
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda self: True})()
    with contextlib.redirect_stderr(terminal):
        run(tmp_path)
    assert "Ising quench" in terminal.getvalue() and "step" in terminal.getvalue()


def test_a_result_is_never_overwritten_unasked(tmp_path, capsys):
    run(tmp_path)
    assert run(tmp_path, "--dt", "0.1") == 2 and "--overwrite" in capsys.readouterr().err
    assert len(vqs.load_result(tmp_path).times) == 5
    assert run(tmp_path, "--dt", "0.1", "--overwrite") == 0
    assert len(vqs.load_result(tmp_path).times) == 3


def test_an_interrupted_run_goes_on(tmp_path, monkeypatch):
    seen = []

    def report(done, _):
        seen.append(done)
        if len(seen) == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(run_command, "progress_bar", lambda _: contextlib.nullcontext(report))
    assert run(tmp_path) == 1
    assert run(tmp_path, "--dt", "0.1") == 2
    assert run(tmp_path) == 0 and seen[:4] == [0, 1, 2, 2]


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        ["--shots", "3"],
        ["--device", "nowhere"],
        ["--backend", "exact", "--shots", "9"],
        ["--dt", "0,1"],
        ["--backend", "engine"],
    ],
)
def test_bad_input_exits_with_2(tmp_path, capsys, arguments):
    assert run(tmp_path, *arguments) == 2
    assert capsys.readouterr().err.count("\n") == 1
    assert run(tmp_path) == 0


@pytest.mark.slow
def test_calibrate_then_run_then_overlay(tmp_path, capsys):
    device = ["--device", str(ROOT / "devices/grid.toml"), "--shots", "1e5", "--seed", "1"]
    assert main(["calibrate", HYDROGEN, "--out", str(tmp_path), *device]) == 0
    assert (tmp_path / "calibration.png").exists()
    assert (
        run(
            tmp_path / "a",
            *device,
            "--calibration",
            str(tmp_path / "calibration.json"),
            problem=HYDROGEN,
        )
        == 0
    )
    assert (
        run(
            tmp_path / "b",
            "--backend",
            "noiseless",
            "--device",
            "none",
            "--shots",
            "1e4",
            problem=HYDROGEN,
        )
        == 0
    )
    assert vqs.load_result(tmp_path / "a").metadata["backend"]["device"] == "grid"
    assert main(["plot", str(tmp_path / "a"), str(tmp_path / "b")]) == 0
    assert (tmp_path / "a/overlay.png").exists()


@pytest.mark.slow
def test_compile_writes_circuits_and_a_plan(tmp_path, capsys):
    circuits, plan = str(tmp_path / "c.json"), str(tmp_path / "p.json")
    assert main(["compile", QUENCH, "--circuits", circuits, "--save", plan]) == 0
    assert "two-qubit gates" in capsys.readouterr().out
    assert len(cirq.read_json(circuits)) == vqs.load_plan(plan).cost.circuits
    assert main(["compile", QUENCH, "--circuits", circuits]) == 2
    assert (
        run(tmp_path / "r", "--plan", plan, "--shots", "2e4", "--mitigation", "readout,twirling")
        == 0
    )


def test_devices(tmp_path, capsys):
    assert main(["devices", str(ROOT / "devices")]) == 0
    listing = capsys.readouterr().out
    assert "weber" in listing and "heavy_hex.toml" in listing
    for source in ("rainbow", str(ROOT / "devices/heavy_hex.toml")):
        assert main(["devices", source, "--problem", QUENCH, "--out", str(tmp_path / "d.svg")]) == 0
        assert "Layout" in capsys.readouterr().out and "<svg" in (tmp_path / "d.svg").read_text()


@pytest.mark.slow
def test_a_scheduler_address(tmp_path):
    options = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1, processes=False, local_directory=tmp_path, **options
    ) as cluster:
        arguments = ["--shots", "1e4", "--seed", "1"]
        assert (
            run(
                tmp_path / "a",
                *arguments,
                "--scheduler",
                cluster.scheduler_address,
                problem=HYDROGEN,
            )
            == 0
        )
        assert cluster.scheduler.n_tasks > 0
    run(tmp_path / "b", *arguments, problem=HYDROGEN)
    assert (
        vqs.load_result(tmp_path / "a")
        .to_frame()
        .equals(vqs.load_result(tmp_path / "b").to_frame())
    )


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_needs_no_cirq(flag):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "vqs_cirq", flag],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "vqs-cirq" in done.stdout and " cirq" not in done.stderr and "numpy" not in done.stderr


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("bad", [["--device", "wilow"], ["--shots", "3"]])
def test_overwrite_touches_nothing_until_the_input_is_good(tmp_path, bad):
    assert run(tmp_path, "--shots", "1e4", problem=HYDROGEN) == 0
    before = contents(tmp_path)
    assert run(tmp_path, "--overwrite", *bad, problem=HYDROGEN) == 2
    assert contents(tmp_path) == before and any(path.suffix == ".npz" for path in before)


def test_a_longer_run_goes_on_from_the_stored_steps(tmp_path):
    assert run(tmp_path, "--shots", "1e4", problem=HYDROGEN) == 0
    shorter = vqs.load_result(tmp_path)
    assert run(tmp_path, "--shots", "1e4", "--duration", "0.4", problem=HYDROGEN) == 0
    longer = vqs.load_result(tmp_path).expectations["energy"]
    assert len(longer) == 3 and longer[:2].tolist() == shorter.expectations["energy"].tolist()


def test_the_lock_lasts_while_the_results_are_written(tmp_path, monkeypatch):
    statuses, plot = [], vqs.Result.plot

    def meanwhile(result, path):
        statuses.append(run(tmp_path, "--dt", "0.1", "--overwrite"))
        return plot(result, path)

    monkeypatch.setattr(vqs.Result, "plot", meanwhile)
    assert run(tmp_path) == 0 and statuses == [2] and len(vqs.load_result(tmp_path).times) == 5


def test_overwrite_gets_past_a_damaged_step(tmp_path):
    run(tmp_path)
    (tmp_path / "checkpoint/finished").unlink()
    (tmp_path / "result.json").unlink()
    (tmp_path / "checkpoint/steps/0000002.json").write_text("{")
    assert run(tmp_path) == 2 and run(tmp_path, "--overwrite") == 0
    assert not list(tmp_path.glob("checkpoint/replaced*"))


def test_the_result_is_saved_before_the_reference(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(run_command, "with_reference", interrupt)
        assert run(tmp_path) == 1 and not vqs.load_result(tmp_path).exact
    assert run(tmp_path) == 0 and vqs.load_result(tmp_path).exact


def test_a_warning_is_one_line_before_the_run(tmp_path, capsys):
    text = (
        'hamiltonian = "1e6 X0"\nansatz.gates = ["rx(a) 0"]\nobservables.z = "Z0"\nevolve.dt = 0.1'
    )
    (tmp_path / "p.toml").write_text(text)
    assert run(tmp_path / "out", problem=str(tmp_path / "p.toml")) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("vqs-cirq: warning:") and "units" in line
