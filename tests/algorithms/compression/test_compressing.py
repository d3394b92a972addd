import cirq
import numpy as np
import pytest
import sympy

import vqs_cirq as vqs
from vqs_cirq.tasks.driver import run_task
from vqs_cirq.tasks.verb import task_of

pytestmark = pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
QUBITS = cirq.LineQubit.range(4)
LAYER = [
    cirq.rx(0.3).on_each(QUBITS),
    [cirq.ZZ(QUBITS[k], QUBITS[k + 1]) ** 0.1 for k in (0, 2, 1)],
]
DEEP = cirq.Circuit([LAYER] * 4)
SETTINGS = {"depth": 4, "effort": 0.05}


def true_fidelity(circuit):
    states = [c.final_state_vector(dtype=complex) for c in (circuit, DEEP)]
    return abs(np.vdot(*states)) ** 2


def test_the_callback_sees_each_stage_and_changes_nothing():
    steps = []
    watched = vqs.compress(DEEP, callback=steps.append, **SETTINGS)
    assert [step.time for step in steps] == list(range(9))
    assert steps[-1].residual == 1 - watched.fidelity
    assert steps[-1].residual < steps[0].residual / 10
    assert run_task(*task_of(vqs.compress, DEEP, **SETTINGS)) == watched


def test_a_stopped_compression_has_its_true_fidelity_and_can_go_on(tmp_path):
    steps = []

    def third_stage(step):
        steps.append(step)
        return step.time == 2

    stopped = vqs.compress(DEEP, callback=third_stage, checkpoint=tmp_path, **SETTINGS)
    assert len(steps) == len(list(tmp_path.glob("steps/*.json"))) == 3
    assert stopped.fidelity == pytest.approx(true_fidelity(stopped.circuit), abs=1e-9)
    assert stopped.fidelity == pytest.approx(1 - steps[-1].residual)
    resumed = vqs.compress(DEEP, checkpoint=tmp_path, **SETTINGS)
    assert resumed == vqs.compress(DEEP, **SETTINGS)
    assert stopped.fidelity < 0.9 < resumed.fidelity


def test_a_circuit_within_the_depth_is_one_stage():
    steps = []
    vqs.compress(cirq.Circuit(LAYER), depth=6, callback=steps.append)
    assert [step.residual for step in steps] == [0]


@pytest.mark.parametrize(
    ("make_target", "words"),
    [
        (lambda: vqs.gibbs_state("Z0 Z1", 0.1), "is mixed"),
        (lambda: np.eye(4) / 4, "is mixed"),
        (lambda: vqs.Ansatz(DEEP, postselect={QUBITS[0]: 0}), "post-selected"),
        (lambda: DEEP + cirq.rx(sympy.Symbol("a"))(QUBITS[0]), "such as a"),
    ],
)
def test_only_a_pure_state_is_compressed(make_target, words):
    target = make_target()
    with pytest.raises(vqs.VqsError, match=words):
        vqs.compress(target, depth=3)
