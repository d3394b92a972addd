"""A default threshold follows H's scale. A given one, and a checkpoint's, keep their meaning."""

import dataclasses
import shutil

import numpy as np
import pytest

import vqs_cirq as vqs
from tests.references import SAMPLES
from vqs_cirq.simulators.exact.pure import StateVectorEvaluator

pytestmark = pytest.mark.filterwarnings("error::vqs_cirq.AnsatzWarning")
Z = {"observables": {"z": "Z0"}}


def threshold(H, duration, **options):
    result = vqs.evolve_adaptive("00", vqs.RealTime(H), duration=duration, dt=duration, **options)
    return result.metadata["threshold"]


def test_only_the_default_is_scaled():
    assert threshold("X0 + Z0 Z1", 2) == 1e-3
    assert threshold("100 X0 + 100 Z0 Z1", 0.02) == pytest.approx(10)
    assert threshold("100 X0 + 100 Z0 Z1", 0.02, threshold=1e-3) == 1e-3


def test_a_weak_term_beside_strong_ones_is_followed():
    exchange = vqs.RealTime("20 Z0 + 20 Z1 + 0.02 X0 X1 + 0.02 Y0 Y1")
    result = vqs.evolve_adaptive("01", exchange, duration=10, dt=10, **Z)
    assert result.expectations["z"][-1] == pytest.approx(np.cos(0.8), abs=0.01)


def test_a_longer_run_keeps_the_threshold_that_it_began_with(tmp_path):
    H = "4 X0 + 0.1 Z0 Z1"
    options = {"dt": 0.5, "checkpoint": tmp_path}
    results = [vqs.evolve_adaptive("00", vqs.RealTime(H), duration=t, **options) for t in (0.5, 1)]
    assert [result.metadata["threshold"] for result in results] == [4e-3] * 2


def test_a_complex_start_cools_under_a_real_hamiltonian():
    start = np.array([1, 1j]) / 2**0.5
    result = vqs.evolve_adaptive(start, vqs.ImaginaryTime("Z0"), duration=1, dt=0.5, **Z)
    assert result.expectations["z"] == pytest.approx(-np.tanh(2 * result.times), abs=1e-4)


def test_release_3s_checkpoints_go_on_with_their_absolute_defaults(tmp_path):
    folder = shutil.copytree(SAMPLES / "default-thresholds-3", tmp_path / "old")
    options = {"duration": 0.2, "dt": 0.05, "checkpoint": folder / "adaptive", **Z}
    result = vqs.evolve_adaptive("0", vqs.RealTime("5 X0"), **options)
    assert result.metadata["threshold"] == 1e-3
    assert result.expectations["z"] == pytest.approx(np.cos(10 * result.times), abs=1e-4)
    driven = vqs.Lindblad("2 X0", ["X0 + 1j Y0"])
    result = vqs.steady_state(driven, checkpoint=folder / "steady", **Z)
    assert result.metadata["threshold"] == 1e-4
    assert result.expectations["z"][-1] == pytest.approx(1 / 3, abs=0.01)


def test_a_start_that_tapering_leaves_nothing_to_do_stands_still():
    dynamics = vqs.RealTime(vqs.heisenberg(2))
    result = vqs.evolve_adaptive("00", dynamics, duration=1, dt=1, taper=True, **Z)
    assert result.expectations["z"] == pytest.approx(1)


@pytest.mark.filterwarnings("error::vqs_cirq.InputWarning")
def test_days_of_trajectories_are_announced():
    dynamics = vqs.Lindblad(vqs.heisenberg(4), ["X0 + 1j Y0"])
    with pytest.raises(vqs.InputWarning, match="long job"):
        vqs.evolve_trajectories("1010", dynamics, trajectories=10**6, duration=1, dt=1)


def test_a_variance_that_rounding_has_made_negative_is_no_sign_of_truncation(monkeypatch):
    observe = StateVectorEvaluator.observe

    def rounded(*arguments, **keywords):
        return dataclasses.replace(observe(*arguments, **keywords), squared_speed=-1e-30)

    monkeypatch.setattr(StateVectorEvaluator, "observe", rounded)
    options = {"duration": 0.5, "dt": 0.5, "backend": vqs.Exact(method="state_vector"), **Z}
    result = vqs.evolve_adaptive("0", vqs.RealTime("Z0"), **options)
    assert result.expectations["z"] == pytest.approx(1)


def test_damping_one_qubit_of_an_entangled_pair_is_followed():
    """With no jump, the amplitude of 11 falls by exp(−t/2) beside that of 00."""
    decay = vqs.Lindblad("0.1 Z1", ["(X0 + 1j Y0) / 2"])
    options = {"duration": 0.5, "dt": 0.5, "observables": {"z": "Z1"}}
    result = vqs.evolve_trajectories([0.8, 0, 0, 0.6], decay, trajectories=1, seed=1, **options)
    assert result.metadata["jumps"] == [[]]
    weights = np.array([0.64, 0.36 * np.exp(-0.5)])
    assert result.expectations["z"][-1] == pytest.approx(weights @ [1, -1] / sum(weights), abs=0.01)


def test_the_error_bar_has_room_for_an_unseen_jump_in_every_term_that_it_meets():
    decay = vqs.Lindblad(None, ["1e-4 X0"])
    observables = {"near": "Z0 + Z0 Z1 + Z0 Z2", "spread": "Z0 + Z1 + Z2"}
    options = {"duration": 1, "dt": 1, "observables": observables, "seed": 1}
    bars = vqs.evolve_trajectories("000", decay, trajectories=4, **options).expectation_errors
    assert [bars["near"][-1], bars["spread"][-1]] == pytest.approx([3 / 4, 1 / 4])
