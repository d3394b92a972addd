"""Reader of the counts of one circuit, in the forms that vendors' libraries and people write.

docs/offline.md lists the forms.
"""

from __future__ import annotations

import ast
import contextlib
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from vqs_cirq.scheduler.jobs.job import Counts
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike, parse_json, read_text

LEFT = "left"
RIGHT = "right"

# The keys under which a result holds its outcomes, in lower case and with no underscores. Those
# with the most information come first.
_HOLDERS = (
    "measurements",
    "counts",
    "measurementcounts",
    "probabilities",
    "measurementprobabilities",
    "histogram",
    "memory",
    "records",
    "results",
    "result",
    "data",
)
# The depth to which results are unwrapped. Qiskit's counts lie at the fourth level.
_DEEPEST = 8
# Probabilities may miss a sum of 1 by this much, as they do when they are rounded to three digits.
_ROUNDING = 0.01
# The shares of a job's shots by which a file may differ in silence, and that it may lack. Repeated
# shots make the error bars too small by their share.
_NEGLIGIBLE = 0.01
_MOST_MISSING = 0.05
# The most shots of a file: what NumPy's hypergeometric draws take.
_MOST_SHOTS = 10**9


class Expected(NamedTuple):
    """What is known of a circuit whose counts are read.

    Attributes:
        keys: The number of bits of each of its measurements, in their order.
        qubits: For each bit, the number that its qubit has in the circuit's file.
        bit_zero: The side of bit 0 that the user has stated, if any.
        usual_side: That side in the bit strings of the circuit's format.
    """

    shots: int
    keys: Mapping[str, int]
    qubits: Sequence[int]
    bit_zero: str | None
    usual_side: str


class Reading(NamedTuple):
    """The counts of one file, with exactly the shots of its job.

    Attributes:
        side: The side on which bit 0 was taken to be, or None if the file says which bit is which.
        doubts: What the user should know, by its kind, as the end of a sentence about the file.
    """

    counts: Counts
    side: str | None
    doubts: dict[str, str]


class _Outcomes(NamedTuple):
    """Outcomes as they are written, by (outcome, position), and the count or the chance of each."""

    bits: np.ndarray
    weights: np.ndarray
    usual_side: str | None


def read_counts(path: PathLike, expected: Expected, generator: np.random.Generator) -> Reading:
    """Return the counts in a file. One that does not fit its circuit is a `ValueError`.

    The generator chooses the shots that are dropped or repeated, if there are too many or few.
    """
    content, facts = _unwrap(_parse(path))
    outcomes = _read_outcomes(content, facts, expected)
    bits = outcomes.bits
    width = len(expected.qubits)
    doubts = {}

    stated = _stated_columns(facts, expected, written_width=bits.shape[1])
    if stated is None and bits.shape[1] != width:
        raise ValueError(f"its outcomes have {bits.shape[1]} bits, and the job has {width} bits")
    if stated is not None:
        bits = bits[:, stated]
    own_side = LEFT if stated is not None or outcomes.usual_side is None else None
    if own_side is None and "backendname" in facts and "counts" in facts:
        own_side = RIGHT  # A `Result` of Qiskit.
    side = own_side or expected.bit_zero or outcomes.usual_side
    if own_side and expected.bit_zero not in (None, own_side):
        doubts["order"] = "says itself which bit is which, so bit_zero has no effect on it"
    if side == RIGHT:
        bits = bits[:, ::-1]

    counts, doubts["probabilities"] = _as_counts(outcomes.weights, facts, expected.shots)
    distinct, where = np.unique(bits, axis=0, return_inverse=True)
    counts = np.bincount(where.ravel(), counts).astype(int)
    counts, doubts["shots"] = _with_shots(counts, expected.shots, generator)
    return Reading(
        counts=Counts.of_one_row(distinct, counts).select(counts > 0),
        side=None if own_side else side,
        doubts={kind: doubt for kind, doubt in doubts.items() if doubt},
    )


def _parse(path: PathLike) -> Any:
    """Return the data of a JSON file, or of a dictionary or a `Counter` as Python prints it."""
    text = read_text(path)
    try:
        return parse_json(text, "it")
    except VqsError as error:
        printed = re.sub(r"\A\s*Counter\((.*)\)\s*\Z", r"\1", text, flags=re.DOTALL)
        try:
            return ast.literal_eval(_without_numpy_types(printed).strip())
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            raise error from None


def _without_numpy_types(text: str) -> str:
    """Return the text with 1 in place of np.int64(1)."""
    return re.sub(r"np\.\w+\(([^()]*)\)", r"\1", text)


def _unwrap(content: Any) -> tuple[Any, dict[str, Any]]:
    """Return the outcomes inside a vendor's result, and all else that stands around them."""
    facts: dict[str, Any] = {}
    for _ in range(_DEEPEST):
        if isinstance(content, list) and content and isinstance(content[0], dict):
            if len(content) > 1:
                raise ValueError(f"it has the results of {len(content)} circuits")
            (content,) = content
        if not isinstance(content, dict):
            break
        plain = {str(key).lower().replace("_", ""): value for key, value in content.items()}
        holder = next((key for key in _HOLDERS if plain.get(key)), None)
        if holder is None:
            break
        facts.update(plain)
        content = plain[holder]
    return content, facts


def _read_outcomes(content: Any, facts: Mapping[str, Any], expected: Expected) -> _Outcomes:
    is_numbered = "measuredqubits" in facts and isinstance(facts["measuredqubits"], list)
    width = len(facts["measuredqubits"] if is_numbered else expected.qubits)
    if isinstance(content, dict) and content:
        if all(isinstance(value, list | dict) for value in content.values()):
            return _read_measurements(content, expected)
        entries = [(outcome, _unquoted(weight)) for outcome, weight in content.items()]
    elif isinstance(content, list) and content and all(map(_is_entry, content)):
        entries = content
    elif isinstance(content, list) and content and isinstance(content[0], str | list | tuple):
        entries = [(shot, 1) for shot in content]
    else:
        raise ValueError("it is no table of counts, list of shots or result of a known library")

    written, weights = zip(*entries, strict=True)
    if not all(map(_is_weight, weights)):
        raise ValueError("its counts are neither whole numbers nor probabilities, from 0 upwards")
    is_sequence = not isinstance(written[0], str | int) or bool(re.search("[,(]", str(written[0])))
    is_braket = "measurementcounts" in facts or "measurementprobabilities" in facts
    return _Outcomes(
        bits=_read_bits(written, width),
        weights=np.array(weights),
        # The entry k of a tuple is bit k, in every library that writes tuples.
        usual_side=LEFT if is_sequence or is_braket else expected.usual_side,
    )


def _unquoted(weight: Any) -> Any:
    """Return the number that a text spells, since some services write their integers so."""
    with contextlib.suppress(ValueError):
        return float(weight) if isinstance(weight, str) else weight
    return weight


def _is_entry(item: Any) -> bool:
    """Return whether an item of a list is an outcome with its count, and not one shot."""
    is_pair = isinstance(item, list | tuple) and len(item) == 2
    return is_pair and isinstance(item[0], str | list | tuple) and _is_weight(item[1])


def _is_weight(value: Any) -> bool:
    return type(value) in (int, float) and 0 <= value < _MOST_SHOTS


def _read_bits(written: Sequence[Any], width: int) -> np.ndarray:
    """Return the bits of each outcome, from left to right. A number is written out in binary."""
    texts = [re.sub(r"[\s,_'\"()[\]|>⟩]", "", _as_digits(str(one))) for one in written]
    is_plain = all(re.fullmatch("0|[1-9][0-9]{0,400}", str(one)) for one in written)
    # With only the digits 0 and 1, numbers could as well be bit strings of a narrower circuit.
    is_decimal = is_plain and (isinstance(written[0], int) or bool(re.search("[2-9]", str(texts))))
    strings = []
    for outcome, text in zip(written, texts, strict=True):
        if is_decimal or re.fullmatch("0x[0-9a-f]+|0b[01]+", text.lower()):
            text = f"{int(text, 0):0{width}b}"
        if not re.fullmatch(f"[01]{{{width}}}", text):
            remark = ", each 0 or 1" if re.search("[^01]", text) else ""
            raise ValueError(
                f"it has the outcome {outcome!r:.40}, and the job has {width} bits{remark}"
            )
        strings.append(text)
    characters = np.frombuffer("".join(strings).encode(), np.uint8)
    return characters.reshape(-1, width) - ord("0")


def _as_digits(outcome: str) -> str:
    """Return an outcome's text with plain digits for its bits, which may be truth values."""
    return _without_numpy_types(outcome).replace("False", "0").replace("True", "1")


def _read_measurements(by_key: Mapping[str, Any], expected: Expected) -> _Outcomes:
    """Read the bits of each shot under the keys of the measurements, as IQM and Cirq give them."""
    try:
        arrays = [_read_array(by_key[key]) for key in _in_order(list(by_key), expected)]
        bits = np.hstack([array.reshape(len(array), -1) for array in arrays])
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"its measurements are no bits of equally many shots ({error})") from error
    if not np.isin(bits, (0, 1)).all():
        raise ValueError("its measurements hold values other than 0 and 1")
    return _Outcomes(bits.astype(np.uint8), np.ones(len(bits), int), usual_side=None)


def _read_array(shots: Any) -> np.ndarray:
    """Return the bits by shot, from lists or from the packed form of `cirq.to_json`."""
    if isinstance(shots, list):
        return np.array(shots, float)
    if not shots["binary"]:
        raise ValueError("they are not binary")
    bits = np.unpackbits(np.frombuffer(bytes.fromhex(shots["packed_digits"]), np.uint8))
    return bits[: math.prod(shots["shape"])].reshape(shots["shape"])


def _in_order(keys: list[Any], expected: Expected) -> list[Any]:
    """Return the keys of the measurements in the order of their bits."""
    if len(keys) == 1:
        return keys
    if sorted(keys, key=str) == sorted(expected.keys):
        return list(expected.keys)
    # Importers of OpenQASM end the key of the bit c[k] with k, as in c_3 or c_5_0_3.
    numbers = [re.search(r"([0-9]{1,9})\]?$", str(key)) for key in keys]
    by_bit = {int(number[1]): key for number, key in zip(numbers, keys, strict=True) if number}
    if sorted(by_bit) != list(range(len(keys))):
        raise ValueError(f"its keys {keys!r:.60} do not say which bit each is")
    return [by_bit[bit] for bit in sorted(by_bit)]


def _stated_columns(
    facts: Mapping[str, Any], expected: Expected, written_width: int
) -> list[int] | None:
    """Return the position of each bit, if the result lists its qubits (Braket) or keys (IQM)."""
    qubits = facts.get("measuredqubits")
    if isinstance(qubits, list) and len(qubits) == written_width:
        if qubits == list(expected.qubits):
            return list(range(written_width))
        is_read_twice = len(set(expected.qubits)) < len(expected.qubits)
        if is_read_twice or not all(qubit in qubits for qubit in expected.qubits):
            raise ValueError(f"it measures the qubits {qubits!r:.60}, not {expected.qubits!r:.60}")
        return [qubits.index(qubit) for qubit in expected.qubits]

    keys = facts.get("measurementkeys")
    if not isinstance(keys, list) or written_width != len(expected.qubits):
        return None
    if len(keys) == 1:
        return list(range(written_width))
    positions = [key for key in map(str, keys) for _ in range(expected.keys.get(key, 1))]
    if len(positions) != written_width:
        raise ValueError(f"its keys {keys!r:.60} do not say which bit each is")
    ordered = _in_order(list(map(str, keys)), expected)
    return sorted(range(written_width), key=lambda column: ordered.index(positions[column]))


def _as_counts(weights: np.ndarray, facts: Mapping[str, Any], shots: int) -> tuple[np.ndarray, str]:
    """Return whole numbers for counts or for probabilities, and any doubt about the latter."""
    total = weights.sum()
    if abs(total - 1) > _ROUNDING:
        if (weights % 1).any():
            raise ValueError(
                f"its counts are neither whole numbers nor probabilities, as they sum to {total:g}"
            )
        return weights, ""

    metadata = facts.get("taskmetadata")
    stated = (metadata if isinstance(metadata, dict) else facts).get("shots")
    is_stated = type(stated) is int and 0 < stated < _MOST_SHOTS
    taken = stated if is_stated else shots
    exact = taken * weights / total
    counts = np.floor(exact)
    # The largest remainders get the shots that are left.
    counts[np.argsort(counts - exact, kind="stable")[: round(taken - counts.sum())]] += 1
    if is_stated or shots == 1:
        return counts, ""
    return counts, (
        "has probabilities, which are taken to come from the shots that the manifest asks for. If "
        'they come from fewer, the error bars are too small: state them under "shots"'
    )


def _with_shots(
    counts: np.ndarray, shots: int, generator: np.random.Generator
) -> tuple[np.ndarray, str]:
    """Drop or repeat shots at random, which biases no mean, until there are just so many."""
    total = int(counts.sum())
    difference = f"has {total:,} shots, and the job has {shots:,}"
    if not 0 < total < _MOST_SHOTS or shots - total > max(_MOST_MISSING * shots, 1):
        raise ValueError(f"it {difference}")
    is_notable = abs(total - shots) > _NEGLIGIBLE * shots
    if total > shots:
        counts = counts - generator.multivariate_hypergeometric(counts, total - shots)
        doubt = f"{difference}, so some are left out. Check that it is the file of that job"
    else:
        counts = counts + generator.multinomial(shots - total, counts / total)
        doubt = f"{difference}, so some count twice, and the error bars are that much too small"
    return counts, doubt if is_notable else ""
