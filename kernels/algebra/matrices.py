"""A complex n × n matrix in each lane.

Up to n = 3 a matrix lives in registers, and its operations are unrolled. Larger ones live on the
stack and loop over their rows, which keeps compilation short.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from gaugecool.kernels.algebra.complexes import ONE, ZERO, Complex, Number, squared_length, total
from gaugecool.kernels.simd.control import Index, Mask, loop
from gaugecool.kernels.simd.lanes import Real
from gaugecool.kernels.simd.memory import Cell, Rows, Slots

LARGEST_UNROLLED = 3
Entry = Callable[[Index, int], Complex]


def _on_diagonal(i: Index, j: int, diagonal: Complex, elsewhere: Complex) -> Complex:
    if isinstance(i, int):
        return diagonal if i == j else elsewhere
    return elsewhere.unless(i.equals(j), diagonal)


class Matrix:
    """Made from `entry(i, j)`. If it is known to be `hermitian`, only one triangle is computed."""

    def __init__(self, n: int, entry: Entry, *, hermitian: bool = False) -> None:
        self.n = n
        self.unrolled = n <= LARGEST_UNROLLED
        self.hermitian = hermitian and self.unrolled
        self.size = n * n if self.hermitian else 2 * n * n
        self._entries: dict[Index, Complex] | Slots[Complex]
        if not self.unrolled:
            self._entries = Slots(Rows.on_stack(self.size), ZERO)
            self._fill(self._entries, entry)
            return
        self._entries = {}
        for i in range(n):
            for j in range(n):
                value = self[j, i].conj() if self.hermitian and j < i else entry(i, j)
                self._entries[i * n + j] = Complex(value.re) if self.hermitian and i == j else value

    def _fill(self, entries: Slots[Complex], entry: Entry) -> None:
        with loop(0, self.n) as i:
            for j, value in enumerate([entry(i, j) for j in range(self.n)]):
                entries[i * self.n + j] = value

    @staticmethod
    def diagonal(entries: Sequence[Complex]) -> Matrix:
        return Matrix(len(entries), lambda i, j: _on_diagonal(i, j, entries[j], ZERO))

    @staticmethod
    def identity(n: int) -> Matrix:
        return Matrix.diagonal([ONE] * n)

    @staticmethod
    def of(entries: Sequence[Sequence[Complex]]) -> Matrix:
        n = len(entries)
        flat = [entry for row in entries for entry in row]
        table = (
            dict(enumerate(flat))
            if n <= LARGEST_UNROLLED
            else Slots(Rows.on_stack(2 * n * n), ZERO)
        )
        for index, entry in enumerate(flat):
            table[index] = entry
        return Matrix(n, lambda i, j: table[i * n + j])  # type: ignore[index]

    def __getitem__(self, index: tuple[Index, Index]) -> Complex:
        return self._entries[index[0] * self.n + index[1]]

    def __matmul__(self, other: Matrix) -> Matrix:
        return self.times(other)

    def times(self, other: Matrix, *, hermitian: bool = False) -> Matrix:
        def entry(i: Index, j: int) -> Complex:
            return total(self[i, k] * other[k, j] for k in range(self.n))

        return Matrix(self.n, entry, hermitian=hermitian)

    def __add__(self, other: Matrix | Number) -> Matrix:
        """A number stands for that multiple of the identity."""
        if isinstance(other, Matrix):
            both = self.hermitian and other.hermitian
            return Matrix(self.n, lambda i, j: self[i, j] + other[i, j], hermitian=both)
        shift = Complex.of(other).rounded()
        return Matrix(
            self.n,
            lambda i, j: self[i, j] + _on_diagonal(i, j, shift, ZERO),
            hermitian=self.hermitian and shift.im.constant == 0,
        )

    def __mul__(self, factor: Number) -> Matrix:
        scale = Complex.of(factor)
        hermitian = self.hermitian and scale.im.constant == 0
        return Matrix(self.n, lambda i, j: self[i, j] * scale, hermitian=hermitian)

    def __neg__(self) -> Matrix:
        return self * -1

    def __sub__(self, other: Matrix | Number) -> Matrix:
        return self + -other

    def times_diagonal(self, entries: Sequence[Number]) -> Matrix:
        return Matrix(self.n, lambda i, j: self[i, j] * entries[j])

    def dagger(self) -> Matrix:
        return Matrix(self.n, lambda i, j: self[j, i].conj())

    def squares(self) -> tuple[Matrix, Matrix]:
        """M M† and M† M. Their diagonals are sums of the same |M_ij|²."""

        def square(m: Matrix) -> Matrix:
            def entry(i: Index, j: int) -> Complex:
                if isinstance(i, int) and i == j:
                    return total(Complex(m[i, k].norm().rounded()) for k in range(m.n))
                return total(m[i, k] * m[j, k].conj() for k in range(m.n))

            return Matrix(m.n, entry, hermitian=True)

        return square(self), square(self.dagger())

    def rounded(self) -> Matrix:
        return Matrix(self.n, lambda i, j: self[i, j].rounded(), hermitian=self.hermitian)

    def trace(self) -> Complex:
        return total(self[i, i] for i in range(self.n))

    def traceless(self) -> Matrix:
        return self - self.trace() / self.n

    def known_traceless(self) -> Matrix:
        """The last entry follows from the others, so whatever computed it is dropped."""
        last = self.n - 1
        corner = -total(self[i, i] for i in range(last))
        return Matrix(
            self.n,
            lambda i, j: _on_diagonal(i, j, corner, self[i, j]) if j == last else self[i, j],
            hermitian=self.hermitian,
        )

    def norm(self) -> Real:
        """The squared Frobenius norm."""
        columns = range(self.n)
        if self.unrolled:
            return sum((squared_length(self[i, j] for j in columns) for i in columns), Real(0))
        result = Cell(Real(0))
        with loop(0, self.n) as i:
            result.set(result.get() + squared_length(self[i, j] for j in columns))
        return result.get()

    def unless(self, condition: Mask, other: Matrix) -> Matrix:
        return Matrix(
            self.n,
            lambda i, j: self[i, j].unless(condition, other[i, j]),
            hermitian=self.hermitian and other.hermitian,
        )

    def store(self, rows: Rows) -> None:
        """Row by row. A Hermitian matrix puts its imaginary parts in the lower triangle."""
        if not self.unrolled:
            self._fill(Slots(rows, ZERO), lambda i, j: self[i, j])
            return
        for index in range(self.n**2):
            i, j = divmod(index, self.n)
            if self.hermitian:
                rows[index] = self[i, j].re if i <= j else self[j, i].im
            else:
                self[i, j].store(rows + 2 * index)

    def load(self, rows: Rows) -> Matrix:
        n = self.n
        if self.hermitian:
            return Matrix(n, lambda i, j: Complex(rows[i * n + j], rows[j * n + i]), hermitian=True)
        return Matrix(n, lambda i, j: Slots(rows, ZERO)[i * n + j])
