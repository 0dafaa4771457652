"""Every flag, with the rule behind it, under thresholds that the user can try."""

import streamlit as st

from sae_core.dashboard import address, widgets
from sae_core.dashboard.frame import page, path_of
from sae_core.dashboard.selection import select, tried_thresholds
from sae_core.reports.decisions import FILTERS, changed_flags, filtered
from sae_core.reports.summary import decision_rows, threshold_text
from sae_core.reports.tables import View, export_table
from sae_core.survey.geography import states

MOST_ROWS = 5000

with page("Determinations"):
    chosen = select()
    results = chosen.results
    with st.container(border=True):
        thresholds = tried_thresholds(results)
        st.caption(
            f"Covered where {threshold_text(results, thresholds)}. State laws set their own thresholds; a "
            "change needs no refit."
        )
    decisions = chosen.within(results.decisions(thresholds))
    if thresholds != results.thresholds:
        changes = changed_flags(chosen.within(results.decisions()), decisions)
        gained = int(changes.covered.sum())
        widgets.section(
            f"These thresholds gain {gained:,} and lose {len(changes) - gained:,}",
            "Probabilities of coverage hold only for the run's own thresholds, and are left out.",
        )
        widgets.table(decision_rows(changes), "changes", "No flag changes.")

    columns = st.columns([2, 1, 1])
    with columns[0]:
        search = address.text("Search", "search", placeholder="Part of a name or a code")
    with columns[1]:
        state = address.choose(
            "State", "state", {"": "All"} | {code: state.name for code, state in states().items()}
        )
    with columns[2]:
        show = address.choose("Show", "show", FILTERS)
    rows = filtered(decisions, show, search, state)
    cut = f", of which the first {MOST_ROWS:,} are shown" if len(rows) > MOST_ROWS else ""
    st.caption(f"{chosen.scope}: {len(rows):,} rows{cut}. Click a heading to sort; tick a row to open it.")
    widgets.table(
        decision_rows(rows.head(MOST_ROWS)),
        "rows",
        "No row matches. Clear the search, or widen the choice in the sidebar.",
        height=500,
    )

    widgets.allocation_note(rows)
    with st.container(horizontal=True):
        widgets.download(
            "Download all determinations (CSV)",
            lambda: export_table(results, "determinations", View(thresholds)),
            "determinations",
            type="primary",
        )
        st.page_link(path_of("compare"), label="Compare with another run or the Bureau's file →")
    widgets.terms("LMG", "LEP", "MSPE")
    widgets.reproduce(results, "determinations", thresholds)
