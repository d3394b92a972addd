"""Each strategy's circuits, run by Cirq with infinitely many shots, give the exact equation."""

import types

import cirq
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import vqs_cirq as vqs
from tests import zoo
from tests.compiler.endless import check, outputs
from tests.zoo import q
from vqs_cirq.compiler.compile import CompileTarget
from vqs_cirq.compiler.strategies import selection
from vqs_cirq.model.rotations import rotation
from vqs_cirq.simulators.exact.backend import Exact
from vqs_cirq.symbolic.formulas.observation import ObservationFormula
from vqs_cirq.symbolic.problem import problem_of

STRATEGIES = ["auto", "direct", "hadamard"]
GATES = ["cz", "sqrt_iswap", "sycamore"]
CASES = [
    (vqs.RealTime, "mclachlan"),
    (vqs.ImaginaryTime, "mclachlan"),
    (vqs.RealTime, "mclachlan_uncorrected"),
    (vqs.RealTime, "dirac_frenkel"),
    (vqs.ImaginaryTime, "dirac_frenkel"),
    (vqs.RealTime, "tdvp"),
]


@pytest.mark.slow
@settings(max_examples=40)
@given(
    st.integers(0, 9999),
    st.sampled_from(STRATEGIES),
    st.sampled_from(CASES),
    st.sampled_from(GATES),
    st.booleans(),
    st.integers(0, 2),
)
def test_random_rotations_on_random_devices(seed, strategy, case, gate, mid_circuit, spare):
    width = 2 + seed % 4
    device = zoo.random_device(seed, width + (spare or strategy == "hadamard"), gate, mid_circuit)
    ansatz = vqs.Ansatz(zoo.random_rotations(q[:width], seed, count=5))
    dynamics = case[0](zoo.random_hamiltonian(q[:width], seed, terms=3))
    plan = check(ansatz, dynamics, device, strategy, seed, principle=case[1])
    if strategy == "direct" and not mid_circuit:
        assert all(len(native.shape.measured) <= width for native in plan.natives)


@settings(max_examples=20)
@given(zoo.circuits(width=3, most=1), st.sampled_from(STRATEGIES), st.integers(0, 99))
def test_every_kind_of_gate(circuit, strategy, seed):
    dynamics = vqs.RealTime(zoo.random_hamiltonian(q[:3], seed, terms=2))
    check(vqs.Ansatz(circuit), dynamics, None, strategy, seed, principle="mclachlan_uncorrected")


@pytest.mark.parametrize("dynamics", [vqs.RealTime, vqs.ImaginaryTime])
def test_far_apart_probes_share_circuits(dynamics):
    hamiltonian = vqs.ising(8)
    plan = check(vqs.hamiltonian_ansatz(hamiltonian, 2), dynamics(hamiltonian), None, "auto")
    assert max(label.count(" at gate ") for label in plan.labels) > 1


@pytest.mark.slow
@pytest.mark.parametrize("gate", GATES)
def test_rotations_about_several_axes(gate):
    hamiltonian = vqs.heisenberg(3, "ring", field=0.3)
    prepare = [cirq.X(q[1]), cirq.givens(zoo.a)(q[0], q[1]), zoo.fixed(4, 1)(*q[:4])][
        : 2 + (gate == "cz")
    ]
    ansatz = vqs.hamiltonian_ansatz(hamiltonian, 1, shared=True, prepare=prepare)
    check(ansatz, vqs.RealTime("X0 Y1 + Z2"), zoo.random_device(3, 5, gate), "auto")


@pytest.mark.parametrize("metric", ["block_diagonal", "diagonal"])
def test_approximations_take_fewer_circuits(metric):
    ansatz, dynamics = vqs.hardware_efficient_ansatz(3, 2), vqs.RealTime(vqs.ising(3))
    plan = check(ansatz, dynamics, None, "auto", metric=metric)
    assert plan.cost.circuits < vqs.compile(ansatz, dynamics).cost.circuits


@pytest.mark.slow
@pytest.mark.parametrize(
    ("strategy", "case"),
    [("direct", CASES[0]), ("direct", CASES[1])]
    + [(s, c) for s in ("auto", "hadamard") for c in CASES],
)
def test_postselected_pure_states(strategy, case):
    dynamics = case[0](zoo.random_hamiltonian(q[:2], 1))
    check(zoo.postselected_ansatz(), dynamics, None, strategy, principle=case[1])


@pytest.mark.slow
@pytest.mark.parametrize("name", zoo.mixed_dynamics())
@pytest.mark.parametrize("postselect", [False, True])
@pytest.mark.parametrize("copies", [1, 2])
def test_mixed_states(name, postselect, copies, monkeypatch):
    monkeypatch.setattr(selection, "MAX_ONE_COPY_QUBITS", 5 if copies == 1 else 0)
    ansatz, dynamics = zoo.mixed_ansatz(postselect), zoo.mixed_dynamics()[name][0]
    device = zoo.random_device(1, 5) if copies == 1 else None
    plan = check(ansatz, dynamics, device, "auto", time=0.3)
    assert plan.method == (selection.ONE_COPY, selection.TWO_COPIES)[copies - 1]


@pytest.mark.parametrize(("name", "postselect"), [("imaginary", True), ("superoperator", False)])
def test_controlled_swap_circuits(name, postselect):
    check(zoo.mixed_ansatz(postselect), zoo.mixed_dynamics()[name][0], None, "hadamard", time=0.3)


def test_auto_takes_two_copies_where_they_are_cheaper():
    chain = [cirq.ry(zoo.a)(q[4]), *map(cirq.CNOT, q[4:0:-1], q[3::-1]), cirq.H.on_each(q[:4])]
    ansatz = vqs.Ansatz(cirq.Circuit(chain, cirq.rz(zoo.b)(q[0])), environment=[q[4]])
    assert vqs.compile(ansatz, vqs.RealTime("X0 + X3")).method == selection.TWO_COPIES
    assert vqs.compile(zoo.mixed_ansatz(), vqs.RealTime("X0")).method == selection.ONE_COPY


@pytest.mark.parametrize(
    ("ansatz", "name", "copies"),
    [
        (zoo.postselected_ansatz(), "real", 1),
        (vqs.Ansatz(zoo.random_rotations(q[:3], 4)), "imaginary", 1),
    ]
    + [(zoo.mixed_ansatz(True), name, n) for name in ("imaginary", "lindblad") for n in (1, 2)],
)
def test_observables_and_the_residuals_constant(ansatz, name, copies):
    problem = problem_of(ansatz, zoo.mixed_dynamics()[name][0], "mclachlan")
    observables = problem.wired({"a": "X0 Y1 - 0.5 Z1 + 2"})
    formula = ObservationFormula(
        problem.program, list(observables.values()), problem if copies else None, copies
    )
    values = zoo.random_values(ansatz)
    plan = CompileTarget(None, "auto").plan(formula, "expectations", {}, np.inf)
    found = types.SimpleNamespace(
        **dict(zip(["values", "squared_speed", "energy"], outputs(plan, values, 0.3), strict=False))
    )
    exact = Exact().prepare(problem).observe(values, 0.3, observables, True)
    for field, value in vars(found).items():
        np.testing.assert_allclose(value, getattr(exact, field), atol=1e-8)


def test_three_commuting_rotations_of_a_pair_whose_frames_differ_in_handedness():
    strings = [cirq.DensePauliString(letters).on(*q[:2]) for letters in ("XY", "YX", "ZZ")]
    turns = map(rotation, strings, sympy.symbols("t:3"))
    circuit = cirq.Circuit(cirq.ry(0.4)(q[0]), cirq.rx(1.1)(q[1]), turns)
    check(vqs.Ansatz(circuit), vqs.RealTime("X0 + Z0 Y1 + Z1"), None, "direct")
