"""A problem file's keys and words are checked here without Cirq, so that a slip shows at once."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from vqs_cirq.hardware.schema import PUBLISHED, check_device
from vqs_cirq.support.checks import choice
from vqs_cirq.support.files import PathLike, beside, check_exists, first_bytes, first_text
from vqs_cirq.support.text.kinds import is_fcidump
from vqs_cirq.support.text.tables import Table, toml_file


def _keys_of(words: Mapping[str, tuple[str, ...]]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(key for keys in words.values() for key in keys))


VERSION = 1
HDF5 = b"\x89HDF"

OPERATOR_SOURCES = ("terms", "file", "matrix", "model")
MODELS = {
    "ising": ("coupling", "field"),
    "heisenberg": ("coupling", "field", "anisotropy"),
    "hubbard": ("tunneling", "coulomb", "chemical_potential"),
}
FILE_KEYS = ("frozen", "active")
_DETAILS = ("size", "lattice", *_keys_of(MODELS), *FILE_KEYS, "key", "envelope", "qubit_zero")
OPERATOR_KEYS = (*OPERATOR_SOURCES, *_DETAILS)
PATTERN_KEYS = ("each", "mean", "sites")

KINDS = {
    "real_time": (),
    "imaginary_time": (),
    "lindblad": ("jumps",),
    "superoperator": ("terms",),
    "gibbs": ("temperature",),
    "ground_state": (
        "spin",
        "electrons",
        "tolerance",
        "max_parameters",
        "device",
        "depth",
        "taper",
        "levels",
    ),
    "steady_state": ("jumps", "threshold", "duration", "max_parameters"),
}

ANSATZ_SOURCES = ("gates", "file", "builder")
ROLES = ("prepare", "parameters", "environment", "postselect")
BUILDERS = {
    "hamiltonian_variational": ("layers", "shared", *ROLES),
    "hardware_efficient": ("layers", "shared", "qubits", "axes", *ROLES),
    "purified": ("layers", "prepare", "parameters"),
    "thermal": ("layers",),
    "uccsd": ("orbitals", "electrons"),
    "hubbard": ("size", "lattice", "layers", "occupied", "real"),
    "adaptive": (
        "prepare",
        "threshold",
        "pool",
        "max_parameters",
        "device",
        "depth_price",
        "taper",
    ),
    "compressed": ("prepare", "depth", "device", "conserve", "bond", "effort"),
}

TIMING_KEYS = ("duration", "dt", "method", "max_step")
# Each option of an evolution that is a number, a word or a flag, with its reader.
PLAIN_OPTIONS = {
    **dict.fromkeys(("duration", "dt", "max_step", "tolerance", "hand_over"), Table.real),
    **dict.fromkeys(("method", "principle", "metric"), Table.text),
    "residuals": Table.get,
    **dict.fromkeys(("reference", "keep_angles"), Table.flag),
}

COUNTS = ("shots", "budget", "observable_shots", "refresh", "job_shots")
REALS = ("target_error", "backoff", "time_budget", "job_minutes", "circuit_microseconds")
ENGINE_KEYS = ("project", "processor", "run_name", "snapshot", "device_config")
_SAMPLED = (
    *(*COUNTS, *REALS, "seed", "retries", "strategy", "allocation"),
    *("mitigation", "gate", "exclude", "exclude_couplers", "layout", "calibration", "plan"),
)
BACKENDS = {
    "exact": ("memory_limit", "method", "cone_width"),
    "virtual": ("device", "scheduler", *_SAMPLED),
    "noiseless": ("device", "scheduler", *_SAMPLED),
    "engine": (*ENGINE_KEYS, *_SAMPLED),
    "offline": ("device", "offline", "format", *_SAMPLED),
}

SECTIONS = {
    "dynamics": ("kind", *_keys_of(KINDS)),
    "ansatz": (*ANSATZ_SOURCES, "initial", *_keys_of(BUILDERS)),
    "evolve": (*PLAIN_OPTIONS, "solver", "regularisation"),
    "backend": ("kind", *_keys_of(BACKENDS)),
    "trajectories": ("count", "seed", "scheduler"),
}
CORRELATION_KEYS = ("operator", "start", "temperature", "layers", "window")
STATES_KEYS = ("entropy", "overlap", "reduced_state", "density_matrix")
_TOP_KEYS = ("title", "hamiltonian", "observables", "correlation", "states", *SECTIONS)

# What a search for a ground state is, once it is given a duration. The threshold is in hartree²,
# and is enough for chemical accuracy where the gap is 0.1 or more.
COOLING: dict[str, Any] = {
    "ansatz": {"builder": "adaptive", "threshold": 5e-4},
    "evolve": {"duration": 5, "dt": 0.25, "tolerance": 1e-4, "reference": False},
}


def is_molecule(path: PathLike) -> bool:
    """Tell whether the file is an FCIDUMP, or HDF5 such as that of a `MolecularData`."""
    return first_bytes(path).startswith(HDF5) or is_fcidump(first_text(path))


def top_table(path: PathLike) -> contextlib.AbstractContextManager[Table]:
    """Open a problem file. A molecule's file stands for the problem of its ground state."""
    if not is_molecule(path):
        return toml_file(path, _TOP_KEYS, VERSION)
    problem = {"hamiltonian": {"file": Path(path).name}, "observables": {"energy": "H"}}
    return contextlib.nullcontext(Table(problem, _TOP_KEYS))


def kind_of(top: Table) -> str:
    """Return the kind of dynamics. A file with no ansatz and no times asks for the ground state."""
    default = "real_time" if "ansatz" in top or "evolve" in top else "ground_state"
    return str(top.table("dynamics", SECTIONS["dynamics"]).choice("kind", KINDS, default))


def device_source(text: str, folder: Path) -> str | Path | None:
    """Return a published name, a path from `folder`, or nothing for `none`."""
    name = text.strip().lower()
    if name == "none" or name in PUBLISHED:
        return None if name == "none" else name
    return beside(folder, text) if Path(text).suffix else text


def check_spelling(path: PathLike, overrides: Mapping[str, Any]) -> None:
    """Refuse an unknown key, kind or device, and a file that is named but missing."""
    folder = Path(path).parent
    with top_table(path) as top:
        tables = {name: top.table(name, keys) for name, keys in SECTIONS.items()}
        tables["dynamics"].choice("kind", KINDS, None)
        tables["ansatz"].choice("builder", BUILDERS, None)
        kind = tables["backend"].choice("kind", BACKENDS, None)
        if "kind" in overrides:
            kind = choice("backend", overrides["kind"], BACKENDS)
        for table in (tables["ansatz"], *_operator_tables(top, tables)):
            table.choice("model", MODELS, None)
            if "file" in table:
                check_exists(beside(folder, table.text("file")))
        # What the command line sets aside is never opened.
        backend = {key: tables["backend"].get(key) for key in tables["backend"]} | dict(overrides)
        is_on_engine = kind == "engine" or backend.keys() & set(ENGINE_KEYS)
        devices = [tables["ansatz"].get("device", None)]
        if kind != "exact" and not is_on_engine:
            devices.append(backend.get("device"))
        for text in devices:
            if isinstance(text, str) and (source := device_source(text, folder)):
                check_device(source)


def _operator_tables(top: Table, tables: Mapping[str, Table]) -> Iterator[Table]:
    named = {"hamiltonian": (top.get("hamiltonian", ""), OPERATOR_KEYS)}
    named["ansatz.pool"] = tables["ansatz"].get("pool", ""), OPERATOR_KEYS
    for k, jump in enumerate(tables["dynamics"].items("jumps", [])):
        named[f"dynamics.jumps[{k}]"] = jump, (*OPERATOR_KEYS, "rate")
    for name, observable in top.mapping("observables").items():
        named[f"observables.{name}"] = observable, (*OPERATOR_KEYS, *PATTERN_KEYS)
    for name, (data, keys) in named.items():
        entries = data if isinstance(data, list) else [data]
        yield from (Table(entry, keys, name) for entry in entries if isinstance(entry, dict))
