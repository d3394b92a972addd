"""Readers of HDF5 files: OpenFermion's `MolecularData`, and the operators of HamLib."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from vqs_cirq.formats.hamiltonians.molecules import ActiveSpace, Integrals, SparseTensor
from vqs_cirq.support import limits
from vqs_cirq.support.checks import import_extra, suggestion
from vqs_cirq.support.errors import VqsError


@contextlib.contextmanager
def _open_file(path: Path, wanted: str) -> Iterator[Any]:
    """Open the file. An error in the `with` block says that it should be what is `wanted`."""
    h5py = import_extra("h5py", "An HDF5 file")
    try:
        with h5py.File(path, "r") as file:
            yield file
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise VqsError(
            f"This HDF5 file cannot be read ({error}). It should be {wanted}."
        ) from error


def is_molecular_data(path: Path) -> bool:
    """Return whether OpenFermion saved the file from a `MolecularData`."""
    with _open_file(path, "a MolecularData's, or one of HamLib's") as file:
        return "n_electrons" in file and "multiplicity" in file


def read_molecular_data(path: Path, space: ActiveSpace) -> Integrals:
    """Read the integrals that the active space needs, one orbital's at a time."""
    with _open_file(path, "a MolecularData with integrals: run its SCF first") as file:
        stored_one_body = file["one_body_integrals"]
        stored_two_body = file["two_body_integrals"]
        shape = stored_one_body.shape
        if (
            stored_one_body.ndim != 2
            or stored_two_body.shape != (*shape, *shape)
            or shape[0] > limits.ORBITALS
        ):
            raise ValueError("it has no integrals")
        one_body = np.array(stored_one_body, float)
        orbitals, values = _read_two_body(stored_two_body, space)
        total = int(file["n_electrons"][()])
        spin = int(file["multiplicity"][()]) - 1
        constant = float(file["nuclear_repulsion"][()])
        if not np.isfinite(np.concatenate([one_body.ravel(), [constant], values])).all():
            raise ValueError("an integral is not finite")
    return Integrals(
        orbitals=len(one_body),
        electrons=((total + spin) // 2, (total - spin) // 2),
        constant=constant,
        one_body=_with_spins(np.argwhere(one_body), one_body[one_body != 0]),
        two_body=_with_spins(orbitals, values),
    )


def _read_two_body(dataset: Any, space: ActiveSpace) -> tuple[np.ndarray, np.ndarray]:
    """Return the orbitals i, j, k, l and the value of each (ij|kl) that the active space needs."""
    count = len(dataset)
    rows = []
    values = []
    for first in range(count):
        # OpenFermion orders the orbitals of (ij|kl) as i, k, l, j.
        slab = np.array(dataset[first], float).transpose(2, 0, 1)
        orbitals = np.insert(np.argwhere(slab), 0, first, axis=1)
        needed = orbitals[space.needs(orbitals, count)]
        rows.append(needed)
        values.append(slab[tuple(needed.T[1:])])
    return np.concatenate(rows), np.concatenate(values)


def _with_spins(orbitals: np.ndarray, values: np.ndarray) -> SparseTensor:
    """Return integrals of spatial orbitals once for each spin of each electron."""
    electrons = orbitals.shape[1] // 2
    modes = [
        2 * orbitals + np.repeat(spins, 2) for spins in itertools.product((0, 1), repeat=electrons)
    ]
    return SparseTensor(np.concatenate(modes), np.tile(values, len(modes)))


def read_operator_text(path: Path, key: str | None) -> str:
    """Return the text under `key`, which may be left out if the file has only one."""
    with _open_file(path, "a MolecularData's, or hold operators as text, as HamLib's do") as file:
        names: list[str] = []
        file.visit(names.append)
        entries = {name: file[name] for name in names if getattr(file[name], "shape", None) == ()}
        texts = [name for name, entry in entries.items() if entry.dtype.kind in "OS"]
        if not texts:
            raise ValueError("it holds no text")
        if key is None and len(texts) > 1:
            raise VqsError(
                f"It holds {len(texts)} operators. Name one by key. {suggestion('', texts)}"
            )
        name = texts[0] if key is None else str(key).removeprefix(".").strip("/")
        if name not in texts:
            raise VqsError(f"It has no operator under the key {key!r}. {suggestion(name, texts)}")
        return entries[name].asstr()[()]
