"""Every use of a private part of Cirq. setup.cfg lists the versions that were tried."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any, TypeVar

import cirq
import numpy as np
import sympy

_Part = TypeVar("_Part")


def fields_of(part: object) -> Mapping[str, Any]:
    """Return the attributes of a gate or a sampler, the private ones included.

    Some gates do not name their symbols, and no simulator exposes its random generator.
    """
    return getattr(part, "__dict__", {})


def with_fields(part: _Part, fields: Mapping[str, Any]) -> _Part:
    """Return a copy of a gate or a sampler, with these attributes replaced."""
    duplicate = copy.copy(part)
    vars(duplicate).update(fields)
    return duplicate


def generator_of(gate: cirq.EigenGate) -> np.ndarray:
    """Return the G for which the gate is exp(iπ·exponent·G), which its unitary does not fix."""
    terms = [
        (half_turns + gate.global_shift) * projector
        for half_turns, projector in gate._eigen_components()
    ]
    return np.asarray(sum(terms), complex)


def symbolic_phasor(string: cirq.PauliString, exponent: sympy.Expr) -> cirq.PauliStringPhasor:
    """Return exp(−iπ·exponent·P), without the 15 ms that Cirq takes to simplify the exponent."""
    phasor = cirq.PauliStringPhasor(string)
    vars(phasor.gate).update(_exponent_neg=exponent, _exponent_pos=-exponent)
    if phasor.exponent_neg == exponent and phasor.exponent_pos == -exponent:
        return phasor
    # This version of Cirq stores the exponents under other names.
    return cirq.PauliStringPhasor(string, exponent_neg=exponent, exponent_pos=-exponent)
