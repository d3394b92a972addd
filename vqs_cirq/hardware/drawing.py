"""This module draws a picture of a device."""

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
    """Return where each qubit is drawn."""
    qubits = sorted(parts)
    if len(grid := [q for q in qubits if isinstance(q, cirq.GridQubit)]) == len(qubits):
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
    from matplotlib.collections import LineCollection

    at = positions({*device.qubits, *device.unusable}, device.couplers)
    points = np.array(list(at.values()))
    low, high = points.min(axis=0) - 0.75, points.max(axis=0) + 0.75
    width, height = high - low
    scale = min(0.6, 9 / max(width, height))
    with new_figure(max(width * scale, 6), height * scale + 2.2) as figure:
        axes = figure.subplots()
        errors = [100 * data.gate_error for data in device.couplers.values()]
        segments = [(at[a], at[b]) for a, b in device.couplers]
        couplers = LineCollection(segments, array=errors, cmap="plasma", linewidths=4, zorder=1)
        axes.add_collection(couplers)

        def scatter(qubits: Collection[cirq.Qid], size: float, **style: Any) -> Any:
            own = np.array([at[qubit] for qubit in qubits]).reshape(-1, 2)
            return axes.scatter(*own.T, s=size * scale**2, zorder=2, **style)

        readout = [50 * (d.readout_error_0 + d.readout_error_1) for d in device.qubits.values()]
        qubits = scatter(device.qubits, 900, c=readout, cmap="Blues", edgecolors="grey", vmin=0)
        scatter(device.unusable, 400, c="grey", marker="x")
        placed = {physical: logical for logical, physical in (layout or {}).items()}
        ring = {"facecolors": "none", "edgecolors": "green", "linewidths": 2}
        scatter(placed, 1800, **ring)
        scatter([qubit for qubit in spare if qubit not in placed], 1800, linestyles=":", **ring)
        for qubit, error in zip(device.qubits, readout, strict=True):
            name = re.sub(r"^q\(|\)$| ", "", str(placed.get(qubit, qubit)))
            colour = "white" if error > 0.6 * max(readout) else "black"
            font = {"size": 8, "weight": "bold"} if qubit in placed else {"size": 5}
            axes.text(*at[qubit], name[:8], ha="center", va="center", color=colour, **font)
        for shown, what in ((qubits, "readout"), (couplers, device.gate)):
            figure.colorbar(shown, location="bottom", label=f"{what} error, %", aspect=45, pad=0.02)
        note = "; the layout is ringed, and further qubits are dotted" if placed else ""
        axes.set(aspect="equal", title=device.name + note)
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        axes.set_axis_off()
    return save_figure(figure, path)
