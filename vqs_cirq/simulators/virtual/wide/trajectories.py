"""Quantum trajectories (Monte Carlo wave functions), on a state vector that slides along a circuit.

A qubit joins the state at its first two-qubit gate, and is measured straight after its last. Along
a chain or a narrow strip only a few are live at a time, so the cost is linear in the length.
"""

from __future__ import annotations

import itertools

import numpy as np

from vqs_cirq.hardware.gates.algebras import Algebra, phased_xz
from vqs_cirq.simulators.virtual.steps import PairStep
from vqs_cirq.simulators.virtual.wide import shots
from vqs_cirq.simulators.virtual.wide.unravelling import Unravelled, unravel
from vqs_cirq.simulators.virtual.wiring import Network
from vqs_cirq.support.kernels import threads

# Each run of this many shots has its own random stream, whichever thread takes it. A judgement:
# shorter runs share out more evenly, and repeat more set-up. Seeded shots depend on it.
_RUN_SHOTS = 2048
# One core's seconds, as `benchmarks.virtual` fitted them: for a site in the preparation of a run;
# for an amplitude of one shot in a step, and an instruction beside that; and for an error, and each
# amplitude that it changes.
SITE_SECONDS = 1e-7
_AMPLITUDE_SECONDS = 5e-10
_STEP_SECONDS = 8e-9
_ERROR_SECONDS = 4e-7
_ERROR_AMPLITUDE_SECONDS = 8e-9
# The entry of an open gate in the tables: no error, and a unitary that comes with each row.
_OPEN_GATE = Unravelled(
    unitary=np.zeros((4, 4), complex),
    hazard=0.0,
    errors=np.zeros((0, 4, 4), complex),
)


class Trajectories:
    """An exact sampler of a network, which follows eight shots at once.

    Args:
        network: The circuit.
        steps: Its steps, in the order that they are to be taken.
        widths: The number of live wires at each.
    """

    def __init__(self, network: Network, steps: list[PairStep], widths: list[int]) -> None:
        self._bit_count = network.bits
        self._widths = widths
        self._tables = tabulate(steps, network.algebra, _instructions(steps))

    def seconds(self, repetitions: int) -> float:
        """Return about how long one core takes for a row of this many shots."""
        tables = self._tables
        amplitudes = np.exp2(self._widths)
        hazards = np.diff(tables.hazards[tables.sites[1:] - 1], prepend=0)
        following = amplitudes.sum() * _AMPLITUDE_SECONDS + len(tables.instructions) * _STEP_SECONDS
        erring = hazards @ (_ERROR_SECONDS + amplitudes * _ERROR_AMPLITUDE_SECONDS)
        preparing = len(tables.hazards) * SITE_SECONDS * max(repetitions / _RUN_SHOTS, 1)
        return float(max(repetitions, shots.LANES) * (following + erring) + preparing)

    def __call__(
        self, exponents: np.ndarray, repetitions: int, generator: np.random.Generator
    ) -> np.ndarray:
        """Return bits by (row, shot, bit), for `exponents` by (row, gate, x z axis)."""
        bits = np.zeros((len(exponents), repetitions, self._bit_count), np.int8)
        runs = list(itertools.product(range(len(exponents)), range(0, repetitions, _RUN_SHOTS)))
        streams = generator.spawn(len(runs))

        def follow_run(number: int) -> None:
            row, first_shot = runs[number]
            shots.follow(
                tables=self._tables,
                gates=phased_xz(exponents[row]),
                width=max(self._widths),
                generator=streams[number],
                bits=bits[row, first_shot : first_shot + _RUN_SHOTS],
            )

        threads.share_out(follow_run, len(runs))
        return bits


def tabulate(steps: list[PairStep], algebra: Algebra, instructions: np.ndarray) -> shots.Tables:
    """Return the circuit in the arrays that a compiled loop reads."""
    sites = []
    variables = []
    for step in steps:
        for link, place in step.links:
            if isinstance(link, int):
                sites.append(_OPEN_GATE)
                variables.append(2 * link + place)
            else:
                sites.append(unravel(link, algebra, place))
                variables.append(-1)
    # Equal channels are unravelled once, and their errors are stored once.
    distinct = {id(site): site for site in sites}
    errors = np.concatenate([site.errors for site in distinct.values()])
    ends = itertools.accumulate((len(site.errors) for site in distinct.values()), initial=0)
    ranges = dict(zip(distinct, itertools.pairwise(ends), strict=True))
    return shots.Tables(
        instructions=instructions,
        sites=np.cumsum([0, *(len(step.links) for step in steps)]),
        unitaries=np.array([site.unitary for site in sites]),
        variables=np.array(variables),
        hazards=np.cumsum([site.hazard for site in sites], dtype=float),
        error_ranges=np.array([ranges[id(site)] for site in sites]),
        errors=np.ascontiguousarray(errors),
        effects=np.ascontiguousarray(errors.conj().swapaxes(1, 2) @ errors),
    )


def _instructions(steps: list[PairStep]) -> np.ndarray:
    """Return the instructions of the compiled loop, as `shots` defines them."""
    join_at_zero = (shots.JOIN, 0, 0, 0)
    join_as_measured = (shots.JOIN, 1, 0, 0)
    instructions: list[tuple[int, int, int, int]] = []
    # The wire of each bit of the state, from the lowest.
    live: list[int] = []
    for number, step in enumerate(steps):
        for wire in step.wires:
            if wire not in live:
                instructions.append(join_at_zero)
                live.append(wire)
        first, second = map(live.index, step.wires)
        instructions.append((shots.TURN, number, first, second))
        for end in step.ends:
            (wire,) = end.inputs
            column = -1 if end.bit is None else end.bit
            instructions.append((shots.MEASURE, live.index(wire), column, end.flipped))
            live.remove(wire)
            if wire in end.outputs:
                instructions.append(join_as_measured)
                live.append(wire)
    return np.array(instructions, np.int64)
