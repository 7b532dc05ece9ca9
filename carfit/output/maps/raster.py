"""Polygons to pixels, and pixels to PNG, in array operations.

matplotlib needs an object for each polygon, and Pillow tries five filters on each row of a PNG.
With many areas and many maps, those two would take most of a run.
"""

import struct
import zlib

import numpy as np
from numpy.typing import NDArray

from carfit.output.maps.panels import Index
from carfit.output.maps.projection import Array

_SAMPLES_AT_ONCE = 2_000_000


def fill(xy: Array, rings: Index, polygons: Index, shape: tuple[int, int]) -> NDArray[np.int32]:
    """The last polygon that covers the centre of each cell of a grid, or -1.

    `xy` counts cells from the grid's first corner and stays within it. Ring k has the vertices
    from `rings[k]` to `rings[k + 1]`, and polygon k has the rings from `polygons[k]` on. A point
    is inside when a ray from it crosses the rings an odd number of times.
    """
    height, width = shape
    below = np.ceil(xy[:, 1] - 0.5).astype(np.intp)  # rows whose centre is below each vertex
    crossings = np.abs(np.diff(below))
    crossings[rings[(rings > 0) & (rings < len(xy))] - 1] = 0
    edge = np.repeat(np.arange(len(crossings)), crossings)
    row = _ranges(np.minimum(below[:-1], below[1:]), crossings)
    x, y = xy.T
    along = (row + 0.5 - y[edge]) / (y[edge + 1] - y[edge])
    column = np.ceil(x[edge] + along * (x[edge + 1] - x[edge]) - 0.5).astype(np.int64)
    polygon = np.repeat(np.arange(len(polygons) - 1), np.diff(rings[polygons]))[edge]

    # In this order, a polygon's crossings of a row pair off as the ends of its spans.
    cells = height * width + 1
    ends = np.sort(polygon * cells + row * width + column)
    owner, first = np.divmod(ends[::2], cells)
    lengths = ends[1::2] - ends[::2]
    grid = np.full(height * width, -1, dtype=np.int32)
    cuts = np.flatnonzero(np.diff(np.cumsum(lengths) // _SAMPLES_AT_ONCE)) + 1
    for some in map(slice, np.r_[0, cuts], np.r_[cuts, len(lengths)]):
        grid[_ranges(first[some], lengths[some])] = np.repeat(owner[some], lengths[some])
    return grid.reshape(shape)


def edges(grid: NDArray[np.int32], thickness: int) -> NDArray[np.bool_]:
    """Lines of `thickness` cells between cells that differ."""
    line = np.zeros(grid.shape, dtype=bool)
    line[:, :-1] = grid[:, :-1] != grid[:, 1:]
    line[:-1] |= grid[:-1] != grid[1:]
    for step in range(1, thickness):
        target, source = (slice(1, None), slice(-1))[:: 1 if step % 2 else -1]
        wider = line.copy()
        wider[:, target] |= line[:, source]
        wider[target] |= line[source]
        line = wider
    return line


def png(pixels: NDArray[np.uint8], dpi: int) -> bytes:
    """A PNG file of (height, width, 3) pixels. Runs of one colour compress well and fast."""
    height, width, _ = pixels.shape
    flat = pixels.reshape(height, -1)
    rows = np.empty((height, 1 + 3 * width), dtype=np.uint8)
    rows[:, 0], rows[:, 1:4] = 1, flat[:, :3]  # filter 1: each pixel less the one to its left
    np.subtract(flat[:, 3:], flat[:, :-3], out=rows[:, 4:])
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    chunks = [
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0),
        b"pHYs" + struct.pack(">IIB", *[round(dpi / 0.0254)] * 2, 1),
        b"IDAT" + packer.compress(rows.data) + packer.flush(),
        b"IEND",
    ]
    framed = (struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


def _ranges(starts: NDArray[np.integer], lengths: NDArray[np.integer]) -> Index:
    """The ranges of these starts and lengths, one after another."""
    offsets = np.cumsum(lengths) - lengths
    return np.repeat(starts - offsets, lengths) + np.arange(lengths.sum())
