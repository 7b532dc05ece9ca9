"""Maps as PNG, SVG and PDF."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import IO
from weakref import WeakKeyDictionary, proxy

import numpy as np
import shapely
from matplotlib.transforms import Affine2D
from PIL import Image

from carfit.notes import Notes
from carfit.output.maps.atlas import Atlas
from carfit.output.maps.legend import Layer
from carfit.output.maps.painter import Painter
from carfit.output.maps.raster import png
from carfit.output.maps.sheet import MARGIN, Sheet
from carfit.output.palette import MUTED
from carfit.output.style import look, new_figure, save_figure

DPI = 300

_MOST_INCHES = (6.8, 6.4)
_LEAST_WIDTH = 380.0  # points
_MOST_VECTOR_VERTICES = 1_000_000  # past either limit, SVG and PDF hold the areas as pixels
_MOST_VECTOR_PARTS = 20_000
_SPECK = 1.0  # square points: a marked area smaller than this gets a dot,
_MOST_DOTS = 60  # unless there are more of them than this

_painters: WeakKeyDictionary[Atlas, Painter] = WeakKeyDictionary()


def write_maps(
    atlas: Atlas,
    layers: Sequence[Layer],
    folder: Path,
    map_format: str = "png",
    notes: Notes | None = None,
) -> None:
    """Write each layer to `folder/<name>.<format>`."""
    folder.mkdir(parents=True, exist_ok=True)
    for layer in layers:
        with (folder / f"{layer.name}.{map_format}").open("wb") as file:
            draw_map(atlas, layer, file, map_format)
        if notes is not None:
            notes.advance()


def map_png(atlas: Atlas, layer: Layer) -> bytes:
    """The whole map as a PNG file's content."""
    content = io.BytesIO()
    draw_map(atlas, layer, content, "png")
    return content.getvalue()


def draw_map(atlas: Atlas, layer: Layer, file: IO[bytes], map_format: str) -> None:
    """Draw one map, with its title, legend and caption."""
    painter = _painter(atlas)
    width, height = painter.width * 72 / DPI, painter.height * 72 / DPI
    with look():
        sheet = Sheet(new_figure(1, 1, dpi=DPI), max(width + 2 * MARGIN, _LEAST_WIDTH))
        sheet.paragraph(layer.title, 12, weight="bold")
        sheet.paragraph(layer.subtitle, 8.5, MUTED)
        corner = round((sheet.width - width) / 2 * DPI / 72), round((sheet.y + 8) * DPI / 72)
        left, top = np.multiply(corner, 72 / DPI)
        to_sheet = Affine2D().scale(72 / DPI, -72 / DPI).translate(left, top + height)
        for frame, place in zip(atlas.frames, atlas.places, strict=True):
            low, high = to_sheet.transform(painter.pixels(np.reshape(frame, (2, 2))))
            sheet.frame(low, high, place)
        specks = _specks(painter, layer)
        if specks:
            x, y = to_sheet.transform(np.array(list(specks.values()))).T
            colours = layer.colours[list(specks)]
            sheet.axes.scatter(x, y, s=6, c=colours, edgecolors="white", linewidths=0.4, zorder=3)
        sheet.y = top + height + 10
        sheet.legend(layer.legend)
        _footer(sheet, painter, bool(specks))

        if map_format == "png":
            sheet.finish()
            _write_png(sheet, painter.image(layer), corner, file)
            return
        if _fits_vectors(atlas):
            areas = painter.collection(layer)
            areas.set(transform=to_sheet + sheet.axes.transData, clip_on=False)
            sheet.axes.add_collection(areas, autolim=False)
        else:
            extent = (left, left + width, top + height, top)
            sheet.axes.imshow(painter.image(layer), extent=extent, interpolation="none")
        sheet.finish()
        save_figure(sheet.figure, file, map_format)


def _painter(atlas: Atlas) -> Painter:
    if atlas not in _painters:
        _painters[atlas] = Painter(proxy(atlas), _MOST_INCHES, DPI)
    return _painters[atlas]


def _fits_vectors(atlas: Atlas) -> bool:
    few = len(atlas.parts) <= _MOST_VECTOR_PARTS
    return few and shapely.get_num_coordinates(atlas.parts).sum() <= _MOST_VECTOR_VERTICES


def _specks(painter: Painter, layer: Layer) -> dict[int, np.ndarray]:
    """The marked areas that are too small to see, each with a pixel on its largest part."""
    atlas = painter.atlas
    if layer.marked is None:
        return {}
    land = np.bincount(atlas.owners, painter.land, atlas.size) * (painter.zoom * 72 / DPI) ** 2
    rows = np.flatnonzero(layer.marked & atlas.drawn & (land < _SPECK))
    if len(rows) > _MOST_DOTS:
        return {}
    largest = [painter.order[np.argmax(painter.owners == row)] for row in rows]
    centres = shapely.bounds(atlas.parts[largest]).reshape(-1, 2, 2).mean(axis=1)
    return dict(zip(rows.tolist(), painter.pixels(centres), strict=True))


def _footer(sheet: Sheet, painter: Painter, dots: bool) -> None:
    atlas = painter.atlas
    remarks = ["Dots mark very small areas"] * dots
    remarks += ["Insets are not to scale"] * bool(atlas.frames)
    remarks += [atlas.projection] if atlas.projection else []
    if not remarks and not atlas.metres:
        return
    sheet.y += 7
    if atlas.metres:
        sheet.scale_bar(atlas.metres / painter.zoom * DPI / 72, 70)
    sheet.caption("".join(f"{remark}. " for remark in remarks), 115 if atlas.metres else 0)


def _write_png(sheet: Sheet, areas: Image.Image, corner: tuple[int, int], file: IO[bytes]) -> None:
    """Lay the sheet over the areas' pixels, which matplotlib would be slow to resample."""
    sheet.figure.set_facecolor("none")
    buffer, size = sheet.figure.canvas.print_to_buffer()  # type: ignore[attr-defined]
    lettering = Image.frombuffer("RGBA", size, buffer, "raw", "RGBA", 0, 1)
    page = Image.new("RGB", size, "white")
    page.paste(areas, corner)
    page.paste(lettering, mask=lettering)
    file.write(png(np.asarray(page), DPI))
