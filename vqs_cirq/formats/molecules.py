"""Molecules from FCIDUMP files and from OpenFermion's saved ones."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from vqs_cirq.formats.fcidump import Integrals
from vqs_cirq.model.operators import fermions
from vqs_cirq.model.operators.forms import as_operator
from vqs_cirq.model.operators.sums import Operator
from vqs_cirq.support import limits
from vqs_cirq.support.checks import whole
from vqs_cirq.support.errors import VqsError

# Beyond this a molecule has more terms than an operator may.
_MOST_ACTIVE = 24


def molecule(integrals: Integrals, frozen: Sequence[int], active: Sequence[int] | None) -> Operator:
    """H on the `active` orbitals, by default all others, with the `frozen` ones doubly filled."""
    openfermion, count = fermions.library(), len(integrals.one)
    core = [whole("A frozen orbital", k, least=0, most=count - 1) for k in frozen]
    listed = [k for k in range(count) if k not in core] if active is None else active
    kept = [whole("An active orbital", k, least=0, most=count - 1) for k in listed]
    if len({*core, *kept}) < len(core) + len(kept):
        raise VqsError("An orbital is named twice among frozen and active. Name each once.")
    whole("The number of active orbitals", len(kept), most=_MOST_ACTIVE)
    up, down = (electrons - len(core) for electrons in integrals.electrons)
    if missing := set(range(max(integrals.electrons))) - {*core, *kept}:
        raise VqsError(f"Orbital {min(missing)} holds electrons. Make it frozen or active.")
    if min(up, down) < 0 or max(core, default=-1) >= min(integrals.electrons):
        raise VqsError("A frozen orbital must be doubly filled. They are counted from 0.")
    # OpenFermion orders the orbitals of (ij|kl) as i, k, l, j.
    shift, one, two = openfermion.ops.representations.get_active_space_integrals(
        integrals.one, integrals.two.transpose(0, 2, 3, 1), core, sorted(kept)
    )
    ones, twos = openfermion.chem.molecular_data.spinorb_from_spatial(one, two)
    hamiltonian = openfermion.InteractionOperator(integrals.constant + shift, ones, twos / 2)
    return dataclasses.replace(as_operator(hamiltonian), electrons=(up, down))


def read_molecular_data(path: Path) -> Integrals:
    """From the HDF5 file of a `MolecularData`. Only its numbers are read."""
    fermions.library()
    import h5py

    names = ("nuclear_repulsion", "one_body_integrals", "two_body_integrals")
    try:
        with h5py.File(path, "r") as file:
            if any(file[name].size > limits.FILE_BYTES for name in names):
                raise ValueError("it is too large")
            constant, one, two = (np.array(file[name][()], float) for name in names)
            count, spin = int(file["n_electrons"][()]), int(file["multiplicity"][()]) - 1
        if one.ndim != 2 or two.shape != one.shape * 2 or not np.isfinite(two).all():
            raise ValueError("it has no integrals")
        electrons = (count + spin) // 2, (count - spin) // 2
        return Integrals(float(constant), one, two.transpose(0, 3, 1, 2), electrons)
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise VqsError(
            f"This HDF5 file is no MolecularData with integrals ({error}). Run its SCF first."
        ) from error
