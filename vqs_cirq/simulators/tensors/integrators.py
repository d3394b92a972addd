"""The choice between TEBD and TDVP, by the range of H's terms."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.simulators.tensors.evolution import Tebd
from vqs_cirq.simulators.tensors.imaginary import ImaginaryEvolution
from vqs_cirq.simulators.tensors.mps import Mps
from vqs_cirq.simulators.tensors.tdvp import Tdvp
from vqs_cirq.support.errors import VqsError

# TEBD is kept if its gates cut a typical bond at most so often in one pass. A judgement: that
# covers folded rings, ladders and Hubbard chains.
_FEW_CUTS = 6
# Rough steps of TEBD are kept up to so many cuts for each state of H's bond. A judgement: those
# steps are of second order, at a fifth of the cost of accurate ones.
_ROUGH_CUTS = 2


class ImaginaryTdvp(ImaginaryEvolution, Tdvp):
    """TDVP in imaginary time, which holds the start's sector and follows a shadow as TEBD does."""


def real_time_integrator(hamiltonian: WiredOperator, sites: int, tolerance_rate: float) -> Tebd:
    """Return TDVP if H's gates would cut a bond more often than its operator has states there."""
    tebd = Tebd(hamiltonian, is_imaginary=False, tolerance_rate=tolerance_rate)
    cuts_per_bond = tebd.trotter.cuts / sites
    if cuts_per_bond <= _FEW_CUTS:
        return tebd
    tdvp = Tdvp(hamiltonian, is_imaginary=False, tolerance_rate=tolerance_rate)
    try:
        return tdvp if tdvp.operator(sites).bond < cuts_per_bond else tebd
    except VqsError:
        # The operator does not fit in memory, and TEBD needs none.
        return tebd


def imaginary_time_integrator(
    hamiltonian: WiredOperator, start: Mps, tolerance_rate: float
) -> ImaginaryEvolution:
    """Return the same method for exp(−Ht) on this start."""
    is_tdvp = isinstance(real_time_integrator(hamiltonian, len(start), tolerance_rate), Tdvp)
    kind = ImaginaryTdvp if is_tdvp else ImaginaryEvolution
    return kind(hamiltonian, tolerance_rate, start)


def rough_cooler(terms: Mapping[Pauli, float], sites: int, tolerance_rate: float) -> Tdvp | None:
    """Return TDVP for unchecked steps of exp(−Ht), or None if Trotter's gates cost less."""
    hamiltonian = WiredOperator(tuple(terms), np.array([list(terms.values())]), (None,), "H")
    tdvp = Tdvp(hamiltonian, is_imaginary=True, tolerance_rate=tolerance_rate)
    cuts_per_bond = tdvp.trotter.cuts / sites
    if cuts_per_bond <= _ROUGH_CUTS * _FEW_CUTS:
        return None
    return tdvp if _ROUGH_CUTS * tdvp.operator(sites).bond < cuts_per_bond else None
