"""Digests and named random streams that are the same in every process."""

from __future__ import annotations

import hashlib
import zlib
from typing import Any

import numpy as np


def digest(data: Any) -> str:
    """Return a short digest of nested lists of text and numbers. Stored files hold these."""
    return hashlib.sha256(repr(data).encode()).hexdigest()[:32]


def stream(seed: int | None, name: str) -> np.random.Generator:
    """Return the random numbers of one named place in a run. A resumed run gets the same again."""
    entropy = 0 if seed is None else seed + 1
    return np.random.default_rng([entropy, zlib.crc32(name.encode())])
