"""The figure of one run, of several overlaid, or of the single values of a scan."""

from __future__ import annotations

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from vqs_cirq.results.curves import Curves
from vqs_cirq.support.figures import axis_label, new_figure, save_figure
from vqs_cirq.support.files import PathLike

# The numbers below are judgements of what is legible.

# Entries of a legend, parameters that are named, and characters of a label. More would cover the
# panel beside them.
_MOST_LEGEND_ENTRIES = 12
_MOST_NAMED_PARAMETERS = 8
_LONGEST_LABEL = 32
# Sites from which an observable is drawn as a map, and maps in one figure.
_FEWEST_SITES = 8
_MOST_MAPS = 4
# Times up to which error bars are drawn. More would merge, and leave it to the band.
_MOST_BARS = 50
# The width of the figure and the heights of its panels, in inches.
_WIDTH = 7.5
_OBSERVABLES_HEIGHT = 3.6
_RESIDUAL_HEIGHT = 1.7
_PARAMETERS_HEIGHT = 2.2

# Where runs are told apart by colour, their observables are by these styles of line.
_LINE_STYLES = ("-", "-.", ":", (0, (5, 1)))
# An observable with a site's number, or a bond's two: z7, zz7_8.
_NUMBERED = re.compile(r"(.*?)([0-9]{1,4})(?:_[0-9]{1,4})*")


# The points of one quantity in a scan: the number of a case, the value and its standard error.
Points = list[tuple[int, float, float]]


class _SiteMap(NamedTuple):
    """Observables such as z0, z1, … of one run, with the stem "z" and a name for each site."""

    label: str
    stem: str
    names: dict[int, str]


def plot_results(results: Mapping[str, Curves], path: PathLike | None = None) -> Any:
    """Return observables with bands of two standard errors, the residual, and the parameters.

    Observables such as z0, z1, … of many sites are drawn as a map of site against time. A panel
    that would be empty is left out. `results` maps a label to each run. With a `path`, the figure
    is also written there.
    """
    results = {label: run.in_real_parts("Re {}", "Im {}") for label, run in results.items()}
    runs = list(results.values())
    maps, curve_names = _split_into_maps_and_curves(results)
    # Circuits that were fitted have a fidelity and a depth, in place of a residual and parameters.
    is_fitted = all(np.isfinite(run.fidelities).all() for run in runs)
    has_residuals = is_fitted or any(np.isfinite(run.residuals).any() for run in runs)
    has_parameters = is_fitted or any(run.parameter_names for run in runs)
    has_curves = any(curve_names.values()) or not (maps or has_residuals or has_parameters)

    heights = [_OBSERVABLES_HEIGHT for _ in maps]
    if has_curves:
        heights.append(_OBSERVABLES_HEIGHT)
    if has_residuals:
        heights.append(_RESIDUAL_HEIGHT)
    if has_parameters:
        heights.append(_PARAMETERS_HEIGHT)

    with new_figure(_WIDTH, sum(heights)) as figure:
        grid = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)
        panels = iter(grid[:, 0])
        for label, stem, names in maps:
            title = f"{label}: {stem}" if len(results) > 1 else stem
            _draw_map(next(panels), results[label], title, names)
        if has_curves:
            _draw_observables(next(panels), results, curve_names)
        if has_residuals:
            _draw_residuals(next(panels), results, is_fitted)
        if is_fitted:
            _draw_depths(next(panels), runs)
        elif has_parameters:
            _draw_parameters(next(panels), runs)
        _label_rows(grid[-1, 0], runs[-1])
        figure.align_ylabels()
    return save_figure(figure, path)


def plot_against_cases(
    series: Mapping[str, Points],
    labels: Sequence[str],
    positions: Sequence[float] | None,
    axis_name: str,
    path: PathLike | None = None,
) -> Any:
    """Return a figure of single values, with bars of two standard errors, against their cases.

    The cases stand at their `positions`, joined by lines. With none, they stand side by side under
    their labels.
    """
    places = range(len(labels)) if positions is None else positions
    with new_figure(_WIDTH, _OBSERVABLES_HEIGHT) as figure:
        axes = figure.subplots()
        entries = []
        for name, points in series.items():
            placed = sorted((places[case], value, error) for case, value, error in points)
            abscissae, values, errors = np.array(placed, float).T
            (line,) = axes.plot(abscissae, values, "o" if positions is None else "o-")
            if errors.any():
                colour = line.get_color()
                axes.errorbar(abscissae, values, 2 * errors, fmt="none", c=colour, capsize=2, lw=1)
            entries.append((line, name))
        if positions is None:
            axes.set_xticks(places, [_shorten(label) for label in labels], rotation=30, ha="right")
        _add_legend(axes, entries)
        axes.set_xlabel(_shorten(axis_name))
        has_errors = any(error for points in series.values() for _, _, error in points)
        axes.set_ylabel(axis_label("value", has_errors))
    return save_figure(figure, path)


def _split_into_maps_and_curves(
    results: Mapping[str, Curves],
) -> tuple[list[_SiteMap], dict[str, list[str]]]:
    """Return the maps, and the names of each run's observables that are in none."""
    maps = [
        _SiteMap(label, stem, names)
        for label, result in results.items()
        for stem, names in _families(result.expectations).items()
    ]
    maps = maps[:_MOST_MAPS]
    curve_names = {label: list(result.expectations) for label, result in results.items()}
    for label, _, names in maps:
        curve_names[label] = [name for name in curve_names[label] if name not in names.values()]
    return maps, curve_names


def _families(names: Iterable[str]) -> dict[str, dict[int, str]]:
    """Return the name for each site, under each stem that has many sites and one name for each."""
    by_stem = defaultdict(list)
    for name in names:
        match = _NUMBERED.fullmatch(name)
        if match:
            stem, site = match.groups()
            by_stem[stem].append((int(site), name))
    return {
        stem: dict(sorted(pairs))
        for stem, pairs in by_stem.items()
        if len(dict(pairs)) == len(pairs) >= _FEWEST_SITES
    }


def _draw_map(axes: Any, result: Curves, title: str, names: Mapping[int, str]) -> None:
    table = np.array([result.expectations[name] for name in names.values()])
    largest = np.nan_to_num(np.abs(table)).max() or 1
    mesh = axes.pcolormesh(
        result.times,
        list(names),
        table,
        shading="nearest",
        cmap="RdBu_r",
        vmin=-largest,
        vmax=largest,
    )
    axes.figure.colorbar(mesh, cax=axes.inset_axes((1.02, 0, 0.03, 1)), label=_shorten(title))
    axes.set_ylabel("site")
    axes.yaxis.get_major_locator().set_params(integer=True)


def _draw_observables(
    axes: Any, results: Mapping[str, Curves], names: Mapping[str, list[str]]
) -> None:
    is_overlay = len(results) > 1
    entries = []
    reference = []
    for run_number, (label, result) in enumerate(results.items()):
        styles = itertools.cycle(_LINE_STYLES)
        for curve_number, name in enumerate(names[label]):
            colour = f"C{run_number if is_overlay else curve_number}"
            style = next(styles) if is_overlay else "-"
            line = _draw_curve(axes, result, name, colour, style)
            entries.append((line, f"{label}: {name}" if is_overlay else name))
            if name in result.exact:
                (line,) = axes.plot(result.times, result.exact[name], "k--", lw=0.9, zorder=3)
                reference = [(line, "exact")]
    _add_legend(axes, entries, last_entries=reference)
    has_errors = any(
        result.expectation_errors[name].any()
        for label, result in results.items()
        for name in names[label]
    )
    axes.set_ylabel(axis_label("expectation", has_errors))


def _draw_curve(axes: Any, result: Curves, name: str, colour: str, style: Any) -> Any:
    """Draw one observable with its errors, and return its line. Separate states get markers."""
    times = result.times
    curve = result.expectations[name]
    errors = result.expectation_errors[name]
    (line,) = axes.plot(times, curve, color=colour, linestyle=style, marker=_marker(result), lw=1.8)
    _draw_band(axes, times, curve, errors, colour)
    if errors.any() and len(curve) <= _MOST_BARS:
        axes.errorbar(times, curve, 2 * errors, fmt="none", c=colour, capsize=2, lw=1)
    return line


def _marker(result: Curves) -> str | None:
    return "o" if result.has_separate_rows or len(result.times) == 1 else None


def _draw_residuals(axes: Any, results: Mapping[str, Curves], is_fitted: bool) -> None:
    for number, result in enumerate(results.values()):
        colour = f"C{number}" if len(results) > 1 else "C3"
        curve = 1 - result.fidelities if is_fitted else result.residuals
        axes.plot(result.times, curve, color=colour)
        _draw_band(axes, result.times, result.residuals, result.residual_errors, colour)
    if len(results) > 1:
        _add_legend(axes, list(zip(axes.lines, results, strict=True)))
    axes.set_ylim(bottom=0)
    axes.set_ylabel("infidelity" if is_fitted else "residual")


def _draw_depths(axes: Any, runs: list[Curves]) -> None:
    for number, run in enumerate(runs):
        depths = run.metadata.get("depths", ())
        if len(depths) == len(run.times):
            axes.step(run.times, depths, color=f"C{number}", where="mid")
    axes.set_ylabel("depth")


def _draw_parameters(axes: Any, runs: list[Curves]) -> None:
    for number, run in enumerate(runs):
        colour = f"C{number}" if len(runs) > 1 else None
        style = {"color": colour, "lw": 0.9, "alpha": 0.8, "marker": _marker(run), "ms": 3}
        if run.parameter_names:
            axes.plot(run.times, run.parameters.real, **style)
        if np.iscomplexobj(run.parameters):
            axes.plot(run.times, run.parameters.imag, ":", **style)
    names = runs[0].parameter_names
    if len(runs) == 1 and len(names) <= _MOST_NAMED_PARAMETERS:
        _add_legend(axes, list(zip(axes.lines, names, strict=False)))
    axes.set_ylabel("parameters")


def _label_rows(axes: Any, result: Curves) -> None:
    is_imaginary = result.metadata.get("problem", {}).get("dynamics") == "ImaginaryTime"
    if "axis" not in result.metadata and is_imaginary:
        axes.set_xlabel("imaginary time")
    else:
        axes.set_xlabel(_shorten(result.axis))
    if result.has_separate_rows:
        axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)


def _draw_band(
    axes: Any, times: np.ndarray, curve: np.ndarray, errors: np.ndarray, colour: str
) -> None:
    if np.nan_to_num(errors).any():
        axes.fill_between(times, curve - 2 * errors, curve + 2 * errors, fc=colour, alpha=0.22)


def _add_legend(
    axes: Any, entries: list[tuple[Any, str]], last_entries: Iterable[tuple[Any, str]] = ()
) -> None:
    """Put a legend beside the panel: as many of the entries as fit, and all the `last_entries`."""
    entries = [*entries[:_MOST_LEGEND_ENTRIES], *last_entries]
    if not entries:
        return
    lines, labels = zip(*entries, strict=True)
    legend = axes.legend(lines, [""] * len(lines), loc="upper left", bbox_to_anchor=(1, 1))
    # Set afterwards, since Matplotlib hides a label that starts with an underscore.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(_shorten(label))


def _shorten(label: str) -> str:
    """Return the label, cut to the length that a figure has room for."""
    return label if len(label) <= _LONGEST_LABEL else label[: _LONGEST_LABEL - 1] + "…"
