import concurrent.futures
import dataclasses
import multiprocessing
import os
import signal

import cirq
import cirq_google
import distributed
import duet
import numpy as np
import pytest
from cirq_google.api import v2
from google.api_core import exceptions

import vqs_cirq as vqs
from benchmarks import workloads
from tests.references import assert_within_errors, flat
from tests.scheduler.samplers import Spy, failing, willow
from vqs_cirq.hardware.device import Limits

SMALL = workloads.ising(2, 2)


def measure(sampler, device="willow_pink", **options):
    options = {"shots": 50_000, "mitigation": (), "backoff": 0} | options
    return vqs.equation(*SMALL, SMALL.angles(), backend=vqs.Sampled(sampler, device, **options))


def test_transient_errors_are_retried_with_backoff(monkeypatch):
    waits = []

    async def sleep(seconds):
        waits.append(seconds)

    monkeypatch.setattr(duet, "sleep", sleep)
    found = measure(failing(exceptions.ServiceUnavailable("busy"), lambda n: n <= 3), backoff=2)
    assert waits == [2, 4, 8]
    assert_within_errors(found, vqs.equation(*SMALL, SMALL.angles()), 0.05)


@pytest.mark.parametrize(
    ("error", "calls", "cause"),
    [
        (exceptions.ServiceUnavailable("busy"), 3, "3 times in a row.*busy"),
        (exceptions.PermissionDenied("no reservation"), 1, "for good.*no reservation"),
    ],
)
def test_failures_stop_the_run_with_their_cause(error, calls, cause):
    sampler = failing(error, lambda _: True)
    with pytest.raises(vqs.SamplerError, match=cause):
        backend = vqs.Sampled(sampler, "willow_pink", shots=1000, retries=2, backoff=0)
        vqs.equation(*SMALL, SMALL.angles(), backend=backend)
    assert sampler.calls == calls


def changed(function):
    return lambda _, results: [
        cirq.ResultDict(measurements=function(r.measurements["m"])) for r in results
    ]


@pytest.mark.parametrize(
    "hook",
    [
        lambda _, results: [],
        lambda _, results: None,
        lambda _, results: [*results, results[0]],
        changed(lambda bits: {"m": bits[:-1]}),
        changed(lambda bits: {"m": bits[:, 1:]}),
        changed(lambda bits: {"other": bits}),
        changed(lambda bits: {"m": bits + 2}),
    ],
)
def test_a_misshapen_reply_is_never_averaged_in(hook):
    with pytest.raises(vqs.SamplerError, match="not averaged in"):
        measure(Spy(hook=hook))


@pytest.mark.parametrize("limits", [Limits(repetitions=12_000), Limits(bytes=9000)])
def test_oversized_jobs_are_split(limits):
    spy, device = Spy(), dataclasses.replace(vqs.load_device("willow_pink"), limits=limits)
    found = measure(spy, device, shots=2_000_000, mitigation="twirling")
    assert_within_errors(found, vqs.equation(*SMALL, SMALL.angles()), 0.02)
    assert spy.shots > 1_990_000 and len({id(job[0]) for job in spy.jobs}) < len(spy.jobs)
    for program, sweep, repetitions in spy.jobs:
        size = cirq_google.CIRCUIT_SERIALIZER.serialize(program).ByteSize()
        assert size + v2.run_context_to_proto(sweep, repetitions).ByteSize() <= limits.bytes
        assert len(sweep) * repetitions <= limits.repetitions


def test_jobs_go_out_concurrently():
    class Slow(Spy):
        waiting = most = 0

        async def run_sweep_async(self, program, params, repetitions=1):
            self.waiting += 1
            self.most = max(self.most, self.waiting)
            await duet.sleep(0.01)
            self.waiting -= 1
            return self.run_sweep(program, params, repetitions)

    sampler = Slow()
    measure(sampler)
    assert sampler.most == sampler.calls > 1


def test_threads_give_the_serial_result():
    with concurrent.futures.ThreadPoolExecutor(3) as executor:
        threaded, serial = (
            vqs.equation(*SMALL, SMALL.angles(), backend=willow(1e5, noisy=True, executor=e))
            for e in (executor, None)
        )
    np.testing.assert_array_equal(flat(threaded), flat(serial))


@pytest.mark.slow
def test_copies_of_a_seeded_simulator_do_not_repeat_each_other():
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, context) as executor:
        backend = vqs.Sampled(cirq.Simulator(seed=1), shots=2000, mitigation=(), executor=executor)
        first, second = (vqs.equation(*SMALL, SMALL.angles(), backend=backend) for _ in range(2))
    assert np.abs(first.vector - second.vector).max() > 0.1 * first.vector_error.max()


@pytest.mark.slow
def test_a_dask_cluster_survives_a_killed_worker(tmp_path):
    def run(executor, progress=None):
        backend = willow(40_000, noisy=True, executor=executor)
        options = {"observables": {"z": "Z0"}, "backend": backend, "progress": progress}
        return vqs.evolve(*SMALL, SMALL.zeros, duration=0.05, dt=0.05, **options)

    class Killer(concurrent.futures.Executor):
        """Kills a worker of this test's own cluster while jobs are on it."""

        submitted = 0

        def submit(self, *arguments):
            self.submitted += 1
            if self.submitted == 30:
                os.kill(victim, signal.SIGKILL)
            return inner.submit(*arguments)

    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path,
        memory_limit=0,
    )
    with cluster, distributed.Client(cluster) as client:
        victim, inner = next(iter(client.run(os.getpid).values())), client.get_executor()
        executor = Killer()
        spread = run(executor)
        assert executor.submitted > 30 and victim not in client.run(os.getpid).values()
    assert spread.to_frame().equals(run(None).to_frame())
