"""Algebra on many tiny matrices at once. Arrays are [rows, columns, areas], so each loop runs over areas."""

import numpy as np

from sae_core.arrays import Floats
from sae_core.compiled import kernel
from sae_core.models.special import exp, log_ratio

# As NumPy integers, which do not each have `product` compiled afresh.
PLAIN, FIRST_TRANSPOSED, SECOND_TRANSPOSED = np.arange(3)


@kernel(inline=True)
def logistic(a: float) -> tuple[float, float]:
    """expit(a) and log(1 + exp(a))."""
    small = exp(-abs(a))
    return (1.0 if a > 0.0 else small) / (1.0 + small), max(a, 0.0) + log_ratio(1.0, small)


@kernel(allocates=False)
def add_scaled(out: Floats, scale: float, a: Floats) -> None:
    for j in range(len(out)):
        out[j] += scale * a[j]


@kernel(allocates=False)
def add_product(out: Floats, scale: float, a: Floats, b: Floats) -> None:
    for j in range(len(out)):
        out[j] += scale * a[j] * b[j]


@kernel()
def product(a: Floats, b: Floats, form: int) -> Floats:
    """a @ b for each area, with either one transposed."""
    rows, inner = (a.shape[1], a.shape[0]) if form == FIRST_TRANSPOSED else (a.shape[0], a.shape[1])
    columns = b.shape[0] if form == SECOND_TRANSPOSED else b.shape[1]
    out = np.zeros((rows, columns, a.shape[2]))
    for i in range(rows):
        for j in range(columns):
            for k in range(inner):
                left = a[k, i] if form == FIRST_TRANSPOSED else a[i, k]
                add_product(out[i, j], 1.0, left, b[j, k] if form == SECOND_TRANSPOSED else b[k, j])
    return out


@kernel()
def inverse_root(matrix: Floats) -> Floats:
    """The lower triangular C with C C' = inverse(matrix), for each area. Overwrites `matrix`."""
    size, root = len(matrix), np.zeros(matrix.shape)
    # Factor as R'R with R lower triangular, from the last row up; C is the inverse of R.
    for i in range(size - 1, -1, -1):
        pivot, reciprocal = matrix[i, i], root[i, i]
        for j in range(len(pivot)):
            reciprocal[j] = 1.0 / np.sqrt(pivot[j])
        for k in range(i):
            entry = matrix[i, k]
            for j in range(len(entry)):
                entry[j] *= reciprocal[j]
            for h in range(k + 1):
                add_product(matrix[k, h], -1.0, entry, matrix[i, h])
    for i in range(size):
        for k in range(i):
            entry, reciprocal = root[i, k], root[i, i]
            for h in range(k, i):
                add_product(entry, -1.0, matrix[i, h], root[h, k])
            for j in range(len(entry)):
                entry[j] *= reciprocal[j]
    return root
