"""The command line reaches every verb and argument, and every kind of state and result."""

import shutil

import cirq
import distributed
import numpy as np
import pytest

import vqs_cirq as vqs
from tests.formats.test_general_form import CASES, LINE, QUENCH, file_of
from tests.references import SAMPLES
from vqs_cirq.cli.main import main

SCAN = QUENCH + "scan.over.hamiltonian.field = [0.5, 2]\n"
CHEAP_SAMPLER = "--backend noiseless --device none --shots 1e5 --mitigation none"


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Run a command line in an empty folder, after writing its text as p.toml."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(LINE, tmp_path)
    (tmp_path / "turn.txt").write_text("rx(a) 0\nry(b) 1")

    def run(line, text=None):
        if text is not None:
            (tmp_path / "p.toml").write_text(text, encoding="utf-8")
        return main(line.split())

    return run


@pytest.mark.slow
@pytest.mark.parametrize("verb", CASES)
def test_each_verb_is_run_saved_and_priced(command, verb, tmp_path, capsys):
    assert command("run p.toml --out out", file_of(verb)) == 0
    load = {
        "compile": lambda: vqs.load_plan("out/plan.json"),
        "calibrate": lambda: vqs.load_calibration("out/calibration.json"),
    }.get(verb, lambda: vqs.load_result("out"))
    _, _, compared = CASES[verb]
    assert np.isfinite(compared(load())).all()
    written = capsys.readouterr().out.splitlines()[-1]
    assert ("png" in written) == any(tmp_path.glob("out/*.png"))
    assert command("run p.toml --out out") == 2
    without_backend = ("compile", "calibrate", "compress", "product_formula", "subspace_spectrum")
    sampler = "" if verb in without_backend else CHEAP_SAMPLER
    assert command(f"run p.toml --dry-run {sampler}") == 0
    assert "nothing was sent" in capsys.readouterr().out


@pytest.mark.parametrize("name", sorted(path.name for path in SAMPLES.glob("problems-3/*.toml")))
def test_each_short_form_is_priced(command, name, tmp_path, capsys):
    text = (SAMPLES / "problems-3" / name).read_text()
    assert command(f"run p.toml --dry-run --out out {CHEAP_SAMPLER}", text) == 0
    assert "total" in capsys.readouterr().out and not (tmp_path / "out").exists()


def test_an_evolution_is_priced_as_on_a_noisy_processor(command, capsys):
    assert command("run p.toml --dry-run --backend noiseless --device line.toml", QUENCH) == 0
    problem = vqs.load_problem("p.toml")
    backend = vqs.Sampled(vqs.virtual_sampler(LINE, noisy=False), LINE, shots=1e6)
    cost = vqs.dry_run(problem.ansatz, problem.dynamics, backend=backend, **problem.options)
    assert "calibration" in cost.parts and capsys.readouterr().out.endswith(f"{cost}\n")


def test_set_overrides_keys_and_arguments(command):
    text = 'Hamiltonian = [{ terms = "X0" }, "Z1"]\nansatz.gates = ["rx(a) 0", "i 1"]\n'
    text += "[Evolve]\nduration = 1\ndt = 1\n"
    settings = "--set hamiltonian[0].envelope=1/2 --set evolve.DT=0.5 --set observables.Y=Y0"
    assert command(f"run p.toml --out out {settings} --set initial=[0.25]", text) == 0
    result = vqs.load_result("out")
    np.testing.assert_allclose(result.expectations["Y"], -np.sin([0.25, 0.75, 1.25]), atol=1e-4)
    assert "evolve.DT=0.5" in result.metadata["problem"]["settings"]


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("dt", "KEY=VALUE"),
        ("evolve.dtt=1", "Did you mean 'dt'"),
        ("evolv.dt=1", "Did you mean 'evolve'"),
        ("metod=rk4", "Did you mean 'method'"),
        ("dt=0,1", "decimal comma"),
        ("dt=[1", "not valid TOML"),
        ("checkpoint=here", "under --out"),
    ],
)
def test_a_bad_setting_exits_with_2(command, setting, cause, capsys):
    assert command(f"run p.toml --out out --set {setting}", QUENCH) == 2
    assert cause in capsys.readouterr().err


def test_a_flag_prevails_over_arguments_and_a_longer_run_goes_on(command):
    assert command("run p.toml --out out", file_of("evolve")) == 0
    assert command("run p.toml --out out --duration 0.4") == 0
    assert len(vqs.load_result("out").times) == 5
    assert command("run p.toml --out short --dt 0.2", QUENCH + "arguments.dt = 0.05") == 0
    assert len(vqs.load_result("short").times) == 2


def test_overwrite_discards_the_checkpoints_of_members(command):
    assert command("run p.toml --out out", file_of("evolve_ensemble")) == 0
    assert command("run p.toml --out out --dt 0.2 --overwrite") == 0
    assert len(vqs.load_result("out").times) == 2


@pytest.mark.slow
def test_a_scan_is_saved_drawn_priced_and_extended(command, tmp_path, capsys):
    assert command("run p.toml --out out", SCAN) == 0
    assert list(vqs.load_result("out")) == [0.5, 2]
    assert command("plot out --out scan.png") == 0 and (tmp_path / "scan.png").exists()
    assert command(f"run p.toml --dry-run {CHEAP_SAMPLER}") == 0
    assert "equation" in capsys.readouterr().out
    assert command("run p.toml --out out") == 2
    assert command("run p.toml --out out", SCAN.replace("2]", "2, 3]")) == 0
    assert vqs.load_result("out")[3].exact.keys() == {"z"}
    assert command("run p.toml --out out --duration 0.3") == 0
    assert len(vqs.load_result("out")[3].times) == 4


def test_a_scan_runs_on_a_scheduler(command, tmp_path):
    options = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1, processes=False, local_directory=tmp_path, **options
    ) as cluster:
        text = f'{SCAN}states.overlap = true\nscan.scheduler = "{cluster.scheduler_address}"'
        assert command("run p.toml --out there", text) == 0
        assert cluster.scheduler.n_tasks == 2
    assert command("run p.toml --out here", SCAN + "states.overlap = true") == 0
    assert vqs.load_result("there").to_frame().equals(vqs.load_result("here").to_frame())


def test_measure_takes_bits_a_circuit_and_any_saved_state(command, capsys):
    observables = 'observables.z = { each = "Z" }'
    assert command("measure p.toml 10 --out bits", observables) == 0
    assert vqs.load_result("bits").to_frame()[["z0", "z1"]].values.tolist() == [[-1, 1]]

    assert command("measure p.toml turn.txt --out rows") == 2
    assert "free parameters" in capsys.readouterr().err
    assert command("measure p.toml turn.txt --out rows --values 1,0 --values b=2,a=pi") == 0
    rows = vqs.load_result("rows").expectations
    np.testing.assert_allclose([rows["z0"], rows["z1"]], np.cos([[1, np.pi], [0, 2]]), atol=1e-12)

    vqs.lowest_states("Z0 + 2 Z1", 2).save("levels")
    assert command("measure p.toml levels --out found") == 0
    assert vqs.load_result("found").expectations["z0"] == pytest.approx([-1, 1], abs=1e-3)


def test_measure_is_priced(command, capsys):
    assert command(f"measure p.toml 10 --dry-run {CHEAP_SAMPLER}", 'observables.z = "Z0"') == 0
    assert "100,000 shots" in capsys.readouterr().out


def test_compile_gives_the_plan_of_a_state(command):
    text = 'observables = { x = "X0", zz = "Z0 Z1" }'
    assert command("compile p.toml turn.txt --device line.toml --circuits c.json", text) == 0
    assert len(cirq.read_json("c.json")) == 2
    assert command("compile 1+ --device line.toml --save plan.json") == 0
    assert vqs.load_plan("plan.json").cost.circuits == 1
    assert command("compile p.toml --device line.toml --circuits d.json", file_of("measure")) == 0


def test_plot_draws_what_has_curves_and_refuses_the_rest(command, tmp_path, capsys):
    vqs.gibbs_state("Z0", 1, steps=2, observables={"z": "Z0"}).save("thermal")
    assert command("plot thermal") == 0 and (tmp_path / "thermal/trajectory.png").exists()
    vqs.subspace_spectrum(["0", "1"], "X0").save("spectrum")
    assert command("plot spectrum") == 2
    assert "SubspaceSpectrum, which has no plot" in capsys.readouterr().err
