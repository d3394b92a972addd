"""Product formulas of random Hamiltonians, against SciPy's matrix exponential.

A circuit is right if twice the steps divide its error by three quarters of 2 to the power of its
order, or if that error is below `_EXACT`.
"""

from __future__ import annotations

import cirq
import numpy as np
import scipy.linalg

import vqs_cirq as vqs
from benchmarks.stress.problems import random_model
from benchmarks.stress.trial import Trial, heard

# The error that the synthesis of the gates may leave, as an operator norm.
_EXACT = 1e-6


def product_formulas(seed: int) -> Trial:
    random = np.random.default_rng([seed, 21])
    model = random_model(random, widest=4)
    order = int(random.choice([1, 2, 4]))
    duration = random.uniform(0.1, 0.4) / model.unit
    true = scipy.linalg.expm(-1j * duration * model.matrix)

    def error_of(circuit: cirq.Circuit) -> float:
        found = circuit.unitary(model.qubits)[np.ix_(model.places, model.places)]
        overlap = np.trace(true.conj().T @ found)
        return float(np.linalg.norm(found - overlap / abs(overlap) * true, 2))

    with heard() as warnings:
        dynamics = vqs.RealTime(model.H)
        coarse, fine = (
            error_of(vqs.product_formula(dynamics, duration=duration, steps=steps, order=order))
            for steps in (2, 4)
        )
    return Trial(fine / max(coarse / (0.75 * 2**order), _EXACT), tuple(warnings))
