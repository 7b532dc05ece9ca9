"""`carfit neighbours` and `carfit.neighbour_graph`, from a call to its files."""

import io
import json
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from PIL import Image

import carfit
from carfit.cli.app import run
from carfit.output.maps.legend import rgb
from carfit.output.palette import HIGH
from tests.neighbours.maps import grid


def frame():
    """Twelve squares, an island and an area without a polygon."""
    columns = {
        "GEOID": [f"{k:02}" for k in range(14)],
        "NAME": [*"ABCDEFGHIJKL", "[b]Isle $x^$", "Nowhere"],
        "y": np.random.default_rng(0).normal(size=14),
    }
    shapes = [*grid(3, 4, 1000), shapely.box(6000, 200, 7000, 800), None]
    return gpd.GeoDataFrame(columns, geometry=shapes, crs=32631)


@pytest.fixture
def call(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame().to_file("map.gpkg")

    def call(*words, status=0, verb="neighbours"):
        code = run([verb, "map.gpkg", *words])
        out, err = capsys.readouterr()
        assert code == status, err
        return err if status else out

    return call


def files():
    return sorted(path.as_posix() for path in Path().rglob("*") if path.is_file())


def test_describes_and_draws(call):
    out = call(verb="neighbors")
    assert "13 areas, 30 links, 1 piece (2 before --islands connect)" in out
    assert "Islands: [b]Isle $x^$ (12)" in out and "Left out: Nowhere (13)" in out
    assert "2 km" in out
    folder = Path("map-neighbours")
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["files"] == sorted(path.name for path in folder.iterdir())
    assert summary["graph"]["added_links"] == [{"id1": "03", "id2": "12", "gap": 2000}]
    pixels = np.asarray(Image.open(folder / "graph.png").convert("RGB"))
    above_legend = pixels[: int(0.85 * len(pixels))]
    assert (above_legend == rgb([HIGH])).all(axis=2).sum() > 50  # the added link


def test_data_on_stdout_and_no_files(call):
    table = pd.read_csv(io.StringIO(call("-o", "-", "--format", "csv")), dtype=str)
    assert table["id"].tolist() == frame()["GEOID"].tolist()
    assert table["neighbours"].tolist()[-3:] == ["3", "1", "0"]
    assert json.loads(call("-o", "-", "--format", "json"))["pieces"][1]["nearest"] == "D (03)"
    links = json.loads(call("-o", "-", "--format", "json", "--print", "links"))
    assert len(links) == 30 and sum(link["added"] for link in links) == 1
    assert call("-o", "-", "--export", "-", "--export-format", "inla").startswith("14\n1 3 2 5 6\n")
    assert files() == ["map.gpkg"]


def test_a_connected_table_has_no_drawing(call):
    Path("t.csv").write_text("id\na\nb\n")
    Path("g.csv").write_text("a,b\n")
    assert run(["neighbours", "t.csv", "--graph", "g.csv"]) == 0
    assert Path("t-neighbours/added_links.csv").read_text() == "from,to,gap\n"
    assert not Path("t-neighbours/graph.png").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--export g.xyz", "cannot be told"),
        ("--export g.csv --export-format gal", "read back as csv"),
        ("--export-format gal", "needs --export"),
        ("--export map.gpkg --export-format gal", "is an input"),
        ("--graph w.csv --export w.csv", "is an input"),
        ("--graph w.csv --export g.gwt --export g.gal", "cannot hold the weights"),
        ("--islands error --export g.gal", "2 pieces"),
        ("--export - --export-format gal --format json", "stdout"),
    ],
)
def test_a_refusal_leaves_nothing(call, words, message):
    Path("w.csv").write_text("00,01,2.5\n")
    assert message in call(*words.split(), status=2)
    assert files() == ["map.gpkg", "w.csv"]


def test_a_fit_is_not_displaced(call):
    call("-y", "y", "--no-maps", "-o", "fit", verb="fit")
    before = files()
    assert "carfit fit" in call("-o", "fit", status=2)
    assert files() == before


def test_python_interface(tmp_path):
    source = frame()
    with pytest.warns(carfit.CarfitWarning):
        graph = carfit.neighbour_graph(source, contiguity="rook", islands="drop")
    assert graph.adjacency.shape == (14, 14) and len(graph.links) == 17
    assert graph.regions["included"].sum() == 12 and graph.pieces["areas"].tolist() == [12, 1]
    assert source.equals(frame())
    graph.export(tmp_path / "edges", "csv")
    assert carfit.neighbour_graph(source, graph=tmp_path / "edges").links.equals(graph.links)
    graph.save(tmp_path / "out", map_format="svg")
    assert (tmp_path / "out" / "graph.svg").read_text().startswith("<?xml")
