"""Trial states written out as sympy expressions in complex parameters, with no circuit."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import cirq
import numpy as np
import sympy

from vqs_cirq.model.parameters import Values, ordered_parameters, value_array
from vqs_cirq.support.errors import VqsError


class TrialState:
    """A state vector or a density matrix whose entries are analytic in complex parameters.

    It runs on the exact backend only. It need not be normalised; expectations are divided by
    its norm or trace.

    Args:
        entries: 2ⁿ sympy expressions, or a 2ⁿ × 2ⁿ matrix of them, in Cirq's order of basis states.
        parameters: The order of the symbols. By default, the natural order of their names.
        qubits: The qubits, the first most significant. By default, `LineQubit`s from 0.

    >>> import sympy, vqs_cirq as vqs
    >>> vqs.TrialState([1, sympy.Symbol("z")]).state([2j])
    array([1.+0.j, 0.+2.j])
    """

    def __init__(
        self,
        entries: Sequence[sympy.Expr | complex | Sequence[sympy.Expr | complex]]
        | sympy.MatrixBase
        | np.ndarray,
        *,
        parameters: Iterable[sympy.Symbol | str] | None = None,
        qubits: Iterable[cirq.Qid] | None = None,
    ) -> None:
        array = _as_array(entries)
        count = len(array).bit_length() - 1
        self.qubits = tuple(cirq.LineQubit.range(count) if qubits is None else qubits)
        if len(set(self.qubits)) != count or len(self.qubits) != count:
            raise VqsError(f"A trial state of this size needs {count} different qubits.")
        # As on an `Ansatz`: the qubits in the order of wires, the least significant first.
        self.system = self.qubits[::-1]
        self.is_mixed = array.ndim == 2
        self.shape = array.shape

        flat = [sympy.Integer(1) * entry for entry in array.flat]
        used = {symbol.name: symbol for entry in flat for symbol in entry.free_symbols}
        if not used:
            raise VqsError("The trial state has no parameters. Give it sympy symbols.")
        self.parameters = ordered_parameters(used, parameters)
        self.names = tuple(symbol.name for symbol in self.parameters)

        # The user's names need not be Python identifiers, which `lambdify` wants.
        arguments = sympy.symbols(f"p:{len(self.names)}")
        argument_of = dict(zip(self.names, arguments, strict=True))
        self.entries = [
            entry.xreplace({symbol: argument_of[symbol.name] for symbol in entry.free_symbols})
            for entry in flat
        ]
        rows = [self.entries, *_derivatives(self.entries, arguments)]
        self._function = sympy.lambdify([arguments], rows, modules="numpy", cse=True)

    def values(self, values: Values) -> np.ndarray:
        """Return `values` as a checked complex array, in the order of `parameters`."""
        return value_array(self.names, values, real=False)

    def state(self, values: Values) -> np.ndarray:
        """Return the vector or the matrix at these values."""
        return self.with_tangents(self.values(values))[0]

    def with_tangents(self, values: np.ndarray) -> np.ndarray:
        """Return the state, then its derivative by each parameter, along a first axis."""
        with np.errstate(all="ignore"):
            rows = np.array(self._function(values), complex)
        if not np.isfinite(rows).all() or not rows[0].any():
            raise VqsError("The trial state is zero, or not finite, at these parameter values.")
        return rows.reshape(-1, *self.shape)

    def __repr__(self) -> str:
        return f"<TrialState: {len(self.names)} complex parameters, shape {self.shape}>"


def _as_array(entries: object) -> np.ndarray:
    """Return the entries as a checked vector or square matrix of numbers and expressions."""
    array = np.array(entries, dtype=object).squeeze()
    size = len(array) if array.ndim else 0
    if size < 2 or size.bit_count() != 1 or array.shape not in ((size,), (size, size)):
        raise VqsError(f"A trial state has 2ⁿ or 2ⁿ × 2ⁿ entries; got the shape {array.shape}.")
    if not all(isinstance(entry, sympy.Expr | int | float | complex) for entry in array.flat):
        raise VqsError("A trial state's entries must be numbers or sympy expressions.")
    return array


def _derivatives(
    entries: Sequence[sympy.Expr], symbols: Sequence[sympy.Symbol]
) -> list[list[sympy.Expr]]:
    """Return a row of the entries' complex derivatives for each symbol."""
    rows = []
    for symbol in symbols:
        row = [entry.diff(symbol) for entry in entries]
        if any(derivative.has(sympy.Derivative) for derivative in row):
            raise VqsError(
                "A trial state must be analytic in its parameters: no conjugate, Abs, re or im. "
                "Give a conjugate its own parameter."
            )
        rows.append(row)
    return rows
