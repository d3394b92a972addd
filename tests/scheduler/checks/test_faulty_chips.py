import dataclasses

import numpy as np
import pytest

import vqs_cirq as vqs
from benchmarks import chips, workloads
from benchmarks.calibration import scores, shares
from tests.scheduler.samplers import Spy
from vqs_cirq.scheduler.checks import watch

CLEAN, WORKLOAD = chips.clean_chip(2, 2), workloads.ising(2, 2)
OBSERVABLES = {"z0": "Z0", "z1": "Z1"}


def everywhere(couplers=None, **errors):
    return dataclasses.replace(
        CLEAN,
        qubits={qubit: data._replace(**errors) for qubit, data in CLEAN.qubits.items()},
        couplers={p: data._replace(**couplers or {}) for p, data in CLEAN.couplers.items()},
    )


def backend(chip, seed=1, shots=1e6, **options):
    return vqs.Sampled(
        vqs.virtual_sampler(chip, seed=seed), CLEAN, shots=shots, seed=seed, **options
    )


@pytest.mark.slow
def test_error_bars_hold_on_random_chips():
    found = [scores(WORKLOAD, backend(chips.random_chip(s, 2, 2), s), s) for s in range(8)]
    one, two, beyond = shares(found)
    # The 200 entries leave each share uncertain by about 0.025.
    assert one < 0.9 and two > 0.87 and beyond < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.02, -0.02])
def test_pulses_that_turn_too_far_or_too_little_are_corrected(share):
    chip, exact = everywhere(over_rotation=share), vqs.equation(*WORKLOAD, WORKLOAD.angles())

    def error(names):
        found = vqs.equation(
            *WORKLOAD, WORKLOAD.angles(), backend=backend(chip, 1, 1e7, mitigation=names)
        )
        return np.linalg.norm(found.vector - exact.vector)

    assert error("auto") < error(["readout", "twirling", "rescaling"]) / 2


@pytest.mark.slow
def test_what_mitigation_leaves_is_in_the_error_bars():
    chip, names = everywhere(over_rotation=0.03), ["readout", "rescaling"]
    found = [scores(WORKLOAD, backend(chip, s, 1e7, mitigation=names), s) for s in range(3)]
    assert shares(found)[2] < 0.08


@pytest.mark.slow
def test_over_rotation_on_cirqs_density_matrix():
    sampled = vqs.Sampled(
        chips.Faulty(over_rotation=0.02), chips.clean_chip(1, 2), shots=3e5, seed=1
    )
    ansatz = vqs.hardware_efficient_ansatz(1, 1)
    assert scores(workloads.Workload(ansatz, vqs.RealTime("X0 + Z0")), sampled, 1).max() < 3.5


@pytest.mark.parametrize(
    "chip",
    [everywhere(tphi_ns=5000), everywhere(over_rotation=0.01), everywhere({"phi_error": 0.02})],
    ids=["dephasing", "over-rotation", "phase"],
)
def test_noise_that_flips_no_bit_is_found(chip):
    own = backend(chip)
    assert shares([scores(WORKLOAD, own, 1)])[2] < 0.1
    assert "rescaling" in own._single_call_session.provenance()["mitigation_used"]


@pytest.mark.parametrize(
    "gate", ["cz", "sqrt_iswap", "sycamore", "ecr", "cx", "iswap", "ms", "zz", "cz_pow"]
)
def test_a_noiseless_chip_passes_both_tests(gate):
    chip = chips.clean_chip(2, 2, gate)
    own = vqs.Sampled(vqs.virtual_sampler(chip, noisy=False, seed=1), chip, shots=1e4)
    vqs.equation(*WORKLOAD, WORKLOAD.angles(), backend=own)
    assert own._single_call_session.provenance()["mitigation_used"] == []


def quench(sampled, **options):
    options |= {"duration": 0.3, "dt": 0.025, "method": "euler", "observables": OBSERVABLES}
    return vqs.evolve(*WORKLOAD, WORKLOAD.zeros, backend=sampled, **options)


def drifting(growth):
    return dataclasses.replace(chips.random_chip(2, 2, 2), drift=growth)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"budget": 5e6}])
def test_a_drift_is_noticed_measured_again_and_named(options):
    with pytest.warns(vqs.AnsatzWarning, match="device has drifted"):
        result = quench(backend(drifting(0.3), shots=3e5, **options))
    true = vqs.measure(result, OBSERVABLES, backend=vqs.Exact()).expectations
    found = [abs(result.expectations[k] - true[k]) / result.measurement_errors[k] for k in true]
    assert shares(found)[2] < 0.05 and result.shots <= options.get("budget", np.inf)
    assert options or result.metadata["backend"]["recalibrations"] > 0
    assert "drifted" in result.warnings[0] and "ansatz" not in " ".join(result.warnings)


def test_a_steady_chip_is_calibrated_once():
    result = quench(backend(drifting(0), shots=3e5))
    assert not result.warnings and "recalibrations" not in result.metadata["backend"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
def test_a_run_that_has_drifted_resumes_without_a_job(tmp_path):
    sampler = Spy(vqs.virtual_sampler(drifting(0.5), seed=1))
    first = quench(vqs.Sampled(sampler, CLEAN, shots=2e5, seed=1), checkpoint=tmp_path)
    calls = sampler.calls
    for step in sorted(tmp_path.glob("steps/*"))[-5:]:
        step.unlink()
    again = quench(vqs.Sampled(sampler, CLEAN, shots=2e5, seed=1), checkpoint=tmp_path)
    assert sampler.calls == calls and again.warnings == first.warnings and first.warnings
    np.testing.assert_array_equal(again.parameters, first.parameters)


@pytest.mark.slow
@pytest.mark.parametrize(
    "today",
    [everywhere({"gate_error": 0.005}, over_rotation=0.02), everywhere({"gate_error": 0.04})],
    ids=["pulses", "couplers"],
)
def test_a_calibration_of_another_day_is_checked(today):
    then = everywhere({"gate_error": 0.005})
    plan = vqs.compile(*WORKLOAD, CLEAN)
    saved = vqs.calibrate(vqs.virtual_sampler(then, seed=1), plan, shots=1e6, seed=1)
    with pytest.warns(vqs.InputWarning, match=f"of {saved.time:%Y-%m-%d} .* no longer fits"):
        found = scores(WORKLOAD, backend(today, calibration=saved), 1)
    assert found.max() < 4


def test_pooling_shows_a_jump_and_a_slow_drift_and_not_noise():
    generator = np.random.default_rng(0)

    def sure(means):
        return watch.is_sure(watch.pool_deviations([[generator.normal(mean), 1] for mean in means]))

    assert sure([0] * 30 + [8]) and sure([0] * 30 + [1.5] * 30)
    assert not any(sure([0] * 60) for _ in range(200))
