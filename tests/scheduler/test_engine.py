import cirq
import cirq_google
import pytest
from cirq_google.engine import virtual_engine_factory

import vqs_cirq as vqs
from benchmarks import workloads
from tests.references import ROOT, assert_within_errors
from tests.scheduler.samplers import Spy
from tests.scheduler.service import OLDER, PAIRS, QUBITS, TODAY, Service, metrics
from vqs_cirq.cli.main import main
from vqs_cirq.hardware.calibration.values import Measured, ReadoutErrors
from vqs_cirq.support.qubits import decode_qubit

SMALL = workloads.ising(2, 2)


def both(backend):
    return (vqs.equation(*SMALL, SMALL.angles(), backend=b) for b in (backend, None))


@pytest.mark.parametrize("name", ["willow_pink", "weber"])
def test_the_simulated_engine(name):
    engine = virtual_engine_factory.create_noiseless_virtual_engine_from_latest_templates()
    assert_within_errors(*both(vqs.engine_backend("project", name, engine=engine, shots=2e5)), 0.02)


@pytest.mark.parametrize(
    "named",
    [
        {},
        {"run_name": "daily", "device_config_name": "full"},
        {"snapshot_id": "first", "device_config_name": "full"},
    ],
)
def test_jobs_are_pinned_to_the_configuration(named):
    service = Service()
    assert_within_errors(*both(service.backend(shots=2e5, **named)), 0.02)
    selectors = {(job.selector.snapshot_id, job.selector.config_alias) for job in service.ran}
    assert selectors == {("first", named.get("device_config_name", "default"))}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"run_name": "daily", "snapshot_id": "first"}, "not both"),
        ({"run_name": "daily", "device_config_name": "x"}, "no configuration"),
    ],
)
def test_bad_configurations(options, cause):
    with pytest.raises(vqs.VqsError, match=cause):
        Service().backend(shots=1e4, **options)


@pytest.mark.parametrize("names", [TODAY, OLDER])
def test_both_sets_of_metric_names(names):
    service = Service(metrics(names, poor=QUBITS[:1], pairs=PAIRS[1:]))
    processor = service.engine().get_processor("chip")
    for device in (vqs.load_device(processor), service.backend(shots=1e4).device):
        assert device.qubits[QUBITS[0]][:3] == pytest.approx((0.001, 0.2, 0.008))
        assert set(device.couplers) == set(PAIRS[1:])
        assert device.couplers[PAIRS[1]].gate_error == pytest.approx(0.003)


def test_unknown_metrics_are_listed():
    with pytest.raises(vqs.VqsError, match=r"no known metric.*It has: a, b, c, d\."):
        Service(metrics("abcd")).backend(shots=1e4)
    with pytest.warns(vqs.InputWarning, match="lacks zero_error"):
        Service(metrics((TODAY[0], "b", *TODAY[2:]))).backend(shots=1e4)


@pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
@pytest.mark.parametrize("when", ["between steps", "withdrawn under a job", "between calls"])
def test_a_new_snapshot_is_compiled_and_calibrated_for(when, tmp_path):
    service, workload = Service(), workloads.ising(2, 1)
    used = set(vqs.compile(*workload, service.backend(shots=1).device).layout.values())

    def change():
        service.snapshots["second"], service.current = metrics(poor=used), "second"

    def withdraw():
        change()
        service.snapshots.pop("first", None)

    def progress(done, total):
        if done == 2 and when == "withdrawn under a job":
            service.fault = withdraw
        elif done == 2:
            change()

    def evolve(duration):
        backend = service.backend(shots=2e4, mitigation="readout")
        options = {"dt": 0.05, "backend": backend, "checkpoint": tmp_path, "progress": progress}
        return vqs.evolve(*workload, workload.zeros, duration=duration, **options)

    if when == "between calls":
        evolve(0.05)
        with pytest.warns(vqs.InputWarning, match="errors have changed"):
            result = evolve(0.15)
    else:
        result = evolve(0.15)
    assert result.metadata["backend"]["snapshots"] == ["first", "second"]
    assert result.shots == service.shots
    later = [job for job in service.ran if job.selector.snapshot_id == "second"]
    assert used != {decode_qubit(qubit) for _, qubit in result.metadata["backend"]["layout"]}
    assert (
        len(later[0].circuits[0]) == 2 and len(later[0].sweeps[0]) == 4
    )  # The readout experiment.


def test_a_saved_calibration_moves_the_layout():
    def layout(**options):
        backend = Service().backend(shots=1e4, **options)
        return set(vqs.compile(*SMALL, backend.device).layout.values())

    poor = ReadoutErrors(Measured(0.3, 0.01), Measured(0.3, 0.01))
    calibration = vqs.Calibration("chip", "cz", dict.fromkeys(layout(), poor), {}, "", [], 0)
    assert layout(calibration=calibration).isdisjoint(layout())


@pytest.mark.slow
def test_the_command_line_reaches_the_engine(monkeypatch, tmp_path, capsys):
    service = Service()
    monkeypatch.setattr(cirq_google, "Engine", lambda _: service.engine())
    arguments = ["run", str(ROOT / "examples/hydrogen.toml"), "--duration", "0.2"]
    arguments += ["--project", "project", "--processor", "chip", "--snapshot", "first"]
    arguments += ["--device-config", "full", "--time-budget", "400", "--job-shots", "5e4"]
    assert main([*arguments, "--dry-run"]) == 0
    assert "jobs" in capsys.readouterr().out and not service.jobs
    assert main([*arguments, "--out", str(tmp_path)]) == 0
    recorded = vqs.load_result(tmp_path).metadata["backend"]
    assert recorded["device"] == "chip" and len(recorded["jobs"]) == len(service.ran)
    assert 300 < recorded["processor_seconds"] <= 400
    assert max(job.shots for job in service.ran) <= 5e4


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"mitigation": ()}, {"refresh": 3}, {"calibration": 0}])
def test_a_dry_run_foretells_the_run(options):
    spy = Spy(vqs.virtual_sampler("willow_pink", seed=1))
    if "calibration" in options:
        plan = vqs.compile(*SMALL, "willow_pink")
        options = {"calibration": vqs.calibrate(spy.inner, plan, shots=1e5)}
    backend = vqs.Sampled(spy, "willow_pink", shots=1e5, allocation="even", **options)
    settings = {
        "duration": 0.1,
        "dt": 0.05,
        "backend": backend,
        "observables": {"z": cirq.Z(cirq.q(0))},
    }
    total = vqs.dry_run(*SMALL, **settings).total
    assert not spy.calls
    vqs.evolve(*SMALL, SMALL.zeros, **settings)
    assert total.jobs == pytest.approx(spy.calls, rel=0.1) and total.shots == pytest.approx(
        spy.shots, rel=0.05
    )
    assert total.seconds > 1.5 * total.jobs
