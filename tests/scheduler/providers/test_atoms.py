"""The real clients of IonQ, AQT and Pasqal, over stubs of their services."""

import contextlib
import math
import tempfile

import cirq
import cirq_aqt
import cirq_ionq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vqs_cirq as vqs
from benchmarks import workloads
from benchmarks.stubs.atoms import AqtService, IonQService, PasqalService
from tests.references import assert_within_errors

SMALL = workloads.ising(2, 1)
pytestmark = pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")


@pytest.fixture(params=[IonQService, AqtService, PasqalService])
def service(request):
    with request.param().serving() as stub:
        yield stub


@pytest.fixture
def ionq():
    with IonQService().serving() as stub:
        yield stub


def equation(service, sampler=None, problem=SMALL, controls=(), **options):
    options = {"shots": 3e3, "mitigation": (), "backoff": 0, "seed": 1} | options
    backend = vqs.Sampled(sampler or service.sampler(), service.device(), **options)
    return vqs.equation(*problem, problem.angles(), backend=backend, **dict(controls))


def test_a_dry_run_counts_each_job_and_they_wait_together(service, tmp_path):
    cost = equation(service, shots=2e4, controls={"dry_run": True})
    found = equation(service, shots=2e4)
    assert_within_errors(found, vqs.equation(*SMALL, SMALL.angles()), 0.1)
    assert cost.total[:2] == (len(service.jobs), service.shots) and service.waits == 1
    assert math.isnan(cost.total.seconds) and "time unknown" in str(cost)
    cost.save(tmp_path / "cost.json")
    assert str(vqs.load_result(tmp_path / "cost.json")) == str(cost)


def test_a_time_budget_is_refused(service):
    with pytest.raises(vqs.VqsError, match="time_budget cannot be kept"):
        equation(service, time_budget=600)
    with pytest.warns(vqs.InputWarning, match="job_minutes has no effect"):
        equation(service, job_minutes=1, controls={"dry_run": True})


def test_a_rate_limit_and_a_broken_wait_cost_no_second_job(service):
    service.on_submit = lambda number: 429 if number in (2, 3) else None
    faults = ["dropped", 503, "waiting", "dropped"] * 2
    service.on_poll = lambda job: faults.pop() if faults else None
    assert equation(service, retries=9).shots == service.shots


def test_an_interrupt_names_the_jobs_and_the_same_call_fetches_them(service, tmp_path):
    service.on_poll = lambda job: "interrupted"
    with pytest.raises(KeyboardInterrupt) as caught:
        equation(service, controls={"checkpoint": tmp_path})
    assert all(job_id in caught.value.__notes__[0] for job_id in service.jobs)
    sent = service.submissions
    service.on_poll = lambda job: None
    assert equation(service, controls={"checkpoint": tmp_path}).shots == service.shots
    assert service.submissions == sent


@pytest.mark.parametrize("fault", ["lost", "refused", 502])
def test_a_submission_with_no_answer_is_looked_for_or_else_stops_the_run(service, fault, tmp_path):
    service.on_submit = lambda number: fault if number == 2 else None
    controls = {"checkpoint": tmp_path}
    if isinstance(service, IonQService):
        assert equation(service, controls=controls).shots == service.shots
        return
    for _ in range(2):
        with pytest.raises(vqs.SamplerError, match=r"not sent again.*delete .*ticket-000001"):
            equation(service, controls=controls)
    assert service.submissions == 2
    next(tmp_path.rglob("ticket-000001.json")).unlink()
    assert equation(service, controls=controls).shots


def test_an_interrupted_submission_is_promised_only_where_it_can_be_found(service, tmp_path):
    service.on_submit = lambda number: "interrupted" if number == 2 else None
    with pytest.raises(KeyboardInterrupt) as caught:
        equation(service, controls={"checkpoint": tmp_path})
    (unanswered,) = (note for note in caught.value.__notes__ if "vqs-" in note)
    assert ("fetches them" in unanswered) == isinstance(service, IonQService)


def test_a_long_queue_sends_nothing_again(ionq, tmp_path):
    ionq.on_poll = lambda job: "waiting"
    jobs = equation(ionq, controls={"dry_run": True}).total.jobs
    with pytest.raises(vqs.SamplerError, match=r"timed out.*job0x"):
        equation(ionq, controls={"checkpoint": tmp_path})
    assert len(ionq.paid) == jobs
    ionq.on_poll = lambda job: None
    assert equation(ionq, controls={"checkpoint": tmp_path}).shots == ionq.shots


def test_with_no_checkpoint_a_long_queue_leaves_nothing_to_pay(ionq):
    ionq.on_poll = lambda job: "waiting"
    with pytest.raises(vqs.SamplerError, match="timed out"):
        equation(ionq)
    assert ionq.jobs and not ionq.paid


def test_a_failed_job_is_sent_again_only_if_the_fault_is_the_services(ionq):
    ionq.on_submit = lambda number: ("failed", "InternalError") if number == 1 else None
    assert equation(ionq).shots == ionq.shots
    ionq.on_submit = lambda number: ("failed", "QuotaExhaustedError")
    with pytest.raises(vqs.SamplerError, match=r"job\d+x of IonQ has failed: QuotaExhaustedError"):
        equation(ionq)


@pytest.mark.slow
def test_three_qubits_take_few_jobs_of_native_gates(ionq):
    problem = workloads.ising(3, 1)
    options = {"problem": problem, "shots": 3e4, "mitigation": "auto"}
    cost = equation(ionq, controls={"dry_run": True}, **options)
    with pytest.warns(vqs.AnsatzWarning, match="a price of its own"):
        found = equation(ionq, **options)
    assert_within_errors(found, vqs.equation(*problem, problem.angles()), 0.1)
    assert cost.total.jobs == len(ionq.jobs) < 80
    for job in ionq.paid:
        assert job.request["input"]["gateset"] == "native"
        assert job.request["settings"]["error_mitigation"] == {"debiasing": False}


def test_what_would_undo_ours_warns_and_the_users_service_stays_as_it_was(ionq):
    settings = {"error_mitigation": {"debiasing": True}}
    with pytest.warns(vqs.InputWarning, match="is switched off"):
        equation(ionq, ionq.sampler(job_settings=settings))
    assert settings == {"error_mitigation": {"debiasing": True}}
    assert not any(job.request["settings"]["error_mitigation"]["debiasing"] for job in ionq.paid)
    with pytest.warns(vqs.InputWarning, match="times a circuit's gates itself"):
        equation(ionq, problem=workloads.ising(3, 1), mitigation="decoupling", shots=500)


def test_a_seeded_simulator_of_ionqs_draws_other_shots_for_each_job(ionq):
    ionq._results = lambda job: {"0": 0.5, "1": 0.5}
    device = vqs.load_device(cirq_ionq.IonQAPIDevice(1))
    backend = vqs.Sampled(ionq.sampler(target="simulator"), device, shots=1, mitigation=())
    plus = cirq.Circuit(cirq.H(cirq.LineQubit(0)))
    assert len({vqs.sample(plus, shots=999, backend=backend).sum() for _ in range(3)}) > 1


def test_aqts_local_simulator_takes_the_circuits():
    sampler = cirq_aqt.AQTSamplerLocalSimulator(simulate_ideal=True)
    found = equation(AqtService(), sampler, shots=1e4)
    assert_within_errors(found, vqs.equation(*SMALL, SMALL.angles()), 0.1)


@pytest.mark.slow
@settings(max_examples=6)
@given(
    st.lists(st.sampled_from([None, 429, 503, "lost", "refused", "interrupted"]), max_size=6),
    st.lists(st.sampled_from([None, 500, "waiting", "dropped", "interrupted"]), max_size=6),
)
def test_whatever_the_faults_each_job_is_paid_for_once(submissions, polls):
    with IonQService().serving() as ionq, tempfile.TemporaryDirectory() as folder:
        jobs = equation(ionq, controls={"dry_run": True}).total.jobs
        ionq.on_submit = lambda number: submissions.pop() if submissions else None
        ionq.on_poll = lambda job: polls.pop() if polls else None
        found = None
        while found is None:
            with contextlib.suppress(KeyboardInterrupt):
                found = equation(ionq, retries=12, controls={"checkpoint": folder})
    assert (len(ionq.jobs), ionq.shots) == (jobs, found.shots)
