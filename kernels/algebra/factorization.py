"""QR by Givens rotations, and what follows from it: determinants, inverses, the nearest SU(n)."""

from gaugecool.kernels.algebra.complexes import ONE, TINY, ZERO, Complex, product
from gaugecool.kernels.algebra.matrices import Matrix
from gaugecool.kernels.simd.control import Index, loop
from gaugecool.kernels.simd.memory import Rows, Slots, store


def _writable_rows(matrix: Matrix) -> tuple[Rows, Slots[list[Complex]]]:
    memory = Rows.on_stack(matrix.size)
    store(memory, matrix)
    return memory, Slots(memory, [ZERO] * matrix.n)


def qr(matrix: Matrix, block: Index | None = None) -> tuple[Matrix, Matrix]:
    """Q† in SU(n), and R = Q† M, whose leading `block` rows form an upper triangle.

    Rotations need no pivoting, so all lanes take the same path.
    """
    n = matrix.n
    block = n if block is None else block
    q_memory, q_rows = _writable_rows(Matrix.identity(n))
    r_memory, r_rows = _writable_rows(matrix)
    entries = Slots(r_memory, ZERO)
    with loop(0, block - 1) as top, loop(top + 1, block) as bottom:
        a, b = entries[top * n + top], entries[bottom * n + top]
        length = a.norm() + b.norm()
        scale = 1 / length.sqrt()
        a, b = (a * scale).unless(length < TINY, ONE), (b * scale).unless(length < TINY, ZERO)
        for rows in (q_rows, r_rows):
            pairs = list(zip(rows[top], rows[bottom], strict=True))
            rows[top] = [a.conj() * upper + b.conj() * lower for upper, lower in pairs]
            rows[bottom] = [a * lower - b * upper for upper, lower in pairs]
    return matrix.load(q_memory), matrix.load(r_memory)


def inverse(m: Matrix) -> Matrix:
    """For det M = 1."""
    n = m.n
    if n == 2:
        return Matrix.of([[m[1, 1], -m[0, 1]], [-m[1, 0], m[0, 0]]])
    if n == 3:

        def cofactor(j: Index, i: int) -> Complex:
            a, b, c, d = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
            return m[a, c] * m[b, d] - m[a, d] * m[b, c]

        return Matrix(3, cofactor)
    q_dagger, r = qr(m)
    memory, rows = _writable_rows(q_dagger)
    with loop(0, n) as done:
        i = n - 1 - done
        with loop(i + 1, n) as k:
            rows[i] = [x - r[i, k] * y for x, y in zip(rows[i], rows[k], strict=True)]
        pivot = 1 / r[i, i]
        rows[i] = [x * pivot for x in rows[i]]
    return m.load(memory)


def repairs(m: Matrix) -> tuple[Matrix, Matrix]:
    """Undo round-off: M moved back to SL(n,C), and M moved back to SU(n)."""
    q_dagger, r = qr(m)
    determinant = product(r[i, i] for i in range(m.n))
    return m * (1 + (1 - determinant) / m.n), q_dagger.dagger()
