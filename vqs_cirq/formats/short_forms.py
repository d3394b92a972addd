"""The short forms of a problem file, which name no verb.

The kind of dynamics, the builder of the ansatz and the tables [trajectories] and [correlation]
choose it instead. Each such choice is read into one field of a `ProblemFile`.
"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.formats.ansatz import builder_of, check_ansatz_keys, read_ansatz, read_initial
from vqs_cirq.formats.arguments import SOLVERS
from vqs_cirq.formats.call import keywords_of
from vqs_cirq.formats.observables import read_observables
from vqs_cirq.formats.operators import read_dynamics, read_operator
from vqs_cirq.formats.schema import (
    COOLING,
    PLAIN_OPTIONS,
    SECTIONS,
    TIMING_KEYS,
    device_source,
    kind_of,
    section,
)
from vqs_cirq.formats.scope import Scope
from vqs_cirq.model import builders
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import Dynamics
from vqs_cirq.model.operators.sums import Operator
from vqs_cirq.results.spectrum import WINDOWS
from vqs_cirq.support.checks import positive
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.text.tables import Table, locate_errors
from vqs_cirq.verbs.evolve_compressed import evolve_compressed

_STARTS = ("prepare", "ground_state", "steady_state", "gibbs")


def read_short_form(scope: Scope, timing: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields of a `ProblemFile`. `timing` has the flags that replace keys of [evolve].

    The `scope` is left with the dynamics and the ansatz, for [arguments] to refer to.
    """
    top = scope.top
    folder = scope.folder
    kind = kind_of(top)
    dynamics_table = section(top, "dynamics")
    dynamics = read_dynamics(dynamics_table, kind, scope.hamiltonian, folder)
    ansatz_table, evolve_table = _ansatz_and_evolve_tables(top, kind, timing)
    builder = builder_of(ansatz_table)

    fields: dict[str, Any] = {"growth": None}
    if kind == "ground_state" and timing:
        dynamics_table.only(["kind"], "once a time is given, which asks for imaginary time")
    elif kind == "ground_state":
        fields["search"] = _read_search(dynamics_table, folder)
    elif kind == "steady_state":
        fields["steady"] = _read_steady_state(dynamics_table, timing)

    if kind == "gibbs":
        duration = _duration_of_gibbs_state(dynamics_table, evolve_table, builder)
    else:
        duration = evolve_table.real("duration")
    options = _read_evolve(evolve_table, duration)
    if kind == "steady_state":
        options["reference"] = True

    ansatz = _read_ansatz(ansatz_table, kind, dynamics, scope.hamiltonian, folder)
    sites = _sites(kind, dynamics, ansatz)
    options["observables"] = read_observables(top, scope.hamiltonian, sites, folder)

    if builder == "adaptive":
        fields["growth"] = _read_growth(ansatz_table, folder)
    elif builder == "compressed":
        evolve_table.only(keywords_of(evolve_compressed), "with compressed")
        if "trajectories" in top or "correlation" in top:
            ansatz_table.refuse({"conserve"}, "with [trajectories] or [correlation]")
        fields["compression"] = _read_compression(ansatz_table, folder)
    if "correlation" in top:
        table = section(top, "correlation")
        fields["correlation"] = _read_correlation(table, builder, fields["growth"], folder)
    if "trajectories" in top:
        table = section(top, "trajectories")
        fields["trajectories"] = _read_trajectories(table, kind, builder)
        fields["scheduler"] = table.text("scheduler", None)

    scope.dynamics = dynamics
    scope.ansatz = ansatz
    return {
        "ansatz": ansatz,
        "dynamics": dynamics,
        "initial": read_initial(ansatz_table, ansatz),
        "options": options,
        **fields,
    }


def _ansatz_and_evolve_tables(
    top: Table, kind: str, timing: Mapping[str, Any]
) -> tuple[Table, Table]:
    """Return the file's, or for a ground or a steady state those of growth in imaginary time."""
    if kind in ("ground_state", "steady_state"):
        top.refuse(COOLING, f"on a {kind.replace('_', ' ')}, which grows its own ansatz")
        top = Table(COOLING, COOLING)
    stated = section(top, "evolve")
    evolve = Table({**stated.given(stated, stated.get), **timing}, SECTIONS["evolve"], "evolve")
    return section(top, "ansatz"), evolve


def _read_ansatz(
    table: Table, kind: str, dynamics: Dynamics, hamiltonian: Operator | None, folder: Path
) -> Ansatz:
    builder = builder_of(table)
    if builder == "adaptive" and kind == "gibbs":
        check_ansatz_keys(table)
        table.refuse({"prepare"}, "on a Gibbs state, which starts from Bell pairs")
        assert hamiltonian is not None
        return builders.bell_pairs(hamiltonian)
    ansatz = read_ansatz(table, dynamics.qubits(), hamiltonian, folder)
    # A thermal ansatz evolves as a pure state of both halves.
    return Ansatz(ansatz.circuit) if builder == "thermal" else ansatz


def _sites(kind: str, dynamics: Dynamics, ansatz: Ansatz) -> list[Any]:
    """Return the qubits that the patterns of observables cover."""
    sites = {qubit for operator in dynamics.operators() for qubit in operator.qubits(ansatz.system)}
    # The ansatz of a Gibbs state counts its second half among the system.
    if kind != "gibbs":
        sites.update(ansatz.system)
    return sorted(sites)


def _duration_of_gibbs_state(dynamics: Table, evolve: Table, builder: str | None) -> float:
    """Return the imaginary time 1/(2T)."""
    evolve.refuse({"duration"}, "on a Gibbs state, whose temperature sets it")
    if builder not in ("thermal", "adaptive"):
        raise VqsError(
            "A Gibbs state starts from Bell pairs. Set ansatz.builder to 'thermal' or 'adaptive'. "
            "For a long chain, give verb = 'gibbs_state' and a depth among the [arguments]."
        )
    return 0.5 / positive("dynamics.temperature", dynamics.real("temperature"))


def _read_evolve(table: Table, duration: float) -> dict[str, Any]:
    """Return the keywords of `evolve`, checked."""
    solver = SOLVERS[table.choice("solver", SOLVERS, "tikhonov")]
    options = {
        **_read_plain_options(table),
        "duration": duration,
        "dt": table.real("dt"),
        "solver": solver(table.real("regularisation", None)),
    }
    with locate_errors("evolve"):
        Options.of(options)
    return options


def _read_plain_options(table: Table) -> dict[str, Any]:
    return {key: read(table, key) for key, read in PLAIN_OPTIONS.items() if key in table}


def _read_device(table: Table, folder: Path) -> str | Path | None:
    return device_source(table.text("device", "none"), folder)


def _read_search(table: Table, folder: Path) -> dict[str, Any]:
    """Return the keywords of `ground_state`, and the number of `levels` if several are wanted."""
    options = table.given(("spin", "tolerance", "max_parameters", "depth"), table.real)
    if table.flag("taper", False):
        options["taper"] = True
    if "levels" in table:
        options["levels"] = table.whole("levels")
    options["electrons"] = table.get("electrons", None)
    options["device"] = _read_device(table, folder)
    return options


def _read_steady_state(table: Table, timing: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords of `steady_state`."""
    return {
        **table.given(("threshold", "duration", "max_parameters"), table.real),
        **_read_plain_options(Table(dict(timing), TIMING_KEYS)),
    }


def _read_growth(table: Table, folder: Path) -> dict[str, Any]:
    """Return the keywords that `evolve_adaptive` has beyond those of `evolve`."""
    options = table.given(("threshold", "max_parameters", "depth_price"), table.real)
    if table.flag("taper", False):
        options["taper"] = True
    if str(table.get("pool", "")).strip().lower() == "excitations":
        options["pool"] = "excitations"
    elif "pool" in table:
        options["pool"] = [read_operator(table.get("pool"), "ansatz.pool", folder)]
    options["device"] = _read_device(table, folder)
    return options


def _read_compression(table: Table, folder: Path) -> dict[str, Any]:
    """Return the keywords that `evolve_compressed` has beyond those of `evolve`."""
    return {
        "depth": "auto" if table.get("depth") == "auto" else table.whole("depth", least=0),
        "conserve": table.text("conserve", None),
        **table.given(("bond", "effort"), table.real),
        "device": _read_device(table, folder),
    }


def _read_trajectories(table: Table, kind: str, builder: str | None) -> dict[str, Any]:
    """Return the keywords that `evolve_trajectories` has beyond those of `evolve`."""
    if kind != "lindblad":
        raise VqsError("[trajectories] needs jump operators. Set dynamics.kind to 'lindblad'.")
    options = {"trajectories": table.whole("count"), "seed": table.whole("seed", None, least=0)}
    if builder not in ("adaptive", "compressed"):
        options["threshold"] = None
    return options


def _read_correlation(
    table: Table, builder: str | None, growth: Mapping[str, Any] | None, folder: Path
) -> dict[str, Any]:
    """Return what the table [correlation] asks for."""
    if builder == "compressed":
        table.refuse({"layers"}, "with compressed")
    elif growth is None or growth.keys() & {"pool", "taper", "depth_price"}:
        raise VqsError(
            "A correlation grows its own ansatz. Set ansatz.builder to 'adaptive', with no pool, "
            "taper or depth_price, or else to 'compressed'."
        )
    start = table.choice("start", _STARTS, "gibbs" if "temperature" in table else "prepare")
    if start != "gibbs":
        table.refuse({"temperature"}, f"with start = {start!r}")
    return {
        "operator": read_operator(table.get("operator"), "correlation.operator", folder),
        "start": start,
        "temperature": table.real("temperature") if start == "gibbs" else None,
        "layers": table.whole("layers", None),
        "window": table.choice("window", WINDOWS, "hann"),
    }
