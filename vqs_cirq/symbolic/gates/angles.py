"""The rotation angles and their derivatives, as numeric functions of the parameters."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
import scipy.sparse
import sympy

from vqs_cirq.support.errors import VqsError

# Arbitrary parameter values at which to try an angle out. They have both signs and several sizes,
# since an angle such as sqrt(a - 2) is real only on part of the line.
GENERIC_VALUES = (0.37, 2.6, -0.41, -2.9, 11.3)
# The largest imaginary part of an angle, in radians, that counts as rounding.
_IMAGINARY_ROUNDING = 1e-9


def real_derivative(expression: sympy.Expr, name: str) -> sympy.Expr:
    """Return ∂expression/∂name, with every symbol taken as real."""
    dummies = {symbol: sympy.Dummy(real=True) for symbol in expression.free_symbols}
    real_expression = expression.xreplace(dummies)
    variables = [dummy for symbol, dummy in dummies.items() if symbol.name == name]
    slope = sympy.Add(*(real_expression.diff(variable) for variable in variables))
    if slope.has(sympy.Derivative, sympy.DiracDelta):
        raise VqsError(
            f"The angle {expression} cannot be differentiated by {name}. Use smooth functions."
        )
    return slope.xreplace({dummy: symbol for symbol, dummy in dummies.items()})


class AngleMap:
    """The map from θ to the angles a(θ) and the non-zero ∂aₖ/∂θᵢ. Calling it runs no sympy.

    Attributes:
        rows: The angle k of each entry.
        columns: The parameter i of each entry.
    """

    def __init__(self, expressions: Sequence[sympy.Expr], names: Sequence[str]) -> None:
        self.expressions = tuple(expressions)
        self.names = tuple(names)
        column_of = {name: column for column, name in enumerate(names)}
        slopes_of = {angle: _slopes(angle) for angle in set(expressions)}
        rows = []
        columns = []
        slopes = []
        for row, angle in enumerate(expressions):
            for name, slope in slopes_of[angle].items():
                rows.append(row)
                columns.append(column_of[name])
                slopes.append(slope)
        self.rows = np.array(rows, dtype=int)
        self.columns = np.array(columns, dtype=int)
        symbols = {symbol for angle in slopes_of for symbol in angle.free_symbols}

        self._function = None
        if any(slope.free_symbols for slope in slopes):
            # Plain names keep whatever the user called a symbol out of the generated source.
            vector = sympy.symbols(f"p:{len(names)}")
            rename = {symbol: vector[column_of[symbol.name]] for symbol in symbols}
            formulas = [formula.xreplace(rename) for formula in (*expressions, *slopes)]
            self._function = sympy.lambdify([vector], formulas, ["scipy", "numpy"], cse=True)
        else:
            origin = dict.fromkeys(symbols, sympy.Integer(0))
            offsets = [angle.xreplace(origin) for angle in expressions]
            # A long circuit has few different numbers, and sympy converts each slowly.
            to_complex = functools.cache(complex)
            numbers = [to_complex(number) for number in (*offsets, *slopes)]
            self._offsets, self._slopes = self._split(np.array(numbers, dtype=complex))

    @property
    def is_linear(self) -> bool:
        """Whether the angles are linear in θ, and so are defined for any θ."""
        return self._function is None

    def __call__(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the angles, and the Jacobian's entries in the order of `rows` and `columns`."""
        if self._function is None:
            moved = self._slopes * values[self.columns]
            return self._offsets + np.bincount(self.rows, moved, len(self._offsets)), self._slopes
        try:
            with np.errstate(all="ignore"):
                return self._split(np.array(self._function(values), dtype=complex))
        except NameError as error:
            raise VqsError(f"An angle uses a function with no numeric form: {error}.") from error

    def generic(self, generator: np.random.Generator, largest: float = 3) -> np.ndarray:
        """Return random angles up to about `largest`, which stand for all that θ can give."""
        if self._function is None:
            sizes = np.bincount(self.columns, self._slopes**2, len(self.names)) ** 0.5
            values = generator.uniform(-largest, largest, len(sizes))
            return self(values / np.where(sizes > 0, sizes, 1))[0]
        # Angles that are not linear may be undefined for some θ, so only equal ones stay so.
        distinct = dict.fromkeys(self.expressions)
        drawn = {angle: generator.uniform(-largest, largest) for angle in distinct}
        return np.array([drawn[angle] for angle in self.expressions])

    def tied(self, turns: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        """Return the angles of a θ in which each parameter takes its first angle's turn.

        At random, that turn is the largest of its angles, or else the sum of them.
        """
        if self._function is not None:
            first_row: dict[sympy.Expr, int] = {}
            for row, angle in enumerate(self.expressions):
                first_row.setdefault(angle, row)
            return turns[[first_row[angle] for angle in self.expressions]]
        values = np.zeros(len(self.names))
        # In reverse, so that each parameter's first angle is written last.
        values[self.columns[::-1]] = turns[self.rows[::-1]]
        sizes = np.zeros(len(self.names))
        combine = np.add if generator.random() < 0.5 else np.maximum
        combine.at(sizes, self.columns, np.abs(self._slopes))
        return self(values / np.where(sizes > 0, sizes, 1))[0]

    def jacobian(self, slopes: np.ndarray) -> scipy.sparse.csr_array:
        """Return the matrix ∂aₖ/∂θᵢ, from its entries."""
        shape = (len(self.expressions), len(self.names))
        return scipy.sparse.csr_array((slopes, (self.rows, self.columns)), shape=shape)

    def _split(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Split one array into the angles and the Jacobian's entries, all finite and real."""
        count = len(self.expressions)
        is_invalid = ~np.isfinite(numbers) | (np.abs(numbers.imag) > _IMAGINARY_ROUNDING)
        if is_invalid.any():
            first = int(is_invalid.argmax())
            row = first if first < count else self.rows[first - count]
            angle = self.expressions[row]
            raise VqsError(
                f"The angle {angle}, or its derivative, is not finite and real at these parameter "
                "values. Start elsewhere, or use an expression that is smooth there."
            )
        return numbers.real[:count].copy(), numbers.real[count:].copy()


@functools.lru_cache(maxsize=4096)
def _slopes(angle: sympy.Expr) -> dict[str, sympy.Expr]:
    """Return the angle's derivative by each of its symbols. A multiple of one is found quickly."""
    if angle.is_Symbol:
        return {angle.name: sympy.S.One}
    symbols = sorted(angle.free_symbols, key=str)
    if len(symbols) == 1:
        factor, rest = angle.as_independent(symbols[0], as_Add=False)
        if rest == symbols[0]:
            return {rest.name: factor}
    return {symbol.name: real_derivative(angle, symbol.name) for symbol in symbols}
