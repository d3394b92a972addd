"""Error bars are neither too small nor too large, and follow the operator's scale and names."""

import dataclasses
import warnings

import cirq
import numpy as np
import pytest
import scipy.stats

import vqs_cirq as vqs
from benchmarks import chips, workloads
from benchmarks.chips import true_value
from tests.references import flat
from tests.scheduler.samplers import willow
from vqs_cirq.scheduler.estimation import ideal

SMALL = workloads.ising(2, 2)
OBSERVABLES = {"z": "Z0", "xx": "X0 X1", "sum": "Y1 - 2 Z0 Z1"}


def assert_unit_scores(scores, independent, slack=1.0):
    """Check the scores' rms against the χ² interval of so many independent ones.

    Chance passes either end once in 10,000 times. Bars that hold an estimate of a systematic error
    may be off by the factor `slack` besides.
    """
    low, high = np.sqrt(scipy.stats.chi2.ppf([1e-4, 1 - 1e-4], independent) / independent)
    assert high * slack < 2 and low / slack > 1 / 3  # Else a wrong bar could pass.
    assert low / slack < np.sqrt(np.mean(np.square(scores))) < high * slack


def on_a_chip(seed, mitigation, shots):
    """With no mitigation the chip has no noise, since the bars are then of the shots alone."""
    chip = dataclasses.replace(chips.random_chip(seed, 1, 2), drift=0)
    sampler = vqs.virtual_sampler(chip, noisy=bool(mitigation), seed=seed)
    return vqs.Sampled(
        sampler, chips.clean_chip(1, 2), shots=shots, seed=seed, mitigation=mitigation
    )


def state(ansatz, values):
    return vqs.evolve(ansatz, vqs.RealTime(0), values, duration=0, dt=1, residuals=False)


@pytest.mark.slow
@pytest.mark.parametrize(("mitigation", "slack"), [((), 1), ("auto", 1.2)])
def test_the_bars_of_measure(mitigation, slack):
    scores = []
    for seed in range(16):
        run = state(SMALL.ansatz, SMALL.angles(seed))
        exact = vqs.measure(run, OBSERVABLES, backend=vqs.Exact()).expectations
        found = vqs.measure(run, OBSERVABLES, backend=on_a_chip(seed, mitigation, 2e4))
        assert found.warnings == run.warnings
        for name, value in found.expectations.items():
            scores.append((value - exact[name]) / found.expectation_errors[name])
    assert_unit_scores(scores, len(scores), slack)


@pytest.mark.slow
@pytest.mark.parametrize(("mitigation", "slack"), [((), 1), ("auto", 1.2)])
def test_the_bars_of_an_equation(mitigation, slack):
    scores, repeats = [], 12
    for seed in range(repeats):
        values = SMALL.angles(seed)
        with warnings.catch_warnings(action="error"):
            found = vqs.equation(*SMALL, values, backend=on_a_chip(seed, mitigation, 1e5))
        (value, error), (exact, _) = flat(found), flat(vqs.equation(*SMALL, values))
        scores += list((value - exact)[error > 0] / error[error > 0])
    # Entries share shots, so each equation counts for only as many as it has parameters.
    assert_unit_scores(scores, repeats * len(values), slack)


@pytest.mark.slow
def test_the_bars_of_a_calibration():
    groups = {
        ("zero", "one"): [],
        ("over_rotation", "detuning"): [],
        ("t1", "t2"): [],
        ("phi", "zeta", "gamma", "zz", "pauli"): [],
    }
    for seed in range(10):
        chip = chips.random_chip(seed, 1, 2)
        # Shared flips would count as readout errors.
        couplers = {p: c._replace(readout_correlation=0) for p, c in chip.couplers.items()}
        chip = dataclasses.replace(chip, couplers=couplers, drift=0)
        found = vqs.calibrate(vqs.virtual_sampler(chip, seed=seed), chip, shots=3e5)
        for names, scores in groups.items():
            for name in names:
                for part, (value, error) in found.values(name).items():
                    scores.append((value - true_value(chip, name, part)) / error)
    for scores in groups.values():
        assert_unit_scores(scores, len(scores))


def rescaled(shots):
    return willow(shots, noisy=True, mitigation=["readout", "twirling", "pulses", "rescaling"])


@pytest.mark.slow
def test_a_parity_with_no_known_answer_warns_and_its_bar_covers_it():
    dynamics = vqs.RealTime(vqs.heisenberg(8))
    run = vqs.evolve_compressed("10" * 4, dynamics, duration=0.2, dt=0.2, depth=9)
    parity = {"parity": " ".join(f"Z{k}" for k in range(8))}
    sites = {f"z{k}": f"Z{k}" for k in range(8)}
    for observables in (parity, parity | sites):
        with pytest.warns(vqs.AnsatzWarning, match="damping of some readings is not known"):
            found = vqs.measure(run, observables, backend=rescaled(2e4), times=[0.2])
        (value,), (error,) = found.expectations["parity"], found.expectation_errors["parity"]
        assert error / 3 < abs(value - 1) < 2 * error and "not known" in found.warnings[-1]
    # The sites' own damping is known, so they keep their small bars, and alone do not warn.
    assert found.expectation_errors["z3"] < 0.03
    with warnings.catch_warnings(action="error"):
        vqs.measure(run, sites, backend=rescaled(2e4), times=[0.2])


@pytest.mark.slow
@pytest.mark.parametrize(("sites", "time", "beside"), [(10, 0.2, range(7)), (8, 0.25, range(1, 6))])
def test_a_parity_does_not_borrow_the_damping_of_a_shorter_string(sites, time, beside):
    dynamics = vqs.RealTime(vqs.heisenberg(sites))
    run = vqs.evolve_compressed(
        "10" * (sites // 2), dynamics, duration=time, dt=time, depth=9, device="willow_pink"
    )
    strings = {"parity": range(sites), "other": beside}
    observables = {name: " ".join(f"Z{k}" for k in string) for name, string in strings.items()}
    with warnings.catch_warnings(action="ignore"):
        found = vqs.measure(run, observables, backend=rescaled(2e5), times=[time])
    # The longer chain's parity has known answers, and the shorter one's has none.
    assert any("not known" in sentence for sentence in found.warnings) == (sites == 8)
    (value,), (error,) = found.expectations["parity"], found.expectation_errors["parity"]
    assert abs(value - (-1) ** (sites // 2)) < 2 * error < 0.3


def test_a_short_string_borrows_the_damping_of_its_kind_with_no_warning():
    dynamics = vqs.RealTime(vqs.heisenberg(4))
    run = vqs.evolve_adaptive("0101", dynamics, duration=0.4, dt=0.4)
    observables = {"energy": vqs.heisenberg(4), "z": "Z2", "ends": "X0 X3"}
    with warnings.catch_warnings(action="error"):
        vqs.measure(run, observables, backend=rescaled(2e5), times=[0.4])


def test_guessed_dampings_do_not_average_out_over_sites(monkeypatch):
    monkeypatch.setattr(ideal, "_WIDEST_CONE", 1)
    workload = workloads.ising(8, 3)
    run = state(workload.ansatz, np.full(len(workload.zeros), 0.2))
    mean = {"mean": workloads.mean_z(8)}
    with pytest.warns(vqs.AnsatzWarning, match="not known"):
        found = vqs.measure(run, mean, backend=rescaled(1e5))
    exact = vqs.measure(run, mean, backend=vqs.Exact()).expectations["mean"]
    error = found.expectation_errors["mean"]
    assert error / 5 < abs(found.expectations["mean"] - exact) < 2 * error


@pytest.mark.slow
@pytest.mark.parametrize(("scale", "constant"), [(1e-6, 0), (1e9, 0), (1e-6, 1), (1, 1e9)])
def test_estimates_follow_the_scale_and_a_constant(scale, constant):
    def estimates(scale, constant):
        moved = scale * vqs.ising(2) + constant
        run = state(SMALL.ansatz, SMALL.angles())
        seen = vqs.measure(run, {"h": moved}, backend=on_a_chip(1, "auto", 2e4))
        found = vqs.equation(
            SMALL.ansatz,
            vqs.ImaginaryTime(moved),
            SMALL.angles(),
            backend=on_a_chip(1, "auto", 2e4),
        )
        scaled = [seen.expectations["h"] - constant, seen.expectation_errors["h"]]
        scaled += [found.vector, found.vector_error]
        return np.concatenate([np.concatenate(scaled) / scale, found.matrix_error.ravel()])

    np.testing.assert_allclose(estimates(scale, constant), estimates(1, 0), rtol=1e-3, atol=1e-6)


# Powers of two round alike, so that the very same shots are drawn.
@pytest.mark.parametrize("scale", [2**-20, 2**30])
def test_shots_are_allotted_alike_at_any_scale(scale):
    def run(scale):
        with warnings.catch_warnings(action="ignore"):
            return vqs.evolve(
                SMALL.ansatz,
                vqs.RealTime(scale * vqs.ising(2)),
                SMALL.angles(),
                duration=0.1 / scale,
                dt=0.05 / scale,
                backend=willow(None, target_error=0.05 * scale),
            )

    found, plain = run(scale), run(1)
    assert found.shots == pytest.approx(plain.shots, rel=1e-3)
    np.testing.assert_allclose(found.parameters, plain.parameters, atol=1e-3)


@pytest.mark.parametrize(
    "qubits",
    [
        [cirq.NamedQubit("z"), cirq.NamedQubit("a"), cirq.NamedQubit("m")],
        [cirq.GridQubit(0, 0), cirq.GridQubit(7, 7), cirq.GridQubit(3, 3)],
    ],
)
def test_qubits_may_be_renamed_and_an_idle_one_added(qubits):
    a, b, idle = qubits
    renamed = dict(zip(cirq.LineQubit.range(2), (a, b), strict=True))
    circuit = SMALL.ansatz.circuit.unfreeze().transform_qubits(renamed) + cirq.I(idle)
    dynamics = vqs.RealTime(cirq.X(a) + cirq.X(b) + cirq.Z(a) * cirq.Z(b))
    values = dict(zip(SMALL.ansatz.names, SMALL.angles(), strict=True))
    ansatz = vqs.Ansatz(circuit, parameters=SMALL.ansatz.parameters)
    value, error = flat(vqs.equation(ansatz, dynamics, values, backend=willow(1e5, noisy=True)))
    exact = flat(vqs.equation(*SMALL, values))[0]
    assert (np.abs(value - exact) <= 4.5 * error + 1e-9).all() and error.max() < 0.05
