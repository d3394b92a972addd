"""Analyses of a state: reduced density matrices, entropies, overlaps and particle correlations.

Each is simulated, or is measured on a backend. A density matrix is measured by Pauli tomography,
ρ = Σ⟨P⟩·P/d over all the strings P of its qubits, where d is their dimension.

A narrow circuit is simulated whole. A wide one is read from its matrix product state, and so is the
true state that `of="true"` asks for. A few qubits of any other circuit are found by tomography too.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np
import scipy.special

from vqs_cirq.backend.protocol import Estimator, checked_estimate
from vqs_cirq.model.ansatz import AnsatzLike, HasState
from vqs_cirq.model.operators import fermions
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.operators.products import Terms
from vqs_cirq.model.operators.sums import Operator, Part
from vqs_cirq.model.state import State, as_state
from vqs_cirq.results import cautions, networks
from vqs_cirq.results.networks import SystemOnChain
from vqs_cirq.simulators.default import checked_estimator
from vqs_cirq.simulators.exact.states import exact_state
from vqs_cirq.simulators.tensors.mps import Mps, Truncation
from vqs_cirq.simulators.tensors.truth import TrueStateEstimator, is_of_true_state
from vqs_cirq.support.checks import positive
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.kernels import threads
from vqs_cirq.support.memory import default_memory_limit, format_bytes
from vqs_cirq.symbolic.gates.program import program_of

# Qubits up to which the whole state is simulated. A judgement: its vector then takes 64 MB.
_WIDEST_WHOLE = 22
# Qubits that tomography takes. A judgement: six have 4,096 strings, in 729 bases.
_WIDEST_TOMOGRAPHY = 6
# Bytes of a complex number.
_BYTES_PER_ENTRY = 16
# An eigenvalue of a density matrix below this is rounding, which a low Rényi order would magnify.
_ROUNDING = 1e-15
# A Rényi order this near to 1 is taken for 1, since its formula divides rounding by 1 − α.
_NEARLY_ONE = 1e-7


class Estimate(NamedTuple):
    """A measured number or array, and its standard error."""

    value: Any
    error: Any

    def as_answer(self, backend: Estimator | None) -> Any:
        """Return the bare value of a simulation, and the value of a measurement with its error."""
        return self.value if backend is None else self


def is_narrow(state: State) -> bool:
    """Return whether the state, with its environment, is quickly simulated whole."""
    return len(state.qubits) + len(state.ansatz.environment) <= _WIDEST_WHOLE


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


def whole_state(state: State, of: str) -> np.ndarray:
    """Return the vector of a pure state or the density matrix of a mixed one, in Cirq's order."""
    if is_of_true_state(of, backend=None):
        chain = SystemOnChain.of_true_state(state)
        # The contraction holds about four copies.
        if 4 * _BYTES_PER_ENTRY * 2 ** len(chain.mps) > default_memory_limit():
            raise VqsError(
                f"The vector of {len(chain.mps)} qubits does not fit in memory. Use reduced_state, "
                "entropy, overlap or measure, which need none."
            )
        columns = chain.factor()
    else:
        columns = factor(state)
    if columns.shape[1] == 1:
        return columns[:, 0]
    check_density_matrix(len(state.qubits))
    return columns @ columns.conj().T


def _choose_chain(
    state: State, count: int, backend: Estimator | None, of: str
) -> SystemOnChain | None:
    """Return the matrix product state from which to read so many qubits, if that is the way."""
    if is_of_true_state(of, backend):
        return SystemOnChain.of_true_state(state)
    if is_narrow(state) or checked_estimator(backend) != checked_estimator(None):
        return None
    if count <= _WIDEST_TOMOGRAPHY and not networks.has_exact_tensors(state):
        # Their light cones may be exact where a contraction is not. The backend knows.
        return None
    chain = SystemOnChain.of_circuit(state)
    if chain is None and len(state.qubits) > _WIDEST_WHOLE and not _fits_as_vector(state):
        raise VqsError(
            f"No vector and no matrix product state holds these {len(state.qubits)} qubits: the "
            "circuit is no unitary on a chain or a narrow strip, or entangles them too much. Ask "
            f"for the entropy or the reduced state of up to {_WIDEST_TOMOGRAPHY} qubits, or use "
            "measure."
        )
    return chain


def _fits_as_vector(state: State) -> bool:
    """Return whether the memory holds the few copies of the vector that an analysis makes."""
    return 4 * _BYTES_PER_ENTRY * 2 ** len(state.ansatz.qubits) <= default_memory_limit()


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

    A number is that of a `LineQubit`, or the place of a qubit in a system that has none.
    """
    system = state.qubits
    if qubits is None:
        qubits = system
    listed = [qubits] if isinstance(qubits, int | np.integer | cirq.Qid) else qubits
    if not isinstance(listed, Iterable):
        raise VqsError(f"qubits must be a list or a range, as in range(3); got {qubits!r:.40}.")
    is_numbered = any(isinstance(qubit, cirq.LineQubit) for qubit in system)
    wire_of: dict[Any, int] = {}
    for wire, qubit in enumerate(system):
        wire_of[qubit] = wire
        if isinstance(qubit, cirq.LineQubit):
            wire_of[qubit.x] = wire
        elif not is_numbered:
            wire_of[wire] = wire
    wires = [wire_of.get(qubit, -1) if isinstance(qubit, Hashable) else -1 for qubit in listed]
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


def _is_simulated_whole(state: State, count: int) -> bool:
    """Return whether so many qubits are read from the whole state, where no chain serves."""
    if is_narrow(state):
        return True
    has_vector = len(state.qubits) <= _WIDEST_WHOLE or _fits_as_vector(state)
    return count > _WIDEST_TOMOGRAPHY and has_vector


def _schmidt_weights(state: State, wires: list[int], backend: Estimator | None) -> Estimate:
    """Return the eigenvalues of these wires' density matrix, with how far each may be off."""
    if _is_simulated_whole(state, len(wires)):
        return Estimate(np.linalg.svd(_reduced_factor(state, wires), compute_uv=False) ** 2, 0.0)
    matrix, errors = _tomography(state, wires, backend)
    # No eigenvalue moves by more than the norm of the matrix's error.
    return Estimate(np.linalg.eigvalsh(matrix), float(np.linalg.norm(errors)))


def reduced_state(
    state: State, qubits: Any, backend: Estimator | None, of: str = "circuit"
) -> Estimate:
    """Return the density matrix of these qubits, the first of them most significant."""
    wires = _wires(state, qubits)
    check_density_matrix(len(wires))
    chain = _choose_chain(state, len(wires), backend, of)
    if chain is not None:
        with threads.single_blas:
            matrix = chain.part(wires).density_matrix()
        # No entry moves by more than the trace distance.
        return Estimate(matrix, np.full(matrix.shape, networks.distance_of(chain.loss)))
    if backend is None and _is_simulated_whole(state, len(wires)):
        rows = _reduced_factor(state, wires)
        return Estimate(rows @ rows.conj().T, 0.0)
    return _tomography(state, wires, backend)


def _tomography(state: State, wires: list[int], backend: Estimator | None) -> Estimate:
    strings = _all_strings(wires)
    means, errors = _measure_strings(state, strings, backend)
    matrix = 0
    variance = 0
    for string, mean, error in zip(strings, means, errors, strict=True):
        basis_matrix = string.matrix(wires) / 2 ** len(wires)
        matrix = matrix + mean * basis_matrix
        variance = variance + abs(error * basis_matrix) ** 2
    return Estimate(matrix, np.sqrt(variance))


def entropy(
    state: State,
    qubits: Any,
    backend: Estimator | None,
    of: str = "circuit",
    order: float | None = None,
) -> Estimate:
    """Return Rényi's entropy ln(Tr ρ^α)/(1 − α), which at the order α = 1 is −Tr ρ·ln ρ.

    The default order is 1, and on a sampler 2, which is the only one that it measures.
    """
    wires = _wires(state, qubits)
    is_true = is_of_true_state(of, backend)
    if checked_estimator(backend).capabilities.shot_noise:
        if order not in (None, 2):
            raise VqsError(f"A sampler measures the entropy of order 2, and not {order!r:.40}.")
        return _sampled_entropy(state, wires, backend)
    order = checked_order(order)
    if not is_true and not program_of(state.ansatz).is_mixed:
        # Both parts of a pure state have the same entropy.
        others = [wire for wire in range(len(state.qubits)) if wire not in wires]
        wires = min(wires, others, key=len)
        if not wires:
            return Estimate(0.0, 0.0)
    chain = _choose_chain(state, len(wires), backend, of)
    if chain is not None:
        with threads.single_blas:
            return _entropy_on_chain(chain, wires, order)
    weights, shift = _schmidt_weights(state, wires, backend)
    value = entropy_of(weights, order)
    if order != 1:
        changes = [abs(entropy_of(weights + sign * shift, order) - value) for sign in (-1, 1)]
        return Estimate(value, max(changes))
    terms = scipy.special.entr(weights.clip(0, 1))
    shifted = scipy.special.entr(np.clip([weights - shift, weights + shift], 0, 1))
    return Estimate(value, float(np.abs(shifted - terms).max(axis=0).sum()))


def held_true_entropy(state: State, qubits: Any, order: float | None) -> float | None:
    """Return the true state's entropy, if that is at hand and the part makes it cheap."""
    true = state.true_state
    if true is None or true.mps is None:
        return None
    chain = SystemOnChain(true.mps, list(map(true.order.index, state.qubits)), true.loss)
    wires = _wires(state, qubits)
    is_inside = np.isin(range(len(true.order)), chain.part(wires).sites)
    if np.count_nonzero(np.diff(is_inside)) > 1 and len(wires) > _WIDEST_TOMOGRAPHY:
        return None
    with threads.single_blas:
        return _entropy_on_chain(chain, wires, checked_order(order)).value


def checked_order(order: float | None) -> float:
    """Return the order of a Rényi entropy, which is by default 1."""
    order = 1.0 if order is None else positive("order", order)
    return 1.0 if abs(order - 1) < _NEARLY_ONE else order


def entropy_of(weights: np.ndarray, order: float) -> float:
    """Return the entropy of a density matrix with these eigenvalues."""
    weights = weights[weights > _ROUNDING].clip(max=1)
    if order == 1:
        return float(scipy.special.entr(weights).sum())
    return float(scipy.special.logsumexp(order * np.log(weights)) / (1 - order))


def _entropy_on_chain(chain: SystemOnChain, wires: list[int], order: float) -> Estimate:
    """Return the entropy, with about what a state at the chain's distance d would change of it."""
    part = chain.part(wires)
    weights = None if order == 2 and part.has_quick_purity else part.schmidt_weights()
    loss = chain.loss
    if weights is not None:
        value = entropy_of(weights, order)
    elif order == 2:
        purity, further_loss = networks.checked_overlap(part, part)
        value = -math.log(purity)
        loss += further_loss
    else:
        raise VqsError(
            f"The density matrix of these {len(wires)} qubits has too many eigenvalues to list, as "
            "that of many thermal or scattered sites has. Give order=2, whose entropy needs none, "
            "or name fewer qubits."
        )
    # The entropy is the mean of −ln ρ, whose spread is about 1 + S or less.
    return Estimate(value, 2 * networks.distance_of(loss) * (1 + value))


def _sampled_entropy(state: State, wires: list[int], backend: Estimator | None) -> Estimate:
    """Return −ln Tr ρ², with Tr ρ² = Σ⟨P⟩²/d corrected for the bias of each square's shot noise."""
    dimension = 2 ** len(wires)
    means, errors = _measure_strings(state, _all_strings(wires), backend)
    purity = max(float(np.sum(means.real**2 - errors**2)), 1) / dimension
    error = math.sqrt(np.sum(4 * means.real**2 * errors**2 + 2 * errors**4)) / dimension
    return Estimate(-math.log(purity), error / purity)


def overlap(
    first: State,
    other: AnsatzLike,
    backend: Estimator | None,
    of: str = "circuit",
    is_echo: bool = False,
) -> Estimate:
    """Return Tr ρσ of two states. A plain circuit or bit string is its own true state.

    Args:
        is_echo: Whether the first state has evolved from the other. Its relative error then counts.
    """
    second = as_state(other, qubits=first.qubits)
    if first.qubits != second.qubits:
        raise VqsError("The two results are on different qubits. Compare runs of one system.")
    is_result = isinstance(other, HasState) and not isinstance(other, State)
    count = len(first.qubits)
    chains = [
        _choose_chain(first, count, backend, of),
        _choose_chain(second, count, backend, of if is_result or second.true_state else "circuit"),
    ]
    if not any(chains):
        if backend is not None:
            return _measured_overlap(first, second, backend)
        amplitudes = factor(first).conj().T @ factor(second)
        return Estimate(float(np.linalg.norm(amplitudes) ** 2), 0.0)
    with threads.single_blas:
        left = chains[0] or _chain_of_whole(first)
        right = chains[1] or _chain_of_whole(second)
        value, loss = networks.checked_overlap(left.part(range(count)), right.part(range(count)))
        if is_echo:
            cautions.check_truncation(left, right, first.time)
    distance = sum(map(networks.distance_of, (left.loss, right.loss, loss)))
    return Estimate(value, 2 * distance * math.sqrt(value) + distance**2)


def _chain_of_whole(state: State) -> SystemOnChain:
    """Return a state that is simulated whole as a chain, with any purification at its end."""
    columns = factor(state)
    spare_columns = 2 ** (columns.shape[1] - 1).bit_length() - columns.shape[1]
    vector = np.pad(columns, [(0, 0), (0, spare_columns)]).ravel()
    mps = Mps.of_vector(vector, Truncation(bond=len(vector), cutoff=_ROUNDING))
    return SystemOnChain(mps, list(range(len(state.qubits))), mps.lost)


def _measured_overlap(first: State, second: State, backend: Estimator) -> Estimate:
    """Return Σ⟨P⟩⟨P⟩′/d, over all strings."""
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


def particle_matrix(
    state: State, particles: int, backend: Estimator | None, of: str = "circuit"
) -> Estimate:
    """Return the reduced density matrix ⟨a†ₚ a_q⟩ of one particle, or ⟨a†ₚ a†_q aᵣ aₛ⟩ of two.

    Only the independent entries are measured. The rest follow from antisymmetry and Hermiticity.
    """
    mode_count = len(state.qubits)
    groups = list(itertools.combinations(range(mode_count), particles))
    entries = list(itertools.combinations_with_replacement(groups, 2))
    operators = [_ladder_product(created, annihilated) for created, annihilated in entries]
    estimator = TrueStateEstimator() if is_of_true_state(of, backend) else backend
    means = _estimate_means(state, operators, estimator)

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
