"""Among the angles that make one state, this module finds some at which M is well conditioned.

Shot noise σ along an eigenvector of M with the eigenvalue s moves the state by σ/√s, and a
direction with too small an s is lost. So the search maximises log det(M + λ), which is the
D-optimal design of experiments, over the angles whose state is the start. It also rewards each
local move that the tangents can make: a rotation of the start on the qubits of one term of H. It
needs the circuit and the start, and never looks at a state that has been evolved.
"""

from __future__ import annotations

import functools

import numpy as np
import scipy.linalg
import scipy.optimize
import sympy

from vqs_cirq.algorithms.growth.growth import free_prefix
from vqs_cirq.algorithms.growth.pools import default_pool, terms_of
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.rotations import Axis
from vqs_cirq.simulators.exact.pure import StateVectorEvaluator, whole_work
from vqs_cirq.simulators.exact.states import States
from vqs_cirq.support.kernels import threads
from vqs_cirq.support.memory import default_memory_limit
from vqs_cirq.symbolic.problem import Problem

# This λ is about the least eigenvalue that a million shots resolve. A larger one values strong
# directions above many directions, which follows worse.
_RESOLVED = 0.005
# A lone rotation has M = 1/4. Angles are worth changing if they gain what two such directions do.
_LEAST_GAIN = 2 * np.log(0.25 / _RESOLVED)
# A local move is met if its θ̇ needs no eigenvalue below this.
_EASY = 0.05
# What meeting one is worth beside the log det, and the price of infidelity that holds against that.
# In imaginary time the state stays short-ranged, and with a lower worth it misses whole bonds.
_REAL_TIME, _IMAGINARY_TIME = (0.5, 30.0), (10.0, 60.0)
# Each stage has a factor on that price, and its iterations. A high price from the first stage on
# would hold the search in the nearest poor maximum.
_STAGES = ((1, 25), (10, 15))
# The landscape has many maxima, so the search begins anew, from random angles of this size.
_MOST_TRIES, _FIRST_ANGLE = 24, 1.5
# Tries stop at this work, in the units of `whole_work`: about twenty seconds. One call costs
# `_CALL_WORK` beside its gates, and a single try may take `_LONGEST_TRY` times all of it.
_WORK, _CALL_WORK, _LONGEST_TRY = 8e9, 50_000, 4
# Two states count as the same below this infidelity, which takes at most so many Newton steps.
_SAME, _NEWTON_STEPS = 1e-12, 60
_DIFFERENCE = 1e-6
# A move counts as another if this share of it lies outside those before it.
_NEW = 0.3


def conditioned(problem: Problem, values: np.ndarray) -> np.ndarray:
    """Return better angles for the state at `values`, or `values` if none are found."""
    iterations = sum(stage[-1] for stage in _STAGES)
    work = iterations * len(values) * (whole_work(problem) + _CALL_WORK)
    if work > _LONGEST_TRY * _WORK or not problem.scales(values).all():
        return values
    search, generator = _Search(problem, values), np.random.default_rng(0)
    shape = (int(np.clip(_WORK // work, 1, _MOST_TRIES)), len(values))
    given, firsts = values * search.scales, _FIRST_ANGLE * generator.standard_normal(shape)
    with threads.serial():
        # Random angles show how many directions the ansatz has at best.
        if max(map(search.volume, firsts)) < search.volume(given) + _LEAST_GAIN:
            return values
        found = [angles for angles in map(search.descended, firsts) if angles is not None]
        best = min(found, key=search.cost, default=None)
        if best is None or search.cost(best) > search.cost(given) - _LEAST_GAIN:
            return values
    return best / search.scales


class _Search:
    """This works in angles: each parameter times its entry of `scales`."""

    def __init__(self, problem: Problem, values: np.ndarray) -> None:
        self.scales, memory = problem.scales(values), default_memory_limit()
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
        values, count = np.append(angles / self.scales, self._padding), len(angles)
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
        return -float(np.linalg.slogdet(_inverse(self._system(angles)[0], _RESOLVED))[1])

    def cost(self, angles: np.ndarray) -> float:
        """Return −log det(M + λ), less a reward for each local move that the tangents can make."""
        matrix, vectors = self._system(angles)
        met = np.vdot(vectors, _inverse(matrix, _EASY) @ vectors)
        return -self.volume(angles) - self._worth * float(met)

    def _penalised(self, angles: np.ndarray, price: float) -> tuple[float, np.ndarray]:
        """Return the cost with a penalty on the infidelity, and its gradient."""
        (matrix, vectors), (infidelity, slopes) = self._system(angles), self._infidelity(angles)
        velocities = _inverse(matrix, _EASY) @ vectors
        by_matrix = self._worth * velocities @ velocities.T - _inverse(matrix, _RESOLVED)
        nearby = map(self._system, angles + _DIFFERENCE * np.eye(len(angles)))
        changes = [
            np.vdot(by_matrix, m - matrix) - 2 * self._worth * np.vdot(velocities, v - vectors)
            for m, v in nearby
        ]
        value = self.cost(angles) + price * infidelity
        return value, np.array(changes) / _DIFFERENCE + price * slopes

    def _restored(self, angles: np.ndarray) -> np.ndarray | None:
        """Return nearby angles that make the start, by Levenberg-Marquardt steps, if any do."""
        for _ in range(_NEWTON_STEPS):
            infidelity, slopes = self._infidelity(angles)
            if infidelity < _SAME:
                return angles
            distance = slopes / (2 * np.sqrt(max(1 - infidelity, _SAME)))
            angles = angles - _inverse(self._system(angles)[0], 0.1 * infidelity**0.75) @ distance
        return None

    def descended(self, first: np.ndarray) -> np.ndarray | None:
        """Return angles of the start at a local minimum of the cost, if the search finds any."""
        angles = self._restored(first)
        if angles is None:
            return None
        for factor, iterations in _STAGES:
            cost = functools.partial(self._penalised, price=factor * self._price)
            angles = scipy.optimize.fmin_l_bfgs_b(cost, angles, maxiter=iterations)[0]
        return self._restored(angles)


def _inverse(matrix: np.ndarray, strength: float) -> np.ndarray:
    return np.linalg.inv(matrix + strength * np.eye(len(matrix)))


def _local_moves(problem: Problem, values: np.ndarray, state: np.ndarray) -> list[Pauli]:
    """Return strings within the terms of H whose rotations move the state in different ways."""
    supports = {term.support for term in terms_of(problem)}
    pool = default_pool(problem, values)
    strings = [s for s in pool if any(not s.support & ~support for support in supports)]
    if not strings:
        return []
    moved = np.array([string.apply(state) for string in strings])
    moved -= np.outer(moved @ state.conj(), state)
    _, triangle, order = scipy.linalg.qr(moved.view(float).T, mode="economic", pivoting=True)
    return [strings[k] for k in order[: np.count_nonzero(np.abs(triangle.diagonal()) > _NEW)]]
