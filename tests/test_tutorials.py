"""Each tutorial runs as it is written, and ends near the answer that SciPy or NumPy gives."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pytest

import vqs_cirq as vqs
from tests.references import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::vqs_cirq.AnsatzWarning")]


@pytest.fixture
def run_tutorial(tmp_path, monkeypatch):
    """Return a function that runs a page in an empty folder, and returns its variables."""
    monkeypatch.chdir(tmp_path)

    def run(name):
        text = (ROOT / "docs" / f"tutorial-{name}.md").read_text(encoding="utf-8")
        variables = {}
        for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
            exec(code, variables)
        shown = set(re.findall(r"\(images/([\w-]+\.png)\)", text))
        assert shown == {path.name for path in tmp_path.glob("*.png")}
        return variables

    yield run
    plt.close("all")


def test_the_compiled_evolution_follows_the_exact_curve(run_tutorial):
    page = run_tutorial("compile")
    exact = page["exact"]
    assert exact[0] - exact[-1] > 0.8
    assert page["rehearsal"].expectations["order"] == pytest.approx(exact, abs=1e-3)
    assert np.all(np.abs(page["measured"] - exact) < 4 * page["error_bars"])
    assert page["error_bars"].max() < 0.03
    assert page["direct"].expectations["order"][0] == pytest.approx(exact[-1], abs=0.04)
    assert page["textbook"].cost.two_qubit_gates > 5 * page["plan"].cost.two_qubit_gates


def test_the_grown_circuit_holds_the_state_in_far_fewer_gates_than_trotters(run_tutorial):
    page = run_tutorial("simulate")
    rms_error = page["rms_error"]
    assert rms_error(page["grown"]) < 0.002
    assert np.all(np.abs(page["measured"] - page["exact"]) < 4 * page["error_bars"])
    assert page["error_bars"].max() < 0.02

    # The comparison is fair only if the last doubling of Trotter's steps gains no more than noise.
    *shallower, deepest = page["trotter_errors"]
    assert min(shallower) < 2 * deepest
    best = np.argmin(page["trotter_errors"])
    assert page["trotter_gates"][best] > 5 * page["gates"]


def test_a_calibration_finds_the_defects_and_mends_the_correlations(run_tutorial):
    with pytest.warns(vqs.AnsatzWarning, match="far noisier than it states"):
        page = run_tutorial("calibrate")
    gate_error = page["calibration"].values("pauli")[page["bad_coupler"]]
    lifetime = page["calibration"].values("t1")[page["bad_qubit"]]
    assert gate_error.value == pytest.approx(0.1, abs=4 * gate_error.error)
    assert lifetime.value == pytest.approx(5000, abs=4 * lifetime.error)

    by_distance = page["by_distance"]
    fresh = page["fresh"]
    fresh_errors = np.abs(by_distance(fresh.expectations) - page["exact"])
    stale_errors = np.abs(by_distance(page["stale"].expectations) - page["exact"])
    assert not fresh.warnings
    assert np.all(fresh_errors < 4 * by_distance(fresh.expectation_errors))
    assert stale_errors.max() > 2 * fresh_errors.max()
