"""The figure and the stored form of the extrapolations behind a result's values."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from vqs_cirq.backend.equation import Extrapolation
from vqs_cirq.results.curves import Curves
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.figures import new_figure, save_figure
from vqs_cirq.support.files import PathLike
from vqs_cirq.support.stored import decode_array, encode_array

# The panels in one row of the figure, and the most in all. More would not be legible.
_COLUMNS = 4
_MOST_PANELS = 120


def plot_extrapolations(
    result: Curves, row: int, names: Sequence[str] | None, path: PathLike | None
) -> Any:
    """Return a figure with a panel for each of these observables, in one row of the result."""
    extrapolations = result.extrapolations[row] if result.extrapolations else {}
    if not extrapolations:
        raise VqsError(
            "These values were not extrapolated. That is done by measure on a noisy sampler, with "
            'mitigation="folding" or "amplification", or wherever "auto" chooses one of those.'
        )
    names = list(extrapolations if names is None else names)
    if not 0 < len(names) <= _MOST_PANELS or not set(names) <= extrapolations.keys():
        raise VqsError(
            f"Name from 1 to {_MOST_PANELS} of the observables {list(extrapolations)!r:.200}; got "
            f"{names!r:.200}. A file to write goes in path=."
        )
    columns = min(len(names), _COLUMNS)
    rows = math.ceil(len(names) / columns)
    with new_figure(3 * columns + 1.5, 2.4 * rows + 0.8) as figure:
        for place, name in enumerate(names, start=1):
            axes = figure.add_subplot(rows, columns, place)
            _draw_panel(axes, result, row, name, extrapolations[name])
        handles, labels = figure.axes[0].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside upper center", ncols=2 * min(columns, 2))
        figure.supxlabel("gain of the noise, with bars of two standard errors")
    return save_figure(figure, path)


def _draw_panel(axes: Any, result: Curves, row: int, name: str, points: Extrapolation) -> None:
    value = result.expectations[name][row]
    error = result.measurement_errors[name][row]
    axes.plot(points.curve_gains, points.curves.real, color="C0", lw=1, label="fit")
    axes.errorbar(
        points.gains, points.values.real, 2 * points.errors, fmt="o", label="readout corrected"
    )
    axes.errorbar(0, value.real, 2 * error, fmt="s", color="C3", label="result")
    axes.plot(1, result.unmitigated[name][row].real, "x", color="grey", label="unmitigated")
    axes.set_title(f"Re {name}" if isinstance(value, complex) else name)


def encode_extrapolations(row: Mapping[str, Extrapolation]) -> dict[str, Any]:
    """Return the extrapolations of one row as plain data."""
    return {name: list(map(encode_array, points)) for name, points in row.items()}


def decode_extrapolations(row: Mapping[str, Any]) -> dict[str, Extrapolation]:
    """Return what `encode_extrapolations` encoded, or raise ValueError if it does not fit."""
    decoded = {name: Extrapolation(*map(decode_array, arrays)) for name, arrays in row.items()}
    for gains, values, errors, curve_gains, curves in decoded.values():
        if not gains.shape == values.shape == errors.shape or curve_gains.shape != curves.shape:
            raise ValueError("an extrapolation lacks a value for a gain")
    return decoded
