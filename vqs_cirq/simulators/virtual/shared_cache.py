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

_cache: OrderedDict[Hashable, Any] = OrderedDict()
_lock = threading.Lock()


def cached(key: Hashable, make: Callable[[], Any]) -> Any:
    """Return the value stored under `key`, made if need be. The least recently used gives way."""
    with _lock:
        if key in _cache:
            _cache.move_to_end(key)
            return _cache[key]
    # The lock is not held meanwhile, since `make` may be slow and may use the cache itself.
    value = make()
    with _lock:
        _cache[key] = value
        if len(_cache) > _CACHE_SIZE:
            _cache.popitem(last=False)
    return value
