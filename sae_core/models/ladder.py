"""The model ladder: try the richest model first, and step down until one is accepted (appendix F)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import pandas as pd

from sae_core.arrays import Bools, Floats
from sae_core.models.design import Design, build_design
from sae_core.models.fit import Attempt, Fit, ModelOptions, direct_fit

LARGEST_PARAMETER = 11.5
LARGEST_ERROR = 6.0
SMALLEST_EIGENVALUE = 1e-4


@dataclass(frozen=True)
class Level:
    name: str
    covariates: tuple[tuple[str, ...], ...]  # for CIT, LEP and ILL
    min_sample: int
    min_areas: int


NO_COVARIATES = Level("none", ((), (), ()), 1, 25)


def levels_2016(family: str, tribal: bool) -> tuple[Level, ...]:
    """The Dirichlet-multinomial levels of a group's family, for tribal areas or any other."""
    if tribal:
        return Level("medium", (("C6",), ("C4",), ()), 1, 80), NO_COVARIATES
    lep = {
        "hispanic": ("C3", "C5", "C13", "C15", "C1", "C2"),
        "asian": ("C13", "C15", "C2"),
        "aian": ("C6", "C15"),
    }
    full = Level("full", (("C13", "C14"), lep[family], ()), 5, 50)
    return full, Level("medium", (("C13",), ("C15",), ()), 3, 50), NO_COVARIATES


def levels_2021(tribal: bool) -> tuple[Level, ...]:
    """The logit-normal levels. The article names the kinds of covariate; the lists are this project's."""
    medium = (("REST_CIT",), ("REST_LEP",), ()) if not tribal else ((), ("C4",), ())
    full = (("REST_CIT", "C12"), ("REST_LEP", "C7", "C8"), ("REST_ILL", "C7"))
    lower = Level("medium", medium, 1, 80 if tribal else 50), NO_COVARIATES
    return lower if tribal else (Level("full", full, 1, 90), *lower)


def _chosen(levels: tuple[Level, ...], options: ModelOptions) -> tuple[Level, ...]:
    """A level that the user names is tried alone. Tribal areas have no full level: medium is their top."""
    if options.covariates is not None:
        levels = (replace(NO_COVARIATES, name="custom", covariates=options.covariates),)
    elif options.level != "auto":
        levels = (next((level for level in levels if level.name == options.level), levels[0]),)
    return tuple(replace(level, min_sample=options.min_sample or level.min_sample) for level in levels)


def refusal(fit: Fit) -> str:
    """Why a fit fails the convergence criteria of appendix F, or "" if it passes."""
    for parameter in fit.parameters:
        if not abs(parameter.estimate) <= LARGEST_PARAMETER:
            if parameter.term == "log tau" and parameter.estimate > 0:
                return f"log tau is above {LARGEST_PARAMETER} (areas differ no more than sampling explains)"
            if parameter.term == "log tau":
                return f"log tau is below -{LARGEST_PARAMETER} (within each area everyone sampled is alike)"
            return (
                f"the {parameter.stage} parameter '{parameter.term}' is {parameter.estimate:.1f}, "
                f"beyond ±{LARGEST_PARAMETER}"
            )
    if not fit.converged:
        return "the optimiser did not converge"
    eigenvalue = fit.statistics["smallest eigenvalue"]
    if not eigenvalue > SMALLEST_EIGENVALUE:
        return f"the information's smallest eigenvalue is {eigenvalue:.1e}, not above {SMALLEST_EIGENVALUE}"
    for parameter in fit.parameters:
        if parameter.se > LARGEST_ERROR:
            return (
                f"the {parameter.stage} parameter '{parameter.term}' has standard error "
                f"{parameter.se:.1f}, above {LARGEST_ERROR:g}"
            )
    return ""


@dataclass(frozen=True)
class Areas:
    """What a ladder is climbed on."""

    n: Floats  # sample sizes as the model takes them
    y: Floats
    sampled: Floats  # persons sampled, which the minimum-sample rule counts
    population: Floats  # weights for the mean of a covariate
    covariates: pd.DataFrame


Fitter = Callable[[Design, Bools, str], Fit]  # design, areas to fit on, the level's name


def descend(
    areas: Areas, levels: tuple[Level, ...], options: ModelOptions, fit: Fitter, then: Fitter | None = None
) -> Fit:
    """The first accepted fit, else direct estimates, with the trail of every level tried.

    A costlier model given as `then` is fitted once, at the level that `fit` gets accepted.
    """
    if not areas.y[:, 1].any():
        note = "Direct estimates: no limited-English citizen was sampled, so there is nothing to model."
        return direct_fit(areas.n, areas.y, notes=(note,))
    trail: list[Attempt] = []
    too_few = False
    for level in _chosen(levels, options):
        fitted = areas.sampled >= level.min_sample
        count = int(fitted.sum())
        too_few = count < level.min_areas
        if too_few:
            reason = (
                f"it needs {level.min_areas} areas with a sample of {level.min_sample} or more, and has "
                f"{count}"
            )
        else:
            design = build_design(areas.covariates, level.covariates, areas.population, fitted)
            result = fit(design, fitted, level.name)
            reason = refusal(result)
            if not reason:
                result = then(design, fitted, level.name) if then else result
                return replace(
                    result, trail=(*trail, *result.trail, Attempt(level.name, count, True, "accepted"))
                )
        trail.append(Attempt(level.name, count, False, reason))
    remedy = "Load more states or a five-year file" if too_few else "Try a simpler level or another model"
    note = (
        f"Direct estimates: the last level tried ({trail[-1].level}) was refused because {reason}. {remedy}."
    )
    return direct_fit(areas.n, areas.y, tuple(trail), (note,))
