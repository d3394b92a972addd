"""The result of `scan`: a result for each case, with their table, their mean and their figure."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import cirq
import numpy as np
import pandas as pd

from vqs_cirq.results.averaging import as_curves, mean_over_cases
from vqs_cirq.results.circuit_size import size_of
from vqs_cirq.results.curves import unused_name
from vqs_cirq.results.labels import distinct_texts, encode_labels, is_number, label_text
from vqs_cirq.results.plotting import Points, plot_against_cases, plot_results
from vqs_cirq.results.result import Result
from vqs_cirq.support.display import Summarised
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike
from vqs_cirq.support.saving import Content, Saveable, decode_value, encode_value, register

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Labels that a summary shows. A judgement: they fit on one line.
_MOST_LABELS = 8
# The columns of a table that say which row it is, or what it cost, and are not plotted.
_UNPLOTTED = ("level", "depth", "shots")


class Scan(Summarised, Saveable, Mapping[Hashable, Any]):
    """A mapping from the label of each case to its result, in the order of the cases.

    Attributes:
        keywords: For each label, the numbers and texts among its arguments that tell cases apart.
    """

    where_states_are = "Give one case, as scan[label]. measure also takes list(scan.values())."

    def __init__(
        self, outcomes: Mapping[Hashable, Any], keywords: Mapping[Hashable, Mapping[str, Any]]
    ) -> None:
        self._outcomes = dict(outcomes)
        self.keywords = {label: dict(keywords[label]) for label in outcomes}

    def __getitem__(self, label: Hashable) -> Any:
        return self._outcomes[label]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._outcomes)

    def __len__(self) -> int:
        return len(self._outcomes)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of all cases, each once."""
        sentences = (text for outcome in self.values() for text in getattr(outcome, "warnings", ()))
        return tuple(dict.fromkeys(sentences))

    def to_frame(self) -> pd.DataFrame:
        """Return the tables of all cases as one, which has a row for each case and time.

        The first column, `case`, has the labels. The `keywords` follow, and then the columns of
        each result's `to_frame()`.
        """
        return self._join([_frame_of(outcome) for outcome in self.values()], list(self))

    def _table(self) -> pd.DataFrame:
        frames = [
            outcome._table() if isinstance(outcome, Saveable) else _frame_of(outcome)
            for outcome in self.values()
        ]
        texts = distinct_texts(self)
        labels = list(self) if all(map(is_number, self)) else texts
        return self._join(frames, labels)

    def _join(self, frames: list[pd.DataFrame], labels: list[Any]) -> pd.DataFrame:
        """Return the frames one below the other, behind the columns that tell their cases."""
        table = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
        if "case" in table:
            table = table.rename(columns={"case": unused_name("case", table.columns)})
        counts = [len(frame) for frame in frames]

        def repeat_for_rows(entries: list[Any]) -> pd.Series:
            return pd.Series(entries).repeat(counts).reset_index(drop=True)

        leading = {"case": repeat_for_rows(labels)}
        names = dict.fromkeys(name for keywords in self.keywords.values() for name in keywords)
        for name in names:
            column = repeat_for_rows([keywords.get(name) for keywords in self.keywords.values()])
            is_there = name in table and column.tolist() == table[name].tolist()
            if not is_there:
                leading[unused_name(name, {*leading, *table.columns})] = column
        return pd.concat([pd.DataFrame(leading), table], axis="columns")

    def mean(self) -> Result:
        """Return the mean over the cases, as over realisations of disorder.

        Its `expectation_errors` are s/√n, from the scatter s of the n cases. That scatter holds
        their shot noise already, so the noise is not added. It is the lower limit instead: the
        error is at least that which the cases' errors alone would give the mean. The noise of the
        measurements alone is in `measurement_errors`.

        The cases must have the same output times and observables. The mean of a `Minimum`, or of
        levels, has the curve `"energy"` and those of the search's observables. It has no circuit.
        """
        return mean_over_cases(self)

    def plot(self, path: PathLike | None = None) -> Figure:
        """Return a Matplotlib figure, with errors of two standard errors.

        Curves in time are overlaid. Single values, such as energies, are drawn against the label.
        """
        runs = [as_curves(outcome) for outcome in self.values()]
        texts = distinct_texts(self)
        if all(run is not None for run in runs) and any(map(_is_curve, runs)):
            return plot_results(dict(zip(texts, runs, strict=True)), path)  # type: ignore[arg-type]

        series: dict[str, Points] = {}
        for case, (outcome, run) in enumerate(zip(self.values(), runs, strict=True)):
            entries = _values_in_frame(outcome) if run is None else _values_in_rows(run)
            for name, value, error in entries:
                series.setdefault(name, []).append((case, value, error))
        if not series:
            raise VqsError(
                "These results have no curve in time and no single value to draw. Plot each by "
                "itself, or use to_frame()."
            )
        positions = [float(label) for label in self] if all(map(is_number, self)) else None  # type: ignore[arg-type]
        return plot_against_cases(series, texts, positions, self._axis_name(), path)

    def _axis_name(self) -> str:
        """Return the keyword that each case's label is the value of, or else "case"."""
        for name in next(iter(self.keywords.values())):
            if all(is_number(label) and self.keywords[label].get(name) == label for label in self):
                return name
        return "case"

    def summary(self) -> tuple[str, dict[str, Any]]:
        """Return a title, the labels and the kind of the results."""
        labels = [label_text(label) for label in list(self)[:_MOST_LABELS]]
        if len(self) > _MOST_LABELS:
            labels.append("…")
        kinds = dict.fromkeys(type(outcome).__name__ for outcome in self.values())
        facts = {"labels": ", ".join(labels), "results": ", ".join(kinds)}
        doubted = sum(bool(getattr(outcome, "warnings", ())) for outcome in self.values())
        if doubted:
            facts["cases with warnings"] = str(doubted)
        return f"Scan of {len(self)} {'case' if len(self) == 1 else 'cases'}", facts


def is_scalar(value: Any) -> bool:
    """Return whether the value is a number, a text or None, which a cell of a table can hold."""
    return isinstance(value, numbers.Number | str | np.bool_ | None)


def _frame_of(outcome: Any) -> pd.DataFrame:
    """Return a result's table. A user's function may also return a number, or a dict of them."""
    if isinstance(outcome, pd.DataFrame):
        return outcome
    if hasattr(outcome, "to_frame"):
        return outcome.to_frame()
    if isinstance(outcome, Summarised):
        _, outcome = outcome.summary()
    elif isinstance(outcome, cirq.AbstractCircuit):
        outcome = size_of(outcome)
    if isinstance(outcome, Mapping):
        return pd.DataFrame([{str(name): entry for name, entry in outcome.items()}])
    return pd.DataFrame({"value": pd.Series([outcome])})


def _is_curve(run: Result | None) -> bool:
    return run is not None and len(run.times) > 1 and run.axis != "level"


def _values_in_rows(run: Result) -> Iterator[tuple[str, float, float]]:
    """Yield the name, value and error of each observable in each of the few rows of a result."""
    run = run.in_real_parts("Re {}", "Im {}")
    for name, values in run.expectations.items():
        for row, (value, error) in enumerate(
            zip(values, run.expectation_errors[name], strict=True)
        ):
            yield (f"{name} {row}" if len(values) > 1 else name), value, error


def _values_in_frame(outcome: Any) -> Iterator[tuple[str, float, float]]:
    """Yield the real numbers of a table that has one row, or a row for each level."""
    frame = _frame_of(outcome)
    if len(frame) > 1 and "level" not in frame:
        return
    for name, column in frame.select_dtypes("number").items():
        is_error = str(name).endswith("_error") and str(name).removesuffix("_error") in frame
        if is_error or name in _UNPLOTTED or np.iscomplexobj(column):
            continue
        errors = frame.get(f"{name}_error", np.zeros(len(frame)))
        for row, (value, error) in enumerate(zip(column, errors, strict=True)):
            yield (f"{name} {row}" if len(frame) > 1 else str(name)), value, error


def _encode_scan(scan: Scan) -> Content:
    cases = [
        {
            "label": encoded_label,
            "keywords": {name: encode_value(value) for name, value in scan.keywords[label].items()},
            "result": encode_value(scan[label]),
        }
        for label, encoded_label in zip(scan, encode_labels(list(scan)), strict=True)
    ]
    return {"cases": cases}


def _decode_scan(content: Content) -> Scan:
    outcomes = {}
    keywords = {}
    for case in content["cases"]:
        label = decode_value(case["label"])
        if label in outcomes:
            raise ValueError("two cases have one label")
        outcomes[label] = decode_value(case["result"])
        keywords[label] = {name: decode_value(data) for name, data in case["keywords"].items()}
    return Scan(outcomes, keywords)


register("scan", Scan, _encode_scan, _decode_scan)
