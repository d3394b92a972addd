"""The general form of a problem file, which names its `verb` and so reaches every one.

An argument is what [arguments] gives. If that leaves it out, it is the part of the file that has
its meaning, which the verb's signature tells:

    hamiltonian      `H`
    [dynamics]       the argument that is an equation of motion
    [ansatz]         the first argument that is a state; its `initial` is the one that is `Values`
    [observables]    `observables`
    [backend]        `backend`; or else `sampler`, `device` and the arguments named as its keys
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import vqs_cirq
from vqs_cirq.formats.annotations import annotation_of, names_in
from vqs_cirq.formats.arguments import DYNAMICS_TYPES, STATE_TYPES, read_arguments
from vqs_cirq.formats.backend import BackendPart, BackendSpec
from vqs_cirq.formats.call import Call, keywords_of
from vqs_cirq.formats.compositions import compress_then_measure
from vqs_cirq.formats.schema import DEVICE_KEYS, ENGINE_KEYS, SIMULATORS, section, verb_names
from vqs_cirq.formats.scope import Scope
from vqs_cirq.model.state import as_state
from vqs_cirq.support.checks import choice
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.text.tables import Table

_TABLES_OF_SHORT_FORMS = ("evolve", "trajectories", "correlation")
_PARTS = ("hamiltonian", "dynamics", "ansatz", "observables")
# The keys of [backend] that describe a sampler or a device, and not the way of measuring on it.
_OFFLINE_KEYS = ("offline", "format", "bit_zero")
_HARDWARE_KEYS = ("kind", "device", "calibration", *_OFFLINE_KEYS, *DEVICE_KEYS, *ENGINE_KEYS)


def verb_named(name: str) -> Callable[..., Any]:
    """Return the verb of this name. With a [backend], a compressed run measures its circuits."""
    name = choice("verb", name, verb_names())
    return compress_then_measure if name == "evolve_compressed" else getattr(vqs_cirq, name)


def read_general_form(top: Table, name: str, backend: BackendSpec, folder: Path) -> dict[str, Any]:
    """Return the fields of a `ProblemFile`, with every argument of the verb but the backend."""
    for key in _TABLES_OF_SHORT_FORMS:
        if key in top:
            raise VqsError(f"[{key}] has no effect beside a verb. Move its keys to [arguments].")
    verb = verb_named(name)
    scope = Scope(top, folder)
    arguments = read_file_arguments(top, verb, scope)
    _fill_by_meaning(arguments, keywords_of(verb), scope)
    top.refuse(set(_PARTS) - scope.used, f"on {name} with these arguments")

    call = general_call(name, arguments, backend)
    for keyword, parameter in keywords_of(verb).items():
        if parameter.default is parameter.empty and keyword not in call.arguments:
            raise VqsError(f"{name} needs {_home_of(parameter)}. Add it.")

    has_ansatz = "ansatz" in scope.used
    return {
        "verb": name,
        "arguments": arguments,
        "ansatz": scope.ansatz if has_ansatz else None,
        "dynamics": scope.dynamics if "dynamics" in scope.used else None,
        "initial": scope.initial if has_ansatz else np.zeros(0),
        "options": {},
        "growth": None,
    }


def read_file_arguments(top: Table, verb: Callable[..., Any], scope: Scope) -> dict[str, Any]:
    """Return the keywords of the table [arguments]."""
    arguments = read_arguments(top.mapping("arguments"), verb, scope)
    if "backend" in arguments:
        raise VqsError("arguments.backend belongs in the table [backend]. Move it there.")
    return arguments


def general_call(name: str, arguments: Mapping[str, Any], backend: BackendSpec) -> Call:
    """Return the call of the verb with these arguments, and what it takes of the backend."""
    verb = verb_named(name)
    if "backend" in keywords_of(verb):
        return Call(verb, {"backend": backend, **arguments})
    return Call(verb, {**_parts_of_backend(verb, backend, arguments), **arguments})


def _fill_by_meaning(
    arguments: dict[str, Any], parameters: Mapping[str, inspect.Parameter], scope: Scope
) -> None:
    """Add the parts of the file to the `arguments`, where those leave theirs out."""
    if "H" in parameters and "H" not in arguments and scope.hamiltonian:
        arguments["H"] = scope.hamiltonian

    state = _first_of_type(parameters, STATE_TYPES)
    dynamics = _first_of_type(parameters, DYNAMICS_TYPES)
    if dynamics and dynamics.name not in arguments:
        is_required = dynamics.default is dynamics.empty
        # The target of `compress` is either, and a file with no Hamiltonian means a state.
        means_state = dynamics is state and (
            "ansatz" in scope.top or "hamiltonian" not in scope.top
        )
        if (is_required or "dynamics" in scope.top) and not means_state:
            arguments[dynamics.name] = scope.dynamics

    if state and state.name not in arguments and "ansatz" in scope.top:
        _fill_ansatz(arguments, state, _first_of_type(parameters, {"Values"}), scope)

    if "observables" in parameters.keys() - arguments.keys() and "observables" in scope.top:
        arguments["observables"] = scope.observables


def _fill_ansatz(
    arguments: dict[str, Any],
    state: inspect.Parameter,
    values: inspect.Parameter | None,
    scope: Scope,
) -> None:
    """Give the verb the ansatz and its initial values, or its state there if it takes no values."""
    ansatz = scope.ansatz
    arguments[state.name] = ansatz
    if values is None:
        if ansatz.parameters and state.name != "ansatz":
            arguments[state.name] = as_state(ansatz, scope.initial)
    elif values.name in arguments:
        section(scope.top, "ansatz").refuse({"initial"}, f"beside arguments.{values.name}")
    elif ansatz.parameters or values.default is values.empty:
        arguments[values.name] = scope.initial


def _first_of_type(
    parameters: Mapping[str, inspect.Parameter], type_names: Collection[str]
) -> inspect.Parameter | None:
    for parameter in parameters.values():
        if names_in(annotation_of(parameter)).intersection(type_names):
            return parameter
    return None


def _parts_of_backend(
    verb: Callable[..., Any], backend: BackendSpec, arguments: Mapping[str, Any]
) -> dict[str, Any]:
    """Return what a verb that takes no backend, such as `calibrate`, takes of the table."""
    table = backend.table
    parameters = keywords_of(verb)
    reason = f"on {verb.__name__}"
    attributes: list[str] = [name for name in ("sampler", "device") if name in parameters]
    if any("DeviceLike" in names_in(annotation_of(parameters[name])) for name in arguments):
        attributes = [name for name in attributes if name != "device"]
    if backend.kind in SIMULATORS or not attributes:
        table.only(["kind"], reason)
        return {}

    if "executor" in parameters and "scheduler" in table:
        attributes.append("executor")
        usable = [*_HARDWARE_KEYS, "scheduler"]
    else:
        usable = list(_HARDWARE_KEYS)
    keywords = [key for key in table if key in parameters and key not in usable]
    table.only([*usable, *keywords], reason)
    scope = Scope(Table({}, ()), backend.folder)
    return {
        **{attribute: BackendPart(backend, attribute) for attribute in attributes},
        **read_arguments(table.given(keywords, table.get), verb, scope, table.name),
    }


def _home_of(parameter: inspect.Parameter) -> str:
    """Return where a file gives this argument."""
    key = f"arguments.{parameter.name}"
    types = names_in(annotation_of(parameter))
    if parameter.name == "H":
        return "the key hamiltonian"
    if parameter.name == "observables":
        return "a table [observables]"
    if "Sampler" in types:
        return "a table [backend] that names a device"
    return f"a table [ansatz], or {key}" if types & STATE_TYPES else key
