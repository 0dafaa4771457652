"""Filled outlines as one SVG picture, to lie under a plot.

A browser draws that by itself. As Plotly shapes, every point of every county would pass through a script.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from sae_core.arrays import Floats
from sae_core.survey.outlines import outlines


@dataclass(frozen=True)
class Patch:
    """Areas of one layer of `outlines`, drawn alike."""

    layer: str
    codes: Sequence[str]
    fill: str
    edge: str
    edge_width: float  # in pixels, at any zoom


@cache
def _paths(layer: str, grid: int) -> dict[str, str]:
    """Each outline as an SVG path, in steps of 1 / `grid`."""

    def path(ring: Floats) -> str:
        points = np.round(ring * grid).astype(int)
        steps = np.diff(points, axis=0, prepend=0)
        x, y, *rest = steps[steps.any(axis=1)].ravel().tolist()
        return f"M{x} {y}l{' '.join(map(str, rest))}z" if rest else ""

    return {code: "".join(map(path, shape.rings)) for code, shape in outlines(layer).items()}


@cache
def _corners(state: str) -> Floats:
    points = np.concatenate(outlines("states")[state].rings)
    return np.array([points.min(axis=0), points.max(axis=0)])


def extent(states: Sequence[str]) -> tuple[Floats, Floats]:
    """The upper left and lower right corners of a frame around them."""
    points = np.concatenate([_corners(code) for code in states])
    return points.min(axis=0) - 2, points.max(axis=0) + 2


def picture(patches: Sequence[Patch], states: Sequence[str], fine: bool) -> dict[str, object]:
    """A Plotly layout image of `patches`, which lie in `states`. The nation need not be `fine`."""
    grid, (corner, opposite) = 20 if fine else 2, extent(states)
    (x, y), (width, height) = corner, opposite - corner
    paths = "".join(
        f"<path d='{''.join(_paths(patch.layer, grid)[code] for code in patch.codes)}' fill='{patch.fill}' "
        f"fill-rule='evenodd' stroke='{patch.edge}' stroke-width='{patch.edge_width}' "
        "vector-effect='non-scaling-stroke'/>"
        for patch in patches
    )
    box = " ".join(f"{grid * value:.3f}" for value in (x, y, width, height))
    svg = f"<svg xmlns='http://www.w3.org/2000/svg' viewBox='{box}' preserveAspectRatio='none'>{paths}</svg>"
    for character in "<>#":  # all that needs escaping; `quote` would look at every digit
        svg = svg.replace(character, f"%{ord(character):X}")
    return {
        "source": "data:image/svg+xml," + svg,
        "xref": "x",
        "yref": "y",
        "x": x,
        "y": y,
        "sizex": width,
        "sizey": height,
        "sizing": "stretch",
        "layer": "below",
    }
