import pytest
import qutip

from vqs_cirq.algorithms.evolution.reference import _distance


def test_distances_are_trace_distances():
    kets = [qutip.rand_ket(4, seed=seed) for seed in (1, 2)]
    mixed = [qutip.rand_dm(4, seed=seed) for seed in (1, 2)]
    assert _distance(*(ket.full().ravel() for ket in kets)) == pytest.approx(qutip.tracedist(*kets))
    assert _distance(*(rho.full() for rho in mixed)) == pytest.approx(qutip.tracedist(*mixed))
