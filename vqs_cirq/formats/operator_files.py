"""An operator from a file, whose kind is told by what it holds."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from vqs_cirq.formats import molecules
from vqs_cirq.formats.fcidump import is_fcidump, read_fcidump
from vqs_cirq.model.operators.forms import as_operator
from vqs_cirq.model.operators.sums import Operator
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike, first_bytes, read_text
from vqs_cirq.support.text.tables import located

_HDF5 = b"\x89HDF"
_SAVED = re.compile(r"\s*+(Qubit|Fermion)Operator:", re.IGNORECASE)
_LADDER = re.compile(r"\[\s*+[0-9]++\^")


def is_molecule(path: PathLike) -> bool:
    """Whether the file is an FCIDUMP, or that of a `MolecularData`."""
    return first_bytes(path).startswith(_HDF5) or is_fcidump(read_text(path))


def load_operator(
    path: PathLike, *, frozen: Sequence[int] = (), active: Sequence[int] | None = None
) -> Operator:
    """The operator in a file, for use wherever one is accepted.

    Args:
        path: Operator text, what OpenFermion saves as text, an FCIDUMP, or a `MolecularData`.
        frozen: A molecule's orbitals that stay doubly filled, counted from 0.
        active: Those that get qubits; by default all the others.

    Returns:
        The operator. A molecule's knows its electrons, so growth from an empty circuit starts in
        the Hartree-Fock state.
    """
    if first_bytes(path).startswith(_HDF5):
        with located(path):
            return molecules.molecule(molecules.read_molecular_data(Path(path)), frozen, active)
    text = read_text(path)
    with located(path):
        if is_fcidump(text):
            return molecules.molecule(read_fcidump(text), frozen, active)
        if frozen or active is not None:
            raise VqsError("Only a molecule has frozen and active orbitals. Leave those out.")
        header = _SAVED.match(text)
        body = "\n" * header.group().count("\n") + text[header.end() :] if header else text
        if (header and header.group(1).lower() == "fermion") or _LADDER.search(body):
            return molecules.read_ladders(body)
        return as_operator(body)
