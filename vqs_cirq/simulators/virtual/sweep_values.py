"""A Cirq sweep becomes arrays here: its values, and the exponents that they give the gates."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import cirq
import numpy as np
import sympy

from vqs_cirq.simulators.virtual.wiring import open_exponents
from vqs_cirq.support.errors import VqsError


def sweep_table(params: cirq.Sweepable) -> tuple[list[str], np.ndarray]:
    """Return the names and the values of a sweep."""
    if type(params) is cirq.Zip and params.sweeps:
        columns = [s for s in params.sweeps if isinstance(s, cirq.Points)]
        if len(columns) == len(params.sweeps) and len(set(map(len, columns))) == 1:
            return [str(s.key) for s in columns], np.array([s.points for s in columns], float).T
    resolvers = list(cirq.to_resolvers(params))
    names = sorted({str(key) for resolver in resolvers for key in resolver.param_dict})
    try:
        rows = [[float(resolver.value_of(name)) for name in names] for resolver in resolvers]
    except TypeError as error:
        raise VqsError("Every point of the sweep must give each symbol a real number.") from error
    return names, np.array(rows).reshape(len(rows), len(names))


class ExponentTable:
    """This takes a sweep to the (x, z, axis) exponents that a circuit's wiring leaves open.

    Attributes:
        is_complete: Whether each is a number, or a multiple of one symbol.
    """

    def __init__(self, circuit: cirq.AbstractCircuit) -> None:
        exponents = [x for op in circuit.all_operations() for x in open_exponents(op.gate)]
        numbers, self._symbols, self.is_complete = [], {}, True
        for k, exponent in enumerate(exponents):
            if isinstance(exponent, sympy.Expr) and exponent.free_symbols:
                exponent, symbol = exponent.as_coeff_Mul()
                self.is_complete &= symbol.is_Symbol
                self._symbols[k] = getattr(symbol, "name", "")
            numbers.append(float(exponent))
        self._numbers = np.array(numbers)

    def __call__(self, names: Sequence[str], rows: np.ndarray) -> np.ndarray:
        check_swept(self._symbols.values(), names)
        column_of = {name: column for column, name in enumerate(names)}
        table = np.tile(self._numbers, (len(rows), 1))
        table[:, list(self._symbols)] *= rows[:, [column_of[n] for n in self._symbols.values()]]
        return table.reshape(len(rows), len(self._numbers) // 3, 3)


def check_swept(symbols: Iterable[str], names: Iterable[str]) -> None:
    """Refuse a sweep whose `names` leave out one of a circuit's `symbols`."""
    if missing := set(symbols) - set(names):
        raise VqsError(f"The sweep has no value for {', '.join(sorted(missing))}.")
