"""Commuting rotations that turn together make a generator, and commuting generators a layer.

One is differentiated by a general parameter-shift rule (Wierichs et al., arXiv 2107.12390).
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Hashable, Sequence

import numpy as np
import sympy

from vqs_cirq.compiler.network.rotations import Turned
from vqs_cirq.model.operators.pauli import IDENTITY, Pauli
from vqs_cirq.symbolic.gates.kinds import Rotation
from vqs_cirq.symbolic.gates.program import Program

# A longer rule is no saving, and more independent strings than this have too many eigenvalues.
_LONGEST_RULE, _HIGHEST_RANK = 4, 8
# The weights of a rule may multiply the noise by this, over probing each string by itself.
_NOISE = 1.25


@dataclasses.dataclass(eq=False)
class RotationGenerator:
    """A generator is G = Σ share·P over `turns`, whose angles move as their shares do."""

    turns: list[Turned]
    shares: list[float]

    def commutes(self, turns: Sequence[Turned]) -> bool:
        """Tell whether each of its strings commutes with each of these."""
        return all(a.string.pauli.commutes(b.string.pauli) for a in self.turns for b in turns)

    @functools.cached_property
    def rule(self) -> list[tuple[float, float]] | None:
        """This is its parameter-shift rule: pairs (α, w) with f′(0) = Σ w·f(α), if a few will do.

        That holds for any odd f whose frequencies are halves of the sums and differences of G's
        eigenvalues. An excitation has the eigenvalues 0 and ±1, and needs two pairs.
        """
        if (levels := self._levels()) is None:
            return None
        sums = np.abs([np.add.outer(levels, levels), np.subtract.outer(levels, levels)]) / 2
        rates = np.setdiff1d(sums.round(12), [0])
        if not 0 < len(rates) <= _LONGEST_RULE:
            return None
        angles = (2 * np.arange(len(rates)) + 1) * np.pi / (2 * rates.max())
        sines = np.sin(np.outer(rates, angles))
        weights = np.linalg.lstsq(sines, rates)[0]
        is_exact = np.allclose(sines @ weights, rates, rtol=1e-11, atol=0)
        if not is_exact or np.abs(weights).sum() > _NOISE * np.abs(self.shares).sum():
            return None
        return list(zip(angles.tolist(), weights.tolist(), strict=True))

    def _levels(self) -> np.ndarray | None:
        """Return the eigenvalues, from those of each string in the joint eigenspaces."""
        group = {IDENTITY: np.ones(1)}
        for turn in self.turns:
            if (pauli := turn.string.pauli) not in group:
                if len(group) == 2**_HIGHEST_RANK:
                    return None
                group = _doubled(group, pauli)
        pairs = zip(self.turns, self.shares, strict=True)
        total = np.sum([share * t.string.sign * group[t.string.pauli] for t, share in pairs], 0)
        return np.unique(total.round(12))


def _doubled(group: dict[Pauli, np.ndarray], pauli: Pauli) -> dict[Pauli, np.ndarray]:
    found = {}
    for member, values in group.items():
        phase, product = member.times(pauli)
        found[member], found[product] = np.tile(values, 2), phase.real * np.append(values, -values)
    return found


def layers_of(program: Program, turns: Sequence[Turned]) -> list[list[RotationGenerator]]:
    """Put each generator in the earliest layer. Only rotations that commute change places."""
    layers: list[list[RotationGenerator]] = []
    for generator in _generators(program, turns):
        depth = len(layers)
        while depth and all(other.commutes(generator.turns) for other in layers[depth - 1]):
            depth -= 1
        if depth == len(layers):
            layers.append([])
        layers[depth].append(generator)
    return layers


def _generators(program: Program, turns: Sequence[Turned]) -> list[RotationGenerator]:
    found: list[RotationGenerator] = []
    latest: dict[Hashable, int] = {}
    for turn in turns:
        share, dependence = _dependence(program, turn)
        place = latest.get(dependence)
        if place is not None and all(later.commutes([turn]) for later in found[place:]):
            found[place].turns.append(turn)
            found[place].shares.append(share)
        else:
            latest[dependence] = len(found)
            found.append(RotationGenerator([turn], [share]))
    return list(itertools.chain.from_iterable(map(_whole_or_split, found)))


def _whole_or_split(generator: RotationGenerator) -> list[RotationGenerator]:
    largest = max(generator.shares, key=abs)
    whole = RotationGenerator(generator.turns, [share / largest for share in generator.shares])
    if len(whole.turns) > 1 and whole.rule and len(whole.rule) <= len(whole.turns):
        return [whole]
    return [RotationGenerator([turn], [1.0]) for turn in generator.turns]


def _dependence(program: Program, turn: Turned) -> tuple[float, Hashable]:
    """Return the c and the f of an angle c·f(θ) + constant.

    A constant angle moves like no other.
    """
    if turn.position is None:
        return 1.0, object()
    gate = program.gates[turn.position]
    assert isinstance(gate, Rotation)
    symbols = gate.angle.free_symbols
    moving = sympy.expand_mul(gate.angle).as_independent(*symbols, as_Add=True)[1]
    factor, dependence = moving.as_independent(*symbols, as_Add=False)
    return (float(factor), dependence) if dependence.free_symbols else (1.0, object())
