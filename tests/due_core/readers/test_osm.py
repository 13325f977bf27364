"""OpenStreetMap: small maps with known answers, and Helsinki against another tool."""

import numpy as np
import pytest

import due_core as dc
import sweep
from due_core.model.places import nearest_origin
from tests.helpers import NO_REPORT, due_sweep, helsinki, warnings_of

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
    assert any("turn restrictions" in note for note in network.notes)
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
    assert "warning" in nearest_origin(network, (47, 8.5))[1]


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

    network = dc.read_network(helsinki())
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
    assert "the origin is node 1, 0 m from" in due_sweep(
        *keys, f"network.origin_at=[8.5,{47 + KM}]"
    )
    run = sweep.open_run(tmp_path / "out")
    assert (run.attrs["stranded_vehicles"], run.attrs["vehicles"]) == pytest.approx((7, 50))
    assert "Lake Rd" in run["link_name"].to_numpy()
    assert "OpenStreetMap contributors" in run.attrs["credit"]
