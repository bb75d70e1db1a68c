"""What xarray does to a store: it copies it, or it adds to it."""

from gaugecool.store.location import Location

_ROOT, _RECORD = "zarr.json", "_run/zarr.json"


def _is_zarrs(root: bytes | None) -> bool:
    """Our root is one line, and zarr indents the one that it writes."""
    return root is not None and b"\n" in root.strip()


def is_copy(location: Location) -> bool:
    """Whether xarray wrote this folder. It copies the attributes, but not the run's folder."""
    if location.get(_RECORD) is not None:
        return False
    return _is_zarrs(location.get(_ROOT)) or location.get(".zgroup") is not None
