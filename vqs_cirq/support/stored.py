"""Reading and writing the package's own files: versioned JSON, and NumPy archives."""

from __future__ import annotations

import contextlib
import io
import json
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from vqs_cirq.support.checks import check_version
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike, read_json, write_atomically


def write_stored(path: PathLike, kind: str, version: int, content: dict[str, Any]) -> None:
    """Write one of the package's own JSON formats."""
    header = {"format": f"vqs-cirq {kind}", "version": version}
    write_atomically(path, json.dumps(header | content))


@contextlib.contextmanager
def stored(path: PathLike, kind: str, version: int) -> Iterator[dict[str, Any]]:
    """Open what `write_stored` wrote. A failure to interpret it is reported as damage."""
    content = read_json(path)
    if not isinstance(content, dict) or content.get("format") != f"vqs-cirq {kind}":
        raise VqsError(f"{path} is not a vqs-cirq {kind} file.")
    check_version(path, content.get("version"), version)
    try:
        yield content
    except VqsError as error:
        raise VqsError(f"{path}: {error}") from error
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise VqsError(
            f"{path} is a damaged {kind} file ({type(error).__name__}: {error}). "
            "Restore it from a copy, or make it again."
        ) from error


def encode_array(array: Any) -> Any:
    """Return nested lists. A complex array is a table of its two parts, and NaN is null."""
    array = np.asarray(array)
    if np.iscomplexobj(array):
        return {"real": encode_array(array.real), "imag": encode_array(array.imag)}
    entries = array.astype(object)
    entries[~np.isfinite(array)] = None
    return entries.tolist()


def decode_array(data: Any) -> np.ndarray:
    """Return the array that `encode_array` encoded."""
    if isinstance(data, dict):
        return decode_array(data["real"]) + 1j * decode_array(data["imag"])
    return np.array(data, dtype=float)


def write_arrays(path: Path, arrays: Mapping[str, Any], is_compressed: bool = False) -> None:
    """Write a NumPy archive, whole or not at all."""
    buffer = io.BytesIO()
    save = np.savez_compressed if is_compressed else np.savez
    save(buffer, **arrays)
    write_atomically(path, buffer.getvalue())


@contextlib.contextmanager
def stored_arrays(path: Path, remedy: str) -> Iterator[Mapping[str, np.ndarray]]:
    """Open what `write_arrays` wrote. A failure to interpret it is reported as damage."""
    try:
        with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as archive:
            yield archive
    except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise VqsError(f"{path} is damaged ({error}). {remedy}") from error
