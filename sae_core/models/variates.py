"""NumPy's variates on its SFC64 stream, from a state that is a plain array.

A kernel reaches a `Generator` through a pointer, which costs several times the step itself. So the step is
written out here, and Numba's own samplers are taught to use it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload
from numba.np.random import distributions, generator_core

from sae_core.arrays import Ints
from sae_core.compiled import kernel


def state_of(stream: np.random.SeedSequence) -> Ints:
    return np.random.SFC64(stream).state["state"]["state"]


@kernel(inline=True, allocates=False)
def _next_bits(state: Ints) -> np.uint64:
    a, b, c, counter = state[0], state[1], state[2], state[3]
    bits = a + b + counter
    state[0], state[1] = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
    state[2], state[3] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits, counter + np.uint64(1)
    return bits


@kernel(inline=True, allocates=False)
def uniform(state: Ints) -> float:
    return np.int64(_next_bits(state) >> np.uint64(11)) * 2.0**-53


def _serve(request: Callable[..., Any], step: Callable[[Ints], Any]) -> None:
    def take_step(bitgen: Any) -> Any:
        return step(bitgen)

    @overload(request, jit_options={"forceinline": True})
    def for_a_state(bitgen: Any) -> Any:
        return take_step if isinstance(bitgen, types.Array) else None


_serve(generator_core.next_uint64, _next_bits)
_serve(generator_core.next_double, uniform)


@kernel(allocates=False)
def gamma(state: Ints, shape: float) -> float:
    return distributions.random_standard_gamma(state, shape)


@kernel(allocates=False)
def binomial(state: Ints, trials: float, chance: float) -> float:
    return float(distributions.random_binomial(state, int(trials), chance))
