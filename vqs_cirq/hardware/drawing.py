"""Map of a device, coloured by its errors."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import cirq
import networkx as nx
import numpy as np

from vqs_cirq.hardware.device import Device, Pair
from vqs_cirq.support.figures import new_figure, save_figure
from vqs_cirq.support.files import PathLike


def positions(parts: Iterable[cirq.Qid], couplers: Collection[Pair]) -> dict[cirq.Qid, Any]:
    """Return where each qubit is drawn: on its grid, on a line, or else by a spring layout."""
    qubits = sorted(parts)
    grid = [qubit for qubit in qubits if isinstance(qubit, cirq.GridQubit)]
    if len(grid) == len(qubits):
        return {qubit: (qubit.col, -qubit.row) for qubit in grid}
    numbers = {qubit: k for k, qubit in enumerate(qubits)}
    if all(abs(numbers[a] - numbers[b]) == 1 for a, b in couplers):
        return {qubit: (k, 0) for qubit, k in numbers.items()}
    graph = nx.empty_graph(qubits)
    graph.add_edges_from(sorted(couplers))
    return nx.kamada_kawai_layout(graph, scale=len(qubits) ** 0.5 / 1.5)


def draw_device(
    device: Device,
    layout: Mapping[cirq.Qid, cirq.Qid] | None = None,
    spare: Collection[cirq.Qid] = (),
    path: PathLike | None = None,
) -> Any:
    """Draw couplers coloured by gate error and qubits by readout error, and ring `layout`.

    `spare` qubits, such as a plan's ancillas, get a dotted ring.
    """
    position = positions({*device.qubits, *device.unusable}, device.couplers)
    points = np.array(list(position.values()))
    low = points.min(axis=0) - 0.75
    high = points.max(axis=0) + 0.75
    width, height = high - low
    inches_per_qubit = min(0.6, 9 / max(width, height))
    logical_at = {physical: logical for logical, physical in (layout or {}).items()}
    readout_percent = {qubit: 100 * device.stated_readout_error(qubit) for qubit in device.qubits}

    with new_figure(max(width * inches_per_qubit, 6), height * inches_per_qubit + 2.2) as figure:
        axes = figure.subplots()

        def scatter(qubits: Collection[cirq.Qid], size: float, **style: Any) -> Any:
            x, y = np.array([position[qubit] for qubit in qubits]).reshape(-1, 2).T
            return axes.scatter(x, y, s=size * inches_per_qubit**2, zorder=2, **style)

        couplers = _draw_couplers(axes, device, position)
        qubits = scatter(
            device.qubits,
            size=900,
            c=list(readout_percent.values()),
            cmap=_with_grey("Blues"),
            plotnonfinite=True,
            edgecolors="grey",
            vmin=0,
        )
        scatter(device.unusable, size=400, c="grey", marker="x")
        ring = {"facecolors": "none", "edgecolors": "green", "linewidths": 2}
        further = [qubit for qubit in spare if qubit not in logical_at]
        scatter(logical_at, size=1800, **ring)
        scatter(further, size=1800, linestyles=":", **ring)
        _label_qubits(axes, position, readout_percent, logical_at)

        for shown, what in ((qubits, "readout"), (couplers, device.gate)):
            figure.colorbar(shown, location="bottom", label=f"{what} error, %", aspect=45, pad=0.02)
        note = "; the layout is ringed, and further qubits are dotted" if logical_at else ""
        if np.isnan([*readout_percent.values(), *couplers.get_array().data]).any():
            note += "\nGrey errors are unknown"
        axes.set(aspect="equal", title=device.name + note)
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        axes.set_axis_off()
    return save_figure(figure, path)


def _with_grey(name: str) -> Any:
    """Return the colour map of this name, in which an unknown error is grey."""
    from matplotlib import colormaps

    return colormaps[name].with_extremes(bad="silver")


def _draw_couplers(axes: Any, device: Device, position: Mapping[cirq.Qid, Any]) -> Any:
    """Draw each coupler in the colour of its gate error, and return them for a colour bar."""
    from matplotlib.collections import LineCollection

    lines = LineCollection(
        [(position[first], position[second]) for first, second in device.couplers],
        array=[100 * device.stated(pair, "gate_error") for pair in device.couplers],
        cmap=_with_grey("plasma"),
        linewidths=4,
        zorder=1,
    )
    axes.add_collection(lines)
    return lines


def _label_qubits(
    axes: Any,
    position: Mapping[cirq.Qid, Any],
    readout_errors: Mapping[cirq.Qid, float],
    logical_at: Mapping[cirq.Qid, cirq.Qid],
) -> None:
    """Write each qubit's name, or in bold that of the ansatz's qubit which is placed on it."""
    dark_above = 0.6 * np.nanmax([0, *readout_errors.values()])
    for qubit, error in readout_errors.items():
        name = re.sub(r"^q\(|\)$| ", "", str(logical_at.get(qubit, qubit)))
        colour = "white" if error > dark_above else "black"
        font = {"size": 8, "weight": "bold"} if qubit in logical_at else {"size": 5}
        axes.text(*position[qubit], name[:8], ha="center", va="center", color=colour, **font)
