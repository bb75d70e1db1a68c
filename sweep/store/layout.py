"""A store's shape: its grid in stored order, its chunks, and the zarr metadata that says so.

Values are only ever appended to an axis, so no result moves. The root zarr.json describes the
whole store, and writing it is the one step that commits a creation or an extension.
"""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gaugecool.errors import InputError
from gaugecool.spec.grid import Settings, axes_of, describe, shape_of
from gaugecool.spec.sweep import check_size, from_json, to_json
from gaugecool.store.coordinates import coordinates, dims_of
from gaugecool.store.location import Location, StorageError
from gaugecool.store.variables import inner_sizes, variables_of

FORMAT_VERSION = 1
ROOT = "zarr.json"
RUN_FOLDER = "_run"
COORDINATE_CHUNK = 4096
Index = tuple[int, ...]


def _package_versions() -> str:
    packages = ("gaugecool", "numba", "numpy", "dask", "distributed", "zarr", "xarray")
    return json.dumps({package: version(package) for package in packages})


@dataclass(frozen=True)
class Layout:
    settings: Settings
    chunks: Index
    versions: str = ""

    @cached_property
    def axes(self) -> dict[str, tuple[Any, ...]]:
        return axes_of(self.settings)

    @cached_property
    def shape(self) -> Index:
        return shape_of(self.settings)

    @cached_property
    def chunk_counts(self) -> Index:
        return tuple(
            math.ceil(size / step) for size, step in zip(self.shape, self.chunks, strict=True)
        )

    def region(self, index: Index) -> tuple[slice, ...]:
        """The part of the grid that a chunk covers."""
        extents = zip(index, self.chunks, self.shape, strict=True)
        return tuple(slice(i * step, min((i + 1) * step, size)) for i, step, size in extents)

    def within(self, index: Index) -> Settings:
        """The settings of one chunk, as a small sweep of its own."""
        parts = zip(self.axes.items(), self.region(index), strict=True)
        return {**self.settings, **{name: values[part] for (name, values), part in parts}}

    def wanted(self, request: Settings) -> list[NDArray[np.bool_]]:
        """Which values of each axis a request asks for."""
        return [np.isin(values, request.get(name, values)) for name, values in self.axes.items()]

    def extended(self, request: Settings, name: str) -> Layout:
        """With the request's new values appended. Any other difference is refused."""
        settings: dict[str, Any] = {}
        for key in {**self.settings, **request}:
            old, new = self.settings.get(key), request.get(key)
            asked = new if isinstance(new, tuple) else (new,)
            # These two come and go with the value "gradient" on the cooling axis.
            optional = key in ("alpha", "iterations")
            if isinstance(old, tuple) and (new is not None or optional):
                known = {*old, None}
                settings[key] = (*old, *(value for value in asked if value not in known))
            elif asked == (old,) or (optional and new is None):
                settings[key] = old
            elif optional and old is None and len(asked) == 1:
                settings[key] = asked[0]
            else:
                raise InputError(
                    f"{name} holds another sweep: {key} is {describe(old)} there, and "
                    f"{describe(new)} here. Only a key that is already an axis can take more "
                    "values. Use the stored value, or a new store."
                )
        settings = {key: value for key, value in settings.items() if value is not None}
        check_size(settings)
        return replace(self, settings=settings)

    def attributes(self) -> dict[str, Any]:
        return {
            "title": "Complex Langevin sweep of the Polyakov chain, by gaugecool",
            "format_version": FORMAT_VERSION,
            "sweep": to_json(self.settings),
            "versions": self.versions or _package_versions(),
        }

    def _documents(self) -> dict[str, bytes]:
        """All metadata and coordinates, as zarr itself writes them."""
        import zarr
        from zarr.codecs import Crc32cCodec, ZstdCodec

        files: dict[str, Any] = {}
        described = self.attributes() | {"chunks": list(self.chunks)}
        root = zarr.create_group(zarr.storage.MemoryStore(files), attributes=described)
        options: dict[str, Any] = {"compressors": [ZstdCodec(level=1), Crc32cCodec()]}
        labels = coordinates(self.settings)
        for name, (values, attributes) in labels.items():
            root.create_array(
                name,
                shape=values.shape,
                chunks=(COORDINATE_CHUNK,) * values.ndim,
                dtype=str if values.dtype.kind == "U" else values.dtype,
                dimension_names=dims_of(self.settings, name, values),
                attributes=dict(attributes),
                config={"write_empty_chunks": True},
                **options,
            )[...] = values
        scalars = " ".join(name for name, (values, _) in labels.items() if not values.ndim)
        sizes = inner_sizes(self.settings)
        for name, variable in variables_of(self.settings).items():
            inner = tuple(sizes[dim] for dim in variable.dims)
            root.create_array(
                name,
                shape=self.shape + inner,
                chunks=self.chunks + inner,
                dtype=variable.dtype,
                fill_value=variable.fill,
                dimension_names=(*self.axes, *variable.dims),
                attributes=variable.attributes | ({"coordinates": scalars} if scalars else {}),
                **options,
            )
        documents = {key: buffer.to_bytes() for key, buffer in files.items()}
        # What zarr.consolidate_metadata gives, without its warning that the format is young.
        members = {
            key.removesuffix(f"/{ROOT}"): json.loads(text)
            for key, text in sorted(documents.items())
            if key.endswith(f"/{ROOT}")
        }
        summary = {"kind": "inline", "must_understand": False, "metadata": members}
        whole = json.loads(documents[ROOT]) | {"consolidated_metadata": summary}
        # As a group, the folder for leases and checkpoints is no stranger to zarr.
        run_group = b'{"zarr_format": 3, "node_type": "group"}'
        return documents | {f"{RUN_FOLDER}/{ROOT}": run_group, ROOT: json.dumps(whole).encode()}

    def publish(self, location: Location, *, new: bool) -> None:
        """Write whatever differs. A new store's root comes first, to mark the folder as ours."""
        documents = self._documents()
        for key in sorted(documents, key=lambda key: (key == ROOT) != new):
            if location.get(key) != documents[key]:
                location.put(key, documents[key], durable=key == ROOT)

    @staticmethod
    def read(location: Location) -> Layout | None:
        """None if nothing is there yet."""
        try:
            text = location.get(ROOT)
        except StorageError as error:
            raise InputError(str(error)) from None
        if text is None and all(
            key.startswith(f"{RUN_FOLDER}/") for key in location.keys(limit=50)
        ):
            return None
        try:
            root = json.loads(text or location.get(ROOT) or b"")  # a rival may have just made it
            attributes = root["attributes"]
            if attributes["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{location} has format version {attributes['format_version']}, and this "
                    f"gaugecool reads up to {FORMAT_VERSION}. Upgrade gaugecool."
                )
            settings = from_json(attributes["sweep"])
            return Layout(settings, tuple(attributes["chunks"]), attributes["versions"])
        except (KeyError, TypeError, json.JSONDecodeError, UnicodeDecodeError):
            pass
        raise InputError(
            f"{location} holds something else: it is not a gaugecool store, or its {ROOT} was "
            "changed. Choose another path."
        )

    @staticmethod
    def of(location: Location) -> Layout:
        if (layout := Layout.read(location)) is None:
            raise InputError(f"There is no store at {location}. Check the path, or run a sweep.")
        return layout
