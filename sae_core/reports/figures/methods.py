"""Figures for zero-cell bounds and two-survey rates."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from sae_core.reports.figures.style import DIRECT, MODEL, VERMILION, diagonal, histogram, new_figure, scatter

RATE_NAMES = {
    "direct1": "Direct",
    "univariate": "Univariate",
    "bivariate": "Bivariate",
    "fay_herriot": "Log-count Fay-Herriot",
}


def residual_histogram(cells: pd.DataFrame) -> go.Figure:
    figure = histogram(
        cells.residual.to_numpy(),
        "Standardised residual",
        "Density",
        "Cells",
        min(int(2 * len(cells) ** 0.5), 60),
        density=True,
    )
    grid = np.linspace(-4, 4, 81)
    return figure.add_scatter(
        x=grid,
        y=np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi),
        mode="lines",
        line={"color": VERMILION},
        name="Standard normal",
    )


def zero_cell_bounds(cells: pd.DataFrame) -> go.Figure:
    zeros = (
        cells[cells.p == 0]
        .rename(columns={"cell": "area_name"})
        .drop(columns=["geography", "group"], errors="ignore")
    )
    figure = new_figure("Effective sample size", "Upper bound on the proportion", 320, log_x=True, log_y=True)
    scatter(figure, zeros, zeros.effective_n, zeros.ucb_arcsine, "Single cell", DIRECT)
    if "ucb_model" in zeros:
        scatter(figure, zeros, zeros.effective_n, zeros.ucb_model, "Model", MODEL, symbol="diamond")
    return figure


def rates_compared(estimates: pd.DataFrame, first: str, second: str, widths: bool = False) -> go.Figure:
    """Two estimators' rates, or the widths of their intervals."""
    x, y = (
        estimates[f"{name}_upper"] - estimates[f"{name}_lower"] if widths else estimates[name]
        for name in (first, second)
    )
    what = "interval width" if widths else "rate"
    figure = new_figure(f"{RATE_NAMES[first]} {what}", f"{RATE_NAMES[second]} {what}")
    scatter(figure, estimates, x, y, "Areas")
    diagonal(figure, x, y)
    return figure.update_xaxes(tickformat=".0%").update_yaxes(tickformat=".0%")
