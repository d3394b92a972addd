"""Faults of IQM's service, through its real client. No processor is reached.

iqm-client holds other packages to older versions than ours, so run this in an environment of its
own, with `pip install . "iqm-client[cirq]"`.
"""

from __future__ import annotations

import tempfile
import warnings
from typing import Any

import numpy as np
from iqm.iqm_client import CircuitCompilationOptions, DDMode, HeraldingMode

import vqs_cirq as vqs
from benchmarks.stubs.iqm import IqmService

PROBLEM = vqs.hamiltonian_ansatz(vqs.ising(2), 1), vqs.RealTime(vqs.ising(2)), [0.1, 0.5, 0.9]


def equation(
    service: IqmService, sampler: Any = None, mitigation: Any = (), **controls: Any
) -> Any:
    sampler = sampler or service.sampler()
    backend = vqs.Sampled(sampler, service.device(), shots=2e4, mitigation=mitigation, backoff=0)
    return vqs.equation(*PROBLEM, backend=backend, **controls)


def error_of(service: IqmService, **options: Any) -> BaseException:
    try:
        equation(service, **options)
    except (vqs.VqsError, KeyboardInterrupt) as error:
        return error
    raise AssertionError("The run has not stopped.")


def the_answer_is_right_and_the_dry_run_counts_the_jobs(service: IqmService, folder: str) -> None:
    cost = equation(service, mitigation="auto", dry_run=True).total
    found = equation(service, mitigation="auto")
    misses = np.abs(found.vector - vqs.equation(*PROBLEM).vector)
    assert (misses < 4 * found.vector_error).all()
    assert cost.jobs == len(service.jobs) > service.waits


def a_rate_limit_and_a_broken_wait_cost_no_second_job(service: IqmService, folder: str) -> None:
    service.on_submit = lambda number: 429 if number == 2 else None
    faults = ["dropped", 503, 502]
    service.on_poll = lambda job: faults.pop() if faults else None
    assert equation(service).shots == service.shots


def an_interrupted_run_fetches_its_jobs(service: IqmService, folder: str) -> None:
    service.on_poll = lambda job: "interrupted"
    (note,) = error_of(service, checkpoint=folder).__notes__
    assert all(job_id in note for job_id in service.jobs)
    service.on_poll = lambda job: None
    assert equation(service, checkpoint=folder).shots == service.shots


def a_timeout_with_no_checkpoint_cancels_the_jobs(service: IqmService, folder: str) -> None:
    service.on_poll = lambda job: "waiting"
    error = error_of(service, sampler=service.sampler(run_sweep_timeout=1e-3))
    assert next(iter(service.jobs)) in str(error) and not service.paid


def a_submission_with_no_answer_is_not_repeated(service: IqmService, folder: str) -> None:
    service.on_submit = lambda number: "lost"
    for _ in range(2):
        assert "not sent again" in str(error_of(service, checkpoint=folder))
    assert service.submissions == 1


def heralding_is_refused_and_decoupling_warns(service: IqmService, folder: str) -> None:
    heralded = CircuitCompilationOptions(heralding_mode=HeraldingMode.ZEROS)
    assert "heralding" in str(error_of(service, sampler=service.sampler(compiler_options=heralded)))
    decoupled = service.sampler(compiler_options=CircuitCompilationOptions(dd_mode=DDMode.ENABLED))
    with warnings.catch_warnings(record=True, action="always") as caught:
        equation(service, decoupled, dry_run=True)
    assert any("own dynamical decoupling" in str(warning.message) for warning in caught)
    assert not service.jobs


CHECKS = [
    the_answer_is_right_and_the_dry_run_counts_the_jobs,
    a_rate_limit_and_a_broken_wait_cost_no_second_job,
    an_interrupted_run_fetches_its_jobs,
    a_timeout_with_no_checkpoint_cancels_the_jobs,
    a_submission_with_no_answer_is_not_repeated,
    heralding_is_refused_and_decoupling_warns,
]

if __name__ == "__main__":
    for check in CHECKS:
        with IqmService().serving() as service, tempfile.TemporaryDirectory() as folder:
            check(service, folder)
        print(f"Passed: {check.__name__.replace('_', ' ')}.")
