"""MLN-D, MLN-F and Bayesian MLN-F against simulated truth, and their fallbacks."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import approx_fprime
from scipy.special import digamma, expit, polygamma

from sae_core.models.hamiltonian import Chain, normal_approximation
from sae_core.models.logit_normal.bayes import fit_bayes
from sae_core.models.logit_normal.binomial import BinomialFit
from sae_core.models.logit_normal.nested import fit_block, fit_diagonal, fit_full
from sae_core.models.logit_normal.posterior import Straightened, log_posterior
from sae_core.uncertainty.refitted import refitted_mspe
from tests.reference.nuts import CASES, case
from tests.support import design_of, nested, reference, states_of, survey_of

SD = np.array([0.7, 0.6, 0.5])
CORRELATED = np.array([[1, -0.5, 0.2], [-0.5, 1, 0.3], [0.2, 0.3, 1]]) * np.outer(SD, SD)
BETA = [1.0, 0.4, -0.6, -0.3, -1.2]


class World:
    def __init__(self, areas, seed, covariance=CORRELATED):
        self.rng, self.covariance = np.random.default_rng(seed), covariance
        self.n, x = self.rng.integers(15, 120, areas).astype(float), self.rng.normal(size=areas)
        self.eta = np.column_stack([BETA[0] + BETA[1] * x, BETA[2] + BETA[3] * x, BETA[4] + 0 * x])
        self.design, self.everywhere = design_of(areas, [x], [x]), np.ones(areas, bool)

    def draw(self):
        shares = np.cumprod(
            expit(self.eta + self.rng.multivariate_normal(np.zeros(3), self.covariance, len(self.n))), axis=1
        )
        return shares, self.rng.multinomial(self.n.astype(int), -np.diff(shares, prepend=1, append=0))

    def fit(self, method, counts, **options):
        return method(self.n, nested(counts)[:, 1:], self.design, self.everywhere, **options)


@pytest.mark.slow
def test_known_parameters_are_recovered_with_honest_standard_errors():
    world, truth = World(400, 1), np.array([*BETA, *SD, -0.5, 0.2, 0.3])
    fits = [world.fit(fit_full, world.draw()[1], nodes=5) for _ in range(60)]
    estimates, errors = (
        np.array([[getattr(p, name) for p in fit.parameters] for fit in fits]) for name in ("estimate", "se")
    )
    assert (np.abs(estimates.mean(axis=0) - truth) < 3.5 * estimates.std(axis=0) / np.sqrt(60)).all()
    assert 0.92 < np.mean(np.abs(estimates - truth) < 1.96 * errors) < 0.98
    assert all(fit.statistics["LRT p"] < 0.001 and fit.statistics["LRT df"] == 3 for fit in fits)


@pytest.mark.slow
def test_the_likelihood_ratio_test_holds_its_level():
    world = World(200, 2, np.diag(SD**2))
    p = np.array([world.fit(fit_full, world.draw()[1], nodes=5).statistics["LRT p"] for _ in range(400)])
    assert 0.025 <= np.mean(p < 0.05) <= 0.08
    assert p.mean() == pytest.approx(0.5, abs=0.045)


@pytest.mark.parametrize(("method", "covariance"), [(fit_diagonal, np.diag(SD**2)), (fit_full, CORRELATED)])
@pytest.mark.slow
def test_the_mean_mspe_is_the_true_one(method, covariance):
    world, aggregation, errors, estimates = World(150, 3, covariance), states_of(150, 15), [], []
    n, size = world.n, 20 * world.n

    def with_rates(totals):
        totals = np.vstack([totals, aggregation @ totals])
        return np.column_stack([totals, totals[:, 2] / totals[:, 1]])

    for sample in range(300):
        (truth, counts), population = world.draw(), size * world.rng.gamma(n, 1 / n)
        fit = world.fit(method, counts, nodes=5)
        predicted = nested(counts)[:, 1:] + (population - n)[:, None] * fit.predicted
        errors.append((with_rates(predicted) - with_rates(size[:, None] * truth)) ** 2)
        if sample < 25:
            estimates.append(
                refitted_mspe(
                    fit.model, survey_of(world.rng, counts, population), aggregation, range(1, 21)
                ).mspe
            )
    estimated, true = np.mean(estimates, axis=0), np.mean(errors, axis=0)
    for rows in (slice(0, 150), slice(150, None)):
        np.testing.assert_allclose(estimated[rows].sum(axis=0) / true[rows].sum(axis=0), 1, atol=0.1)


@pytest.mark.slow
def test_bayesian_and_frequentist_predictions_agree():
    world = World(300, 4)
    counts = world.draw()[1]
    bayes, frequentist = world.fit(fit_bayes, counts, seed=1), world.fit(fit_full, counts)
    large = 20 * world.n[:, None] * frequentist.predicted > 30
    assert np.abs(bayes.predicted / frequentist.predicted - 1)[large].mean() < 0.02
    assert bayes.converged
    assert max(p.r_hat for p in bayes.parameters) < 1.01
    np.testing.assert_allclose(
        [p.se for p in bayes.parameters], [p.se for p in frequentist.parameters], rtol=0.15
    )
    survey, aggregation = survey_of(world.rng, counts, 20 * world.n), states_of(300, 5)
    posterior, replicate = (
        refitted_mspe(fit.model, survey, aggregation, range(1, 81)).mspe for fit in (bayes, frequentist)
    )
    np.testing.assert_allclose(np.median(posterior / replicate, axis=0), 1, atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_posterior_is_that_of_a_long_run_of_nuts_on_the_fine_rule(name):
    fit, nuts = fit_bayes(*case(name), nodes=9, seed=3), reference("nuts")[name]
    mean, sd, size = (
        np.array([getattr(p, key) for p in fit.parameters]) for key in ("estimate", "se", "ess")
    )
    error = np.sqrt(1 / size + 1 / np.array(nuts["ess"]))
    assert fit.converged
    assert fit.statistics["sampler's nodes"] < 9
    assert (np.abs(mean - nuts["estimate"]) < 3.5 * error * sd).all()
    assert (np.abs(sd / nuts["se"] - 1) < 3.5 * error).all()
    # Each side averages 200 draws. The rare case's ILL shares vary between draws by as much as their size.
    assert (np.abs(fit.predicted[:20] / nuts["predicted"] - 1).mean(axis=0) < [0.01, 0.04, 0.15]).all()


def test_the_sampler_gives_a_skewed_distribution_its_moments():
    """The logs of gamma variates, of which the first is far from its normal approximation."""
    shape, rng = np.array([1.0, 4.0, 50.0]), np.random.default_rng(1)

    def density(x):
        return float(shape @ x - np.exp(x).sum()), (shape - np.exp(x))[:, None]

    draws, acceptance, _ = Chain(density, normal_approximation(density, np.zeros(3), rng), rng).run(8000, 2)
    assert acceptance < 0.95
    np.testing.assert_allclose(draws.mean(axis=0), digamma(shape), atol=0.08)
    np.testing.assert_allclose(draws.var(axis=0), polygamma(1, shape), rtol=0.15)


def test_straightened_coordinates_carry_their_jacobian_and_gradient():
    fit = fit_block(*case("rare"), (0, 1, 2), 5).fit
    scale, of_point = Straightened(fit), log_posterior(fit)
    density, position = scale.density(of_point), scale.start + np.linspace(-1, 3.5, len(scale.start)) / 1.1
    jacobian = approx_fprime(position, scale.point, 1e-7)
    value, gradient = density(position)
    assert not np.allclose(jacobian, np.eye(len(position)), atol=0.1)
    assert value == pytest.approx(
        of_point(scale.point(position))[0] + np.linalg.slogdet(jacobian)[1], abs=1e-4
    )
    steps = 1e-4 * np.eye(len(position))
    differences = [(density(position + step)[0] - density(position - step)[0]) / 2e-4 for step in steps]
    np.testing.assert_allclose(gradient[:, 0], differences, rtol=1e-4, atol=1e-2)


def test_refits_on_the_coarse_rule_give_the_mspe_of_the_fine_one(monkeypatch):
    world = World(60, 9, 4 * CORRELATED)
    counts = world.draw()[1]
    survey, aggregation = survey_of(world.rng, counts, 20 * world.n), states_of(60, 3)

    def mspe():
        fit = world.fit(fit_full, counts, nodes=9)
        assert fit.family == "mln-f"
        return refitted_mspe(fit.model, survey, aggregation, range(1, 9))

    coarse = mspe()
    monkeypatch.setattr(BinomialFit, "coarse_nodes", 9)
    fine = mspe()
    assert not np.array_equal(coarse.between, fine.between)
    np.testing.assert_allclose(coarse.mspe, fine.mspe, rtol=0.005)


def test_chains_too_short_to_converge_say_so_and_repeat_exactly():
    world = World(40, 5)
    counts = world.draw()[1]
    first, second = (world.fit(fit_bayes, counts, draws=4, nodes=3, seed=2) for _ in range(2))
    assert not first.converged
    assert "NOT CONVERGED" in first.notes[-1]
    np.testing.assert_array_equal(first.predicted, second.predicted)


def test_a_zero_variance_and_a_singular_sigma_fall_back_on_record():
    world = World(120, 6)
    counts = world.draw()[1]
    lep = counts[:, 2:].sum(axis=1)
    counts[:, 3] = np.round(0.25 * lep)
    counts[:, 2] = lep - counts[:, 3]
    fit = world.fit(fit_full, counts)
    assert fit.family == "mln-d"
    assert [p.estimate for p in fit.parameters if p.term == "sd ill"] == [0.0]
    assert "The ILL variance is zero" in " ".join(fit.notes)
    assert (fit.trail[0].accepted, fit.trail[0].reason) == (False, "Sigma is singular")


def test_the_likelihood_ratio_statistic_is_twice_the_gain_over_mln_d():
    world = World(200, 8, np.diag(SD**2))
    samples = [world.draw()[1] for _ in range(8)]
    pairs = [(world.fit(fit_full, c, nodes=5), world.fit(fit_diagonal, c, nodes=5)) for c in samples]
    gains = [2 * (full.log_likelihood - diagonal.log_likelihood) for full, diagonal in pairs]
    assert [full.statistics["LRT statistic"] for full, _ in pairs] == pytest.approx(gains)
    assert [full.statistics["LRT p"] for full, _ in pairs] == pytest.approx(stats.chi2.sf(gains, 3))
    assert min(gains) < 1 < max(gains)


def test_empty_stages_are_fixed_and_noted():
    world = World(80, 7)
    counts = world.draw()[1] @ np.array([[0, 1, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 1, 0]])
    fit = world.fit(fit_full, counts)
    np.testing.assert_allclose(fit.predicted[:, [0, 2]], np.tile([1.0, 0.0], (80, 1)))
    assert {p.stage for p in fit.parameters} == {"lep", "area effects"}
    assert "mu is 1" in fit.notes[0]
    assert "rho is 0" in fit.notes[1]


def test_the_2021_policy_turns_bayesian_with_enough_areas(nation, monkeypatch):
    monkeypatch.setattr("sae_core.families.logit_normal.BAYES_FROM", 120)
    fits = nation.run("nation", model="2021", groups=["Chinese", "Vietnamese"], level="none").table("fits")
    assert fits.areas[0] >= 120 > fits.areas[1]
    assert fits[["model", "mspe_method"]].to_numpy().tolist() == [
        ["mln-bayes", "posterior"],
        ["mln-d", "replicate"],
    ]
