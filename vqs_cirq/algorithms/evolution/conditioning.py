"""First angles that make the user's start, and at which the metric M is well conditioned.

Shot noise σ along an eigenvector of M with the eigenvalue s moves the state by σ/√s, and a
direction with too small an s is lost. So the search maximises

    log det(M + λ),

which is the D-optimal design of experiments, over the angles whose state is the start. It also
rewards each local move that the tangents can make: a rotation of the start on the qubits of one
term of H. It needs the circuit and the start, and never looks at a state that has been evolved.
The method is this package's.
"""

from __future__ import annotations

import functools

import numpy as np
import scipy.linalg
import scipy.optimize
import sympy

from vqs_cirq.algorithms.growth.generators import default_strings, terms_of
from vqs_cirq.algorithms.growth.growth import free_prefix
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.rotations import Axis
from vqs_cirq.simulators.exact.pure import StateVectorEvaluator, whole_work
from vqs_cirq.simulators.exact.states import States
from vqs_cirq.support.kernels import threads
from vqs_cirq.support.memory import default_memory_limit
from vqs_cirq.symbolic.problem import Problem

# The λ of log det(M + λ): about the least eigenvalue that a million shots resolve. A larger one
# values strong directions above many directions, which follows the dynamics worse.
_RESOLVED = 0.005
# What other angles must gain in log det: as much as two lone rotations, each with M = 1/4.
_LEAST_GAIN = 2 * np.log(0.25 / _RESOLVED)
# A local move is met if its θ̇ needs no eigenvalue of M below this. A judgement: ten times λ.
_EASY = 0.05
# A move counts as another if this share of it lies outside those before it. A judgement: with
# less, nearly equal moves are rewarded twice.
_NEW = 0.3

# The next four constants are judgements, whose effects the ablations measure on the workload "first
# angles".
# The worth of a met move beside the log det, and the price of infidelity that holds against it.
_REAL_TIME = (0.5, 30.0)
# The same in imaginary time. The state stays short-ranged, and a lower worth misses whole bonds.
_IMAGINARY_TIME = (10.0, 60.0)
# Each stage has a factor on that price, and its iterations of L-BFGS. A high price from the first
# stage on would hold the search in the nearest poor maximum.
_STAGES = ((1, 25), (10, 15))
# The landscape has many maxima, so the search begins anew up to so many times.
_MOST_TRIES = 24

# The standard deviation of a try's first angles, in radians: about a quarter turn.
_FIRST_ANGLE = 1.5
# Tries stop at this work, in the units of `whole_work`: about twenty seconds.
_WORK = 8e9
# What one evaluation costs beside its gates, in the same units. It is a rough figure.
_CALL_WORK = 50_000
# A single try may take this many times `_WORK`. A judgement of a user's patience.
_LONGEST_TRY = 4
# Two states count as the same below this infidelity, which is near rounding.
_SAME = 1e-12
# The most Levenberg-Marquardt steps back to the start. It only ends a try that has failed.
_NEWTON_STEPS = 60
# The step of a finite difference, in radians. Its error and its rounding are both negligible.
_DIFFERENCE = 1e-6


def condition_start(problem: Problem, values: np.ndarray) -> np.ndarray:
    """Return better angles for the state at `values`, or `values` if none are found."""
    iterations = sum(stage_iterations for _, stage_iterations in _STAGES)
    work_of_try = iterations * len(values) * (whole_work(problem) + _CALL_WORK)
    if work_of_try > _LONGEST_TRY * _WORK or not problem.scales(values).all():
        return values
    search = _Search(problem, values)
    users_angles = values * search.scales
    tries = int(np.clip(_WORK // work_of_try, 1, _MOST_TRIES))
    firsts = _FIRST_ANGLE * np.random.default_rng(0).standard_normal((tries, len(values)))
    with threads.serial():
        # Random angles show how many directions the ansatz has at best.
        if max(map(search.volume, firsts)) < search.volume(users_angles) + _LEAST_GAIN:
            return values
        minima = [angles for angles in map(search.descend, firsts) if angles is not None]
        best = min(minima, key=search.cost, default=None)
        if best is None or search.cost(best) > search.cost(users_angles) - _LEAST_GAIN:
            return values
    return best / search.scales


class _Search:
    """The cost of a choice of angles, and its descent. An angle is a parameter times its scale."""

    def __init__(self, problem: Problem, values: np.ndarray) -> None:
        memory = default_memory_limit()
        self.scales = problem.scales(values)
        self._states = States(problem.program, memory, tangents=True)
        self._start = self._states(values).ket.ravel()
        prefix = free_prefix("move", problem.ansatz.names)
        strings = _local_moves(problem, values, self._start)
        moves = {sympy.Symbol(f"{prefix}{k}"): Axis.of(string) for k, string in enumerate(strings)}
        self._evaluator = StateVectorEvaluator(problem.extended(moves, trial=True), memory)
        self._padding = np.zeros(len(moves))
        self._worth, self._price = _IMAGINARY_TIME if problem.imaginary else _REAL_TIME

    def _system(self, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return M, and as columns the V that each local move would give at unit speed."""
        count = len(angles)
        values = np.append(angles / self.scales, self._padding)
        rows = self._evaluator.equation(values, 0.0).matrix[:count] / self.scales[:, None]
        return rows[:, :count] / self.scales, 2 * rows[:, count:]

    def _infidelity(self, angles: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the infidelity to the start, and its gradient."""
        ket, _, tangents, _ = self._states(angles / self.scales)
        overlap = np.vdot(self._start, ket)
        slopes = tangents.reshape(len(angles), -1) @ self._start.conj() / self.scales
        return 1 - abs(overlap) ** 2, -2 * (overlap.conj() * slopes).real

    def volume(self, angles: np.ndarray) -> float:
        """Return log det(M + λ)."""
        matrix, _ = self._system(angles)
        _, log_determinant_of_inverse = np.linalg.slogdet(_inverse(matrix, _RESOLVED))
        return -float(log_determinant_of_inverse)

    def cost(self, angles: np.ndarray) -> float:
        """Return −log det(M + λ), less a reward for each local move that the tangents can make."""
        matrix, vectors = self._system(angles)
        met = np.vdot(vectors, _inverse(matrix, _EASY) @ vectors)
        return -self.volume(angles) - self._worth * float(met)

    def _cost_with_penalty(self, angles: np.ndarray, price: float) -> tuple[float, np.ndarray]:
        """Return the cost with a penalty on the infidelity, and its gradient."""
        matrix, vectors = self._system(angles)
        infidelity, slopes = self._infidelity(angles)
        velocities = _inverse(matrix, _EASY) @ vectors
        # The cost's derivative by M and V is known; theirs by an angle is a finite difference.
        by_matrix = self._worth * velocities @ velocities.T - _inverse(matrix, _RESOLVED)
        changes = []
        for nearby in angles + _DIFFERENCE * np.eye(len(angles)):
            nearby_matrix, nearby_vectors = self._system(nearby)
            through_matrix = np.vdot(by_matrix, nearby_matrix - matrix)
            through_vectors = 2 * self._worth * np.vdot(velocities, nearby_vectors - vectors)
            changes.append(through_matrix - through_vectors)
        value = self.cost(angles) + price * infidelity
        return value, np.array(changes) / _DIFFERENCE + price * slopes

    def _return_to_start(self, angles: np.ndarray) -> np.ndarray | None:
        """Return nearby angles that make the start, by Levenberg-Marquardt steps, if any do."""
        for _ in range(_NEWTON_STEPS):
            infidelity, slopes = self._infidelity(angles)
            if infidelity < _SAME:
                return angles
            distance = slopes / (2 * np.sqrt(max(1 - infidelity, _SAME)))
            matrix, _ = self._system(angles)
            damping = 0.1 * infidelity**0.75
            angles = angles - _inverse(matrix, damping) @ distance
        return None

    def descend(self, first: np.ndarray) -> np.ndarray | None:
        """Return angles of the start at a local minimum of the cost, if the search finds any."""
        angles = self._return_to_start(first)
        if angles is None:
            return None
        for factor, iterations in _STAGES:
            cost = functools.partial(self._cost_with_penalty, price=factor * self._price)
            angles = scipy.optimize.fmin_l_bfgs_b(cost, angles, maxiter=iterations)[0]
        return self._return_to_start(angles)


def _inverse(matrix: np.ndarray, strength: float) -> np.ndarray:
    return np.linalg.inv(matrix + strength * np.eye(len(matrix)))


def _local_moves(problem: Problem, values: np.ndarray, state: np.ndarray) -> list[Pauli]:
    """Return strings within the terms of H whose rotations move the state in different ways.

    They are a basis of tangents, from a pivoted QR decomposition. None joins the circuit, so none
    has a price.
    """
    supports = {term.support for term in terms_of(problem)}

    def lies_within_a_term(string: Pauli) -> bool:
        return any(not string.support & ~support for support in supports)

    strings = list(filter(lies_within_a_term, default_strings(problem, values)))
    if not strings:
        return []
    tangents = np.array([string.apply(state) for string in strings])
    tangents -= np.outer(tangents @ state.conj(), state)
    _, triangle, order = scipy.linalg.qr(tangents.view(float).T, mode="economic", pivoting=True)
    rank = np.count_nonzero(np.abs(triangle.diagonal()) > _NEW)
    return [strings[k] for k in order[:rank]]
