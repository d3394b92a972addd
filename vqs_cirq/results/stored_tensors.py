"""The true states of a result's rows as plain data, as far as a file has room for them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from vqs_cirq.model.state import State
from vqs_cirq.simulators.tensors.mps import Mps, Truncation
from vqs_cirq.simulators.tensors.truth import TrueState
from vqs_cirq.support.qubits import decode_qubit, encode_qubit
from vqs_cirq.support.saving import Content
from vqs_cirq.support.stored import decode_array, encode_array

# The memory of the tensors that one result's file may hold. A judgement: as text they take about
# 15 MB, and that is a ground state of 50 sites at the bond 50.
_MOST_BYTES = 4_000_000


def encode_true_states(states: Sequence[State], has_history: bool) -> Iterator[Content]:
    """Yield what each row stores of its true state. The first and then the last have priority.

    Args:
        has_history: Whether the others can be evolved from the first, which then suffices.
    """
    kept_rows = set()
    room = _MOST_BYTES
    for row in [0] if has_history else [0, *range(len(states) - 1, 0, -1)]:
        true = states[row].true_state
        if true is not None and true.mps is not None and true.mps.nbytes <= room:
            kept_rows.add(row)
            room -= true.mps.nbytes
    for row, state in enumerate(states):
        true = state.true_state
        if true is None:
            yield {}
        else:
            yield {"true_state": _encode_tensors(true) if row in kept_rows else None}


def _encode_tensors(true: TrueState) -> Content:
    assert true.mps is not None
    return {
        "order": list(map(encode_qubit, true.order)),
        "tensors": [encode_array(tensor[:, :, 0]) for tensor in true.mps.tensors],
        "lost": float(true.mps.lost),
        "error": float(true.error),
    }


def decode_true_state(row: Content) -> TrueState | None:
    """Return the true state of a stored row, or raise ValueError if its tensors do not fit."""
    if "true_state" not in row:
        return None
    content = row["true_state"]
    if content is None:
        return TrueState()
    order = tuple(map(decode_qubit, content["order"]))
    tensors = list(map(decode_array, content["tensors"]))
    if not tensors or len(set(order)) != len(order) or len(tensors) != len(order):
        raise ValueError("a true state lacks a tensor for each qubit")
    bonds = [*(len(tensor) for tensor in tensors[1:]), 1]
    shapes = [(left, 2, right) for left, right in zip([1, *bonds], bonds, strict=False)]
    are_numbers = all(np.isfinite(tensor).all() and tensor.any() for tensor in tensors)
    if [tensor.shape for tensor in tensors] != shapes or not are_numbers:
        raise ValueError("the tensors of a true state do not fit each other")
    lost = float(content["lost"])
    error = float(content["error"])
    if not (0 <= lost < math.inf and error >= 0):
        raise ValueError("a true state lacks its error")
    mps = Mps([tensor[:, :, None] for tensor in tensors], Truncation(max(bonds), cutoff=0.0))
    mps.lost = lost
    return TrueState(order, mps, error)
