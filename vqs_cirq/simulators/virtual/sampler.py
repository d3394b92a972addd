"""The virtual sampler: a `cirq.Sampler` that simulates a device and its noise."""

from __future__ import annotations

import copy
import math
import pickle
import uuid
from collections.abc import Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np

from vqs_cirq.hardware.device import Device, DeviceLike
from vqs_cirq.hardware.loading import load_device
from vqs_cirq.hardware.noise import noise_model
from vqs_cirq.simulators.virtual import effort
from vqs_cirq.simulators.virtual.methods import Methods
from vqs_cirq.simulators.virtual.noise_tables import NoiseTables
from vqs_cirq.simulators.virtual.parts import SplitCircuit
from vqs_cirq.simulators.virtual.shared_cache import cached
from vqs_cirq.simulators.virtual.sweep_values import (
    ExponentTable,
    check_swept,
    sweep_table,
)
from vqs_cirq.simulators.virtual.wiring import open_exponents
from vqs_cirq.support.checks import import_extra, whole
from vqs_cirq.support.errors import VqsError

# The most qubits that qsim simulates.
_WIDEST_FOR_QSIM = 32
# Errors drift in steps of this factor. A judgement: finer steps would have each circuit prepared
# more often.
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


class _Template(NamedTuple):
    """A circuit's prepared structure, and the function from a sweep to its open exponents."""

    structure: SplitCircuit
    exponents: ExponentTable


class _Batch(NamedTuple):
    """Rows of a sweep that share a structure, with their exponents by (row, gate, x z axis)."""

    structure: SplitCircuit
    exponents: np.ndarray


class VirtualSampler(cirq.Sampler):
    """A sampler that simulates a device. Make one with `virtual_sampler`."""

    def __init__(self, device: Device, noisy: bool, seed: int | None) -> None:
        self.device = device
        self.noisy = noisy
        self.seed = seed
        # The name under which this sampler and its copies share their device, within a process.
        self._token = uuid.uuid4()
        self._shots_so_far = 0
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
        """The device's channels now, after the drift of all shots so far."""
        if not self.noisy:
            return None
        # A device states its drift for a million shots.
        growth = 1 + self.device.drift * self._shots_so_far / 1e6
        steps = int(math.log(growth, _DRIFT_STEP))

        def tabulate() -> NoiseTables:
            drifted = self.device.grown(_DRIFT_STEP**steps) if steps else self.device
            return NoiseTables(drifted)

        return cached((self.device, steps), tabulate)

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
        names, rows = sweep_table(params)
        batches = self._batches(program, names, rows)
        return np.concatenate(
            [batch.structure.whole.probabilities(batch.exponents) for batch in batches]
        )

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> Sequence[cirq.Result]:
        """Sample the circuit at each point of the sweep."""
        repetitions = whole("repetitions", repetitions, least=0)
        generator = np.random.default_rng(self._next_seed())
        names, rows = sweep_table(params)
        resolvers = [
            cirq.ParamResolver(dict(zip(names, row, strict=True))) for row in rows.tolist()
        ]
        batches = self._batches(program, names, rows)
        parts = [part for batch in batches for part in batch.structure.parts]

        shots = len(rows) * repetitions
        bits_per_shot = sum(part.methods.bits for part in parts) // len(batches)
        effort.check_memory(shots, bits_per_shot)
        self._account_for_time(program, batches, repetitions)
        self._shots_so_far += shots

        if not all(part.methods.can_draw(repetitions) for part in parts):
            return self._run_qsim(program, resolvers, repetitions, generator)
        measurements = []
        for batch in batches:
            measurements += batch.structure.draw(batch.exponents, repetitions, generator)
        return [
            cirq.ResultDict(params=resolver, measurements=bits)
            for resolver, bits in zip(resolvers, measurements, strict=True)
        ]

    def seconds(self, program: cirq.FrozenCircuit, rows: int, repetitions: int) -> float:
        """Return about how long a sweep of the native circuit takes, or refuse it."""
        template = self._template(program)
        if template is None:
            return 0.0
        return self._seconds(program, template.structure, rows, repetitions)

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

    def _account_for_time(
        self, program: cirq.AbstractCircuit, batches: list[_Batch], repetitions: int
    ) -> None:
        """Warn of a long sweep or refuse it, unless it is part of work that was announced."""
        seconds = sum(
            self._seconds(program, batch.structure, len(batch.exponents), repetitions)
            for batch in batches
        )
        if seconds > self._announced:
            self.announce(seconds, first=seconds)
        self._announced = max(self._announced - seconds, 0.0)

    def _seconds(
        self, program: cirq.AbstractCircuit, structure: SplitCircuit, rows: int, repetitions: int
    ) -> float:
        for part in structure.parts:
            if not part.methods.can_draw(repetitions):
                _check_for_qsim(program, part.methods, repetitions, self._noise)
                return self._qsim_seconds(program, rows, repetitions)
        return sum(part.methods.seconds(rows, repetitions) for part in structure.parts)

    def _qsim_seconds(self, program: cirq.AbstractCircuit, rows: int, repetitions: int) -> float:
        # With noise, qsim follows each shot by itself.
        runs = rows * repetitions if self.noisy else rows
        gates = sum(len(operation.qubits) == 2 for operation in program.all_operations())
        amplitudes = 2 ** len(program.all_qubits())
        return runs * gates * amplitudes * effort.AMPLITUDE_SECONDS

    def _batches(
        self, program: cirq.AbstractCircuit, names: list[str], rows: np.ndarray
    ) -> list[_Batch]:
        """Return the sweep as one batch, or one for each row if Cirq must resolve the circuit."""
        circuit = program.freeze()
        template = self._template(circuit)
        if template is not None:
            return [_Batch(template.structure, template.exponents(names, rows))]

        check_swept(cirq.parameter_names(circuit), names)
        batches = []
        for row in rows.tolist():
            resolved = cirq.resolve_parameters(circuit, dict(zip(names, row, strict=True)))
            template = self._parse(resolved.freeze())
            assert template is not None
            exponents = template.exponents(names=[], rows=np.zeros((1, 0)))
            batches.append(_Batch(template.structure, exponents))
        return batches

    def _template(self, circuit: cirq.FrozenCircuit) -> _Template | None:
        """Return what `_parse` does, from the cache if this very circuit has been parsed."""
        key = (self.device, self._noise, id(circuit))
        # The entry holds the circuit, so that its id is not given to another.
        _, template = cached(key, lambda: (circuit, self._parse(circuit)))
        return template

    def _parse(self, circuit: cirq.FrozenCircuit) -> _Template | None:
        """Return the circuit's template, or None if Cirq has to resolve its symbols first."""
        structure_key = _structure_key(circuit)
        if structure_key is None:
            return None
        exponents = ExponentTable(circuit)
        if not exponents.is_complete:
            return None
        structure = cached(
            (self.device, self._noise, structure_key), lambda: self._prepare(circuit)
        )
        return _Template(structure, exponents)

    def _prepare(self, circuit: cirq.FrozenCircuit) -> SplitCircuit:
        """Check that the device can run the circuit, and prepare its structure."""
        try:
            self.device.validate_circuit(circuit)
        except ValueError as error:
            raise VqsError(
                f"The circuit cannot run on {self.device.name}: {error} Compile for this device."
            ) from error
        if not circuit.has_measurements():
            raise VqsError("The circuit has no measurement to sample. Add one.")
        return SplitCircuit(circuit, self._noise)

    def _run_qsim(
        self,
        program: cirq.AbstractCircuit,
        resolvers: list[cirq.ParamResolver],
        repetitions: int,
        generator: np.random.Generator,
    ) -> Sequence[cirq.Result]:
        qsimcirq = import_extra("qsimcirq", "A circuit this wide and deep")
        noise = noise_model(self.device) if self.noisy else None
        simulator = qsimcirq.QSimSimulator(noise=noise, seed=int(generator.integers(2**31)))
        return [simulator.run(program.unfreeze(), point, repetitions) for point in resolvers]

    def __repr__(self) -> str:
        return f"virtual_sampler({self.device.name!r}, noisy={self.noisy}, seed={self.seed})"


def _structure_key(circuit: cirq.FrozenCircuit) -> tuple[Any, ...] | None:
    """Return a key that is equal for circuits which differ only in their open exponents.

    Return None if some other gate has a symbol.
    """
    key: list[Any] = []
    for moment in circuit:
        key.append(None)  # The start of a moment.
        for operation in moment:
            gate = operation.gate
            if open_exponents(gate):
                key.append((type(gate), operation.qubits))
            elif cirq.is_parameterized(operation):
                return None
            else:
                key.append((type(gate), operation))
    return tuple(key)


def _check_for_qsim(
    program: cirq.AbstractCircuit, methods: Methods, repetitions: int, noise: NoiseTables | None
) -> None:
    """Refuse a circuit that qsim cannot take either: too wide, or with faults that it lacks."""
    qubits = program.all_qubits()
    width = len(qubits)
    if width > _WIDEST_FOR_QSIM or (noise and noise.exceeds_google(qubits)):
        raise VqsError(
            f"The circuit is beyond the virtual device's reach: {methods.trajectories.width} of "
            f"its {width} qubits are entangled at once, for each of {repetitions:,} shots. Use "
            "fewer layers or shots, a narrower strip of the device, or the exact backend."
        )
