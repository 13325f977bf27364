"""Layers of lines as networks."""

import sqlite3

import geopandas
import numpy as np
import pytest
from shapely import LineString, MultiLineString, Point

import due_core as dc
from sweep.planning.expand import expand
from sweep.planning.plan import make_plan
from tests.helpers import due_sweep, problem_of, runs_of, warnings_of

UTM = "EPSG:32635"
CORNER = np.array([500_000, 6_670_000])  # on the meridian, where a metre of the grid is 1.0004 m
DEFAULTS = {"default_speed": 60, "default_capacity": 600}
TEE = [[(0, 0), (1000, 0)], [(1000, 0), (1500, 0), (1500, 500)], [(1000, 0), (1000, -1000)]]


def frame(lines, **columns):
    shapes = [LineString(CORNER + line) for line in lines]
    return geopandas.GeoDataFrame(columns, geometry=shapes, crs=UTM)


@pytest.fixture
def read(tmp_path):
    def read_frame(layer, name="roads.gpkg", **options):
        path = tmp_path / name
        path.unlink(missing_ok=True)
        layer.to_parquet(path) if name.endswith("parquet") else layer.to_file(path)
        return dc.read_network(path, **DEFAULTS | options)

    return read_frame


def links(network):
    ids = network.node_ids
    return list(zip(ids[network.tail].tolist(), ids[network.head].tolist(), strict=True))


@pytest.mark.parametrize(
    ("name", "crs"),
    [
        ("roads.gpkg", UTM),
        ("roads.shp", "EPSG:3857"),
        ("roads.geojson", "EPSG:4326"),
        ("roads.fgb", "EPSG:4258"),
        ("roads.parquet", UTM),
    ],
)
def test_lines_are_measured_on_the_ground(read, name, crs):
    network = read(frame(TEE, name=["Tie", "Kävelykatu", "Kuja"]).to_crs(crs), name)
    assert (network.n_nodes, network.n_links) == (4, 6)
    assert network.lengths == pytest.approx(1.0004, abs=1e-4)
    assert network.free_flow_time == pytest.approx(1.0004, abs=1e-4)
    assert set(network.link_names) == {"Tie", "Kävelykatu", "Kuja"}
    assert len(network.shapes[0]) == 2
    assert not warnings_of(network)


def test_ids_survive_sorting_and_new_roads(read):
    lines = [*TEE, [(1000.3, 0.2), (1200, 900)], [(1000, 0), (500, 300), (0, 0)]]
    network = read(frame(lines))
    shuffled = read(frame(lines[::-1]))
    assert network.n_links == 10
    assert links(network) == links(shuffled)
    assert network.lengths.tolist() == shuffled.lengths.tolist()
    assert set(links(network)) < set(links(read(frame([[(-500, 0), (0, 0)], *lines]))))


def test_gaps_crossings_and_pieces_draw_warnings(read):
    gap = frame([[(0, 0), (100, 0)], [(102, 0), (200, 0)]])
    said = warnings_of(read(gap))
    assert "2 dead ends are within 5 m" in said
    assert "2 pieces" in said
    assert not warnings_of(read(gap, tolerance=3))
    crossing = frame([[(0, 0), (100, 0)], [(50, -50), (50, 50)]])
    assert "1 pairs of lines cross" in warnings_of(read(crossing))


@pytest.mark.parametrize(
    "codes", [["yes", "-1", None], ["FT", "TF", ""], ["F", "T", "B"], [1, -1, 0]]
)
def test_one_way_codes(read, codes):
    network = read(frame(TEE, oneway=codes, source=[1, 2, 2], target=[2, 3, 4]))
    assert links(network) == [(1, 2), (3, 2), (2, 4), (4, 2)]


def test_a_column_of_lengths_is_used_only_in_a_known_unit(read):
    in_miles = read(frame(TEE, length=[0.63, 0.63, None]), default_speed=30)
    assert sorted(set(in_miles.free_flow_time)) == pytest.approx([1.2432, 1.26], abs=1e-3)
    in_degrees = read(frame(TEE, length=[0.009] * 3))
    assert in_degrees.lengths == pytest.approx(1, abs=1e-3)
    assert "fits the lines in no unit" in warnings_of(in_degrees)


def test_features_that_are_no_single_line(read):
    layer = frame(TEE)
    layer.loc[0, "geometry"] = MultiLineString([CORNER + TEE[0], CORNER + TEE[2]])
    layer.loc[2, "geometry"] = None
    assert "left out 1 features without a line" in warnings_of(read(layer))
    assert links(read(layer)) == links(read(frame(TEE)))
    layer.loc[2, "geometry"] = Point(CORNER)
    with pytest.raises(dc.InputError, match="feature 3 is a Point"):
        read(layer)


def test_a_shapefile_without_its_system(read, tmp_path):
    read(frame(TEE), "roads.shp")
    (tmp_path / "roads.prj").unlink()
    with pytest.raises(dc.InputError, match=r"set network\.crs"):
        dc.read_network(tmp_path / "roads.shp", **DEFAULTS)
    network = problem_of(
        f"network=gis network.path={tmp_path}/roads.shp network.crs={UTM} network.default_speed=60 "
        "network.default_capacity=600 network.origin=500000.0_6670000.0"
    ).network
    assert network.origin == "500000.0_6670000.0"
    assert network.lengths == pytest.approx(1.0004, abs=1e-4)


def test_every_file_of_a_shapefile_counts_in_the_id(read, tmp_path):
    keys = ["network=gis", f"network.path={tmp_path}/roads.shp", "network.default_speed=60"]
    keys.append("network.origin=500000.0_6670000.0")

    def run_id(capacity):
        read(frame(TEE, capacity=[capacity] * 3), "roads.shp")  # only the .dbf differs
        plan = make_plan(expand(keys, multirun=False))
        return runs_of(plan)[0].id

    assert run_id(600) != run_id(900)


def test_an_aequilibrae_project(tmp_path):
    path = tmp_path / "project_database.sqlite"
    columns = {
        "link_id": [1, 2, 3],
        "a_node": [1, 2, 2],
        "b_node": [2, 2**40, 4],
        "direction": [0, -1, 0],
        "modes": ["cT", "wc", "Ct"],
        "link_type": ["centroid_connector", "default", "default"],
        "name": [0.0] * 3,
        "speed_ab": [60, None, 60],
        "speed_ba": [30, 20, 60],
        "travel_time_ab": [np.nan] * 3,
        "capacity_ab": [600, None, 600],
        "capacity_ba": [1200, 1800, 600],
    }
    frame(TEE, **columns).to_file(path, driver="SQLite", layer="links")
    nodes = {"node_id": [1, 2, 2**40], "is_centroid": [1, 0, 0], "geometry": [Point(CORNER)] * 3}
    geopandas.GeoDataFrame(nodes, crs=UTM).to_file(path, driver="SQLite", layer="nodes", mode="a")
    database = sqlite3.connect(path, isolation_level=None)
    database.execute("UPDATE links SET name = 'Ring Road'")
    database.close()

    network = dc.read_network(tmp_path)
    assert links(network) == [(1, 2), (2**40, 2), (2, 1)]
    assert network.free_flow_time == pytest.approx([1, 3, 2], rel=1e-3)
    assert network.capacity == pytest.approx([10, 30, 20])
    assert network.zones.tolist() == [True, False, False]
    assert network.through.tolist() == [False, True, True]
    assert set(network.link_names) == {"Ring Road"}
    assert links(dc.read_network(path, mode="t")) == [(2, 4), (4, 2)]


def test_an_evacuation_under_a_hazard_exports_and_reads_back(read, tmp_path):
    network = read(frame(TEE, lanes=[1, 2, 3], capacity=[600, 900, 0]), "roads.shp")
    hazard = frame([[(1400, 400), (1600, 400)]], start=[500])
    hazard.set_geometry(hazard.buffer(20)).to_crs(4326).to_file(tmp_path / "fire.geojson")
    out = tmp_path / "out"
    due_sweep(
        "network=gis",
        f"network.path={tmp_path}/roads.shp",
        "network.default_speed=60",
        f"network.hazard={tmp_path}/fire.geojson",
        "demand=area",
        "demand.vehicles=100",
        "demand.exits=[500000.0_6670000.0]",
        f"out={out}",
    )
    for name in ("links.gpkg", "links.geojson"):
        due_sweep("export", out, tmp_path / name)
        again = dc.read_network(tmp_path / name)
        assert links(again) == links(network)
        for field in ("free_flow_time", "capacity", "lengths", "lanes"):
            assert getattr(again, field) == pytest.approx(getattr(network, field))
        assert not warnings_of(again)
