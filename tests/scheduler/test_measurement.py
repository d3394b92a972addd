"""Jobs are made, run and reduced by three calls."""

import pickle

import cirq
import numpy as np

import vqs_cirq as vqs
from benchmarks import workloads
from vqs_cirq.compiler.plan.matching import formula_for
from vqs_cirq.scheduler.jobs.rows import Rows
from vqs_cirq.scheduler.measurement import PlanMeasurement
from vqs_cirq.scheduler.mitigation.sweeps import Sweeps
from vqs_cirq.symbolic.problem import problem_of


def test_jobs_run_elsewhere_and_their_counts_are_analysed_twice():
    workload = workloads.ising(2, 1)
    plan, values = vqs.compile(*workload), workload.angles()
    measurement = PlanMeasurement.of(
        Sweeps(plan, [], Rows()),
        formula_for(plan, problem_of(*workload, "mclachlan")),
        (values, 0.0),
        plan.binder(plan.angles(values)[0]),
        np.full(len(plan.natives), 20_000),
        np.random.default_rng(0),
    )
    simulator = cirq.Simulator(seed=1)
    jobs = pickle.loads(pickle.dumps(measurement.jobs))
    counts = [
        job.count(simulator.run_sweep(job.circuit, job.sweep, job.repetitions)) for job in jobs
    ]
    (matrix, vector, *_), (again, *_) = (
        measurement.analyse_counts(counts).estimates for _ in range(2)
    )
    exact = vqs.equation(*workload, values)
    assert (abs(matrix.value - exact.matrix) <= 5 * matrix.error + 1e-9).all()
    assert (abs(vector.value - exact.vector) <= 5 * vector.error + 1e-9).all()
    assert np.array_equal(again.value, matrix.value) and np.array_equal(again.error, matrix.error)
