"""Processor time, counted by cirq-google's estimator over the jobs that are really sent."""

import re
import warnings

import cirq
import numpy as np
import pytest
from cirq_google.engine.runtime_estimator import estimate_run_sweep_time
from hypothesis import given
from hypothesis import strategies as st

import vqs_cirq as vqs
from benchmarks import workloads
from tests.scheduler.samplers import Spy
from tests.tasks.test_checkpoint import stop_at
from vqs_cirq.hardware.runtime import runtime_model

SMALL = workloads.ising(2, 2)
SETTINGS = {"duration": 0.6, "dt": 0.03, "observables": {"z": "Z0"}}
pytestmark = pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")


def timed(**options):
    spy = Spy(vqs.virtual_sampler("willow_pink", seed=1))
    return spy, vqs.Sampled(spy, "willow_pink", seed=1, **options)


@given(st.integers(1, 70), st.integers(1, 99), st.integers(1, 300), st.integers(1, 10**6))
def test_the_tariff_is_the_estimators(width, depth, rows, repetitions):
    circuit = cirq.Circuit([cirq.X.on_each(cirq.LineQubit.range(width))] * depth)
    expected = estimate_run_sweep_time(circuit, cirq.Linspace("a", 0, 1, rows), repetitions)
    assert runtime_model(width, depth).seconds(rows, repetitions) == pytest.approx(expected)


@pytest.mark.slow
def test_the_quench_takes_under_an_hour():
    spy, backend = timed(shots=1e6)
    workload = workloads.ising(4, 2)
    options = {"duration": 1, "dt": 0.05, "observables": {"z": workloads.mean_z(4)}}
    result = vqs.evolve(*workload, workload.zeros, backend=backend, reference=True, **options)
    assert result.metadata["backend"]["processor_seconds"] == pytest.approx(spy.seconds)
    assert spy.seconds < 3600
    assert np.abs(result.expectations["z"] - result.exact["z"]).max() < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "more"),
    [
        ({"time_budget": 1500}, {}),
        ({"time_budget": 300}, {}),
        ({"time_budget": 1500, "refresh": 8}, {"method": "heun"}),
        ({"time_budget": 900}, {"metric": "diagonal"}),
    ],
)
def test_a_time_budget_is_spent_and_never_passed(options, more):
    spy, backend = timed(**options)
    settings = SETTINGS | more | {"backend": backend}
    foretold = vqs.dry_run(*SMALL, **settings).total.seconds
    result = vqs.evolve(*SMALL, SMALL.zeros, reference=True, **settings)
    for seconds in (foretold, spy.seconds):
        assert 0.85 * options["time_budget"] < seconds <= options["time_budget"]
    if "metric" not in more:
        misses = np.abs(result.expectations["z"] - result.exact["z"])
        assert (misses < 4 * result.expectation_errors["z"] + 0.01).all()


@pytest.mark.slow
def test_a_run_that_skips_output_times_goes_on_from_any(tmp_path):
    spy, backend = timed(time_budget=300)
    settings = SETTINGS | {"backend": backend, "checkpoint": tmp_path, "reference": True}
    for done in (3, 4, 5, 6):
        with pytest.raises(KeyboardInterrupt):
            vqs.evolve(*SMALL, SMALL.zeros, progress=stop_at(done), **settings)
    result = vqs.evolve(*SMALL, SMALL.zeros, **settings)
    assert spy.seconds <= 300 and len(set(result.residuals)) < len(result.times) - 5
    misses = np.abs(result.expectations["z"] - result.exact["z"])
    assert (misses < 4 * result.expectation_errors["z"] + 0.01).all()


def test_too_little_time_is_refused_before_any_job():
    spy, backend = timed(time_budget=30)
    with pytest.raises(vqs.VqsError, match="time budget of 30 s is too short"):
        vqs.evolve(*SMALL, SMALL.zeros, backend=backend, **SETTINGS)
    assert not spy.calls


@pytest.mark.slow
def test_single_calls_ensembles_and_shots_share_the_time():
    spy, backend = timed(time_budget=100)
    vqs.equation(*SMALL, SMALL.angles(), backend=backend)
    assert 80 < spy.seconds <= 100

    spy, backend = timed(time_budget=1e4, shots=1e4)
    assert vqs.equation(*SMALL, SMALL.angles(), backend=backend).shots <= 1e4

    spy, backend = timed(time_budget=400)
    members = [(0.5, SMALL.ansatz, SMALL.angles(seed)) for seed in range(2)]
    vqs.evolve_ensemble(members, SMALL.dynamics, duration=0.1, dt=0.05, backend=backend)
    assert 300 < spy.seconds <= 400


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "spent"),
    [
        (lambda: vqs.virtual_sampler("willow_pink", noisy=False, seed=0), 0),
        (lambda: vqs.virtual_sampler("willow_pink", seed=0), 0),
        (lambda: Silent(vqs.virtual_sampler("willow_pink", seed=0)), 4000),
    ],
)
@pytest.mark.parametrize("method", ["auto", "heun"])
@pytest.mark.filterwarnings("ignore::vqs_cirq.InputWarning")
def test_too_small_a_budget_is_refused_with_one_that_lasts(sampler, spent, method):
    """A sampler that does not say whether it has noise is first tested for it."""

    def run(own, budget):
        backend = vqs.Sampled(own, "willow_pink", seed=0, budget=budget)
        return vqs.evolve(*SMALL, SMALL.zeros, backend=backend, method=method, **SETTINGS)

    own = sampler()
    with pytest.raises(vqs.VqsError, match="too small") as refusal:
        run(own, 30_000 if spent else 9000)
    assert getattr(own, "shots", 0) == spent
    needed = int(re.search(r"needs ([\d,]+)", str(refusal.value))[1].replace(",", ""))
    assert run(sampler(), needed).shots <= needed
    with pytest.raises(vqs.VqsError, match="too small"):
        run(sampler(), needed // 3)


class Silent(cirq.Sampler):
    def __init__(self, inner):
        self.inner, self.shots = inner, 0

    def run_sweep(self, program, params, repetitions=1):
        results = self.inner.run_sweep(program, params, repetitions)
        self.shots += repetitions * len(results)
        return results


@pytest.mark.slow
def test_a_budget_that_noise_would_swamp_is_named_after_one_evaluation():
    def run(budget):
        sampler = vqs.virtual_sampler("willow_pink", noisy=False, seed=0)
        backend = vqs.Sampled(sampler, "willow_pink", seed=0, budget=budget, mitigation=())
        options = SETTINGS | {"duration": 3, "dt": 0.1}
        return vqs.evolve(*workloads.ising(4, 2), np.zeros(14), backend=backend, **options)

    with warnings.catch_warnings():
        warnings.simplefilter("error", vqs.InputWarning)
        with pytest.raises(vqs.InputWarning, match="too small") as warning:
            run(4e4)
        run(float(re.search(r"budget=(\S+)\.$", str(warning.value))[1]))


@pytest.mark.slow
def test_the_papers_example_fits_into_an_hour():
    spy, backend = timed(time_budget=3600)
    problem, options = workloads.open_ising(), SETTINGS | {"duration": 10, "dt": 0.05}
    result = vqs.evolve(*problem, problem.zeros, backend=backend, reference=True, **options)
    assert spy.seconds <= 3600
    assert np.abs(result.expectations["z"] - result.exact["z"]).max() < 0.07


@pytest.mark.slow
@pytest.mark.parametrize("budget", [3e3, 3e4])
def test_one_equation_fits_its_budget_or_is_refused_before_a_shot(budget):
    H = vqs.ising(2)
    stated = vqs.hamiltonian_ansatz(H, 1), vqs.RealTime(H), [0.1, 0.2, 0.3]
    spy = Spy(vqs.virtual_sampler("willow_pink", seed=1))
    mitigation = ["readout", "twirling", "pulses", "rescaling"]
    backend = vqs.Sampled(spy, "willow_pink", shots=2e4, budget=budget, mitigation=mitigation)
    if budget < 1e4:
        for is_dry in (True, False):
            with pytest.raises(vqs.VqsError, match="too small"):
                vqs.equation(*stated, backend=backend, dry_run=is_dry)
        assert not spy.jobs
        return
    forecast = vqs.equation(*stated, backend=backend, dry_run=True).total.shots
    vqs.equation(*stated, backend=backend)
    spent = sum(len(rows) * repetitions for _, rows, repetitions in spy.jobs)
    assert 0.9 * budget < spent <= forecast <= budget
