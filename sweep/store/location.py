"""Where a store's objects live. Every write is atomic, and passing faults are retried."""

import errno
import os
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self, TypeVar

from gaugecool.errors import InputError, RunError

Result = TypeVar("Result")
StorePath = str | os.PathLike[str]
UNFINISHED_WRITE = ".partial"


class StorageError(RunError):
    """The disk or the server failed, and went on failing."""


@dataclass(frozen=True)
class Location(ABC):
    """Holds no connection and no credentials, so it can be sent to workers."""

    address: str
    patience: float = 2.0  # seconds for which a passing fault is retried

    def __str__(self) -> str:
        return self.address

    def with_patience(self, seconds: float) -> Self:
        return replace(self, patience=seconds)

    def _retried(self, action: Callable[[], Result]) -> Result:
        deadline, pause = time.monotonic() + self.patience, 0.05
        while True:
            try:
                return action()
            except Exception as error:
                cause, passing = self._diagnosis(error)
                if not passing or time.monotonic() + pause > deadline:
                    raise StorageError(f"Cannot use the store {self}: {cause}") from None
            time.sleep(pause)
            pause = min(2 * pause, 1)

    def get(self, key: str) -> bytes | None:
        return self._retried(lambda: self._get(key))

    def put(self, key: str, data: bytes, *, durable: bool = False) -> None:
        """`durable` also outlasts a power cut, for what no checksum and rerun could repair."""
        self._retried(lambda: self._put(key, data, durable))

    def create(self, key: str, data: bytes) -> bool:
        """Write unless the key exists. Of several who try at once, one succeeds."""
        return self._retried(lambda: self._create(key, data))

    def delete(self, key: str) -> None:
        self._retried(lambda: self._delete(key))

    def keys(self, prefix: str = "", limit: int | None = None) -> list[str]:
        """The keys in a folder and below it."""
        return self._retried(lambda: self._keys(prefix, limit))

    @abstractmethod
    def _diagnosis(self, error: Exception) -> tuple[str, bool]:
        """The cause and remedy in words, and whether the fault may pass."""

    @abstractmethod
    def _get(self, key: str) -> bytes | None: ...

    @abstractmethod
    def _put(self, key: str, data: bytes, durable: bool) -> None: ...

    @abstractmethod
    def _create(self, key: str, data: bytes) -> bool: ...

    @abstractmethod
    def _delete(self, key: str) -> None: ...

    @abstractmethod
    def _keys(self, prefix: str, limit: int | None) -> list[str]: ...


def _sync_folder(folder: Path) -> None:
    """A rename is on the disk only when its folder is. Some file systems cannot say."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _raise_unless_absent(error: OSError) -> None:
    """A folder that cannot be read must not pass for an empty one."""
    if not isinstance(error, FileNotFoundError | NotADirectoryError):
        raise error


class Folder(Location):
    def _diagnosis(self, error: Exception) -> tuple[str, bool]:
        if not isinstance(error, OSError):
            raise error
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Free some space" if full else "Check the path and its permissions"
        passing = full or error.errno in (errno.EIO, errno.ESTALE, errno.EAGAIN, errno.EMFILE)
        return f"{error.strerror}. {remedy}, and run the same command again.", passing

    def _get(self, key: str) -> bytes | None:
        try:
            return Path(self.address, key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def _put(self, key: str, data: bytes, durable: bool) -> None:
        path = Path(self.address, key)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{uuid.uuid4().hex}{UNFINISHED_WRITE}")
        try:
            with draft.open("wb") as file:
                file.write(data)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            draft.replace(path)
            if durable:
                _sync_folder(path.parent)
        except BaseException:
            draft.unlink(missing_ok=True)
            raise

    def _create(self, key: str, data: bytes) -> bool:
        path = Path(self.address, key)
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with path.open("xb") as file:
                file.write(data)
        except FileExistsError:
            return False
        except OSError:
            path.unlink(missing_ok=True)
            raise
        return True

    def _delete(self, key: str) -> None:
        Path(self.address, key).unlink(missing_ok=True)

    def _keys(self, prefix: str, limit: int | None) -> list[str]:
        keys: list[str] = []
        for folder, _, names in os.walk(Path(self.address, prefix), onerror=_raise_unless_absent):
            inner = Path(folder).relative_to(self.address)
            keys += [(inner / n).as_posix() for n in names if not n.endswith(UNFINISHED_WRITE)]
            if limit and len(keys) >= limit:
                break
        return keys

    def prune(self, inner: str) -> None:
        """Remove an inner folder and the store's own, if they are empty."""
        with suppress(OSError):
            Path(self.address, inner).rmdir()
            Path(self.address).rmdir()


def locate(store: StorePath) -> Location:
    if not isinstance(store, str | os.PathLike) or not os.fspath(store):
        raise InputError(f"{store!r} names no store. Give a folder's path, or s3://bucket/name.")
    address = os.fspath(store)
    if address.lower().startswith("s3:/"):  # pathlib makes one slash of the two
        from gaugecool.store.s3 import Bucket

        return Bucket.at("s3://" + address[3:].lstrip("/"))
    if "://" in address:
        raise InputError(
            f"Stores on {address.partition('://')[0]}:// are not supported. "
            "Give a folder's path, or s3://bucket/name."
        )
    path = local_path(address)
    return Folder(str(path))


def local_path(folder: StorePath) -> Path:
    """An absolute path at which a folder is, or could be made."""
    try:
        path = Path(folder).expanduser().resolve()
        nearest = next(place for place in (path, *path.parents) if place.exists())
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"Cannot use the path {folder}: {error}. Choose another.") from None
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, not a folder. Choose another path.")
    return path
