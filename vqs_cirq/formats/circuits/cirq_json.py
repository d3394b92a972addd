"""A reader of Cirq's JSON that runs no code from the file, and cannot unroll without bound.

`cirq.read_json` alone would hand a file's strings to sympy, which evaluates them. So only listed
types are built, strings are allowed only as names, and this module builds the expressions itself.
"""

from __future__ import annotations

import contextlib
import functools
import importlib
import json
import operator
from collections.abc import Iterator
from typing import Any, cast

import cirq
import sympy

from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.operators.forms import as_operator
from vqs_cirq.model.operators.sums import Operator
from vqs_cirq.support import limits
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.text import expressions
from vqs_cirq.symbolic.gates.program import program_of

# The types that a file may hold. PauliInteractionGate is left out, because Cirq writes it without
# its exponent.
_NAMES = """
    Circuit FrozenCircuit Moment CircuitOperation ParamResolver GateOperation TaggedOperation
    ControlledOperation ControlledGate ProductOfSums SumOfProducts LineQubit GridQubit NamedQubit
    SingleQubitPauliStringGateOperation PauliString DensePauliString PauliStringPhasor
    PauliStringPhasorGate _PauliX _PauliY _PauliZ XPowGate YPowGate ZPowGate HPowGate Rx Ry Rz
    PhasedXPowGate PhasedXZGate CZPowGate CXPowGate CYPowGate CNotPowGate XXPowGate YYPowGate
    ZZPowGate cirq.MSGate SwapPowGate ISwapPowGate PhasedISwapPowGate FSimGate PhasedFSimGate
    CCZPowGate CCXPowGate CCYPowGate CCNotPowGate CSwapGate MatrixGate IdentityGate
    GlobalPhaseGate DiagonalGate TwoQubitDiagonalGate ThreeQubitDiagonalGate ParallelGate
    QuantumFourierTransformGate PhaseGradientGate QubitPermutationGate SycamoreGate WaitGate
    Duration VirtualTag PhysicalZTag DepolarizingChannel AmplitudeDampingChannel
    GeneralizedAmplitudeDampingChannel PhaseDampingChannel PhaseFlipChannel BitFlipChannel
    KrausChannel MixedUnitaryChannel ResetChannel StatePreparationChannel MeasurementGate
    MeasurementKey KeyCondition ClassicallyControlledOperation PauliSum complex VAL REF
"""
_TYPES = frozenset(_NAMES.split())
# The types of sympy that a file may hold.
_EXPRESSIONS = ("Symbol", "Add", "Mul", "Pow", "Float", "Integer", "Rational", "pi", "E")
# The keys under which a text may stand.
_TEXT_KEYS = ("cirq_type", "name", "tags", "param_dict", "repetition_ids", "parent_path")
# The types whose `key` and `path` are names too.
_MEASUREMENT_TYPES = ("MeasurementGate", "MeasurementKey")
# The keys of lists that have an entry for each qubit of a gate.
_PER_QUBIT_KEYS = ("qubits", "controls", "pauli_mask")
# The most qubits of one gate. A judgement: well above real use, and still quick to build.
_WIDEST_GATE = 100
# The largest values of the keys that set the size of what Cirq builds.
_SIZE_LIMITS = {
    "n_qubits": 3,
    "dimension": 2,
    "num_qubits": _WIDEST_GATE,
    "num_copies": _WIDEST_GATE,
}
# The largest size of any other number. Up to it, a float holds every integer exactly.
_LARGEST_NUMBER = 1e15
# The most levels of JSON. A level of a circuit or an expression takes several.
_MOST_LEVELS = 5 * limits.NESTING
# The most JSON values that references and repetitions may add. A gate takes many.
_MOST_VALUES = 50 * limits.GATES


def read_cirq_json(data: Any) -> Ansatz:
    """Return the circuit that `cirq.to_json` wrote, from the file's plain data."""
    with _deserialise(data, "circuit") as circuit:
        if not isinstance(circuit, cirq.AbstractCircuit):
            raise VqsError(f"The file holds a {type(circuit).__name__}, not a circuit.")
        ansatz = Ansatz(circuit)
        program_of(ansatz)  # A malformed gate may show only when it is compiled.
    return ansatz


def read_cirq_operator(data: Any) -> Operator:
    """Return the Pauli sum or string that `cirq.to_json` wrote."""
    with _deserialise(data, "operator") as source:
        if not isinstance(source, cirq.PauliSum | cirq.PauliString | cirq.DensePauliString):
            raise VqsError(f"The file holds a {type(source).__name__}, not a Pauli sum.")
        return as_operator(cast(cirq.PauliSum, source))


@contextlib.contextmanager
def _deserialise(data: Any, what: str) -> Iterator[Any]:
    """Check the data, and yield the Cirq object that it describes.

    Cirq's constructors check little, so any error in the `with` block counts as a malformed field.
    """
    try:
        text = json.dumps(data)
        checker = _Checker(most_values=_MOST_VALUES + len(text))
        checker.count_values(data, key=None, level=0)
        yield cirq.read_json(json_text=text, resolvers=[_resolve, *cirq.DEFAULT_RESOLVERS])
    except VqsError:
        raise
    except Exception as error:
        raise VqsError(f"This is no valid Cirq {what}: {type(error).__name__}: {error}") from error


class _Checker:
    """A walk through a file's data that refuses what is unsafe, or too large, to build.

    Cirq writes a shared circuit once, as a VAL, and then refers to it by a REF.
    """

    def __init__(self, most_values: int) -> None:
        self._most_values = most_values
        # The number of values and the depth of each VAL, by its key.
        self._shared: dict[Any, tuple[int, int]] = {}
        # The deepest level reached within the object that is being walked.
        self._deepest = 0

    def count_values(self, node: Any, key: str | None, level: int) -> int:
        """Return the number of values under `node`, with references and repetitions unrolled."""
        self._reach(level)
        _check_value(node, key)
        if isinstance(node, dict):
            total = self._count_object(node, level)
        elif isinstance(node, list):
            total = 1 + sum(self.count_values(item, key, level + 1) for item in node)
        else:
            total = 1
        if total > self._most_values:
            raise VqsError(f"The circuit unrolls to more than the limit of {limits.GATES:,} gates.")
        return total

    def _reach(self, level: int) -> None:
        self._deepest = max(self._deepest, level)
        if self._deepest > _MOST_LEVELS:
            raise VqsError(f"The file is nested beyond the limit of {limits.NESTING} levels.")

    def _count_object(self, node: dict[str, Any], level: int) -> int:
        kind = node.get("cirq_type")
        if kind in ("SycamoreGate", "PhysicalZTag"):
            importlib.import_module("cirq_google")  # It registers these with Cirq's reader.
        if not (node == {} or kind in _TYPES or str(kind).removeprefix("sympy.") in _EXPRESSIONS):
            raise VqsError(f"The type {str(kind)[:40]!r} is not allowed in a file.")
        if kind == "REF":
            count, depth = self._shared[node["key"]]
            self._reach(level + depth)
            return count

        deepest_outside = self._deepest
        self._deepest = level
        total = 1
        for key, value in node.items():
            is_name = kind in _MEASUREMENT_TYPES and key in ("key", "path")
            total += self.count_values(value, "name" if is_name else key, level + 1)
        if kind == "VAL":
            self._shared[node["key"]] = (total, self._deepest - level)
        self._deepest = max(deepest_outside, self._deepest)
        return total * _count_repetitions(node)


def _check_value(node: Any, key: str | None) -> None:
    """Refuse a text that is no name, a number beyond its limit, or a list of too many qubits."""
    if isinstance(node, str) and key not in _TEXT_KEYS:
        raise VqsError(
            f"{key} holds the text {node[:40]!r}, where only a number or an object may be."
        )
    if isinstance(node, int | float):
        limit = _SIZE_LIMITS.get(key or "", _LARGEST_NUMBER)
        if not abs(node) <= limit:  # This refuses NaN too.
            raise VqsError(f"{key} is not finite, or is beyond its limit.")
    if isinstance(node, list) and key in _PER_QUBIT_KEYS and len(node) > _WIDEST_GATE:
        raise VqsError(f"A gate acts on more qubits than the limit of {_WIDEST_GATE}.")


def _count_repetitions(node: dict[str, Any]) -> int:
    """Return how often an object's contents are unrolled, which is at least once."""
    repetitions = node.get("repetitions", 1)
    if not isinstance(repetitions, int) or abs(repetitions) > limits.REPETITIONS:
        raise VqsError(
            f"repetitions must be an integer within the limit of {limits.REPETITIONS:,}."
        )
    return max(abs(repetitions), 1)


def _as_operands(args: list[Any]) -> list[expressions.Value]:
    if not all(isinstance(arg, int | float | complex | sympy.Expr) for arg in args):
        raise VqsError("An expression holds something other than numbers and symbols.")
    return [expressions.settle_value(arg) for arg in args]


def _real_if_possible(value: expressions.Value) -> Any:
    return value if isinstance(value, sympy.Expr) or value.imag else value.real


def _fold(function: Any, args: list[Any]) -> Any:
    """Return the sum or the product of the arguments, within the limits on an expression."""
    if len(args) > limits.EXPRESSION_CHARACTERS // 4:
        raise VqsError("An expression is beyond the limit on its length.")
    combine = functools.partial(expressions.combine, function)
    return _real_if_possible(functools.reduce(combine, _as_operands(args)))


def _build_power(args: list[Any]) -> Any:
    power = expressions.bounded_power(*_as_operands(args))
    return _real_if_possible(expressions.settle_value(power))


def _build_param_resolver(param_dict: list[Any]) -> cirq.ParamResolver:
    """Build a resolver in which every text is a symbol's name, and never a formula."""
    values = {}
    for pair in param_dict:
        symbol, value = (sympy.Symbol(item) if isinstance(item, str) else item for item in pair)
        (operand,) = _as_operands([value])
        values[symbol] = _real_if_possible(operand)
    return cirq.ParamResolver(values)


# What builds each type in place of Cirq's own reader. The arguments are named as in the file.
_BUILDERS: dict[str, Any] = {
    "sympy.Symbol": lambda name: sympy.Symbol(name),
    "sympy.Add": lambda args: _fold(operator.add, args),
    "sympy.Mul": lambda args: _fold(operator.mul, args),
    "sympy.Pow": _build_power,
    "sympy.Float": lambda approx: float(approx),
    "sympy.Integer": lambda i: float(i),
    "sympy.Rational": lambda p, q: float(p) / float(q),
    "sympy.pi": lambda: float(sympy.pi),
    "sympy.E": lambda: float(sympy.E),
    "ParamResolver": _build_param_resolver,
}


def _resolve(cirq_type: str) -> Any:
    return _BUILDERS.get(cirq_type)
