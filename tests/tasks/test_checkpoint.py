import dataclasses
import errno
import json
import os
import shutil
import signal
import subprocess
import sys

import cirq
import numpy as np
import pytest
from cirq_google.engine import virtual_engine_factory

import vqs_cirq as vqs
from benchmarks import workloads
from tests import zoo
from tests.references import ROOT, SAMPLES
from tests.scheduler.samplers import Spy, failing
from vqs_cirq.hardware.device import CouplerData
from vqs_cirq.support.errors import TooFewShotsError

SMALL = workloads.ising(2, 2)
SETTINGS = {"duration": 0.3, "dt": 0.1, "observables": {"z": "Z0"}}


def run(folder, sampler=None, initial=SMALL.zeros, **options):
    backend = sampler and vqs.Sampled(sampler, "willow_pink", shots=20_000, backoff=0)
    return vqs.evolve(*SMALL, initial, checkpoint=folder, backend=backend, **SETTINGS | options)


def stop_at(step):
    def progress(done, _):
        if done == step:
            raise KeyboardInterrupt

    return progress


@pytest.mark.parametrize("method", ["rk45", "rk4"])
def test_an_exact_run_ends_with_the_same_numbers(tmp_path, method):
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, method=method, progress=stop_at(2))
    resumed = run(tmp_path, method=method, progress=stop_at(0))
    assert resumed.to_frame().equals(run(None, method=method).to_frame())


def test_an_adaptive_run_resumes(tmp_path):
    def grow(**options):
        return vqs.evolve_adaptive(
            cirq.Circuit(), vqs.RealTime(vqs.ising(4)), duration=0.6, dt=0.1, **options
        )

    with pytest.raises(KeyboardInterrupt):
        grow(checkpoint=tmp_path, progress=stop_at(4))
    assert grow(checkpoint=tmp_path).to_frame().equals(grow().to_frame())


@pytest.mark.slow
@pytest.mark.parametrize("error", [KeyboardInterrupt(), RuntimeError("gone")])
@pytest.mark.parametrize("job", [3, 50])
def test_no_finished_job_runs_again(tmp_path, error, job):
    first = failing(error, lambda number: number == job)
    second, unbroken = Spy(), Spy()
    for seed, spy in enumerate((first, second, unbroken)):
        spy.inner = vqs.virtual_sampler("willow_pink", seed=seed)
    with pytest.raises((KeyboardInterrupt, vqs.SamplerError)):
        run(tmp_path, first)
    result = run(tmp_path, second)
    run(None, unbroken)
    assert len(first.jobs) + len(second.jobs) == len(unbroken.jobs)
    assert result.shots == first.shots + second.shots
    calls = second.calls
    assert run(tmp_path, second).to_frame().equals(result.to_frame()) and second.calls == calls


def test_a_run_goes_on_when_the_device_has_lost_its_spare_qubits(tmp_path):
    workload, device = workloads.ising(4, 2), zoo.random_device(0, 6)
    kept = vqs.compile(*workload, device).layout.values()
    shrunk = vqs.load_device(device, exclude=set(device.qubits) - set(kept))
    assert vqs.compile(*workload, shrunk).method != vqs.compile(*workload, device).method

    def evolve(on, **options):
        backend = vqs.Sampled(vqs.virtual_sampler(on, noisy=False, seed=1), on, shots=2e5)
        return vqs.evolve(
            *workload, workload.zeros, backend=backend, checkpoint=tmp_path, **SETTINGS | options
        )

    with pytest.raises(KeyboardInterrupt):
        evolve(device, progress=stop_at(3))
    result = evolve(shrunk, reference=True)
    assert (
        abs(result.expectations["z"] - result.exact["z"])[-1]
        < 5 * result.expectation_errors["z"][-1]
        < 0.2
    )


def test_a_full_disk_loses_only_the_job_being_written(tmp_path, monkeypatch):
    first, second, unbroken = Spy(), Spy(), Spy()

    def fsync(_):
        if first.calls >= 25:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="space"):
        patch.setattr(os, "fsync", fsync)
        run(tmp_path, first)
    run(tmp_path, second)
    run(None, unbroken)
    assert first.calls + second.calls == unbroken.calls + 1


@pytest.mark.slow
def test_a_live_process_keeps_its_checkpoint_and_a_killed_one_frees_it(tmp_path):
    code = (
        "import sys; from tests.tasks.test_checkpoint import run\n"
        "run(sys.argv[1], progress=lambda done, _: done == 2 and input('ready\\n'))"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(
        [sys.executable, "-c", code, tmp_path], cwd=ROOT, text=True, **pipes
    ) as process:
        try:
            assert process.stdout.readline() == "ready\n"
            with pytest.raises(vqs.VqsError, match="in use by another process"):
                run(tmp_path)
        finally:
            process.send_signal(signal.SIGKILL)
    assert run(tmp_path, progress=stop_at(1)).to_frame().equals(run(None).to_frame())


@pytest.mark.parametrize(
    "change",
    [
        {"dt": 0.05},
        {"initial": SMALL.angles()},
        {"observables": {"z": "Z1"}},
        {"sampler": Spy()},
        {"method": "euler"},
    ],
)
def test_another_problems_checkpoint_is_refused(tmp_path, change):
    run(tmp_path)
    with pytest.raises(vqs.VqsError, match="another problem"):
        run(tmp_path, **change)


def test_another_function_of_time_is_another_problem(tmp_path):
    def drive(function):
        vqs.evolve(
            SMALL.ansatz,
            vqs.RealTime([("X0", function)]),
            SMALL.zeros,
            checkpoint=tmp_path,
            **SETTINGS,
        )

    drive(lambda t: t)
    drive(lambda t: t)
    with pytest.raises(vqs.VqsError, match="differs in dynamics"):
        drive(lambda t: t * t)


def test_a_step_with_no_number_is_named(tmp_path):
    run(tmp_path)
    path = tmp_path / "steps" / "0000003.json"
    content = json.loads(path.read_text())
    content["output"]["values"][0] = None
    path.write_text(json.dumps(content))
    with pytest.raises(vqs.VqsError, match="0000003.json is a damaged"):
        run(tmp_path)


def sample_run(folder, sampler, **options):
    circuit = cirq.Circuit(cirq.rx(SMALL.ansatz.parameters[0])(cirq.LineQubit(0)))
    backend = vqs.Sampled(sampler, "willow_pink", shots=1000, mitigation=())
    return vqs.evolve(
        circuit, vqs.RealTime("X0"), [0], backend=backend, checkpoint=folder, **SETTINGS | options
    )


def test_the_version_1_sample_goes_on(tmp_path):
    """The sample stopped after two output times, and one job of the next."""
    shutil.copytree(SAMPLES / "checkpoint-1", tmp_path / "c")
    resumed, unbroken = Spy(), Spy()
    result = sample_run(tmp_path / "c", resumed, progress=stop_at(1))
    sample_run(None, unbroken, method="heun")
    assert result.metadata["method"] == "heun"
    assert resumed.calls == unbroken.calls - len(list((SAMPLES / "checkpoint-1/jobs").iterdir()))
    np.testing.assert_allclose(result.parameters[:, 0], 2 * result.times, atol=0.05)


@pytest.mark.parametrize("first", [0.2, 0.25, 0.3])
@pytest.mark.parametrize("method", ["auto", "heun"])
def test_a_finished_run_is_extended(tmp_path, first, method):
    run(tmp_path, duration=first, method=method)
    longer = run(tmp_path, duration=0.5, method=method, progress=stop_at(2))
    unbroken = run(None, duration=0.5, method=method)
    np.testing.assert_allclose(longer.to_frame(), unbroken.to_frame(), atol=1e-9)
    with pytest.raises(vqs.VqsError, match="differs in times"):
        run(tmp_path, duration=first, method=method)


@pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
@pytest.mark.parametrize("first", [0.2, 0.25])
def test_an_extension_counts_every_shot_and_repeats_none(tmp_path, first):
    before, after = Spy(), Spy()
    shorter = run(tmp_path, before, duration=first)
    longer = run(tmp_path, after, duration=0.4)
    np.testing.assert_array_equal(longer.expectations["z"][:3], shorter.expectations["z"][:3])
    assert longer.shots == before.shots + after.shots


def test_a_run_of_release_1_is_extended_by_its_own_method(tmp_path):
    shutil.copytree(SAMPLES / "checkpoint-1", tmp_path / "c")
    for duration in (0.5, 0.6):
        result = sample_run(tmp_path / "c", Spy(), duration=duration, progress=stop_at(1))
        assert result.metadata["method"] == "heun" and result.times[-1] == duration


@pytest.mark.parametrize("version", [2, 3])
def test_a_later_sample_goes_on(tmp_path, version):
    shutil.copytree(SAMPLES / f"checkpoint-{version}", tmp_path / "c")
    result = sample_run(tmp_path / "c", Spy(), progress=stop_at(1))
    np.testing.assert_allclose(result.parameters[:, 0], 2 * result.times, atol=0.05)


def test_the_version_1_sample_goes_on_with_one_of_cirqs_simulators(tmp_path):
    shutil.copytree(SAMPLES / "checkpoint-1", tmp_path / "c")
    assert sample_run(tmp_path / "c", cirq.Simulator(seed=1)).times[-1] == 0.3


def test_another_lambda_is_another_solver(tmp_path):
    def solver(strength):
        return lambda m, v: np.linalg.solve(m + strength * np.eye(len(v)), v)

    run(tmp_path, solver=solver(1e-6))
    run(tmp_path, solver=solver(1e-6), progress=stop_at(1))
    with pytest.raises(vqs.VqsError, match="solver's answers"):
        run(tmp_path, solver=solver(1e-4))


def test_a_simulators_data_never_passes_for_a_processors(tmp_path):
    engine = virtual_engine_factory.create_noiseless_virtual_engine_from_latest_templates()
    run(tmp_path, vqs.virtual_sampler("willow_pink", noisy=False, seed=1))
    backend = vqs.engine_backend("project", "willow_pink", engine=engine, shots=20_000)
    with pytest.raises(vqs.VqsError, match="differs in .*source"):
        vqs.evolve(*SMALL, SMALL.zeros, checkpoint=tmp_path, backend=backend, **SETTINGS)


def test_changed_errors_of_the_device_are_told(tmp_path):
    def evolve(error):
        device = zoo.random_device(0, 4)
        device = dataclasses.replace(
            device, couplers=dict.fromkeys(device.couplers, CouplerData(error))
        )
        backend = vqs.Sampled(vqs.virtual_sampler(device, seed=1), device, shots=1e5)
        return vqs.evolve(
            *SMALL, SMALL.zeros, duration=0, dt=1, checkpoint=tmp_path, backend=backend
        )

    assert not evolve(0.01).warnings and not evolve(0.01).warnings
    with pytest.warns(vqs.InputWarning, match="errors have changed"):
        assert evolve(0.02).warnings


def measure_noisily(shots, observable="Z0", **options):
    sampler = cirq.DensityMatrixSimulator(seed=1, noise=cirq.depolarize(0.002))
    backend = vqs.Sampled(sampler, shots=shots, seed=1)
    return vqs.measure("01", {"a": observable, "x": "X0"}, backend=backend, **options)


def test_a_refusal_after_a_calibration_accepts_more_shots_and_nothing_else(tmp_path):
    with pytest.raises(vqs.VqsError, match="Too few shots"):
        measure_noisily(40, checkpoint=tmp_path)
    assert any(tmp_path.glob("jobs/calibration*"))
    with pytest.raises(vqs.VqsError, match="differs in observables"):
        measure_noisily(3000, "Z1", checkpoint=tmp_path)
    result = measure_noisily(3000, checkpoint=tmp_path)
    assert abs(result.expectations["a"] - 1) < 0.03
    assert abs(result.expectations["x"]) < 4 * result.expectation_errors["x"] < 0.2
    with pytest.raises(vqs.VqsError, match="differs in backend"):
        measure_noisily(6000, checkpoint=tmp_path)


def test_a_refused_part_leaves_the_folder_to_any_call(tmp_path):
    backend = vqs.Sampled(cirq.Simulator(seed=1), shots=3)
    options = {"trajectories": 2, "checkpoint": tmp_path, **SETTINGS}
    with pytest.raises(vqs.VqsError, match="Too few shots"):
        vqs.evolve_trajectories("0", vqs.Lindblad("X0", ["Z0"]), backend=backend, **options)
    assert len(run(tmp_path).times) == 4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
def test_a_run_that_outgrows_its_shots_goes_on_with_more(tmp_path):
    dephased = vqs.Lindblad(vqs.ising(2), ["0.5 Z0"])
    options = {"duration": 0.2, "dt": 0.2, "observables": {"z": "Z0", "x": "X0"}, "seed": 1}

    def grow(**more):
        return vqs.evolve_trajectories("00", dephased, trajectories=1, **options, **more)

    def sampled(shots):
        return vqs.Sampled(cirq.Simulator(seed=1), shots=shots, seed=1)

    with pytest.raises(vqs.VqsError, match="Too few shots"):
        grow(backend=sampled(40), checkpoint=tmp_path)
    assert any(tmp_path.glob("jobs/0/jobs/equation*"))
    result = grow(backend=sampled(20_000), checkpoint=tmp_path)
    assert result.expectations["z"] == pytest.approx(grow().expectations["z"], abs=0.05)


@pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
def test_steps_that_had_fewer_shots_are_kept_with_a_warning(tmp_path):
    def refuse(done, _):
        if done == 2:
            raise TooFewShotsError("Too few shots.")

    def turn(shots, **options):
        backend = vqs.Sampled(cirq.Simulator(seed=1), shots=shots, seed=1)
        stated = vqs.hamiltonian_ansatz("X0", 1), vqs.RealTime("X0"), [0]
        return vqs.evolve(*stated, backend=backend, checkpoint=tmp_path, **SETTINGS, **options)

    with pytest.raises(TooFewShotsError):
        turn(2000, progress=refuse)
    with pytest.warns(vqs.InputWarning, match="shots have changed"):
        result = turn(20_000)
    assert result.expectations["z"] == pytest.approx(np.cos(2 * result.times), abs=0.05)
