import numpy as np
import pytest

import vqs_cirq as vqs
from tests.tasks.test_checkpoint import stop_at
from tests.verbs.test_evolve import BLOCH, DRIVEN
from vqs_cirq.algorithms.stepping.control import catalogue
from vqs_cirq.algorithms.stepping.control.fixed import StepControl
from vqs_cirq.algorithms.stepping.integrators.base import Integrator, TrialStep


class Bashforth(Integrator):
    """Two steps, of equal length."""

    name = "bashforth"
    evaluations = 1
    noise_share = 1.0
    earlier = None

    def attempt(self, field, here, limit):
        slope = here.velocity
        earlier = slope if self.earlier is None else np.array(self.earlier)
        change = (limit - here.time) * (1.5 * slope - 0.5 * earlier)
        return TrialStep(field.point(limit, here.values + change))

    def accept(self, here, step):
        self.earlier = here.velocity.tolist()

    def state(self):
        return {"earlier": self.earlier}

    def restore(self, state):
        self.earlier = state["earlier"]


def test_a_multistep_method_needs_one_class_and_one_entry(monkeypatch, tmp_path):
    monkeypatch.setitem(catalogue.METHODS, Bashforth, StepControl)

    def final(method="bashforth", **options):
        return vqs.evolve(BLOCH, DRIVEN, [1, 0], duration=1, method=method, **options).parameters[
            -1
        ]

    true = final("rk45", dt=1, tolerance=1e-12)
    coarse, fine = (final(dt=dt) for dt in (0.04, 0.02))
    order = np.log2(np.linalg.norm(coarse - true) / np.linalg.norm(fine - true))
    assert order == pytest.approx(2, abs=0.25)
    with pytest.raises(KeyboardInterrupt):
        final(dt=0.04, checkpoint=tmp_path, progress=stop_at(9))
    np.testing.assert_array_equal(final(dt=0.04, checkpoint=tmp_path), coarse)
