"""The labels of a scan's cases, as text and in files."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from vqs_cirq.results.curves import unused_name
from vqs_cirq.support.errors import InputWarning, warn
from vqs_cirq.support.saving import UnstorableError, encode_value


def label_text(label: Hashable) -> str:
    """Return the label as a person would write it: (0.5, 'up') even if 0.5 is NumPy's."""
    return str(_without_numpy(label))


def _without_numpy(label: Any) -> Any:
    if isinstance(label, np.generic):
        return label.item()
    if type(label) is tuple:
        return tuple(map(_without_numpy, label))
    return label


def distinct_texts(labels: Iterable[Hashable]) -> list[str]:
    """Return each label's text. One that repeats, as "1" does after 1, gets an underscore."""
    texts: dict[str, None] = {}
    for label in labels:
        texts[unused_name(label_text(label), texts)] = None
    return list(texts)


def is_number(label: Hashable) -> bool:
    """Return whether the label is a real number, which has a place on an axis."""
    return isinstance(label, numbers.Real) and not isinstance(label, bool)


def encode_labels(labels: list[Hashable]) -> list[Any]:
    """Return the labels as data for JSON. An object of the user's class is stored as its text."""
    encoded = []
    stored_texts = {label for label in labels if isinstance(label, str)}
    for label in labels:
        try:
            encoded.append(encode_value(label))
        except UnstorableError:
            text = unused_name(label_text(label), stored_texts)
            stored_texts.add(text)
            encoded.append(text)
            warn(
                f"A label that is a {type(label).__name__} is saved as its text. Use numbers, "
                "texts or tuples of those to get the same labels back.",
                InputWarning,
            )
    return encoded
