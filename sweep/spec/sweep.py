"""A sweep: checked keys that belong together."""

from __future__ import annotations

import inspect
import json
import math
import os
import warnings
from typing import Any

from gaugecool.errors import InputError, SweepWarning
from gaugecool.formula.reading import read
from gaugecool.formula.writing import write
from gaugecool.spec.cautions import cautions
from gaugecool.spec.display import as_html, as_text, key_help
from gaugecool.spec.files import SweepFile
from gaugecool.spec.formulas import named_entries
from gaugecool.spec.grid import (
    POINT,
    Settings,
    axes_of,
    has,
    point_label,
    point_values,
    shape_of,
)
from gaugecool.spec.keys import COUPLINGS, KEYS, Key, parameter
from gaugecool.spec.settings import check_size, complete
from gaugecool.spec.steps import check_steps

__all__ = ["Sweep", "check_size", "from_json", "to_json", "to_keys"]


def to_keys(settings: Settings) -> dict[str, Any]:
    """Settings as `Sweep` takes them."""
    keys: dict[str, Any] = {}
    for name, value in settings.items():
        plain = list(value) if isinstance(value, tuple) else value
        if name == POINT:
            labels = [value] if isinstance(value, str) else value
            keys["points"] = [dict(point_values(label)) for label in labels]
        elif name not in KEYS or (name in COUPLINGS and "action" in settings):
            keys.setdefault("parameters", {})[name] = plain
        else:
            keys[name] = dict(value) if name == "observables" else plain
    return keys


def to_json(settings: Settings) -> str:
    """The keys of the sweep, with each axis in the order that it has."""
    return json.dumps(to_keys(settings), default=lambda z: f"{z.real!r}{z.imag:+}i")


def _stored(key: Key, value: Any) -> Any:
    if not isinstance(value, list):
        return key.parse(value)
    return tuple(key.parse(x) if isinstance(x, str) else x for x in value)


def from_json(text: str) -> dict[str, Any]:
    """The inverse of `to_json`. Other text raises KeyError, TypeError or ValueError."""
    keys = json.loads(text)
    if not isinstance(keys, dict):
        raise TypeError("a sweep is a table of keys")
    settings: dict[str, Any] = {}
    for name, value in keys.items():
        if name == "parameters":
            entries = named_entries(name, value).items()
            settings |= {x: _stored(parameter(x), values) for x, values in entries}
        elif name == "points":
            # Labelled twice, since JSON spells a complex number in its own way.
            settings[POINT] = tuple(point_label(point_values(point_label(x))) for x in value)
        elif name == "action":
            settings[name] = write(read(value))
        elif name == "observables":
            settings[name] = {x: write(read(y)) for x, y in named_entries(name, value).items()}
        else:
            settings[name] = _stored(KEYS[name], value)
    # Links once had no scheme but Euler's, and their stores name none.
    if not has(settings, "scheme"):
        after = list(KEYS)[list(KEYS).index("scheme") :]
        later = {name: settings.pop(name) for name in after if name in settings}
        settings |= {"scheme": "euler"} | later
    return settings


class Sweep:
    """A grid of complex Langevin runs. It takes the keys of a sweep file.

    A key with one value is fixed. A key with a list, an array or a range is an axis of the grid.
    A range is a dict of start, stop, and one of step, num and factor. Tables are dicts too.

    >>> Sweep(A=[0, 1], B=0.2, N=[1, 4], alpha=[1, 10], time=100).size
    8
    """

    def __init__(self, /, **keys: Any) -> None:
        self._settings, self._given = complete(keys)
        check_steps(self._settings)
        for caution in cautions(self._settings, self._given):
            warnings.warn(caution, SweepWarning, stacklevel=2)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Sweep:
        """The sweep in a TOML file."""
        file = SweepFile(path)
        keys = file.keys()
        try:
            return cls(**keys)
        except InputError as error:
            raise file.located(error) from None

    @classmethod
    def from_store(cls, store: Any) -> Sweep:
        """The sweep behind a store, or behind a Dataset that `run` or `load` returned."""
        from gaugecool import load
        from gaugecool.analysis.datasets import sweep_of

        ds = store if hasattr(store, "attrs") else load(store)
        if "sweep" not in ds.attrs:
            raise InputError("This Dataset records no sweep. Pass the store, or what `load` gave.")
        return cls(**to_keys(sweep_of(ds)))

    def to_dict(self) -> dict[str, Any]:
        """All keys, defaults included: `Sweep(**sweep.to_dict() | changes)` is a variation."""
        return to_keys(self._settings)

    @property
    def axes(self) -> dict[str, tuple[Any, ...]]:
        """The sorted values of each axis, in the order of the result's dimensions."""
        return axes_of(self._settings)

    @property
    def size(self) -> int:
        """The number of points."""
        return math.prod(shape_of(self._settings))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sweep) and self._settings == other._settings

    def __hash__(self) -> int:
        return hash(to_json(self._settings))

    def __repr__(self) -> str:
        return as_text(self._settings, self.to_dict())

    def _repr_html_(self) -> str:
        return as_html(self._settings, self.to_dict())


Sweep.__doc__ = f"{inspect.cleandoc(Sweep.__doc__ or '')}\n\nThe keys:\n\n{key_help()}\n"
