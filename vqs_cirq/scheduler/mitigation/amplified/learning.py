"""Cycle benchmarking: learn each layer's Pauli noise from twirled repetitions of it.

Every qubit starts in an eigenstate of a Pauli, the layer runs d times, and the same Pauli is
measured. A string on a qubit or a coupler then decays as A·exp(−d·ℓ), where A holds the errors of
preparation and readout (Erhard et al., arXiv 1902.08543). Nine bases show every coupler all nine
pairs of Paulis, on all couplers at once, so the cost does not grow with the width.
"""

from __future__ import annotations

import collections
import dataclasses
import datetime
import itertools
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.compiler.plan.shape import Shape
from vqs_cirq.hardware.calibration.layer_noise import LayerNoise, MeasuredLoss, Unit, fit_rates
from vqs_cirq.scheduler.calibration.rounds import Chip
from vqs_cirq.scheduler.jobs.batches import usage_of
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.mitigation.amplified.checks import PREPARATIONS
from vqs_cirq.scheduler.mitigation.amplified.layers import Layer, LayeredCircuit, Pulses
from vqs_cirq.scheduler.mitigation.amplified.runs import Run
from vqs_cirq.scheduler.mitigation.amplified.tallies import Estimate, Tally
from vqs_cirq.scheduler.mitigation.coherent.pulses import PulseCorrection
from vqs_cirq.support.digests import stream

# The numbers of layers. The last decides the loss of a good gate, and the middle that of a poor
# one.
_DEPTHS = (2, 8, 32)
# The Pauli code of each of four colours in each of nine bases. Any two colours get all nine pairs.
_BASES = 1 + np.array([[a, b, a + b, a + 2 * b] for a in range(3) for b in range(3)]) % 3
# The shots of a row, and the fewest and the most rows of a basis at one depth. Judgements: a
# coherent error scatters between twirls by as much as its loss, so rows count for more than shots.
_SHOTS_PER_ROW = 128
_FEWEST_ROWS = 6
_MOST_ROWS = 32
# The fewest shots of a row.
_FEWEST_REPETITIONS = 8
# The most layers of a circuit that are learnt just as they stand. The gates of any others are
# packed into a few more, so that the cost stays bounded. A Trotter step on a square lattice has
# four.
_MOST_VERBATIM = 6
# The standard errors by which errors on a link must be correlated to count as crosstalk.
_CROSSTALK_SIGMAS = 3.5
# A saved noise is outdated if a loss has moved by this many standard errors,
_CHANGE_SIGMAS = 5
# and by this share on average, or on one qubit by four times that. Less would hardly show.
_CHANGE_SHARE = 0.25
# The least signal of which a logarithm is taken.
_FAINTEST = 0.02

# The units of a layer: its pairs, and its resting qubits.
Units = frozenset[Unit]


def layers_to_learn(layers: Iterable[Units], known: Collection[Unit] = ()) -> list[Units]:
    """Return a few layers that hold every unit of these, but for those that are `known`."""
    covered = set(known)
    chosen: list[Units] = []
    counts = collections.Counter(layers)
    for layer in sorted(counts, key=lambda layer: -counts[layer] * len(layer)):
        if len(chosen) < _MOST_VERBATIM and not layer <= covered:
            chosen.append(layer)
            covered |= layer

    packed: list[set[Unit]] = []
    for unit in sorted(set().union(*counts) - covered, key=lambda unit: (-len(unit), unit)):
        fitting = (layer for layer in packed if set(unit).isdisjoint(itertools.chain(*layer)))
        layer_with_room = next(fitting, None)
        if layer_with_room is None:
            packed.append({unit})
        else:
            layer_with_room.add(unit)
    return chosen + list(map(frozenset, packed))


def layers_of_chip(chip: Chip) -> list[Units]:
    """Return layers in which every coupler has its gate once, and every qubit rests once."""
    layers = []
    for pairs in [*chip.layers, ()]:
        resting = set(chip.qubits).difference(*pairs)
        layers.append(frozenset([*pairs, *((qubit,) for qubit in resting)]))
    return layers_to_learn(layers)


class _LayerExperiment(NamedTuple):
    """The design for one layer.

    Attributes:
        parts: The qubits and couplers whose strings are read.
        bases: The Pauli code of each qubit, by (basis, qubit).
        layer: Its gates as a circuit of one layer.
    """

    units: list[Unit]
    parts: list[Unit]
    bases: np.ndarray
    layer: LayeredCircuit

    @classmethod
    def of(cls, units: Units, chip: Chip) -> _LayerExperiment:
        qubits = tuple(sorted(itertools.chain(*units)))
        pairs = sorted(unit for unit in units if len(unit) == 2)
        graph = nx.Graph([*pairs, *(pair for pair in chip.couplers if set(pair) <= set(qubits))])
        graph.add_nodes_from(qubits)
        colours = nx.greedy_color(graph, "DSATUR")
        if max(colours.values()) >= _BASES.shape[1]:
            # Nine bases cannot serve so many couplers, and crosstalk is left to the checks.
            graph = nx.create_empty_copy(graph)
            graph.add_edges_from(pairs)
            colours = nx.greedy_color(graph, "DSATUR")

        origin = Shape(
            qubits=qubits,
            layers=(),
            measured=tuple(range(len(qubits))),
            gate=chip.gate,
            backwards=chip.backwards.intersection(pairs),
        )
        placed = tuple((qubits.index(first), qubits.index(second)) for first, second in pairs)
        # With no gate in it, the layer would take no time.
        layer = Layer(placed) if pairs else Layer((), wait_ns=chip.gate_ns)
        return cls(
            units=sorted(units),
            parts=[(qubit,) for qubit in qubits] + sorted(tuple(sorted(e)) for e in graph.edges),
            bases=_BASES[:, [colours[qubit] for qubit in qubits]],
            layer=LayeredCircuit(origin, [layer], [Pulses.identity(len(qubits))] * 2),
        )

    def circuit(self, depth: int, basis: np.ndarray) -> LayeredCircuit:
        """Return the layer and its inverse in turn, between the preparation and its inverse."""
        preparation = self.layer.only(Pulses(PREPARATIONS[:, basis], np.ones(len(basis), bool)))
        there_and_back = self.layer.then(self.layer.inverse())
        return preparation.then(*[there_and_back] * (depth // 2), preparation.inverse())

    @property
    def strings(self) -> np.ndarray:
        """Whether each part has each qubit, by (part, qubit)."""
        qubits = self.layer.origin.qubits
        return np.array([[qubit in part for qubit in qubits] for part in self.parts], int)

    def string(self, part: Unit, basis: np.ndarray) -> dict:
        """Return the Pauli string that is read on a part."""
        qubits = self.layer.origin.qubits
        return {qubit: int(basis[qubits.index(qubit)]) for qubit in part}


@dataclasses.dataclass(frozen=True)
class Learning:
    """The experiments that learn some layers, with about `shots` in all.

    Attributes:
        bases: How many of the nine bases are measured. A probe for drift takes the first few.
    """

    chip: Chip
    layers: Sequence[Units]
    shots: float
    bases: int = len(_BASES)

    @property
    def fewest_shots(self) -> int:
        """The shots that it takes however few it is given."""
        return self._points * _FEWEST_ROWS * _FEWEST_REPETITIONS

    @property
    def _points(self) -> int:
        return len(self.layers) * self.bases * len(_DEPTHS)

    def _experiments(self) -> list[_LayerExperiment]:
        return [_LayerExperiment.of(units, self.chip) for units in self.layers]

    def _runs(self, experiment: _LayerExperiment) -> list[list[Run]]:
        """Return the runs by (depth, basis)."""
        shots = self.shots / self._points
        rows = int(np.clip(shots / _SHOTS_PER_ROW, _FEWEST_ROWS, _MOST_ROWS))
        repetitions = max(int(shots / rows), _FEWEST_REPETITIONS)
        bases = experiment.bases[: self.bases]
        return [
            [Run(experiment.circuit(depth, basis), rows, repetitions) for basis in bases]
            for depth in _DEPTHS
        ]

    def usage(self, is_batched: bool) -> Usage:
        """Return what the experiments cost."""
        loads = []
        for experiment in self._experiments():
            for runs in self._runs(experiment):
                loads.append(runs[0]._replace(rows=runs[0].rows * len(runs)).load)
        return usage_of(loads, self.chip.limits, is_batched)

    def learn(
        self,
        dispatcher: Dispatcher,
        name: str,
        seed: int | None,
        pulses: PulseCorrection,
    ) -> list[LayerNoise]:
        """Measure and fit the noise of each layer, with its pulses corrected."""
        return [
            _fit_layer(experiment, _fit_losses(tallies, self.bases))
            for experiment, tallies in self._measure(dispatcher, name, seed, pulses)
        ]

    def find_change(
        self,
        saved: Sequence[LayerNoise],
        dispatcher: Dispatcher,
        name: str,
        seed: int | None,
        pulses: PulseCorrection,
    ) -> str:
        """Return in words how the losses differ from those of each layer's `saved`, if they do."""
        measured = self._measure(dispatcher, name, seed, pulses)
        for noise, (experiment, tallies) in zip(saved, measured, strict=True):
            change = _describe_change(noise, experiment, tallies, self.bases)
            if change:
                return change
        return ""

    def _measure(
        self, dispatcher: Dispatcher, name: str, seed: int | None, pulses: PulseCorrection
    ) -> list[tuple[_LayerExperiment, list[Tally]]]:
        """Return each experiment with the strings of its parts at each depth."""
        generator = stream(seed, name)
        experiments = self._experiments()
        jobs = []
        flips = []
        for runs in itertools.chain.from_iterable(map(self._runs, experiments)):
            # The bases at one depth have one shape, and are the rows of one job.
            by_basis = [run.make_job(pulses, generator) for run in runs]
            values = np.vstack([job.values for job, _ in by_basis])
            jobs.append(dataclasses.replace(by_basis[0][0], values=values))
            flips.append(np.vstack([basis_flips for _, basis_flips in by_basis]))
        replies = zip(dispatcher.run(name, jobs), flips, strict=True) if jobs else iter(())

        measured = []
        for experiment in experiments:
            strings = experiment.strings
            tallies = [Tally.of(*next(replies), strings, block=1) for _ in _DEPTHS]
            measured.append((experiment, tallies))
        return measured


def _fit_losses(tallies: Sequence[Tally], bases: int) -> list[Estimate]:
    """Return the parts' losses in each basis, from weighted lines through the logarithms."""
    # A point's own value must not set its weight, or lucky points would count for more.
    usual = np.array([tally.estimate().values for tally in tallies]).clip(_FAINTEST, 1)
    weights = usual**2 / (1 + _FAINTEST - usual**2)
    depths = np.array(_DEPTHS)[:, None]
    offsets = depths - (weights * depths).sum(axis=0) / weights.sum(axis=0)
    coefficients = -weights * offsets / (weights * offsets**2).sum(axis=0)

    losses = []
    for rows in np.split(np.arange(len(tallies[0].shots)), bases):
        points = [Tally(tally.sums[rows], tally.shots[rows]).estimate() for tally in tallies]
        values = np.array([point.values for point in points]).clip(_FAINTEST, 1)
        parts = [p.times(slope) for p, slope in zip(points, coefficients / values, strict=True)]
        estimate = Estimate(
            values=(coefficients * np.log(values)).sum(axis=0),
            scatter=np.vstack([part.scatter for part in parts]),
            shortfall=np.sum([part.shortfall for part in parts], axis=0),
        )
        losses.append(estimate)
    return losses


def _mean_over_bases(losses: Sequence[Estimate], combinations: np.ndarray) -> Estimate:
    """Return the mean of linear combinations of the parts' losses, by (part, combination)."""
    count = len(losses)
    return Estimate(
        values=np.mean([loss.values for loss in losses], axis=0) @ combinations,
        scatter=np.vstack([loss.scatter for loss in losses]) @ combinations / count,
        shortfall=np.sum([loss.shortfall for loss in losses], axis=0) @ combinations**2 / count**2,
    )


def _fit_layer(experiment: _LayerExperiment, losses: Sequence[Estimate]) -> LayerNoise:
    """Fit the rates of the units, and of the links on which two qubits err together."""
    parts = experiment.parts
    identity = np.eye(len(parts))
    column = dict(zip(parts, identity, strict=True))
    links = [part for part in parts if len(part) == 2 and part not in experiment.units]
    if links:
        # Where errors are independent, a string on a link loses what its two qubits do.
        excess = [column[link[:1]] + column[link[1:]] - column[link] for link in links]
        shared = _mean_over_bases(losses, np.array(excess).T)
        is_crosstalk = shared.values > _CROSSTALK_SIGMAS * np.sqrt((shared.scatter**2).sum(axis=0))
        links = list(itertools.compress(links, is_crosstalk))

    data = [
        MeasuredLoss(experiment.string(part, basis), loss)
        for basis, estimate in zip(experiment.bases, losses, strict=True)
        for part, loss in zip(parts, estimate.values.tolist(), strict=True)
    ]
    rates = fit_rates(experiment.units, links, data, experiment.layer.origin.gate)
    # A unit's total rate is about the mean loss of the strings on all its qubits.
    mean_errors = np.sqrt(_mean_over_bases(losses, identity).variances)
    return LayerNoise(
        rates={unit: rates[unit] for unit in experiment.units},
        crosstalk={link: rates[link] for link in links},
        errors={unit: float(mean_errors[parts.index(unit)]) for unit in experiment.units},
        time=datetime.datetime.now(datetime.UTC),
    )


def _describe_change(
    noise: LayerNoise, experiment: _LayerExperiment, tallies: Sequence[Tally], bases: int
) -> str:
    """Return in words how the single qubits' losses differ from the model's, if they surely do.

    It compares signals and not their logarithms, whose errors grow as a signal fades. The worse the
    chip had become, the less those would show it.
    """
    origin = experiment.layer.origin
    count = len(origin.qubits)
    unit_of = {qubit: unit for unit in noise.rates for qubit in unit}
    saved_errors = np.array([noise.errors[unit_of[qubit]] for qubit in origin.qubits])
    # By (basis, qubit).
    saved_losses = np.array(
        [
            [noise.loss(experiment.string((qubit,), basis), origin.gate) for qubit in origin.qubits]
            for basis in experiment.bases[:bases]
        ]
    )
    # The mean over the qubits comes first, and then each qubit alone.
    by_qubit = np.column_stack([np.full(count, 1 / count), np.eye(count)])
    shares = np.append(_CHANGE_SHARE, np.full(count, 4 * _CHANGE_SHARE))
    first, *deeper = (Tally(sums[:, :count], shots).estimate() for sums, shots in tallies)
    start = np.maximum(first.values @ by_qubit, _FAINTEST)

    for depth, signal in zip(_DEPTHS[1:], deeper, strict=True):
        layers = depth - _DEPTHS[0]
        expected = first.times(np.exp(-layers * saved_losses).mean(axis=0))
        gap = Estimate(
            values=(signal.values - expected.values) @ by_qubit,
            scatter=np.vstack([signal.scatter, expected.scatter]) @ by_qubit,
            shortfall=(signal.shortfall + expected.shortfall) @ by_qubit**2,
        )
        saved_variances = 2 * (layers * saved_errors * expected.values) ** 2 @ by_qubit**2
        is_sure = np.abs(gap.values) > _CHANGE_SIGMAS * np.sqrt(gap.variances + saved_variances)

        signals = np.array([expected.values, signal.values]) @ by_qubit
        before, now = np.log(start / np.maximum(signals, _FAINTEST)) / layers
        is_large = np.abs(now - before) > shares * np.minimum(before, now)
        for number in np.flatnonzero(is_sure & is_large):
            where = origin.qubits[number - 1] if number else "the average qubit"
            return f"{where} loses {now[number]:.2%} a layer, not {before[number]:.2%}"
    return ""
