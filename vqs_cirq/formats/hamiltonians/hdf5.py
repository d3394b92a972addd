"""This module reads the HDF5 files of OpenFermion's `MolecularData`, and those of HamLib."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from vqs_cirq.formats.hamiltonians.molecules import ActiveSpace, Integrals
from vqs_cirq.support import limits
from vqs_cirq.support.checks import extra, suggestion
from vqs_cirq.support.errors import VqsError


@contextlib.contextmanager
def _opened(path: Path, wanted: str) -> Iterator[Any]:
    h5py = extra("h5py", "An HDF5 file")
    try:
        with h5py.File(path, "r") as file:
            yield file
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise VqsError(
            f"This HDF5 file cannot be read ({error}). It should be {wanted}."
        ) from error


def is_molecular_data(path: Path) -> bool:
    """Tell whether OpenFermion saved the file from a `MolecularData`."""
    with _opened(path, "a MolecularData's, or one of HamLib's") as file:
        return "n_electrons" in file and "multiplicity" in file


def read_molecular_data(path: Path, space: ActiveSpace) -> Integrals:
    """Read the integrals that the active space needs, one orbital's at a time."""
    with _opened(path, "a MolecularData with integrals: run its SCF first") as file:
        stored, table = file["one_body_integrals"], file["two_body_integrals"]
        if stored.ndim != 2 or table.shape != stored.shape * 2 or len(stored) > limits.ORBITALS:
            raise ValueError("it has no integrals")
        levels, count = np.array(stored, float), len(stored)
        rows, values = [], []
        for first in range(count):
            # OpenFermion orders the orbitals of (ij|kl) as i, k, l, j.
            slab = np.array(table[first], float).transpose(2, 0, 1)
            orbitals = np.insert(np.argwhere(slab), 0, first, axis=1)
            rows.append(orbitals[space.needs(orbitals, count)])
            values.append(slab[tuple(rows[-1].T[1:])])
        total, spin = int(file["n_electrons"][()]), int(file["multiplicity"][()]) - 1
        constant = float(file["nuclear_repulsion"][()])
        if not np.isfinite(np.concatenate([levels.ravel(), [constant], *values])).all():
            raise ValueError("an integral is not finite")
    one = _with_spins(np.argwhere(levels), levels[levels != 0])
    two = _with_spins(np.concatenate(rows), np.concatenate(values))
    return Integrals(count, ((total + spin) // 2, (total - spin) // 2), constant, one, two)


def _with_spins(orbitals: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    spins = np.repeat(list(itertools.product((0, 1), repeat=orbitals.shape[1] // 2)), 2, axis=1)
    return np.concatenate([2 * orbitals + own for own in spins]), np.tile(values, len(spins))


def read_operator_text(path: Path, key: str | None) -> str:
    """Return the text under `key`, which may be left out if the file has only one."""
    with _opened(path, "a MolecularData's, or hold operators as text, as HamLib's do") as file:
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
