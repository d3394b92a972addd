"""ADAPT-VQE (Grimsley et al., arXiv 1812.11173) on the state vector of a symmetry sector.

Second derivatives are free there, so rotations are picked by the fall of the energy that they
promise to second order (second_order.py), and not by their gradient alone. The same Hessian
preconditions L-BFGS, shows convergence, and prunes the finished circuit. Those uses are this
package's.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from vqs_cirq.algorithms.ground.descent import Descent, End, Round
from vqs_cirq.algorithms.ground.second_order import EnergyModel, PreconditionedEnergy
from vqs_cirq.algorithms.growth.picker import Picker
from vqs_cirq.algorithms.minimising.minimiser import minimise
from vqs_cirq.model.operators.products import Terms
from vqs_cirq.simulators.exact.sector import Expansion, GivensTable, Sector
from vqs_cirq.support.stored import write_stored
from vqs_cirq.tasks.checkpoint import Checkpoint

# That of the file of a round.
VERSION = 1

# The next six constants are judgements. The ablations measure them on the workload "ground".
# A round adds this share of the rotations that are there. More is quicker, and less is shorter.
_GROWTH = 0.12
# A change of the angles costs this many spreads σ for its square. Without it, a candidate that
# nearly repeats the circuit would promise a drop that needs a huge turn.
_DAMPING = 2e-3
# Two descents are taken for the same from this fidelity on, and only the lower goes on.
_SAME_DESCENT = 0.9
# A state with hardly any variance has used none of the tolerance, so a shorter circuit gets this
# multiple of its half: nearly the whole.
_SHARP_ROOM = 1.9
# Pruning also starts so many rounds later. That saves a few rotations of a large molecule, and
# takes longer.
_LATER = 3
# Pruning ends after so many single rotations had to stay.
_FAILURES = 4

# The rest are judgements too, which trade the time of a search against its circuit's length.
# This many of the steepest candidates are weighed against each other in a round.
_CANDIDATES = 250
# The limits of L-BFGS in a round: its steps, its memory, and its tolerances in units of the
# descent's. A later round takes up what this one leaves.
_LBFGS_OPTIONS = {"maxiter": 150, "maxcor": 30, "ftol": 1e-7, "gtol": 1e-5}
# Up to this many amplitudes times the squared number of angles, a round takes under a second.
_CHEAP = 1e8
# A shortened circuit must keep this fidelity to the state of the last round.
_SAME = 0.995
# A descent has stalled when this many rounds have gained under `_LEAST_DROP`.
_PATIENCE = 6
# A fall of the energy by less than this share of the tolerance is none.
_LEAST_DROP = 1e-4
# For pruning, no direction's curvature is taken for less than this share of the tolerance.
_LEAST_CURVATURE = 1e-2
# Rotations that are pruned together may be expected to use this share of the energy that is left.
_PRUNED_SHARE = 0.25

# A tangent whose squared norm is below this is rounding: the rotation does nothing to the state.
_ROUNDING = 1e-12


@dataclasses.dataclass(eq=False)
class ExactDescent(Descent):
    """A descent that picks rotations by the fall of the energy that they promise to second order.

    It has converged at a minimum of the energy where σ is within the tolerance. Once rounds are
    slow or fruitless, Temple's bound σ²/gap may be so instead, with the gap that the second
    derivatives show.

    Attributes:
        make_sector: Returns the start's sector. It is called when that is first needed.
        unpenalised: H alone, if what is minimised has a penalty on other spins or lower levels.
    """

    reach = 3.0

    make_sector: Callable[[], Sector]
    unpenalised: Terms | None = None
    _state: np.ndarray | None = None

    @functools.cached_property
    def _sector(self) -> Sector:
        return self.make_sector()

    def _circuit(self, picks: tuple[int, ...]) -> tuple[np.ndarray, GivensTable]:
        axes = [self.pool.axes[place] for place in picks]
        return self._sector.basis_state(self.start.bits), self._sector.rotations(axes)

    def _state_of(self, done: Round) -> np.ndarray:
        return self._sector.state(*self._circuit(done.picks), done.angles)

    @functools.cached_property
    def _unpenalised(self) -> Any:
        return self._sector.matrix(self.unpenalised or {})

    def penalty_in(self, done: Round) -> float:
        """Return how much of a round's energy is penalty, by which its ⟨H⟩ is too low."""
        if self.unpenalised is None:
            return 0.0
        state = self._state_of(done)
        return done.energy - float(np.vdot(state, self._unpenalised @ state).real)

    def repeats(self, other: Descent) -> bool:
        if not isinstance(other, ExactDescent) or self._state is None or other._state is None:
            return False
        is_comparable = other._sector is self._sector
        return is_comparable and abs(np.vdot(self._state, other._state)) ** 2 > _SAME_DESCENT

    def shortened(self) -> list[Round]:
        """Take the earliest round that is good enough, and then prune its rotations.

        The Hessian tells what removing each would cost, as in the optimal brain surgeon of Hassibi
        and Stork. The earlier rounds are then the beginnings of that circuit.
        """
        final_state = self.state
        is_sharp = self.last.variance <= self.tolerance**2
        highest = self.last.energy + self.tolerance * (_SHARP_ROOM if is_sharp else 1)
        lowest = self.last.energy - self.penalty_in(self.last) - self.tolerance

        def is_good(done: Round) -> bool:
            if done.energy > highest or done.energy - self.penalty_in(done) < lowest:
                return False
            return abs(np.vdot(final_state, self._state_of(done))) ** 2 > _SAME

        number = next(k for k, done in enumerate(self.rounds) if is_good(done))
        earliest = self.rounds[number]
        later = self.rounds[min(number + _LATER, len(self.rounds) - 1)]
        pruned = [self._prune(done, highest, is_good) for done in (earliest, later)]
        best = min(pruned, key=lambda done: self._prices(done).sum())
        needed_rounds = self.rounds[: number + 1]
        if best.picks == earliest.picks:
            return needed_rounds
        counts = {min(len(done.picks), len(best.picks)) for done in [*needed_rounds, best]}
        return [self._round(best.picks[:count], best.angles[:count]) for count in sorted(counts)]

    def _prices(self, done: Round) -> np.ndarray:
        return self.pool.prices[list(done.picks)]

    def _prune(self, best: Round, highest: float, is_good: Callable[[Round], bool]) -> Round:
        """Remove rotations while the circuit stays good: many at once, fewer after a failure."""
        failures = 0
        most_at_once = len(best.picks)
        while best.picks and failures < _FAILURES:
            _, curvatures, directions = self._curvatures(best.picks, best.angles)
            floored = abs(curvatures) + _LEAST_CURVATURE * self.tolerance
            inverse = directions / floored @ directions.T
            costs = best.angles**2 / inverse.diagonal()
            # The cheapest have been tried alone already, if there were failures.
            order = np.argsort(costs / self._prices(best), kind="stable")[failures:]
            room = _PRUNED_SHARE * (highest - best.energy)
            affordable = np.searchsorted(np.cumsum(costs[order]), room)
            removed = order[: int(np.clip(affordable, 1, most_at_once))]

            trial = self._without(best, removed, inverse)
            if len(removed) and is_good(trial):
                best = trial
                continue
            most_at_once = max(len(removed) // 2, 1)
            if len(removed) <= 1:
                failures += 1
        return best

    def _without(self, done: Round, removed: np.ndarray, inverse: np.ndarray) -> Round:
        """Return the round without these rotations, optimised anew. `inverse` is the Hessian's."""
        forces = np.linalg.solve(inverse[np.ix_(removed, removed)], done.angles[removed])
        compensated = done.angles - inverse[:, removed] @ forces
        picks = tuple(np.delete(done.picks, removed).tolist())
        guesses = [
            self._round(picks, np.delete(angles, removed)) for angles in (compensated, done.angles)
        ]
        first = min(guesses, key=lambda guess: guess.energy).angles
        return self._round(picks, self._optimise(picks, first, _DAMPING * self.tolerance))

    @property
    def state(self) -> np.ndarray:
        """The last round's state, in its sector."""
        return self._state_of(self.last)

    def advance(self, file: Path | None) -> None:
        if file and file.exists():
            with Checkpoint.read(file, "round", VERSION) as content:
                self._restore(content)
            return
        self._grow()
        if file:
            content = {
                **self.last._asdict(),
                "angles": self.last.angles.tolist(),
                "start": self.start.bits,
                "end": self.end.name if self.end else None,
            }
            write_stored(file, "round", VERSION, content)

    def _restore(self, content: dict[str, Any]) -> None:
        picks = tuple(map(int, content["picks"]))
        angles = np.array(content["angles"], float)
        fits = content["start"] == self.start.bits and angles.shape == (len(picks),)
        if not fits or not np.isfinite(angles).all():
            raise ValueError("it is not this search's next round")
        if content["end"]:
            self.end = End[content["end"]]
        else:
            self._take(picks, angles)

    def _grow(self) -> None:
        last = self.last
        here = self._sector.expansion(*self._circuit(last.picks), last.angles)
        places = self._shortlist(here)
        trials = self.pool.subset(places.tolist())
        model = EnergyModel(self._sector, here, trials.axes)
        if self._has_converged(here, model):
            self.end = End.CONVERGED
        elif len(last.picks) >= self.most:
            self.end = End.FULL
        elif self._has_stalled():
            self.end = End.STALLED
        else:
            damping = _DAMPING * max(math.sqrt(last.variance), self.tolerance)
            wanted = max(math.ceil(_GROWTH * len(last.picks)), 1)
            picker = Picker(most=min(wanted, self.most - len(last.picks)))
            candidates = model.candidates(damping, self.tolerance, least_drop=_LEAST_DROP)
            picked = picker.pick(trials, candidates)
            picks = (*last.picks, *places[picked].tolist())
            angles = np.pad(last.angles, (0, len(picked)))
            self._take(picks, self._optimise(picks, angles, damping))

    def _has_converged(self, here: Expansion, model: EnergyModel) -> bool:
        last = self.last
        if math.sqrt(last.variance) <= self.tolerance:
            return model.is_above(-self.tolerance)
        is_slow = len(here.state) * len(last.picks) ** 2 > _CHEAP
        # With this gap, Temple's bound σ²/gap is the tolerance.
        gap = last.variance / self.tolerance
        return (is_slow or self._has_stalled()) and model.is_above(gap)

    def _round(self, picks: tuple[int, ...], angles: np.ndarray) -> Round:
        state = self._sector.state(*self._circuit(picks), angles)
        driven = self._sector.hamiltonian @ state
        energy = float(np.vdot(state, driven).real)
        variance = float(np.linalg.norm(driven - energy * state) ** 2)
        return Round(picks, angles, energy, variance)

    def _take(self, picks: tuple[int, ...], angles: np.ndarray) -> None:
        self.rounds.append(self._round(picks, angles))
        self._state = self.state

    def rate_start(self) -> None:
        """Take the start's energy from its sector, whose lower levels have been raised."""
        self.rounds = [self._round((), np.zeros(0))]

    def _has_stalled(self) -> bool:
        if len(self.rounds) <= _PATIENCE:
            return False
        drop = self.rounds[-1 - _PATIENCE].energy - self.last.energy
        return drop < _LEAST_DROP * self.tolerance

    def _shortlist(self, here: Expansion) -> np.ndarray:
        """Return the places of the rotations with the largest gradient, and of the softest ones."""
        count = len(self.pool)
        norms = np.zeros(count)
        gradients = np.zeros(count)
        stiffness = np.zeros(count)
        detuning = self._sector.hamiltonian.diagonal().real - here.energy
        for first in range(0, count, _CANDIDATES):
            part = slice(first, first + _CANDIDATES)
            tangents = self._sector.trial_tangents(here.state, self.pool[part])
            squares = abs(tangents) ** 2
            norms[part] = squares.sum(axis=0)
            gradients[part] = (here.residual.conj() @ tangents).real
            stiffness[part] = detuning @ squares

        moving = np.flatnonzero(norms > _ROUNDING)
        steepness = gradients[moving] ** 2 / (norms * self.pool.prices)[moving] ** 0.5
        steep = np.argsort(-steepness, kind="stable")[:_CANDIDATES]
        soft = np.argsort(stiffness[moving] / norms[moving], kind="stable")[: _CANDIDATES // 2]
        return moving[np.union1d(steep, soft)]

    def _curvatures(self, picks: tuple[int, ...], angles: np.ndarray) -> tuple[Expansion, Any, Any]:
        """Return the state's expansion, and the eigenvalues and vectors of half the Hessian."""
        here = self._sector.expansion(*self._circuit(picks), angles)
        half_hessian = EnergyModel(self._sector, here, []).stiffness + here.bending
        curvatures, directions = np.linalg.eigh(half_hessian)
        return here, curvatures, directions

    def _optimise(self, picks: tuple[int, ...], angles: np.ndarray, damping: float) -> np.ndarray:
        """Minimise by L-BFGS, in coordinates in which the first Hessian is the identity."""
        if not picks:
            return angles
        here, curvatures, directions = self._curvatures(picks, angles)
        start, rotations = self._circuit(picks)
        landscape = PreconditionedEnergy(
            evaluate=functools.partial(self._sector.energy_and_gradient, start, rotations),
            origin=angles,
            basis=directions * np.sqrt(self.tolerance / (2 * abs(curvatures) + damping)),
            origin_energy=here.energy,
            unit=self.tolerance,
        )
        first = np.zeros(len(picks))
        if curvatures[0] < 0:
            # A saddle has no gradient to follow, so the search begins a little way down its side.
            sideways = np.eye(1, len(picks))[0]
            options = (sideways, -sideways, first)
            first = min(options, key=lambda point: landscape.energy(point).value)
        lowest = minimise(landscape, first, method="l-bfgs-b", options=_LBFGS_OPTIONS)
        return landscape.angles(lowest.x)
