import types

import cirq
import cirq_google
import duet
import pytest
from cirq_google.api import v2
from cirq_google.cloud import quantum
from cirq_google.engine import engine as engine_module
from cirq_google.engine import util, virtual_engine_factory

import vqs_cirq as vqs
from benchmarks import workloads
from tests.references import ROOT, assert_within_errors
from tests.scheduler.samplers import Spy
from vqs_cirq.cli.main import main
from vqs_cirq.hardware.calibration import Measured, ReadoutErrors

SMALL = workloads.ising(2, 2)


def both(backend):
    return (vqs.equation(*SMALL, SMALL.angles(), backend=b) for b in (backend, None))


@pytest.mark.parametrize("name", ["willow_pink", "weber"])
def test_the_simulated_engine(name):
    engine = virtual_engine_factory.create_noiseless_virtual_engine_from_latest_templates()
    assert_within_errors(*both(vqs.engine_backend("project", name, engine=engine, shots=2e5)), 0.02)


class StubClient:
    """Stands in for the network below a real Engine, and answers from the protocol buffers."""

    def __init__(self):
        self.sampler = vqs.virtual_sampler("willow_pink", noisy=False, seed=1)
        self.requests = []

    async def get_quantum_processor_config_async(self, *, processor_id, config_name, **_):
        specification = virtual_engine_factory.create_device_spec_from_processor_id("willow_pink")
        calibration = virtual_engine_factory.load_median_device_calibration("willow_pink")
        if config_name != "full":
            return None
        return quantum.QuantumProcessorConfig(
            name=f"projects/p/processors/{processor_id}/configSnapshots/s/configs/full",
            device_specification=util.pack_any(specification),
            characterization=util.pack_any(calibration.to_proto()),
        )

    def get_processor(self, *_):
        return quantum.QuantumProcessor()

    def run_job_over_stream(self, *, code, run_context, **request):
        self.requests.append(request)
        circuit = cirq_google.CIRCUIT_SERIALIZER.deserialize(
            util.unpack_any(code, v2.program_pb2.Program())
        )
        (sweep,) = util.unpack_any(run_context, v2.run_context_pb2.RunContext()).parameter_sweeps
        results = self.sampler.run_sweep(
            circuit, v2.sweep_from_proto(sweep.sweep), sweep.repetitions
        )
        reply = util.pack_any(v2.results_to_proto([results], v2.find_measurements(circuit)))
        return duet.completed_future(quantum.QuantumResult(result=reply))


@pytest.fixture
def stub(monkeypatch):
    client = StubClient()
    monkeypatch.setattr(engine_module.engine_client, "EngineClient", lambda **_: client)
    engine = engine_module.Engine("project")
    assert engine.context.client is client
    return types.SimpleNamespace(client=client, engine=engine)


@pytest.mark.parametrize("revision", [{"run_name": "daily"}, {"snapshot_id": "s1"}])
def test_a_stub_client_gets_the_configuration(stub, revision):
    backend = vqs.engine_backend(
        "project", "chip", device_config_name="full", engine=stub.engine, shots=2e5, **revision
    )
    assert_within_errors(*both(backend), 0.02)
    expected = {
        "project_id": "project",
        "processor_id": "chip",
        "device_config_name": "full",
    } | revision
    assert stub.client.requests and all(r.items() >= expected.items() for r in stub.client.requests)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"run_name": "daily"}, "device configuration"),
        ({"run_name": "daily", "device_config_name": "x"}, "no configuration"),
    ],
)
def test_bad_configurations(stub, options, cause):
    with pytest.raises(vqs.VqsError, match=cause):
        vqs.engine_backend("project", "chip", engine=stub.engine, shots=1e4, **options)


def test_a_saved_calibration_moves_the_layout(stub):
    def layout(**options):
        options |= {"run_name": "daily", "device_config_name": "full", "engine": stub.engine}
        backend = vqs.engine_backend("project", "chip", shots=1e4, **options)
        return set(vqs.compile(*SMALL, backend.device).layout.values())

    poor = ReadoutErrors(Measured(0.3, 0.01), Measured(0.3, 0.01))
    calibration = vqs.Calibration("chip", "cz", dict.fromkeys(layout(), poor), {}, "", [], 0)
    assert layout(calibration=calibration).isdisjoint(layout())


def test_the_command_line_reaches_the_engine(stub, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(cirq_google, "Engine", lambda _: stub.engine)
    arguments = ["run", str(ROOT / "examples/hydrogen.toml"), "--duration", "0.2", "--shots", "2e4"]
    arguments += [
        "--project",
        "project",
        "--processor",
        "chip",
        "--snapshot",
        "s",
        "--device-config",
        "full",
    ]
    assert main([*arguments, "--dry-run"]) == 0
    assert "jobs" in capsys.readouterr().out and not stub.client.requests
    assert main([*arguments, "--out", str(tmp_path)]) == 0
    assert (
        stub.client.requests and vqs.load_result(tmp_path).metadata["backend"]["device"] == "chip"
    )


@pytest.mark.parametrize("options", [{}, {"mitigation": ()}, {"refresh": 3}, {"calibration": 0}])
def test_a_dry_run_foretells_the_run(options):
    spy = Spy(vqs.virtual_sampler("willow_pink", seed=1))
    if "calibration" in options:
        plan = vqs.compile(*SMALL, "willow_pink")
        options = {"calibration": vqs.calibrate(spy.inner, plan, shots=1e5)}
    backend = vqs.Sampled(spy, "willow_pink", shots=1e5, allocation="even", **options)
    settings = {
        "duration": 0.1,
        "dt": 0.05,
        "backend": backend,
        "observables": {"z": cirq.Z(cirq.q(0))},
    }
    total = vqs.dry_run(*SMALL, **settings).total
    assert not spy.calls
    vqs.evolve(*SMALL, SMALL.zeros, **settings)
    assert total.jobs == pytest.approx(spy.calls, rel=0.1) and total.shots == pytest.approx(
        spy.shots, rel=0.05
    )
    assert total.seconds > 1.5 * total.jobs
