"""Cirq's JSON is read here so that it can run no code and cannot unroll without bound.

`cirq.read_json` alone would hand a file's strings to sympy, which evaluates them. So only listed
types are built, strings are allowed only as names, and expressions are built here.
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

# PauliInteractionGate is left out, because Cirq writes it without its exponent.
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
_EXPRESSIONS = ("Symbol", "Add", "Mul", "Pow", "Float", "Integer", "Rational", "pi", "E")
_TEXT_KEYS = ("cirq_type", "name", "tags", "param_dict", "repetition_ids", "parent_path")
_MEASUREMENT_TYPES = ("MeasurementGate", "MeasurementKey")
_WIDEST_GATE = 100
_SIZE_LIMITS = {"n_qubits": 3, "dimension": 2} | dict.fromkeys(
    ("num_qubits", "num_copies"), _WIDEST_GATE
)
# A level of circuit or expression is several levels of JSON, and a gate is many values.
_LEVELS, _VALUES = 5 * limits.NESTING, 50 * limits.GATES


def read_cirq_json(data: Any) -> Ansatz:
    """Return the circuit that `cirq.to_json` wrote, from the file's plain data."""
    with _built(data, "circuit") as circuit:
        if not isinstance(circuit, cirq.AbstractCircuit):
            raise VqsError(f"The file holds a {type(circuit).__name__}, not a circuit.")
        ansatz = Ansatz(circuit)
        program_of(ansatz)
    return ansatz


def read_cirq_operator(data: Any) -> Operator:
    """Return the Pauli sum or string that `cirq.to_json` wrote."""
    with _built(data, "operator") as source:
        if not isinstance(source, cirq.PauliSum | cirq.PauliString | cirq.DensePauliString):
            raise VqsError(f"The file holds a {type(source).__name__}, not a Pauli sum.")
        return as_operator(cast(cirq.PauliSum, source))


@contextlib.contextmanager
def _built(data: Any, what: str) -> Iterator[Any]:
    """Catch a malformed field in the block, since Cirq's constructors check little."""
    try:
        text = json.dumps(data)
        _Checker(_VALUES + len(text)).size(data, None, 0)
        yield cirq.read_json(json_text=text, resolvers=[_resolve, *cirq.DEFAULT_RESOLVERS])
    except VqsError:
        raise
    except Exception as error:
        raise VqsError(f"This is no valid Cirq {what}: {type(error).__name__}: {error}") from error


class _Checker:
    def __init__(self, most_values: int) -> None:
        self._most_values = most_values
        self._shared: dict[Any, tuple[int, int]] = {}
        self._deepest = 0

    def size(self, node: Any, key: str | None, level: int) -> int:
        """Return the number of values under `node`, with references and repetitions unrolled."""
        self._deepest = max(self._deepest, level)
        if self._deepest > _LEVELS:
            raise VqsError(f"The file is nested beyond the limit of {limits.NESTING} levels.")
        if isinstance(node, str) and key not in _TEXT_KEYS:
            raise VqsError(
                f"{key} holds the text {node[:40]!r}, where only a number or an object may be."
            )
        if isinstance(node, int | float) and not abs(node) <= _SIZE_LIMITS.get(key or "", 1e15):
            raise VqsError(f"{key} is not finite, or is beyond its limit.")
        if isinstance(node, dict):
            total = self._object(node, level)
        elif isinstance(node, list):
            if key in ("qubits", "controls", "pauli_mask") and len(node) > _WIDEST_GATE:
                raise VqsError(f"A gate acts on more qubits than the limit of {_WIDEST_GATE}.")
            total = 1 + sum(self.size(item, key, level + 1) for item in node)
        else:
            total = 1
        if total > self._most_values:
            raise VqsError(f"The circuit unrolls to more than the limit of {limits.GATES:,} gates.")
        return total

    def _object(self, node: dict[str, Any], level: int) -> int:
        kind = node.get("cirq_type")
        if kind in ("SycamoreGate", "PhysicalZTag"):
            importlib.import_module("cirq_google")  # It registers these with Cirq's reader.
        if not (node == {} or kind in _TYPES or str(kind).removeprefix("sympy.") in _EXPRESSIONS):
            raise VqsError(f"The type {str(kind)[:40]!r} is not allowed in a file.")
        if kind == "REF":
            size, depth = self._shared[node["key"]]
            self.size(None, None, level + depth)
            return size
        outer, self._deepest = self._deepest, level
        names = {"key": "name", "path": "name"} if kind in _MEASUREMENT_TYPES else {}
        total = 1 + sum(self.size(v, names.get(key, key), level + 1) for key, v in node.items())
        if kind == "VAL":
            self._shared[node["key"]] = total, self._deepest - level
        self._deepest = max(outer, self._deepest)
        repetitions = node.get("repetitions", 1)
        if not isinstance(repetitions, int) or abs(repetitions) > limits.REPETITIONS:
            raise VqsError(
                f"repetitions must be an integer within the limit of {limits.REPETITIONS:,}."
            )
        return total * max(abs(repetitions), 1)


def _values(args: list[Any]) -> list[expressions.Value]:
    if not all(isinstance(a, int | float | complex | sympy.Expr) for a in args):
        raise VqsError("An expression holds something other than numbers and symbols.")
    return [expressions.settled(a) for a in args]


def _number(value: expressions.Value) -> Any:
    return value if isinstance(value, sympy.Expr) or value.imag else value.real


def _fold(function: Any, args: list[Any]) -> Any:
    if len(args) > limits.EXPRESSION_CHARACTERS // 4:
        raise VqsError("An expression is beyond the limit on its length.")
    return _number(
        functools.reduce(functools.partial(expressions.combine, function), _values(args))
    )


def _resolver(param_dict: list[Any]) -> cirq.ParamResolver:
    pairs = [[sympy.Symbol(x) if isinstance(x, str) else x for x in pair] for pair in param_dict]
    return cirq.ParamResolver({key: _number(*_values([value])) for key, value in pairs})


def _resolve(cirq_type: str) -> Any:
    return {
        "sympy.Symbol": lambda name: sympy.Symbol(name),
        "sympy.Add": lambda args: _fold(operator.add, args),
        "sympy.Mul": lambda args: _fold(operator.mul, args),
        "sympy.Pow": lambda args: _number(
            expressions.settled(expressions.bounded_power(*_values(args)))
        ),
        "sympy.Float": lambda approx: float(approx),
        "sympy.Integer": lambda i: float(i),
        "sympy.Rational": lambda p, q: float(p) / float(q),
        "sympy.pi": lambda: float(sympy.pi),
        "sympy.E": lambda: float(sympy.E),
        "ParamResolver": _resolver,
    }.get(cirq_type)
