"""One driver gives every verb its dry run, executor, callback and checkpoint."""

import concurrent.futures
import dataclasses
import inspect

import cirq
import numpy as np
import pytest

import vqs_cirq as vqs
from vqs_cirq.simulators.virtual.sampler import VirtualSampler
from vqs_cirq.tasks.task import Task
from vqs_cirq.tasks.verb import verb

H = "X0 + 0.7 X1 + Z0 Z1"
ANSATZ = vqs.hamiltonian_ansatz(H, 1)
STEPS = {"duration": 0.2, "dt": 0.1, "method": "euler", "observables": {"z": "Z0"}}
QUENCH = vqs.RealTime(H)
FIRST = [0.1, 0.2, 0.3]
BELL = cirq.Circuit(cirq.H(cirq.q(0)), cirq.CNOT(cirq.q(0), cirq.q(1)))
ROWS = [FIRST, [1, 2, 3], [0, 0, 0]]
MEMBERS = [(0.5, ANSATZ, FIRST), (0.5, ANSATZ, [1, 2, 3])]

# The calls whose cost is known beforehand.
KNOWN = {
    "equation": lambda **o: vqs.equation(ANSATZ, QUENCH, FIRST, **o),
    "evolve": lambda **o: vqs.evolve(ANSATZ, QUENCH, FIRST, **STEPS, **o),
    "ensemble": lambda **o: vqs.evolve_ensemble(MEMBERS, QUENCH, **STEPS, **o),
    "gibbs": lambda **o: vqs.gibbs_state("X0 + Z0", 2, layers=1, steps=2, method="euler", **o),
    "correlation": lambda **o: vqs.correlation("00", QUENCH, "X0 + Z1", layers=1, **STEPS, **o),
    "measured correlation": lambda **o: vqs.correlation(
        "00", QUENCH, "X0", evolved_on=vqs.Exact(), **STEPS, **o
    ),
    "measure list": lambda **o: vqs.measure([BELL, "01"], {"zz": "Z0 Z1", "x": "X0"}, **o),
    "measure values": lambda **o: vqs.measure(ANSATZ, {"z": "Z0"}, values=ROWS, **o),
}
UNKNOWN = {
    "adaptive": lambda **o: vqs.evolve_adaptive("00", QUENCH, **STEPS, **o),
    "trajectories": lambda **o: vqs.evolve_trajectories(
        "0", vqs.Lindblad("X0", ["Z0"]), trajectories=3, **STEPS, **o
    ),
    "steady": lambda **o: vqs.steady_state(vqs.Lindblad("X0", ["X0 + 1j Y0"]), **o),
}


def on_willow(noisy=True, **keywords):
    sampler = vqs.virtual_sampler("willow_pink", noisy=noisy, seed=1)
    return vqs.Sampled(sampler, "willow_pink", seed=1, **({"shots": 20_000} | keywords))


@pytest.fixture
def sent(monkeypatch):
    """The shots of each sweep that reaches the virtual device."""
    shots = []
    run_sweep = VirtualSampler.run_sweep

    def counting(self, program, params, repetitions=1):
        results = run_sweep(self, program, params, repetitions)
        shots.append(len(results) * repetitions)
        return results

    monkeypatch.setattr(VirtualSampler, "run_sweep", counting)
    return shots


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
@pytest.mark.parametrize("keywords", [{}, {"noisy": False}, {"shots": None, "budget": 1e6}])
@pytest.mark.parametrize("name", KNOWN)
def test_a_dry_run_sends_nothing_and_is_within_a_fifth(name, keywords, sent, tmp_path):
    cost = KNOWN[name](backend=on_willow(**keywords), dry_run=True, checkpoint=tmp_path / "kept")
    assert not sent and not (tmp_path / "kept").exists()
    KNOWN[name](backend=on_willow(**keywords))
    assert cost.total.shots == pytest.approx(sum(sent), rel=0.2)


@pytest.mark.parametrize("name", UNKNOWN)
def test_a_cost_that_is_not_known_says_so(name, sent):
    cost = UNKNOWN[name](backend=on_willow(), dry_run=True)
    assert not sent and cost.total.shots > 0 and "not known beforehand" in str(cost)


@pytest.mark.parametrize("name", ["evolve", "measure list", "correlation"])
def test_the_exact_backend_costs_nothing(name):
    assert KNOWN[name](dry_run=True).total == (0, 0, 0)


@pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
@pytest.mark.parametrize("name", KNOWN)
def test_a_finished_checkpoint_sends_nothing(name, sent, tmp_path):
    KNOWN[name](backend=on_willow(mitigation=()), checkpoint=tmp_path)
    before = len(sent)
    KNOWN[name](backend=on_willow(mitigation=()), checkpoint=tmp_path)
    assert len(sent) == before > 0


def test_a_checkpoint_of_other_states_is_refused(tmp_path):
    vqs.measure(ANSATZ, {"z": "Z0"}, values=ROWS, checkpoint=tmp_path)
    with pytest.raises(vqs.VqsError, match="differs in states"):
        vqs.measure(ANSATZ, {"z": "Z0"}, values=ROWS[::-1], checkpoint=tmp_path)


def test_a_refused_call_leaves_the_checkpoint_to_the_first(tmp_path):
    def run(duration):
        backend = on_willow(shots=None, budget=2e4, mitigation=())
        options = STEPS | {"duration": duration, "backend": backend, "checkpoint": tmp_path}
        return vqs.evolve(ANSATZ, QUENCH, FIRST, **options)

    first = run(0.2)
    with pytest.raises(vqs.VqsError, match="budget"):
        run(5000)
    assert run(0.2).parameters.tolist() == first.parameters.tolist()


def test_a_callback_sees_each_state_and_stops_a_measurement():
    result = vqs.measure(
        ["0", "1", "0"], {"z": "Z0"}, callback=lambda step: step.expectations["z"] < 0
    )
    assert result.expectations["z"].tolist() == [1, -1]


def test_members_on_threads_give_what_they_give_in_turn():
    chain = vqs.ising(8)
    ansatz = vqs.hamiltonian_ansatz(chain, 1)
    members = [(0.25, ansatz, np.full(15, 0.1 * k)) for k in range(4)]
    options = STEPS | {"duration": 1, "residuals": False}
    in_turn = vqs.evolve_ensemble(members, vqs.RealTime(chain), **options)
    with concurrent.futures.ThreadPoolExecutor(4) as executor:
        at_once = vqs.evolve_ensemble(members, vqs.RealTime(chain), executor=executor, **options)
    assert at_once.expectations["z"] == pytest.approx(in_turn.expectations["z"], abs=1e-9)


def test_the_executor_of_one_run_gets_its_jobs_or_is_said_to_be_idle():
    class Counting(concurrent.futures.ThreadPoolExecutor):
        submitted = 0

        def submit(self, *arguments):
            self.submitted += 1
            return super().submit(*arguments)

    with Counting(1) as executor:
        KNOWN["measure list"](backend=on_willow(mitigation=()), executor=executor)
        assert executor.submitted > 0
        with pytest.warns(vqs.InputWarning, match="executor has no effect"):
            KNOWN["measure list"](executor=executor)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Product(Task):
    factors: object
    scale: float

    def execute(self, context):
        return self.scale


@verb()
def product(factors, *, scale=1.0):
    """A verb that knows nothing of its controls."""
    return Product(factors=factors, scale=scale)


@pytest.mark.parametrize(
    ("first", "same", "other"),
    [
        (2, 2.0, 3),
        (np.arange(3), np.arange(3.0), np.arange(4)),
        (BELL, BELL.copy(), BELL + cirq.X(cirq.q(0))),
        (vqs.RealTime("t X0"), vqs.RealTime("t X0"), vqs.RealTime("t t X0")),
        (vqs.ising(3), vqs.ising(3), vqs.ising(3, field=0.5)),
        (ANSATZ, vqs.hamiltonian_ansatz(H, 1), vqs.hamiltonian_ansatz(H, 2)),
        (lambda t: 2 * t, lambda t: 2 * t, lambda t: 3 * t),
        (vqs.Tikhonov(0.1), vqs.Tikhonov(0.1), vqs.Tikhonov(0.2)),
    ],
)
def test_the_identity_of_a_new_task_follows_from_its_fields(first, same, other, tmp_path):
    assert {"checkpoint", "dry_run", "executor"} <= inspect.signature(product).parameters.keys()
    assert product(first, checkpoint=tmp_path) == product(same, checkpoint=tmp_path)
    with pytest.raises(vqs.VqsError, match="differs in factors"):
        product(other, checkpoint=tmp_path)
    with pytest.raises(vqs.VqsError, match="differs in scale"):
        product(first, scale=2, checkpoint=tmp_path)
