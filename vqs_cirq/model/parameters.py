"""This module settles the order of parameters, and their values."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import cirq
import numpy as np
import sympy

from vqs_cirq.support.checks import suggestion
from vqs_cirq.support.errors import VqsError

Values: TypeAlias = (
    Sequence[complex] | Mapping[str, complex] | Mapping[sympy.Symbol, complex] | np.ndarray
)


def ordered_parameters(
    used: Mapping[str, sympy.Symbol], given: Iterable[sympy.Symbol | str] | None
) -> tuple[sympy.Symbol, ...]:
    """Return the symbols in the order given, or else in natural order: `t2` before `t10`."""
    if given is None:
        return tuple(used[name] for name in sorted(used, key=_natural_key))
    symbols = tuple(sympy.Symbol(item) if isinstance(item, str) else item for item in given)
    if not all(isinstance(symbol, sympy.Symbol) for symbol in symbols):
        raise VqsError("parameters must list sympy symbols, or their names.")
    names = [symbol.name for symbol in symbols]
    if len(set(names)) < len(names):
        raise VqsError("parameters lists a symbol twice. List each one once.")
    if missing := sorted(set(used) - set(names)):
        raise VqsError(
            f"parameters leaves out {', '.join(missing)}. List every symbol, or resolve those "
            "that are to stay fixed."
        )
    if unused := sorted(set(names) - set(used)):
        raise VqsError(f"parameters lists {', '.join(unused)}, which nothing depends on.")
    return symbols


def _natural_key(name: str) -> tuple[list[Any], str]:
    pieces = re.split(r"([0-9]{1,18})", name)
    return [int(piece) if k % 2 else piece for k, piece in enumerate(pieces)], name


def value_array(names: Sequence[str], values: Values, *, real: bool = True) -> np.ndarray:
    """Return finite values in the order of `names`, from a sequence or a mapping."""
    if isinstance(values, cirq.ParamResolver):
        values = values.param_dict
    if isinstance(values, Mapping):
        named = {str(key): value for key, value in values.items()}
        if missing := [name for name in names if name not in named]:
            raise VqsError(f"Values are missing for {', '.join(missing)}. Give one for each.")
        if unknown := sorted(set(named) - set(names)):
            raise VqsError(f"{unknown[0]!r} is no parameter. {suggestion(unknown[0], names)}")
        values = [named[name] for name in names]
    try:
        array = np.array(values, dtype=complex)
    except (TypeError, ValueError) as error:
        raise VqsError(f"Parameter values must be numbers: {error}") from error
    if array.shape != (len(names),):
        found = f"{len(array)} values" if array.ndim == 1 else f"{values!r:.60}"
        raise VqsError(
            f"There are {len(names)} parameters, and values are missing or spare: got {found}. "
            "Give one value for each, in the order of Ansatz.parameters."
        )
    if not np.isfinite(array).all():
        raise VqsError(f"The value of {names[int(np.isfinite(array).argmin())]} is not finite.")
    if real and array.imag.any():
        raise VqsError(
            f"The value of {names[int(np.abs(array.imag).argmax())]} is complex, and a circuit's "
            "parameters are real. For complex parameters, use TrialState."
        )
    return array.real.copy() if real else array
