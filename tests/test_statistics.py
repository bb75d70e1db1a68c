"""More time, more replicas, `precision` and `pool`."""

import os
import random
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from distributed import Client
from processes import assert_same_bits, snapshot, wait_until, write_sweep
from test_faults import patched

import gaugecool as gc
from gaugecool.compute import goals
from gaugecool.compute.batches import Batch
from gaugecool.service.running import execute
from gaugecool.store.reasons import REASONS, Verdict

KEYS = {"model": "eigenvalues", "A": [0, 1, 4], "B": [0.1, 0.2], "time": 100}
RATES = {"measure": "escape_rate", "A": 1, "B": [0.2, 1.0], "time": 4, "replicas": 4, "burn_in": 1}
FORMULA = {
    "A": None,
    "B": None,
    "action": "-b*tr(P)",
    "parameters": {"b": [0.5, 1]},
    "observables": {"square": "tr(P)^2"},
}


def run(store=None, workers=None, **keys):
    return gc.run(gc.Sweep(**KEYS | keys), store, workers=workers, progress=False).compute()


def error(ds):
    return np.hypot(ds.error_real, ds.error_imag).sel(k=1)


def reasons(ds):
    return np.array(list(REASONS))[ds.reason.values]


@pytest.fixture
def batches(monkeypatch):
    """The points of each batch that runs: a local cluster's workers are threads."""
    seen, start = [], Batch.__init__

    def recording(self, schedule, points):
        seen.append(points)
        start(self, schedule, points)

    monkeypatch.setattr(Batch, "__init__", recording)
    return seen


def chain_time(batches):
    return sum(len(x) * x.settings["time"] * x.settings["replicas"] for x in batches)


def streams(batches):
    return [
        (*words, replica)
        for points in batches
        for words in zip(*points.noise_identity(), strict=True)
        for replica in points.replica_numbers()
    ]


def test_more_time_costs_the_difference_and_halves_the_errors(store, batches):
    keys = {"A": np.linspace(0, 2, 20)}
    short = run(store, **keys)
    long = run(store, **keys, time=400)
    assert chain_time(batches) == 40 * 400 * 8
    assert 0.47 < (error(long) / error(short)).mean() < 0.53
    assert (abs(long.observable - long.exact).sel(k=1) < 4 * error(long) + 0.002).all()
    assert (long.time_per_replica == 400).all()
    assert np.allclose(long.time_measured, 3200)
    assert np.allclose(long.y_histogram.sum("y_bin"), 4 * short.y_histogram.sum("y_bin"), 0.01)
    assert np.allclose(long.replica_mean.mean("replica"), long.observable)
    assert long.time == gc.Sweep.from_store(store).to_dict()["time"] == 400
    assert_same_bits(xr.open_zarr(store), long)


def test_more_replicas_are_those_of_a_fresh_run(store):
    run(store, replicas=3)
    grown, fresh = run(store, replicas=11), run(replicas=11)
    for name in ("replica_mean", "observable", "y_max", "time_measured"):
        assert np.allclose(grown[name], fresh[name], rtol=0, atol=1e-9)
    assert grown.y_histogram.equals(fresh.y_histogram)
    assert np.allclose(error(grown), error(fresh), rtol=0.3)
    assert_same_bits(xr.open_zarr(store), grown)


def test_no_noise_is_used_twice_whatever_the_order_of_requests(store, batches):
    requests = [
        {"time": 20, "replicas": 2},
        {"time": 50, "replicas": 5, "A": [1]},
        {"time": 60, "replicas": 1},
        {"time": None, "precision": 0.02, "replicas": 3},
        {"time": 2000, "replicas": 9},
    ]
    for request in requests:
        ds = run(store, dt=0.01, **request)
        assert_same_bits(xr.open_zarr(store), gc.load(store))
    assert len(set(streams(batches))) == len(streams(batches))
    assert chain_time(batches) == pytest.approx(float(ds.time_measured.sum()), rel=1e-3)
    assert (ds.replica_count == 9).all()
    assert (ds.time_per_replica == 2000).all()


def test_asking_for_less_changes_nothing(store, batches):
    expected = run(store)
    before, batches[:] = snapshot(store), []
    for less in ({"time": 10}, {"replicas": 2}, {"time": 99.99, "replicas": 7}):
        ds = run(store, **less)
        assert_same_bits(ds, expected)
        assert ds.attrs == expected.attrs
    assert snapshot(store) == before
    assert not batches


def test_part_of_a_store_takes_more_and_status_tells(store):
    old = run(store)
    run(store, A=[1], time=200, replicas=12)
    ds = gc.load(store).compute()
    assert ds.time_per_replica.sel(B=0.1).values.tolist() == [100, 200, 100]
    assert ds.replica_mean.sel(B=0.1, k=1).count("replica").values.tolist() == [8, 12, 8]
    assert ds.observable.sel(A=[0, 4]).variable.equals(old.observable.sel(A=[0, 4]).variable)
    assert (gc.status(store)["behind"], gc.status(store)["state"]) == (4, "stopped")
    assert execute(gc.Sweep.from_store(store), store, progress=False).computed == 4
    assert (gc.status(store)["behind"], gc.status(store)["state"]) == (0, "finished")


def test_traces_keep_their_times(store):
    old = run(store, time=10, trace=5, replicas=2)
    ds = run(store, time=40, trace=5, replicas=3, A=[0, 1, 2, 4])
    assert ds.t.values.tolist() == old.t.values.tolist() == xr.open_zarr(store).t.values.tolist()
    fresh = run(time=10, trace=5, replicas=3, A=[0, 1, 2, 4])
    assert ds.eigenvalues.variable.equals(fresh.eigenvalues.variable)
    assert np.allclose(ds.time_measured, 120)


def test_more_time_is_judged_anew(store):
    keys = {"A": 1, "B": [0.2, 2]}
    assert reasons(run(store, **keys, time=2))[0] == "few_samples"
    assert reasons(run(store, **keys, time=1000)).tolist() == ["none", "boundary_term"]


def test_a_diverged_point_takes_no_more(store, batches):
    keys = {"model": "links", "scheme": "euler", "alpha": 10, "A": 1, "B": [0.2, 2], "time": 20}
    old = run(store, **keys)
    assert old.status.values.tolist() == [1, 2]
    batches.clear()
    assert run(store, **keys | {"time": 30}).time_per_replica.values.tolist() == [30, 20]
    assert chain_time(batches) == 10 * 8


def test_formulas_take_more(store):
    short, long = run(store, **FORMULA), run(store, **FORMULA, time=400)
    assert np.allclose(long.square_error_real / short.square_error_real, 0.5, atol=0.15)
    assert (abs(long.square - long.square_exact) < 4 * long.square_error_real).all()
    assert (error(run(store, **FORMULA, time=None, precision=0.005)) <= 0.005).all()


def test_rates_take_more(store):
    old = run(store, **RATES)
    wider = run(store, **RATES | {"replicas": 6})
    assert np.array_equal(wider.replica_rate[:, :4], old.replica_rate)
    assert np.allclose(wider.escape_rate, wider.replica_rate.mean("replica"))
    wanted = 0.7 * float((wider.escape_rate_error / wider.escape_rate)[1])
    ds = run(store, **RATES | {"time": None, "precision": wanted})
    assert reasons(ds).tolist() == ["confined", "none"]
    assert ds.time_per_replica[0] == 4
    assert ds.escape_rate_error[1] <= wanted * ds.escape_rate[1]


def test_one_point_spreads_its_replicas_with_the_same_bits(store, batches, monkeypatch):
    monkeypatch.setattr(goals, "BLOCK_SECONDS", 0.01)
    keys = {"A": 1, "B": 0.2, "replicas": 250, "time": 1000}
    spread = run(store, workers=3, **keys)
    assert sorted(points.first_replica for points in batches) == list(range(0, 250, 32))
    assert_same_bits(spread, run(workers=1, **keys))
    monkeypatch.setattr(goals, "BLOCK_SECONDS", 1e9)
    whole = run(**keys)
    assert np.allclose(spread.replica_mean, whole.replica_mean, rtol=0, atol=1e-12)
    assert np.allclose(spread.observable, whole.observable, rtol=0, atol=1e-12)
    assert np.allclose(error(spread), error(whole), rtol=0.02)


@pytest.mark.slow
def test_one_point_keeps_every_worker_of_a_cluster_busy(processes, scheduler, store):
    keys = {"A": 1, "B": 0.2, "replicas": 512, "time": 12_000}
    for _ in range(2):
        processes.worker(scheduler)
    with Client(scheduler.address) as client:
        ds = gc.run(gc.Sweep(**KEYS | keys), store, client=client, progress=False)
        tasks = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(tasks) == 2
    assert min(tasks.values()) >= 2
    assert_same_bits(ds, run(**keys))


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("chunk", [1, 4096])
def test_other_coolings_run_once_for_all_alphas(store, batches, monkeypatch, stored, chunk):
    monkeypatch.setattr("gaugecool.service.plan.MOST_POINTS_OF_A_CHUNK", chunk)
    keys = {"model": "links", "A": [0, 1], "B": 0.2, "time": 5, "iterations": [2, 5]}
    keys |= {"cooling": ["gradient", "optimal"], "alpha": [1, 3]}

    def optimal_runs():
        return sum((points.column("cooling") == "optimal").sum() for points in batches)

    ds = run(store if stored else None, **keys).sel(cooling="optimal")
    assert optimal_runs() == 2
    if stored:
        run(store, **keys | {"alpha": [0.5]})
        assert optimal_runs() == 2
    alone = run(**keys | {"cooling": "optimal", "alpha": None, "iterations": None})
    assert (ds.replica_mean == alone.replica_mean.drop_vars("cooling")).all()
    if stored:
        longer = run(store, **keys | {"alpha": [0.5, 1, 3], "time": 9}).sel(cooling="optimal")
        assert optimal_runs() == 6
        assert (longer.time_per_replica == 9).all()


def test_each_point_runs_until_it_has_the_precision(store):
    keys = {"A": [0, 1, 10], "B": [0.1, 2], "time": None, "precision": 0.005}
    ds = run(store, workers=2, **keys)
    assert_same_bits(ds, run(workers=1, **keys))
    trusted = ds.verdict == Verdict.TRUSTED
    assert trusted.sel(B=0.1).all()
    assert (error(ds) <= 0.005).where(trusted, True).all()
    assert error(ds).sel(A=0, B=0.1) > 0.004
    times = ds.time_per_replica
    assert times.sel(A=10, B=0.1) < times.sel(A=0, B=0.1) / 10
    assert ds.verdict.sel(A=1, B=2) == Verdict.WRONG
    assert times.sel(A=1, B=2) < times.sel(A=0, B=0.1) / 4
    alone = run(**keys | {"A": 1, "B": 0.1})
    assert alone.replica_mean.variable.equals(ds.replica_mean.sel(A=1, B=0.1).variable)


def test_a_tighter_precision_adds_and_time_is_its_limit(store, batches):
    keys = {"A": [0, 10], "B": 0.1}
    ds = run(store, **keys, precision=0.005, time=200)
    assert reasons(ds).tolist() == ["imprecise", "none"]
    assert ds.time_per_replica[0] == 200
    assert reasons(run(store, **keys, precision=1e-4, time=50)).tolist() == ["imprecise"] * 2
    ds = run(store, **keys, precision=0.002, time=None)
    assert (error(ds) <= 0.002).all()
    assert chain_time(batches) == pytest.approx(float(ds.time_measured.sum()), rel=1e-3)
    before = snapshot(store)
    run(store, **keys, precision=0.1, time=None)
    assert snapshot(store) == before


def test_an_old_step_is_judged_by_the_new_precision(store):
    keys = {"A": 9, "B": 0.1, "dt": None, "time": 5000}
    old = run(store, **keys)
    assert reasons(old) == "none"
    wanted = 1.01 * float(error(old))
    assert old.step_error > 2 * wanted
    ds = run(store, **keys, precision=wanted)
    assert (reasons(ds), ds.time_per_replica) == ("large_step", 5000)


def test_without_time_a_point_still_has_a_bound(monkeypatch):
    monkeypatch.setattr(goals, "BOUND_OF_OBSERVABLES", 0.01)
    ds = run(A=0, B=0.1, precision=0.003, time=None)
    assert (reasons(ds), ds.time_per_replica) == ("imprecise", 512)


@pytest.mark.slow
def test_stopping_at_a_precision_neither_biases_the_mean_nor_shrinks_the_error():
    keys = {"A": [0.5, 1, 2, 4], "B": [0.05, 0.1, 0.2], "seed": list(range(125))}
    ds = run(**keys, precision=0.01, time=None, dt=0.005).sel(k=1)
    ds = ds.where(ds.verdict == Verdict.TRUSTED)
    assert ds.verdict.count() >= 1000
    for part, errors in ((np.real, ds.error_real), (np.imag, ds.error_imag)):
        pulls = part((ds.observable - ds.exact).values) / errors.values
        pulls = pulls[np.isfinite(pulls)]
        assert 0.63 < (abs(pulls) < 1).mean() < 0.73
        assert abs(pulls.mean()) < 0.1


def test_pool_joins_seeds():
    ds = run(seed=[0, 1, 2, 3], time=3, A=[1, 4])
    assert set(reasons(ds.sel(A=1)).ravel()) == {"few_samples"}
    pooled = gc.pool(ds)
    assert "seed" not in pooled.coords
    assert pooled.sizes["replica"] == pooled.replicas == 32
    assert np.allclose(pooled.observable, ds.observable.mean("seed"))
    assert np.allclose(pooled.error_real, np.sqrt((ds.error_real**2).sum("seed")) / 4)
    assert (pooled.y_histogram.values == ds.y_histogram.sum("seed").values).all()
    assert (pooled.y_max.values == ds.y_max.max("seed").values).all()
    longer = run(seed=list(range(4)), time=20, A=1, B=0.1)
    assert set(reasons(longer)) == {"few_samples"}
    assert reasons(gc.pool(longer)) == "none"


def test_pool_weighs_by_time_and_leaves_out_what_is_masked(tmp_path):
    first, second = run(seed=0, replicas=2), run(seed=1, time=300, replicas=4)
    both = xr.concat([first, second], "seed", coords="different", compat="equals", join="outer")
    pooled = gc.pool(both)
    assert np.allclose(pooled.observable, (first.observable + 6 * second.observable) / 7)
    assert (pooled.replica_count == 6).all()
    masked = gc.pool(both.where((both.seed == 1) & (both.A > 0)))
    assert masked.status.sel(B=0.1).values.tolist() == [0, 1, 1]
    assert np.allclose(masked.observable[1:], second.observable[1:])
    gc.export(pooled, tmp_path / "pooled.nc")
    assert np.array_equal(gc.load(tmp_path / "pooled.nc").observable, pooled.observable)
    gc.export(pooled, tmp_path / "pooled.csv")


def test_pool_judges_runs_of_very_different_length():
    def pooled(keys, short, long):
        parts = [run(**keys | {"time": time, "seed": time}) for time in (short, long)]
        return parts, gc.pool(xr.concat(parts, "seed", coords="different", compat="equals"))

    assert set(reasons(pooled({}, 5, 1000)[1]).ravel()) == {"none"}
    (short, long), both = pooled(RATES | {"B": 1.0}, 1, 9)
    weighted = 0.1 * short.replica_rate.mean() + 0.9 * long.replica_rate.mean()
    assert float(both.escape_rate) == pytest.approx(float(weighted))


def test_pool_takes_rates_lists_of_points_and_joined_sweeps():
    rates = run(**RATES, seed=[0, 1])
    assert np.allclose(gc.pool(rates).escape_rate, rates.replica_rate.mean(("seed", "replica")))
    listed = run(A=None, B=None, points=[{"A": 2, "B": 0}, {"A": 1, "B": 0.2}], seed=[0, 1])
    assert gc.pool(listed).A.values.tolist() == [2, 1]
    parts = [run(seed=[0, 1], burn_in=burn_in) for burn_in in (3, 4)]
    joined = gc.pool(xr.concat(parts, "burn_in"))
    assert np.array_equal(joined.observable.sel(burn_in=4), gc.pool(parts[1]).observable)


@pytest.mark.parametrize(
    ("change", "dim", "words"),
    [
        (lambda ds: ds, "A", "different points"),
        (lambda ds: ds.sel(seed=0), "seed", "no dimension 'seed'"),
        (lambda ds: ds.sel(seed=[0, 0]), "seed", "occurs twice"),
        (lambda ds: xr.concat([ds, ds], "run"), "run", "occurs twice"),
        (lambda ds: ds.sel(k=1), "seed", "Pool first"),
        (lambda ds: ds.isel(replica=[0]), "seed", "Pool first"),
        (lambda ds: ds.drop_vars("y_histogram"), "seed", "no y_histogram"),
    ],
)
def test_pool_refuses_what_would_be_wrong(change, dim, words):
    with pytest.raises(gc.InputError, match=words):
        gc.pool(change(run(seed=[0, 1], time=2)), dim)


def whole_points(ds, before, after):
    """For each finished point, whether it is exactly `before`. Any other is exactly `after`."""
    ds, alike = ds.compute(), []
    for other in (before, after):
        same = xr.ones_like(ds.status, bool).values
        for name in ("observable", "error_real", "y_histogram", "time_measured", "segments"):
            equal = ds[name].values == other[name].values
            same = same & equal.reshape(*same.shape, -1).all(axis=-1)
        alike.append(same)
    assert (alike[0] | alike[1] | (ds.status.values == 0)).all()
    return alike[0]


DIE_AT_A_WRITE = """
import itertools, os, pathlib, signal
writes, rename = itertools.count(), pathlib.Path.replace
def replace(draft, path):
    rename(draft, path)
    if {} in str(path) and next(writes) == {}:
        os.kill(os.getpid(), signal.SIGKILL)
pathlib.Path.replace = replace
"""


@pytest.mark.parametrize(
    ("file", "count"),
    [
        ("observable/c", 0),
        *(
            pytest.param(*point, marks=pytest.mark.slow)
            for point in [
                ("replica_mean/c", 0),
                ("_run/zarr.json", 0),
                ("_run/parts", 0),
                ("_run/journals", 0),
                ("status/c", 0),
                ("status/c", 1),
            ]
        ),
    ],
)
def test_a_kill_at_any_write_leaves_whole_points(processes, tmp_path, store, file, count):
    more = {"time": 400, "replicas": 12}
    before, _ = run(store), run(tmp_path / "whole")
    after = run(tmp_path / "whole", **more)
    script = patched(DIE_AT_A_WRITE.format(repr(file), count))
    arguments = ["run", write_sweep(tmp_path, KEYS | more), "--out", store]
    assert processes.start([*script, *arguments]).wait() == -9
    untouched = snapshot(store)
    assert (gc.load(store).status == 1).all()
    whole_points(gc.load(store), before, after)
    whole_points(xr.open_zarr(store, drop_variables=["replica_mean", "diverged_at"]), before, after)
    assert snapshot(store) == untouched
    assert_same_bits(run(store, **more), after)
    assert_same_bits(xr.open_zarr(store), after)
    assert [path.name for path in snapshot(store, "_run/**/*")] == ["zarr.json"]


@pytest.mark.slow
@pytest.mark.parametrize("more", [{"time": 12_000}, {"time": 1e6, "precision": 0.003}])
def test_kills_at_random_moments_give_the_uninterrupted_bits(processes, tmp_path, store, more):
    keys, rng = {"A": [a / 8 for a in range(16)], "B": [0.1, 0.2, 0.3]}, random.Random(0)
    before, _ = run(store, **keys), run(tmp_path / "whole", **keys)
    after = run(tmp_path / "whole", **keys | more)
    file = write_sweep(tmp_path, KEYS | keys | more)
    for _ in range(4):
        saved = snapshot(store, "_run/parts/*").keys()
        driver = processes.gaugecool(
            "run", file, "--out", store, "--checkpoint", 0.1, "--workers", 1
        )
        wait_until(lambda saved=saved: set(store.glob("_run/parts/c*")) - saved)
        time.sleep(rng.uniform(0, 0.3))
        driver.kill()
        driver.wait()
        left = whole_points(gc.load(store), before, after)
    assert left.any()
    assert_same_bits(run(store, **keys | more), after)


def test_a_rewritten_chunk_is_on_the_disk_before_its_status(store, monkeypatch):
    run(store, A=1, B=0.1)
    events, sync, rename = [], os.fsync, os.replace

    def name(path):
        return os.path.relpath(path, store)

    def syncing(descriptor):
        events.append(("sync", name(Path(f"/proc/self/fd/{descriptor}").readlink())))
        sync(descriptor)

    def renaming(draft, path):
        rename(draft, path)
        if ("sync", name(draft)) in events:
            events.append(("synced file", name(Path(path).parent)))

    monkeypatch.setattr(os, "fsync", syncing)
    monkeypatch.setattr(os, "replace", renaming)
    ds = run(store, A=1, B=0.1, time=200)
    _, vouching = (i for i, event in enumerate(events) if event == ("synced file", "status"))
    for variable in set(ds.data_vars) - {"status"}:
        assert {("synced file", variable), ("sync", variable)} <= set(events[:vouching])
