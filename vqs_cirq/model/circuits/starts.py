"""A bit string or a small state vector becomes the gates that prepare it from all-zeros."""

from __future__ import annotations

import numbers
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import cirq
import numpy as np
import scipy.linalg

from vqs_cirq.model.foreign import is_from
from vqs_cirq.model.operators.matrices import on_qubits
from vqs_cirq.model.operators.subsystems import Subsystem, levels_of, subsystems_of
from vqs_cirq.model.rotations import global_phase
from vqs_cirq.support import limits
from vqs_cirq.support.errors import VqsError

# A general state takes about 2ⁿ⁺¹ CNOTs.
_WIDEST_VECTOR = 10
_TINY = 1e-12
# Amplitudes that were typed with three digits are still meant as normalised.
_NORM_SLACK = 1e-2
_LETTERS: dict[str, list[cirq.Gate]]
_LETTERS = {"0": [cirq.I], "1": [cirq.X], "+": [cirq.H], "-": [cirq.X, cirq.H]}
_BITS = re.compile(r"\s*+\|?([-+01][-+01 ]*+)[>⟩]?\s*+")


def is_state(source: Any) -> bool:
    """Tell whether this is given as a state, and not as gates."""
    if isinstance(source, list | tuple | np.ndarray):
        entries = (x for row in source for x in (row if isinstance(row, list | tuple) else [row]))
        return (
            len(source) > 0
            and all(isinstance(x, numbers.Number | np.ndarray) for x in entries)
            and all(not isinstance(row, list | tuple) or row for row in source)
        )
    is_ket = is_from("qutip", source, "Qobj") or is_from(
        "qiskit", source, "Statevector", "DensityMatrix"
    )
    return is_ket or isinstance(source, str)


def is_bit_string(text: str) -> bool:
    """Tell whether it has only 0, 1, + and -."""
    return bool(_BITS.fullmatch(text))


def state_circuit(source: Any, qubits: Sequence[cirq.Qid] = ()) -> cirq.Circuit:
    """Prepare the state, whose first or most significant bit belongs to the first of `qubits`.

    If those are `LineQubit`s and of another number, it belongs to `LineQubit(0)`.
    """
    if isinstance(source, str):
        if not (found := _BITS.fullmatch(source)) or len(source) > limits.QUBITS:
            raise VqsError(
                f"{source[:60]!r} is neither a cirq.Circuit nor a bit string such as '0110'. Read "
                "a file by load_circuit."
            )
        bits = found.group(1).replace(" ", "")
        pairs = zip(bits, state_qubits(len(bits), qubits), strict=True)
        return cirq.Circuit(gate(qubit) for bit, qubit in pairs for gate in _LETTERS[bit])
    vector = state_vector(source)
    return preparation(vector, state_qubits(len(vector).bit_length() - 1, qubits))


def density_matrix_of(source: Any) -> np.ndarray | None:
    """Return the checked matrix, if this is a density matrix and not some other start."""
    if is_from("qiskit", source, "DensityMatrix"):
        source = source.reverse_qargs().data
    elif is_from("qutip", source, "Qobj") and source.isoper:
        source = on_qubits(source.full(), _levels(source)).toarray()
    if not isinstance(source, list | tuple | np.ndarray) or not is_state(source):
        return None
    matrix = _numbers(source)
    if matrix.ndim != 2 or 1 in matrix.shape:
        return None
    size = len(matrix)
    is_square = matrix.shape == (size, size) and not size & (size - 1) and np.isfinite(matrix).all()
    if not (
        is_square
        and abs(matrix - matrix.conj().T).max() < _NORM_SLACK
        and abs(np.trace(matrix) - 1) < _NORM_SLACK
        and np.linalg.eigvalsh(matrix)[0] > -_NORM_SLACK
    ):
        raise VqsError(
            f"A start of the shape {matrix.shape} must be a density matrix: 2ⁿ × 2ⁿ, Hermitian and "
            "positive, with the trace 1. Give that, or a state vector."
        )
    return matrix


def _levels(state: Any) -> list[int]:
    side = 1 if state.isbra else 0
    return levels_of(state.dims[side], state.shape[side])


def subsystems_of_start(source: Any) -> tuple[Subsystem, ...]:
    """Return the subsystems of more than two levels that a start is known to have."""
    if is_from("qutip", source, "Qobj") and (source.isket or source.isbra or source.isoper):
        return subsystems_of(_levels(source))
    return getattr(source, "subsystems", ())


def _numbers(source: Any) -> np.ndarray:
    try:
        return np.array(source, complex)
    except ValueError as error:
        raise VqsError(
            "The rows of the start differ in length. Give a vector or a matrix."
        ) from error


def purification(
    matrix: np.ndarray, qubits: Sequence[cirq.Qid], taken: Iterable[cirq.Qid] = ()
) -> tuple[cirq.Circuit, list[cirq.Qid]]:
    """Return a circuit that leaves this density matrix on `qubits`, and its environment."""
    system = list(state_qubits(len(matrix).bit_length() - 1, qubits))
    weights, vectors = (own[..., ::-1] for own in np.linalg.eigh(matrix))
    extra = (int((weights > _TINY).sum()) - 1).bit_length()
    columns = (vectors * np.sqrt(np.maximum(weights, 0)))[:, : 2**extra]
    if len(system) + extra > _WIDEST_VECTOR:
        raise VqsError(
            f"A density matrix of {len(system)} qubits and this rank needs {extra} more, and "
            f"{_WIDEST_VECTOR} are the most. Give its circuit, in an Ansatz with an environment."
        )
    environment = partners([*system, *taken])[: len(system)] if extra else []
    # With the environment first, it is prepared with the weights and then controls the system.
    circuit = preparation(columns.T.ravel() / np.linalg.norm(columns), environment[:extra] + system)
    return circuit + cirq.Circuit(cirq.I.on_each(environment[extra:])), environment


def state_qubits(count: int, qubits: Sequence[cirq.Qid]) -> Sequence[cirq.Qid]:
    """Return the qubits that a state of so many belongs to."""
    line = cirq.LineQubit.range(count)
    if len(qubits) != count and not set(qubits) <= set(line):
        raise VqsError(
            f"The start is a state of {count} qubits, and does not cover these {len(qubits)}, "
            f"from {qubits[0]} to {qubits[-1]}. Give each its value."
        )
    return qubits if len(qubits) == count else line


def state_vector(source: Any) -> np.ndarray:
    """Return the checked amplitudes, with the first qubit as the most significant."""
    if is_from("qiskit", source, "Statevector"):
        source = source.reverse_qargs().data
    if is_from("qutip", source, "Qobj"):
        if not (source.isket or source.isbra):
            raise VqsError(
                f"A ket is needed here, and this Qobj is of the type {source.type!r}. Give one."
            )
        source = source.dag() if source.isbra else source
        source = on_qubits(source.full(), _levels(source)).toarray()
    array = np.squeeze(_numbers(source))
    norm = np.linalg.norm(array)
    if array.ndim != 1 or len(array) < 2 or len(array) & (len(array) - 1):
        raise VqsError(
            f"A start vector has 2ⁿ amplitudes, and this has the shape {array.shape}. Write bits "
            "as text, such as '0110'."
        )
    if not abs(norm - 1) < _NORM_SLACK:
        raise VqsError(
            f"The start vector has the norm {norm:.4g}. Normalise it; or, if these are bits, write "
            "them as text, such as '0110'."
        )
    return array / norm


def preparation(vector: np.ndarray, qubits: Sequence[cirq.Qid]) -> cirq.Circuit:
    """Apply Ry and Rz on each qubit in turn, by angles that depend on the qubits before it.

    It is exact, with the global phase. A product state gets no CNOT, and a real one no Rz.
    """
    if len(qubits) > _WIDEST_VECTOR:
        raise VqsError(
            f"A start vector may have at most {_WIDEST_VECTOR} qubits. Give its circuit instead."
        )
    amplitudes, stages = np.array(vector, complex), []
    for last in reversed(range(len(qubits))):
        zero, one = amplitudes.reshape(-1, 2).T
        has_both = np.minimum(abs(zero), abs(one)) > _TINY
        # Ry supplies the sign, so the phase matters only modulo π.
        phases = (np.angle(one * zero.conj()) + np.pi / 2 - _TINY) % np.pi - np.pi / 2 + _TINY
        z_angles, z_controls = _simplified(np.where(has_both, phases, np.nan), last)
        half = np.exp(0.5j * np.broadcast_to(z_angles, (2,) * last).ravel())
        zero, one = zero * half, one / half
        sign = np.exp(1j * np.angle(np.where(abs(zero) > _TINY, zero, one)))
        amplitudes = sign * np.hypot(abs(zero), abs(one))
        turns = 2 * np.arctan2((one / sign).real, abs(zero))
        y_angles, y_controls = _simplified(np.where(abs(amplitudes) > _TINY, turns, np.nan), last)
        stages.append([*_multiplexed(cirq.ry, y_angles, y_controls, qubits, last)])
        stages[-1] += _multiplexed(cirq.rz, z_angles, z_controls, qubits, last)
    circuit = cirq.Circuit(stages[::-1])
    if abs(phase := np.angle(amplitudes[0])) > _TINY:
        circuit.append(global_phase(float(phase)))
    return cirq.Circuit(cirq.I.on_each(sorted(set(qubits) - circuit.all_qubits()))) + circuit


def _simplified(angles: np.ndarray, width: int) -> tuple[np.ndarray, list[int]]:
    """Return the angles with an axis for each control, and the controls that matter.

    NaN is free.
    """
    table = angles.reshape((2,) * width)
    for axis in range(width):
        off, on = np.split(table, 2, axis)
        if not (abs(off - on) > _TINY).any():
            table = np.fmax(off, on)
    return np.nan_to_num(table), [axis for axis in range(width) if table.shape[axis] == 2]


def _multiplexed(
    gate: Any, angles: np.ndarray, controls: list[int], qubits: Sequence[cirq.Qid], target: int
) -> Iterator[cirq.Operation]:
    """Return a rotation for each parity of the controls, which CNOTs reach in Gray's order."""
    parts = scipy.linalg.hadamard(angles.size) @ angles.ravel() / angles.size
    gray = (k ^ k >> 1 for k in range(angles.size))
    turned = [parity for parity in gray if abs(parts[parity]) > _TINY]
    for before, code in zip([0, *turned], [*turned, None], strict=True):
        for bit, control in enumerate(reversed(controls)):
            if (before ^ (code or 0)) >> bit & 1:
                yield cirq.CNOT(qubits[control], qubits[target])
        if code is not None:
            yield gate(float(parts[code]))(qubits[target])


def partners(system: Sequence[cirq.Qid]) -> list[cirq.Qid]:
    """Return a new environment qubit for each system qubit."""
    if all(isinstance(qubit, cirq.LineQubit) for qubit in system):
        start = max(qubit.x for qubit in system if isinstance(qubit, cirq.LineQubit)) + 1
        return list(cirq.LineQubit.range(start, start + len(system)))
    taken = set(system)
    found: list[cirq.Qid] = []
    for qubit in system:
        partner = cirq.NamedQubit(f"{qubit}'")
        while partner in taken:
            partner = cirq.NamedQubit(f"{partner}'")
        taken.add(partner)
        found.append(partner)
    return found
