"""Special functions without library calls, so that they run in SIMD lanes: in loops, and on packs."""

from sae_core.compiled import kernel
from sae_core.packs import Pack, any_of, filled, reinterpret, where

_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_FEW = 12  # factors of a rising product, up to which multiplying them out is quicker than the series


@kernel(inline=True)
def _power_of_two(exponent: Pack) -> Pack:
    return reinterpret((exponent + 1023) << 52)


@kernel(inline=True)
def exp(x: Pack) -> Pack:
    x = min(max(x, -700.0), 700.0)
    shifted = x * 1.4426950408889634 + _ROUNDER
    whole = shifted - _ROUNDER
    r = (x - whole * _LN2_HIGH) - whole * _LN2_LOW
    r2 = r * r
    even = 1 / 2 + r2 * (
        1 / 24 + r2 * (1 / 720 + r2 * (1 / 40320 + r2 * (1 / 3628800 + r2 * (1 / 479001600))))
    )
    odd = 1 + r2 * (1 / 6 + r2 * (1 / 120 + r2 * (1 / 5040 + r2 * (1 / 362880 + r2 * (1 / 39916800)))))
    return (1.0 + (r * odd + r2 * even)) * _power_of_two(reinterpret(shifted))


@kernel(inline=True)
def _octaves(top: Pack, bottom: Pack) -> Pack:
    """The integer nearest to log2(top / bottom), or next to it."""
    return (reinterpret(top) - reinterpret(bottom) + (1 << 51)) >> 52


@kernel(inline=True)
def _log_from(s: Pack, octaves: Pack) -> Pack:
    """log(2^octaves (1 + s) / (1 - s)), for a small s."""
    z = s * s
    z2 = z * z
    even = 1 + z2 * (1 / 5 + z2 * (1 / 9 + z2 * (1 / 13 + z2 * (1 / 17 + z2 * (1 / 21)))))
    odd = 1 / 3 + z2 * (1 / 7 + z2 * (1 / 11 + z2 * (1 / 15 + z2 * (1 / 19))))
    whole = reinterpret(octaves + reinterpret(_ROUNDER)) - _ROUNDER
    return 2.0 * s * (even + z * odd) + whole * 0.6931471805599453


@kernel(inline=True)
def log(x: Pack) -> Pack:
    octaves = _octaves(x, 1.0)
    power = _power_of_two(octaves)
    return _log_from((x - power) / (x + power), octaves)


@kernel(inline=True)
def log_ratio(a: Pack, y: Pack) -> Pack:
    """log((a + y) / a), precise however small y is."""
    octaves = _octaves(a + y, a)
    power = _power_of_two(octaves)
    return _log_from((y + a * (1.0 - power)) / (y + a * (1.0 + power)), octaves)


@kernel(inline=True)
def _six_places_up(x: Pack) -> tuple[Pack, Pack, Pack, Pack]:
    """The recurrence from x to u = x + 6, and the asymptotic series there.

    Returns x (x + 1) ... (x + 5), the tail of Stirling's series, log(u) - digamma(x) and trigamma(x) - 1 / u.
    """
    q, slope, u = x * (x + 5.0), 2.0 * x + 5.0, x + 6.0
    product, in_q = q * (q + 4.0) * (q + 6.0), 24.0 + q * (20.0 + 3.0 * q)
    shared = 1.0 / (product * u)
    r, reciprocal = shared * product, shared * u
    z = r * r
    inverses = slope * in_q * reciprocal
    inverse_squares = inverses * inverses - (2.0 * in_q + slope * slope * (20.0 + 6.0 * q)) * reciprocal
    stirling = 1 / 12 - z * (1 / 360 - z * (1 / 1260 - z * (1 / 1680 - z * (1 / 1188 - z * (691 / 360360)))))
    digamma = 1 / 12 - z * (1 / 120 - z * (1 / 252 - z * (1 / 240 - z * (1 / 132 - z * (691 / 32760)))))
    trigamma = 1 / 6 - z * (1 / 30 - z * (1 / 42 - z * (1 / 30 - z * (5 / 66 - z * (691 / 2730)))))
    return product, r * stirling, inverses + 0.5 * r + z * digamma, inverse_squares + z * (0.5 + r * trigamma)


@kernel(inline=True)
def _rising_by_series(a: Pack, y: Pack) -> tuple[Pack, Pack, Pack]:
    low, high = _six_places_up(a), _six_places_up(a + y)
    growth = log_ratio(a + 6.0, y)
    value = (a + 5.5) * growth + y * (log(a + y + 6.0) - 1.0) + (high[1] - low[1]) - log(high[0] / low[0])
    first = a * (growth + (low[2] - high[2]))
    second = first + a * a * ((high[3] - low[3]) - y / ((a + 6.0) * (a + y + 6.0)))
    return where(y > 0.0, value, 0.0), where(y > 0.0, first, 0.0), where(y > 0.0, second, 0.0)


@kernel(inline=True)
def _rising_by_factors(a: Pack, y: Pack) -> tuple[Pack, Pack, Pack]:
    product, slope, half_curvature, i = filled(1.0), filled(0.0), filled(0.0), 0.0
    while any_of(y > i):
        half_curvature = where(y > i, half_curvature * (a + i) + slope, half_curvature)
        slope = where(y > i, slope * (a + i) + product, slope)
        product = where(y > i, product * (a + i), product)
        i += 1.0
    scale = a / product
    first = slope * scale
    return log(product), first, first * (1.0 - first) + 2.0 * a * half_curvature * scale


@kernel(inline=True)
def log_rising(a: Pack, y: Pack) -> tuple[Pack, Pack, Pack]:
    """lgamma(a + y) - lgamma(a) for two packs, with its first and second derivatives in log a.

    Taken as a difference, it keeps its precision when a is huge. Good to about 1e-10 for real y >= 0.
    """
    if not any_of(y > 0.0):
        return filled(0.0), filled(0.0), filled(0.0)
    if any_of(y != min((y + _ROUNDER) - _ROUNDER, _FEW)):
        return _rising_by_series(a, y)
    return _rising_by_factors(a, y)
