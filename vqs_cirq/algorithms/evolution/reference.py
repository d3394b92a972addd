"""The true dynamics of a small system, to draw beside the variational curves and to check them.

The Schrödinger or master equation is integrated on the whole state, by SciPy's DOP853. Imaginary
time under a constant H goes by H's eigenvectors, where there are few enough.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.integrate

from vqs_cirq.algorithms.stepping.time_scale import LONG_ANGLE, TimeScale
from vqs_cirq.backend.protocol import Observables
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.trial_state import TrialState
from vqs_cirq.results.curves import curves_of
from vqs_cirq.results.result import Result
from vqs_cirq.simulators.exact.dense import expectation, true_velocity
from vqs_cirq.simulators.exact.states import exact_state
from vqs_cirq.simulators.tensors.mps import Mps, Truncation
from vqs_cirq.simulators.tensors.spectral import SpectralEvolution
from vqs_cirq.symbolic.problem import Problem

# The most qubits of a true state vector, which then has 4,096 entries.
_WIDEST_PURE = 12
# The most qubits of a true density matrix, which has as many.
_WIDEST_MIXED = _WIDEST_PURE // 2
# The most qubits of the ansatz, whose first state then has a million entries.
_WIDEST_ANSATZ = 20
# The most qubits on which H is diagonalised for imaginary time: a matrix of 1,024 rows.
_WIDEST_SPECTRAL = 10
# The most Pauli strings that are compared with the truth. A judgement: more would see more, and
# slow each run.
_MOST_STRINGS = 200
# A cooled state with less overlap with its start may have grown from rounding errors. A judgement.
_LEAST_OVERLAP = 1e-9
# The solver's relative tolerance for a curve that the user sees. A judgement: far below any run's.
_CURVE_TOLERANCE = 1e-10
# The same for a check of a run's warnings, which needs fewer digits.
_CHECK_TOLERANCE = 1e-7


def with_reference(
    result: Result,
    problem: Problem,
    observables: Observables,
    time_scale: TimeScale,
    values: np.ndarray | None = None,
) -> Result:
    """Add each observable under the true dynamics to `result`, or a note that says why not.

    They start from the state at `values`, which are by default the result's first.
    """
    if not observables:
        return result
    obstacle = _obstacle(problem, time_scale)
    rows = []
    if not obstacle:
        start = _state_at(problem, result.parameters[0] if values is None else values)
        true_states = _true_states(problem, start, result.times, time_scale, _CURVE_TOLERANCE)
        for time, state in zip(result.times, true_states, strict=True):
            rows.append([expectation(operator, time, state) for operator in observables.values()])
        if _has_left_its_sector(problem, start, state):
            obstacle = "imaginary time has blown up rounding errors in it"
    if obstacle:
        notes = [*result.metadata.get("notes", ()), f"The reference curve is left out: {obstacle}."]
        return dataclasses.replace(result, metadata=result.metadata | {"notes": notes})
    return dataclasses.replace(result, exact=curves_of(observables, result.times, np.array(rows)))


class TrueErrors(NamedTuple):
    """How far a run's states are from the true ones, at each output time.

    Attributes:
        distances: The trace distances.
        local: The largest one on two qubits, or half the error of an observable's string.
    """

    distances: np.ndarray
    local: np.ndarray


def true_errors(
    problem: Problem,
    observables: Observables,
    time_scale: TimeScale,
    times: np.ndarray,
    rows: np.ndarray,
) -> TrueErrors | None:
    """Compare the states at these rows of parameters with the true ones, if those are cheap."""
    if _obstacle(problem, time_scale) or problem.is_damped:
        return None
    strings = {string for observable in observables.values() for string in observable.paulis}
    wide_strings = [string for string in strings if string.support.bit_count() > 2]
    start = _state_at(problem, rows[0])
    true_states = _true_states(problem, start, times, time_scale, _CHECK_TOLERANCE)
    distances = []
    local_errors = []
    for values, true in zip(rows, true_states, strict=True):
        distance, local_error = _compare_states(
            problem,
            variational=_normalised(_state_at(problem, values)),
            true=_normalised(true),
            strings=wide_strings[:_MOST_STRINGS],
        )
        distances.append(distance)
        local_errors.append(local_error)
    if _has_left_its_sector(problem, start, true):
        return None
    return TrueErrors(distances=np.array(distances), local=np.array(local_errors))


def _compare_states(
    problem: Problem, variational: np.ndarray, true: np.ndarray, strings: Sequence[Pauli]
) -> tuple[float, float]:
    """Return the trace distance, and the largest local error, as `TrueErrors` has them."""
    string_errors = [
        abs(_mean(string, variational) - _mean(string, true)) / 2 for string in strings
    ]
    if problem.unseen:
        variational = _trace_out_unseen(problem, variational)
        true = _trace_out_unseen(problem, true)
    pair_errors = map(_distance, _pair_states(variational), _pair_states(true))
    return _distance(variational, true), max([*pair_errors, *string_errors])


def _trace_out_unseen(problem: Problem, vector: np.ndarray) -> np.ndarray:
    """Return the density matrix of the qubits that are not `unseen`."""
    # The first axis is the last wire.
    axes = [axis for axis, qubit in enumerate(problem.system[::-1]) if qubit not in problem.unseen]
    rows = _with_axes_as_rows(vector, len(problem.system), axes)
    return rows @ rows.conj().T


def _with_axes_as_rows(state: np.ndarray, width: int, axes: Sequence[int]) -> np.ndarray:
    """Return the state as a matrix, whose row is chosen by these of its `width` qubits."""
    tensor = state.reshape((2,) * width + (-1,))
    return np.moveaxis(tensor, axes, range(len(axes))).reshape(2 ** len(axes), -1)


def _normalised(state: np.ndarray) -> np.ndarray:
    return state / (np.linalg.norm(state) if state.ndim == 1 else np.trace(state))


def _mean(string: Pauli, state: np.ndarray) -> complex:
    return np.vdot(state, string.apply(state)) if state.ndim == 1 else np.trace(string.apply(state))


def _distance(first: np.ndarray, second: np.ndarray) -> float:
    """Return the trace distance of two unit vectors, or of two density matrices."""
    if first.ndim == 1:
        return float(np.linalg.norm(second - np.vdot(first, second) * first))
    return float(np.linalg.norm(first - second, "nuc") / 2)


def _pair_states(state: np.ndarray) -> list[np.ndarray]:
    """Return the density matrix of each pair of qubits, or of the only qubit."""
    width = len(state).bit_length() - 1
    # Either kind of state is ket·bra†.
    bra = state if state.ndim == 1 else np.eye(len(state))
    reduced_states = []
    for pair in itertools.combinations(range(width), min(width, 2)):
        kets = _with_axes_as_rows(state, width, pair)
        bras = _with_axes_as_rows(bra, width, pair)
        reduced_states.append(kets @ bras.conj().T)
    return reduced_states


def _is_plain_cooling(problem: Problem) -> bool:
    """Return whether a pure state goes through imaginary time under a constant H."""
    is_constant = problem.imaginary and problem.dynamics.operators()[0].is_constant
    return is_constant and not problem.is_mixed


def _cool_by_eigenvectors(
    problem: Problem, start: np.ndarray, times: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield exp(−Hτ)·ψ by H's eigenvectors. Steps would let rounding grow in a lower sector."""
    width = len(problem.system)
    reversal = {wire: width - 1 - wire for wire in range(width)}
    hamiltonian = problem.hamiltonian.relabelled(reversal)
    start = _normalised(start)
    evolution = SpectralEvolution(hamiltonian, True, start, float(times[-1]))
    whole = Mps.of_vector(start, Truncation(bond=len(start), cutoff=0.0))
    for time in times.tolist():
        yield evolution.advance(whole, 0.0, time).dense().ravel()


def _has_left_its_sector(problem: Problem, start: np.ndarray, end: np.ndarray) -> bool:
    """Return whether steps in imaginary time ended in a state that rounding may have seeded."""
    is_stepped = _is_plain_cooling(problem) and len(problem.system) > _WIDEST_SPECTRAL
    return is_stepped and abs(np.vdot(_normalised(start), _normalised(end))) < _LEAST_OVERLAP


def _true_states(
    problem: Problem, start: np.ndarray, times: np.ndarray, time_scale: TimeScale, tolerance: float
) -> Iterator[np.ndarray]:
    if _is_plain_cooling(problem) and len(problem.system) <= _WIDEST_SPECTRAL:
        return _cool_by_eigenvectors(problem, start, times)
    return _integrate(problem, start, times, time_scale, tolerance)


def _integrate(
    problem: Problem, start: np.ndarray, times: np.ndarray, time_scale: TimeScale, tolerance: float
) -> Iterator[np.ndarray]:
    """Yield the true state at each time, within this relative tolerance."""
    velocity = true_velocity(problem.dynamics, problem.system, problem.is_mixed)

    def field(time: float, flat: np.ndarray) -> np.ndarray:
        change = velocity(time, flat.reshape(start.shape)).ravel()
        if problem.is_mixed:
            return change
        # A fast global phase would cost steps, and shows in no observable.
        return change - np.vdot(flat, change) / np.vdot(flat, flat) * flat

    # Imaginary time can blow up the smallest amplitude, so that needs its digits too.
    absolute_tolerance = tolerance * (1e-6 if problem.imaginary else 1e-2)
    state = start
    reached = 0.0
    for time in times:
        while reached < time:
            # The solver is stopped at every pulse and jump, which it might otherwise step over.
            stop = time_scale.envelopes.reach(reached, time)
            solver = scipy.integrate.DOP853(
                field,
                t0=reached,
                y0=state.ravel(),
                t_bound=stop,
                rtol=tolerance,
                atol=absolute_tolerance,
            )
            while solver.status == "running":
                solver.step()
            reached = stop
            state = solver.y.reshape(start.shape)
        yield state


def _obstacle(problem: Problem, time_scale: TimeScale) -> str | None:
    """Return why the true dynamics is too costly to solve, if it is."""
    widest = _WIDEST_MIXED if problem.is_mixed else _WIDEST_PURE
    if len(problem.system) > widest:
        return f"it is solved for up to {widest} qubits, and there are {len(problem.system)}"
    if problem.has_circuit:
        program = problem.program
        if program.width * (2 if program.has_channel else 1) > _WIDEST_ANSATZ:
            return f"the ansatz's {program.width} qubits are too many for its first state"
    angle = time_scale.angle(0)
    if angle > LONG_ANGLE:
        return f"the state turns by {angle:.3g} radians, which would take too long to follow"
    return None


def _state_at(problem: Problem, values: np.ndarray) -> np.ndarray:
    if isinstance(problem.ansatz, TrialState):
        return problem.ansatz.state(values)
    ket, bra, *_ = exact_state(problem.program, values)
    return ket @ bra.conj().T if problem.is_mixed else ket[:, 0]
