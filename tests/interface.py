"""The public interface as plain data. tests/samples keeps that of each release."""

import argparse
import dataclasses
import inspect

import vqs_cirq as vqs
from vqs_cirq.cli.main import _parser

# The manual leaves the methods of these out of the interface.
SOLVERS_OWN = ("Exact", "Sampled", "Tikhonov", "Cutoff")


def parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def signatures():
    """The parameters of each function, class and method. An attribute has None."""
    found = {}
    for name in vqs.__all__:
        value = getattr(vqs, name)
        is_error = isinstance(value, type) and issubclass(value, Exception)
        found[name] = None if is_error else parameters(value)
        if isinstance(value, type) and not is_error and name not in SOLVERS_OWN:
            if dataclasses.is_dataclass(value):
                found |= {f"{name}.{field.name}": None for field in dataclasses.fields(value)}
            for key, member in inspect.getmembers(value):
                if not key.startswith("_"):
                    found[f"{name}.{key}"] = (
                        parameters(member) if inspect.isfunction(member) else None
                    )
    return found


def flags():
    """The flags of each command."""
    (commands,) = (a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        name: sorted(parser._option_string_actions) for name, parser in commands.choices.items()
    }
