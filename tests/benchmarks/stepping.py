"""What a step costs: beside the peers, beside the core's limit, and as the job's shape changes."""

import dataclasses
import json
import os
import subprocess
import sys
from functools import partial

import numpy as np
import peers
from flops import batch_of, flops_of_a_step, peak_gflops
from timing import (
    HERE,
    KERNELS,
    SU2,
    SU3,
    figure,
    interleaved,
    one_core,
    ours,
    seconds,
    spread,
    table,
    yardstick,
)

EULER = next(iter(KERNELS))
SPLITTING = SU2 | {"dt": 0.01, "time": 20_000}
TARGETS = {
    "this processor": {},
    "AVX2": {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"},
    "generic x86-64": {"NUMBA_CPU_NAME": "generic"},
}


@one_core()
def kernels():
    rows, limits = [], []
    for name, (keys, arguments, seeds) in KERNELS.items():
        steps = round(keys["time"] / keys["dt"])
        contenders = {
            "scalar": partial(yardstick, "scalar", arguments, keys["dt"], 2 * steps),
            "vector": partial(yardstick, "vector", arguments, keys["dt"], 2 * steps),
            "ours": partial(ours, keys, seeds),
            "peak": peak_gflops,
        }
        if name == EULER:
            contenders |= {"pyito": peers.pyito_euler(), "diffrax": peers.diffrax_euler()}
        ns = interleaved(contenders)
        columns = ("pyito", "diffrax", "scalar", "vector", "ours")
        times = [spread(ns[column]) if column in ns else "" for column in columns]
        rows.append([name, *times, spread(ns["vector"] / ns["ours"], "×")])
        flops = flops_of_a_step(keys)
        rate = flops / ns["ours"]
        shares = spread(rate), spread(ns["peak"]), spread(100 * rate / ns["peak"], "%")
        limits.append([name, figure(flops), *shares])
    head = [
        "ns for a step",
        "pyito",
        "diffrax",
        "C++ scalar",
        "C++ SIMD",
        "gaugecool",
        "C++ SIMD / ours",
    ]
    return "\n\n".join(
        [table(head, rows), table(["", "flops", "GFlop/s", "FMA peak", "share of peak"], limits)]
    )


@one_core()
def links():
    sizes, rows = (4, 16, 64, 512), []
    for cooling, link_steps in (("none", 3e6), ("gradient", 1e6), ("optimal", 5e6)):
        # N dt is the paper's, as it decides how large the exponentials' arguments are.
        jobs = {}
        for n in sizes:
            dt, steps = 3.2e-4 / n, min(500_000 // n, 20_000)  # too few to diverge
            keys = SU3 | {"cooling": cooling, "N": n, "dt": dt, "time": dt * steps}
            jobs[n] = partial(ours, keys, round(link_steps / (n * steps)))
        ns = interleaved(jobs, 3)
        medians = [np.median(values) for values in ns.values()]
        rows.append([cooling, *map(spread, ns.values()), f"{max(medians) / min(medians):.2f}×"])
    return table(["ns for an SU(3) link", *(f"N = {n}" for n in sizes), "largest / least"], rows)


@one_core()
def replicas():
    shapes = {"32 points × 1": (32, 1), "4 points × 8": (4, 8), "1 point × 8": (1, 8)}
    jobs = {
        "SU(2), Euler": KERNELS[EULER][0] | {"time": 100},
        "SU(2), splitting": SPLITTING | {"time": 50_000},
        "SU(3), optimal": SU3 | {"time": 2},
    }
    rows = []
    for name, keys in jobs.items():
        shaped = {
            shape: partial(
                ours,
                keys | {"replicas": count, "time": keys["time"] * 32 / (points * count)},
                points,
            )
            for shape, (points, count) in shapes.items()
        }
        rows.append([name, *map(spread, interleaved(shaped, 3).values())])
    return table(["ns for a step; points × replicas", *shapes], rows)


def _kernel_nanoseconds(keys, diagnosed=True):
    chains = batch_of(keys).chains
    if not diagnosed:
        chains.schedule = dataclasses.replace(chains.schedule, samples_per_diagnosis=2**40)
    chains.advance(0)
    steps = chains.schedule.steps // 20
    return seconds(chains.advance, steps) * 1e9 / (steps * chains.count * chains.schedule.links)


@one_core()
def diagnostics():
    jobs = {name: keys for name, (keys, _, _) in KERNELS.items()}
    jobs |= {"SU(2) eigenvalues, splitting": SPLITTING}
    jobs |= {
        "SU(2), N = 1, Euler, cooling: optimal": {"A": 1, "B": 0.2, "time": 1000, "scheme": "euler"}
    }
    jobs |= {
        "SU(2), N = 16, the cooling flow": {"A": 1, "B": 0.2, "N": 16, "alpha": 1, "time": 500}
    }
    rows = []
    for name, keys in jobs.items():
        ns = interleaved({on: partial(_kernel_nanoseconds, keys, on) for on in (True, False)}, 41)
        rows.append([name, spread(np.round(100 * (1 - ns[False] / ns[True]), 1), "%")])
    return table(["", "diagnostics' share of the kernel's time"], rows)


def targets():
    def measure(environment):
        call = [sys.executable, __file__]
        return json.loads(subprocess.check_output(call, env=os.environ | environment))

    with one_core():
        ns = interleaved({name: partial(measure, env) for name, env in TARGETS.items()}, 3)
    rows = []
    for name, environment in TARGETS.items():
        call = [
            sys.executable,
            "-m",
            "pytest",
            "-q",
            "-n",
            "2",
            *("-m", "not slow", "-k", "not 4 and not 8"),
            *HERE.parent.glob("test_kernel_*.py"),
        ]
        tests = subprocess.run(call, env=os.environ | environment, capture_output=True, text=True)
        outcome = tests.stdout.splitlines()[-1].partition(" in ")[0]
        rows.append([name, *map(spread, ns[name].T), outcome])
    head = ["ns, kernel alone", "SU(2) Euler", "SU(3) none", "gradient", "optimal", "kernel tests"]
    return table(head, rows)


if __name__ == "__main__":
    print(
        [
            np.median([_kernel_nanoseconds(keys) for _ in range(9)]).item()
            for keys, _, _ in KERNELS.values()
        ]
    )
