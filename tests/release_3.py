"""Programs written against release 3, which use its public interface alone.

They run unchanged on that release and on every later one. Run as a script with release 3 on the
path, this module writes the samples that the tests hold later releases to:

    PYTHONPATH=<release 3> python tests/release_3.py [name of a call ...]

The samples' digests are in interface-3.json, so write them again only to add a call.
"""

import contextlib
import dataclasses
import hashlib
import json
import shutil
import sys
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import cirq
import numpy as np
import sympy

import vqs_cirq as vqs

SAMPLES = Path(__file__).parent / "samples"
CHECKPOINTS = SAMPLES / "checkpoints-3"
ROUNDING = CHECKPOINTS / "rounding.txt"
RESULTS = SAMPLES / "results-3"
PROBLEMS = SAMPLES / "problems-3"
OFFLINE = SAMPLES / "offline-1"
DEVICE = SAMPLES / "device-2-line.toml"

ISING = "Z0 Z1 + 0.7 X0 + 0.4 X1"
CHAIN = "Z0 Z1 + Z1 Z2 + 0.7 X0 + 0.6 X1 + 0.5 X2"
FIELD = "0.8 X0 + 0.6 Z0"
OBSERVABLES = {"z": "Z0", "xx": "X0 X1"}
SPIN = {"z": "Z0"}
TWO_STEPS = {"duration": 0.2, "dt": 0.1}

# Each call takes the folder of its checkpoint.
CALLS = {}
# For a call that release 3 did not finish, the number of sweeps after which its sampler failed.
BROKEN_OFF = {"evolve_broken_off": 7, "ground_state_broken_off": 6}
# These know their measured states by every bit of the angles, which only the stored steps keep.
MEASURED_AFTERWARDS = {
    "correlation_evolved_on",
    "ground_state_at_depth_sampled",
    "problem_file_compressed",
}


def call(function):
    CALLS[function.__name__] = function
    return function


def sampler():
    return vqs.virtual_sampler(DEVICE, seed=1)


def unmitigated(shots=2000, **options):
    return vqs.Sampled(sampler(), DEVICE, shots=shots, mitigation=(), seed=2, **options)


def mitigated():
    return vqs.Sampled(sampler(), DEVICE, shots=4000, seed=2)


def rotation():
    return cirq.Circuit(cirq.ry(sympy.Symbol("a"))(cirq.LineQubit(0)))


def two_rotations():
    return rotation() + cirq.rz(sympy.Symbol("b"))(cirq.LineQubit(0))


def decay():
    return vqs.Lindblad("X0 / 2", ["0.7 X0 + 0.7j Y0"])


@call
def evolve_exact(checkpoint):
    ansatz = vqs.hamiltonian_ansatz(ISING, 1)
    options = {"observables": OBSERVABLES, "checkpoint": checkpoint, **TWO_STEPS}
    return vqs.evolve(ansatz, vqs.RealTime(ISING), [0, 0, 0], **options)


@call
def evolve_sampled(checkpoint):
    options = {"observables": SPIN, "backend": mitigated(), "checkpoint": checkpoint, **TWO_STEPS}
    return vqs.evolve(rotation(), vqs.ImaginaryTime(FIELD), [0.3], **options)


@call
def evolve_broken_off(checkpoint):
    return vqs.evolve(
        two_rotations(),
        vqs.RealTime(FIELD),
        [1.0, 0.5],
        duration=0.4,
        dt=0.1,
        method="heun",
        observables=SPIN,
        backend=unmitigated(retries=0),
        checkpoint=checkpoint,
    )


def evolve_from_zeros(ansatz, dynamics, checkpoint):
    return vqs.evolve(
        ansatz,
        dynamics,
        np.zeros(len(ansatz.parameters)),
        duration=0.1,
        dt=0.1,
        method="euler",
        residuals=False,
        observables=SPIN,
        backend=unmitigated(shots=20_000),
        checkpoint=checkpoint,
    )


@call
def evolve_from_other_angles(checkpoint):
    ansatz = vqs.hardware_efficient_ansatz(2, 1)
    result = evolve_from_zeros(ansatz, vqs.RealTime(ISING), checkpoint)
    assert "given_parameters" in result.metadata
    return result


@call
def evolve_with_resting_angles(checkpoint):
    ansatz = vqs.hardware_efficient_ansatz(1, 1)
    result = evolve_from_zeros(ansatz, vqs.ImaginaryTime(FIELD), checkpoint)
    assert "resting_parameters" in result.metadata
    return result


@call
def evolve_handed_over(checkpoint):
    return vqs.evolve(
        two_rotations(),
        vqs.RealTime(FIELD),
        [1.0, 0.5],
        hand_over=0.1,
        observables=SPIN,
        backend=unmitigated(),
        checkpoint=checkpoint,
        **TWO_STEPS,
    )


@call
def evolve_adaptive_exact(checkpoint):
    options = {"observables": OBSERVABLES, "checkpoint": checkpoint, **TWO_STEPS}
    return vqs.evolve_adaptive("00", vqs.RealTime(ISING), **options)


@call
def evolve_adaptive_sampled(checkpoint):
    options = {"observables": SPIN, "backend": unmitigated(), "checkpoint": checkpoint, **TWO_STEPS}
    return vqs.evolve_adaptive("0", vqs.RealTime(FIELD), method="euler", **options)


@call
def evolve_ensemble(checkpoint):
    members = [(0.75, rotation(), [0.3]), (0.25, rotation(), [2.0])]
    options = {"observables": SPIN, "backend": unmitigated(), "checkpoint": checkpoint}
    dynamics = vqs.RealTime("Y0")
    return vqs.evolve_ensemble(members, dynamics, duration=0.1, dt=0.1, method="euler", **options)


@call
def correlation_exact(checkpoint):
    options = {"observables": {"x": "X0"}, "checkpoint": checkpoint, **TWO_STEPS}
    return vqs.correlation("0", vqs.RealTime(FIELD), "X0 + 0.5 Z0", **options)


@call
def correlation_sampled(checkpoint):
    options = {"observables": {"x": "X0"}, "backend": unmitigated(), "checkpoint": checkpoint}
    options |= {"duration": 0.1, "dt": 0.1, "method": "euler"}
    return vqs.correlation("0", vqs.RealTime(FIELD), "X0 + 0.5 Z0", **options)


@call
def correlation_evolved_on(checkpoint):
    return vqs.correlation(
        "0",
        vqs.RealTime(FIELD),
        "X0 + 0.5 Z0",
        evolved_on=vqs.Exact(),
        duration=0.1,
        dt=0.1,
        observables={"x": "X0"},
        backend=unmitigated(),
        checkpoint=checkpoint,
    )


@call
def gibbs_state_fixed(checkpoint):
    return vqs.gibbs_state(FIELD, 2, layers=1, steps=2, checkpoint=checkpoint)


@call
def gibbs_state_grown(checkpoint):
    return vqs.gibbs_state(FIELD, 2, threshold=1e-4, steps=2, checkpoint=checkpoint)


@call
def steady_state(checkpoint):
    return vqs.steady_state(decay(), dt=2, observables=SPIN, checkpoint=checkpoint)


@call
def evolve_trajectories_exact(checkpoint):
    options = {"duration": 1, "dt": 0.5, "observables": SPIN, "checkpoint": checkpoint}
    return vqs.evolve_trajectories("1", decay(), trajectories=2, seed=1, **options)


@call
def evolve_trajectories_sampled(checkpoint):
    return vqs.evolve_trajectories(
        rotation(),
        vqs.Lindblad("Y0 / 2", ["X0 + 1j Y0"]),
        [2.5],
        trajectories=2,
        seed=1,
        threshold=None,
        duration=0.3,
        dt=0.15,
        method="euler",
        observables=SPIN,
        backend=unmitigated(),
        checkpoint=checkpoint,
    )


@call
def minimize_energy_sampled(checkpoint):
    options = {"options": {"maxiter": 3}, "backend": unmitigated(), "checkpoint": checkpoint}
    return vqs.minimize_energy(rotation(), FIELD, [-1.5], **options)


@call
def ground_state_exact(checkpoint):
    return vqs.ground_state(ISING, observables=OBSERVABLES, checkpoint=checkpoint)


@call
def ground_state_sampled(checkpoint):
    return vqs.ground_state(FIELD, observables=SPIN, backend=unmitigated(), checkpoint=checkpoint)


@call
def ground_state_broken_off(checkpoint):
    return vqs.ground_state(FIELD, backend=unmitigated(retries=0), checkpoint=checkpoint)


@call
def ground_state_bit_string(checkpoint):
    lowest = vqs.ground_state("Z0 - 0.5 Z1 + 0.2 Z0 Z1", backend=mitigated(), checkpoint=checkpoint)
    assert not len(lowest.parameters)
    return lowest


@call
def ground_state_at_depth(checkpoint):
    return vqs.ground_state(CHAIN, depth=6, checkpoint=checkpoint)


@call
def ground_state_at_depth_sampled(checkpoint):
    return vqs.ground_state(ISING, depth=3, backend=unmitigated(), checkpoint=checkpoint)


@call
def lowest_states_exact(checkpoint):
    return vqs.lowest_states(ISING + " + 0.2 Z0", 2, checkpoint=checkpoint)


@call
def lowest_states_sampled(checkpoint):
    return vqs.lowest_states(FIELD, 2, backend=unmitigated(), checkpoint=checkpoint)


@call
def compress(checkpoint):
    a, b, c = cirq.LineQubit.range(3)
    layer = [cirq.ry(0.4).on_each(a, b, c), cirq.CZ(a, b) ** 0.6, cirq.CZ(b, c) ** 0.3]
    return vqs.compress(cirq.Circuit(layer * 4), depth=6, checkpoint=checkpoint)


@call
def evolve_compressed(checkpoint):
    options = {"observables": OBSERVABLES, "checkpoint": checkpoint, **TWO_STEPS}
    return vqs.evolve_compressed("000", vqs.RealTime(CHAIN), depth=6, **options)


@call
def calibrate_device(checkpoint):
    return vqs.calibrate(sampler(), DEVICE, shots=200_000, seed=2, checkpoint=checkpoint)


@call
def calibrate_plan(checkpoint):
    ansatz = vqs.hamiltonian_ansatz("X0 Y1", 1)
    plan = vqs.compile(ansatz, vqs.ImaginaryTime("Z0"), DEVICE)
    return vqs.calibrate(sampler(), plan, shots=4000, seed=2, checkpoint=checkpoint)


def measure_saved(name, checkpoint):
    result = vqs.load_result(RESULTS / name)
    return vqs.measure(result, OBSERVABLES, backend=mitigated(), checkpoint=checkpoint)


@call
def measure_fixed(checkpoint):
    return measure_saved("fixed", checkpoint)


@call
def measure_grown(checkpoint):
    return measure_saved("grown", checkpoint)


@call
def measure_tapered(checkpoint):
    return measure_saved("tapered", checkpoint)


@call
def measure_compressed(checkpoint):
    return measure_saved("compressed", checkpoint)


@call
def problem_file_compressed(checkpoint):
    problem = vqs.load_problem(PROBLEMS / "compressed.toml")
    return problem.run(backend=unmitigated(), checkpoint=checkpoint)


def offline_equation(folder):
    backend = vqs.Sampled(vqs.offline_sampler(folder), shots=1000, mitigation=(), seed=2)
    return vqs.equation(rotation(), vqs.ImaginaryTime(FIELD), [0.5], backend=backend)


def numbers(answer):
    """Return what a user reads off a call's answer, as real arrays by name."""
    if isinstance(answer, list):
        return {
            f"{key} of {place}": values
            for place, part in enumerate(answer)
            for key, values in numbers(part).items()
        }
    if isinstance(answer, vqs.GibbsState):
        return numbers(answer.result)
    if isinstance(answer, vqs.Compression):
        state = answer.circuit.final_state_vector(dtype=complex)
        return {"fidelity": answer.fidelity, "probabilities": np.abs(state) ** 2}
    if isinstance(answer, vqs.Equation):
        return {"matrix": answer.matrix, "vector": answer.vector, "errors": answer.vector_error}
    if isinstance(answer, vqs.Calibration):
        readout = [[error.value for error in errors] for errors in answer.readout.values()]
        damping = [factor for factors, _ in answer.damping for factor in factors]
        return {"shots": answer.shots, "readout": readout, "damping": damping}
    if isinstance(answer, vqs.Minimum):
        names = ("energy", "energy_error", "parameters", "shots")
        return {name: getattr(answer, name) for name in names}
    arrays = {"times": answer.times}
    if isinstance(answer, vqs.EnsembleResult):
        arrays |= numbers(list(answer.members))
    else:
        arrays["shots"] = answer.shots
        arrays["parameters"] = answer.parameters
    for name, curve in answer.expectations.items():
        arrays[f"real part of {name}"] = np.real(curve)
        arrays[f"imaginary part of {name}"] = np.imag(curve)
        arrays[f"error of {name}"] = answer.expectation_errors[name]
    return arrays


def plain_numbers(answer):
    return {name: np.asarray(values, float).tolist() for name, values in numbers(answer).items()}


@dataclasses.dataclass
class Traffic:
    """What the virtual samplers were sent."""

    sweeps: int = 0
    shots: int = 0


@contextlib.contextmanager
def counting(fail_after=None):
    """Count what every virtual sampler runs. A subclass or a wrapper would be another sampler."""
    traffic = Traffic()
    kind = type(sampler())
    run_sweep = kind.run_sweep

    def counted(self, program, params, repetitions=1):
        if traffic.sweeps == fail_after:
            raise ConnectionError("The line is down.")
        results = run_sweep(self, program, params, repetitions)
        traffic.sweeps += 1
        traffic.shots += len(results) * repetitions
        return results

    with mock.patch.object(kind, "run_sweep", counted), warnings.catch_warnings():
        warnings.simplefilter("ignore", vqs.AnsatzWarning)
        yield traffic


def stored_files(folder):
    """Return the names of the files that hold a checkpoint's work."""
    paths = (path for path in folder.rglob("*") if path.is_file() and path.name != "lock")
    return sorted(path.relative_to(folder).as_posix() for path in paths)


def lose_steps(folder):
    """Leave the counts alone, from which the same call must find the same jobs."""
    for steps in list(folder.rglob("steps")):
        shutil.rmtree(steps)


def lose_last_steps(folder):
    """Leave each run as if it had stopped just before its last step was written."""
    for steps in folder.rglob("steps"):
        last = max(steps.glob("*.json"))
        for path in steps.glob(f"{last.stem}.*"):
            path.unlink()


STAGES = {"as_written": lambda _: None, "last_step_lost": lose_last_steps, "steps_lost": lose_steps}


def resume(name, stage, scratch):
    """Make a call on a copy of its sample, and return what it sent, kept and answered."""
    folder = scratch / "checkpoint"
    shutil.copytree(CHECKPOINTS / name, folder)
    STAGES[stage](folder)
    with counting() as traffic:
        answer = CALLS[name](folder)
    return {
        "sent": dataclasses.asdict(traffic),
        "new files": sorted(set(stored_files(folder)) - set(stored_files(CHECKPOINTS / name))),
        "numbers": plain_numbers(answer),
    }


def rounding():
    """Return a digest of how this processor and its libraries round, which no release affects."""
    generator = np.random.default_rng(0)
    outputs = []
    for size in (2, 4, 8, 32):
        matrix = generator.random((size, size)) + 1j * generator.random((size, size))
        outputs += [matrix @ matrix, matrix * matrix, np.exp(matrix), np.angle(matrix)]
        outputs += [*np.linalg.svd(matrix), *np.linalg.eigh(matrix), *np.linalg.eigh(matrix.real)]
    return hashlib.sha256(b"".join(output.tobytes() for output in outputs)).hexdigest()


def write_rounding():
    ROUNDING.write_text(rounding() + "\n")


def write_json(path, content):
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def write_checkpoint(name):
    """Write a call's checkpoint, and beside it what comes of going on from each stage."""
    folder = CHECKPOINTS / name
    shutil.rmtree(folder, ignore_errors=True)
    with counting(BROKEN_OFF.get(name)) as traffic:
        try:
            CALLS[name](folder)
        except (ConnectionError, vqs.SamplerError):
            if name not in BROKEN_OFF:
                raise
        else:
            assert name not in BROKEN_OFF
    for lock in list(folder.rglob("lock")):
        lock.unlink()
    stages = ["as_written"]
    if any(folder.rglob("steps/*")) and name not in MEASURED_AFTERWARDS:
        stages.append("last_step_lost")
        if traffic.sweeps:
            stages.append("steps_lost")
    outcomes = {}
    for stage in stages:
        with tempfile.TemporaryDirectory() as scratch:
            outcomes[stage] = resume(name, stage, Path(scratch))
    write_json(CHECKPOINTS / f"{name}.json", outcomes)


def write_results():
    """Write the results that `measure` is given. Each begins with no two-qubit gate."""
    dynamics = vqs.RealTime(ISING)
    conserving = vqs.RealTime("X0 X1 + 0.7 Z0 + 0.4 Z1")
    options = {"observables": OBSERVABLES, "duration": 0.4, "dt": 0.2}
    results = {
        "fixed": vqs.evolve(vqs.hamiltonian_ansatz(ISING, 1), dynamics, [0, 0, 0], **options),
        "grown": vqs.evolve_adaptive("00", dynamics, **options),
        "tapered": vqs.evolve_adaptive("00", conserving, taper=True, **options),
        "compressed": vqs.evolve_compressed("00", dynamics, depth=3, **options),
    }
    assert not results["fixed"].parameters[0].any()
    assert "taper" in results["tapered"].metadata
    assert all(len(op.qubits) == 1 for op in results["compressed"].circuits[0].all_operations())
    for name, result in results.items():
        result.save(RESULTS / name)
    states = {name: np.abs(result.state()).tolist() for name, result in results.items()}
    write_json(RESULTS / "amplitudes.json", states)


def write_offline():
    """Write an offline folder as it is when the counts have just come back."""
    shutil.rmtree(OFFLINE, ignore_errors=True)
    with contextlib.suppress(vqs.JobsPending):
        offline_equation(OFFLINE)
    jobs = json.loads((OFFLINE / "manifest.json").read_text())["jobs"]
    for place, job in enumerate(jobs):
        ones = job["shots"] // (place + 3)
        (OFFLINE / job["counts"]).write_text(json.dumps({"0": job["shots"] - ones, "1": ones}))
    with tempfile.TemporaryDirectory() as scratch:
        answer = offline_equation(shutil.copytree(OFFLINE, Path(scratch, "jobs")))
    write_json(SAMPLES / "offline-1.json", plain_numbers(answer))


def write_problems():
    """Write what each problem file gives."""
    answers = {path.stem: vqs.load_problem(path).run() for path in sorted(PROBLEMS.glob("*.toml"))}
    write_json(PROBLEMS / "numbers.json", {name: plain_numbers(a) for name, a in answers.items()})


if __name__ == "__main__":
    assert vqs.__version__ == "0.3.0", "Only release 3 may write its samples."
    if not sys.argv[1:]:
        write_results()
        write_offline()
        write_problems()
    for name in sys.argv[1:] or CALLS:
        write_checkpoint(name)
    write_rounding()
