"""This descent is on a state vector, where the energy's second derivatives are free."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg
import scipy.optimize

from vqs_cirq.algorithms.ground.descent import Descent, End, Round
from vqs_cirq.algorithms.growth.choice import Candidates
from vqs_cirq.backend.equation import Equation
from vqs_cirq.model.operators.products import Terms
from vqs_cirq.model.rotations import Axis
from vqs_cirq.simulators.exact.sector import Expansion, GivensTable, Sector
from vqs_cirq.support.stored import write_stored
from vqs_cirq.tasks.checkpoint import Checkpoint

VERSION = 1
# A round adds this share of the rotations that are there. More is quicker, and less is shorter.
_GROWTH = 0.12
# This many of the steepest candidates are weighed against each other in a round.
_CANDIDATES = 250
# The most steps of L-BFGS in a round. A later round takes up what this one leaves.
_STEPS = 150
# A change of the angles costs this many spreads σ for its square. Without it, a candidate that
# nearly repeats the circuit would promise a drop that needs a huge turn.
_DAMPING = 2e-3
# Up to this many amplitudes times the squared number of angles, a round takes under a second.
_CHEAP = 1e8
# States are taken for the same from this fidelity on: those of two descents, and of two rounds.
_SAME_DESCENT, _SAME = 0.9, 0.995
# A state with hardly any variance has used none of the tolerance, so a shorter circuit gets this
# multiple of its own half.
_SHARP_ROOM = 1.9
# Pruning also starts so many rounds later, and ends after so many single rotations had to stay.
# That saves a few rotations of a large molecule, and takes longer.
_LATER, _FAILURES = 3, 4
# A descent has stalled when this many rounds have gained under this share of the tolerance.
_PATIENCE, _LEAST_DROP = 6, 1e-4


@dataclasses.dataclass(eq=False)
class ExactDescent(Descent):
    """Rotations are chosen by the fall of the energy that they promise to second order.

    It has converged at a minimum of the energy where σ is within the tolerance. Once rounds are
    slow or fruitless, Temple's bound σ²/gap may be so instead, with the gap that the second
    derivatives show.

    Attributes:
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
        axes = [self.pool.axes[k] for k in picks]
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
        final, is_sharp = self.state, self.last.variance <= self.tolerance**2
        limit = self.last.energy + self.tolerance * (_SHARP_ROOM if is_sharp else 1)

        lowest = self.last.energy - self.penalty_in(self.last) - self.tolerance

        def is_good(done: Round) -> bool:
            if done.energy > limit or done.energy - self.penalty_in(done) < lowest:
                return False
            return abs(np.vdot(final, self._state_of(done))) ** 2 > _SAME

        number = next(k for k, own in enumerate(self.rounds) if is_good(own))
        longer = self.rounds[min(number + _LATER, len(self.rounds) - 1)]
        pruned = (self._pruned(own, limit, is_good) for own in (self.rounds[number], longer))
        best = min(pruned, key=lambda own: self.pool.prices[list(own.picks)].sum())
        if best.picks == self.rounds[number].picks:
            return self.rounds[: number + 1]
        earlier = self.rounds[: number + 1]
        counts = {min(len(own.picks), len(best.picks)) for own in [*earlier, best]}
        return [self._round(best.picks[:k], best.angles[:k]) for k in sorted(counts)]

    def _pruned(self, best: Round, limit: float, is_good: Callable[[Round], bool]) -> Round:
        failures, most = 0, len(best.picks)
        while best.picks and failures < _FAILURES:
            _, curvatures, directions = self._curvatures(best.picks, best.angles)
            inverse = directions / (abs(curvatures) + 1e-2 * self.tolerance) @ directions.T
            costs = best.angles**2 / inverse.diagonal()
            order = np.argsort(costs / self.pool.prices[list(best.picks)], kind="stable")[failures:]
            fitting = np.searchsorted(np.cumsum(costs[order]), (limit - best.energy) / 4)
            gone = order[: int(np.clip(fitting, 1, most))]
            forces = np.linalg.solve(inverse[np.ix_(gone, gone)], best.angles[gone])
            moved = best.angles - inverse[:, gone] @ forces
            picks = tuple(np.delete(best.picks, gone).tolist())
            tried = (self._round(picks, np.delete(own, gone)) for own in (moved, best.angles))
            start = min(tried, key=lambda own: own.energy).angles
            trial = self._round(picks, self._optimised(picks, start, _DAMPING * self.tolerance))
            if len(gone) and is_good(trial):
                best = trial
            else:
                failures, most = failures + (len(gone) <= 1), max(len(gone) // 2, 1)
        return best

    @property
    def state(self) -> np.ndarray:
        """This is the last round's state, in its sector."""
        return self._state_of(self.last)

    def advance(self, file: Path | None) -> None:
        if file and file.exists():
            with Checkpoint.read(file, "round", VERSION) as content:
                self._restore(content)
            return
        self._grow()
        if file:
            content = self.last._asdict() | {"angles": self.last.angles.tolist()}
            content |= {"start": self.start.bits, "end": self.end and self.end.name}
            write_stored(file, "round", VERSION, content)

    def _restore(self, content: dict[str, Any]) -> None:
        picks, angles = tuple(map(int, content["picks"])), np.array(content["angles"], float)
        is_own = content["start"] == self.start.bits and angles.shape == (len(picks),)
        if not is_own or not np.isfinite(angles).all():
            raise ValueError("it is not this search's next round")
        if content["end"]:
            self.end = End[content["end"]]
        else:
            self._take(picks, angles)

    def _grow(self) -> None:
        last = self.last
        here = self._sector.expansion(*self._circuit(last.picks), last.angles)
        spread, count = math.sqrt(last.variance), len(last.picks)
        is_slow = len(here.state) * count**2 > _CHEAP
        trials = self._steepest(here)
        model = _Model(self._sector, here, [self.pool.axes[k] for k in trials])
        gap = -self.tolerance if spread <= self.tolerance else last.variance / self.tolerance
        is_close = spread <= self.tolerance or is_slow or self._has_stalled()
        if is_close and model.is_above(gap):
            self.end = End.CONVERGED
        elif count >= self.most:
            self.end = End.FULL
        elif self._has_stalled():
            self.end = End.STALLED
        else:
            wanted = min(math.ceil(_GROWTH * count) or 1, self.most - count)
            damping = _DAMPING * max(spread, self.tolerance)
            chosen = model.best(self.pool.prices[trials], wanted, damping, self.tolerance)
            picks = (*last.picks, *trials[chosen].tolist())
            angles = np.pad(last.angles, (0, len(chosen)))
            self._take(picks, self._optimised(picks, angles, damping))

    def _round(self, picks: tuple[int, ...], angles: np.ndarray) -> Round:
        state = self._sector.state(*self._circuit(picks), angles)
        driven = self._sector.hamiltonian @ state
        energy = float(np.vdot(state, driven).real)
        return Round(picks, angles, energy, float(np.linalg.norm(driven - energy * state) ** 2))

    def _take(self, picks: tuple[int, ...], angles: np.ndarray) -> None:
        self.rounds.append(self._round(picks, angles))
        self._state = self.state

    def rate_start(self) -> None:
        """Take the start's energy from its sector, whose lower levels have been raised."""
        self.rounds = [self._round((), np.zeros(0))]

    def _has_stalled(self) -> bool:
        earlier = self.rounds[-_PATIENCE - 1 : -_PATIENCE]
        drop = earlier[0].energy - self.last.energy if earlier else math.inf
        return drop < _LEAST_DROP * self.tolerance

    def _steepest(self, here: Expansion) -> np.ndarray:
        """Return the candidates with the largest slope for their length, and the softest ones."""
        axes, sector, rows = self.pool.axes, self._sector, [np.zeros((3, 0))]
        detuning = sector.hamiltonian.diagonal().real - here.energy
        for first in range(0, len(axes), _CANDIDATES):
            tangents = sector.trial_tangents(here.state, axes[first : first + _CANDIDATES])
            squares = abs(tangents) ** 2
            slopes = (here.residual.conj() @ tangents).real
            rows.append(np.array([squares.sum(axis=0), slopes**2, detuning @ squares]))
        norms, slopes, stiffness = np.hstack(rows)
        moving = np.flatnonzero(norms > 1e-12)
        worth = slopes[moving] / (norms * self.pool.prices)[moving] ** 0.5
        steep = np.argsort(-worth, kind="stable")[:_CANDIDATES]
        soft = np.argsort(stiffness[moving] / norms[moving], kind="stable")[: _CANDIDATES // 2]
        return moving[np.union1d(steep, soft)]

    def _curvatures(self, picks: tuple[int, ...], angles: np.ndarray) -> tuple[Expansion, Any, Any]:
        """Return the state's expansion, and the eigenvalues and vectors of half the Hessian."""
        here = self._sector.expansion(*self._circuit(picks), angles)
        return here, *np.linalg.eigh(_Model(self._sector, here, []).stiffness + here.bending)

    def _optimised(self, picks: tuple[int, ...], angles: np.ndarray, damping: float) -> np.ndarray:
        """Minimise by L-BFGS, in coordinates in which the first Hessian is the identity."""
        sector, circuit = self._sector, self._circuit(picks)
        (here, curvatures, directions), unit = self._curvatures(picks, angles), self.tolerance
        basis = directions * np.sqrt(unit / (2 * abs(curvatures) + damping))

        def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
            energy, gradient = sector.energy_and_gradient(*circuit, angles + basis @ point)
            return (energy - here.energy) / unit, gradient @ basis / unit

        # A saddle has no slope to follow, so the search begins a little way down its side.
        first = np.zeros(len(picks))
        if len(picks) and curvatures[0] < 0:
            first[0] = 1
            first = min((first, -first, 0 * first), key=lambda point: objective(point)[0])
        if len(picks):
            options = {"maxiter": _STEPS, "maxcor": 30, "ftol": 1e-7, "gtol": 1e-5}
            found = scipy.optimize.minimize(
                objective, first, jac=True, method="L-BFGS-B", options=options
            )
            angles = angles + basis @ found.x
        return angles


class _Model:
    """This is the energy to second order, along the tangents of the circuit and of trials.

    A change δ of the angles adds 2·`slopes`·δ + δ·`stiffness`·δ, near an eigenstate.
    """

    def __init__(self, sector: Sector, here: Expansion, trials: Sequence[Axis]) -> None:
        self._old = here.tangents.shape[1]
        tangents = np.hstack([here.tangents, sector.trial_tangents(here.state, trials)])
        tangents -= np.outer(here.state, here.state.conj() @ tangents)
        bras = tangents.conj().T
        self.metric = (bras @ tangents).real
        self.stiffness = (bras @ (sector.hamiltonian @ tangents)).real - here.energy * self.metric
        self.slopes = (bras @ here.residual).real

    def is_above(self, gap: float) -> bool:
        """Tell whether every direction costs at least `gap` for its squared length."""
        rounding = 1e-10 * abs(self.stiffness).max(initial=0) + 1e-6 * abs(gap)
        matrix = self.stiffness - gap * self.metric + rounding * np.eye(len(self.slopes))
        return not len(matrix) or scipy.linalg.lapack.dpotrf(matrix)[1] == 0

    def best(self, prices: np.ndarray, count: int, damping: float, tolerance: float) -> list[int]:
        """Choose trials one by one, each for its drop and price beside the earlier ones."""
        shift = tolerance
        while not self.is_above(-shift / 2):
            shift *= 2
        matrix = self.stiffness + shift * self.metric + damping * np.eye(len(self.slopes))
        projections = self.slopes
        is_saddle = shift > tolerance
        if is_saddle and projections @ np.linalg.solve(matrix, projections) < _LEAST_DROP * shift:
            projections = self._downhill(matrix)
        candidates = Candidates.of(Equation.exact(matrix, projections), self._old)
        chosen: list[int] = []
        while len(chosen) < count and (worth := candidates.drops / prices).any():
            chosen.append(int(np.argmax(worth >= worth.max() * (1 - 1e-9))))
            candidates = candidates.after(chosen[-1])
        return chosen

    def _downhill(self, shifted: np.ndarray) -> np.ndarray:
        """Return a pull along a direction of negative curvature, for use at a saddle."""
        factor, direction = scipy.linalg.cho_factor(shifted), np.cos(np.arange(len(shifted)))
        for _ in range(8):
            direction = scipy.linalg.cho_solve(factor, self.metric @ direction)
            direction /= np.linalg.norm(direction)
        return self.metric @ direction
