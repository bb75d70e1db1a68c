"""Observables, traces and diagnostics as curves: one colour for each point or slice of the grid."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from gaugecool import theory
from gaugecool.analysis.datasets import grid_dims, in_order, settings_of
from gaugecool.errors import InputError
from gaugecool.kernels.sampling.schedule import POWERS
from gaugecool.plot import canvas
from gaugecool.spec.grid import group_size
from gaugecool.spec.points import Points
from gaugecool.store.reasons import Verdict
from gaugecool.store.variables import Status

MOST_CURVES = 6
_PARTS = (("real", "Re", "o", "-"), ("imag", "Im", "s", "--"))


def _coloured(ds: xr.Dataset, dims: list[str], ax: Axes) -> Iterator[tuple[xr.Dataset, str, str]]:
    """Each slice with its colour and name. The legend follows the last."""
    for part, colour in zip(canvas.slices(ds, dims, MOST_CURVES), canvas.COLOURS, strict=False):
        yield part, colour, canvas.label(part, dims)
    canvas.add_legend(ax, canvas.selection_note(ds, dims, MOST_CURVES))


def _apart(ax: Axes, number: int, slices: int) -> ScaledTranslation:
    """Slices are drawn a little apart, so that their error bars do not hide each other."""
    middle = (min(slices, MOST_CURVES) - 1) / 2
    return ScaledTranslation((number - middle) / 24, 0, ax.figure.dpi_scale_trans)


def _exact_curve(line: xr.Dataset, x: str, k: int) -> tuple[Any, Any]:
    if x not in ("A", "B", "beta", "kappa", "mu") or line.sizes[x] > 60:
        return line[x].values, line["exact"].sel(k=k).values
    fine = np.linspace(line[x].values[0], line[x].values[-1], 80)
    fixed = {str(name): value.item() for name, value in line.coords.items() if not value.ndim}
    settings = {key: fixed.get(key, value) for key, value in settings_of(line).items()}
    couplings = Points(settings | {x: tuple(fine)}, np.arange(len(fine))).couplings
    return fine, theory.exact(group_size(settings), *couplings, k)


def _draw_observable(ax: Axes, ds: xr.Dataset, x: str, k: int, part: str) -> None:
    others = [dim for dim in grid_dims(ds) if dim != x]
    ax.plot([], [], color="0.3", lw=1, label="exact")
    if (ds["verdict"] > Verdict.TRUSTED).any():
        ax.plot([], [], "o", color="0.3", mfc="white", ms=4, label="not trusted")
    if (ds["status"] == Status.DIVERGED).any():
        ax.plot([], [], "x", color="0.3", label="diverged")
    for number, (line, colour, name) in enumerate(_coloured(ds, others, ax)):
        point = line if x == "k" else line.sel(k=k)
        if x == "k":
            ax.plot(line["k"], getattr(line["exact"].values, part), "_", color=colour, ms=20)
        else:
            places, exact = _exact_curve(line, x, k)
            ax.plot(places, getattr(exact, part), color=colour, lw=1)
        places, values = point[x].values, getattr(point["observable"].values, part)
        errors = point[f"error_{part}"].values
        trusted = np.broadcast_to(point["verdict"].values == Verdict.TRUSTED, values.shape)
        apart = _apart(ax, number, canvas.count(ds, others))
        for chosen, face, text in ((trusted, colour, name), (~trusted, "white", "")):
            style: dict[str, Any] = {"fmt": "o", "color": colour, "mfc": face, "ms": 4, "lw": 1}
            bars = ax.errorbar(places[chosen], values[chosen], errors[chosen], label=text, **style)
            for artist in bars.get_children():
                artist.set_transform(ax.transData + apart)
        lost = places[np.broadcast_to(point["status"].values == Status.DIVERGED, values.shape)]
        ax.plot(
            lost, [0.97] * len(lost), "x", color=colour, transform=ax.get_xaxis_transform() + apart
        )
    if ds[x].dtype.kind == "i" and ds.sizes[x] <= 12:
        ax.set_xticks(ds[x].values)
    power = "" if k == 1 and x != "k" else f"^{{{'k' if x == 'k' else k}}}"
    name = "Re" if part == "real" else "Im"
    ax.set(xlabel=canvas.symbol(x), ylabel=rf"{name} $\langle \mathrm{{tr}}\,P{power}\rangle$")


def observables(
    ds: xr.Dataset,
    x: str | None = None,
    k: int = 1,
    part: str | None = None,
    *,
    ax: Axes | None = None,
) -> Figure:
    """⟨tr P^k⟩ with its errors and the exact curve, against the axis `x` (by default the longest).

    `part` is "real" or "imag". By default both are drawn, or with an `ax` the real one.
    """
    ds = in_order(ds)
    dims = grid_dims(ds)
    x = x or max([dim for dim in dims if ds.sizes[dim] > 1], key=ds.sizes.__getitem__, default="k")
    if x not in (*dims, "k") or k not in POWERS or part not in (None, "real", "imag"):
        raise InputError(f"Choose x from {[*dims, 'k']}, k from {POWERS}, and part real or imag.")
    parts = [part] if part else ["real"] if ax else ["real", "imag"]
    figure, axes = canvas.panels(ax, len(parts), len(parts), (5.4, 4))
    for panel, name in zip(axes, parts, strict=True):
        _draw_observable(panel, ds, x, k, name)
    return figure


def delta_f(ds: xr.Dataset, replica: int = 0, *, ax: Axes | None = None) -> Figure:
    """ΔF of one replica against Langevin time. A cross marks where it diverged."""
    ds = in_order(ds)
    canvas.require_trace(ds)
    figure, (panel,) = canvas.panels(ax)
    ds = ds.isel(replica=replica) if "replica" in ds.dims else ds
    for point, colour, name in _coloured(ds, grid_dims(ds), panel):
        draw_delta_f(panel, point, colour, name)
    return figure


def draw_delta_f(ax: Axes, chain: xr.Dataset, colour: str, name: str) -> None:
    values, end = chain["delta_f"].values, float(chain["diverged_at"])
    ax.plot(chain["t"], np.maximum(values, 1e-16), color=colour, lw=0.8, label=name)
    if np.isfinite(end):
        ax.plot(end, 0.97, "x", color=colour, transform=ax.get_xaxis_transform())
    ax.set(xlabel="Langevin time", ylabel="ΔF", yscale="log")


def histogram(ds: xr.Dataset, of: str = "y", *, ax: Axes | None = None) -> Figure:
    """The share of samples beyond each "y" or "drift". Escapes show as a straight tail."""
    if of not in ("y", "drift"):
        raise InputError(f'There is no histogram of {of!r}. Choose "y" or "drift".')
    ds = in_order(ds)
    figure, (panel,) = canvas.panels(ax)
    edges = ds[f"{of}_bin"].values
    guide = edges[edges >= 2][: 4 if of == "y" else 9]
    slope = (np.exp(-2 * guide), "$e^{-2y}$") if of == "y" else (guide**-2.0, "$u^{-2}$")
    panel.plot(guide, 0.5 * slope[0] / slope[0][0], ":", color="0.3", label=f"escapes: {slope[1]}")
    for point, colour, name in _coloured(ds, grid_dims(ds), panel):
        counts = point[f"{of}_histogram"].values
        beyond = counts[::-1].cumsum()[::-1] / max(counts.sum(), 1)
        shown = (beyond > 0) & ((edges > 0) | (of == "y"))
        panel.plot(edges[shown], beyond[shown], "o-", color=colour, ms=3, lw=1, label=name)
    panel.set(xlabel="y", ylabel="share of samples beyond", yscale="log")
    if of == "drift":
        panel.set(xlabel="drift u, over its bound on SU(n)", xscale="log")
    return figure


def boundary_terms(ds: xr.Dataset, *, ax: Axes | None = None) -> Figure:
    """B(Y) against the cutoff Y. For a right answer it levels off at zero."""
    ds = in_order(ds)
    figure, (panel,) = canvas.panels(ax)
    ds = ds.sel(cutoff=slice(4))  # beyond that, noise swamps any plateau
    panel.axhline(0, color="0.6", lw=0.8)
    for _, text, marker, line in _PARTS:
        panel.plot([], [], marker + line, color="0.3", ms=4, lw=1, label=text)
    for number, (point, colour, name) in enumerate(_coloured(ds, grid_dims(ds), panel)):
        panel.plot([], [], color=colour, label=name)
        apart = _apart(panel, number, ds["status"].size)
        for part, _, marker, line in _PARTS:
            values, errors = (
                getattr(point["boundary_term"].values, part),
                point[f"boundary_error_{part}"],
            )
            bars = panel.errorbar(
                ds["cutoff"], values, errors.values, fmt=marker + line, color=colour, ms=4, lw=1
            )
            for artist in bars.get_children():
                artist.set_transform(panel.transData + apart)
    panel.set(xlabel="cutoff Y", ylabel=r"$B(Y) = \langle\theta(Y - y)\,L O_1\rangle$")
    return figure
