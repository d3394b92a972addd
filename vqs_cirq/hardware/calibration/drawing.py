"""This module draws a calibration: maps of the chip, error bars, and the fit behind a value."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from vqs_cirq.hardware.calibration.likelihood import Fit
from vqs_cirq.hardware.calibration.records import Record
from vqs_cirq.hardware.calibration.values import QUANTITIES, Damping, Values, named
from vqs_cirq.hardware.device import Part, touches
from vqs_cirq.hardware.drawing import positions
from vqs_cirq.support.figures import new_figure

_COLUMNS = 3


def draw_maps(values: Values, names: Sequence[str], broken: Collection[Part], title: str) -> Any:
    """Draw a map of the chip for each quantity, with a cross on each broken part."""
    from matplotlib.collections import LineCollection

    pairs = {part for column in values.values() for part in column if isinstance(part, tuple)}
    at: dict[Any, Any] = positions({*values["zero"], *(q for p in pairs for q in p)}, pairs)  # type: ignore[arg-type]
    at |= {pair: np.mean([at[qubit] for qubit in pair], axis=0) for pair in pairs}
    size = min(12_000 / len(at), 300)
    columns, rows = min(len(names), _COLUMNS), -(-len(names) // _COLUMNS)
    with new_figure(4.4 * columns + 0.6, 3.6 * rows + 0.4) as figure:
        figure.suptitle(title)
        for place, name in enumerate(names, start=1):
            axes = figure.add_subplot(rows, columns, place)
            # One broken part would take up the whole scale of colours.
            own: Any = {p: m.value for p, m in values[name].items() if not touches(p, broken)}
            numbers = np.array(list(own.values()))
            most = np.abs(numbers).max(initial=1e-12)
            is_signed = (numbers < -0.2 * most).any()
            colours = {"cmap": "coolwarm" if is_signed else "viridis"}
            wires = [[at[qubit] for qubit in pair] for pair in pairs]
            axes.add_collection(LineCollection(wires, colors="lightgrey", zorder=0))
            if any(isinstance(part, tuple) for part in own):
                segments = [[at[qubit] for qubit in pair] for pair in own]
                shown = axes.add_collection(
                    LineCollection(segments, array=numbers, linewidths=size**0.5 / 1.5, **colours)  # type: ignore[arg-type]
                )
            else:
                points = np.reshape([at[qubit] for qubit in own], (-1, 2))
                shown = axes.scatter(*points.T, s=2 * size, c=numbers, **colours)
            if is_signed:
                shown.set_clim(-most, most)
            crosses = np.reshape([at[part] for part in broken], (-1, 2))
            axes.scatter(*crosses.T, s=size, c="red", marker="x", zorder=3)
            figure.colorbar(shown, ax=axes, shrink=0.8)
            axes.set_title(QUANTITIES[name].label)
            axes.set_aspect("equal", adjustable="datalim")
            axes.margins(0.08)
            axes.set_axis_off()
    return figure


def draw_bars(values: Values, damping: Sequence[Damping]) -> Any:
    """Draw measured errors with bars of two standard errors, and the damping in each circuit."""
    panels = {
        "readout error": ("zero", "one"),
        "two-qubit Pauli error": ("pauli",),
        "coherent error, radians": ("theta", "phi"),
    }
    with new_figure(10, 7.5) as figure:
        *others, damped = figure.subplots(2, 2).flat
        for axes, (title, names) in zip(others, panels.items(), strict=True):
            parts = [named(part).replace("q(", "(") for part in values[names[0]]]
            for name in names:
                means, errors = np.reshape(list(values[name].values()), (-1, 2)).T
                label = QUANTITIES[name].label
                axes.errorbar(range(len(parts)), means, 2 * errors, fmt="o", ms=4, label=label)
            axes.axhline(0, color="grey", lw=0.5)
            axes.set_xticks(range(len(parts)), parts, rotation=90, size=7)
            axes.set_title(title)
            axes.legend()
        for number, (factors, _) in enumerate(damping):
            damped.plot([number] * len(factors), factors, "C0.", ms=3, alpha=0.6)
        damped.set(title="damping of each reading", xlabel="circuit")
    return figure


def draw_fit(record: Record, fit: Fit, title: str) -> Any:
    """Draw how often each qubit read 1 in each sequence, with the model's curves and misfits."""
    is_wait = any(record.waits_ns)
    if is_wait:
        fine: Any = np.linspace(0, max(record.waits_ns), 65)[1:]
        curve = record._replace(lengths=record.lengths[:1] * 64, waits_ns=tuple(fine))
    else:
        fine = np.arange(max(record.lengths) + 1)
        curve = record._replace(lengths=tuple(fine.tolist()), waits_ns=(0.0,) * len(fine))
    width, places = record.pulses.shape[2], record.waits_ns if is_wait else record.lengths
    ones = np.arange(2**width)[:, None] >> np.arange(width)[::-1] & 1
    seen = record.counts / record.shots @ ones
    expected, smooth = (fit.model().probabilities(own)[0] @ ones for own in (record, curve))
    errors = np.sqrt((seen * (1 - seen) + 1 / record.shots) / record.shots)
    with new_figure(3 + 4 * width, 6) as figure:
        figure.suptitle(title)
        panels = figure.subplots(2, width, sharex=True, squeeze=False, height_ratios=[3, 1])
        for qubit, (top, bottom) in enumerate(panels.T):
            for row in range(len(record.pulses)):
                own, colour = (slice(None), row, qubit), f"C{row}"
                top.plot(fine, smooth[own], color=colour, lw=1)
                top.errorbar(places, seen[own], 2 * errors[own], fmt="o", ms=3, color=colour)
                bottom.plot(places, ((seen - expected) / errors)[own], "o", ms=3, color=colour)
            whose = f" of the {('first', 'second')[qubit]} qubit" if width > 1 else ""
            top.set_ylabel(f"P(1){whose}")
            bottom.axhline(0, color="grey", lw=0.5)
            label = "each of two waits, ns" if is_wait else "cycles of four pulses"
            bottom.set(xlabel=label, ylabel="misfit in error bars")
    return figure
