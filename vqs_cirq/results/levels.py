"""The result of `lowest_states`."""

from __future__ import annotations

from typing import Any

import pandas as pd

from vqs_cirq.results.curves import unused_name
from vqs_cirq.results.minimum import Minimum
from vqs_cirq.results.state_analyses import recorded_facts
from vqs_cirq.support.display import Summarised
from vqs_cirq.support.saving import Content, Saveable, decode_value, encode_value, register


class Levels(Summarised, list[Minimum], Saveable):
    """The lowest levels of a Hamiltonian: a list with a `Minimum` for each, lowest first."""

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of all levels, each once."""
        return tuple(dict.fromkeys(sentence for level in self for sentence in level.warnings))

    def to_frame(self) -> pd.DataFrame:
        """Return a table with a row for each level, counted from 0."""
        return _numbered([level.to_frame() for level in self])

    def _table(self) -> pd.DataFrame:
        return _numbered([level._table() for level in self])

    def summary(self) -> tuple[str, dict[str, Any]]:
        """Return a title and each level's energy."""
        facts = {}
        for number, level in enumerate(self):
            recorded = [f"{name}: {text}" for name, text in recorded_facts(level.result).items()]
            facts[str(number)] = "; ".join([_describe_energy(level), *recorded])
        return "Energies of the lowest levels", facts


def _describe_energy(level: Minimum) -> str:
    _, facts = level.summary()
    if "energy by DMRG" not in facts:
        return facts["energy"]
    return f"{facts['energy']} in the circuit, and {facts['energy by DMRG']} by DMRG"


def _numbered(rows: list[pd.DataFrame]) -> pd.DataFrame:
    """Return the levels' rows as one table, behind a column of their numbers."""
    frame = pd.concat(rows, ignore_index=True) if rows else pd.DataFrame()
    frame = frame.rename(columns={"level": unused_name("level", frame.columns)})
    frame.insert(0, "level", range(len(rows)))
    return frame


def _encode_levels(levels: Levels) -> Content:
    return {"levels": encode_value(list(levels))}


def _decode_levels(content: Content) -> Levels:
    levels = Levels(decode_value(content["levels"]))
    if not all(isinstance(level, Minimum) for level in levels):
        raise ValueError("a level is no minimum")
    return levels


register("levels", Levels, _encode_levels, _decode_levels)
