"""Small dense linear algebra for kernels, where a call into BLAS would cost more than the work."""

import math

from sae_core.arrays import Floats
from sae_core.compiled import kernel


@kernel(allocates=False)
def dot(a: Floats, b: Floats, size: int) -> float:
    total = 0.0
    for j in range(size):
        total += a[j] * b[j]
    return total


@kernel(inline=True)
def assign(target: Floats, source: Floats) -> None:
    """target[:] = source, which compiles many times faster than the slice does."""
    for j in range(len(source)):
        target[j] = source[j]


@kernel(allocates=False)
def cholesky(matrix: Floats, damping: float, factor: Floats) -> bool:
    """Lower factor of the matrix with `damping` times its diagonal's size added. False if not definite."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            value = matrix[i, j]
            if i == j:
                value += damping * abs(value) + 1e-11
            for k in range(j):
                value -= factor[i, k] * factor[j, k]
            if i > j:
                factor[i, j] = value / factor[j, j]
            elif value > 0.0:
                factor[i, i] = math.sqrt(value)
            else:
                return False
    return True


@kernel(allocates=False)
def solve(factor: Floats, right: Floats, solution: Floats) -> None:
    """Solve (factor @ factor.T) solution = right."""
    size = len(right)
    for i in range(size):
        value = right[i]
        for k in range(i):
            value -= factor[i, k] * solution[k]
        solution[i] = value / factor[i, i]
    for i in range(size - 1, -1, -1):
        value = solution[i]
        for k in range(i + 1, size):
            value -= factor[k, i] * solution[k]
        solution[i] = value / factor[i, i]
