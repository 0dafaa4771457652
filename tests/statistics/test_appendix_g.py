"""The compiled bootstrap against the plain equations, on the very same draws."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from scipy.sparse import csr_array

from sae_core.models.dirichlet.model import fit_dirichlet
from sae_core.models.variates import gamma
from sae_core.uncertainty import appendix_g as g
from sae_core.uncertainty import hybrid
from sae_core.uncertainty.controlled import known_parameter_terms, share_covariance
from sae_core.uncertainty.draws import draw_sample
from sae_core.uncertainty.lack_of_fit import sum_of_squares
from tests.statistics.builders import counts_for
from tests.support import design_of, nested, survey_of

AREAS, B, SETS = 30, 12, [0, 3, 17, 40, 66]
LEP, ILL = 1, 2
_RNG = np.random.default_rng(1)
n = _RNG.integers(8, 90, AREAS)
SURVEY = survey_of(_RNG, counts_for(_RNG, n), n * _RNG.uniform(5, 30, AREAS))
DESIGN = design_of(AREAS, lep=[_RNG.normal(size=AREAS)])
N = SURVEY.totals[:, 0, SETS].T[:, None]
# A county of one area and parts of two more, then two states.
AGGREGATION = csr_array(
    np.array([np.pad([0.4, 1, 0.7], (2, AREAS - 5)), np.arange(AREAS) < 8, np.arange(AREAS) >= 8])
)
COUNTY, JURISDICTIONS = AGGREGATION[[0]], np.array([True, False, False])
STREAMS = np.random.SeedSequence(2).spawn(len(SETS))


def fitted(y):
    return fit_dirichlet(SURVEY.n, y, DESIGN, n > 10)


FIT = fitted(SURVEY.sample().y)
TOTALS = g.predicted_total(SURVEY.sample().y.T, n, N[0], FIT.predicted.T)
RATE = g.aggregate_rate(TOTALS[ILL], TOTALS[LEP], AGGREGATION)
LEP_TOTAL = AGGREGATION @ (N[0, 0] * FIT.predicted[:, LEP])


def compiled(controlled):
    prepared = hybrid.prepare(FIT.model, SURVEY, AGGREGATION, controlled, JURISDICTIONS)
    full, lack_of_fit = hybrid.run_replicates(prepared, SURVEY.totals[:, :, :1], STREAMS[:1], B, B)
    first, second = (
        hybrid.run_replicates(prepared, SURVEY.totals[:, :, SETS[part]], STREAMS[part], B)[0]
        for part in (slice(1, 2), slice(2, None))
    )
    return hybrid.combine(prepared, full, first + second), lack_of_fit


def replayed(controlled):
    """The run's draws again, each fitted afresh. Arrays are [CIT, LEP or ILL, sets, draws, areas]."""
    Y, pi, pi_hat, marginal, p = np.zeros((5, 3, len(SETS), B, AREAS))
    t, order = np.zeros((len(SETS), 1, AREAS)), FIT.model.order
    for k, (r, stream) in enumerate(zip(SETS, STREAMS, strict=True)):
        fit, (state, for_jurisdictions) = fitted(SURVEY.sample(r).y), hybrid.random_states(stream)
        p[:, k], t[k] = fit.marginal.T[:, None], n * (1 / fit.weight_on_direct - 1)
        alpha = np.vstack([t[k] * -np.diff(fit.marginal, prepend=1, append=0).T, t[k]])
        counts, truth = np.tile(n[order].astype(float), (5, 1)), np.zeros((4, AREAS))
        for b in range(B):
            draw_sample(state, np.ascontiguousarray(alpha[:, order]), AREAS, not controlled, counts, truth)
            Y[:, k, b, order], pi[:, k, b, order] = nested(counts[:4].T)[:, 1:].T, truth[:3]
            refit = fitted(Y[:, k, b].T)
            pi_hat[:, k, b], marginal[:, k, b] = refit.predicted.T, refit.marginal.T
            for j in order[np.isin(order, COUNTY.indices)] if controlled else ():
                shape = alpha[2:4, j].sum() + Y[LEP, k, b, j]
                inside, outside = (gamma(for_jurisdictions, a) for a in (shape, t[k, 0, j] + n[j] - shape))
                pi[LEP, k, b, j] = inside / (inside + outside)
    return SimpleNamespace(
        Y=Y, pi=pi, pi_hat=pi_hat, marginal=marginal, p=p, t=t, totals=g.predicted_total(Y, n, N, pi_hat)
    )


def aggregated(values):
    """CIT, LEP and ILL by area, as sums over each aggregate, then the linearised rate."""
    sums = g.aggregate_sum(values, AGGREGATION)
    return [*sums, g.linearised(sums[ILL], sums[LEP], RATE)]


def assert_terms(ours, rows, quantity, bias, within, between, design=0.0, scale=lambda values: values):
    """A refit stops within 0.01 standard errors of its maximum, which leaves these tolerances."""
    total = g.mspe(bias, within, between, design)
    expected = {
        "bias_squared": bias**2,
        "within": within,
        "between": between,
        "design": design,
        "mspe": total,
    }
    for name, values in expected.items():
        gap = getattr(ours, name)[rows, quantity] - scale(values + 0 * total)[: len(rows)]
        assert (np.abs(gap) < (1e-2 * scale(values) + 2e-4 * scale(total))[: len(rows)]).all(), name


def assert_aggregates(ours, quantity, *terms):
    """The county's rate takes the ratio error, so only the states' is linearised."""
    if quantity < 3:
        assert_terms(ours, AREAS + np.arange(3), quantity, *terms)
    else:
        states = [term[1:] for term in terms]
        assert_terms(
            ours, AREAS + np.arange(1, 3), 3, *states, scale=lambda x: g.aggregate_rate_mspe(x, LEP_TOTAL[1:])
        )


def test_the_published_estimator_is_the_printed_equations():
    (ours, lack_of_fit), d, areas = compiled(False), replayed(False), np.arange(AREAS)

    def terms(errors):
        return g.bias(errors), g.within(errors), g.between(errors, 4)

    errors = g.total_error(d.totals, N, d.pi)
    for q in range(3):
        design = SURVEY.population_variance * g.diff_sq(d.pi_hat[q], d.pi[q])
        assert_terms(ours, areas, q, *terms(errors[q]), design)
    assert_terms(ours, areas, 3, *terms(g.rate_error(d.totals[ILL], d.totals[LEP], d.pi[ILL], d.pi[LEP])))

    of_pi_hat, of_pi = ([g.population_error(share, N, AGGREGATION) for share in x] for x in (d.pi_hat, d.pi))
    for sums in (of_pi_hat, of_pi):
        sums.append(g.linearised(sums[ILL], sums[LEP], RATE))
    for q, error in enumerate(aggregated(errors)):
        assert_aggregates(
            ours, q, *terms(error), g.term1(of_pi_hat[q], 4) - g.term2(of_pi_hat[q], of_pi[q], 4)
        )
    predicted, true = g.aggregate_sum(d.totals, COUNTY), g.aggregate_sum(N * d.pi, COUNTY)
    assert_terms(ours, [AREAS], 3, *terms(g.rate_error(predicted[ILL], predicted[LEP], true[ILL], true[LEP])))

    statistics = [sum_of_squares(n, d.Y[:, 0, b].T, d.marginal[:, 0, b].T) for b in range(B)]
    np.testing.assert_allclose(lack_of_fit, statistics, rtol=1e-3)


def test_the_controlled_estimator_is_its_stated_formulas():
    """Those of docs/methods.md, with the exact terms of aggregates from full covariance matrices."""
    (ours, _), d, areas = compiled(True), replayed(True), np.arange(AREAS)
    t, p = d.t, d.p
    pi0 = (t * p + d.Y) / (t + n)
    v = np.array([[p[max(a, b)] * (1 - p[min(a, b)]) / (t + 1) for a in range(3)] for b in range(3)])
    exact_error, exact_diff_sq = (
        v * t * (t * (N - n) ** 2 + n * (N + t) ** 2) / (t + n) ** 2,
        v * (n - t) / (t + n),
    )

    def terms(effect, rest_of_square):
        shift, noise = effect.mean(axis=1), effect.var(axis=1, ddof=1) / B
        within = (effect**2 + rest_of_square).mean(axis=1) - shift**2 + noise
        between = 4 * ((shift[1:] - shift[0]) ** 2 - noise[1:] - noise[0]).mean(axis=0)
        return shift.mean(axis=0), within.mean(axis=0), np.maximum(between, 0)

    effect, e0 = (N - n) * (d.pi_hat - pi0), d.Y - n * pi0
    for q in range(3):
        diff_sq = (p[q] ** 2 + exact_diff_sq[q, q] + 2 * (d.pi_hat - pi0)[q] * pi0[q])[1:].mean(axis=(0, 1))
        own = terms(effect[q], 2 * effect[q] * e0[q] + exact_error[q, q])
        assert_terms(ours, areas, q, *own, SURVEY.population_variance * diff_sq)
    rate = stats.beta(t * p[ILL] + d.Y[ILL], t * (p[LEP] - p[ILL]) + d.Y[LEP] - d.Y[ILL])
    assert_terms(ours, areas, 3, *terms(d.totals[ILL] / d.totals[LEP] - rate.mean(), rate.var()))

    def variances(covariances):
        sums = g.aggregate_sum(covariances, AGGREGATION.power(2))
        contrast = np.array([0 * RATE, -RATE, 1 + 0 * RATE])
        return [*(sums[q, q] for q in range(3)), np.einsum("as,ab...s,bs->...s", contrast, sums, contrast)]

    gap = N - N[0]
    sums = [aggregated(x) for x in (effect, e0, gap * p, gap * pi0, gap * (d.pi_hat - pi0))]
    exact = [variances(x) for x in (exact_error, gap**2 * exact_diff_sq)]
    for q, (own, known, of_p, of_pi0, of_change, error, diff_sq) in enumerate(
        zip(*sums, *exact, strict=True)
    ):
        design = 4 * (of_p**2 + diff_sq + 2 * of_change * of_pi0)[1:].mean(axis=(0, 1))
        assert_aggregates(ours, q, *terms(own, 2 * own * known + error), design)
    weights, predicted = COUNTY.toarray() * N * d.pi[LEP], g.aggregate_sum(d.totals, COUNTY)
    weights /= weights.sum(axis=-1, keepdims=True)
    mean, variance = (
        (x).sum(axis=-1, keepdims=True) for x in (weights * rate.mean(), weights**2 * rate.var())
    )
    assert_terms(ours, [AREAS], 3, *terms(predicted[ILL] / predicted[LEP] - mean, variance))


def test_the_known_parameter_terms_equal_sums_over_the_beta_binomial():
    p, t, size, total, total_variance = 0.3, 4.0, 7, 50.0, 9.0
    y = np.arange(size + 1)
    chance, posterior = (
        stats.betabinom.pmf(y, size, t * p, t * (1 - p)),
        stats.beta(t * p + y, t * (1 - p) + size - y),
    )
    pi0, variance = posterior.stats()
    ours = known_parameter_terms(share_covariance(p, p, t), t, size, total, total_variance)
    assert ours.within == pytest.approx(chance @ ((y - size * pi0) ** 2 + total**2 * variance))
    assert ours.design + total_variance * p**2 == pytest.approx(total_variance * chance @ (pi0**2 - variance))
    assert ours.floor + total_variance * p**2 == pytest.approx(total_variance * chance @ pi0**2)


def test_between_is_equation_29_as_printed():
    errors = np.random.default_rng(3).normal(size=(6, 4, 3))
    means = errors.mean(axis=1)
    printed = 4 * 4 / 5 * means[1:].var(axis=0, ddof=1) + 4 * (means[1:].mean(axis=0) - means[0]) ** 2
    np.testing.assert_allclose(g.between(errors, 4), printed)
