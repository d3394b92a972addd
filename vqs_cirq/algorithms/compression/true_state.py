"""The choice of the method that evolves a chain's true state, and the check of its cost."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

from vqs_cirq.algorithms.compression import costs
from vqs_cirq.algorithms.compression.compressor import Compressor
from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.simulators.tensors.dense import SHORT_CHAIN
from vqs_cirq.simulators.tensors.evolution import FIRST_ANGLE, Tebd
from vqs_cirq.simulators.tensors.integrators import imaginary_time_integrator, real_time_integrator
from vqs_cirq.simulators.tensors.spectral import SpectralEvolution
from vqs_cirq.simulators.tensors.tdvp import Tdvp
from vqs_cirq.support import limits
from vqs_cirq.support.errors import VqsError

# The time steps' share of the distance that the tolerance allows. A judgement: their infidelity is
# then a hundredth of the fit's.
_STEP_SHARE = 0.1
# The angle, in radians, past which a short chain is diagonalised and not stepped through real time.
# A judgement of which is quicker.
_LONG_ANGLE = 100
# The intervals in which a time-dependent H is sampled for its strength. A judgement: a pulse is
# strong only for a moment.
_CELLS = 64
# The passes over the terms in one time step: ten for its five stages, and a rough share of checks.
_PASSES = 14
# The cost of one step of TDVP with its share of checks, in sweeps of DMRG. A rough measurement.
_SWEEPS = 0.3
# The bond dimension assumed of imaginary time. A judgement, for the warning of a long job alone.
_COOLED_BOND = 32


def tolerance_rate(tolerance: float, duration: float) -> float:
    """Return the distance by which the steps may err in unit time, for a fit of this tolerance."""
    return _STEP_SHARE * math.sqrt(tolerance) / (duration or 1)


def choose_evolution(
    hamiltonian: WiredOperator,
    compressor: Compressor,
    options: Options,
    *,
    is_imaginary: bool,
    fit_seconds: Callable[[float], float],
) -> Tebd:
    """Return what evolves the compressor's source, once the work is seen to be within the limits.

    Args:
        hamiltonian: H, whose wire k is site k.
        options: They give the duration and the longest step.
        fit_seconds: The time of the caller's fits, from the angle by which a bond turns in all.
    """
    duration = float(options.duration)
    sites = len(compressor.source.qubits)
    allowed_rate = tolerance_rate(compressor.fitter.tolerance, duration)
    evolution = real_time_integrator(hamiltonian, sites, allowed_rate)
    cells = 1 if hamiltonian.is_static else _CELLS
    intervals = itertools.pairwise(np.linspace(0, duration, cells + 1).tolist())
    angle = sum((end - start) * evolution.rate(start, end) for start, end in intervals)
    is_long = angle > _LONG_ANGLE

    is_solvable = hamiltonian.is_static and sites <= SHORT_CHAIN
    if is_solvable and options.max_step is None and (is_imaginary or is_long):
        check_work(steps=0, seconds=fit_seconds(angle))
        amplitudes = compressor.source.amplitudes()
        return SpectralEvolution(hamiltonian, is_imaginary, amplitudes, duration)

    steps = duration / options.longest_step if duration else 0.0
    # Commuting terms have no Trotter error, so their steps keep doubling.
    if not is_imaginary and is_long and _is_static_and_commuting(hamiltonian):
        evolution = Tebd(hamiltonian, is_imaginary, allowed_rate)
    else:
        steps = max(steps, angle / FIRST_ANGLE)
    needed_bond = _COOLED_BOND if is_imaginary else 2 ** min(2 + angle, 20)
    bond = min(costs.widest_bond(sites, compressor.truncation.bond), needed_bond)
    if isinstance(evolution, Tdvp):
        step_seconds = _SWEEPS * costs.sweep_seconds(sites, bond, evolution.operator(sites).bond)
    else:
        step_seconds = _PASSES * evolution.trotter.cuts * costs.cut_seconds(bond)
    check_work(steps=steps, seconds=steps * step_seconds + fit_seconds(angle))
    if is_imaginary:
        return imaginary_time_integrator(hamiltonian, compressor.source_state, allowed_rate)
    return evolution


def check_work(*, steps: float, seconds: float) -> None:
    """Refuse too many time steps, and warn of hours."""
    if steps > limits.STEPS:
        raise VqsError(
            f"The evolution would take about {steps:.0e} time steps, and {limits.STEPS:,} are "
            "the most. Shorten the duration, and check that it is in the inverse of H's unit."
        )
    costs.warn_if_long(seconds, "Shorten the duration, raise dt, or lower bond or effort.")


def _is_static_and_commuting(hamiltonian: WiredOperator) -> bool:
    pairs = itertools.combinations(hamiltonian.paulis, 2)
    return hamiltonian.is_static and all(first.commutes(second) for first, second in pairs)
