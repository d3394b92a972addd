"""One search for a ground state: a descent from each start of each symmetry sector.

For an excited state, the known levels ψₖ are raised, as in the variational deflation of Higgott,
Wang and Brierley (arXiv 1805.08138): the search minimises H + β·Σₖ|ψₖ⟩⟨ψₖ|.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from vqs_cirq.algorithms.evolution.size import affords_residual
from vqs_cirq.algorithms.ground.descent import Descent
from vqs_cirq.algorithms.ground.exact import ExactDescent
from vqs_cirq.algorithms.ground.measured import MeasuredDescent
from vqs_cirq.algorithms.ground.sectors.pool import pool_of
from vqs_cirq.algorithms.ground.sectors.space import Space
from vqs_cirq.algorithms.ground.sectors.starts import Determinant, starts_of
from vqs_cirq.algorithms.ground.sectors.synthesis import Writing
from vqs_cirq.algorithms.ground.target import SearchOptions, Target
from vqs_cirq.algorithms.growth.pool import Pool
from vqs_cirq.algorithms.growth.prices import WITHOUT_DEVICE, Prices
from vqs_cirq.backend.protocol import Backend, Capabilities, Session
from vqs_cirq.compiler.layout.bonds import layout_for
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import ImaginaryTime
from vqs_cirq.model.operators import products
from vqs_cirq.model.operators.products import Terms
from vqs_cirq.model.tapering import in_frame
from vqs_cirq.simulators.exact.sector import Sector
from vqs_cirq.symbolic.problem import Problem

# The starts for each sector, on a state vector. A judgement: more guard against a start that lacks
# the ground state for a reason that the parities of H do not show, and take longer. The ablations
# measure its effect on the workload "ground".
_EXACT_STARTS = 4
# The same where each start costs shots, with the workload "measured ground".
_MEASURED_STARTS = 2
# Up to this many qubits a state vector's pool joins any of them, and not only those that H joins. A
# judgement: that gives shorter circuits, and a pool that grows as the width's fourth power.
_ALL_TO_ALL = 16
# The most wires of a sector, whose bit strings are signed integers of 64 bits.
_WIDEST_SECTOR = 62

# A sector's bytes for each basis state and flip of H: a sparse matrix's real entry and its index.
_FLIP_BYTES = 12
# Its bytes for each basis state and tangent: two complex numbers, for the tangent and H times it.
_TANGENT_BYTES = 32
# About the most tangents of a round, with the shortlist of candidates.
_TANGENTS = 600

# The states of a sector that has been timed: a spin model of 12 qubits.
_TIMED_STATES = 2048
# About the seconds that it takes.
_TIMED_SECONDS = 5.0
# Each further pair of qubits takes ten times as long, so this is log 10 / log 4.
_TIME_EXPONENT = 1.66
# The time is extrapolated to no more states than this, where it is already days.
_MOST_TIMED_STATES = 2**20


class Lower(NamedTuple):
    """The levels that are known, and are raised by `penalty` so that a search finds the next.

    Attributes:
        levels: The start of each, with its state in that sector or else its measured |ψ⟩⟨ψ|.
        is_strict: Whether the bit strings that are lowest after the raising are starts too. Only
            a checkpoint whose rounds were made otherwise turns that off.
    """

    penalty: float = 0.0
    levels: Sequence[tuple[int, Any]] = ()
    is_strict: bool = True

    def within(self, space: Space, bits: int) -> list[Any]:
        """Return the levels that lie in this bit string's sector."""
        label = space.label(bits)
        return [level for start, level in self.levels if space.label(start) == label]


NOTHING_LOWER = Lower()


class Search(NamedTuple):
    """The descents of a search, the space that they are in, and the pool in that space's basis."""

    space: Space
    pool: Pool
    descents: list[Descent]
    tapers: bool

    @property
    def prices(self) -> Prices:
        """The rule for the pool's prices, with the layout on the device if there is one."""
        return self.pool.pricing

    @property
    def seconds(self) -> float:
        """A rough time for one level on the exact backend, if its state fills its sector."""
        largest = max(self.space.most_states(descent.start.bits) for descent in self.descents)
        largest = min(largest, _MOST_TIMED_STATES)
        return _TIMED_SECONDS * (largest / _TIMED_STATES) ** _TIME_EXPONENT

    @classmethod
    def of(
        cls, target: Target, penalty: float, options: SearchOptions, session: Session, lower: Lower
    ) -> Search:
        """Use state vectors of the sectors if the backend allows them, and else its evaluators."""
        space = target.space(penalty)
        tapers = bool(options.taper)
        # Half of the tolerance is for converging, and half for stopping at a shorter circuit.
        tolerance = target.tolerance / 2
        starts = starts_of(space, _EXACT_STARTS + len(lower.levels), tolerance)
        is_exact = _fits_state_vectors(space, starts, options.chosen_backend.capabilities)

        pricing = WITHOUT_DEVICE
        if options.chip and not tapers:  # Tapered qubits are placed when they are compiled.
            layout = layout_for(list(target.terms), target.qubits, options.chip)
            pricing = Prices(options.chip, layout)
        all_to_all = is_exact and space.width <= _ALL_TO_ALL
        pool = pool_of(space, all_to_all, pricing)

        setting = _Setting(
            target=target,
            space=space,
            pool=pool,
            lower=lower,
            tolerance=tolerance,
            most=int(options.max_parameters),
        )
        if is_exact:
            descents = setting.exact_descents(starts)
        else:
            descents = setting.measured_descents(options.chosen_backend, session, tapers)
        return cls(space=space, pool=pool, descents=descents, tapers=tapers)


def _fits_state_vectors(space: Space, starts: list[Determinant], offered: Capabilities) -> bool:
    """Return whether the backend has the memory for the largest sector of these starts."""
    if not offered.state_vectors or space.width > _WIDEST_SECTOR:
        return False
    bytes_per_state = _FLIP_BYTES * len(space.flips) + _TANGENT_BYTES * _TANGENTS
    largest = max(space.most_states(start.bits) for start in starts)
    return bytes_per_state * largest <= offered.memory_bytes


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class _Setting:
    """What all the descents of a search share."""

    target: Target
    space: Space
    pool: Pool
    lower: Lower
    tolerance: float
    most: int

    def exact_descents(self, starts: list[Determinant]) -> list[Descent]:
        """Return a descent on a state vector from each of these starts, and from some further."""
        space = self.space
        lower = self.lower
        member_of = {space.label(start.bits): start.bits for start in starts}

        # The starts of one sector share it, and it is built when it is first needed.
        @functools.cache
        def sector_of(label: tuple[int, ...]) -> Sector:
            return _sector(space, member_of[label], lower)

        is_penalised = self.target.spin is not None or bool(lower.levels)
        unpenalised = in_frame(self.target.searched, space.frame) if is_penalised else None
        descents: list[Descent] = []
        for start in [*starts, *_unused_starts(sector_of, space, starts, lower)]:
            descent = ExactDescent(
                start=start,
                pool=self.pool,
                tolerance=self.tolerance,
                most=self.most,
                make_sector=functools.partial(sector_of, space.label(start.bits)),
                unpenalised=unpenalised,
            )
            if lower.within(space, start.bits):
                descent.rate_start()
            descents.append(descent)
        return descents

    def measured_descents(self, backend: Backend, session: Session, tapers: bool) -> list[Descent]:
        """Return the descents that run on the backend's evaluators."""
        space = self.space
        descents: list[Descent] = []
        for start in _measured_starts(space, self.tolerance, self.lower):
            writing = Writing(space, self.target.qubits, start.bits, tapers)
            terms = in_frame(_raised_terms(space, start.bits, self.lower), space.frame)
            dynamics = ImaginaryTime(writing.operator(self.target.operator(terms)))
            descent = MeasuredDescent(
                start=start,
                pool=self.pool,
                tolerance=self.tolerance,
                most=self.most,
                dynamics=dynamics,
                session=session,
                scale=self.target.scale,
                has_variance=affords_residual(Problem(Ansatz(writing.start), dynamics), backend),
                writing=writing,
            )
            descents.append(descent)
        return descents


def _unused_starts(
    sector_of: Callable[[Any], Sector], space: Space, starts: list[Determinant], lower: Lower
) -> list[Determinant]:
    """Return the bit strings that are lowest once the known levels are raised.

    A mirror image of a start may be all that leads to the other copy of a degenerate level.
    """
    if not lower.is_strict:
        return []
    taken = {start.bits for start in starts}
    further_starts = []
    for label in dict.fromkeys(space.label(bits) for bits, _ in lower.levels):
        sector = sector_of(label)
        order = np.argsort(sector.hamiltonian.diagonal().real, kind="stable")
        unused = [bits for bits in sector.states[order].tolist() if bits not in taken]
        # Each is rated in its sector before it is used.
        further_starts += [Determinant(bits, math.nan, math.nan) for bits in unused[:_EXACT_STARTS]]
    return further_starts


def _raised_terms(space: Space, bits: int, lower: Lower) -> Terms:
    """Return the terms with the measured levels of this bit string's sector raised."""
    penalties = [(lower.penalty, projector) for projector in lower.within(space, bits)]
    return products.combination((1, space.terms), *penalties)


def _measured_starts(space: Space, tolerance: float, lower: Lower) -> list[Determinant]:
    """Return the lowest bit strings of each sector, once its known levels are raised."""
    plain_starts = starts_of(space, _MEASURED_STARTS, tolerance)
    starts = [start for start in plain_starts if not lower.within(space, start.bits)]
    member_of = {space.label(bits): bits for bits, _ in lower.levels}
    for label, bits in member_of.items():
        raised = dataclasses.replace(space, terms=_raised_terms(space, bits, lower))
        raised_starts = starts_of(raised, _MEASURED_STARTS, tolerance)
        starts += [start for start in raised_starts if space.label(start.bits) == label]
    return starts


def _sector(space: Space, bits: int, lower: Lower) -> Sector:
    sector = Sector(space.states(bits), space.terms)
    levels = lower.within(space, bits)
    if levels:
        sector.raise_levels(levels, lower.penalty)
    return sector
