"""Exported links lie where the roads are, and keep their names."""

import json

import numpy as np
import pytest
from pyogrio import raw

import sweep
from sweep.cli import main

NAMES = ["['Main St', 'High St']", "[1]", "{}"]
RADIUS = 6_378_137  # of Web Mercator's sphere, in metres


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    rows = [f'{k},{k + 1},1,600,"{name}"\n' for k, name in enumerate(NAMES)]
    (folder / "links.csv").write_text("from,to,time,capacity,name\n" + "".join(rows))
    rows = [f"{k},24.9{k}1,60.101\n" for k in range(4)]
    (folder / "nodes.csv").write_text("node,x,y\n" + "".join(rows))
    network = {"path": folder / "links.csv", "nodes_path": folder / "nodes.csv", "origin": "0"}
    config = {f"network.{key}": value for key, value in network.items()}
    config |= {"network": "csv", "demand.vehicles": 10, "cluster.workers": 1}
    sweep.run(config | {"report.enabled": False}, out=folder / "out")
    return str(folder / "out")


def test_another_system_converts_the_coordinates(out, tmp_path):
    path = tmp_path / "links.gpkg"
    assert main(["export", out, str(path), "--crs", "3857"]) == 0
    meta, _, shapes, _ = raw.read(path)
    x = RADIUS * np.radians(24.901)
    y = RADIUS * np.arcsinh(np.tan(np.radians(60.101)))
    assert meta["crs"] == "EPSG:3857"
    assert np.frombuffer(shapes[0], "<f8", 2, 9) == pytest.approx([x, y], abs=0.01)


def test_geojson_stays_in_degrees_and_its_names_stay_text(out, tmp_path, capsys):
    path = tmp_path / "links.geojson"
    assert main(["export", out, str(path), "--crs", "3857"]) == 0
    features = json.loads(path.read_text())["features"]
    assert features[0]["geometry"]["coordinates"][0] == pytest.approx([24.901, 60.101])
    assert [feature["properties"]["name"] for feature in features] == NAMES
    assert "GeoJSON is always in longitude and latitude" in "".join(capsys.readouterr())
