"""The keys and words of a problem file, checked without Cirq so that a slip is reported at once."""

from __future__ import annotations

import contextlib
import functools
import importlib.resources
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from vqs_cirq.formats.overrides import Settings, apply_settings, is_replaced_by, read_cases
from vqs_cirq.hardware.schema import PUBLISHED, check_device
from vqs_cirq.support.checks import choice
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike, beside, check_exists, first_bytes, first_text
from vqs_cirq.support.text.kinds import is_fcidump
from vqs_cirq.support.text.tables import Table, toml_file


def _keys_of(keys_by_word: Mapping[str, tuple[str, ...]]) -> tuple[str, ...]:
    """Return the keys that any of the words allows, each once."""
    return tuple(dict.fromkeys(key for keys in keys_by_word.values() for key in keys))


# The version of the format.
VERSION = 1
# The first bytes of an HDF5 file.
HDF5 = b"\x89HDF"

# Operators

OPERATOR_SOURCES = ("terms", "file", "matrix", "model")
MODELS = {
    "ising": ("coupling", "field", "exponent"),
    "heisenberg": ("coupling", "field", "anisotropy", "exponent"),
    "rydberg": ("rabi", "detuning", "interaction", "exponent"),
    "hubbard": ("tunneling", "coulomb", "chemical_potential"),
}
# The keys of which one states a model's graph, and the keys that may have a value for each bond.
MODEL_GRAPHS = ("size", "device", "edges")
BOND_KEYS = ("coupling", "anisotropy", "tunneling")
ORBITAL_KEYS = ("frozen", "active")
OPERATOR_KEYS = (
    *OPERATOR_SOURCES,
    *MODEL_GRAPHS,
    "lattice",
    "exclude",
    *_keys_of(MODELS),
    *ORBITAL_KEYS,
    "key",
    "envelope",
    "qubit_zero",
)
PATTERN_KEYS = ("each", "mean", "sites")

# The table [dynamics]

EQUATIONS_OF_MOTION = {
    "real_time": (),
    "imaginary_time": (),
    "lindblad": ("jumps",),
    "superoperator": ("terms",),
}
KINDS = {
    **EQUATIONS_OF_MOTION,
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

# The table [ansatz]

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

# The table [evolve]

# The options that the command line has flags for.
TIMING_KEYS = ("duration", "dt", "method", "max_step")
# Each option of an evolution that is a number, a word or a flag, with its reader.
PLAIN_OPTIONS: dict[str, Any] = {
    "duration": Table.real,
    "dt": Table.real,
    "max_step": Table.real,
    "tolerance": Table.real,
    "hand_over": Table.real,
    "method": Table.text,
    "principle": Table.text,
    "metric": Table.text,
    "residuals": Table.get,
    "reference": Table.flag,
    "keep_angles": Table.flag,
}

# The table [backend]

# Large whole numbers, in which a point may be a thousands separator.
COUNTS = ("shots", "budget", "observable_shots", "refresh", "job_shots")
REALS = ("target_error", "backoff", "time_budget", "job_minutes", "circuit_microseconds")
ENGINE_KEYS = ("project", "processor", "run_name", "snapshot", "device_config")
# The keys that say which parts of a device are used, and how.
DEVICE_KEYS = ("gate", "exclude", "exclude_couplers")
_SAMPLED = (
    *COUNTS,
    *REALS,
    "seed",
    "retries",
    "strategy",
    "allocation",
    "mitigation",
    "gains",
    *DEVICE_KEYS,
    "layout",
    "calibration",
    "plan",
)
# The kinds that simulate a state, and have no sampler and no device.
SIMULATORS = ("exact", "tensor_network")
BACKENDS = {
    "exact": ("memory_limit", "method", "cone_width"),
    "tensor_network": ("bond", "tolerance", "max_seconds", "memory_limit"),
    "virtual": ("device", "scheduler", *_SAMPLED),
    "noiseless": ("device", "scheduler", *_SAMPLED),
    "engine": (*ENGINE_KEYS, *_SAMPLED),
    "offline": ("device", "offline", "format", "bit_zero", *_SAMPLED),
}

# The whole file

SECTIONS = {
    "dynamics": ("kind", *_keys_of(KINDS)),
    "ansatz": (*ANSATZ_SOURCES, "initial", *_keys_of(BUILDERS)),
    "evolve": (*PLAIN_OPTIONS, "solver", "regularisation"),
    "backend": ("kind", *_keys_of(BACKENDS)),
    "trajectories": ("count", "seed", "scheduler"),
    "correlation": ("operator", "start", "temperature", "layers", "window"),
    "states": ("entropy", "overlap", "reduced_state", "density_matrix", "of", "order"),
    "scan": ("over", "cases", "scheduler"),
}
TOP_KEYS = ("title", "verb", "arguments", "hamiltonian", "observables", *SECTIONS)

# What a search for a ground state is, once it is given a duration. The threshold is in hartree²,
# and is enough for chemical accuracy where the gap is 0.1 or more.
COOLING: dict[str, Any] = {
    "ansatz": {"builder": "adaptive", "threshold": 5e-4},
    "evolve": {"duration": 5, "dt": 0.25, "tolerance": 1e-4, "reference": False},
}

# The verbs that act on other verbs. A file reaches them in these ways.
_INDIRECT_VERBS = {
    "scan": "Name the verb that each case runs, and list the cases under [scan].",
    "dry_run": "Name the verb that is to be priced, and add --dry-run.",
}


@functools.cache
def verb_names() -> tuple[str, ...]:
    """Return the verbs that a file may name: what the package exports from its folder verbs."""
    exports = importlib.resources.files("vqs_cirq").joinpath("__init__.pyi").read_text("utf-8")
    names = re.findall(r"(?m)^from \.verbs\.\w+ import \(?\s*(\w+)", exports)
    return tuple(name for name in names if name not in _INDIRECT_VERBS)


def verb_of(top: Table) -> str | None:
    """Return the name of the verb, if the file is of the general form."""
    word = top.text("verb", "").strip().lower()
    if word in _INDIRECT_VERBS:
        raise VqsError(f"The verb {word} works on another verb. {_INDIRECT_VERBS[word]}")
    return top.choice("verb", verb_names(), None)


def is_molecule(path: PathLike) -> bool:
    """Return whether the file is an FCIDUMP, or HDF5 such as that of a `MolecularData`."""
    return first_bytes(path).startswith(HDF5) or is_fcidump(first_text(path))


@contextlib.contextmanager
def top_table(path: PathLike, settings: Settings | None = None) -> Iterator[Table]:
    """Open a problem file, with the `settings` in place of its keys.

    A molecule's file stands for the problem of its ground state.
    """
    if is_molecule(path):
        problem = {"hamiltonian": {"file": Path(path).name}, "observables": {"energy": "H"}}
        yield override(Table(problem, TOP_KEYS), settings or {})
        return
    with toml_file(path, TOP_KEYS, VERSION) as top:
        top = override(top, settings or {})
        _refuse_scanned_settings(top, settings or {})
        yield top


def _refuse_scanned_settings(top: Table, settings: Settings) -> None:
    """Refuse a setting that every case of the scan would replace."""
    if "scan" not in top:
        return
    cases = read_cases(section(top, "scan")).values()
    for key in settings:
        if all(is_replaced_by(key, case, TOP_KEYS) for case in cases):
            raise VqsError(
                f"--set {key} has no effect, since each case of the scan sets that key. Change "
                "it under [scan]."
            )


def refuse_scanned_flags(top: Table, flags: Mapping[str, Any]) -> None:
    """Refuse a flag that would give all cases of the scan one value of a key that they vary."""
    scanned = {key for case in read_cases(section(top, "scan")).values() for key in case}
    for flag, value in flags.items():
        tables = ("evolve", "arguments") if flag in TIMING_KEYS else ("backend",)
        settings = {f"{table}.{flag}": value for table in tables}
        for key in sorted(scanned):
            if is_replaced_by(key, settings, TOP_KEYS):
                raise VqsError(
                    f"The scan varies {key}, and a flag would give every case the same. Leave "
                    "the flag out, or change the key under [scan]."
                )


def override(top: Table, settings: Settings) -> Table:
    """Return a file's top table, with the `settings` in place of its keys."""
    content = {key: top.get(key) for key in top if key != "version"}
    return Table(apply_settings(content, settings, TOP_KEYS), TOP_KEYS)


def section(top: Table, name: str) -> Table:
    """Return one of a file's tables. It may be absent."""
    return top.table(name, SECTIONS[name])


def cases_of(top: Table) -> dict[Any, Table]:
    """Return the top table of each case of a scan by its label, or nothing if there is no scan."""
    if "scan" not in top:
        return {}
    cases = read_cases(section(top, "scan"))
    return {label: override(top, settings) for label, settings in cases.items()}


def kind_of(top: Table) -> str:
    """Return the kind of dynamics. A file with no ansatz and no times asks for the ground state."""
    default = "real_time" if "ansatz" in top or "evolve" in top else "ground_state"
    return str(section(top, "dynamics").choice("kind", KINDS, default))


def device_source(text: str, folder: Path) -> str | Path | None:
    """Return a published name, a path from `folder`, or nothing for `none`."""
    name = text.strip().lower()
    if name == "none":
        return None
    if name in PUBLISHED:
        return name
    return beside(folder, text) if Path(text).suffix else text


def check_spelling(
    path: PathLike, flags: Mapping[str, Any], settings: Settings | None = None
) -> None:
    """Refuse an unknown key, verb, kind or device, and a file that is named but missing."""
    with top_table(path, settings) as top:
        for case in cases_of(top).values() or [top]:
            _check_case(case, Path(path).parent, flags)


def _check_case(top: Table, folder: Path, flags: Mapping[str, Any]) -> None:
    tables = {name: section(top, name) for name in SECTIONS}
    verb_of(top)
    tables["dynamics"].choice("kind", KINDS, None)
    tables["ansatz"].choice("builder", BUILDERS, None)
    device_of_backend = _device_of_backend(tables["backend"], flags)
    for table in (tables["ansatz"], *_operator_tables(top, tables)):
        table.choice("model", MODELS, None)
        if "file" in table:
            check_exists(beside(folder, table.text("file")))
    for text in (tables["ansatz"].get("device", None), device_of_backend):
        source = device_source(text, folder) if isinstance(text, str) else None
        if source:
            check_device(source)


def _device_of_backend(table: Table, flags: Mapping[str, Any]) -> Any:
    """Return the device that the backend will open. What the command line sets aside is not."""
    kind = table.choice("kind", BACKENDS, None)
    if "kind" in flags:
        kind = choice("backend", flags["kind"], BACKENDS)
    backend = {**table.given(table, table.get), **flags}
    if kind in (*SIMULATORS, "engine") or backend.keys() & set(ENGINE_KEYS):
        return None
    return backend.get("device")


def _operator_tables(top: Table, tables: Mapping[str, Table]) -> Iterator[Table]:
    """Yield the table of each operator that has one. Making it checks its keys."""
    yield from _tables_in(top.get("hamiltonian", ""), OPERATOR_KEYS, "hamiltonian")
    yield from _tables_in(tables["ansatz"].get("pool", ""), OPERATOR_KEYS, "ansatz.pool")
    for number, jump in enumerate(tables["dynamics"].items("jumps", [])):
        yield from _tables_in(jump, (*OPERATOR_KEYS, "rate"), f"dynamics.jumps[{number}]")
    for name, observable in top.mapping("observables").items():
        yield from _tables_in(observable, (*OPERATOR_KEYS, *PATTERN_KEYS), f"observables.{name}")


def _tables_in(operator: Any, keys: tuple[str, ...], name: str) -> list[Table]:
    summands = operator if isinstance(operator, list) else [operator]
    return [Table(summand, keys, name) for summand in summands if isinstance(summand, dict)]
