"""IBM's real client, over a stub of its service that bills by IBM's formula."""

import json
import socket

import cirq
import numpy as np
import pytest
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis
from qiskit_ibm_runtime import Batch, SamplerV2, Session

import vqs_cirq as vqs
from benchmarks import workloads
from benchmarks.stubs.ibm import IbmService
from benchmarks.stubs.service import SocketOpened
from tests.references import assert_within_errors

SMALL = workloads.ising(2, 1)
STEPS = {"duration": 0.3, "dt": 0.1, "method": "euler", "observables": {"z": "Z0"}}
pytestmark = pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")


@pytest.fixture
def service():
    with IbmService().serving() as stub:
        yield stub


def backend_on(service, runner=None, **options):
    processor = service.backend()
    sampler = vqs.qiskit_sampler(runner or processor)
    return vqs.Sampled(sampler, processor, **{"shots": 2e3, "seed": 1, "backoff": 0} | options)


def equation(service, runner=None, checkpoint=None, **options):
    """Measure in a few jobs, through a client that remembers nothing."""
    backend = backend_on(service, runner, **{"mitigation": (), "job_shots": 1000} | options)
    return vqs.equation(*SMALL, SMALL.angles(), backend=backend, checkpoint=checkpoint)


def once(fault, number=2):
    return lambda submission: fault if submission == number else None


def test_no_socket_can_be_opened(service):
    with socket.socket() as plug, pytest.raises(SocketOpened):
        plug.connect(("stub.invalid", 443))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "seconds", "slowness"),
    [("FakeFez", 100, 1), ("FakeMiami", 600, 1), ("FakeLagosV2", 100, 2)],
)
def test_a_time_budget_holds_by_the_bill(name, seconds, slowness):
    with IbmService(name, slowness).serving() as service:
        backend = backend_on(service, shots=None, time_budget=seconds)
        foretold = vqs.evolve(*SMALL, SMALL.angles(), backend=backend, dry_run=True, **STEPS).total
        result = vqs.evolve(*SMALL, SMALL.angles(), backend=backend, **STEPS)
    assert 0.9 * seconds < service.seconds < (1 if slowness == 1 else 1.05) * seconds
    assert result.metadata["backend"]["processor_seconds"] == pytest.approx(service.seconds)
    if slowness == 1:
        assert foretold == pytest.approx((len(service.jobs), service.shots, service.seconds), 0.1)


def test_one_measurement_shrinks_to_what_its_calibration_has_shown():
    with IbmService(slowness=1.5).serving() as service:
        backend = backend_on(service, shots=None, time_budget=60)
        vqs.measure("10", {"z": "Z0"}, backend=backend)
    assert 50 < service.seconds < 66


@pytest.mark.slow
def test_too_short_a_time_budget_is_refused_before_any_job(service):
    runner = SamplerV2(service.backend(), {"execution": {"rep_delay": 4e-3}})
    backend = backend_on(service, runner, shots=None, time_budget=60)
    with pytest.raises(vqs.VqsError, match=r"60 s is too short.* take \d+ s"):
        vqs.equation(*SMALL, SMALL.angles(), backend=backend)
    with pytest.raises(vqs.VqsError, match=r"cannot pay.* shots and \d+ s"):
        vqs.measure(30 * ["10"], {"z": "Z0", "x": "X0"}, backend=backend)
    assert not service.jobs


def test_a_time_budget_warns_of_usage_that_is_not_reported(service):
    service.usage_status = "pending"
    with pytest.warns(vqs.InputWarning, match="not reported the usage of the job job0x"):
        equation(service, time_budget=30)


def test_a_bill_beyond_the_time_budget_is_warned_of(service):
    service.slowness = 3
    with pytest.warns(vqs.InputWarning, match="of a time budget of 5 s") as caught:
        equation(service, shots=None, job_shots=None, time_budget=5)
    assert f"taken {service.seconds:.0f} s" in str(caught[0].message)


def test_a_dry_run_follows_the_rep_delay_of_the_options(service):
    runner = SamplerV2(service.backend(), {"execution": {"rep_delay": 5e-4}})
    backend = backend_on(service, runner, mitigation=())
    foretold = vqs.sample("10", shots=20_000, backend=backend, dry_run=True).total
    vqs.sample("10", shots=20_000, backend=backend)
    assert foretold.seconds == pytest.approx(service.seconds, 0.01) == pytest.approx(12, 0.05)


@pytest.mark.parametrize("fault", [429, 500, 503, "refused", "lost", ("failed", "1010 again")])
def test_a_passing_fault_costs_no_second_job(service, fault):
    service.on_submit = once(fault)
    found = equation(service)
    assert found.shots == service.shots
    assert_within_errors(found, vqs.equation(*SMALL, SMALL.angles()), 0.3)


@pytest.mark.parametrize("fault", [429, 502, "dropped"])
def test_a_fault_while_waiting_fetches_the_job_again(service, fault):
    faults = [fault] * 3
    service.on_poll = lambda job: faults.pop() if faults else None
    assert equation(service).shots == service.shots
    assert service.submissions == len(service.jobs)


def test_a_copy_that_the_client_has_made_is_cancelled(service):
    service.on_submit = once("repeated", number=1)
    service.on_poll = lambda job: "waiting" if job.id == "job0x" else None
    with pytest.warns(vqs.InputWarning, match="a second time, as job0x"):
        assert equation(service).shots == service.shots


def test_a_lasting_failure_names_its_job_and_the_same_call_goes_on(service, tmp_path):
    service.on_submit = once(("failed", "1517 not supported"))
    with pytest.raises(vqs.SamplerError, match=r"job1x.*1517.*same call sends it again"):
        equation(service, checkpoint=tmp_path)
    assert equation(service, checkpoint=tmp_path).shots == service.shots


def test_a_job_that_the_service_does_not_know_has_a_remedy(service, tmp_path):
    service.on_poll = lambda job: "interrupted"
    with pytest.raises(KeyboardInterrupt):
        equation(service, checkpoint=tmp_path)
    service.on_poll = lambda job: 404 if job.id == "job0x" else None
    sent = service.submissions
    with pytest.raises(vqs.SamplerError, match=r"job0x is not known.*delete") as caught:
        equation(service, checkpoint=tmp_path)
    assert service.submissions == sent
    (ticket,) = (path for path in tmp_path.rglob("ticket-*") if str(path) in str(caught.value))
    ticket.unlink()
    equation(service, checkpoint=tmp_path)
    assert service.submissions == sent + 1


def test_a_job_that_was_cancelled_between_two_runs_is_sent_again(service, tmp_path):
    service.on_poll = lambda job: "interrupted"
    with pytest.raises(KeyboardInterrupt):
        equation(service, checkpoint=tmp_path)
    service.on_poll = lambda job: None
    service.cancel("job0x")
    assert equation(service, checkpoint=tmp_path).shots == service.shots


def test_with_no_checkpoint_an_interrupt_cancels_what_waits(service):
    service.on_poll = lambda job: "interrupted"
    with pytest.raises(KeyboardInterrupt) as caught:
        equation(service)
    assert len(service.jobs) > 1 and not service.paid
    assert all(name in caught.value.__notes__[0] for name in ["cancelled", *service.jobs])


@pytest.mark.slow
@pytest.mark.parametrize("limit", [{}, {"shots": None, "time_budget": 80}])
def test_a_run_that_is_interrupted_again_and_again_pays_once(limit, tmp_path):
    def evolve(service, checkpoint=None):
        backend = backend_on(service, **limit)
        return vqs.evolve(*SMALL, SMALL.angles(), backend=backend, checkpoint=checkpoint, **STEPS)

    stops = {"job4x", "job10x", "job13x"}

    def interrupt_once(job):
        is_due = job.id in stops
        stops.discard(job.id)
        return "interrupted" if is_due else None

    with IbmService(slowness=1.3).serving() as unbroken:
        expected = evolve(unbroken)
    with IbmService(slowness=1.3).serving() as service:
        service.on_submit = lambda number: "interrupted" if number in (4, 12) else None
        service.on_poll = interrupt_once
        for _ in range(5):
            with pytest.raises(KeyboardInterrupt) as caught:
                evolve(service, tmp_path)
            assert "same checkpoint fetches them" in caught.value.__notes__[0]
        result = evolve(service, tmp_path)
    assert [job.shots for job in service.paid] == [job.shots for job in unbroken.paid]
    assert result.shots == expected.shots == service.shots


def test_a_released_ticket_is_fetched(service, tmp_path):
    service.on_poll = lambda job: "interrupted"
    with pytest.raises(KeyboardInterrupt):
        equation(service, checkpoint=tmp_path)
    service.on_poll = lambda job: None
    for path in tmp_path.rglob("ticket-*"):
        ticket = json.loads(path.read_text()) | {"version": 1, "program_id": ""}
        del ticket["billed"]
        path.write_text(json.dumps(ticket))
        (path.parent / "tariff").unlink(missing_ok=True)
    sent = service.submissions
    assert equation(service, checkpoint=tmp_path).shots == service.shots
    assert service.submissions == sent


@pytest.mark.slow
def test_independent_jobs_wait_together_in_the_users_batch(service):
    with Batch(service.backend()) as batch:
        backend = backend_on(service, batch)
        result = vqs.evolve(*SMALL, SMALL.angles(), backend=backend, **STEPS)
    assert {job.request["session_id"] for job in service.paid} == {"batch"}
    # The test for noise, the pulses, and then once for each of the four output times.
    assert service.waits == 6 and len(service.jobs) >= 15
    assert result.shots == service.shots


def test_the_states_of_one_measurement_wait_together(service):
    backend = backend_on(service, mitigation="readout")
    result = vqs.measure(["00", "01", "10", "11"], {"z": "Z0"}, backend=backend)
    np.testing.assert_allclose(result.expectations["z"], [1, 1, -1, -1], atol=0.05)
    assert service.waits == 1 and result.shots == service.shots


def test_no_state_is_paid_for_that_a_callback_does_not_want(service):
    backend = backend_on(service, mitigation=())
    vqs.measure(["00", "01", "10"], {"z": "Z0"}, backend=backend, callback=lambda step: True)
    assert len(service.jobs) == 1


def test_a_session_is_billed_by_the_clock(service):
    service.idle_seconds = 3
    with Session(service.backend()) as session:
        with pytest.warns(vqs.InputWarning, match="by the clock"):
            backend = backend_on(service, session, shots=None, time_budget=60, mitigation=())
        result = vqs.evolve(*SMALL, SMALL.angles(), backend=backend, **STEPS)
    billed = result.metadata["backend"]["processor_seconds"]
    assert billed == pytest.approx(service.session_seconds) and billed < 66


@pytest.mark.parametrize(
    "options",
    [
        {"twirling": {"enable_gates": True}},
        {"twirling": {"enable_measure": True}},
        {"execution": {"init_qubits": False}},
        {"execution": {"meas_type": "kerneled"}},
    ],
)
def test_options_that_would_spoil_a_paid_job_are_refused_beforehand(service, options):
    runner = SamplerV2(service.backend())
    backend = backend_on(service, runner, mitigation=())
    runner.options = options
    with pytest.raises(vqs.VqsError, match="Set options"):
        vqs.qiskit_sampler(runner)
    with pytest.raises(vqs.VqsError, match="Set options"):
        vqs.sample("1", shots=100, backend=backend)
    assert not service.submissions


def test_the_samplers_own_decoupling_warns_and_its_tags_stay(service):
    options = {"dynamical_decoupling": {"enable": True}}
    with pytest.warns(vqs.InputWarning, match="own dynamical decoupling"):
        vqs.qiskit_sampler(SamplerV2(service.backend(), options))
    runner = SamplerV2(service.backend(), {"environment": {"job_tags": ["mine"]}})
    equation(service, runner)
    assert runner.options.environment.job_tags == ["mine"]
    assert all("mine" in job.request["tags"] for job in service.paid)


@pytest.mark.parametrize(
    ("name", "layers"), [("FakeLagosV2", 1), ("FakeLagosV2", 4), ("FakeFez", 3)]
)
def test_an_echo_stands_in_the_middle_of_its_wait_by_qiskits_own_scheduler(name, layers):
    waiting, middle, last = cirq.LineQubit.range(3)
    busy = [[cirq.CZ(middle, last), cirq.rx(0.4).on_each(middle, last)]] * layers
    circuit = cirq.Circuit(cirq.H.on_each(waiting, middle, last), cirq.CZ(waiting, middle), busy)
    circuit.append([cirq.CZ(waiting, middle), cirq.H(waiting)])
    observables = {"xz": cirq.Z(waiting) * cirq.X(middle) * cirq.Z(last)}
    with IbmService(name).serving() as service:
        layout = [waiting, middle, last]
        backend = backend_on(service, mitigation="decoupling", layout=layout)
        found = vqs.measure(circuit, observables, backend=backend)
    true = vqs.measure(circuit, observables).expectations["xz"]
    assert abs(found.expectations["xz"] - true) < 0.15

    (sent,) = service.circuits
    target = service.saved.target
    scheduler = PassManager([ALAPScheduleAnalysis(target=target)])
    scheduler.run(sent)
    durations = target.durations()
    pulses = []
    for node, start in scheduler.property_set["node_start_time"].items():
        places = [sent.find_bit(qubit).index for qubit in node.qargs]
        if node.name not in ("rz", "delay", "barrier"):
            assert start % target.pulse_alignment == 0
            if 0 in places:
                pulses.append((start, start + durations.get(node.name, places)))
    pulses.sort()
    gaps = [start - end for (_, end), (start, _) in zip(pulses, pulses[1:], strict=False)]
    # The two longest gaps are equal, and the echo's two pulses stand between them.
    first, second = sorted(np.argsort(gaps)[-2:])
    assert second - first == 2 and gaps[first] > 0
    assert abs(gaps[first] - gaps[second]) <= max(target.pulse_alignment, target.acquire_alignment)


def test_a_calibration_is_foretold_and_its_experiments_wait_together(service):
    processor = service.backend()
    device = vqs.load_device(processor, exclude=cirq.LineQubit.range(2, 7))
    arguments = vqs.qiskit_sampler(processor), device
    options = {"shots": 2e4, "experiments": ["readout", "over_rotation"]}
    foretold = vqs.calibrate(*arguments, dry_run=True, **options).total
    vqs.calibrate(*arguments, **options)
    assert foretold == pytest.approx((len(service.jobs), service.shots, service.seconds), 0.02)
    assert service.waits < len(service.jobs)
