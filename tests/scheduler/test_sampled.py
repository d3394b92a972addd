import cirq
import numpy as np
import pytest

import vqs_cirq as vqs
from benchmarks import workloads
from benchmarks.measure import distance
from tests import zoo
from tests.references import ROOT, assert_within_errors, flat
from tests.scheduler.samplers import Spy, willow

SMALL = workloads.ising(2, 2)


def both(problem, backend, **options):
    values = zoo.random_values(problem[0])
    return (vqs.equation(*problem, values, backend=b, **options) for b in (backend, None))


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["auto", "direct", "hadamard"])
def test_cirqs_simulator_with_no_device(strategy):
    backend = vqs.Sampled(cirq.Simulator(seed=1), shots=400_000, strategy=strategy)
    assert_within_errors(*both(SMALL, backend), largest_error=0.03)


def test_measurement_in_mid_circuit():
    path = ROOT / "devices/line.toml"
    backend = vqs.Sampled(vqs.virtual_sampler(path, seed=1), path, shots=1e6, strategy="direct")
    assert_within_errors(*both(workloads.ising(3, 2), backend), largest_error=0.02)


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        ((zoo.postselected_ansatz(), vqs.RealTime("X0 + Y0 Z1")), {"principle": "dirac_frenkel"}),
        ((SMALL.ansatz, vqs.RealTime("X0 + Y0 Z1")), {"principle": "tdvp"}),
        ((zoo.mixed_ansatz(True), zoo.mixed_dynamics()["imaginary"][0]), {}),
        ((zoo.mixed_ansatz(), zoo.mixed_dynamics()["superoperator"][0]), {"time": 0.3}),
    ],
)
def test_other_theories_through_device_circuits(problem, options):
    assert_within_errors(*both(problem, willow(4e6), **options), largest_error=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "shots", "strategy"),
    [
        (workloads.ising(3, 2), 2000, "auto"),
        ((zoo.mixed_ansatz(), vqs.ImaginaryTime("X0 + Z0 Z1 + Z1")), 5000, "auto"),
        (SMALL, 20_000, "hadamard"),
    ],
)
def test_estimates_are_unbiased_and_their_error_bars_true(problem, shots, strategy):
    """With so few shots, the bias of a product of two estimates would stand out."""
    backend, repeats = willow(shots, strategy=strategy, mitigation=()), 100
    values = zoo.random_values(problem[0])
    truth = flat(vqs.equation(*problem, values))[0]
    found = np.array(
        [flat(vqs.equation(*problem, values, backend=backend)) for _ in range(repeats)]
    )
    misses, errors = found[:, 0] - truth, found[:, 1]
    assert (
        np.abs(misses.mean(axis=0)) <= 4.5 * misses.std(axis=0) / np.sqrt(repeats) + 1e-12
    ).all()
    noisy = errors.min(axis=0) > 0
    assert 0.93 < np.mean(np.abs(misses[:, noisy]) < 2 * errors[:, noisy]) < 0.985


def test_the_error_target_of_the_eight_site_chain():
    assert distance(workloads.ising(8, 2), willow()) < 0.13


@pytest.mark.parametrize("mitigation", [(), ["twirling", "zne"]])
def test_shots_are_the_total_and_shapes_share_sweeps(mitigation):
    spy, workload = Spy(), workloads.ising(4, 2)
    backend = vqs.Sampled(spy, "willow_pink", shots=100_000, mitigation=mitigation)
    found = vqs.equation(*workload, workload.angles(), backend=backend)
    assert 99_000 < found.shots == spy.shots <= 100_000
    assert len({id(program) for program, *_ in spy.jobs}) == len(spy.jobs)
    assert max(len(sweep) for _, sweep, _ in spy.jobs) > 1


def test_results_come_from_the_bits_alone():
    def zeros(_, results):
        return [cirq.ResultDict(measurements={"m": 0 * r.measurements["m"]}) for r in results]

    backend = vqs.Sampled(Spy(hook=zeros), "willow_pink", shots=1000, mitigation=())
    first, second = (vqs.equation(*SMALL, SMALL.angles(seed), backend=backend) for seed in (0, 1))
    np.testing.assert_array_equal(first.vector, second.vector)


def test_a_plan_is_compiled_once(monkeypatch):
    backend = willow(10_000)
    vqs.equation(*SMALL, SMALL.angles(), backend=backend)
    monkeypatch.setattr(type(backend.target), "compile", None)
    assert vqs.equation(*SMALL, SMALL.angles(1), backend=backend).shots > 9000


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"shots": 10}, "Too few shots"),
        ({"shots": 0}, "shots must be"),
        ({"shots": None}, "shots, target_error or budget"),
        ({"shots": 1e4, "mitigation": ["readuot"]}, "Did you mean 'readout'"),
    ],
)
def test_refusals_come_before_any_shot(options, cause):
    spy = Spy()
    with pytest.raises(vqs.VqsError, match=cause):
        vqs.equation(*SMALL, SMALL.angles(), backend=vqs.Sampled(spy, "willow_pink", **options))
    assert not spy.calls


def velocity_error(workload, backend):
    """The root mean square error of θ̇ in the metric, over steps too short to move θ."""
    values = workload.angles()
    exact = vqs.equation(*workload, values)
    result = vqs.evolve(
        *workload, values, duration=3e-5, dt=1e-6, method="euler", backend=backend, residuals=False
    )
    rates = np.diff(result.parameters, axis=0)[2:] / 1e-6
    misses = rates - rates.mean(axis=0)
    return np.sqrt(np.einsum("ti,ij,tj", misses, exact.matrix, misses) / (len(rates) - 1)), result


UNEVEN = workloads.Workload(
    workloads.ising(3, 1).ansatz, vqs.RealTime("3 X0 Y1 + 0.1 Z0 Z2 + 0.1 Y0 X2")
)


@pytest.mark.slow
def test_allocation_beats_even_shots():
    auto, even = (velocity_error(UNEVEN, willow(1e6, allocation=a))[0] for a in ("auto", "even"))
    assert auto < 0.85 * even


@pytest.mark.slow
@pytest.mark.parametrize("target", [0.1, 0.04])
def test_a_target_error_is_met(target):
    error, _ = velocity_error(UNEVEN, willow(None, target_error=target))
    assert 0.6 * target < error < 1.4 * target


def test_calibration_grows_with_what_a_target_error_needs():
    def shots(target):
        backend = vqs.Sampled(
            vqs.virtual_sampler("willow_pink", seed=1), "willow_pink", target_error=target
        )
        result = vqs.evolve(*SMALL, SMALL.angles(), duration=0, dt=0.1, backend=backend)
        return result.shots_by_use

    loose, tight = shots(0.3), shots(0.02)
    assert tight["equation"] > 50 * loose["equation"]
    assert tight["calibration"] - loose["calibration"] > tight["equation"] / 2


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"shots": 1e6}, {"target_error": 1e-4}, {}])
def test_the_budget_is_hard_and_lasts(options):
    spy = Spy(vqs.virtual_sampler("willow_pink", seed=1))
    backend = vqs.Sampled(spy, "willow_pink", budget=600_000, **options)
    result = vqs.evolve(
        *SMALL, SMALL.zeros, duration=0.2, dt=0.05, observables={"z": "Z0"}, backend=backend
    )
    assert 500_000 < result.shots == spy.shots <= 600_000


def test_a_budget_that_cannot_last_is_refused():
    spy = Spy()
    with pytest.raises(vqs.VqsError, match="budget"):
        vqs.evolve(
            *SMALL,
            SMALL.zeros,
            duration=1,
            dt=0.01,
            backend=vqs.Sampled(spy, "willow_pink", budget=3000),
        )
    assert spy.shots <= 3000
