import numpy as np
import pytest

import vqs_cirq as vqs
from benchmarks import workloads
from tests.references import qutip_open_ising
from tests.scheduler.samplers import willow


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({"duration": 10, "dt": 0.05}, 5e-3),
        ({"duration": 10, "dt": 0.01, "method": "euler"}, 1e-2),
        ({"duration": 3, "dt": 0.05, "backend": willow()}, 0.03),
    ],
)
def test_the_papers_example_against_qutip(options, tolerance):
    workload = workloads.open_ising()
    result = vqs.evolve(*workload, workload.zeros, observables={"z": "Z0"}, **options)
    assert np.abs(result.expectations["z"] - qutip_open_ising(result.times)).max() < tolerance
    assert not result.warnings
