"""Adaptive Gauss-Hermite quadrature for y_k ~ Bin(n_k, expit(eta_k + (L z)_k)), z ~ N(0, I), compiled.

One area's likelihood is the integral of exp(h), with

    h(z) = sum_k [y_k a_k - n_k log(1 + exp(a_k))] - |z|^2 / 2,        a = eta + L z.

Nodes sit at z = mode + C x, where C C' is the inverse curvature at the mode. L and C are both lower
triangular, so dimension k depends on the first k + 1 coordinates only and the outer dimensions cost
little. Working in z keeps a zero variance or a singular covariance an ordinary point.
"""

from typing import NamedTuple

import numpy as np

from sae_core.arrays import Floats, Ints
from sae_core.compiled import kernel
from sae_core.models.linear import assign
from sae_core.models.logit_normal.lanes import (
    FIRST_TRANSPOSED,
    PLAIN,
    SECOND_TRANSPOSED,
    add_product,
    add_scaled,
    inverse_root,
    logistic,
    product,
)
from sae_core.models.special import exp, log_ratio

_CHUNK = 512  # areas at a time, so that the working arrays stay in cache
_ONE, _P, _PP, _X, _PX, _XX = range(6)  # sums over the last dimension's nodes


class Centre(NamedTuple):
    """A chunk of areas at their modes. Vectors are [d, 1, areas] and matrices [d, d, areas]."""

    y: Floats
    n: Floats
    loading: Floats  # L
    mode: Floats
    a: Floats
    p: Floats
    residual: Floats  # y - n p
    weighted: Floats  # W L, with W = n p (1 - p)
    root: Floats  # C
    height: Floats  # [areas]: h at the mode


@kernel(inline=True)
def _by_rows(row: int, column: int) -> int:
    return row * (row + 1) // 2 + column


@kernel()
def _columns(values: Floats, start: int, size: int) -> Floats:
    chunk = np.zeros((len(values), 1, size))
    for k in range(len(values)):
        assign(chunk[k, 0], values[k, start : start + size])
    return chunk


@kernel()
def _centre(y: Floats, n: Floats, eta: Floats, lower: Floats, mode: Floats) -> Centre:
    """Newton's method from `mode`, which is updated. `lower` is L by rows."""
    d, size = len(y), y.shape[2]
    loading, p, residual = np.zeros((d, d, size)), np.zeros((d, 1, size)), np.zeros((d, 1, size))
    for k in range(d):
        for h in range(k + 1):
            loading[k, h].fill(lower[_by_rows(k, h)])
    iteration, unsettled = 0, 1
    while True:
        a, weighted = product(loading, mode, PLAIN), np.zeros((d, d, size))
        scratch = np.zeros((3, size))
        weight, height, reach = scratch[0], scratch[1], scratch[2]
        for k in range(d):
            add_scaled(a[k, 0], 1.0, eta[k, 0])
            a_k, p_k, y_k, n_k = a[k, 0], p[k, 0], y[k, 0], n[k, 0]
            for j in range(size):
                p_k[j], soft = logistic(a_k[j])
                height[j] += y_k[j] * a_k[j] - n_k[j] * soft
            add_product(height, -0.5, mode[k, 0], mode[k, 0])
            assign(residual[k, 0], y_k)
            add_product(residual[k, 0], -1.0, n_k, p_k)
            for j in range(size):
                weight[j] = n_k[j] * p_k[j] * (1.0 - p_k[j])
            for h in range(k + 1):
                add_scaled(weighted[k, h], lower[_by_rows(k, h)], weight)
        curvature = product(loading, weighted, FIRST_TRANSPOSED)
        slope = product(loading, residual, FIRST_TRANSPOSED)
        for k in range(d):
            diagonal = curvature[k, k]
            for j in range(size):
                diagonal[j] += 1.0
            add_scaled(slope[k, 0], -1.0, mode[k, 0])
        root = inverse_root(curvature)
        if not unsettled or iteration == 200:
            return Centre(y, n, loading, mode, a, p, residual, weighted, root, height)
        step = product(root, product(root, slope, FIRST_TRANSPOSED), PLAIN)
        change_in_a = product(loading, step, PLAIN)
        for k in range(d):
            change_k = change_in_a[k, 0]
            for j in range(size):
                reach[j] = max(reach[j], abs(change_k[j]))
        # This damping always climbs on a logistic likelihood, and vanishes near the mode.
        iteration, unsettled = iteration + 1, 0
        for j in range(size):
            unsettled += reach[j] > 1e-5
            reach[j] = 1.0 / (1.0 + 0.5 * reach[j])
        for k in range(d):
            add_product(mode[k, 0], 1.0, reach, step[k, 0])


@kernel(allocates=False)
def _stage(
    y: Floats, n: Floats, a: Floats, z: Floats, before: Floats, shift: float, p: Floats, after: Floats
) -> None:
    """Add one dimension's terms to the log integrand."""
    for j in range(len(a)):
        p[j], soft = logistic(a[j])
        after[j] = before[j] + shift + y[j] * a[j] - n[j] * soft - 0.5 * z[j] * z[j]


@kernel(allocates=False)
def _last_dimension(
    y: Floats, n: Floats, line: Floats, before: Floats, rule: Floats, scratch: Floats, sums: Floats
) -> None:
    """Sum over the last dimension. `line` holds a and z at x = 0, then their slopes in x."""
    a, z, a_slope, z_slope, p, mass = line[0], line[1], line[2], line[3], scratch[0], scratch[1]
    one, sum_p, sum_pp, sum_x, sum_px, sum_xx = sums[0], sums[1], sums[2], sums[3], sums[4], sums[5]
    sums.fill(0.0)
    for node in range(rule.shape[1]):
        x, shift = rule[0, node], rule[1, node]
        for j in range(len(y)):
            a_j, z_j = a[j] + x * a_slope[j], z[j] + x * z_slope[j]
            p[j], soft = logistic(a_j)
            mass[j] = before[j] + shift + y[j] * a_j - n[j] * soft - 0.5 * z_j * z_j
        for j in range(len(y)):
            mass[j] = exp(max(mass[j], -300.0))  # further out would bring slow subnormal numbers
        for j in range(len(y)):
            one[j] += mass[j]
            sum_x[j] += x * mass[j]
            sum_xx[j] += x * x * mass[j]
        for j in range(len(y)):
            term = mass[j] * p[j]
            sum_p[j] += term
            sum_pp[j] += term * p[j]
            sum_px[j] += x * term


@kernel(allocates=False)
def _add_score_moments(x: Floats, p: Floats, sums: Floats, moments: Floats) -> None:
    """Rows (1, x, p) against columns (1, x), given the outer coordinates `x` and rates `p`."""
    d = len(x)
    for column in range(d + 1):
        inner = column == d
        factor = 1.0 if inner or column == 0 else x[column - 1]
        plain = sums[_X if inner else _ONE]
        add_scaled(moments[0, column], factor, plain)
        for k in range(d - 1):
            add_scaled(moments[1 + k, column], factor * x[k], plain)
            add_product(moments[1 + d + k, column], factor, p[k], plain)
        add_scaled(moments[d, column], factor, sums[_XX if inner else _X])
        add_scaled(moments[2 * d, column], factor, sums[_PX if inner else _P])


@kernel(allocates=False)
def _add_rate_moments(p: Floats, sums: Floats, nested: Floats, moments: Floats) -> None:
    """Lower triangle of the products of (1, p_1, p_1 p_2, ..., p_1 ... p_d, p_d)."""
    d = len(p)
    nested.fill(1.0)
    for k in range(d):
        previous, current, rate = nested[k], nested[k + 1], p[k]
        for j in range(len(rate)):
            current[j] = previous[j] * rate[j] if k < d - 1 else previous[j]
    for row in range(d + 2):
        for column in range(row + 1):
            out, left, right = moments[row, column], nested[row], nested[column]
            inner = sums[(row >= d) + (column >= d)]
            for j in range(len(out)):
                out[j] += left[j] * right[j] * inner[j]


@kernel()
def _moments(centre: Centre, rule: Floats, of_rates: bool) -> tuple[Floats, Floats]:
    """Posterior moments over the whole grid, and each area's log-likelihood."""
    d, size, nodes = len(centre.y), len(centre.height), rule.shape[1]
    slopes = product(centre.loading, centre.root, PLAIN)
    moments = np.zeros((d + 2, d + 2, size) if of_rates else (2 * d + 1, d + 1, size))
    log_integrand, p, nested = np.zeros((d, size)), np.zeros((d, size)), np.zeros((d + 2, size))
    line, scratch, sums, x = np.zeros((4, size)), np.zeros((2, size)), np.zeros((6, size)), np.zeros(d)
    add_scaled(log_integrand[0], -1.0, centre.height)
    assign(line[2], slopes[d - 1, d - 1])
    assign(line[3], centre.root[d - 1, d - 1])
    for outer in range(nodes ** (d - 1)):
        for k in range(d):
            period = nodes ** max(d - 2 - k, 0)
            if outer % period:
                continue
            node = outer // period % nodes
            x[k] = rule[0, node] if k < d - 1 else 0.0
            assign(line[0], centre.a[k, 0])
            assign(line[1], centre.mode[k, 0])
            for h in range(k + 1):
                add_scaled(line[0], x[h], slopes[k, h])
                add_scaled(line[1], x[h], centre.root[k, h])
            y, n = centre.y[k, 0], centre.n[k, 0]
            if k < d - 1:
                _stage(y, n, line[0], line[1], log_integrand[k], rule[1, node], p[k], log_integrand[k + 1])
            else:
                _last_dimension(y, n, line, log_integrand[k], rule, scratch, sums)
        if of_rates:
            _add_rate_moments(p, sums, nested, moments)
        else:
            _add_score_moments(x, p, sums, moments)

    reciprocal, value, mass, height = scratch[0], scratch[1], moments[0, 0], centre.height
    for j in range(size):
        reciprocal[j] = 1.0 / mass[j]
        value[j] = mass[j]
    for k in range(d):
        diagonal = centre.root[k, k]
        for j in range(size):
            value[j] *= diagonal[j]
    for j in range(size):
        value[j] = height[j] - log_ratio(value[j], 1.0 - value[j])
    for row in range(moments.shape[0]):
        for column in range(moments.shape[1]):
            entry = moments[row, column]
            for j in range(size):
                entry[j] *= reciprocal[j]
    return moments, value


@kernel()
def _scores(centre: Centre, moments: Floats) -> tuple[Floats, Floats]:
    """Exact derivatives of the quadrature sum in eta and in L, the movement of the nodes included.

    The movement matters with few nodes: with one, this is the gradient of Laplace's approximation.
    """
    d, size = len(centre.y), len(centre.height)
    loading, root, mode, weighted = centre.loading, centre.root, centre.mode, centre.weighted
    # Posterior means of z and of the residual, each times (1, x).
    placement, residuals = np.zeros((d, d + 1, size)), np.zeros((d, d + 1, size))
    for k in range(d):
        assign(placement[k, 0], mode[k, 0])
        for column in range(d + 1):
            if column:
                assign(placement[k, column], root[k, column - 1])
            add_product(residuals[k, column], 1.0, centre.y[k, 0], moments[0, column])
            add_product(residuals[k, column], -1.0, centre.n[k, 0], moments[1 + d + k, column])
    by_loading = product(residuals, placement, SECOND_TRANSPOSED)
    slope, positions = (
        product(loading, residuals, FIRST_TRANSPOSED),
        product(placement, moments[: d + 1], PLAIN),
    )
    add_scaled(slope.ravel(), -1.0, positions.ravel())

    # Through C, hence through the curvature I + L'WL.
    pulled, symmetric = product(root, slope, FIRST_TRANSPOSED), np.zeros((d, d, size))
    for k in range(d):
        symmetric[k, k].fill(0.5)
        for h in range(k + 1):
            add_scaled(symmetric[k, h], 0.5, pulled[k, h + 1])
            assign(symmetric[h, k], symmetric[k, h])
    slopes = product(loading, root, PLAIN)
    weighted_slopes = product(slopes, symmetric, PLAIN)
    on_curvature = product(weighted_slopes, root, SECOND_TRANSPOSED)
    on_weight = product(weighted_slopes, slopes, SECOND_TRANSPOSED)
    by_a = np.zeros((d, 1, size))
    for k in range(d):
        n, p, out, entry, weight = (
            centre.n[k, 0],
            centre.p[k, 0],
            by_a[k, 0],
            on_weight[k, k],
            weighted_slopes[0, 0],
        )
        for j in range(size):
            weight[j] = n[j] * p[j] * (1.0 - p[j])
            out[j] = entry[j] * weight[j] * (2.0 * p[j] - 1.0)
        for h in range(k + 1):
            add_product(by_loading[k, h], -2.0, weight, on_curvature[k, h])

    # Through the mode, by the implicit function theorem.
    by_mode = product(loading, by_a, FIRST_TRANSPOSED)
    for k in range(d):
        add_scaled(by_mode[k, 0], 1.0, slope[k, 0])
    multiplier = product(root, product(root, by_mode, FIRST_TRANSPOSED), PLAIN)
    add_scaled(by_a.ravel(), -1.0, product(weighted, multiplier, PLAIN).ravel())
    for k in range(d):
        for h in range(k + 1):
            add_product(by_loading[k, h], 1.0, by_a[k, 0], mode[h, 0])
            add_product(by_loading[k, h], 1.0, centre.residual[k, 0], multiplier[h, 0])
        add_scaled(by_a[k, 0], 1.0, residuals[k, 0])
    return by_a, by_loading


@kernel()
def _predictors(x: Floats, bounds: Ints, theta: Floats, d: int, start: int, size: int) -> Floats:
    eta = np.zeros((d, 1, size))
    for k in range(d):
        for term in range(bounds[k], bounds[k + 1]):
            add_scaled(eta[k, 0], theta[term], x[term, start : start + size])
    return eta


@kernel()
def integrate(
    y: Floats, n: Floats, x: Floats, bounds: Ints, theta: Floats, rule: Floats, of_rates: bool, mode: Floats
) -> tuple[float, Floats, Floats]:
    """Integrate every area. `y`, `n` and `mode` are [d, areas]; `mode` is a start, updated.

    Dimension k has the covariates `x[bounds[k] : bounds[k + 1]]`, and `theta` holds their coefficients,
    then L by rows. These may be of more than d dimensions. `rule` is [2, nodes]: standard normal nodes, and
    log(weight) + node^2 / 2. Returns the log-likelihood without binomial coefficients, and then

    - each area's derivatives of it [1, parameters, areas], or
    - with `of_rates`, the posterior products [d + 2, d + 2, areas] of `_add_rate_moments`, and C.
    """
    (d, areas), terms, total = y.shape, len(x), 0.0
    found = np.zeros((d + 2, d + 2, areas) if of_rates else (1, len(theta), areas))
    root = np.zeros((d, d, areas if of_rates else 0))
    for start in range(0, areas, _CHUNK):
        size = min(_CHUNK, areas - start)
        counts, trials, own = _columns(y, start, size), _columns(n, start, size), slice(start, start + size)
        eta = _predictors(x, bounds, theta, d, start, size)
        centre = _centre(counts, trials, eta, theta[terms:], _columns(mode, start, size))
        moments, values = _moments(centre, rule, of_rates)
        for value in values:
            total += value
        for k in range(d):
            assign(mode[k, own], centre.mode[k, 0])
        if of_rates:
            for k in range(d + 2):
                for h in range(d + 2):
                    assign(found[k, h, own], moments[max(k, h), min(k, h)])
                    if h <= k < d:
                        assign(root[k, h, own], centre.root[k, h])
        else:
            by_eta, by_lower = _scores(centre, moments)
            for k in range(d):
                for term in range(bounds[k], bounds[k + 1]):
                    add_product(found[0, term, own], 1.0, x[term, own], by_eta[k, 0])
                for h in range(k + 1):
                    assign(found[0, terms + _by_rows(k, h), own], by_lower[k, h])
    return total, found, root
