"""One short walk through every library that gaugecool uses. test_versions.py takes it again."""

import pytest
import xarray as xr
from processes import assert_same_bits, command

import gaugecool as gc


def test_a_sweep_is_run_extended_shown_drawn_and_shared(tmp_path, store):
    keys = {"model": "eigenvalues", "A": [1], "B": [0.1, 0.2], "time": 300}
    gc.run(gc.Sweep(**keys), store, progress=False)
    results = gc.run(gc.Sweep(**keys | {"A": [1, 2], "time": 600}), store, progress=False)
    first = results.sel(k=1)
    assert first.observable.values == pytest.approx(first.exact.values, abs=0.1)
    assert_same_bits(xr.open_zarr(store), results)
    for name in ("results.nc", "results.zip"):
        gc.export(results, tmp_path / name)
        assert gc.load(tmp_path / name).observable.equals(results.observable)
    assert "trusted" in command("show", store).stdout
    command("plot", store, "--out", tmp_path / "figures")
    assert list((tmp_path / "figures").glob("*.png"))
