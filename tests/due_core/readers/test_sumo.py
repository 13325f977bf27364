"""Networks that SUMO's netconvert writes, checked against SUMO's own router."""

import gzip
import itertools
from xml.etree import ElementTree

import numpy as np
import pytest

import due_core as dc
from tests.helpers import problem_of
from tests.sumo_programs import run_program

NODES = """<nodes>
<node id="W" x="24.930" y="60.170"/> <node id="C" x="24.940" y="60.170" type="traffic_light"/>
<node id="E" x="24.950" y="60.170"/> <node id="N" x="24.940" y="60.175"/>
<node id="S" x="24.940" y="60.165"/> <node id="far" x="24.960" y="60.170"/>
</nodes>"""
EDGES = """<edges>
<edge id="WC" from="W" to="C" speed="10" length="500" numLanes="3" name="Itä &amp; Länsi">
  <lane index="0" allow="bus"/>
</edge>
<edge id="CE" from="C" to="E" speed="20" length="600"/>
<edge id="CN" from="C" to="N" speed="10" length="550"/>
<edge id="SC" from="S" to="C" speed="10" length="600" numLanes="2">
  <lane index="0" allow="bus" speed="30"/>
</edge>
<edge id="EN" from="E" to="N" speed="10" length="900"
  shape="24.95,60.17 24.95,60.175 24.94,60.175"/>
<edge id="path" from="E" to="far" allow="pedestrian bicycle"/>
</edges>"""
CONNECTIONS = '<connections><delete from="WC" to="CN"/></connections>'


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sumo")
    for name, text in {"n.xml": NODES, "e.xml": EDGES, "c.xml": CONNECTIONS}.items():
        (folder / name).write_text(text, encoding="utf-8")
    inputs = ["-n", "n.xml", "-e", "e.xml", "-x", "c.xml"]
    run_program("netconvert", *inputs, "--proj.utm", "-o", "town.net.xml", cwd=folder)
    return folder / "town.net.xml"


def link(network, start, end):
    ids = network.node_ids
    return int(np.flatnonzero((ids[network.tail] == start) & (ids[network.head] == end))[0])


def free_flow_seconds(network, origin, destination):
    network = network.with_origin(origin)
    demand = dc.Demand.from_arrays([destination], 0, 1, 0.001)
    return 60 * dc.indicators(dc.solve(network, demand, 1.0))["mean_travel_time"]


def routers_seconds(net_file, pairs, *options):
    """What duarouter finds between some pairs of junctions."""
    trips = [
        f'<trip id="{k}" depart="0" fromJunction="{start}" toJunction="{end}" speedFactor="1"/>'
        for k, (start, end) in enumerate(pairs)
    ]
    folder = net_file.parent
    (folder / "trips.xml").write_text(f"<routes>{''.join(trips)}</routes>")
    files = ["-n", net_file, "-r", "trips.xml", "-o", "routes.xml"]
    run_program("duarouter", *files, "--junction-taz", "--write-costs", *options, cwd=folder)
    vehicles = ElementTree.parse(folder / "routes.xml").iter("vehicle")
    costs = {int(each.get("id")): float(each.find("route").get("cost")) for each in vehicles}
    return [costs[k] for k in range(len(pairs))]


def test_the_roads_for_cars_are_read(town):
    network = dc.read_network(town)
    assert network.node_ids.tolist() == ["C", "E", "N", "S", "W"]
    west = link(network, "W", "C")
    assert network.link_names[west] == "Itä & Länsi"
    assert network.lanes[west] == 2
    assert network.lengths[west] == 0.5
    assert network.free_flow_time[west] == pytest.approx(50 / 60)
    assert network.free_flow_time[link(network, "S", "C")] == 1  # not at the bus lane's speed
    assert network.capacity[west] == 60
    assert dc.read_network(town, lane_capacity=900).capacity[west] == 30
    assert network.banned_turns == ((west, link(network, "C", "N")),)
    assert set(network.signal_links) == {west, link(network, "S", "C")}
    assert network.crs == "EPSG:4326"
    np.testing.assert_allclose(network.coordinates[0], [24.94, 60.17], rtol=0, atol=1e-6)
    np.testing.assert_allclose(network.shapes[0], [[24.95, 60.175]], rtol=0, atol=1e-6)
    assert "left out 1 edges that are closed to cars" in network.notes


def test_a_missing_connection_is_a_banned_turn(town):
    network = dc.read_network(town)
    assert routers_seconds(town, [("W", "N")], "--no-internal-links") == [170]
    assert free_flow_seconds(network, "W", "N") == pytest.approx(170)
    keys = f"network=sumo network.path={town} network.origin=W demand.destinations=[N]"
    for turns, seconds in (("", 170), ("network.turns=ignore", 105)):
        launched = problem_of(f"{keys} demand.vehicles=1 {turns}").network
        assert free_flow_seconds(launched, "W", "N") == pytest.approx(seconds)


def test_junction_times_are_the_routers_on_the_way_straight_on(town):
    (expected,) = routers_seconds(town, [("W", "E")], "--weights.minor-penalty", 0)
    network = dc.read_network(town, junction_times=True)
    across_e = 60 * network.free_flow_time[link(network, "C", "E")] - 30
    assert expected > 80.5
    assert free_flow_seconds(network, "W", "E") - across_e == pytest.approx(expected, abs=0.01)


def test_a_random_network_has_the_routers_times(tmp_path):
    options = ["--rand", "--rand.iterations=40", "--seed=3", "--no-turnarounds"]
    run_program("netgenerate", *options, "-o", "made.net.xml", cwd=tmp_path)
    run_program("netconvert", "-s", "made.net.xml", "-o", "random.net.xml.gz", cwd=tmp_path)
    net_file = tmp_path / "random.net.xml.gz"
    network = dc.read_network(net_file)
    assert network.crs is None
    pairs = list(itertools.permutations(network.node_ids[::7].tolist(), 2))
    assert len(pairs) >= 20
    ours = [free_flow_seconds(network, *pair) for pair in pairs]
    theirs = routers_seconds(net_file, pairs, "--no-internal-links")
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=0.006)  # it prints two decimals


def test_a_packed_file_of_any_name_is_recognised(town, write):
    assert dc.read_network(write("roads", gzip.compress(town.read_bytes()))).n_links == 5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</net>", "", r"line \d+: the XML is damaged or cut"),
        ('speed="20.00"', 'speed="fast"', r"line \d+: <lane>.*fast"),
        ('speed="20.00"', 'speed="0"', "speed"),
        (' length="600.00"', "", r"line \d+: <lane>.*'length', which is missing"),
        ('from="S" to="C"', 'from="X" to="C"', "edge SC names the junction X"),
    ],
)
def test_a_faulty_file_is_refused_with_the_cause(town, write, old, new, message):
    path = write("faulty.net.xml", town.read_bytes().replace(old.encode(), new.encode()))
    with pytest.raises(dc.InputError, match=message):
        dc.read_network(path)


def test_plain_xml_is_sent_to_netconvert(town):
    with pytest.raises(dc.InputError, match="with netconvert"):
        dc.read_network(town.with_name("e.xml"), "sumo")
