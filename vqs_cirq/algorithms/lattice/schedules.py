"""Schedules: which bonds have gates in each layer, and the formula that a fit begins at."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from vqs_cirq.algorithms.trotter.formula import STAGES
from vqs_cirq.model.spin_lattice import SpinLattice


class Schedule(NamedTuple):
    """The layers of a product formula. Its times are shares of the whole.

    Attributes:
        colours: The colour of the bonds in each layer.
        bond_times: For how long each layer evolves its bonds.
        site_times: The same for the fields, before each layer and after the last.
    """

    colours: tuple[int, ...]
    bond_times: tuple[float, ...]
    site_times: tuple[float, ...]


def schedules_of(lattice: SpinLattice, layers: int) -> list[Schedule]:
    """Return the usual product formulas within so many layers. The first is best to fit from."""
    colours = lattice.colour_count
    if not layers:
        return [Schedule(colours=(), bond_times=(), site_times=(1.0,))]
    if len(lattice.coupled_axes) == 1 or colours == 1:
        step = in_rounds(colours, colours)
        return [in_rounds(colours, layers), *_of_fourth_order(step, layers)]
    whole_steps = layers - (layers - 1) % (2 * colours - 2)
    return [
        back_and_forth(colours, layers),
        back_and_forth(colours, whole_steps),
        in_rounds(colours, layers),
        *_of_fourth_order(_symmetric_step(colours), layers),
    ]


def in_rounds(colours: int, layers: int) -> Schedule:
    """Return A B C D, A B C D, …, with half a step of the fields at each end.

    That is of second order if the bonds commute, and else of first. Layers that make no whole round
    begin as the identity.
    """
    rounds = max(layers // colours, 1)
    bond_times = np.where(np.arange(layers) < rounds * colours, 1 / rounds, 0)
    site_times = np.zeros(layers + 1)
    for start in range(0, rounds * colours, colours):
        site_times[[start, min(start + colours, layers)]] += 0.5 / rounds
    return Schedule(
        colours=tuple(layer % colours for layer in range(layers)),
        bond_times=tuple(bond_times.tolist()),
        site_times=tuple(site_times.tolist()),
    )


def back_and_forth(colours: int, layers: int) -> Schedule:
    """Return A B C D C B A B …, in which a layer ends one sweep and begins the next.

    Two sweeps are a step of second order. Each layer has the time up to halfway to the neighbours
    of its colour, so that any number of layers serves.
    """
    period = max(2 * colours - 2, 1)
    places = np.arange(layers) % period
    sequence = np.minimum(places, period - places)
    bond_times = np.zeros(layers)
    for colour in range(min(colours, layers)):
        its_layers = np.flatnonzero(sequence == colour)
        borders = [0, *(its_layers[1:] + its_layers[:-1]) / 2 / max(layers - 1, 1), 1]
        bond_times[its_layers] = np.diff(borders)
    site_times = np.convolve(np.full(layers, 1 / layers), [0.5, 0.5])
    return Schedule(
        colours=tuple(sequence.tolist()),
        bond_times=tuple(bond_times.tolist()),
        site_times=tuple(site_times.tolist()),
    )


def _symmetric_step(colours: int) -> Schedule:
    """Return A B C D C B A, with the fields around D, so that the A's of two steps can merge."""
    halves = [0.5] * (colours - 1)
    pauses = [0.0] * (colours - 1)
    return Schedule(
        colours=(*range(colours), *reversed(range(colours - 1))),
        bond_times=(*halves, 1.0, *halves),
        site_times=(*pauses, 0.5, 0.5, *pauses),
    )


def _of_fourth_order(step: Schedule, layers: int) -> list[Schedule]:
    """Return Suzuki's formula of this step of second order, if one fits within the layers."""
    # The last layer of a step is the first of the next, unless fields part them.
    shared = 0 if step.site_times[0] else 1
    stride = len(step.colours) - shared
    count = (layers - shared) // (len(STAGES[4]) * stride)
    if not count:
        return []
    shares = np.tile(STAGES[4], count) / count
    colours = np.zeros(len(shares) * stride + shared, int)
    bond_times = np.zeros(len(colours))
    site_times = np.zeros(len(colours) + 1)
    for number, share in enumerate(shares):
        start = number * stride
        end = start + len(step.colours)
        colours[start:end] = step.colours
        bond_times[start:end] += share * np.array(step.bond_times)
        site_times[start : end + 1] += share * np.array(step.site_times)
    schedule = Schedule(
        colours=tuple(colours.tolist()),
        bond_times=tuple(bond_times.tolist()),
        site_times=tuple(site_times.tolist()),
    )
    return [schedule]
