"""A sweep's grid: its axes, and the value that each key has at each point."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Checked keys, defaults included: a tuple for each axis, and one value for each other key.
Settings = Mapping[str, Any]


def axes_of(settings: Settings) -> dict[str, tuple[Any, ...]]:
    return {name: value for name, value in settings.items() if isinstance(value, tuple)}


def shape_of(settings: Settings) -> tuple[int, ...]:
    return tuple(len(values) for values in axes_of(settings).values())


def group_size(settings: Settings) -> int:
    return int(settings["group"][3:-1])


def describe(value: Any) -> str:
    """A setting as a message shows it."""
    if not isinstance(value, tuple):
        return "the default" if value is None else repr(value)
    if len(value) <= 6:
        return repr(list(value))
    return f"[{value[0]!r}, {value[1]!r}, …, {value[-1]!r}] ({len(value):,} values)"


def column(settings: Settings, name: str, indices: NDArray[np.intp]) -> NDArray[Any]:
    """A key's values at these flat indices of the grid. 0 for a key that the sweep lacks."""
    axes = axes_of(settings)
    if name not in axes:
        return np.full(len(indices), settings.get(name, 0))
    places = np.unravel_index(indices, shape_of(settings))[list(axes).index(name)]
    return np.array(axes[name])[places]
