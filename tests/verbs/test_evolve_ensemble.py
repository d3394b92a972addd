import cirq
import numpy as np
import pytest

import vqs_cirq as vqs


def test_the_members_errors_add_in_squares():
    """⟨Z⟩ is 0 in both members, so each has the variance 1/shots."""
    ansatz = vqs.hamiltonian_ansatz("X0", 1)
    backend = cirq.Simulator(seed=1)
    sampled = vqs.Sampled(backend, shots=100, observable_shots=10_000, mitigation=())
    members = [(0.75, ansatz, [np.pi / 2]), (0.25, ansatz, [-np.pi / 2])]
    options = {"duration": 0, "dt": 1, "observables": {"z": "Z0"}, "residuals": False}
    mixed = vqs.evolve_ensemble(members, vqs.RealTime("X0"), backend=sampled, **options)
    assert mixed.expectation_errors["z"] == pytest.approx(np.hypot(0.75, 0.25) / 100, rel=0.15)
