"""Default arguments that can be told from an equal value which the user gave."""

from __future__ import annotations

from vqs_cirq.support.errors import InputWarning, warn


class DefaultFloat(float):
    """A default that a verb adapts to the problem, as it does a threshold to H's scale."""


class DefaultInt(int):
    """A default that a verb may depart from, or has no use for on some route."""


class DefaultStr(str):
    """A default that other arguments may leave no use for."""


def is_default(argument: object) -> bool:
    """Return whether the user left this argument out."""
    return argument is None or isinstance(argument, DefaultFloat | DefaultInt | DefaultStr)


def warn_of_unused(reason: str, **arguments: object) -> None:
    """Warn of each argument that was given, although this route has no use for it.

    It is not refused, since the answer is right without it.
    """
    for name, argument in arguments.items():
        if not is_default(argument):
            warn(f"{name} has no effect {reason}. Leave it out.", InputWarning)
