"""MLN-D and MLN-F: the continuation-ratio logit-normal models of Slud, Franco and Hall."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from sae_core.arrays import Bools, Floats, Ints
from sae_core.models.design import STAGES, Design
from sae_core.models.fit import Attempt, Fit, Parameter, categories
from sae_core.models.ladder import refusal
from sae_core.models.logit_normal.binomial import ZERO_SD, BinomialFit, Binomials, fit_binomials

_PARAMETER_SETS = 25  # parameter values that one call's draws are shared among
_POSTERIOR_SETS = 200  # posterior draws that predictions are averaged over


def stage_counts(n: Floats, y: Floats, stages: Sequence[int]) -> tuple[Floats, Floats]:
    """Successes and trials [stages, areas]: each nested count is drawn from the one before it."""
    nested = np.minimum.accumulate(np.vstack([n, y.T]), axis=0)
    return nested[[k + 1 for k in stages]], nested[list(stages)]


@dataclass(frozen=True)
class Block:
    """Stages with correlated effects, in some of the areas. Blocks are independent of each other."""

    areas: Ints
    stages: tuple[int, ...]
    fit: BinomialFit

    def data(self, n: Floats, y: Floats) -> Binomials:
        return Binomials(*stage_counts(n[self.areas], y[self.areas], self.stages), self.fit.data.x)


@dataclass(frozen=True)
class LogitNormalModel:
    blocks: tuple[Block, ...]
    has_ill: Bools  # [areas]: False where rho is fixed at 0

    @property
    def bayesian(self) -> bool:
        return self.blocks[0].fit.posterior is not None

    def moments(self, n: Floats, y: Floats, thetas: Sequence[Floats] | None = None) -> Floats:
        """[areas, 5, 5]: posterior means of products of (1, CIT, LEP and ILL shares, rho).

        Other `thetas`, one a block, are integrated on the coarser rule of the fit.
        """
        moments = np.ones((len(n), 5, 5))
        for index, block in enumerate(self.blocks):
            fit = block.fit
            at = (fit.theta, fit.prediction_nodes) if thetas is None else (thetas[index], fit.nodes + 2)
            own = [sum(stage < depth for stage in block.stages) for depth in range(4)]
            own.append(len(block.stages) + 1 if 2 in block.stages else 0)
            moments[block.areas] *= block.data(n, y).moments(*at)[:, own][:, :, own]
        moments[~self.has_ill, 3:] = moments[~self.has_ill, :, 3:] = 0.0
        return moments

    def posterior_sets(self) -> list[list[Floats]]:
        """Evenly thinned posterior draws of a Bayesian fit, each as `moments` takes them."""
        chains = [
            b.fit.posterior.reshape(-1, len(b.fit.theta)) for b in self.blocks if b.fit.posterior is not None
        ]
        return [
            [chain[i * len(chain) // _POSTERIOR_SETS] for chain in chains] for i in range(_POSTERIOR_SETS)
        ]

    def draw(self, rng: np.random.Generator, draws: int, areas: Ints) -> Floats:
        rates = np.ones((draws, 3, len(areas)))
        rates[:, 2] = self.has_ill[areas]
        for block in self.blocks:
            columns = np.flatnonzero(np.isin(areas, block.areas))
            if not len(columns):
                continue
            data = block.fit.data.take(np.searchsorted(block.areas, areas[columns]))
            thetas = block.fit.parameter_draws(rng, _PARAMETER_SETS)
            for rows, theta in zip(np.array_split(np.arange(draws), _PARAMETER_SETS), thetas, strict=True):
                rates[np.ix_(rows, np.array(block.stages), columns)] = data.draw(rng, theta, len(rows))
        return np.cumprod(rates, axis=1).transpose(0, 2, 1)


def free_stages(n: Floats, y: Floats) -> tuple[tuple[int, ...], tuple[str, ...]]:
    """The stages with something to fit, and a note on each one left out."""
    present = categories(n, y).sum(axis=0) > 1e-9
    empty = {0: "No non-citizen was sampled, so mu is 1.", 2: "No ILL person was sampled, so rho is 0."}
    notes = {k: note for k, note in empty.items() if not present[0 if k == 0 else 3]}
    return tuple(k for k in range(3) if k not in notes), tuple(notes.values())


def fit_block(
    n: Floats, y: Floats, design: Design, fitted: Bools, stages: tuple[int, ...], nodes: int | None
) -> Block:
    fit = fit_binomials(*stage_counts(n, y, stages), [design.matrices[k] for k in stages], fitted, nodes)
    return Block(np.arange(len(n)), stages, fit)


def labels(block: Block, design: Design) -> tuple[list[str], list[tuple[str, ...]]]:
    return [STAGES[k] for k in block.stages], [design.terms[k] for k in block.stages]


def assemble(family: str, level: str, blocks: Sequence[Block], n: Floats, y: Floats, design: Design) -> Fit:
    stages, empty = free_stages(n, y)
    model = LogitNormalModel(tuple(blocks), np.full(len(n), 2 in stages))
    if model.bayesian:
        sets = model.posterior_sets()
        predicted: Floats = sum(
            (model.moments(n, y, thetas)[:, 0, 1:4] for thetas in sets), np.zeros(y.shape)
        ) / len(sets)
    else:
        predicted = model.moments(n, y)[:, 0, 1:4]
    sd = {k: value for block in blocks for k, value in zip(block.stages, block.fit.sd, strict=True)}
    zero = [
        f"The {STAGES[k].upper()} variance is zero, so that stage is a plain logistic regression."
        for k in stages
        if sd[k] < ZERO_SD
    ]
    nu = predicted[:, 1] / predicted[:, 0]
    signal = y[:, 0] * nu * (1 - nu) * sd[1] ** 2
    parameters = [parameter for block in blocks for parameter in block.fit.parameters(*labels(block, design))]
    return Fit(
        family=family,
        level=level,
        predicted=predicted,
        marginal=model.moments(0 * n, 0 * y)[:, 0, 1:4],
        weight_on_direct=signal / (1 + signal),
        model=model,
        parameters=tuple(sorted(parameters, key=lambda parameter: parameter.stage == "area effects")),
        areas_fitted=int(blocks[0].fit.fitted.sum()),
        log_likelihood=sum(block.fit.log_likelihood for block in blocks),
        converged=all(block.fit.converged for block in blocks),
        notes=(*design.notes, *empty, *zero),
        statistics={
            "smallest eigenvalue": min(block.fit.smallest_eigenvalue for block in blocks),
            "quadrature nodes": max(block.fit.nodes for block in blocks),
        },
    )


def fit_diagonal(
    n: Floats, y: Floats, design: Design, fitted: Bools, nodes: int | None = None, level: str = "custom"
) -> Fit:
    """MLN-D: independent area effects, so one one-dimensional fit a stage."""
    blocks = [fit_block(n, y, design, fitted, (k,), nodes) for k in free_stages(n, y)[0]]
    return assemble("mln-d", level, blocks, n, y, design)


def fit_full(
    n: Floats, y: Floats, design: Design, fitted: Bools, nodes: int | None = None, level: str = "custom"
) -> Fit:
    """MLN-F: correlated area effects, with its likelihood ratio test against MLN-D.

    Where Sigma is singular or the fit fails, the result is MLN-D and its trail says why.
    """
    diagonal, stages = fit_diagonal(n, y, design, fitted, nodes, level), free_stages(n, y)[0]
    test: dict[str, float] = {}
    if len(stages) == 1:
        reason = "only one stage has anything to fit, so there is no correlation"
    else:
        block = fit_block(n, y, design, fitted, stages, nodes)
        full = assemble("mln-f", level, [block], n, y, design)
        if full.converged:
            statistic = max(2 * (full.log_likelihood - diagonal.log_likelihood), 0.0)
            freedom = len(full.parameters) - len(diagonal.parameters)
            test = {"LRT statistic": statistic, "LRT df": freedom, "LRT p": float(chdtrc(freedom, statistic))}
        reason = "Sigma is singular" if block.fit.singular else refusal(full)
        if not reason:
            return replace(full, statistics=full.statistics | test)
    return replace(
        diagonal,
        trail=(Attempt(f"{level}, MLN-F", diagonal.areas_fitted, False, reason),),
        notes=(*diagonal.notes, f"MLN-D stands in for MLN-F: {reason}."),
        statistics=diagonal.statistics | test,
    )


def join_regions(fits: dict[str, Fit], areas: dict[str, Ints]) -> Fit:
    """One result from separate fits to regions that together hold every area."""
    order = np.argsort(np.concatenate([areas[region] for region in fits]))
    models = {region: fit.model for region, fit in fits.items() if isinstance(fit.model, LogitNormalModel)}
    blocks = [
        replace(block, areas=areas[region]) for region, model in models.items() for block in model.blocks
    ]
    parameters: list[Parameter] = [
        replace(p, region=region) for region, fit in fits.items() for p in fit.parameters
    ]
    parts = list(fits.values())
    return Fit(
        family="mln-f" if {"mln-f", "mln-d"} == {fit.family for fit in parts} else parts[0].family,
        level=", ".join(dict.fromkeys(fit.level for fit in parts)),
        predicted=np.concatenate([fit.predicted for fit in parts])[order],
        marginal=np.concatenate([fit.marginal for fit in parts])[order],
        weight_on_direct=np.concatenate([fit.weight_on_direct for fit in parts])[order],
        model=LogitNormalModel(
            tuple(blocks), np.concatenate([model.has_ill for model in models.values()])[order]
        ),
        parameters=tuple(parameters),
        areas_fitted=sum(fit.areas_fitted for fit in parts),
        log_likelihood=sum(fit.log_likelihood for fit in parts),
        converged=all(fit.converged for fit in parts),
        trail=tuple(
            replace(a, level=f"{region}: {a.level}") for region, fit in fits.items() for a in fit.trail
        ),
        notes=tuple(f"{region}: {note}" for region, fit in fits.items() for note in fit.notes),
        statistics={
            f"{name} ({region})": v for region, fit in fits.items() for name, v in fit.statistics.items()
        },
    )
