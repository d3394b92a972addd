"""The true curves of a small system, to draw beside the variational ones."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import scipy.integrate

from vqs_cirq.model.operators import WiredOperator
from vqs_cirq.simulators.conditioned import apply_generator, apply_operator
from vqs_cirq.simulators.states import States
from vqs_cirq.support.memory import default_memory_limit
from vqs_cirq.symbolic.problem import Problem

_WIDEST_PURE, _WIDEST_MIXED, _WIDEST_ANSATZ = 12, 6, 20


def exact_curves(
    problem: Problem,
    values: np.ndarray,
    times: np.ndarray,
    observables: Mapping[str, WiredOperator],
) -> dict[str, np.ndarray]:
    """Each observable under the true dynamics from the ansatz's first state; none if too large."""
    program = problem.program
    if program.system_width > (_WIDEST_MIXED if problem.is_mixed else _WIDEST_PURE):
        return {}
    if program.width * (1 + program.has_channel) > _WIDEST_ANSATZ or not observables:
        return {}
    ket, bra, *_ = States(program, default_memory_limit(), tangents=False)(values)
    start = ket @ bra.conj().T if problem.is_mixed else ket

    def field(time: float, flat: np.ndarray) -> np.ndarray:
        state = flat.reshape(start.shape)
        if problem.is_mixed:
            return apply_generator(problem.generator, time, state).ravel()
        driven = apply_operator(problem.hamiltonian, time, state).ravel()
        energy = np.vdot(flat, driven).real / np.vdot(flat, flat).real
        return (energy * flat - driven) * (1 if problem.imaginary else 1j)

    curves: dict[str, list[float]] = {name: [] for name in observables}
    state = start
    for earlier, time in zip([0, *times], times, strict=False):
        if time > earlier:
            solution = scipy.integrate.solve_ivp(
                field, (earlier, time), state.ravel(), "DOP853", rtol=1e-10, atol=1e-12
            )
            state = solution.y[:, -1].reshape(start.shape)
        for name, observable in observables.items():
            image = apply_operator(observable, time, state)
            curves[name].append(
                (np.trace(image) if problem.is_mixed else np.vdot(state, image)).real
            )
    return {name: np.array(curve) for name, curve in curves.items()}
