"""Random problems for correlations at a given depth, against dense matrices."""

from __future__ import annotations

import numpy as np
import scipy.linalg

import vqs_cirq as vqs
from benchmarks.stress.problems import random_model, random_start
from benchmarks.stress.trial import PROMISE, Trial, heard

_DEPTHS = (3, 7, 25)
# The error that no bar need cover: that of a state which is held to 10⁻¹⁴.
_ROUNDING = 1e-5


def compressed_correlations(seed: int) -> Trial:
    """Correlate every probe with a sum of two, from a pure or a mixed start, at any depth.

    The error is within the promise, or there is a warning. Whether there is one or not, it is
    within two error bars.
    """
    random = np.random.default_rng([seed, 36])
    is_mixed = random.random() < 0.3
    model = random_model(random, widest=2 if is_mixed else 4)
    start = random_start(random, model)
    density = np.outer(start, start.conj())
    if is_mixed:
        other = random_start(random, model)
        start = density = 0.7 * density + 0.3 * np.outer(other, other.conj())
    probes = model.probes()
    first, second = random.permutation(list(probes.values()))[:2]
    source = 0.7 * first + 0.3j * second
    duration = random.uniform(0.3, 2) / model.unit
    with heard() as warnings:
        result = vqs.correlation(
            model.given(start),
            vqs.RealTime(model.H),
            model.given(source),
            duration=duration,
            dt=duration / 2,
            depth=int(random.choice(_DEPTHS)),
            observables={name: model.given(probe) for name, probe in probes.items()},
        )
    turns = [scipy.linalg.expm(-1j * time * model.matrix) for time in result.times]
    moved = np.array([turn @ source @ density @ turn.conj().T for turn in turns])
    true = np.einsum("pij,tji->pt", np.array(list(probes.values())), moved)
    errors = abs(np.array(list(result.expectations.values())) - true)
    bars = np.array(list(result.expectation_errors.values()))
    if (errors > 2 * bars + _ROUNDING).any():
        return Trial(np.inf, ())
    return Trial(errors.max() / PROMISE, tuple(warnings))
