"""A beam search finds the entanglers that bring each string, in its turn, down to one wire.

An entangler is a CZ in other bases: exp(iπ/4·(1 − σ)(1 − τ)), for letters σ and τ on a coupler's
wires. A letter is x + 2z, and a pair of letters is first + 4·second.

This is Pauli-network synthesis (Goubault de Brugière and Martiel, arXiv 2404.03280) on a graph.
"""

from __future__ import annotations

import numpy as np

from vqs_cirq.support.kernels.jit import compiled

# What it is worth to be done with a string, in gates; how a string's weight falls with
# each one before it; and how many beyond the open block are weighed.
_DONE, _DECAY, _AHEAD = 4.0, 0.92, 40
# A coupler has an entangler for each of the 3 × 3 pairs of letters.
_MOVES = 9
# After this many gates with no string done, the nearest one counts for more and more.
_PATIENCE = 8


@compiled
def spans(neighbours: np.ndarray, allowed: int) -> np.ndarray:
    """Tabulate the smallest connected mask within `allowed` that holds each mask of wires, or 0."""
    width = len(neighbours)
    found, sizes = np.zeros(1 << width, np.int64), np.zeros(1 << width, np.int64)
    for mask in range(1, 1 << width):
        sizes[mask] = sizes[mask & mask - 1] + 1
        for wire in range(width if mask & ~allowed == 0 else 0):
            rest = mask ^ 1 << wire
            if rest < mask and (rest == 0 or (found[rest] and rest & neighbours[wire])):
                found[mask] = mask
    for mask in range((1 << width) - 1, 0, -1):
        for wire in range(width):
            wider = found[mask | 1 << wire]
            if wider and (found[mask] == 0 or sizes[wider] < sizes[found[mask]]):
                found[mask] = wider
    return found


@compiled
def _pair(x: int, z: int, first: int, second: int) -> int:
    return (
        (x >> first & 1) | (z >> first & 1) << 1 | (x >> second & 1) << 2 | (z >> second & 1) << 3
    )


@compiled
def _settle(strings: np.ndarray, ends: np.ndarray, start: int) -> int:
    """Strike out the open block's strings that are on one wire, and return the first one left."""
    while start < len(strings):
        for k in range(start, ends[start]):
            support = strings[k, 0] | strings[k, 1]
            if support & support - 1 == 0:
                strings[k] = 0
        end = ends[start]
        while start < end and strings[start, 0] | strings[start, 1] == 0:
            start += 1
        if start < end:
            break
    return start


@compiled
def _score(
    strings: np.ndarray,
    ends: np.ndarray,
    start: int,
    urgency: float,
    graph: tuple[np.ndarray, np.ndarray, np.ndarray],
    scores: np.ndarray,
) -> None:
    """Write an estimate of the gates that are left after each move, by (coupler, move)."""
    edges, efforts, images = graph
    stop = min(ends[start] + _AHEAD, len(strings))
    weights, left, nearest = np.zeros(stop - start), 0, start
    for k in range(start, ends[start]):
        support = strings[k, 0] | strings[k, 1]
        left += support != 0
        if support and efforts[support] < efforts[strings[nearest, 0] | strings[nearest, 1]]:
            nearest = k
    # The strings of the open block may go in any order, so they share the first ranks' weights.
    weights[: ends[start] - start] = (1 - _DECAY**left) / (1 - _DECAY) / left
    for k in range(ends[start], stop):
        weights[k - start] = _DECAY ** (left + k - ends[start])
    weights[nearest - start] += urgency
    # By a string's letters on the coupler, and by which of the two wires it is on afterwards.
    sums = np.empty((16, 4))
    for edge in range(len(edges)):
        a, b = edges[edge, 0], edges[edge, 1]
        sums[:] = 0
        for k in range(start, stop):
            x, z = strings[k, 0], strings[k, 1]
            if x | z == 0:
                continue
            pair, rest = _pair(x, z, a, b), (x | z) & ~(1 << a | 1 << b)
            for after in range(1 if pair else 0, 4 if pair else 1):
                effort = efforts[rest | (after & 1) << a | (after >> 1) << b]
                sums[pair, after] += weights[k - start] * effort
                if effort or k >= ends[start]:
                    sums[pair, after] += _DONE
        for move in range(_MOVES):
            total = _DONE * (len(strings) - stop)
            for pair in range(16):
                image = images[move, pair]
                total += sums[pair, (image & 3 != 0) + 2 * (image >> 2 != 0)]
            scores[edge, move] = total


@compiled
def search(
    strings: np.ndarray,
    ends: np.ndarray,
    graph: tuple[np.ndarray, np.ndarray, np.ndarray],
    beam: int,
) -> list[tuple[int, int]]:
    """Return the (coupler, move) of each entangler, last first.

    Args:
        strings: Rows of (x, z), in blocks that commute within themselves.
        ends: For each string, where its block ends.
        graph: The couplers; the effort that each support is still away from one wire; and each
            move's image of each pair of letters.
    """
    edges, _, images = graph
    states, starts = strings.copy().reshape(1, -1, 2), np.zeros(1, np.int64)
    starts[0] = _settle(states[0], ends, 0)
    history, fewest, stalled = [np.zeros(1, np.int64)], len(strings) + 1, 0
    while starts.max() < len(strings):
        left = ((states[:, :, 0] | states[:, :, 1]) != 0).sum(axis=1).min()
        fewest, stalled = min(left, fewest), 0 if left < fewest else stalled + 1
        scores = np.empty((len(states), len(edges), _MOVES))
        for k in range(len(states)):
            urgency = max(stalled - _PATIENCE, 0) ** 2 / 4
            _score(states[k], ends, starts[k], urgency, graph, scores[k])
        chosen = _best_distinct(scores.ravel(), beam)
        history.append(chosen)
        parents = chosen // (len(edges) * _MOVES)
        states, starts = states[parents], starts[parents]
        for k in range(len(chosen)):
            a, b = edges[chosen[k] // _MOVES % len(edges)]
            others = ~(1 << a | 1 << b)
            for m in range(starts[k], len(strings)):
                x, z = states[k, m, 0], states[k, m, 1]
                image = images[chosen[k] % _MOVES, _pair(x, z, a, b)]
                states[k, m, 0] = x & others | (image & 1) << a | (image >> 2 & 1) << b
                states[k, m, 1] = z & others | (image >> 1 & 1) << a | (image >> 3) << b
            starts[k] = _settle(states[k], ends, starts[k])
    moves, place = [], starts.argmax()
    for level in range(len(history) - 1, 0, -1):
        choice = history[level][place]
        moves.append((choice // _MOVES % len(edges), choice % _MOVES))
        place = choice // (len(edges) * _MOVES)
    return moves


@compiled
def _best_distinct(scores: np.ndarray, count: int) -> np.ndarray:
    """Keep the best of distinct scores, since equal ones are nearly always one state seen twice."""
    tried = min(6 * count, len(scores) - 1)
    near = np.flatnonzero(scores <= np.partition(scores, tried)[tried])
    order = near[np.argsort(scores[near], kind="mergesort")]
    is_new = np.ones(len(order), np.bool_)
    is_new[1:] = np.diff(scores[order]) > 1e-9
    return order[is_new][:count]
