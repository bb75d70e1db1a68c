"""A batch of chains, as Python sees it: pack them into lanes, advance them, read their tallies."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gaugecool.kernels import eigenvalues, links, measurement, su2
from gaugecool.kernels.model import PARAMETER_ROWS, Model
from gaugecool.kernels.noise import noise_rows
from gaugecool.kernels.program import Clock, program
from gaugecool.kernels.sampling.schedule import DRIFT_EDGES, Y_EDGES, Schedule
from gaugecool.kernels.simd.jit import compiled, lane_array, native_width

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

MODELS: dict[str, type[Model]] = {
    "none": links.Links,
    "gradient": links.GradientCooledLinks,
    "optimal": links.OptimallyCooledLinks,
    "euler": eigenvalues.Euler,
    "splitting": eigenvalues.Splitting,
}
SU2_MODELS = MODELS | {"euler": su2.Su2Euler, "splitting": su2.Su2Splitting}


def is_real_action(beta1: Complexes, beta2: Complexes) -> NDArray[np.bool_]:
    """β₂ = conj β₁, up to the round-off of computing them."""
    return np.asarray(np.abs(beta2 - beta1.conj()) <= 1e-15 * np.abs(beta1))


@dataclass
class Results:
    """Complex series come as Re, Im, Re, Im, … Tallies keep the chain last, as the lanes do."""

    y_max: Floats
    measured_y_max: Floats
    delta_f_max: Floats
    diverged_step: Floats  # 0 if it did not
    squares: Floats  # (series, chain)
    block_sums: Floats  # (block, series, chain)
    y_histogram: Floats  # (bin, chain)
    drift_histogram: Floats
    shell_sums: Floats  # (block, shell, Re or Im, chain): L O_1, between one cutoff and the next
    delta_f: Floats  # (chain, t)
    eigenvalues: Complexes  # (chain, t, j)


class Chains:
    """Chains with one schedule. Each has its own couplings, dt, α and generator state."""

    def __init__(
        self,
        schedule: Schedule,
        beta1: Complexes,
        beta2: Complexes,
        dt: Floats,
        alpha: Floats,
        generators: NDArray[np.uint64],
        width: int | None = None,
    ) -> None:
        n, self.schedule, self.count = schedule.n, schedule, len(generators)
        self.model = (SU2_MODELS if n == 2 else MODELS)[schedule.method]
        registers = 1 << ((self.count - 1) // native_width()).bit_length()
        self.width = width or native_width() * min(registers, self.model.widest(n))
        self.groups = -(-self.count // self.width)
        self.step = 0
        if n == 2:  # only the sum matters, and it alone decides whether the action is real
            beta1 = beta2 = (beta1 + beta2) / 2
        real = is_real_action(beta1, beta2)
        start = self.model.start(n, schedule.links).ravel().view(float)
        rows = {
            "parameters": PARAMETER_ROWS,
            "state": len(start),
            "noise": noise_rows(self.model.normals(n)),
            "peaks": measurement.PEAK_ROWS,
            "squares": schedule.series,
            "blocks": schedule.blocks * schedule.series,
            "y_histogram": len(Y_EDGES),
            "drift_histogram": len(DRIFT_EDGES),
            "shells": schedule.boundary_blocks * measurement.SHELLS * 2,
            "trace": schedule.trace * (n + 1) * 2,
        }
        # With `step`, this is all that a checkpoint needs.
        self.memory = {name: lane_array(self.groups, k, self.width) for name, k in rows.items()}
        columns = [beta1.real, beta1.imag, beta2.real, beta2.imag, dt, alpha, real]
        self.write("parameters", np.stack(columns, axis=1))
        self.write("noise", generators.view(float))
        self.memory["state"][:] = start[:, None]
        self.memory["trace"][:] = np.nan
        self._origin = lane_array(1, len(start), self.width)
        self._origin[:] = start[:, None]
        self._scratch = lane_array(1, 2 * len(start), self.width)
        self._trace_steps = schedule.trace_steps()
        self.program = partial(program, self.model, n)
        self.kernel = compiled(f"SU({n}), {schedule.method}", self.program, self.width)

    def write(self, name: str, values: Floats) -> None:
        """Set the first rows of an array from (chain, row). Spare lanes repeat the last chain."""
        chains = np.arange(self.groups * self.width).clip(max=self.count - 1)
        lanes = values[chains].reshape(self.groups, self.width, -1).transpose(0, 2, 1)
        self.memory[name][:, : values.shape[1]] = lanes

    def read(self, name: str, *shape: int) -> NDArray[Any]:
        by_chain = np.ascontiguousarray(self.memory[name].transpose(0, 2, 1))
        flat = by_chain.reshape(self.groups * self.width, by_chain.shape[2])[: self.count]
        return flat.reshape(self.count, *shape) if shape else flat

    def _tally(self, name: str, *shape: int) -> Floats:
        by_row = self.memory[name].transpose(1, 0, 2).copy()
        return np.ascontiguousarray(by_row.reshape(*shape, -1)[..., : self.count])

    @property
    def finished(self) -> bool:
        return self.step == self.schedule.steps

    def advance(self, steps: int) -> None:
        """Take up to so many steps. How a run is cut into calls changes no bit of it."""
        stop = min(self.step + steps, self.schedule.steps)
        traced = int(np.searchsorted(self._trace_steps, self.step, side="right"))
        fixed = [getattr(self.schedule, name) for name in Clock._fields[3:]]
        clock = np.array([self.step, stop, traced, *fixed], dtype=np.int64)
        self.kernel(clock, self._trace_steps, self._origin, self._scratch, *self.memory.values())
        self.step = stop

    def results(self) -> Results:
        schedule, peaks = self.schedule, self.read("peaks")
        trace = self.read("trace", schedule.trace, 2 * schedule.n + 2).view(complex)
        return Results(
            y_max=np.log(peaks[:, measurement.SPREAD].clip(min=1)) / 2,
            measured_y_max=np.log(peaks[:, measurement.MEASURED_SPREAD].clip(min=1)) / 2,
            delta_f_max=peaks[:, measurement.DELTA_F],
            diverged_step=peaks[:, measurement.DIVERGED_STEP],
            squares=self._tally("squares", schedule.series),
            block_sums=self._tally("blocks", schedule.blocks, schedule.series),
            y_histogram=self._tally("y_histogram", len(Y_EDGES)),
            drift_histogram=self._tally("drift_histogram", len(DRIFT_EDGES)),
            shell_sums=self._tally("shells", schedule.boundary_blocks, measurement.SHELLS, 2),
            delta_f=trace[:, :, 0].real,
            eigenvalues=trace[:, :, 1:],
        )
