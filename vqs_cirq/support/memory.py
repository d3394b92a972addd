"""How much memory a computation may take."""

from __future__ import annotations

from pathlib import Path

import psutil

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def default_memory_limit() -> int:
    """Half of the machine's memory, or of the container's, in bytes."""
    total = psutil.virtual_memory().total
    for name in _CONTAINER_LIMITS:
        try:
            total = min(total, int(Path(name).read_text()))
        except (OSError, ValueError):
            continue
    return int(total) // 2


def format_bytes(size: int) -> str:
    """A size such as `1.5 GB`. It copes with sizes that overflow a float."""
    if size >= 10**18:
        return f"about 2^{size.bit_length() - 1} bytes"
    for unit, scale in (("PB", 10**15), ("TB", 10**12), ("GB", 10**9), ("MB", 10**6)):
        if size >= scale:
            return f"{size / scale:.3g} {unit}"
    return f"{size:,} bytes"
