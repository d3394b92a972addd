import numpy as np
import pytest

import vqs_cirq as vqs
from benchmarks.chemistry import USUAL, hydrogen_misses
from benchmarks.shots import sampled
from tests import zoo


def measured(ansatz, hamiltonian, seed, **options):
    """The miss of the energy, its error bar, and the record of the backend."""
    still = {"duration": 0, "dt": 1, "observables": {"e": hamiltonian}}
    exact = vqs.evolve(ansatz, vqs.RealTime(hamiltonian), zoo.random_values(ansatz, seed), **still)
    found = vqs.measure(
        exact, {"e": hamiltonian}, backend=sampled(True, seed, shots=1e6, **options)
    )
    miss = found.expectations["e"] - exact.expectations["e"]
    return miss[0], found.expectation_errors["e"][0], found.metadata["backend"]


@pytest.mark.slow
def test_it_narrows_the_error_bars_and_they_stay_true():
    problem = vqs.hubbard_ansatz(2, layers=1), vqs.fermi_hubbard(2)
    misses, errors, records = zip(*(measured(*problem, seed) for seed in range(6)), strict=True)
    # The 99.9th percentile of χ² with six degrees of freedom.
    assert np.sum(np.divide(misses, errors) ** 2) < 22.5
    with_it = measured(*problem, 0, mitigation=[*USUAL, "symmetry"])[1]
    assert with_it < measured(*problem, 0, mitigation=USUAL)[1]
    assert "symmetry" in records[0]["mitigation_used"] and 0.7 < records[0]["share_kept"] < 1


def test_auto_leaves_it_out_where_nothing_is_conserved():
    record = measured(vqs.hamiltonian_ansatz(vqs.ising(3), 1), vqs.ising(3), 0)[2]
    assert "symmetry" not in record["mitigation_used"] and "share_kept" not in record


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
def test_the_ground_state_of_hydrogen_in_millihartree():
    miss, error, _ = hydrogen_misses(vqs.uccsd_ansatz(2, 2), "auto", range(1))
    # The bar is itself an estimate: 2.9 at these shots, with a scatter of 0.5 between seeds.
    assert abs(float(miss)) < 3 * error and error < 2.9 + 3 * 0.5
