import itertools

import cirq
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

from vqs_cirq.compiler.ir.operations import Angle
from vqs_cirq.compiler.plan.binding import Binder
from vqs_cirq.compiler.synthesis.counts import native_count
from vqs_cirq.compiler.synthesis.layers import native_layers
from vqs_cirq.compiler.synthesis.states import prepare
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.catalogue import NATIVE_GATES, native_gate

# The others are dressed only as a circuit is written out, and test_other_gates.py has them.
FIXED = [name for name, gate in NATIVE_GATES.items() if not gate.is_dressed]

PAULIS = np.array([cirq.unitary(gate) for gate in (cirq.X, cirq.Y, cirq.Z)])
# Every boundary between two counts lies on this grid.
TWELFTHS = st.integers(-24, 24).map(lambda k: k * np.pi / 12)
NEAR = st.builds(lambda x, step: x + step, TWELFTHS, st.sampled_from([1e-6, -1e-9, 1e-10, -1e-13]))
ANGLES = st.one_of(st.just(0.0), TWELFTHS, NEAR, st.floats(-7, 7))


def interaction(angles):
    total = sum(angle * np.kron(pauli, pauli) for angle, pauli in zip(angles, PAULIS, strict=True))
    return scipy.linalg.expm(-0.5j * total)


def product(layers, gate):
    total = np.kron(*layers[0])
    for layer in layers[1:]:
        total = np.kron(*layer) @ cirq.unitary(native_gate(gate).gate) @ total
    return total


def check(angles, variable, gate):
    axes = tuple(Angle(0.0, ((k, 1.0),)) if variable[k] else Angle(angles[k]) for k in range(3))
    binder = Binder(gate, 3)
    slots = [[binder.slot(factors) for factors in layer] for layer in native_layers(axes, gate)]
    gates = binder(np.array(angles, float))
    made = product([[su2.to_matrix(gates[:, slot]) for slot in layer] for layer in slots], gate)
    cirq.testing.assert_allclose_up_to_global_phase(made, interaction(angles), atol=1e-7)
    assert len(slots) - 1 == native_count(axes, gate)


@pytest.mark.slow
@pytest.mark.parametrize("gate", FIXED)
@settings(max_examples=400)
@given(st.tuples(ANGLES, ANGLES, ANGLES), st.tuples(*[st.booleans()] * 3))
def test_layers_make_the_interaction(gate, angles, variable):
    check(angles, variable, gate)


@pytest.mark.parametrize("gate", FIXED)
def test_every_corner_and_boundary(gate):
    for a, b, c in itertools.combinations_with_replacement(np.arange(7) * np.pi / 12, 3):
        check((b, -a, c), [False] * 3, gate)
        check((c, b, a), [False, True, False], gate)


@pytest.mark.parametrize("gate", [name for name in FIXED if native_gate(name).entanglers])
@settings(max_examples=150)
@given(st.tuples(ANGLES, ANGLES, ANGLES), st.tuples(*[ANGLES] * 4))
def test_a_preparation_makes_the_state(gate, angles, turns):
    first, second = (
        su2.product(su2.turn("Z", turns[k]), su2.turn("X", turns[k + 1])) for k in (0, 2)
    )
    wanted = interaction(angles) @ np.kron(first, second)
    gates = prepare(np.array([first, second]).T[..., None], np.array(angles)[:, None], gate)
    matrices = [su2.to_matrix(column) for column in gates[..., 0].T]
    made = np.kron(*matrices[:2])[:, 0]
    for k, entangler in enumerate(native_gate(gate).entanglers, start=1):
        assert native_count(tuple(map(Angle, entangler)), gate) == 1
        made = np.kron(*matrices[2 * k : 2 * k + 2]) @ interaction(entangler) @ made
    cirq.testing.assert_allclose_up_to_global_phase(made, wanted, atol=1e-9)


def least_infidelity(angles, count, gate):
    """What a numerical search over all one-qubit gates achieves with `count` native gates."""
    target = interaction(angles)

    def misfit(x):
        vectors = x[1:].reshape(-1, 2, 3)
        size = np.linalg.norm(vectors, axis=2)[..., None, None]
        layers = np.cos(size) * np.eye(2) - 1j * np.sinc(size / np.pi) * np.tensordot(
            vectors, PAULIS, 1
        )
        return (np.exp(1j * x[0]) * product(layers, gate) - target).view(float).ravel()

    starts = np.random.default_rng(0).normal(size=(6, 6 * count + 7))
    return min(scipy.optimize.least_squares(misfit, x, max_nfev=40).cost for x in starts)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("angles", "count"),
    [
        ((0.2, 0.2, 0.2), 4),
        ((0.3, 0.3, 0.3), 3),
        ((1.2, 1.2, 0), 2),
        ((1.45, 1.45, 0), 3),
    ],
)
def test_a_search_finds_no_shorter_sycamore_circuit(angles, count):
    assert native_count(tuple(map(Angle, angles)), "sycamore") == count
    assert least_infidelity(angles, count, "sycamore") < 1e-8
    assert least_infidelity(angles, count - 1, "sycamore") > 1e-3


def test_no_one_circuit_of_under_four_sycamores_makes_every_givens_rotation():
    assert least_infidelity((np.pi / 2, np.pi / 2, 0), 2, "sycamore") > 1e-3
    assert least_infidelity((0.1, 0.1, 0), 3, "sycamore") > 1e-3
