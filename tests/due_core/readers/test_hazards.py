"""Hazards: reading their layers, the links that they close, and whom they trap."""

import json
from dataclasses import replace
from math import inf

import numpy as np
import pytest
import shapely

import due_core as dc
import sweep
from due_core.readers.hazards import from_minute_0, read_hazard_layer
from tests.due_core.readers.test_exits import FINNISH, projected, write_layer
from tests.helpers import due_sweep, packs, warnings_of

# A road from A by B to C, whose links take a minute each.
PLACES = {"A": (24.90, 60.17), "B": (24.91, 60.17), "C": (24.92, 60.17)}
_LINKS = dc.Network.from_arrays(list("AB"), list("BC"), 1.0, 100.0, coordinates=PLACES)
ROAD = replace(_LINKS, crs="EPSG:4326")


def around(node, reach=0.001):
    x, y = PLACES[node]
    return shapely.box(x - reach, y - reach, x + reach, y + reach)


def geojson(path, *features):
    listed = [
        {"type": "Feature", "geometry": shape and shape.__geo_interface__, "properties": columns}
        for shape, columns in features
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": listed}))
    return path


def incidents(network):
    return sorted(zip(*(column.tolist() for column in network.incidents), strict=True))


def test_nested_perimeters_give_each_link_its_earliest_time():
    fire = dc.Hazards.from_polygons([around("A", 0.1), around("A").wkt], start=[30, 10])
    assert incidents(dc.with_hazards(ROAD, fire)) == [(0, 10, inf, 0), (1, 30, inf, 0)]
    earlier = dc.with_hazards(ROAD, fire, shift=-15)
    assert incidents(earlier) == [(0, 0, inf, 0), (1, 15, inf, 0)]
    assert earlier.hazards.start.tolist() == [15, -5]


def test_a_link_is_touched_along_its_bends_and_not_along_its_chord():
    bent = replace(ROAD, shapes=(np.array([[24.905, 60.18]]), np.array([1, 1])))
    on_bend = dc.Hazards.from_polygons([shapely.Point(24.905, 60.18).buffer(0.001)], 5, 9, 0.25)
    on_chord = dc.Hazards.from_polygons([shapely.Point(24.905, 60.17).buffer(0.001)], 5)
    assert incidents(dc.with_hazards(bent, on_bend)) == [(0, 5, 9, 25)]
    assert incidents(dc.with_hazards(ROAD, on_chord)) == [(0, 5, inf, 0)]
    assert "touches no road" in warnings_of(dc.with_hazards(bent, on_chord))


@pytest.mark.parametrize("steps_by", ["departure", "arrival"])
@pytest.mark.parametrize(("origins", "stranded"), [("A", 12), ("AC", 22)])
def test_those_are_stranded_who_are_not_out_in_time_even_at_an_exit(steps_by, origins, stranded):
    # One vehicle a minute leaves each origin. From A, they need two minutes to the exit C.
    network = dc.with_exits(ROAD, ["C"])
    network = dc.with_hazards(network, dc.Hazards.from_polygons([around("C")], start=10))
    demand = dc.Demand.from_arrays(["outside"] * len(origins), 0, 20, 20, origin=list(origins))
    solution = dc.solve(network, demand, ds=0.25, horizon=20, steps_by=steps_by)
    # The iterated model may strand the whole of each origin's step that meets the closure.
    by_steps = 0.25 * len(origins) if solution.model == "several_origins" else 0
    assert stranded - 1e-3 <= solution.stranded_vehicles <= stranded + by_steps + 1e-3


@pytest.mark.parametrize(
    ("columns", "window"),
    [
        ({"start": 20}, (20, inf, 0)),
        ({"Start (h)": 0.5, "duration": 15, "factor": "50%"}, (30, 45, 0.5)),
        ({"start": "19:10"}, (10, inf, 0)),
        ({"start": "19:10:00", "end": "01:00:00"}, (10, 360, 0)),
        ({"start": "2026-06-05T19:10:00", "end": "2026-06-06T19:00:00"}, (10, 1440, 0)),
        ({"end": 40}, (0, 40, 0)),
    ],
)
def test_times_follow_the_rules_of_the_changes(tmp_path, columns, window):
    path = geojson(tmp_path / "fire.geojson", (around("A"), columns))
    hazards = dc.read_hazards(path, ROAD, clock_zero="2026-06-05T19:00")
    assert tuple(column.item() for column in hazards[1:]) == window


def test_a_projected_shapefile_is_converted(tmp_path):
    shape = shapely.Point(projected(PLACES["C"])).buffer(50)
    path = write_layer(tmp_path / "f.shp", [shape], FINNISH, start=[5], capacity_f=[0.5])
    assert incidents(dc.with_hazards(ROAD, dc.read_hazards(path, ROAD))) == [(1, 5, inf, 50)]


@pytest.mark.parametrize(
    ("shape", "columns", "cause"),
    [
        (None, {"start": 5}, "feature 2 has no shape"),
        (shapely.Point(PLACES["A"]), {"start": 5}, "feature 2 has a Point"),
        (shapely.Polygon([PLACES[node] for node in "ABC"]), {"start": 5}, "encloses no area"),
        (around("A"), {"start": 5, "end": 5}, "feature 2: end is not after start"),
        (around("A"), {"start": 5, "capacity_factor": 50}, "must be from 0 to 1"),
        (around("A"), {"start": "soon"}, "soon"),
    ],
)
def test_a_bad_feature_is_named(tmp_path, shape, columns, cause):
    path = geojson(tmp_path / "fire.geojson", (around("B"), {"start": 1}), (shape, columns))
    with pytest.raises(dc.InputError, match=cause):
        dc.read_hazards(path, ROAD)


def test_a_layer_that_cannot_be_placed_is_refused(tmp_path):
    swapped = shapely.transform(around("A"), lambda points: points[:, ::-1])
    with pytest.raises(dc.InputError, match="axes look swapped"):
        dc.read_hazards(geojson(tmp_path / "a.geojson", (swapped, {"start": 1})), ROAD)
    path = geojson(tmp_path / "b.geojson", (around("A"), {"start": "19:10"}))
    with pytest.raises(dc.InputError, match="no coordinates"):
        dc.read_hazards(path, replace(ROAD, coordinates=None))
    with pytest.raises(dc.InputError, match="has clock times"):
        dc.read_hazards(path, ROAD)


def test_a_feature_that_gdal_would_skip_is_not_lost_in_silence(tmp_path):
    path = geojson(tmp_path / "fire.geojson", *[(around(node), {"start": 1}) for node in "AB"])
    path.write_text(path.read_text().replace('"Feature"', '"feature"', 1))
    with pytest.raises(dc.InputError, match="lists 2 features, of which only 1"):
        dc.read_hazards(path, ROAD)


BOW_TIE = shapely.Polygon([(24.899, 60.169), (24.903, 60.171), (24.903, 60.169), (24.899, 60.171)])


@pytest.mark.parametrize(
    ("shape", "columns", "doubt"),
    [
        (BOW_TIE, {"start": 5}, "is no valid polygon (Self-intersection"),
        (around("A"), {}, "has no start"),
        (around("A"), {"arrival": "19:10"}, "which seems to hold times"),
        (around("A"), {"start": 5, "depth": "low"}, "seems to grade the hazard"),
        (around("A"), {"start": "05:00"}, "14 h before minute 0"),
    ],
)
def test_what_is_doubtful_draws_a_warning(tmp_path, shape, columns, doubt):
    layer = read_hazard_layer(geojson(tmp_path / "fire.geojson", (shape, columns)), ROAD, None)
    notes = list(layer.notes)
    hazards = from_minute_0(layer, "19:00", notes)
    assert any(note.startswith("warning") and doubt in note for note in notes), notes
    assert dc.with_hazards(ROAD, hazards).incidents.link.tolist() == [0]


@pytest.fixture
def command(write, tmp_path):
    """The road as files, with a shelter at C that a fire reaches at minute 10."""
    links = "from,to,free_flow_time,capacity,name\nA,B,1,6000,Mill Lane\nB,C,1,6000,High Street\n"
    nodes = "node,lon,lat\n" + "".join(f"{node},{x},{y}\n" for node, (x, y) in PLACES.items())
    people = "origin,start,end,vehicles\nA,0,20,20\n"
    exits = "node,spaces\nC,15\n"
    return [
        *("network=csv", f"network.path={write('links.csv', links)}"),
        f"network.nodes_path={write('nodes.csv', nodes)}",
        f"network.hazard={geojson(tmp_path / 'fire.geojson', (around('C'), {'start': 10}))}",
        *("demand=csv", f"demand.path={write('people.csv', people)}", "steps_by=arrival", "ds=1"),
        f"demand.exits_path={write('exits.csv', exits)}",
        f"out={tmp_path / 'out'}",
    ]


@pytest.mark.parametrize("layout", ["runs", "packed"])
def test_a_sweep_of_the_shift_stores_the_hazard_and_says_who_is_stranded(command, tmp_path, layout):
    out = tmp_path / "out"
    pack = f"store.layout={layout}"
    printed = " ".join(due_sweep("-m", *command, "network.hazard_shift=-20,0,30", pack).split())
    assert bool(packs(out)) == (layout == "packed")
    assert "20 of 20 vehicles are stranded" in printed
    assert "Mill Lane: 20" in printed
    assert sweep.open_cube(out)["stranded_vehicles"].values.ravel() == pytest.approx([20, 12, 5])
    for shift, full_from in ((0, np.nan), (30, 17)):  # an exit that burns is not full
        run = sweep.open_run(out, hazard_shift=shift)
        assert run["hazard_start"].values.tolist() == [10 + shift]
        assert shapely.from_wkt(run["hazard_outline"].values[0]).equals(around("C"))
        assert run.due.exit_frame()["full_from"].item() == pytest.approx(full_from, nan_ok=True)
    due_sweep("verify", out)
