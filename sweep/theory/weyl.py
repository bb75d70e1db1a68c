"""Exact values of ⟨tr P^k⟩, from Weyl's formula.

With c_m the coefficient of z^m in exp(β₁ z + β₂/z), Z = Σ_q det[c_(q+i−j)]. Inserting tr P^k
shifts one row at a time by k. At large β these determinants cancel to hundreds of digits, so for
n ≥ 3 they are taken in ball arithmetic, at a precision that is raised until it suffices.
"""

import math
import threading
import warnings
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gaugecool.errors import InputError, SweepWarning

Complexes = NDArray[np.complex128]
LARGEST_COUPLING = 1e4
# ⟨tr P⟩ = ∂ ln Z/∂β₁ is about 1 over the distance to a zero of Z.
NEAR_A_ZERO = 1e3
AT_A_ZERO = 1e9
_precision_lock = threading.Lock()  # FLINT's working precision is global


def _su2(beta: Complexes, powers: Sequence[int]) -> Complexes:
    """J(|k| + 1) − J(|k| − 1), with J(m) = m I_m(2β) / I_1(2β)."""
    from scipy.special import ive

    tiny = np.abs(beta) < 1e-100
    argument = 2 * np.where(tiny, 1, beta)
    orders = {abs(abs(k) + shift) for k in powers for shift in (1, -1)} - {0} | {1}
    bessel = {m: np.where(tiny, m == 1, ive(m, argument)) for m in orders}

    def j(m: int) -> Complexes:
        return np.asarray(m * bessel[abs(m) or 1] / bessel[1])

    with np.errstate(all="ignore"):
        values = np.stack([j(abs(k) + 1) - j(abs(k) - 1) for k in powers], axis=-1)
    return np.where(beta.imag[:, None] == 0, values.real, values)


def _laurent_coefficients(beta1: Any, beta2: Any, last: int) -> dict[int, Any]:
    """c_m = β₁^m F_m and c_−m = β₂^m F_m up to a common factor, with F_m = ₀F₁(; m + 1; β₁β₂)/m!.

    Miller's backward recurrence is stable, but balls would grow in it, so it keeps midpoints.
    """
    x, one = beta1 * beta2, beta1**0
    f = {last + 1: 0 * one, last: one}
    for m in range(last, 0, -1):
        f[m - 1] = (m * f[m] + x * f[m + 1]).mid()
    c = {}
    for sign, beta in ((1, beta1), (-1, beta2)):
        power = one
        for m in range(last + 1):
            c[sign * m], power = power * f[m], (power * beta).mid()
    return c


def _sums(n: int, beta1: complex, beta2: complex, powers: Sequence[int]) -> list[Any]:
    """Z, then Z ⟨tr P^k⟩ for each k, at the working precision."""
    from flint import acb, acb_mat

    margin = n + max(map(abs, powers))
    reach = int(5 * max(abs(beta1), abs(beta2))) + 40 + margin
    c = _laurent_coefficients(acb(beta1), acb(beta2), reach + margin)

    def log2(size: Any) -> float:
        mantissa, exponent = size.man_exp()
        return float(mantissa.bit_length() + exponent) if mantissa else -1e9

    sizes = np.array([log2(c[m].abs_upper()) for m in sorted(c)])
    windows = np.lib.stride_tricks.sliding_window_view
    # Hadamard's bound on each q's terms.
    bounds = (n - 1) * windows(sizes, 2 * n + 1).max(axis=1)[margin - n :][: 2 * reach + 1]
    bounds += windows(sizes, 2 * margin + 1).max(axis=1) + n * math.log2(n)

    @cache
    def toeplitz(q: int) -> Any:
        diagonals = [c[q + m] for m in range(n - 1, -n, -1)]
        return acb_mat([diagonals[n - 1 - i :][:n] for i in range(n)])

    # Shifting each row in turn is the derivative of det(M_q + ε M_(q−k)), even if M_q is singular.
    epsilon = acb(2) ** -64
    sums = [acb(0)] * (len(powers) + 1)
    for place in np.argsort(-bounds):
        if bounds[place] < max(log2(sums[0].abs_lower()) - 64, log2(sums[0].rad().mid()) - 16):
            break
        q = int(place) - reach
        sums[0] += toeplitz(q).det()
        for index, k in enumerate(powers, 1):
            sums[index] += (toeplitz(q) + toeplitz(q - k) * epsilon).det()
    return [sums[0], *((shifted - sums[0]) / epsilon for shifted in sums[1:])]


@lru_cache(maxsize=4096)
def _determinantal(
    n: int, beta1: complex, beta2: complex, powers: tuple[int, ...]
) -> list[complex]:
    import flint

    # What cancels within each determinant. The sum over q can cancel further.
    bits = 128 + int(n * n / 2 * math.log2(2 + abs(beta1) + abs(beta2)))
    with _precision_lock:
        while bits <= 2**17:
            with flint.ctx.workprec(bits):
                z, *moments = _sums(n, beta1, beta2, powers)
                values = [moment / z for moment in moments]
                if all(value.rad() < 1e-14 * (1 + abs(value).mid()) for value in values):
                    return [complex(value) for value in values]
            bits *= 2
    return [complex(math.nan, math.nan)] * len(powers)


def moments(n: int, beta1: Complexes, beta2: Complexes, powers: tuple[int, ...]) -> Complexes:
    """⟨tr P^k⟩ over (point, k), where `powers` holds 1. NaN at a zero of Z, with no warning."""
    if n == 2:
        values = _su2(beta1 + beta2, powers)
    else:
        pairs = zip(beta1.tolist(), beta2.tolist(), strict=True)
        values = np.array([_determinantal(n, *pair, powers) for pair in pairs], dtype=complex)
    values = values.reshape(len(beta1), len(powers))
    values[~(np.abs(values[:, powers.index(1)]) < AT_A_ZERO)] = complex(math.nan, math.nan)
    return values


def exact(n: ArrayLike, beta1: ArrayLike, beta2: ArrayLike, k: ArrayLike) -> Any:
    """⟨tr P^k⟩ in SU(n) for the action −tr(β₁ P + β₂ P⁻¹). It does not depend on N.

    Warns within about 1e-3 of a zero of Z, where the values diverge, and is NaN within 1e-9.
    """
    groups, powers = np.asarray(n), np.asarray(k)
    if groups.dtype.kind not in "iuf" or np.any((groups % 1 != 0) | (groups < 2)):
        raise InputError(f"n = {groups} names no group SU(n). Give a whole number from 2 on.")
    if powers.dtype.kind not in "iuf" or np.any(powers % 1 != 0):
        raise InputError(f"k = {powers} is no power of the loop. Give a whole number.")
    couplings = [np.asarray(beta, dtype=complex) for beta in (beta1, beta2)]
    if not all(np.all(np.abs(beta) <= LARGEST_COUPLING) for beta in couplings):
        raise InputError(
            f"beta1 and beta2 must be finite, and at most {LARGEST_COUPLING:g} in size."
        )
    groups, first, second, powers = np.broadcast_arrays(groups, *couplings, powers)
    result = np.empty(powers.shape, dtype=complex)
    for group in np.unique(groups):
        chosen = groups == group
        wanted = np.union1d(powers[chosen], [1]).astype(int)
        values = moments(int(group), first[chosen], second[chosen], tuple(wanted.tolist()))
        result[chosen] = values[np.arange(len(values)), np.searchsorted(wanted, powers[chosen])]
        if not np.all(np.abs(values[:, np.searchsorted(wanted, 1)]) < NEAR_A_ZERO):
            warnings.warn(
                "The couplings lie near a zero of Z, where the exact values diverge and follow "
                "the couplings' last digits. At the zero itself they are NaN. Move away from it.",
                SweepWarning,
                stacklevel=2,
            )
    return result[()]
