"""Drawing a group's sample afresh from a Dirichlet-multinomial model."""

import numpy as np

from sae_core.arrays import Floats
from sae_core.compiled import kernel

# Up to here one uniform a person (Polya's urn) is cheaper than four gammas and three binomials.
_URN_LIMIT = 48


@kernel()
def draw_counts(rng: np.random.Generator, alpha: Floats, counts: Floats) -> None:
    """Fill the four category rows of `counts` [5, areas], whose last row holds each area's n."""
    for j in range(counts.shape[1]):
        n = int(counts[4, j])
        if n <= _URN_LIMIT:
            ill_edge = alpha[3, j]
            lep_edge = ill_edge + alpha[2, j]
            cit_edge = lep_edge + alpha[1, j]
            whole = cit_edge + alpha[0, j]
            cit = lep = ill = 0
            for person in range(n):
                u = rng.random() * (whole + person)
                cit += u - cit_edge < cit
                lep += u - lep_edge < lep
                ill += u - ill_edge < ill
        else:
            ill_mass = rng.standard_gamma(alpha[3, j])
            lep_mass = ill_mass + rng.standard_gamma(alpha[2, j])
            cit_mass = lep_mass + rng.standard_gamma(alpha[1, j])
            whole = cit_mass + rng.standard_gamma(alpha[0, j])
            if whole == 0.0:  # all four underflowed: the precision is nil and one category takes everyone
                u = rng.random() * alpha[4, j]
                whole = 1.0
                ill_mass = 1.0 * (u < alpha[3, j])
                lep_mass = 1.0 * (u < alpha[3, j] + alpha[2, j])
                cit_mass = 1.0 * (u < alpha[3, j] + alpha[2, j] + alpha[1, j])
            cit = rng.binomial(n, cit_mass / whole)
            lep = rng.binomial(cit, lep_mass / cit_mass) if cit > 0 else 0
            ill = rng.binomial(lep, ill_mass / lep_mass) if lep > 0 else 0
        counts[0, j], counts[1, j], counts[2, j], counts[3, j] = n - cit, cit - lep, lep - ill, ill


@kernel()
def draw_truth(rng: np.random.Generator, alpha: Floats, counts: Floats, truth: Floats) -> None:
    """Draw the areas' proportions given their counts, which completes a joint draw of both.

    `truth` is [4, areas]: the CIT, LEP and ILL shares of VOT, then the illiteracy rate.
    """
    for j in range(counts.shape[1]):
        ill_shape, literate_shape = alpha[3, j] + counts[3, j], alpha[2, j] + counts[2, j]
        ill = rng.standard_gamma(ill_shape)
        lep = ill + rng.standard_gamma(literate_shape)
        cit = lep + rng.standard_gamma(alpha[1, j] + counts[1, j])
        whole = max(cit + rng.standard_gamma(alpha[0, j] + counts[0, j]), 1e-300)
        truth[0, j], truth[1, j], truth[2, j] = cit / whole, lep / whole, ill / whole
        if lep > 1e-280:
            truth[3, j] = ill / lep
        else:  # shapes this small put the rate at 0 or 1
            truth[3, j] = 1.0 * (rng.random() * (ill_shape + literate_shape) < ill_shape)
