"""The process-wide cache of the virtual samplers' prepared circuits.

Samplers of one device, and their copies on a worker, then prepare each circuit once.
"""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any

# The most entries in the cache. A judgement, which trades memory against preparing circuits again.
_CACHE_SIZE = 4096
# The most operations that its circuits may have in all, which then take a gigabyte or two.
_MOST_OPERATIONS = 2_000_000

# Each value, with its number of operations.
_cache: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
_operations = 0
_lock = threading.Lock()


def cached(key: Hashable, make: Callable[[], Any], operations: int = 0) -> Any:
    """Return the value stored under `key`, made if need be. The least recently used gives way."""
    global _operations
    with _lock:
        if key in _cache:
            _cache.move_to_end(key)
            value, _ = _cache[key]
            return value
    # The lock is not held meanwhile, since `make` may be slow and may use the cache itself.
    value = make()
    with _lock:
        if key not in _cache:
            _cache[key] = (value, operations)
            _operations += operations
        while len(_cache) > _CACHE_SIZE or _operations > _MOST_OPERATIONS:
            _, (_, freed) = _cache.popitem(last=False)
            _operations -= freed
    return value
