"""`vqs-cirq plot`: draw saved results."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from vqs_cirq.cli.commands.shared import FIGURE_FILE, drawable_part
from vqs_cirq.results.loading import load_result
from vqs_cirq.results.plotting import plot_results
from vqs_cirq.results.result import Result
from vqs_cirq.support.errors import VqsError


def execute(options: argparse.Namespace) -> None:
    """Draw one saved result of any kind that has a plot, or overlay the curves of several."""
    folders = list(map(Path, options.folders))
    names = [folder.resolve().name for folder in folders]
    labels = names if len(set(names)) == len(names) else options.folders
    results = {label: _load(folder) for label, folder in zip(labels, folders, strict=True)}
    home = folders[0] if folders[0].is_dir() else folders[0].parent
    path = options.out or home / (FIGURE_FILE if len(results) == 1 else "overlay.png")
    others = {label: result for label, result in results.items() if not isinstance(result, Result)}
    if not others:
        plot_results(results, path)
    elif len(results) == 1:
        results[labels[0]].plot(path)
    else:
        label = next(iter(others))
        kind = type(others[label]).__name__
        raise VqsError(f"{label} holds a {kind}, which cannot be overlaid. Plot it alone.")
    print(f"Wrote {path}")


def _load(folder: Path) -> Any:
    result = load_result(folder)
    drawable = drawable_part(result)
    if drawable is None:
        raise VqsError(
            f"{folder} holds the type {type(result).__name__}, which has no plot. Its numbers "
            "are in the table beside it."
        )
    return drawable
