"""The sparse Pauli-Lindblad model of a twirled layer's noise, and its fit.

The noise is Λ = exp 𝓛, with 𝓛(ρ) = Σ λₖ·(Pₖ·ρ·Pₖ − ρ) over Paulis Pₖ on one qubit or one coupler.
A Pauli string B then loses

    ℓ(B) = 2·Σ λₖ over the Pₖ that anticommute with B

in each layer, so that the rates follow from measured losses by non-negative least squares (van den
Berg et al., arXiv 2201.09866). Repeating the layer G shows only the mean of ℓ(B) and ℓ(G·B·G†). As
in that paper, the two are taken to be equal. Along a circuit the differences all but cancel.

A *unit* is a pair with a gate, or a resting qubit. A *link* is a coupler between two units.
"""

from __future__ import annotations

import dataclasses
import datetime
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import cirq
import networkx as nx
import numpy as np
import scipy.optimize

from vqs_cirq.hardware.gates.cliffords import anticommute, pauli_images

Unit = tuple[cirq.Qid, ...]
# A Pauli string, as the code of each of its qubits.
String = Mapping[cirq.Qid, int]


@dataclasses.dataclass(frozen=True, eq=False)
class LayerNoise:
    """The Pauli noise of one layer of gates, together with the pulses before it.

    Attributes:
        rates: For each unit, the rate λ of each Pauli on it, in the order IXYZ or II, IX, … ZZ.
        crosstalk: The same for each link on which correlated errors showed.
        errors: The standard error of each unit's total rate.
        time: When it was measured.
    """

    rates: Mapping[Unit, np.ndarray]
    crosstalk: Mapping[Unit, np.ndarray]
    errors: Mapping[Unit, float]
    time: datetime.datetime | None = None

    @property
    def totals(self) -> dict[Unit, float]:
        """The sum of each unit's rates, which is about its chance of an error in one layer."""
        return {unit: float(rates.sum()) for unit, rates in self.rates.items()}

    def loss(self, string: String, gate: str) -> float:
        """Return what a string loses in each of many such layers of this native gate."""
        generators = {**self.rates, **self.crosstalk}
        image = _image(string, self.rates, gate)
        return sum(
            _exposure(part, string, image) @ rates
            for part, rates in generators.items()
            if any(qubit in image or qubit in string for qubit in part)
        )


class MeasuredLoss(NamedTuple):
    """What a string loses in each layer."""

    string: String
    loss: float


def fit_rates(
    units: Sequence[Unit], links: Sequence[Unit], losses: Sequence[MeasuredLoss], gate: str
) -> dict[Unit, np.ndarray]:
    """Return the rates on each unit and link. Units that no link joins are fitted one by one."""
    graph = nx.Graph()
    for part in (*units, *links):
        nx.add_path(graph, part)
    components = list(nx.connected_components(graph))
    component_of = {qubit: k for k, component in enumerate(components) for qubit in component}
    parts: list[list[Unit]] = [[] for _ in components]
    for part in (*units, *links):
        parts[component_of[part[0]]].append(part)
    data: list[list[MeasuredLoss]] = [[] for _ in components]
    for measured in losses:
        numbers = {component_of[qubit] for qubit in measured.string}
        if len(numbers) == 1:
            data[numbers.pop()].append(measured)

    rates = {}
    for its_parts, its_losses in zip(parts, data, strict=True):
        rates.update(_fit_component(its_parts, set(links), its_losses, gate))
    return rates


def _fit_component(
    parts: Sequence[Unit], links: set[Unit], losses: Sequence[MeasuredLoss], gate: str
) -> dict[Unit, np.ndarray]:
    units = [part for part in parts if part not in links]
    starts = np.cumsum([0, *(4 ** len(part) for part in parts)])
    matrix = np.zeros((len(losses), starts[-1]))
    for row, (string, _) in zip(matrix, losses, strict=True):
        image = _image(string, units, gate)
        for part, start in zip(parts, starts, strict=False):
            if any(qubit in image or qubit in string for qubit in part):
                exposure = _exposure(part, string, image)
                if part in links:
                    exposure[(_codes(part) == 0).any(axis=0)] = 0  # Those belong to the units.
                row[start : start + len(exposure)] = exposure
    solution, _ = scipy.optimize.nnls(matrix, [measured.loss for measured in losses])

    rates = dict(zip(parts, np.split(solution, starts[1:-1]), strict=True))
    for unit in units:
        if len(unit) == 2:
            rates[unit] = (rates[unit] + rates[unit][pauli_images(gate)]) / 2
    return rates


def _codes(part: Unit) -> np.ndarray:
    """Return the code of each Pauli of a qubit or a pair, by (qubit, Pauli)."""
    return np.indices((4,) * len(part)).reshape(len(part), -1)


def _exposure(part: Unit, *strings: String) -> np.ndarray:
    """Return the strings' mean loss for a unit rate of each Pauli of the part."""
    flips = []
    for string in strings:
        letters = np.array([[string.get(qubit, 0)] for qubit in part])
        flips.append(anticommute(_codes(part), letters).sum(axis=0) % 2)
    return 2 * np.mean(flips, axis=0)


def _image(string: String, units: Sequence[Unit] | Mapping[Unit, object], gate: str) -> String:
    """Return the string after the layer's gates, less its sign."""
    image = dict(string)
    for unit in units:
        if len(unit) == 2 and (unit[0] in string or unit[1] in string):
            first, second = unit
            code = 4 * string.get(first, 0) + string.get(second, 0)
            image[first], image[second] = divmod(int(pauli_images(gate)[code]), 4)
    return image
