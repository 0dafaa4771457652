"""Maximising the Dirichlet-multinomial likelihood, from cold and from a nearby fit."""

import numpy as np

from sae_core.arrays import Floats
from sae_core.compiled import kernel
from sae_core.models.dirichlet.likelihood import (
    Layout,
    Workspace,
    log_likelihood,
    set_gradient,
    set_information,
    set_rates,
)
from sae_core.models.linear import assign, cholesky, dot, solve

# Tolerances are on the Newton decrement: the squared distance to the maximum in standard errors.
# It also falls to zero where the maximum lies at infinity (no ILL person drawn, say), and there
# the predictions have converged although a parameter has not.
FIT_TOLERANCE = 1e-11
REFIT_TOLERANCE = 1e-4
_LONGEST_STEP = 3.0


@kernel(inline=True)
def _longest(step: Floats) -> float:
    longest = 0.0
    for value in step:
        longest = max(longest, abs(value))
    return longest


@kernel()
def maximise(
    layout: Layout, counts: Floats, theta: Floats, tolerance: float, work: Workspace, information: Floats
) -> tuple[bool, float]:
    """Damped Newton from `theta`, which is updated. Returns convergence and the log-likelihood."""
    size = len(theta)
    scratch = np.zeros((size + 3, size))
    factor, gradient, step, trial = scratch[:size], scratch[size], scratch[size + 1], scratch[size + 2]
    set_rates(layout, theta, layout.fitted, work)
    value, reach = log_likelihood(layout, counts, work), _LONGEST_STEP
    for _ in range(200):
        set_gradient(layout, counts, work, gradient)
        set_information(layout, counts, work, information)
        damping = 0.0
        while not cholesky(information, damping, factor):
            damping = max(3.0 * damping, 1e-3)
            if damping > 1e12:
                return False, value
        solve(factor, gradient, step)
        length = min(1.0, reach / max(_longest(step), 1e-300))
        decrement = dot(gradient, step, size)
        # Far below tolerance an indefinite matrix is rounding noise on a plateau, not a saddle.
        if decrement < (tolerance if damping < 0.01 else 1e-5 * tolerance):
            for i in range(size):
                theta[i] += length * step[i]
            return True, value
        while True:
            for i in range(size):
                trial[i] = theta[i] + length * step[i]
            set_rates(layout, trial, layout.fitted, work)
            reached = log_likelihood(layout, counts, work)
            if reached >= value - 1e-12 * abs(value) - 1e-10:
                break
            length *= 0.5
            if length < 1e-10:
                return False, value
        # A covariate that separates a rare category sends its coefficient far away, so good steps lengthen.
        reach = max(_LONGEST_STEP, 1.5 * length * _longest(step))
        assign(theta, trial)
        value = reached
    return False, value


@kernel()
def refit(
    layout: Layout, counts: Floats, start: Floats, factor: Floats, theta: Floats, work: Workspace
) -> bool:
    """Fit new counts into `theta`, given a nearby fit and the Cholesky factor of its information.

    Steps reuse that factor, so each costs one gradient. If they do not close in fast, Newton takes over.
    """
    size = len(theta)
    scratch = np.zeros((size + 3, size))
    gradient, step, previous = scratch[size], scratch[size + 1], scratch[size + 2]
    assign(theta, start)
    assign(previous, start)
    last = np.inf
    for _ in range(12):
        set_rates(layout, theta, layout.fitted, work)
        set_gradient(layout, counts, work, gradient)
        solve(factor, gradient, step)
        decrement = dot(gradient, step, size)
        if not (decrement < last and _longest(step) < _LONGEST_STEP):
            assign(theta, previous)
            break
        if decrement > 0.2 * last:
            break
        assign(previous, theta)
        for i in range(size):
            theta[i] += step[i]
        if decrement < REFIT_TOLERANCE:
            return True
        last = decrement
    return maximise(layout, counts, theta, REFIT_TOLERANCE, work, scratch[:size])[0]
