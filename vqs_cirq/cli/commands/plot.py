"""`vqs-cirq plot` draws saved results."""

from __future__ import annotations

import argparse
from pathlib import Path

from vqs_cirq.cli.commands.shared import FIGURE_FILE
from vqs_cirq.results.loading import load_result
from vqs_cirq.results.plotting import plot_results


def execute(options: argparse.Namespace) -> None:
    """Draw saved runs."""
    folders = list(map(Path, options.folders))
    names = [folder.resolve().name for folder in folders]
    labels = names if len(set(names)) == len(names) else options.folders
    results = {label: load_result(folder) for label, folder in zip(labels, folders, strict=True)}
    home = folders[0] if folders[0].is_dir() else folders[0].parent
    path = options.out or home / (FIGURE_FILE if len(results) == 1 else "overlay.png")
    plot_results(results, path)
    print(f"Wrote {path}")
