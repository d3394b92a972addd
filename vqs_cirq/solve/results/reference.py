"""The true curves of a small system, to draw beside the variational ones."""

from __future__ import annotations

import dataclasses
import itertools

import numpy as np
import scipy.integrate

from vqs_cirq.backend.protocol import Observables
from vqs_cirq.model.trial_state import TrialState
from vqs_cirq.simulators.exact.dense import expectation, true_velocity
from vqs_cirq.simulators.exact.states import exact_state
from vqs_cirq.solve.results.result import Result
from vqs_cirq.symbolic.problem import Problem

# The true state has at most 4,096 entries, and the ansatz's first state at most a million.
_WIDEST_PURE, _WIDEST_MIXED, _WIDEST_ANSATZ = 12, 6, 20


def with_reference(result: Result, problem: Problem, observables: Observables) -> Result:
    """`result` with each observable under the true dynamics, unless the system is too large."""
    start = _first_state(problem, result.parameters[0]) if observables else None
    if start is None:
        return result
    velocity = true_velocity(problem.dynamics, problem.system, problem.is_mixed)

    def field(time: float, flat: np.ndarray) -> np.ndarray:
        change = velocity(time, flat.reshape(start.shape)).ravel()
        if problem.is_mixed:
            return change
        # A fast global phase would cost steps, and shows in no observable.
        return change - np.vdot(flat, change) / np.vdot(flat, flat) * flat

    curves: dict[str, list[float]] = {name: [] for name in observables}
    state = start
    for earlier, time in itertools.pairwise([0, *result.times]):
        if time > earlier:
            solution = scipy.integrate.solve_ivp(
                field, (earlier, time), state.ravel(), "DOP853", rtol=1e-10, atol=1e-12
            )
            state = solution.y[:, -1].reshape(start.shape)
        for name, observable in observables.items():
            curves[name].append(expectation(observable, time, state))
    return dataclasses.replace(result, exact={name: np.array(c) for name, c in curves.items()})


def _first_state(problem: Problem, values: np.ndarray) -> np.ndarray | None:
    if len(problem.system) > (_WIDEST_MIXED if problem.is_mixed else _WIDEST_PURE):
        return None
    if isinstance(problem.ansatz, TrialState):
        return problem.ansatz.state(values)
    program = problem.program
    if program.width * (2 if program.has_channel else 1) > _WIDEST_ANSATZ:
        return None
    ket, bra, *_ = exact_state(program, values)
    return ket @ bra.conj().T if problem.is_mixed else ket[:, 0]
