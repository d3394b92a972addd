"""State preparation: the gates that make a bit string, a state vector or a density matrix.

A vector is prepared from |0…0⟩ by uniformly controlled rotations (Möttönen et al., arXiv
quant-ph/0407010). A density matrix is purified first, with an environment that is traced out.
"""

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

# The most qubits of a state vector. A judgement: a general state takes about 2ⁿ⁺¹ CNOTs.
_WIDEST_VECTOR = 10
# Amplitudes, weights and angles (in radians) below this bound on rounding count as zero.
_TINY = 1e-12
# How far a norm or a trace may be from 1. A judgement: amplitudes that were typed with three
# digits are still meant as normalised.
_NORM_SLACK = 1e-2
# The gates that prepare each letter of a bit string.
_LETTERS: dict[str, list[cirq.Gate]] = {
    "0": [cirq.I],
    "1": [cirq.X],
    "+": [cirq.H],
    "-": [cirq.X, cirq.H],
}
# A bit string, bare or as a ket: 01+- or |01+-⟩.
_BITS = re.compile(r"\s*+\|?([-+01][-+01 ]*+)[>⟩]?\s*+")


def is_state(source: Any) -> bool:
    """Return whether a start is written as a state, and not as gates."""
    if isinstance(source, list | tuple | np.ndarray):
        return len(source) > 0 and all(map(_is_numeric_row, source))
    return (
        isinstance(source, str)
        or is_from("qutip", source, "Qobj")
        or is_from("qiskit", source, "Statevector", "DensityMatrix")
    )


def _is_numeric_row(row: Any) -> bool:
    """Return whether an item is one amplitude, or a row of them that is not empty."""
    entries = row if isinstance(row, list | tuple) else [row]
    is_numeric = all(isinstance(entry, numbers.Number | np.ndarray) for entry in entries)
    return is_numeric and len(entries) > 0


def is_bit_string(text: str) -> bool:
    """Return whether the text is a product state written with 0, 1, + and -."""
    return bool(_BITS.fullmatch(text))


def state_circuit(source: Any, qubits: Sequence[cirq.Qid] = ()) -> cirq.Circuit:
    """Prepare the state, whose first or most significant bit belongs to the first of `qubits`.

    If those are `LineQubit`s and of another number, it belongs to `LineQubit(0)`.
    """
    if isinstance(source, str):
        match = _BITS.fullmatch(source)
        if not match or len(source) > limits.QUBITS:
            raise VqsError(
                f"{source[:60]!r} is neither a cirq.Circuit nor a bit string such as '0110'. Read "
                "a file by load_circuit."
            )
        bits = match.group(1).replace(" ", "")
        pairs = zip(bits, state_qubits(len(bits), qubits), strict=True)
        return cirq.Circuit(gate(qubit) for bit, qubit in pairs for gate in _LETTERS[bit])
    vector = state_vector(source)
    width = len(vector).bit_length() - 1
    return preparation(vector, state_qubits(width, qubits))


def density_matrix_of(source: Any) -> np.ndarray | None:
    """Return the checked matrix of a start that is a density matrix, and None for any other."""
    if is_from("qiskit", source, "DensityMatrix"):
        source = source.reverse_qargs().data
    elif is_from("qutip", source, "Qobj") and source.isoper:
        source = on_qubits(source.full(), _levels(source)).toarray()
    if not isinstance(source, list | tuple | np.ndarray) or not is_state(source):
        return None
    matrix = _as_complex_array(source)
    if matrix.ndim != 2 or 1 in matrix.shape:
        return None
    if not _is_density_matrix(matrix):
        raise VqsError(
            f"A start of the shape {matrix.shape} must be a density matrix: 2ⁿ × 2ⁿ, Hermitian and "
            "positive, with the trace 1. Give that, or a state vector."
        )
    return matrix


def _is_density_matrix(matrix: np.ndarray) -> bool:
    """Return whether it is 2ⁿ × 2ⁿ, and Hermitian, positive and of trace 1 within the slack."""
    size = len(matrix)
    return bool(
        matrix.shape == (size, size)
        and size.bit_count() == 1
        and np.isfinite(matrix).all()
        and abs(matrix - matrix.conj().T).max() < _NORM_SLACK
        and abs(np.trace(matrix) - 1) < _NORM_SLACK
        and np.linalg.eigvalsh(matrix)[0] > -_NORM_SLACK
    )


def _levels(state: Any) -> list[int]:
    """Return the number of levels of each subsystem of a QuTiP state."""
    side = 1 if state.isbra else 0
    return levels_of(state.dims[side], state.shape[side])


def subsystems_of_start(source: Any) -> tuple[Subsystem, ...]:
    """Return the subsystems of more than two levels that a start is known to have."""
    if is_from("qutip", source, "Qobj") and (source.isket or source.isbra or source.isoper):
        return subsystems_of(_levels(source))
    return getattr(source, "subsystems", ())


def _as_complex_array(source: Any) -> np.ndarray:
    try:
        return np.array(source, complex)
    except ValueError as error:
        raise VqsError(
            "The rows of the start differ in length. Give a vector or a matrix."
        ) from error


def purification(
    matrix: np.ndarray, qubits: Sequence[cirq.Qid], taken: Iterable[cirq.Qid] = ()
) -> tuple[cirq.Circuit, list[cirq.Qid]]:
    """Return a circuit that leaves this density matrix on `qubits`, and its environment.

    The circuit prepares Σₖ √pₖ |k⟩|vₖ⟩, for the eigenvalues pₖ and eigenvectors vₖ of the matrix.
    The environment avoids the qubits that are `taken`.
    """
    system = list(state_qubits(len(matrix).bit_length() - 1, qubits))
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    weights = eigenvalues[::-1]
    vectors = eigenvectors[:, ::-1]
    rank = int((weights > _TINY).sum())
    extra = (rank - 1).bit_length()
    columns = (vectors * np.sqrt(np.maximum(weights, 0)))[:, : 2**extra]
    if len(system) + extra > _WIDEST_VECTOR:
        raise VqsError(
            f"A density matrix of {len(system)} qubits and this rank needs {extra} more, and "
            f"{_WIDEST_VECTOR} are the most. Give its circuit, in an Ansatz with an environment."
        )
    environment = partners([*system, *taken])[: len(system)] if extra else []
    # With the environment first, it is prepared with the weights and then controls the system.
    amplitudes = columns.T.ravel() / np.linalg.norm(columns)
    circuit = preparation(amplitudes, environment[:extra] + system)
    idle = cirq.Circuit(cirq.I.on_each(environment[extra:]))
    return circuit + idle, environment


def state_qubits(count: int, qubits: Sequence[cirq.Qid]) -> Sequence[cirq.Qid]:
    """Return the qubits of a state of `count` qubits: `qubits`, or a line that includes them."""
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
    array = np.squeeze(_as_complex_array(source))
    norm = np.linalg.norm(array)
    if array.ndim != 1 or len(array) < 2 or len(array).bit_count() != 1:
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
    """Return a circuit that prepares the vector exactly, with its global phase.

    It applies Ry and Rz to each qubit in turn, by angles that depend on the qubits before it. A
    product state gets no CNOT, and a real one no Rz.
    """
    if len(qubits) > _WIDEST_VECTOR:
        raise VqsError(
            f"A start vector may have at most {_WIDEST_VECTOR} qubits. Give its circuit instead."
        )
    amplitudes = np.array(vector, complex)
    stages = []
    for target in reversed(range(len(qubits))):
        stage, amplitudes = _split_off_qubit(amplitudes, qubits, target)
        stages.append(stage)
    circuit = cirq.Circuit(stages[::-1])

    phase = float(np.angle(amplitudes[0]))
    if abs(phase) > _TINY:
        circuit.append(global_phase(phase))
    idle = sorted(set(qubits) - circuit.all_qubits())
    return cirq.Circuit(cirq.I.on_each(idle)) + circuit


def _split_off_qubit(
    amplitudes: np.ndarray, qubits: Sequence[cirq.Qid], target: int
) -> tuple[list[cirq.Operation], np.ndarray]:
    """Return the gates that prepare the last qubit, and the state that the others need first.

    `amplitudes` is a state of the qubits up to and including number `target`.
    """
    zero, one = amplitudes.reshape(-1, 2).T

    # Rz supplies the relative phase. Ry supplies the sign, so the phase matters only modulo π.
    has_both = np.minimum(abs(zero), abs(one)) > _TINY
    phases = np.angle(one * zero.conj())
    phases = (phases + np.pi / 2 - _TINY) % np.pi - np.pi / 2 + _TINY
    z_angles = _drop_idle_controls(np.where(has_both, phases, np.nan), target)
    half_phases = np.exp(0.5j * np.broadcast_to(z_angles, (2,) * target).ravel())
    zero = zero * half_phases
    one = one / half_phases

    # Each pair is now real but for a common phase, which passes to the other qubits.
    leading = np.where(abs(zero) > _TINY, zero, one)
    common_phases = np.exp(1j * np.angle(leading))
    remaining = common_phases * np.hypot(abs(zero), abs(one))
    turns = 2 * np.arctan2((one / common_phases).real, abs(zero))
    y_angles = _drop_idle_controls(np.where(abs(remaining) > _TINY, turns, np.nan), target)

    operations = [
        *_uniformly_controlled(cirq.ry, y_angles, qubits, target),
        *_uniformly_controlled(cirq.rz, z_angles, qubits, target),
    ]
    return operations, remaining


def _drop_idle_controls(angles: np.ndarray, width: int) -> np.ndarray:
    """Return the angles with an axis for each control, of length 1 if it does not matter.

    An angle that is NaN may be chosen freely.
    """
    table = angles.reshape((2,) * width)
    for axis in range(width):
        off, on = np.split(table, 2, axis)
        if not (abs(off - on) > _TINY).any():
            table = np.fmax(off, on)
    return np.nan_to_num(table)


def _uniformly_controlled(
    gate: Any, angles: np.ndarray, qubits: Sequence[cirq.Qid], target: int
) -> Iterator[cirq.Operation]:
    """Yield a rotation for each parity of the controls, which CNOTs visit in Gray-code order.

    `angles` has an axis for each qubit before `target`. Those of length 2 are the controls.
    """
    controls = [qubits[axis] for axis, length in enumerate(angles.shape) if length == 2]

    def change_parity(difference: int) -> Iterator[cirq.Operation]:
        for bit, control in enumerate(reversed(controls)):
            if (difference >> bit) & 1:
                yield cirq.CNOT(control, qubits[target])

    angle_of_parity = scipy.linalg.hadamard(angles.size) @ angles.ravel() / angles.size
    current = 0
    for step in range(angles.size):
        parity = step ^ (step >> 1)
        if abs(angle_of_parity[parity]) > _TINY:
            yield from change_parity(current ^ parity)
            yield gate(float(angle_of_parity[parity])).on(qubits[target])
            current = parity
    yield from change_parity(current)


def partners(system: Sequence[cirq.Qid]) -> list[cirq.Qid]:
    """Return a new environment qubit for each system qubit."""
    if all(isinstance(qubit, cirq.LineQubit) for qubit in system):
        start = max(qubit.x for qubit in system if isinstance(qubit, cirq.LineQubit)) + 1
        return list(cirq.LineQubit.range(start, start + len(system)))
    return named_partners(system)


def named_partners(system: Sequence[cirq.Qid]) -> list[cirq.Qid]:
    """Return a new `NamedQubit` for each system qubit: its name with a prime."""
    taken = set(system)
    environment: list[cirq.Qid] = []
    for qubit in system:
        partner = cirq.NamedQubit(f"{qubit}'")
        while partner in taken:
            partner = cirq.NamedQubit(f"{partner}'")
        taken.add(partner)
        environment.append(partner)
    return environment
