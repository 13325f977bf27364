"""OpenStreetMap: small maps with known answers, and Helsinki against another tool."""

import re

import numpy as np
import pytest

import due_core as dc
import sweep
from due_core.model.places import nearest_origin
from tests.helpers import NO_REPORT, due_sweep, helsinki, problem_of, warnings_of

KM = 1 / 111.195084  # in degrees, along a meridian


def osm(*ways):
    """Ways as (nodes, tags). Node k is k km north, and those from 90 are not in the file."""
    used = sorted({node for nodes, _ in ways for node in nodes if node < 90})
    lines = [f'<node id="{k}" lon="8.5" lat="{47 + k * KM:.7f}"/>' for k in used]
    for number, (nodes, tags) in enumerate(ways, 1):
        lines += [f'<way id="{number}">', *(f'<nd ref="{node}"/>' for node in nodes)]
        pairs = dict(tag.split("=") for tag in f"highway=primary,{tags}".strip(",").split(","))
        lines += [*(f'<tag k="{key}" v="{value}"/>' for key, value in pairs.items()), "</way>"]
    return "\n".join(['<osm version="0.6">', *lines, "</osm>"])


@pytest.fixture
def read(write):
    return lambda *ways, **options: dc.read_network(write("map.osm", osm(*ways)), **options)


def links(network):
    """(speed in km/h, lanes) by ends."""
    ids, speed = network.node_ids, 60 * network.lengths / network.free_flow_time
    rows = zip(ids[network.tail], ids[network.head], speed.round(1), network.lanes, strict=True)
    return {(a, b): (v, n) for a, b, v, n in rows}


@pytest.mark.parametrize(
    ("tags", "forward", "backward"),
    [
        ("", (60, 1), (60, 1)),
        ("oneway=yes,lanes=3,maxspeed=30 mph", (48.3, 3), None),
        ("oneway=-1,maxspeed=10 knots", None, (18.5, 1)),
        ("junction=roundabout,maxspeed=none", (60, 1), None),
        ("highway=motorway", (110, 2), None),
        ("highway=motorway,oneway=no,lanes=4", (110, 2), (110, 2)),
        ("lanes=3,lanes:backward=1,maxspeed=50,maxspeed:forward=70", (70, 2), (50, 1)),
        ("lanes=5,lanes:both_ways=1,maxspeed=DE:zone30", (30, 2), (30, 2)),
        ("access=no,motor_vehicle=yes,maxspeed=50;40", (40, 1), (40, 1)),
        ("motor_vehicle:backward=no", (60, 1), None),
        ("oneway=yes,lanes=2,lanes:bus=1", (60, 1), None),
        ("oneway=yes,lanes=3,lanes:bus=1,lanes:psv=1,lanes:taxi=1", (60, 2), None),
        ("oneway=yes,lanes=2,oneway:bus=no,lanes:bus:backward=1", (60, 1), None),
        ("oneway=yes,lanes=3,oneway:bus=no,lanes:bus=1", (60, 2), None),
        ("oneway=yes,lanes=3,busway:left=opposite_lane,busway:right=lane", (60, 1), None),
        ("oneway=yes,lanes=3,bus:lanes=yes|yes|designated", (60, 2), None),
        ("oneway=yes,lanes=2,vehicle:lanes=yes|no|yes,bicycle:lanes=|designated|", (60, 2), None),
        ("oneway=yes,lanes=2,lanes:bus:conditional=1 @ (07:00-09:00)", (60, 2), None),
        ("lanes=4,lanes:psv=2", (60, 1), (60, 1)),
        ("lanes=5,lanes:bus=1", (60, 2), (60, 2)),
        ("lanes=6,busway=lane", (60, 2), (60, 2)),
        ("lanes=4,lanes:bus:forward=1", (60, 1), (60, 2)),
        ("lanes=3,lanes:psv:backward=1", (60, 1), (60, 1)),
        ("lanes=2,motor_vehicle:lanes:backward=no", (60, 1), None),
        ("lanes=2,lanes:forward=2,lanes:backward=0", (60, 2), None),
        ("lanes=1", (60, 0.5), (60, 0.5)),
        ("oneway=alternating", (60, 0.5), (60, 0.5)),
        ("lanes=1,motor_vehicle:backward=no", (60, 1), None),
        ("access=private", None, None),
        ("access=yes,motorcar=no", None, None),
        ("highway=footway", None, None),
        ("highway=service,service=parking_aisle", None, None),
    ],
)
def test_tags(read, tags, forward, backward):
    found = links(read(([1, 2], tags), ([5, 6], "")))
    assert (found.get((1, 2)), found.get((2, 1))) == (forward, backward)


def test_chains_are_merged_where_nothing_changes(read):
    ways = ([1, 2, 3], "name=Lake Rd"), ([5, 4, 3], "name=Lake Rd"), ([5, 6], "name=Hill Rd")
    network = read(*ways, ([2, 7], "highway=path"))
    assert network.node_ids.tolist() == [1, 5, 6]
    assert sorted(zip(network.link_names, network.lengths.round(3), strict=True)) == (
        [("Hill Rd", 1)] * 2 + [("Lake Rd", 4)] * 2
    )
    assert (len(network.shapes[0]), warnings_of(network)) == (6, "")
    assert any("no turn restrictions" in note for note in network.notes)
    assert read(*ways, origin=2).node_ids.tolist() == [1, 2, 5, 6]


def test_a_way_is_cut_where_the_extract_lacks_its_nodes(read):
    network = read(([1, 2, 91, 3, 4, 92], "oneway=yes"))
    assert set(links(network)) == {(1, 2), (3, 4)}
    exits = dc.with_exits(network, "edge")
    assert exits.node_ids[exits.tail[-2:]].tolist() == network.edge_nodes.tolist() == [2, 4]


def test_a_road_leaves_where_only_its_first_node_is_left(read):
    ways = ([1, 2, 3], ""), ([3, 91], ""), ([2, 92], "oneway=yes"), ([93, 1], "oneway=yes")
    assert read(*ways).edge_nodes.tolist() == [2, 3]


def test_the_table_of_road_classes_can_be_replaced(read, write):
    classes = write("classes.csv", "highway,speed (mph),capacity,lanes\ntrack,10,120,2\n")
    network = read(([1, 2], "highway=track,oneway=yes"), ([2, 3], ""), classes_path=classes)
    assert (links(network), network.capacity.tolist()) == ({(1, 2): (16.1, 2)}, [4])


def test_the_origin_is_the_nearest_node_that_traffic_can_leave(read):
    network = read(([1, 2], "name=a"), ([2, 3], "name=b"), ([3, 4], "oneway=yes"), ([5, 6], ""))
    node, note = nearest_origin(network, (8.5, 47 + 3.9 * KM))
    assert (node, "900 m" in note, "warning" in note) == (3, True, False)
    assert "warning" in nearest_origin(network, (8.52, 47 + 2 * KM))[1]


def test_the_origin_is_on_a_street_if_one_is_near():
    network = dc.read_network(helsinki())
    node, note = nearest_origin(network, (24.944, 60.169))
    leaving = network.node_ids[network.tail] == node
    assert 60 * network.capacity[leaving].min() >= 600
    assert network.link_names[leaving][0] in note
    assert "is nearer, but on a service road or in a tunnel" in note


def test_a_service_road_far_from_any_street_is_an_origin(read):
    network = read(([1, 2], "highway=service"), ([2, 3], ""))
    node, note = nearest_origin(network, (8.5, 47 + KM))
    assert (node, "no street is near" in note) == (1, True)


@pytest.mark.parametrize(
    ("point", "cause"),
    [
        ((47.01, 8.5), r"look swapped: longitude comes first, as in \[8.5,47.01\]"),
        ((8.5, 47.5), r"is 54 km from the nearest usable node; the network lies between[^T]*$"),
        (([8.5, 47.01], [8.5, 47.02]), "takes one point"),
        ((8.5, None), "must be"),
    ],
)
def test_a_point_that_cannot_be_meant_is_refused(read, point, cause):
    with pytest.raises(dc.InputError, match=cause):
        nearest_origin(read(([1, 2], "")), point)


@pytest.mark.parametrize(
    ("node_tag", "onward", "is_exit"),
    [
        (None, None, True),
        ('k="barrier" v="border_control"', None, True),
        (None, "highway=footway,footway=crossing", True),
        ('k="noexit" v="yes"', None, False),
        ('k="highway" v="turning_circle"', None, False),
        ('k="barrier" v="gate"', None, False),
        (None, "highway=track", False),
        (None, "highway=,route=ferry", False),
    ],
)
def test_a_dead_end_is_no_exit(write, node_tag, onward, is_exit):
    text = osm(([1, 2], ""), *([([2, 3], onward)] if onward else []))
    if node_tag:
        text = re.sub('(<node id="2".*)/>', rf"\1><tag {node_tag}/></node>", text)
    assert (2 in dc.read_network(write("map.osm", text)).edge_nodes) == is_exit


def test_a_ferry_is_counted_and_named_as_a_cause(read):
    network = read(([1, 2], ""), ([2, 3], "highway=,route=ferry"), ([3, 4], ""), origin=1)
    assert "left out 1 ferry" in network.notes
    with pytest.raises(dc.InputError, match="1 ferry on the map was left out"):
        dc.Demand.from_arrays([4], 0, 1, 1).check(network, 10)


def test_a_road_that_is_drawn_twice_counts_once(read):
    network = read(([1, 2, 3, 4], ""), ([3, 2], ""))
    assert (network.node_ids.tolist(), network.capacity.tolist()) == ([1, 4], [20, 20])


def test_an_error_names_the_link_that_a_node_lies_inside(read):
    network = read(([1, 2, 3], "name=Lake Rd"), origin=1)
    inside = r"2 is no junction: it lies inside the link 1 -> 3 \(Lake Rd\)"
    with pytest.raises(dc.InputError, match=inside):
        dc.with_changes(network, [dc.LinkChange(1, 2, capacity=0)])
    with pytest.raises(dc.InputError, match=inside):
        dc.builtin_demand(network, destinations=[2])


@pytest.mark.parametrize(
    ("keys", "nodes"),
    [
        ("network.origin=1 demand.destinations=[2]", [1, 2, 5]),
        ("network.origin_at=[8.5,47.02] demand.exits=[3]", [1, 3, 5, -1]),
        ("demand.origins=[2,3] demand.destinations=[5]", [1, 2, 3, 5]),
        ("demand=csv demand.path=d.csv", [1, 2, 4, 5]),
        ("demand=csv demand.path=d.csv demand.exits=[5]", [1, 2, 5, -1]),
    ],
)
def test_a_node_that_the_demand_names_is_kept(write, tmp_path, monkeypatch, keys, nodes):
    monkeypatch.chdir(tmp_path)
    write("map.osm", osm(([1, 2, 3, 4, 5], "")))
    write("d.csv", "origin,destination,start,end,vehicles\n2,4,0,10,50\n")
    problem = problem_of(f"network=osm network.path=map.osm {keys}")
    problem.demand.check(problem.network, 60)
    assert problem.network.node_ids.tolist() == nodes
    assert np.nansum(problem.network.lengths) == pytest.approx(8, rel=1e-5)


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.99])
def test_a_cut_file_gives_a_clear_error(write, share):
    for name, whole in (("a.osm.pbf", helsinki().read_bytes()), ("a.osm", osm(([1, 2], "")))):
        with pytest.raises(dc.InputError, match="damaged or cut"):
            dc.read_network(write(name, whole[: int(share * len(whole))]))


@pytest.mark.filterwarnings("ignore")
def test_helsinki_agrees_with_pyrosm():
    from pyrosm import OSM
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    from due_core.readers.osm_tags import ROAD_CLASSES

    network = dc.read_network(helsinki(), turns="ignore")
    network = network.with_origin(nearest_origin(network, (24.944, 60.171))[0])
    ours = dc.solve(network, dc.Demand.from_arrays([], [], [], []), 1, 1).pi[0]

    more = ["motorcar", "motor_vehicle", "vehicle", "access"]
    roads = OSM(str(helsinki())).get_network("all", extra_attributes=more, nodes=True)[1]
    access = roads[more].bfill(axis=1).iloc[:, 0].fillna("yes")
    roads = roads[
        roads.highway.isin(list(ROAD_CLASSES))
        & access.isin(["yes", "destination", "permissive", "designated", "customers"])
        & ~roads.service.isin(["parking_aisle", "driveway", "emergency_access"])
    ]
    usual = roads.highway.map(lambda kind: ROAD_CLASSES[kind].speed)
    minutes = (0.06 * roads["length"] / roads.maxspeed.astype(float).fillna(usual)).to_numpy()
    ids, ends = np.unique(roads[["u", "v"]].to_numpy(), return_inverse=True)
    both = (roads.oneway != "yes").to_numpy()
    ends, minutes = np.r_[ends, ends[both, ::-1]], np.r_[minutes, minutes[both]]
    ends, first = np.unique(ends, axis=0, return_index=True)
    graph = csr_array((minutes[first], tuple(ends.T)), (len(ids),) * 2)
    theirs = dijkstra(graph, indices=ids.searchsorted(network.origin))
    assert np.isfinite(ours).sum() > 150
    np.testing.assert_allclose(ours, theirs[ids.searchsorted(network.node_ids)], rtol=0.02)


def test_a_sweep_from_a_map(write, tmp_path):
    ways = ([1, 2], "name=Lake Rd"), ([2, 3], "oneway=-1")
    keys = "network=osm", f"network.path={write('map.osm', osm(*ways))}", f"out={tmp_path}/out"
    demand = write("d.csv", "destination,start,end,vehicles\n2,0,10,50\n3,0,10,7\n")
    keys += "demand=csv", f"demand.path={demand}", "demand.unreachable=strand", NO_REPORT
    assert "the origin is node 1 on Lake Rd, 0 m from" in due_sweep(
        *keys, f"network.origin_at=[8.5,{47 + KM}]"
    )
    run = sweep.open_run(tmp_path / "out")
    assert (run.attrs["stranded_vehicles"], run.attrs["vehicles"]) == pytest.approx((7, 50))
    assert "Lake Rd" in run["link_name"].to_numpy()
    assert "OpenStreetMap contributors" in run.attrs["credit"]
