"""County and state outlines, from us-atlas: the Census Bureau's 2017 boundaries, projected to 975 by 610."""

import json
from dataclasses import dataclass
from functools import cache

import numpy as np

from sae_core.arrays import Floats
from sae_core.resources import DATA


@dataclass(frozen=True)
class Outline:
    name: str
    points: Floats  # [points, 2]: its outer rings, each followed by a row of NaN
    centre: Floats


@cache
def outlines(layer: str) -> dict[str, Outline]:
    """`counties` or `states`, by FIPS code."""
    topology = json.loads((DATA / "outlines" / "counties-albers-10m.json").read_bytes())
    scale, origin = (np.array(topology["transform"][key]) for key in ("scale", "translate"))
    arcs = [np.cumsum(arc, axis=0) * scale + origin for arc in topology["arcs"]]
    gap, found = np.full((1, 2), np.nan), {}
    for shape in topology["objects"][layer]["geometries"]:
        polygons = shape["arcs"] if shape["type"] == "MultiPolygon" else [shape["arcs"]]
        # TopoJSON writes an arc followed backwards as its one's complement.
        rings = [
            np.concatenate([arcs[i][1:] if i >= 0 else arcs[~i][-2::-1] for i in polygon[0]])
            for polygon in polygons
        ]
        largest = max(rings, key=len)
        points = np.concatenate([part for ring in rings for part in (ring, ring[:1], gap)])
        found[shape["id"]] = Outline(
            shape["properties"]["name"], points, (largest.min(axis=0) + largest.max(axis=0)) / 2
        )
    return dict(sorted(found.items()))
