"""The polarisation identity, which gives a correlation with its phase and needs no ancilla.

For any operator B, take the three states |χₖ⟩ = (1 + λₖB)|ψ⟩ with λₖ = λ·exp(2πik/3). Then

    B|ψ⟩⟨ψ| = ⅓ Σₖ |χₖ⟩⟨χₖ| / λₖ,    and so    ⟨A(t)·B(0)⟩ = Σₖ wₖ·⟨A⟩ₖ(t),

where ⟨A⟩ₖ is a plain expectation in the normalised state, and wₖ = ⟨χₖ|χₖ⟩/(3λₖ). For a Pauli
string these states mix the projections and the quarter turns of Mitarai and Fujii (arXiv
1901.00015). An ancilla would need one circuit for the three, but it takes a place in the chain that
every gate across it must pass.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from vqs_cirq.model.operators.pauli import MATRICES, Pauli
from vqs_cirq.model.operators.products import Terms
from vqs_cirq.simulators.tensors import mpo
from vqs_cirq.simulators.tensors.mps import Mps, transfer

# The phases of λ. Two would not tell B|ψ⟩⟨ψ| from its adjoint.
_PHASES = np.exp(2j * np.pi * np.arange(3) / 3)
# The amplitude, relative to the size of B, below which a part of Bψ is rounding. Its square is
# what is computed, to about 10⁻¹⁴ on a long chain.
_ROUNDING = 1e-6


class Superposition(NamedTuple):
    """A normalised state, and the weight of its expectations in the correlation."""

    weight: complex
    state: Mps


def superpositions(start: Mps, operator: Terms) -> list[Superposition]:
    """Return the three states χₖ, or the start alone if it is an eigenstate of the operator.

    Args:
        operator: B, whose wire k is site k.
    """
    size = math.hypot(*map(abs, operator.values()))
    unit = {string: weight / size for string, weight in operator.items()}
    image = _apply(unit, start)
    mean = _overlap(start.tensors, image)
    norm = math.sqrt(abs(_overlap(image, image)))
    if norm**2 - abs(mean) ** 2 < _ROUNDING**2:
        return [Superposition(size * mean, start)]

    # This λ makes ψ and λBψ equally long, and keeps every χₖ far from zero.
    factor = (abs(mean) / mean if abs(mean) > _ROUNDING else 1) / norm
    found = []
    for coefficient in factor * _PHASES:
        tensors = _add(start.tensors, coefficient, image)
        state = Mps(tensors, start.truncation).truncated(start.truncation)
        state.lost += start.lost
        squared_norm = 2 + 2 * (coefficient * mean).real
        found.append(Superposition(complex(size * squared_norm / (3 * coefficient)), state))
    return found


def _apply(operator: Terms, state: Mps) -> list[np.ndarray]:
    """Return the tensors of the operator times the state, neither normalised nor truncated."""
    tensors = []
    for factor, tensor in zip(_factors(operator, len(state)), state.tensors, strict=True):
        product = np.einsum("vabw,lbir->vlaiwr", factor, tensor)
        tensors.append(product.reshape(len(factor) * len(tensor), 2, 1, -1))
    return tensors


def _factors(operator: Terms, sites: int) -> list[np.ndarray]:
    """Return a matrix product operator, whose bond is 1 at the ends on which all strings agree."""
    letters = [{string.letter(site) for string in operator} for site in range(sites)]
    factors = [MATRICES[min(on_site)].reshape(1, 2, 2, 1) for on_site in letters]
    differing = [site for site, on_site in enumerate(letters) if len(on_site) > 1] or [0]
    span = range(differing[0], differing[-1] + 1)
    strings = [Pauli.of({k: s.letter(site) for k, site in enumerate(span)}) for s in operator]
    weights = np.array(list(operator.values()), complex)
    real = mpo.operator_tensors(zip(strings, weights.real, strict=True), len(span))
    imaginary = mpo.operator_tensors(zip(strings, weights.imag, strict=True), len(span))
    factors[span.start : span.stop] = _add(real, 1j, imaginary) if weights.imag.any() else real
    return factors


def _add(first: list[np.ndarray], factor: complex, second: list[np.ndarray]) -> list[np.ndarray]:
    """Return the tensors of first + factor·second, for two states or two operators."""
    tensors = []
    for upper, lower in zip(first, [factor * second[0], *second[1:]], strict=True):
        left, *middle, right = upper.shape
        both = np.zeros((left + len(lower), *middle, right + lower.shape[-1]), complex)
        both[:left, ..., :right] = upper
        both[left:, ..., right:] = lower
        tensors.append(both)
    tensors[0] = tensors[0].sum(axis=0, keepdims=True)
    tensors[-1] = tensors[-1].sum(axis=-1, keepdims=True)
    return tensors


def _overlap(bras: list[np.ndarray], kets: list[np.ndarray]) -> complex:
    carried = np.ones((1, 1))
    for bra, ket in zip(bras, kets, strict=True):
        carried = transfer(carried, bra, ket)
    return complex(carried[0, 0])
