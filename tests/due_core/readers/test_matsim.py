"""MATSim's network.xml."""

import gzip

import pytest

import due_core as dc
from tests.helpers import warnings_of

NETWORK = """<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE network SYSTEM "network_v2.dtd">
<network>
<attributes>
<attribute name="coordinateReferenceSystem" class="java.lang.String">WGS84_UTM33N</attribute>
</attributes>
<nodes>
<node id="a" x="390000" y="5820000"/><node id="b" x="390600" y="5820000"/>
<node id="c" x="391200" y="5820000"/><node id="stop" x="391200" y="5821000"/>
</nodes>
<links capperiod="12:00:00" effectivecellsize="7.5">
<link id="1" from="a" to="b" length="600" freespeed="10" capacity="7200" permlanes="1.5">
<attributes><attribute name="osm:way:name" class="java.lang.String">Torstraße</attribute>
<!-- bans --></attributes>
</link>
<link id="2" from="b" to="c" length="600" freespeed="Infinity" capacity="14400" permlanes="2"
 oneway="1" modes="bike, car"/>
<link id="3" from="c" to="stop" length="1000" freespeed="20" capacity="99" permlanes="1"
 modes="pt,car_passenger"/>
<link id="4" from="a" to="c" length="3000" freespeed="10" capacity="7200" permlanes="1"/>
</links>
</network>
"""


def test_the_links_for_cars_in_our_units(write):
    network = dc.read_network(write("network.xml.gz", gzip.compress(NETWORK.encode())))
    assert network.node_ids.tolist() == ["a", "b", "c"]
    assert network.free_flow_time.tolist() == [1, 0, 5]
    assert network.capacity.tolist() == [10, 20, 10]
    assert network.lanes.tolist() == [1.5, 2, 1]
    assert network.lengths.tolist() == [0.6, 0.6, 3]
    assert network.link_names.tolist() == ["Torstraße", "", ""]
    assert network.crs == "EPSG:32633"
    assert not warnings_of(network)


def test_disallowed_next_links_are_banned_turns(write):
    bans = '{"car":[["2"],["2","3"],["4"]],"bike":[["9"]]}'
    text = NETWORK.replace(
        "<!-- bans -->", f'<attribute name="disallowedNextLinks">{bans}</attribute>'
    )
    network = dc.read_network(write("network.xml", text))
    assert network.banned_turns == ((0, 1),)
    assert "could not apply 1 " in warnings_of(network)


def test_another_mode(write):
    network = dc.read_network(write("network.xml", NETWORK), mode="pt")
    assert network.node_ids.tolist() == ["c", "stop"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("</network>", "", "cut short"),
        ('to="b"', 'to="z"', "link 1: its to node 'z'"),
        ('id="2"', 'id="1"', "link '1' is listed twice"),
        ('length="3000"', 'length="3,5"', "link 4: length '3,5' is not a number"),
        ('length="3000"', 'length="-1"', "link 4"),
        (' permlanes="2"', "", "link 2: permlanes is missing"),
        ("12:00:00", "0", "capperiod"),
        ("<!-- bans -->", '<attribute name="disallowedNextLinks">2</attribute>', "must look like"),
    ],
)
def test_a_fault_is_named(write, old, new, cause):
    with pytest.raises(dc.InputError, match=cause):
        dc.read_network(write("network.xml", NETWORK.replace(old, new)))
