"""The description of a backend or a sampler, which keeps its work from passing for another's."""

from __future__ import annotations

import inspect
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import cirq
import numpy as np

from vqs_cirq.support.digests import digest

_NOTHING: Mapping[str, Any] = {}
# The levels of wrapped samplers and tuples into which arguments are followed. A judgement: few
# samplers are wrapped deeper, and a limit also ends any cycle.
_DEEPEST = 3


class Description(NamedTuple):
    """Plain data about a backend, sorted by what a difference in it means for a checkpoint.

    Attributes:
        settings: A result records these, and a checkpoint must match them.
        source: These say where the data comes from, and must match too.
        adjustable: These may change while there is work left to do, as a budget may.
        advisory: A change in these earns a warning.
    """

    settings: Mapping[str, Any] = _NOTHING
    source: Mapping[str, Any] = _NOTHING
    adjustable: Mapping[str, Any] = _NOTHING
    advisory: Mapping[str, Any] = _NOTHING

    def joined(self, other: Description) -> Description:
        """Return the entries of both."""
        return Description(
            settings={**self.settings, **other.settings},
            source={**self.source, **other.source},
            adjustable={**self.adjustable, **other.adjustable},
            advisory={**self.advisory, **other.advisory},
        )


def class_name(part: object) -> str:
    """Return the name of the part's class, without the module, which depends on how it is run."""
    return type(part).__name__


def describe_by_arguments(part: object, role: str) -> Description:
    """Describe an object of the user's by what it has kept of its constructor's arguments.

    Real numbers, arrays and models are likely to be physics, so a finished run is not returned for
    other ones. Whole numbers and texts may only say when to fail or where to log, so they warn.
    """
    physics = {}
    others = {}
    for name, value in _stored_arguments(part).items():
        if isinstance(value, numbers.Integral | str | None):
            others[name] = str(value)
            continue
        text = _stable_text(value, depth=_DEEPEST)
        if text is not None:
            physics[name] = digest(text)
    key = f"{role}'s arguments"
    return Description(adjustable={key: physics}, advisory={key: physics | others})


def _stored_arguments(part: object) -> dict[str, Any]:
    """Return each argument of the constructor that is stored as `name`, or else as `_name`."""
    attributes = vars(part) if hasattr(part, "__dict__") else {}
    arguments = {}
    for name in inspect.signature(type(part).__init__).parameters:
        if name in attributes:
            arguments[name] = attributes[name]
        elif f"_{name}" in attributes:
            arguments[name] = attributes[f"_{name}"]
    return arguments


def _stable_text(value: Any, depth: int) -> str | None:
    """Return a text that is the same in every process, or None if there is none to trust."""
    if isinstance(value, np.ndarray | numbers.Number):
        return repr(np.asarray(value).tolist())
    if isinstance(value, cirq.NoiseModel | cirq.Gate) and " at 0x" not in repr(value):
        return repr(value)
    if depth == 0:
        return None
    if isinstance(value, tuple):
        return repr([_stable_text(item, depth - 1) for item in value])
    if isinstance(value, cirq.NoiseModel | cirq.Sampler):
        texts = [
            _stable_text(argument, depth - 1)
            for name, argument in _stored_arguments(value).items()
            if name != "seed"
        ]
        return repr([class_name(value), *texts])
    return None
