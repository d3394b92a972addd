"""What state vectors take in memory."""

from __future__ import annotations

from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.memory import format_bytes


def row_bytes(width: int) -> int:
    """The size of one state vector."""
    return 16 << max(width, 3)


def check_memory(width: int, rows: int, limit: int) -> None:
    """Refuse a state vector that does not fit."""
    if (needed := rows * row_bytes(width)) > limit:
        raise VqsError(
            f"The problem is larger than memory: state vectors of {width} qubits need "
            f"{format_bytes(needed)}, and the limit is {format_bytes(limit)}. Use fewer qubits, or "
            "a shallower ansatz whose light cones are narrow, or raise Exact(memory_limit=...)."
        )
