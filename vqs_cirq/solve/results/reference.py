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
from vqs_cirq.solve.stepping.pace import LONG_ANGLE, Pace
from vqs_cirq.symbolic.problem import Problem

# The true state has at most 4,096 entries, and the ansatz's first state at most a million.
_WIDEST_PURE, _WIDEST_MIXED, _WIDEST_ANSATZ = 12, 6, 20


def with_reference(
    result: Result,
    problem: Problem,
    observables: Observables,
    pace: Pace,
    values: np.ndarray | None = None,
) -> Result:
    """`result` with each observable under the true dynamics, or with a note that says why not.

    They start from the state at `values`, which are by default the result's first.
    """
    if not observables:
        return result
    if obstacle := _obstacle(problem, pace):
        notes = [*result.metadata.get("notes", ()), f"The reference curve is left out: {obstacle}."]
        return dataclasses.replace(result, metadata=result.metadata | {"notes": notes})
    start = _first_state(problem, result.parameters[0] if values is None else values)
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
        while earlier < time:
            # The solver is stopped at every pulse and jump, which it might otherwise step over.
            stop = pace.envelopes.reach(earlier, time)
            solution = scipy.integrate.solve_ivp(
                field, (earlier, stop), state.ravel(), "DOP853", rtol=1e-10, atol=1e-12
            )
            earlier, state = stop, solution.y[:, -1].reshape(start.shape)
        for name, observable in observables.items():
            curves[name].append(expectation(observable, time, state))
    return dataclasses.replace(result, exact={name: np.array(c) for name, c in curves.items()})


def _obstacle(problem: Problem, pace: Pace) -> str | None:
    widest = _WIDEST_MIXED if problem.is_mixed else _WIDEST_PURE
    if len(problem.system) > widest:
        return f"it is solved for up to {widest} qubits, and there are {len(problem.system)}"
    if problem.has_circuit:
        program = problem.program
        if program.width * (2 if program.has_channel else 1) > _WIDEST_ANSATZ:
            return f"the ansatz's {program.width} qubits are too many for its first state"
    if (angle := pace.angle(0)) > LONG_ANGLE:
        return f"the state turns by {angle:.3g} radians, which would take too long to follow"
    return None


def _first_state(problem: Problem, values: np.ndarray) -> np.ndarray:
    if isinstance(problem.ansatz, TrialState):
        return problem.ansatz.state(values)
    ket, bra, *_ = exact_state(problem.program, values)
    return ket @ bra.conj().T if problem.is_mixed else ket[:, 0]
