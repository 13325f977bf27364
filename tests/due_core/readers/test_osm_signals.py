"""Signals, on small maps. A node's tags are those of a signal, and places are in metres."""

import numpy as np
import osmium
import pytest

import due_core as dc
import sweep
from tests.helpers import NO_REPORT, due_sweep, problem_of

METRE = 1 / 111_195.084  # in degrees, at the equator

# A crossroads at node 1. Nodes 6, 7 and 8 lie on its western arm.
PLACES = {1: (0, 0), 2: (-300, 0), 3: (300, 0), 4: (0, -300), 5: (0, 300)}
PLACES |= {6: (-150, 0), 7: (-20, 0), 8: (-10, 0)}
CROSSROADS = [([2, 6, 7, 8, 1, 3], ""), ([4, 1, 5], "")]
ALL_ARMS = {(2, 1), (3, 1), (4, 1), (5, 1)}


def osm(places, ways, signals):
    def tags(text):
        pairs = dict(tag.split("=") for tag in text.strip(",").split(","))
        return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in pairs.items())

    lines = []
    for node, (x, y) in sorted(places.items()):
        marks = tags(f"highway=traffic_signals,{signals[node]}") if node in signals else ""
        lines.append(
            f'<node id="{node}" lon="{x * METRE:.7f}" lat="{y * METRE:.7f}">{marks}</node>'
        )
    for number, (nodes, more) in enumerate(ways, 1):
        refs = "".join(f'<nd ref="{node}"/>' for node in nodes)
        lines.append(f'<way id="{number}">{refs}{tags(f"highway=primary,{more}")}</way>')
    return "\n".join(['<osm version="0.6">', *lines, "</osm>"])


def approaches(path):
    network = dc.read_network(path)
    ends = network.node_ids[np.column_stack((network.tail, network.head))[network.signal_links]]
    return set(map(tuple, ends.tolist()))


@pytest.mark.parametrize(
    ("signals", "expected"),
    [
        ({1: ""}, ALL_ARMS),
        ({7: ""}, ALL_ARMS),
        ({1: "", 7: "", 8: ""}, ALL_ARMS),
        ({7: "traffic_signals:direction=forward"}, ALL_ARMS),
        ({7: "traffic_signals:direction=backward"}, set()),
        ({7: "traffic_signals=pedestrian_crossing"}, set()),
        ({6: ""}, set()),
        ({}, set()),
    ],
)
def test_a_junction_has_the_signals_on_it_and_those_that_face_its_traffic(write, signals, expected):
    assert approaches(write("map.osm", osm(PLACES, CROSSROADS, signals))) == expected


def test_a_pbf_file_has_the_same_signals(write, tmp_path):
    with osmium.SimpleWriter(tmp_path / "map.pbf") as writer:
        for item in osmium.FileProcessor(write("map.osm", osm(PLACES, CROSSROADS, {7: ""}))):
            writer.add(item)
    assert approaches(tmp_path / "map.pbf") == ALL_ARMS


def test_of_an_approach_that_gains_lanes_only_the_last_link_is_reduced(write):
    ways = [([2, 7, 8], ""), ([8, 1], "lanes=4"), ([1, 3], ""), ([4, 1, 5], "")]
    assert approaches(write("map.osm", osm(PLACES, ways, {7: ""}))) == ALL_ARMS - {(2, 1)} | {
        (8, 1)
    }


def test_a_signal_between_two_junctions_belongs_to_the_nearer(write):
    places = PLACES | {7: (-35, 0), 9: (-35, 200)}
    found = approaches(write("map.osm", osm(places, [*CROSSROADS, ([7, 9], "")], {8: ""})))
    assert found == ALL_ARMS - {(2, 1)} | {(7, 1)}


def test_the_links_inside_a_divided_junction_are_not_reduced_again(write):
    places = {1: (0, 0), 2: (0, 20), 3: (0, -300), 4: (0, 300), 5: (-300, 0), 6: (300, 0)}
    places |= {7: (300, 20), 8: (-300, 20), 9: (-15, 0), 10: (15, 20)}
    ways = [([3, 1, 2, 4], ""), ([5, 9, 1, 6], "oneway=yes"), ([7, 10, 2, 8], "oneway=yes")]
    found = approaches(write("map.osm", osm(places, ways, {9: "", 10: ""})))
    assert found == {(3, 1), (5, 1), (4, 2), (7, 2)}


@pytest.fixture
def keys(write):
    path = write("map.osm", osm(PLACES, CROSSROADS, {7: ""}))
    return f"network=osm network.path={path} network.origin=2 demand.exits=[3] demand.vehicles=900"


def hourly_capacity(problem, start, end):
    network = problem.network
    is_it = (network.node_ids[network.tail] == start) & (network.node_ids[network.head] == end)
    return pytest.approx(60 * network.capacity[is_it].item())


@pytest.mark.parametrize(
    ("more", "capacity"),
    [
        ("", 720),
        ("network.signal_green=1", 1200),
        ("network.signal_green=0.5 network.capacity_scale=0.5", 300),
        ("network.changes=set", 1000),
        ("network.changes=halved", 360),
    ],
)
def test_a_changed_capacity_holds_as_given_and_a_factor_comes_on_top(keys, write, more, capacity):
    table = "name,from,to,capacity,capacity_factor\nset,2,1,1000,\nhalved,2,1,,0.5\n"
    problem = problem_of(f"{keys} network.changes_path={write('changes.csv', table)} {more}")
    assert hourly_capacity(problem, 2, 1) == capacity
    assert problem.network.lanes[0] == 1  # a queue has as much room as before


def test_the_share_is_swept(keys, tmp_path):
    out = tmp_path / "out"
    keys += " demand.shape=uniform demand.duration=10"
    due_sweep("-m", *keys.split(), "network.signal_green=0.25,0.5", NO_REPORT, f"out={out}")
    # 900 vehicles at 300 and 600 an hour, and 600 m at 60 km/h.
    last = sweep.open_cube(out)["last_arrival_time"].values.ravel()
    assert last == pytest.approx([180.6, 90.6], abs=0.05)


@pytest.mark.parametrize("green", [0, 60])
def test_a_value_that_is_no_share_is_refused(keys, green):
    with pytest.raises(dc.InputError, match="signal_green is a share"):
        problem_of(f"{keys} network.signal_green={green}")


def test_a_share_without_signals_gets_a_warning():
    assert any("no signals" in note for note in problem_of("network.signal_green=0.5").notes)
    assert not any("signals" in note for note in problem_of("network=grid").notes)


def test_gmns_signals_count_only_if_a_share_is_given(write):
    write("node.csv", "node_id,x_coord,y_coord,ctrl_type\n1,0,0,none\n2,1,0,signal\n3,2,0,stop\n")
    header = "link_id,from_node_id,to_node_id,directed,length,free_speed,capacity,lanes"
    folder = write("link.csv", f"{header}\n1,1,2,1,1,60,1800,1\n2,2,3,1,1,60,1800,1\n").parent
    keys = f"network=gmns network.path={folder} network.origin=1 demand.vehicles=9"
    keys += " network.length_unit=km network.speed_unit=km/h"
    assert hourly_capacity(problem_of(keys), 1, 2) == 1800
    halved = problem_of(f"{keys} network.signal_green=0.5")
    assert hourly_capacity(halved, 1, 2) == 900
    assert hourly_capacity(halved, 2, 3) == 1800
