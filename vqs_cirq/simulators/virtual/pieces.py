"""The pieces of a network that only a shared measurement key holds together.

A circuit that learns a layer's noise is as wide as the chip, but each of its pairs is alone.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import networkx as nx

from vqs_cirq.simulators.virtual.wiring import Block, Link, Network


class Piece(NamedTuple):
    """A network of its own, and the numbers that its open gates and its bits have in the whole."""

    network: Network
    gates: list[int]
    bits: list[int]


def split_into_pieces(network: Network) -> list[Piece]:
    """Return the sets of blocks that share no wire and have a measurement, or none if it is one."""
    graph = nx.Graph()
    for wires in dict.fromkeys(block.inputs for block in network.blocks):
        nx.add_path(graph, wires)
    components = sorted(map(sorted, nx.connected_components(graph)))
    if len(components) == 1:
        return []
    piece_of = {wire: number for number, wires in enumerate(components) for wire in wires}
    blocks: list[list[Block]] = [[] for _ in components]
    for block in network.blocks:
        blocks[piece_of[block.inputs[0]]].append(block)
    pieces = [_renumber(network, *members) for members in zip(components, blocks, strict=True)]
    return [piece for piece in pieces if piece.bits]


def _renumber(network: Network, wires: list[int], blocks: list[Block]) -> Piece:
    """Return these blocks as a piece, whose wires, open gates and bits each count from 0."""
    wire_of = {wire: number for number, wire in enumerate(wires)}
    gates: list[int] = []
    bits: list[int] = []

    def new_link(link: Link) -> Link:
        if not isinstance(link, int):
            return link
        gates.append(link)
        return len(gates) - 1

    def new_axis(axis: Hashable) -> Hashable:
        if isinstance(axis, int):
            return wire_of[axis]
        return ("bit", len(bits)) if isinstance(axis, tuple) and axis[0] == "bit" else axis

    new_blocks = []
    for block in blocks:
        new_block = block._replace(
            inputs=tuple(wire_of[wire] for wire in block.inputs),
            chains=[list(map(new_link, chain)) for chain in block.chains],
            outputs={new_axis(axis): size for axis, size in block.outputs.items()},
            bit=None if block.bit is None else len(bits),
        )
        new_blocks.append(new_block)
        if block.bit is not None:
            bits.append(block.bit)
    piece = Network(algebra=network.algebra, width=len(wires), blocks=new_blocks, bits=len(bits))
    return Piece(piece, gates, bits)
