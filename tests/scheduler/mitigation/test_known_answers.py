import numpy as np

from vqs_cirq.scheduler.estimation.readings import Means
from vqs_cirq.scheduler.mitigation.base import KnownPoint
from vqs_cirq.scheduler.mitigation.known_answers import GENERAL_POINTS, estimate_leftover


def test_the_leftover_is_the_scatter_that_the_error_bars_do_not_hold():
    generator, count = np.random.default_rng(0), 4000
    point = KnownPoint(0, np.zeros(0), np.full(count, 0.5))
    spread, shifts = np.full((1, count), 0.04), np.zeros((0, count))
    factors = np.full(count, 0.8)
    measured = [
        Means(
            generator.normal(0.4, np.hypot(0.03, 0.04), count),
            spread,
            shifts,
            1,
            factors,
            0 * factors,
        )
        for _ in range(GENERAL_POINTS)
    ]
    (leftover,) = estimate_leftover([point] * GENERAL_POINTS, measured)
    np.testing.assert_allclose(leftover, 0.03, rtol=6 / np.sqrt(count))
