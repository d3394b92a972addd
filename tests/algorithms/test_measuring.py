"""The measurement of a run's circuits, and what `measure` refuses of a backend or as a state."""

import cirq
import numpy as np
import pytest

import vqs_cirq as vqs
from benchmarks import chips
from tests.scheduler.samplers import Spy

Z = {"z": "Z0"}
pytestmark = pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")


def correlate(folder, duration, callback=None, layers=None, **options):
    """Return the number of output times, and the shots that the sampler was asked for."""
    chip = chips.random_chip(1)
    spy = Spy(vqs.virtual_sampler(chip, seed=1))
    result = vqs.correlation(
        "00",
        vqs.RealTime("Z0 Z1 + 0.5 X0 + 0.5 X1"),
        "X0",
        observables={"x": "X0"},
        duration=duration,
        dt=0.1,
        layers=layers,
        evolved_on=vqs.Exact(),
        backend=vqs.Sampled(spy, chip, seed=1, **options),
        checkpoint=folder,
        callback=callback,
    )
    return len(result.times), sum(len(rows) * repetitions for _, rows, repetitions in spy.jobs)


@pytest.mark.slow
@pytest.mark.parametrize(("layers", "mitigation"), [(None, "readout"), (None, "auto"), (1, "auto")])
@pytest.mark.parametrize("first", [(0.3, lambda step: step.time > 0.05), (0.1, None)])
def test_a_run_that_goes_on_pays_for_no_time_twice(first, layers, mitigation, tmp_path):
    options = {"layers": layers, "shots": 3000, "mitigation": mitigation}
    _, unbroken = correlate(None, 0.3, **options)
    first_times, first_shots = correlate(tmp_path, *first, **options)
    times, later_shots = correlate(tmp_path, 0.3, **options)
    assert (first_times, times) == (2, 4)
    assert first_shots + later_shots == unbroken
    assert correlate(tmp_path, 0.3, **options) == (4, 0)
    with pytest.raises(vqs.VqsError, match="another problem"):
        correlate(tmp_path, 0.3, **options | {"shots": 4000})


def test_a_longer_run_warns_that_its_budget_is_divided_anew(tmp_path):
    correlate(tmp_path, 0.1, layers=1, budget=30_000, mitigation=())
    with pytest.warns(vqs.InputWarning, match="may be paid for again"):
        correlate(tmp_path, 0.2, layers=1, budget=60_000, mitigation=())


class Replying(vqs.Estimator):
    def __init__(self, reply):
        self.reply = reply

    def estimate(self, state, observables):
        return self.reply


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (None, "returned a NoneType"),
        (([1.0], [0.0]), "returned a tuple"),
        (vqs.Observation(np.ones(2), np.zeros(2)), "one number for each of the 1"),
        (vqs.Observation(np.ones(1), 0.0), "the errors 0.0"),
        (vqs.Observation(["one"], [0]), "the values"),
        (vqs.Observation([np.nan], [0]), "nan ± 0.0 for 'z'"),
        (vqs.Observation([1], [np.nan]), "± nan"),
        (vqs.Observation([1], [-1]), "0 or more"),
    ],
)
def test_an_estimators_bad_reply_is_refused(reply, message):
    with pytest.raises(vqs.VqsError, match=f"Replying.estimate.*{message}"):
        vqs.measure("0", Z, backend=Replying(reply))


def test_an_estimator_may_reply_in_lists_and_is_checked_in_analyses_too():
    backend = Replying(vqs.Observation([1], [0.5]))
    result = vqs.measure("0", Z, backend=backend)
    assert result.expectation_errors["z"].tolist() == [0.5]
    with pytest.raises(vqs.VqsError, match="each of the 4"):
        result.reduced_state([0], backend=backend)


def test_a_result_that_is_no_state_says_where_its_states_are():
    ansatz, dynamics = vqs.hamiltonian_ansatz("X0", 1), vqs.RealTime("X0")
    times = {"duration": 1, "dt": 0.5, "observables": Z}
    advice = {
        r"scan\[label\]": vqs.scan(vqs.measure, {1: {"result": "0"}}, observables=Z),
        r"\.members": vqs.evolve_ensemble([(1, ansatz, [0])], dynamics, **times),
        "its ansatz and its values": vqs.equation(ansatz, dynamics, [0]),
        "Result of an evolution": vqs.evolve(ansatz, dynamics, [0], **times).spectrum(),
    }
    for message, result in advice.items():
        with pytest.raises(vqs.VqsError, match=f"is not a state.*{message}"):
            vqs.measure(result, Z)
    with pytest.raises(vqs.VqsError, match="OpenQASM"):
        vqs.measure(cirq.X, Z)
