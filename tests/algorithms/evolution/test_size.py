"""What a run knows, and says, before it starts."""

import subprocess
import sys

import cirq
import numpy as np
import pytest

import vqs_cirq as vqs
from benchmarks import workloads
from tests import zoo
from tests.references import ROOT
from tests.scheduler.samplers import Spy
from tests.tasks.test_checkpoint import stop_at
from tests.zoo import a, q

TURN = cirq.Circuit(cirq.rx(a)(q[0]))
pytestmark = pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")


def test_hertz_for_megahertz():
    options = {"duration": 1, "dt": 0.5, "observables": {"z": "Z0"}, "reference": True}
    with pytest.warns(vqs.InputWarning) as caught:
        result = vqs.evolve(TURN, vqs.RealTime("1e6 X0"), [0], **options)
    assert "units" in str(caught[0].message) and "reference curve is left out" in str(result)

    workload = workloads.ising(4, 2)
    with pytest.warns(vqs.InputWarning, match="units"), pytest.raises(vqs.VqsError, match="units"):
        vqs.evolve(workload.ansatz, vqs.RealTime(1e6 * vqs.ising(4)), workload.zeros, **options)


@pytest.mark.slow
def test_a_huge_square_is_left_out_before_any_shot():
    hamiltonian = zoo.random_hamiltonian(cirq.LineQubit.range(8), 0, terms=1000)
    circuit = TURN + cirq.Circuit(cirq.I.on_each(cirq.LineQubit.range(8)))
    spy = Spy()
    backend = vqs.Sampled(spy, "willow_pink", shots=1e5)
    with pytest.warns(vqs.InputWarning, match="residual.*left out"):
        result = vqs.evolve(
            circuit, vqs.RealTime(hamiltonian), [0], duration=1e-3, dt=1e-3, backend=backend
        )
    assert np.isnan(result.residuals).all() and "residuals='always'" in str(result)
    assert result.shots_by_use.get("observables", 0) == 0


@pytest.mark.parametrize(
    ("shots", "dt", "size"), [(1e12, 0.1, "000,000 shots"), (None, 1e-6, "4.1 GB")]
)
def test_a_long_job_shows_its_size_first(shots, dt, size, tmp_path):
    spy = Spy()
    options = {
        "backend": shots and vqs.Sampled(spy, "willow_pink", shots=shots),
        "progress": stop_at(0),
    }
    with (
        pytest.warns(vqs.InputWarning, match=f"long job.*{size}"),
        pytest.raises(KeyboardInterrupt),
    ):
        vqs.evolve(TURN, vqs.RealTime("X0"), [0], duration=1, dt=dt, checkpoint=tmp_path, **options)
    assert not spy.calls


def test_a_reference_that_is_too_wide_says_so():
    workload = workloads.ising(13, 1)
    with pytest.warns(vqs.InputWarning, match="up to 12 qubits"):
        result = vqs.evolve(
            *workload, workload.zeros, duration=0, dt=1, observables={"z": "Z0"}, reference=True
        )
    assert not result.exact and "reference" in result.warnings[0]


def test_an_ensemble_shares_one_budget():
    workload = workloads.ising(2, 1)
    spy = Spy()
    members = [(0.25, workload.ansatz, workload.angles(seed)) for seed in range(4)]
    backend = vqs.Sampled(spy, "willow_pink", budget=200_000)
    vqs.evolve_ensemble(members, workload.dynamics, duration=0.1, dt=0.05, backend=backend)
    assert 150_000 < spy.shots <= 200_000


def test_the_memory_limit_follows_the_process():
    code = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (3 << 30, 3 << 30))\n"
        "from vqs_cirq.support.memory import default_memory_limit; print(default_memory_limit())"
    )
    assert (
        1 << 30 < int(subprocess.check_output([sys.executable, "-c", code], cwd=ROOT)) < 1.5 * 2**30
    )


def test_lstsq_is_a_solver():
    result = vqs.evolve(TURN, vqs.RealTime("X0"), [0], duration=1, dt=1, solver=np.linalg.lstsq)
    assert result.parameters[-1, 0] == pytest.approx(2)
