"""A backend or a sampler describes itself here, so that its work is never taken for another's."""

from __future__ import annotations

import inspect
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import cirq
import numpy as np

from vqs_cirq.support.digests import digest

_NOTHING: Mapping[str, Any] = {}
# Arguments are followed this deep into wrapped samplers and tuples, which also ends any cycle.
_DEEPEST = 3


class Description(NamedTuple):
    """A description is plain data, sorted by what a difference in it means for a checkpoint.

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
        return Description(*({**a, **b} for a, b in zip(self, other, strict=True)))


def class_name(part: object) -> str:
    """Return the name of the part's class, without the module, which depends on how it is run."""
    return type(part).__name__


def described_by_arguments(part: object, role: str) -> Description:
    """Describe an object of the user's by what it has kept of its constructor's arguments.

    Real numbers, arrays and models are likely to be physics, so a finished run is not returned for
    other ones. Whole numbers and texts may only say when to fail or where to log, so they warn.
    """
    physics, others = {}, {}
    for name, value in _arguments(part).items():
        if isinstance(value, numbers.Integral | str | None):
            others[name] = str(value)
        elif (text := _text(value, _DEEPEST)) is not None:
            physics[name] = digest(text)
    key = f"{role}'s arguments"
    return Description(adjustable={key: physics}, advisory={key: physics | others})


def _arguments(part: object) -> dict[str, Any]:
    held = vars(part) if hasattr(part, "__dict__") else {}
    names = inspect.signature(type(part).__init__).parameters
    return {name: held[key] for name in names for key in (f"_{name}", name) if key in held}


def _text(value: Any, depth: int) -> str | None:
    """Return a text that is the same in every process, or None if there is none to trust."""
    if isinstance(value, np.ndarray | numbers.Number):
        return repr(np.asarray(value).tolist())
    if isinstance(value, cirq.NoiseModel | cirq.Gate) and " at 0x" not in repr(value):
        return repr(value)
    if isinstance(value, tuple) and depth:
        return repr([_text(item, depth - 1) for item in value])
    if isinstance(value, cirq.NoiseModel | cirq.Sampler) and depth:
        inner = {name: own for name, own in _arguments(value).items() if name != "seed"}
        return repr([class_name(value), *(_text(own, depth - 1) for own in inner.values())])
    return None
