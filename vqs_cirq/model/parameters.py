"""The order of variational parameters, and the checks on their values."""

from __future__ import annotations

import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import cirq
import numpy as np
import pandas as pd
import sympy

from vqs_cirq.support.checks import suggestion
from vqs_cirq.support.errors import VqsError

Values: TypeAlias = (
    Sequence[complex] | Mapping[str, complex] | Mapping[sympy.Symbol, complex] | np.ndarray
)


def ordered_parameters(
    used: Mapping[str, sympy.Symbol], order: Iterable[sympy.Symbol | str] | None
) -> tuple[sympy.Symbol, ...]:
    """Return the symbols in the user's order, or else in natural order: `t2` before `t10`.

    Args:
        used: The symbols on which the state depends, by name.
        order: The user's list of them, if any. It must have each exactly once.
    """
    if order is None:
        return tuple(used[name] for name in sorted(used, key=_natural_key))
    symbols = tuple(sympy.Symbol(item) if isinstance(item, str) else item for item in order)
    if not all(isinstance(symbol, sympy.Symbol) for symbol in symbols):
        raise VqsError("parameters must list sympy symbols, or their names.")
    names = [symbol.name for symbol in symbols]
    if len(set(names)) < len(names):
        raise VqsError("parameters lists a symbol twice. List each one once.")
    missing = sorted(set(used) - set(names))
    if missing:
        raise VqsError(
            f"parameters leaves out {', '.join(missing)}. List every symbol, or resolve those "
            "that are to stay fixed."
        )
    unused = sorted(set(names) - set(used))
    if unused:
        raise VqsError(f"parameters lists {', '.join(unused)}, which nothing depends on.")
    return symbols


def _natural_key(name: str) -> tuple[list[Any], str]:
    """Return a key that sorts the digits in a name by their value."""
    pieces: list[Any] = re.split(r"([0-9]{1,18})", name)
    pieces[1::2] = [int(digits) for digits in pieces[1::2]]
    return pieces, name


def _values_in_order(names: Sequence[str], values: Mapping[Any, Any]) -> list[Any]:
    """Return the value of each name, from a mapping whose keys are names or symbols."""
    by_name = {str(key): value for key, value in values.items()}
    missing = [name for name in names if name not in by_name]
    if missing:
        raise VqsError(f"Values are missing for {', '.join(missing)}. Give one for each.")
    unknown = sorted(set(by_name) - set(names))
    if unknown:
        raise VqsError(f"{unknown[0]!r} is no parameter. {suggestion(unknown[0], names)}")
    return [by_name[name] for name in names]


def read_labels(values: Any) -> Any:
    """Return a resolver, or a table of pandas whose labels are names, as a mapping.

    A table whose labels are numbers becomes an array. Anything else is returned as it is.
    """
    if isinstance(values, cirq.ParamResolver):
        return values.param_dict
    if not isinstance(values, pd.Series | pd.DataFrame):
        return values
    labels = list(values.keys())
    if all(isinstance(label, numbers.Number) for label in labels):
        return values.to_numpy()
    if len(set(map(str, labels))) < len(labels):
        raise VqsError("The values name a parameter twice. Give each one once.")
    return dict(zip(labels, values.to_numpy().T, strict=True))


def value_array(names: Sequence[str], values: Values, *, real: bool = True) -> np.ndarray:
    """Return finite values in the order of `names`, from a sequence or a mapping."""
    if isinstance(values, pd.DataFrame) and len(values) == 1:
        values = values.iloc[0]
    values = read_labels(values)
    if isinstance(values, Mapping):
        values = _values_in_order(names, values)
    try:
        array = np.array(values, dtype=complex)
    except (TypeError, ValueError) as error:
        raise VqsError(f"Parameter values must be numbers: {error}") from error
    if array.shape != (len(names),):
        received = f"{len(array)} values" if array.ndim == 1 else f"{values!r:.60}"
        raise VqsError(
            f"There are {len(names)} parameters, and values are missing or spare: got {received}. "
            "Give one value for each, in the order of Ansatz.parameters."
        )
    if not np.isfinite(array).all():
        name = names[int(np.isfinite(array).argmin())]
        raise VqsError(f"The value of {name} is not finite.")
    if real and array.imag.any():
        name = names[int(np.abs(array.imag).argmax())]
        raise VqsError(
            f"The value of {name} is complex, and a circuit's parameters are real. "
            "For complex parameters, use TrialState."
        )
    return array.real.copy() if real else array
