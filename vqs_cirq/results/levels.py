"""The result of `lowest_states`."""

from __future__ import annotations

import pandas as pd

from vqs_cirq.results.minimum import Minimum
from vqs_cirq.support.saving import Content, Saveable, decode_value, encode_value, register


class Levels(list[Minimum], Saveable):
    """The lowest levels of a Hamiltonian: a list with a `Minimum` for each, lowest first."""

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of all levels, each once."""
        return tuple(dict.fromkeys(sentence for level in self for sentence in level.warnings))

    def to_frame(self) -> pd.DataFrame:
        """Return a table with a row for each level, counted from 0."""
        frames = [level.to_frame() for level in self]
        frame = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
        frame.insert(0, "level", range(len(self)))
        return frame


def _encode_levels(levels: Levels) -> Content:
    return {"levels": encode_value(list(levels))}


def _decode_levels(content: Content) -> Levels:
    levels = Levels(decode_value(content["levels"]))
    if not all(isinstance(level, Minimum) for level in levels):
        raise ValueError("a level is no minimum")
    return levels


register("levels", Levels, _encode_levels, _decode_levels)
