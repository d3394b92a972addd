"""Shots are drawn one by one here, from a state vector that slides along the circuit.

A qubit joins the state at its first two-qubit gate, and is measured straight after its last. Along
a chain or a narrow strip only a few are live at a time, so the cost is linear in the length.
"""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from vqs_cirq.hardware.gates.algebras import phased_xz
from vqs_cirq.simulators.virtual.ordering import Precedence
from vqs_cirq.simulators.virtual.wide import shots
from vqs_cirq.simulators.virtual.wide.unravelling import Unravelled, unravel
from vqs_cirq.simulators.virtual.wiring import Block, Link, Wiring
from vqs_cirq.support.kernels import threads

# Each run of this many shots has a random stream of its own, whichever thread takes it.
_RUN = 2048
# What a step costs beside its amplitudes, in amplitudes.
_OVERHEAD = 32
_OPEN_GATE = Unravelled(np.zeros((4, 4), complex), 0.0, np.zeros((0, 4, 4), complex))


@dataclasses.dataclass
class _LiveOperation:
    """This is what happens to a pair in a row: links, with their first qubit's place, then ends."""

    wires: tuple[int, ...]
    links: list[tuple[Link, int]] = dataclasses.field(default_factory=list)
    ends: list[Block] = dataclasses.field(default_factory=list)


class Trajectories:
    """This is an exact sampler of a wiring.

    Attributes:
        width: The most qubits that are live at any time.
        entries: The amplitudes summed over all steps, to which a shot's time is proportional.
    """

    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        steps = _steps(wiring)
        precedence = Precedence([step.wires for step in steps])
        order = precedence.narrowest()
        self._steps = [steps[k] for k in order]
        widths = precedence.widths(order)
        self.width = max(widths)
        self.entries = sum((1 << width) + _OVERHEAD for width in widths)

    def __call__(
        self, exponents: np.ndarray, repetitions: int, generator: np.random.Generator
    ) -> np.ndarray:
        """Return bits by (row, shot, bit), for `exponents` by (row, gate, x z axis)."""
        tables, gates = self._tables, phased_xz(exponents)
        bits = np.zeros((len(gates), repetitions, sum(self._wiring.keys.values())), np.int8)
        runs = [(row, k) for row in range(len(gates)) for k in range(0, repetitions, _RUN)]
        streams = generator.spawn(len(runs))
        count = max(min(threads.thread_count(), len(runs)), 1)

        def work(share: int) -> None:
            for (row, start), stream in zip(runs[share::count], streams[share::count], strict=True):
                shots.follow(
                    tables, gates[row], self.width, stream, bits[row, start : start + _RUN]
                )

        threads.spread(work, range(count))
        return bits

    @functools.cached_property
    def _tables(self) -> shots.Tables:
        links = [pair for step in self._steps for pair in step.links]
        sites = [
            _OPEN_GATE if isinstance(link, int) else unravel(link, self._wiring.algebra, place)
            for link, place in links
        ]
        errors = np.concatenate([site.errors for site in sites])
        return shots.Tables(
            _instructions(self._steps),
            np.cumsum([0, *(len(step.links) for step in self._steps)]),
            np.array([site.unitary for site in sites]),
            np.array([2 * link + place if isinstance(link, int) else -1 for link, place in links]),
            np.cumsum([site.hazard for site in sites], dtype=float),
            np.cumsum([0, *(len(site.errors) for site in sites)]),
            np.ascontiguousarray(errors),
            np.ascontiguousarray(errors.conj().swapaxes(1, 2) @ errors),
        )


def _steps(wiring: Wiring) -> list[_LiveOperation]:
    steps: list[_LiveOperation] = []
    current: dict[int, _LiveOperation] = {}
    idle = np.eye(wiring.algebra.size)
    for block in wiring.blocks:
        step = current.get(block.inputs[0])
        if step is None or step is not current.get(block.inputs[-1]):
            step = _LiveOperation(block.inputs)
            if len(block.inputs) == 1:
                # A lone qubit gets a partner that nothing touches, so that every step is a pair's.
                partner = wiring.width + len(steps)
                step = _LiveOperation(
                    (*block.inputs, partner), [(idle, 1)], [Block((partner,), [], idle, {})]
                )
            steps.append(step)
            current |= dict.fromkeys(block.inputs, step)
        for wire, chain in zip(block.inputs, block.chains, strict=True):
            place = step.wires.index(wire)
            step.links += [(link, place) for link in chain if link is not wiring.algebra.start]
        if len(block.inputs) == 2:
            step.links.append((block.matrix, step.wires.index(block.inputs[0])))
        else:
            step.ends.append(block)
            del current[block.inputs[0]]
    return steps


def _instructions(steps: list[_LiveOperation]) -> np.ndarray:
    found: list[tuple[int, int, int, int]] = []
    live: list[int] = []
    for number, step in enumerate(steps):
        joining = [wire for wire in step.wires if wire not in live]
        found += [(shots.JOIN, 0, 0, 0)] * len(joining)
        live += joining
        found.append((shots.TURN, number, live.index(step.wires[0]), live.index(step.wires[1])))
        for end in step.ends:
            (wire,) = end.inputs
            column = -1 if end.bit is None else end.bit
            found.append((shots.MEASURE, live.index(wire), column, end.flipped))
            live.remove(wire)
            if wire in end.outputs:
                found.append((shots.JOIN, 1, 0, 0))
                live.append(wire)
    return np.array(found, np.int64)
