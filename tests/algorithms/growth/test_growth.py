import cirq
import numpy as np
import pytest
import scipy.linalg
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import vqs_cirq as vqs
from benchmarks import growth, workloads
from benchmarks.shots import sampled
from benchmarks.stress import evolution as stress
from tests import references, zoo
from tests.tasks.test_checkpoint import stop_at
from tests.zoo import q
from vqs_cirq.algorithms.growth.exact import ExactGrowth
from vqs_cirq.algorithms.growth.prices import Prices
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.rotations import Axis
from vqs_cirq.symbolic.problem import Problem

pytestmark = pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
AXES = [Axis.of(Pauli(1, 0)), Axis.of(Pauli(5, 4)), Axis((Pauli(3, 1), Pauli(3, 2)), (0.6, -0.8))]
TRIED = dict(zip(sympy.symbols("u:3"), AXES, strict=True))


@pytest.mark.slow
@settings(max_examples=12)
@given(st.integers(0, 999), st.booleans(), st.sampled_from(["auto", "direct", "hadamard"]))
def test_trial_rotations_have_the_rows_of_real_ones(seed, is_mixed, strategy):
    ansatz = vqs.Ansatz(zoo.random_rotations(q[:3], seed, 3), environment=q[2:3] * is_mixed)
    hamiltonian = zoo.random_hamiltonian(ansatz.system, seed)
    dynamics = (vqs.RealTime, vqs.ImaginaryTime)[seed % 2](hamiltonian)
    problem = Problem(ansatz, dynamics, "mclachlan").extended(TRIED, trial=True)
    values = np.append(zoo.random_values(ansatz, seed), [0, 0, 0])
    real = vqs.equation(problem.ansatz.plain(), dynamics, values)
    for backend in [vqs.Exact()] + [vqs.Exact(method="light_cone")] * (not is_mixed):
        found = backend.prepare(problem).equation(values, 0.0)
        references.assert_system(found, (real.matrix, real.vector))
    backend = sampled(False, seed, shots=1e6, strategy="auto" if is_mixed else strategy)
    references.assert_within_errors(backend.prepare(problem).equation(values, 0.0), real, 0.5)


def test_the_gauge_chain_beats_the_published_run():
    start, hamiltonian, pool = workloads.gauge(17)
    options = {"duration": 1, "dt": 0.5, "threshold": 0.01, "pool": pool}
    result = vqs.evolve_adaptive(start, vqs.ImaginaryTime(hamiltonian), **options)
    state = result.circuit().final_state_vector(dtype=complex)
    energy = hamiltonian.expectation_from_state_vector(
        state, {k: k.x for k in result.ansatz.qubits}
    )
    assert energy.real < growth.GAUGE[17][0] + 0.03 and growth.cnots(result) <= growth.GAUGE[17][1]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["damped", "dephased"])
def test_an_open_chain_needs_no_ansatz(kind):
    result, miss = growth.open_miss(2, kind)
    assert miss < 0.01 and len(result.ansatz.environment) == 2 and not result.warnings


@pytest.mark.slow
def test_one_damped_site_mixes_the_whole_chain():
    dynamics = vqs.Lindblad(vqs.ising(2), ["0.5 X0 + 0.5j Y0"])
    options = {"duration": 2, "dt": 0.5, "observables": {"z": "Z1", "xy": "X0 Y1"}}
    result = vqs.evolve_adaptive(cirq.Circuit(), dynamics, reference=True, **options)
    for name, curve in result.exact.items():
        np.testing.assert_allclose(result.expectations[name], curve, atol=0.01)


@pytest.mark.parametrize("hamiltonian", [vqs.ising(3), vqs.ising(2, field=0)])
def test_a_gibbs_state_grows(hamiltonian):
    found = vqs.gibbs_state(hamiltonian, 1, threshold=1e-4).density_matrix()
    true = scipy.linalg.expm(-hamiltonian.matrix())
    np.testing.assert_allclose(found, true / np.trace(true), atol=3e-3)


def test_rotations_that_do_nothing_any_more_are_dropped(tmp_path):
    """A field along X turns the qubits away, and once it is off they cool back to all-zeros."""
    hamiltonian = ["-1 Z0 - Z1", ("X0 X1 + X0", lambda t: float(t < 1))]

    def grow(**more):
        options = {"duration": 6, "dt": 1, "observables": {"z": "Z0"}, "reference": True} | more
        return vqs.evolve_adaptive(cirq.Circuit(), vqs.ImaginaryTime(hamiltonian), **options)

    result = grow()
    early, late = (np.count_nonzero(result.parameters[k]) for k in (1, -1))
    assert late < early and len(list(result.circuit().all_operations())) < early + 2
    np.testing.assert_allclose(result.expectations["z"], result.exact["z"], atol=0.01)
    with pytest.raises(KeyboardInterrupt):
        grow(checkpoint=tmp_path, progress=stop_at(6))
    assert grow(checkpoint=tmp_path).to_frame().equals(result.to_frame())


def test_a_rotation_that_fuses_is_cheap():
    device = vqs.load_device("willow_pink")
    prices = Prices(device, next(iter(device.couplers)))
    xx, yy, zz, z = map(Axis.of, [Pauli(3, 0), Pauli(3, 3), Pauli(0, 3), Pauli(0, 1)])
    alone, second, third, parted = (prices([zz], run)[0] for run in ([], [xx], [xx, yy], [xx, z]))
    assert second == prices([z], [])[0] < third < alone == parted


@pytest.mark.slow
def test_growth_on_a_noisy_device_keeps_its_budget_and_resumes(tmp_path):
    def grow(**more):
        options = {"duration": 0.6, "dt": 0.1, "observables": {"z": workloads.mean_z(3)}}
        backend = sampled(True, 0, budget=2e7)
        chain = vqs.RealTime(vqs.ising(3))
        return vqs.evolve_adaptive(
            cirq.Circuit(), chain, backend=backend, reference=True, **options, **more
        )

    with pytest.raises(KeyboardInterrupt):
        grow(checkpoint=tmp_path, progress=stop_at(4))
    result = grow(checkpoint=tmp_path)
    assert 1e7 < result.shots <= 2e7 and len(result.parameter_names) > 3
    np.testing.assert_allclose(result.expectations["z"], result.exact["z"], atol=0.03)


def test_noise_alone_adds_no_rotation():
    options = {"duration": 1, "dt": 0.1, "pool": ["X0", "X1", "Y1", "Y0 X1"]}
    result = vqs.evolve_adaptive(
        cirq.Circuit(cirq.I(q[1])),
        vqs.RealTime("X0"),
        backend=sampled(False, 0, shots=1e5),
        **options,
    )
    np.testing.assert_allclose(result.parameters, 2 * result.times[:, None], atol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("way", stress.WAYS)
def test_a_slice_of_the_stress_benchmark(way):
    outcome = stress.run(3, way)
    assert outcome.bound_holds is not False and not outcome.is_silently_wrong


@pytest.mark.parametrize("anisotropy", [0, 1])
def test_rotations_that_help_only_in_pairs_are_found(anisotropy):
    """Ahead of a domain wall, XX alone and YY alone both create a pair of flips."""
    hamiltonian = vqs.heisenberg(6, anisotropy=anisotropy)
    result = vqs.evolve_adaptive("000111", vqs.RealTime(hamiltonian), duration=0.4, dt=0.02)
    assert result.residuals.max() < 2e-3
    assert references.fidelities(result, hamiltonian).min() > 1 - 1e-4


def test_a_sampler_follows_a_domain_wall():
    hamiltonian, backend = vqs.heisenberg(4, anisotropy=0), sampled(False, 0, shots=1e6)
    options = {"duration": 0.5, "dt": 0.05, "backend": backend}
    result = vqs.evolve_adaptive("0011", vqs.RealTime(hamiltonian), **options)
    assert references.fidelities(result, hamiltonian).min() > 0.99


def test_the_bound_takes_up_what_dropping_moves_the_state(monkeypatch):
    plain, moves = ExactGrowth.after, []

    def watched(self, here, point, error_budget, at_output):
        ansatz, bound = self.field.problem.ansatz, error_budget.bound
        moved = plain(self, here, point, error_budget, at_output)
        if moved is not point:
            first = references.state(ansatz, point.values)
            last = references.state(self.field.problem.ansatz, moved.values)
            distance = np.linalg.norm(last - first * np.vdot(first, last))
            moves.append((distance, error_budget.bound - bound))
        return moved

    monkeypatch.setattr(ExactGrowth, "after", watched)
    hamiltonian = ["-1 Z0 - Z1", ("X0 X1 + X0", lambda t: float(t < 1))]
    vqs.evolve_adaptive("00", vqs.ImaginaryTime(hamiltonian), duration=6, dt=1)
    distances, added = np.transpose(moves)
    assert distances.max() > 1e-5 and (distances <= added + 1e-9).all()
