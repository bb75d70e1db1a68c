"""The periodic trapezoid rule for class functions on SU(n), with Weyl's measure.

Each eigenvalue is exp(2πi (m + 1/n) / M) for a whole m, and the m sum to −1 modulo M. The offset
keeps nodes off ±1, where weights tend to have their zeros. A class function is symmetric, and the
measure vanishes where two eigenvalues meet, so rising m suffice. That saves a factor of n! or more.
"""

import itertools
import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

BLOCK = 4096  # nodes at a time, so that a formula's arrays stay in the cache


def node_count(n: int, resolution: int) -> int:
    """To within a few."""
    return math.comb(resolution, n) // resolution


def _rising(n: int, resolution: int, first: int) -> NDArray[np.int64]:
    rows = np.array([[first]])
    for left in range(n - 1, 1, -1):
        counts = (resolution - left - rows[:, -1]).clip(0)
        rows = np.repeat(rows, counts, axis=0)
        steps = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
        rows = np.column_stack([rows, rows[:, -1] + 1 + steps])
    last = (-1 - rows.sum(axis=1)) % resolution
    return np.column_stack([rows, last])[last > rows[:, -1]]


@lru_cache(maxsize=64)
def _rule(n: int, resolution: int) -> tuple[NDArray[np.int16], NDArray[np.float64]]:
    if n == 2:
        places = np.arange(resolution // 2)[:, None] * [1, -1] + [0, resolution - 1]
    else:
        parts = (_rising(n, resolution, first) for first in range(resolution - n + 1))
        places = np.concatenate([part.astype(np.int16) for part in parts])
    chords = (2 * np.sin(np.pi * np.arange(resolution) / resolution)) ** 2
    weights = np.full(len(places), float(resolution) ** (1 - n))
    for lower, upper in itertools.combinations(places.T, 2):
        weights *= chords[upper - lower]
    return places.astype(np.int16), weights


def nodes(n: int, resolution: int) -> Iterator[tuple[NDArray[np.complex128], NDArray[np.float64]]]:
    """Blocks of eigenvalues over (node, j), and their weights, which sum to 1."""
    places, weights = _rule(n, resolution)
    circle = np.exp(2j * np.pi * (np.arange(resolution) + 1 / n) / resolution)
    for first in range(0, len(places), BLOCK):
        yield circle[places[first : first + BLOCK]], weights[first : first + BLOCK]
