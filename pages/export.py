"""Every table as CSV or Parquet, the workbook, the Bureau's layout and the report."""

import io
from functools import partial

import streamlit as st

from sae_core.choices import TABLES
from sae_core.dashboard import widgets
from sae_core.dashboard.frame import page
from sae_core.dashboard.selection import select, tried_thresholds
from sae_core.reports.documents import html_report, write_workbook
from sae_core.reports.tables import View, export_table
from sae_core.survey.groups import groups_of

with page("Export"):
    results = select().results
    st.caption("Exports hold the whole run, whatever group and geography the sidebar shows.")
    with st.container(border=True):
        thresholds = tried_thresholds(results)
        sampled_only = st.checkbox(
            "Leave out areas where a group has no sample",
            help="They are otherwise listed with empty estimates, which makes a national table very long.",
        )

    def workbook() -> bytes:
        stream = io.BytesIO()
        write_workbook(results, stream, thresholds)
        return stream.getvalue()

    stem = f"section203_run{results.record.id}"
    with st.container(horizontal=True):
        st.download_button(
            "Excel workbook",
            workbook,
            f"{stem}.xlsx",
            on_click="ignore",
            type="primary",
            help=(
                "The main tables, with a sheet of settings and sources. A national run takes about a minute."
            ),
        )
        st.download_button(
            "HTML report",
            lambda: html_report(results, thresholds),
            f"{stem}.html",
            "text/html",
            on_click="ignore",
            type="primary",
            help="One file, which opens offline.",
        )

    fits_2016 = set(results.record.groups) <= {group.name for group in groups_of(2016)}
    for name, description in TABLES.items():
        columns = st.columns([6, 1, 1], vertical_alignment="center")
        usable = fits_2016 or name != "bureau_2016"
        columns[0].markdown(
            f"`{name}` · {description}" + ("" if usable else ". This run has groups that 2016 did not.")
        )
        for column, form, label in zip(columns[1:], ("csv", "parquet"), ("CSV", "Parquet"), strict=True):
            with column:
                widgets.download(
                    label,
                    partial(export_table, results, name, View(thresholds, sampled_only)),
                    name,
                    form,
                    width="stretch",
                    disabled=not usable,
                )
    widgets.terms("LEP", "MSPE", "CV")
    widgets.reproduce(results, "estimates", thresholds)
