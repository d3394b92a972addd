"""The one way in which every kind of result is saved: as result.json, beside a table.

A value is written as plain JSON where JSON has its type, and otherwise as an object whose `kind`
names it. Only registered kinds are read back, each by its decoder, so reading runs no code from the
file. A result and all its parts are in one file, which is replaced in one step. No part of an
earlier result can therefore be left over. docs/file-formats.md describes the format.

A new kind of result is a dataclass with `Saveable` as a base and `@record("its name")` above it.
"""

from __future__ import annotations

import contextlib
import csv
import dataclasses
import fractions
import functools
import io
import math
import numbers
import types
import typing
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from vqs_cirq.support.checks import check_version
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike, write_atomically
from vqs_cirq.support.stored import stored, write_stored

VERSION = 4
RESULT_FILE = "result.json"
TABLE_FILE = "trajectory.csv"

# Files of earlier versions hold a `Result`, and name no kind.
_FIRST_VERSION_WITH_KINDS = 4
# NumPy's codes for Booleans, signed and unsigned integers, real and complex numbers.
_NUMERIC_CODES = "biufc"
# A spreadsheet runs a text that begins with one of these as a formula.
_FORMULA_SIGNS = ("=", "+", "-", "@")

Content = dict[str, Any]
_Class = TypeVar("_Class", bound=type)


class UnstorableError(VqsError):
    """Error for a value of a type that no file can hold."""


class _Kind(NamedTuple):
    name: str
    encode: Callable[[Any], Content]
    decode: Callable[[Content], Any]


_kinds_by_type: dict[type, _Kind] = {}
_kinds_by_name: dict[str, _Kind] = {}


class Saveable:
    """Mixin that gives a registered kind of result its `save`."""

    # The advice for a user who gives a result with no `to_state` in place of a state.
    where_states_are = "Give the circuit, or the result, that it was computed from."

    def to_frame(self) -> pd.DataFrame:
        """Return the result as a table."""
        raise NotImplementedError

    def save(self, folder: PathLike) -> None:
        """Write result.json, which `load_result` reads, and the table as trajectory.csv."""
        save_result(self, folder, self._table())

    def _table(self) -> pd.DataFrame:
        """Return the table that is saved."""
        return self.to_frame()


def register(
    name: str, kind: type, encode: Callable[[Any], Content], decode: Callable[[Content], Any]
) -> None:
    """Make a type, with its subclasses, storable under this name, which files keep for good."""
    _kinds_by_type[kind] = _Kind(name, encode, decode)
    _kinds_by_name[name] = _kinds_by_type[kind]


def register_file(
    name: str,
    kind: type,
    version: int,
    *,
    encode: Callable[[Any], Content],
    decode: Callable[[Content], Any],
) -> None:
    """Make a type that has a file format storable, as the content of such a file."""

    def encode_file(value: Any) -> Content:
        try:
            return {"file": {"version": version, **encode(value)}}
        except VqsError as error:
            raise UnstorableError(str(error)) from error

    def decode_file(content: Content) -> Any:
        check_version(f"Its {name}", content["file"]["version"], version)
        return decode(content["file"])

    register(name, kind, encode_file, decode_file)


def record(name: str, optional: Collection[str] = ()) -> Callable[[_Class], _Class]:
    """Make a dataclass or a named tuple storable, field by field.

    Each field that is read back must fit its annotation. If the class has a method `_check_loaded`,
    that is called too, and raises ValueError for fields that do not fit each other.

    Args:
        optional: Fields that a file may lack, and that then have their defaults.
    """

    def decorate(kind: _Class) -> _Class:
        register(name, kind, _encode_record, functools.partial(_decode_record, kind, optional))
        return kind

    return decorate


def save_result(result: Any, folder: PathLike, table: pd.DataFrame) -> None:
    """Write a result and its table into the folder, in place of any that is there."""
    content = encode_result(result)
    text = _csv_text(table)
    try:
        write_atomically(Path(folder, TABLE_FILE), text)
    except (FileExistsError, NotADirectoryError) as error:
        raise VqsError(
            f"A file stands where the folder {folder} should be. Choose another."
        ) from error
    write_result_file(folder, content)


def write_result_file(folder: PathLike, content: Content) -> None:
    """Write what `encode_result` has returned as the folder's result.json."""
    write_stored(Path(folder, RESULT_FILE), "result", VERSION, content)


@contextlib.contextmanager
def open_result_file(path: PathLike) -> Iterator[Content]:
    """Open a result.json of any version. A failure to interpret it is reported as damage."""
    with stored(path, "result", VERSION) as content:
        if content["version"] < _FIRST_VERSION_WITH_KINDS:
            content["kind"] = "result"
        try:
            yield content
        except (RecursionError, ZeroDivisionError) as error:
            raise ValueError(str(error)) from error


def encode_result(result: Any) -> Content:
    """Return the content of a file for any storable value. `decode_value` reads it."""
    data = encode_value(result)
    return data if isinstance(data, dict) else {"kind": "plain", "value": data}


def encode_value(value: Any) -> Any:
    """Return the value as data for JSON, from which `decode_value` makes an equal one."""
    is_finite_float = type(value) is float and math.isfinite(value)
    if value is None or type(value) in (bool, int, str) or is_finite_float:
        return value
    if type(value) is list:
        return [encode_value(entry) for entry in value]
    for base in type(value).__mro__:
        if base in _kinds_by_type:
            kind = _kinds_by_type[base]
            return {"kind": kind.name, **kind.encode(value)}
    raise UnstorableError(
        f"A {type(value).__name__} cannot be stored in a file. Use results, numbers, texts and "
        "arrays, or lists and dicts of those."
    )


def decode_value(data: Any) -> Any:
    """Return the value that `encode_value` encoded."""
    if isinstance(data, list):
        return [decode_value(entry) for entry in data]
    if not isinstance(data, dict):
        return data
    if data["kind"] == "plain":
        return decode_value(data["value"])
    if data["kind"] not in _kinds_by_name:
        raise VqsError(
            f"This release knows no kind {data['kind']!r:.60}. Upgrade vqs-cirq, or restore the "
            "file from a copy."
        )
    return _kinds_by_name[data["kind"]].decode(data)


def _field_names(kind: Any) -> list[str]:
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind)]
    return list(kind._fields)


def _encode_record(value: Any) -> Content:
    return {name: encode_value(getattr(value, name)) for name in _field_names(type(value))}


def _decode_record(kind: type, optional: Collection[str], content: Content) -> Any:
    annotations = typing.get_type_hints(kind)
    names = [name for name in _field_names(kind) if name in content or name not in optional]
    fields = {name: decode_value(content[name]) for name in names}
    for name, field in fields.items():
        if not _fits(field, annotations[name]):
            raise ValueError(f"its {name} is a {type(field).__name__}")
    value = kind(**fields)
    if hasattr(value, "_check_loaded"):
        value._check_loaded()
    return value


def _fits(value: Any, annotation: Any) -> bool:
    """Return whether a value has the annotated type, and its entries theirs."""
    origin = typing.get_origin(annotation) or annotation
    arguments = typing.get_args(annotation)
    if annotation is Any:
        return True
    if origin in (types.UnionType, typing.Union):
        return any(_fits(value, option) for option in arguments)
    if origin in (bool, int, float):
        return isinstance(value, numbers.Real | np.bool_)
    if not isinstance(value, origin):
        return False
    if not arguments:
        return True
    if isinstance(value, Mapping):
        return all(_fits(entry, arguments[1]) for entry in value.values())
    return all(_fits(entry, arguments[0]) for entry in value)


def _encode_numbers(array: np.ndarray) -> Any:
    """Return a flat list, in which NaN is null and an infinity is text, since JSON has neither."""
    if array.dtype.kind == "c":
        return {"real": _encode_numbers(array.real), "imag": _encode_numbers(array.imag)}
    flat = array.ravel()
    if array.dtype.kind != "f":
        return flat.tolist()
    entries = flat.astype(float).astype(object)
    entries[np.isnan(flat)] = None
    entries[np.isposinf(flat)] = "inf"
    entries[np.isneginf(flat)] = "-inf"
    return entries.tolist()


def _encode_array(value: Any) -> Content:
    array = np.asarray(value)
    if array.dtype.kind not in _NUMERIC_CODES:
        raise UnstorableError(f"An array of {array.dtype} cannot be stored. Make it a list.")
    return {"dtype": array.dtype.name, "shape": array.shape, "values": _encode_numbers(array)}


def _decode_array(content: Content) -> np.ndarray:
    dtype = np.dtype(str(content["dtype"]))
    values = content["values"]
    if dtype.kind not in _NUMERIC_CODES:
        raise ValueError(f"{dtype} is no type of number")
    if dtype.kind == "c":
        array = np.array(values["real"], float).astype(dtype)
        array.imag = np.array(values["imag"], float).reshape(array.shape)
    else:
        array = np.array(values, dtype)
    return array.reshape(content["shape"])


def _encode_entries(entries: Any) -> Content:
    return {"entries": [encode_value(entry) for entry in entries]}


def _decode_entries(kind: type, content: Content) -> Any:
    return kind(decode_value(entry) for entry in content["entries"])


def encode_items(mapping: Mapping[Any, Any]) -> Content:
    """Return a mapping as pairs, since the keys of JSON can only be texts."""
    return {"items": [[encode_value(key), encode_value(entry)] for key, entry in mapping.items()]}


def decode_items(content: Content) -> dict[Any, Any]:
    """Return the mapping that `encode_items` encoded."""
    return {decode_value(key): decode_value(entry) for key, entry in content["items"]}


def _register_by_text(name: str, kind: type, write: Callable[[Any], str]) -> None:
    """Register a type whose constructor reads the text that `write` returns."""
    register(
        name,
        kind,
        encode=lambda value: {"text": write(value)},
        decode=lambda content: kind(content["text"]),
    )


def _register_standard_types() -> None:
    # Plain integers, texts and finite floats need no kind. These serve their subclasses.
    _register_by_text("int", int, int.__repr__)
    _register_by_text("str", str, str.__str__)
    _register_by_text("float", float, float.__repr__)
    _register_by_text("complex", complex, complex.__repr__)
    register(
        "fraction",
        fractions.Fraction,
        encode=lambda value: {"ratio": value.as_integer_ratio()},
        decode=lambda content: fractions.Fraction(*map(int, content["ratio"])),
    )
    register(
        "bytes",
        bytes,
        encode=lambda value: {"hex": value.hex()},
        decode=lambda content: bytes.fromhex(content["hex"]),
    )
    for kind in (tuple, list, set, frozenset):
        register(kind.__name__, kind, _encode_entries, functools.partial(_decode_entries, kind))
    register("dict", dict, encode_items, decode_items)
    register("array", np.ndarray, _encode_array, _decode_array)
    for scalar in (np.number, np.bool_):
        register("scalar", scalar, _encode_array, lambda content: _decode_array(content)[()])


_register_standard_types()


def _csv_text(table: pd.DataFrame) -> str:
    """Return the table with each complex column as two, and with no text that is a formula."""
    names = []
    columns = []
    for name, column in table.items():
        values = column.to_numpy()
        if np.iscomplexobj(values):
            names += [f"{name}_real", f"{name}_imag"]
            columns += [values.real.tolist(), values.imag.tolist()]
        else:
            names.append(name)
            columns.append([_as_inert(entry) for entry in values.tolist()])
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_as_inert, names))
    writer.writerows(zip(*columns, strict=True))
    return text.getvalue()


def _as_inert(entry: Any) -> Any:
    is_formula = isinstance(entry, str) and entry.lstrip().startswith(_FORMULA_SIGNS)
    return f"'{entry}" if is_formula else entry
