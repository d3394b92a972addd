"""Expansion of one term of operator text: its brackets, powers and functions of time."""

from __future__ import annotations

import re
from typing import Any

import sympy

from vqs_cirq.model.operators.pauli import IDENTITY, Pauli
from vqs_cirq.support import limits
from vqs_cirq.support.checks import near_miss
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.text.expressions import CONSTANTS, Parser, Value, real_value, settle_value

# The pattern of one Pauli factor, such as X0 or z_12.
FACTOR = r"[xyzi]_?[0-9]+"
# The function of time of a term that has none.
STATIC = sympy.S.One
# The coefficient of each function of time with each string.
Terms = dict[tuple[sympy.Expr, Pauli], complex]

_FACTOR = re.compile(FACTOR, re.IGNORECASE)
# The cost of one step in sympy, in steps with plain numbers: roughly the ratio of their times.
_SYMBOLIC_COST = 200


class ProductLimit:
    """The budget of arithmetic steps for multiplying out one text.

    It grows with the length of the text, so that plain terms never exhaust it.
    """

    def __init__(self, characters: int) -> None:
        self._steps_left = 5 * limits.TERMS + 2 * characters

    def spend(self, steps: int) -> None:
        """Take steps from the budget, and refuse the text if that runs out."""
        self._steps_left -= steps
        if self._steps_left < 0:
            raise VqsError("Multiplied out, the operator is beyond the limit on its size.")


class TermParser(Parser):
    """The parser of one term. Its values are numbers, expressions in t, or `Terms`."""

    def __init__(self, tokens: list[str], work: ProductLimit) -> None:
        super().__init__("", tokens, ["t"])
        self._work = work

    def terms(self) -> Terms:
        """Return the value of all the tokens."""
        terms = _as_terms(self.parse())
        if not all(abs(weight) < float("inf") for weight in terms.values()):
            raise self._error("a coefficient has no finite value")
        return terms

    def _error(self, cause: str) -> VqsError:
        return VqsError(f"{cause}.")

    def _left_over(self, token: str) -> VqsError:
        return VqsError(
            f"{token!r} is not a Pauli factor such as X0. A term is a coefficient, then its "
            "factors, and + or - stands between terms."
        )

    def _implies_product(self, token: str) -> bool:
        # OpenFermion's square bracket ends a term, so what follows it has lost its sign.
        return self._last != "]" and (token == "[" or super()._implies_product(token))

    def _atom(self) -> Any:
        token = self._tokens[-1]
        if token == "i":
            raise VqsError(
                "A lone i is ambiguous. Write 1j for the imaginary unit, I for identity."
            )
        if token == "[":
            self._next()
            product = self._string(within_brackets=True)
            if self._tokens[-1] != "]":
                raise VqsError("A term that opens with [ must have only factors up to its ].")
            self._next()
            return product
        if token == "I" or _FACTOR.fullmatch(token):
            return self._string(within_brackets=False)
        return super()._atom()

    def _string(self, within_brackets: bool) -> Terms:
        """Read a Pauli string. Outside brackets it is one factor, since a power may follow."""
        weight, product = 1 + 0j, IDENTITY
        while self._tokens[-1] == "I" or _FACTOR.fullmatch(self._tokens[-1]):
            word = self._next()
            digits = word[1:].lstrip("_") or "0"
            if len(digits) > 9 or int(digits) >= limits.QUBITS:
                raise VqsError(f"A qubit index is beyond the limit of {limits.QUBITS:,}.")
            factor = Pauli.of({int(digits): word[0].upper()})
            phase, product = product.times(factor)
            weight *= phase
            if not within_brackets:
                break
            if self._tokens[-1] == "*":
                self._next()
        return {(STATIC, product): weight}

    def _name(self, name: str) -> Any:
        if name != "t" and name.lower() not in CONSTANTS:
            raise VqsError(
                f"{name!r} is unknown. {near_miss(name, ['pi'])}An operator has numbers, pi, the "
                "time t, and factors such as X0; write a constant as its value."
            )
        return super()._name(name)

    def _combined(self, sign: str, left: Any, right: Any) -> Any:
        if isinstance(left, sympy.Expr) or isinstance(right, sympy.Expr):
            self._work.spend(_SYMBOLIC_COST)
        if isinstance(left, Value) and isinstance(right, Value):
            value = super()._combined(sign, left, right)
            return real_value(value, "") if isinstance(value, sympy.Expr) else value
        if sign in ("+", "-"):
            return self._add(_as_terms(left), _as_terms(right), subtract=sign == "-")
        if sign == "*":
            return self._multiply(_as_terms(left), _as_terms(right))
        if sign == "/" and isinstance(right, Value):
            reciprocal = super()._combined("/", 1 + 0j, right)
            return self._multiply(left, _as_terms(reciprocal))
        if sign != "/" and isinstance(right, complex) and right in range(limits.EXPONENT + 1):
            return self._raise_to_power(left, int(right.real))
        raise VqsError("An operator can be divided by a number, and raised to a whole one, only.")

    def _add(self, total: Terms, added: Terms, *, subtract: bool) -> Terms:
        """Add to `total` in place, so that a long sum takes linear time."""
        self._work.spend(len(added))
        for key, weight in added.items():
            total[key] = total.get(key, 0) + (-weight if subtract else weight)
        return total

    def _raise_to_power(self, base: Terms, exponent: int) -> Terms:
        power = _as_terms(1 + 0j)
        for _ in range(exponent):
            power = self._multiply(power, base)
        return power

    def _multiply(self, left: Terms, right: Terms) -> Terms:
        self._work.spend(len(left) * len(right))
        product: Terms = {}
        for (left_envelope, left_string), left_weight in left.items():
            for (right_envelope, right_string), right_weight in right.items():
                envelope = self._multiply_envelopes(left_envelope, right_envelope)
                phase, string = left_string.times(right_string)
                weight = phase * left_weight * right_weight
                product[envelope, string] = product.get((envelope, string), 0) + weight
        return product

    def _multiply_envelopes(self, left: sympy.Expr, right: sympy.Expr) -> sympy.Expr:
        if right is STATIC:
            return left
        if left is STATIC:
            return right
        self._work.spend(_SYMBOLIC_COST)
        return left * right


def _as_terms(value: Value | Terms) -> Terms:
    """Return a number or an expression in t as a multiple of the identity."""
    if isinstance(value, dict):
        return value
    if not isinstance(value, sympy.Expr):
        return {(STATIC, IDENTITY): value}
    weight, envelope = value.as_coeff_Mul()
    return {(envelope, IDENTITY): complex(settle_value(weight))}
