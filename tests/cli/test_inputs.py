"""Users' files through `carfit fit`, from the call to the result on disk."""

import json
import random
import subprocess
import sys
import zipfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from carfit.cli.app import run
from tests.data.helpers import snapshot
from tests.neighbours.maps import voronoi

N = 24
RNG = np.random.default_rng(0)
MAP = gpd.GeoDataFrame(
    {"GEOID": [f"{1001 + 2 * k:05}" for k in range(N)], "NAME": [f"Año {k}" for k in range(N)]},
    geometry=voronoi(N),
    crs=4326,
)
VALUES = pd.DataFrame({"GEOID": MAP.GEOID, "x": RNG.normal(size=N).round(4)})
VALUES["y"] = (VALUES.x + 3 * MAP.bounds.minx + RNG.normal(size=N)).round(4)
WHOLE = MAP.merge(VALUES)
MODEL = "-y y -x x --no-maps"


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    WHOLE.to_file("whole.shp")
    MAP.to_file("map.shp")
    VALUES.to_csv("t.csv", index=False)


def fit(words):
    """The parameters, and the regions in the order of their ids."""
    assert run(["fit", *words.split(), "-o", "out"]) == 0
    regions = pd.read_csv("out/regions.csv", dtype={"id": str}, index_col="id")
    return pd.read_csv("out/parameters.csv", index_col=0), regions.sort_index()


def assert_same(found, expected):
    for one, other in zip(found, expected, strict=True):
        pd.testing.assert_frame_equal(one, other, rtol=1e-6, atol=1e-9)


def shuffle_records(name):
    header, *lines = Path(name).read_text().splitlines()
    step = 2 if name.endswith(".gal") else 1
    records = ["\n".join(lines[at : at + step]) for at in range(0, len(lines), step)]
    random.Random(0).shuffle(records)
    Path(name).write_text("\n".join([header, *records]))


@pytest.mark.parametrize("name", ["g.gal", "g.gwt", "g.csv", "g.graph"])
def test_a_shuffled_export_gives_the_same_posterior(name):
    assert run(["neighbours", "whole.shp", "--contiguity", "rook", "--order", "2", "-o", name]) == 0
    shuffle_records(name)
    WHOLE.sample(frac=1, random_state=1).to_file("shuffled.shp")
    expected = fit(f"whole.shp {MODEL} --contiguity rook --order 2")
    assert_same(fit(f"shuffled.shp {MODEL} --graph {name}"), expected)


@pytest.mark.parametrize("model", ["icar", "car"])
def test_weights_survive_an_export_and_the_engines_agree(model):
    run(["neighbours", "whole.shp", "-o", "g.csv"])
    links = pd.read_csv("g.csv", dtype=str)
    links.assign(weight=0.5 + np.arange(len(links)) % 5).to_csv("w.csv", index=False)
    run(["neighbours", "whole.shp", "--graph", "w.csv", "-o", "w.gwt"])
    shuffle_records("w.gwt")
    words = f"whole.shp {MODEL} --model {model}"
    weighted = fit(f"{words} --graph w.csv --engine spectral")
    assert_same(fit(f"{words} --graph w.gwt --engine spectral"), weighted)
    sparse = fit(f"{words} --graph w.csv --engine sparse")
    np.testing.assert_allclose(sparse[0].estimate, weighted[0].estimate, rtol=1e-5)
    assert abs(fit(words)[0].estimate.iloc[-1] / weighted[0].estimate.iloc[-1] - 1) > 0.1


def test_a_census_zip_and_an_agency_table_give_the_clean_result(capsys):
    with zipfile.ZipFile("cb_2020.zip", "w") as archive:
        for suffix in ("shp", "dbf", "prj"):
            archive.write(f"map.{suffix}", f"counties/map.{suffix.upper()}")
    table = VALUES.assign(GEOID=VALUES.GEOID.astype(int)).rename(columns={"GEOID": "Kennziffer"})
    rows = table[::-1].to_csv(sep=";", decimal=",", index=False, lineterminator="\r\n")
    text = f"Tabelle 1\r\n\r\n{rows}46113;0,5;1,5\r\n\r\nQuelle: Amt für Statistik\r\n"
    Path("agency.csv").write_bytes(text.encode("utf-16"))
    assert_same(fit(f"cb_2020.zip --data agency.csv {MODEL}"), fit(f"whole.shp {MODEL}"))
    said = " ".join(capsys.readouterr().err.split())
    assert "matched 24 of 24 areas" in said
    assert "left out: 46113" in said


def test_suppressed_and_absent_areas_keep_their_rows():
    table = VALUES.astype(str)
    table.loc[0, "y"] = "Suppressed"
    table.drop(index=1).to_csv("t.csv", index=False)
    _, regions = fit(f"map.shp --data t.csv {MODEL}")
    np.testing.assert_array_equal(regions.y, [np.nan, np.nan, *VALUES.y[2:]])
    assert list(regions.fitted_median.isna()) == [False, True, *[False] * (N - 2)]
    warnings = " ".join(json.loads(Path("out/summary.json").read_text())["warnings"])
    assert "Suppressed (1)" in warnings
    assert "Año 1 (01003)" in warnings


def test_units_do_not_matter():
    parameters, regions = fit(f"whole.shp {MODEL}")
    VALUES.assign(y=VALUES.y * 1e6 + 1e8, x=VALUES.x / 1e5).to_csv("t.csv", index=False)
    scaled, scaled_regions = fit(f"map.shp --data t.csv {MODEL}")
    ratios = (scaled.estimate / parameters.estimate)[["x", "sigma2", "tau"]]
    np.testing.assert_allclose(ratios, [1e11, 1e12, 1], rtol=1e-6)
    np.testing.assert_allclose(scaled_regions.p_high, regions.p_high, atol=1e-6)


def test_heights_and_collections_do_not_matter():
    shapes = shapely.force_3d(WHOLE.geometry.to_numpy(), 12.0)
    shapes[0] = shapely.GeometryCollection([shapes[0], shapely.Point(0.5, 0.5, 0)])
    shapes[1] = shapely.MultiPolygon([shapes[1]])
    WHOLE.set_geometry(shapes, crs=4326).to_file("mixed.gpkg")
    assert_same(fit(f"mixed.gpkg {MODEL}"), fit(f"whole.shp {MODEL}"))


def test_bad_input_exits_2_and_changes_nothing(capsys):
    fit(f"whole.shp {MODEL}")
    tables = {
        "twice": pd.concat([VALUES, VALUES[:1]]),
        "foreign": VALUES.assign(GEOID="9" + VALUES.GEOID),
        "gap": VALUES.assign(x=VALUES.x.mask(VALUES.index == 3)),
        "infinite": VALUES.assign(y=VALUES.y.mask(VALUES.index == 3, np.inf)),
        "constant": VALUES.assign(y=1),
        "perfect": VALUES.assign(y=2 * VALUES.x),
        "collinear": VALUES.assign(z=1 - VALUES.x),
        "few": VALUES[:4],
    }
    for name, table in tables.items():
        table.to_csv(f"{name}.csv", index=False)
    WHOLE.set_geometry(shapely.centroid(WHOLE.geometry.to_numpy())).to_file("points.shp")
    for name in ("short", "bare"):
        Path(f"{name}.shp").write_bytes(Path("whole.shp").read_bytes())
    Path("short.dbf").write_bytes(Path("whole.dbf").read_bytes()[:-300])
    Path("broken.zip").write_bytes(b"PK\x03\x04 and no more")
    Path("g.csv").write_text("from,to\n01001,01003\n01001,99999\n")
    calls = {
        f"absent.shp {MODEL}": "absent.shp does not exist",
        f"bare.shp {MODEL}": "bare.dbf",
        f"short.shp {MODEL}": "short.dbf is cut short",
        f"broken.zip {MODEL}": "broken.zip is a damaged",
        f"points.shp {MODEL}": "holds points",
        f"t.csv {MODEL}": "has no polygons",
        "whole.shp": "--response x",
        "whole.shp -y yy": "Did you mean y?",
        "whole.shp -y NAME": "holds text",
        "whole.shp -y y --transform log": "zero or negative",
        "whole.shp --observed y --expected x": "is negative",
        "whole.shp --formula y~print(x)": "not allowed in a formula",
        f"whole.shp {MODEL} --graph g.csv": "unknown id (99999)",
        f"map.shp {MODEL} --data twice.csv": "more than one row for 01001",
        f"map.shp {MODEL} --data foreign.csv": "'901001'",
        f"map.shp {MODEL} --data gap.csv": "Año 3 (01007)",
        f"map.shp {MODEL} --data infinite.csv": "is infinite",
        f"map.shp {MODEL} --data constant.csv": "is constant",
        f"map.shp {MODEL} --data perfect.csv": "perfect fit",
        f"map.shp {MODEL} --data collinear.csv -x z": "z is a linear function of x",
        f"map.shp {MODEL} --data few.csv": "Too few observed areas",
    }
    before = snapshot(Path()), sorted(Path().rglob("*"))
    for words, message in calls.items():
        for folder in ([], ["-o", "out"], ["-o", "new/deeper"]):
            capsys.readouterr()
            assert run(["fit", *words.split(), *folder]) == 2, words
            out, err = capsys.readouterr()
            assert message in " ".join(err.split())
            assert not out
            assert "Traceback" not in err
    assert (snapshot(Path()), sorted(Path().rglob("*"))) == before


def test_the_plain_path_imports_no_reader_that_it_does_not_need():
    WHOLE.to_file("whole.gpkg")
    code = (
        "import sys; from carfit.cli.app import run;"
        "assert run(['fit', 'whole.gpkg', '-y', 'y', '--no-maps', '-q']) == 0;"
        "assert not {'openpyxl', 'formulaic', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
