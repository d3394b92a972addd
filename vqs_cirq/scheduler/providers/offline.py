"""An offline sampler, whose jobs go out as files and whose counts come back as files.

docs/offline.md describes the files.
"""

from __future__ import annotations

import copy
import dataclasses
import json
import zlib
from pathlib import Path
from typing import Any

import cirq
import numpy as np

from vqs_cirq.hardware.gates.bases import Basis
from vqs_cirq.hardware.gates.one_qubit import basis_of
from vqs_cirq.scheduler.jobs.batches import JobBatch
from vqs_cirq.scheduler.jobs.job import Counts, Job
from vqs_cirq.scheduler.jobs.job_log import JobLog
from vqs_cirq.scheduler.jobs.samplers import Provider
from vqs_cirq.scheduler.providers.bit_order import OrderTest
from vqs_cirq.scheduler.providers.circuit_files import SUFFIXES, circuit_texts, measured_numbers
from vqs_cirq.scheduler.providers.count_files import LEFT, RIGHT, Expected, Reading, read_counts
from vqs_cirq.support.checks import choice
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import InputWarning, JobsPending, VqsError, warn
from vqs_cirq.support.files import PathLike, read_json, write_atomically
from vqs_cirq.support.stored import stored, write_stored

# The file that lists the jobs whose counts are missing.
MANIFEST = "manifest.json"
# The version of its format.
VERSION = 1
# The file with what is known of the folder between two trips, and the version of its format.
_STATE = "state.json"
_STATE_VERSION = 1

# One job of the manifest: the file of its circuit, its shots, and the file for its counts.
_Entry = dict[str, Any]


def offline_sampler(
    folder: PathLike, *, format: str = "qasm3", bit_zero: str | None = None
) -> OfflineSampler:
    """Return a sampler that writes its jobs as files, for a machine that cannot be called.

    The folder's `manifest.json` lists the jobs that wait, each with its `circuit`, its `shots` and
    the file for its `counts`. That is a JSON object from outcome to count or to probability, or a
    result of Qiskit, Cirq, Braket or IQM. While counts are missing a run raises `JobsPending`, and
    the same call goes on once they are there.

    Args:
        folder: Where the files go. Give each run a folder of its own.
        format: `"qasm3"`, which with a device has its physical qubits and its native gates;
            `"qasm2"`; or `"cirq"`.
        bit_zero: The side of an outcome on which the first bit stands, `"left"` or `"right"`. By
            default it is the right for OpenQASM, as in Qiskit, and the left for Cirq and in tuples.
            The circuits that measure readout errors test it, and a wrong one is refused.

    Returns:
        The sampler, for `Sampled`.

    >>> import vqs_cirq as vqs
    >>> backend = vqs.Sampled(vqs.offline_sampler("jobs"), shots=1000, mitigation=())
    >>> try:
    ...     vqs.equation(vqs.hamiltonian_ansatz("X0", 1), vqs.RealTime("Y0"), [1], backend=backend)
    ... except vqs.JobsPending as pending:
    ...     print("manifest.json" in str(pending))
    True
    """
    return OfflineSampler(
        Path(folder),
        kind=choice("format", format, SUFFIXES),
        bit_zero=None if bit_zero is None else choice("bit_zero", bit_zero, (LEFT, RIGHT)),
    )


def for_device(sampler: cirq.Sampler, one_qubit_gates: str | None) -> cirq.Sampler:
    """Return the sampler for a device with these one-qubit gates, or for no device.

    Only an offline sampler must be told, since it has no machine to ask.
    """
    if not isinstance(sampler, OfflineSampler):
        return sampler
    twin = copy.copy(sampler)
    twin.one_qubit_gates = one_qubit_gates
    return twin


@dataclasses.dataclass
class _FolderState:
    """What is known of a folder between two trips.

    Attributes:
        is_released: Whether release 3 began it. Its jobs then stay as that wrote them, since their
            names are digests of their texts.
        side: The side on which bit 0 of its counts has been taken to be.
        is_order_checked: Whether circuits with certain outcomes have borne that side out.
    """

    is_released: bool
    side: str | None = None
    is_order_checked: bool = False

    @classmethod
    def of(cls, folder: Path) -> _FolderState:
        if not (folder / _STATE).exists():
            return cls(is_released=(folder / MANIFEST).exists())
        with stored(folder / _STATE, "offline folder", _STATE_VERSION) as content:
            return cls(**{field.name: content[field.name] for field in dataclasses.fields(cls)})

    def save(self, folder: Path) -> None:
        write_stored(folder / _STATE, "offline folder", _STATE_VERSION, vars(self))


class OfflineSampler(Provider):
    """A sampler that writes circuits and reads counts as files. Make one with `offline_sampler`."""

    source = "an offline machine"
    noisy = True
    is_offline = True

    def __init__(self, folder: Path, kind: str, bit_zero: str | None = None) -> None:
        self.folder = folder
        self._kind = kind
        self._bit_zero = bit_zero
        self.one_qubit_gates: str | None = None
        # The jobs that can test the order of the bits, by the names of their counts.
        self._order_tests: dict[str, _Entry] = {}

    @property
    def tests_bit_order(self) -> bool:
        """Whether readout circuits should have outcomes that differ from their mirror images."""
        return not _FolderState.of(self.folder).is_released

    @property
    def has_fixed_pulses(self) -> bool:
        """Whether the files make each one-qubit gate of two quarter turns."""
        basis = self._basis(_FolderState.of(self.folder))
        return basis is not None and basis.has_fixed_pulses

    def _basis(self, state: _FolderState) -> Basis | None:
        """Return the device's one-qubit gates, if the files are written in them."""
        if self._kind != "qasm3" or self.one_qubit_gates is None or state.is_released:
            return None
        return basis_of(self.one_qubit_gates)

    def counts(self, key: str, batch: JobBatch, job_log: JobLog) -> list[Counts]:
        state = _FolderState.of(self.folder)
        state.save(self.folder)
        entries_by_job = [
            self._write_circuits(f"{key}-{number}", job, state)
            for number, job in enumerate(batch.jobs)
        ]
        needed = [entry for entries in entries_by_job for entry in entries]
        test = OrderTest(batch.jobs)
        if test.can_tell:
            self._order_tests.update({entry["counts"]: entry for entry in needed})
        elif not state.is_order_checked:
            # A checkpoint would keep these counts, so they wait until their order is tested.
            needed += self._order_tests.values()
        waiting = self._wait_for(needed)

        readings = [
            self._read_counts(job, entries)
            for job, entries in zip(batch.jobs, entries_by_job, strict=True)
        ]
        counts = [Counts.joined([reading.counts for reading in rows]) for rows in readings]
        all_readings = [reading for rows in readings for reading in rows]
        self._warn_of_doubts(needed, all_readings)
        sides = [reading.side for reading in all_readings if reading.counts.bits.shape[1] > 1]
        if sides:
            side = next(filter(None, sides), None)
            self._check_order(state, side, is_right=test.is_order_right(counts))
        self._write_manifest(waiting)
        return counts

    def _wait_for(self, needed: list[_Entry]) -> list[_Entry]:
        """Raise `JobsPending` if any of these counts is missing. Return the jobs that wait."""
        listed = {entry["counts"]: entry for entry in self._read_manifest() + needed}
        waiting = [entry for entry in listed.values() if not self._has_counts(entry)]
        if all(self._has_counts(entry) for entry in needed):
            return waiting
        self._write_manifest(waiting)
        raise JobsPending(
            f"The counts of {len(waiting):,} circuits are missing, such as "
            f"{waiting[0]['counts']}. Run the jobs of {self.folder / MANIFEST}, save their "
            "counts beside them, and then run the same again."
        )

    def _check_order(self, state: _FolderState, side: str | None, is_right: bool | None) -> None:
        """Refuse counts whose bits are reversed, and warn if nothing shows whether they are.

        Args:
            side: Where bit 0 was taken to be, or None if the files say so themselves.
            is_right: What the readout circuits among them show, if anything.
        """
        other_side = LEFT if side == RIGHT else RIGHT
        if is_right is False:
            remedy = f'Give bit_zero="{other_side}" to offline_sampler or in the problem file'
            raise VqsError(
                f"The counts in {self.folder} have their bits in reverse order: circuits that "
                "prepare known bits came back mirrored. "
                f"{remedy if side else 'Correct the qubits or keys that the files list'}, and run "
                "the same again. All counts are kept."
            )
        if side is None:
            state.is_order_checked |= bool(is_right)
            state.save(self.folder)
            return
        if state.side == other_side:
            state.is_order_checked = False
            warn(
                f"Earlier counts in {self.folder} were read with bit 0 on the {other_side}, and "
                f"these with it on the {side}. If the former was wrong, delete the run's "
                "checkpoint, which still has them so. No job in the folder is asked for again.",
                InputWarning,
            )
        state.side = side
        state.is_order_checked |= bool(is_right)
        state.save(self.folder)
        if not state.is_order_checked:
            warn(
                f"The counts in {self.folder} are read with bit 0 on the {side}, and no circuit so "
                f'far could test that. If it is on the {other_side}, give bit_zero="{other_side}". '
                'In a new folder, the mitigation "readout" tests the order.',
                InputWarning,
            )

    def _warn_of_doubts(self, entries: list[_Entry], readings: list[Reading]) -> None:
        """Warn of the first file of a batch that has each kind of doubt."""
        first_of_kind: dict[str, str] = {}
        for entry, reading in zip(entries, readings, strict=False):
            for kind, doubt in reading.doubts.items():
                first_of_kind.setdefault(kind, f"{self.folder / entry['counts']} {doubt}.")
        for sentence in first_of_kind.values():
            warn(sentence, InputWarning)

    def _has_counts(self, entry: _Entry) -> bool:
        return (self.folder / entry["counts"]).exists()

    def _write_circuits(self, key: str, job: Job, state: _FolderState) -> list[_Entry]:
        """Write each row's circuit, under a name that no other circuit or other shots can have."""
        account = key.partition("-")[0]
        entries = []
        # With no barriers, an echo would slide to the end of its wait.
        is_fenced = bool(job.echoes) and not state.is_released
        texts = circuit_texts(job, self._kind, self._basis(state), is_fenced=is_fenced)
        for row, text in enumerate(texts):
            name = f"{account}-{digest([key, row, text, job.repetitions])}"
            entry: _Entry = {
                "circuit": f"{name}.{SUFFIXES[self._kind]}",
                "shots": job.repetitions,
                "counts": f"{name}.counts.json",
            }
            if not self._has_counts(entry):
                # The manifest is written after these, so a crash leaves no half of one in it.
                (self.folder / entry["circuit"]).write_text(text, encoding="utf-8")
            entries.append(entry)
        return entries

    def _write_manifest(self, waiting: list[_Entry]) -> None:
        manifest = {"version": VERSION, "jobs": waiting}
        write_atomically(self.folder / MANIFEST, json.dumps(manifest, indent=1))

    def _read_manifest(self) -> list[_Entry]:
        """Return the jobs that waited before. Those that are needed come again if this is lost."""
        try:
            jobs = read_json(self.folder / MANIFEST)["jobs"]
            return [
                {"circuit": job["circuit"], "shots": job["shots"], "counts": str(job["counts"])}
                for job in jobs
            ]
        except (KeyError, TypeError, VqsError):
            return []

    def _read_counts(self, job: Job, entries: list[_Entry]) -> list[Reading]:
        """Return the counts of each row of the job."""
        expected = Expected(
            shots=job.repetitions,
            keys=job.keys,
            qubits=measured_numbers(job),
            bit_zero=self._bit_zero,
            usual_side=LEFT if self._kind == "cirq" else RIGHT,
        )
        readings = []
        for entry in entries:
            path = self.folder / entry["counts"]
            # Each trip reads the file again, and must get the same counts.
            generator = np.random.default_rng(zlib.crc32(path.name.encode()))
            try:
                readings.append(read_counts(path, expected, generator))
            except (ValueError, VqsError) as error:
                raise VqsError(
                    f"{path} cannot be the counts of {entry['circuit']}: {str(error).rstrip('.')}. "
                    "Replace that file, or delete it to have the job listed again. All other "
                    "counts are kept."
                ) from error
        return readings
