"""The checks of a command's arguments that can be made before Cirq is imported."""

from __future__ import annotations

import argparse
import os
import re
from pathlib import Path
from typing import Any

from vqs_cirq.formats.overrides import Settings, parse_settings
from vqs_cirq.formats.schema import SECTIONS, TIMING_KEYS, check_spelling
from vqs_cirq.hardware.schema import check_device, is_device
from vqs_cirq.support.files import check_exists

# The endings of circuit files that no problem file has.
_CIRCUIT_SUFFIXES = (".qasm", ".qasm2", ".qasm3", ".json")


def flags_of(options: argparse.Namespace, **forced: Any) -> dict[str, Any]:
    """Return the flags that replace a problem file's times and the keys of its backend.

    Their paths start from where the user is.
    """
    keys = (*SECTIONS["backend"], *TIMING_KEYS)
    flags = {
        key: value
        for key, value in {**vars(options), **forced}.items()
        if key in keys and value is not None
    }
    for key in flags.keys() & {"device", "calibration", "plan", "offline"}:
        is_name_of_device = key == "device" and not Path(flags[key]).suffix
        if not is_name_of_device:
            flags[key] = os.path.abspath(flags[key])
    if "mitigation" in flags:
        flags["mitigation"] = flags["mitigation"].split(",")
    return flags


def settings_of(options: argparse.Namespace) -> Settings:
    """Return what --set puts in place of a problem file's keys."""
    return parse_settings(getattr(options, "settings", None) or ())


def check_arguments(options: argparse.Namespace) -> None:
    """Refuse a misspelt file, key or device."""
    _settle_first_argument(options)
    arguments = vars(options)
    device = arguments.get("source")
    if device and not Path(device).is_dir():
        check_device(device)
    if arguments.get("problem"):
        forced = {"device": device, "kind": "virtual"} if device else {}
        check_spelling(options.problem, flags_of(options, **forced), settings_of(options))

    paths = [arguments.get(key) for key in ("calibration", "plan", "circuit")]
    paths += arguments.get("folders", ())
    state = arguments.get("state")
    if state and not _looks_like_bits(state):
        paths.append(state)
    for path in filter(None, paths):
        check_exists(path)


def _settle_first_argument(options: argparse.Namespace) -> None:
    """Move a device or a state that stands in the place of the problem file to its option."""
    if options.command == "calibrate" and options.problem and is_device(options.problem):
        check_device(options.problem)
        options.device = options.problem
        options.problem = None
    if options.command == "compile" and not options.state and _looks_like_state(options.problem):
        options.state = options.problem
        options.problem = None


def _looks_like_state(text: str) -> bool:
    path = Path(text)
    return _looks_like_bits(text) or path.is_dir() or path.suffix.lower() in _CIRCUIT_SUFFIXES


def _looks_like_bits(text: str) -> bool:
    return re.fullmatch(r"[-+01 |>⟩]+", text) is not None
