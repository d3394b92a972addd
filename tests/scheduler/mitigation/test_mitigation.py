import dataclasses

import cirq
import numpy as np
import pytest

import vqs_cirq as vqs
from benchmarks import workloads
from benchmarks.measure import distance
from tests import zoo
from tests.references import assert_within_errors, flat
from tests.scheduler.samplers import Spy, willow
from vqs_cirq.hardware.device import CouplerData, QubitData

WORKLOAD = workloads.ising(3, 2)


def planted(gate="cz", qubit=QubitData(), coupler=CouplerData()):  # noqa: B008
    line = cirq.GridQubit.rect(1, 4)
    pairs = zip(line, line[1:], strict=False)
    return vqs.Device("planted", dict.fromkeys(line, qubit), dict.fromkeys(pairs, coupler), gate)


def on(device, mitigation, shots=4e6, **options):
    sampler = vqs.virtual_sampler(device, seed=1)
    return vqs.Sampled(sampler, device, shots=shots, mitigation=mitigation, **options)


@pytest.mark.slow
@pytest.mark.parametrize("gate", ["cz", "sqrt_iswap", "sycamore"])
def test_no_mitigation_changes_a_noiseless_answer(gate):
    backend = on(planted(gate), ["readout", "twirling", "rescaling", "zne", "decoupling"], 1e6)
    found, exact = (vqs.equation(*WORKLOAD, WORKLOAD.angles(), backend=b) for b in (backend, None))
    assert_within_errors(found, exact, 0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "device"),
    [
        ("readout", planted(qubit=QubitData(0, 0.03, 0.08))),
        ("twirling", planted(coupler=CouplerData(0, 0.02, 0.08))),
        ("twirling", planted("sycamore", coupler=CouplerData(0, 0, 0.1))),
        ("rescaling", planted(coupler=CouplerData(0.015))),
        ("zne", planted(coupler=CouplerData(0.015))),
    ],
)
def test_each_mitigation_cures_its_own_error(name, device):
    assert distance(WORKLOAD, on(device, name)) < 0.5 * distance(WORKLOAD, on(device, ()))


def test_decoupling_echoes_away_a_drift():
    class Drifting(cirq.Sampler):
        """Every qubit that waits through a two-qubit moment turns about Z."""

        def run_sweep(self, program, params, repetitions=1):
            drifted = cirq.Circuit.from_moments(
                *(
                    m.with_operations(cirq.rz(0.1).on_each(program.all_qubits() - m.qubits))
                    if k % 2
                    else m
                    for k, m in enumerate(program)
                )
            )
            return sampler.run_sweep(drifted, params, repetitions)

    sampler = vqs.virtual_sampler(planted(), noisy=False, seed=1)
    echoed, plain = (
        distance(WORKLOAD, vqs.Sampled(Drifting(), planted(), shots=4e6, mitigation=m))
        for m in ("decoupling", ())
    )
    assert echoed < 0.7 * plain


def test_readout_error_bars_count_the_calibrations_own_error():
    device = planted(qubit=QubitData(0, 0.1, 0.15))
    problem = (
        cirq.Circuit(cirq.ry(zoo.a)(zoo.q[0]), cirq.ry(zoo.b)(zoo.q[1])),
        vqs.ImaginaryTime("Z0 Z1 + X0"),
    )
    truth, sampler = (
        flat(vqs.equation(*problem, [0.7, 0.4]))[0],
        vqs.virtual_sampler(device, seed=1),
    )
    found = np.array(
        [
            flat(
                vqs.equation(
                    *problem,
                    [0.7, 0.4],
                    backend=vqs.Sampled(sampler, device, shots=2e4, mitigation="readout"),
                )
            )
            for _ in range(100)
        ]
    )
    scores = (found[:, 0] - truth)[:, 4:] / found[:, 1, 4:]
    assert 0.8 < np.sqrt(np.mean(scores**2)) < 1.2


@pytest.mark.slow
def test_auto_halves_the_error_on_willow():
    workload = workloads.ising(4, 2)
    backend = willow(1e7, noisy=True)
    assert distance(workload, backend) < 0.5 * distance(
        workload, willow(1e7, noisy=True, mitigation=())
    )
    found, exact = (vqs.equation(*workload, workload.angles(), backend=b) for b in (backend, None))
    assert_within_errors(found, exact, 0.01)


@pytest.mark.slow
def test_calibration_is_reused_and_refreshed():
    def spent(**options):
        backend = willow(50_000, noisy=True, **options)
        result = vqs.evolve(
            *WORKLOAD,
            WORKLOAD.zeros,
            duration=0.15,
            dt=0.05,
            method="euler",
            residuals=False,
            backend=backend,
        )
        return result.shots_by_use["calibration"]

    # One calibration for four evaluations has twice the shots for its damping.
    assert spent(refresh=1) > 2 * spent() and spent(refresh=4) == spent()


@pytest.mark.slow
@pytest.mark.parametrize("gate", ["cz", "sqrt_iswap"])
def test_planted_errors_are_recovered(gate, tmp_path):
    device = planted(gate, QubitData(5e-4, 0.02, 0.05, 5e4, 8e4), CouplerData(0.01, 0.03, -0.06))
    plan = vqs.compile(*workloads.ising(2, 2), device)
    found = vqs.calibrate(vqs.virtual_sampler(device, seed=2), plan)
    assert (set(found.readout), set(found.couplers)) == (set(plan.qubits), set(plan.couplers))
    pairs = [
        (m, t)
        for errors in found.readout.values()
        for m, t in zip(errors, (0.02, 0.05), strict=True)
    ]
    pairs += [
        (m, t)
        for errors in found.couplers.values()
        for m, t in zip(errors, (0.01, 0.03, -0.06), strict=True)
    ]
    for measured, truth in pairs:
        assert abs(measured.value - truth) < 4 * measured.error < 0.2 * abs(truth)
    found.plot().savefig(tmp_path / "figure.png")


def test_a_calibration_runs_no_stored_job_again(tmp_path):
    plan, spy = vqs.compile(*workloads.ising(2, 1), "willow_pink"), Spy()
    first = vqs.calibrate(spy, plan, shots=1e4, jobs=tmp_path)
    calls = spy.calls
    assert vqs.calibrate(spy, plan, shots=1e4, jobs=tmp_path).couplers == first.couplers
    assert spy.calls == calls > 0


def test_planted_damping_is_recovered():
    """An uncorrected, symmetric readout error e damps a parity of k bits by (1 − 2e)ᵏ."""
    device = planted(qubit=QubitData(0, 0.04, 0.04))
    backend = on(device, "rescaling")
    vqs.equation(*WORKLOAD, WORKLOAD.angles(), backend=backend)
    ((plan, sweeps),) = backend._single_call_session.periods.begin_period("0")._ready.items()
    scores = [
        (factor - 0.92 ** len(reading)) / error
        for native, damping in zip(plan.natives, sweeps.mitigations[-1].damping, strict=True)
        for reading, factor, error in zip(native.readings, *damping, strict=True)
    ]
    assert np.mean(np.abs(scores) < 3) > 0.95


def test_a_saved_calibration_feeds_mitigation_and_placement(tmp_path):
    believed = planted(qubit=QubitData(0, 0.01, 0.01), coupler=CouplerData(0.003))
    workload = workloads.ising(2, 1)
    plan = vqs.compile(*workload, believed)
    bad = plan.couplers[0]
    true = dataclasses.replace(believed, couplers={**believed.couplers, bad: CouplerData(0.06)})
    vqs.calibrate(vqs.virtual_sampler(true, seed=1), plan).save(tmp_path / "c.json")
    assert (
        bad
        not in vqs.compile(
            *workload, vqs.load_device(believed, calibration=tmp_path / "c.json")
        ).couplers
    )

    spy = Spy(vqs.virtual_sampler(true, seed=2))
    backend = vqs.Sampled(spy, believed, shots=1e6, calibration=tmp_path / "c.json")
    assert distance(workload, backend) < 0.5 * distance(
        workload, vqs.Sampled(spy.inner, believed, shots=1e6, mitigation=())
    )
    assert spy.shots < 1.01e6


def test_rescaling_undoes_all_of_a_strong_damping():
    clean, pair = workloads.grid(2), workloads.ising(2, 1)
    device = dataclasses.replace(clean, couplers=dict.fromkeys(clean.couplers, CouplerData(0.15)))
    path = vqs.evolve(*pair, [1.2, 0.3, 1.2], duration=0, dt=1, observables={"z": "X0"})
    shares = []
    for mitigation in ((), ("rescaling",)):
        sampler = vqs.virtual_sampler(device, seed=1)
        backend = vqs.Sampled(sampler, device, shots=1e5, mitigation=mitigation, seed=1)
        found = vqs.measure(path, {"z": "X0"}, backend=backend).expectations["z"][0]
        shares.append(found / path.expectations["z"][0])
    assert shares[0] < 0.9 and shares[1] == pytest.approx(1, abs=0.03)
