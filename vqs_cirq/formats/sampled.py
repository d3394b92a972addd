"""This module makes the sampled backend that a problem file describes."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cirq

from vqs_cirq.compiler.plan.plan import load_plan
from vqs_cirq.compiler.strategies.selection import STRATEGIES
from vqs_cirq.formats.executors import executor_at
from vqs_cirq.formats.schema import COUNTS, REALS, device_source
from vqs_cirq.hardware.device import Device
from vqs_cirq.hardware.gates.catalogue import NATIVE_GATES
from vqs_cirq.hardware.loading import load_device
from vqs_cirq.scheduler.engine import engine_backend
from vqs_cirq.scheduler.providers.offline import offline_sampler
from vqs_cirq.scheduler.sampled import Sampled
from vqs_cirq.simulators.virtual.sampler import VirtualSampler
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import beside
from vqs_cirq.support.qubits import decode_qubit
from vqs_cirq.support.text.tables import Table, located

DEFAULT_DEVICE, DEFAULT_SHOTS = "willow_pink", 1_000_000


@dataclasses.dataclass(frozen=True)
class SampledSpec:
    """This is a backend table that is already checked for its kind."""

    kind: str
    table: Table
    folder: Path

    def _path(self, key: str) -> Path | None:
        return beside(self.folder, self.table.text(key)) if key in self.table else None

    def _device_options(self) -> dict[str, Any]:
        table = self.table
        with located("backend.exclude"):
            parts: list[Any] = list(map(decode_qubit, table.items("exclude", [])))
            for pair in table.items("exclude_couplers", []):
                if not isinstance(pair, list) or len(pair) != 2:
                    raise VqsError("Each excluded coupler must be a pair of qubits.")
                parts.append(tuple(map(decode_qubit, pair)))
        return {"gate": table.choice("gate", NATIVE_GATES, None), "exclude": parts}

    def _device(self, calibrated: bool) -> Device | None:
        source = device_source(self.table.text("device", DEFAULT_DEVICE), self.folder)
        if source is None:
            self.table.refuse({"gate", "exclude", "exclude_couplers"}, "with no device")
            return None
        calibration = self._path("calibration") if calibrated else None
        return load_device(source, calibration=calibration, **self._device_options())

    def _options(self) -> dict[str, Any]:
        table = self.table
        options: dict[str, Any] = table.given(COUNTS, table.count)
        options |= {key: table.whole(key, least=0) for key in ("seed", "retries") if key in table}
        options |= table.given(REALS, table.real)
        if not options.keys() & {"shots", "budget", "time_budget", "target_error"}:
            options["shots"] = DEFAULT_SHOTS
        mitigation = table.get("mitigation", "auto")
        if not isinstance(mitigation, str):
            mitigation = list(map(str, table.items("mitigation")))
        if "layout" in table:
            options["layout"] = list(map(decode_qubit, table.items("layout")))
        if (path := self._path("plan")) is not None:
            options["plan"] = load_plan(path)
        return options | {
            "strategy": table.choice("strategy", STRATEGIES, "auto"),
            "allocation": table.text("allocation", "auto"),
            "mitigation": mitigation,
            "calibration": self._path("calibration"),
        }

    @contextlib.contextmanager
    def opened(self) -> Iterator[Sampled]:
        """Return the backend, or the default virtual device in place of the exact one."""
        table, options = self.table, self._options()
        if self.kind == "engine":
            yield engine_backend(
                table.text("project"),
                table.text("processor"),
                run_name=table.text("run_name", ""),
                snapshot_id=table.text("snapshot", ""),
                device_config_name=table.text("device_config", ""),
                **self._device_options(),
                **options,
            )
            return
        if self.kind == "offline":
            folder = beside(self.folder, table.text("offline"))
            files = offline_sampler(folder, format=table.text("format", "qasm3"))
            yield Sampled(files, self._device(calibrated=True), **options)
            return
        # The simulated device keeps its own errors; a calibration only informs the compiler.
        true, noisy = self._device(calibrated=False), self.kind != "noiseless"
        seed = options.get("seed")
        sampler = VirtualSampler(true, noisy, seed) if true else cirq.Simulator(seed=seed)
        with executor_at(table.text("scheduler", None)) as executor:
            yield Sampled(sampler, self._device(calibrated=True), executor=executor, **options)
