"""The complex logarithm on lanes."""

import math

from gaugecool.kernels.algebra.complexes import TINY, Complex
from gaugecool.kernels.algebra.elementary import arctan_near_zero, log
from gaugecool.kernels.simd.lanes import Real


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
