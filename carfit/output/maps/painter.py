"""Paint an atlas's areas, as outlines or as pixels. What all layers share is made once."""

from functools import cached_property

import numpy as np
import shapely
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.transforms import Affine2D
from numpy.typing import NDArray
from PIL import Image

from carfit.output.maps.atlas import Atlas
from carfit.output.maps.legend import Layer, rgb

BORDER = "#30343a"

_FINER = 2  # samples along the side of a pixel
_BATCH = 20_000  # paths held at a time while painting pixels
_MARGIN = 0.004  # of the longer side, for the outermost borders


class Painter:
    """The areas of an atlas in a box of `width` by `height` pixels, at most `most` in size."""

    def __init__(self, atlas: Atlas, most: tuple[float, float], dpi: int) -> None:
        self.atlas, self.dpi = atlas, dpi
        low, high = np.reshape(atlas.bounds, (2, 2))
        side = (high - low).max()
        extent = high - low + 2 * _MARGIN * side
        self.zoom = float((np.multiply(most, dpi) / extent).min())  # pixels per map unit
        self.origin = low - _MARGIN * side
        self.width, self.height = (int(n) for n in np.ceil(extent * self.zoom))
        typical = atlas.typical_width * side * self.zoom * 72 / dpi  # points
        self.border_width = float(np.clip(0.075 * np.sqrt(typical), 0.06, 0.45))
        self.border_alpha = float(np.interp(typical, [0.8, 2, 5, 20], [0, 0.3, 0.55, 0.75]))
        self.land = shapely.area(atlas.parts)
        # The small go on top of the large, in case they overlap.
        self.order = np.argsort(-self.land, kind="stable")
        self.owners = atlas.owners[self.order]

    def pixels(self, xy: NDArray[np.float64]) -> NDArray[np.float64]:
        """Map coordinates as pixels from the box's lower left corner."""
        return (xy - self.origin) * self.zoom

    def collection(self, layer: Layer) -> PathCollection:
        """The layer as outlines, in pixels."""
        return PathCollection(
            self._all_paths,
            facecolors=rgb(layer.palette)[layer.codes[self.owners]] / 255,
            edgecolors=[(BORDER, self.border_alpha)],
            linewidths=self.border_width,
            joinstyle="round",
            snap=False,
        )

    def image(self, layer: Layer) -> Image.Image:
        """The layer as pixels on white."""
        owners, borders = self._raster
        colours = np.full((self.atlas.size + 1, 4), 255, dtype=np.uint8)
        colours[:-1, :3] = rgb(layer.palette)[layer.codes]
        fine = colours.view(np.uint32).ravel()[owners]
        size = (self.width * _FINER, self.height * _FINER)
        image = Image.frombuffer("RGBX", size, fine.data, "raw", "RGBX", 0, 1)
        image = image.reduce(_FINER).convert("RGB")
        image.paste(BORDER, mask=borders)
        return image

    @cached_property
    def _all_paths(self) -> list[Path]:
        return self._paths(self.order)

    def _paths(self, parts: NDArray[np.intp]) -> list[Path]:
        _, xy, (rings, polygons) = shapely.to_ragged_array(self.atlas.parts[parts], include_z=False)
        codes = np.full(len(xy), Path.LINETO, dtype=Path.code_type)
        filled = np.diff(rings) > 0
        codes[rings[:-1][filled]], codes[rings[1:][filled] - 1] = Path.MOVETO, Path.CLOSEPOLY
        xy, ends = self.pixels(xy[:, :2]), rings[polygons].tolist()
        return [Path(xy[a:b], codes[a:b]) for a, b in zip(ends[:-1], ends[1:], strict=True)]

    @cached_property
    def _raster(self) -> tuple[NDArray[np.intp], Image.Image]:
        """The input row at each sample (-1 outside the map), and the borders' opacity."""
        areas = RendererAgg(self.width * _FINER, self.height * _FINER, self.dpi)
        borders = RendererAgg(self.width, self.height, self.dpi)
        for start in range(0, len(self.order), _BATCH):
            paths = self._paths(self.order[start : start + _BATCH])
            # Each area is painted, unblended, in a colour that spells its row.
            spelled = (self.owners[start : start + _BATCH] + 1).astype("<u4").view(np.uint8)
            PathCollection(
                paths,
                facecolors=spelled.reshape(-1, 4)[:, :3] / 255,
                linewidths=0,
                antialiaseds=False,
                snap=False,
                transform=Affine2D().scale(_FINER),
                figure=self._holder,
            ).draw(areas)
            if self.border_alpha:
                PathCollection(
                    paths,
                    facecolors="none",
                    edgecolors=[(BORDER, self.border_alpha)],
                    linewidths=self.border_width,
                    joinstyle="bevel",
                    snap=False,
                    transform=Affine2D(),
                    figure=self._holder,
                ).draw(borders)
        painted = np.asarray(areas.buffer_rgba())
        rows = (painted.view("<u4")[..., 0] & 0xFFFFFF).astype(np.intp) - 1
        rows[painted[..., 3] == 0] = -1
        return rows, Image.fromarray(np.asarray(borders.buffer_rgba())[..., 3].copy())

    @cached_property
    def _holder(self) -> Figure:
        """A collection draws only once it belongs to a figure."""
        return Figure(dpi=self.dpi)
