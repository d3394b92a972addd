"""The ansatz of a problem file, and its initial values."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import cirq
import numpy as np

from vqs_cirq.formats.cirq_json import read_cirq_json
from vqs_cirq.formats.gates import read_gate_list
from vqs_cirq.formats.operators import lattice_of, read_operator
from vqs_cirq.formats.qasm import read_qasm
from vqs_cirq.model import builders, fermionic
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import Dynamics
from vqs_cirq.model.operators.sums import Operator
from vqs_cirq.support.checks import choice
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import beside, read_json, read_text
from vqs_cirq.support.qubits import decode_qubit
from vqs_cirq.support.text.tables import REQUIRED, Table, as_real, located

_ROLES = ("parameters", "environment", "postselect")
_BUILDERS = {
    "hamiltonian_variational": ("layers", "shared", "prepare", *_ROLES),
    "hardware_efficient": ("layers", "shared", "prepare", "qubits", "axes", *_ROLES),
    "purified": ("layers", "prepare", "parameters"),
    "thermal": ("layers",),
    "uccsd": ("orbitals", "electrons"),
    "hubbard": ("size", "lattice", "layers", "occupied", "real"),
    "adaptive": ("prepare", "threshold", "pool", "max_parameters", "device"),
}
_SOURCES = ("gates", "file", "builder")
ANSATZ_KEYS = (*_SOURCES, "initial", *dict.fromkeys(k for keys in _BUILDERS.values() for k in keys))


def builder_of(table: Table) -> str | None:
    """The name of the builder, if the table has one."""
    return table.choice("builder", _BUILDERS, None)


def read_ansatz(
    table: Table, dynamics: Dynamics, hamiltonian: Operator | None, folder: Path, is_gibbs: bool
) -> Ansatz:
    """The ansatz. For an adaptive run, it is what the growth starts from."""
    source, builder = table.one_of(_SOURCES), builder_of(table)
    own = _BUILDERS[builder] if builder else _ROLES
    table.only([source, "initial", *own], f"with {builder or source}")
    order, environment = None, []
    if builder == "adaptive" and is_gibbs:
        table.only(set(table) - {"prepare"}, "on a Gibbs state, which starts from Bell pairs")
        return builders.bell_pairs(hamiltonian)
    if builder:
        built = _build(table, builder, dynamics, hamiltonian)
        circuit: cirq.AbstractCircuit = built.circuit
        # A thermal ansatz evolves as a pure state of both halves.
        environment = list(built.environment) if builder != "thermal" else []
    elif source == "gates":
        circuit = _gates(table, "gates")
    else:
        circuit, order = _from_file(beside(folder, table.text("file")))
    with located("ansatz"):
        return Ansatz(
            circuit,
            parameters=table.items("parameters", order),
            environment=environment + list(map(decode_qubit, table.items("environment", []))),
            postselect=_postselected(table),
        )


def _gates(table: Table, key: str) -> cirq.Circuit:
    with located(table.path(key)):
        return read_gate_list(table.get(key, []))


def _from_file(path: Path) -> tuple[cirq.AbstractCircuit, list[str] | None]:
    kind = choice(f"ending of {path}:", path.suffix, (".json", ".qasm", ".qasm3"))
    content = read_json(path) if kind == ".json" else read_text(path)
    with located(path):
        return (read_cirq_json(content), None) if kind == ".json" else read_qasm(content)


def _postselected(table: Table) -> dict[cirq.Qid, int]:
    entries = [Table(e, ("qubit", "outcome"), "postselect") for e in table.items("postselect", [])]
    kept = {decode_qubit(e.get("qubit")): e.whole("outcome", least=0, most=1) for e in entries}
    if len(kept) < len(entries):
        raise VqsError("postselect names a qubit twice. Keep one entry.")
    return kept


def _build(table: Table, builder: str, dynamics: Dynamics, hamiltonian: Operator | None) -> Ansatz:
    filling = hamiltonian.hartree_fock if hamiltonian else []
    prepare = cirq.Circuit(cirq.X(cirq.LineQubit(mode)) for mode in filling)
    if "prepare" in table:
        prepare = _gates(table, "prepare")
    if builder == "uccsd":
        modes = len(dynamics.qubits())
        electrons = table.whole("electrons", len(filling) or REQUIRED)
        return fermionic.uccsd_ansatz(table.whole("orbitals", modes // 2), electrons)
    if builder == "adaptive":
        return Ansatz(prepare)
    layers, shared = table.whole("layers", 2), table.flag("shared", False)
    if builder == "hubbard":
        options = {"occupied": table.items("occupied", None), "real": table.flag("real", False)}
        return fermionic.hubbard_ansatz(*lattice_of(table), layers=layers, **options)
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
    """The options of `evolve_adaptive`, but for the device."""
    options = {key: table.real(key) for key in ("threshold", "max_parameters") if key in table}
    if "pool" in table:
        is_word = str(table.get("pool")).strip().lower() == "excitations"
        options["pool"] = (
            "excitations" if is_word else [read_operator(table.get("pool"), "ansatz.pool", folder)]
        )
    return options


def read_initial(table: Table, ansatz: Ansatz) -> np.ndarray:
    """One number for every parameter, a list, or a table by name. The default is zeros."""
    given = table.get("initial", 0)
    with located("ansatz.initial"):
        if isinstance(given, dict):
            return ansatz.values({name: as_real(value) for name, value in given.items()})
        return ansatz.values(
            list(map(as_real, given if isinstance(given, list) else [given] * len(ansatz.names)))
        )
