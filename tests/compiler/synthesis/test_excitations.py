"""Excitations as CNOTs, against the exponentials of their matrices."""

import cirq
import numpy as np
import pytest
import scipy.linalg

from vqs_cirq.compiler.synthesis.excitations import synthesise_excitations
from vqs_cirq.compiler.synthesis.reachable import final_states, simplify_axes
from vqs_cirq.model.operators.fermions import excitation

QUBITS = cirq.LineQubit.range(6)
BITS = 0b000111
MOVES = [([0, 1], [3, 4]), ([2], [5]), ([1], [4]), ([0, 2], [3, 5]), ([1, 3], [2, 4]), ([0], [1])]
AXES = [excitation(sources, targets) for sources, targets in MOVES]
ANGLES = np.random.default_rng(0).normal(size=len(AXES)).tolist()
START = cirq.Circuit(cirq.X.on_each(QUBITS[:3]))


def true_state():
    state = START.final_state_vector(qubit_order=QUBITS, dtype=complex)
    for axis, angle in zip(AXES, ANGLES, strict=True):
        terms = zip(axis.strings, axis.shares, strict=True)
        generator = sum(share * string.matrix(range(6)) for string, share in terms)
        state = scipy.linalg.expm(-0.5j * angle * generator) @ state
    return state


def count_two_qubit_gates(axes):
    circuit = synthesise_excitations(axes, ANGLES[: len(axes)], BITS, QUBITS)
    return sum(len(operation.qubits) - 1 for operation in circuit.all_operations())


@pytest.mark.parametrize("axes", [AXES, simplify_axes(AXES, BITS, 6)], ids=["whole", "simplified"])
def test_the_circuit_makes_the_state_of_the_exponentials(axes):
    circuit = START + synthesise_excitations(axes, ANGLES, BITS, QUBITS)
    state = circuit.final_state_vector(qubit_order=QUBITS, dtype=complex)
    assert abs(np.vdot(true_state(), state)) == pytest.approx(1)


def test_the_reachable_bit_strings_hold_the_whole_state():
    indices = [int(f"{bits:06b}"[::-1], 2) for bits in final_states(AXES, BITS, 6)]
    assert len(indices) < 20
    assert np.linalg.norm(true_state()[indices]) == pytest.approx(1)


def test_a_first_double_excitation_is_one_turn_and_three_copies():
    assert count_two_qubit_gates(simplify_axes(AXES[:1], BITS, 6)) == 3
    assert count_two_qubit_gates(AXES[:1]) <= 13
