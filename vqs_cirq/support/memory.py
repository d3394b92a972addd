"""The memory that a computation may take."""

from __future__ import annotations

import contextlib
import functools
import math
import os
from pathlib import Path

import psutil

# The root folder and the name of the memory limit's file, for Linux's cgroups v2 and v1.
_CGROUP_LIMIT_FILES = (
    (Path("/sys/fs/cgroup"), "memory.max"),
    (Path("/sys/fs/cgroup/memory"), "memory.limit_in_bytes"),
)
# The list of the control groups that this process is in.
_PROCESS_CGROUPS = Path("/proc/self/cgroup")


def default_memory_limit() -> int:
    """Return half of the bytes that the machine, the container and the process's limits allow."""
    total = psutil.virtual_memory().total
    for file in _container_limit_files():
        try:
            total = min(total, int(file.read_text()))
        except (OSError, ValueError):
            continue
    return int(min(total, _process_limit())) // 2


@functools.cache
def _container_limit_files() -> list[Path]:
    """Return the limit files of the process's control group and of those above it."""
    groups = {Path("/")}
    with contextlib.suppress(OSError):
        for line in _PROCESS_CGROUPS.read_text().splitlines():
            group = Path(line.split(":", 2)[-1])
            groups.update([group, *group.parents])
    files = [
        root / str(group).lstrip("/") / name
        for group in groups
        for root, name in _CGROUP_LIMIT_FILES
    ]
    return [file for file in files if os.path.exists(file)]


def _process_limit() -> float:
    """Return the bytes that `ulimit -v` and `ulimit -d` leave, beside those already taken."""
    process = psutil.Process()
    available = math.inf
    for resource, usage in (("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")):
        if not hasattr(psutil, resource):
            continue
        soft_limit, _ = process.rlimit(getattr(psutil, resource))
        if soft_limit >= 0:
            taken = getattr(process.memory_info(), usage, 0)
            available = min(available, max(soft_limit - taken, 0))
    return available


def format_bytes(size: int) -> str:
    """Return a size such as `1.5 GB`. It copes with sizes that overflow a float."""
    if size >= 10**18:
        return f"about 2^{size.bit_length() - 1} bytes"
    for unit, scale in (("PB", 10**15), ("TB", 10**12), ("GB", 10**9), ("MB", 10**6)):
        if size >= scale:
            return f"{size / scale:.3g} {unit}"
    return f"{size:,} bytes"
