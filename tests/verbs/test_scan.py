"""`scan`: its results, its checkpoint, its budgets and its executors."""

import concurrent.futures
import functools
import json
import multiprocessing
import warnings

import cirq
import distributed
import numpy as np
import pytest

import vqs_cirq as vqs
from vqs_cirq.results.levels import Levels

TURN = vqs.hamiltonian_ansatz("X0", 1)
RABI = {"ansatz": TURN, "initial": [0], "duration": 1, "dt": 0.5, "observables": {"z": "Z0"}}
COIN = {"result": "+", "observables": {"z": "Z0"}}


def fields(*strengths):
    return {field: {"dynamics": vqs.RealTime(f"{field} X0")} for field in strengths}


def repeats(*labels):
    return {label: {} for label in labels}


class Counting(cirq.Sampler):
    """A seeded simulator. The shots of all its copies are counted together."""

    shots = 0

    def __init__(self):
        self.inner = cirq.Simulator(seed=3)

    def run_sweep(self, program, params, repetitions=1):
        results = self.inner.run_sweep(program, params, repetitions)
        Counting.shots += repetitions * len(results)
        return results


def sampled(**options):
    return vqs.Sampled(Counting(), mitigation=(), seed=1, **options)


def first_values(scan):
    return {label: result.expectations["z"][0] for label, result in scan.items()}


def test_each_case_gets_its_arguments_and_overrides_the_shared_ones():
    cases = fields(1.0, 0.5)
    cases[0.5]["duration"] = 2
    counts = []
    scan = vqs.scan(vqs.evolve, cases, **RABI, progress=lambda *count: counts.append(count))
    assert list(scan) == [1.0, 0.5] and counts == [(1, 2), (2, 2)]
    frame = scan.to_frame()
    assert list(frame)[:4] == ["case", "duration", "time", "z"]
    assert frame["duration"].tolist() == [1] * 3 + [2] * 5
    np.testing.assert_allclose(frame["z"], np.cos(2 * frame["case"] * frame["time"]), atol=1e-5)


@pytest.mark.parametrize(
    ("verb", "name", "shared", "rows"),
    [
        (vqs.ground_state, "H", {}, 1),
        (lambda H: Levels(vqs.lowest_states(H, 2)), "H", {}, 2),
        (vqs.minimize_energy, "H", {"ansatz": TURN, "initial": [0.1]}, 1),
    ],
)
def test_searches_have_a_row_for_each_level(verb, name, shared, rows, tmp_path):
    cases = {field: {name: f"{field} Z0 + 4 Y0"} for field in (3, 7.5)}
    for _ in range(2):
        frame = vqs.scan(verb, cases, checkpoint=tmp_path, **shared).to_frame()
        assert len(frame) == 2 * rows
        assert frame.groupby("case")["energy"].min().tolist() == pytest.approx([-5, -8.5], abs=1e-3)


def test_other_verbs_are_scanned_and_resumed(tmp_path):
    cases = {temperature: {"temperature": temperature} for temperature in (1.0, 2.0)}
    targets = {"bell": {"target": [0.6, 0, 0, 0.8]}}
    for _ in range(2):
        thermal = vqs.scan(
            vqs.gibbs_state, cases, H="Z0", observables={"z": "Z0"}, checkpoint=tmp_path / "a"
        )
        frame = thermal.to_frame()
        assert list(frame)[:2] == ["case", "temperature"] and "temperature_" not in frame
        np.testing.assert_allclose(frame["z"], -np.tanh(1 / frame["temperature"]), atol=1e-2)
        fitted = vqs.scan(vqs.compress, targets, depth=1, checkpoint=tmp_path / "b")
        assert fitted.to_frame()["fidelity"].tolist() == pytest.approx([1], abs=1e-3)
    assert thermal.plot(tmp_path / "a.png").axes[0].get_xlabel() == "temperature"
    assert fitted.plot(tmp_path / "b.png").axes


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dt": -1}, "dt"),
        ({"duraton": 1}, "Did you mean 'duration'"),
        ({"checkpoint": "elsewhere"}, "for the whole scan"),
        ({"dynamics": None}, "dynamics"),
    ],
)
def test_every_case_is_checked_before_any_is_run(change, message):
    cases = fields(1) | {"bad": fields(1)[1] | change}
    before = Counting.shots
    with pytest.raises(vqs.VqsError, match=f"In the case 'bad'.*{message}"):
        vqs.scan(vqs.evolve, cases, **RABI, backend=sampled(shots=1000))
    assert Counting.shots == before


@pytest.mark.parametrize(
    ("verb", "cases", "message"),
    [
        ("evolve", {1: {}}, "takes a verb"),
        (vqs.evolve, {}, "at least one"),
        (vqs.evolve, [1, 2], "must map"),
        (vqs.evolve, {1: 0.5}, "dict of keyword"),
        (vqs.evolve, {1: RABI}, "case 1: evolve cannot be called.*dynamics"),
        (lambda x: x, {1: {"y": 2}}, "case 1: .*cannot be called"),
    ],
)
def test_bad_input_is_refused(verb, cases, message):
    with pytest.raises(vqs.VqsError, match=message):
        vqs.scan(verb, cases)


def test_an_iterator_serves_every_case():
    scan = vqs.scan(vqs.measure, repeats(1, 2), result=iter("01"), observables={"z": "Z0"})
    assert scan.to_frame()["z"].tolist() == [1, -1, 1, -1]


def test_a_failure_loses_no_other_case_and_a_function_is_called_once(tmp_path):
    calls = []

    def inverse(x):
        calls.append(x)
        return {"inverse": 1 / x}

    cases = {"one": {"x": 1}, "zero": {"x": 0}, "two": {"x": 2}}
    with pytest.raises(ZeroDivisionError, match="In the case 'zero'") as caught:
        vqs.scan(inverse, cases, checkpoint=tmp_path)
    assert caught.value.finished == {"one": {"inverse": 1}, "two": {"inverse": 0.5}}
    scan = vqs.scan(inverse, cases | {"zero": {"x": 4}}, checkpoint=tmp_path)
    assert scan.to_frame()["inverse"].tolist() == [1, 0.25, 0.5] and calls == [1, 0, 2, 4]
    with pytest.raises(vqs.VqsError, match="case 'one'.*differs in x"):
        vqs.scan(inverse, {"one": {"x": 3}}, checkpoint=tmp_path)
    with pytest.raises(vqs.VqsError, match="differs in verb"):
        vqs.scan(lambda x: x, cases, checkpoint=tmp_path)
    with pytest.raises(vqs.VqsError, match="cannot tell its cost"):
        vqs.scan(inverse, cases, dry_run=True)


def test_a_result_that_cannot_be_stored_is_still_returned(tmp_path):
    with pytest.warns(vqs.InputWarning, match="cannot keep"):
        assert vqs.scan(lambda: len, repeats(1), checkpoint=tmp_path)[1] is len


def test_a_checkpoint_pays_once_as_cases_come_and_go(tmp_path):
    def run(*labels):
        before = Counting.shots
        scan = vqs.scan(
            vqs.measure, repeats(*labels), **COIN, backend=sampled(shots=9999), checkpoint=tmp_path
        )
        assert tuple(scan) == labels
        return first_values(scan), Counting.shots - before

    first, paid = run("../a", 0.5)
    assert paid == 2 * 9999
    assert run(np.float64(0.5), "../a") == (first, 0)
    later, paid = run("new", 0.5)
    assert paid == 9999 and later[0.5] == first[0.5]
    # The new case has not drawn the noise of the one that stood first before.
    assert later["new"] not in first.values()
    assert all(path.name.isalnum() for path in (tmp_path / "jobs").iterdir())


def test_a_finished_case_is_not_run_and_a_longer_one_goes_on(tmp_path, monkeypatch):
    options = RABI | {"checkpoint": tmp_path}
    cases = fields(1, 0.5)
    first = vqs.scan(vqs.evolve, cases, **options)
    with monkeypatch.context() as patch:
        patch.delattr("vqs_cirq.tasks.lists.run_task")
        for same_cases in (cases, fields(1, 0.5)):
            again = vqs.scan(vqs.evolve, same_cases, **options)
            assert again.to_frame().equals(first.to_frame())
    # The states of a resumed scan are the same to a later checkpoint.
    for scan in (first, again):
        vqs.measure(scan[1], {"y": "Y0"}, checkpoint=tmp_path / "later")

    longer = vqs.scan(vqs.evolve, cases, **options | {"duration": 2})
    assert longer[1].expectations["z"][-1] == pytest.approx(np.cos(4), abs=1e-4)
    with pytest.raises(vqs.VqsError, match="In the case 1: .*another problem"):
        vqs.scan(vqs.evolve, {1: fields(3)[3]}, **options | {"duration": 2})


def test_a_callback_ends_one_case_which_is_not_taken_for_finished(tmp_path):
    steps = []

    def stop_the_second(step):
        steps.append((step.member, step.time))
        return step.member == 1 and step.time > 0

    options = RABI | {"checkpoint": tmp_path}
    scan = vqs.scan(vqs.evolve, fields(1, 2, 3), **options, callback=stop_the_second)
    assert [len(run.times) for run in scan.values()] == [3, 2, 3]
    assert steps[2:6] == [(0, 1), (1, 0), (1, 0.5), (2, 0)]
    assert len(vqs.scan(vqs.evolve, fields(1, 2, 3), **options)[2].times) == 3


def test_cases_share_a_budget_and_a_dry_run_adds_them_up():
    options = COIN | {"backend": sampled(budget=12_000)}
    cases = repeats(1, 2, 3) | {4: {"backend": sampled(budget=1000)}}
    before = Counting.shots
    cost = vqs.scan(vqs.measure, cases, **options, dry_run=True)
    assert Counting.shots == before
    shots = [result.shots for result in vqs.scan(vqs.measure, cases, **options).values()]
    assert shots == pytest.approx([4000, 4000, 4000, 1000], rel=0.1)
    assert cost.total.shots == pytest.approx(sum(shots), rel=0.1) and sum(shots) <= 13_000

    partial = functools.partial(vqs.measure, **options)
    assert sum(result.shots for result in vqs.scan(partial, repeats(1, 2)).values()) <= 12_000
    with pytest.warns(vqs.InputWarning, match="whole budget"):
        vqs.scan(lambda backend: 0, repeats(1, 2), backend=options["backend"])


def test_no_job_of_a_virtual_device_repeats_the_noise_of_another_case():
    backend = vqs.Sampled(vqs.virtual_sampler("weber", seed=1), "weber", shots=1e5, mitigation=())
    options = COIN | {"result": [cirq.Circuit(cirq.H(cirq.LineQubit(0))) for _ in range(3)]}
    values = vqs.scan(vqs.measure, repeats(1, 2, 3), **options, backend=backend).to_frame()["z"]
    assert len(set(values)) == 9


def test_the_backends_plan_is_kept():
    backend = sampled(shots=1000, plan=vqs.compile(TURN, vqs.RealTime("1 X0")))
    other = {"ansatz": vqs.hamiltonian_ansatz("Y0", 1)}
    options = {"ansatz": TURN, "dynamics": vqs.RealTime("1 X0"), "values": [0.3]}
    with pytest.raises(vqs.VqsError, match="In the case 'other'.*plan"):
        vqs.scan(vqs.equation, {"same": {}, "other": other}, **options, backend=backend)


def test_offline_jobs_of_all_cases_go_out_at_once(tmp_path):
    backend = vqs.Sampled(vqs.offline_sampler(tmp_path), shots=100, mitigation=())
    cases = {bits: {"result": bits} for bits in "01+"}
    options = {"observables": {"z": "Z0"}, "backend": backend, "checkpoint": tmp_path / "kept"}
    with pytest.raises(vqs.JobsPending, match="of 3 circuits"):
        vqs.scan(vqs.measure, cases, **options)
    for job in json.loads((tmp_path / "manifest.json").read_text())["jobs"]:
        (tmp_path / job["counts"]).write_text(json.dumps({"1": job["shots"]}))
    assert set(first_values(vqs.scan(vqs.measure, cases, **options)).values()) == {-1}


def test_the_executor_of_a_backend_runs_the_cases():
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        cases = {k: {"backend": sampled(shots=100, executor=pool)} for k in (1, 2)}
        assert [run.shots for run in vqs.scan(vqs.measure, cases, **COIN).values()] == [100, 100]


def doubt(x):
    warnings.warn(f"{x} is in doubt", vqs.InputWarning, stacklevel=1)
    return 1 / x


def processes():
    return concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


def dask():
    return distributed.Client(processes=False, dashboard_address=None, protocol="inproc")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:0 is in doubt")
@pytest.mark.parametrize("make_executor", [concurrent.futures.ThreadPoolExecutor, processes, dask])
def test_an_executor_gives_the_same_noise_and_passes_on_warnings(make_executor, tmp_path):
    def run(**controls):
        backend = vqs.Sampled(cirq.Simulator(seed=5), shots=1000, mitigation=(), seed=2)
        cases = {1: fields(1)[1], 2: fields(1)[1]}
        return vqs.scan(vqs.evolve, cases, **RABI, backend=backend, method="euler", **controls)

    in_turn = run()
    assert (in_turn[1].expectations["z"] != in_turn[2].expectations["z"]).any()
    counts = []
    with make_executor() as executor:
        at_once = run(executor=executor, checkpoint=tmp_path, progress=lambda *n: counts.append(n))
        with (
            pytest.warns(vqs.InputWarning, match="2 is in doubt"),
            pytest.raises(ZeroDivisionError, match="In the case 0") as caught,
        ):
            vqs.scan(doubt, {x: {"x": x} for x in (0, 2)}, executor=executor)
        if make_executor is processes:
            with pytest.raises(vqs.VqsError, match="In the case 1: The executor failed"):
                vqs.scan(lambda: 0, repeats(1), executor=executor)
    assert at_once.to_frame().equals(in_turn.to_frame()) and counts == [(1, 2), (2, 2)]
    assert caught.value.finished == {2: 0.5}


@pytest.mark.slow
def test_pauli_sums_reach_other_processes():
    cases = {field: {"H": vqs.ising(2, field=field)} for field in (0.5, 2)}
    with processes() as executor:
        lowest = vqs.scan(vqs.ground_state, cases, executor=executor)
    for field, minimum in lowest.items():
        assert minimum.energy == pytest.approx(-np.hypot(1, 2 * field), abs=1e-4)


@pytest.mark.parametrize("verb", [vqs.ground_state, functools.partial(vqs.lowest_states, count=1)])
def test_a_searchs_observables_are_in_the_table_the_mean_and_the_plot(verb, tmp_path):
    strengths = np.array([0.5, 2])
    cases = {field: {"H": f"Z0 + {field} X0"} for field in strengths}
    lowest = vqs.scan(verb, cases, observables={"level": "Z0", "x": "X0", "up": "Z0 + 1j X0"})
    x = -strengths / np.hypot(1, strengths)
    np.testing.assert_allclose(lowest.to_frame()["x"], x, atol=1e-4)
    assert lowest.mean().expectations["x"] == pytest.approx(x.mean(), abs=1e-4)
    legend = lowest.plot().axes[0].get_legend()
    assert {"energy", "x", "Im up"} <= {text.get_text() for text in legend.get_texts()}
    lowest.save(tmp_path)
    table = np.genfromtxt(tmp_path / "trajectory.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["up_imag"], x, atol=1e-4)


def test_a_checkpoint_that_is_no_path_is_refused():
    with pytest.raises(vqs.VqsError, match="checkpoint must be the path of a folder"):
        vqs.scan(vqs.measure, repeats(1), **COIN, checkpoint=True)
