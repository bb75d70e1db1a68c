"""Chains that measure their own step error, against twins that take a larger step."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gaugecool.kernels.algebra.noise import generator_states
from gaugecool.kernels.dynamics.process import Parts
from gaugecool.kernels.dynamics.recipe import Floats, Inputs
from gaugecool.kernels.sampling.chains import Chains, Results
from gaugecool.kernels.sampling.schedule import COARSE_ERROR, Schedule


class PairedChains(Chains):
    """The twins cover the same time with noise of their own, and keep pace."""

    def __init__(self, schedule: Schedule, inputs: Inputs, generators: NDArray[np.uint64]) -> None:
        super().__init__(schedule, inputs, generators)
        parts = Parts.of(schedule.recipe)
        factor = round(COARSE_ERROR ** (1 / parts.scheme.order))
        burn_in, measured, stride = (
            -(-steps // factor) for steps in (schedule.burn_in, schedule.measured, schedule.stride)
        )
        coarse = replace(schedule, burn_in=burn_in, measured=measured, stride=stride, trace=0)
        # Cooling has no step error of its own in an observable, but must not come to overshoot.
        safe = np.maximum(parts.cooling.stable_step / inputs.dt, inputs.alpha) / factor
        self._twins = Chains(
            coarse.with_blocks(1, 1),
            replace(inputs, dt=inputs.dt * factor, alpha=np.minimum(inputs.alpha, safe)),
            generator_states(generators.T),
        )

    def _twin_step(self) -> int:
        return self.step * self._twins.schedule.steps // self.schedule.steps

    def advance(self, steps: int) -> None:
        super().advance(steps)
        self._twins.advance(max(self._twin_step() - self._twins.step, 0))

    def snapshot(self) -> dict[str, Floats]:
        twins = {f"twin_{name}": values for name, values in self._twins.snapshot().items()}
        return super().snapshot() | twins

    def resume(self, step: int, snapshot: Mapping[str, Floats]) -> None:
        twins = {name: snapshot[f"twin_{name}"] for name in self._twins.memory.arrays}
        super().resume(step, snapshot)
        self._twins.resume(self._twin_step(), twins)

    def results(self) -> Results:
        twins = self._twins.results()
        means = twins.block_sums[0] / self._twins.schedule.samples
        return replace(super().results(), coarse_means=np.where(twins.diverged_step, np.nan, means))
