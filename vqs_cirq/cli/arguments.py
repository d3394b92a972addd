"""A command's arguments are checked here as far as they can be before Cirq is imported."""

from __future__ import annotations

import argparse
import os
from pathlib import Path
from typing import Any

from vqs_cirq.formats.schema import SECTIONS, TIMING_KEYS, check_spelling
from vqs_cirq.hardware.schema import check_device, is_device
from vqs_cirq.support.files import check_exists


def overrides_of(options: argparse.Namespace, **forced: Any) -> dict[str, Any]:
    """Return the settings that replace a problem file's.

    Their paths start from where the user is.
    """
    keys = (*SECTIONS["backend"], *TIMING_KEYS)
    given = {k: v for k, v in (vars(options) | forced).items() if k in keys and v is not None}
    for key in given.keys() & {"device", "calibration", "plan", "offline"}:
        if key != "device" or Path(given[key]).suffix:
            given[key] = os.path.abspath(given[key])
    if "mitigation" in given:
        given["mitigation"] = given["mitigation"].split(",")
    return given


def check_arguments(options: argparse.Namespace) -> None:
    """Refuse a misspelt file, key or device."""
    given = vars(options)
    if options.command == "calibrate" and options.problem and is_device(options.problem):
        check_device(options.problem)
        options.device, options.problem = options.problem, None
    if (source := given.get("source")) and not Path(source).is_dir():
        check_device(source)
    if given.get("problem"):
        forced = {"device": source, "kind": "virtual"} if source else {}
        check_spelling(options.problem, overrides_of(options, **forced))
    named = [*map(given.get, ("calibration", "plan", "run", "circuit")), *given.get("folders", ())]
    for path in filter(None, named):
        check_exists(path)
