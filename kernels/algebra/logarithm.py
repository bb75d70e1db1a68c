"""The complex logarithm on lanes."""

import math

from gaugecool.kernels.algebra.complexes import TINY, ZERO, Complex
from gaugecool.kernels.algebra.elementary import arctan_near_zero, log
from gaugecool.kernels.simd.control import Mask
from gaugecool.kernels.simd.lanes import Real

ARTANH_TERMS = 14


def argument(z: Complex) -> Real:
    """In [−π, π]."""
    x, y = abs(z.re), abs(z.im)
    small, large = x.at_most(y), y.at_least(x)
    past = small > large * math.tan(math.pi / 8)
    ratio = small.unless(past, small - large) / (large.unless(past, small + large) + TINY)
    angle = arctan_near_zero(ratio) + Real(0).unless(past, math.pi / 4)
    angle = angle.unless(y > x, math.pi / 2 - angle)
    angle = angle.unless(z.re < 0, math.pi - angle)
    return angle.unless(z.im < 0, -angle)


def complex_log(z: Complex) -> Complex:
    """The principal value, for 1e-150 < |z| < 1e150. It keeps NaN."""
    norm = z.norm().rounded()
    return Complex(log(norm) * 0.5 + (norm - norm), argument(z))


def artanh_over_root(square: Complex) -> tuple[Complex, Mask]:
    """artanh z / z by its series in z², and the lanes that are beyond the series' reach."""
    fourth = (square * square).rounded()
    even = odd = ZERO
    for k in reversed(range(0, ARTANH_TERMS, 2)):
        even, odd = even * fourth + 1 / (2 * k + 1), odd * fourth + 1 / (2 * k + 3)
    reach = (2.0**-53 * (2 * ARTANH_TERMS + 1)) ** (1 / ARTANH_TERMS)
    return even + odd * square, ~(square.norm() < reach**2)
