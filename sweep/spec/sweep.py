"""A sweep: checked keys that belong together."""

from __future__ import annotations

import json
import math
import os
import warnings
from typing import Any

import numpy as np

from gaugecool.errors import InputError, SweepWarning
from gaugecool.spec.files import SweepFile
from gaugecool.spec.grid import Settings, axes_of, describe, group_size, shape_of
from gaugecool.spec.keys import COUPLING_KINDS, KEYS, KeyFault, key_name
from gaugecool.spec.points import Points
from gaugecool.theory.weyl import LARGEST_COUPLING

MOST_POINTS = 20_000_000
MOST_STEPS = 1e15
MOST_BYTES_OF_A_POINT = 2**31
MOST_BYTES_OF_TRACES = 2**40


def _as_tuple(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)


def _parsed(keys: dict[str, Any]) -> dict[str, Any]:
    given: dict[str, Any] = {}
    for written, value in keys.items():
        name = key_name(written)
        if name in given:
            raise KeyFault(f"{name} is given twice, once as {written!r}. Remove one.", name)
        if value is not None:
            given[name] = KEYS[name].parse(value)
    return given


def _unused_couplings(given: dict[str, Any]) -> set[str]:
    kinds = [kind for kind in COUPLING_KINDS if given.keys() & kind]
    choices = "Give A and B; or beta, kappa and mu; or beta1 and beta2."
    if not kinds:
        raise InputError(f"There are no couplings. {choices}")
    if len(kinds) > 1:
        first, second = (next(name for name in kind if name in given) for kind in kinds[:2])
        raise KeyFault(f"{first} and {second} are two kinds of coupling at once. {choices}", second)
    return {name for kind in COUPLING_KINDS if kind != kinds[0] for name in kind}


def _unused_methods(given: dict[str, Any]) -> set[str]:
    if given.get("model") == "eigenvalues":
        unused = {"cooling", "alpha", "iterations"}
        cause = 'the eigenvalue model is always optimally cooled. Remove it, or use model = "links"'
    else:
        cooling = given.setdefault("cooling", "gradient" if "alpha" in given else "optimal")
        unused = {"scheme"} | (
            set() if "gradient" in _as_tuple(cooling) else {"alpha", "iterations"}
        )
        cause = f'cooling is {describe(cooling)}. Remove it, or use cooling = "gradient"'
        if "scheme" in given:
            unused = {"scheme"}
            cause = 'links always take Euler steps. Remove it, or use model = "eigenvalues"'
    for name in sorted(unused & given.keys()):
        raise KeyFault(f"{name} would have no effect: {cause}.", name)
    return unused


def complete(keys: dict[str, Any]) -> dict[str, Any]:
    """The settings that these keys mean: checked, in their fixed order, with the defaults."""
    given = _parsed(keys)
    unused = _unused_couplings(given) | _unused_methods(given) | {"dt"} - given.keys()
    settings = {
        name: given.get(name, key.default) for name, key in KEYS.items() if name not in unused
    }
    for name, value in settings.items():
        if value is None:
            raise InputError(
                f"{name} is missing ({KEYS[name].meaning}). Add it, as in {name} = 10."
            )
    check_size(settings)
    return settings


def check_size(settings: Settings) -> None:
    size, n = math.prod(shape_of(settings)), group_size(settings)
    if size > MOST_POINTS:
        raise InputError(
            f"The grid has {size:,} points, and the limit is {MOST_POINTS:,}. "
            "Use coarser axes, or several stores."
        )
    trace = 16 * (n + 1) * settings["trace"] * settings["replicas"]
    if trace > MOST_BYTES_OF_A_POINT or trace * size > MOST_BYTES_OF_TRACES:
        raise KeyFault(
            f"trace = {settings['trace']} needs {trace / 2**30:,.2f} GiB for each of {size:,} "
            "points. The limits are 2 GiB for a point and 1 TiB in all. Keep a shorter trace.",
            "trace",
        )
    full_links = {"none", "gradient"} & set(_as_tuple(settings.get("cooling")))
    state = 16 * n * n * max(_as_tuple(settings["N"])) * settings["replicas"]
    if full_links and state > MOST_BYTES_OF_A_POINT:
        raise KeyFault(
            f"The links of one point need {state / 2**30:,.1f} GiB, and the limit is 2. "
            "Use fewer replicas, and an axis of seeds instead.",
            "replicas",
        )


def _check_steps(settings: Settings) -> None:
    """Couplings and steps are at their worst in the corners of the grid."""
    numeric = {k: v for k, v in axes_of(settings).items() if not isinstance(v[0], str)}
    corners = Points.spread_over({**settings, **{k: (v[0], v[-1]) for k, v in numeric.items()}})
    if not np.all(np.abs(corners.couplings) <= LARGEST_COUPLING):
        raise InputError(f"|β₁| or |β₂| exceeds {LARGEST_COUPLING:g}. Use smaller couplings.")
    dt, time = corners.dt.max(), settings["time"]
    if dt > time:
        raise KeyFault(f"dt = {dt:g} is longer than time = {time:g}. Use a smaller dt.", "dt")
    with np.errstate(over="ignore"):
        if not corners.steps.max() <= MOST_STEPS:
            raise KeyFault(
                f"A chain would take more than {MOST_STEPS:g} steps. Use a shorter time and "
                "burn_in, or a larger dt.",
                "time",
            )
    # Up to here the step error of O_1 stays under about 0.02.
    excess = (corners.dt / corners.accurate_dt) / 10 ** (1 / corners.of_method("order"))
    if excess.max() > 1.001:
        worst = excess.argmax()
        warnings.warn(
            f"dt = {corners.dt[worst]:g} is too large for these couplings and N: expect a large "
            f"step error. Use {corners.accurate_dt[worst]:.2g} or less, or leave dt out.",
            SweepWarning,
            stacklevel=3,
        )
    elif (cooling_step := (corners.dt * corners.gradient_setting("alpha")).max()) > 1 / 16:
        warnings.warn(
            f"alpha · dt = {cooling_step:g} is too large: beyond 1/16, gradient cooling "
            "overshoots. Use a smaller dt, or leave it out.",
            SweepWarning,
            stacklevel=3,
        )


def to_json(settings: Settings) -> str:
    return json.dumps(dict(settings), default=lambda z: f"{z.real!r}{z.imag:+}i")


class Sweep:
    """A grid of complex Langevin runs. It takes the keys of a sweep file.

    A key with one value is fixed. A key with a list, an array or a range is an axis of the grid.

    >>> Sweep(A=[0, 1], B=0.2, N=[1, 4], alpha=[1, 10], time=100).size
    8
    """

    def __init__(self, /, **keys: Any) -> None:
        self._settings = complete(keys)
        _check_steps(self._settings)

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

        attributes = (store if hasattr(store, "attrs") else load(store)).attrs
        if "sweep" not in attributes:
            raise InputError("This Dataset records no sweep. Pass the store, or what `load` gave.")
        return cls(**json.loads(attributes["sweep"]))

    def to_dict(self) -> dict[str, Any]:
        """All keys, defaults included: `Sweep(**sweep.to_dict() | changes)` is a variation."""
        return {k: list(v) if isinstance(v, tuple) else v for k, v in self._settings.items()}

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
        return hash(tuple(self._settings.items()))

    def __repr__(self) -> str:
        lines = "".join(f"    {key}={describe(value)},\n" for key, value in self._settings.items())
        return f"Sweep(  # {self.size:,} point{'s' * (self.size > 1)}\n{lines})"
