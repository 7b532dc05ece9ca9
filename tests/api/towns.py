"""A small map of two states, and a long table of counts on it."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

YEARS = (2009, 2010, 2011)


def towns():
    """A 4 by 6 grid: the west half is state 01, the east half 02."""
    rng = np.random.default_rng(1)
    x, y = (axis.ravel() for axis in np.meshgrid(range(6), range(4)))
    columns = {
        "GEOID": [f"{number:05}" for number in range(1, 25)],
        "NAME": [f"Town {number}" for number in range(1, 25)],
        "state": np.where(x < 3, "01", "02"),
        "a": x + rng.normal(0, 0.4, 24),
        "b": y + rng.normal(0, 0.4, 24),
        "z": rng.normal(size=24),
    }
    return gpd.GeoDataFrame(columns, geometry=shapely.box(x, y, x + 1, y + 1), crs=3857)


def visits(years=YEARS):
    """A row per town and year, shuffled, with the ids' zeros lost."""
    rng = np.random.default_rng(2)
    table = pd.DataFrame({"GEOID": range(1, 25)}).merge(pd.Series(years, name="year"), how="cross")
    table["people"] = rng.integers(2000, 9000, len(table))
    risk = np.exp((table["GEOID"] - 1) % 6 * 0.1 * (table["year"] % 3 + 1))
    table["visits"] = rng.poisson(0.01 * table["people"] * risk)
    table["smog"] = rng.normal(size=len(table)).round(4)
    return table.sample(frac=1, random_state=3, ignore_index=True)


def stamps(folder, name="parameters.csv"):
    """What changes when a job's file is written again."""
    found = {path.parent.name: path.stat() for path in folder.glob(f"[!.]*/{name}")}
    return {job: (status.st_ino, status.st_mtime_ns) for job, status in found.items()}
