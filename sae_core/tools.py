"""The two methods that need no store, from files to results: zero-cell bounds and two-survey rates."""

from collections.abc import Mapping

from sae_core.analysis.rates import Rates, estimate_rates
from sae_core.analysis.zeros import ZeroBounds, bound_cells
from sae_core.choices import RATE_COLUMNS
from sae_core.errors import InputError, SettingsError
from sae_core.inputs.area_tables import join_areas
from sae_core.inputs.cells import read_cells
from sae_core.inputs.load import Paths, expand
from sae_core.inputs.text import normalise
from sae_core.models.formula import columns_in


def zero_bounds(
    files: Paths,
    *,
    model: str = "fay-herriot",
    formula: str | None = None,
    reml: bool = False,
    confidence: float = 0.95,
    design_effect: float = 1.0,
    average_weight: float | None = None,
    printed_interval: bool = False,
) -> ZeroBounds:
    """Upper confidence bounds for the cells of a table (Slud 2012). See docs/zero-cells.md."""
    cells, notes = read_cells(expand(files), columns_in(formula) if formula else ())
    return bound_cells(
        cells,
        model=model,
        formula=formula,
        reml=reml,
        confidence=confidence,
        design_effect=design_effect,
        average_weight=average_weight,
        printed_interval=printed_interval,
        notes=tuple(notes),
    )


def two_survey_rates(
    files: Paths,
    *,
    formula: str = "1",
    formula2: str | None = None,
    columns: Mapping[str, str] | None = None,
    key: str | None = None,
    confidence: float = 0.95,
    rounded: bool = False,
    nodes: int | None = None,
) -> Rates:
    """Area rates from two surveys (Franco and Bell 2013). See docs/two-surveys.md.

    `columns` says where a figure is when it is headed otherwise: {"count2": "E_POV"}.
    """
    roles = {f"{name}{number}": f"{name}{number}" for name in RATE_COLUMNS for number in (1, 2)}
    if unknown := set(columns or ()) - set(roles):
        raise SettingsError(f"{', '.join(sorted(unknown))} is not a figure. Choose from {', '.join(roles)}.")
    roles |= {role: normalise(heading) for role, heading in (columns or {}).items()}
    margins = {heading for role, heading in roles.items() if role.startswith(("se", "margin"))}
    covariates = [*columns_in(formula), *columns_in(formula2 or "1")]
    joined = join_areas(expand(files), set(roles.values()), margins, covariates, key and normalise(key))
    if absent := [heading for heading in (columns or {}).values() if normalise(heading) not in joined.areas]:
        raise InputError(f"No file has the column {', '.join(absent)}.")
    areas = joined.areas.assign(
        **{role: joined.areas[heading] for role, heading in roles.items() if heading in joined.areas}
    )
    gaps = joined.unmatched.groupby(["in_file", "missing_from"], sort=False).size()
    notes = [
        f"{count:,} keys of {first} are not in {second}; the table `unmatched` lists them."
        for (first, second), count in gaps.items()
    ]
    return estimate_rates(
        areas,
        joined.unmatched,
        formula=formula,
        formula2=formula2,
        confidence=confidence,
        rounded=rounded,
        nodes=nodes,
        notes=(*joined.notes, *notes),
    )
