"""This module manages what state vectors take in memory."""

from __future__ import annotations

import threading

import numpy as np

from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.memory import format_bytes

# A larger workspace is given back after each call, so that prepared problems do not pile up.
_KEPT_BYTES = 250_000_000


class Workspace:
    """Calling a workspace gives the thread's own array of its shape, with anything in it."""

    def __init__(self, *shape: int) -> None:
        self._shape, self._local = shape, threading.local()

    def __call__(self) -> np.ndarray:
        array = getattr(self._local, "array", None)
        if array is None:
            # Eight spare doubles let the array start on a cache line of 64 bytes.
            raw = np.empty(np.prod(self._shape) + 8)
            skipped = -raw.ctypes.data % 64 // 8
            array = raw[skipped : skipped + len(raw) - 8].reshape(self._shape)
            if array.nbytes <= _KEPT_BYTES:
                self._local.array = array
        return array


def row_bytes(width: int) -> int:
    """Return the size of one state vector."""
    return 16 << max(width, 3)


def check_memory(width: int, rows: int, limit: int) -> None:
    """Refuse a state vector that does not fit."""
    if (needed := rows * row_bytes(width)) > limit:
        raise VqsError(
            f"The problem is larger than memory: state vectors of {width} qubits need "
            f"{format_bytes(needed)}, and the limit is {format_bytes(limit)}. Use fewer qubits, or "
            "a shallower ansatz whose light cones are narrow, or raise Exact(memory_limit=...). "
            "For a pure state, Exact(method='truncated') approximates, and reports its error."
        )
