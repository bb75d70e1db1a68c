"""What a Dataset of results says about itself, also after the user has selected from it."""

import json
from typing import Any

import xarray as xr

from gaugecool.errors import InputError
from gaugecool.spec.grid import Settings


def settings_of(ds: Any) -> Settings:
    """The recorded sweep. Use its fixed keys only: the coordinates say what the axes are now."""
    if not isinstance(ds, xr.Dataset) or "sweep" not in ds.attrs or "status" not in ds:
        raise InputError("These are not a sweep's results. Pass the Dataset from `run` or `load`.")
    return dict(json.loads(ds.attrs["sweep"]))


def grid_dims(ds: xr.Dataset) -> list[str]:
    return [str(dim) for dim in ds["status"].dims]


def in_order(ds: xr.Dataset) -> xr.Dataset:
    """Plain `open_zarr` gives the axes of an extended store in the order in which they grew."""
    settings_of(ds)
    unsorted = [dim for dim in grid_dims(ds) if not ds.indexes[dim].is_monotonic_increasing]
    return ds.sortby(unsorted) if unsorted else ds
