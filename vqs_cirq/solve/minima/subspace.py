"""The spectrum of a Hamiltonian in the span of some circuits."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import Any

import cirq
import numpy as np
import scipy.linalg
import scipy.optimize

from vqs_cirq.model.ansatz import Ansatz, as_ansatz
from vqs_cirq.model.dynamics import ImaginaryTime
from vqs_cirq.simulators.exact.dense import apply_operator
from vqs_cirq.simulators.exact.states import exact_state
from vqs_cirq.support.checks import positive
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.gates.program import program_of


@dataclasses.dataclass(frozen=True, eq=False)
class SubspaceSpectrum:
    """The roots λ in rising order, a column of basis coefficients for each, and H and S."""

    energies: np.ndarray
    coefficients: np.ndarray
    hamiltonian: np.ndarray
    overlap: np.ndarray


def subspace_spectrum(
    basis: Iterable[Any], H: Any, *, threshold: float = 1e-10
) -> SubspaceSpectrum:
    """Solve det(H − λS) = 0, with Hᵢⱼ = ⟨ψᵢ|H|ψⱼ⟩ and Sᵢⱼ = ⟨ψᵢ|ψⱼ⟩, exactly.

    Each circuit of `basis` prepares one ψ from all-zeros. Directions in which S is below
    `threshold` are dropped, so the circuits may be linearly dependent.
    """
    members = [as_ansatz(circuit) for circuit in basis]
    if not members or any(m.names or m.environment or m.postselect for m in members):
        raise VqsError("The basis must be one or more plain circuits, with every symbol resolved.")
    hamiltonian = ImaginaryTime(H).hamiltonian
    used = sorted({qubit for member in members for qubit in member.qubits})
    qubits = sorted({*used, *hamiltonian.qubits(used)})
    states = []
    for member in members:
        program = program_of(Ansatz(member.circuit + cirq.Circuit(cirq.I.on_each(qubits))))
        if program.has_channel:
            raise VqsError("A basis circuit holds a channel. The linear form needs pure states.")
        states.append(exact_state(program, np.zeros(0)).ket[:, 0])
    kets = np.array(states).T
    overlap = kets.conj().T @ kets
    matrix = kets.conj().T @ apply_operator(hamiltonian.wired(qubits), 0.0, kets)
    weights, directions = scipy.linalg.eigh(overlap)
    kept = weights > positive("threshold", threshold)
    orthonormal = directions[:, kept] / np.sqrt(weights[kept])
    energies, vectors = scipy.linalg.eigh(orthonormal.conj().T @ matrix @ orthonormal)
    return SubspaceSpectrum(energies, orthonormal @ vectors, matrix, overlap)
