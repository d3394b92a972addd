"""A network as steps on pairs of wires, in an order that keeps few wires live at once."""

from __future__ import annotations

import dataclasses

import numpy as np

from vqs_cirq.simulators.virtual.ordering import Precedence
from vqs_cirq.simulators.virtual.wiring import Block, Link, Network


@dataclasses.dataclass
class PairStep:
    """All that happens to one pair of wires in a row.

    Attributes:
        links: The gates and channels, each with the place in the pair of its first qubit.
        ends: The blocks that then measure or drop a wire.
    """

    wires: tuple[int, ...]
    links: list[tuple[Link, int]] = dataclasses.field(default_factory=list)
    ends: list[Block] = dataclasses.field(default_factory=list)


def ordered_steps(network: Network) -> tuple[list[PairStep], list[int]]:
    """Return the steps in their narrowest order, and the number of live wires at each."""
    steps = _pair_steps(network)
    precedence = Precedence([step.wires for step in steps])
    order = precedence.narrowest()
    return [steps[number] for number in order], precedence.widths(order)


def _pair_steps(wiring: Network) -> list[PairStep]:
    """Merge the blocks that follow each other on one pair of wires into steps."""
    steps: list[PairStep] = []
    latest: dict[int, PairStep] = {}
    for block in wiring.blocks:
        step = latest.get(block.inputs[0])
        if step is None or step is not latest.get(block.inputs[-1]):
            if len(block.inputs) == 1:
                partner = wiring.width + len(steps)
                step = _with_idle_partner(block.inputs[0], partner, wiring.algebra.size)
            else:
                step = PairStep(block.inputs)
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


def _with_idle_partner(wire: int, partner: int, matrix_size: int) -> PairStep:
    """Return a step for a lone wire and a new one that nothing touches, since steps need pairs."""
    identity = np.eye(matrix_size)
    drop_partner = Block(inputs=(partner,), chains=[], matrix=identity, outputs={})
    return PairStep(wires=(wire, partner), links=[(identity, 1)], ends=[drop_partner])
