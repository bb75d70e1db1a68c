"""What a worker does with one chunk: read it, compute what is missing, write it. Safe to repeat."""

import threading
import time
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gaugecool.kernels.sampling.schedule import Schedule
from gaugecool.service.stopping import stoppable
from gaugecool.spec.grid import Settings, shape_of
from gaugecool.spec.points import Points
from gaugecool.store.chunks import CHECKPOINTS, Chunk
from gaugecool.store.lease import Lease, Stopped
from gaugecool.store.location import StorageError
from gaugecool.store.variables import Data, Status, blank, is_finished


@dataclass(frozen=True)
class Task:
    token: str
    number: int
    settings: Settings
    wanted: NDArray[np.bool_]
    checkpoint_seconds: float
    report_seconds: float  # between two reports of progress, or two looks at the lease
    # Without these the results are returned instead of stored.
    chunk: Chunk | None
    lease: Lease | None


@dataclass
class Outcome:
    computed: int = 0
    core_seconds: float = 0
    failure: str | None = None
    data: Data | None = None


def describe_failure(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"[:1000]


class _Work:
    def __init__(self, task: Task, stopping: threading.Event) -> None:
        self.stopping = stopping
        self.task, self.outcome, self.unsaved = task, Outcome(), False
        self.saved = self.reported = self.checked = time.monotonic()
        self.require_lease()
        shape = shape_of(task.settings)
        data, damaged = (
            task.chunk.read_all() if task.chunk else (blank(task.settings, shape), False)
        )
        self.data = data
        self.missing = np.flatnonzero((task.wanted | damaged) & ~is_finished(data["status"]))

    def require_lease(self) -> None:
        if self.task.lease and not self.task.lease.is_held():
            raise Stopped(f"the lease on {self.task.lease.location} is not visible from here")

    def flat(self, name: str) -> NDArray[np.generic]:
        values = self.data[name]
        return values.reshape(-1, *values.shape[self.task.wanted.ndim :])

    def save_results(self) -> None:
        if self.task.chunk and self.unsaved:
            self.require_lease()
            self.task.chunk.note_failure(self.outcome.failure)
            self.task.chunk.write_all(self.data)
            self.unsaved = False

    def should_stop(self) -> bool:
        if self.task.lease and time.monotonic() - self.checked > self.task.report_seconds:
            self.checked = time.monotonic()
            with suppress(StorageError):  # chains need no store until they finish
                return self.stopping.is_set() or not self.task.lease.impatient().is_held()
        return self.stopping.is_set()

    def report(self, share: float) -> None:
        from distributed import get_worker

        if time.monotonic() - self.reported > self.task.report_seconds:
            self.reported = time.monotonic()
            get_worker().log_event(self.task.token, (self.task.number, share))

    def compute(self, schedule: Schedule, points: Points, checkpoint: bytes | None) -> None:
        from gaugecool.compute.batches import Batch

        batch, chunk = Batch(schedule, points), self.task.chunk
        if checkpoint:
            batch.restore(checkpoint)
        for share in batch.slices():
            self.report((self.outcome.computed + share * len(points)) / len(self.missing))
            stopping = self.should_stop()
            if chunk and (stopping or time.monotonic() - self.saved > self.task.checkpoint_seconds):
                with suppress(StorageError):  # the next one may succeed, and the chains go on
                    chunk.location.with_patience(0).put(
                        chunk.side_file(CHECKPOINTS), batch.checkpoint()
                    )
                    self.save_results()
                self.saved = time.monotonic()
            if stopping:
                raise Stopped("the run has ended")
        self.outcome.core_seconds += batch.core_seconds
        summary = batch.summary()
        for name in self.data:
            self.flat(name)[points.indices] = summary[name]

    def run(self) -> Outcome:
        if not len(self.missing):
            return self.outcome
        from gaugecool.compute.batches import batches

        chunk, points = self.task.chunk, Points(self.task.settings, self.missing)
        checkpoint = chunk.location.get(chunk.side_file(CHECKPOINTS)) if chunk else None
        for schedule, positions in batches(points):
            try:
                self.compute(schedule, points[positions], checkpoint)
            except Stopped:
                raise
            except Exception as error:
                self.flat("status")[self.missing[positions]] = Status.FAILED
                self.outcome.failure = describe_failure(error)
            self.outcome.computed += len(positions)
            self.unsaved = True
        self.save_results()
        if chunk is None:
            self.outcome.data = self.data
        elif self.outcome.failure is None:
            chunk.location.delete(chunk.side_file(CHECKPOINTS))
        return self.outcome


def run_chunk(task: Task) -> Outcome:
    with stoppable(task.token) as stopping:
        if stopping.is_set():
            raise Stopped("the run has ended")
        return _Work(task, stopping).run()
