"""Quantum trajectories that share their beginnings, for circuits with many qubits live at once.

Each shot is an independent draw from the exact distribution, up to rounding in single precision.
The state vector slides along the circuit, as that of `wide/trajectories.py` does.
"""

from __future__ import annotations

import dataclasses
import itertools
import math

import numpy as np

from vqs_cirq.hardware.gates.algebras import Expectations, phased_xz
from vqs_cirq.simulators.virtual.deep import tree
from vqs_cirq.simulators.virtual.deep.layout import REMOVE, TURN, Layout
from vqs_cirq.simulators.virtual.noise_tables import misread, misreadings
from vqs_cirq.simulators.virtual.steps import PairStep
from vqs_cirq.simulators.virtual.wide.trajectories import SITE_SECONDS, tabulate
from vqs_cirq.simulators.virtual.wiring import Network
from vqs_cirq.support.kernels import threads
from vqs_cirq.support.kernels.passes import aligned_states

# A sweep is cut into at least `_FEWEST_RUNS` runs for threads to take, each with its own random
# stream, and with a number of shots in the range `_RUN_SHOTS`. Both are judgements: longer runs
# share more states, and shorter ones keep more threads busy. Seeded shots depend on them.
_FEWEST_RUNS = 8
_RUN_SHOTS = (32, 1 << 16)
# One core's seconds, as `benchmarks.virtual` fitted them: for a float of the state in a step; for
# an instruction beside that; and for drawing an error.
_FLOAT_SECONDS = 7.5e-11
_INSTRUCTION_SECONDS = 2e-8
_ERROR_SECONDS = 6e-7
# Any other pass takes this share of a step's time.
_OTHER_PASS = 0.4
# A state of more floats than this leaves the cache of one core, and its passes are slower by
# `_UNCACHED`.
_CACHED_FLOATS = 1 << 17
_UNCACHED = 1.5
# About how many different errors a step has, to judge how many shots have the same one.
_ERRORS_OF_A_STEP = 20
# Smaller entries of a transfer matrix are rounding.
_ROUNDING = 1e-12


class Branches:
    """An exact sampler of a network, whose `steps` are in the order that they are to be taken."""

    def __init__(self, network: Network, steps: list[PairStep]) -> None:
        self._misread = np.zeros((2, network.bits))
        self._flipped = np.zeros(network.bits, np.int8)
        if network.algebra is Expectations:
            steps = [self._take_out_readout(step) for step in steps]

        uses = []
        for step in steps:
            uses += [step.wires, *(end.inputs for end in step.ends)]
        layout = Layout(uses, unit=tree.UNIT)
        for number, step in enumerate(steps):
            layout.turn(number, step.wires)
            for end in step.ends:
                (wire,) = end.inputs
                column = -1 if end.bit is None else end.bit
                layout.remove(wire, column, rejoins=wire in end.outputs)
                if end.flipped:
                    self._flipped[column] = 1
        self._sizes = np.array(layout.sizes)
        self._tables = tabulate(steps, network.algebra, layout.instructions)

    def seconds(self, repetitions: int) -> float:
        """Return about how long one core takes for a row of this many shots."""
        tables = self._tables
        kinds = tables.instructions[:, 0]
        is_turn = kinds == TURN
        steps_done = np.cumsum(is_turn)
        hazards = np.append(0, tables.hazards[tables.sites[1:] - 1])[steps_done]
        runs = max(repetitions / _RUN_SHOTS[1], 1)
        shots = repetitions / runs

        # Shots with up to one error share their states, but no two with different outcomes do.
        outcomes = np.exp2(np.minimum(np.cumsum(kinds == REMOVE), 60))
        clean = shots * np.exp(-hazards)
        once = clean * hazards
        shared = _occupied(clean, outcomes)
        shared += _occupied(once, outcomes * _ERRORS_OF_A_STEP * np.maximum(steps_done, 1))
        states = np.maximum(shared + shots - clean - once, min(shots, 1))

        passes = self._sizes * np.where(self._sizes > _CACHED_FLOATS, _UNCACHED, 1) * _FLOAT_SECONDS
        following = states @ (passes * np.where(is_turn, 1, _OTHER_PASS) + _INSTRUCTION_SECONDS)
        erring = np.diff(hazards, prepend=0) @ (states * passes + shots * _ERROR_SECONDS)
        return float(runs * (following + erring + len(tables.hazards) * SITE_SECONDS))

    def __call__(
        self, exponents: np.ndarray, repetitions: int, generator: np.random.Generator
    ) -> np.ndarray:
        """Return bits by (row, shot, bit), for `exponents` by (row, gate, x z axis)."""
        rows = len(exponents)
        bits = np.zeros((rows, repetitions, len(self._flipped)), np.int8)
        runs_of_a_row = math.ceil(_FEWEST_RUNS / rows)
        run_shots = int(np.clip(math.ceil(repetitions / runs_of_a_row), *_RUN_SHOTS))
        runs = list(itertools.product(range(rows), range(0, repetitions, run_shots)))
        streams = generator.spawn(len(runs))

        def follow_run(number: int) -> None:
            row, first_shot = runs[number]
            run_bits = bits[row, first_shot : first_shot + run_shots]
            tree.follow(
                tables=self._tables,
                gates=phased_xz(exponents[row]),
                states=aligned_states(len(run_bits).bit_length(), int(self._sizes.max())),
                generator=streams[number],
                bits=run_bits,
            )
            run_bits[:] = misread(run_bits > 0, self._misread, streams[number]) ^ self._flipped

        threads.share_out(follow_run, len(runs))
        return bits

    def _take_out_readout(self, step: PairStep) -> PairStep:
        """Return the step without each last channel that only flips a bit that is then measured.

        Those flips are drawn afterwards, so that shots which differ only in them share a state.
        """
        links = list(step.links)
        for end in step.ends:
            (wire,) = end.inputs
            if end.bit is None or wire in end.outputs:
                continue
            for number, (link, place) in reversed(list(enumerate(links))):
                if isinstance(link, np.ndarray) and len(link) > Expectations.size:
                    break
                if step.wires[place] != wire:
                    continue
                if isinstance(link, np.ndarray) and np.abs(link[3, 1:3]).max() < _ROUNDING:
                    self._misread[:, end.bit] = misreadings(link)
                    del links[number]
                break
        return dataclasses.replace(step, links=links)


def _occupied(balls: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """Return about how many of the bins hold one of the balls, which fall at random."""
    return -bins * np.expm1(-balls / bins)
