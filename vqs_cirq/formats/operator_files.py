"""An operator from a file, whose kind is told by what it holds."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from vqs_cirq.formats import molecules
from vqs_cirq.formats.circuits.cirq_json import read_cirq_operator
from vqs_cirq.formats.fcidump import read_fcidump
from vqs_cirq.formats.schema import HDF5
from vqs_cirq.model.operators.forms import operator_of_text
from vqs_cirq.model.operators.sums import Operator
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike, first_bytes, named_if_foreign, parse_json, read_text
from vqs_cirq.support.text.kinds import is_fcidump
from vqs_cirq.support.text.tables import located


def load_operator(
    path: PathLike,
    *,
    qubit_zero: str | None = None,
    frozen: Sequence[int] = (),
    active: Sequence[int] | None = None,
) -> Operator:
    """The operator Σ cₖ(t)·Pₖ in a file, for use wherever one is accepted.

    Args:
        path: Operator text; a table of letters and coefficients; what Cirq, Qiskit or OpenFermion
            print or save as text; an FCIDUMP; or a `MolecularData`.
        qubit_zero: `"left"` or `"right"`: the end at which letters such as IIZZ have qubit 0.
        frozen: A molecule's orbitals that stay doubly filled, counted from 0.
        active: Those that get qubits; by default all the others.

    Returns:
        The operator. A molecule's knows its electrons, so growth from an empty circuit starts in
        the Hartree-Fock state.

    >>> import vqs_cirq as vqs
    >>> vqs.load_operator("examples/hydrogen.txt")
    <Operator: 15 terms on 4 qubits>
    """
    if first_bytes(path).startswith(HDF5):
        with located(path):
            return molecules.molecule(molecules.read_molecular_data(Path(path)), frozen, active)
    text = read_text(path)
    with located(path), named_if_foreign(text, "an FCIDUMP|an operator|Cirq's JSON"):
        if is_fcidump(text):
            return molecules.molecule(read_fcidump(text), frozen, active)
        if frozen or active is not None:
            raise VqsError("Only a molecule has frozen and active orbitals. Leave those out.")
        if '"cirq_type"' in text:
            return read_cirq_operator(parse_json(text))
        return operator_of_text(text, qubit_zero)
