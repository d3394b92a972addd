"""Charges found from a circuit's gates, against the outcomes that Cirq's simulator gives it."""

import cirq
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import vqs_cirq as vqs
from vqs_cirq.model.operators.pauli import IDENTITY, Pauli
from vqs_cirq.model.rotations import rotation
from vqs_cirq.model.state import as_state
from vqs_cirq.symbolic.charges.finding import Charge, charges_at, charges_of
from vqs_cirq.symbolic.gates.program import program_of


def charges(source, basis=IDENTITY):
    state = as_state(source)
    program = program_of(state.ansatz)
    return charges_at(program, program.angles(state.values)[0], basis)


def assert_true(found, circuit):
    width = len(circuit.all_qubits())
    is_possible = np.abs(circuit.final_state_vector(dtype=np.complex128)) > 1e-5
    bits = np.flatnonzero(is_possible)[:, None] >> np.arange(width)[::-1] & 1
    for wires, value, modulus in found:
        ones = bits[:, wires].sum(axis=1)
        assert set(ones % modulus if modulus else ones) == {value}


def hopping(qubits, angle, steps=3):
    circuit = cirq.Circuit()
    for step in range(2 * steps):
        bonds = list(zip(qubits[step % 2 :: 2], qubits[step % 2 + 1 :: 2], strict=False))
        circuit.append(cirq.XX(*bond) ** angle for bond in bonds)
        circuit.append(cirq.YY(*bond) ** angle for bond in bonds)
    return circuit


def test_a_wide_chain_keeps_its_number_in_any_gates_and_at_all_values():
    qubits = cirq.LineQubit.range(70)
    start = cirq.Circuit(cirq.X.on_each(qubits[::2]))
    expected = (Charge(tuple(range(70)), 35),)
    symbolic = vqs.Ansatz(start + hopping(qubits, sympy.Symbol("t"), steps=1))
    assert charges_of(program_of(symbolic)) == expected
    in_czs = cirq.optimize_for_target_gateset(
        start + hopping(qubits, 0.2, steps=1), gateset=cirq.CZTargetGateset()
    )
    assert charges(in_czs) == expected


def test_each_species_has_its_number_also_across_long_strings():
    qubits = cirq.LineQubit.range(72)
    circuit = cirq.Circuit(cirq.X.on_each(qubits[0], qubits[1], qubits[2]))
    for first in range(68):
        for letter in "XY":
            string = Pauli.of({first: letter, first + 4: letter, first + 1: "Z", first + 3: "Z"})
            circuit.append(rotation(string.on(qubits), 0.3 * sympy.Symbol("t")))
    circuit.append(cirq.ISWAP(qubits[k], qubits[k + 2]) ** 0.3 for k in (0, 1))
    circuit.append(cirq.CZ(*qubits[:2]) ** 0.4)
    found = charges_of(program_of(vqs.Ansatz(circuit)))
    assert set(found) == {Charge(tuple(range(0, 72, 2)), 2), Charge(tuple(range(1, 72, 2)), 1)}


def test_an_ising_chain_has_a_parity_in_x_alone():
    qubits = cirq.LineQubit.range(65)
    couplings = [cirq.ZZ(a, b) ** 0.2 for a, b in zip(qubits, qubits[1:], strict=False)]
    circuit = cirq.Circuit(cirq.H.on_each(qubits), cirq.Z(qubits[3]))
    circuit += cirq.Circuit(couplings, cirq.rx(0.4).on_each(qubits)) * 2
    assert charges(circuit) == ()
    in_x = Pauli.of(dict.fromkeys(range(65), "X"))
    assert charges(circuit, in_x) == (Charge(tuple(range(65)), 1, 2),)


@given(st.integers(0, 10**6))
@settings(max_examples=25, derandomize=True, deadline=None)
def test_every_charge_that_is_found_is_true(seed):
    generator = np.random.default_rng(seed)
    qubits = cirq.LineQubit.range(11)
    gates = [cirq.ISWAP**0.3, cirq.CZ**0.7, cirq.SWAP**0.4, cirq.CSWAP, cirq.T, cirq.XX**0.2]
    gates += [cirq.X, cirq.H, cirq.CNOT, cirq.Y**0.5]
    circuit = cirq.Circuit(cirq.X(qubit) ** int(generator.integers(2)) for qubit in qubits)
    for kind in generator.integers(generator.integers(4, 11), size=25):
        places = generator.choice(11, cirq.num_qubits(gates[kind]), replace=False)
        circuit.append(gates[kind].on(*(qubits[place] for place in places)))
    assert_true(charges(circuit), circuit)
    # Idle qubits make the circuit too wide for its bit strings to be listed.
    wide = charges(circuit + cirq.I.on_each(cirq.LineQubit.range(11, 63)))
    assert_true([charge for charge in wide if max(charge.wires) < 11], circuit)


@pytest.mark.slow
def test_a_fermionic_ground_state_has_a_number_for_each_spin():
    lowest = vqs.ground_state(vqs.fermi_hubbard(3), electrons=(2, 1))
    found = charges_of(program_of(lowest.to_state().ansatz))
    assert set(found) == {Charge((0, 2, 4), 2), Charge((1, 3, 5), 1)}
