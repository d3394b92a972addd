"""This module gives random numbers that a resumed run draws again."""

from __future__ import annotations

import zlib

import numpy as np


def stream(seed: int | None, name: str) -> np.random.Generator:
    """Return the random numbers of one named place in a run. A resumed run gets the same again."""
    return np.random.default_rng([0 if seed is None else seed + 1, zlib.crc32(name.encode())])
