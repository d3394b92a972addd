"""Stabiliser simulation of a sweep's Clifford rows, by Stim (Gidney, Quantum 5, 497).

Pauli noise commutes with Pauli gates. So all rows with the same frames take their shots from one
Stim circuit, and a row's own Pauli gates only flip a fixed set of its bits.
"""

from __future__ import annotations

import functools
from collections import defaultdict

import numpy as np
import stim

from vqs_cirq.simulators.virtual.clifford.gates import FRAMES, decompositions
from vqs_cirq.simulators.virtual.clifford.recognition import Recogniser
from vqs_cirq.simulators.virtual.clifford.stages import Stage, Stages
from vqs_cirq.simulators.virtual.effort import BIT_SECONDS
from vqs_cirq.simulators.virtual.noise_tables import misread, over_rotate
from vqs_cirq.simulators.virtual.wiring import Wiring

# One core's seconds for one of Stim's instructions: once for each circuit, and for each shot. Both
# were fitted by `benchmarks.virtual`, as was the time to recognise one open gate of one row.
_LINE_SECONDS = 6e-7
_LINE_SHOT_SECONDS = 1.6e-10
_GATE_SECONDS = 1.2e-7
# Writing the error of an over-rotated pulse takes about as long as this many instructions.
_OVER_ROTATION_LINES = 5
# Stim is asked for about this many bits at a time, or for one row's, so that memory stays small.
_CHUNK_BITS = 1 << 23


class Stabilizers:
    """A sampler of a wiring's Clifford rows. With noise it is approximate, as `stages` explains.

    Attributes:
        is_possible: Whether the wiring's fixed gates are all Clifford.
    """

    def __init__(self, wiring: Wiring) -> None:
        translation = Stages(wiring)
        self.is_possible = translation.is_clifford
        events = [np.array(wire, np.int64).reshape(-1, 4) for wire in translation.events]
        self._recogniser = Recogniser(events, translation.openings)
        self._stages = translation.stages
        self._misread = translation.misread
        self._flipped = translation.flipped
        self._width = wiring.width
        self._stretches = np.array(wiring.stretches)
        # Where each bit lies in Stim's record of measurements.
        self._records = np.argsort([bit for stage in self._stages for bit in stage.columns])

    @functools.cached_property
    def _noisy(self) -> list[stim.Circuit]:
        return [stim.Circuit("\n".join(stage.lines)) for stage in self._stages]

    @functools.cached_property
    def _ideal(self) -> list[stim.Circuit]:
        return [stim.Circuit("\n".join(stage.ideal_lines)) for stage in self._stages]

    def recognise(self, exponents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return whether each row is Clifford, and the codes of those that are, by (row, gate)."""
        codes = np.zeros(exponents.shape[:2], np.uint8)
        is_clifford = np.zeros(len(exponents), bool)
        if self.is_possible:
            for number, row in enumerate(exponents):
                is_clifford[number] = self._recogniser(np.ascontiguousarray(row), codes[number])
        return is_clifford, codes[is_clifford]

    def seconds(self, rows: int, repetitions: int, codes: np.ndarray | None = None) -> float:
        """Return about how long one core takes.

        Args:
            rows: The number of rows.
            repetitions: The shots of each.
            codes: The gates of a few of them. With None, all are taken for twirls of one circuit.
        """
        lines = sum(len(stage.lines) for stage in self._stages)
        over_rotated = np.count_nonzero(self._stretches != 1)
        circuits = float(rows if over_rotated else 1)
        if codes is not None and not over_rotated:
            frame_of, _, _ = decompositions()
            distinct = len({row.tobytes() for row in frame_of[codes]})
            circuits += (rows - 1) * (distinct - 1) / max(len(codes) - 1, 1)
        building = (lines + _OVER_ROTATION_LINES * over_rotated) * _LINE_SECONDS
        shot = lines * _LINE_SHOT_SECONDS + len(self._records) * BIT_SECONDS
        row = len(self._stretches) * _GATE_SECONDS + repetitions * shot
        return circuits * building + rows * row

    def __call__(
        self,
        codes: np.ndarray,
        exponents: np.ndarray,
        repetitions: int,
        generator: np.random.Generator,
    ) -> np.ndarray:
        """Return bits by (row, shot, bit), for Clifford rows with these codes and exponents."""
        frame_of, has_x, has_z = decompositions()
        is_over_rotated = self._stretches != 1
        groups = defaultdict(list)
        for number, row in enumerate(codes):
            # The error of an over-rotated pulse depends on its Pauli gate too.
            pulses = exponents[number, is_over_rotated]
            groups[frame_of[row].tobytes(), pulses.tobytes()].append(number)

        bits = np.empty((len(codes), repetitions, len(self._records)), np.int8)
        chunk_rows = max(_CHUNK_BITS // max(repetitions * len(self._records), 1), 1)
        for rows in groups.values():
            layers = [self._frame_layer(stage, frame_of[codes[rows[0]]]) for stage in self._stages]
            circuit = self._circuit(layers, exponents[rows[0]])
            sampler = circuit.compile_sampler(seed=int(generator.integers(2**63)))
            flips = self._flips(layers, has_x[codes[rows]], has_z[codes[rows]])
            for start in range(0, len(rows), chunk_rows):
                chunk = rows[start : start + chunk_rows]
                shots = sampler.sample(len(chunk) * repetitions)
                shots = shots.reshape(len(chunk), repetitions, len(self._records))
                shots ^= flips[start : start + chunk_rows, None]
                shots = shots.take(self._records, axis=2)
                bits[chunk] = misread(shots, self._misread, generator) ^ self._flipped
        return bits

    def _frame_layer(self, stage: Stage, frames: np.ndarray) -> stim.Circuit:
        """Return a stage's open gates without their Pauli gates."""
        targets: list[list[str]] = [[] for _ in FRAMES]
        for wire, frame in zip(stage.wires, frames[stage.gates].tolist(), strict=True):
            targets[frame].append(str(wire))
        lines = [" ".join([name, *wires]) for name, wires in zip(FRAMES, targets, strict=True)]
        return stim.Circuit("\n".join(lines))

    def _circuit(self, layers: list[stim.Circuit], exponents: np.ndarray) -> stim.Circuit:
        """Return the noisy circuit of the rows that share these frames and these pulses."""
        circuit = stim.Circuit()
        for stage, noisy, layer in zip(self._stages, self._noisy, layers, strict=True):
            circuit += noisy
            circuit += layer
            stretches = self._stretches[stage.gates]
            if (stretches != 1).any():
                circuit += _over_rotations(stage.wires, exponents[stage.gates], stretches)
        return circuit

    def _flips(
        self, layers: list[stim.Circuit], has_x: np.ndarray, has_z: np.ndarray
    ) -> np.ndarray:
        """Return the measurements that each row flips, given its Pauli gates by (row, gate)."""
        rows = len(has_x)
        simulator = stim.FlipSimulator(
            batch_size=rows, num_qubits=self._width, disable_stabilizer_randomization=True
        )
        for stage, ideal, layer in zip(self._stages, self._ideal, layers, strict=True):
            simulator.do(ideal)
            simulator.do(layer)
            for pauli, is_present in (("X", has_x), ("Z", has_z)):
                mask = np.zeros((self._width, rows), bool)
                mask[stage.wires] = is_present[:, stage.gates].T
                simulator.broadcast_pauli_errors(pauli=pauli, mask=mask)
        return simulator.get_measurement_flips().T


def _over_rotations(wires: list[int], exponents: np.ndarray, stretches: np.ndarray) -> stim.Circuit:
    """Return the twirl of each pulse's excess, a turn about its axis as seen after the gate."""
    x, z, axis = exponents.T
    excess = over_rotate(x, stretches) - over_rotate(x, np.ones_like(x))
    probabilities = np.sin(np.pi * excess / 2) ** 2
    x_probabilities = probabilities * np.cos(np.pi * (z + axis)) ** 2
    lines = [
        f"PAULI_CHANNEL_1({x_probability!r},{probability - x_probability!r},0) {wire}"
        for wire, probability, x_probability in zip(
            wires, probabilities.tolist(), x_probabilities.tolist(), strict=True
        )
        if probability
    ]
    return stim.Circuit("\n".join(lines))
