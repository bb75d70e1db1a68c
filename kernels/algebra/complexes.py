"""A complex number in each lane."""

from __future__ import annotations

from collections.abc import Iterable

from gaugecool.kernels.algebra.elementary import cos_sin, exp, log
from gaugecool.kernels.simd.control import Mask
from gaugecool.kernels.simd.lanes import Real, Scalar
from gaugecool.kernels.simd.memory import Rows

TINY = 1e-300


class Complex:
    size = 2

    def __init__(self, re: Scalar, im: Scalar = 0.0) -> None:
        self.re, self.im = Real.of(re), Real.of(im)

    @staticmethod
    def of(value: Number) -> Complex:
        if isinstance(value, Complex):
            return value
        return Complex(value) if isinstance(value, Real) else Complex(value.real, value.imag)

    def __add__(self, other: Number) -> Complex:
        other = Complex.of(other)
        return Complex(self.re + other.re, self.im + other.im)

    def __neg__(self) -> Complex:
        return Complex(-self.re, -self.im)

    def __sub__(self, other: Number) -> Complex:
        return self + -other

    def __rsub__(self, other: complex) -> Complex:
        return -self + other

    def __mul__(self, other: Number) -> Complex:
        other = Complex.of(other)
        return Complex(
            self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re
        )

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Complex | Scalar) -> Complex:
        if isinstance(other, Complex):
            return self * other.conj() * (1 / other.norm())
        return self * (1 / other)

    def __rtruediv__(self, other: float) -> Complex:
        return self.conj() * (other / self.norm())

    def conj(self) -> Complex:
        return Complex(self.re, -self.im)

    def norm(self) -> Real:
        """|z|²"""
        return self.re * self.re + self.im * self.im

    def bound(self) -> Real:
        """Between |z| and √2 |z|, without a multiplication."""
        return abs(self.re) + abs(self.im)

    def phase(self) -> Complex:
        return self / self.norm().sqrt()

    def rounded(self) -> Complex:
        return Complex(self.re.rounded(), self.im.rounded())

    def exp(self) -> Complex:
        return Complex(*cos_sin(self.im)) * exp(self.re)

    def sqrt(self) -> Complex:
        """One of the two square roots."""
        large = ((self.norm().sqrt() + abs(self.re)) * 0.5 + TINY).sqrt()
        small = self.im * 0.5 / large
        return Complex(large, small).unless(self.re < 0, Complex(small, large))

    def sqrt_along(self, direction: Complex) -> Complex:
        """The square root that adds to `direction` without cancellation."""
        root = self.sqrt()
        return root.unless((root * direction.conj()).re < 0, -root)

    def cbrt(self) -> Complex:
        """One of the three cube roots, for |z| > 1e-150."""
        norm = self.norm() + TINY
        sign = Real(1).unless(self.re < 0, -1)
        unit = self * (sign / norm.sqrt())
        # Newton on 4c³ − 3c = cos φ, from a guess that is good to 2e-3 for |φ| ≤ π/2.
        cos = unit.re * (unit.re * -0.0222 + 0.1556) + 0.8666
        for _ in range(3):
            square = cos * cos
            cos = (cos * square * 8 + unit.re) / (square * 12 - 3)
        return Complex(cos, unit.im / (cos * cos * 4 - 1)) * (sign * exp(log(norm) / 6))

    def unless(self, condition: Mask, other: Complex) -> Complex:
        return Complex(self.re.unless(condition, other.re), self.im.unless(condition, other.im))

    def store(self, rows: Rows) -> None:
        rows[0], rows[1] = self.re, self.im

    def load(self, rows: Rows) -> Complex:
        return Complex(rows[0], rows[1])


Number = Complex | Real | complex
ZERO, ONE = Complex(0.0), Complex(1.0)


def total(terms: Iterable[Complex]) -> Complex:
    return sum(terms, ZERO)


def product(factors: Iterable[Complex]) -> Complex:
    result = ONE
    for factor in factors:
        result = result * factor
    return result


def squared_length(entries: Iterable[Complex]) -> Real:
    return sum((entry.norm() for entry in entries), Real(0))


def centred(entries: list[Complex]) -> list[Complex]:
    """The entries less their mean: the traceless part of a diagonal matrix."""
    entries = [entry.rounded() for entry in entries]
    mean = (total(entries) / len(entries)).rounded()
    return [entry - mean for entry in entries]
