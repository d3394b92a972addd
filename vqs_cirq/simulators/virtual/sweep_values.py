"""A Cirq sweep as arrays: its values, and the exponents that they give a circuit's gates."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import cirq
import numpy as np
import sympy

from vqs_cirq.simulators.virtual.tables import TableSweep
from vqs_cirq.simulators.virtual.wiring import open_exponents
from vqs_cirq.support.errors import VqsError


def sweep_table(params: cirq.Sweepable) -> tuple[list[str], np.ndarray]:
    """Return the names of a sweep's symbols, and their values by (point, symbol)."""
    if isinstance(params, TableSweep):
        return list(params.names), params.values
    columns = _columns_of(params)
    if columns:
        names = [str(column.key) for column in columns]
        return names, np.array([column.points for column in columns], float).T

    resolvers = list(cirq.to_resolvers(params))
    names = sorted({str(key) for resolver in resolvers for key in resolver.param_dict})
    try:
        rows = [[float(resolver.value_of(name)) for name in names] for resolver in resolvers]
    except TypeError as error:
        raise VqsError("Every point of the sweep must give each symbol a real number.") from error
    return names, np.array(rows).reshape(len(rows), len(names))


def _columns_of(params: cirq.Sweepable) -> list[cirq.Points]:
    """Return the columns of a sweep that zips equally long lists, or none for any other sweep.

    Such a sweep is a table already, and needs no resolver for each point.
    """
    if type(params) is not cirq.Zip:
        return []
    columns = [sweep for sweep in params.sweeps if isinstance(sweep, cirq.Points)]
    lengths = {len(column) for column in columns}
    is_table = len(columns) == len(params.sweeps) and len(lengths) == 1
    return columns if is_table else []


class ExponentTable:
    """The function from a sweep to the (x, z, axis) exponents that a circuit's wiring leaves open.

    Attributes:
        is_complete: Whether each exponent is a number, or a multiple of one symbol.
    """

    def __init__(self, circuit: cirq.AbstractCircuit) -> None:
        exponents: list[Any] = []
        for operation in circuit.all_operations():
            exponents += open_exponents(operation.gate)

        self.is_complete = True
        # The name of the symbol in each exponent that has one, by the exponent's number.
        self._symbols: dict[int, str] = {}
        coefficients = []
        for number, exponent in enumerate(exponents):
            coefficient = exponent
            if isinstance(exponent, sympy.Symbol):
                coefficient = 1.0
                self._symbols[number] = exponent.name
            elif isinstance(exponent, sympy.Expr) and exponent.free_symbols:
                coefficient, symbol = exponent.as_coeff_Mul()
                self._symbols[number] = getattr(symbol, "name", "")
                if not symbol.is_Symbol:
                    self.is_complete = False
            coefficients.append(float(coefficient))
        self._coefficients = np.array(coefficients)

    def __call__(self, names: Sequence[str], rows: np.ndarray) -> np.ndarray:
        """Return the exponents by (row, gate, x z axis), for rows of values of these names."""
        check_swept(self._symbols.values(), names)
        column_of = {name: column for column, name in enumerate(names)}
        if not self._symbols:
            table = np.tile(self._coefficients, (len(rows), 1))
        else:
            columns = np.zeros(len(self._coefficients), int)
            columns[list(self._symbols)] = [column_of[name] for name in self._symbols.values()]
            table = np.asarray(rows, float).take(columns, axis=1)
            table[:, np.isin(range(len(columns)), list(self._symbols), invert=True)] = 1
            table *= self._coefficients
        return table.reshape(len(rows), len(self._coefficients) // 3, 3)


def check_swept(symbols: Iterable[str], names: Iterable[str]) -> None:
    """Refuse a sweep whose `names` leave out one of a circuit's `symbols`."""
    missing = set(symbols) - set(names)
    if missing:
        raise VqsError(f"The sweep has no value for {', '.join(sorted(missing))}.")
