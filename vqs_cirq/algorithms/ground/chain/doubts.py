"""The reasons to doubt a level of a chain, or its circuit. With none, it has converged."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from vqs_cirq.algorithms.ground.chain.fitting import FittedLevel
from vqs_cirq.algorithms.ground.chain.problem import ChainProblem
from vqs_cirq.simulators.tensors import mpo
from vqs_cirq.simulators.tensors.ground import GroundSearch

# The most weight that a circuit's state may have on the lower levels' circuits. A judgement.
_ORTHOGONAL = 0.01
# ⟨S²⟩ may differ by this much from S(S + 1): a quarter of the least gap to another spin's value.
_SPIN_EXCESS = 0.25

STOPPED = "The search was stopped early. Let it run to its end."
MISSED = (
    "DMRG has found a level only after a higher one, so its starts can all miss a state, and the "
    "list may lack another. Ask for more levels, and see whether the lowest stay."
)


def doubts_of_dmrg(search: GroundSearch, number: int, tolerance: float) -> Iterator[str]:
    """Yield why DMRG's state may not be the level of this number, if there is a reason."""
    if search.error > tolerance:
        energy = f"the energy of level {number}" if number else "its energy"
        yield (
            f"DMRG has not converged: at the bond dimension {search.state.bond} {energy} may "
            f"still be {search.error:.2g} too high. Raise tolerance, or number the qubits so that "
            "those which interact are near each other."
        )
    elif not search.is_confirmed and number:
        yield (
            f"Only one of {search.starts} starts of DMRG has reached level {number}, so a lower "
            "level may have been missed. Take it as an upper bound, or ask for more levels."
        )
    elif not search.is_confirmed:
        yield (
            f"Only one of {search.starts} starts of DMRG has reached the lowest energy, so that "
            "may be a local minimum. Take it as an upper bound, or raise tolerance."
        )


def doubts_of_circuit(
    problem: ChainProblem,
    levels: Sequence[FittedLevel],
    *,
    depth: int,
    fidelity: float,
    dmrg_error: float,
) -> Iterator[str]:
    """Yield what is wrong with the circuit of the last of these levels.

    Args:
        dmrg_error: What counts against the tolerance beside the circuit's own error.
    """
    *lower, level = levels
    search = level.search
    target = problem.target
    of_level = f" of level {len(lower)}" if lower else ""
    excess = mpo.mean(level.state, problem.hamiltonian) - search.energy
    is_too_high = excess > 0 and excess + dmrg_error > target.tolerance
    if is_too_high or excess < -max(target.tolerance, search.error):
        yield (
            f"At the depth {depth} the energy{of_level} lies {abs(excess):.2g} "
            f"{'above' if excess > 0 else 'below'} DMRG's {search.energy + problem.constant:.8g}, "
            f"whose bond dimension is {search.state.bond}, and the fidelity to that state is "
            f"{fidelity:.4g}. Raise depth or tolerance."
        )
    repeated = sum(abs(other.state.overlap(level.state)) ** 2 for other in lower)
    if repeated > _ORTHOGONAL:
        yield (
            f"The circuit{of_level} is not orthogonal to those of the lower levels: it has the "
            f"weight {repeated:.2g} on their states. Raise depth."
        )
    if target.spin is not None and problem.spin_squared is not None:
        wanted = target.spin * (target.spin + 1)
        found = mpo.mean(level.state, problem.spin_squared)
        if abs(found - wanted) > _SPIN_EXCESS:
            yield (
                f"The circuit{of_level} has ⟨S²⟩ = {found:.3g} and not {wanted:g}, since its gates "
                "keep only S_z exactly. Raise depth."
            )
