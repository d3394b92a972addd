"""Samplers that watch, fail or lie."""

import cirq
from cirq_google.engine.runtime_estimator import estimate_run_batch_time, estimate_run_sweep_time

import vqs_cirq as vqs


class Spy(cirq.Sampler):
    """Records each job. `hook(number, results)` may raise, or return another reply."""

    def __init__(self, inner=None, hook=lambda number, results: results):
        self.inner = inner or vqs.virtual_sampler("willow_pink", noisy=False, seed=1)
        self.hook = hook
        self.calls = 0
        self.jobs = []

    def run_sweep(self, program, params, repetitions=1):
        self.calls += 1
        results = self.hook(self.calls, self.inner.run_sweep(program, params, repetitions))
        self.jobs.append((program, params, repetitions))
        return results

    @property
    def shots(self):
        return sum(len(params) * repetitions for _, params, repetitions in self.jobs)

    @property
    def seconds(self):
        return sum(estimate_run_sweep_time(*job) for job in self.jobs)


def failing(error, when):
    def hook(number, results):
        if when(number):
            raise error
        return results

    return Spy(hook=hook)


def willow(shots=1e6, noisy=False, seed=1, **options):
    sampler = vqs.virtual_sampler("willow_pink", noisy=noisy, seed=seed)
    return vqs.Sampled(sampler, "willow_pink", shots=shots, seed=seed, **options)


class Batcher(Spy):
    """It has a `run_batch` of its own. `batches` has cirq-google's estimate for each call."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.batches = []

    def run_sweep(self, program, params, repetitions=1):
        return self.run_batch([program], [params], repetitions)[0]

    def run_batch(self, programs, params_list=None, repetitions=1):
        sweeps = zip(programs, params_list, strict=True)
        found = [Spy.run_sweep(self, *sweep, repetitions) for sweep in sweeps]
        self.batches.append(estimate_run_batch_time(programs, params_list, repetitions))
        return found
