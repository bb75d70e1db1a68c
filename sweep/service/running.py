"""The ways to start a sweep: `run` waits for it, and `submit` leaves it to the cluster."""

from __future__ import annotations

import os
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

import psutil

from gaugecool.errors import InputError, SweepWarning
from gaugecool.service import cluster
from gaugecool.service.cluster import WAIT_SECONDS
from gaugecool.service.driver import Driver, Job, Report
from gaugecool.service.gaps import warn_of_missing_exact_values
from gaugecool.service.plan import chunk_shape
from gaugecool.service.task import describe_failure
from gaugecool.spec.sweep import Sweep
from gaugecool.store.chunks import FAILURES
from gaugecool.store.layout import Layout
from gaugecool.store.lease import Lease
from gaugecool.store.location import Location, StorageError, StorePath, locate
from gaugecool.store.variables import bytes_of_a_point

if TYPE_CHECKING:
    import xarray as xr

CHECKPOINT_SECONDS = 120.0
DRIVER_FAILURE = f"{FAILURES}/driver"


def layout_for(sweep: Sweep, location: Location | None) -> tuple[Layout, bool]:
    """The layout that holds the sweep, and whether its store is new. Nothing is written."""
    if not isinstance(sweep, Sweep):
        raise InputError("This is not a Sweep. Make one with Sweep(…) or Sweep.from_file(path).")
    stored = Layout.read(location) if location else None
    if stored is None:
        return Layout(sweep._settings, chunk_shape(sweep._settings)), True
    return stored.extended(sweep._settings, str(location)), False


def _retry_seconds() -> float:
    try:
        return float(os.environ.get("GAUGECOOL_RETRY_SECONDS", 30))
    except ValueError:
        raise InputError(
            "GAUGECOOL_RETRY_SECONDS is not a number. Set it to one, like 30."
        ) from None


def _checked_location(sweep: Sweep, store: StorePath | None, checkpoint: float) -> Location | None:
    """All that can be refused before a cluster is started."""
    if not checkpoint > 0:
        raise InputError(
            f"A checkpoint every {checkpoint} seconds is impossible. Give more than 0."
        )
    location = None if store is None else locate(store)
    layout_for(sweep, location)
    size = sweep.size * bytes_of_a_point(sweep._settings)
    if location is None and size > psutil.virtual_memory().total / 2:
        raise InputError(
            f"The results take {size / 2**30:,.0f} GiB, too much for memory. Name a store."
        )
    return location


@contextmanager
def _prepared(
    sweep: Sweep, location: Location | None, client: Any, checkpoint: float, wait: float
) -> Iterator[Job]:
    """Check the workers, then create or extend the store. An exception releases the lease."""
    cluster.check_workers(client, None, wait)
    lease = None
    if location:
        patience = _retry_seconds()
        try:
            first = Lease.acquire(location)
        except StorageError as error:
            raise InputError(str(error)) from None
        lease = Lease(location.with_patience(patience), first.key, first.token)
    try:
        layout, new = layout_for(sweep, location)
        if lease:
            with lease.renewed():
                cluster.check_workers(client, lease, wait)
                layout.publish(lease.location, new=new)
                lease.location.delete(DRIVER_FAILURE)
        yield Job(layout, layout.wanted(sweep._settings), lease, checkpoint)
    except BaseException:
        if lease:
            lease.release()
        raise


def execute(
    sweep: Sweep,
    store: StorePath | None,
    client: Any = None,
    workers: int | None = None,
    *,
    progress: bool = True,
    checkpoint: float = CHECKPOINT_SECONDS,
    wait: float = WAIT_SECONDS,
) -> Report:
    location = _checked_location(sweep, store, checkpoint)
    with (
        cluster.connection(client, workers, wait) as connected,
        _prepared(sweep, location, connected, checkpoint, wait) as job,
    ):
        report = Driver(job, connected, progress=progress).run()
        if job.lease:
            job.lease.release()
    warn_of_missing_exact_values(sweep._settings, store, report.data)
    return report


def requested_part(sweep: Sweep, store: StorePath) -> xr.Dataset:
    """A store may hold more than the sweep asks for."""
    from gaugecool.store.reading import load

    dataset = load(store)
    chosen = {
        name: list(values)
        for name, values in sweep.axes.items()
        if dataset[name].values.tolist() != list(values)
    }
    recorded = Layout(sweep._settings, (), dataset.attrs["versions"]).attributes()
    return dataset.sel(chosen).assign_attrs(recorded)


def run(
    sweep: Sweep,
    store: StorePath | None = None,
    *,
    client: Any = None,
    workers: int | None = None,
    progress: bool = True,
    checkpoint: float = CHECKPOINT_SECONDS,
) -> xr.Dataset:
    """Compute what `store` lacks of the sweep, and return the sweep's results.

    store: a folder or s3://bucket/name. Without one, the results stay in memory.
    client: a dask Client, or a scheduler's address. Without one, a local cluster is started.
    workers: the local cluster's threads. By default, one for each core.
    progress: whether to show progress on stderr.
    checkpoint: seconds between saves of unfinished chains.
    """
    from gaugecool.store.reading import as_dataset

    report = execute(sweep, store, client, workers, progress=progress, checkpoint=checkpoint)
    if report.failures:
        warnings.warn(
            f"Some points failed: {'; '.join(sorted(report.failures))}. Run again to retry them.",
            SweepWarning,
            stacklevel=2,
        )
    if store is None:
        return as_dataset(Layout(sweep._settings, ()), report.data)
    return requested_part(sweep, store)


def _drive_on_worker(job: Job) -> None:
    """The driver as a task. It gives up its thread, and dask restarts it if its worker dies."""
    from distributed import worker_client

    if job.lease is None or not job.lease.is_held():
        return
    try:
        with worker_client() as client:
            Driver(job, client, progress=False).run()
    except Exception as error:
        if not _worker_is_running():
            raise  # dask moves this task to another worker, which needs the lease
        with suppress(StorageError):
            if job.lease.is_held():
                job.lease.location.put(DRIVER_FAILURE, describe_failure(error).encode())
    job.lease.release()


def _worker_is_running() -> bool:
    from distributed import get_worker

    return get_worker().status.name in ("running", "paused")


def submit(
    sweep: Sweep,
    store: StorePath,
    *,
    client: Any,
    checkpoint: float = CHECKPOINT_SECONDS,
    wait: float = WAIT_SECONDS,
) -> None:
    """Hand the sweep to a standing cluster, and return. It finishes without this process.

    client: a dask Client, or a scheduler's address.
    wait: seconds to wait for the scheduler, and for a first worker.
    """
    from distributed import fire_and_forget

    if client is None or store is None:
        raise InputError("A detached sweep needs a store and a standing cluster. Name a scheduler.")
    location = _checked_location(sweep, store, checkpoint)
    with (
        cluster.connection(client, None, wait) as connected,
        _prepared(sweep, location, connected, checkpoint, wait) as job,
    ):
        assert job.lease is not None
        job.lease.hand_over()
        future = connected.submit(
            cluster.sealed(_drive_on_worker, job),
            key=f"driver-{job.lease.token}",
            priority=10,
        )
        fire_and_forget(future)
        deadline = time.monotonic() + WAIT_SECONDS
        while not job.lease.is_taken_up() and time.monotonic() < deadline:
            time.sleep(0.05)
