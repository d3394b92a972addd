"""The result of a search for the lowest energy."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import cirq
import numpy as np
import scipy.optimize

from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.state import State, as_state
from vqs_cirq.results.result import Result
from vqs_cirq.support.display import Summarised


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Minimum(Summarised):
    """This is the lowest energy found.

    On a sampler it is measured afresh, so that it is not biased low.

    Attributes:
        energy: ⟨H⟩, with its standard error in `energy_error`.
        parameters: θ there.
        circuit: The circuit at that θ.
        shots: All that were spent.
        optimizer: The optimiser's own report.
        converged: Whether the search ended at a minimum, and not early or in doubt.
        variance: ⟨H²⟩ − ⟨H⟩², which is 0 in an eigenstate. It is NaN if it was not measured.
        electrons: ⟨N⟩, from `ground_state` on a Hamiltonian of electrons, or else NaN.
        spin_squared: ⟨S²⟩ likewise, if H conserves it.
        warnings: Why `ground_state` is in doubt, if it is.
        result: Its rounds of growth as a `Result`, whose last row is this state.
        ansatz: The ansatz that `minimize_energy` was given.

    >>> import vqs_cirq as vqs
    >>> lowest = vqs.minimize_energy(vqs.hamiltonian_ansatz("Y0", 1), "3 X0 + 4 Z0", [0])
    >>> round(lowest.energy, 6), lowest.shots
    (-5.0, 0)
    """

    energy: float
    energy_error: float
    parameters: np.ndarray
    circuit: cirq.Circuit
    shots: int
    optimizer: scipy.optimize.OptimizeResult
    converged: bool = True
    variance: float = math.nan
    electrons: float = math.nan
    spin_squared: float = math.nan
    warnings: tuple[str, ...] = ()
    result: Result | None = None
    ansatz: Ansatz | None = None

    def to_state(self) -> State:
        """Return the `State` of this energy. Every verb takes it."""
        if self.result is not None:
            return self.result.to_state()
        if self.ansatz is not None:
            return as_state(self.ansatz, self.parameters)
        return as_state(self.circuit)

    def summary(self) -> tuple[str, dict[str, Any]]:
        """Return a title and the outcome."""
        error = f" ± {self.energy_error:.2g}" if self.energy_error else ""
        facts = {"energy": f"{self.energy:.10g}{error}"}
        further = {"variance": self.variance, "⟨N⟩": self.electrons, "⟨S²⟩": self.spin_squared}
        facts |= {name: f"{value:.4g}" for name, value in further.items() if not math.isnan(value)}
        facts["optimizer"] = self.optimizer.message
        return "Rayleigh-Ritz minimum", facts | ({"shots": f"{self.shots:,}"} if self.shots else {})
