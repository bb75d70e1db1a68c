"""A zip file of a store, which is only ever read."""

import io
import zipfile
import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from gaugecool.store.location import Location

_ROOTS = ("zarr.json", ".zgroup")


@dataclass(frozen=True)
class Archive(Location):
    @cached_property
    def _file(self) -> zipfile.ZipFile:
        """From memory, so that nothing stays open, and the file may be replaced or removed."""
        return zipfile.ZipFile(io.BytesIO(Path(self.address).read_bytes()))

    @cached_property
    def _members(self) -> dict[str, str]:
        """By key. Zipped as a folder, the store lies one level down."""
        names = [name for name in self._file.namelist() if not name.endswith("/")]
        roots = [name for name in names if name.rpartition("/")[2] in _ROOTS]
        root = min(roots, key=lambda name: name.count("/"), default="")
        prefix = root[: root.rfind("/") + 1]
        return {name.removeprefix(prefix): name for name in names if name.startswith(prefix)}

    def __getstate__(self) -> dict[str, Any]:
        return {"address": self.address, "patience": self.patience}

    def _diagnosis(self, error: Exception) -> tuple[str, bool]:
        if isinstance(error, OSError):
            return f"{error.strerror}. Check the path and its permissions.", False
        if not isinstance(error, zipfile.BadZipFile | zlib.error | EOFError | RuntimeError):
            raise error
        return "it is damaged or incomplete. Copy or export it again.", False

    def _get(self, key: str) -> bytes | None:
        return self._file.read(self._members[key]) if key in self._members else None

    def _keys(self, prefix: str, limit: int | None) -> list[str]:
        return [key for key in self._members if not prefix or key.startswith(f"{prefix}/")]

    def _put(self, key: str, data: bytes, durable: bool) -> None:
        raise PermissionError(0, "A zip file can only be read")

    def _delete(self, key: str) -> None:
        raise PermissionError(0, "A zip file can only be read")
