"""Quantum trajectories (Monte Carlo wave functions), on a state vector that slides along a circuit.

A qubit joins the state at its first two-qubit gate, and is measured straight after its last. Along
a chain or a narrow strip only a few are live at a time, so the cost is linear in the length.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools

import numpy as np

from vqs_cirq.hardware.gates.algebras import phased_xz
from vqs_cirq.simulators.virtual.effort import AMPLITUDE_SECONDS
from vqs_cirq.simulators.virtual.ordering import Precedence
from vqs_cirq.simulators.virtual.wide import shots
from vqs_cirq.simulators.virtual.wide.unravelling import Unravelled, unravel
from vqs_cirq.simulators.virtual.wiring import Block, Link, Network
from vqs_cirq.support.kernels import threads

# Each run of this many shots has its own random stream, whichever thread takes it. A judgement:
# shorter runs share out more evenly, and repeat more set-up. Seeded shots depend on it.
_RUN_SHOTS = 2048
# What a step costs beside its amplitudes, in amplitudes. A judgement, for the estimate of time.
_STEP_OVERHEAD = 32
# The entry of an open gate in the tables: no error, and a unitary that comes with each row.
_OPEN_GATE = Unravelled(
    unitary=np.zeros((4, 4), complex),
    hazard=0.0,
    errors=np.zeros((0, 4, 4), complex),
)


@dataclasses.dataclass
class _PairStep:
    """All that happens to one pair of wires in a row.

    Attributes:
        links: The gates and channels, each with the place in the pair of its first qubit.
        ends: The blocks that then measure or drop a wire.
    """

    wires: tuple[int, ...]
    links: list[tuple[Link, int]] = dataclasses.field(default_factory=list)
    ends: list[Block] = dataclasses.field(default_factory=list)


class Trajectories:
    """An exact sampler of a wiring, which follows each shot by itself.

    Attributes:
        width: The most qubits that are live at any time.
        entries: The amplitudes summed over all steps, to which a shot's time is proportional.
    """

    def __init__(self, wiring: Network) -> None:
        self._wiring = wiring
        steps = _pair_steps(wiring)
        precedence = Precedence([step.wires for step in steps])
        order = precedence.narrowest()
        self._steps = [steps[number] for number in order]
        widths = precedence.widths(order)
        self.width = max(widths)
        self.entries = sum((1 << width) + _STEP_OVERHEAD for width in widths)

    def seconds(self, repetitions: int) -> float:
        """Return about how long one core takes for a row of this many shots."""
        return repetitions * self.entries * AMPLITUDE_SECONDS

    def __call__(
        self, exponents: np.ndarray, repetitions: int, generator: np.random.Generator
    ) -> np.ndarray:
        """Return bits by (row, shot, bit), for `exponents` by (row, gate, x z axis)."""
        tables = self._tables
        gates = phased_xz(exponents)
        bit_count = self._wiring.bits
        bits = np.zeros((len(gates), repetitions, bit_count), np.int8)
        runs = list(itertools.product(range(len(gates)), range(0, repetitions, _RUN_SHOTS)))
        streams = generator.spawn(len(runs))
        thread_count = max(min(threads.thread_count(), len(runs)), 1)

        def follow_share(thread: int) -> None:
            for number in range(thread, len(runs), thread_count):
                row, first_shot = runs[number]
                shots.follow(
                    tables=tables,
                    gates=gates[row],
                    width=self.width,
                    generator=streams[number],
                    bits=bits[row, first_shot : first_shot + _RUN_SHOTS],
                )

        threads.spread(follow_share, range(thread_count))
        return bits

    @functools.cached_property
    def _tables(self) -> shots.Tables:
        """The circuit in the arrays that the compiled loop reads."""
        sites = []
        variables = []
        for step in self._steps:
            for link, place in step.links:
                if isinstance(link, int):
                    sites.append(_OPEN_GATE)
                    variables.append(2 * link + place)
                else:
                    sites.append(unravel(link, self._wiring.algebra, place))
                    variables.append(-1)
        errors = np.concatenate([site.errors for site in sites])
        return shots.Tables(
            instructions=_instructions(self._steps),
            sites=np.cumsum([0, *(len(step.links) for step in self._steps)]),
            unitaries=np.array([site.unitary for site in sites]),
            variables=np.array(variables),
            hazards=np.cumsum([site.hazard for site in sites], dtype=float),
            first_errors=np.cumsum([0, *(len(site.errors) for site in sites)]),
            errors=np.ascontiguousarray(errors),
            effects=np.ascontiguousarray(errors.conj().swapaxes(1, 2) @ errors),
        )


def _pair_steps(wiring: Network) -> list[_PairStep]:
    """Merge the blocks that follow each other on one pair of wires into steps."""
    steps: list[_PairStep] = []
    latest: dict[int, _PairStep] = {}
    for block in wiring.blocks:
        step = latest.get(block.inputs[0])
        if step is None or step is not latest.get(block.inputs[-1]):
            if len(block.inputs) == 1:
                partner = wiring.width + len(steps)
                step = _with_idle_partner(block.inputs[0], partner, wiring.algebra.size)
            else:
                step = _PairStep(block.inputs)
            steps.append(step)
            for wire in block.inputs:
                latest[wire] = step

        for wire, chain in zip(block.inputs, block.chains, strict=True):
            place = step.wires.index(wire)
            step.links += [(link, place) for link in chain if link is not wiring.algebra.start]
        if len(block.inputs) == 2:
            step.links.append((block.matrix, step.wires.index(block.inputs[0])))
        else:
            step.ends.append(block)
            del latest[block.inputs[0]]
    return steps


def _with_idle_partner(wire: int, partner: int, matrix_size: int) -> _PairStep:
    """Return a step for a lone wire and a new one that nothing touches, since steps need pairs."""
    identity = np.eye(matrix_size)
    drop_partner = Block(inputs=(partner,), chains=[], matrix=identity, outputs={})
    return _PairStep(wires=(wire, partner), links=[(identity, 1)], ends=[drop_partner])


def _instructions(steps: list[_PairStep]) -> np.ndarray:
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
