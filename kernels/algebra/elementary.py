"""log, exp, sin, cos and arctan on lanes, by polynomials, to a few units in the last place."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache

from gaugecool.kernels.simd.lanes import Bits, Real
from gaugecool.kernels.simd.memory import amended

# Adding this rounds to an integer, and leaves that integer in the low bits.
ROUNDER = 1.5 * 2.0**52
# π and ln 2 in pieces short enough that a multiple of the first is exact.
PI_PIECES = (3.1415926534682512, 1.2154201013012384e-10)
LN2_PIECES = (0.6931471803691238, 1.9082149292705877e-10)
BITS_OF_ONE = 0x3FF << 52
BITS_OF_SQRT_HALF = 0x3FE6A09E667F3BCD

_SERIES: dict[str, Callable[[int], Fraction]] = {
    "sin": lambda k: Fraction((-1) ** (k + 1), math.factorial(2 * k + 3)),
    "cos": lambda k: Fraction((-1) ** (k + 1), math.factorial(2 * k + 2)),
    "sinh": lambda k: Fraction(1, math.factorial(2 * k + 3)),
    "cosh": lambda k: Fraction(1, math.factorial(2 * k + 2)),
    "artanh": lambda k: Fraction(1, 2 * k + 3),
    "arctan": lambda k: Fraction((-1) ** (k + 1), 2 * k + 3),
}


@cache
def _economized(name: str, reach: float, degree: int) -> list[float]:
    """Chebyshev economization on 0 ≤ z ≤ reach, in fractions so that all machines agree."""
    series = [_SERIES[name](k) for k in range(degree + 8)]
    for top in range(len(series) - 1, degree, -1):
        chebyshev = [
            Fraction(top * math.comb(top + k, 2 * k), top + k) * (-4 / Fraction(reach)) ** k
            for k in range(top + 1)
        ]
        share = series[top] / chebyshev[top]
        series = [series[k] - share * chebyshev[k] for k in range(top)]
    return [float(coefficient) for coefficient in series]


def _horner(z: Real, coefficients: Sequence[float]) -> Real:
    total = Real(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * z + coefficient
    return total


def _series(name: str, z: Real, reach: float, degree: int) -> Real:
    """The function of x = √z, over x if it is odd. Two chains in z² halve the latency."""
    coefficients = [1.0, *_economized(name, reach, degree)]
    if degree < 2:
        return _horner(z, coefficients)
    square = z * z
    return _horner(square, coefficients[0::2]) + z * _horner(square, coefficients[1::2])


def as_index(whole: Real) -> Bits:
    """A whole number from 0 to 2^32, as an integer."""
    return (whole + ROUNDER).bits() & 0xFFFFFFFF


def ceiling(x: Real) -> Real:
    """For |x| < 2^51. A whole x may give x + 1."""
    return ((x + 0.5) + ROUNDER) - ROUNDER


def log(x: Real) -> Real:
    """For finite x > 0."""
    shifted = x.bits() + (BITS_OF_ONE - BITS_OF_SQRT_HALF)
    exponent = ((shifted >> 52) | (0x433 << 52)).real() - (2.0**52 + 1023)
    mantissa = ((shifted & (2**52 - 1)) + BITS_OF_SQRT_HALF).real()
    ratio = (mantissa - 1) / (mantissa + 1)
    return exponent * math.log(2) + (ratio + ratio) * _series("artanh", ratio * ratio, 0.0295, 6)


def exp(x: Real) -> Real:
    """Saturates at e^±700, and keeps NaN."""
    bounded = x.at_least(-700).at_most(700)
    rounded = bounded * (1 / math.log(2)) + ROUNDER
    doublings, exponent = rounded - ROUNDER, rounded.bits() << 52
    rest = bounded - doublings * LN2_PIECES[0] - doublings * LN2_PIECES[1]
    cosh = _series("cosh", rest * rest, 0.1202, 4)
    sinh = rest * _series("sinh", rest * rest, 0.1202, 4)
    return ((cosh + sinh).bits() + exponent).real().unless(~(abs(x) > -1), x)


def cos_sin_near_zero(x: Real) -> tuple[Real, Real]:
    """For |x| ≤ π/2."""
    return _series("cos", x * x, 2.468, 7), x * _series("sin", x * x, 2.468, 6)


def cos_sinc(square: Real) -> list[Real]:
    """cos x and sin x / x, from x²."""

    def far() -> list[Real]:
        cos, sin = cos_sin(square.sqrt())
        return [cos, sin / square.sqrt()]

    near = [_series("cos", square, 2.468, 7), _series("sin", square, 2.468, 6)]
    return amended(near, square > 2.468, far)


def arctan_near_zero(x: Real) -> Real:
    """For |x| ≤ tan π/8."""
    return x * _series("arctan", x * x, 0.1716, 11)


def cos_sin(x: Real) -> tuple[Real, Real]:
    rounded = x * (1 / math.pi) + ROUNDER
    half_turns, sign = rounded - ROUNDER, rounded.bits() << 63
    cos, sin = cos_sin_near_zero(x - half_turns * PI_PIECES[0] - half_turns * PI_PIECES[1])
    return (cos.bits() ^ sign).real(), (sin.bits() ^ sign).real()


def small_exponentials(x: Real, y: Real) -> list[Real]:
    """cos x, sin x, e^y and e^−y. Quick where |x| < 0.1 and |y| < 1/128, and right anywhere."""
    cosh, sinh = _series("cosh", y * y, 2.0**-14, 1), y * _series("sinh", y * y, 2.0**-14, 1)
    cos, sin = _series("cos", x * x, 0.01, 3), x * _series("sin", x * x, 0.01, 2)
    return amended(
        [cos, sin, cosh + sinh, cosh - sinh],
        (x * x).rounded() + (y * y) * (0.01 * 2**14) > 0.01,
        lambda: [*cos_sin(x), exp(y), exp(-y)],
    )
