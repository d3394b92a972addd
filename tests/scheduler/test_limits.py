"""Work past a limit is refused before a shot, long work is announced, and no option is dropped."""

import concurrent.futures
import inspect
import tracemalloc
import warnings

import cirq
import networkx as nx
import pytest
import sympy
from qiskit.primitives import StatevectorSampler

import vqs_cirq as vqs
from benchmarks import chips, workloads
from tests.scheduler.samplers import Spy
from vqs_cirq.hardware.device import CouplerData, QubitData, pair_of
from vqs_cirq.simulators.virtual import exact, methods

SMALL = workloads.ising(2, 1)
CHIP = chips.random_chip(1, 1, 3)


def at_start(ansatz, values):
    """A result that holds one state."""
    backend = vqs.Sampled(cirq.ZerosSampler(), shots=1e3, mitigation=())
    with warnings.catch_warnings(action="ignore"):
        return vqs.evolve(
            ansatz, vqs.RealTime(0), values, duration=0, dt=1, backend=backend, residuals=False
        )


@pytest.fixture(scope="module")
def run():
    return vqs.evolve(*SMALL, SMALL.angles(), duration=0, dt=1, residuals=False)


@pytest.mark.filterwarnings("ignore:This is a long job")
@pytest.mark.parametrize(
    "options",
    [
        {"shots": 1e15},
        {"budget": 1e15},
        {"time_budget": 1e30},
        {"shots": 1e15, "budget": 1e18},
        {"shots": 1e4, "observable_shots": 1e15},
        {"shots": 1e9, "job_shots": 1},
    ],
)
def test_too_many_shots_are_refused_before_any(options, run):
    spy = Spy()
    for verb in (
        lambda backend: vqs.equation(*SMALL, SMALL.angles(), backend=backend),
        lambda backend: vqs.evolve(*SMALL, SMALL.angles(), duration=1, dt=0.5, backend=backend),
        lambda backend: vqs.measure(run, {"z": "Z0"}, backend=backend),
    ):
        with pytest.raises(vqs.VqsError, match="limit.*(Lower|Take fewer)"):
            verb(vqs.Sampled(spy, "willow_pink", **options))
    assert not spy.calls


def test_too_many_shots_are_refused_with_no_large_allocation():
    sampler = vqs.virtual_sampler(CHIP)
    circuit = cirq.Circuit(cirq.measure(min(CHIP.qubits)))
    tracemalloc.start()
    for shots in (1e12, 1e15):
        with pytest.raises(vqs.VqsError, match="limit"):
            vqs.calibrate(sampler, CHIP, shots=shots, experiments="t1")
    with pytest.raises(vqs.VqsError, match="fewer repetitions"):
        sampler.run(circuit, repetitions=10**15)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


def test_a_huge_budget_is_only_a_cap(run):
    backend = vqs.Sampled(Spy(), "willow_pink", shots=1e3, budget=1e30, mitigation=())
    assert vqs.measure(run, {"z": "Z0"}, backend=backend).shots == 1000


def kicked_heavy_hexagons():
    """Three kicked Ising steps on over a hundred qubits, with their device."""
    hexagons = nx.convert_node_labels_to_integers(nx.hexagonal_lattice_graph(2, 7))
    pairs = [
        pair_of(cirq.LineQubit(end), cirq.LineQubit(middle))
        for middle, edge in enumerate(hexagons.edges, len(hexagons))
        for end in edge
    ]
    qubits = sorted({qubit for pair in pairs for qubit in pair})
    device = vqs.Device(
        "hexagons", dict.fromkeys(qubits, QubitData(1e-3)), dict.fromkeys(pairs, CouplerData(5e-3))
    )
    colours = nx.greedy_color(nx.line_graph(nx.Graph(pairs)), "DSATUR")
    step = [cirq.rx(sympy.Symbol("x")).on_each(qubits)]
    step += [cirq.ZZ(*pair) ** -0.5 for pair in sorted(colours, key=colours.get)]
    return cirq.Circuit(3 * step), device


@pytest.mark.slow
def test_hours_on_the_virtual_device_are_announced_and_days_refused(monkeypatch):
    circuit, device = kicked_heavy_hexagons()
    start = at_start(circuit, [0.7])
    monkeypatch.setattr(methods.Methods, "draw", None)
    magnetisation = {"z": sum(cirq.Z(qubit) for qubit in device.qubits)}

    def measure(shots):
        backend = vqs.Sampled(vqs.virtual_sampler(device), device, shots=shots)
        with warnings.catch_warnings(action="error"):
            vqs.measure(start, magnetisation, backend=backend)

    with pytest.raises(vqs.InputWarning, match=r"take about \d+ (minutes|hours)"):
        measure(1e7)
    with pytest.raises(vqs.VqsError, match="days for one measurement.*Take fewer shots"):
        measure(1e10)


def test_a_long_sweep_is_announced_once(monkeypatch):
    monkeypatch.setattr(exact, "BIT_SECONDS", 1.0)
    sampler = vqs.virtual_sampler(CHIP)
    circuit = cirq.Circuit(cirq.measure(min(CHIP.qubits)))
    with warnings.catch_warnings(record=True, action="always") as caught:
        for repetitions in (60, 600, 600):
            sampler.run(circuit, repetitions=repetitions)
    assert len(caught) == 1 and "about 10 minutes" in str(caught[0].message)


def test_options_that_have_no_effect_say_so(run, tmp_path):
    sampler = vqs.virtual_sampler(CHIP, seed=1)
    plan = vqs.compile(*SMALL, CHIP, strategy="direct")
    found = vqs.calibrate(sampler, CHIP, shots=1e4, experiments="readout")
    elsewhere = [*(set(CHIP.qubits) - set(plan.layout.values())), min(plan.layout.values())]
    unused = {
        "refresh": {"mitigation": (), "refresh": 2},
        "calibration": {"mitigation": (), "calibration": found},
        "strategy": {"plan": plan, "strategy": "hadamard"},
        "layout": {"plan": plan, "layout": elsewhere},
    }
    for name, options in unused.items():
        with pytest.warns(vqs.InputWarning, match=f"{name} has no effect"):
            vqs.Sampled(sampler, CHIP, shots=1e3, **options)
    backend = vqs.Sampled(sampler, CHIP, shots=1e3, mitigation=(), target_error=0.1)
    with pytest.warns(vqs.InputWarning, match="target_error has no effect on measure"):
        vqs.measure(run, {"z": "Z0"}, backend=backend)
    with pytest.warns(vqs.InputWarning, match="seed has no effect"):
        vqs.qiskit_sampler(StatevectorSampler(), seed=1)
    with (
        concurrent.futures.ThreadPoolExecutor(1) as executor,
        pytest.warns(vqs.InputWarning, match="executor runs none"),
        pytest.raises(vqs.JobsPending),
    ):
        vqs.calibrate(vqs.offline_sampler(tmp_path), CHIP, executor=executor)
    with pytest.raises(vqs.VqsError, match="Give only one"):
        vqs.calibrate(sampler, CHIP, checkpoint=tmp_path / "a", jobs=tmp_path / "b")
    with pytest.raises(vqs.VqsError, match="True or False"):
        vqs.virtual_sampler(CHIP, noisy="no")


def test_every_option_of_sampled_changes_what_a_run_does():
    class Counting(concurrent.futures.ThreadPoolExecutor):
        calls = 0

        def submit(self, *arguments, **options):
            Counting.calls += 1
            return super().submit(*arguments, **options)

    def fail_first(number, results):
        if number == 1:
            raise ConnectionError("dropped")
        return results

    def trace(**options):
        spy = Spy(vqs.virtual_sampler(CHIP, seed=1), fail_first)
        usual = {"shots": 2e3, "seed": 1, "mitigation": ["readout", "twirling"], "backoff": 0}
        backend = vqs.Sampled(spy, CHIP, **usual | options)
        try:
            with warnings.catch_warnings(action="ignore"):
                vqs.evolve(
                    *SMALL,
                    SMALL.angles(),
                    duration=0.1,
                    dt=0.1,
                    method="euler",
                    observables={"z": "Z0"},
                    residuals=False,
                    backend=backend,
                )
        except vqs.VqsError as error:
            return str(error)
        jobs = [(sorted(job.all_qubits()), repr(sweep[0]), shots) for job, sweep, shots in spy.jobs]
        return jobs, Counting.calls

    sampler = vqs.virtual_sampler(CHIP, seed=1)
    others = {
        "shots": 3e3,
        "strategy": "hadamard",
        "mitigation": (),
        "seed": 2,
        "target_error": 10,
        "budget": 8e3,
        "observable_shots": 900,
        "allocation": "even",
        "refresh": 1,
        "calibration": vqs.calibrate(sampler, CHIP, shots=1e4, experiments="readout"),
        "layout": sorted(CHIP.qubits)[:0:-1],
        "plan": vqs.compile(*SMALL, CHIP, strategy="hadamard"),
        "retries": 0,
        "time_budget": 1,
        "job_shots": 100,
        "job_minutes": 1e-3,
        "circuit_microseconds": 0.01,
    }
    # Only a clock would show `backoff`, and the tests of extrapolation show `gains`.
    apart = {"sampler", "device", "executor", "backoff", "gains"}
    assert others.keys() | apart == inspect.signature(vqs.Sampled).parameters.keys()
    usual = trace()
    assert usual == trace() and not isinstance(usual, str)
    assert [name for name, value in others.items() if trace(**{name: value}) == usual] == []
    with Counting(1) as executor:
        trace(executor=executor)
    assert Counting.calls
