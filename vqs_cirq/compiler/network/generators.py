"""Generators of several Pauli strings, and their generalised parameter-shift rules.

Commuting rotations that turn together make a generator G = Σ share·P, and commuting generators a
layer. A generator is differentiated as a whole, by a rule f′(0) = Σ w·f(α) with a few angles α
(Wierichs et al., arXiv 2107.12390).
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Hashable, Sequence

import numpy as np
import sympy

from vqs_cirq.compiler.network.rotations import PauliRotation
from vqs_cirq.model.operators.pauli import IDENTITY, Pauli
from vqs_cirq.symbolic.gates.kinds import Rotation
from vqs_cirq.symbolic.gates.program import Program

# The most angles in a rule. A judgement: each angle is a circuit, so a longer rule is no saving.
_LONGEST_RULE = 4
# The most independent strings in a generator. A judgement: r of them have up to 2^r eigenvalues.
_HIGHEST_RANK = 8
# The most by which a rule's weights may multiply the shot noise, over probing each string by
# itself. A judgement, which trades shots for fewer circuits.
_NOISE_FACTOR = 1.25
# Eigenvalues and frequencies that agree to this many decimals are equal, up to rounding.
_DECIMALS = 12
# The relative error within which a rule is exact, up to rounding.
_RULE_ROUNDING = 1e-11


@dataclasses.dataclass(eq=False)
class RotationGenerator:
    """The generator G = Σ share·P of commuting rotations, whose angles move as their shares do."""

    turns: list[PauliRotation]
    shares: list[float]

    def commutes(self, turns: Sequence[PauliRotation]) -> bool:
        """Tell whether each of its strings commutes with each of these."""
        return all(a.string.pauli.commutes(b.string.pauli) for a in self.turns for b in turns)

    @functools.cached_property
    def rule(self) -> list[tuple[float, float]] | None:
        """The parameter-shift rule: pairs (α, w) with f′(0) = Σ w·f(α), or None if a few won't do.

        That holds for any odd f whose frequencies are halves of the sums and differences of G's
        eigenvalues. An excitation has the eigenvalues 0 and ±1, and needs two pairs.
        """
        levels = self._eigenvalues()
        if levels is None:
            return None
        halves = np.abs([np.add.outer(levels, levels), np.subtract.outer(levels, levels)]) / 2
        frequencies = np.setdiff1d(halves.round(_DECIMALS), [0])
        if not 0 < len(frequencies) <= _LONGEST_RULE:
            return None
        angles = (2 * np.arange(len(frequencies)) + 1) * np.pi / (2 * frequencies.max())
        # The rule must give the slope ω of each sin(ωα).
        sines = np.sin(np.outer(frequencies, angles))
        weights = np.linalg.lstsq(sines, frequencies)[0]
        is_exact = np.allclose(sines @ weights, frequencies, rtol=_RULE_ROUNDING, atol=0)
        is_noisy = np.abs(weights).sum() > _NOISE_FACTOR * np.abs(self.shares).sum()
        if is_noisy or not is_exact:
            return None
        return list(zip(angles.tolist(), weights.tolist(), strict=True))

    def _eigenvalues(self) -> np.ndarray | None:
        """Return G's distinct eigenvalues, or None if it has too many independent strings."""
        # The group that the strings generate, with each member's value in each joint eigenspace.
        group = {IDENTITY: np.ones(1)}
        for turn in self.turns:
            if turn.string.pauli not in group:
                if len(group) == 2**_HIGHEST_RANK:
                    return None
                group = _extend_group(group, turn.string.pauli)
        contributions = [
            share * turn.string.sign * group[turn.string.pauli]
            for turn, share in zip(self.turns, self.shares, strict=True)
        ]
        return np.unique(np.sum(contributions, axis=0).round(_DECIMALS))


def _extend_group(group: dict[Pauli, np.ndarray], pauli: Pauli) -> dict[Pauli, np.ndarray]:
    """Return the group with one more generator, which splits each eigenspace into its +1 and −1."""
    extended = {}
    for member, values in group.items():
        phase, product = member.times(pauli)
        extended[member] = np.tile(values, 2)
        extended[product] = phase.real * np.append(values, -values)
    return extended


def layers_of(program: Program, turns: Sequence[PauliRotation]) -> list[list[RotationGenerator]]:
    """Put each generator in the earliest layer. Only rotations that commute change places."""
    layers: list[list[RotationGenerator]] = []
    for generator in _collect_generators(program, turns):
        depth = len(layers)
        while depth and all(other.commutes(generator.turns) for other in layers[depth - 1]):
            depth -= 1
        if depth == len(layers):
            layers.append([])
        layers[depth].append(generator)
    return layers


def _collect_generators(
    program: Program, turns: Sequence[PauliRotation]
) -> list[RotationGenerator]:
    """Join each rotation to the last generator that moves with it, if it commutes back to there."""
    generators: list[RotationGenerator] = []
    latest: dict[Hashable, int] = {}
    for turn in turns:
        share, dependence = _factorise_angle(program, turn)
        place = latest.get(dependence)
        if place is not None and all(later.commutes([turn]) for later in generators[place:]):
            generators[place].turns.append(turn)
            generators[place].shares.append(share)
        else:
            latest[dependence] = len(generators)
            generators.append(RotationGenerator([turn], [share]))
    return [part for generator in generators for part in _keep_or_split(generator)]


def _keep_or_split(generator: RotationGenerator) -> list[RotationGenerator]:
    """Return the generator with its largest share 1 if it has a short rule, or else its strings."""
    largest = max(generator.shares, key=abs)
    whole = RotationGenerator(generator.turns, [share / largest for share in generator.shares])
    if len(whole.turns) > 1 and whole.rule and len(whole.rule) <= len(whole.turns):
        return [whole]
    return [RotationGenerator([turn], shares=[1.0]) for turn in generator.turns]


def _factorise_angle(program: Program, turn: PauliRotation) -> tuple[float, Hashable]:
    """Return the c and the f of an angle c·f(θ) + constant.

    A constant angle moves like no other, so its f is a new object.
    """
    if turn.position is None:
        return 1.0, object()
    gate = program.gates[turn.position]
    assert isinstance(gate, Rotation)
    symbols = gate.angle.free_symbols
    _, variable_part = sympy.expand_mul(gate.angle).as_independent(*symbols, as_Add=True)
    factor, dependence = variable_part.as_independent(*symbols, as_Add=False)
    if not dependence.free_symbols:
        return 1.0, object()
    return float(factor), dependence
