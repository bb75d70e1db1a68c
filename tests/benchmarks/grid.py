"""The grid over (A, B, N, α), and the Euler kernels, beside the first release."""

from functools import partial

import numpy as np
import release
from timing import KERNELS, figure, interleaved, one_core, spread, table

# The centres of the nine equal parts of 0 ≤ A ≤ 3, 0 ≤ B ≤ 1.5.
PART = {"A": [0.5, 1.5, 2.5], "B": [0.25, 0.75, 1.25], "N": [1, 4, 16], "alpha": [0, 1, 10]}
WHOLE_OVER_PART = 31 * 31 / 9

TIMED_RUN = """
import time, gaugecool as gc
results = []
for keys in {sweeps!r}:
    gc.run(gc.Sweep(**keys | dict(time=0.01, burn_in=0)), workers=1, progress=False)
    start = time.process_time()
    ds = gc.run(gc.Sweep(**keys), workers=1, progress=False)
    results.append([time.process_time() - start, int(ds.diverged_at.notnull().sum())])
print(results)
"""


def _timed(sweeps, released):
    """Core seconds of each `run`, after its kernel has loaded, and its chains that diverged."""
    return np.array(release.python(TIMED_RUN.format(sweeps=sweeps), released=released))


@one_core()
def grid():
    sweeps = [PART | {"time": 100}]
    before = [_timed(sweeps, False)[0] for _ in range(2)]
    old = _timed(sweeps, True)[0]
    new = np.array(before + [_timed(sweeps, False)[0] for _ in range(3)])
    hours = WHOLE_OVER_PART / 3600
    rows = [
        [release.COMMIT, figure(old[0]), figure(old[0] * hours), int(old[1]), ""],
        [
            "this code",
            spread(new[:, 0]),
            figure(np.median(new[:, 0]) * hours),
            int(new[0, 1]),
            spread(old[0] / new[:, 0], "×"),
        ],
    ]
    head = ["", "core seconds", "whole grid, core hours", "chains lost, of 648", "times faster"]
    return table(head, rows)


@one_core()
def euler_kernels():
    def sweeps(released):
        for keys, _, seeds in KERNELS.values():
            keys = keys | {"burn_in": 0, "seed": list(range(seeds))}
            if released and "model" not in keys:
                del keys["scheme"]  # its links had no other
            yield keys

    jobs = {old: partial(_timed, list(sweeps(old)), old) for old in (True, False)}
    costs = interleaved(jobs, 3)
    ratios = costs[False][:, :, 0] / costs[True][:, :, 0]
    rows = zip(KERNELS, (spread(ratio, "×") for ratio in ratios.T), strict=True)
    return table(["", f"core time over that of {release.COMMIT}"], rows)
