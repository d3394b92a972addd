"""The exact state of an ansatz, and its tangents, are computed here as complex arrays."""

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

# The kernels' rows, their complex copies, and the temporaries made from those.
_COPIES = 4


class Factors(NamedTuple):
    """These factor the normalised system state ρ = ket·bra†, with ∂ᵢρ = Tᵢ·bra† + bra·Tᵢ†.

    For a purification, ket and bra are the same system × environment matrix. With channels, ket
    is ρ itself and bra is the identity. Bit k of a row index is wire k.
    """

    ket: np.ndarray
    bra: np.ndarray
    tangents: np.ndarray
    success: float


class States:
    """This computes the `Factors` of a program, with or without tangents."""

    def __init__(self, program: Program, memory_limit: int, *, tangents: bool) -> None:
        self._program = program
        self._width = program.width * (2 if program.has_channel else 1)
        count = len(program.angles.names) if tangents else 0
        check_memory(self._width, _COPIES * (count + 1), memory_limit)
        if program.has_channel:
            circuit, rows = doubled_circuit(program)
        else:
            circuit, rows = whole_circuit(program), parameter_rows(program)
        self._bra_signs = np.array([bra_sign(pauli) for pauli in program.paulis])
        self._engine = Tangents(circuit, [[], *rows[:count]], memory_limit // 2, meet=False)
        self._outcome = sum(bit << k for k, bit in enumerate(program.postselect.values()))

    def __call__(self, values: np.ndarray) -> Factors:
        program = self._program
        angles, slopes = program.angles(values)
        weights = np.append(-0.5j * slopes, 0)
        if program.has_channel:
            angles = np.concatenate([angles, angles * self._bra_signs])
            signs = np.append(self._bra_signs[program.angles.rows], 0)
            weights = np.append(weights, weights * signs)
        rows = machine.to_complex(self._engine.rows(angles, weights), self._width)
        shape = (2 ** len(program.postselect), -1, 2**program.system_width)
        if program.has_channel:
            return self._from_density(rows, shape)

        kept = rows.reshape(len(rows), *shape)[:, self._outcome].swapaxes(1, 2)
        success = float(np.vdot(kept[0], kept[0]).real)
        check_success(success)
        ket, tangents = kept[0] / np.sqrt(success), kept[1:] / np.sqrt(success)
        if program.postselect:
            tangents -= np.tensordot(tangents, ket.conj(), 2).real[:, None, None] * ket
        return Factors(ket, ket, tangents, success if program.postselect else 1.0)

    def _from_density(self, rows: np.ndarray, shape: tuple[int, int, int]) -> Factors:
        side = (shape[0], 2**self._program.width // (shape[0] * shape[2]), shape[2])
        kept = rows.reshape(len(rows), *side, *side)[:, self._outcome, :, :, self._outcome]
        # p: the state, then each tangent; e: environment, traced out; b: system bra; a: its ket.
        reduced = np.einsum("pebea->pab", kept)
        traces = np.trace(reduced, axis1=1, axis2=2).real
        check_success(traces[0])
        state = reduced[0] / traces[0]
        tangents = (reduced[1:] - traces[1:, None, None] * state) / (2 * traces[0])
        success = float(traces[0]) if self._program.postselect else 1.0
        return Factors(state, np.eye(len(state), dtype=complex), tangents, success)


def exact_state(program: Program, values: np.ndarray) -> Factors:
    """Return the state alone, for a single use."""
    return States(program, default_memory_limit(), tangents=False)(values)
