"""The memory of state vectors: its size, its limit, and workspaces that are used again."""

from __future__ import annotations

import threading

import numpy as np

from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.memory import format_bytes

# The bytes of the largest workspace that is kept between calls. A judgement: keeping one saves an
# allocation a call, but the workspaces of prepared problems must not pile up.
_KEPT_BYTES = 250_000_000
# The bytes of a cache line, on which a workspace starts, and of a double.
_LINE_BYTES = 64
_DOUBLE_BYTES = 8


class Workspace:
    """A function that returns an uninitialised array of one shape, another for each thread."""

    def __init__(self, *shape: int) -> None:
        self._shape = shape
        self._local = threading.local()

    def __call__(self) -> np.ndarray:
        array = getattr(self._local, "array", None)
        if array is None:
            array = _aligned_array(self._shape)
            if array.nbytes <= _KEPT_BYTES:
                self._local.array = array
        return array


def _aligned_array(shape: tuple[int, ...]) -> np.ndarray:
    """Return an uninitialised array of doubles that starts on a cache line."""
    size = np.prod(shape)
    padded = np.empty(size + _LINE_BYTES // _DOUBLE_BYTES)
    start = -padded.ctypes.data % _LINE_BYTES // _DOUBLE_BYTES
    return padded[start : start + size].reshape(shape)


def row_bytes(width: int) -> int:
    """Return the bytes of one state vector, which has at least one cell of eight amplitudes."""
    return 16 << max(width, 3)


def check_memory(width: int, rows: int, limit: int) -> None:
    """Refuse `rows` state vectors of `width` qubits, if they take more than `limit` bytes."""
    needed = rows * row_bytes(width)
    if needed > limit:
        raise VqsError(
            f"The problem is larger than memory: state vectors of {width} qubits need "
            f"{format_bytes(needed)}, and the limit is {format_bytes(limit)}. Use fewer qubits, or "
            "a shallower ansatz whose light cones are narrow, or raise Exact(memory_limit=...). "
            "For a pure state, Exact(method='truncated') approximates, and reports its error. "
            "To measure a wide, deep state on a lattice, use backend=TensorNetwork()."
        )
