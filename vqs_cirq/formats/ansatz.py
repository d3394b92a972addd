"""The ansatz of a problem file, and its initial values."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cirq
import numpy as np

from vqs_cirq.formats.circuits.files import load_circuit
from vqs_cirq.formats.circuits.gates import read_gate_list
from vqs_cirq.formats.models import lattice_of
from vqs_cirq.formats.operators import as_complex
from vqs_cirq.formats.schema import ANSATZ_SOURCES, BUILDERS, ROLES
from vqs_cirq.model import builders, fermionic
from vqs_cirq.model.ansatz import Ansatz, StartLike, as_start
from vqs_cirq.model.circuits.starts import is_bit_string
from vqs_cirq.model.operators.sums import Operator
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import beside
from vqs_cirq.support.qubits import decode_qubit
from vqs_cirq.support.text.tables import REQUIRED, Table, as_real, locate_errors

# The layers of a builder whose table gives none. The file format documents it.
_DEFAULT_LAYERS = 2


def builder_of(table: Table) -> str | None:
    """Return the name of the builder, if the table has one."""
    return table.choice("builder", BUILDERS, None)


def check_ansatz_keys(table: Table) -> None:
    """Refuse a key that the table's builder, or other source, has no use for."""
    source = table.one_of(ANSATZ_SOURCES)
    builder = builder_of(table)
    further_keys = BUILDERS[builder] if builder else ROLES
    table.only([source, "initial", *further_keys], f"with {builder or source}")


def read_ansatz(
    table: Table, qubits: Sequence[cirq.Qid], hamiltonian: Operator | None, folder: Path
) -> Ansatz:
    """Return the ansatz. For an adaptive or a compressed run, it is the state to start from.

    Args:
        table: The table [ansatz], or one with its keys.
        qubits: Those on which the dynamics acts.
        hamiltonian: The file's, which most builders work from.
        folder: Where paths start from.
    """
    check_ansatz_keys(table)
    builder = builder_of(table)
    start = _read_start(table, folder)
    body: Ansatz | cirq.AbstractCircuit
    if builder:
        body = _build(table, builder, qubits, hamiltonian, start)
        start = None  # The builder has put it in front.
    elif "gates" in table:
        body = _read_gates(table, "gates")
    else:
        body = load_circuit(beside(folder, table.text("file")))
    with locate_errors(table.name):
        return Ansatz(
            body,
            parameters=table.items("parameters", None),
            environment=list(map(decode_qubit, table.items("environment", []))),
            postselect=_read_postselection(table),
            prepare=() if start is None else start,
        )


def read_initial(table: Table, ansatz: Ansatz) -> np.ndarray:
    """Read one number for every parameter, a list, or a table by name. The default is zeros."""
    initial = table.get("initial", 0)
    with locate_errors(table.path("initial")):
        if isinstance(initial, dict):
            return ansatz.values({name: as_real(value) for name, value in initial.items()})
        if isinstance(initial, list):
            return ansatz.values(list(map(as_real, initial)))
        return ansatz.values([as_real(initial) for _ in ansatz.names])


def read_amplitudes(entries: list[Any]) -> list[Any]:
    """Read a state vector, or the rows of a density matrix."""
    if all(isinstance(row, list) for row in entries):
        return [list(map(as_complex, row)) for row in entries]
    return list(map(as_complex, entries))


def _read_gates(table: Table, key: str) -> cirq.Circuit:
    with locate_errors(table.path(key)):
        return read_gate_list(table.get(key, []))


def _read_start(table: Table, folder: Path) -> StartLike | None:
    """Read gates, bits, amplitudes, a density matrix, or a table that names a circuit's file."""
    start = table.get("prepare", None)
    if start is None or (isinstance(start, str) and is_bit_string(start)):
        return start
    if isinstance(start, dict):
        return load_circuit(beside(folder, table.table("prepare", ["file"]).text("file")))
    if isinstance(start, int | float):
        raise VqsError(
            f'{table.path("prepare")} is the number {start}. Write bits in quotes: "{start}".'
        )
    if isinstance(start, list) and start:
        with contextlib.suppress(VqsError):
            return read_amplitudes(start)
    return _read_gates(table, "prepare")


def _read_postselection(table: Table) -> dict[cirq.Qid, int]:
    outcomes = {}
    for content in table.items("postselect", []):
        entry = Table(content, ("qubit", "outcome"), "postselect")
        qubit = decode_qubit(entry.get("qubit"))
        if qubit in outcomes:
            raise VqsError("postselect names a qubit twice. Keep one entry.")
        outcomes[qubit] = entry.whole("outcome", least=0, most=1)
    return outcomes


def _build(
    table: Table,
    builder: str,
    qubits: Sequence[cirq.Qid],
    hamiltonian: Operator | None,
    prepare: StartLike | None,
) -> Ansatz:
    filling = hamiltonian.hartree_fock if hamiltonian else []
    if prepare is None:
        prepare = builders.hartree_fock_circuit(hamiltonian) if hamiltonian else ()
    if builder == "uccsd":
        return _build_uccsd(table, len(qubits), filling)
    if builder in ("adaptive", "compressed"):
        return as_start(prepare, qubits)

    layers = table.whole("layers", _DEFAULT_LAYERS)
    shared = table.flag("shared", False)
    if builder == "hubbard":
        size, lattice = lattice_of(table)
        return fermionic.hubbard_ansatz(
            size,
            lattice,
            layers=layers,
            occupied=table.items("occupied", filling or None),
            real=table.flag("real", False),
        )
    if builder == "hardware_efficient":
        return builders.hardware_efficient_ansatz(
            table.whole("qubits", qubits),
            layers,
            axes=table.text("axes", "YZ"),
            shared=shared,
            prepare=prepare,
        )

    if hamiltonian is None:
        raise VqsError(f"The builder {builder} works from the hamiltonian, which is missing.")
    if builder == "thermal":
        return builders.thermal_ansatz(hamiltonian, layers)
    if builder == "purified":
        return builders.purified_ansatz(hamiltonian, layers, prepare=prepare)
    return builders.hamiltonian_ansatz(hamiltonian, layers, shared=shared, prepare=prepare)


def _build_uccsd(table: Table, modes: int, filling: Sequence[int]) -> Ansatz:
    """Return UCCSD, by default with the molecule's orbitals and its Hartree-Fock `filling`."""
    electrons = table.whole("electrons", len(filling) or REQUIRED)
    return fermionic.uccsd_ansatz(
        table.whole("orbitals", modes // 2),
        electrons,
        occupied=filling if electrons == len(filling) else None,
    )
