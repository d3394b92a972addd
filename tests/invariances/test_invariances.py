"""The table of invariances: every route through every verb, in every view of the same physics."""

import functools
import importlib
import inspect
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import vqs_cirq as vqs
from tests.invariances.routes import ROUTES, last
from tests.invariances.views import VIEWS

# Each of these modules enters the routes of one topic in the table.
for path in sorted(Path(__file__).parent.glob("*_routes.py")):
    importlib.import_module(f"tests.invariances.{path.stem}")

# These read, build or expand, and solve nothing. Whatever else is exported needs a route.
NO_VERBS = re.compile(
    r"load_.*|.*_(ansatz|sampler|backend)|expand_.*|ising|heisenberg|rydberg|fermi_hubbard"
)
# What the physics itself gives reason to say.
TRUE_WARNINGS = {
    "not unique": lambda verb, view: verb == "steady_state" and re.match("idle|padded", view),
    "has not come to rest": lambda verb, view: verb == "steady_state",
}
# Their answers hold no curves of a sampler.
WITHOUT_CURVES = {"calibrate", "compile", "dry_run", "equation", "minimize_energy", "sample"}
each_route = pytest.mark.parametrize(("verb", "route"), ROUTES)


@functools.cache
def answered(verb, route, view):
    with warnings.catch_warnings(record=True, action="always") as caught:
        answer = ROUTES[verb, route](VIEWS[view])
    kinds = (vqs.AnsatzWarning, vqs.InputWarning)
    return answer, [str(warning.message) for warning in caught if warning.category in kinds]


def test_every_exported_verb_has_a_route():
    functions = {name for name in vqs.__all__ if inspect.isfunction(getattr(vqs, name))}
    assert {verb for verb, _ in ROUTES} == {
        name for name in functions if not NO_VERBS.fullmatch(name)
    }


@pytest.mark.parametrize(
    ("argument", "route"),
    [("taper", "tapered"), ("depth", "compressed"), ("backend", "sampled"), ("pool", "grown")],
)
def test_every_verb_has_the_routes_that_its_arguments_offer(argument, route):
    verbs = {verb for verb, _ in ROUTES}
    offering = {v for v in verbs if argument in inspect.signature(getattr(vqs, v)).parameters}
    assert offering <= {verb for verb, name in ROUTES if name.startswith(route)}


@pytest.mark.slow
@pytest.mark.parametrize("view", VIEWS)
@each_route
def test_the_answer_is_the_same_in_every_view(verb, route, view):
    answer, sentences = answered(verb, route, view)
    errors = abs(np.asarray(answer.found) - answer.true)
    assert np.all(errors <= answer.tolerance), (answer.found, answer.true)
    excused = [text for text, applies in TRUE_WARNINGS.items() if applies(verb, view)]
    if "sampled" not in route:
        assert [s for s in sentences if not any(text in s for text in excused)] == []


SOME_VIEWS = ["scaled up", "named", "idle in the middle", "three levels"]


@pytest.mark.slow
@pytest.mark.parametrize("view", SOME_VIEWS)
@each_route
def test_a_result_is_the_same_once_saved_and_its_state_starts_another(verb, route, view, tmp_path):
    answer, _ = answered(verb, route, view)
    starts = list(answer.starts)
    if (result := answer.result) is not None:
        result.save(tmp_path)
        loaded = vqs.load_result(tmp_path)
        assert np.array_equal(last(loaded), last(result))
        assert np.array_equal(
            last(loaded, "expectation_errors"), last(result, "expectation_errors")
        )
        assert loaded.warnings == result.warnings
        assert np.allclose(loaded.state(), result.state())
        starts += [loaded.circuit()] + ([] if verb == "gibbs_state" else [loaded.state()])
    stated = answer.view or VIEWS[view]
    for start in starts:
        seen = vqs.evolve_adaptive(start, vqs.RealTime(stated.H), **stated.times(0.01))
        means = np.array([curve[0] for curve in seen.expectations.values()])
        if result is not None:
            bars = last(result, "measurement_errors")
            assert np.all(abs(means - last(result)) <= 1e-5 + 5 * bars)


@pytest.mark.slow
@pytest.mark.parametrize(("verb", "route"), [key for key in ROUTES if "sampled" in key[1]])
def test_the_unmitigated_curves_differ_only_by_mitigation(verb, route, tmp_path):
    answer, _ = answered(verb, route, "named")
    if answer.curves is None:
        assert verb in WITHOUT_CURVES
        return
    scanned = vqs.scan(lambda: answer.curves, {1: {}, 2: {}})
    scanned.save(tmp_path)
    mean = vqs.load_result(tmp_path).mean()
    results = [mean, mean.select([-1])]
    if hasattr(answer.curves, "expectations"):
        results.append(answer.curves)
    for result in results:
        assert result.unmitigated.keys() == result.expectations.keys()
        if route in ("sampled folded", "sampled injected"):
            raw_size = np.linalg.norm(list(result.unmitigated.values()))
            assert raw_size < np.linalg.norm(list(result.expectations.values()))
            continue
        for name, curve in result.expectations.items():
            # The two differ by the bootstrap's correction of bias, which is within its noise.
            tolerance = result.expectation_errors[name].max() + 1e-9
            np.testing.assert_allclose(result.unmitigated[name], curve, atol=tolerance, rtol=0)
