"""The (A, B) plane: what is proven, what is truly confined, what stays localized, what is wrong."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import NDArray

from gaugecool import theory
from gaugecool.analysis.datasets import grid_dims, in_order, settings_of
from gaugecool.analysis.localization import localization
from gaugecool.kernels.sampling.schedule import ESCAPED_Y
from gaugecool.plot import canvas
from gaugecool.store.reasons import Verdict
from gaugecool.theory.strips import CLOSING_A

MOST_PANELS = 36
LINEAR_B = 0.6  # the curves end below this
# By verdict: first for points that stayed localized, then for those that escaped.
_CLASSES = {
    (False, Verdict.PENDING): ("#FFFFFF", "not computed"),
    (False, Verdict.TRUSTED): ("#A6CEE3", "localized, trusted"),
    (False, Verdict.SHORT): ("#DDE3E8", "localized, run too short"),
    (False, Verdict.SUSPECT): ("#FBE9A7", "localized, suspect"),
    (False, Verdict.WRONG): ("#D9A5C5", "localized, wrong"),
    (True, Verdict.TRUSTED): ("#5C9CC4", "escaped in burn-in, trusted"),
    (True, Verdict.SHORT): ("#A9A9A9", "escaped, run too short"),
    (True, Verdict.SUSPECT): ("#F2A65A", "escaped, suspect"),
    (True, Verdict.WRONG): ("#C4452D", "escaped, wrong"),
}
_PAPER_CASES = ((1, 0.2), (1, 2), (5, 1), (5, 10))


def _cell_edges(centres: NDArray[np.float64]) -> NDArray[np.float64]:
    if len(centres) == 1:
        return centres + np.array([-0.05, 0.05])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def draw_boundaries(ax: Axes) -> None:
    a = np.linspace(-CLOSING_A, CLOSING_A, 201)
    paper, sharp = theory.boundary(a, "paper"), theory.boundary(a, "sharp")
    ax.fill_between(
        a,
        -paper,
        paper,
        fc="none",
        ec=(0, 0, 0, 0.3),
        lw=0,
        hatch="///",
        label="proven: f(A, B) < 0",
    )
    for b, line, name in (
        (paper, "-", "f(A, B) = 0"),
        (sharp, "--", "sharp curve: truly confined"),
    ):
        ax.plot(np.r_[a, a[::-1]], np.r_[b, -b[::-1]], line, color="black", lw=1.3, label=name)


def _draw_panel(ax: Axes, plane: xr.Dataset, selection: xr.DataArray | None) -> set[int]:
    a, b = _cell_edges(plane["A"].values), _cell_edges(plane["B"].values)
    classes = plane["kind"].transpose("B", "A").values
    colours = ListedColormap([colour for colour, _ in _CLASSES.values()])
    ax.pcolormesh(a, b, classes, cmap=colours, vmin=-0.5, vmax=len(_CLASSES) - 0.5, rasterized=True)
    draw_boundaries(ax)
    if selection is not None:
        places, heights = np.tile(selection["A"], 2), np.r_[selection, -selection]
        heights[(heights < 0) & (plane["B"].values[0] >= 0)] = np.nan
        ax.plot(
            places,
            heights,
            "o",
            ms=3.5,
            mfc="white",
            mec="black",
            mew=0.8,
            label="found by selection",
        )
    cases = [case for case in _PAPER_CASES if a[0] < case[0] < a[-1] and b[0] < case[1] < b[-1]]
    if cases:
        ax.plot(
            *zip(*cases, strict=True),
            "*",
            ms=10,
            mfc="white",
            mec="black",
            label="the paper's cases",
        )
    ax.set(xlabel="A = Re β", ylabel="B = Im β")
    if np.abs(b).max() > 3 and np.diff(b).max() > 3 * np.diff(b).min():
        ticks = np.array([0.2, 0.4, 0.6, 1, 2, 3, 5, 10, 20, 50, 100])
        ticks = np.r_[-ticks, 0, ticks]
        ax.set_yscale("symlog", linthresh=LINEAR_B, linscale=0.8)
        ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
        ax.minorticks_off()
        ax.set_ylabel(f"B = Im β   (logarithmic above {LINEAR_B})")
    # A grid that has no negative values shows no mirror image of the curves.
    ax.set_xlim(max(a[0], 0) if plane["A"][0] >= 0 else a[0], a[-1])
    ax.set_ylim(max(b[0], 0) if plane["B"][0] >= 0 else b[0], b[-1])
    return set(np.unique(classes).tolist())


def localization_map(
    ds: xr.Dataset,
    threshold: float = ESCAPED_Y,
    selection: xr.DataArray | None = None,
    *,
    ax: Axes | None = None,
) -> Figure:
    """Localization and verdict over (A, B), with a panel for each value of the other axes.

    `threshold` is as for `localization`, and `selection` is what `find_boundary` returned.
    """
    escaped, settings = localization(ds, threshold)["escaped"], settings_of(ds)
    table = np.zeros((2, len(Verdict)), dtype=int)
    for number, (has_escaped, verdict) in enumerate(_CLASSES):
        table[int(has_escaped), verdict] = number
    kind = escaped.copy(data=table[escaped.values.astype(int), in_order(ds)["verdict"].values])
    grid = kind.expand_dims([dim for dim in "AB" if dim not in kind.dims]).to_dataset(name="kind")
    others = [dim for dim in grid_dims(ds) if dim not in ("A", "B")]
    planes = list(canvas.slices(grid, others, MOST_PANELS))
    whole_rows = (
        len(others) > 1 and len(planes) == canvas.count(grid, others) and ds.sizes[others[-1]] <= 6
    )
    size = (7.5, 5) if len(planes) == 1 else (3.8, 3)
    figure, axes = canvas.panels(ax, len(planes), ds.sizes[others[-1]] if whole_rows else 0, size)
    present: set[int] = set()
    for panel, plane in zip(axes, planes, strict=True):
        present |= _draw_panel(panel, plane, selection)
        panel.set_title(canvas.label(plane, others), fontsize="medium")
    patches = [Patch(fc=colour, ec="0.5", lw=0.5, label=name) for colour, name in _CLASSES.values()]
    handles: list[Any] = [patches[number] for number in sorted(present)]
    handles += axes[0].get_legend_handles_labels()[0]
    if ax is not None:
        ax.legend(handles=handles, fontsize="small")
        return figure
    columns = int(min(figure.get_figwidth() // 1.85, 4))
    figure.legend(
        handles=handles, loc="outside lower center", ncols=columns, fontsize="small", frameon=False
    )
    facts = (
        f"SU(2) {settings['model']}: "
        f"{settings['replicas']} chains for Langevin time {settings['time']:g}",
        f"escaped means y > {threshold:g}",
        canvas.selection_note(grid, others, MOST_PANELS),
    )
    figure.suptitle(("; " if columns > 3 else "\n").join(filter(None, facts)), fontsize="medium")
    return figure
