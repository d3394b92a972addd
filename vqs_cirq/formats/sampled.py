"""The sampled backend that a problem file describes."""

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
from vqs_cirq.formats.schema import COUNTS, DEVICE_KEYS, REALS, device_source
from vqs_cirq.hardware.device import Device
from vqs_cirq.hardware.gates.catalogue import NATIVE_GATES
from vqs_cirq.hardware.loading import load_device
from vqs_cirq.scheduler.providers.engine import engine_backend
from vqs_cirq.scheduler.providers.offline import offline_sampler
from vqs_cirq.scheduler.sampled import Sampled
from vqs_cirq.simulators.virtual.sampler import VirtualSampler
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import beside
from vqs_cirq.support.qubits import decode_qubit
from vqs_cirq.support.text.tables import Table, locate_errors

# The device of a table that names none: the newest of the published ones.
DEFAULT_DEVICE = "willow_pink"
# The shots of one evaluation, where a table sets no limit. The file format documents it.
DEFAULT_SHOTS = 1_000_000


@dataclasses.dataclass(frozen=True)
class SampledSpec:
    """A backend table that is already checked for its kind."""

    kind: str
    table: Table
    folder: Path

    @contextlib.contextmanager
    def opened(self) -> Iterator[Sampled]:
        """Yield the backend, or the default virtual device in place of the exact one."""
        options = self._options()
        if self.kind == "engine":
            yield self._on_engine(options)
        elif self.kind == "offline":
            folder = beside(self.folder, self.table.text("offline"))
            sampler = offline_sampler(
                folder,
                format=self.table.text("format", "qasm3"),
                bit_zero=self.table.text("bit_zero", None),
            )
            yield Sampled(sampler, self._device(calibrated=True), **options)
        else:
            simulator = self._simulator(options.get("seed"))
            with executor_at(self.table.text("scheduler", None)) as executor:
                device = self._device(calibrated=True)
                yield Sampled(simulator, device, executor=executor, **options)

    def _on_engine(self, options: dict[str, Any]) -> Sampled:
        return engine_backend(
            self.table.text("project"),
            self.table.text("processor"),
            run_name=self.table.text("run_name", ""),
            snapshot_id=self.table.text("snapshot", ""),
            device_config_name=self.table.text("device_config", ""),
            **self._device_options(),
            **options,
        )

    def _simulator(self, seed: int | None) -> cirq.Sampler:
        # The simulated device keeps its true errors; a calibration only informs the compiler.
        device = self._device(calibrated=False)
        if device is None:
            return cirq.Simulator(seed=seed)
        return VirtualSampler(device, noisy=self.kind != "noiseless", seed=seed)

    def _options(self) -> dict[str, Any]:
        """Return the keywords of `Sampled`."""
        table = self.table
        options: dict[str, Any] = {
            **table.given(COUNTS, table.count),
            **table.given(("seed", "retries"), lambda key: table.whole(key, least=0)),
            **table.given(REALS, table.real),
            "strategy": table.choice("strategy", STRATEGIES, "auto"),
            "allocation": table.text("allocation", "auto"),
            "mitigation": self._mitigation(),
            "calibration": self._path("calibration"),
        }
        if not options.keys() & {"shots", "budget", "time_budget", "target_error"}:
            options["shots"] = DEFAULT_SHOTS
        if "gains" in table:
            options["gains"] = table.items("gains")
        if "layout" in table:
            options["layout"] = list(map(decode_qubit, table.items("layout")))
        plan_file = self._path("plan")
        if plan_file is not None:
            options["plan"] = load_plan(plan_file)
        return options

    def _mitigation(self) -> str | list[str]:
        mitigation = self.table.get("mitigation", "auto")
        if isinstance(mitigation, str):
            return mitigation
        return list(map(str, self.table.items("mitigation")))

    def _device(self, calibrated: bool) -> Device | None:
        source = device_source(self.table.text("device", DEFAULT_DEVICE), self.folder)
        if source is None:
            self.table.refuse(DEVICE_KEYS, "with no device")
            return None
        calibration = self._path("calibration") if calibrated else None
        return load_device(source, calibration=calibration, **self._device_options())

    def _device_options(self) -> dict[str, Any]:
        """Return the keywords of `load_device`, but for the calibration."""
        table = self.table
        with locate_errors(table.path("exclude")):
            excluded: list[Any] = list(map(decode_qubit, table.items("exclude", [])))
            for pair in table.items("exclude_couplers", []):
                if not isinstance(pair, list) or len(pair) != 2:
                    raise VqsError("Each excluded coupler must be a pair of qubits.")
                excluded.append(tuple(map(decode_qubit, pair)))
        return {"gate": table.choice("gate", NATIVE_GATES, None), "exclude": excluded}

    def _path(self, key: str) -> Path | None:
        return beside(self.folder, self.table.text(key)) if key in self.table else None
