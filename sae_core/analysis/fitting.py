"""Choosing a model family for a group, and taking it down its ladder."""

from dataclasses import replace

import numpy as np

from sae_core.analysis.settings import Settings
from sae_core.analysis.streams import stream
from sae_core.arrays import Bools, Ints
from sae_core.models.design import Design
from sae_core.models.dirichlet.model import fit_dirichlet
from sae_core.models.fit import Fit, direct_fit
from sae_core.models.ladder import Areas, descend, levels_2016, levels_2021
from sae_core.models.logit_normal.bayes import fit_bayes
from sae_core.models.logit_normal.nested import fit_diagonal, fit_full, join_regions
from sae_core.survey.domains import Domains
from sae_core.survey.geography import TRIBAL

BAYES_FROM = 700  # sampled areas from which the 2021 policy turns to Bayesian MLN-F


def _areas(domains: Domains, rows: Ints | slice = slice(None)) -> Areas:
    sample = domains.survey.sample()
    covariates = domains.covariates.iloc[rows]
    return Areas(sample.n[rows], sample.y[rows], domains.counts[rows, 0], sample.population[rows], covariates)


def _logit_normal(domains: Domains, areas: Areas, settings: Settings, region: str = "") -> Fit:
    family = settings.model
    if family == "2021":
        family = "mln-bayes" if len(areas.n) >= BAYES_FROM else "mln-d"
    seed = int(
        stream(settings.seed, domains.group.name, domains.frame, f"nuts {region}").generate_state(1)[0]
    )

    def diagonal(design: Design, fitted: Bools, level: str) -> Fit:
        return fit_diagonal(areas.n, areas.y, design, fitted, settings.nodes, level)

    def correlated(design: Design, fitted: Bools, level: str) -> Fit:
        if family == "mln-f":
            return fit_full(areas.n, areas.y, design, fitted, settings.nodes, level)
        return fit_bayes(areas.n, areas.y, design, fitted, settings.nodes, level, seed)

    levels = levels_2021(domains.frame in TRIBAL)
    return descend(areas, levels, settings.model_options, diagonal, None if family == "mln-d" else correlated)


def _by_region(domains: Domains, settings: Settings) -> Fit:
    """Hispanic, one census region at a time; as one where a region is too thin to stand alone."""
    regions = np.array(domains.regions)
    rows: dict[str, Ints] = {str(region): np.flatnonzero(regions == region) for region in np.unique(regions)}
    # The 2021 policy counts the whole group's areas, so that every region gets the same family.
    if settings.model == "2021":
        settings = replace(settings, model="mln-bayes" if len(regions) >= BAYES_FROM else "mln-d")
    quick = replace(settings, model="mln-d")
    thin = [name for name in rows if _logit_normal(domains, _areas(domains, rows[name]), quick).model is None]
    if not thin:
        return join_regions(
            {name: _logit_normal(domains, _areas(domains, rows[name]), settings, name) for name in rows}, rows
        )
    fit = _logit_normal(domains, _areas(domains), settings)
    return replace(
        fit, notes=(*fit.notes, f"Not split by region: no model was accepted in {', '.join(thin)}.")
    )


def fit_domains(domains: Domains, settings: Settings) -> Fit:
    areas, options = _areas(domains), settings.model_options
    if settings.model == "direct":
        return direct_fit(areas.n, areas.y)
    if settings.model == "dm":
        return descend(
            areas,
            levels_2016(domains.group.family, domains.frame in TRIBAL),
            options,
            lambda design, fitted, level: fit_dirichlet(
                areas.n, areas.y, design, fitted, options.precision, level
            ),
        )
    if domains.group.family == "hispanic" and (settings.regions or settings.model == "2021"):
        return _by_region(domains, settings)
    return _logit_normal(domains, areas, settings)
