import numpy as np
import pandas as pd
import pytest
import qutip

import vqs_cirq as vqs

H = qutip.tensor(qutip.sigmax(), qutip.sigmaz()) + qutip.tensor(
    qutip.sigmaz() + qutip.sigmay(), qutip.qeye(2)
)
OBSERVED = {
    "lower": qutip.tensor(qutip.destroy(2), qutip.qeye(2)),
    "hop": qutip.tensor(qutip.sigmap(), qutip.sigmam()),
    "z": qutip.tensor(qutip.sigmaz(), qutip.qeye(2)),
}
START = qutip.tensor(qutip.basis(2, 0), (qutip.basis(2, 0) + qutip.basis(2, 1)).unit())
JUMPS = [0.5 * OBSERVED["lower"]]
OPTIONS = {"duration": 0.4, "dt": 0.2, "observables": OBSERVED}


def assert_true(result, jumps=(), slack=5e-3):
    true = qutip.mesolve(
        H, START, result.times, list(jumps), e_ops=OBSERVED, options={"rtol": 1e-10, "atol": 1e-12}
    ).e_data
    for name, curve in result.expectations.items():
        assert np.iscomplexobj(curve) == (name != "z")
        assert (abs(curve - true[name]) < slack + 4 * result.expectation_errors[name]).all()
        # A purification starts a small angle from the pure state, and so does its reference.
        np.testing.assert_allclose(result.exact.get(name, true[name]), true[name], atol=1e-4)


@pytest.fixture(scope="module")
def run():
    return vqs.evolve_adaptive(START, vqs.RealTime(H), threshold=1e-6, reference=True, **OPTIONS)


def test_on_each_exact_method(run):
    assert_true(run)
    assert abs(run.expectations["lower"][-1].imag) > 0.1
    assert_true(vqs.measure(run, OBSERVED, backend=vqs.Exact(method="light_cone")))


def test_on_a_noisy_sampler(run):
    backend = vqs.Sampled(
        vqs.virtual_sampler("willow_pink", seed=1), "willow_pink", shots=1e5, seed=1
    )
    assert_true(vqs.measure(run, OBSERVED, backend=backend))
    assert_true(
        vqs.evolve(run.ansatz, vqs.RealTime(H), run.parameters[0], backend=backend, **OPTIONS),
        slack=0.03,
    )


def test_in_an_open_system(tmp_path):
    dynamics = vqs.Lindblad(H, JUMPS)
    steps = []
    result = vqs.evolve_adaptive(
        START, dynamics, reference=True, callback=steps.append, checkpoint=tmp_path, **OPTIONS
    )
    assert_true(result, JUMPS, 0.01)
    assert [type(value) for value in steps[-1].expectations.values()] == [complex, complex, float]
    assert_true(vqs.evolve_adaptive(START, dynamics, checkpoint=tmp_path, **OPTIONS), JUMPS, 0.01)
    assert_true(vqs.evolve_trajectories(START, dynamics, trajectories=12, seed=1, **OPTIONS), JUMPS)


def test_in_the_saved_result_the_table_and_the_plot(run, tmp_path):
    run.save(tmp_path)
    curve = run.expectations["lower"]
    np.testing.assert_array_equal(vqs.load_result(tmp_path).expectations["lower"], curve)
    table = pd.read_csv(tmp_path / "trajectory.csv")
    np.testing.assert_allclose(table["lower_real"] + 1j * table["lower_imag"], curve)
    np.testing.assert_allclose(table["lower_imag_exact"], run.exact["lower"].imag)
    axes = run.plot().axes[0]
    assert {"Re lower", "Im lower", "z"} <= {
        text.get_text() for text in axes.get_legend().get_texts()
    }
    assert any(np.array_equal(line.get_ydata(), curve.imag) for line in axes.lines)
    assert "j" in str(run)
