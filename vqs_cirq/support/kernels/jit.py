"""Compilation of kernels by Numba, with a cache that follows all of their source."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numba

from vqs_cirq.support.digests import digest
from vqs_cirq.support.kernels import simd

# Kernels inline the SIMD intrinsics, so an edit to those must invalidate their cache.
_SIMD_DIGEST = digest(inspect.getsource(simd))[:12]
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def compiled(function: Callable[..., Any]) -> Any:
    """Return `function` under Numba, cached on disk if some folder can be written."""
    # Numba watches only the function's own file. Its cache files take the function's name.
    function.__qualname__ += f"_{_SIMD_DIGEST}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)
