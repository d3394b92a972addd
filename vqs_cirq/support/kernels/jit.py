"""Compilation of kernels by Numba, with a cache that follows all of their source."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numba

from vqs_cirq.support.digests import digest
from vqs_cirq.support.kernels import simd

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def compiled_with(*modules: ModuleType) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator for kernels that inline these modules, an edit to which renews them."""
    source_digest = digest("".join(map(inspect.getsource, modules)))[:12]

    def decorate(function: Callable[..., Any]) -> Any:
        """Return `function` under Numba, cached on disk if some folder can be written."""
        # Numba watches only the function's own file. Its cache files take the function's name.
        function.__qualname__ += f"_{source_digest}"
        try:
            return numba.njit(cache=True, **_OPTIONS)(function)
        except RuntimeError:
            return numba.njit(**_OPTIONS)(function)

    return decorate


# The decorator of most kernels, which inline only the SIMD intrinsics.
compiled = compiled_with(simd)
