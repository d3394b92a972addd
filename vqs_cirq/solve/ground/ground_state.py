"""This verb finds the ground state of a Hamiltonian, with no ansatz given."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import cirq

from vqs_cirq.backend.protocol import Backend, Progress, Workload
from vqs_cirq.checkpoints.folder import open_checkpoint
from vqs_cirq.checkpoints.identity import Identity, description_of
from vqs_cirq.hardware.device import DeviceLike
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import ImaginaryTime
from vqs_cirq.model.operators.forms import OperatorLike
from vqs_cirq.solve.compression.ground import DEFAULT_DEPTH, compressed_minimum, is_long_chain
from vqs_cirq.solve.ground.descent import Descent, End, leader, race
from vqs_cirq.solve.ground.measured import STEPS
from vqs_cirq.solve.ground.report import make_minimum
from vqs_cirq.solve.ground.search import NOTHING_LOWER, Lower, Search
from vqs_cirq.solve.ground.target import Target
from vqs_cirq.solve.growth.prices import device_of
from vqs_cirq.solve.minima.minimum import Minimum
from vqs_cirq.solve.results.callback import Callback, Step, stops
from vqs_cirq.solve.stepping.options import checked_backend
from vqs_cirq.support.checks import whole
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import AnsatzWarning, VqsError, warn
from vqs_cirq.support.files import PathLike
from vqs_cirq.support.kernels import threads
from vqs_cirq.symbolic.problem import Problem

# A wrong spin is first raised by H's scale. A higher penalty makes longer circuits, so it rises by
# this factor only if the state that is found has not the wanted spin.
_STIFFER = 4


def ground_state(
    H: OperatorLike,
    *,
    spin: float | None = None,
    taper: bool = False,
    electrons: int | Sequence[int] | None = None,
    tolerance: float | None = None,
    device: DeviceLike | None = None,
    backend: Backend | None = None,
    observables: Mapping[str, OperatorLike] | None = None,
    max_parameters: int = 1000,
    depth: int | None = None,
    checkpoint: PathLike | None = None,
    progress: Progress | None = None,
    callback: Callback | None = None,
) -> Minimum:
    """Minimise ⟨H⟩ over circuits that are grown from the low bit strings of each symmetry sector.

    The growth is ADAPT-VQE (Grimsley, Economou, Barnes and Mayhall, arXiv 1812.11173), and H is
    never diagonalised. The search has converged when the best circuit is at a minimum with a small
    enough variance ⟨H²⟩ − ⟨H⟩², and no other start can still pass it. Otherwise `converged` is
    False, and an `AnsatzWarning` says why. A molecule keeps its number of electrons and its S_z.

    Args:
        H: The Hamiltonian, such as a molecule from `load_operator`.
        spin: The total spin S that is wanted: of the electrons, or else of the qubits as spins ½.
            If a molecule's S_z is larger than that, it is lowered to it.
        taper: Whether to remove a qubit for each parity that H conserves. The circuit then has only
            the others, and observables are mapped to them, here and in `measure`.
        electrons: Their number, or the numbers with spin up and down, in place of a molecule's.
            With neither, all fillings are searched.
        tolerance: How far the energy may lie above the true one. By default it is 10⁻³ hartree for
            a molecule, and otherwise 2·10⁻⁴ of the size of the terms on a qubit. On a sampler the
            energy's error bar stands in for it, if that is larger.
        device: Prices the rotations by its couplers, as in `evolve_adaptive`.
        backend: `Exact()` by default, or `Sampled(...)`.
        observables: Further operators by name, for the `Minimum`'s `result`.
        max_parameters: Growth stops at so many rotations.
        depth: Asks for DMRG in place of growth, and for the brick circuit of at most so many layers
            of CZs that `compress` fits to its state. That is the default, at 45, for a chain of
            over 24 qubits.
        checkpoint: A folder. The same call with the same folder goes on where it stopped.
        progress: Called with the rounds that are done, and the fewest that there will be.
        callback: Called with a `Step` after each round, whose `time` is the round's number. It has
            the lowest energy so far. It ends the search by returning True.

    Returns:
        The energy, its variance, ⟨N⟩, ⟨S²⟩, and the circuit that prepares the state.

    >>> import vqs_cirq as vqs
    >>> lowest = vqs.ground_state(vqs.heisenberg(2))
    >>> round(lowest.energy, 6), lowest.converged
    (-3.0, True)
    """
    backend, target = checked_backend(backend), Target.of(H, electrons, spin, tolerance)
    if depth is not None or (is_long_chain(target) and not taper):
        if taper:
            raise VqsError("Tapering would make a chain's terms long. Leave out taper or depth.")
        layers, chip = DEFAULT_DEPTH if depth is None else depth, device_of(device, backend)
        return _warned(
            compressed_minimum(
                target, layers, chip, backend, observables or {}, checkpoint, progress
            )
        )
    options = taper, device, backend, observables, max_parameters, checkpoint, progress, callback
    with Searcher("ground_state", target, 1, *options) as searcher:
        return _warned(searcher.lowest()[0])


class Searcher:
    """Within a `with` block this finds one level after another, with one session and checkpoint."""

    def __init__(
        self,
        verb: str,
        target: Target,
        count: int,
        taper: bool,
        device: DeviceLike | None,
        backend: Backend,
        observables: Mapping[str, OperatorLike] | None,
        max_parameters: int,
        checkpoint: PathLike | None,
        progress: Progress | None,
        callback: Callback | None,
    ) -> None:
        if not all(watcher is None or callable(watcher) for watcher in (progress, callback)):
            raise VqsError("progress and callback must be callables.")
        self._target, self._backend = target, backend
        self._chip, self._tapers = device_of(device, backend), bool(taper)
        self._watchers, self._folder, self._penalty = (progress, callback), checkpoint, target.scale
        idle = Ansatz(cirq.Circuit(cirq.I.on_each(target.qubits)))
        stated = Problem(idle, ImaginaryTime(target.operator(target.terms)), "mclachlan")
        self._observables, wired = observables or {}, stated.wired(observables)
        self._settings: dict[str, Any] = {
            "method": "adapt",
            "tolerance": target.tolerance,
            "spin": "any" if target.spin is None else float(target.spin),
            "filling": list(target.filling.values()),
            "max_parameters": whole("max_parameters", max_parameters),
            "device": self._chip.name if self._chip else "none",
        }
        own = self._settings | {"device errors": self._chip and digest(repr(self._chip.couplers))}
        own |= {"taper": True} if taper else {}
        own |= {"count": count} if count > 1 else {}
        self._identity = Identity(verb, description_of(backend), own, stated, wired)
        self.is_whole = self._is_paid = True

    def __enter__(self) -> Searcher:
        with contextlib.ExitStack() as stack:
            self._saved = saved = stack.enter_context(open_checkpoint(self._folder))
            stack.enter_context(threads.single_blas)
            saved.claim(self._identity)
            self.session = self._backend.session(
                Workload(4 * STEPS, 8, jobs=saved.jobs, is_changing=True)
            )
            self._files, self._counter = map(saved.step, itertools.count()), itertools.count(1)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error: Any) -> None:
        if error[0] is None and self.is_whole and self._is_paid:
            self._saved.finish()
        self._stack.__exit__(*error)

    def lowest(self, lower: Lower = NOTHING_LOWER) -> tuple[Minimum, Search]:
        """Return the lowest level once the `lower` ones are raised, and its search."""
        target, shared = self._target, (self._backend, self.session)
        while True:
            most = self._settings["max_parameters"]
            search = Search.of(
                target, self._penalty, self._chip, *shared, most, self._tapers, lower
            )
            self.is_whole = _run(search.descents, self._files, self._counter, *self._watchers)
            self._is_paid &= not any(descent.end is End.UNPAID for descent in search.descents)
            found = make_minimum(target, search, self._observables, *shared, self._settings)
            if not (self.is_whole and found.converged) or _has_spin(found, target):
                return found, search
            self._penalty *= _STIFFER


def _warned(found: Minimum) -> Minimum:
    for sentence in found.warnings:
        warn(sentence, AnsatzWarning)
    return found


def _run(
    descents: list[Descent],
    files: Iterator[Path | None],
    counter: Iterator[int],
    progress: Progress | None,
    callback: Callback | None,
) -> bool:
    """Run the race, and tell whether it came to its end."""
    done = 0
    for _, done in zip(race(descents, files), counter, strict=False):
        if progress:
            progress(done, done + 1)
        last = leader(descents).last
        names = tuple(f"g{k}" for k in range(len(last.picks)))
        seen = {"energy": last.energy, "variance": last.variance}
        step = Step(done, last.angles.copy(), names, seen, {"energy": last.error}, last.variance)
        if callback and stops(callback, step):
            return False
    if progress:
        progress(done, done)
    return True


def _has_spin(found: Minimum, target: Target) -> bool:
    """Tell whether S² is within a quarter of the target's. Other spins differ by 1 or more."""
    if target.spin is None:
        return True
    assert found.result is not None
    error = found.result.expectation_errors["spin_squared"][-1]
    return bool(abs(found.spin_squared - target.spin * (target.spin + 1)) < 0.25 + 3 * error)
