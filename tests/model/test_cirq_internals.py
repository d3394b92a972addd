"""These fail if a new Cirq has changed a private part that the package relies on."""

import cirq
import numpy as np
import pytest
import scipy.linalg
import sympy

from vqs_cirq.model.circuits.cirq_internals import (
    fields_of,
    generator_of,
    symbolic_phasor,
    with_fields,
)

a, q = sympy.Symbol("a"), cirq.LineQubit.range(3)


def test_a_gate_holds_its_symbols_in_fields_that_can_be_set():
    gate = cirq.PhasedFSimGate(theta=a)
    (name,) = [name for name, value in fields_of(gate).items() if value == a]
    assert with_fields(gate, {name: 0.3}) == cirq.PhasedFSimGate(theta=0.3)


@pytest.mark.parametrize("kind", [cirq.Simulator, cirq.DensityMatrixSimulator])
def test_a_simulator_holds_its_random_generator_in_a_field(kind):
    generator = np.random.RandomState(0)
    assert any(value is generator for value in fields_of(kind(seed=generator)).values())


@pytest.mark.parametrize("gate", [cirq.rx(0.3), cirq.ISWAP**0.3, cirq.CCX**2.3])
def test_a_power_gate_gives_its_generator(gate):
    unitary = scipy.linalg.expm(1j * np.pi * gate.exponent * generator_of(gate))
    np.testing.assert_allclose(unitary, cirq.unitary(gate), atol=1e-12)


def test_a_phasor_is_made_without_simplifying():
    string, exponent = cirq.X(q[0]) * cirq.Y(q[1]), sympy.sin(a) ** 2 + sympy.cos(a) ** 2
    assert symbolic_phasor(string, exponent).exponent_neg == exponent
    slow = cirq.PauliStringPhasor(string, exponent_neg=a, exponent_pos=-a)
    assert symbolic_phasor(string, a) == slow
