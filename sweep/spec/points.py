"""From a sweep's settings to its points: their couplings, their steps, their noise, their cost."""

from __future__ import annotations

import math
import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gaugecool.kernels.sampling.schedule import Schedule
from gaugecool.spec.grid import Settings, column, group_size, shape_of
from gaugecool.spec.methods import METHODS

Floats = NDArray[np.float64]

# Points share a vector only if they take the same steps, so default steps come from a ladder.
LADDER = np.array(
    [float(f"{rung}e{power}") for power in range(-20, 0) for rung in (1, 2, 2.5, 4, 5)]
)
# Samples lie at most this far apart in the loop's own time N t, well within its correlation time.
SAMPLE_SPACING = 0.04


@dataclass
class Points:
    """Some points of a grid, given by their flat indices in it."""

    settings: Settings
    indices: NDArray[np.intp]

    @staticmethod
    def spread_over(settings: Settings, count: int = 4096) -> Points:
        """All points of a small grid, or a fair sample of a large one."""
        size = math.prod(shape_of(settings))
        if size <= count:
            return Points(settings, np.arange(size))
        return Points(settings, np.random.default_rng(0).integers(size, size=count))

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, chosen: NDArray[Any]) -> Points:
        return Points(self.settings, self.indices[chosen])

    def column(self, name: str) -> NDArray[Any]:
        return column(self.settings, name, self.indices)

    @property
    def n(self) -> int:
        return group_size(self.settings)

    @cached_property
    def method(self) -> NDArray[np.str_]:
        return self.column("cooling" if self.settings["model"] == "links" else "scheme")

    def gradient_setting(self, name: str) -> NDArray[Any]:
        """0 where it has no effect, so that it changes neither the noise nor the step there."""
        return np.where(self.method == "gradient", self.column(name), 0)

    @cached_property
    def couplings(self) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
        if "A" in self.settings:
            half = (self.column("A") + 1j * self.column("B")) / 2
            return half, half
        if "beta1" in self.settings:
            return self.column("beta1") + 0j, self.column("beta2") + 0j
        beta, kappa, mu = (self.column(name) + 0j for name in ("beta", "kappa", "mu"))
        with np.errstate(all="ignore"):
            return beta + kappa * np.exp(mu), beta.conj() + kappa * np.exp(-mu)

    @cached_property
    def strength(self) -> Floats:
        """|β₁| + |β₂|, which sets the action's time scale."""
        return np.asarray(np.abs(self.couplings[0]) + np.abs(self.couplings[1]))

    def of_method(self, attribute: str, *arguments: Any) -> Floats:
        """An attribute of each point's method, called on the arguments if there are any."""
        result = np.zeros(len(self))
        for name in np.unique(self.method):
            value = getattr(METHODS[name], attribute)
            result = np.where(
                self.method == name, value(*arguments) if arguments else value, result
            )
        return result

    @cached_property
    def accurate_dt(self) -> Floats:
        """The largest step that keeps the step error of O_1 under about 2e-3."""
        strength = np.maximum(self.strength, 1e-9)
        return np.asarray(self.of_method("accurate_step", self.n, strength) / self.column("N"))

    @cached_property
    def dt(self) -> Floats:
        if "dt" in self.settings:
            return self.column("dt")
        # Gradient cooling overshoots beyond α dt = 1/16, and sooner away from SU(n).
        stable = 0.01 / np.maximum(self.gradient_setting("alpha"), 1e-9)
        largest = np.minimum(np.minimum(self.accurate_dt, stable), self.settings["time"])
        return LADDER[(np.searchsorted(LADDER, largest * (1 + 1e-9)) - 1).clip(0)]

    @property
    def steps(self) -> Floats:
        return np.asarray((self.settings["time"] + self.settings["burn_in"]) / self.dt)

    def seconds(self) -> Floats:
        """A rough estimate of each point's core time."""
        links, iterations = self.column("N"), self.gradient_setting("iterations")
        nanoseconds = self.of_method("nanoseconds", self.n, links, iterations)
        summary = 4e-5 if self.n == 2 else 4e-4 * self.n
        return np.asarray(self.steps * self.settings["replicas"] * nanoseconds * 1e-9 + summary)

    def noise_identity(self) -> list[NDArray[np.uint64]]:
        """The words from which a point's noise is hashed: its values, never its place."""
        beta1, beta2 = self.couplings
        names, places = np.unique(self.method, return_inverse=True)
        methods = np.array([zlib.crc32(f"{name} {self.n}".encode()) for name in names])[places]
        reals = [beta1.real, beta1.imag, beta2.real, beta2.imag, self.dt]
        reals.append(self.gradient_setting("alpha"))
        # The last bits of e^μ differ between machines, and must not pick another stream.
        rounded = [((x + 0.0).view(np.uint64) + np.uint64(2**11)) >> np.uint64(12) for x in reals]
        wholes = [
            self.column("seed"),
            methods,
            self.column("N"),
            self.gradient_setting("iterations"),
        ]
        return [*(whole.astype(np.uint64) for whole in wholes), *rounded]

    def by_schedule(self) -> dict[Schedule, NDArray[np.intp]]:
        """The positions of the points that can share vectors."""
        columns = self.method, self.column("N"), self.gradient_setting("iterations"), self.dt
        groups: dict[tuple[Any, ...], list[int]] = {}
        for position, kind in enumerate(zip(*(values.tolist() for values in columns), strict=True)):
            groups.setdefault(kind, []).append(position)
        schedules: dict[Schedule, list[int]] = {}
        for kind, positions in groups.items():
            schedules.setdefault(self._schedule(*kind), []).extend(positions)
        return {schedule: np.array(positions) for schedule, positions in schedules.items()}

    def _schedule(self, method: str, links: int, iterations: int, dt: float) -> Schedule:
        measured, replicas = max(round(self.settings["time"] / dt), 1), self.settings["replicas"]
        spacing = SAMPLE_SPACING / (links * dt) + 1e-9
        stride = max(int(min(METHODS[method].stride, spacing, measured / 32)), 1)
        burn_in = round(self.settings["burn_in"] / dt)
        return Schedule(
            self.n, method, links, burn_in, measured, stride, iterations, self.settings["trace"]
        ).with_blocks(max(256 // replicas, 16), max(64 // replicas, 1))
