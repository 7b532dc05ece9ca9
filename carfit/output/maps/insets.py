"""Size the insets, and tuck them in beside the main map."""

from dataclasses import dataclass

import numpy as np

from carfit.output.maps.projection import Array

Box = tuple[float, float, float, float]  # left, bottom, right, top

# All as shares of the main map's longer side.
_SMALLEST = 0.06
_LARGEST = 0.25
_PADDING = 0.01
_SPACING = 0.012
_CLEARANCE = 0.02
_LABEL_WIDTH = 0.078  # eight insets of this width must fit in a row
_LABEL_HEIGHT = 0.012


@dataclass(frozen=True)
class Inset:
    """A far-off part of the map, in its own projection."""

    xy: Array
    share: float  # its areas beyond the first two, for each one on the main map
    bearing: Array  # east and north of the main map's centre, in any unit


def place_insets(outline: Array, insets: list[Inset]) -> tuple[list[Array], list[Box]]:
    """Each inset's vertices and frame on the page; `outline` has points all round the main map.

    The insets go in a row below a wide map and in a column beside a tall one, each at
    the end nearer its true place, and the row moves as far into the empty corners as it can.
    """
    low, extent = outline.min(axis=0), np.ptp(outline, axis=0)
    side = extent.max()
    along, across = (0, 1) if extent[0] >= 0.9 * extent[1] else (1, 0)
    spans = np.array([np.ptp(inset.xy, axis=0) for inset in insets])
    zooms = np.array([_zoom(inset, side) for inset in insets])
    label = np.array([0, _LABEL_HEIGHT * side])
    while True:
        sizes = np.maximum(zooms[:, None] * spans + 2 * _PADDING * side, (_LABEL_WIDTH * side, 0))
        sizes += label
        if (sizes[:, along] + _SPACING * side).sum() <= extent[along]:
            break
        zooms *= 0.95

    corners = np.zeros((len(insets), 2))
    before = np.array([inset.bearing[along] < 0 for inset in insets])
    order = np.argsort([inset.bearing[along] for inset in insets], kind="stable")
    start, end = low[along], low[along] + extent[along]
    for k in sorted(order[before[order]], key=lambda k: -sizes[k].prod()):
        corners[k, along] = start
        start += sizes[k, along] + _SPACING * side
    for k in order[~before[order]][::-1]:
        corners[k, along] = end - sizes[k, along]
        end -= sizes[k, along] + _SPACING * side

    # A column goes on the side where the insets really are.
    sign = -1 if along == 1 and sum(inset.bearing[0] for inset in insets) > 0 else 1
    depth = sign * outline[:, across]
    edge = depth.min()
    for corner, size in zip(corners, sizes, strict=True):
        middle = corner[along] + size[along] / 2
        facing = np.abs(outline[:, along] - middle) < size[along] / 2 + _CLEARANCE * side
        edge = min(edge, depth[facing].min(initial=np.inf) - _CLEARANCE * side - size[across])
    corners[:, across] = edge if sign == 1 else -edge - sizes[:, across]

    placed = [
        (inset.xy - inset.xy.min(axis=0) - span / 2) * zoom + corner + (size + label) / 2
        for inset, span, zoom, corner, size in zip(
            insets, spans, zooms, corners, sizes, strict=True
        )
    ]
    return placed, [(x, y, x + w, y + h) for (x, y), (w, h) in zip(corners, sizes, strict=True)]


def _zoom(inset: Inset, side: float) -> float:
    """Near true scale where that suits; larger for many small areas, smaller for a vast region."""
    true = np.ptp(inset.xy, axis=0).max()
    deserved = min(0.8 * np.sqrt(inset.share), 0.8)
    drawn = max(min(0.8 * true / side, _LARGEST), deserved, _SMALLEST)
    return float(drawn * side / true) if true > 0 else 1.0
