"""The draw-refit-predict loop of one replicate, compiled. It keeps running sums, never the draws."""

import numpy as np

from sae_core.arrays import Floats
from sae_core.compiled import kernel
from sae_core.models.dirichlet.likelihood import EVERYONE, Layout, Workspace, set_rates
from sae_core.models.dirichlet.newton import REFIT_TOLERANCE, maximise
from sae_core.models.linear import assign
from sae_core.packs import WIDTH, filled, load, sum_of, where
from sae_core.uncertainty.draws import Source, draw_sample
from sae_core.uncertainty.mspe import CIT, ILL
from sae_core.uncertainty.tallies import (
    Aggregates,
    Draw,
    Replicate,
    Tallies,
    draw_lep_shares,
    tally_aggregates,
    tally_areas,
    tally_jurisdiction_rates,
)


@kernel(allocates=False)
def _set_lack_of_fit(refitted: Floats, counts: Floats, statistics: Floats) -> None:
    """Statistic (46) for CIT, LEP and ILL."""
    for share in range(CIT, ILL + 1):
        total = filled(0.0)
        for j in range(0, counts.shape[1], WIDTH):
            n, a, y = load(counts, EVERYONE, j), filled(0.0), filled(0.0)
            for category in range(share + 1, EVERYONE):
                a += load(refitted, category, j)
                y += load(counts, category, j)
            residual = n * a / load(refitted, EVERYONE, j) - y
            total += where(n > 0.0, residual * residual / n, 0.0)
        statistics[share] = sum_of(total)


@kernel(allocates=False)
def bootstrap(
    source: Source,
    jurisdictions_rng: np.random.Generator,
    layout: Layout,
    areas: int,
    replicate: Replicate,
    aggregates: Aggregates,
    controlled: bool,
    draws: int,
    work: Workspace,
    draw: Draw,
    sums: Tallies,
    lack_of_fit: Floats,
) -> int:
    """Add `draws` cycles to `sums`, and fill `lack_of_fit` [cycles, 3] from the same loop.

    `work` and `draw` are scratch space. Returns the number of refits that did not converge. They count
    with their last parameters.
    """
    set_rates(layout, replicate.theta, areas, work)
    for k in range(len(work.alpha)):
        assign(draw.alpha[k], work.alpha[k])
    assign(draw.counts[EVERYONE], replicate.n)

    failed = 0
    for cycle in range(max(draws, len(lack_of_fit))):
        draw_sample(source, draw.alpha, areas, not controlled, draw.counts, draw.truth)
        assign(draw.theta, replicate.start)
        failed += not maximise(layout, draw.counts, draw.theta, REFIT_TOLERANCE, work)[0]
        set_rates(layout, draw.theta, areas, work)
        if cycle < len(lack_of_fit):
            _set_lack_of_fit(work.alpha, draw.counts, lack_of_fit[cycle])
        if cycle < draws:
            tally_areas(replicate, draw, work.alpha, controlled, sums)
            tally_aggregates(aggregates, draw, controlled, sums)
            if controlled:
                draw_lep_shares(jurisdictions_rng, aggregates.ratio_areas, draw)
            tally_jurisdiction_rates(replicate, aggregates, draw, sums)
    return failed
