"""Gauge cooling for links of your own: complex arrays (…, N, n, n) of matrices in SL(n,C).

A gauge transform is U_k ← V_k⁻¹ U_k V_(k+1). No function here changes its input.
"""

from functools import reduce
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gaugecool.errors import InputError

__all__ = ["delta_f", "flow", "gradient", "optimal", "optimal_gauge"]

_Matrices = NDArray[np.complex128]
# Round-off splits a Jordan block, and leaves eigenvectors whose condition number is about 1e8.
_WORST_EIGENVECTORS = 1e6
# A cycle of `flow` lasts for this share of the time behind it, which sets its accuracy.
_CYCLE_SHARE = 0.02


def _checked(links: ArrayLike) -> _Matrices:
    try:
        given = np.asarray(links)
        u = given.astype(complex)
    except (TypeError, ValueError):
        raise InputError("The links are not an array of numbers. Pass (…, N, n, n).") from None
    if u.ndim < 3 or u.shape[-1] != u.shape[-2] or u.shape[-1] < 2 or u.shape[-3] < 1:
        raise InputError(
            f"Links need the shape (…, N, n, n) with n ≥ 2, not {u.shape}. "
            "For a single link, pass link[None]."
        )
    if not np.isfinite(u).all():
        raise InputError("The links hold NaN or infinity, so they are not in SL(n,C).")
    # A determinant's own round-off grows with the product of the rows' lengths.
    epsilon = np.finfo(given.dtype if given.dtype.kind in "fc" else float).eps
    tolerance = np.minimum(1e-8 + 100 * epsilon * np.linalg.norm(u, axis=-1).prod(axis=-1), 0.1)
    determinants = np.linalg.det(u)
    if (wrong := np.argwhere(~(np.abs(determinants - 1) <= tolerance))).size:
        place = tuple(wrong[0].tolist())
        raise InputError(
            f"The link at {place} has determinant {determinants[place]:.10g}, so it is not in "
            "SL(n,C). Divide each link by an n-th root of its determinant."
        )
    return u


def _dagger(m: _Matrices) -> _Matrices:
    return m.conj().swapaxes(-1, -2)


def _norm(u: _Matrices) -> NDArray[np.float64]:
    return (np.abs(u) ** 2).sum(axis=(-3, -2, -1))


def delta_f(links: ArrayLike) -> Any:
    """ΔF = Σ_k ‖U_k‖² − N n, the distance from SU(n), for each chain."""
    u = _checked(links)
    return np.maximum(_norm(u) - u.shape[-3] * u.shape[-1], 0)


def _descent(u: _Matrices) -> _Matrices:
    """G_k = −4 [U_k U_k† − U_(k−1)† U_(k−1)]₀"""
    g = -4 * (u @ _dagger(u) - np.roll(_dagger(u) @ u, 1, axis=-3))
    return g - np.einsum("...ii", g)[..., None, None] * np.eye(g.shape[-1]) / g.shape[-1]


def _transformed(u: _Matrices, g: _Matrices) -> _Matrices:
    """exp(G_k) U_k exp(−G_(k+1))"""
    rates, axes = np.linalg.eigh(g)
    rates = (rates - rates.mean(axis=-1, keepdims=True))[..., None, :]
    forward, backward = ((axes * np.exp(sign * rates)) @ _dagger(axes) for sign in (1, -1))
    return forward @ u @ np.roll(backward, -1, axis=-3)


def gradient(links: ArrayLike, step: float, iterations: int = 5) -> _Matrices:
    """The paper's iteration: Euler's rule on `flow`, which may overshoot and raise ΔF.

    `step` is α·dt. Near SU(n) it is stable below 1/16, and further out only below less.
    """
    u = _checked(links)
    if not (np.ndim(step) == 0 and 0 <= step < np.inf):
        raise InputError(f"step = {step} must be a finite number, 0 or more.")
    if iterations < 0 or iterations % 1:
        raise InputError(f"iterations = {iterations} must be a whole number, 0 or more.")
    for _ in range(int(iterations)):
        g = step * _descent(u)
        if np.abs(g).max(initial=0) > 100:
            raise InputError(
                f"step = {step} overshoots on these links. Use a smaller step, or cooling.flow."
            )
        u = _transformed(u, g)
    return u


def _cycle(u: _Matrices, sweeps: NDArray[Any], time: NDArray[Any]) -> _Matrices:
    """Chebyshev's iteration of the fourth kind, with its own length for each chain."""
    u, g = u.copy(), np.zeros_like(u)
    unit = (1.5 * time / (sweeps * (sweeps + 1)))[:, None, None, None]
    for j in range(1, int(sweeps.max()) + 1):
        on = sweeps >= j
        g[on] = ((2 * j - 3) * g[on] + (8 * j - 4) * unit[on] * _descent(u[on])) / (2 * j + 1)
        u[on] = _transformed(u[on], g[on])
    return u


def flow(links: ArrayLike, time: float) -> _Matrices:
    """The links after the gradient flow of ΔF along their gauge orbit. It never raises ΔF.

    A sweep's gradient cooling is this flow for `time` = iterations·α·dt after each step, and
    `gradient(links, time / m, m)` tends to it as m grows. ΔF is accurate to about 1% of its fall.
    """
    given = _checked(links)
    if isinstance(time, bool) or not (isinstance(time, Real) and 0 <= float(time) < np.inf):
        raise InputError(
            f"time = {time!r} must be a finite number, 0 or more. Its limit is cooling.optimal."
        )
    u = given.reshape(-1, *given.shape[-3:])
    left, caution = np.full(len(u), float(time)), np.ones(len(u))
    while len(on := np.flatnonzero(left > 0)):
        start, norm = u[on], _norm(u[on])
        fastest = 32 * np.linalg.norm(start, 2, axis=(-2, -1)).max(axis=-1) ** 2
        span = np.maximum(caution[on] * (time - left[on]), 1 / fastest) * _CYCLE_SHARE
        span = np.minimum(span, left[on])
        sweeps = np.ceil(np.sqrt(1.5 * fastest * span + 0.25) - 0.5).clip(1)
        end = _cycle(start, sweeps, span)
        lowered = _norm(end) <= norm
        u[on[lowered]] = end[lowered]
        left[on] -= span * lowered
        caution[on] = np.where(lowered, 2 * caution[on], caution[on] / 4).clip(max=1)
        # One sweep fails only by round-off. The slope only falls, so it bounds what is to come.
        to_come = left[on] * _norm(_descent(u[on])) / 2
        left[on[(~lowered & (sweeps == 1)) | (to_come < 1e-15 * norm)]] = 0
    return u.reshape(given.shape)


def _spectrum(u: _Matrices) -> tuple[_Matrices, _Matrices, _Matrices]:
    """The loop U_N U_1 ⋯ U_(N−1), its eigenvalues and its eigenvectors."""
    with np.errstate(over="ignore", invalid="ignore"):
        loop = reduce(np.matmul, np.roll(np.moveaxis(u, -3, 0), 1, axis=0))
    if not np.isfinite(loop).all():
        raise InputError("The product of the links overflows. Cool them by cooling.flow first.")
    mu, q = np.linalg.eig(loop)
    # The smallest eigenvalue is the least accurate one, and det = 1 fixes it.
    smallest = np.arange(mu.shape[-1]) == np.abs(mu).argmin(axis=-1)[..., None]
    return loop, np.where(smallest, 1 / np.where(smallest, 1, mu).prod(-1, keepdims=True), mu), q


def optimal(links: ArrayLike) -> _Matrices:
    """The diagonal links with the same loop spectrum Λ and the least norm, N Σ_j |μ_j|^(2/N)."""
    u = _checked(links)
    count, n = u.shape[-3], u.shape[-1]
    mu = _spectrum(u)[1]
    diagonals = np.repeat(np.abs(mu[..., None, :]) ** (1 / count), count, axis=-2).astype(complex)
    diagonals[..., -1, :] *= mu / np.abs(mu)
    return np.asarray(diagonals[..., None] * np.eye(n))


def _eigenbasis(loop: _Matrices, mu: _Matrices, q: _Matrices) -> _Matrices:
    """For a repeated eigenvalue, LAPACK's vectors may be parallel even if a basis exists."""
    q, scale = q.copy(), np.linalg.norm(loop)
    for value in mu:
        cluster = np.abs(mu - value) < 1e-11 * scale
        _, singular, rows = np.linalg.svd(loop - value * np.eye(len(mu)))
        if singular[-cluster.sum()] < 1e-10 * scale:
            q[:, cluster] = rows[-cluster.sum() :].conj().T
    return q


def optimal_gauge(links: ArrayLike) -> _Matrices:
    """The V_k in SL(n,C) that turn `links` into `optimal(links)`."""
    u = _checked(links)
    count, n = u.shape[-3], u.shape[-1]
    loop, mu, q = _spectrum(u)
    for chain in map(tuple, np.argwhere(~(np.linalg.cond(q) < 1e3)).tolist()):
        q[chain] = _eigenbasis(loop[chain], mu[chain], q[chain])
        if not np.linalg.cond(q[chain]) < _WORST_EIGENVECTORS:
            raise InputError(
                f"The loop{f' at {chain}' if chain else ''} cannot be diagonalized, so gauge "
                "transforms come ever closer to the optimal links, but none reaches them. "
                "Use cooling.optimal for the links themselves."
            )
    gauge = np.empty_like(u)
    gauge[..., -1, :, :] = q / np.asarray(np.linalg.det(q) ** (1 / n))[..., None, None]
    root = np.abs(mu[..., None, :]) ** (1 / count)
    for k in range(count - 2, -1, -1):
        gauge[..., k, :, :] = u[..., k, :, :] @ gauge[..., k + 1, :, :] / root
    return gauge
