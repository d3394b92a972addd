"""Imaginary time blows up what a weak term seeds, and minima are told from saddles."""

import warnings

import numpy as np
import pytest
import scipy.linalg

import vqs_cirq as vqs
from benchmarks.stress import wide as stress_wide

OPTIONS = {"duration": 2, "dt": 0.1, "observables": {"z": "Z0"}}
WEAK = {
    "a field": ("00", "2 Z0 + 0.004 X0 + X1"),
    "a hop": ("010", "Z0 - Z1 + 0.002 X0 X1 + 0.002 Y0 Y1 + X2"),
    "coupled": ("000", "2 Z0 + 0.004 X0 + X1 + 0.5 Z0 Z1 + Z1 Z2 + X2"),
}


def true_z(bits, text, times):
    matrix = vqs.RealTime(text).hamiltonian.pauli_sum().matrix()
    weights = np.array([abs(scipy.linalg.expm(-t * matrix)[int(bits, 2)]) ** 2 for t in times])
    return weights @ np.repeat([1, -1], len(matrix) // 2) / weights.sum(axis=1)


@pytest.mark.parametrize("method", ["auto", "light_cone"])
@pytest.mark.parametrize("name", WEAK)
def test_growth_keeps_the_seed(name, method):
    bits, text = WEAK[name]
    with warnings.catch_warnings(action="error" if method == "auto" else "ignore"):
        result = vqs.evolve_adaptive(
            bits, vqs.ImaginaryTime(text), backend=vqs.Exact(method=method), **OPTIONS
        )
    true = true_z(bits, text, result.times)
    assert true[-1] < 0
    np.testing.assert_allclose(result.expectations["z"], true, atol=0.03)


def test_growth_keeps_the_seed_among_thirty_qubits():
    text = "2 Z0 + 0.004 X0 + " + " + ".join(f"X{k}" for k in range(1, 30))
    result = vqs.evolve_adaptive("0" * 30, vqs.ImaginaryTime(text), **OPTIONS)
    assert result.expectations["z"][-1] == pytest.approx(-0.796, abs=0.01)


@pytest.mark.parametrize("backend", ["auto", "light_cone", "sampled"])
def test_an_ansatz_that_lacks_the_seed_is_warned_of(backend):
    sampler = vqs.virtual_sampler("willow_pink", noisy=False, seed=1)
    chosen = (
        vqs.Sampled(sampler, "willow_pink", shots=1e5, seed=1)
        if backend == "sampled"
        else vqs.Exact(method=backend)
    )
    ansatz = vqs.hamiltonian_ansatz("Y1", 1, prepare="00")
    with pytest.warns(vqs.AnsatzWarning):
        result = vqs.evolve(
            ansatz, vqs.ImaginaryTime(WEAK["a field"][1]), [0], backend=chosen, **OPTIONS
        )
    assert result.error_estimates[-1] > 0.9


def test_a_weak_term_on_a_stable_site_changes_nothing():
    cooling = vqs.ImaginaryTime("-2 Z0 + 0.004 X0 + X1")
    result = vqs.evolve_adaptive("00", cooling, backend=vqs.Exact(method="light_cone"), **OPTIONS)
    assert len(result.parameter_names) == 1 and not result.warnings


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20_002, 20_011))
def test_a_slice_of_the_wide_stress_test(seed):
    outcome = stress_wide.run(seed, widest=6)
    assert not outcome.is_silently_wrong and outcome.bound_holds is not False
    assert outcome.sampled or not outcome.warnings or outcome.distance > 0.01


@pytest.mark.parametrize(
    ("method", "scale"), [("auto", 1), ("auto", 1e-9), ("L-BFGS-B", 1e7), ("natural", 1e-6)]
)
def test_a_maximum_is_left_at_any_scale(method, scale):
    ansatz = vqs.hardware_efficient_ansatz(4, 2)
    found = vqs.minimize_energy(
        ansatz, scale * vqs.heisenberg(4), np.zeros(len(ansatz.names)), method=method
    )
    assert -6.465 < found.energy / scale < -5.9
    assert found.optimizer.fun == pytest.approx(found.energy, rel=1e-9)


@pytest.mark.parametrize("method", ["BFGS", "CG", "SLSQP", "Nelder-Mead", "COBYLA"])
def test_a_saddle_is_left(method):
    ansatz = vqs.hamiltonian_ansatz("Y0 + Y1", 1)
    found = vqs.minimize_energy(ansatz, "1e-8 Z0 - 2e-8 Z1", [0, 0], method=method)
    assert found.energy == pytest.approx(-3e-8, rel=1e-4) and found.converged


@pytest.mark.parametrize(("start", "duration"), [("+-----", 10), ("10000", 3), ("+---", 20)])
def test_a_run_that_leaves_its_sector_warns_and_one_that_stays_does_not(start, duration):
    """One magnon on an open chain has the lowest energy n − 1 − 4·(1 + cos(π/n))."""
    sites = len(start)
    H = vqs.heisenberg(sites)
    true = sites - 1 - 4 * (1 + np.cos(np.pi / sites))
    options = {"duration": duration, "dt": duration, "observables": {"H": H}, "reference": True}
    with warnings.catch_warnings(action="ignore"):
        result = vqs.evolve_adaptive(start, vqs.ImaginaryTime(H), **options)
    assert result.exact["H"][-1] == pytest.approx(true, abs=0.01)
    is_wrong = abs(result.expectations["H"][-1] - true) > 0.1
    assert bool(result.warnings) == is_wrong == (result.error_estimates[-1] > 0.1)
    assert not is_wrong or "off by 0.0" not in result.warnings[0]
