"""This module sets up the descents of one search for a ground state, and runs their race."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vqs_cirq.backend.protocol import Backend, Session
from vqs_cirq.hardware.device import Device
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import ImaginaryTime
from vqs_cirq.model.operators import products
from vqs_cirq.model.operators.products import Terms
from vqs_cirq.model.tapering import in_frame
from vqs_cirq.simulators.exact.sector import Sector
from vqs_cirq.solve.ground.descent import Descent, Pool
from vqs_cirq.solve.ground.exact import ExactDescent
from vqs_cirq.solve.ground.measured import MeasuredDescent
from vqs_cirq.solve.ground.sectors.pool import pool_of
from vqs_cirq.solve.ground.sectors.space import Space
from vqs_cirq.solve.ground.sectors.starts import Start, starts_of
from vqs_cirq.solve.ground.sectors.synthesis import Writing
from vqs_cirq.solve.ground.target import Target
from vqs_cirq.solve.growth.prices import Prices, layout_for
from vqs_cirq.solve.size import affords_residual
from vqs_cirq.symbolic.problem import Problem

# The starts for each sector, on a state vector and otherwise. More guard against a start that
# lacks the ground state for a reason that H's parities do not show, and take longer.
_EXACT_STARTS, _MEASURED_STARTS = 4, 2
# Up to this many qubits a state vector's pool joins any of them, and not only those that H joins.
_ALL_TO_ALL = 16
# What a sector takes for each basis state: for each flip of H, and for each tangent in a round.
_FLIP_BYTES, _TANGENT_BYTES, _TANGENTS = 12, 32, 600


class Lower(NamedTuple):
    """These levels are known, and are raised by `penalty` so that a search finds the next.

    Attributes:
        states: For state vectors, the start of each level and its state in that sector.
        projectors: Otherwise that start, and the level's |ψ⟩⟨ψ| as it was measured.
    """

    penalty: float = 0.0
    states: Sequence[tuple[int, np.ndarray]] = ()
    projectors: Sequence[tuple[int, Terms]] = ()


NOTHING_LOWER = Lower()


class Search(NamedTuple):
    """A search has the descents, the space that they are in, and the pool in that space's basis."""

    space: Space
    pool: Pool
    prices: Prices
    descents: list[Descent]
    tapers: bool

    @classmethod
    def of(
        cls,
        target: Target,
        penalty: float,
        device: Device | None,
        backend: Backend,
        session: Session,
        most: int,
        tapers: bool = False,
        lower: Lower = NOTHING_LOWER,
    ) -> Search:
        """Use state vectors of the sectors if the backend allows them, and else its evaluators."""
        space, qubits = target.space(penalty), target.qubits
        # Half of the tolerance is for converging, and half for stopping at a shorter circuit.
        tolerance = target.tolerance / 2
        starts = starts_of(space, _EXACT_STARTS + len(lower.states), tolerance)
        each = _FLIP_BYTES * len(space.flips) + _TANGENT_BYTES * _TANGENTS
        needed = each * max(space.most_states(start.bits) for start in starts)
        offered = backend.capabilities
        is_exact = offered.state_vectors and space.width < 63 and needed <= offered.memory_bytes
        # Tapered qubits are placed when they are compiled.
        is_placed = device and not tapers
        prices = (
            Prices(device, layout_for(list(target.terms), qubits, device))
            if device and is_placed
            else Prices()
        )
        axes = list(filter(prices.allows, pool_of(space, is_exact and space.width <= _ALL_TO_ALL)))
        own = Pool(axes, prices(axes, []))
        if is_exact:
            exact = [
                ExactDescent(s, own, tolerance, most, f)
                for s, f in _with_sectors(space, starts, lower)
            ]
            raised = {space.label(bits) for bits, _ in lower.states}
            for descent in exact:
                if space.label(descent.start.bits) in raised:
                    descent.rate_start()
            return cls(space, own, prices, list(exact), tapers)
        descents: list[Descent] = []
        for start in _measured_starts(space, tolerance, lower):
            writing = Writing(space, qubits, start.bits, tapers)
            dynamics = ImaginaryTime(
                writing.operator(
                    target.operator(in_frame(_raised(space, start.bits, lower), space.frame))
                )
            )
            problem = Problem(Ansatz(writing.start), dynamics, "mclachlan")
            facts = dynamics, session, target.scale, affords_residual(problem, backend), writing
            descents.append(MeasuredDescent(start, own, tolerance, most, *facts))
        return cls(space, own, prices, descents, tapers)


def _raised(space: Space, bits: int, lower: Lower) -> Terms:
    """Return the terms with the measured levels of this bit string's sector raised."""
    own = (terms for start, terms in lower.projectors if space.label(start) == space.label(bits))
    return products.combination((1, space.terms), *((lower.penalty, terms) for terms in own))


def _measured_starts(space: Space, tolerance: float, lower: Lower) -> list[Start]:
    raised = {space.label(bits): bits for bits, _ in lower.projectors}
    starts = [
        s
        for s in starts_of(space, _MEASURED_STARTS, tolerance)
        if space.label(s.bits) not in raised
    ]
    for label, bits in raised.items():
        own = dataclasses.replace(space, terms=_raised(space, bits, lower))
        starts += [
            s for s in starts_of(own, _MEASURED_STARTS, tolerance) if space.label(s.bits) == label
        ]
    return starts


def _with_sectors(
    space: Space, starts: list[Start], lower: Lower
) -> Iterator[tuple[Start, Callable[[], Sector]]]:
    """Give the starts of one sector the same, which is built when it is first needed."""
    makers: dict[tuple[int, ...], Callable[[], Sector]] = {}
    for start in starts:
        make = functools.cache(functools.partial(_sector, space, start.bits, lower))
        yield start, makers.setdefault(space.label(start.bits), make)


def _sector(space: Space, bits: int, lower: Lower) -> Sector:
    sector = Sector(space.states(bits), space.terms)
    if own := [state for start, state in lower.states if space.label(start) == space.label(bits)]:
        sector.raise_levels(own, lower.penalty)
    return sector
