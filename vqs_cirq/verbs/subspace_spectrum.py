"""This module finds the spectrum of a Hamiltonian in the span of some circuits."""

from __future__ import annotations

from collections.abc import Iterable

import cirq
import numpy as np
import scipy.linalg
import scipy.optimize

from vqs_cirq.model.ansatz import Ansatz, AnsatzLike, as_ansatz, started_from
from vqs_cirq.model.dynamics import ImaginaryTime
from vqs_cirq.model.operators.forms import OperatorLike
from vqs_cirq.model.operators.spare_levels import true_level_mask
from vqs_cirq.model.operators.subsystems import check_subsystems
from vqs_cirq.model.tapering import untapered
from vqs_cirq.results.subspace import SubspaceSpectrum
from vqs_cirq.simulators.exact.dense import apply_operator
from vqs_cirq.simulators.exact.states import exact_state
from vqs_cirq.support.checks import positive
from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.symbolic.gates.program import program_of

_SPARE_WEIGHT = 1e-6


def subspace_spectrum(
    basis: Iterable[AnsatzLike], H: OperatorLike, *, threshold: float = 1e-10
) -> SubspaceSpectrum:
    """Solve det(H − λS) = 0, with Hᵢⱼ = ⟨ψᵢ|H|ψⱼ⟩ and Sᵢⱼ = ⟨ψᵢ|ψⱼ⟩, exactly.

    Args:
        basis: A circuit, bit string or vector for each ψ. They may be linearly dependent.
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
    members = [as_ansatz(circuit) for circuit in basis]
    if not members or any(m.names or m.environment or m.postselect for m in members):
        raise VqsError("The basis must be one or more plain circuits, with every symbol resolved.")
    members = [started_from(m, untapered(m.circuit, always=True).unfreeze(), ()) for m in members]
    used = sorted({qubit for member in members for qubit in member.qubits})
    qubits = sorted({*used, *hamiltonian.qubits(used)})
    wired = hamiltonian.wired(qubits)
    dims = [("A basis state", member.subsystems) for member in members]
    check_subsystems([(wired.name, wired.subsystems), *dims])
    states = []
    for member in members:
        program = program_of(Ansatz(member.circuit + cirq.Circuit(cirq.I.on_each(qubits))))
        if program.has_channel:
            raise VqsError("A basis circuit holds a channel. The linear form needs pure states.")
        states.append(exact_state(program, np.zeros(0)).ket[:, 0])
    kets = np.array(states).T
    is_spare = ~true_level_mask(wired.subsystems, len(qubits))
    if (abs(kets[is_spare]) ** 2).sum(axis=0).max() > _SPARE_WEIGHT:
        warn(
            "A basis state has weight in spare levels, which stand for no state, so a root may be "
            "none of H's. Keep the basis within the true levels.",
            InputWarning,
        )
    overlap = kets.conj().T @ kets
    matrix = kets.conj().T @ apply_operator(wired, 0.0, kets)
    weights, directions = scipy.linalg.eigh(overlap)
    kept = weights > positive("threshold", threshold)
    orthonormal = directions[:, kept] / np.sqrt(weights[kept])
    energies, vectors = scipy.linalg.eigh(orthonormal.conj().T @ matrix @ orthonormal)
    return SubspaceSpectrum(energies, orthonormal @ vectors, matrix, overlap)
