"""The kernels of a lattice's fit, against `expm` and finite differences."""

import networkx as nx
import numpy as np
import pytest
import scipy.linalg

import vqs_cirq as vqs
from benchmarks.lattice_references import spin_model
from vqs_cirq.algorithms.lattice.fitting import PatchFitter, project_patch
from vqs_cirq.algorithms.lattice.probes import fitting_probe
from vqs_cirq.algorithms.lattice.schedules import back_and_forth
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.model.spin_lattice import SpinLattice
from vqs_cirq.simulators.exact.kernels.blocks import evolve_exactly


def random_lattice(seed):
    rng = np.random.default_rng(seed)
    couplings, fields = rng.normal(size=(2, 3))
    graph = nx.gnm_random_graph(5, 6, seed=seed)
    hamiltonian = spin_model(graph, couplings=couplings, fields=fields, disorder=1, seed=seed)
    qubits = sorted(hamiltonian.qubits)
    lattice = SpinLattice.of(vqs.RealTime(hamiltonian).hamiltonian.wired(qubits), 5)
    return lattice, hamiltonian.matrix(qubits[::-1])


@pytest.mark.parametrize(("seed", "time"), [(0, 1e-4), (1, 0.7), (2, 30.0)])
def test_exact_evolution_is_expm(seed, time):
    lattice, matrix = random_lattice(seed)
    start = np.random.default_rng(seed).normal(size=64).view(complex)
    expected = scipy.linalg.expm(-1j * time * matrix) @ start
    assert evolve_exactly(lattice, start, time) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("layers", [1, 4])
def test_the_equation_of_a_patch_is_that_of_finite_differences(layers):
    lattice, _ = random_lattice(3)
    fitter = PatchFitter.of(lattice, native_gate("cz"), effort=1)
    ansatz = fitter.formula(back_and_forth(lattice.colour_count, layers), 0.3).ansatz(lattice)
    weights = np.random.default_rng(0).normal(scale=0.05, size=ansatz.weight_count)
    start, target = fitting_probe(lattice, 0.3)

    def state_at(weights):
        return ansatz.layout.blocks(ansatz.angles(0.3, weights)).apply(start)

    state = state_at(weights)
    shifts = 1e-5 * np.eye(len(weights))
    tangents = np.array([state_at(weights + h) - state_at(weights - h) for h in shifts]) / 2e-5
    tangents -= np.outer(tangents @ state.conj(), state)
    way = np.exp(1j * np.angle(np.vdot(target, state))) * target - state

    equation = project_patch(ansatz, 0.3, weights)
    assert equation.matrix == pytest.approx((tangents.conj() @ tangents.T).real, abs=1e-5)
    assert equation.vector == pytest.approx((tangents.conj() @ way).real, abs=1e-5)
