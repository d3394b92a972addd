"""The backend of a problem file, with what the command line's flags override."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vqs_cirq.formats.call import Connections, Unopened
from vqs_cirq.formats.schema import BACKENDS, ENGINE_KEYS, SECTIONS, SIMULATORS
from vqs_cirq.simulators.exact.backend import METHODS, Exact
from vqs_cirq.simulators.graphs.backend import TensorNetwork
from vqs_cirq.support.checks import choice
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.text.tables import Table

if TYPE_CHECKING:
    from vqs_cirq.scheduler.sampled import Sampled


@dataclasses.dataclass(frozen=True)
class BackendSpec(Unopened):
    """A checked backend table. Nothing is contacted until it is opened.

    Attributes:
        folder: Where its paths start from.
    """

    kind: str
    table: Table
    folder: Path

    @classmethod
    def read(cls, table: Table, folder: Path, flags: Mapping[str, Any]) -> BackendSpec:
        """Read the table. Flags that change the kind set aside the settings of the file's kind."""
        stated_kind = table.choice("kind", BACKENDS, _implied_kind(set(table)))
        table.only(["kind", *BACKENDS[stated_kind]], f"with kind = {stated_kind!r}")
        kind = _kind_under_flags(stated_kind, flags)
        for key in flags:
            if key != "kind" and key not in BACKENDS[kind]:
                raise VqsError(f"--{key.replace('_', '-')} has no effect on the {kind} backend.")
        if kind == "exact" and table.choice("method", METHODS, "auto") != "truncated":
            table.refuse({"cone_width"}, "unless method = 'truncated'")

        settings = table.given(BACKENDS[kind], table.get)
        if "target_error" in flags:
            settings.pop("shots", None)
        return cls(kind, Table({**settings, **flags}, SECTIONS["backend"], table.name), folder)

    def open(self, connections: Connections) -> Exact | TensorNetwork | Sampled:
        return connections.stack.enter_context(self.opened())

    @contextlib.contextmanager
    def opened(self) -> Iterator[Exact | TensorNetwork | Sampled]:
        """Yield the backend, and close any connection afterwards."""
        if self.kind == "exact":
            yield Exact(
                memory_limit=self.table.real("memory_limit", None),
                method=self.table.choice("method", METHODS, "auto"),
                cone_width=self.table.whole("cone_width", Exact.cone_width),
            )
        elif self.kind == "tensor_network":
            yield TensorNetwork(
                bond=self.table.whole("bond", None),
                tolerance=self.table.real("tolerance", TensorNetwork.tolerance),
                max_seconds=self.table.real("max_seconds", TensorNetwork.max_seconds),
                memory_limit=self.table.real("memory_limit", None),
            )
        else:
            with self.sampled() as backend:
                yield backend

    def sampled(self) -> contextlib.AbstractContextManager[Sampled]:
        """Open the backend, or the default virtual device in place of a simulator."""
        # Not at the top: an exact run needs neither the compiler nor cirq_google.
        from vqs_cirq.formats.sampled import SampledSpec

        return SampledSpec(self.kind, self.table, self.folder).opened()

    def with_sampler(self) -> BackendSpec:
        """Return the same, or the default virtual device in place of a simulator."""
        return dataclasses.replace(self, kind="virtual") if self.kind in SIMULATORS else self


@dataclasses.dataclass(frozen=True)
class BackendPart(Unopened):
    """The `sampler`, `device` or `executor` of a backend, for a verb that takes those apart."""

    backend: BackendSpec
    attribute: str

    def open(self, connections: Connections) -> Any:
        return getattr(connections.open(self.backend), self.attribute)


def _implied_kind(keys: Collection[str]) -> str:
    if any(key in keys for key in ENGINE_KEYS):
        return "engine"
    if "offline" in keys:
        return "offline"
    if any(key in keys for key in BACKENDS["tensor_network"] if key not in BACKENDS["exact"]):
        return "tensor_network"
    return "virtual" if any(key in keys for key in BACKENDS["virtual"]) else "exact"


def _kind_under_flags(stated_kind: str, flags: Mapping[str, Any]) -> str:
    if "kind" in flags:
        return choice("backend", flags["kind"], BACKENDS)
    implied_kind = _implied_kind(flags)
    if stated_kind == "exact" or implied_kind in ("engine", "offline"):
        return implied_kind
    return stated_kind
