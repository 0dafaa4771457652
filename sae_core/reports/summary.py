"""A run in a few lines, and what its reader must be warned of."""

import pandas as pd

from sae_core.reports.decisions import share_text
from sae_core.reports.labels import GEOGRAPHY_NAMES, MODEL_NAMES
from sae_core.reports.results import Results


def cautions(results: Results) -> list[str]:
    """What qualifies every figure of the run."""
    fits = results.stored("fits")
    unconverged = fits.group[~fits.converged].unique()
    return [
        *results.record.dataset.info.warnings,
        *(f"{name} failed and has no results: {cause}" for name, cause in results.record.failures.items()),
        *(
            [f"NOT CONVERGED: the fit for {', '.join(unconverged)}. Do not rely on it."]
            if len(unconverged)
            else []
        ),
    ]


def threshold_text(results: Results) -> str:
    used = results.thresholds
    source = (
        results.record.national_rate_source
        if results.record.settings.thresholds.illiteracy is None
        else "set for this run"
    )
    return f"LEP share over {share_text(used.share)} or total over {used.count:,.0f}, and illiteracy over {share_text(used.illiteracy or 0.0)} ({source})"


def covered_by(decisions: pd.DataFrame, column: str) -> pd.DataFrame:
    """Covered rows counted by `column` and by the rule that covers them."""
    covered = decisions[decisions.covered == 1]
    table = pd.crosstab(covered[column], covered.reason).rename_axis(columns=None)
    table.insert(0, "in_all", table.sum(axis=1).astype(int))
    return table.sort_values("in_all", ascending=False, kind="stable").reset_index()


def run_summary(results: Results) -> tuple[list[str], list[str]]:
    """Lines for standard output, and warnings."""
    record, fits, decisions = results.record, results.stored("fits"), results.decisions()
    lines = [
        f"Run {record.id} of '{record.dataset.name}': {len(record.groups)} groups in {record.seconds:.0f} s. {results.notice}."
    ]
    for (model, level), count in fits.groupby(["model", "level"]).size().items():
        lines.append(f"  {MODEL_NAMES[model]}{'' if model == 'direct' else f', level {level}'}: {count}")
    lines.append(f"Covered where {threshold_text(results)}:")
    for geography, part in decisions.groupby("geography", sort=False):
        lines.append(f"  {GEOGRAPHY_NAMES[geography]}: {part.covered.sum():,} area and group pairs")

    warnings = cautions(results)
    refused = fits[(fits.model == "direct") & (fits.notes != "")]
    for row in refused.sort_values("areas", ascending=False, kind="stable").head(3).itertuples():
        warnings.append(f"{row.group} ({row.geography}): {row.notes}")
    if len(refused) > 3:
        warnings.append(
            f"{len(refused) - 3} more fits fell back to direct estimates. The tables `fits` and `ladder` say why."
        )
    if failed := int(fits.failed_refits.sum()):
        warnings.append(
            f"{failed:,} of {int(fits.refits.sum()):,} refits did not converge. The table `fits` counts them by group."
        )
    return lines, warnings
