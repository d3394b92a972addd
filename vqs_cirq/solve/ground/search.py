"""This module sets up the descents of one search for a ground state, and runs their race."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

from vqs_cirq.backend.protocol import Backend, Session
from vqs_cirq.hardware.device import Device
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import ImaginaryTime
from vqs_cirq.simulators.exact.sector import Sector
from vqs_cirq.solve.ground.descent import Descent, Pool
from vqs_cirq.solve.ground.exact import ExactDescent
from vqs_cirq.solve.ground.measured import MeasuredDescent
from vqs_cirq.solve.ground.pool import pool_of
from vqs_cirq.solve.ground.space import Space
from vqs_cirq.solve.ground.starts import Start, starts_of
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


class Search(NamedTuple):
    """A search has the descents, the space that they are in, and the pool in the user's basis."""

    space: Space
    pool: Pool
    prices: Prices
    descents: list[Descent]

    @classmethod
    def of(
        cls,
        target: Target,
        penalty: float,
        device: Device | None,
        backend: Backend,
        session: Session,
        most: int,
    ) -> Search:
        """Use state vectors of the sectors if the backend allows them, and else its evaluators."""
        space, qubits = target.space(penalty), target.qubits
        # Half of the tolerance is for converging, and half for stopping at a shorter circuit.
        tolerance = target.tolerance / 2
        starts = starts_of(space, _EXACT_STARTS, tolerance)
        each = _FLIP_BYTES * len(space.flips) + _TANGENT_BYTES * _TANGENTS
        needed = each * max(space.most_states(start.bits) for start in starts)
        offered = backend.capabilities
        is_exact = offered.state_vectors and space.width < 63 and needed <= offered.memory_bytes
        prices = (
            Prices(device, layout_for(list(target.terms), qubits, device)) if device else Prices()
        )
        axes = list(filter(prices.allows, pool_of(space, is_exact and space.width <= _ALL_TO_ALL)))
        own = Pool(axes, prices(axes, []))
        users = own._replace(axes=list(map(space.users_axis, axes)))
        if is_exact:
            exact = (
                ExactDescent(s, own, tolerance, most, f) for s, f in _with_sectors(space, starts)
            )
            return cls(space, users, prices, list(exact))
        dynamics = ImaginaryTime(target.operator(target.penalised(penalty)))
        descents: list[Descent] = []
        for start in starts_of(space, _MEASURED_STARTS, tolerance):
            problem = Problem(Ansatz(space.preparation(start.bits, qubits)), dynamics, "mclachlan")
            facts = problem, session, target.scale, affords_residual(problem, backend)
            descents.append(MeasuredDescent(start, users, tolerance, most, *facts))
        return cls(space, users, prices, descents)


def _with_sectors(
    space: Space, starts: list[Start]
) -> Iterator[tuple[Start, Callable[[], Sector]]]:
    """Give the starts of one sector the same, which is built when it is first needed."""
    makers: dict[tuple[int, ...], Callable[[], Sector]] = {}
    for start in starts:
        make = functools.cache(functools.partial(_sector, space, start.bits))
        yield start, makers.setdefault(space.label(start.bits), make)


def _sector(space: Space, bits: int) -> Sector:
    return Sector(space.states(bits), space.terms)
