"""A run as one document: the Excel workbook, and the HTML report that opens offline."""

import html
from typing import IO

import pandas as pd
import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from sae_core.coverage.rules import Thresholds
from sae_core.reports import precision
from sae_core.reports.decisions import close_calls
from sae_core.reports.figures import maps
from sae_core.reports.figures.model import lack_of_fit_quantiles
from sae_core.reports.figures.precision import mspe_ratio
from sae_core.reports.files import write_excel
from sae_core.reports.labels import TERMS, column_of, readable
from sae_core.reports.results import Results
from sae_core.reports.summary import FIT_COLUMNS, cautions, covered_by, decision_rows, threshold_text
from sae_core.reports.tables import View, export_table

_SHEETS = (
    "determinations",
    "close_calls",
    "fits",
    "parameters",
    "ladder",
    "lack_of_fit",
    "cv_reduction",
    "settings",
)
_MOST_ESTIMATES = 100_000  # rows; beyond this a workbook is slow to write and to open
_STYLE = """body{font:15px/1.5 system-ui,sans-serif;max-width:1150px;margin:2em auto;padding:0 1em;color:#222}
table{border-collapse:collapse;font-size:13px;margin:1em 0}
th,td{padding:3px 9px;border-bottom:1px solid #ddd;text-align:right}
th{background:#eef3f8;position:sticky;top:0}
.text{text-align:left}
.notice{background:#fff4e0;border-left:4px solid #E69F00;padding:.5em 1em}"""


def write_workbook(results: Results, stream: IO[bytes], thresholds: Thresholds | None = None) -> None:
    """Rows with a sample or a flag.

    A national run's estimates keep the LEP quantities only, and the sheet's name says so.
    """
    view = View(thresholds, sampled_only=True)
    sheets, estimates = (
        {name: export_table(results, name, view) for name in _SHEETS},
        export_table(results, "estimates", view),
    )
    if len(estimates) > _MOST_ESTIMATES:
        first, rest = (
            sheets.pop("determinations"),
            {"estimates (LEP totals only)": estimates[estimates.quantity == "lep"]},
        )
    else:
        first, rest = sheets.pop("determinations"), {"estimates": estimates}
    write_excel({"determinations": first} | rest | sheets, stream, results.notice)


def _table(table: pd.DataFrame) -> str:
    if table.empty:
        return "<p>None.</p>"
    table = readable(table)
    columns = [column_of(name, table[name]) for name in table]
    head = "".join(
        f'<th class="{c.kind}" title="{html.escape(c.explanation)}">{html.escape(c.heading)}</th>'
        for c in columns
    )
    rows = (
        "".join(
            f'<td class="{c.kind}">{html.escape(c.show(value))}</td>'
            for c, value in zip(columns, row, strict=True)
        )
        for row in table.itertuples(index=False, name=None)
    )
    return f"<table><tr>{head}</tr>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"


def _figure(figure: go.Figure) -> str:
    return str(figure.to_html(full_html=False, include_plotlyjs=False, config={"displaylogo": False}))


def html_report(results: Results, thresholds: Thresholds | None = None) -> str:
    record, decisions = results.record, results.decisions(thresholds)
    leading, areas = maps.leading_group(decisions), precision.fitted_areas(results.figures)
    counties = leading[(leading.geography == "county") & maps.has_outline(leading)]
    picture = (
        maps.coverage_map(counties, "flag", "counties")
        if len(counties)
        else maps.ranked_shares(leading, (thresholds or results.thresholds).share)
    )
    sections = {
        "Covered, by geography and rule": _table(covered_by(decisions, "geography")) + _figure(picture),
        "Covered, by group and rule": _table(covered_by(decisions, "group")),
        "Close calls": _table(decision_rows(close_calls(decisions))),
        "Every covered area": _table(decision_rows(decisions[decisions.covered == 1])),
        "Models": _table(results.stored("fits")[FIT_COLUMNS]),
    }
    if len(precision.comparable(areas)):
        sections["Precision: percent reduction in the CV of LEP totals"] = _table(
            precision.cv_reduction(areas)
        ) + _figure(mspe_ratio(areas))
    tests = results.stored("lack_of_fit")
    for frame, part in tests[tests.quantity == "lep"].groupby("geography"):
        sections[f"Lack of fit of the LEP share ({frame})"] = _figure(lack_of_fit_quantiles(part))
    sections["Settings and sources"] = _table(
        export_table(results, "settings", View(thresholds)).drop(columns="notice")
    )
    sections["Terms"] = _table(pd.DataFrame(TERMS.items(), columns=["term", "meaning"]))

    title = html.escape(f"Section 203 estimates: {record.dataset.name}, run {record.id}")
    notices = "".join(
        f'<p class="notice">{html.escape(text)}</p>' for text in (f"{results.notice}.", *cautions(results))
    )
    mark = " (synthetic)" if record.dataset.info.kind == "synthetic" else ""
    body = "".join(f"<h2>{name}{mark}</h2>{content}" for name, content in sections.items())
    return (
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style>'
        f"<script>{get_plotlyjs()}</script><h1>{title}</h1>{notices}<p>Covered where "
        f"{threshold_text(results, thresholds)}.</p>{body}</html>"
    )
