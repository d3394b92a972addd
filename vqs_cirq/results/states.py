"""A result's states are simulated or measured here, for what is no expectation of the user's."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np
import scipy.special

from vqs_cirq.algorithms.stepping.options import checked_backend
from vqs_cirq.backend.protocol import Backend, State, Workload
from vqs_cirq.compiler.synthesis.free_angles import with_free_angles
from vqs_cirq.model.dynamics import RealTime
from vqs_cirq.model.operators import fermions
from vqs_cirq.model.operators.forms import named_operators
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.operators.products import Terms
from vqs_cirq.model.operators.subsystems import check_subsystems, decoded_subsystems
from vqs_cirq.model.operators.sums import Operator, Part
from vqs_cirq.model.tapering import Taper
from vqs_cirq.results.curves import Curves
from vqs_cirq.simulators.exact.states import exact_state
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.memory import default_memory_limit, format_bytes
from vqs_cirq.symbolic.problem import Problem

# Up to the first width a whole state is simulated. Tomography takes at most the second.
_WHOLE, _WIDEST_TOMOGRAPHY = 22, 6
_BYTES_PER_ENTRY = 16


class Estimate(NamedTuple):
    """This is a measured number or array, and its standard error."""

    value: Any
    error: Any


def states_of(result: Curves, rows: list[int]) -> list[State]:
    """Return the states at these rows, each with only the gates that it needs."""
    times, parameters = result.times[rows], result.parameters[rows]
    if result.circuits:
        qubits = sorted({qubit for circuit in result.circuits for qubit in circuit.all_qubits()})
        opened = (with_free_angles(result.circuits[row], qubits) for row in rows)
        return [
            State(Problem(ansatz, RealTime(0)), values, time)
            for (ansatz, values), time in zip(opened, times.tolist(), strict=True)
        ]
    ansatz = result.checked_ansatz()

    @functools.cache
    def problem(kept: tuple[Any, ...]) -> Problem:
        is_whole = len(kept) == len(ansatz.parameters)
        return Problem(ansatz if is_whole else ansatz.keeping(kept), RealTime(0))

    states = []
    for time, row in zip(times.tolist(), parameters, strict=True):
        turned = tuple(symbol for symbol, x in zip(ansatz.parameters, row, strict=True) if x)
        own = problem(turned or ansatz.parameters[:1])  # A backend needs one parameter at least.
        values = dict(zip(ansatz.names, row, strict=True))
        states.append(State(own, np.array([values[name] for name in own.ansatz.names]), time))
    return states


def taper_of(result: Curves) -> Taper | None:
    """Return the map from the user's qubits to those of the circuits, if it removes any."""
    return Taper.decoded(result.metadata["taper"]) if "taper" in result.metadata else None


def system_of(result: Curves) -> tuple[cirq.Qid, ...]:
    """Return the qubits on which the user stated the problem."""
    if taper := taper_of(result):
        return taper.qubits
    circuits = result.circuits
    return tuple(sorted(circuits[0].all_qubits())) if circuits else result.checked_ansatz().system


def on_its_qubits(result: Curves, observables: Any) -> dict[str, Operator]:
    """Return the observables on the qubits that tapering has left, if the result was tapered."""
    if recorded := decoded_subsystems(result.metadata.get("problem", {})):
        wired = named_operators(observables, lambda operator: operator.wired(system_of(result)))
        dims = [(observable.name, observable.subsystems) for observable in wired.values()]
        check_subsystems([("The result", recorded), *dims])
    return named_operators(observables, taper.operator if (taper := taper_of(result)) else None)


def factor(result: Curves, row: int) -> np.ndarray:
    """Return an A with ρ = A·A†, in Cirq's order. A pure state has one column."""
    (state,), taper = states_of(result, [row]), taper_of(result)
    ket, bra, *_ = exact_state(state.problem.program, state.values)
    order = np.arange(len(ket)).reshape((2,) * len(state.problem.system)).T.ravel()
    if bra is not ket:
        weights, vectors = np.linalg.eigh(ket @ bra.conj().T)
        ket = vectors * np.sqrt(np.maximum(weights, 0))
    return taper.restored(ket[order]) if taper else ket[order]


def _means(
    result: Curves, row: int, operators: Sequence[Terms], backend: Backend | None
) -> Estimate:
    """Return the mean of each operator, whose wire k is the system's qubit k."""
    (state,), system = states_of(result, [row]), system_of(result)
    named = {str(k): Operator((Part(dict(own), system),), "") for k, own in enumerate(operators)}
    session = checked_backend(backend).session(Workload(1, 1))
    (seen,) = session.measure([state], state.problem.wired(on_its_qubits(result, named)))
    return Estimate(seen.values, seen.errors)


def _wires(result: Curves, qubits: Any) -> list[int]:
    system = system_of(result)
    qubits = system if qubits is None else qubits
    listed = [qubits] if isinstance(qubits, int | cirq.Qid) else qubits
    is_numbered = isinstance(system[0], cirq.LineQubit)
    wires = {key: k for k, q in enumerate(system) for key in (q, q.x if is_numbered else k)}  # type: ignore[attr-defined]
    found = [wires.get(own, -1) for own in listed]
    if -1 in found or len(set(found)) < len(found) or not found:
        raise VqsError(f"{listed!r:.80} are not distinct qubits of the system. Name some of those.")
    return found


def _tomography(
    result: Curves, row: int, wires: list[int], backend: Backend | None
) -> tuple[list[Pauli], Estimate]:
    if len(wires) > _WIDEST_TOMOGRAPHY:
        raise VqsError(f"Tomography takes at most {_WIDEST_TOMOGRAPHY} qubits. Name fewer.")
    letters = itertools.product("IXYZ", repeat=len(wires))
    strings = [Pauli.of(dict(zip(wires, own, strict=True))) for own in letters]
    return strings, _means(result, row, [{string: 1} for string in strings], backend)


def check_density_matrix(width: int) -> None:
    """Refuse a density matrix of so many qubits if it does not fit in memory."""
    needed = _BYTES_PER_ENTRY * 4**width
    if needed > default_memory_limit():
        raise VqsError(
            f"The density matrix of {width} qubits takes {format_bytes(needed)}, which is more "
            "than is free. Name fewer qubits; state(), entropy() and overlap() need no such matrix."
        )


def _reduced_factor(result: Curves, row: int, wires: list[int]) -> np.ndarray:
    """Return an A for which A·A† is the density matrix of these wires."""
    columns = factor(result, row).reshape(*(2,) * len(system_of(result)), -1)
    return np.moveaxis(columns, wires, range(len(wires))).reshape(2 ** len(wires), -1)


def _schmidt_weights(result: Curves, row: int, qubits: Any, backend: Backend | None) -> np.ndarray:
    """Return the eigenvalues of these qubits' density matrix, from the smaller side of the cut."""
    wires = _wires(result, qubits)
    system = system_of(result)
    (state,) = states_of(result, [row])
    is_pure = not state.problem.program.is_mixed
    if is_pure and len(wires) == len(system):
        return np.ones(1)
    if len(system) <= _WHOLE:
        return np.linalg.svd(_reduced_factor(result, row, wires), compute_uv=False) ** 2
    if is_pure and 2 * len(wires) > len(system):
        qubits = [qubit for wire, qubit in enumerate(system) if wire not in wires]
    return np.linalg.eigvalsh(reduced_state(result, row, qubits, backend).value)


def reduced_state(result: Curves, row: int, qubits: Any, backend: Backend | None) -> Estimate:
    """Return the density matrix of these qubits, the first of them most significant."""
    wires, width = _wires(result, qubits), len(system_of(result))
    check_density_matrix(len(wires))
    if backend is None and width <= _WHOLE:
        rows = _reduced_factor(result, row, wires)
        return Estimate(rows @ rows.conj().T, 0.0)
    strings, (means, errors) = _tomography(result, row, wires, backend)
    matrix, variance = 0, 0
    for string, mean, error in zip(strings, means, errors, strict=True):
        own = string.matrix(wires) / 2 ** len(wires)
        matrix, variance = matrix + mean * own, variance + abs(error * own) ** 2
    return Estimate(matrix, np.sqrt(variance))


def entropy(result: Curves, row: int, qubits: Any, backend: Backend | None) -> Estimate:
    """Return −Tr ρ·ln ρ; or with a backend −ln Tr ρ², from Tr ρ² = Σ⟨P⟩²/d less its shot noise."""
    if backend is None or not backend.capabilities.shot_noise:
        weights = _schmidt_weights(result, row, qubits, backend)
        return Estimate(float(scipy.special.entr(weights.clip(0, 1)).sum()), 0.0)
    wires = _wires(result, qubits)
    (means, errors), size = _tomography(result, row, wires, backend)[1], 2 ** len(wires)
    purity = max(float(np.sum(means.real**2 - errors**2)), 1) / size
    error = math.sqrt(np.sum(4 * means.real**2 * errors**2 + 2 * errors**4)) / size
    return Estimate(-math.log(purity), error / purity)


def overlap(
    first: tuple[Curves, int], second: tuple[Curves, int], backend: Backend | None
) -> Estimate:
    """Return Tr ρσ of two results' rows. A backend measures both, as Σ⟨P⟩⟨P⟩′/d."""
    if system_of(first[0]) != system_of(second[0]):
        raise VqsError("The two results are on different qubits. Compare runs of one system.")
    if backend is None:
        return Estimate(float(np.linalg.norm(factor(*first).conj().T @ factor(*second)) ** 2), 0.0)
    wires = _wires(first[0], None)
    (a, da), (b, db) = (_tomography(*own, wires, backend)[1] for own in (first, second))
    error = np.linalg.norm([a * db, b * da, da * db])
    return Estimate(float((a @ b).real) / 2 ** len(wires), float(error) / 2 ** len(wires))


def particle_matrix(result: Curves, row: int, particles: int, backend: Backend | None) -> Estimate:
    """Return ⟨a†ₚ a_q⟩, or ⟨a†ₚ a†_q aᵣ aₛ⟩, over the modes."""
    width = len(system_of(result))
    groups = list(itertools.combinations(range(width), particles))
    pairs = list(itertools.combinations_with_replacement(groups, 2))
    ladders = ([*((p, 1) for p in made), *((q, 0) for q in taken)] for made, taken in pairs)
    operators = [fermions.jordan_wigner([(own, 1)]) for own in ladders]
    means = _means(result, row, operators, backend)
    matrix, errors = np.zeros((width,) * 2 * particles, complex), np.zeros((width,) * 2 * particles)
    for (made, taken), mean, error in zip(pairs, *means, strict=True):
        for first, second in itertools.product((1, -1)[:particles], repeat=2):
            place, value = made[::first] + taken[::second], first * second * mean
            matrix[place[::-1]], matrix[place] = np.conj(value), value
            errors[place] = errors[place[::-1]] = error
    return Estimate(matrix, errors)
