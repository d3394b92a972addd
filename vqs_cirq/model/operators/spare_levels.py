"""The energy of a Hamiltonian's spare levels, which no physics fixes.

A padded matrix gives them 0. That is harmless in real time, unless the true levels lie far from
it. It is wrong wherever low energies are sought, since a spare level would pass for a state.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from vqs_cirq.model.operators import products
from vqs_cirq.model.operators.pauli import IDENTITY, Pauli, expand_in_paulis
from vqs_cirq.model.operators.products import Terms
from vqs_cirq.model.operators.subsystems import Subsystem
from vqs_cirq.model.operators.sums import Operator

# The distance, in standard deviations of the true levels, from which spare levels are moved.
# A judgement: further away they would set the size of H's terms, but moving them adds terms.
_FAR = 3.0


def true_levels(subsystems: Iterable[Subsystem]) -> dict[Pauli, complex]:
    """Return the projector on the states in which no subsystem is in a spare level."""
    factors = []
    for subsystem in subsystems:
        if subsystem.is_padded:
            is_true = np.arange(2 ** len(subsystem.wires)) < subsystem.levels
            factors.append(expand_in_paulis(np.diag(is_true), subsystem.wires))
    return products.product(*factors)


def true_level_mask(subsystems: Iterable[Subsystem], width: int) -> np.ndarray:
    """Return the diagonal of `true_levels` on `width` wires. Bit k of an index is wire k."""
    ones = np.ones(2**width, complex)
    diagonal = np.zeros(2**width, complex)
    for string, weight in true_levels(subsystems).items():
        diagonal += weight * string.apply(ones)
    return diagonal.real > 0.5


def spare_levels(subsystems: Iterable[Subsystem]) -> dict[Pauli, complex]:
    """Return the projector on the states in which some subsystem is in a spare level."""
    return products.combination((1, {IDENTITY: 1}), (-1, true_levels(subsystems)))


class _Spectrum(NamedTuple):
    """Where the true levels of H's constant part lie, from its coefficients alone.

    Attributes:
        shift: The mean energy of the true levels, minus that of the spare ones.
        deviation: The standard deviation of the true levels.
        reach: No true level lies further than this above their mean.
    """

    shift: float
    deviation: float
    reach: float

    @classmethod
    def of(cls, hamiltonian: Operator) -> _Spectrum:
        qubits = hamiltonian.qubits()
        constant_parts = tuple(
            part for part in hamiltonian.parts if not part.envelope or part.envelope.is_constant
        )
        static = dataclasses.replace(hamiltonian, parts=constant_parts).wired(qubits)
        terms = dict(zip(static.paulis, static.coefficients(0).real.tolist(), strict=True))

        spare = spare_levels(hamiltonian.wired(qubits).subsystems)
        spare_share = spare[IDENTITY].real
        spare_mean = _trace_of_product(spare, terms) / spare_share
        true_mean = (terms.get(IDENTITY, 0) - spare_share * spare_mean) / (1 - spare_share)
        shift = true_mean - spare_mean

        centred = products.combination((1, terms), (shift, spare))
        centred.pop(IDENTITY, None)
        mean_square = _trace_of_product(centred, centred)
        return cls(
            shift=shift,
            deviation=math.sqrt(mean_square / (1 - spare_share)),
            reach=products.one_norm(centred),
        )


def _trace_of_product(first: Terms, second: Terms) -> float:
    """Return Tr AB, divided by the dimension."""
    return sum((weight * second.get(string, 0)).real for string, weight in first.items())


def with_harmless_spare_levels(hamiltonian: Operator, *, is_cooling: bool) -> Operator:
    """Move the spare levels to the mean of the true ones, if 0 would harm an evolution.

    It does if it is far from them, or in imaginary time if it is lower, since a leak would grow.
    """
    if not hamiltonian.is_padded:
        return hamiltonian
    stated = hamiltonian.as_stated()
    spectrum = _Spectrum.of(stated)
    is_far = spectrum.deviation > 0 and abs(spectrum.shift) > _FAR * spectrum.deviation
    if is_far or (is_cooling and spectrum.shift > 0):
        return _shift_spare_levels(stated, spectrum.shift)
    return stated


def with_spare_levels_on_top(hamiltonian: Operator) -> Operator:
    """Raise the spare levels above every true level."""
    if not hamiltonian.is_padded:
        return hamiltonian
    stated = hamiltonian.as_stated()
    spectrum = _Spectrum.of(stated)
    # Any positive gap will do, and one on the Hamiltonian's scale keeps the terms small.
    gap = spectrum.deviation or abs(spectrum.shift) or 1.0
    return _shift_spare_levels(stated, spectrum.shift + spectrum.reach + gap)


def _shift_spare_levels(hamiltonian: Operator, shift: float) -> Operator:
    """Add a part that moves the spare levels alone."""
    widest = max(hamiltonian.parts, key=lambda part: len(part.subsystems))
    terms = products.combination((shift, spare_levels(widest.subsystems)))
    filler = dataclasses.replace(widest, terms=terms, envelope=None, is_filler=True)
    return dataclasses.replace(hamiltonian, parts=(*hamiltonian.parts, filler))
