"""Upper bounds for the cells of a table, cell by cell and from a model, with the checks of Slud (2012)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.arrays import ratio
from sae_core.choices import ZERO_MODELS
from sae_core.errors import SettingsError
from sae_core.models.formula import check_rank, design_matrix
from sae_core.survey.covariates import clamped_logit
from sae_core.uncertainty import model_bounds
from sae_core.uncertainty.cell_bounds import METHODS, bureau_bound, upper_bound

FEWEST_CELLS = 25
MEDIAN_CV_LIMIT = 0.61


@dataclass(frozen=True)
class ZeroBounds:
    """Bounds and intervals are proportions of a cell's population."""

    cells: pd.DataFrame
    coefficients: pd.DataFrame
    coverage: pd.DataFrame  # prediction intervals against the estimates (the paper's table 4)
    comparison: pd.DataFrame  # cell against model bounds for zero cells (its tables 6 and 7)
    filter: pd.DataFrame  # each table's median CV
    notes: tuple[str, ...]


def _approximate_sizes(cells: pd.DataFrame, average_weight: float | None, notes: list[str]) -> pd.DataFrame:
    """Published tables give no sample sizes.

    Var(count) is about weight * count * (1 - p), which gives the weight.
    """
    if average_weight is None:
        implied = (cells.margin / 1.645) ** 2 / (cells["count"] * (1 - cells["count"] / cells.population))
        implied = implied.where(np.isfinite(implied) & (implied > 0))
        if implied.isna().all():
            raise SettingsError("The table's margins do not reveal its sample sizes. Give --average-weight.")
        # Population controls shrink the margins of large cells, so small ones speak where there are any.
        small = implied.where(cells["count"] < 500)
        weight = small.groupby(cells.pool).transform("median").fillna(small.median()).fillna(implied.median())
        how = (
            "the state's median of SE² / (count × (1 − p)) over cells under 500 people (median "
            f"{weight.median():.1f})"
        )
    else:
        weight, how = pd.Series(average_weight, cells.index), f"{average_weight:g}, as given"
    notes.append(
        "ACS tables give no sample sizes. n is approximated as population / weight, at least 1, the "
        f"weight being {how}."
    )
    return cells.assign(
        average_weight=weight, n=np.maximum(cells.population / weight, 1.0).where(cells.population > 0, 0.0)
    )


def _with_synthetic(cells: pd.DataFrame) -> pd.DataFrame:
    """The proportion in the cell's category over its pool (its state), unless the table gives its own."""
    keys = [name for name in ("category", "pool", "level") if name in cells]
    if "synthetic" in cells:
        keys = ["synthetic"]
    sums = (
        cells[["count", "population", "effective_n"]]
        .groupby([cells[key] for key in keys] or np.zeros(len(cells)))
        .transform("sum")
    )
    synthetic = cells.get("synthetic", sums["count"] / sums.population)
    logit = clamped_logit(synthetic * sums.population, sums.population)
    return cells.assign(synthetic=synthetic, synthetic_logit=logit, pooled_n=sums.effective_n)


def _fit(
    cells: pd.DataFrame, model: str, formula: str | None, confidence: float, reml: bool, printed: bool
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    data = _with_synthetic(cells)
    # Equation (17), or for the logistic model its counterpart; with a single pool, the intercept alone.
    default = (
        "1"
        if data.synthetic.nunique() < 2
        else "synthetic_logit"
        if model == "logistic"
        else "0 + arcsine(synthetic)"
    )
    design = design_matrix(formula or default, data)
    notes = [] if model == "synthetic" else [f"The {model} model's formula is: {formula or default}."]
    if (incomplete := design.isna().any(axis=1)).any():
        notes.append(f"{incomplete.sum():,} cells lack a covariate, and get no model bound.")
        data, design = data[~incomplete], design[~incomplete]
    p, n = data.p.to_numpy(), data.effective_n.to_numpy()
    if model == "synthetic":
        fit = model_bounds.synthetic_model(
            p, n, data.synthetic.to_numpy(), data.pooled_n.to_numpy(), confidence
        )
    else:
        check_rank(design, "cells with a sample")
        engine = model_bounds.logistic_model if model == "logistic" else model_bounds.arcsine_model
        fit = engine(p, n, design.to_numpy(), confidence, printed if model == "logistic" else reml)
    columns = {
        "synthetic": data.synthetic,
        "model_estimate": fit.estimate,
        "ucb_model": fit.upper_bound if fit.empirical_bound is None else fit.empirical_bound,
        "ucb_model_normal": fit.upper_bound,
        **dict(
            zip(
                ("interval_lower", "interval_upper", "prediction_lower", "prediction_upper"),
                (*fit.interval, *fit.prediction),
                strict=True,
            )
        ),
        "residual": fit.residual,
    }
    rows = [(term, *pair) for term, pair in zip(design.columns, fit.coefficients, strict=False)]
    if fit.variance:
        rows.append(("variance", *fit.variance))
        if fit.variance[0] == 0:
            notes.append(
                "The model's variance is estimated as zero, so its bounds allow for no difference "
                "between cells beyond the formula's. Prefer the single-cell bounds."
            )
    return (
        pd.DataFrame(columns, index=data.index),
        pd.DataFrame(rows, columns=["term", "estimate", "se"]),
        notes,
    )


def _categories(cells: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    return [("all", cells), *(cells.groupby("category", sort=False) if "category" in cells else ())]


def _coverage(cells: pd.DataFrame) -> pd.DataFrame:
    fitted = cells.dropna(subset="residual")
    rows = [
        (
            name,
            len(part),
            part.p.between(part.prediction_lower, part.prediction_upper).mean(),
            (part.prediction_upper - part.prediction_lower).median(),
        )
        for name, part in _categories(fitted)
    ]
    return pd.DataFrame(rows, columns=["category", "cells", "coverage", "median_width"])


def _comparison(cells: pd.DataFrame) -> pd.DataFrame:
    bounds = {"cell": "ucb_arcsine"} | ({"model": "ucb_model"} if "ucb_model" in cells else {})
    levels = {"median": 0.5, "q3": 0.75, "max": 1.0}
    return pd.DataFrame(
        {"category": name, "zero_cells": len(part)}
        | {
            f"{kind}_{level}": part[column].quantile(q)
            for kind, column in bounds.items()
            for level, q in levels.items()
        }
        for name, part in _categories(cells[(cells.p == 0) & (cells.n > 0)])
    )


def _filter(cells: pd.DataFrame) -> pd.DataFrame:
    """A zero estimate has no CV, and counts as 1. Without a margin the CV is the binomial one."""
    cv = pd.Series(np.sqrt(ratio(1 - cells.p, cells.p * cells.effective_n)), cells.index)
    if "margin" in cells:
        cv = (cells.margin / 1.645 / cells["count"]).fillna(cv)
    grouped = cv.mask(cells["count"] == 0, 1.0).groupby(
        cells.get("table", pd.Series("all", cells.index)).rename("table"), sort=False
    )
    table = grouped.agg(cells="size", median_cv="median").reset_index()
    return table.assign(filtered=(table.median_cv > MEDIAN_CV_LIMIT).astype(np.int8))


def bound_cells(
    cells: pd.DataFrame,
    *,
    model: str = "fay-herriot",
    formula: str | None = None,
    reml: bool = False,
    confidence: float = 0.95,
    design_effect: float = 1.0,
    average_weight: float | None = None,
    printed_interval: bool = False,
    notes: tuple[str, ...] = (),
) -> ZeroBounds:
    if model not in ZERO_MODELS:
        raise SettingsError(f"model is {model!r}. Choose one of {', '.join(ZERO_MODELS)}.")
    if not 0.5 < confidence < 1:
        raise SettingsError(
            f"confidence is {confidence:g}. Give a proportion between 0.5 and 1: 0.95 for 95%."
        )
    if not (design_effect > 0 and (average_weight is None or average_weight > 0)):
        raise SettingsError("The design effect and the average weight must be above zero.")
    said = list(notes)
    if cells.n.isna().all():
        cells = _approximate_sizes(cells, average_weight, said)
    p = ratio(cells["count"], cells.population)
    cells = cells.assign(p=p, effective_n=cells.n / cells.get("deff", design_effect))
    weight = cells.get("average_weight", average_weight or ratio(cells.population.sum(), cells.n.sum()))
    bounds = {f"ucb_{method}": upper_bound(method, p, cells.effective_n, confidence) for method in METHODS}
    bounds["ucb_bureau"] = np.where(
        p == 0, bureau_bound(cells.population.to_numpy(), weight, confidence), np.nan
    )
    usable = cells[(cells.n > 0) & cells.p.notna()]
    if len(usable) < len(cells):
        said.append(f"{len(cells) - len(usable):,} cells have no population or no sample, and so no bound.")

    first = ["cell", "count", "population", "n"]
    table = cells[first].assign(**bounds)
    coefficients = coverage = pd.DataFrame()
    if len(usable) < FEWEST_CELLS or not usable.p.any():
        said.append(
            f"No model bound: a model needs {FEWEST_CELLS} cells with a sample, not all zero, and there "
            f"are {len(usable)}."
        )
    else:
        modelled, coefficients, model_notes = _fit(usable, model, formula, confidence, reml, printed_interval)
        table, said = table.join(modelled), said + model_notes
    table = table.join(cells[[name for name in cells if name not in table and name != "level"]])
    if "residual" in table:
        coverage = _coverage(table)
    return ZeroBounds(table, coefficients, coverage, _comparison(table), _filter(table), tuple(said))
