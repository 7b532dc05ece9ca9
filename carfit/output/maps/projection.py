"""Choose how coordinates are put on the page."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS, Proj, Transformer
from pyproj.exceptions import ProjError

Array = NDArray[np.float64]

EARTH_RADIUS = 6_371_000.0
_WORLD = np.radians(60)  # a map that reaches this far from its centre is a world map
_ROBUST_POINTS = 20_000


@dataclass(frozen=True)
class Flat:
    """Coordinates on a plane."""

    xy: Array
    name: str | None  # the projection, for a caption
    metres: float | None  # per unit; None where a scale bar would be wrong


class Surface:
    """The vertices of a map, either on the globe or on the plane of their own projection."""

    def __init__(self, xy: Array, crs: CRS | None) -> None:
        self.crs = crs
        self.guessed = crs is None and _look_like_degrees(xy)
        degrees = xy if self.guessed else _degrees(xy, crs) if _needs_projecting(crs) else None
        self.on_globe = degrees is not None
        self.xy = xy if degrees is None else degrees

    def positions(self, rows: NDArray[np.intp]) -> Array:
        """Vertices in a space where straight-line distances make sense."""
        return _on_sphere(self.xy[rows]) if self.on_globe else self.xy[rows]

    def is_world(self, rows: NDArray[np.intp]) -> bool:
        """Whether these vertices cover much of the globe."""
        return self.on_globe and _reach(self.xy[rows]) > _WORLD

    def bearing(self, origin: NDArray[np.intp], rows: NDArray[np.intp]) -> Array:
        """How far east and north some vertices lie of some others."""
        if not self.on_globe:
            return self.xy[rows].mean(axis=0) - self.xy[origin].mean(axis=0)
        east, north = np.subtract(_centre(self.xy[rows]), _centre(_sample(self.xy[origin])))
        return np.array([(east + 180) % 360 - 180, north])

    def place(self, rows: NDArray[np.intp]) -> str:
        """Where some vertices are, as "20°N 157°W"; empty if that is unknown."""
        xy = _sample(self.xy[rows])
        degrees = xy if self.on_globe else _degrees(xy, self.crs)
        if degrees is None:
            return ""
        lon, lat = _centre(degrees)
        return (
            f"{abs(lat):.0f}°{'N' if lat >= 0 else 'S'} {abs(lon):.0f}°{'E' if lon >= 0 else 'W'}"
        )

    def unwrap(self, starts: NDArray[np.intp]) -> None:
        """Keep a part that jumps from 179 to -179 degrees from being drawn round the world."""
        jump = np.abs(np.diff(self.xy[:, 0], prepend=0))
        jump[starts[:-1]] = 0
        torn = np.logical_or.reduceat((jump > 300) & (jump < 359.99), starts[:-1])
        self.xy = self.xy.copy()
        self.xy[np.repeat(torn, np.diff(starts)) & (self.xy[:, 0] < 0), 0] += 360

    def flatten(self, rows: NDArray[np.intp], *, inset: bool = False) -> Flat:
        """Project some vertices. An inset gets a projection of its own where the CRS is known."""
        xy = self.xy[rows]
        if self.on_globe:
            flat = _equal_area(xy)
            if self.guessed:
                return Flat(flat.xy, f"{flat.name}, taking the coordinates as degrees", None)
            return flat
        if self.crs is None or not self.crs.is_projected:
            return Flat(xy, None, None)
        metres = self.crs.axis_info[0].unit_conversion_factor
        if inset and (degrees := _degrees(xy, self.crs)) is not None:
            return Flat(_equal_area(degrees).xy / metres, None, metres)
        name = None if self.crs.name.lower() in ("unknown", "unnamed") else self.crs.name
        local = np.ptp(xy, axis=0).max() * metres < EARTH_RADIUS
        return Flat(xy, name and name.replace("_", " "), metres if local else None)


def _needs_projecting(crs: CRS | None) -> bool:
    """Longitude and latitude, and the projections that inflate areas as those do."""
    if crs is None:
        return False
    flat = crs.to_2d()
    operation = (
        flat.source_crs if flat.is_bound and flat.source_crs else flat
    ).coordinate_operation
    method = operation.method_name if operation else ""
    inflating = method.startswith(("Mercator", "Popular Vis", "Equidistant Cylindrical"))
    return crs.is_geographic or inflating


def _degrees(xy: Array, crs: CRS | None) -> Array | None:
    """Longitude and latitude on the CRS's own datum; None if the CRS cannot be right."""
    if crs is None or (globe := crs.geodetic_crs) is None:
        return None
    if not crs.is_geographic:
        try:
            xy = np.column_stack(Transformer.from_crs(crs, globe, always_xy=True).transform(*xy.T))
        except ProjError:
            return None
    degrees = xy * np.degrees(globe.axis_info[0].unit_conversion_factor)
    return np.clip(degrees, (-361, -90), (361, 90)) if _in_range(degrees) else None


def _in_range(xy: Array) -> bool:
    return bool((np.abs(xy) <= (361, 90.01)).all())


def _look_like_degrees(xy: Array) -> bool:
    """A map without a CRS: made-up coordinates are round, or start near the origin."""
    near_origin = np.abs(xy).max(axis=1).min() <= 2 + 0.05 * np.ptp(xy, axis=0).max()
    return _in_range(xy) and not near_origin and bool((xy % 0.25).any())


def _on_sphere(degrees: Array) -> Array:
    lon, lat = np.radians(degrees).T
    unit = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return EARTH_RADIUS * unit


def _sample(degrees: Array) -> Array:
    return degrees[:: max(1, len(degrees) // _ROBUST_POINTS)]


def _longitudes(degrees: Array) -> tuple[float, float]:
    """The middle and width of the shortest band of longitude that holds the points."""
    lon = np.sort(degrees[:, 0] % 360)
    gaps = np.diff(lon, append=lon[0] + 360)
    widest = gaps.argmax()
    return float((lon[widest] + gaps[widest] / 2) % 360 - 180), float(360 - gaps[widest])


def _centre(degrees: Array) -> tuple[float, float]:
    lon, width = _longitudes(degrees)
    south, north = degrees[:, 1].min(), degrees[:, 1].max()
    if width > 200 and south * north > 0:  # round a pole
        return 0.0, float(np.sign(north) * 90)
    return lon, float((south + north) / 2)


def _reach(degrees: Array) -> float:
    """The greatest angle between the centre and a point."""
    degrees = _sample(degrees)
    cosines = _on_sphere(degrees) @ _on_sphere(np.array([_centre(degrees)]))[0] / EARTH_RADIUS**2
    return float(np.arccos(np.clip(cosines.min(), -1, 1)))


def _equal_area(degrees: Array) -> Flat:
    sample = _sample(degrees)
    (lon, lat), width = _centre(sample), _longitudes(sample)[1]
    height = np.ptp(sample[:, 1])
    world = _reach(sample) > _WORLD
    settings: dict[str, Any]
    if world:
        if width > 300:  # keep the file's own seam, at which its polygons are cut
            lon = 180.0 if degrees[:, 0].max() > 200 else 0.0
        name, settings = "Equal Earth", {"proj": "eqearth", "over": width > 300}
    elif width > 20 and 20 < abs(lat) < 70:
        name = "Albers equal-area"
        settings = {"proj": "aea", "lat_1": lat - height / 3, "lat_2": lat + height / 3}
    else:
        name, settings = "Lambert azimuthal equal-area", {"proj": "laea"}
    projection = Proj(**settings, lon_0=lon, lat_0=0 if world else lat, ellps="WGS84")
    xy = np.column_stack(projection(degrees[:, 0], degrees[:, 1]))
    return Flat(xy, f"{name} projection", None if world else 1.0)
