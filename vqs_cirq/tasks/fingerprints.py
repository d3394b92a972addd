"""Fingerprints of arguments: plain data that is equal where two arguments mean the same."""

from __future__ import annotations

import dataclasses
import enum
import functools
import hashlib
import numbers
import os
import types
from collections.abc import Mapping, Set
from typing import Any

import cirq
import numpy as np
import pandas as pd
import sympy

from vqs_cirq.backend.description import class_name
from vqs_cirq.backend.protocol import Estimator
from vqs_cirq.hardware.device import Device
from vqs_cirq.model.ansatz import Ansatz, HasState
from vqs_cirq.model.circuits.waits import describe_waits
from vqs_cirq.model.foreign import is_from
from vqs_cirq.model.operators.forms import as_operator
from vqs_cirq.model.state import State
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.gates.program import program_of

# Objects are followed this deep, which also ends any cycle. The deepest of the package's are the
# terms of a Lindbladian within a mapping of cases, at about half of that.
_DEEPEST = 24


def fingerprint(value: Any, depth: int = _DEEPEST) -> Any:
    """Return plain data that is the same in every process, and differs for another value."""
    if depth == 0:
        return class_name(value)
    inner = functools.partial(fingerprint, depth=depth - 1)
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, numbers.Integral) and float(value) != value:
        return str(value)
    if isinstance(value, numbers.Complex) and not isinstance(value, sympy.Basic):
        # 2 and 2.0 mean the same. Adding 0 turns −0.0 into 0.0.
        return repr(complex(value) + 0)
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        return [value.shape, hashlib.sha256((value + 0j).tobytes()).hexdigest()]
    if isinstance(value, HasState) and _has_state(value):
        return _of_state(value.to_state())
    if isinstance(value, Ansatz):
        waits = describe_waits(value.written) if value.has_waits else []
        return [program_of(value).fingerprint, repr(value.qubits), *waits]
    if isinstance(value, Mapping):
        return [[inner(key), inner(entry)] for key, entry in value.items()]
    if isinstance(value, pd.Series | pd.DataFrame):
        return [inner(list(value.keys())), inner(value.to_numpy())]
    if isinstance(value, Set):
        return sorted(map(inner, value), key=repr)
    if isinstance(value, list | tuple | range | np.ndarray):
        return [inner(entry) for entry in value]
    if isinstance(value, Estimator):
        description = value.describe()
        return [class_name(value), inner(description.settings), inner(description.source)]
    if isinstance(value, Device):
        return [value.name, value.gate, repr(value.couplers)]
    if isinstance(value, types.FunctionType):
        return _of_function(value, inner)
    if isinstance(value, types.MethodType):
        return [inner(value.__func__), inner(value.__self__)]
    if isinstance(value, functools.partial):
        return [inner(value.func), inner(value.args), inner(value.keywords)]
    if is_from("qiskit", value, "QuantumCircuit"):
        return inner(Ansatz(value))
    if is_from("qutip", value, "Qobj"):
        return [str(value.dims), inner(value.full())]
    if is_from("qiskit", value, "SparsePauliOp"):
        return inner(as_operator(value))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if _has_whole_repr(value):
        return repr(value)
    return [class_name(value), inner(_attributes(value))]


def _has_state(result: HasState) -> bool:
    try:
        result.to_state()
    except VqsError:
        return False
    return True


def _of_state(state: State) -> list[Any]:
    taper = None if state.taper is None else state.taper.encoded()
    return fingerprint([state.ansatz, state.values, state.time, taper, state.subsystems])


def _has_whole_repr(value: Any) -> bool:
    """Tell whether the value is of a kind whose repr leaves nothing out and holds no address."""
    kinds = (sympy.Basic, enum.Enum, type, bytes, np.ufunc, types.BuiltinFunctionType)
    if isinstance(value, kinds) or value is Ellipsis:
        return True
    is_cirqs = type(value).__module__.partition(".")[0] in ("cirq", "cirq_google")
    return is_cirqs and not isinstance(value, cirq.Sampler) and " at 0x" not in repr(value)


def _attributes(value: Any) -> dict[str, Any]:
    """Return an object's data, without what it has cached."""
    if isinstance(value, types.ModuleType):
        return {"module": value.__name__}
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return {
        name: attribute
        for name, attribute in sorted(getattr(value, "__dict__", {}).items())
        if not isinstance(getattr(type(value), name, None), functools.cached_property)
    }


def _of_function(function: types.FunctionType, inner: Any) -> list[Any]:
    """Know a function by its code, its defaults and the numbers that it reads from outside."""
    code = function.__code__
    constants = [entry for entry in code.co_consts if not isinstance(entry, types.CodeType)]
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    outside = [*enclosed, *(function.__globals__.get(name) for name in code.co_names)]
    # A list or an object may be a log that the function writes to, and differs from call to call.
    kinds = (numbers.Number, str, tuple, np.ndarray)
    read = [entry for entry in outside if isinstance(entry, kinds)]
    return [code.co_code.hex(), code.co_names, inner([constants, function.__defaults__, read])]
