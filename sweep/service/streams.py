"""Messages on stderr that cannot harm a run, be it closed, full, broken or never read."""

import io
import logging
import os
import queue
import sys
import threading
from contextlib import suppress
from functools import cache
from typing import Any

STUCK_SECONDS = 0.5
log = logging.getLogger("gaugecool")


class _Writer:
    """A thread takes the risk of blocking, past Python's buffer, whose lock the exit would need."""

    def __init__(self) -> None:
        self._queue: queue.SimpleQueue[tuple[int, bytes, threading.Event]] = queue.SimpleQueue()
        self._stuck = False
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self) -> None:
        while True:
            descriptor, data, written = self._queue.get()
            with suppress(OSError):
                while data:
                    data = data[os.write(descriptor, data) :]
            written.set()

    def write(self, descriptor: int, data: bytes) -> None:
        if self._stuck and self._queue.qsize() > 100:
            return
        written = threading.Event()
        self._queue.put((descriptor, data, written))
        self._stuck = not written.wait(0.01 if self._stuck else STUCK_SECONDS)


@cache
def _writer(process: int) -> _Writer:
    return _Writer()


class Harmless(io.TextIOBase):
    """A stream that drops what it cannot write. Text that starts with \\r redraws a line."""

    def __init__(self, stream: Any) -> None:
        self._stream, self._line_is_open = stream, False

    def isatty(self) -> bool:
        with suppress(Exception):
            return bool(self._stream.isatty())
        return False

    def fileno(self) -> int:
        return int(self._stream.fileno())

    def write(self, text: str) -> int:
        if not isinstance(text, str):  # click tells text streams from binary ones by this
            raise TypeError("write() takes text")
        shown = "\n" + text if self._line_is_open and text[:1] not in "\r\n" else text
        self._line_is_open = text.startswith("\r") if text else self._line_is_open
        with suppress(Exception):
            if self._stream in (sys.__stdout__, sys.__stderr__):
                data = shown.encode(self._stream.encoding, "backslashreplace")
                _writer(os.getpid()).write(self._stream.fileno(), data)
            else:
                self._stream.write(shown)
                self._stream.flush()
        return len(text)


def stderr() -> Harmless:
    return sys.stderr if isinstance(sys.stderr, Harmless) else Harmless(sys.stderr)


def warn(text: str) -> None:
    """Through logging if that is set up. Its fallback would write to stderr unguarded."""
    if log.hasHandlers():
        log.warning("%s", text)
    else:
        stderr().write(text + "\n")
