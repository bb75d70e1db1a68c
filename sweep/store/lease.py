"""One driver for each store, and none blocked by a driver that died.

A driver holds a numbered lease file and renews it every second. A lease that is not renewed is
taken over by creating the next number and deleting the old one. Tasks check their lease before
they write, which stops those of a replaced driver, and those of a worker that sees another store.
"""

from __future__ import annotations

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import psutil

from gaugecool.errors import InputError, RunError
from gaugecool.store.layout import RUN_FOLDER
from gaugecool.store.location import Folder, Location, StorageError

RENEWAL_SECONDS = 1.0
WATCH_SECONDS = 6.0
EXPIRY_SECONDS = 30.0
_PREFIX = f"{RUN_FOLDER}/lease-"


class Stopped(RunError):
    """The run has ended, or this worker does not see its store."""


def _lease_keys(location: Location) -> list[str]:
    return sorted(key for key in location.keys(RUN_FOLDER) if key.startswith(_PREFIX))


def _record(location: Location, key: str) -> dict[str, Any]:
    try:
        return dict(json.loads(location.get(key) or b""))
    except ValueError:
        return {}


def _may_be_alive(record: dict[str, Any]) -> bool:
    if time.time() - record.get("renewed", time.time()) > EXPIRY_SECONDS:
        return False
    if record.get("host") != socket.gethostname():
        return True
    try:
        return bool(psutil.Process(record["pid"]).status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def is_running(location: Location) -> bool:
    records = (_record(location, key) for key in _lease_keys(location))
    return any(record and _may_be_alive(record) for record in records)


def _is_renewed(location: Location, key: str) -> bool:
    first, deadline = _record(location, key), time.monotonic() + WATCH_SECONDS
    while _may_be_alive(first) and time.monotonic() < deadline:
        time.sleep(0.2)
        if (latest := _record(location, key)) != first:
            return bool(latest)
    return False


def revoke(location: Location) -> bool:
    """Stop whichever driver holds the store. Returns whether one did."""
    was_running = is_running(location)
    # A renewal that is under way can bring the file back.
    while keys := _lease_keys(location):
        for key in keys:
            location.delete(key)
        time.sleep(RENEWAL_SECONDS / 2)
    return was_running


@dataclass(frozen=True)
class Lease:
    location: Location
    key: str
    token: str

    @staticmethod
    def acquire(location: Location) -> Lease:
        older = _lease_keys(location)
        number = int(older[-1].removeprefix(_PREFIX)) + 1 if older else 1
        lease = Lease(location, f"{_PREFIX}{number:09}", uuid.uuid4().hex)
        if not (older and _is_renewed(location, older[-1])) and location.create(
            lease.key, lease._text()
        ):
            if _lease_keys(location)[-1:] == [lease.key]:
                for key in older:
                    location.delete(key)
                return lease
            location.delete(lease.key)
        raise InputError(
            f"Another run is writing to {location}. Wait for it, or stop it with "
            f"`gaugecool cancel {location}`."
        )

    def _text(self, *, from_here: bool = True) -> bytes:
        process = {"host": socket.gethostname(), "pid": os.getpid()} if from_here else {}
        return json.dumps({"token": self.token, "renewed": time.time(), **process}).encode()

    def impatient(self) -> Lease:
        return Lease(self.location.with_patience(0), self.key, self.token)

    def is_held(self) -> bool:
        return bool(_record(self.location, self.key).get("token") == self.token)

    def hand_over(self) -> None:
        """The lease is to outlive this process."""
        self.location.put(self.key, self._text(from_here=False))

    def is_taken_up(self) -> bool:
        """Whether, since `hand_over`, a driver has renewed or released it."""
        record = _record(self.location, self.key)
        return record.get("token") != self.token or "pid" in record

    def release(self) -> None:
        location = self.location.with_patience(0)
        with suppress(StorageError):
            if _record(location, self.key).get("token") == self.token:
                location.delete(self.key)
        if isinstance(location, Folder):
            location.prune(RUN_FOLDER)

    @contextmanager
    def renewed(self) -> Iterator[threading.Event]:
        """Keep the lease alive. The event is set if it is revoked or taken over."""
        lost, ended = threading.Event(), threading.Event()
        impatient = self.impatient()

        def renew() -> None:
            while not ended.is_set():
                with suppress(StorageError):  # the tasks report a store that stays away
                    if not impatient.is_held():
                        return lost.set()
                    impatient.location.put(self.key, self._text())
                ended.wait(RENEWAL_SECONDS)
            return None

        thread = threading.Thread(target=renew, daemon=True)
        thread.start()
        try:
            yield lost
        finally:
            ended.set()
            thread.join(0.3)
