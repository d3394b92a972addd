"""Every job runs once and is counted once, whatever happens to the connection or the process."""

import contextlib
import itertools
import os
import random

import cirq
import pytest
from google.api_core import exceptions

import vqs_cirq as vqs
from benchmarks import workloads
from tests.references import ROOT
from tests.scheduler.service import Service
from tests.zoo import a, q
from vqs_cirq.scheduler.jobs.job_log import JobLog

TURN = cirq.Circuit(cirq.ry(a)(q[0])), vqs.RealTime("Y0"), [0.3]
SETTINGS = {"duration": 0.1, "dt": 0.1, "method": "euler", "observables": {"z": "Z0"}}
SMALL = workloads.ising(2, 1)
pytestmark = pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")


class Killed(BaseException):
    pass


def evolved(service, checkpoint=None, **options):
    backend = service.backend(**{"shots": 600, "job_shots": 200, "mitigation": ()} | options)
    return vqs.evolve(*TURN, backend=backend, checkpoint=checkpoint, **SETTINGS)


def in_turn(*faults):
    return itertools.chain(faults, itertools.repeat(None)).__next__


@contextlib.contextmanager
def killed_at(write, is_written, service):
    """The process dies at this write to a file. No later write or request of its gets through."""
    count, replace = itertools.count(), os.replace

    def dying(*paths):
        number = next(count)
        if number < write + is_written:
            replace(*paths)
        if number >= write:
            service.connection = None
            raise Killed

    with pytest.MonkeyPatch.context() as patch, contextlib.suppress(Killed):
        patch.setattr(os, "replace", dying)
        yield


def assert_counted_once(result, service):
    recorded = result.metadata["backend"]
    assert sorted(j["job_id"] for j in recorded["jobs"]) == sorted(j.job_id for j in service.ran)
    assert result.shots == service.shots
    seconds = sum(job.seconds for job in service.ran)
    assert recorded["processor_seconds"] == pytest.approx(seconds)


@pytest.fixture(scope="module")
def unbroken():
    evolved(service := Service())
    return service


@pytest.mark.slow
def test_random_faults_and_kills(unbroken, tmp_path):
    kills = 0
    for seed in range(50):
        faults, process = random.Random(seed), random.Random(-seed)
        breaks = [exceptions.ResourceExhausted, exceptions.DeadlineExceeded, exceptions.Aborted]
        kinds = [kind("broken") for kind in breaks] + [[kind("lost")] for kind in breaks]
        kinds += ["SYSTEM_ERROR", "SCHEDULING_EXPIRED", *[None] * 24]
        refusals = [exceptions.TooManyRequests("slow down"), *[None] * 9]
        service = Service(
            fault=lambda: faults.choice(kinds),  # noqa: B023
            refusal=lambda: faults.choice(refusals),  # noqa: B023
        )
        folder = tmp_path / str(seed)
        for _ in range(process.randrange(3)):
            with killed_at(process.randrange(30), process.randrange(2), service):
                evolved(service, folder, retries=30)
            kills += service.connection is None
        result = evolved(service, folder, retries=30)
        assert_counted_once(result, service)
        assert (len(service.ran), service.shots) == (len(unbroken.ran), unbroken.shots)
    assert kills > 20


def test_a_broken_stream_with_many_jobs_in_flight():
    service = Service(fault=in_turn(*[None] * 20, exceptions.ResourceExhausted("broken")))
    backend = service.backend(shots=2e4, job_shots=500, mitigation=())
    assert vqs.equation(*SMALL, SMALL.angles(), backend=backend).shots == service.shots
    assert len(service.ran) > 32


def test_a_plain_processor_sampler_is_as_safe():
    service = Service(fault=in_turn(exceptions.ResourceExhausted("broken")))
    processor = service.engine().get_processor("chip")
    backend = vqs.Sampled(processor.get_sampler(), processor, shots=600, backoff=0, mitigation=())
    assert_counted_once(vqs.evolve(*TURN, backend=backend, **SETTINGS), service)


def test_jobs_that_a_resumed_run_does_not_need_are_still_counted(unbroken, tmp_path):
    service, options = Service(), {"shots": None, "job_shots": 200}
    with killed_at(8, True, service):
        evolved(service, tmp_path, budget=2000, **options)
    paid = service.shots
    result = evolved(service, tmp_path, budget=4000, **options)
    assert paid and result.shots <= 4000
    assert_counted_once(result, service)


@pytest.mark.parametrize("code", ["SYSTEM_ERROR", "SCHEDULING_EXPIRED"])
def test_a_passing_failure_is_tried_again(code):
    service = Service(fault=in_turn(code, code))
    result = evolved(service)
    assert len(result.metadata["backend"]["failed_jobs"]) == 2
    assert_counted_once(result, service)


@pytest.mark.parametrize("code", ["INVALID_PROGRAM", "CANCELLED"])
def test_a_lasting_failure_is_not(code, tmp_path):
    service = Service(fault=in_turn(code))
    with pytest.raises(vqs.SamplerError, match=f"for good.*{code}"):
        evolved(service, tmp_path, job_shots=1e6)
    assert len(service.jobs) == 1
    assert_counted_once(evolved(service, tmp_path, job_shots=1e6), service)


@pytest.mark.parametrize("limits", [{}, {"job_shots": 7000}, {"job_minutes": 0.05}])
def test_jobs_keep_to_the_limits(limits):
    service, shots = Service(), 1e5 if limits else 4e6
    found = vqs.equation(*TURN, backend=service.backend(shots=shots, mitigation=(), **limits))
    assert found.shots == service.shots == pytest.approx(shots, rel=1e-3) and len(service.ran) > 1
    assert abs(found.vector[0] - 0.5) < 5 * found.vector_error[0] + 1e-6
    for job in service.ran:
        assert job.shots <= limits.get("job_shots", 1_500_000)
        assert job.seconds <= 60 * limits.get("job_minutes", 5)


def test_a_long_circuit_is_refused_before_anything_is_sent():
    service = Service()
    layers = [[cirq.CZ(q[k % 2], q[k % 2 + 1]), cirq.H.on_each(q[:3])] for k in range(900)]
    problem = cirq.Circuit(cirq.rx(a)(q[0]), layers), vqs.RealTime("X1"), [0.1]
    for verb, settings in ((vqs.equation, {}), (vqs.evolve, SETTINGS)):
        with pytest.raises(vqs.VqsError, match="allows 40"):
            verb(*problem, backend=service.backend(shots=1e4), **settings)
    with pytest.raises(vqs.VqsError, match=r"allows 0\.01"):
        evolved(service, circuit_microseconds=0.01)
    assert not service.jobs


def test_the_stored_sample_opens_and_a_damaged_ticket_is_named(tmp_path):
    text = (ROOT / "tests/samples/ticket-1.json").read_text()
    (tmp_path / "ticket-000000.json").write_text(text)
    (record,) = JobLog(tmp_path).records
    assert (record.state, record.snapshot) == ("ran", "first") and record.job_id in text
    (tmp_path / "ticket-000000.json").write_text(text.replace("job_id", "job"))
    with pytest.raises(vqs.VqsError, match=r"ticket-000000\.json is a damaged"):
        JobLog(tmp_path)
