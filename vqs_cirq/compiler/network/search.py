"""Pauli-network synthesis (Goubault de Brugière and Martiel, arXiv 2404.03280) on a coupling graph.

A beam search finds the entanglers that bring each string, in its turn, down to one wire. An
entangler is a CZ in other bases: exp(iπ/4·(1 − σ)(1 − τ)), for letters σ and τ on a coupler's
wires. A letter is coded as x + 2z, and a pair of letters as first + 4·second.

Strings are rows of masks (x, z), in blocks that commute within themselves. The *open* block is the
first that is not done. A string that is done is set to zero.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from vqs_cirq.support.kernels.jit import compiled

# The four constants of the score are judgements. What `_DONE` and `_AHEAD` buy is measured on the
# workload "networks" of the ablations.

# What it is worth to be done with a string, in gates.
_DONE = 4.0
# The factor by which a string's weight falls with each string before it.
_DECAY = 0.92
# How many strings beyond the open block are weighed.
_AHEAD = 40
# After this many gates with no string done, the nearest one counts for more and more.
_PATIENCE = 8

# A coupler has an entangler for each of the 3 × 3 pairs of letters.
_MOVES = 9
# Distinct scores are sought among this many times as many of the best as the beam holds. A
# judgement: more fills the beam where many scores are equal, and takes longer to sort.
_OVERSAMPLING = 6
# Scores that differ by less are equal, up to rounding.
_EQUAL_SCORES = 1e-9


class Tables(NamedTuple):
    """What the search needs to know of the graph and of the entanglers.

    Attributes:
        edges: The two wires of each coupler.
        efforts: For each mask of wires, how far a string on them still is from one wire.
        images: The image of each pair of letters, by (move, pair).
    """

    edges: np.ndarray
    efforts: np.ndarray
    images: np.ndarray


@compiled
def spans(neighbours: np.ndarray, allowed: int) -> np.ndarray:
    """Tabulate the smallest connected mask within `allowed` that holds each mask of wires, or 0.

    That is the set of wires of a minimal Steiner tree. `neighbours` has a mask for each wire.
    """
    width = len(neighbours)
    smallest = np.zeros(1 << width, np.int64)
    sizes = np.zeros(1 << width, np.int64)
    # A mask is connected if it is one wire, or a connected mask and a neighbour of that.
    for mask in range(1, 1 << width):
        sizes[mask] = sizes[mask & (mask - 1)] + 1
        if mask & ~allowed:
            continue
        for wire in range(width):
            rest = mask ^ (1 << wire)
            if rest < mask and (rest == 0 or (smallest[rest] and rest & neighbours[wire])):
                smallest[mask] = mask
    # Any other mask takes the smallest span of those that have one wire more.
    for mask in range((1 << width) - 1, 0, -1):
        for wire in range(width):
            wider = smallest[mask | (1 << wire)]
            if wider and (smallest[mask] == 0 or sizes[wider] < sizes[smallest[mask]]):
                smallest[mask] = wider
    return smallest


@compiled
def _pair_code(x: int, z: int, first: int, second: int) -> int:
    """Return the code of a string's letters on two wires."""
    first_letter = (x >> first & 1) | (z >> first & 1) << 1
    second_letter = (x >> second & 1) | (z >> second & 1) << 1
    return first_letter | second_letter << 2


@compiled
def _settle(strings: np.ndarray, ends: np.ndarray, start: int) -> int:
    """Strike out the open block's strings that are on one wire, and return the first one left."""
    while start < len(strings):
        end = ends[start]
        for k in range(start, end):
            support = strings[k, 0] | strings[k, 1]
            if support & (support - 1) == 0:
                strings[k] = 0
        while start < end and (strings[start, 0] | strings[start, 1]) == 0:
            start += 1
        if start < end:
            break
    return start


@compiled
def _string_weights(
    strings: np.ndarray, start: int, block_end: int, urgency: float, efforts: np.ndarray
) -> np.ndarray:
    """Return the weights of the open block's strings from `start` on, and of those just ahead."""
    stop = min(block_end + _AHEAD, len(strings))
    left = 0
    nearest = start
    for k in range(start, block_end):
        support = strings[k, 0] | strings[k, 1]
        if support:
            left += 1
            if efforts[support] < efforts[strings[nearest, 0] | strings[nearest, 1]]:
                nearest = k
    weights = np.zeros(stop - start)
    # The strings of the open block may go in any order, so they share the first ranks' weights.
    weights[: block_end - start] = (1 - _DECAY**left) / (1 - _DECAY) / left
    for k in range(block_end, stop):
        weights[k - start] = _DECAY ** (left + k - block_end)
    weights[nearest - start] += urgency
    return weights


@compiled
def _score_moves(
    strings: np.ndarray,
    start: int,
    block_end: int,
    urgency: float,
    tables: Tables,
    scores: np.ndarray,
) -> None:
    """Write into `scores` an estimate of the gates left after each move, by (coupler, move)."""
    edges, efforts, images = tables
    weights = _string_weights(strings, start, block_end, urgency, efforts)
    stop = start + len(weights)
    # By a string's letters on the coupler, and by the mask of the two wires that it is on after.
    sums = np.empty((16, 4))
    for edge in range(len(edges)):
        a = edges[edge, 0]
        b = edges[edge, 1]
        sums[:] = 0
        for k in range(start, stop):
            x = strings[k, 0]
            z = strings[k, 1]
            if (x | z) == 0:
                continue
            pair = _pair_code(x, z, a, b)
            rest = (x | z) & ~((1 << a) | (1 << b))
            # An entangler neither takes a string off both its wires, nor brings one onto them.
            lowest = 1 if pair else 0
            highest = 3 if pair else 0
            for after in range(lowest, highest + 1):
                effort = efforts[rest | (after & 1) << a | (after >> 1) << b]
                sums[pair, after] += weights[k - start] * effort
                if effort or k >= block_end:
                    sums[pair, after] += _DONE
        for move in range(_MOVES):
            total = _DONE * (len(strings) - stop)
            for pair in range(16):
                image = images[move, pair]
                on_first = 1 if image & 3 else 0
                on_second = 2 if image >> 2 else 0
                total += sums[pair, on_first + on_second]
            scores[edge, move] = total


@compiled
def _apply_move(strings: np.ndarray, a: int, b: int, images: np.ndarray) -> None:
    """Conjugate the strings by an entangler on wires a and b, whose `images` of pairs are given."""
    other_wires = ~((1 << a) | (1 << b))
    for k in range(len(strings)):
        x = strings[k, 0]
        z = strings[k, 1]
        image = images[_pair_code(x, z, a, b)]
        strings[k, 0] = (x & other_wires) | (image & 1) << a | (image >> 2 & 1) << b
        strings[k, 1] = (z & other_wires) | (image >> 1 & 1) << a | (image >> 3) << b


@compiled
def search(
    strings: np.ndarray, ends: np.ndarray, tables: Tables, beam: int
) -> list[tuple[int, int]]:
    """Return the (coupler, move) of each entangler, last first.

    Args:
        strings: Rows of (x, z), in blocks that commute within themselves.
        ends: For each string, where its block ends.
        beam: How many states survive each step.
    """
    edges, _, images = tables
    # Each state of the beam has its version of the strings, and the first that it has left.
    states = strings.copy().reshape(1, -1, 2)
    starts = np.zeros(1, np.int64)
    starts[0] = _settle(states[0], ends, 0)
    # The choices of each step. A choice is a flat index into (state, coupler, move).
    history = [np.zeros(1, np.int64)]
    choices_per_state = len(edges) * _MOVES
    fewest_left = len(strings) + 1
    stalled_steps = 0
    while starts.max() < len(strings):
        left = ((states[:, :, 0] | states[:, :, 1]) != 0).sum(axis=1).min()
        stalled_steps = 0 if left < fewest_left else stalled_steps + 1
        fewest_left = min(left, fewest_left)
        urgency = max(stalled_steps - _PATIENCE, 0) ** 2 / 4

        scores = np.empty((len(states), len(edges), _MOVES))
        for k in range(len(states)):
            _score_moves(
                strings=states[k],
                start=starts[k],
                block_end=ends[starts[k]],
                urgency=urgency,
                tables=tables,
                scores=scores[k],
            )
        choices = _best_distinct(scores.ravel(), beam)
        history.append(choices)

        parents = choices // choices_per_state
        states = states[parents]
        starts = starts[parents]
        for k in range(len(choices)):
            a, b = edges[choices[k] // _MOVES % len(edges)]
            _apply_move(states[k, starts[k] :], a, b, images[choices[k] % _MOVES])
            starts[k] = _settle(states[k], ends, starts[k])

    moves = []
    state = starts.argmax()
    for step in range(len(history) - 1, 0, -1):
        choice = history[step][state]
        moves.append((choice // _MOVES % len(edges), choice % _MOVES))
        state = choice // choices_per_state
    return moves


@compiled
def _best_distinct(scores: np.ndarray, count: int) -> np.ndarray:
    """Return the indices of the lowest distinct scores. Equal ones are nearly always one state."""
    last = min(_OVERSAMPLING * count, len(scores) - 1)
    candidates = np.flatnonzero(scores <= np.partition(scores, last)[last])
    order = candidates[np.argsort(scores[candidates], kind="mergesort")]
    is_new = np.ones(len(order), np.bool_)
    is_new[1:] = np.diff(scores[order]) > _EQUAL_SCORES
    return order[is_new][:count]
