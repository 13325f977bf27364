"""Tables and layers of exits, and the reading of GIS layers."""

import zipfile
from dataclasses import replace
from math import inf

import numpy as np
import pyproj
import pytest
import shapely
from pyogrio import raw

import due_core as dc
from due_core.readers.exits import Exit, read_exits
from due_core.readers.layers import layer_files, read_layer
from tests.helpers import warnings_of

# A street from A to C, with a one-way road into it from S, and one out of it to T.
PLACES = {
    "A": (24.9001, 60.1701),
    "B": (24.9101, 60.1701),
    "C": (24.9201, 60.1701),
    "S": (24.9001, 60.1751),
    "T": (24.9201, 60.1751),
}
_ROADS = dc.Network.from_arrays(list("ABBCSC"), list("BACBAT"), 1.0, 10.0)
TOWN = replace(_ROADS, coordinates=np.array([PLACES[node] for node in _ROADS.node_ids]))
FINNISH = "EPSG:3067"


def projected(point):
    return pyproj.Transformer.from_crs("EPSG:4326", FINNISH, always_xy=True).transform(*point)


def exits_in(tmp_path, text, network=TOWN, **options):
    (tmp_path / "exits.csv").write_text(text)
    return read_exits(tmp_path / "exits.csv", network, **options)


def write_layer(path, shapes, crs, layer=None, **columns):
    raw.write(
        str(path),
        shapely.to_wkb(np.array(shapes)),
        [np.array(values) for values in columns.values()],
        list(columns),
        geometry_type=shapes[0].geom_type,
        crs=crs,
        layer=layer,
    )
    return path


def test_a_table_gives_names_and_limits_and_blanks_are_no_limit(tmp_path):
    text = "Node;Name;Spaces;Capacity (veh/h);Owner\nB;School;250;;town\nC;;;1200,0;state\n"
    table = exits_in(tmp_path, text)
    assert table.exits == (Exit("B", "School", inf, 250), Exit("C", "", 20, inf))
    assert "did not read the columns Owner" in "\n".join(table.notes)
    assert not warnings_of(table)


def test_a_bare_capacity_is_a_rate_and_is_doubted(tmp_path):
    table = exits_in(tmp_path, "exit,capacity\nB,600\n")
    assert table.exits[0].capacity == 10
    assert "name it spaces" in warnings_of(table)
    by_minute = exits_in(tmp_path, "exit,capacity\nB,600\n", capacity_unit="veh/min")
    assert by_minute.exits[0].capacity == 600


def test_positions_go_to_nodes_that_traffic_can_reach(tmp_path):
    table = exits_in(tmp_path, "id,name,lon,lat\n1,In,24.9001,60.1751\n2,Out,24.9201,60.1752\n")
    assert [each.node for each in table.exits] == ["A", "T"]
    assert "exit In is at node A, 556 m from its position" in table.notes
    assert exits_in(tmp_path, "WKT\nPOINT (24.91 60.17)\n").exits[0].node == "B"


def test_longitudes_are_converted_for_a_projected_network(tmp_path):
    points = np.array([projected(point) for point in TOWN.coordinates])
    network = replace(TOWN, coordinates=points, crs=FINNISH)
    assert exits_in(tmp_path, "lon,lat\n24.92,60.17\n", network).exits[0].node == "C"
    with pytest.raises(dc.InputError, match=r"network\.crs"):
        exits_in(tmp_path, "lon,lat\n24.92,60.17\n", replace(network, crs=None))


def test_two_shelters_at_one_node_are_added_up(tmp_path):
    table = exits_in(tmp_path, "name,x,y,spaces\nHall,24.91,60.17,30\nGym,24.9102,60.17,12\n")
    assert table.exits == (Exit("B", "Hall + Gym", inf, 42),)
    assert "lines 2 and 3 are both at node B" in warnings_of(table)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,spaces\nHall,3\n", "no column node.*lon and lat"),
        ("node\nB\nZ\n", "line 3: .*Z"),
        ("node\nB\nB\n", "list each exit once"),
        ("node,x,y,name\n,24.91,,Hall\n", "neither a node nor a position"),
        ("node,spaces\nB,-1\n", "line 2"),
        ("node,spaces (people)\nB,5\n", "takes no unit"),
        ("node,capacity (veh)\nB,5\n", "name a number of vehicles spaces"),
        ("x,y\n60.17,24.91\n", "line 2: the exit is .* km from .* swapped"),
        ("x,y,spaces,capacity\n24.91,60.17,5,60\n24.9102,60.17,9,60\n", "make them one row"),
    ],
)
def test_bad_tables_are_refused(tmp_path, text, cause):
    with pytest.raises(dc.InputError, match=cause):
        exits_in(tmp_path, text)


def test_a_full_shelter_may_not_open_a_way_through_a_zone():
    network = replace(TOWN, through=TOWN.node_ids != "B")
    assert dc.with_exits(network, ["B"]).outside == "outside"
    with pytest.raises(dc.InputError, match="may not be passed through"):
        dc.with_exits(network, ["B"], spaces=[5])


@pytest.mark.parametrize("ending", ["gpkg", "shp", "geojson", "fgb", "zip"])
def test_layers_in_another_system(tmp_path, ending):
    points = [shapely.Point(projected(PLACES[node])) for node in "BT"]
    path = tmp_path / f"exits.{ending.replace('zip', 'shp')}"
    write_layer(path, points, FINNISH, name=["Töölö", "Gate"], spaces=[40, np.nan])
    if ending == "zip":
        with zipfile.ZipFile(tmp_path / "exits.zip", "w") as archive:
            for file in layer_files(path):
                archive.write(file, file.name)
        path = tmp_path / "exits.zip"
    table = read_exits(path, TOWN)
    assert sorted(table.exits) == [Exit("B", "Töölö", inf, 40), Exit("T", "Gate", inf, inf)]
    assert not warnings_of(table)


def test_polygons_come_in_the_coordinates_of_the_network(tmp_path):
    outline = shapely.Point(projected(PLACES["C"])).buffer(50)
    path = write_layer(tmp_path / "sites.gpkg", [outline], FINNISH)
    layer = read_layer(path, TOWN, [], name=None, name_key="key")
    assert layer.geometries[0].centroid.coords[0] == pytest.approx(PLACES["C"])
    assert read_exits(path, TOWN).exits == (Exit("C", "", inf, inf),)


def test_bad_layers_are_refused(tmp_path):
    def refused(path, cause, **options):
        with pytest.raises(dc.InputError, match=cause):
            read_exits(path, TOWN, **options)

    point = shapely.Point(PLACES["B"])
    swapped = shapely.Point(PLACES["B"][::-1])
    refused(write_layer(tmp_path / "swapped.geojson", [swapped], "EPSG:4326"), "look swapped")
    line = shapely.LineString([PLACES["A"], PLACES["B"]])
    refused(write_layer(tmp_path / "line.gpkg", [line], "EPSG:4326"), "feature 1 is a LineString")

    bare = write_layer(tmp_path / "bare.shp", [shapely.Point(projected(PLACES["B"]))], FINNISH)
    bare.with_suffix(".prj").unlink()
    refused(bare, "names no coordinate system")
    bare.with_suffix(".shx").unlink()
    refused(bare, "cannot be read as a GIS layer")

    for name in ("schools", "halls"):
        both = write_layer(tmp_path / "both.gpkg", [point], "EPSG:4326", layer=name)
    refused(both, r"schools.*halls; choose one with demand\.exits_sheet")
    refused(both, "no layer 'gyms'", sheet="gyms")
    assert read_exits(both, TOWN, sheet="halls").exits[0].node == "B"
