"""Results as text: a summary for people, and CSV for programs."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gaugecool.analysis.datasets import grid_dims, settings_of
from gaugecool.spec.grid import describe
from gaugecool.store.reasons import REASONS, Verdict
from gaugecool.store.variables import Status, is_finished

MOST_ROWS, ROWS_IF_MORE = 60, 20
POINTS_IN_A_SLAB = 100_000
_FLAGS = {
    "status": [state.name.lower() for state in Status],
    "verdict": [verdict.name.lower() for verdict in Verdict],
    "reason": list(REASONS),
}


def with_error(value: float, error: float) -> str:
    """0.8759(12): the error is in units of the last digits."""
    if not math.isfinite(value):
        return "–"
    if not 1e-12 < error < math.inf:
        return f"{value + 0:.4g}"
    if error >= 9.95:
        return f"{value:z.0f}({error:.0f})" if error < 1e6 else f"({value:.1e} ± {error:.0e})"
    decimals = 1 - math.floor(math.log10(float(f"{error:.1e}")))
    digits = f"{error:.1f}" if error >= 0.995 else f"{error * 10**decimals:.0f}"
    return f"{value:z.{decimals}f}({digits})"


def complex_text(value: complex, errors: tuple[float, float] | None = None) -> str:
    if not np.isfinite(value):
        return "–"
    parts = (value.real, abs(value.imag))
    if errors is None:
        real, imaginary = (f"{part:z.4f}" for part in parts)
    else:
        real, imaginary = (with_error(*pair) for pair in zip(parts, errors, strict=True))
    return f"{real} {'-' if value.imag < 0 else '+'} {imaginary}i"


def _frame(ds: xr.Dataset) -> pd.DataFrame:
    """One row for each point and k."""
    names = ["observable", "error_real", "error_imag", "exact", "tau_int", *_FLAGS]
    data = ds[[*names, "y_max", "delta_f_max", "drift_tail", *["dt"] * ("dt" in ds.data_vars)]]
    labels = [str(name) for name in data.coords if name != "k"]
    frame = data.compute().to_dataframe([*grid_dims(ds), "k"]).reset_index()
    columns: dict[str, Any] = {}
    for name in (*labels, "k", *map(str, data.data_vars)):
        values = frame[name].to_numpy()
        if name in _FLAGS:
            columns[name] = np.array(_FLAGS[name])[values]
        elif np.iscomplexobj(values):
            columns |= {f"{name}_real": values.real, f"{name}_imag": values.imag}
        else:
            columns[name] = values
    # Spreadsheets do not read "inf" as a number.
    return pd.DataFrame(columns).replace(np.inf, np.nan)


def _slabs(ds: xr.Dataset, dims: list[str]) -> Iterator[xr.Dataset]:
    if ds["status"].size <= POINTS_IN_A_SLAB:
        yield ds
        return
    size = ds.sizes[dims[0]]
    step = max(POINTS_IN_A_SLAB * size // ds["status"].size, 1)
    for start in range(0, size, step):
        yield from _slabs(ds.isel({dims[0]: slice(start, start + step)}), dims[1:])


def csv_pieces(ds: xr.Dataset) -> Iterator[str]:
    for number, slab in enumerate(_slabs(ds, grid_dims(ds))):
        yield str(_frame(slab).to_csv(index=False, header=number == 0, lineterminator="\n"))


def counts_text(values: Any, flag: str) -> str:
    counts = np.bincount(np.ravel(values), minlength=len(_FLAGS[flag]))
    return ", ".join(f"{n:,} {name}" for n, name in zip(counts, _FLAGS[flag], strict=True) if n)


def _rows(ds: xr.Dataset, count: int) -> str:
    dims, status = grid_dims(ds), ds["status"]
    places = np.unravel_index(np.arange(count), status.shape) if dims else ()
    names = ["observable", "error_real", "error_imag", "exact", "y_max", *_FLAGS]
    corner = {dim: slice(place.max() + 1) for dim, place in zip(dims, places, strict=True)}
    data = ds[names].isel(corner).sel(k=1).compute()
    rows = []
    for index in list(np.ndindex(data["status"].shape))[:count]:
        point = {name: data[name].values[index].item() for name in names}
        verdict = _FLAGS["verdict"][point["verdict"]]
        if point["verdict"] > Verdict.TRUSTED:
            verdict += f" ({_FLAGS['reason'][point['reason']]})"
        rows.append(
            {dim: str(data[dim].values[i]) for dim, i in zip(dims, index, strict=True)}
            | {
                "O_1": complex_text(
                    point["observable"], (point["error_real"], point["error_imag"])
                ),
                "exact": complex_text(point["exact"]),
                "y_max": f"{point['y_max']:.2f}".replace("nan", "–"),
                "verdict": verdict
                if is_finished(point["status"])
                else _FLAGS["status"][point["status"]],
            }
        )
    return str(pd.DataFrame(rows).to_string(index=False))


def summary(ds: xr.Dataset) -> str:
    settings, size = settings_of(ds), ds["status"].size
    axes = {dim: tuple(ds[dim].values.tolist()) for dim in grid_dims(ds)}
    shown = size if size <= MOST_ROWS else ROWS_IF_MORE
    lines = [
        ", ".join(f"{key} = {value}" for key, value in settings.items() if key not in axes),
        *(f"{key} = {describe(values)}" for key, values in axes.items()),
        f"{size:,} point{'s' * (size > 1)}: {counts_text(ds['status'], 'status')}",
        "",
        _rows(ds, shown),
    ]
    if shown < size:
        lines.append(f"… and {size - shown:,} more. --csv prints them all.")
    lines.append("")
    counts = np.bincount(ds["reason"].values.ravel(), minlength=len(REASONS))
    for count, (name, reason) in zip(counts, REASONS.items(), strict=True):
        if count:
            verdict = reason.verdict.name.lower() + f" ({name})" * (
                reason.verdict > Verdict.TRUSTED
            )
            lines.append(f"{count:,} {verdict}: {reason.cause}. {reason.remedy}".rstrip())
    return "\n".join(lines)
