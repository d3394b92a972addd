"""The ground state of a long chain, by DMRG (White, Phys. Rev. Lett. 69, 2863) and compression.

DMRG minimises ⟨φ|H|φ⟩ over matrix product states φ. A brick circuit U is then fitted to maximise
|⟨φ|U|0⟩|², until its own energy is within the tolerance of φ's or its depth is used up. Both steps
are classical. A sampler only measures the finished circuit.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vqs_cirq.algorithms.compression import costs, stored
from vqs_cirq.algorithms.compression.compressor import Compressed, Compressor
from vqs_cirq.algorithms.compression.report import FittedState, make_result
from vqs_cirq.algorithms.compression.sources import Source
from vqs_cirq.algorithms.ground.report import minimum_of, warn_of_doubts
from vqs_cirq.algorithms.ground.target import SearchOptions, Target
from vqs_cirq.algorithms.measuring import Measurement
from vqs_cirq.backend.description import Description
from vqs_cirq.backend.dry_run import DryRun
from vqs_cirq.backend.protocol import Observables, Progress
from vqs_cirq.model.operators.pauli import IDENTITY
from vqs_cirq.results.minimum import Minimum
from vqs_cirq.results.result import Result
from vqs_cirq.simulators.default import checked_backend
from vqs_cirq.simulators.tensors import mpo
from vqs_cirq.simulators.tensors.bricks import Bricks
from vqs_cirq.simulators.tensors.ground import GroundSearch
from vqs_cirq.support.defaults import is_default, warn_of_unused
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.kernels import threads
from vqs_cirq.tasks.callback import Step
from vqs_cirq.tasks.checkpoint import Checkpoint
from vqs_cirq.tasks.context import Context, Controls
from vqs_cirq.tasks.driver import price_task, run_task
from vqs_cirq.tasks.identity import Identity
from vqs_cirq.tasks.task import Task

# A long chain has more qubits than this. A judgement: growth would take days on so many.
_LONG = 24
# Its terms join qubits at most so many sites apart. A judgement: that admits narrow strips.
_SPAN = 8
# The share of its terms that must keep to that span, so that a ring still counts as a chain.
_LOCAL_SHARE = 0.9
# The default depth, in layers of CZs. A judgement: more fits better, and gathers more noise.
_DEPTH = 45
# What a circuit lacks of the ground state is taken to lie this many times H's scale above it.
# A judgement: it only turns the energy's tolerance into a first infidelity to aim at.
_EXCITATION = 4
# The fit aims at no larger infidelity, however loose the energy's tolerance is.
_LARGEST_INFIDELITY = 0.01
# Where the energy is still too high, the fit goes on to a smaller infidelity at most so often.
_MOST_REFITS = 3
# Rough guesses, for the warning of a long job alone: DMRG's sweeps,
_SWEEPS = 20
# the fits of its circuit,
_FITS = 3
# and the bond dimension, before the sweeps have shown what the state needs.
_GUESSED_BOND = 16
# The step of a checkpoint that has the finished circuit. The next ones have the stages of its fit.
_FINAL_STEP = 1
# The checkpoint of the measurement on a sampler, within that of the search.
_MEASURED_FOLDER = "measured"


def is_long_chain(target: Target) -> bool:
    """Return whether a matrix product state suits the search better than growth does."""
    spans = [max(term.letters) - min(term.letters) for term in target.terms if term.support]
    is_local = bool(np.quantile([0, *spans], _LOCAL_SHARE) <= _SPAN)
    return is_local and len(target.qubits) > _LONG and not target.filling


class _FittedGround(NamedTuple):
    """The circuit as a result of one row, and the variance of H in its state."""

    result: Result
    variance: float


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class GroundStateByDmrg(Task[Minimum]):
    """The task of `ground_state` at a given depth, or on a long chain."""

    target: Target
    options: SearchOptions

    @classmethod
    def of(cls, target: Target, options: SearchOptions) -> GroundStateByDmrg:
        """Return the task, once the options are checked."""
        _check_options(target, options)
        return cls(target=target, options=options)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the fields alone. Another process works out the rest again."""
        return {"target": self.target, "options": self.options}

    def identity(self) -> Identity:
        # The backend has no part in finding the circuit. Its measurement has a checkpoint apart.
        return Identity(
            verb="ground_state",
            backend=Description(),
            arguments=self._compressor.settings | {"energy's tolerance": self.target.tolerance},
            problem=self.target.stated,
            observables=self._observables,
        )

    def cost(self, share: float) -> DryRun:
        if not self._is_sampled:
            return DryRun({})
        # The circuit costs no shots to find, and its measurement cannot be priced without it.
        fitted = self._find_circuit(Context())
        return price_task(self._measurement(fitted.result), share)

    def execute(self, context: Context) -> Minimum:
        result, variance = self._find_circuit(context)
        circuit = result.circuits[-1]
        if self._is_sampled:
            # The counts of a stopped search's circuit would stand in the way of a whole search.
            folder = None if context.is_cut_short else context.subfolder(_MEASURED_FOLDER)
            controls = Controls(checkpoint=folder, executor=context.take_executor())
            result = run_task(self._measurement(result), controls, context.share)
        minimum = minimum_of(
            result,
            circuit=circuit,
            angles=np.zeros(0),
            size=f"at the depth {len(circuit) // 2}",
            variance=variance,
        )
        warn_of_doubts([minimum])
        return minimum

    @property
    def _is_sampled(self) -> bool:
        return self.options.chosen_backend.capabilities.shot_noise

    @functools.cached_property
    def _compressor(self) -> Compressor:
        """The fitter of circuits on the chain, which has yet to be given DMRG's state."""
        target = self.target
        options = self.options
        return Compressor.of(
            Source.of(target.stated.ansatz),
            (list(term.letters) for term in target.terms),
            depth=_DEPTH if options.depth is None else options.depth,
            device=options.chip,
            tolerance=min(target.tolerance / target.scale / _EXCITATION, _LARGEST_INFIDELITY),
        )

    @functools.cached_property
    def _observables(self) -> Observables:
        """H and the user's observables, on the wires of the target's qubits."""
        return self.target.stated.wired(self.target.with_energy(self.options.observables))

    @functools.cached_property
    def _sites(self) -> dict[int, int]:
        """The site in the chain of each of those wires."""
        system = self.target.stated.system
        chain = self._compressor.source.qubits
        return {system.index(qubit): site for site, qubit in enumerate(chain)}

    @property
    def _constant(self) -> float:
        """H's constant. DMRG does without it, since a large one would cost the rest its digits."""
        return self.target.terms.get(IDENTITY, 0.0).real

    def _measurement(self, result: Result) -> Measurement:
        observables = self.target.with_energy(self.options.observables)
        return Measurement.of_run(result, observables, self.options.chosen_backend)

    def _find_circuit(self, context: Context) -> _FittedGround:
        """Run DMRG, fit the circuit to its state, and observe that circuit classically."""
        tolerance = self.target.tolerance
        terms = {
            term.relabelled(self._sites): weight.real
            for term, weight in self.target.terms.items()
            if term.support
        }
        search = GroundSearch(terms, len(self._sites), self._compressor.truncation.bond, tolerance)
        with threads.single_blas:
            sweeps, is_stopped = self._run_dmrg(search, context)
            compressor = dataclasses.replace(
                self._compressor,
                source=Source(self._compressor.source.qubits, state=search.state),
                # A strong term makes a small dropped weight count in the energy.
                truncation=min(self._compressor.truncation, search.state.truncation),
            )
            fitted = _GroundFit(compressor, search, tolerance).run(
                # The fit to an unfinished search must not be resumed by a whole one.
                checkpoint=Checkpoint(None) if is_stopped else context.checkpoint,
                progress=lambda done, total: context.report(sweeps + done, sweeps + total),
            )
            variance = mpo.variance(fitted.state.truncated(compressor.truncation), search.operator)
            warnings = _doubts_of_dmrg(search, is_stopped, tolerance)
            warnings += self._doubts_of_fit(fitted, search, counts_dmrg_error=not warnings)
            on_chain = {
                name: observable.relabelled(self._sites)
                for name, observable in self._observables.items()
            }
            output = FittedState.of(fitted, search.state, 0.0, on_chain, 0.0)
        problem = self.target.stated
        result = make_result(compressor, problem, self._observables, np.zeros(1), [output])
        metadata = result.metadata | {"converged": not warnings, "starts": search.starts}
        result = dataclasses.replace(result, warnings=warnings, metadata=metadata)
        return _FittedGround(result, variance)

    def _run_dmrg(self, search: GroundSearch, context: Context) -> tuple[int, bool]:
        """Return how many sweeps DMRG took, and whether the callback has stopped it."""
        first_bond = costs.widest_bond(len(search.operator), _GUESSED_BOND)
        has_warned = _warn_if_long(search, first_bond)
        sweeps = 0
        for _ in search.rounds():
            sweeps += 1
            if not has_warned:
                has_warned = _warn_if_long(search, search.state.bond)
            context.report(sweeps, sweeps + 1)
            if context.is_watched and context.show(self._step_of(search, sweeps)):
                return sweeps, True
        return sweeps, False

    def _step_of(self, search: GroundSearch, sweeps: int) -> Step:
        variance = mpo.variance(search.state, search.operator)
        return Step(
            time=sweeps,
            parameters=np.zeros(0),
            parameter_names=(),
            expectations={"energy": search.energy + self._constant, "variance": variance},
            measurement_errors={"energy": 0.0},
            residual=variance,
        )

    def _doubts_of_fit(
        self, fitted: Compressed, search: GroundSearch, *, counts_dmrg_error: bool
    ) -> tuple[str, ...]:
        """Return a warning if the circuit's energy is too far above that of DMRG's state."""
        excess = mpo.mean(fitted.state, search.operator) - search.energy
        error = excess + search.error if counts_dmrg_error else excess
        if not (excess > 0 and error > self.target.tolerance):
            return ()
        return (
            f"At the depth {len(fitted.circuit) // 2} the energy lies {excess:.2g} above DMRG's "
            f"{search.energy + self._constant:.8g}, whose bond dimension is {search.state.bond}, "
            f"and the fidelity to that state is {fitted.fidelity:.4g}. Raise depth or tolerance.",
        )


def _check_options(target: Target, options: SearchOptions) -> None:
    """Refuse, or warn of, each option that only a grown circuit can keep."""
    if target.filling:
        raise VqsError(
            "A search at a given depth takes neither electrons nor spin. Leave depth out, or "
            "choose the filling by a chemical potential."
        )
    if options.taper:
        raise VqsError("Tapering would make a chain's terms long. Leave out taper or depth.")
    route = "on a long chain, whose state comes from DMRG"
    if not is_default(options.max_parameters):
        if options.depth is not None:
            raise VqsError(
                "max_parameters limits a grown circuit, and depth a fitted one. Leave out either."
            )
        warn_of_unused(f"{route} and whose size depth sets", max_parameters=options.max_parameters)
    backend = options.chosen_backend
    if not backend.capabilities.shot_noise and backend != checked_backend(None):
        warn_of_unused(f"{route}, unless it is a sampler", backend=backend)


def _warn_if_long(search: GroundSearch, bond: int) -> bool:
    """Warn if the work will take long at this bond dimension, and return whether it will."""
    sites = len(search.operator)
    operator_bond = max(map(len, search.operator))
    seconds = _SWEEPS * costs.sweep_seconds(sites, bond, operator_bond)
    seconds += costs.fit_seconds(sites, effort=1, fits=_FITS)
    return costs.warn_if_long(seconds, "Take fewer sites, or terms of a shorter range.")


def _doubts_of_dmrg(search: GroundSearch, is_stopped: bool, tolerance: float) -> tuple[str, ...]:
    """Return why DMRG's state may not be the ground state, if there is a reason."""
    if is_stopped:
        return ("The search was stopped early. Let it run to its end.",)
    if search.error > tolerance:
        return (
            f"DMRG has not converged: at the bond dimension {search.state.bond} its energy may "
            f"still be {search.error:.2g} too high. Raise tolerance, or number the qubits so that "
            "those which interact are near each other.",
        )
    if not search.is_confirmed:
        return (
            f"Only one of {search.starts} starts of DMRG has reached the lowest energy, so that "
            "may be a local minimum. Take it as an upper bound, or raise tolerance.",
        )
    return ()


@dataclasses.dataclass(frozen=True)
class _GroundFit:
    """The fit of a circuit to a search's state, until its energy is within the `tolerance`."""

    compressor: Compressor
    search: GroundSearch
    tolerance: float

    def run(self, checkpoint: Checkpoint, progress: Progress) -> Compressed:
        """Return the checkpoint's circuit if it serves, and otherwise a new one."""
        path = checkpoint.step(_FINAL_STEP)
        bricks = self._read_circuit(path) if path and path.exists() else None
        if bricks:
            progress(0, 0)
        else:
            bricks = self._fit(checkpoint, progress)
            if path:
                stored.write_bricks(path, bricks, {"energy": self.search.energy})
        return self.compressor.rated(bricks, self.search.state)

    def _read_circuit(self, path: Path) -> Bricks | None:
        """Return the stored circuit, unless it was fitted to a higher state than the search's."""
        bricks, facts = self.compressor.stored(path)
        is_current = facts.get("energy", math.inf) < self.search.energy + self.tolerance / 2
        return bricks if is_current or self._excess(bricks) <= self.tolerance else None

    def _fit(self, checkpoint: Checkpoint, progress: Progress) -> Bricks:
        # One branch of a cat state has its energy at half of its fidelity, and needs no layers.
        fitter = dataclasses.replace(
            self.compressor.fitter,
            suffices=lambda bricks: self._excess(bricks) < self.tolerance / 2,
        )
        compressor = dataclasses.replace(self.compressor, fitter=fitter)
        target, bricks = compressor.first(checkpoint, progress, first_step=_FINAL_STEP + 1)
        for _ in range(_MOST_REFITS):
            excess = self._excess(bricks)
            loss = compressor.rated(bricks, target).fit
            is_low_enough = excess + self.search.error <= self.tolerance
            # A fit that has missed its tolerance is limited by the depth, and a finer one is idle.
            can_improve = 0 < loss < 2 * fitter.tolerance
            if is_low_enough or not can_improve:
                break
            finer_tolerance = loss * self.tolerance / max(excess, self.tolerance) / _EXCITATION
            fitter = dataclasses.replace(fitter, tolerance=finer_tolerance)
            target = self.search.state
            bricks = fitter.fit(bricks, target)[0]
        return bricks

    def _excess(self, bricks: Bricks) -> float:
        """Return how far the circuit's energy lies above that of DMRG's state."""
        state = bricks.state(self.compressor.truncation)
        return mpo.mean(state, self.search.operator) - self.search.energy
