"""The links that leave an origin, and when they are the only bottleneck."""

import pytest

import due_core as dc
from due_core.model.origin_links import bottleneck_notes, outflows
from tests.helpers import due_sweep


@pytest.mark.parametrize(
    ("vehicles", "beyond", "is_noted"), [(600, 10, True), (600, 9, False), (100, 50, False)]
)
def test_the_note_needs_a_queue_at_the_origin_and_none_beyond(vehicles, beyond, is_noted):
    # The wide link from a to d leads to no destination, and so is of no help.
    network = dc.Network.from_arrays([*"aba"], [*"bcd"], 1, [10, beyond, 90], origin="a")
    demand = dc.Demand.from_arrays(["c"], 0, 10, vehicles)
    assert bool(bottleneck_notes(network, demand)) == is_noted


def test_a_narrow_road_to_one_of_several_destinations_is_a_bottleneck_too():
    network = dc.Network.from_arrays([*"abb"], [*"bcd"], 1, [10, 50, 2], origin="a")
    assert not bottleneck_notes(network, dc.Demand.from_arrays([*"cd"], 0, 10, [300, 300]))
    assert bottleneck_notes(network, dc.Demand.from_arrays([*"cd"], 0, 10, [540, 60]))


def test_stranded_vehicles_do_not_leave():
    network = dc.Network.from_arrays([*"ac"], [*"bb"], 1, 10, origin="a")
    demand = dc.Demand.from_arrays([*"bc"], 0, 10, [200, 900]).with_stranding()
    assert outflows(network, demand)[0].minutes == 20


def test_inspect_counts_no_link_to_the_outside(write):
    links = write("links.csv", "from,to,free_flow_time,capacity\na,b,1,600\nb,c,1,1200\n")
    demand = write("d.csv", "origin,start,end,vehicles\na,0,5,300\nb,0,5,100\nc,0,5,900\n")
    keys = f"network=csv network.path={links} demand=csv demand.path={demand} demand.exits=[c]"
    text = " ".join(due_sweep("inspect", *keys.split()).split())
    assert "3 nodes, 2 links" in text
    assert "2 links with a capacity of 30 veh/min: at least 30 min to empty the slowest, a" in text
