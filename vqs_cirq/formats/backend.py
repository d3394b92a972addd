"""The backend of a problem file, with what the command line overrides."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import cirq

from vqs_cirq.compiler.plan.plan import load_plan
from vqs_cirq.compiler.strategies.selection import STRATEGIES
from vqs_cirq.hardware.device import Device
from vqs_cirq.hardware.gates.catalogue import NATIVE_GATES
from vqs_cirq.hardware.google import PUBLISHED
from vqs_cirq.hardware.loading import load_device
from vqs_cirq.scheduler.engine import engine_backend
from vqs_cirq.scheduler.sampled import Sampled
from vqs_cirq.simulators.exact.backend import METHODS, Exact
from vqs_cirq.simulators.virtual.sampler import virtual_sampler
from vqs_cirq.support.checks import choice
from vqs_cirq.support.errors import SamplerError, VqsError
from vqs_cirq.support.files import beside
from vqs_cirq.support.qubits import decode_qubit
from vqs_cirq.support.text.tables import Table, located

DEFAULT_DEVICE, DEFAULT_SHOTS = "willow_pink", 1_000_000
_COUNTS = ("shots", "budget", "observable_shots", "refresh", "job_shots")
_REALS = ("target_error", "backoff", "time_budget", "job_minutes", "circuit_microseconds")
_ENGINE = ("project", "processor", "run_name", "snapshot", "device_config")
_SAMPLED = (
    *(*_COUNTS, *_REALS, "seed", "retries", "strategy", "allocation"),
    *("mitigation", "gate", "exclude", "exclude_couplers", "layout", "calibration", "plan"),
)
_KINDS = {
    "exact": ("memory_limit", "method", "cone_width"),
    "virtual": ("device", "scheduler", *_SAMPLED),
    "noiseless": ("device", "scheduler", *_SAMPLED),
    "engine": (*_ENGINE, *_SAMPLED),
}
BACKEND_KEYS = ("kind", *dict.fromkeys(key for keys in _KINDS.values() for key in keys))


def device_source(text: str, folder: Path) -> str | Path | None:
    """A published name, a path from `folder`, or nothing for `none`."""
    name = text.strip().lower()
    if name == "none" or name in PUBLISHED:
        return None if name == "none" else name
    return beside(folder, text) if Path(text).suffix else text


def _implied_kind(keys: set[str]) -> str:
    if keys & set(_ENGINE):
        return "engine"
    return "virtual" if keys & set(_KINDS["virtual"]) else "exact"


@dataclasses.dataclass(frozen=True)
class BackendSpec:
    """A checked backend table. Nothing is contacted until it is opened."""

    kind: str
    table: Table
    folder: Path

    @classmethod
    def read(cls, table: Table, folder: Path, overrides: Mapping[str, Any]) -> BackendSpec:
        """A command line that changes the kind sets aside the file's settings for the old kind."""
        kind = table.choice("kind", _KINDS, _implied_kind(set(table)))
        table.only(["kind", *_KINDS[kind]], f"with kind = {kind!r}")
        implied = _implied_kind(set(overrides))
        kind = implied if implied == "engine" or kind == "exact" else kind
        kind = choice("backend", overrides.get("kind", kind), _KINDS)
        if useless := set(overrides) - {"kind", *_KINDS[kind]}:
            raise VqsError(
                f"--{useless.pop().replace('_', '-')} has no effect on the {kind} backend."
            )
        if kind == "exact" and table.choice("method", METHODS, "auto") != "truncated":
            table.only(set(table) - {"cone_width"}, "unless method = 'truncated'")
        kept = {key: table.get(key) for key in table if key in _KINDS[kind]}
        if "target_error" in overrides:
            kept.pop("shots", None)
        return cls(kind, Table(kept | dict(overrides), BACKEND_KEYS, "backend"), folder)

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
            self.table.only(
                set(self.table) - {"gate", "exclude", "exclude_couplers"}, "with no device"
            )
            return None
        calibration = self._path("calibration") if calibrated else None
        return load_device(source, calibration=calibration, **self._device_options())

    def _options(self) -> dict[str, Any]:
        table = self.table
        options: dict[str, Any] = {key: table.count(key) for key in _COUNTS if key in table}
        options |= {key: table.whole(key, least=0) for key in ("seed", "retries") if key in table}
        options |= {key: table.real(key) for key in _REALS if key in table}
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
    def opened(self) -> Iterator[Exact | Sampled]:
        """The backend, with any connection closed afterwards."""
        if self.kind == "exact":
            yield Exact(
                self.table.real("memory_limit", None),
                self.table.choice("method", METHODS, "auto"),
                self.table.whole("cone_width", Exact.cone_width),
            )
        else:
            with self.sampled() as backend:
                yield backend

    @contextlib.contextmanager
    def sampled(self) -> Iterator[Sampled]:
        """The backend, or the default virtual device in place of the exact one."""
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
        # The simulated device keeps its own errors; a calibration only informs the compiler.
        true, noisy = self._device(calibrated=False), self.kind != "noiseless"
        seed = options.get("seed")
        sampler = (
            virtual_sampler(true, noisy=noisy, seed=seed) if true else cirq.Simulator(seed=seed)
        )
        with executor_at(table.text("scheduler", None)) as executor:
            yield Sampled(sampler, self._device(calibrated=True), executor=executor, **options)


@contextlib.contextmanager
def executor_at(address: str | None) -> Iterator[Any]:
    """The executor of the Dask scheduler at this address, if there is one."""
    if address is None:
        yield None
        return
    try:
        import distributed
    except ImportError as error:
        raise VqsError('A scheduler address needs Dask: pip install ".[dask]".') from error
    try:
        client = distributed.Client(address, timeout=20, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SamplerError(f"Cannot reach the Dask scheduler at {address}: {error}") from error
    with client:
        yield client.get_executor(pure=False)
