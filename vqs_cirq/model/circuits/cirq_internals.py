"""Every use of a private part of Cirq is here. setup.cfg holds the versions that were tried."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any, TypeVar

import cirq
import numpy as np
import sympy

_Part = TypeVar("_Part")


def fields_of(part: object) -> Mapping[str, Any]:
    """Return what a gate or a sampler holds.

    Some gates do not name their symbols, and no simulator gives out its random generator.
    """
    return getattr(part, "__dict__", {})


def with_fields(part: _Part, fields: Mapping[str, Any]) -> _Part:
    """Return a copy of a gate or a sampler that holds these fields in place of its own."""
    twin = copy.copy(part)
    vars(twin).update(fields)
    return twin


def generator_of(gate: cirq.EigenGate) -> np.ndarray:
    """Return the G for which the gate is exp(iπ·exponent·G), which no unitary can tell."""
    parts = ((turns + gate.global_shift) * space for turns, space in gate._eigen_components())
    return np.asarray(sum(parts), complex)


def symbolic_phasor(string: cirq.PauliString, exponent: sympy.Expr) -> cirq.PauliStringPhasor:
    """Return exp(−iπ·exponent·P), without the 15 ms that Cirq takes to simplify the exponent."""
    phasor = cirq.PauliStringPhasor(string)
    vars(phasor.gate).update(_exponent_neg=exponent, _exponent_pos=-exponent)
    if (phasor.exponent_neg, phasor.exponent_pos) == (exponent, -exponent):
        return phasor
    return cirq.PauliStringPhasor(string, exponent_neg=exponent, exponent_pos=-exponent)
