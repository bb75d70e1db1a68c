"""The driver: keep a bounded number of tasks in flight, and deal with whatever goes wrong."""

import itertools
import logging
import queue
import threading
import time
import uuid
from collections import Counter, deque
from concurrent.futures import CancelledError
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gaugecool.errors import RunError
from gaugecool.service import cluster
from gaugecool.service.plan import Plan, grid_mask
from gaugecool.service.progress import Progress
from gaugecool.service.stopping import stop
from gaugecool.service.task import Outcome, Task, describe_failure, run_chunk
from gaugecool.store.chunks import Chunk, read_status
from gaugecool.store.layout import Index, Layout
from gaugecool.store.lease import Lease, Stopped
from gaugecool.store.location import StorageError
from gaugecool.store.variables import Data, Status, blank

log = logging.getLogger("gaugecool")
# Enough tasks in flight that an adaptive cluster sees a reason to grow.
TASKS_FOR_A_THREAD, FEWEST_IN_FLIGHT = 6, 32
ATTEMPTS, ROLL_CALL_SECONDS, MOST_REPORTS_A_SECOND = 3, 1.0, 100
RESUME = "Finished points are kept: run the same command again to resume."


@dataclass(frozen=True)
class Job:
    """A request on a store that is ready for it. Without a lease, results stay in memory."""

    layout: Layout
    wanted: list[NDArray[np.bool_]]
    lease: Lease | None
    checkpoint_seconds: float


@dataclass
class Report:
    points: int
    computed: int = 0
    core_seconds: float = 0  # in the kernels
    failures: set[str] = field(default_factory=set)
    data: Data = field(default_factory=dict)


class Driver:
    def __init__(self, job: Job, client: Any, *, progress: bool) -> None:
        self.job, self.client, self.token = job, client, f"gaugecool-{uuid.uuid4().hex}"
        layout = job.layout
        data = {} if job.lease else blank(layout.settings, layout.shape)
        status = read_status(job.lease.location, layout)[0] if job.lease else data["status"]
        self.plan = Plan.of(layout, job.wanted, status)
        self.report = Report(self.plan.points, data=data)
        self.progress = Progress(self.plan, shown=progress)
        self.waiting = deque(self.plan.order.tolist())
        # Each future's chunk, and the workers that it is confined to, if any.
        self.in_flight: dict[Any, tuple[int, set[str] | None]] = {}
        self.ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.rank = itertools.count()
        self.attempts: Counter[int] = Counter()
        self.objections: dict[str, str] = {}
        self.threads: dict[str, int] | None = None
        self.roll_called = -np.inf

    @property
    def thread_count(self) -> int:
        return sum((self.threads or {}).values())

    def _index(self, number: int) -> Index:
        return tuple(map(int, np.unravel_index(number, self.job.layout.chunk_counts)))

    def _task(self, number: int) -> Task:
        job, index = self.job, self._index(number)
        parts = zip(job.wanted, job.layout.region(index), strict=True)
        wanted = grid_mask([mask[part] for mask, part in parts])
        chunk = Chunk.at(job.lease.location, job.layout, index) if job.lease else None
        settings = job.layout.within(index)
        pauses = job.checkpoint_seconds, max(self.thread_count / MOST_REPORTS_A_SECOND, 1)
        return Task(self.token, number, settings, wanted, *pauses, chunk, job.lease)

    def _call_roll(self) -> dict[str, int]:
        """Vet the workers that have joined, and take back tasks whose workers have all left."""
        present = self.client.nthreads()
        self.objections = {name: text for name, text in self.objections.items() if name in present}
        if newcomers := [address for address in present if address not in self.objections]:
            for address, text in cluster.objections(self.client, self.job.lease, newcomers).items():
                self.objections[address] = text
                if text:
                    log.warning("The worker %s gets no work: it %s.", address, text)
        threads = {
            name: count for name, count in present.items() if self.objections.get(name) == ""
        }
        if not threads and self.threads != {}:
            log.warning("The cluster has no usable workers. Waiting for some.")
        for future, (number, confined) in list(self.in_flight.items()):
            if confined is not None and not confined & threads.keys():
                del self.in_flight[future]
                future.cancel()
                self.waiting.appendleft(number)
        self.roll_called = time.monotonic()
        return threads

    def _submit(self, threads: dict[str, int]) -> None:
        confined = set(threads) if any(self.objections.values()) else None
        room = max(TASKS_FOR_A_THREAD * self.thread_count, FEWEST_IN_FLIGHT) if threads else 0
        while self.waiting and len(self.in_flight) < room:
            number = self.waiting.popleft()
            future = self.client.submit(
                cluster.sealed(run_chunk, self._task(number)),
                priority=-next(self.rank),
                key=f"chunk-{uuid.uuid4().hex}",
                workers=confined and sorted(confined),
            )
            self.in_flight[future] = number, confined
            self.progress.submitted(number)
            future.add_done_callback(self.ended.put)

    def _give_up(self, number: int, error: BaseException) -> Outcome:
        """If even this cannot be written, the store is gone, and StorageError ends the run."""
        task, reason = self._task(number), describe_failure(error)
        if task.chunk and task.lease:
            location = task.chunk.location.with_patience(2)
            Chunk.at(location, self.job.layout, task.chunk.index).mark_failed(task.wanted, reason)
        else:
            self.report.data["status"][self.job.layout.region(self._index(number))] = Status.FAILED
        return Outcome(failure=reason)

    def _collect(self, future: Any, number: int, confined: set[str] | None) -> None:
        try:
            outcome = future.result()
        except StorageError as error:
            outcome = self._give_up(number, error)
        except (Exception, CancelledError) as error:
            self._check_standing()
            if isinstance(error, Stopped):  # a worker has lost sight of the store: vet all again
                self.objections = {name: text for name, text in self.objections.items() if text}
            self.threads = self._call_roll()
            # A worker that has since been ruled out may be to blame, rather than the chunk.
            self.attempts[number] += confined is not None or not any(self.objections.values())
            if self.attempts[number] < ATTEMPTS:
                self.waiting.appendleft(number)
                return
            outcome = self._give_up(number, error)
        self.report.computed += outcome.computed
        self.report.core_seconds += outcome.core_seconds
        if outcome.failure:
            self.report.failures.add(outcome.failure)
        for name, values in (outcome.data or {}).items():
            self.report.data[name][self.job.layout.region(self._index(number))] = values
        self.progress.finished(number)

    def _check_standing(self) -> None:
        if self.client.status != "running":
            raise RunError(f"The connection to the scheduler was lost. {RESUME}")
        if self.job.lease and not self.job.lease.is_held():
            raise RunError(f"The sweep was cancelled, or another run took over its store. {RESUME}")

    def _loop(self, lease_lost: threading.Event) -> None:
        while self.waiting or self.in_flight:
            if lease_lost.is_set() or self.client.status != "running":
                self._check_standing()
            if self.threads is None or time.monotonic() - self.roll_called > ROLL_CALL_SECONDS:
                self.threads = self._call_roll()
            self._submit(self.threads)
            with suppress(queue.Empty):
                future = self.ended.get(timeout=0.2)
                if future in self.in_flight:
                    self._collect(future, *self.in_flight.pop(future))
            self.progress.show()

    def _stop_tasks(self) -> None:
        """Running chains get a moment to save their state."""

        def tell_workers() -> None:
            with suppress(Exception):
                self.client.run(stop, self.token, on_error="ignore")
                self.client.cancel(list(self.in_flight))

        thread = threading.Thread(target=tell_workers, daemon=True)
        thread.start()
        stop(self.token, grace=0.5)
        thread.join(0.2)

    def run(self) -> Report:
        renewal = self.job.lease.renewed() if self.job.lease else nullcontext(threading.Event())
        try:
            self.client.subscribe_topic(self.token, lambda event: self.progress.running(*event[1]))
            with renewal as lease_lost, self.progress:
                self._loop(lease_lost)
            self.client.unsubscribe_topic(self.token)
        except BaseException as error:
            self._stop_tasks()
            lost = self.client.status != "running" or isinstance(error, OSError)
            if lost and isinstance(error, Exception):
                raise RunError(f"The connection to the scheduler was lost. {RESUME}") from None
            raise
        return self.report
