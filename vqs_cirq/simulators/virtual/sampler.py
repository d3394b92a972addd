"""The virtual sampler: a `cirq.Sampler` that simulates a device and its noise."""

from __future__ import annotations

import copy
import itertools
import math
import pickle
import uuid
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np

from vqs_cirq.hardware.device import Device, DeviceLike
from vqs_cirq.hardware.loading import load_device
from vqs_cirq.hardware.noise import noise_model
from vqs_cirq.simulators.virtual import effort
from vqs_cirq.simulators.virtual.methods import Assignment, Methods
from vqs_cirq.simulators.virtual.noise_tables import NoiseTables
from vqs_cirq.simulators.virtual.parts import SplitCircuit
from vqs_cirq.simulators.virtual.shared_cache import cached
from vqs_cirq.simulators.virtual.sweep_values import (
    ExponentTable,
    check_swept,
    sweep_table,
)
from vqs_cirq.simulators.virtual.tables import TableResults, TableSweep
from vqs_cirq.simulators.virtual.wiring import open_exponents
from vqs_cirq.support.checks import import_extra, whole
from vqs_cirq.support.errors import InputWarning, VqsError, warn

# The most qubits that qsim simulates.
_WIDEST_FOR_QSIM = 32
# Its seconds for an amplitude in a two-qubit gate. A round figure, for states beyond any cache.
_QSIM_SECONDS = 1.5e-9
# Errors drift in steps of this factor. A judgement: finer steps would have each circuit prepared
# more often.
_DRIFT_STEP = 1.03


def virtual_sampler(
    device: DeviceLike, *, noisy: bool = True, seed: int | None = None
) -> VirtualSampler:
    """Return a `cirq.Sampler` that simulates a device, and refuses circuits that it could not run.

    A narrow circuit's shots are drawn from its outcome probabilities, and a wider one is followed
    shot by shot. Neither way truncates. Where they would be slow, Stim samples Clifford circuits of
    any width, with the Pauli twirl of the noise; a warning says so unless the sweep is twirled
    itself. Work of over two minutes gets a warning with its estimated time, and a measurement of
    over a day is refused.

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


class _Draw(NamedTuple):
    """One independent part of a batch, and the methods that its rows have been given."""

    methods: Methods
    exponents: np.ndarray
    assignment: Assignment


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
        self._has_warned_of_twirl = False
        try:
            self._seeds = np.random.default_rng(seed)
        except (TypeError, ValueError) as error:
            raise VqsError(f"The seed must be a whole number, 0 or more; got {seed!r}.") from error
        if noisy and device.unknown:
            warn(
                f"Some errors of {device.name} are unknown: the {device.describe_unknown()}. The "
                "virtual device takes each for as bad as the worst that is stated, and leaves it "
                "out if none is. Give load_device a calibration, or write a device file.",
                InputWarning,
            )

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
        if not len(rows):
            return []
        sweep = TableSweep(names, rows)
        draws = [_assign(batch, repetitions) for batch in self._batches(program, names, rows)]

        shots = len(rows) * repetitions
        effort.check_memory(shots, sum(draw.methods.bits for draw in draws[0]))
        all_draws = list(itertools.chain.from_iterable(draws))
        unreachable = [draw.methods for draw in all_draws if math.isinf(draw.assignment.seconds)]
        if unreachable:
            seconds = self._qsim_seconds(program, unreachable[0], len(rows), repetitions)
        else:
            seconds = sum(draw.assignment.seconds for draw in all_draws)
        self._account_for_time(seconds)
        self._shots_so_far += shots
        if unreachable:
            return self._run_qsim(program, list(sweep), repetitions, generator)

        if any(draw.assignment.is_unasked_twirl for draw in all_draws):
            self._warn_of_twirl()
        results = TableResults(sweep, _draw_bits(draws, repetitions, generator))
        return results if isinstance(params, TableSweep) else list(results)

    def seconds(
        self, program: cirq.FrozenCircuit, rows: int, repetitions: int, clifford: bool | None = None
    ) -> float:
        """Return about how long a sweep of the native circuit takes, or refuse it.

        Args:
            program: The circuit, with its symbols.
            rows: The number of points in the sweep.
            repetitions: The shots of each.
            clifford: Whether the points will make all its gates Clifford, or None if not known.
        """
        template = self._template(program)
        if template is None:
            return 0.0
        seconds = 0.0
        for part in template.structure.parts:
            seconds += part.methods.foresee_seconds(rows, repetitions, clifford)
            if math.isinf(seconds):
                return self._qsim_seconds(program, part.methods, rows, repetitions)
        return seconds

    def is_clifford(self, program: cirq.AbstractCircuit) -> bool:
        """Tell whether a native circuit with no symbols is one that Stim could sample."""
        (batch,) = self._batches(program, names=[], rows=np.zeros((1, 0)))
        return all(
            part.methods.is_clifford(batch.exponents[:, part.gates])
            for part in batch.structure.parts
        )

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

    def _account_for_time(self, seconds: float) -> None:
        """Warn of a long sweep or refuse it, unless it is part of work that was announced."""
        if seconds > self._announced:
            self.announce(seconds, first=seconds)
        self._announced = max(self._announced - seconds, 0.0)

    def _warn_of_twirl(self) -> None:
        if not self._has_warned_of_twirl:
            self._has_warned_of_twirl = True
            warn(
                "The virtual device samples this Clifford circuit with Stim, which replaces each "
                "error but the last readout by its Pauli twirl: coherent errors do not add up, and "
                "decay favours neither state. Twirl the circuit, so that a chip does the same, or "
                "take fewer qubits or shots, which are simulated exactly.",
                InputWarning,
            )

    def _qsim_seconds(
        self, program: cirq.AbstractCircuit, methods: Methods, rows: int, repetitions: int
    ) -> float:
        """Return about how long qsim takes for a circuit that `methods` cannot, or refuse it."""
        _check_for_qsim(program, methods, self._noise)
        # With noise, qsim follows each shot by itself.
        runs = rows * repetitions if self.noisy else rows
        gates = sum(len(operation.qubits) == 2 for operation in program.all_operations())
        amplitudes = 2 ** len(program.all_qubits())
        return runs * gates * amplitudes * _QSIM_SECONDS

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
        _, template = cached(key, lambda: (circuit, self._parse(circuit)), _size(circuit))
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
            (self.device, self._noise, structure_key),
            lambda: self._prepare(circuit),
            _size(circuit),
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


def _size(circuit: cirq.FrozenCircuit) -> int:
    """Return the number of operations, to which a prepared circuit's memory is proportional."""
    return sum(map(len, circuit))


def _assign(batch: _Batch, repetitions: int) -> list[_Draw]:
    """Choose the methods for each independent part of a batch."""
    draws = []
    for part in batch.structure.parts:
        exponents = batch.exponents[:, part.gates]
        draws.append(_Draw(part.methods, exponents, part.methods.assign(exponents, repetitions)))
    return draws


def _draw_bits(
    batches: list[list[_Draw]], repetitions: int, generator: np.random.Generator
) -> dict[str, np.ndarray]:
    """Return the bits of each measurement key by (row, shot, bit), for the parts of each batch."""
    drawn = defaultdict(list)
    for methods, exponents, assignment in itertools.chain.from_iterable(batches):
        for key, bits in methods.draw(assignment, exponents, repetitions, generator).items():
            drawn[key].append(bits)
    return {key: np.concatenate(bits) if bits[1:] else bits[0] for key, bits in drawn.items()}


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
    program: cirq.AbstractCircuit, methods: Methods, noise: NoiseTables | None
) -> None:
    """Refuse a circuit that qsim cannot take either: too wide, or with faults that it lacks."""
    qubits = program.all_qubits()
    width = len(qubits)
    if width > _WIDEST_FOR_QSIM or (noise and noise.exceeds_google(qubits)):
        live = methods.ways.live_qubits
        raise VqsError(
            f"The circuit is beyond the virtual device's reach: {live} of its {width} qubits are "
            "entangled at once. Use fewer layers, a narrower strip of the device, Clifford gates "
            "alone, or the exact backend."
        )
