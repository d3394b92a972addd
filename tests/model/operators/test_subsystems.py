"""A spare level is no state, and dims must agree."""

import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st

import vqs_cirq as vqs
from vqs_cirq.model.operators.forms import as_operator
from vqs_cirq.model.operators.spare_levels import with_spare_levels_on_top

pytestmark = pytest.mark.filterwarnings("error::vqs_cirq.AnsatzWarning")
TIMES = {"duration": 0.1, "dt": 0.1}


@given(
    dims=st.sampled_from([[3], [5], [6], [2, 3], [3, 2], [3, 3]]),
    constant=st.sampled_from([0, 2, -3, 1e4]),
    seed=st.integers(0, 1000),
)
def test_raised_spare_levels_lie_above_the_true_spectrum(dims, constant, seed):
    H = qutip.rand_herm(dims, density=1, seed=seed) + constant
    raised = with_spare_levels_on_top(as_operator(H))
    energies = np.linalg.eigvalsh(raised.pauli_sum().matrix(raised.qubits()))
    true = H.eigenenergies()
    assert energies[: len(true)] == pytest.approx(true, abs=1e-7)
    assert energies[len(true)] > true[-1] + 1e-3


@pytest.mark.slow
def test_a_search_finds_the_true_levels_alone():
    assert vqs.ground_state(qutip.num(np.int64(3)) + 1).energy == pytest.approx(1)
    assert [level.energy for level in vqs.lowest_states(qutip.num(3), 3)] == pytest.approx(
        [0, 1, 2]
    )
    with pytest.raises(vqs.VqsError, match="only 3 states"):
        vqs.lowest_states(qutip.num(3), 4)
    ansatz = vqs.hardware_efficient_ansatz(2, 1, axes="Y")
    found = vqs.minimize_energy(ansatz, qutip.num(3) + 1, [2, 2, 0.5, 0.5])
    assert found.energy == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"threshold": 1e-4}], ids=["fixed", "grown"])
@pytest.mark.parametrize("levels", [3, 5])
def test_a_gibbs_state_leaves_the_spare_levels_empty(levels, options):
    weights = np.exp(-np.arange(levels))
    found = vqs.gibbs_state(qutip.num(levels), 1, **options).density_matrix().diagonal().real
    assert found[:levels] == pytest.approx(weights / weights.sum(), abs=5e-3)


VERBS = {
    "evolve": lambda start, H: vqs.evolve(
        ansatz := vqs.hamiltonian_ansatz(H, 1, prepare=start),
        vqs.RealTime(H),
        np.zeros(len(ansatz.names)),
        **TIMES,
    ),
    "adaptive": lambda start, H: vqs.evolve_adaptive(start, vqs.RealTime(H), **TIMES),
    "mixed": lambda start, H: vqs.evolve_adaptive(start.proj(), vqs.RealTime(H), **TIMES),
    "compressed": lambda start, H: vqs.evolve_compressed(start, vqs.RealTime(H), depth=6, **TIMES),
    "steady": lambda start, H: vqs.steady_state(vqs.Lindblad(H, [H]), start=start),
    "subspace": lambda start, H: vqs.subspace_spectrum([start], H),
    "observable": lambda start, H: vqs.ground_state(H, observables={"p": start.proj()}),
    "jump": lambda start, H: vqs.evolve_adaptive("000", vqs.Lindblad(H, [start.proj()]), **TIMES),
    "source": lambda start, H: vqs.correlation(
        "000", vqs.RealTime(H), start.proj(), observables={"H": H}, **TIMES
    ),
}


@pytest.mark.parametrize("verb", VERBS)
@pytest.mark.parametrize(("ours", "theirs"), [([3, 2], [2, 3]), ([6], [2, 3]), ([4, 2], [2, 4])])
def test_dims_that_differ_are_refused(verb, ours, theirs):
    with pytest.raises(vqs.VqsError, match="dims differ"):
        VERBS[verb](qutip.rand_ket(ours, seed=1), qutip.rand_herm(theirs, density=1, seed=1))


def test_a_start_may_be_padded_by_hand_but_not_lie_in_the_padding():
    dynamics, options = vqs.RealTime(qutip.num(3)), TIMES | {"observables": {"n": qutip.num(3)}}
    for start in (qutip.basis(4, 2), qutip.basis([2, 2], [1, 0]), "10"):
        result = vqs.evolve_adaptive(start, dynamics, **options)
        assert result.expectations["n"] == pytest.approx(2) and not result.metadata["notes"]
    with pytest.warns(vqs.InputWarning, match="100% of its weight in spare levels"):
        vqs.evolve_adaptive("11", dynamics, **options)
    with pytest.warns(vqs.InputWarning, match="spare levels"):
        vqs.subspace_spectrum(["00", "11"], qutip.num(3) + 1)


@pytest.mark.slow
def test_a_saved_result_knows_its_dims_and_a_filling_is_refused(tmp_path):
    H = qutip.rand_herm([2, 3], density=1, seed=1)
    vqs.evolve_adaptive("000", vqs.RealTime(H), **TIMES).save(tmp_path)
    for result in (vqs.load_result(tmp_path), vqs.ground_state(H, taper=True).result):
        vqs.measure(result, {"H": H}, backend=None)
        with pytest.raises(vqs.VqsError, match="dims differ"):
            vqs.measure(result, {"other": qutip.rand_herm([3, 2], seed=1)}, backend=None)
    with pytest.raises(vqs.VqsError, match="count qubits"):
        vqs.ground_state(qutip.num(3) + 1, electrons=2)
