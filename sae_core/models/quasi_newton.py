"""Quasi-Newton ascent for likelihoods that are sums over areas.

A cold fit steers by the areas' own scores and a refit by the full-sample information, so each takes a
handful of evaluations. SciPy's BFGS, given the same curvature, took 1.6 to 3 times the CPU time: it has
more overhead a call, and needs more evaluations in large fits (benchmarks/optimiser.py).
"""

from collections.abc import Callable

import numpy as np

from sae_core.arrays import Floats

# Returns the log-likelihood, and its gradient split over areas: [parameters, areas].
Objective = Callable[[Floats], tuple[float, Floats]]


def ascend(
    objective: Objective, start: Floats, covariance: Floats | None = None, tolerance: float = 1e-8
) -> tuple[Floats, float, bool]:
    """The maximiser, the maximum and whether it was reached to `tolerance`, in squared standard errors.

    `covariance` is that of a nearby fit, to steer by. Without one the search starts cold.
    """
    theta = start
    value, scores = objective(theta)
    gradient, far = scores.sum(axis=1), covariance is None
    inverse = np.eye(len(theta)) if covariance is None else covariance
    for iteration in range(400):
        if far:
            # Far from the maximum the scores' mean would swamp their covariance, so it is taken out.
            outer = scores @ scores.T - np.outer(gradient, gradient) / (scores.shape[1] + 1)
            inverse = np.linalg.inv(outer + 0.1 * np.eye(len(theta)))
        step = inverse @ gradient
        decrement = float(gradient @ step)
        if decrement < tolerance:
            return theta + step, value, True
        far = far and decrement > 25.0 and iteration < 10
        if (longest := max(map(abs, step.tolist()))) > 1.5:
            step *= 1.5 / longest
        for _ in range(30):
            trial, rise = theta + step, float(gradient @ step)
            reached, scores = objective(trial)
            if reached >= value + 1e-4 * rise - 1e-12 * abs(value):
                break
            step *= 0.3
        else:
            return theta, value, decrement < 1e-4
        slope = scores.sum(axis=1)
        change = gradient - slope
        curvature = float(step @ change)
        if curvature > 0:  # the BFGS update, which is of rank two
            moved = inverse @ change
            half = step[:, None] * ((0.5 + 0.5 * float(change @ moved) / curvature) * step - moved)
            inverse = inverse + (half + half.T) / curvature
        else:  # convex along this step, as near a variance of zero that should grow: stride out
            inverse = inverse + 2 * np.outer(step, step) / rise
        theta, value, gradient = trial, reached, slope
    return theta, value, False


def information_at(objective: Objective, theta: Floats) -> Floats:
    """Minus the Hessian, by forward differences of the analytic gradient."""
    width, gradient = 1e-6, objective(theta)[1].sum(axis=1)
    rows = np.array(
        [gradient - objective(theta + nudge)[1].sum(axis=1) for nudge in width * np.eye(len(theta))]
    )
    return (rows + rows.T) / (2 * width)


def covariance_from(information: Floats) -> Floats:
    """The inverse, with flat or slightly negative directions given a huge but finite variance."""
    values, vectors = np.linalg.eigh(information)
    return (vectors / np.maximum(values, 1e-8)) @ vectors.T
