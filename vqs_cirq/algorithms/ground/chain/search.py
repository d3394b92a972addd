"""A chain's levels at work: DMRG for each in turn, and then the fit of its circuit."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from vqs_cirq.algorithms.compression import costs, stored
from vqs_cirq.algorithms.ground.chain.fitting import FittedLevel, LevelFit
from vqs_cirq.algorithms.ground.chain.problem import ChainProblem
from vqs_cirq.simulators.tensors import mpo
from vqs_cirq.simulators.tensors.bricks import Bricks
from vqs_cirq.simulators.tensors.ground import GroundSearch
from vqs_cirq.tasks.callback import Step
from vqs_cirq.tasks.checkpoint import Checkpoint
from vqs_cirq.tasks.context import Context

# Rough guesses, for the warning of a long job alone: DMRG's sweeps,
_SWEEPS = 20
# the fits of a ground state's circuit,
_FITS = 3
# as many fits as a descent of the energy takes,
_FITS_WITH_DESCENT = 15
# and the bond dimension, before the sweeps have shown what the state needs.
_GUESSED_BOND = 16
# The step of a checkpoint that has the first level's circuit. The next ones have the other levels',
# or else the stages of its fit.
_FIRST_STEP = 1
# Below this fidelity a circuit may have found another state of a degenerate level. A judgement.
_SAME_STATE = 0.99


class ChainSearch:
    """The search for the lowest `count` levels and their circuits.

    Attributes:
        is_stopped: Whether the callback has ended the last level's search before its end.
    """

    def __init__(self, problem: ChainProblem, count: int, context: Context) -> None:
        self._problem = problem
        self._count = count
        self._context = context
        self._spectrum = problem.level_search()
        # A single state with no filling is fitted by its fidelity alone, as `compress` would.
        self._minimises_energy = count > 1 or bool(problem.units)
        self._sweeps = 0
        self._steps_done = 0
        self._has_warned = False
        self.is_stopped = False

    def run(self) -> list[FittedLevel]:
        """Return the levels in the order in which they are found."""
        sites = len(self._spectrum.hamiltonian)
        self._warn_if_long(costs.widest_bond(sites, _GUESSED_BOND))
        levels: list[FittedLevel] = []
        while len(levels) < self._count and not self.is_stopped:
            search = self._run_dmrg()
            levels.append(self._fit_level(search, levels))
        self._context.report(self._steps_done + 1, self._steps_done + 1)
        return levels

    def _run_dmrg(self) -> GroundSearch:
        for search in self._spectrum.find_next():
            self._sweeps += 1
            self._warn_if_long(search.state.bond)
            self._pulse()
            if self._context.is_watched and self._context.show(self._step_of(search)):
                self.is_stopped = True
                break
        return search

    def _fit_level(self, search: GroundSearch, lower: list[FittedLevel]) -> FittedLevel:
        problem = self._problem
        fit = LevelFit(
            compressor=problem.compressor,
            hamiltonian=problem.observables["energy"].relabelled(problem.sites),
            search=search,
            tolerance=problem.target.tolerance,
            scale=problem.target.scale,
            lower=tuple(lower),
            penalty=self._spectrum.penalty,
            units=problem.units,
            pulse=self._pulse,
        )
        # The fit to an unfinished search must not be resumed by a whole one.
        checkpoint = Checkpoint(None) if self.is_stopped else self._context.checkpoint
        path = checkpoint.step(_FIRST_STEP + len(lower))
        bricks = self._read_circuit(path, fit) if path and path.exists() else None
        if bricks is None:
            if self._minimises_energy:
                bricks = fit.minimise_energy()
            else:
                bricks = fit.maximise_fidelity(
                    checkpoint, lambda done, total: self._pulse(), first_step=_FIRST_STEP + 1
                )
            if path:
                stored.write_bricks(path, bricks, {"energy": search.energy})
        # A strong term makes a small dropped weight count in the energy.
        truncation = problem.compressor.circuit_truncation
        cutoff = min(truncation.cutoff, search.state.truncation.cutoff)
        state = bricks.state(truncation._replace(cutoff=cutoff))
        may_differ = abs(state.overlap(search.state)) ** 2 < _SAME_STATE
        if may_differ and self._minimises_energy and not self.is_stopped:
            for _ in search.approach(state):
                self._pulse()
        return FittedLevel(search, bricks, state)

    def _read_circuit(self, path: Path, fit: LevelFit) -> Bricks | None:
        """Return the stored circuit, unless it was fitted to a higher state than the search's."""
        bricks, facts = self._problem.compressor.stored(path)
        is_current = facts.get("energy", math.inf) < fit.search.energy + fit.tolerance / 2
        return bricks if is_current or fit.excess(bricks) <= fit.tolerance else None

    def _pulse(self) -> None:
        self._steps_done += 1
        self._context.report(self._steps_done, self._steps_done + 1)

    def _step_of(self, search: GroundSearch) -> Step:
        variance = mpo.variance(search.state, self._spectrum.hamiltonian)
        return Step(
            time=self._sweeps,
            parameters=np.zeros(0),
            parameter_names=(),
            expectations={"energy": search.energy + self._problem.constant, "variance": variance},
            measurement_errors={"energy": 0.0},
            residual=variance,
        )

    def _warn_if_long(self, bond: int) -> None:
        """Warn once if the work will take long at this bond dimension."""
        if self._has_warned:
            return
        operator = self._spectrum.hamiltonian
        sites = len(operator)
        fits = _FITS_WITH_DESCENT if self._minimises_energy else _FITS
        seconds = _SWEEPS * costs.sweep_seconds(sites, bond, max(map(len, operator)))
        seconds += costs.fit_seconds(sites, effort=1, fits=fits)
        fewer = "sites or levels" if self._count > 1 else "sites"
        remedy = f"Take fewer {fewer}, or terms of a shorter range."
        self._has_warned = costs.warn_if_long(self._count * seconds, remedy)
