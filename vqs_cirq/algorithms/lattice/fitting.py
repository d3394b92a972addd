"""The fit of a recipe's weights on patches, by the method of Levenberg and Marquardt.

The loss is Σ ‖V·ψ − U·ψ‖² over the patches, up to a phase for each. Its Gauss-Newton matrix is
McLachlan's M, so that a step solves (M + damping)·δ = V. The damping is in proportion to the loss
(Yamashita and Fukushima, 2001), and its factor follows Nielsen's rule (1999).
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from vqs_cirq.algorithms.lattice import fidelity
from vqs_cirq.algorithms.lattice.ansatz import LatticeAnsatz, Recipe
from vqs_cirq.algorithms.lattice.directions import Directions
from vqs_cirq.algorithms.lattice.gates import block_slopes
from vqs_cirq.algorithms.lattice.patches import choose_offcuts, choose_patches
from vqs_cirq.algorithms.lattice.probes import fitting_probe
from vqs_cirq.algorithms.lattice.schedules import Schedule
from vqs_cirq.algorithms.lattice.surroundings import Features, Surroundings, separate_features
from vqs_cirq.algorithms.lattice.workbench import Workbench
from vqs_cirq.hardware.gates.native import NativeGate
from vqs_cirq.model.spin_lattice import SpinLattice
from vqs_cirq.simulators.exact.kernels.blocks import Projection, distance_between, project_target

# The sites of a patch at an effort of 1. A window of 3 × 4 is the least that holds a bond of the
# square lattice with all its neighbours.
_PATCH_SITES = 12
# The same from an effort of 4 on. A step then takes twenty times as long, and half a gigabyte.
_WIDE_PATCH_SITES = 16
# The most patches at an effort of 1. A judgement: a uniform lattice needs three to six.
_MOST_PATCHES = 10
# The most offcuts, and the weight of each in the loss. Judgements: they are to settle the angles
# that the patches leave open, and hardly to move the others.
_MOST_OFFCUTS = 3
_OFFCUT_SHARE = 0.1
# The most steps of a fit at an effort of 1. A judgement: most fits end after ten.
MOST_STEPS = 30
# The share of the loss that two steps must gain, at an effort of 1, for the fit to go on. A
# judgement.
_LEAST_GAIN = 0.03
# The steps at each time on the way to a fit's own, and the angle, in radians, by which a spin turns
# between two such times. Judgements: they keep each fit near its answer.
_PASSING_STEPS = 3
_STRIDE = 0.6
# The most such times. A judgement: it bounds the work on a time that is hopelessly long.
_MOST_STRIDES = 4
# The least damping, as a share of M's mean diagonal entry. M has single precision.
_LEAST_DAMPING = 1e-7
# The damping's first factor, and the one at which a step is given up. Judgements.
_FIRST_FACTOR = 0.1
_LARGEST_FACTOR = 1e9


class _Term(NamedTuple):
    """One patch's circuit, and the weight of its distance in the loss."""

    ansatz: LatticeAnsatz
    share: float


class _Point(NamedTuple):
    """Where a fit stands: its summed squared distance, its damping's factor, and its weights."""

    distance: float
    factor: float
    weights: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class PatchFitter:
    """The patches of a lattice, and the freedom that their circuits have.

    It fits the evolution of the lattice's start, or the whole unitary if it has none.
    """

    lattice: SpinLattice
    patches: Sequence[SpinLattice]
    offcuts: Sequence[SpinLattice]
    features_of: Callable[[SpinLattice], Features]
    directions: Directions
    effort: float

    @classmethod
    def of(cls, lattice: SpinLattice, native: NativeGate, effort: float) -> PatchFitter:
        """Choose the patches. A small lattice is its own patch, and all its angles are free."""
        size = _WIDE_PATCH_SITES if effort >= 4 else _PATCH_SITES
        patches = [lattice]
        offcuts = []
        features_of: Callable[[SpinLattice], Features] = separate_features
        if lattice.sites > size:
            patches = choose_patches(lattice, size, most=math.ceil(_MOST_PATCHES * effort**0.5))
            if lattice.sites > fidelity.MOST_SITES:
                offcuts = choose_offcuts(lattice, patches, _PATCH_SITES, _MOST_OFFCUTS)
            features_of = Surroundings.of(lattice).whitened_on([*patches, *offcuts]).features
        return cls(
            lattice=lattice,
            patches=patches,
            offcuts=offcuts,
            features_of=features_of,
            directions=Directions.of(lattice, native),
            effort=effort,
        )

    @property
    def is_whole(self) -> bool:
        """Whether the lattice is its own patch."""
        return self.patches[0] is self.lattice

    @property
    def scale(self) -> float:
        """The size of the lattice, over that of all the patches."""
        sizes = [part.sites + len(part.bonds) for part in (self.lattice, *self.patches)]
        return sizes[0] / sum(sizes[1:])

    def formula(self, schedule: Schedule, time: float) -> Recipe:
        """Return the recipe of a product formula."""
        return Recipe(
            schedule=schedule, features_of=self.features_of, directions=self.directions, time=time
        )

    def forecast(self, recipe: Recipe) -> float:
        """Return the −log(fidelity) that the patches lead one to expect of the whole lattice."""
        total = 0.0
        for patch in self.patches:
            probe = fitting_probe(patch, recipe.time)
            total += probe.loss(recipe.apply(patch, probe.start))
        return self.scale * total

    def fit(
        self, formula: Recipe, goal: float, bench: Workbench, earlier: Recipe | None = None
    ) -> Recipe:
        """Return the formula with fitted weights.

        Args:
            goal: The lattice's infidelity at which the fit may end.
            earlier: The fit of the same schedule at an earlier time, to begin from.
        """
        terms = [_Term(formula.ansatz(patch), 1.0) for patch in self.patches]
        terms += [_Term(formula.ansatz(offcut), _OFFCUT_SHARE) for offcut in self.offcuts]
        weights = np.zeros(terms[0].ansatz.weight_count)
        if not len(weights):
            return formula
        # A product formula is a good start while a spin turns by a stride in a round of the
        # colours.
        rounds = formula.layers / max(self.lattice.colour_count, 1)
        start_time = rounds * _STRIDE / self.lattice.rate
        if earlier is not None and earlier.weights is not None and earlier.time > start_time:
            start_time, weights = earlier.time, earlier.weights
        strides = math.ceil((formula.time - start_time) * self.lattice.rate / _STRIDE)
        strides = min(max(strides, 1), _MOST_STRIDES)
        for time in np.linspace(start_time, formula.time, strides + 1)[1:-1].tolist():
            weights = self._descend(terms, time, weights, _PASSING_STEPS, goal, bench)
        steps = math.ceil(MOST_STEPS * self.effort)
        weights = self._descend(terms, formula.time, weights, steps, goal, bench)
        return dataclasses.replace(formula, weights=weights)

    def _descend(
        self,
        terms: Sequence[_Term],
        time: float,
        weights: np.ndarray,
        most_steps: int,
        goal: float,
        bench: Workbench,
    ) -> np.ndarray:
        """Return the weights after steps have ceased to gain, or have reached the goal."""
        points = [_Point(_distance(terms, time, weights), _FIRST_FACTOR, weights)]
        # The patch tells a state's fit from the unitary's, whose steps may be alike in all else.
        first = terms[0].ansatz
        fit = (first.lattice.fingerprint, first.schedule, time)
        while len(points) <= most_steps and self.scale * points[-1].distance > goal:
            point = points[-1]
            inputs = ("step", *fit, point.factor, point.weights.tolist())
            step = functools.partial(_take_step, terms, time, point, bench)
            distance, factor, *moved = bench.recall(inputs, step).tolist()
            points.append(_Point(distance, factor, np.array(moved)))
            required_share = 1 - _LEAST_GAIN / self.effort
            is_stalled = len(points) > 2 and distance > required_share * points[-3].distance
            if is_stalled or factor >= _LARGEST_FACTOR:
                break
        return points[-1].weights


def _take_step(terms: Sequence[_Term], time: float, point: _Point, bench: Workbench) -> np.ndarray:
    """Return the next point, as one row of numbers. The damping rises until the step gains."""
    calls = [functools.partial(project_patch, term.ansatz, time, point.weights) for term in terms]
    shares = [term.share for term in terms]
    by_part = zip(*bench.run_all(calls), strict=True)
    distance, matrix, vector = (np.tensordot(shares, parts, axes=1) for parts in by_part)
    least_damping = _LEAST_DAMPING * matrix.diagonal().mean()
    factor = point.factor
    while factor < _LARGEST_FACTOR:
        step = _solve(matrix, vector, damping=factor * distance + least_damping)
        new_distance = _distance(terms, time, point.weights + step)
        if new_distance < distance and step.any():
            foreseen_gain = 2 * vector @ step - step @ matrix @ step
            agreement = min((distance - new_distance) / abs(foreseen_gain), 1)
            factor *= max(1 / 3, 1 - (2 * agreement - 1) ** 3)
            return np.array([new_distance, factor, *point.weights + step])
        factor *= 4
    return np.array([distance, factor, *point.weights])


def _solve(matrix: np.ndarray, vector: np.ndarray, damping: float) -> np.ndarray:
    """Return the damped step, or none if rounding has left the matrix indefinite."""
    try:
        factors = scipy.linalg.cho_factor(matrix + damping * np.eye(len(vector)))
    except np.linalg.LinAlgError:
        return np.zeros_like(vector)
    return scipy.linalg.cho_solve(factors, vector)


def _distance(terms: Sequence[_Term], time: float, weights: np.ndarray) -> float:
    total = 0.0
    for ansatz, share in terms:
        probe = fitting_probe(ansatz.lattice, time)
        blocks = ansatz.layout.blocks(ansatz.angles(time, weights))
        total += share * distance_between(blocks.apply(probe.start), probe.target)
    return total


def project_patch(ansatz: LatticeAnsatz, time: float, weights: np.ndarray) -> Projection:
    """Return one patch's Gauss-Newton equation for the weights."""
    probe = fitting_probe(ansatz.lattice, time)
    angles = ansatz.angles(time, weights)
    blocks, parts, _ = ansatz.moves
    slopes = np.einsum("ka,kaij->kij", ansatz.move_axes, block_slopes(angles)[blocks, parts])
    of_angles = project_target(
        ansatz.layout.blocks(angles), blocks, slopes, start=probe.start, target=probe.target
    )
    to_weights = ansatz.weights_to_moves.T
    return Projection(
        distance=of_angles.distance,
        matrix=to_weights @ (to_weights @ of_angles.matrix).T,
        vector=to_weights @ of_angles.vector,
    )
