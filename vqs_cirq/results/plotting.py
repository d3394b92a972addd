"""This module draws the figure of one run, or of several overlaid."""

from __future__ import annotations

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from vqs_cirq.results.curves import Curves
from vqs_cirq.support.figures import new_figure, save_figure
from vqs_cirq.support.files import PathLike

_LINES = ("-", "-.", ":", (0, (5, 1)))
# More than these would cover the panel beside them.
_LEGEND_ENTRIES, _NAMED_PARAMETERS, _LABEL_LENGTH = 12, 8, 32
_OBSERVABLES_HEIGHT, _RESIDUAL_HEIGHT, _PARAMETERS_HEIGHT = 2.4, 1, 1.3
# An observable with a site's number, or a bond's two: z7, zz7_8.
_NUMBERED = re.compile(r"(.*?)([0-9]{1,4})(?:_[0-9]{1,4})*")
_FEWEST_SITES, _MOST_MAPS = 8, 4
# Error bars at more times than this would merge, and leave it to the band.
_MOST_BARS = 50


def plot_results(results: Mapping[str, Curves], path: PathLike | None = None) -> Any:
    """Return observables with bands of two standard errors, the residual, and the parameters.

    Observables such as z0, z1, … of many sites are drawn as a map of site against time.
    `results` maps a label to each run. With a `path`, the figure is also written there.
    """
    results = {label: own.in_real_parts("Re {}", "Im {}") for label, own in results.items()}
    maps = [
        (label, stem, names)
        for label, result in results.items()
        for stem, names in _families(result.expectations).items()
    ][:_MOST_MAPS]
    curves = {label: list(result.expectations) for label, result in results.items()}
    for label, _, names in maps:
        curves[label] = [name for name in curves[label] if name not in names.values()]
    panels = len(maps) + any(curves.values())
    with new_figure(7.5, 4.5 + 3 * panels) as figure:
        ratios = [_OBSERVABLES_HEIGHT] * panels + [_RESIDUAL_HEIGHT, _PARAMETERS_HEIGHT]
        # Circuits that were fitted have a fidelity and a depth, in place of these two.
        is_fitted = all(np.isfinite(result.fidelities).all() for result in results.values())
        *top, residual, parameters = figure.subplots(len(ratios), sharex=True, height_ratios=ratios)
        for axes, (label, stem, names) in zip(top, maps, strict=False):
            _map(axes, results[label], f"{label}: {stem}" if len(results) > 1 else stem, names)
        if any(curves.values()):
            _observables(top[-1], results, curves)
        for number, result in enumerate(results.values()):
            colour = f"C{number}" if len(results) > 1 else None
            errors = 1 - result.fidelities if is_fitted else result.residuals
            residual.plot(result.times, errors, color=colour or "C3")
            if is_fitted and len(depths := result.metadata.get("depths", ())) == len(result.times):
                parameters.step(result.times, depths, color=colour, where="mid")
            _band(residual, result.times, result.residuals, result.residual_errors, colour or "C3")
            style = {"color": colour, "lw": 0.9, "alpha": 0.8}
            if result.parameter_names:
                parameters.plot(result.times, result.parameters.real, **style)
            if np.iscomplexobj(result.parameters):
                parameters.plot(result.times, result.parameters.imag, ":", **style)
        if len(results) > 1:
            _legend(residual, list(zip(residual.lines, results, strict=True)))
        elif 0 < len(result.parameter_names) <= _NAMED_PARAMETERS:
            _legend(parameters, list(zip(parameters.lines, result.parameter_names, strict=False)))
        residual.set_ylim(bottom=0)
        residual.set_ylabel("infidelity" if is_fitted else "residual")
        imaginary = result.metadata.get("problem", {}).get("dynamics") == "ImaginaryTime"
        axis = str(result.metadata.get("axis", "imaginary time" if imaginary else "time"))
        parameters.set(xlabel=axis[:_LABEL_LENGTH], ylabel="depth" if is_fitted else "parameters")
        figure.align_ylabels()
    return save_figure(figure, path)


def _families(names: Iterable[str]) -> dict[str, dict[int, str]]:
    """Return the name for each site, under each stem that has many sites and one name for each."""
    found = defaultdict(list)
    for match in filter(None, map(_NUMBERED.fullmatch, names)):
        found[match[1]].append((int(match[2]), match[0]))
    return {
        stem: dict(sorted(pairs))
        for stem, pairs in found.items()
        if len(dict(pairs)) == len(pairs) >= _FEWEST_SITES
    }


def _map(axes: Any, result: Curves, label: str, names: Mapping[int, str]) -> None:
    table = np.array([result.expectations[name] for name in names.values()])
    largest = np.nan_to_num(np.abs(table)).max() or 1
    colours = {"cmap": "RdBu_r", "vmin": -largest, "vmax": largest}
    mesh = axes.pcolormesh(result.times, list(names), table, shading="nearest", **colours)
    axes.figure.colorbar(mesh, cax=axes.inset_axes((1.02, 0, 0.03, 1)), label=label[:_LABEL_LENGTH])
    axes.set_ylabel("site")
    axes.yaxis.get_major_locator().set_params(integer=True)


def _observables(axes: Any, results: Mapping[str, Curves], names: Mapping[str, list[str]]) -> None:
    entries, reference = [], []
    for number, (label, result) in enumerate(results.items()):
        styles = itertools.cycle(_LINES)
        for k, name in enumerate(names[label]):
            curve = result.expectations[name]
            colour, style = (f"C{number}", next(styles)) if len(results) > 1 else (f"C{k}", "-")
            (line,) = axes.plot(result.times, curve, color=colour, linestyle=style, lw=1.8)
            _band(axes, result.times, curve, result.expectation_errors[name], colour)
            if (errors := result.expectation_errors[name]).any() and len(curve) <= _MOST_BARS:
                bars = {"fmt": "none", "c": colour, "capsize": 2, "lw": 1}
                axes.errorbar(result.times, curve, 2 * errors, **bars)
            entries.append((line, f"{label}: {name}" if len(results) > 1 else name))
            if name in result.exact:
                (line,) = axes.plot(result.times, result.exact[name], "k--", lw=0.9, zorder=3)
                reference = [(line, "exact")]
    _legend(axes, entries[:_LEGEND_ENTRIES] + reference)
    axes.set_ylabel("expectation")


def _band(axes: Any, times: np.ndarray, curve: np.ndarray, errors: np.ndarray, colour: str) -> None:
    if np.nan_to_num(errors).any():
        axes.fill_between(times, curve - 2 * errors, curve + 2 * errors, fc=colour, alpha=0.22)


def _legend(axes: Any, entries: list[tuple[Any, str]]) -> None:
    lines, labels = zip(*entries, strict=True)
    legend = axes.legend(lines, [""] * len(lines), loc="upper left", bbox_to_anchor=(1, 1))
    # Set afterwards, since Matplotlib hides a label that starts with an underscore.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label if len(label) <= _LABEL_LENGTH else label[: _LABEL_LENGTH - 1] + "…")
