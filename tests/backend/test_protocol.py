"""A backend that the package has never seen drives its verbs."""

import cirq
import numpy as np
import pytest

import vqs_cirq as vqs
from benchmarks import workloads
from tests import references


class Dense(vqs.Backend):
    """Pure states by finite differences of Cirq's own state vector."""

    def prepare(self, problem):
        return DenseEvaluator(problem)


class DenseEvaluator:
    def __init__(self, problem):
        self.problem = problem

    def operator(self, wired, time):
        terms = zip(wired.paulis, wired.real_coefficients(time), strict=True)
        return cirq.PauliSum.from_pauli_strings([p.on(self.problem.system) * c for p, c in terms])

    def equation(self, values, time):
        ansatz, hamiltonian = self.problem.ansatz, self.operator(self.problem.hamiltonian, time)
        system = references.pure_system(
            ansatz, hamiltonian, values, imaginary=self.problem.imaginary
        )
        return vqs.Equation.exact(*system)

    def observe(self, values, time, observables, squared_speed):
        state = references.state(self.problem.ansatz, values)
        *images, driven = (
            self.operator(wired, time).matrix(self.problem.system) @ state
            for wired in (*observables.values(), self.problem.hamiltonian)
        )
        found, energy = (
            np.array([np.vdot(state, i).real for i in images]),
            np.vdot(state, driven).real,
        )
        variance = np.linalg.norm(driven - energy * state) ** 2
        return vqs.Observation(found, np.zeros(len(found)), variance, 0.0, energy, 1.0)


SMALL = workloads.ising(2, 1)


def test_equation():
    found, exact = (vqs.equation(*SMALL, SMALL.angles(), backend=b) for b in (Dense(), None))
    references.assert_system(found, (exact.matrix, exact.vector))


def test_evolve(tmp_path):
    options = {"duration": 0.1, "dt": 0.05, "observables": {"z": "Z0"}, "checkpoint": tmp_path}
    result = vqs.evolve(*SMALL, SMALL.zeros, backend=Dense(), **options)
    assert references.fidelities(result, vqs.ising(2)).min() > 1 - 1e-4
    assert result.expectations["z"][-1] == pytest.approx(np.cos(0.2), abs=1e-3)


def test_minimize_energy():
    ansatz = vqs.hardware_efficient_ansatz(2, 1, axes="Y")
    found = vqs.minimize_energy(ansatz, vqs.ising(2), [0.1, 0.2, 0.3, 0.4], backend=Dense())
    assert found.energy == pytest.approx(-np.sqrt(5), abs=1e-6)


def test_it_has_no_dry_run():
    with pytest.raises(vqs.VqsError, match="Sampled"):
        vqs.dry_run(*SMALL, duration=1, dt=1, backend=Dense())
