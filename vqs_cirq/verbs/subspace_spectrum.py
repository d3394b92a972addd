"""The verb `subspace_spectrum`: the Rayleigh-Ritz method in the span of some states."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import cirq
import numpy as np
import scipy.linalg

from vqs_cirq.model.ansatz import Ansatz, AnsatzLike, HasState, as_ansatz
from vqs_cirq.model.dynamics import ImaginaryTime
from vqs_cirq.model.operators.forms import OperatorLike
from vqs_cirq.model.operators.spare_levels import true_level_mask
from vqs_cirq.model.operators.subsystems import Subsystem, check_subsystems
from vqs_cirq.model.state import on_users_qubits
from vqs_cirq.model.state_lists import qubits_of_bit_strings
from vqs_cirq.results.subspace import SubspaceSpectrum
from vqs_cirq.simulators.exact.dense import apply_operator
from vqs_cirq.simulators.exact.states import exact_state
from vqs_cirq.support.checks import positive
from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.symbolic.gates.program import program_of

# A state with less weight than this in spare levels has it from rounding or from a fit.
_SPARE_WEIGHT = 1e-6


def subspace_spectrum(
    basis: Iterable[AnsatzLike], H: OperatorLike, *, threshold: float = 1e-10
) -> SubspaceSpectrum:
    """Solve det(H − λS) = 0, with Hᵢⱼ = ⟨ψᵢ|H|ψⱼ⟩ and Sᵢⱼ = ⟨ψᵢ|ψⱼ⟩, exactly.

    Args:
        basis: A pure state for each ψ: a circuit, a bit string, a vector, a `State`, or a result
            such as a `Minimum`. They may be linearly dependent.
        H: The Hamiltonian.
        threshold: Directions in which S is below it are dropped.

    Returns:
        The roots and their eigenvectors.

    >>> import vqs_cirq as vqs
    >>> spectrum = vqs.subspace_spectrum(["01", "10"], vqs.heisenberg(2))
    >>> spectrum.energies.round(6)
    array([-3.,  1.])
    """
    hamiltonian = ImaginaryTime(H).hamiltonian.as_stated()
    threshold = positive("threshold", threshold)
    circuits = _circuits_of(basis, qubits_of_bit_strings([hamiltonian]))
    basis_qubits = sorted({qubit for circuit in circuits for qubit in circuit.system})
    qubits = sorted({*basis_qubits, *hamiltonian.qubits(basis_qubits)})
    wired = hamiltonian.wired(qubits)
    subsystems = [("A basis state", circuit.subsystems) for circuit in circuits]
    check_subsystems([(wired.name, wired.subsystems), *subsystems])

    kets = np.array([_state_vector(circuit, qubits) for circuit in circuits]).T
    _warn_of_spare_levels(kets, wired.subsystems, len(qubits))
    overlap = kets.conj().T @ kets
    matrix = kets.conj().T @ apply_operator(wired, 0.0, kets)

    # Canonical orthogonalisation, which drops the directions that the basis hardly spans.
    weights, directions = scipy.linalg.eigh(overlap)
    is_spanned = weights > threshold
    orthonormal = directions[:, is_spanned] / np.sqrt(weights[is_spanned])
    energies, vectors = scipy.linalg.eigh(orthonormal.conj().T @ matrix @ orthonormal)
    return SubspaceSpectrum(energies, orthonormal @ vectors, matrix, overlap)


def _circuits_of(basis: Iterable[AnsatzLike], qubits: Sequence[cirq.Qid]) -> list[Ansatz]:
    """Return each state as a circuit on the user's qubits. A bit string belongs to `qubits`."""
    if isinstance(basis, HasState | str | cirq.AbstractCircuit) or not isinstance(basis, Iterable):
        raise VqsError("The basis must be a list of states. Put this one in a list.")
    circuits = []
    for state in basis:
        encoded = as_ansatz(state, qubits)
        circuit = on_users_qubits(encoded)
        circuit.subsystems = encoded.subsystems
        circuits.append(circuit)
    if not circuits or any(circuit.names or circuit.environment for circuit in circuits):
        raise VqsError(
            "The basis must be one or more pure states: results, or plain circuits with every "
            "symbol resolved and no environment."
        )
    return circuits


def _state_vector(ansatz: Ansatz, qubits: Sequence[cirq.Qid]) -> np.ndarray:
    """Return the normalised state on all these qubits. Those that the circuit lacks are in 0."""
    if not set(qubits).isdisjoint(ansatz.postselect):
        raise VqsError(
            "A basis state post-selects a qubit that H or another state acts on. Give it another."
        )
    widened = ansatz.circuit + cirq.Circuit(cirq.I.on_each(qubits))
    program = program_of(Ansatz(widened, postselect=ansatz.postselect))
    if program.has_channel:
        raise VqsError("A basis circuit holds a channel. The linear form needs pure states.")
    return exact_state(program, np.zeros(0)).ket[:, 0]


def _warn_of_spare_levels(kets: np.ndarray, subsystems: Sequence[Subsystem], width: int) -> None:
    is_spare = ~true_level_mask(subsystems, width)
    spare_weights = (abs(kets[is_spare]) ** 2).sum(axis=0)
    if spare_weights.max() > _SPARE_WEIGHT:
        warn(
            "A basis state has weight in spare levels, which stand for no state, so a root may be "
            "none of H's. Keep the basis within the true levels.",
            InputWarning,
        )
