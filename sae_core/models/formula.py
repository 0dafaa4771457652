"""A small formula language for design matrices. It is parsed, never evaluated as code.

    formula := term ("+" term)*        "0" drops the intercept; "1" alone keeps only it
    term    := factor (":" factor)*    a product; "a * b" is a + b + a:b
    factor  := value | function(value) with log, logit, sqrt, arcsine or factor
    value   := column | column / column

A column of text becomes indicators, less its first level.
"""

import itertools
import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from sae_core.arrays import Floats, ratio
from sae_core.errors import SettingsError
from sae_core.survey.covariates import clamped_logit

_FACTOR = re.compile(r"(?:(log|logit|sqrt|arcsine|factor)\()?([\w.]+)(?:/([\w.]+))?(?(1)\))")
_MOST_TERMS = 300
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "": lambda x: x,
    "log": np.log,
    "sqrt": np.sqrt,
    "logit": lambda x: np.log(x / (1 - x)),
    "arcsine": lambda x: np.arcsin(np.sqrt(x)),
}


def _terms(formula: str) -> list[tuple[re.Match[str], ...]]:
    terms = []
    right = re.sub(r"\s*([+*:/()])\s*", r"\1", formula.rpartition("~")[2].strip().lower())
    for part in re.sub(r"\s*-\s*1$", "+0", right).split("+"):
        crossed = part.split("*")
        if len(crossed) > 4:
            raise SettingsError("The formula crosses more than four terms.")
        for size in range(1, len(crossed) + 1):
            for chosen in itertools.combinations(crossed, size):
                factors = [_FACTOR.fullmatch(text) for text in ":".join(chosen).split(":")]
                if not all(factors):
                    raise SettingsError(
                        f"The formula's term '{part[:60]}' is not understood. Write columns (with _ for "
                        "spaces) joined "
                        "by +, : or *, optionally as a/b or inside log, logit, sqrt, arcsine or factor."
                    )
                terms.append(tuple(filter(None, factors)))
    return terms


def columns_in(formula: str) -> list[str]:
    names = (name for term in _terms(formula) for factor in term for name in factor.groups()[1:])
    return list(dict.fromkeys(name for name in names if name and name not in ("0", "1")))


def _factor(match: re.Match[str], data: pd.DataFrame) -> dict[str, Floats]:
    function, top, bottom = match[1] or "", data[match[2]], data[match[3]] if match[3] else None
    numeric = top.dtype.kind in "iuf" and (bottom is None or bottom.dtype.kind in "iuf")
    if bottom is None and (function == "factor" or not (numeric or function)):
        levels = sorted(top.dropna().unique())
        if len(levels) > _MOST_TERMS:
            raise SettingsError(
                f"{match[2]} has {len(levels):,} different values, too many for a factor. Should it hold "
                "numbers?"
            )
        return {f"{match[2]}[{level}]": np.where(top.isna(), np.nan, top == level) for level in levels[1:]}
    if not numeric or function == "factor":
        raise SettingsError(f"{match[0]} needs columns of numbers.")
    if function == "logit" and bottom is not None:
        return {match[0]: clamped_logit(top, bottom)}
    with np.errstate(all="ignore"):
        values = _FUNCTIONS[function](top.to_numpy(float) if bottom is None else ratio(top, bottom))
    return {match[0]: np.where(np.isfinite(values), values, np.nan)}


def design_matrix(formula: str, data: pd.DataFrame) -> pd.DataFrame:
    """One column a coefficient, the intercept first. NaN where a value is missing or outside its function."""
    if unknown := [name for name in columns_in(formula) if name not in data]:
        raise SettingsError(
            f"The formula names {', '.join(unknown)}, which the data lack. They have: "
            f"{', '.join(data.columns)}."
        )
    terms = _terms(formula)
    columns = {} if any(term[0][0] == "0" for term in terms) else {"intercept": np.ones(len(data))}
    for term in terms:
        if term[0][0] not in ("0", "1"):
            for parts in itertools.product(*(_factor(match, data).items() for match in term)):
                columns[":".join(name for name, _ in parts)] = np.prod(
                    [values for _, values in parts], axis=0
                )
                if len(columns) > _MOST_TERMS:
                    raise SettingsError(f"The formula makes more than {_MOST_TERMS} coefficients.")
    if not columns:
        raise SettingsError("The formula has no terms.")
    return pd.DataFrame(columns, index=data.index)


def check_rank(design: pd.DataFrame, what: str) -> None:
    """Refuse a design whose coefficients the rows cannot tell apart."""
    scaled = design.to_numpy() / np.maximum(np.abs(design.to_numpy()).max(axis=0, initial=0.0), 1e-300)
    pivots = np.abs(np.diag(np.linalg.qr(scaled, mode="r")))
    if len(design) <= design.shape[1] or (pivots < 1e-8).any():
        term = design.columns[int(np.argmin(pivots))] if len(pivots) else ""
        raise SettingsError(
            f"In the {len(design):,} {what}, the term {term} is constant or follows from the others. Drop it."
        )
