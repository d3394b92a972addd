import cirq
import numpy as np
import pytest
import sympy

import vqs_cirq as vqs


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
def test_a_curves_error_bar_holds_the_noise_that_its_parameter_has_gathered():
    """Few shots move θ and many measure it, where ⟨Z⟩ is steepest."""
    circuit = cirq.Circuit(cirq.rx(sympy.Symbol("a"))(cirq.LineQubit(0)))
    sampler = vqs.virtual_sampler("willow_pink", noisy=False, seed=0)
    backend = vqs.Sampled(sampler, "willow_pink", shots=400, observable_shots=5e4, mitigation=())
    options = {"duration": 0.4, "dt": 0.1, "observables": {"z": "Z0"}, "residuals": False}
    dynamics = vqs.RealTime("0.1 X0 + Z0 + Y0")
    runs = [vqs.evolve(circuit, dynamics, [1.5], backend=backend, **options) for _ in range(40)]
    scatter = np.std([run.expectations["z"][-1] for run in runs])
    assert np.mean([run.expectation_errors["z"][-1] for run in runs]) == pytest.approx(
        scatter, 0.35
    )


def test_an_error_bar_is_as_narrow_as_the_scatter_near_an_eigenstate():
    """⟨Z⟩ = cos θ, so noise in θ moves it by sin θ, and ⟨Y⟩ by cos θ."""
    problem = vqs.hamiltonian_ansatz("X0", 1), vqs.RealTime("X0 + Z0"), [0.2]
    options = {"duration": 0.1, "dt": 0.05, "observables": {"z": "Z0 + 3", "y": "Y0"}}
    backend = vqs.Sampled(cirq.Simulator(seed=0), shots=200, observable_shots=1e5, seed=0)
    result = vqs.evolve(*problem, backend=backend, **options)
    z, y = (
        np.sqrt(result.expectation_errors[k] ** 2 - result.measurement_errors[k] ** 2)[-1]
        for k in "zy"
    )
    assert z / y == pytest.approx(np.tan(result.parameters[-1, 0]), rel=0.1)
