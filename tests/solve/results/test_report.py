import cirq
import numpy as np
import pytest
import sympy

import vqs_cirq as vqs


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
