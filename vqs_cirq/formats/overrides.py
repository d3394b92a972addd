"""Values that replace those of a problem file: the settings of --set, and the cases of a scan."""

from __future__ import annotations

import copy
import itertools
import math
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeAlias

from vqs_cirq.support import limits
from vqs_cirq.support.checks import suggestion
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.text.tables import Table, locate_errors
from vqs_cirq.support.text.toml import parse_toml

# A value for each key, which is written with dots: "hamiltonian.field", "dynamics.jumps[0].rate".
Settings: TypeAlias = Mapping[str, Any]

# The tables whose keys are the user's names, in which the letter case matters.
_TABLES_OF_NAMES = ("observables", "initial", "values", "cases")


def parse_settings(texts: Iterable[str]) -> dict[str, Any]:
    """Return the settings that texts such as `evolve.dt=0.1` spell. Each value is TOML."""
    settings = {}
    for text in texts:
        key, _, written = text.partition("=")
        if not key.strip() or not written.strip():
            raise VqsError(f"--set takes KEY=VALUE, such as evolve.dt=0.1; got {text!r:.60}.")
        with locate_errors(f"--set {key}"):
            content = parse_toml(f"value = {written}")
            if len(content) > 1:
                raise VqsError("It has more than one value. Give each a --set.")
        settings[key.strip()] = content["value"]
    return settings


def apply_settings(
    content: dict[str, Any], settings: Settings, top_keys: Collection[str]
) -> dict[str, Any]:
    """Return a copy of a file's content, with each setting in place.

    A lone word that is none of the `top_keys` is the name of an argument of the verb.
    """
    changed = copy.deepcopy(content)
    for key, value in settings.items():
        steps = _steps_from_top(key, top_keys)
        with locate_errors(key):
            _assign(changed, steps, copy.deepcopy(value))
    return changed


def is_replaced_by(key: str, settings: Settings, top_keys: Collection[str]) -> bool:
    """Return whether one of the settings replaces this key, or a table that holds it."""
    steps = _plain_steps(key, top_keys)
    others = (_plain_steps(other, top_keys) for other in settings)
    return any(steps[: len(other)] == other for other in others)


def _plain_steps(key: str, top_keys: Collection[str]) -> list[str]:
    """Return the steps to a key, in the spelling by which tables match them."""
    steps: list[str] = []
    for step in _steps_from_top(key, top_keys):
        is_name = bool(steps) and steps[-1] in _TABLES_OF_NAMES
        steps.append(step if is_name else plain_key(step))
    return steps


def _steps_from_top(key: str, top_keys: Collection[str]) -> list[str]:
    steps = _steps_of(key)
    if plain_key(steps[0]) in top_keys:
        return steps
    if len(steps) > 1:
        raise VqsError(f"Unknown key {key!r}. {suggestion(steps[0], top_keys)}")
    return ["arguments", *steps]


def plain_key(key: str) -> str:
    """Return a key in the spelling by which tables match it."""
    return key.strip().lower().replace("-", "_")


def _steps_of(key: str) -> list[str]:
    steps = re.sub(r"\[([0-9]+)\]", r".\1", key).split(".")
    if not all(step.strip() for step in steps) or len(steps) > limits.NESTING:
        raise VqsError(f"{key!r:.60} is no key. Write one such as hamiltonian.field.")
    return [step.strip() for step in steps]


def _assign(content: dict[str, Any], steps: list[str], value: Any) -> None:
    container: Any = content
    container_name = ""
    for step in steps[:-1]:
        place = _place_in(container, container_name, step)
        if isinstance(container, dict):
            container.setdefault(place, {})
        container = container[place]
        container_name = step
    container[_place_in(container, container_name, steps[-1])] = value


def _place_in(container: Any, container_name: str, step: str) -> Any:
    """Return the index in a list, or the key in a table as the file spells it."""
    if isinstance(container, list):
        if step not in map(str, range(len(container))):
            raise VqsError(
                f"{container_name} is a list of {len(container)}. Name an entry by its number, "
                "counted from 0."
            )
        return int(step)
    if not isinstance(container, dict):
        raise VqsError(f"{container_name} is no table in this file. Set it as a whole.")
    if plain_key(container_name) in _TABLES_OF_NAMES:
        return step
    return next((key for key in container if plain_key(key) == plain_key(step)), step)


def read_cases(scan: Table) -> dict[Any, Settings]:
    """Return the settings of each case of the table [scan], by its label."""
    form = scan.one_of(("over", "cases"))
    if not scan.mapping(form):
        raise VqsError(f"{scan.path(form)} is empty. Give it a key of the file.")
    if form == "over":
        cases = _every_combination(_dotted(scan.mapping("over")))
    else:
        cases = _named_cases(scan.mapping("cases"))
    for settings in cases.values():
        for key in settings:
            if plain_key(_steps_of(key)[0]) in ("scan", "verb"):
                raise VqsError(f"A case of a scan cannot change {key}. Use a file for each.")
    return cases


def _named_cases(tables: Mapping[str, Any]) -> dict[Any, Settings]:
    for label, table in tables.items():
        if not isinstance(table, dict):
            raise VqsError(
                f"scan.cases.{label} must be a table of the keys that differ. A list of one key's "
                "values belongs under scan.over."
            )
    return {label: _dotted(table) for label, table in tables.items()}


def _every_combination(axes: Settings) -> dict[Any, Settings]:
    for key, values in axes.items():
        if not isinstance(values, list) or not values:
            raise VqsError(f"scan.over.{key} must be a list of values in square brackets.")
    count = math.prod(map(len, axes.values()))
    if count > limits.REPETITIONS:
        raise VqsError(f"The scan has more cases than the limit of {limits.REPETITIONS:,}.")
    cases: dict[Any, Settings] = {}
    for values in itertools.product(*axes.values()):
        settings = dict(zip(axes, values, strict=True))
        cases[_label_of(settings)] = settings
    if len(cases) < count:
        raise VqsError("scan.over lists a value twice. Keep one.")
    return cases


def _label_of(settings: Settings) -> Any:
    """Return the value itself if one key is scanned, and else text such as `field=1, dt=0.1`."""
    if len(settings) == 1:
        (value,) = settings.values()
        if isinstance(value, float):
            return float(value)
        return value if isinstance(value, int) else str(value)
    return ", ".join(f"{_steps_of(key)[-1]}={value}" for key, value in settings.items())


def _dotted(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return the values of nested tables by their whole keys."""
    settings = {}
    for key, value in table.items():
        if isinstance(value, dict) and value:
            settings.update(_dotted(value, f"{prefix}{key}."))
        else:
            settings[prefix + key] = value
    return settings
