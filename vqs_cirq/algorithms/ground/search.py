"""This module sets up the descents of one search for a ground state, and runs their race."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from vqs_cirq.algorithms.evolution.size import affords_residual
from vqs_cirq.algorithms.ground.descent import Descent, Pool
from vqs_cirq.algorithms.ground.exact import ExactDescent
from vqs_cirq.algorithms.ground.measured import MeasuredDescent
from vqs_cirq.algorithms.ground.sectors.pool import pool_of
from vqs_cirq.algorithms.ground.sectors.space import Space
from vqs_cirq.algorithms.ground.sectors.starts import Determinant, starts_of
from vqs_cirq.algorithms.ground.sectors.synthesis import Writing
from vqs_cirq.algorithms.ground.target import SearchOptions, Target
from vqs_cirq.algorithms.growth.prices import Prices
from vqs_cirq.backend.protocol import Session
from vqs_cirq.compiler.layout.bonds import layout_for
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import ImaginaryTime
from vqs_cirq.model.operators import products
from vqs_cirq.model.operators.products import Terms
from vqs_cirq.model.tapering import in_frame
from vqs_cirq.simulators.exact.sector import Sector
from vqs_cirq.symbolic.problem import Problem

# The starts for each sector, on a state vector and otherwise. More guard against a start that
# lacks the ground state for a reason that H's parities do not show, and take longer.
_EXACT_STARTS, _MEASURED_STARTS = 4, 2
# Up to this many qubits a state vector's pool joins any of them, and not only those that H joins.
_ALL_TO_ALL = 16
# What a sector takes for each basis state: for each flip of H, and for each tangent in a round.
_FLIP_BYTES, _TANGENT_BYTES, _TANGENTS = 12, 32, 600
# A spin model of 12 qubits takes about this long, and each further pair ten times as long.
_TIMED_STATES = 2048
_MOST_TIMED_STATES = 2**20
_TIMED_SECONDS = 5.0
_TIME_EXPONENT = 1.66


class Lower(NamedTuple):
    """These levels are known, and are raised by `penalty` so that a search finds the next.

    Attributes:
        levels: The start of each, with its state in that sector or else its measured |ψ⟩⟨ψ|.
        is_strict: As in `Searcher`.
    """

    penalty: float = 0.0
    levels: Sequence[tuple[int, Any]] = ()
    is_strict: bool = True

    def within(self, space: Space, bits: int) -> list[Any]:
        """Return the levels that lie in this bit string's sector."""
        return [own for start, own in self.levels if space.label(start) == space.label(bits)]


NOTHING_LOWER = Lower()


class Search(NamedTuple):
    """A search has the descents, the space that they are in, and the pool in that space's basis."""

    space: Space
    pool: Pool
    prices: Prices
    descents: list[Descent]
    tapers: bool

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
        space, qubits, tapers = target.space(penalty), target.qubits, bool(options.taper)
        # Half of the tolerance is for converging, and half for stopping at a shorter circuit.
        tolerance, most = target.tolerance / 2, int(options.max_parameters)
        starts = starts_of(space, _EXACT_STARTS + len(lower.levels), tolerance)
        each = _FLIP_BYTES * len(space.flips) + _TANGENT_BYTES * _TANGENTS
        needed = each * max(space.most_states(start.bits) for start in starts)
        offered, prices = options.chosen_backend.capabilities, Prices()
        is_exact = offered.state_vectors and space.width < 63 and needed <= offered.memory_bytes
        if options.chip and not tapers:  # Tapered qubits are placed when they are compiled.
            prices = Prices(options.chip, layout_for(list(target.terms), qubits, options.chip))
        axes = list(filter(prices.allows, pool_of(space, is_exact and space.width <= _ALL_TO_ALL)))
        search = cls(space, pool := Pool(axes, prices(axes, [])), prices, [], tapers)
        if is_exact:
            # The starts of one sector share it, and it is built when it is first needed.
            members = {space.label(start.bits): start.bits for start in starts}
            sectors = functools.cache(lambda label: _sector(space, members[label], lower))
            is_penalised = target.spin is not None or bool(lower.levels)
            unpenalised = in_frame(target.searched, space.frame) if is_penalised else None
            for start in [*starts, *_unused_starts(sectors, space, starts, lower)]:
                sector = functools.partial(sectors, space.label(start.bits))
                descent = ExactDescent(start, pool, tolerance, most, sector, unpenalised)
                if lower.within(space, start.bits):
                    descent.rate_start()
                search.descents.append(descent)
            return search
        for start in _measured_starts(space, tolerance, lower):
            writing = Writing(space, qubits, start.bits, tapers)
            raised = target.operator(in_frame(_raised(space, start.bits, lower), space.frame))
            dynamics = ImaginaryTime(writing.operator(raised))
            problem = Problem(Ansatz(writing.start), dynamics)
            has_variance = affords_residual(problem, options.chosen_backend)
            facts = dynamics, session, target.scale, has_variance, writing
            search.descents.append(MeasuredDescent(start, pool, tolerance, most, *facts))
        return search


def _unused_starts(
    sectors: Callable[[Any], Sector], space: Space, starts: list[Determinant], lower: Lower
) -> list[Determinant]:
    """Return the bit strings that are lowest once the known levels are raised.

    A mirror image of a start may be all that leads to the other copy of a degenerate level.
    """
    found = []
    taken = {start.bits for start in starts}
    for label in dict.fromkeys(space.label(bits) for bits, _ in lower.levels if lower.is_strict):
        sector = sectors(label)
        order = np.argsort(sector.hamiltonian.diagonal().real, kind="stable")
        unused = [bits for bits in sector.states[order].tolist() if bits not in taken]
        # Each is rated in its sector before it is used.
        found += [Determinant(bits, math.nan, math.nan) for bits in unused[:_EXACT_STARTS]]
    return found


def _raised(space: Space, bits: int, lower: Lower) -> Terms:
    """Return the terms with the measured levels of this bit string's sector raised."""
    raised = ((lower.penalty, terms) for terms in lower.within(space, bits))
    return products.combination((1, space.terms), *raised)


def _measured_starts(space: Space, tolerance: float, lower: Lower) -> list[Determinant]:
    plain = starts_of(space, _MEASURED_STARTS, tolerance)
    starts = [start for start in plain if not lower.within(space, start.bits)]
    for label, bits in {space.label(bits): bits for bits, _ in lower.levels}.items():
        raised = dataclasses.replace(space, terms=_raised(space, bits, lower))
        found = starts_of(raised, _MEASURED_STARTS, tolerance)
        starts += [start for start in found if space.label(start.bits) == label]
    return starts


def _sector(space: Space, bits: int, lower: Lower) -> Sector:
    sector = Sector(space.states(bits), space.terms)
    if own := lower.within(space, bits):
        sector.raise_levels(own, lower.penalty)
    return sector
