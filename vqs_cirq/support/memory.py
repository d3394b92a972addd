"""This module finds how much memory a computation may take."""

from __future__ import annotations

import contextlib
import functools
import math
import os
from pathlib import Path

import psutil

_CONTAINER_LIMITS = (
    (Path("/sys/fs/cgroup"), "memory.max"),
    (Path("/sys/fs/cgroup/memory"), "memory.limit_in_bytes"),
)
_OWN_GROUPS = Path("/proc/self/cgroup")


def default_memory_limit() -> int:
    """Return half of the bytes that the machine, the container and the process's limits allow."""
    total = psutil.virtual_memory().total
    for name in _container_limits():
        try:
            total = min(total, int(name.read_text()))
        except (OSError, ValueError):
            continue
    return int(min(total, *_process_limits())) // 2


@functools.cache
def _container_limits() -> list[Path]:
    """Return the limit files of the process's control group and of those above it."""
    groups = [Path("/")]
    with contextlib.suppress(OSError):
        groups += [Path(line.split(":", 2)[-1]) for line in _OWN_GROUPS.read_text().splitlines()]
    parents = {parent for group in groups for parent in (group, *group.parents)}
    files = [root / str(p).lstrip("/") / name for p in parents for root, name in _CONTAINER_LIMITS]
    return [file for file in files if os.path.exists(file)]


def _process_limits() -> list[float]:
    """Return what `ulimit -v` and `ulimit -d` leave, beside the address space that is taken."""
    found, process = [math.inf], psutil.Process()
    for name, used in (("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")):
        if hasattr(psutil, name) and (limit := process.rlimit(getattr(psutil, name))[0]) >= 0:
            found.append(max(limit - getattr(process.memory_info(), used, 0), 0))
    return found


def format_bytes(size: int) -> str:
    """Return a size such as `1.5 GB`. It copes with sizes that overflow a float."""
    if size >= 10**18:
        return f"about 2^{size.bit_length() - 1} bytes"
    for unit, scale in (("PB", 10**15), ("TB", 10**12), ("GB", 10**9), ("MB", 10**6)):
        if size >= scale:
            return f"{size / scale:.3g} {unit}"
    return f"{size:,} bytes"
