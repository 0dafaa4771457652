"""Each area's effect given its counts, by adaptive quadrature, compiled.

cases ~ Binomial(trials, rate)      logit rate = location + sigma * z      z ~ N(0, 1)
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import roots_hermitenorm

from sae_core.arrays import Floats
from sae_core.compiled import kernel
from sae_core.models.special import exp, log, log_ratio
from sae_core.packs import WIDTH, Pack, any_of, filled, load, padded, store, where, zeros


class Effects(NamedTuple):
    """Arrays by area. All but the first are posterior moments."""

    log_likelihood: Floats  # less the binomial coefficient
    z: Floats
    z_squared: Floats
    z_cubed: Floats
    z_fourth: Floats
    z_variance: Floats
    rate: Floats
    rate_variance: Floats
    rate_with_z: Floats  # a covariance
    rate_with_z_squared: Floats

    @property
    def weight_on_direct(self) -> Floats:
        """The share of the effect's prior variance that the counts remove."""
        return np.clip(1 - self.z_variance, 0.0, 1.0)


@cache
def normal_rule(nodes: int) -> tuple[Floats, Floats]:
    """Points and weights for a mean over the standard normal, as columns."""
    points, weights = roots_hermitenorm(nodes)
    return points[:, None], (weights / weights.sum())[:, None]


@kernel(inline=True)
def _rate(eta: Pack) -> tuple[Pack, Pack]:
    """expit(eta) and log(1 + exp(eta))."""
    odds = exp(min(eta, 50.0))
    return odds / (1.0 + odds), log_ratio(1.0, odds)


@kernel(inline=True)
def _mode(cases: Pack, trials: Pack, location: Pack, precision: Pack) -> tuple[Pack, Pack]:
    """The posterior mode of the logit, and the curvature there."""
    own = (cases + 0.5) / (trials + 1.0)
    information = trials * own * (1.0 - own)
    mode = (information * log(own / (1.0 - own)) + precision * location) / (information + precision)
    mode, curvature = where(cases > 0.0, mode, min(mode, location)), precision
    for _ in range(60):
        rate = _rate(mode)[0]
        curvature = trials * rate * (1.0 - rate) + precision
        step = (cases - trials * rate - precision * (mode - location)) / curvature
        mode += min(max(step, -1.5), 1.5)
        if not any_of(step * step > 1e-12):
            break
    return mode, curvature


@kernel(allocates=False)
def _integrate(given: Floats, points: Floats, weights: Floats, effects: Floats) -> None:
    """Fill the rows of `Effects`, from those of `given`: cases, trials, location and log sigma."""
    for j in range(0, given.shape[1], WIDTH):
        cases, trials, location = load(given, 0, j), load(given, 1, j), load(given, 2, j)
        over_sd = exp(0.0 - load(given, 3, j))
        mode, curvature = _mode(cases, trials, location, over_sd * over_sd)
        log_width = -0.5 * log(curvature)
        width, z0, (rate0, soft) = exp(log_width), (mode - location) * over_sd, _rate(mode)
        peak = cases * mode - trials * soft - 0.5 * z0 * z0
        # Sums of powers of z; then of the changes from the mode, which keep a small variance precise.
        total = z1 = z2 = z3 = z4 = dz2 = dr = dr2 = dr_z = dr_z2 = filled(0.0)
        for node in range(len(points)):
            x = points[node, 0]
            eta = mode + x * width
            z, (rate, soft) = (eta - location) * over_sd, _rate(eta)
            log_density = cases * eta - trials * soft + 0.5 * (x * x - z * z) - peak
            mass, change = weights[node, 0] * exp(max(log_density, -300.0)), rate - rate0
            total, z1, z2 = total + mass, z1 + mass * z, z2 + mass * z * z
            z3, z4 = z3 + mass * z * z * z, z4 + mass * z * z * z * z
            dz2, dr, dr2 = dz2 + mass * (z - z0) * (z - z0), dr + mass * change, dr2 + mass * change * change
            dr_z, dr_z2 = dr_z + mass * change * z, dr_z2 + mass * change * z * z
        z1, z2, dr = z1 / total, z2 / total, dr / total
        for row, moment in enumerate(
            (
                peak + log(total) + log_width - load(given, 3, j),
                z1,
                z2,
                z3 / total,
                z4 / total,
                dz2 / total - (z1 - z0) * (z1 - z0),
                rate0 + dr,
                dr2 / total - dr * dr,
                dr_z / total - dr * z1,
                dr_z2 / total - dr * z2,
            )
        ):
            store(moment, effects, row, j)


def effects_given(cases: Floats, trials: Floats, location: Floats, log_sd: Floats, nodes: int) -> Effects:
    effects = zeros(len(Effects._fields), len(cases))
    _integrate(padded(np.array([cases, trials, location, log_sd])), *normal_rule(nodes), effects)
    return Effects(*effects[:, : len(cases)])
