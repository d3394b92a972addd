"""A result's states are simulated or measured here, for what is no expectation of the user's."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np
import scipy.special

from vqs_cirq.backend.protocol import Estimator
from vqs_cirq.model.operators import fermions
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.operators.products import Terms
from vqs_cirq.model.operators.sums import Operator, Part
from vqs_cirq.model.state import State
from vqs_cirq.simulators.default import checked_estimator
from vqs_cirq.simulators.exact.states import exact_state
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.memory import default_memory_limit, format_bytes
from vqs_cirq.symbolic.gates.program import program_of

# Up to the first width a whole state is simulated. Tomography takes at most the second.
_WHOLE, _WIDEST_TOMOGRAPHY = 22, 6
_BYTES_PER_ENTRY = 16


class Estimate(NamedTuple):
    """This is a measured number or array, and its standard error."""

    value: Any
    error: Any


def factor(state: State) -> np.ndarray:
    """Return an A with ρ = A·A†, in Cirq's order. A pure state has one column."""
    taper = state.taper
    ket, bra, *_ = exact_state(program_of(state.ansatz), state.values)
    order = np.arange(len(ket)).reshape((2,) * len(state.ansatz.system)).T.ravel()
    if bra is not ket:
        weights, vectors = np.linalg.eigh(ket @ bra.conj().T)
        ket = vectors * np.sqrt(np.maximum(weights, 0))
    return taper.restored(ket[order]) if taper else ket[order]


def _means(state: State, operators: Sequence[Terms], backend: Estimator | None) -> Estimate:
    """Return the mean of each operator, whose wire k is the system's qubit k."""
    system = state.qubits
    named = {str(k): Operator((Part(dict(own), system),), "") for k, own in enumerate(operators)}
    seen = checked_estimator(backend).estimate(state.without_idle_parameters(), state.wired(named))
    return Estimate(seen.values, seen.errors)


def _wires(state: State, qubits: Any) -> list[int]:
    system = state.qubits
    qubits = system if qubits is None else qubits
    listed = [qubits] if isinstance(qubits, int | cirq.Qid) else qubits
    is_numbered = isinstance(system[0], cirq.LineQubit)
    wires = {key: k for k, q in enumerate(system) for key in (q, q.x if is_numbered else k)}  # type: ignore[attr-defined]
    found = [wires.get(own, -1) for own in listed]
    if -1 in found or len(set(found)) < len(found) or not found:
        raise VqsError(f"{listed!r:.80} are not distinct qubits of the system. Name some of those.")
    return found


def _tomography(
    state: State, wires: list[int], backend: Estimator | None
) -> tuple[list[Pauli], Estimate]:
    if len(wires) > _WIDEST_TOMOGRAPHY:
        raise VqsError(f"Tomography takes at most {_WIDEST_TOMOGRAPHY} qubits. Name fewer.")
    letters = itertools.product("IXYZ", repeat=len(wires))
    strings = [Pauli.of(dict(zip(wires, own, strict=True))) for own in letters]
    return strings, _means(state, [{string: 1} for string in strings], backend)


def check_density_matrix(width: int) -> None:
    """Refuse a density matrix of so many qubits if it does not fit in memory."""
    needed = _BYTES_PER_ENTRY * 4**width
    if needed > default_memory_limit():
        raise VqsError(
            f"The density matrix of {width} qubits takes {format_bytes(needed)}, which is more "
            "than is free. Name fewer qubits; state(), entropy() and overlap() need no such matrix."
        )


def _reduced_factor(state: State, wires: list[int]) -> np.ndarray:
    """Return an A for which A·A† is the density matrix of these wires."""
    columns = factor(state).reshape(*(2,) * len(state.qubits), -1)
    return np.moveaxis(columns, wires, range(len(wires))).reshape(2 ** len(wires), -1)


def _schmidt_weights(state: State, qubits: Any, backend: Estimator | None) -> np.ndarray:
    """Return the eigenvalues of these qubits' density matrix, from the smaller side of the cut."""
    wires = _wires(state, qubits)
    system = state.qubits
    is_pure = not program_of(state.ansatz).is_mixed
    if is_pure and len(wires) == len(system):
        return np.ones(1)
    if len(system) <= _WHOLE:
        return np.linalg.svd(_reduced_factor(state, wires), compute_uv=False) ** 2
    if is_pure and 2 * len(wires) > len(system):
        qubits = [qubit for wire, qubit in enumerate(system) if wire not in wires]
    return np.linalg.eigvalsh(reduced_state(state, qubits, backend).value)


def reduced_state(state: State, qubits: Any, backend: Estimator | None) -> Estimate:
    """Return the density matrix of these qubits, the first of them most significant."""
    wires, width = _wires(state, qubits), len(state.qubits)
    check_density_matrix(len(wires))
    if backend is None and width <= _WHOLE:
        rows = _reduced_factor(state, wires)
        return Estimate(rows @ rows.conj().T, 0.0)
    strings, (means, errors) = _tomography(state, wires, backend)
    matrix, variance = 0, 0
    for string, mean, error in zip(strings, means, errors, strict=True):
        own = string.matrix(wires) / 2 ** len(wires)
        matrix, variance = matrix + mean * own, variance + abs(error * own) ** 2
    return Estimate(matrix, np.sqrt(variance))


def entropy(state: State, qubits: Any, backend: Estimator | None) -> Estimate:
    """Return −Tr ρ·ln ρ; or with a backend −ln Tr ρ², from Tr ρ² = Σ⟨P⟩²/d less its shot noise."""
    if backend is None or not backend.capabilities.shot_noise:
        weights = _schmidt_weights(state, qubits, backend)
        return Estimate(float(scipy.special.entr(weights.clip(0, 1)).sum()), 0.0)
    wires = _wires(state, qubits)
    (means, errors), size = _tomography(state, wires, backend)[1], 2 ** len(wires)
    purity = max(float(np.sum(means.real**2 - errors**2)), 1) / size
    error = math.sqrt(np.sum(4 * means.real**2 * errors**2 + 2 * errors**4)) / size
    return Estimate(-math.log(purity), error / purity)


def overlap(first: State, second: State, backend: Estimator | None) -> Estimate:
    """Return Tr ρσ of two states. A backend measures both, as Σ⟨P⟩⟨P⟩′/d."""
    if first.qubits != second.qubits:
        raise VqsError("The two results are on different qubits. Compare runs of one system.")
    if backend is None:
        return Estimate(float(np.linalg.norm(factor(first).conj().T @ factor(second)) ** 2), 0.0)
    wires = _wires(first, None)
    (a, da), (b, db) = (_tomography(own, wires, backend)[1] for own in (first, second))
    error = np.linalg.norm([a * db, b * da, da * db])
    return Estimate(float((a @ b).real) / 2 ** len(wires), float(error) / 2 ** len(wires))


def particle_matrix(state: State, particles: int, backend: Estimator | None) -> Estimate:
    """Return ⟨a†ₚ a_q⟩, or ⟨a†ₚ a†_q aᵣ aₛ⟩, over the modes."""
    width = len(state.qubits)
    groups = list(itertools.combinations(range(width), particles))
    pairs = list(itertools.combinations_with_replacement(groups, 2))
    ladders = ([*((p, 1) for p in made), *((q, 0) for q in taken)] for made, taken in pairs)
    operators = [fermions.jordan_wigner([(own, 1)]) for own in ladders]
    means = _means(state, operators, backend)
    matrix, errors = np.zeros((width,) * 2 * particles, complex), np.zeros((width,) * 2 * particles)
    for (made, taken), mean, error in zip(pairs, *means, strict=True):
        for first, second in itertools.product((1, -1)[:particles], repeat=2):
            place, value = made[::first] + taken[::second], first * second * mean
            matrix[place[::-1]], matrix[place] = np.conj(value), value
            errors[place] = errors[place[::-1]] = error
    return Estimate(matrix, errors)
