"""Our design-adjusted logit-normal model."""

from dataclasses import replace

import pandas as pd

from sae_core.analysis.registry import Family, register
from sae_core.analysis.settings import Settings
from sae_core.analysis.tables import Analysed
from sae_core.analysis.tasks import Plan, Task
from sae_core.models.adjusted.borrowing import borrow
from sae_core.models.adjusted.model import AdjustedFit, fit_adjusted
from sae_core.models.fit import Fit
from sae_core.survey.domains import Domains
from sae_core.uncertainty.adjusted import predict
from sae_core.uncertainty.below_pumas import below_pumas
from sae_core.uncertainty.benchmark import reliable_totals
from sae_core.uncertainty.prediction import Prediction


def fit(domains: Domains, settings: Settings) -> Fit:
    result = fit_adjusted(domains, domains.borrowed, settings.model_options)
    if not settings.benchmark:
        return result
    states, _, reliable = reliable_totals(domains)
    cit, lep, ill = reliable.sum(axis=0)
    note = f"Of {len(states)} states, benchmarked in {cit} for CIT, {lep} for LEP and {ill} for ILL."
    return replace(result, notes=(*result.notes, note)) if len(states) else result


def _predicted(domains: Domains, result: AdjustedFit, benchmark: bool) -> Prediction:
    return below_pumas(domains, result, predict(domains, result, benchmark))


def prediction_plan(result: Analysed, settings: Settings, share: float) -> Plan[Analysed]:
    arguments = (result.domains, result.fit, settings.benchmark)
    (prediction,) = yield [Task(f"{result.domains.frame}-predict", _predicted, arguments, share)]
    has_mspe = settings.mspe != "none" and result.domains.survey.replicates
    return replace(result, prediction=prediction, mspe=prediction.mspe if has_mspe else None)


def seconds(areas: pd.Series, refits: int, settings: Settings) -> pd.Series:
    """Every group is predicted in every area, of which the largest group's are the best guess."""
    return 0.2 + 5.5e-5 * areas.max() + 1.5e-5 * areas


register(
    Family(
        name="mln-adjusted",
        label="Design-adjusted (ours)",
        purpose="Our own model, whose margins hold on real people: for figures that you will rely on.",
        fit=fit,
        mspe_plan=prediction_plan,
        seconds=seconds,
        borrow=borrow,
        options=frozenset({"benchmark", "nodes"}),
        recommended=True,
        position=20,
    )
)
