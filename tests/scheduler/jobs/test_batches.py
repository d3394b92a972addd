"""An evaluation's jobs go as one batch, and are counted as cirq-google's estimator counts them."""

import cirq_google
import duet
import numpy as np
import pytest
from google.api_core import exceptions

import vqs_cirq as vqs
from benchmarks import workloads
from tests.references import assert_within_errors
from tests.scheduler.jobs.test_engine_submitter import assert_counted_once, in_turn, killed_at
from tests.scheduler.samplers import Batcher, Spy
from tests.scheduler.service import Service, metrics

pytestmark = pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
SMALL = workloads.ising(3, 1)
SETTINGS = {"duration": 0.1, "dt": 0.05, "observables": {"z": "Z0"}}


def evolved(backend, **options):
    return vqs.evolve(*SMALL, SMALL.angles(), backend=backend, **SETTINGS | options)


def test_an_evaluation_is_one_call_of_run_batch():
    sampler = Batcher()
    backend = vqs.Sampled(sampler, "willow_pink", shots=1e5, mitigation=["twirling"])
    found, exact = (vqs.equation(*SMALL, SMALL.angles(), backend=b) for b in (backend, None))
    assert len(sampler.batches) == 1 < len(sampler.jobs) and found.shots == sampler.shots <= 1e5
    assert_within_errors(found, exact, 0.2)


def test_a_run_and_its_dry_run_count_batches_as_the_estimator_does():
    sampler = Batcher(vqs.virtual_sampler("willow_pink", seed=1))
    backend = vqs.Sampled(sampler, "willow_pink", shots=1e5, allocation="even")
    foretold = vqs.dry_run(*SMALL, backend=backend, method="euler", **SETTINGS).total
    spent = evolved(backend, method="euler").metadata["backend"]["processor_seconds"]
    assert spent == pytest.approx(sum(sampler.batches))
    # Only the sentinels' circuits are not known ahead.
    assert spent == pytest.approx(foretold.seconds, rel=2e-3)
    assert foretold.jobs == len(sampler.batches)


def test_a_batch_that_is_one_reply_short_is_refused():
    class Short(Batcher):
        def run_batch(self, *arguments):
            return super().run_batch(*arguments)[1:]

    with pytest.raises(vqs.SamplerError, match="run_batch"):
        evolved(vqs.Sampled(Short(), "willow_pink", shots=1e4, mitigation=()))


def test_work_that_was_begun_job_by_job_repeats_no_job(tmp_path):
    def stop(done, _):
        if done == 1:
            raise KeyboardInterrupt

    first, unbroken = Spy(), Spy()
    with pytest.raises(KeyboardInterrupt):
        evolved(vqs.Sampled(first, "willow_pink", shots=1e4), checkpoint=tmp_path, progress=stop)
    second = type("Spy", (Batcher,), {"__init__": Batcher.__init__})()
    evolved(vqs.Sampled(second, "willow_pink", shots=1e4), checkpoint=tmp_path)
    evolved(vqs.Sampled(unbroken, "willow_pink", shots=1e4))
    assert len(first.jobs) + len(second.jobs) == len(unbroken.jobs)


@pytest.mark.parametrize("write", range(1, 8))
def test_a_kill_loses_no_batch_on_the_engine(write, tmp_path):
    service, options = Service(), {"shots": 3000, "mitigation": ()}
    with killed_at(write, write % 2, service):
        evolved(service.backend(**options), checkpoint=tmp_path, method="euler")
    result = evolved(service.backend(**options), checkpoint=tmp_path, method="euler")
    assert_counted_once(result, service)
    assert len(service.ran) == 6 and len(service.ran[0].circuits) > 1


def test_a_samplers_limit_on_concurrent_jobs_is_kept(monkeypatch):
    processor, running, most = Service().engine().get_processor("chip"), [], []
    results = cirq_google.EngineJob.results_async

    async def watched(job):
        running.append(job)
        most.append(len(running))
        await duet.sleep(0.01)
        running.remove(job)
        return await results(job)

    monkeypatch.setattr(cirq_google.EngineJob, "results_async", watched)
    sampler = cirq_google.ProcessorSampler(processor=processor, max_concurrent_jobs=2)
    backend = vqs.Sampled(sampler, processor, shots=3000, job_shots=200, mitigation=())
    vqs.equation(*SMALL, SMALL.angles(), backend=backend)
    assert max(most) == 2


def test_a_rate_limit_of_minutes_is_waited_out(monkeypatch):
    waits = []

    async def sleep(seconds):
        waits.append(seconds)

    def hook(number, results):
        if sum(waits) < 180:
            raise exceptions.TooManyRequests("slow down")
        return results

    monkeypatch.setattr(duet, "sleep", sleep)
    backend = vqs.Sampled(Batcher(hook=hook), "willow_pink", shots=3000, mitigation=())
    assert vqs.equation(*SMALL, SMALL.angles(), backend=backend).shots and max(waits) <= 32


def test_a_time_budget_follows_the_times_that_the_engine_tells():
    service = Service()
    service.slowness = 1.5
    result = evolved(service.backend(time_budget=60, mitigation=()), duration=0.2)
    true = 1.5 * sum(job.seconds for job in service.ran)
    assert 50 < true <= 60 and result.metadata["backend"]["processor_seconds"] == pytest.approx(
        true
    )


def test_a_later_snapshot_that_cannot_be_read_only_warns():
    service = Service(fault=in_turn())
    backend = service.backend(shots=3000, mitigation=())
    service.snapshots["second"], service.current = metrics(names="abcd"), "second"
    with pytest.warns(vqs.InputWarning, match="stays on first"):
        result = evolved(backend)
    assert result.metadata["backend"]["snapshots"] == ["first"]


@pytest.mark.parametrize(
    "names",
    [
        {"run_name": "default"},
        {"snapshot_id": "first"},
        {"run_name": "default", "snapshot_id": "first"},
    ],
)
def test_the_default_run_and_a_snapshot_alone_are_taken(names):
    service = Service()
    backend = service.backend(shots=3000, mitigation=(), **names)
    assert np.isfinite(vqs.equation(*SMALL, SMALL.angles(), backend=backend).vector).all()
    assert {(job.selector.snapshot_id, job.selector.config_alias) for job in service.ran} == {
        ("first", "default")
    }
