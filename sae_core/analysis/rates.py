"""Area rates from a current survey and an earlier one, beside the log-count Fay-Herriot model."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sae_core.arrays import Floats, ratio
from sae_core.errors import InputError, ModelError, SettingsError
from sae_core.models.fay_herriot import fit_fay_herriot
from sae_core.models.formula import check_rank, design_matrix
from sae_core.models.two_surveys import FEWEST_AREAS, RateModel, SurveyRates, fit_rates

MODELS = ("bivariate", "univariate", "fay_herriot")
GVF_SAMPLE = 25  # the smallest sample, where sizes are given, whose variance enters the GVF
_BASES = {
    (True, True): "both surveys",
    (True, False): "survey 1 only",
    (False, True): "survey 2 only",
    (False, False): "covariates only",
}


@dataclass(frozen=True)
class Rates:
    estimates: pd.DataFrame
    parameters: pd.DataFrame
    widths: pd.DataFrame  # median interval widths, by what an area's prediction rests on
    unmatched: pd.DataFrame
    notes: tuple[str, ...]


def _column(areas: pd.DataFrame, name: str) -> pd.Series:
    return areas[name] if name in areas else pd.Series(np.nan, areas.index)


def _direct(areas: pd.DataFrame, number: int, notes: list[str]) -> pd.DataFrame | None:
    """rate, variance, rw and n of a survey. Its error is in the units of its estimate: a count, or a rate."""
    rate, count, population, se, margin, n, rw = (
        _column(areas, f"{name}{number}")
        for name in ("rate", "count", "population", "se", "margin", "n", "rw")
    )
    se = se.fillna(margin / 1.645)
    if rate.isna().all():
        if count.notna().any() and population.isna().all():
            raise InputError(f"count{number} needs population{number}, to make a rate.")
        rate, se = count / population.where(population > 0), se / population.where(population > 0)
    rate = rate.mask(n == 0)
    if rate.isna().all():
        return None
    if (rate > 1).any():
        raise InputError(
            f"Survey {number}'s rate is {rate.max():g} in area {areas.area_id[rate.idxmax()]}. Rates are "
            "proportions, at most 1."
        )
    source = next(
        (name for name, values in (("rw", rw), ("n", n), ("population", population)) if values.notna().any()),
        None,
    )
    if se.isna().all() and source not in ("rw", "n"):
        raise InputError(
            f"Survey {number} has no measure of its error. Give se{number}, margin{number} or n{number}."
        )
    rw = {"rw": rw, "n": 1 / n, "population": 1 / population, None: 1 + 0 * rate}[source]
    if (lacking := rate.notna() & ~(np.isfinite(rw) & (rw > 0))).any():
        raise InputError(
            f"Area {areas.area_id[lacking.idxmax()]} has an estimate from survey {number} but no "
            f"{source}{number} above zero."
        )
    if source != "rw":
        notes.append(
            f"Survey {number}: Rw is taken as {f'1 / {source}' if source else 'the same in every area'}."
        )
    if se.isna().all():
        notes.append(
            f"Survey {number} has no standard errors, so its sample is taken as simple random, with no "
            "variance function."
        )
    return pd.DataFrame({"rate": rate, "variance": se**2, "rw": rw.where(rate.notna(), 1.0), "n": n})


def _log_count(
    direct: pd.DataFrame, population: pd.Series, design: pd.DataFrame, confidence: float
) -> tuple[Floats, Floats, list[tuple[object, ...]]]:
    """Zero estimates cannot enter its fit, and are predicted from the regression alone."""
    size = population.where(population > 0).fillna(population[population > 0].median()).fillna(1.0).to_numpy()
    if np.ptp(size) > 0 and np.linalg.matrix_rank(np.column_stack([design, np.log(size)])) > design.shape[1]:
        design = design.assign(**{"log(population)": np.log(size)})
    variance = (
        direct.variance if direct.variance.notna().any() else direct.rate * (1 - direct.rate) * direct.rw
    )
    used = ((direct.rate > 0) & (variance > 0)).to_numpy()
    if used.sum() <= design.shape[1] + 1:
        return np.full(len(size), np.nan), np.full((2, len(size)), np.nan), []
    y, v, x = (
        np.log(direct.rate.where(used) * size).to_numpy(),
        ratio(variance, direct.rate.where(used) ** 2),
        design.to_numpy(),
    )
    fit = fit_fay_herriot(y[used], v[used], x[used])
    mean, mse, _ = fit.predict(x, y, v)
    interval = np.exp(mean + ndtri((1 + confidence) / 2) * np.array([[-1], [1]]) * np.sqrt(mse)) / size
    rows: list[tuple[object, ...]] = [
        ("fay_herriot", "survey 1", *row)
        for row in zip(design, fit.beta, np.sqrt(np.diag(fit.covariance)), strict=True)
    ]
    rows.append(("fay_herriot", "area effects", "variance", fit.variance, fit.variance_se))
    return np.minimum(np.exp(mean + mse / 2) / size, 1.0), np.minimum(interval, 1.0), rows


def _parameter_rows(
    name: str, model: RateModel, numbers: list[int], designs: dict[int, pd.DataFrame]
) -> list[tuple[object, ...]]:
    stages = [f"survey {number}" for number in numbers]
    fitted = model.fit.parameters(stages, [list(designs[number].columns) for number in numbers])
    rows: list[tuple[object, ...]] = [
        (name, p.stage, p.term.split(" survey 2,")[0], p.estimate, p.se) for p in fitted
    ]
    return rows + [
        (name, stage, f"GVF gamma{k}", value, np.nan)
        for stage, gamma in zip(stages, model.gammas, strict=True)
        for k, value in enumerate(gamma)
    ]


def estimate_rates(
    areas: pd.DataFrame,
    unmatched: pd.DataFrame,
    *,
    formula: str = "1",
    formula2: str | None = None,
    confidence: float = 0.95,
    rounded: bool = False,
    nodes: int | None = None,
    notes: tuple[str, ...] = (),
) -> Rates:
    """`areas` has area_id, area_name, rate1 or count1 and so on, and the formulas' columns."""
    if not 0.5 < confidence < 1 or not (nodes is None or 1 <= nodes <= 51):
        raise SettingsError("confidence must lie between 0.5 and 1, and nodes from 1 to 51.")
    said = list(notes)
    direct = {number: table for number in (1, 2) if (table := _direct(areas, number, said)) is not None}
    if 1 not in direct:
        raise InputError(
            "No file has survey 1's estimates. Give rate1, or count1 and population1, or name their "
            "columns with the options."
        )
    designs = {
        number: design_matrix(formula2 or formula if number == 2 else formula, areas) for number in direct
    }
    if any("intercept" not in design for design in designs.values()):
        raise SettingsError("The rate models need their intercept. Remove the 0 from the formula.")
    seen = pd.DataFrame(
        {number: direct[number].rate.notna() if number in direct else False for number in (1, 2)}
    )
    incomplete = pd.concat(designs.values(), axis=1).isna().any(axis=1)
    if not (kept := seen.any(axis=1) | ~incomplete).all():
        said.append(
            f"{(~kept).sum():,} keys have neither an estimate nor all the covariates, and are left out."
        )
    if (incomplete & kept).any():
        said.append(
            f"{(incomplete & kept).sum():,} areas lack a covariate, take its mean, and are marked "
            "covariate_imputed."
        )
    areas, seen, surveys = areas[kept], seen[kept], {}
    for number in direct:
        table, design = direct[number][kept], designs[number][kept]
        direct[number], designs[number] = table, design.fillna(design.mean()).fillna(0.0)
        if seen[number].sum() < FEWEST_AREAS or not table.rate.gt(0).any():
            raise ModelError(
                f"Survey {number} has estimates for {seen[number].sum()} areas. A model needs "
                f"{FEWEST_AREAS}, not all zero."
            )
        check_rank(designs[number][seen[number]], f"areas of survey {number}")
        rate, variance, rw = (table[name].to_numpy() for name in ("rate", "variance", "rw"))
        reliable = ~(table.n < GVF_SAMPLE).to_numpy()
        surveys[number] = SurveyRates(rate, variance, rw, reliable, designs[number].to_numpy())

    result = areas[["area_id", "area_name"]].assign(
        basis=[_BASES[pair] for pair in zip(seen[1], seen[2], strict=True)]
    )
    parameters: list[tuple[object, ...]] = []
    for name, numbers in ([("bivariate", [2, 1])] if 2 in surveys else []) + [("univariate", [1])]:
        model = fit_rates([surveys[number] for number in numbers], rounded, nodes)
        lower, upper = model.interval(confidence)
        if "estimate" not in result:
            result = result.assign(
                estimate=model.estimate, se=np.sqrt(model.variance), lower=lower, upper=upper
            )
            for number, size in sorted(zip(numbers, model.fit.data.n, strict=True)):
                result[[f"direct{number}", f"direct_se{number}", f"effective_n{number}"]] = np.column_stack(
                    [direct[number].rate, np.sqrt(direct[number].variance), size]
                )
        result[[name, f"{name}_lower", f"{name}_upper"]] = np.column_stack([model.estimate, lower, upper])
        parameters += _parameter_rows(name, model, numbers, designs)
        if not (model.settled and model.fit.converged):
            said.append(f"NOT CONVERGED: the {name} model had not settled after {model.rounds} rounds.")
        elif model.fit.singular:
            said.append(
                f"The {name} model's covariance is on its boundary (a zero variance, or a correlation of "
                "±1), so its intervals may be too narrow."
            )
    population = _column(areas, "population1").fillna(_column(areas, "population2"))
    estimate, interval, rows = _log_count(direct[1], population, designs[1], confidence)
    result[["fay_herriot", "fay_herriot_lower", "fay_herriot_upper"]] = np.column_stack([estimate, *interval])
    result["covariate_imputed"] = incomplete[kept].astype(np.int8)

    widths = pd.DataFrame(
        {
            f"{name}_width": result[f"{name}_upper"] - result[f"{name}_lower"]
            for name in MODELS
            if name in result
        }
    )
    if "bivariate" in result:
        widths["bivariate_over_univariate"] = widths.bivariate_width / widths.univariate_width
    by_basis = widths.groupby(result.basis)
    summary = pd.concat([by_basis.size().rename("areas"), by_basis.median()], axis=1).reset_index()
    coefficients = pd.DataFrame(parameters + rows, columns=["model", "stage", "term", "estimate", "se"])
    return Rates(result.reset_index(drop=True), coefficients, summary, unmatched, tuple(said))
