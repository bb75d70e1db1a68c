"""The complex plane of the eigenvalues' angles: sample clouds and flow fields."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gaugecool import theory
from gaugecool.analysis.datasets import grid_dims, in_order, settings_of
from gaugecool.plot import canvas
from gaugecool.spec.grid import group_size

MOST_PANELS, MOST_SAMPLES = 9, 20_000


def draw_flow(ax: Axes, beta: complex, reach: tuple[float, float]) -> None:
    """The direction of the SU(2) drift 2 (cot s − β sin s), as it looks on this panel."""
    x, y = np.meshgrid(
        *(np.linspace(-r, r, count) for r, count in zip(reach, (22, 14), strict=True))
    )
    s = (x + 1j * y) * 0.96
    drift = 1 / np.tan(s) - beta * np.sin(s)
    unit = drift / np.abs(drift)
    style: dict[str, Any] = {
        "color": canvas.COLOURS[1],
        "width": 0.003,
        "pivot": "mid",
        "scale": 34,
    }
    ax.quiver(s.real, s.imag, unit.real, unit.imag, angles="xy", **style)
    ax.set(
        xlim=(-reach[0], reach[0]), ylim=(-reach[1], reach[1]), xlabel="x = Re s", ylabel="y = Im s"
    )


def draw_cloud(ax: Axes, point: xr.Dataset) -> None:
    settings = settings_of(point)
    mu = point["eigenvalues"].sel(t=slice(settings["burn_in"], None)).values.ravel()
    mu = mu[np.isfinite(mu)]
    s = -1j * np.log(np.random.default_rng(0).permutation(mu)[:MOST_SAMPLES])
    ax.scatter(s.real, s.imag, s=2, lw=0, alpha=0.5, color=canvas.COLOURS[0], rasterized=True)
    if not len(s):
        ax.text(0.5, 0.5, "no samples after burn-in", ha="center", transform=ax.transAxes)
    ax.set(xlabel="Re θ", ylabel="Im θ")
    if group_size(settings) > 2 or not len(s):
        return
    beta = complex(point["beta1"] + point["beta2"])
    # Links that are not optimally cooled follow neither this drift nor its strip.
    if "cooling" in point.coords and point["cooling"] != "optimal":
        return
    strip = theory.strip(beta.real, beta.imag)
    height = 1.25 * max(np.abs(s.imag).max(), np.nan_to_num(strip), 0.02)
    draw_flow(ax, beta, (min(np.pi, 1.4 * np.abs(s.real).max()), height))
    if strip > 0:
        ax.axhline(-strip, color="black", ls="--", lw=1)
        ax.axhline(strip, color="black", ls="--", lw=1, label=f"strip |y| < {strip:.3f}")
        ax.legend(loc="upper right", fontsize="small", framealpha=1)


def cloud(ds: xr.Dataset, *, ax: Axes | None = None) -> Figure:
    """The traced angles θ = −i ln μ after burn-in, with a panel for each point.

    For SU(2) under optimal cooling, arrows give the drift's direction, and lines the strip.
    """
    ds = in_order(ds)
    canvas.require_trace(ds)
    dims = grid_dims(ds)
    points = list(canvas.slices(ds, dims, MOST_PANELS))
    figure, axes = canvas.panels(ax, len(points), size=(5.2, 3.6))
    for panel, point in zip(axes, points, strict=True):
        draw_cloud(panel, point)
        panel.set_title(canvas.label(point, dims), fontsize="medium")
    if note := canvas.selection_note(ds, dims, MOST_PANELS):
        figure.suptitle(note)
    return figure
