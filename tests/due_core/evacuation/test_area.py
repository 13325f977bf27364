"""Evacuating an area: small maps with known answers, and Helsinki."""

import json
from dataclasses import replace

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely

import due_core as dc
import sweep
from due_core.model.demand import departure_rates
from due_core.readers.curve import read_curve
from tests.helpers import NO_REPORT, due_sweep, helsinki, problem_of, warnings_of

KM = 1 / 111.195084  # in degrees, at the equator


def place(x, y):
    """The longitude and latitude of a point that is given in km."""
    return 30 + x * KM, y * KM


def box(west, east, south=-0.3, north=0.3):
    return shapely.box(*place(west, south), *place(east, north))


# A street runs east through the nodes 1 to 5, which are 1 km apart, and a main road off the map.
NODES = {k: (k, 0) for k in range(1, 7)}
STREET = [([k, k + 1], f"highway=residential,name=S{k}") for k in range(1, 5)]
STREET.append(([5, 6, 99], "highway=primary"))


def osm(ways, nodes, houses=()):
    """A map. Each house is its x, its y and its tags, and is a square of 10 m."""
    nodes = dict(nodes)
    ways = list(ways)
    for number, (x, y, tags) in enumerate(houses):
        first = 1000 + 4 * number
        corners = [(x, y), (x + 0.01, y), (x + 0.01, y + 0.01), (x, y + 0.01)]
        nodes |= dict(enumerate(corners, first))
        ways.append(([*range(first, first + 4), first], tags))
    lines = []
    for number, (members, tags) in enumerate(ways, 1):
        lines += [f'<way id="{number}">', *(f'<nd ref="{node}"/>' for node in members)]
        lines += ['<tag k="{}" v="{}"/>'.format(*tag.split("=")) for tag in tags.split(",")]
        lines.append("</way>")
    for node, point in nodes.items():  # after the ways, which must not matter
        lines.append('<node id="{}" lon="{:.7f}" lat="{:.7f}"/>'.format(node, *place(*point)))
    return "\n".join(['<osm version="0.6">', *lines, "</osm>"])


@pytest.fixture
def town(write):
    def read(ways=(), nodes=None, houses=()):
        text = osm([*STREET, *ways], NODES | (nodes or {}), houses)
        return dc.read_network(write("town.osm", text))

    return read


@pytest.fixture
def zones(write):
    def write_zones(*features):
        listed = [
            {
                "type": "Feature",
                "geometry": shape and shapely.geometry.mapping(shape),
                "properties": properties,
            }
            for shape, properties in features
        ]
        return write("zones.geojson", json.dumps({"type": "FeatureCollection", "features": listed}))

    return write_zones


def by_node(demand):
    nodes, group = np.unique(demand.origin, return_inverse=True)
    return dict(zip(nodes.tolist(), np.bincount(group, demand.vehicles).tolist(), strict=True))


def by_zone(demand):
    totals = np.bincount(demand.zones.of_group, demand.vehicles, len(demand.zones.names))
    return dict(zip(demand.zones.names, totals.tolist(), strict=True))


def starts(demand):
    names = np.array(demand.zones.names)[demand.zones.of_group]
    return dict(zip(names.tolist(), demand.start.tolist(), strict=True))


def exits(network):
    return network.node_ids[network.way_back.exits].tolist()


def test_without_buildings_vehicles_are_spread_along_the_streets(town):
    network, demand = dc.evacuate_area(town(), vehicles=425)
    assert exits(network) == [6]
    # The main road has a quarter of a street's homes, and all of them start before its exit.
    assert by_node(demand) == pytest.approx({1: 50, 2: 100, 3: 100, 4: 100, 5: 75}, rel=1e-4)
    solution = dc.solve(network, demand, steps_by="arrival")
    assert dc.indicators(solution)["vehicles"] == pytest.approx(425)


@pytest.mark.parametrize(
    "tags",
    [
        "highway=motorway,oneway=no",
        "highway=primary_link",
        "highway=service",
        "highway=residential,tunnel=yes",
        "highway=trunk,motorroad=yes",
    ],
)
def test_nobody_starts_on_motorways_ramps_tunnels_or_service_roads(town, tags):
    houses = [(3.01, 0.4 + k / 100, "building=house") for k in range(20)]
    network = town([([3, 7], tags)], {7: (3, 0.6)}, houses)
    assert 7 not in dc.evacuate_area(network, vehicles=100)[1].origin
    without_houses = town([([3, 7], tags)], {7: (3, 0.6)})
    assert 7 not in dc.evacuate_area(without_houses, vehicles=100)[1].origin


def test_buildings_count_by_their_floor_area(town):
    houses = [(0.995, 0.002, "building=yes")] * 10
    houses += [(3.995, 0.002, "building=apartments,building:levels=3")] * 10
    houses += [(1.995, 0.002, "building=garage")] * 10
    _, demand = dc.evacuate_area(town(houses=houses), vehicles=400)
    vehicles = by_node(demand)
    assert (vehicles[1], vehicles[4]) == pytest.approx((100, 300), rel=0.02)


def test_a_few_mapped_buildings_do_not_get_everyone(town):
    _, demand = dc.evacuate_area(town(houses=[(1, 0.01, "building=yes")]), vehicles=425)
    assert by_node(demand)[1] == pytest.approx(50, rel=1e-4)


def test_a_street_without_a_way_out_hands_over_and_only_such_a_zone_is_stranded(town, zones):
    cut_off = town([([7, 8], "highway=residential")], {7: (1, 0.2), 8: (2, 0.2)})
    network, demand = dc.evacuate_area(cut_off, vehicles=525)
    assert demand.stranded(network) == 0
    assert demand.vehicles.sum() == pytest.approx(525)
    assert "start at the nearest nodes" in warnings_of(demand)

    area = zones(
        (box(0.9, 2.1, 0.1, 0.25), {"name": "Island", "vehicles": 30}),
        (box(0.9, 4.5, -0.04, 0.04), {"name": "Town", "vehicles": 70}),
    )
    network, demand = dc.evacuate_area(cut_off, area)
    assert demand.stranded(network) == pytest.approx(30)
    assert "no road leads from zone Island" in warnings_of(demand)


def test_the_boundary_has_no_dead_ends_and_no_roads_that_only_enter_or_lead_back(town):
    ways = [
        ([2, 7], "highway=residential"),
        ([8, 3], "highway=primary,oneway=yes"),
        ([2, 9], "highway=secondary"),
        ([9, 3], "highway=tertiary"),
    ]
    roads = town(ways, {7: (2, 0.9), 8: (3, 3), 9: (2.5, -0.9)})
    network, demand = dc.evacuate_area(roads, centre=place(2.5, 0), radius=700, vehicles=100)
    assert exits(network) == [4]
    assert set(demand.origin) == {2, 3}
    assert demand.stranded(network) == 0


def test_a_main_road_that_ends_in_the_area_is_an_exit_only_where_the_map_ends(town):
    ways = [([2, 7], "highway=tertiary"), ([1, 8], "highway=service"), ([1, 9], "highway=service")]
    ways.append(([5, 10], "highway=service"))
    roads = town(ways, {7: (2, 2), 8: (0, 3), 9: (0, -3), 10: (5, 3)})
    assert 7 in roads.edge_nodes
    assert 7 not in exits(dc.evacuate_area(roads, centre=place(2, 1), radius=1200, vehicles=9)[0])
    assert 6 in exits(dc.evacuate_area(roads, centre=place(5.5, 0), radius=900, vehicles=9)[0])


def test_a_circle_without_a_junction_starts_at_the_nearest(town):
    network, demand = dc.evacuate_area(town(), centre=place(2.3, 0), radius=100, vehicles=10)
    assert by_node(demand) == pytest.approx({2: 10})
    assert exits(network) == [1, 3]


@pytest.fixture
def three(zones):
    return zones(
        (box(0.9, 2.5), {"name": "West", "vehicles": 100, "start": 20}),
        (box(2.5, 3.5), {"name": "Middle", "population": 400, "start": 5}),
        (box(3.5, 4.5), {"name": "East", "vehicles": 50, "start": 50}),
    )


def test_orders_shadows_and_stages(town, three):
    roads = town()
    network, demand = dc.evacuate_area(roads, three, start=1)
    assert by_zone(demand) == pytest.approx({"West": 100, "Middle": 200, "East": 50})
    assert starts(demand) == {"West": 21, "Middle": 6, "East": 51}
    assert shapely.from_wkt(demand.zones.outlines[0]).area == pytest.approx(
        box(0.9, 2.5).area, 1e-3
    )

    options = {"zones": ["West", "East"], "vehicles_per_person": 0.25, "stage_delay": 7}
    partial, demand = dc.evacuate_area(roads, three, shadow=0.2, **options)
    assert by_zone(demand) == pytest.approx({"West": 100, "Middle": 20, "East": 50})
    assert starts(demand) == {"West": 0, "Middle": 0, "East": 7}
    assert exits(partial) == exits(network) == [5]
    assert by_zone(dc.evacuate_area(roads, three, zones="East")[1])["West"] == 0


def test_starts_by_the_clock_and_stages_by_the_list(town, zones):
    west, east = box(0.9, 2.5), box(2.5, 4.5)
    area = zones((west, {"name": "W", "start": "14:30"}), (east, {"name": "E", "start": "14:10"}))
    _, demand = dc.evacuate_area(town(), area, vehicles=350)
    assert starts(demand) == {"W": 20, "E": 0}
    assert demand.clock_zero.startswith("14:10")
    assert by_zone(demand) == pytest.approx({"W": 150, "E": 200}, rel=0.01)
    area = zones((west, {"name": "W"}), (east, {"name": "E"}))
    _, demand = dc.evacuate_area(town(), area, vehicles=9, zones=["E", "W"], stage_delay=15)
    assert starts(demand) == {"W": 15, "E": 0}


def test_overlaps_count_once_and_crossed_outlines_are_mended(town, zones):
    area = zones((box(1, 5), {"name": "Outer"}), (box(2, 3), {"name": "Inner"}))
    _, demand = dc.evacuate_area(town(), area, vehicles=400)
    assert by_zone(demand) == pytest.approx({"Outer": 300, "Inner": 100}, rel=0.01)
    assert "Inner and Outer overlap" in warnings_of(demand)
    bow = shapely.Polygon([place(1, -0.3), place(4, 0.3), place(4, -0.3), place(1, 0.3)])
    _, demand = dc.evacuate_area(town(), zones((bow, {"vehicles": 9})))
    assert demand.vehicles.sum() == pytest.approx(9)
    assert "crosses itself" in warnings_of(demand)


NEAR = (box(1, 3), {"name": "A", "vehicles": 5})


@pytest.mark.parametrize(
    ("features", "options", "error"),
    [
        ([NEAR, (box(1, 3), {"name": "B", "vehicles": 5})], {}, "count twice"),
        (
            [NEAR, (box(1, 3, 8, 9), {"name": "B", "vehicles": 5})],
            {},
            "no street in or near zone B",
        ),
        ([NEAR, (box(3, 4), {"name": "B"})], {}, "zone B has neither"),
        ([NEAR, (None, {"name": "B"})], {}, "feature 2 has no shape"),
        ([(shapely.LineString([place(1, 0), place(2, 0)]), {})], {}, "has a LineString"),
        ([(shapely.transform(box(1, 3), lambda xy: xy[:, ::-1]), {})], {}, "swapped"),
        ([(box(1, 3), {"vehicles": -5})], {}, "negative"),
        ([(box(1, 3), {})], {}, "needs the number of vehicles"),
        ([NEAR], {"vehicles": 9}, "every zone has its own"),
        ([NEAR], {"zones": ["Z"]}, "no zone 'Z', only A"),
        ([NEAR], {"shadow": 20}, "share from 0 to 1"),
        ([NEAR], {"stage_delay": 5}, "needs stages"),
        ([NEAR], {"radius": 5}, "give either"),
        ([], {"radius": 5}, "needs both"),
        ([], {"centre": place(2, 0)[::-1], "radius": 500}, "swapped"),
        ([], {"centre": place(2, 1.5), "radius": 50, "vehicles": 1}, "outside the map|no road"),
    ],
)
def test_bad_input_is_refused_with_its_cause(town, zones, features, options, error):
    with pytest.raises(dc.InputError, match=error):
        dc.evacuate_area(town(), zones(*features) if features else None, **options)


def test_another_coordinate_system_and_none(town, tmp_path):
    to_utm = pyproj.Transformer.from_crs(4326, 32636, always_xy=True)
    shape = shapely.transform(box(1.5, 3.5), lambda xy: np.column_stack(to_utm.transform(*xy.T)))
    path = tmp_path / "zones.shp"
    options = {"geometry_type": "Polygon", "crs": "EPSG:32636"}
    pyogrio.raw.write(str(path), shapely.to_wkb([shape]), [np.array([80])], ["vehicles"], **options)
    assert by_node(dc.evacuate_area(town(), path)[1]) == pytest.approx({2: 40, 3: 40}, rel=0.01)
    path.with_suffix(".prj").unlink()
    with pytest.raises(dc.InputError, match="names no coordinate system"):
        dc.evacuate_area(town(), path)


def test_points_in_a_table(town, write):
    rows = ["{},{},{},{}".format(name, *place(x, 0.01), 10 * x) for name, x in (("A", 1), ("B", 3))]
    network, demand = dc.evacuate_area(
        town(), write("homes.csv", "\n".join(["name,lon,lat,cars", *rows]))
    )
    assert by_zone(demand) == pytest.approx({"A": 10, "B": 30})
    assert by_node(demand)[3] == pytest.approx(30, rel=0.01)
    assert exits(network) == [6]


def test_a_table_of_links_in_a_projected_system(write):
    links = ["from,to,time,capacity,two_way,facility_type"]
    links += [f"{a},{b},1,600,1,{kind}" for a, b, kind in ("abx", "bcx", "cdx")]
    links += ["b,m,1,600,1,Freeway"]
    nodes = "node,x,y\na,500000,0\nb,501000,0\nc,502000,0\nd,505000,0\nm,501000,300"
    roads = dc.read_network(write("links.csv", "\n".join(links)), nodes_path=write("n.csv", nodes))
    roads = replace(roads, crs="EPSG:32636")
    network, demand = dc.evacuate_area(roads, centre=(33.009, 0), radius=1200, vehicles=220)
    assert exits(network) == ["d"]
    assert by_node(demand) == pytest.approx({"a": 50, "b": 100, "c": 70}, rel=0.02)
    with pytest.raises(dc.InputError, match=r"network\.nodes_path"):
        dc.evacuate_area(replace(roads, coordinates=None), vehicles=1)


@pytest.mark.parametrize(
    "text",
    [
        "minutes,share\n10,0.25\n20,0.25\n30,1",
        "time (h);gone (%)\n0;0\n0,16666666666667;25\n0,33333333333333;25\n0,5;100",
        "time,departed\n0:10,25%\n0:20,25%\n0:30,100%",
    ],
)
def test_a_curve_sets_the_departures_of_any_demand_with_a_shape(write, text):
    keys = f"demand.curve={write('curve.csv', text)} demand.vehicles=400 demand.start=10"
    problem = problem_of(keys)
    rates = problem.demand.rates(problem.network, 10, 50).sum(axis=1)
    assert rates == pytest.approx([0, 0, 10, 0, 30, 0], abs=1e-9)
    problem = problem_of(f"{keys} demand=area demand.curve_scale=2")
    rates = departure_rates(problem.network, problem.demand, 10).sum(axis=1)
    assert rates[:8] == pytest.approx([0, 0, 5, 5, 0, 0, 15, 15], abs=1e-9)
    assert "has no effect" in warnings_of(problem_of(f"{keys} demand.duration=5").demand)


@pytest.mark.parametrize(
    ("rows", "error"),
    [
        ("10,0.5\n20,0.3\n30,0.2", "line 3: share falls"),
        ("10,0.5\n20,0.9", "must end at 1"),
        ("10,0.5\n10,1", "must rise"),
        ("0,0.1\n10,1", "by minute 0"),
    ],
)
def test_a_bad_curve_is_refused(write, rows, error):
    with pytest.raises(dc.InputError, match=error):
        read_curve(write("curve.csv", f"minutes,share\n{rows}"))


@pytest.fixture(scope="module")
def city():
    return dc.read_network(helsinki())


def test_moving_a_circle_by_100_m_changes_its_time_little(city):
    times = []
    for east, north in ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)):
        centre = (24.944 + 0.0018 * east, 60.170 + 0.0009 * north)
        network, demand = dc.evacuate_area(city, centre=centre, radius=400, vehicles=5000)
        solution = dc.solve(network, demand, steps_by="arrival")
        times.append(dc.indicators(solution)["arrival_time_90"])
    assert times == pytest.approx([times[0]] * 5, rel=0.1)


def test_random_zonings_keep_every_vehicle(city, zones):
    random = np.random.default_rng(0)
    for _ in range(10):
        sites = shapely.multipoints(random.permutation(city.coordinates)[:6])
        cells = shapely.intersection(shapely.voronoi_polygons(sites).geoms, sites.buffer(0.004))
        counts = random.integers(0, 500, len(cells)).tolist()
        area = zones(*zip(cells, [{"vehicles": count} for count in counts], strict=True))
        _, demand = dc.evacuate_area(city, area)
        assert list(by_zone(demand).values()) == pytest.approx(counts)


def test_an_area_is_swept_inspected_and_slowed_by_bad_weather(write, three, tmp_path):
    path = write("town.osm", osm(STREET, NODES))
    keys = ["network=osm", f"network.path={path}", "demand=area", f"demand.area={three}"]
    assert "Middle: 200 vehicles at" in due_sweep("inspect", *keys)
    keys += [f"out={tmp_path / 'out'}", "demand.level=20", "demand.shadow=0.1", NO_REPORT]
    assert "East: 1,000 vehicles" in due_sweep(*keys, "--dry-run")
    due_sweep("-m", *keys, "demand.zones=[West],[West,East]", "network.capacity_scale=1,0.5")
    cube = sweep.open_cube(tmp_path / "out")
    usual, bad = (cube.sel(capacity_scale=scale) for scale in (1, 0.5))
    assert sorted(usual["vehicles"].values) == pytest.approx([2500, 3400])
    assert (bad["last_arrival_time"] > 1.8 * usual["last_arrival_time"]).all()


def test_an_area_strands_vehicles_unless_told_to_fail():
    keys = "demand=area demand.vehicles=9"
    assert problem_of(keys).demand.unreachable == "strand"
    assert problem_of(f"{keys} demand.unreachable=error").demand.unreachable is None


def test_keys_that_do_not_go_with_an_area_are_refused():
    with pytest.raises(dc.InputError, match="where people live"):
        problem_of("demand=area demand.vehicles=9 network.origin=1")
    with pytest.raises(dc.InputError, match="needs demand=area"):
        problem_of("demand.exits=boundary")


def test_one_crowded_junction_draws_a_warning(write, three):
    keys = f"network=osm network.path={write('town.osm', osm(STREET, NODES))} demand=area"
    keys += f" demand.area={three}"
    assert "one junction" not in warnings_of(problem_of(keys))
    assert "one junction" in warnings_of(problem_of(f"{keys} demand.level=50"))


def test_a_network_in_memory_is_solved_again_when_its_buildings_change(town, tmp_path):
    houses = [(1, 0.01, "building=yes")] * 20
    trips = []
    for network in (town(), town(houses=houses)):
        keys = {"network": network, "demand": "area", "demand.vehicles": 10}
        cube = sweep.run(keys | {"out": tmp_path / "out", "report.enabled": False})
        trips.append(float(cube["mean_travel_time"].max()))
    assert trips[1] > 1.5 * trips[0]
