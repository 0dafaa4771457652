"""Draws of areas' true shares given their counts, compiled."""

from sae_core.arrays import Floats, Ints
from sae_core.compiled import kernel
from sae_core.models.dirichlet.likelihood import CIT, ILL, NON_CITIZEN, Layout, Workspace, set_rates
from sae_core.models.variates import gamma


@kernel(allocates=False)
def draw_shares(
    state: Ints, layout: Layout, thetas: Floats, counts: Floats, work: Workspace, shares: Floats
) -> None:
    """Fill the nested `shares` [3, draws, areas], a draw for each of `thetas` [draws, parameters].

    The posterior is Dirichlet, with the model's parameters plus the `counts`.
    """
    for draw in range(len(thetas)):
        set_rates(layout, thetas[draw], shares.shape[2], work)
        for j in range(shares.shape[2]):
            mass = 0.0
            for share in range(ILL, CIT - 1, -1):  # each is the category after its own index, and later ones
                mass += gamma(state, work.alpha[share + 1, j] + counts[share + 1, j])
                shares[share, draw, j] = mass
            mass += gamma(state, work.alpha[NON_CITIZEN, j] + counts[NON_CITIZEN, j])
            for share in range(CIT, ILL + 1):
                shares[share, draw, j] /= mass
