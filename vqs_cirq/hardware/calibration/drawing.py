"""Figures of a calibration: maps of the chip, error bars, and the fit behind a value."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from vqs_cirq.hardware.calibration.layer_noise import LayerNoise
from vqs_cirq.hardware.calibration.likelihood import Fit
from vqs_cirq.hardware.calibration.records import Record
from vqs_cirq.hardware.calibration.values import QUANTITIES, Damping, Values, name_part
from vqs_cirq.hardware.device import Part, touches
from vqs_cirq.hardware.drawing import positions
from vqs_cirq.support.figures import axis_label, new_figure

# Maps in one row of a figure.
_COLUMNS = 3
# Points of a model's curve over the waits.
_CURVE_POINTS = 64


def draw_maps(values: Values, names: Sequence[str], broken: Collection[Part], title: str) -> Any:
    """Draw a map of the chip for each quantity, with a cross on each broken part."""
    pairs = {part for column in values.values() for part in column if isinstance(part, tuple)}
    qubits: set[Any] = {*values["zero"], *(qubit for pair in pairs for qubit in pair)}
    position = _positions_of_parts(qubits, pairs)
    columns = min(len(names), _COLUMNS)
    rows = math.ceil(len(names) / _COLUMNS)
    with new_figure(4.4 * columns + 0.6, 3.6 * rows + 0.4) as figure:
        figure.suptitle(title)
        for place, name in enumerate(names, start=1):
            axes = figure.add_subplot(rows, columns, place)
            # One broken part would take up the whole scale of colours.
            working = {
                part: measured.value
                for part, measured in values[name].items()
                if not touches(part, broken)
            }
            coloured = _draw_map(axes, working, position, broken)
            figure.colorbar(coloured, ax=axes, shrink=0.8)
            axes.set_title(QUANTITIES[name].label)
            _frame_map(axes)
    return figure


def _positions_of_parts(qubits: set[Any], pairs: set[Any]) -> dict[Any, Any]:
    """Return the place of each qubit, and of the middle of each pair."""
    position: dict[Any, Any] = positions(qubits, pairs)
    for pair in pairs:
        position[pair] = np.mean([position[qubit] for qubit in pair], axis=0)
    return position


def _draw_map(
    axes: Any,
    value_of: Mapping[Any, float],
    position: Mapping[Any, Any],
    broken: Collection[Part],
) -> Any:
    """Colour the qubits or the couplers by their values, and return them for a colour bar."""
    from matplotlib.collections import LineCollection

    marker_size = min(12_000 / len(position), 300)
    numbers = np.array(list(value_of.values()))
    largest = np.abs(numbers).max(initial=1e-12)
    is_signed = (numbers < -0.2 * largest).any()
    colour_map = "coolwarm" if is_signed else "viridis"

    pairs = [part for part in position if isinstance(part, tuple)]
    wires = [[position[qubit] for qubit in pair] for pair in pairs]
    axes.add_collection(LineCollection(wires, colors="lightgrey", zorder=0))
    if any(isinstance(part, tuple) for part in value_of):
        lines = LineCollection(
            [[position[qubit] for qubit in pair] for pair in value_of],
            array=numbers,
            linewidths=marker_size**0.5 / 1.5,
            cmap=colour_map,
        )
        coloured = axes.add_collection(lines)
    else:
        points = np.reshape([position[qubit] for qubit in value_of], (-1, 2))
        coloured = axes.scatter(*points.T, s=2 * marker_size, c=numbers, cmap=colour_map)
    if is_signed:
        coloured.set_clim(-largest, largest)
    crosses = np.reshape([position[part] for part in broken], (-1, 2))
    axes.scatter(*crosses.T, s=marker_size, c="red", marker="x", zorder=3)
    return coloured


def draw_layers(layers: Sequence[LayerNoise], title: str) -> Any:
    """Draw a map for each layer, with the total rate of each pair and of each resting qubit.

    A red line marks crosstalk.
    """
    from matplotlib.colors import Normalize

    pairs: set[Any] = {unit for layer in layers for unit in layer.rates if len(unit) == 2}
    pairs.update(link for layer in layers for link in layer.crosstalk)
    qubits = {qubit for layer in layers for unit in layer.rates for qubit in unit}
    position = _positions_of_parts(qubits, pairs)
    scale = Normalize(0, max(total for layer in layers for total in layer.totals.values()))
    columns = min(len(layers), _COLUMNS)
    rows = math.ceil(len(layers) / _COLUMNS)
    with new_figure(3.8 * columns + 1.2, 3.6 * rows + 0.4) as figure:
        figure.suptitle(title)
        for place, layer in enumerate(layers, start=1):
            axes = figure.add_subplot(rows, columns, place)
            of_pairs = {unit: total for unit, total in layer.totals.items() if len(unit) == 2}
            of_qubits = {unit[0]: total for unit, total in layer.totals.items() if len(unit) == 1}
            both: list[Mapping[Any, float]] = [of_pairs, of_qubits]
            for totals in filter(None, both):
                coloured = _draw_map(axes, totals, position, broken=())
                coloured.set_norm(scale)
            for link in layer.crosstalk:
                axes.plot(*np.transpose([position[qubit] for qubit in link]), color="red")
            axes.set_title(f"layer {place}")
            _frame_map(axes)
        figure.colorbar(coloured, ax=figure.axes, shrink=0.8, label="Pauli error in one layer")
    return figure


def _frame_map(axes: Any) -> None:
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.08)
    axes.set_axis_off()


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
            parts = [name_part(part).replace("q(", "(") for part in values[names[0]]]
            for name in names:
                means, errors = np.reshape(list(values[name].values()), (-1, 2)).T
                label = QUANTITIES[name].label
                axes.errorbar(range(len(parts)), means, 2 * errors, fmt="o", ms=4, label=label)
            axes.axhline(0, color="grey", lw=0.5)
            axes.set_xticks(range(len(parts)), parts, rotation=90, size=7)
            axes.set(title=title, ylabel=axis_label("value", has_errors=True))
            axes.legend()
        for number, (factors, _) in enumerate(damping):
            damped.plot([number] * len(factors), factors, "C0.", ms=3, alpha=0.6)
        damped.set(title="damping of each reading", xlabel="circuit")
    return figure


def draw_fit(record: Record, fit: Fit, title: str) -> Any:
    """Draw how often each qubit read 1 in each sequence, with the model's curves and misfits."""
    is_wait = any(record.waits_ns)
    places = record.waits_ns if is_wait else record.lengths
    dense = _with_dense_sequences(record)
    curve_places = dense.waits_ns if is_wait else dense.lengths

    width = record.pulses.shape[2]
    # Whether each qubit reads 1, by (outcome, qubit).
    reads_one = (np.arange(2**width)[:, None] >> np.arange(width)[::-1]) & 1
    observed = record.counts / record.shots @ reads_one
    expected = fit.model().probabilities(record)[0] @ reads_one
    curve = fit.model().probabilities(dense)[0] @ reads_one
    errors = np.sqrt((observed * (1 - observed) + 1 / record.shots) / record.shots)
    misfits = (observed - expected) / errors

    with new_figure(3 + 4 * width, 6) as figure:
        figure.suptitle(title)
        panels = figure.subplots(2, width, sharex=True, squeeze=False, height_ratios=[3, 1])
        for qubit, (top, bottom) in enumerate(panels.T):
            for row in range(len(record.pulses)):
                series = np.s_[:, row, qubit]
                colour = f"C{row}"
                top.plot(curve_places, curve[series], color=colour, lw=1)
                top.errorbar(
                    places, observed[series], yerr=2 * errors[series], fmt="o", ms=3, color=colour
                )
                bottom.plot(places, misfits[series], "o", ms=3, color=colour)
            whose = f" of the {('first', 'second')[qubit]} qubit" if width > 1 else ""
            top.set_ylabel(f"P(1){whose}")
            bottom.axhline(0, color="grey", lw=0.5)
            label = "each of two waits, ns" if is_wait else "cycles of four pulses"
            bottom.set(xlabel=label, ylabel="misfit in error bars")
    return figure


def _with_dense_sequences(record: Record) -> Record:
    """Return the record with the waits, or else the lengths, that a smooth curve needs."""
    if any(record.waits_ns):
        waits = np.linspace(0, max(record.waits_ns), _CURVE_POINTS + 1)[1:]
        return record._replace(lengths=record.lengths[:1] * _CURVE_POINTS, waits_ns=tuple(waits))
    lengths = tuple(range(max(record.lengths) + 1))
    return record._replace(lengths=lengths, waits_ns=(0.0,) * len(lengths))
