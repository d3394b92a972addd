"""Loading of an operator from a file, whose format is recognised from its contents."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from vqs_cirq.formats.circuits.cirq_json import read_cirq_operator
from vqs_cirq.formats.hamiltonians import hdf5
from vqs_cirq.formats.hamiltonians.fcidump import read_fcidump
from vqs_cirq.formats.hamiltonians.molecules import ActiveSpace, active_hamiltonian
from vqs_cirq.formats.schema import HDF5
from vqs_cirq.model.operators.forms import operator_of_text
from vqs_cirq.model.operators.sums import Operator
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import (
    PathLike,
    explain_foreign_text,
    first_bytes,
    first_text,
    parse_json,
    read_text,
)
from vqs_cirq.support.text.kinds import is_fcidump
from vqs_cirq.support.text.tables import locate_errors


def load_operator(
    path: PathLike,
    *,
    qubit_zero: str | None = None,
    frozen: Sequence[int] = (),
    active: Sequence[int] | None = None,
    key: str | None = None,
) -> Operator:
    """Return the operator Σ cₖ(t)·Pₖ in a file, for use wherever one is accepted.

    Args:
        path: Operator text; a table of letters and coefficients; what Cirq, Qiskit, PennyLane or
            OpenFermion print or save as text; an FCIDUMP; a `MolecularData`; or a file of HamLib.
        qubit_zero: `"left"` or `"right"`: the end at which letters such as IIZZ have qubit 0.
        frozen: A molecule's orbitals that stay doubly filled, counted from 0.
        active: Those that get qubits; by default all the others.
        key: Which of the operators in a file of HamLib.

    Returns:
        The operator. A molecule's knows its electrons, so growth from an empty circuit starts in
        the Hartree-Fock state.

    >>> import vqs_cirq as vqs
    >>> vqs.load_operator("examples/hydrogen.txt")
    <Operator: 15 terms on 4 qubits>
    """
    space = ActiveSpace(frozen, active)
    is_hdf5 = first_bytes(path).startswith(HDF5)
    with locate_errors(path):
        is_saved_molecule = is_hdf5 and hdf5.is_molecular_data(Path(path))
        if key is not None and (is_saved_molecule or not is_hdf5):
            raise VqsError("Only an HDF5 file of several operators has keys. Leave key out.")
        if is_saved_molecule:
            return active_hamiltonian(hdf5.read_molecular_data(Path(path), space), space)
        if is_fcidump(first_text(path)):
            return active_hamiltonian(read_fcidump(Path(path), space), space)

    if is_hdf5:
        with locate_errors(path):
            text = hdf5.read_operator_text(Path(path), key)
    else:
        text = read_text(path)
        if is_fcidump(text):
            raise VqsError(
                f"{path} has text above the code fence of its FCIDUMP. Remove that text."
            )
    with locate_errors(path), explain_foreign_text(text, "an operator|Cirq's JSON"):
        if frozen or active is not None:
            raise VqsError("Only a molecule has frozen and active orbitals. Leave those out.")
        if '"cirq_type"' in text:
            return read_cirq_operator(parse_json(text))
        return operator_of_text(text, qubit_zero)
