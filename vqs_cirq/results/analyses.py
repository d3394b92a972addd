"""Analyses of a state: reduced density matrices, entropies, overlaps and particle correlations.

Each is simulated, or is measured on a backend. A density matrix is measured by Pauli tomography,
ρ = Σ⟨P⟩·P/d over all the strings P of its qubits, where d is their dimension.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np
import scipy.special

from vqs_cirq.backend.protocol import Estimator, checked_estimate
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

# Qubits up to which the whole state is simulated. A judgement: its vector then takes 64 MB.
_WIDEST_WHOLE = 22
# Qubits that tomography takes. A judgement: six have 4,096 strings, in 729 bases.
_WIDEST_TOMOGRAPHY = 6
# Bytes of a complex number.
_BYTES_PER_ENTRY = 16


class Estimate(NamedTuple):
    """A measured number or array, and its standard error."""

    value: Any
    error: Any


def cirq_order(width: int) -> np.ndarray:
    """Return the indices that reorder the simulator's amplitudes, so that wire 0 is the highest."""
    return np.arange(2**width).reshape((2,) * width).T.ravel()


def factor(state: State) -> np.ndarray:
    """Return an A with ρ = A·A†, in Cirq's order. A pure state has one column."""
    ket, bra, *_ = exact_state(program_of(state.ansatz), state.values)
    if bra is not ket:
        weights, vectors = np.linalg.eigh(ket @ bra.conj().T)
        ket = vectors * np.sqrt(np.maximum(weights, 0))
    columns = ket[cirq_order(len(state.ansatz.system))]
    return state.taper.restored(columns) if state.taper else columns


def _estimate_means(
    state: State, operators: Sequence[Terms], backend: Estimator | None
) -> Estimate:
    """Return the mean of each operator, whose wire k is the system's qubit k."""
    observables = {
        str(number): Operator((Part(dict(terms), state.qubits),), "")
        for number, terms in enumerate(operators)
    }
    estimator = checked_estimator(backend)
    observation = checked_estimate(
        estimator, state.without_idle_parameters(), state.wired(observables)
    )
    return Estimate(observation.values, observation.errors)


def _wires(state: State, qubits: Any) -> list[int]:
    """Return the wires of these qubits; by default of all.

    A number is that of a `LineQubit`, or the place of any other type of qubit.
    """
    system = state.qubits
    if qubits is None:
        qubits = system
    listed = [qubits] if isinstance(qubits, int | cirq.Qid) else qubits
    is_numbered = isinstance(system[0], cirq.LineQubit)
    wire_of: dict[Any, int] = {}
    for wire, qubit in enumerate(system):
        number = qubit.x if is_numbered else wire  # type: ignore[attr-defined]
        wire_of[qubit] = wire
        wire_of[number] = wire
    wires = [wire_of.get(qubit, -1) for qubit in listed]
    if not wires or -1 in wires or len(set(wires)) < len(wires):
        raise VqsError(f"{listed!r:.80} are not distinct qubits of the system. Name some of those.")
    return wires


def _all_strings(wires: list[int]) -> list[Pauli]:
    if len(wires) > _WIDEST_TOMOGRAPHY:
        raise VqsError(f"Tomography takes at most {_WIDEST_TOMOGRAPHY} qubits. Name fewer.")
    words = itertools.product("IXYZ", repeat=len(wires))
    return [Pauli.of(dict(zip(wires, letters, strict=True))) for letters in words]


def _measure_strings(state: State, strings: list[Pauli], backend: Estimator | None) -> Estimate:
    return _estimate_means(state, [{string: 1} for string in strings], backend)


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


def _schmidt_weights(state: State, qubits: Any, backend: Estimator | None) -> Estimate:
    """Return the eigenvalues of these qubits' density matrix, from the smaller side of the cut."""
    wires = _wires(state, qubits)
    system = state.qubits
    is_pure = not program_of(state.ansatz).is_mixed
    if is_pure and len(wires) == len(system):
        return Estimate(np.ones(1), 0.0)
    if len(system) <= _WIDEST_WHOLE:
        return Estimate(np.linalg.svd(_reduced_factor(state, wires), compute_uv=False) ** 2, 0.0)
    if is_pure and 2 * len(wires) > len(system):
        qubits = [qubit for wire, qubit in enumerate(system) if wire not in wires]
    matrix, errors = reduced_state(state, qubits, backend)
    # No eigenvalue moves by more than the norm of the matrix's error.
    return Estimate(np.linalg.eigvalsh(matrix), float(np.linalg.norm(errors)))


def reduced_state(state: State, qubits: Any, backend: Estimator | None) -> Estimate:
    """Return the density matrix of these qubits, the first of them most significant."""
    wires = _wires(state, qubits)
    check_density_matrix(len(wires))
    if backend is None and len(state.qubits) <= _WIDEST_WHOLE:
        rows = _reduced_factor(state, wires)
        return Estimate(rows @ rows.conj().T, 0.0)
    strings = _all_strings(wires)
    means, errors = _measure_strings(state, strings, backend)
    matrix = 0
    variance = 0
    for string, mean, error in zip(strings, means, errors, strict=True):
        basis_matrix = string.matrix(wires) / 2 ** len(wires)
        matrix = matrix + mean * basis_matrix
        variance = variance + abs(error * basis_matrix) ** 2
    return Estimate(matrix, np.sqrt(variance))


def entropy(state: State, qubits: Any, backend: Estimator | None) -> Estimate:
    """Return von Neumann's entropy −Tr ρ·ln ρ, or on a sampler Rényi's second, −ln Tr ρ².

    The purity Tr ρ² = Σ⟨P⟩²/d is corrected for the bias that shot noise gives each square.
    """
    if backend is None or not backend.capabilities.shot_noise:
        weights, shift = _schmidt_weights(state, qubits, backend)
        terms = scipy.special.entr(weights.clip(0, 1))
        shifted = scipy.special.entr(np.clip([weights - shift, weights + shift], 0, 1))
        return Estimate(float(terms.sum()), float(np.abs(shifted - terms).max(axis=0).sum()))
    wires = _wires(state, qubits)
    dimension = 2 ** len(wires)
    means, errors = _measure_strings(state, _all_strings(wires), backend)
    purity = max(float(np.sum(means.real**2 - errors**2)), 1) / dimension
    error = math.sqrt(np.sum(4 * means.real**2 * errors**2 + 2 * errors**4)) / dimension
    return Estimate(-math.log(purity), error / purity)


def overlap(first: State, second: State, backend: Estimator | None) -> Estimate:
    """Return Tr ρσ of two states. A backend measures both, as Σ⟨P⟩⟨P⟩′/d."""
    if first.qubits != second.qubits:
        raise VqsError("The two results are on different qubits. Compare runs of one system.")
    if backend is None:
        amplitudes = factor(first).conj().T @ factor(second)
        return Estimate(float(np.linalg.norm(amplitudes) ** 2), 0.0)
    wires = _wires(first, None)
    dimension = 2 ** len(wires)
    strings = _all_strings(wires)
    left = _measure_strings(first, strings, backend)
    right = _measure_strings(second, strings, backend)
    product = (left.value @ right.value).real
    error = np.linalg.norm(
        [left.value * right.error, right.value * left.error, left.error * right.error]
    )
    return Estimate(float(product) / dimension, float(error) / dimension)


def particle_matrix(state: State, particles: int, backend: Estimator | None) -> Estimate:
    """Return the reduced density matrix ⟨a†ₚ a_q⟩ of one particle, or ⟨a†ₚ a†_q aᵣ aₛ⟩ of two.

    Only the independent entries are measured. The rest follow from antisymmetry and Hermiticity.
    """
    mode_count = len(state.qubits)
    groups = list(itertools.combinations(range(mode_count), particles))
    entries = list(itertools.combinations_with_replacement(groups, 2))
    operators = [_ladder_product(created, annihilated) for created, annihilated in entries]
    means = _estimate_means(state, operators, backend)

    shape = (mode_count,) * (2 * particles)
    matrix = np.zeros(shape, complex)
    errors = np.zeros(shape)
    # A pair of modes may be read backwards, which changes the sign.
    directions = (1,) if particles == 1 else (1, -1)
    for (created, annihilated), mean, error in zip(entries, means.value, means.error, strict=True):
        for first, second in itertools.product(directions, repeat=2):
            place = created[::first] + annihilated[::second]
            adjoint_place = place[::-1]
            value = first * second * mean
            matrix[adjoint_place] = np.conj(value)
            matrix[place] = value
            errors[adjoint_place] = error
            errors[place] = error
    return Estimate(matrix, errors)


def _ladder_product(created: Sequence[int], annihilated: Sequence[int]) -> Terms:
    """Return the Pauli terms of a† on each of the first modes, times a on each of the second."""
    ladders = [(mode, 1) for mode in created] + [(mode, 0) for mode in annihilated]
    return fermions.jordan_wigner([(ladders, 1)])
