"""The lattice models of a problem file: on a chain, a ring, a grid, a device or a list of edges."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cirq
import networkx as nx

from vqs_cirq.formats.schema import BOND_KEYS, MODEL_GRAPHS, MODELS, device_source
from vqs_cirq.model.lattices import LATTICES
from vqs_cirq.model.operators import fermions, spin_models
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.qubits import decode_qubit
from vqs_cirq.support.text.tables import Table, as_real, locate_errors

_MAKERS: dict[str, Callable[..., cirq.PauliSum]] = {
    "ising": spin_models.ising,
    "heisenberg": spin_models.heisenberg,
    "rydberg": spin_models.rydberg,
    "hubbard": fermions.fermi_hubbard,
}
# The further keys of each way to state a model's graph.
_GRAPH_KEYS = {"size": ("lattice",), "device": ("exclude",), "edges": ()}


def read_model(table: Table, folder: Path) -> cirq.PauliSum:
    """Return the Hamiltonian of an operator's table that has the key `model`."""
    model = table.choice("model", MODELS)
    keys = ["model", "envelope", "rate", *MODELS[model]]
    graph_keys = [*MODEL_GRAPHS, "lattice", "exclude"]
    table.only([*keys, *graph_keys], f"in the {model.title()} model")
    source = table.one_of(MODEL_GRAPHS)
    table.only([*keys, source, *_GRAPH_KEYS[source]], f"with {source}")
    strengths = table.given(MODELS[model], functools.partial(_read_strengths, table))
    make_model = _MAKERS[model]
    with locate_errors(table.name):
        if source == "size":
            return make_model(*lattice_of(table), **strengths)
        if source == "device":
            return make_model(_read_device(table, folder), **strengths)
        edges = _read_edges(table.items("edges"))
        for key in strengths.keys() & BOND_KEYS:
            if isinstance(strengths[key], list) and len(strengths[key]) == len(edges):
                # A graph has its edges in another order than the file.
                strengths[key] = dict(zip(edges, strengths[key], strict=True))
        return make_model(nx.Graph(edges), **strengths)


def lattice_of(table: Table) -> tuple[Any, str]:
    """Return the size and the kind of a model's lattice."""
    size = table.get("size")
    if isinstance(size, list):
        return list(map(_as_length, size)), table.choice("lattice", LATTICES, "grid")
    return _as_length(size), table.choice("lattice", LATTICES, "chain")


def _as_length(side: Any) -> Any:
    return as_real(side) if isinstance(side, str) else side


def _read_strengths(table: Table, key: str) -> float | list[float]:
    if not isinstance(table.get(key), list):
        return float(table.real(key))
    with locate_errors(table.path(key)):
        return list(map(as_real, table.items(key)))


def _read_device(table: Table, folder: Path) -> cirq.Device:
    # Only a model on a device should pay the second that importing cirq_google takes.
    from vqs_cirq.hardware.loading import load_device

    source = device_source(table.text("device"), folder)
    if source is None:
        raise VqsError("The model's device is 'none'. Name a device, or give size or edges.")
    return load_device(source, exclude=table.items("exclude", ()))


def _read_edges(entries: list[Any]) -> list[tuple[cirq.Qid, cirq.Qid]]:
    edges: dict[frozenset[cirq.Qid], tuple[cirq.Qid, cirq.Qid]] = {}
    for entry in entries:
        if not isinstance(entry, list) or len(entry) != 2:
            raise VqsError(f"Each of edges must be a pair such as [0, 1]; got {entry!r:.60}.")
        first, second = map(decode_qubit, entry)
        ends = frozenset((first, second))
        if ends in edges:
            raise VqsError(f"edges has {entry} twice. List it once, and set its coupling.")
        edges[ends] = (first, second)
    return list(edges.values())
