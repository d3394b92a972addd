import cirq
import numpy as np
import pytest

from vqs_cirq.hardware.gates.algebras import Expectations
from vqs_cirq.simulators.virtual.wide.unravelling import unravel


def test_depolarising_noise_errs_as_often_as_it_says():
    """A lower share of clean shots would be as exact, but slower."""
    gate = cirq.unitary(cirq.SQRT_ISWAP)
    channel = Expectations.channel([own @ gate for own in cirq.kraus(cirq.depolarize(0.1, 2))])
    unitary, hazard, errors = unravel(channel, Expectations, 0)
    assert np.exp(-hazard) == pytest.approx(0.9)
    kraus = [0.9**0.5 * unitary, *(0.1**0.5 * errors @ unitary)]
    np.testing.assert_allclose(Expectations.channel(kraus), channel, atol=1e-10)
