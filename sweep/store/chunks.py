"""Whole chunks in and out: little-endian bytes, zstd, then a CRC-32C, as the metadata declares.

This goes past zarr's array API, which reads a missing chunk as fill values without a word, and
costs a millisecond or more for each chunk of each variable.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numcodecs import CRC32C, Zstd
from numpy.typing import NDArray

from gaugecool.errors import RunError
from gaugecool.spec.grid import Settings, shape_of
from gaugecool.store.layout import RUN_FOLDER, Index, Layout
from gaugecool.store.location import Location
from gaugecool.store.variables import Data, Status, blank, inner_sizes, is_finished, variables_of

_COMPRESSOR, _CHECKSUM = Zstd(level=1), CRC32C(location="end")
FAILURES = f"{RUN_FOLDER}/failures"
CHECKPOINTS = f"{RUN_FOLDER}/checkpoints"


class DamagedChunk(RunError):
    """A chunk is missing, or fails its checksum."""


@dataclass(frozen=True)
class Chunk:
    """The same block of the grid in every variable. Arrays are cut off at the grid's edge."""

    location: Location
    index: Index
    full_shape: Index
    settings: Settings

    @staticmethod
    def at(location: Location, layout: Layout, index: Index) -> "Chunk":
        return Chunk(location, index, layout.chunks, layout.within(index))

    def side_file(self, folder: str) -> str:
        return f"{folder}/{'-'.join(['c', *map(str, self.index)])}"

    def _key(self, name: str) -> str:
        return "/".join(
            [name, "c", *map(str, self.index), *"0" * len(variables_of(self.settings)[name].dims)]
        )

    def _padded(self, name: str) -> tuple[Index, tuple[Any, ...]]:
        sizes = inner_sizes(self.settings)
        inside = (*(slice(size) for size in shape_of(self.settings)), ...)
        return (
            *self.full_shape,
            *(sizes[dim] for dim in variables_of(self.settings)[name].dims),
        ), inside

    def read(self, name: str) -> NDArray[Any]:
        encoded, (shape, inside) = self.location.get(self._key(name)), self._padded(name)
        try:
            raw = _COMPRESSOR.decode(_CHECKSUM.decode(encoded or b""))
            return (
                np.frombuffer(raw, variables_of(self.settings)[name].dtype)
                .reshape(shape)[inside]
                .copy()
            )
        except (RuntimeError, ValueError):
            raise DamagedChunk(
                f"The chunk {self._key(name)} of {self.location} is "
                f"{'missing' if encoded is None else 'damaged'}. Run the sweep again to repair it."
            ) from None

    def write(self, name: str, values: NDArray[Any]) -> None:
        shape, inside = self._padded(name)
        padded = np.full(
            shape, variables_of(self.settings)[name].fill, variables_of(self.settings)[name].dtype
        )
        padded[inside] = values
        encoded = _CHECKSUM.encode(_COMPRESSOR.encode(padded.tobytes()))
        self.location.put(self._key(name), bytes(encoded))

    def read_status(self) -> NDArray[np.uint8]:
        """Without a sound status, nothing counts as finished."""
        try:
            return self.read("status")
        except DamagedChunk:
            return np.zeros(shape_of(self.settings), np.uint8)

    def read_all(self) -> tuple[Data, NDArray[np.bool_]]:
        """The sound results, and the points that were finished but are damaged."""
        empty, status = blank(self.settings, shape_of(self.settings)), self.read_status()
        finished = np.asarray(is_finished(status))
        if not finished.any():
            return empty, finished
        try:
            return {name: self.read(name) for name in empty}, np.zeros_like(finished)
        except DamagedChunk:
            return empty, finished

    def write_all(self, data: Data) -> None:
        for name, values in data.items():  # in the declared order, which ends with `status`
            self.write(name, values)

    def note_failure(self, reason: str | None) -> None:
        if reason is None:
            self.location.delete(self.side_file(FAILURES))
        else:
            self.location.put(self.side_file(FAILURES), reason.encode())

    def mark_failed(self, points: NDArray[np.bool_], reason: str) -> None:
        """Finished points stay as they are."""
        status = self.read_status()
        status[points & ~is_finished(status)] = Status.FAILED
        self.note_failure(reason)
        self.write("status", status)


def read_status(location: Location, layout: Layout) -> tuple[NDArray[np.uint8], int]:
    """The status of every point, in stored order, and the number of damaged status chunks."""
    status = np.zeros(layout.shape, np.uint8)
    stored = {key.removeprefix("status/") for key in location.keys("status")}

    def damaged(index: Index) -> bool:
        try:
            status[layout.region(index)] = Chunk.at(location, layout, index).read("status")
        except DamagedChunk:
            return True
        return False

    indices = (
        i for i in np.ndindex(layout.chunk_counts) if "/".join(["c", *map(str, i)]) in stored
    )
    with ThreadPoolExecutor(16) as pool:
        return status, sum(pool.map(damaged, indices))


def failure_reasons(location: Location) -> list[str]:
    texts = (location.get(key) for key in sorted(location.keys(FAILURES, 100))[:100])
    return sorted({text.decode(errors="replace") for text in texts if text})
