"""Asking the tasks in this process to save their chains and end."""

import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress

# Each running task's flag, with the token of its run and its key in dask.
_running: dict[threading.Event, tuple[str, object]] = {}
_ended_runs: set[str] = set()
_abandoned: deque[object] = deque(maxlen=1000)  # a task may not have got as far as its flag
EVERY_RUN = "*"


@contextmanager
def stoppable(token: str) -> Iterator[threading.Event]:
    """For a task of the run `token`: a flag that is set when it must save its work and end."""
    from distributed.worker import thread_state

    flag = threading.Event()
    _running[flag] = token, (key := getattr(thread_state, "key", None))
    if key in _abandoned.copy() or not _ended_runs.isdisjoint((token, EVERY_RUN)):
        flag.set()
    try:
        yield flag
    finally:
        del _running[flag]
        with suppress(ValueError):  # dask may run it again
            _abandoned.remove(key)


def abandon(key: object) -> None:
    """End the task that nobody waits for any more. dask would let it run on."""
    _abandoned.append(key)
    for flag, (_, its_key) in _running.copy().items():
        if its_key == key:
            flag.set()


def stop(token: str | None, grace: float = 0) -> None:
    """End a run for good, or with None every task that runs now. Wait up to `grace` seconds."""
    if token:
        _ended_runs.add(token)
    flags = [flag for flag, (run, _) in _running.copy().items() if token in (None, EVERY_RUN, run)]
    for flag in flags:
        flag.set()
    deadline = time.monotonic() + grace
    while any(flag in _running for flag in flags) and time.monotonic() < deadline:
        time.sleep(0.01)
