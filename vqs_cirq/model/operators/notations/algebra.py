"""A term of operator text has its brackets, powers and functions of time multiplied out here."""

from __future__ import annotations

import itertools
import re
from typing import Any

import sympy

from vqs_cirq.model.operators.pauli import IDENTITY, Pauli
from vqs_cirq.support import limits
from vqs_cirq.support.checks import near_miss
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.text.expressions import CONSTANTS, Parser, Value, real_value, settled

FACTOR = r"[xyzi]_?[0-9]+"
STATIC = sympy.S.One
# The coefficient of each function of time with each string.
Terms = dict[tuple[sympy.Expr, Pauli], complex]

_FACTOR = re.compile(FACTOR, re.IGNORECASE)
# A step in sympy takes about as long as this many with plain numbers.
_SYMBOLIC_COST = 200


class ProductLimit:
    """This limits what one text may cost to multiply out. Plain terms never reach the limit."""

    def __init__(self, characters: int) -> None:
        self._left = 5 * limits.TERMS + 2 * characters

    def spend(self, steps: int) -> None:
        """Refuse to go beyond the limit."""
        self._left -= steps
        if self._left < 0:
            raise VqsError("Multiplied out, the operator is beyond the limit on its size.")


class TermParser(Parser):
    """This parses one term, into numbers, expressions in t, or `Terms`."""

    def __init__(self, tokens: list[str], work: ProductLimit) -> None:
        super().__init__("", tokens, ["t"])
        self._work = work

    def terms(self) -> Terms:
        """Return the value of all the tokens."""
        found = _as_terms(self.parse())
        if not all(abs(weight) < float("inf") for weight in found.values()):
            raise self._error("a coefficient has no finite value")
        return found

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
            phase, product = product.times(Pauli.of({int(digits): word[0].upper()}))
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
            total, added = _as_terms(left), _as_terms(right)
            self._work.spend(len(added))
            for key, weight in added.items():
                total[key] = total.get(key, 0) + (weight if sign == "+" else -weight)
            return total
        if sign == "*":
            return self._times(_as_terms(left), _as_terms(right))
        if sign == "/" and isinstance(right, Value):
            return self._times(left, _as_terms(super()._combined("/", 1 + 0j, right)))
        if sign != "/" and isinstance(right, complex) and right in range(limits.EXPONENT + 1):
            power = _as_terms(1 + 0j)
            for _ in range(int(right.real)):
                power = self._times(power, left)
            return power
        raise VqsError("An operator can be divided by a number, and raised to a whole one, only.")

    def _times(self, left: Terms, right: Terms) -> Terms:
        self._work.spend(len(left) * len(right))
        product: Terms = {}
        for ((f, a), first), ((g, b), second) in itertools.product(left.items(), right.items()):
            envelope = f if g is STATIC else g
            if f is not STATIC and g is not STATIC:
                self._work.spend(_SYMBOLIC_COST)
                envelope = f * g
            phase, string = a.times(b)
            product[envelope, string] = product.get((envelope, string), 0) + phase * first * second
        return product


def _as_terms(value: Value | Terms) -> Terms:
    if isinstance(value, dict):
        return value
    if not isinstance(value, sympy.Expr):
        return {(STATIC, IDENTITY): value}
    weight, envelope = value.as_coeff_Mul()
    return {(envelope, IDENTITY): complex(settled(weight))}
