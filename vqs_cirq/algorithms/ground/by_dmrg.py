"""A long chain's ground state: DMRG finds it, and a brick circuit is fitted to it."""

from __future__ import annotations

import dataclasses
import math
from pathlib import Path

import numpy as np

from vqs_cirq.algorithms.compression import costs, stored
from vqs_cirq.algorithms.compression.compressor import Compressed, Compressor
from vqs_cirq.algorithms.compression.report import FittedState, make_result
from vqs_cirq.algorithms.compression.sources import Source
from vqs_cirq.algorithms.ground.report import minimum_of
from vqs_cirq.algorithms.ground.target import SearchOptions, Target
from vqs_cirq.algorithms.measuring import Measurement
from vqs_cirq.backend.description import Description
from vqs_cirq.backend.protocol import Progress, no_progress
from vqs_cirq.model.operators.pauli import IDENTITY
from vqs_cirq.results.minimum import Minimum
from vqs_cirq.simulators.default import checked_backend
from vqs_cirq.simulators.tensors import mpo
from vqs_cirq.simulators.tensors.bricks import Bricks
from vqs_cirq.simulators.tensors.ground import GroundSearch
from vqs_cirq.support.defaults import is_default, warn_of_unused
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.kernels import threads
from vqs_cirq.tasks.callback import Step, stops
from vqs_cirq.tasks.checkpoint import Checkpoint, open_checkpoint
from vqs_cirq.tasks.context import Controls
from vqs_cirq.tasks.driver import run_task
from vqs_cirq.tasks.identity import Identity

# Beyond so many qubits, a Hamiltonian whose terms span at most the second number is a long chain.
_LONG, _SPAN = 24, 8
_DEPTH = 45
# What a circuit lacks of the ground state lies about this many times H's scale above it. Where it
# lies higher, the fit goes on to a smaller infidelity, at most so many times.
_EXCITATION, _MOST_REFITS = 4, 3
# For the warning of a long job: a search takes about so many sweeps, and its circuit so many fits.
_SWEEPS, _FITS = 20, 3
# A checkpoint has the finished circuit in this step, and the stages of its fit in the next ones.
_FINAL_STEP = 1


def is_long_chain(target: Target) -> bool:
    """Tell whether a matrix product state suits the search better than growth does."""
    spans = (max(term.letters) - min(term.letters) for term in target.terms if term.support)
    is_local = np.quantile([0, *spans], 0.9) <= _SPAN and len(target.qubits) > _LONG
    return bool(is_local) and not target.filling


def compressed_minimum(target: Target, options: SearchOptions) -> Minimum:
    """Return the circuit of at most the given depth that is nearest to the ground state."""
    _check_options(target, options)
    problem = target.stated
    compressor = Compressor.of(
        Source.of(problem.ansatz),
        (list(term.letters) for term in target.terms),
        depth=_DEPTH if options.depth is None else options.depth,
        device=options.chip,
        tolerance=min(target.tolerance / target.scale / _EXCITATION, 0.01),
    )
    qubits = compressor.source.qubits
    sites = {problem.system.index(qubit): site for site, qubit in enumerate(qubits)}
    observed = target.with_energy(options.observables)
    wired = problem.wired(observed)
    # A large constant would cost the other terms their digits.
    constant = target.terms.get(IDENTITY, 0.0).real
    terms = {term.relabelled(sites): c.real for term, c in target.terms.items() if term.support}
    search = GroundSearch(terms, len(qubits), compressor.truncation.bond, target.tolerance)
    progress = options.progress or no_progress
    with open_checkpoint(options.checkpoint) as saved, threads.single_blas:
        settings = compressor.settings | {"energy's tolerance": target.tolerance}
        saved.claim(Identity("ground_state", Description(), settings, problem, wired))
        rounds, is_stopped = _run_search(search, options, constant)
        compressor = dataclasses.replace(
            compressor,
            source=Source(qubits, state=search.state),
            # A strong term makes a small dropped weight count in the energy.
            truncation=min(compressor.truncation, search.state.truncation),
        )
        # The fit to an unfinished search must not be resumed by a whole one.
        kept = Checkpoint(None) if is_stopped else saved
        found = _GroundFit(compressor, search, target.tolerance).run(
            kept, lambda done, total: progress(rounds + done, rounds + total)
        )
        variance = mpo.variance(found.state.truncated(compressor.truncation), search.operator)
        excess = mpo.mean(found.state, search.operator) - search.energy
        on_chain = {name: observable.relabelled(sites) for name, observable in wired.items()}
        output = FittedState.of(found, search.state, 0.0, on_chain, 0.0)
        kept.finish()
    warnings = _doubts(search, is_stopped, target.tolerance)
    depth = len(found.circuit) // 2
    if excess > 0 and excess + search.error * (not warnings) > target.tolerance:
        warnings += (
            f"At the depth {depth} the energy lies {excess:.2g} above DMRG's "
            f"{search.energy + constant:.8g}, whose bond dimension is {search.state.bond}, and the "
            f"fidelity to that state is {found.fidelity:.4g}. Raise depth or tolerance.",
        )
    result = make_result(compressor, problem, wired, np.zeros(1), [output])
    metadata = result.metadata | {"converged": not warnings, "starts": search.starts}
    result = dataclasses.replace(result, warnings=warnings, metadata=metadata)
    if options.chosen_backend.capabilities.shot_noise:
        jobs = kept.folder and Path(kept.folder, "measured")
        measurement = Measurement.of_run(result, observed, options.chosen_backend)
        result = run_task(measurement, Controls(checkpoint=jobs))
    size = f"at the depth {depth}"
    return minimum_of(result, found.circuit, np.zeros(0), size, variance=variance)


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


def _run_search(search: GroundSearch, options: SearchOptions, constant: float) -> tuple[int, bool]:
    """Return how many rounds the search took, and whether the callback has stopped it."""
    progress = options.progress or no_progress
    sites = len(search.operator)
    operator_bond = max(map(len, search.operator))

    def warn_if_long(bond: int) -> bool:
        seconds = _SWEEPS * costs.sweep_seconds(sites, bond, operator_bond)
        seconds += costs.fit_seconds(sites, effort=1, fits=_FITS)
        return costs.warn_if_long(seconds, "Take fewer sites, or terms of a shorter range.")

    # How large a bond the state needs shows only as it grows.
    has_warned = warn_if_long(costs.widest_bond(sites, 16))
    rounds = 0
    for rounds, _ in enumerate(search.rounds(), 1):
        has_warned = has_warned or warn_if_long(search.state.bond)
        progress(rounds, rounds + 1)
        if options.callback:
            variance = mpo.variance(search.state, search.operator)
            step = Step(
                time=rounds,
                parameters=np.zeros(0),
                parameter_names=(),
                expectations={"energy": search.energy + constant, "variance": variance},
                measurement_errors={"energy": 0.0},
                residual=variance,
            )
            if stops(options.callback, step):
                return rounds, True
    return rounds, False


def _doubts(search: GroundSearch, is_stopped: bool, tolerance: float) -> tuple[str, ...]:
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
        bricks = self._stored(path) if path and path.exists() else None
        if bricks:
            progress(0, 0)
        else:
            bricks = self._fit(checkpoint, progress)
            if path:
                stored.write_bricks(path, bricks, {"energy": self.search.energy})
        return self.compressor.rated(bricks, self.search.state)

    def _stored(self, path: Path) -> Bricks | None:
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
            if excess + self.search.error <= self.tolerance or not 0 < loss < 2 * fitter.tolerance:
                break
            finer = loss * self.tolerance / max(excess, self.tolerance) / _EXCITATION
            fitter = dataclasses.replace(fitter, tolerance=finer)
            target = self.search.state
            bricks = fitter.fitted(bricks, target)[0]
        return bricks

    def _excess(self, bricks: Bricks) -> float:
        state = bricks.state(self.compressor.truncation)
        return mpo.mean(state, self.search.operator) - self.search.energy
