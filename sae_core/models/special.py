"""Special functions without branches or library calls, so that loops over them run in SIMD lanes.

The gamma-family functions step six places up by the recurrence and finish with the asymptotic series.
They are differences, f(a + y) - f(a), because that is all a likelihood needs and it keeps its
precision when a is huge. All are good to about 1e-11 for any a > 0 and real y >= 0.
"""

import numpy as np

from sae_core.compiled import kernel

_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits


@kernel(inline=True)
def exp(x: float) -> float:
    x = min(max(x, -700.0), 700.0)
    shifted = x * 1.4426950408889634 + _ROUNDER
    whole = shifted - _ROUNDER
    r = (x - whole * _LN2_HIGH) - whole * _LN2_LOW
    r2 = r * r
    even = 1 / 2 + r2 * (1 / 24 + r2 * (1 / 720 + r2 * (1 / 40320 + r2 * (1 / 3628800 + r2 / 479001600))))
    odd = 1 + r2 * (1 / 6 + r2 * (1 / 120 + r2 * (1 / 5040 + r2 * (1 / 362880 + r2 * (1 / 39916800)))))
    power = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return (1.0 + (r * odd + r2 * even)) * power


@kernel(inline=True)
def log_ratio(a: float, y: float) -> float:
    """log((a + y) / a)."""
    octaves = (np.float64(a + y).view(np.int64) - np.float64(a).view(np.int64) + (1 << 51)) >> 52
    power = np.int64((octaves + 1023) << 52).view(np.float64)
    s = (y + a * (1.0 - power)) / (y + a * (1.0 + power))
    z = s * s
    z2 = z * z
    even = 1 + z2 * (1 / 5 + z2 * (1 / 9 + z2 * (1 / 13 + z2 * (1 / 17 + z2 * (1 / 21)))))
    odd = 1 / 3 + z2 * (1 / 7 + z2 * (1 / 11 + z2 * (1 / 15 + z2 * (1 / 19))))
    return 2.0 * s * (even + z * odd) + float(np.int32(octaves)) * 0.6931471805599453


@kernel(inline=True)
def _six_factors(x: float) -> float:
    """x (x + 1) ... (x + 5)."""
    q = x * (x + 5.0)
    return q * (q + 4.0) * (q + 6.0)


@kernel(inline=True)
def _stirling_tail(x: float) -> float:
    r = 1.0 / x
    z = r * r
    return r * (1 / 12 - z * (1 / 360 - z * (1 / 1260 - z * (1 / 1680 - z * (1 / 1188 - z * 691 / 360360)))))


@kernel(inline=True)
def log_gamma_step(a: float, y: float) -> float:
    """lgamma(a + y) - lgamma(a)."""
    low = _six_factors(a)
    series = (a + 5.5) * log_ratio(a + 6.0, y) + y * (log_ratio(1.0, a + y + 5.0) - 1.0)
    series += _stirling_tail(a + y + 6.0) - _stirling_tail(a + 6.0)
    return series - log_ratio(low, _six_factors(a + y) - low) if y > 0.0 else 0.0


@kernel(inline=True)
def _digamma_shortfall(x: float) -> float:
    """log(x + 6) - digamma(x)."""
    q = x * (x + 5.0)
    product = q * (q + 4.0) * (q + 6.0)
    shared = 1.0 / (product * (x + 6.0))
    r = shared * product
    z = r * r
    series = z * (1 / 12 - z * (1 / 120 - z * (1 / 252 - z * (1 / 240 - z * (1 / 132 - z * (691 / 32760))))))
    return (2.0 * x + 5.0) * (24.0 + q * (20.0 + 3.0 * q)) * shared * (x + 6.0) + 0.5 * r + series


@kernel(inline=True)
def digamma_step(a: float, y: float) -> float:
    """digamma(a + y) - digamma(a)."""
    step = log_ratio(a + 6.0, y) + (_digamma_shortfall(a) - _digamma_shortfall(a + y))
    return step if y > 0.0 else 0.0


@kernel(inline=True)
def _trigamma_excess(x: float) -> float:
    """trigamma(x) - 1 / (x + 6)."""
    q = x * (x + 5.0)
    first, second, third = 1.0 / q, 1.0 / (q + 4.0), 1.0 / (q + 6.0)
    pairs = first * (2.0 + 25.0 * first) + second * (2.0 + 9.0 * second) + third * (2.0 + third)
    r = 1.0 / (x + 6.0)
    z = r * r
    series = 1 / 6 - z * (1 / 30 - z * (1 / 42 - z * (1 / 30 - z * (5 / 66 - z * (691 / 2730)))))
    return pairs + z * (0.5 + r * series)


@kernel(inline=True)
def trigamma_step(a: float, y: float) -> float:
    """trigamma(a + y) - trigamma(a)."""
    step = (_trigamma_excess(a + y) - _trigamma_excess(a)) - y / ((a + 6.0) * (a + y + 6.0))
    return step if y > 0.0 else 0.0
