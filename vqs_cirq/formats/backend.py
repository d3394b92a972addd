"""This module reads the backend of a problem file, with what the command line overrides."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vqs_cirq.formats.schema import BACKENDS, ENGINE_KEYS, SECTIONS
from vqs_cirq.simulators.exact.backend import METHODS, Exact
from vqs_cirq.support.checks import choice
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.text.tables import Table

if TYPE_CHECKING:
    from vqs_cirq.scheduler.sampled import Sampled


def _implied_kind(keys: set[str]) -> str:
    if keys & set(ENGINE_KEYS):
        return "engine"
    if "offline" in keys:
        return "offline"
    return "virtual" if keys & set(BACKENDS["virtual"]) else "exact"


@dataclasses.dataclass(frozen=True)
class BackendSpec:
    """This is a checked backend table. Nothing is contacted until it is opened."""

    kind: str
    table: Table
    folder: Path

    @classmethod
    def read(cls, table: Table, folder: Path, overrides: Mapping[str, Any]) -> BackendSpec:
        """Read the table.

        A command line that changes the kind sets aside the old kind's settings.
        """
        kind = table.choice("kind", BACKENDS, _implied_kind(set(table)))
        table.only(["kind", *BACKENDS[kind]], f"with kind = {kind!r}")
        implied = _implied_kind(set(overrides))
        kind = implied if implied in ("engine", "offline") or kind == "exact" else kind
        kind = choice("backend", overrides.get("kind", kind), BACKENDS)
        if useless := set(overrides) - {"kind", *BACKENDS[kind]}:
            raise VqsError(
                f"--{useless.pop().replace('_', '-')} has no effect on the {kind} backend."
            )
        if kind == "exact" and table.choice("method", METHODS, "auto") != "truncated":
            table.refuse({"cone_width"}, "unless method = 'truncated'")
        kept = {key: table.get(key) for key in table if key in BACKENDS[kind]}
        if "target_error" in overrides:
            kept.pop("shots", None)
        return cls(kind, Table(kept | dict(overrides), SECTIONS["backend"], "backend"), folder)

    @contextlib.contextmanager
    def opened(self) -> Iterator[Exact | Sampled]:
        """Yield the backend, and close any connection afterwards."""
        if self.kind == "exact":
            yield Exact(
                self.table.real("memory_limit", None),
                self.table.choice("method", METHODS, "auto"),
                self.table.whole("cone_width", Exact.cone_width),
            )
        else:
            with self.sampled() as backend:
                yield backend

    def sampled(self) -> contextlib.AbstractContextManager[Sampled]:
        """Return the backend, or the default virtual device in place of the exact one."""
        # Not at the top: an exact run needs neither the compiler nor cirq_google.
        from vqs_cirq.formats.sampled import SampledSpec

        return SampledSpec(self.kind, self.table, self.folder).opened()
