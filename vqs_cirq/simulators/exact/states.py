"""The exact state of an ansatz, pure or mixed, and its derivatives, as complex arrays."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from vqs_cirq.simulators.exact.circuits import (
    bra_sign,
    doubled_circuit,
    parameter_rows,
    whole_circuit,
)
from vqs_cirq.simulators.exact.kernels import machine
from vqs_cirq.simulators.exact.kernels.memory import check_memory
from vqs_cirq.simulators.exact.kernels.tangents import Tangents
from vqs_cirq.support.memory import default_memory_limit
from vqs_cirq.symbolic.gates.program import Program
from vqs_cirq.symbolic.principles import check_success

# How many copies of each state are in memory at once: the kernels' row, its complex copy, and two
# temporaries made from that.
_COPIES = 4


class Factors(NamedTuple):
    """The factors of the normalised system state ρ = ket·bra†, with ∂ᵢρ = Tᵢ·bra† + bra·Tᵢ†.

    For a purification, ket and bra are the same system × environment matrix. With channels, ket
    is ρ itself and bra is the identity. Bit k of a row index is wire k.

    Attributes:
        tangents: Tᵢ, for each parameter.
        success: The probability that the post-selection succeeds.
    """

    ket: np.ndarray
    bra: np.ndarray
    tangents: np.ndarray
    success: float


class States:
    """A function from parameter values to a program's `Factors`, with or without tangents."""

    def __init__(self, program: Program, memory_limit: int, *, tangents: bool) -> None:
        self._program = program
        self._width = 2 * program.width if program.has_channel else program.width
        tangent_count = len(program.angles.names) if tangents else 0
        check_memory(self._width, _COPIES * (tangent_count + 1), memory_limit)
        if program.has_channel:
            circuit, tangent_rows = doubled_circuit(program)
        else:
            circuit = whole_circuit(program)
            tangent_rows = parameter_rows(program)
        # The first row has no insertion, and so is the state itself.
        rows = [[], *tangent_rows[:tangent_count]]
        self._simulator = Tangents(circuit, rows, memory_limit // 2, meet=False)
        self._bra_signs = np.array([bra_sign(pauli) for pauli in program.paulis])
        self._outcome = sum(bit << k for k, bit in enumerate(program.postselect.values()))

    def __call__(self, values: np.ndarray) -> Factors:
        program = self._program
        angles, slopes = program.angles(values)
        weights = np.append(-0.5j * slopes, 0)
        if program.has_channel:
            angles = np.concatenate([angles, angles * self._bra_signs])
            signs = np.append(self._bra_signs[program.angles.rows], 0)
            weights = np.append(weights, weights * signs)
        rows = machine.to_complex(self._simulator.rows(angles, weights), self._width)
        if program.has_channel:
            return self._from_density_matrices(rows)
        return self._from_state_vectors(rows)

    @property
    def _register_shape(self) -> tuple[int, int, int]:
        """The dimensions of the post-selected wires, of the environment and of the system."""
        outcomes = 2 ** len(self._program.postselect)
        system = 2**self._program.system_width
        return outcomes, 2**self._program.width // (outcomes * system), system

    def _from_state_vectors(self, rows: np.ndarray) -> Factors:
        """Post-select and normalise a purification, the first row, and its tangents."""
        selected = rows.reshape(len(rows), *self._register_shape)[:, self._outcome].swapaxes(1, 2)
        success = float(np.vdot(selected[0], selected[0]).real)
        check_success(success)
        ket = selected[0] / np.sqrt(success)
        tangents = selected[1:] / np.sqrt(success)
        if not self._program.postselect:
            return Factors(ket, ket, tangents, success=1.0)
        # The normalisation depends on θ too.
        tangents -= np.tensordot(tangents, ket.conj(), 2).real[:, None, None] * ket
        return Factors(ket, ket, tangents, success)

    def _from_density_matrices(self, rows: np.ndarray) -> Factors:
        """Post-select, reduce and normalise a density matrix, the first row, and its tangents."""
        shape = self._register_shape
        selected = rows.reshape(len(rows), *shape, *shape)[:, self._outcome, :, :, self._outcome]
        # p: the state, then each tangent; e: environment, traced out; b: system bra; a: its ket.
        reduced = np.einsum("pebea->pab", selected)
        traces = np.trace(reduced, axis1=1, axis2=2).real
        check_success(traces[0])
        state = reduced[0] / traces[0]
        tangents = (reduced[1:] - traces[1:, None, None] * state) / (2 * traces[0])
        success = float(traces[0]) if self._program.postselect else 1.0
        return Factors(state, np.eye(len(state), dtype=complex), tangents, success)


def exact_state(program: Program, values: np.ndarray) -> Factors:
    """Return the state alone, for a single use."""
    return States(program, default_memory_limit(), tangents=False)(values)
