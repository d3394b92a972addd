"""The penalties on a circuit's echo and entropies, against dense vectors and finite differences."""

import numpy as np
import pytest
import scipy.linalg
import scipy.special
from hypothesis import given, settings
from hypothesis import strategies as st

from vqs_cirq.simulators.tensors.bricks import Bricks, LayerKind
from vqs_cirq.simulators.tensors.mps import Mps, Truncation
from vqs_cirq.simulators.tensors.penalties import Cuts, EchoPenalty, EntropyPenalty

WHOLE = Truncation(bond=64, cutoff=0)


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.integers(3, 8), st.integers(2, 4), st.integers(0, 1))
def test_the_slopes_are_the_derivatives_of_the_penalties(seed, sites, layers, parity):
    random = np.random.default_rng(seed)
    idle = Bricks.idle(sites, [LayerKind.GENERAL] * layers, parity, charge=None)
    bricks, _ = idle.rotate(random.normal(size=idle.parameter_count))
    state = bricks.state(WHOLE)
    values = [scipy.linalg.svdvals(state.dense().reshape(2**cut, -1)) for cut in range(1, sites)]
    entropies = [scipy.special.entr(of_cut**2).sum() for of_cut in values]
    assert Cuts(state).entropies == pytest.approx(entropies)

    direction = random.normal(size=bricks.parameter_count)
    _, chain_rule = bricks.rotate(0 * direction)
    penalties = [
        EchoPenalty(bricks, Mps.blank(sites, WHOLE), echo=0.01, loss=0.1),
        EntropyPenalty(entropies + random.normal(0, 0.2, sites - 1), band=0.02),
    ]
    for penalty in penalties:
        ahead, behind = (penalty(bricks.rotate(step * direction)[0])[0] for step in (1e-5, -1e-5))
        slope = chain_rule(penalty(bricks)[1]).real @ direction
        assert slope == pytest.approx((ahead - behind) / 2e-5, rel=1e-3, abs=1e-3)
