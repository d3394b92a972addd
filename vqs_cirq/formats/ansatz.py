"""This module reads the ansatz of a problem file, and its initial values."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import Any

import cirq
import numpy as np

from vqs_cirq.formats.circuits.files import load_circuit
from vqs_cirq.formats.circuits.gates import read_gate_list
from vqs_cirq.formats.operators import as_complex, lattice_of, read_operator
from vqs_cirq.formats.schema import ANSATZ_SOURCES, BUILDERS, ROLES
from vqs_cirq.model import builders, fermionic
from vqs_cirq.model.ansatz import Ansatz, StartLike, as_start
from vqs_cirq.model.circuits.starts import is_bit_string
from vqs_cirq.model.dynamics import Dynamics
from vqs_cirq.model.operators.sums import Operator
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import beside
from vqs_cirq.support.qubits import decode_qubit
from vqs_cirq.support.text.tables import REQUIRED, Table, as_real, located


def builder_of(table: Table) -> str | None:
    """Return the name of the builder, if the table has one."""
    return table.choice("builder", BUILDERS, None)


def read_ansatz(
    table: Table, dynamics: Dynamics, hamiltonian: Operator | None, folder: Path, is_gibbs: bool
) -> Ansatz:
    """Return the ansatz. For an adaptive run, it is what the growth starts from."""
    source, builder = table.one_of(ANSATZ_SOURCES), builder_of(table)
    own = BUILDERS[builder] if builder else ROLES
    table.only([source, "initial", *own], f"with {builder or source}")
    if builder == "adaptive" and is_gibbs:
        table.refuse({"prepare"}, "on a Gibbs state, which starts from Bell pairs")
        assert hamiltonian is not None
        return builders.bell_pairs(hamiltonian)
    start = _start(table, folder)
    body: Ansatz | cirq.AbstractCircuit
    if builder:
        body, start = _build(table, builder, dynamics, hamiltonian, start), None
        if builder == "thermal":  # It evolves as a pure state of both halves.
            body = body.circuit
    elif source == "gates":
        body = _gates(table, "gates")
    else:
        body = load_circuit(beside(folder, table.text("file")))
    with located("ansatz"):
        return Ansatz(
            body,
            parameters=table.items("parameters", None),
            environment=list(map(decode_qubit, table.items("environment", []))),
            postselect=_postselected(table),
            prepare=() if start is None else start,
        )


def _gates(table: Table, key: str) -> cirq.Circuit:
    with located(table.path(key)):
        return read_gate_list(table.get(key, []))


def _start(table: Table, folder: Path) -> StartLike | None:
    """Read gates, bits, amplitudes, a density matrix, or a table that names a circuit's file."""
    given = table.get("prepare", None)
    if given is None or (isinstance(given, str) and is_bit_string(given)):
        return given
    if isinstance(given, dict):
        return load_circuit(beside(folder, table.table("prepare", ["file"]).text("file")))
    if isinstance(given, int | float):
        raise VqsError(f'ansatz.prepare is the number {given}. Write bits in quotes: "{given}".')
    if isinstance(given, list) and given:
        with contextlib.suppress(VqsError):
            if all(isinstance(row, list) for row in given):
                return [list(map(as_complex, row)) for row in given]
            return list(map(as_complex, given))
    return _gates(table, "prepare")


def _postselected(table: Table) -> dict[cirq.Qid, int]:
    entries = [Table(e, ("qubit", "outcome"), "postselect") for e in table.items("postselect", [])]
    kept = {decode_qubit(e.get("qubit")): e.whole("outcome", least=0, most=1) for e in entries}
    if len(kept) < len(entries):
        raise VqsError("postselect names a qubit twice. Keep one entry.")
    return kept


def _build(
    table: Table,
    builder: str,
    dynamics: Dynamics,
    hamiltonian: Operator | None,
    prepare: StartLike | None,
) -> Ansatz:
    filling = hamiltonian.hartree_fock if hamiltonian else []
    if prepare is None:
        prepare = builders.hartree_fock_circuit(hamiltonian) if hamiltonian else ()
    if builder == "uccsd":
        modes = len(dynamics.qubits())
        electrons = table.whole("electrons", len(filling) or REQUIRED)
        occupied = filling if electrons == len(filling) else None
        orbitals = table.whole("orbitals", modes // 2)
        return fermionic.uccsd_ansatz(orbitals, electrons, occupied=occupied)
    if builder in ("adaptive", "compressed"):
        return as_start(prepare, dynamics.qubits())
    layers, shared = table.whole("layers", 2), table.flag("shared", False)
    if builder == "hubbard":
        occupied, real = table.items("occupied", filling or None), table.flag("real", False)
        return fermionic.hubbard_ansatz(
            *lattice_of(table), layers=layers, occupied=occupied, real=real
        )
    if builder == "hardware_efficient":
        qubits, axes = table.whole("qubits", dynamics.qubits()), table.text("axes", "YZ")
        return builders.hardware_efficient_ansatz(
            qubits, layers, axes=axes, shared=shared, prepare=prepare
        )
    if hamiltonian is None:
        raise VqsError(f"The builder {builder} works from the hamiltonian, which is missing.")
    if builder == "thermal":
        return builders.thermal_ansatz(hamiltonian, layers)
    if builder == "purified":
        return builders.purified_ansatz(hamiltonian, layers, prepare=prepare)
    return builders.hamiltonian_ansatz(hamiltonian, layers, shared=shared, prepare=prepare)


def read_growth(table: Table, folder: Path) -> dict[str, Any]:
    """Return the options of `evolve_adaptive`, but for the device."""
    options = table.given(("threshold", "max_parameters", "depth_price"), table.real)
    options |= {"taper": True} if table.flag("taper", False) else {}
    if "pool" in table:
        is_word = str(pool := table.get("pool")).strip().lower() == "excitations"
        options["pool"] = "excitations" if is_word else [read_operator(pool, "ansatz.pool", folder)]
    return options


def read_compression(table: Table) -> dict[str, Any]:
    """Return the options of `evolve_compressed`, but for the device."""
    options = {"depth": table.whole("depth", least=0), "conserve": table.text("conserve", None)}
    return options | table.given(("bond", "effort"), table.real)


def read_initial(table: Table, ansatz: Ansatz) -> np.ndarray:
    """Read one number for every parameter, a list, or a table by name. The default is zeros."""
    given = table.get("initial", 0)
    with located("ansatz.initial"):
        if isinstance(given, dict):
            return ansatz.values({name: as_real(value) for name, value in given.items()})
        listed = given if isinstance(given, list) else [given] * len(ansatz.names)
        return ansatz.values(list(map(as_real, listed)))
