"""The driver as a task, so that a sweep goes on without the process that submitted it.

dask restarts a task whose worker dies, but only three times. So a restarted driver hands on to a
new task, the next generation, and ends.
"""

import time
from typing import Any

from distributed import fire_and_forget, get_worker, secede

from gaugecool.errors import RunError
from gaugecool.service import workers
from gaugecool.service.cluster import connection
from gaugecool.service.driver import Driver, Job, stop_reason
from gaugecool.service.roster import SILENT_SECONDS, Roster, SchedulerLost
from gaugecool.service.stopping import stoppable
from gaugecool.store.layout import ROOT
from gaugecool.store.lease import Lease, Pulse

# For landing on a worker that is unfit, cut off from the scheduler, or cut off from the store.
RETRIES = 1000


def _launch(client: Any, job: Job, wait: float | None, generation: int) -> None:
    assert job.lease is not None
    key = f"driver-{job.lease.token}-{generation}"
    future = client.submit(
        *workers.sealed(_drive, (job, wait, generation)),
        key=key,
        priority=10,
        retries=RETRIES,
    )
    fire_and_forget(future)
    deadline = time.monotonic() + SILENT_SECONDS
    while not _ask(client, "get_task_status", keys=[key]).get(key):
        if time.monotonic() > deadline:
            raise SchedulerLost
        time.sleep(0.02)


def _ask(client: Any, question: str, **arguments: Any) -> Any:
    try:
        handler = getattr(client.scheduler, question)
        return client.sync(handler, callback_timeout=SILENT_SECONDS, **arguments)
    except (OSError, AttributeError):
        raise SchedulerLost from None


def hand_over(job: Job, roster: Roster, wait: float | None) -> None:
    """Return once the scheduler has the sweep. No process vouches for it until it starts."""
    assert job.lease is not None
    address = roster.client.scheduler.address
    reason = f"It waits for a free thread in the cluster at {address}."
    job.lease.announce({"state": "queued", "reason": reason, "scheduler": address, "table": None})
    _launch(roster.client, job, wait, 1)


def _drive(arguments: tuple[Job, float | None, int]) -> None:
    """To raise is to have dask try again, with the lease still held."""
    job, wait, generation = arguments
    lease, worker = job.lease, get_worker()
    assert lease is not None
    if not lease.is_held():
        if lease.location.get(ROOT) is not None:
            return None  # it was cancelled, or taken over
        time.sleep(1)
        raise RunError(f"This worker does not see the store {lease.location}.")
    secede()
    address, token = worker.scheduler.address, f"gaugecool-{lease.token}-{generation}"
    with connection(address, wait=SILENT_SECONDS, security=worker.security) as client:
        if lease.news().get("generation", 0) >= generation:
            workers.stop_everywhere(client, token, grace=2)
            return _launch(client, job, wait, generation + 1)
        pulse = Pulse(lease, scheduler=address, generation=generation)
        try:
            pulse.publish(lease.location.patience)
            with (
                stoppable(f"driver-{token}") as leaving,
                pulse,
                Roster(client, wait, lease) as roster,
            ):
                Driver(job, roster, pulse, progress=False, token=token, leaving=leaving).run()
        except SchedulerLost:
            raise
        except Exception as error:
            if worker.address not in _ask(client, "ncores"):
                raise  # the sweep has a new driver by now
            _release(lease, stop_reason(error))
        else:
            _release(lease, None)
    return None


def _release(lease: Lease, reason: str | None) -> None:
    if not lease.release(reason):
        raise RunError(f"This worker cannot reach the store {lease.location}.")
