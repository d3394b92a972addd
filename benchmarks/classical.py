"""The exact backend's grown ansatz beside two classical solvers, on the Ising quench.

Each gives every site's ⟨Z⟩ at eleven times. The truth is SciPy's where a state vector fits, and
otherwise quimb's matrix product state.
"""

from __future__ import annotations

import warnings
from typing import Any

import cirq
import numpy as np
import scipy.sparse.linalg

import vqs_cirq as vqs
from benchmarks.measure import table, timed
from examples.wide_quench import true_profile

WIDEST_VECTOR = 20


def by_state_vector(sites: int, times: np.ndarray) -> np.ndarray:
    """⟨Z⟩ by (time, site), with the building of the sparse matrix."""
    generator, start = -1j * vqs.ising(sites).sparse_matrix(), np.eye(1, 2**sites)[0] + 0j
    states = scipy.sparse.linalg.expm_multiply(generator, start, 0, times[-1], len(times))
    bits = np.arange(2**sites)[:, None] >> np.arange(sites)[::-1] & 1
    return np.abs(states) ** 2 @ (1 - 2 * bits)


def row(sites: int, duration: float) -> list[Any]:
    """Our rotations, miss and seconds, then theirs as multiples."""
    options = {"duration": duration, "dt": duration / 10, "max_parameters": 2000}
    observables = {f"z{k}": f"Z{k}" for k in range(sites)}
    chain = vqs.RealTime(vqs.ising(sites))
    result, ours = timed(
        lambda: vqs.evolve_adaptive(cirq.Circuit(), chain, observables=observables, **options)
    )
    true, network = timed(lambda: true_profile(sites, result.times))
    vector: Any = ""
    if sites <= WIDEST_VECTOR:
        true, seconds = timed(lambda: by_state_vector(sites, result.times))
        vector = seconds / ours
    miss = float(np.abs(np.transpose(list(result.expectations.values())) - true).max())
    return [sites, duration, len(result.parameter_names), miss, ours, vector, network / ours]


if __name__ == "__main__":
    warnings.simplefilter("ignore", vqs.AnsatzWarning)
    row(4, 1), row(20, 0.1)  # Compiles everybody's kernels.
    header = ["sites", "duration", "rotations", "largest error", "seconds", "SciPy", "quimb"]
    table(
        "The quench", header, [row(*case) for case in ((8, 1), (8, 3), (12, 3), (20, 1), (100, 1))]
    )
