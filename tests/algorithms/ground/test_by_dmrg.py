import warnings

import cirq
import numpy as np
import pytest

import vqs_cirq as vqs
from benchmarks import chips
from benchmarks.levels import hubbard_energy, ising_levels
from vqs_cirq.algorithms.ground import routes
from vqs_cirq.algorithms.ground.chain.fitting import LevelFit
from vqs_cirq.algorithms.ground.target import Target
from vqs_cirq.simulators.tensors.ground import GroundSearch


def vectors(levels):
    return np.array([level.circuit.final_state_vector(dtype=complex) for level in levels])


def energies(levels, H):
    states = vectors(levels)
    return np.einsum("ka,ab,kb->k", states.conj(), H.matrix(), states).real


def sampled(**options):
    chip = chips.clean_chip(2, 3)
    return vqs.Sampled(vqs.virtual_sampler(chip, noisy=False, seed=1), chip, seed=1, **options)


@pytest.mark.slow
def test_degenerate_levels_are_counted_and_their_circuits_are_orthogonal():
    H = vqs.heisenberg(3)
    levels = vqs.lowest_states(H, 5, depth=15)
    true = np.linalg.eigvalsh(H.matrix())[:5]
    np.testing.assert_allclose(energies(levels, H), true, atol=1e-3)
    np.testing.assert_allclose([level.energy for level in levels], energies(levels, H), atol=1e-8)
    np.testing.assert_allclose(levels.to_frame()["true_energy"], true, atol=1e-4)
    states = vectors(levels)
    np.testing.assert_allclose(abs(states.conj() @ states.T), np.eye(5), atol=0.02)
    assert all(level.converged and level.fidelity > 0.98 for level in levels)


def test_each_branch_of_a_cat_state_serves_one_level():
    """The two lowest levels are cat states, and the depth allows only their branches."""
    with pytest.warns(vqs.AnsatzWarning, match="Raise depth"):
        levels = vqs.lowest_states(vqs.ising(3, coupling=-1, field=0.2), 2, depth=0)
    assert sorted(abs(vectors(levels)).argmax(axis=1)) == [0, 7]


@pytest.mark.slow
def test_a_spread_particle_has_its_gap_on_a_chain_longer_than_the_bricks_reach():
    with warnings.catch_warnings(action="ignore", category=vqs.AnsatzWarning):
        ground, excited = vqs.lowest_states(vqs.ising(14, field=3), 2, depth=20, tolerance=0.02)
    true = ising_levels(14, field=3, count=2)
    assert excited.true_energy == pytest.approx(true[1], abs=0.002)
    assert excited.energy - ground.energy == pytest.approx(true[1] - true[0], abs=0.02)
    assert len(excited.circuit) // 2 <= 20


@pytest.mark.slow
def test_every_shot_has_the_electrons_and_the_state_knows_them(tmp_path):
    found = vqs.ground_state(vqs.fermi_hubbard(3), electrons=(2, 1), depth=30)
    assert found.energy == pytest.approx(hubbard_energy(3, (2, 1), coulomb=4), abs=1e-3)
    assert (found.electrons, found.spin_squared) == pytest.approx((3, 0.75), abs=0.01)
    found.save(tmp_path)
    loaded = vqs.load_result(tmp_path)
    assert loaded.to_frame().equals(found.to_frame())
    assert len(vqs.sample(loaded, shots=500, postselect=True)) == 500
    willow = vqs.virtual_sampler("willow_pink", seed=1)
    noisy = vqs.Sampled(willow, "willow_pink", shots=200, seed=1, mitigation=())
    bits = vqs.sample(loaded, shots=200, backend=noisy, postselect=True)
    assert 20 < len(bits) < 200
    assert set(bits[:, ::2].sum(axis=1)) == {2} and set(bits[:, 1::2].sum(axis=1)) == {1}


@pytest.mark.parametrize(
    ("H", "options", "true", "spin_squared"),
    [
        (vqs.heisenberg(4), {"spin": 1}, -1 - 8**0.5, 2),
        (-vqs.heisenberg(4), {"spin": 0}, 3 - 12**0.5, 0),
        (vqs.fermi_hubbard(2), {"electrons": 2}, 2 - 8**0.5, 0),
        (vqs.fermi_hubbard(2), {"electrons": (1, 1), "spin": 1}, 0, 2),
        (vqs.fermi_hubbard(2), {"electrons": (2, 0)}, 0, 2),
    ],
)
def test_spin_and_electrons_mean_what_they_do_for_growth(H, options, true, spin_squared):
    found = vqs.ground_state(H, depth=20, **options)
    assert energies([found], H)[0] == pytest.approx(true, abs=1e-3)
    assert found.spin_squared == pytest.approx(spin_squared, abs=0.01)


@pytest.mark.parametrize(("depth", "device"), [(0, None), (3, None), (9, None), (7, "weber")])
def test_a_scarce_depth_is_kept_with_the_electrons_and_is_warned_of(depth, device):
    with pytest.warns(vqs.AnsatzWarning, match="Raise depth"):
        found = vqs.ground_state(vqs.fermi_hubbard(3), electrons=(1, 1), depth=depth, device=device)
    assert len(found.circuit) // 2 <= depth
    assert found.true_energy == pytest.approx(-2)
    bits = vqs.sample(found, shots=100)
    assert (bits.reshape(100, 3, 2).sum(axis=1) == 1).all()


def test_circuits_that_cannot_be_orthogonal_say_so():
    with pytest.warns(vqs.AnsatzWarning) as caught:
        vqs.lowest_states(vqs.heisenberg(2), 4, depth=0)
    assert any("not orthogonal" in str(warning.message) for warning in caught)


def test_a_level_that_is_found_late_is_sorted_in_and_warned_of(monkeypatch):
    diagonalise = GroundSearch._diagonalise
    starts = GroundSearch._starts

    def misled(search):
        if search._constraints.lower:
            yield from starts(search)
            return
        (state,) = next(starts(search))
        state.turn(cirq.unitary(cirq.X), 0)
        yield [state]

    def trust(search):
        if search._constraints.lower:
            diagonalise(search)
        search.is_confirmed = True

    monkeypatch.setattr(GroundSearch, "_starts", misled)
    monkeypatch.setattr(GroundSearch, "_diagonalise", trust)
    monkeypatch.setattr("vqs_cirq.simulators.tensors.dmrg._lanczos", stay)
    with pytest.warns(vqs.AnsatzWarning, match="may lack another"):
        levels = vqs.lowest_states("Z0 + 3 Z1", 2, depth=1)
    assert [level.energy for level in levels] == pytest.approx([-4, -2], abs=1e-3)
    assert not levels[1].converged


def stay(apply, start, _):
    return np.vdot(start, apply(start)).real, start


@pytest.mark.slow
def test_a_stopped_search_goes_on_and_a_finished_one_fits_nothing(tmp_path, monkeypatch):
    H = vqs.ising(3)
    options = {"depth": 9, "checkpoint": tmp_path}
    with pytest.warns(vqs.AnsatzWarning, match="stopped early"):
        stopped = vqs.lowest_states(
            H,
            3,
            callback=lambda step: step.expectations["energy"] > -3 and step.time > 5,
            **options,
        )
    assert [level.converged for level in stopped] == [True, False]
    reports = []
    whole = vqs.lowest_states(H, 3, progress=lambda *report: reports.append(report), **options)
    assert reports == sorted(reports) and reports[-1][0] == reports[-1][1]
    monkeypatch.delattr(LevelFit, "minimise_energy")
    assert vqs.lowest_states(H, 3, **options).to_frame().equals(whole.to_frame())
    with pytest.raises(vqs.VqsError):
        vqs.lowest_states(H, 3, electrons=1, **options)


@pytest.mark.slow
def test_a_sampler_measures_all_levels_as_the_dry_run_has_priced():
    H = vqs.fermi_hubbard(2)
    options = {"electrons": (1, 1), "depth": 15, "backend": sampled(shots=20_000, mitigation=())}
    levels = vqs.lowest_states(H, 2, **options)
    for level, true in zip(levels, [2 - 8**0.5, 0], strict=True):
        assert 0 < level.energy_error < 0.1
        assert level.energy == pytest.approx(true, abs=4 * level.energy_error)
        assert level.true_energy == pytest.approx(true, abs=1e-4)
    price = vqs.lowest_states(H, 2, dry_run=True, **options)
    assert price.total.shots == pytest.approx(levels[-1].shots, rel=0.2)


def test_a_long_chain_goes_by_dmrg_unless_its_sector_is_small():
    def is_long(H, electrons=None):
        return routes.is_long_chain(Target.of(H, electrons, None, None))

    assert is_long(vqs.fermi_hubbard(13), (5, 5))
    assert not is_long(vqs.fermi_hubbard(13), (1, 1))
    assert not is_long(vqs.ising(24))


@pytest.mark.slow
def test_the_levels_of_a_long_chain_need_no_depth():
    H = " + ".join(f"{1 + site / 10} Z{site}" for site in range(25))
    levels = vqs.lowest_states(H, 2)
    assert [level.energy for level in levels] == pytest.approx([-55, -53], abs=1e-3)
    assert levels[1].result.metadata["method"] == "compressed"
