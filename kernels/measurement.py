"""What a sample adds to a chain's tallies. Their size does not depend on the run's length."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass

from gaugecool.kernels.complexes import ZERO, Complex, total
from gaugecool.kernels.elementary import log
from gaugecool.kernels.model import Model
from gaugecool.kernels.sampling.schedule import (
    CUTOFFS,
    DIVERGED_DELTA_F,
    DIVERGED_Y,
    DRIFT_EDGES,
    POWERS,
    Y_EDGES,
)
from gaugecool.kernels.simd.control import Int, Mask, when
from gaugecool.kernels.simd.lanes import Bits, Real
from gaugecool.kernels.simd.memory import Rows, Slots, amended, where

# The rows of `peaks`. A spread is e^(2y), which needs no logarithm.
SPREAD, MEASURED_SPREAD, DELTA_F, DIVERGED_STEP = range(4)
PEAK_ROWS = 4
SHELLS = len(CUTOFFS) + 1


def _bin(value: Real, edges: Sequence[float]) -> Bits:
    """NaN goes to the first bin, so that the index is always in range."""
    below = edges[1] * 0.8
    clipped = Real(below).at_least(value).at_most(edges[-1])
    return (clipped.bits() >> 51) - (struct.unpack("<Q", struct.pack("<d", below))[0] >> 51)


def power_sums(mu: list[Complex]) -> dict[int, Complex]:
    """O_k = tr P^k."""
    if len(mu) == 2:
        first = mu[0] + mu[1]
        second = first * first - 2
        return {1: first, 2: second, 3: first * (second - 1)}
    sums = {}
    for sign, bases in ((-1, [1 / z for z in mu]), (1, mu)):
        powers = bases
        for k in (1, 2, 3):
            sums[sign * k] = total(powers)
            powers = [power * base for power, base in zip(powers, bases, strict=True)]
    return {k: sums[k] for k in POWERS}


def generator_on_trace(o: dict[int, Complex], n: int, beta1: Complex, beta2: Complex) -> Complex:
    """L O_1 = −2 (n² − 1)/n O_1 − 2 tr([β₁ P − β₂ P⁻¹]₀ P), for one link."""
    if n == 2:
        return o[1] * -3 + (beta1 + beta2) * (2 - o[2])
    mean_force = (beta1 * o[1] - beta2 * o[-1]) / n
    return (o[1] * (n - 1 / n) + beta1 * o[2] - beta2 * n - mean_force * o[1]) * -2


@dataclass
class Tallies:
    peaks: Rows
    squares: Rows
    blocks: Rows
    y_histogram: Rows
    drift_histogram: Rows
    shells: Rows
    trace: Rows

    def alive(self) -> Mask:
        return self.peaks[DIVERGED_STEP] < 1


class Sample:
    """A look at a chain, which leaves the chain as it is."""

    def __init__(self, model: Model, tallies: Tallies) -> None:
        self.model, self.tallies = model, tallies
        self.mu = [z.rounded() for z in model.eigenvalues()]
        self.spread = self.mu[0].norm().rounded()
        if model.n > 2:
            for norm in (z.norm() for z in self.mu):
                # NaN in any eigenvalue must reach the result.
                self.spread = self.spread.at_least(norm).at_least(1 / norm) + (norm - norm)

    def _raise_peak(self, row: int, value: Real, lanes: Mask) -> None:
        old = self.tallies.peaks[row]
        self.tallies.peaks[row] = old.unless(lanes & (value > old) & (value < math.inf), value)

    def watch(self, step: Int) -> Mask:
        """Track the peaks and note divergence. Returns the lanes that are out of bounds."""
        model, peaks, alive = self.model, self.tallies.peaks, self.tallies.alive()
        sane = self.spread < math.exp(2 * DIVERGED_Y)
        if model.diagonal and model.n == 2:  # ΔF grows with y, so only a new y can set a new peak
            record = self.spread > peaks[SPREAD]
            delta_f = amended(Real(0), record, lambda: model.delta_f(self.mu))
        else:
            delta_f = model.delta_f(self.mu)
        self._raise_peak(DELTA_F, delta_f, alive & sane if model.diagonal else alive)
        self._raise_peak(SPREAD, self.spread, alive)
        if not model.diagonal:
            sane &= delta_f < DIVERGED_DELTA_F
        with when((~sane).any(), rare=True):
            peaks[DIVERGED_STEP] = peaks[DIVERGED_STEP].unless(alive & ~sane, Real.of(step))
        return ~sane

    def _observables(self) -> dict[int, Complex]:
        sums = power_sums(self.mu)
        if self.model.n == 2:  # tr P^k is real on SU(2): what is left is round-off
            return {k: z.unless(self.model.real_action, Complex(z.re)) for k, z in sums.items()}
        return sums

    def accumulate(self, block: Int) -> None:
        series = [part for z in self._observables().values() for part in (z.re, z.im)]
        sums, squares = self.tallies.blocks + block * len(series), self.tallies.squares
        for row, value in enumerate(series):
            sums[row] += value
            squares[row] += value * value
        self._raise_peak(MEASURED_SPREAD, self.spread, self.tallies.alive())

    def diagnose(self, block: Int, drift_scale: Real) -> None:
        """`drift_scale` is 1 over the largest squared norm that the force can have on SU(n)."""
        model, tallies, y = self.model, self.tallies, log(self.spread) / 2
        weight = Real(0).unless(tallies.alive(), 1)
        drift = (model.force_norm(self.mu) * drift_scale).sqrt()
        tallies.y_histogram.add_at(_bin(y, Y_EDGES), weight)
        tallies.drift_histogram.add_at(_bin(drift, DRIFT_EDGES), weight)
        term = generator_on_trace(self._observables(), model.n, model.beta1, model.beta2)
        shell = _bin(y, (0, *CUTOFFS)) << 1
        shells = tallies.shells + block * (2 * SHELLS)
        shells.add_at(shell, term.re)
        (shells + 1).add_at(shell, term.im)

    def record(self, index: Int) -> None:
        entry = [Complex(self.model.delta_f(self.mu).at_least(0)), *self.mu]
        valid = self.tallies.alive() & (self.spread < math.inf)
        blank = [Complex(math.nan, math.nan)] * len(entry)
        Slots(self.tallies.trace, [ZERO] * len(entry))[index] = where(valid, entry, blank)
