"""Sums and products of matrix product states and operators.

The bonds of a sum are the direct sums of the summands', and those of a product the tensor products
of the factors' (Schollwöck, arXiv 1008.3477). Both are compressed afterwards.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from vqs_cirq.simulators.tensors.mps import Mps

# A singular value below this share of a bond's largest is rounding.
_ROUNDING = 1e-13

_Tensors = Sequence[np.ndarray]


def superposition(amplitudes: Sequence[complex], states: Sequence[Mps]) -> Mps:
    """Return the normalised sum, with the truncation of the last state."""
    truncation = states[-1].truncation
    tensors = _direct_sum(amplitudes, [state.tensors for state in states])
    return Mps(tensors, truncation).truncated(truncation)


def operator_sum(weights: Sequence[float], operators: Sequence[_Tensors]) -> list[np.ndarray]:
    """Return the weighted sum of matrix product operators."""
    return _compress(_direct_sum(weights, operators))


def operator_square(operator: _Tensors) -> list[np.ndarray]:
    """Return the square of a matrix product operator."""
    squares = (np.einsum("labr,mbcs->lmacrs", factor, factor) for factor in operator)
    return _compress([square.reshape(len(square) ** 2, 2, 2, -1) for square in squares])


def dense_operator(operator: _Tensors) -> np.ndarray:
    """Return the matrix, with the first site most significant. It is real if it can be."""
    middle = len(operator) // 2
    halves = (functools.reduce(_join, half) for half in (operator[:middle], operator[middle:]))
    matrix = _join(*halves)[0, :, :, 0]
    return matrix if matrix.imag.any() else matrix.real


def _join(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return two neighbouring tensors of an operator as one."""
    joined = np.tensordot(first, second, 1).swapaxes(2, 3)
    size = first.shape[1] * second.shape[1]
    return joined.reshape(len(first), size, size, -1)


def _direct_sum(weights: Sequence[complex], summands: Sequence[_Tensors]) -> list[np.ndarray]:
    tensors = []
    for blocks in zip(*summands, strict=True):
        lefts = np.cumsum([0, *(block.shape[0] for block in blocks)])
        rights = np.cumsum([0, *(block.shape[-1] for block in blocks)])
        tensor = np.zeros((lefts[-1], *blocks[0].shape[1:-1], rights[-1]), complex)
        for k, block in enumerate(blocks):
            tensor[lefts[k] : lefts[k + 1], ..., rights[k] : rights[k + 1]] = block
        tensors.append(tensor)
    tensors[0] = np.tensordot(weights, tensors[0], 1)[None]
    tensors[-1] = tensors[-1].sum(axis=-1, keepdims=True)
    return tensors


def _compress(tensors: list[np.ndarray]) -> list[np.ndarray]:
    """Drop what is only rounding from an operator's bonds, in a sweep each way."""
    for is_cutting in (False, True):
        for site in range(len(tensors) - 1):
            tensor = tensors[site]
            left, values, right = np.linalg.svd(
                tensor.reshape(4 * len(tensor), -1), full_matrices=False
            )
            is_kept = values >= is_cutting * _ROUNDING * values[0]
            # The identity on a site has the norm √2, which would pile up along the chain.
            tensors[site] = 2**0.5 * left[:, is_kept].reshape(len(tensor), 2, 2, -1)
            rest = (values[:, None] * right)[is_kept] / 2**0.5
            tensors[site + 1] = np.tensordot(rest, tensors[site + 1], 1)
        tensors = [tensor.transpose(3, 1, 2, 0) for tensor in reversed(tensors)]
    return tensors
