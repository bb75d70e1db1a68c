"""How a sweep is cut into chunks, each of them one task, and what that will cost."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gaugecool.spec.grid import Settings, axes_of
from gaugecool.spec.points import Points
from gaugecool.store.layout import Index, Layout
from gaugecool.store.variables import bytes_of_a_point, is_finished

# A task should dwarf its overhead of some milliseconds, yet leave enough tasks to share out.
SHORTEST_TASK, LONGEST_TASK, FEWEST_TASKS = 0.1, 2.0, 24
# A huge sweep gets longer tasks instead, which spares the scheduler and the store.
MOST_TASKS = 50_000
MOST_POINTS_OF_A_CHUNK, MOST_BYTES_OF_A_CHUNK = 4096, 2**25
# Points that differ in these never share a vector.
_SHAPE_KEYS = ("N", "cooling", "iterations", "scheme", "dt")


def chunk_shape(settings: Settings) -> Index:
    """From the sweep alone, never from the cluster, so that any cluster can resume it."""
    axes, points = axes_of(settings), Points.spread_over(settings)
    seconds, size = points.seconds(), math.prod(map(len, axes.values()))
    total = seconds.mean() * size
    task = max(np.clip(total / FEWEST_TASKS, SHORTEST_TASK, LONGEST_TASK), total / MOST_TASKS)
    # However long the chains, a chunk fills a vector, or the four that SU(2) runs at once.
    wide = settings["model"] == "eigenvalues" and points.n == 2
    lanes = 32 if wide and size * settings["replicas"] >= 128 else 8
    filling = math.ceil(lanes / settings["replicas"])
    room = max(int(task / seconds.max()) // filling, 1) * filling
    room = max(
        min(room, MOST_POINTS_OF_A_CHUNK, MOST_BYTES_OF_A_CHUNK // bytes_of_a_point(settings)), 1
    )
    shape = {}
    last_first = list(reversed(axes))
    for name in sorted(last_first, key=lambda name: name in _SHAPE_KEYS):
        if name in _SHAPE_KEYS and seconds.max() > task:
            room = 1
        shape[name] = min(len(axes[name]), room)
        room = max(room // shape[name], 1) if room > filling else math.ceil(room / shape[name])
    return tuple(shape[name] for name in axes)


def grid_mask(masks: list[NDArray[np.bool_]]) -> NDArray[np.bool_]:
    mask = np.array(True)
    for along_axis in masks:
        mask = np.logical_and.outer(mask, along_axis)
    return mask


@dataclass
class Plan:
    """What is left of a request. The arrays run over the flat index of the chunks."""

    points: int
    missing: NDArray[np.int64]
    seconds: NDArray[np.float64]
    # Long tasks come first, so that none is left to run alone at the end. Finished chunks come
    # last: their tasks only look for damage.
    order: NDArray[np.intp]

    @staticmethod
    def of(layout: Layout, wanted: list[NDArray[np.bool_]], status: NDArray[np.uint8]) -> "Plan":
        def by_chunk(mask: NDArray[np.bool_]) -> NDArray[np.int64]:
            counts = np.asarray(mask)
            for axis, (size, step) in enumerate(zip(layout.shape, layout.chunks, strict=True)):
                counts = np.add.reduceat(counts, np.arange(0, size, step), axis, np.int64)
            return counts.astype(np.int64).ravel()

        asked = grid_mask(wanted)
        missing, involved = by_chunk(asked & ~is_finished(status)), by_chunk(asked)
        middles = {
            name: tuple(
                values[min(first + step // 2, len(values) - 1)]
                for first in range(0, len(values), step)
            )
            for (name, values), step in zip(layout.axes.items(), layout.chunks, strict=True)
        }
        typical = Points({**layout.settings, **middles}, np.arange(len(missing)))
        seconds = missing * typical.seconds()
        order = np.argsort(-seconds, kind="stable")
        return Plan(int(involved.sum()), missing, seconds, order[involved[order] > 0])
