"""Errors are estimated neither too low nor too high.

The root mean square of n true z-scores is 1 within about 1/√(2n). The limits leave room for four
times that, and an estimate that is off by a factor of three lies outside them.
"""

import numpy as np
import pytest
import scipy.linalg

import vqs_cirq as vqs
from tests.invariances.routes import CHIP

SEEDS = range(32)
H = "X0 + 0.6 Z0"
MATRIX = np.array([[0.6, 1], [1, -0.6]])
LOWEST = -np.hypot(1, 0.6)
RUN = vqs.evolve_adaptive("00", vqs.RealTime("X0 X1 + Y0"), duration=0.4, dt=0.4)
pytestmark = pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")


def sampler(seed, shots=20_000):
    virtual = vqs.virtual_sampler(CHIP, noisy=False, seed=seed)
    return vqs.Sampled(virtual, CHIP, shots=shots, seed=seed, mitigation=())


def assert_calibrated(errors_and_bars, lowest=0.5, highest=1.5):
    errors, bars = np.array(errors_and_bars).swapaxes(0, 1)
    assert lowest < np.sqrt(np.mean(abs(errors) ** 2) / np.mean(abs(bars) ** 2)) < highest


def precessed(time):
    state = scipy.linalg.expm(-1j * time * MATRIX)[:, 0]
    return abs(state[0]) ** 2 - abs(state[1]) ** 2


def evolved(seed):
    ansatz = vqs.hamiltonian_ansatz("X0 + Z0 + Y0", 1)
    options = {"duration": 0.6, "dt": 0.3, "observables": {"z": "Z0"}, "residuals": False}
    result = vqs.evolve(ansatz, vqs.RealTime(H), [0, 0, 0], backend=sampler(seed, 3000), **options)
    return result.expectations["z"][-1] - precessed(0.6), result.expectation_errors["z"][-1]


def jumped(seed):
    decay = vqs.Lindblad(None, ["0.7 X0"])
    options = {"duration": 1, "dt": 1, "observables": {"z": "Z0"}, "seed": seed}
    result = vqs.evolve_trajectories("0", decay, trajectories=10, **options)
    return result.expectations["z"][-1] - np.exp(-0.98), result.expectation_errors["z"][-1]


def searched(seed):
    found = vqs.ground_state(H, backend=sampler(seed))
    state = found.circuit.final_state_vector(dtype=np.complex128)
    return found.energy - np.vdot(state, MATRIX @ state).real, found.energy_error


def minimised(seed):
    ansatz = vqs.hamiltonian_ansatz("Y0", 1)
    found = vqs.minimize_energy(ansatz, H, [-2], backend=sampler(seed))
    return found.energy - LOWEST, found.energy_error


def transformed(seed):
    options = {"duration": 2, "dt": 0.5, "observables": {"x": "X0"}}
    stated = "0", vqs.RealTime("Z0"), "X0"
    true = vqs.correlation(*stated, **options).spectrum()
    found = vqs.correlation(*stated, backend=sampler(seed), evolved_on=vqs.Exact(), **options)
    return found.spectrum().values - true.values, found.spectrum().errors


def entropy(seed):
    found = RUN.entropy([0], backend=sampler(seed))
    reduced = RUN.reduced_state([0])
    return found.value + np.log(np.trace(reduced @ reduced).real), found.error


def reduced(seed):
    found = RUN.reduced_state([0], backend=sampler(seed))
    return found.value - RUN.reduced_state([0]), found.error


def overlap(seed):
    found = RUN.overlap(backend=sampler(seed))
    return found.value - RUN.overlap(), found.error


@pytest.mark.slow
@pytest.mark.parametrize(
    "trial", [evolved, jumped, searched, minimised, transformed, entropy, reduced, overlap]
)
def test_error_bars_match_the_scatter(trial):
    assert_calibrated([trial(seed) for seed in SEEDS])


def test_the_bound_is_reached_where_errors_all_point_one_way():
    """The ansatz lacks qubit 1, which turns by a small angle at a steady rate."""
    ansatz = vqs.hamiltonian_ansatz("X0 + Z1", 1)
    result = vqs.evolve(ansatz, vqs.RealTime("X0 + 0.05 X1"), [0, 0], duration=2, dt=0.5)
    assert result.error_bounds[1:] == pytest.approx(np.sin(0.05 * result.times[1:]), rel=0.1)


def test_the_bound_of_an_open_system_is_near_the_true_distance():
    """The ansatz cannot mix the state, which dephases at a steady rate."""
    ansatz = vqs.hamiltonian_ansatz("Z0", 1, prepare="+")
    result = vqs.evolve(ansatz, vqs.Lindblad("Z0", ["0.1 Z0"]), [0], duration=2, dt=0.5)
    true = (1 - np.exp(-0.02 * result.times[1:])) / 2
    assert np.all(true <= result.error_bounds[1:]) and np.all(result.error_bounds[1:] < 1.5 * true)


def test_the_estimate_in_imaginary_time_is_near_the_true_distance():
    """Thirteen qubits are too many for the run to look at the true state."""
    H = " + ".join(f"Z{k}" for k in range(1, 13)) + " + 0.1 X0"
    ansatz = vqs.hamiltonian_ansatz(H.replace("X0", "Z0"), 1, prepare="0" + "1" * 12)
    result = vqs.evolve(ansatz, vqs.ImaginaryTime(H), np.zeros(13), duration=1, dt=0.5)
    true = np.sin(np.arctan(np.tanh(0.1 * result.times[1:])))
    assert result.error_estimates[1:] == pytest.approx(true, rel=0.3)
