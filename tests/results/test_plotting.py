import cirq
import matplotlib.pyplot as plt
import numpy as np
import pytest

import vqs_cirq as vqs
from vqs_cirq.results.plotting import plot_against_cases


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_the_label_states_the_width_of_the_bars_that_are_drawn():
    backend = vqs.Sampled(cirq.Simulator(seed=1), shots=100, mitigation=(), seed=1)
    result = vqs.measure("+", {"z": "Z0"}, backend=backend)
    axes = result.plot().axes[0]
    (bar,) = axes.containers[0].lines[2][0].get_segments()
    assert np.ptp(bar[:, 1]) / 2 == pytest.approx(2 * result.expectation_errors["z"][0])
    assert axes.get_ylabel() == "expectation ± 2 standard errors"


def test_the_label_of_an_exact_result_speaks_of_no_errors():
    assert vqs.measure("+", {"z": "Z0"}).plot().axes[0].get_ylabel() == "expectation"


@pytest.mark.parametrize(("error", "label"), [(0, "value"), (0.1, "value ± 2 standard errors")])
def test_the_label_of_a_scan(error, label):
    figure = plot_against_cases({"energy": [(0, 1.0, error)]}, ["first"], None, "case")
    assert figure.axes[0].get_ylabel() == label
