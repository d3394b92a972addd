"""A small system's true curves are found here, to draw and to check the variational ones."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator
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

# The true state has at most 4,096 entries, and the ansatz's first state at most a million.
_WIDEST_PURE, _WIDEST_MIXED, _WIDEST_ANSATZ = 12, 6, 20
# So many Pauli strings are compared with the truth. More would see more, and slow each run.
_MOST_STRINGS = 200
# Up to so many qubits H is diagonalised for imaginary time.
_WIDEST_SPECTRAL = 10
_LEAST_OVERLAP = 1e-9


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
        true = _true_states(problem, start, result.times, time_scale, 1e-10)
        for time, state in zip(result.times, true, strict=True):
            rows.append(
                [expectation(observable, time, state) for observable in observables.values()]
            )
        if _has_left_its_sector(problem, start, state):
            obstacle = "imaginary time has blown up rounding errors in it"
    if obstacle:
        notes = [*result.metadata.get("notes", ()), f"The reference curve is left out: {obstacle}."]
        return dataclasses.replace(result, metadata=result.metadata | {"notes": notes})
    return dataclasses.replace(result, exact=curves_of(observables, result.times, np.array(rows)))


class TrueErrors(NamedTuple):
    """These say how far a run's states are from the true ones, at each output time.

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
    wide = [string for string in strings if string.support.bit_count() > 2][:_MOST_STRINGS]
    found = []
    start = _state_at(problem, rows[0])
    true_states = _true_states(problem, start, times, time_scale, 1e-7)
    for values, true in zip(rows, true_states, strict=True):
        pair = [_normalised(state) for state in (_state_at(problem, values), true)]
        shifts = [abs(_mean(string, pair[0]) - _mean(string, pair[1])) / 2 for string in wide]
        if problem.unseen:
            pair = [_seen_part(problem, state) for state in pair]
        ours, theirs = (_reduced_states(state) for state in pair)
        found.append((_distance(*pair), max([*map(_distance, ours, theirs), *shifts])))
    return None if _has_left_its_sector(problem, start, true) else TrueErrors(*np.array(found).T)


def _seen_part(problem: Problem, vector: np.ndarray) -> np.ndarray:
    """Return the density matrix of the qubits that are not `unseen`."""
    # The first axis is the last wire.
    seen = [axis for axis, q in enumerate(problem.system[::-1]) if q not in problem.unseen]
    tensor = np.moveaxis(vector.reshape((2,) * len(problem.system)), seen, range(len(seen)))
    rows = tensor.reshape(2 ** len(seen), -1)
    return rows @ rows.conj().T


def _normalised(state: np.ndarray) -> np.ndarray:
    return state / (np.linalg.norm(state) if state.ndim == 1 else np.trace(state))


def _mean(string: Pauli, state: np.ndarray) -> complex:
    return np.vdot(state, string.apply(state)) if state.ndim == 1 else np.trace(string.apply(state))


def _distance(first: np.ndarray, second: np.ndarray) -> float:
    if first.ndim == 1:
        return float(np.linalg.norm(second - np.vdot(first, second) * first))
    return float(np.linalg.norm(first - second, "nuc") / 2)


def _reduced_states(state: np.ndarray) -> list[np.ndarray]:
    """Return the density matrix of each pair of qubits, or of the only qubit."""
    width, found = len(state).bit_length() - 1, []
    bra = state if state.ndim == 1 else np.eye(len(state))
    for pair in itertools.combinations(range(width), min(width, 2)):
        tensors = (own.reshape(*(2,) * width, -1) for own in (state, bra))
        moved = (np.moveaxis(own, pair, range(len(pair))) for own in tensors)
        kets, bras = (own.reshape(2 ** len(pair), -1) for own in moved)
        found.append(kets @ bras.conj().T)
    return found


def _is_plain_cooling(problem: Problem) -> bool:
    is_constant = problem.imaginary and problem.dynamics.operators()[0].is_constant
    return is_constant and not problem.is_mixed


def _cooled_in_its_sector(
    problem: Problem, start: np.ndarray, times: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield exp(−Hτ)·ψ by H's eigenvectors. Steps would let rounding grow in a lower sector."""
    width = len(problem.system)
    hamiltonian = problem.hamiltonian.relabelled(dict(enumerate(reversed(range(width)))))
    start = _normalised(start)
    evolution = SpectralEvolution(hamiltonian, True, start, float(times[-1]))
    whole = Mps.of_vector(start, Truncation(bond=len(start), cutoff=0.0))
    for time in times.tolist():
        yield evolution.advance(whole, 0.0, time).dense().ravel()


def _has_left_its_sector(problem: Problem, start: np.ndarray, end: np.ndarray) -> bool:
    """Tell whether steps in imaginary time have ended in a state that rounding may have seeded."""
    is_stepped = _is_plain_cooling(problem) and len(problem.system) > _WIDEST_SPECTRAL
    return is_stepped and abs(np.vdot(_normalised(start), _normalised(end))) < _LEAST_OVERLAP


def _true_states(
    problem: Problem, start: np.ndarray, times: np.ndarray, time_scale: TimeScale, tolerance: float
) -> Iterator[np.ndarray]:
    if _is_plain_cooling(problem) and len(problem.system) <= _WIDEST_SPECTRAL:
        yield from _cooled_in_its_sector(problem, start, times)
        return
    velocity, state = true_velocity(problem.dynamics, problem.system, problem.is_mixed), start

    def field(time: float, flat: np.ndarray) -> np.ndarray:
        change = velocity(time, flat.reshape(start.shape)).ravel()
        if problem.is_mixed:
            return change
        # A fast global phase would cost steps, and shows in no observable.
        return change - np.vdot(flat, change) / np.vdot(flat, flat) * flat

    # Imaginary time can blow up the smallest amplitude, so that needs its digits too.
    least = tolerance * (1e-6 if problem.imaginary else 1e-2)
    for earlier, time in itertools.pairwise([0, *times]):
        while earlier < time:
            # The solver is stopped at every pulse and jump, which it might otherwise step over.
            stop = time_scale.envelopes.reach(earlier, time)
            precision = {"rtol": tolerance, "atol": least}
            solver = scipy.integrate.DOP853(field, earlier, state.ravel(), stop, **precision)
            while solver.status == "running":
                solver.step()
            earlier, state = stop, solver.y.reshape(start.shape)
        yield state


def _obstacle(problem: Problem, time_scale: TimeScale) -> str | None:
    widest = _WIDEST_MIXED if problem.is_mixed else _WIDEST_PURE
    if len(problem.system) > widest:
        return f"it is solved for up to {widest} qubits, and there are {len(problem.system)}"
    if problem.has_circuit:
        program = problem.program
        if program.width * (2 if program.has_channel else 1) > _WIDEST_ANSATZ:
            return f"the ansatz's {program.width} qubits are too many for its first state"
    if (angle := time_scale.angle(0)) > LONG_ANGLE:
        return f"the state turns by {angle:.3g} radians, which would take too long to follow"
    return None


def _state_at(problem: Problem, values: np.ndarray) -> np.ndarray:
    if isinstance(problem.ansatz, TrialState):
        return problem.ansatz.state(values)
    ket, bra, *_ = exact_state(problem.program, values)
    return ket @ bra.conj().T if problem.is_mixed else ket[:, 0]
