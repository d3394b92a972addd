"""The virtual sampler is a `cirq.Sampler` that simulates a device."""

from __future__ import annotations

import copy
import math
import pickle
import uuid
from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np

from vqs_cirq.hardware.device import Device, DeviceLike
from vqs_cirq.hardware.loading import load_device
from vqs_cirq.hardware.noise import noise_model
from vqs_cirq.simulators.virtual import effort
from vqs_cirq.simulators.virtual.methods import Methods
from vqs_cirq.simulators.virtual.noise_tables import NoiseTables
from vqs_cirq.simulators.virtual.parts import Parts
from vqs_cirq.simulators.virtual.shared_cache import cached
from vqs_cirq.simulators.virtual.sweep_values import (
    ExponentTable,
    check_swept,
    sweep_table,
)
from vqs_cirq.simulators.virtual.wiring import open_exponents
from vqs_cirq.support.checks import extra, whole
from vqs_cirq.support.errors import VqsError

# qsim's own limit.
_WIDEST = 32
# Errors drift in steps of this factor. Finer ones would have each circuit prepared more often.
_DRIFT_STEP = 1.03


def virtual_sampler(
    device: DeviceLike, *, noisy: bool = True, seed: int | None = None
) -> VirtualSampler:
    """Return a `cirq.Sampler` that simulates a device, and refuses circuits that it could not run.

    A narrow circuit's shots are drawn from its outcome probabilities. A wide and shallow one is
    followed shot by shot. Neither way truncates. Work of over two minutes gets a warning with its
    estimated time, and a measurement of over a day is refused.

    Args:
        device: Whatever `load_device` accepts.
        noisy: Whether to apply noise: Google's published model, or all that a device file or a
            saved calibration states.
        seed: Seeds the shots.

    Returns:
        The sampler, for `Sampled` or for circuits of one's own.

    >>> import cirq, vqs_cirq as vqs
    >>> qubit = cirq.GridQubit(4, 4)
    >>> flipped = cirq.Circuit(cirq.X(qubit), cirq.measure(qubit, key="m"))
    >>> bits = vqs.virtual_sampler("willow_pink", seed=1).run(flipped, repetitions=10_000)
    >>> 9_000 < bits.histogram(key="m")[1] < 10_000  # Readout is not perfect.
    True
    """
    if isinstance(noisy, str):
        raise VqsError(f"noisy must be True or False; got {noisy!r}.")
    return VirtualSampler(load_device(device), noisy, seed)


class VirtualSampler(cirq.Sampler):
    """This sampler simulates a device. Make one with `virtual_sampler`."""

    def __init__(self, device: Device, noisy: bool, seed: int | None) -> None:
        self.device = device
        self.noisy = noisy
        self.seed = seed
        self._token, self._shots_so_far = uuid.uuid4(), 0
        # The seconds of work that the user has been told of, and that are still to come.
        self._announced = 0.0
        try:
            self._seeds = np.random.default_rng(seed)
        except (TypeError, ValueError) as error:
            raise VqsError(f"The seed must be a whole number, 0 or more; got {seed!r}.") from error

    def fork(self, shots: int = 0) -> VirtualSampler:
        """Return a copy that draws what this sampler's next call would have drawn, in its place."""
        twin = copy.copy(self)
        twin._seeds = copy.deepcopy(self._seeds)
        self._next_seed()
        self._shots_so_far += shots
        return twin

    @property
    def _noise(self) -> NoiseTables | None:
        """These are the device's channels now, after the drift of all shots so far."""
        if not self.noisy:
            return None
        device = self.device
        steps = int(math.log(1 + device.drift * self._shots_so_far / 1e6, _DRIFT_STEP))
        return cached(
            (device, steps),
            lambda: NoiseTables(device.grown(_DRIFT_STEP**steps) if steps else device),
        )

    def __getstate__(self) -> dict[str, Any]:
        # A sampler travels to a worker with every job, and its device is slow to pack and unpack.
        packed = cached((self._token, "packed"), lambda: pickle.dumps(self.device))
        return vars(self) | {"device": packed}

    def __setstate__(self, state: dict[str, Any]) -> None:
        device = cached((state["_token"], "device"), lambda: pickle.loads(state["device"]))
        vars(self).update(state, device=device)

    def _next_seed(self) -> int:
        return int(self._seeds.integers(2**63))

    def probabilities(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable = None
    ) -> np.ndarray:
        """Return the exact probability of each outcome, with a row for each point of the sweep.

        An outcome's bits are in the order in which they are measured, the first most significant.
        """
        prepared = self._prepared(program, *sweep_table(params))
        return np.concatenate([parts.whole.probabilities(own) for parts, own in prepared])

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> Sequence[cirq.Result]:
        """Sample the circuit at each point of the sweep."""
        repetitions = whole("repetitions", repetitions, least=0)
        generator = np.random.default_rng(self._next_seed())
        names, rows = sweep_table(params)
        resolvers = [cirq.ParamResolver(dict(zip(names, r, strict=True))) for r in rows.tolist()]
        prepared = self._prepared(program, names, rows)
        every = [methods for parts, _ in prepared for methods, _ in parts.methods]
        effort.check_memory(len(rows) * repetitions, sum(m.bits for m in every) // len(prepared))
        seconds = sum(self._seconds(program, p, len(swept), repetitions) for p, swept in prepared)
        if seconds > self._announced:
            self.announce(seconds, first=seconds)
        self._announced = max(self._announced - seconds, 0.0)
        self._shots_so_far += len(rows) * repetitions
        if not all(methods.reaches(repetitions) for methods in every):
            return self._run_qsim(program, resolvers, repetitions, generator)
        results = []
        for parts, exponents in prepared:
            results += parts.draw(exponents, repetitions, generator)
        return [
            cirq.ResultDict(params=resolver, measurements=bits)
            for resolver, bits in zip(resolvers, results, strict=True)
        ]

    def seconds(self, program: cirq.FrozenCircuit, rows: int, repetitions: int) -> float:
        """Return about how long a sweep of the native circuit takes, or refuse it."""
        parts = self._parsed(program)[0]
        return 0.0 if parts is None else self._seconds(program, parts, rows, repetitions)

    def announce(self, seconds: float, *, first: float) -> bool:
        """Warn if work of this length is long, and return whether it is. Its sweeps then do not.

        Args:
            seconds: The estimate for all the work.
            first: The part of that until its first result, which is refused past the limit.
        """
        effort.check_seconds(first)
        if seconds < effort.LONG_SECONDS:
            return False
        effort.warn_of_seconds(seconds)
        self._announced = 2 * seconds  # The estimate is rough.
        return True

    def _seconds(
        self, program: cirq.AbstractCircuit, parts: Parts, rows: int, repetitions: int
    ) -> float:
        for methods, _ in parts.methods:
            if not methods.reaches(repetitions):
                _check_for_qsim(program, methods, repetitions, self._noise)
                # With noise, qsim follows each shot by itself.
                runs = rows * (repetitions if self.noisy else 1)
                steps = sum(len(operation.qubits) == 2 for operation in program.all_operations())
                return runs * steps * 2 ** len(program.all_qubits()) * effort.AMPLITUDE_SECONDS
        return sum(methods.seconds(rows, repetitions) for methods, _ in parts.methods)

    def _parsed(self, circuit: cirq.FrozenCircuit) -> tuple[Any, Any]:
        # The entry holds the circuit, so that its id is not given to another.
        key = self.device, self._noise, id(circuit)
        return cached(key, lambda: (circuit, *self._parse(circuit)))[1:]

    def _prepared(
        self, program: cirq.AbstractCircuit, names: list[str], rows: np.ndarray
    ) -> list[tuple[Parts, np.ndarray]]:
        """Return prepared structures with their exponents, for the sweep or for each row."""
        frozen = program.freeze()
        parts, read = self._parsed(frozen)
        if parts is not None:
            return [(parts, read(names, rows))]
        check_swept(cirq.parameter_names(frozen), names)
        points = (dict(zip(names, row, strict=True)) for row in rows.tolist())
        parsed = (self._parse(cirq.resolve_parameters(frozen, point).freeze()) for point in points)
        return [(parts, read([], np.zeros((1, 0)))) for parts, read in parsed]

    def _parse(self, circuit: cirq.FrozenCircuit) -> tuple[Any, Any]:
        """Return the prepared structure and its `ExponentTable`, unless Cirq has to resolve it."""
        structure: list[Any] = []
        for moment in circuit:
            structure.append(None)
            for operation in moment:
                if open_exponents(gate := operation.gate):
                    structure.append((type(gate), operation.qubits))
                elif cirq.is_parameterized(operation):
                    return None, None
                else:
                    structure.append((type(gate), operation))
        if not (table := ExponentTable(circuit)).is_complete:
            return None, None
        parts = cached((self.device, self._noise, tuple(structure)), lambda: self._prepare(circuit))
        return parts, table

    def _prepare(self, circuit: cirq.FrozenCircuit) -> Parts:
        try:
            self.device.validate_circuit(circuit)
        except ValueError as error:
            raise VqsError(
                f"The circuit cannot run on {self.device.name}: {error} Compile for this device."
            ) from error
        if not circuit.has_measurements():
            raise VqsError("The circuit has no measurement to sample. Add one.")
        return Parts(circuit, self._noise)

    def _run_qsim(
        self,
        program: cirq.AbstractCircuit,
        resolvers: list[cirq.ParamResolver],
        repetitions: int,
        generator: np.random.Generator,
    ) -> Sequence[cirq.Result]:
        qsimcirq = extra("qsimcirq", "A circuit this wide and deep")
        noise = noise_model(self.device) if self.noisy else None
        simulator = qsimcirq.QSimSimulator(noise=noise, seed=int(generator.integers(2**31)))
        return [simulator.run(program.unfreeze(), point, repetitions) for point in resolvers]

    def __repr__(self) -> str:
        return f"virtual_sampler({self.device.name!r}, noisy={self.noisy}, seed={self.seed})"


def _check_for_qsim(
    program: cirq.AbstractCircuit, methods: Methods, repetitions: int, noise: NoiseTables | None
) -> None:
    width = len(qubits := program.all_qubits())
    if width > _WIDEST or (noise and noise.exceeds_google(qubits)):
        raise VqsError(
            f"The circuit is beyond the virtual device's reach: {methods.trajectories.width} of "
            f"its {width} qubits are entangled at once, for each of {repetitions:,} shots. Use "
            "fewer layers or shots, a narrower strip of the device, or the exact backend."
        )
