"""This verb finds the ground state of a Hamiltonian, with no ansatz given."""

from __future__ import annotations

import contextlib
import dataclasses
import inspect
import itertools
from collections.abc import Iterator
from typing import Any, Unpack

from vqs_cirq.algorithms.ground.by_dmrg import compressed_minimum, is_long_chain
from vqs_cirq.algorithms.ground.descent import Descent, End, leader, race
from vqs_cirq.algorithms.ground.measured import STEPS
from vqs_cirq.algorithms.ground.report import make_minimum
from vqs_cirq.algorithms.ground.search import NOTHING_LOWER, Lower, Search
from vqs_cirq.algorithms.ground.target import SearchKeywords, SearchOptions, Target
from vqs_cirq.backend.protocol import Workload, no_progress
from vqs_cirq.model.operators.forms import OperatorLike, as_operator, named_operators
from vqs_cirq.model.operators.subsystems import check_subsystems
from vqs_cirq.model.operators.sums import Operator
from vqs_cirq.results.minimum import Minimum
from vqs_cirq.support.checks import whole
from vqs_cirq.support.defaults import warn_of_unused
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import AnsatzWarning, InputWarning, warn
from vqs_cirq.support.kernels import threads
from vqs_cirq.tasks.callback import Step, stops
from vqs_cirq.tasks.checkpoint import Checkpoint, open_checkpoint
from vqs_cirq.tasks.context import Controls
from vqs_cirq.tasks.identity import Identity, description_of
from vqs_cirq.tasks.verb import check_keywords, with_keywords

# A wrong spin is first raised by H's scale. A higher penalty makes longer circuits, so it rises by
# this factor only if the state that is found has not the wanted spin.
_STIFFER = 4
_MOST_RISES = 12
_HOUR = 3600
_STRICT = "strict penalties"
_SPARE = (
    "This checkpoint was begun with the spare levels at the energy 0, so this may be one of them. "
    "Use another folder."
)
_LONG = (
    "This can be a long job: {:,.0f} hours or more. Ask for fewer levels, qubits or orbitals; or "
    "for one level of a chain or a narrow strip, give a depth."
)


@with_keywords(SearchOptions)
def ground_state(H: OperatorLike, **options: Unpack[SearchKeywords]) -> Minimum:
    """Minimise ⟨H⟩ over circuits that are grown from the low bit strings of each symmetry sector.

    The growth is ADAPT-VQE (Grimsley, Economou, Barnes and Mayhall, arXiv 1812.11173), and H is
    never diagonalised. The search has converged when the best circuit is at a minimum with a small
    enough variance ⟨H²⟩ − ⟨H⟩², and no other start can still pass it. Otherwise `converged` is
    False, and an `AnsatzWarning` says why. A molecule keeps its number of electrons and its S_z.

    Args:
        H: The Hamiltonian, such as a molecule from `load_operator`.

    Returns:
        The energy, its variance, ⟨N⟩, ⟨S²⟩, and the circuit that prepares the state.

    >>> import vqs_cirq as vqs
    >>> lowest = vqs.ground_state(vqs.heisenberg(2))
    >>> round(lowest.energy, 6), lowest.converged
    (-3.0, True)
    """
    searcher = Searcher(H, options)
    depth, taper = searcher.options.depth, searcher.options.taper
    if depth is not None or (is_long_chain(searcher.target) and not taper):
        found = compressed_minimum(searcher.target, searcher.options)
    else:
        with searcher.opened("ground_state", 1):
            found = searcher.lowest()[0]
    for sentence in found.warnings:
        warn(sentence, AnsatzWarning)
    return found


class Searcher:
    """Once it is opened this finds one level after another, with one session and checkpoint.

    Attributes:
        is_whole: Whether the last search came to its end, and was not stopped by the callback.
        is_strict: Whether spare levels are raised, and penalties until what they keep out is within
            the tolerance. Only a checkpoint whose rounds were made otherwise turns that off.
    """

    def __init__(self, H: OperatorLike, given: SearchKeywords) -> None:
        check_keywords(inspect.signature(SearchOptions), given)
        Controls(progress=given.get("progress"), callback=given.get("callback"))
        options = SearchOptions(**given)
        earlier = Checkpoint.peek(options.checkpoint)
        is_older = earlier.setting("method") == "adapt" and not earlier.choice(_STRICT)
        self.is_strict = not is_older
        self.target = Target.of(
            H,
            electrons=options.electrons,
            spin=options.spin,
            tolerance=options.tolerance,
            raises_spare_levels=self.is_strict,
        )
        observables = named_operators(options.observables, lambda o: o.wired(self.target.qubits))
        dims = [(observable.name, observable.subsystems) for observable in observables.values()]
        check_subsystems([("The Hamiltonian", self.target.subsystems), *dims])
        self.options = _with_free_names(options, H, self.target)
        if options.taper and options.depth is None:
            warn_of_unused("on tapered qubits, which compile places", device=options.device)
        self._penalty, self._rounds = self.target.scale, 0
        self.is_whole = self._is_paid = True

    @contextlib.contextmanager
    def opened(self, verb: str, count: int) -> Iterator[None]:
        """Claim the checkpoint for so many levels, and begin the session."""
        target, options, chip = self.target, self.options, self.options.chip
        self._count = count
        self._settings: dict[str, Any] = {
            "method": "adapt",
            "tolerance": target.tolerance,
            "spin": "any" if target.spin is None else float(target.spin),
            "filling": list(target.filling.values()),
            "max_parameters": whole("max_parameters", options.max_parameters),
            "device": chip.name if chip else "none",
        }
        own = self._settings | {"device errors": chip and digest(repr(chip.couplers))}
        own |= ({"taper": True} if options.taper else {}) | ({"count": count} if count > 1 else {})
        backend, wired = options.chosen_backend, target.stated.wired(options.observables)
        with open_checkpoint(options.checkpoint) as saved, threads.single_blas:
            identity = Identity(
                verb=verb,
                backend=description_of(backend),
                arguments=own,
                problem=target.stated,
                observables=wired,
                choices={_STRICT: self.is_strict},
            )
            saved.claim(identity)
            workload = Workload(4 * STEPS, 8, jobs=saved.jobs, is_changing=True)
            self.session = backend.session(workload)
            self._files = map(saved.step, itertools.count())
            yield
            if self.is_whole and self._is_paid:
                saved.finish()

    def lowest(self, lower: Lower = NOTHING_LOWER) -> tuple[Minimum, Search]:
        """Return the lowest level once the `lower` ones are raised, and its search."""
        for _ in range(_MOST_RISES):
            search = Search.of(self.target, self._penalty, self.options, self.session, lower)
            hours = self._count * search.seconds / _HOUR
            is_simulated = self.options.chosen_backend.capabilities.state_vectors
            if is_simulated and not self._rounds and hours > 1:
                warn(_LONG.format(hours), InputWarning)
            self.is_whole = self._raced(search.descents)
            self._is_paid &= not any(descent.end is End.UNPAID for descent in search.descents)
            found = make_minimum(self.target, search, self.options, self.session, self._settings)
            is_padded = any(subsystem.is_padded for subsystem in self.target.subsystems)
            if is_padded and not self.is_strict and found.energy > -self.target.tolerance:
                found = doubted(found, _SPARE)
            if not (self.is_whole and found.converged) or self._has_spin(found):
                return found, search
            self._penalty *= _STIFFER
        return doubted(found, "The state has not the wanted spin. Raise tolerance."), search

    def _has_spin(self, found: Minimum) -> bool:
        """Tell whether other spins, whose S² differs by 1 or more, weigh too little to matter.

        They can lower ⟨H⟩ by as much as their penalty adds.
        """
        spin = self.target.spin
        if spin is None:
            return True
        assert found.result is not None
        error = found.result.expectation_errors["spin_squared"][-1]
        excess = abs(found.spin_squared - spin * (spin + 1))
        if found.shots or not self.is_strict:
            return bool(excess < 0.25 + 3 * error)
        penalty = self._penalty * excess / (2 * spin + 2)
        return bool(excess < 0.25 and penalty < 2 * self.target.tolerance)

    def _raced(self, descents: list[Descent]) -> bool:
        """Run the race, and tell whether it came to its end."""
        progress, callback = self.options.progress or no_progress, self.options.callback
        for _ in race(descents, self._files):
            self._rounds = done = self._rounds + 1
            progress(done, done + 1)
            last = leader(descents).last
            names = tuple(f"g{k}" for k in range(len(last.picks)))
            seen = {"energy": last.energy + self.target.offset, "variance": last.variance}
            errors = {"energy": last.error}
            step = Step(done, last.angles.copy(), names, seen, errors, last.variance)
            if callback and stops(callback, step):
                return False
        progress(self._rounds, self._rounds)
        return True


def _with_free_names(options: SearchOptions, H: OperatorLike, target: Target) -> SearchOptions:
    """Rename any observable that has the name of one of the search's curves, and is another."""
    reserved = {"energy": as_operator(H), "variance": None, **target.conserved()}
    given = named_operators(options.observables)
    renamed = {}
    for name, observable in given.items():
        free = name
        if name in reserved and not _is_same(observable, reserved[name], target):
            while free in given:
                free += "_"
            warn(
                f"The search has a curve {name!r} itself, so yours is named {free!r}.", InputWarning
            )
        renamed[free] = observable
    return dataclasses.replace(options, observables=renamed)


def _is_same(first: Operator, second: Operator | None, target: Target) -> bool:
    if second is None:
        return False
    difference = as_operator([(first, 1), (second, -1)]).wired(target.qubits)
    return bool(abs(difference.coefficients(0)).sum() <= 1e-9 * target.scale)


def doubted(level: Minimum, sentence: str) -> Minimum:
    """Return the level as one that has not converged, for this reason."""
    return dataclasses.replace(level, converged=False, warnings=(*level.warnings, sentence))
