"""The theory of SU(2) on the (A, B) plane: where optimal cooling confines the chains."""

import functools
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gaugecool import theory
from gaugecool.plot.canvas import halo
from gaugecool.theory.strips import CLOSING_A

OF_OPTIMAL_COOLING = _PROVEN, _PAPER, _SHARP = "f(A, B) < 0", "f(A, B) = 0", "sharp curve"
_PAPER_CASES = np.array([(1, 0.2), (1, 2), (5, 1), (5, 10)])


@functools.cache
def _curves() -> tuple[Any, Any, Any]:
    a = np.linspace(-CLOSING_A, CLOSING_A, 201)
    return a, theory.boundary(a, "paper"), theory.boundary(a, "sharp")


def draw_boundaries(ax: Axes, *, swapped: bool = False, proven: bool = True) -> list[Any]:
    """`proven` hatches f < 0, which holds for optimal cooling only. Returns what it drew."""
    a, paper, sharp = _curves()
    drawn: list[Any] = []
    if proven:
        fill = ax.fill_betweenx if swapped else ax.fill_between
        style: dict[str, Any] = {"fc": "none", "ec": (0, 0, 0, 0.4), "lw": 0, "hatch": "////"}
        drawn.append(fill(a, -paper, paper, label=_PROVEN, zorder=1.7, **style))
    pen: dict[str, Any] = {"color": "black", "lw": 0.9, "path_effects": halo(1.6, (1, 1, 1, 0.6))}
    for b, line, name in ((paper, "-", _PAPER), (sharp, "--", _SHARP)):
        outline = np.r_[a, a[::-1]], np.r_[b, -b[::-1]]
        drawn += ax.plot(*outline[:: -1 if swapped else 1], line, label=name, **pen)
    return drawn


def draw_theory(
    ax: Axes, plane: xr.Dataset, selection: xr.DataArray | None, *, swapped: bool, cases: bool
) -> list[Any]:
    """Into a panel whose limits are set. Returns what can be seen of it."""
    order = slice(None, None, -1 if swapped else 1)
    (a_low, a_high), (b_low, b_high) = [ax.get_xlim(), ax.get_ylim()][order]
    eigenvalues = "cooling" not in plane.coords
    optimal = eigenvalues or bool((plane["cooling"] == "optimal").all())
    a, _, sharp = _curves()
    drawn = []
    if ((a > a_low) & (a < a_high) & (sharp > b_low) & (-sharp < b_high)).any():
        drawn += draw_boundaries(ax, swapped=swapped, proven=optimal)
    marks: dict[str, Any] = {"ls": "none", "mfc": "white", "mec": "black", "mew": 0.6}
    if selection is not None and eigenvalues:
        places, heights = np.tile(selection["A"], 2), np.r_[selection, -selection]
        heights[heights < b_low] = np.nan
        dots = (places, heights)[order]
        drawn += ax.plot(*dots, marker="o", ms=2.5, label="edge found by selection", **marks)
    a, b = _PAPER_CASES.T
    inside = (a > a_low) & (a < a_high) & (b > b_low) & (b < b_high)
    if cases and inside.any():
        stars = (a[inside], b[inside])[order]
        drawn += ax.plot(*stars, marker="*", ms=7, label="cases of Cai, Di and Dong", **marks)
    return drawn
