"""Adaptive least-squares fit of a purification to a given density matrix σ.

The cost is ‖ρ(θ) − σ‖², with ρ the system's state after the environment is traced out. Its
Gauss-Newton step solves McLachlan's equation with σ − ρ in place of 𝓛(ρ):

    Σⱼ Tr(∂ᵢρ ∂ⱼρ) δθⱼ = Tr(∂ᵢρ (σ − ρ)).

The steps are damped as by Levenberg and Marquardt. Where they stop short of σ, the rotations that
promise the largest fall for their gates are appended, as in the growth of an evolution.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy.linalg
import sympy

from vqs_cirq.algorithms.growth.growth import Growth
from vqs_cirq.algorithms.growth.picker import Picker
from vqs_cirq.algorithms.growth.quadratic import Candidates
from vqs_cirq.algorithms.steady.liouvillian import trace_distance
from vqs_cirq.backend.equation import Equation
from vqs_cirq.model.rotations import Axis
from vqs_cirq.simulators.exact.states import Factors, States
from vqs_cirq.support.memory import default_memory_limit
from vqs_cirq.symbolic.problem import Problem

# All of these constants are judgements, which trade the time of a fit against its circuit's length.
# A round appends this share of the rotations that are there. More is quicker, and less is shorter.
_GROWTH = 0.3
# A rotation must promise to remove this share of the cost. Less would be fitted to rounding.
_LEAST_DROP = 1e-6
# The most steps of one descent, and the most tries of one step with ever more damping.
_MOST_STEPS = 30
# A descent ends once a step leaves more than this share of the cost.
_SLOW = 0.9
# It also ends once the misfit is this many times smaller than the tolerance.
_MARGIN = 100
# The factor by which the damping falls after a good step, and rises after a bad one.
_DAMPING_FACTOR = 4
# A fit has stalled when so many rounds in a row leave the share `_SLOW` of the cost.
_PATIENCE = 4
# How often a stalled fit is given random rotations, each time twice as many.
_MOST_STIRS = 4
# In radians: the first angle of a rotation that mixes the state, which at 0 would have no gradient.
_MIXING_ANGLE = 0.4


class PurificationFit:
    """A circuit that grows from `start`, and is fitted to one density matrix after another.

    Attributes:
        axes: The rotations that have been appended.
        angles: Theirs, after the last fit.
        problem: The start with those rotations.
    """

    def __init__(self, start: Problem, growth: Growth) -> None:
        self._start = start
        self._growth = growth
        self._is_mixing = False
        self.axes: list[Axis] = []
        self.angles = np.zeros(0)
        self._adopt(start)

    def _adopt(self, problem: Problem) -> None:
        self.problem = problem
        self._states = States(problem.program, default_memory_limit(), tangents=False)
        self._tangents = States(problem.program, default_memory_limit(), tangents=True)

    @property
    def _room(self) -> int:
        return self._growth.max_parameters - len(self.axes)

    def append(self, axes: Sequence[Axis], angles: float | np.ndarray = 0.0) -> None:
        """Append a rotation by these angles about each axis, as far as there is room."""
        added = list(axes[: self._room])
        named = {sympy.Symbol(f"g{k}"): axis for k, axis in enumerate(added, len(self.axes))}
        self.axes += added
        self.angles = np.append(self.angles, np.broadcast_to(angles, len(axes))[: len(added)])
        self._adopt(self.problem.extended(named))

    def state(self, angles: np.ndarray) -> np.ndarray:
        """Return ρ. Rotations beyond these angles are at 0."""
        ket, bra, *_ = self._states(np.pad(angles, (0, len(self.axes) - len(angles))))
        return ket @ bra.conj().T

    def fit(self, target: np.ndarray, tolerance: float) -> None:
        """Optimise and grow until the trace distance is within the tolerance, or nothing helps."""
        if trace_distance(self.state(self.angles), target) <= tolerance:
            return
        if not self._is_mixing and np.linalg.eigvalsh(target)[-1] < 1 - tolerance / 2:
            self._couple_to_environment()
        costs = [self._descend(target, tolerance)]
        lowest = costs[0]
        best = self.angles
        stirs = 0
        while self._room and trace_distance(self.state(self.angles), target) > tolerance:
            has_stalled = len(costs) > _PATIENCE and costs[-1] > _SLOW * costs[-1 - _PATIENCE]
            picked = [] if has_stalled else self._pick(target)
            if picked:
                self.append(picked)
            elif stirs < _MOST_STIRS:
                stirs += 1
                costs.clear()
                self._stir(len(target) * 2**stirs)
            else:
                break
            costs.append(self._descend(target, tolerance))
            if costs[-1] < lowest:
                lowest = costs[-1]
                best = self.angles
        self.angles = np.pad(best, (0, len(self.axes) - len(best)))

    def _stir(self, count: int) -> None:
        """Append random rotations. With enough of those, the cost has no local minimum."""
        random = np.random.default_rng(len(self.axes))
        picks = random.integers(len(self._growth.pool), size=count)
        self.append([self._growth.pool[pick] for pick in picks], random.uniform(-1, 1, count))

    def _couple_to_environment(self) -> None:
        """Couple each qubit of the environment to one of the system, which raises ρ's rank."""
        width = len(self._start.system)
        couplings: dict[tuple[int, str], tuple[int, Axis]] = {}
        for axis in self._growth.pool:
            letters = axis.strings[0].letters
            site = min(letters)
            partner = max(letters)
            if site < width <= partner and letters[partner] == "Y" and letters[site] != "Y":
                # Of the couplings of one kind, that from the nearest site is taken.
                kind = (partner, letters[site])
                offered = (abs(partner - width - site), axis)
                couplings[kind] = min(couplings.get(kind, offered), offered)
        self._is_mixing = True
        self.append([axis for _, axis in couplings.values()], _MIXING_ANGLE)

    def _cost(self, angles: np.ndarray, target: np.ndarray) -> float:
        return float(np.linalg.norm(self.state(angles) - target) ** 2)

    def _descend(self, target: np.ndarray, tolerance: float) -> float:
        """Take damped Gauss-Newton steps, and return the cost at their end."""
        cost = self._cost(self.angles, target)
        if not self.axes:
            return cost
        boldness = 1.0
        for _ in range(_MOST_STEPS):
            if cost < (tolerance / _MARGIN) ** 2:
                break
            system = _normal_equation(self._tangents(self.angles), target)
            identity = np.eye(len(self.angles))
            for _ in range(_MOST_STEPS):
                # Damping in proportion to the misfit keeps the convergence fast near the end.
                damping = math.sqrt(cost) / (10 * boldness) + 1e-12
                factor = scipy.linalg.cho_factor(system.matrix + damping * identity)
                new_angles = self.angles + scipy.linalg.cho_solve(factor, system.vector)
                new_cost = self._cost(new_angles, target)
                if new_cost < cost:
                    break
                boldness /= _DAMPING_FACTOR
            else:
                break
            is_slow = new_cost > _SLOW * cost
            self.angles = new_angles
            cost = new_cost
            boldness *= _DAMPING_FACTOR
            if is_slow:
                break
        return cost

    def _pick(self, target: np.ndarray) -> list[Axis]:
        """Pick the next round's rotations, by the fall of the cost that each promises."""
        pool = self._growth.pool.after(self.axes)
        program = self._growth.with_pool(self.problem).program
        states = States(program, default_memory_limit(), tangents=True)
        system = _normal_equation(states(np.pad(self.angles, (0, len(pool)))), target)
        picker = Picker(
            most=math.floor(_GROWTH * len(self.axes)) + 1,
            least_gain=_LEAST_DROP * self._cost(self.angles, target),
        )
        picked = picker.pick(pool, Candidates.of(system, len(self.axes)))
        return [pool[place] for place in picked]


def _normal_equation(factors: Factors, target: np.ndarray) -> Equation:
    """Return the Gauss-Newton system: Tr(∂ᵢρ ∂ⱼρ), and Tr(∂ᵢρ (σ − ρ))."""
    halves = factors.tangents @ factors.bra.conj().T
    derivatives = _coordinates(halves + halves.conj().swapaxes(1, 2))
    misfit = _coordinates(target - factors.ket @ factors.bra.conj().T)
    return Equation.exact(derivatives @ derivatives.T, derivatives @ misfit)


def _coordinates(hermitian: np.ndarray) -> np.ndarray:
    """Return real numbers whose dot products are Tr AB: Re A is symmetric, and Im A is not."""
    return (hermitian.real + hermitian.imag).reshape(*hermitian.shape[:-2], -1)
