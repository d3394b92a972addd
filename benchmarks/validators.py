"""Random circuits go through each vendor's own checks, on the devices that its library ships.

Name some of: ibm, files, ionq, aqt, pasqal, iqm, braket. Each row counts the circuits that were
accepted, and gives the least p-value of their outcomes against Cirq's exact distribution. Nothing
connects to a service.

`iqm` needs `iqm-client[cirq,qiskit]`, which pins an older Qiskit, so run it from an environment of
its own that also has this package. `braket` runs `braket_lab.py` with the Python that the variable
BRAKET_PYTHON names, which needs `amazon-braket-sdk` alone.
"""

from __future__ import annotations

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import cirq
import networkx as nx
import numpy as np
import scipy.stats

import vqs_cirq as vqs
from benchmarks.measure import table
from vqs_cirq.hardware.gates.catalogue import NATIVE_GATES
from vqs_cirq.hardware.gates.ions import to_ion_gates

SHOTS = 2000
# Outcomes that are expected less often than this share one bin of the χ² test.
FEWEST_EXPECTED = 5

# For a circuit, the bits that a vendor gives, by (shot, qubit).
Lab = Callable[[cirq.Circuit], np.ndarray]


def random_circuit(seed: int, width: int) -> cirq.Circuit:
    """Return Haar-random gates on every qubit and on random pairs, which have to be routed."""
    random = np.random.RandomState(seed)
    qubits = cirq.LineQubit.range(width)
    circuit = cirq.Circuit()
    for _ in range(3):
        for qubit in qubits:
            unitary = cirq.testing.random_unitary(2, random_state=random)
            circuit.append(cirq.PhasedXZGate.from_matrix(unitary).on(qubit))
        for _ in range(width - 1):
            first, second = random.choice(width, 2, replace=False)
            gate = (cirq.CZ, cirq.XX, cirq.ISWAP)[random.randint(3)] ** random.uniform(-1, 1)
            circuit.append(gate.on(qubits[first], qubits[second]))
    return circuit


def p_value(lab: Lab, circuit: cirq.Circuit) -> float:
    """Return the chance of outcomes as far from the circuit's distribution as the lab's are."""
    bits = lab(circuit)
    expected = len(bits) * np.abs(circuit.final_state_vector(dtype=complex)) ** 2
    outcomes = bits @ 2 ** np.arange(bits.shape[1])[::-1]
    found = np.bincount(outcomes, minlength=len(expected))
    bins = np.where(expected < FEWEST_EXPECTED, expected.argmax(), np.arange(len(expected)))
    used = np.unique(bins)
    pooled = [np.bincount(bins, weights)[used] for weights in (found, expected)]
    return scipy.stats.chisquare(*pooled).pvalue


def sample_on(sampler: cirq.Sampler, device: Any, circuit: cirq.Circuit) -> np.ndarray:
    """Return the raw bits of a circuit that is compiled for the device."""
    backend = vqs.Sampled(sampler, device, shots=SHOTS, mitigation=())
    return vqs.sample(circuit, shots=SHOTS, backend=backend, seed=0)


def cirq_lab(vendor: cirq.Device, run: Callable[..., Any] | None = None, **options: Any) -> Lab:
    """Return a lab that checks the plan's circuits and the sent ones with the vendor's device.

    `run` turns a sent circuit into the one that is simulated, as the vendor's client would.
    """
    device = vqs.load_device(vendor, **options)

    class Checked(cirq.Sampler):
        def run_sweep(self, program, params, repetitions=1):
            results = []
            for point in cirq.to_resolvers(params):
                circuit = cirq.resolve_parameters(program, point).unfreeze()
                vendor.validate_circuit(circuit)
                simulated = run(circuit) if run else circuit
                results.append(cirq.Simulator(seed=1).run(simulated, repetitions=repetitions))
            return results

    def lab(circuit: cirq.Circuit) -> np.ndarray:
        observable = cirq.X(min(circuit.all_qubits()))
        for compiled in vqs.compile(
            circuit, device=device, observables={"x": observable}
        ).circuits():
            vendor.validate_circuit(compiled)
        return sample_on(Checked(), device, circuit)

    return lab


def through_ionq(circuit: cirq.Circuit) -> cirq.Circuit:
    """Return what IonQ's serialiser makes of the native circuit, read back as cirq-ionq's gates."""
    import cirq_ionq

    program = cirq_ionq.Serializer().serialize_single_circuit(to_ion_gates(circuit)).input
    assert program["gateset"] == "native"
    read = cirq.Circuit()
    for step in program["circuit"]:
        if step["gate"] == "gpi2":
            gate = cirq_ionq.GPI2Gate(phi=step["phase"])
        elif step["gate"] == "zz":
            assert 0 <= step["phase"] <= 0.25
            gate = cirq_ionq.ZZGate(theta=step["phase"])
        else:
            first, second = step["phases"]
            gate = cirq_ionq.MSGate(phi0=first, phi1=second, theta=step["angle"])
        read.append(gate.on(*map(cirq.LineQubit, step.get("targets") or [step["target"]])))
    return read + circuit[-1]


def qiskit_lab(backend: Any, check: Callable[[Any], None], **options: Any) -> Lab:
    """Return a lab that runs on Aer, without noise, whatever passes the check of the backend."""
    from qiskit.primitives import BaseSamplerV2
    from qiskit.primitives.containers.sampler_pub import SamplerPub
    from qiskit_aer.primitives import SamplerV2

    class Checked(BaseSamplerV2):
        def backend(self):
            return backend

        def run(self, pubs, *, shots=None):
            for pub in pubs:
                coerced = SamplerPub.coerce(pub, shots)
                for circuit in coerced.parameter_values.bind_all(coerced.circuit).ravel():
                    check(circuit)
            return SamplerV2(seed=1).run(pubs, shots=shots)

    device = vqs.load_device(backend, **options)
    return lambda circuit: sample_on(vqs.qiskit_sampler(Checked()), device, circuit)


def ibm_check(backend: Any) -> Callable[[Any], None]:
    """Return the check that IBM's primitives make of each circuit before they submit it."""
    from qiskit_ibm_runtime.utils.validations import validate_isa_circuits

    return lambda circuit: validate_isa_circuits([circuit], backend.target)


def offline_lab(device: Any, carry: Callable[[Path], None], kind: str = "qasm3") -> Lab:
    """Return a lab that gets files. `carry` answers all the jobs of a folder."""

    def lab(circuit: cirq.Circuit) -> np.ndarray:
        with tempfile.TemporaryDirectory() as folder:
            sampler = vqs.offline_sampler(folder, format=kind)
            with contextlib.suppress(vqs.JobsPending):
                sample_on(sampler, device, circuit)
            carry(Path(folder))
            return sample_on(sampler, device, circuit)

    return lab


def carry_to_ibm(backend: Any) -> Callable[[Path], None]:
    """Return a carrier that imports each file with Qiskit, checks it, and runs it on Aer."""
    from qiskit import qasm3
    from qiskit_aer import AerSimulator

    def carry(folder: Path) -> None:
        for job in json.loads((folder / "manifest.json").read_text())["jobs"]:
            circuit = qasm3.loads((folder / job["circuit"]).read_text())
            ibm_check(backend)(circuit)
            result = AerSimulator(seed_simulator=1).run(circuit, shots=job["shots"]).result()
            (folder / job["counts"]).write_text(json.dumps(result.get_counts()))

    return carry


def carry_to_braket(folder: Path) -> None:
    """Have Braket's local simulator write its own results for the jobs of a folder."""
    script = Path(__file__).with_name("braket_lab.py")
    python = os.environ.get("BRAKET_PYTHON", sys.executable)
    subprocess.run([python, "-P", script, folder], check=True, capture_output=True)


def carry_to_iqm(as_counts: bool) -> Callable[[Path], None]:
    """Return a carrier that writes IQM's counts or its shots, with the keys in reverse order."""
    from iqm.qiskit_iqm.qiskit_to_iqm import MeasurementKey
    from iqm.station_control.interface.models import CircuitMeasurementCounts
    from qiskit import qasm2
    from qiskit_aer import AerSimulator

    def carry(folder: Path) -> None:
        for job in json.loads((folder / "manifest.json").read_text())["jobs"]:
            circuit = qasm2.load(folder / job["circuit"])
            simulator = AerSimulator(seed_simulator=1)
            result = simulator.run(circuit, shots=job["shots"], memory=True).result()
            keys = [str(MeasurementKey.from_clbit(bit, circuit)) for bit in circuit.clbits][::-1]
            if as_counts:
                counts = CircuitMeasurementCounts(measurement_keys=keys, counts=result.get_counts())
                text = counts.model_dump_json()
            else:
                columns = zip(keys, zip(*result.get_memory(), strict=True), strict=True)
                text = json.dumps([{key: [[int(bit)] for bit in bits] for key, bits in columns}])
            (folder / job["counts"]).write_text(text)

    return carry


def saved_processors() -> Iterator[Any]:
    """Yield every processor that qiskit-ibm-runtime has saved."""
    from qiskit_ibm_runtime import fake_provider
    from qiskit_ibm_runtime.fake_provider.fake_backend import FakeBackendV2

    for kind in vars(fake_provider).values():
        if isinstance(kind, type) and issubclass(kind, FakeBackendV2) and kind is not FakeBackendV2:
            yield kind()


def score(lab: Lab, widths: range) -> list[float]:
    """Return the p-value of a random circuit of each width. A circuit that is refused raises."""
    return [p_value(lab, random_circuit(seed, width)) for seed, width in enumerate(widths)]


def largest_width(device: vqs.Device) -> int:
    """Return the width of a circuit that fits the device, up to four qubits."""
    return min(max(map(len, nx.connected_components(device.graph))), 4)


def ibm() -> dict[str, list[list[float]]]:
    """Score each saved processor."""
    scores = []
    for seed, backend in enumerate(saved_processors()):
        circuit = random_circuit(seed, largest_width(vqs.load_device(backend)))
        scores.append([p_value(qiskit_lab(backend, ibm_check(backend)), circuit)])
    return {"IBM's check, by qiskit_sampler": scores}


def files() -> dict[str, list[list[float]]]:
    """Score OpenQASM 3 on each saved processor, with the device from its JSON file."""
    scores = []
    for seed, backend in enumerate(saved_processors()):
        device = vqs.load_device(Path(backend.dirname) / backend.props_filename)
        circuit = random_circuit(seed, largest_width(device))
        scores.append([p_value(offline_lab(device, carry_to_ibm(backend)), circuit)])
    return {"IBM's check, by JSON properties and OpenQASM 3": scores}


def ionq() -> dict[str, list[list[float]]]:
    """Score IonQ's device and serialiser, with either of its two-qubit gates."""
    import cirq_ionq

    labs = [cirq_lab(cirq_ionq.IonQAPIDevice(11), through_ionq, gate=gate) for gate in ("zz", "ms")]
    return {"IonQ's device and serialiser": [score(lab, range(1, 6)) for lab in labs]}


def aqt_lab(size: int, **options: Any) -> Lab:
    """Return AQT's own local simulator, behind the check of its device."""
    from cirq_aqt import AQTSamplerLocalSimulator
    from cirq_aqt.aqt_device import get_aqt_device

    device = vqs.load_device(get_aqt_device(size)[0], **options)
    sampler = AQTSamplerLocalSimulator(simulate_ideal=True)
    return lambda circuit: sample_on(sampler, device, circuit)


def aqt() -> dict[str, list[list[float]]]:
    """Score AQT's device, and its sampler with and without its first qubit."""
    from cirq_aqt.aqt_device import get_aqt_device

    labs = [cirq_lab(get_aqt_device(6)[0]), aqt_lab(6), aqt_lab(6, exclude=[0])]
    return {"AQT's device and sampler": [score(lab, range(1, 6)) for lab in labs]}


def pasqal_devices() -> list[cirq.Device]:
    """Return Pasqal's general device, and its virtual one on each kind of qubit."""
    import cirq_pasqal

    layouts = [
        cirq.LineQubit.range(6),
        cirq.GridQubit.rect(2, 3),
        cirq_pasqal.TwoDQubit.triangular_lattice(2),
        cirq_pasqal.ThreeDQubit.cube(2),
    ]
    virtual = [cirq_pasqal.PasqalVirtualDevice(1.1, qubits) for qubits in layouts]
    return [*virtual, cirq_pasqal.PasqalDevice(cirq.NamedQubit.range(6, prefix="q"))]


def pasqal() -> dict[str, list[list[float]]]:
    """Score Pasqal's devices."""
    labs = map(cirq_lab, pasqal_devices())
    return {"Pasqal's devices": [score(lab, range(1, 6)) for lab in labs]}


def iqm() -> dict[str, list[list[float]]]:
    """Score IQM's Cirq devices with its serialiser, and its saved Qiskit backends."""
    from iqm import cirq_iqm
    from iqm.cirq_iqm.serialize import deserialize_circuit, serialize_circuit
    from iqm.qiskit_iqm.fake_backends import fake_adonis, fake_aphrodite, fake_apollo, fake_garnet
    from iqm.qiskit_iqm.iqm_circuit_validation import validate_circuit

    def through_iqm(circuit: cirq.Circuit) -> cirq.Circuit:
        return deserialize_circuit(serialize_circuit(circuit))

    def lab_of(backend: Any) -> Lab:
        return qiskit_lab(backend, lambda circuit: validate_circuit(circuit, backend))

    devices = [cirq_iqm.Adonis(), cirq_iqm.Apollo(), cirq_iqm.Aphrodite()]
    backends = [
        fake_adonis.IQMFakeAdonis(),
        fake_apollo.IQMFakeApollo(),
        fake_aphrodite.IQMFakeAphrodite(),
        fake_garnet.IQMFakeGarnet(),
    ]
    in_cirq = [score(cirq_lab(device, through_iqm), range(1, 6)) for device in devices]
    in_qiskit = [score(lab_of(backend), range(1, 6)) for backend in backends]
    carriers = [carry_to_iqm(as_counts) for as_counts in (True, False)]
    results = [score(offline_lab(None, carry, "qasm2"), range(3, 5)) for carry in carriers]
    return {
        "IQM's Cirq devices and serialiser": in_cirq,
        "IQM's check, by Qiskit": in_qiskit,
        "IQM's two forms of results": results,
    }


def braket() -> dict[str, list[list[float]]]:
    """Score OpenQASM 3 on Braket's simulator, with each two-qubit gate and each basis."""
    from vqs_cirq.hardware.device import CouplerData, QubitData
    from vqs_cirq.hardware.gates.bases import BASES

    qubits = cirq.LineQubit.range(20, 24)
    bases = 2 * list(BASES)
    scores = []
    for gate, basis in zip(NATIVE_GATES, bases, strict=False):
        device = vqs.Device(
            name="line",
            qubits=dict.fromkeys(qubits, QubitData()),
            couplers=dict.fromkeys(zip(qubits, qubits[1:], strict=False), CouplerData()),
            gate=gate,
            one_qubit_gates=basis,
        )
        scores.append(score(offline_lab(device, carry_to_braket), range(3, 4)))
    return {"Braket's local simulator and its results": scores}


def main(names: list[str]) -> None:
    """Print a row for each way through a vendor's library."""
    warnings.simplefilter("ignore")
    sweeps = {sweep.__name__: sweep for sweep in (ibm, files, ionq, aqt, pasqal, iqm, braket)}
    rows = []
    for name in names or ("ibm", "files", "ionq", "aqt", "pasqal"):
        for label, scores in sweeps[name]().items():
            p_values = np.concatenate(scores)
            rows.append([label, len(scores), len(p_values), f"{np.nanmin(p_values):.3f}"])
    table(
        "Vendors' own checks",
        ["through", "devices", "circuits, all accepted", "least p-value"],
        rows,
    )


if __name__ == "__main__":
    main(sys.argv[1:])
