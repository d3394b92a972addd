import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vqs_cirq.simulators.tensors import contraction
from vqs_cirq.simulators.tensors.bricks import Bricks, LayerKind
from vqs_cirq.simulators.tensors.mps import Mps, Truncation

EXACT = Truncation(256, 1e-14)


def random_state(sites, inputs, generator):
    bonds = [1, *[3] * (sites - 1), 1]
    shapes = ((bonds[k], 2, inputs, bonds[k + 1], 2) for k in range(sites))
    return Mps([generator.normal(size=shape) @ [1, 1j] for shape in shapes], EXACT)


def unitary_of(bricks):
    qubits = cirq.LineQubit.range(bricks.sites)
    pairs = zip(bricks.places, bricks.gates, strict=True)
    gates = (cirq.MatrixGate(gate)(*qubits[site : site + 2]) for (_, site), gate in pairs)
    return cirq.Circuit(gates).unitary(qubits)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.integers(2, 5),
    st.lists(st.sampled_from(LayerKind), min_size=2, max_size=5),
    st.integers(0, 1),
    st.integers(1, 2),
    st.sampled_from([None, "number", "parity"]),
    st.booleans(),
)
def test_the_overlap_and_its_gradient_are_cirqs(sites, kinds, parity, inputs, charge, sideways):
    generator = np.random.default_rng(sites)
    target, idle = random_state(sites, inputs, generator), Bricks.idle(sites, kinds, parity, charge)
    first, angles, change = generator.normal(size=(3, idle.parameter_count))
    bricks = idle.rotate(first)[0]

    def true(angles):
        columns = unitary_of(bricks.rotate(angles)[0])[:, : inputs**sites]
        return np.vdot(target.dense(), columns) / inputs ** (sites / 2)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(contraction, "boundary_size", lambda *_: (1 << 20, sideways))
        overlap = contraction.BrickOverlap(target, len(kinds), parity)
    turned, chain_rule = bricks.rotate(angles)
    value, slopes = overlap(turned.gates)
    assert value == pytest.approx(true(angles), abs=1e-12)
    assert value == pytest.approx(target.overlap(turned.state(EXACT, inputs == 2)), abs=1e-7)
    slope = (true(angles + 1e-6 * change) - true(angles - 1e-6 * change)) / 2e-6
    assert chain_rule(slopes) @ change == pytest.approx(slope, abs=1e-7)


@pytest.mark.parametrize(("sites", "parity"), [(2, 1), (4, 0), (5, 1)])
def test_one_qubit_gates_act_before_or_after_the_circuit(sites, parity):
    idle = Bricks.idle(sites, [LayerKind.GENERAL] * 2 + [LayerKind.PLANAR], parity, None)
    bricks, _ = idle.rotate(np.random.default_rng(0).normal(size=idle.parameter_count))
    turns = [cirq.testing.random_unitary(2, random_state=site) for site in range(sites)]
    whole = unitary_of(bricks)
    assert np.allclose(unitary_of(bricks.after(enumerate(turns))), whole @ cirq.kron(*turns))
    assert np.allclose(unitary_of(bricks.followed_by(enumerate(turns))), cirq.kron(*turns) @ whole)
