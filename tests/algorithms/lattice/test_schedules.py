"""The product formulas that a lattice's fit has to beat, against SciPy's matrix exponential."""

import cirq
import networkx as nx
import numpy as np
import pytest
import scipy.linalg

import vqs_cirq as vqs
from benchmarks.lattice_references import spin_model, square, true_infidelity
from vqs_cirq.algorithms.lattice.schedules import schedules_of
from vqs_cirq.algorithms.lattice.writing import write_circuit
from vqs_cirq.tasks.verb import task_of


@pytest.mark.parametrize(
    ("couplings", "layers"), [((0, 0, 1), (15, 30)), ((1, 0.6, 0.3), (21, 41))]
)
def test_the_last_schedule_is_of_fourth_order(couplings, layers):
    hamiltonian = spin_model(nx.star_graph(3), couplings, fields=(1, 0, 0.4), disorder=0.3)
    dynamics = vqs.RealTime(hamiltonian)
    compiler = task_of(vqs.compress, dynamics, duration=0.4, depth=9, unitary=True)[0].compiler
    true = scipy.linalg.expm(-0.4j * hamiltonian.matrix())
    errors = []
    for most in layers:
        schedule = schedules_of(compiler.lattice, most)[-1]
        assert len(schedule.colours) == most
        recipe = compiler._fitter.formula(schedule, 0.4)
        circuit = write_circuit(compiler.lattice, recipe, compiler.qubits, (), None)
        errors.append(np.sqrt(1 - abs(np.vdot(true, cirq.unitary(circuit)) / 16) ** 2))
    # Twice the steps gain 4 at the second order, and 16 or a little more at the fourth.
    assert errors[0] > 14 * errors[1]


@pytest.mark.slow
def test_a_deep_circuit_is_no_worse_than_suzukis():
    hamiltonian = spin_model(square(2, 7), couplings=(1, 1, 0), fields=(0, 0, 0))
    dynamics = vqs.RealTime(hamiltonian)
    found = vqs.compress(dynamics, duration=0.2, depth=84, unitary=True, tolerance=1e-12)
    suzuki = vqs.product_formula(dynamics, duration=0.2, steps=2, order=4)
    assert len(suzuki) // 2 <= 84
    infidelity = true_infidelity(found.circuit, hamiltonian, 0.2)
    assert infidelity < 1.1 * true_infidelity(suzuki, hamiltonian, 0.2)
