"""Tables as other tools write them: the right value, or a warning that names the key."""

import pytest

import due_core as dc
from tests.helpers import warnings_of

PLACES = "node_id,x_coord,y_coord\n1,10.40123,55.40456\n2,10.41707,55.40456\n3,10.41707,55.41355\n"
GMNS = "link_id,from_node_id,to_node_id,length,free_speed,capacity,lanes"
HEADER = "from,to,free_flow_time,capacity"


def ends(network):
    ids = network.node_ids
    return list(zip(ids[network.tail].tolist(), ids[network.head].tolist(), strict=True))


@pytest.fixture
def gmns(write):
    def read(links, nodes=PLACES, **options):
        write("town/node.csv", nodes)
        return dc.read_network(write("town/link.csv", links).parent, origin=1, **options)

    return read


@pytest.fixture
def table(write):
    return lambda text, **options: dc.read_network(write("links.csv", text), **options)


@pytest.mark.parametrize(("length", "speed"), [(1000, 60), (1, 60), (0.6214, 37.28), (3281, 37.28)])
def test_coordinates_show_the_unit_of_length(gmns, length, speed):
    network = gmns(f"{GMNS}\na,1,2,{length},{speed},900,1\nb,2,3,{length},{speed},900,1\n")
    assert network.free_flow_time == pytest.approx([1, 1], rel=1e-3)
    assert network.lengths == pytest.approx([1, 1], rel=1e-3)
    assert not warnings_of(network)


def test_lengths_that_nothing_explains_draw_a_warning(gmns):
    network = gmns(f"{GMNS}\na,1,2,850,50,900,1\n", "node_id\n1\n2\n")
    assert "network.length_unit" in warnings_of(network)


@pytest.mark.parametrize(
    "text",
    [
        "u,v,key,osmid,travel_time,capacity\n1,2,0,77,90,600\n",
        "from,to,length,speed,time,capacity\n1,2,1250,50,90,600\n",
        "from,to,length (km),speed (km/h),capacity\n1,2,1.25,50,600\n",
        "from,to,time (mm:ss),capacity\n1,2,01:30,600\n",
        "start,end,length (m),free_flow_speed (m/s),u,capacity\n1,2,900,10,10,600\n",
        "from_node_,to_node_id,free_flow_,capacity\n1,2,1.5,600\n",
        "from,to,time,capacity (veh/h/lane),lanes\n1,2,1.5,300,2\n",
    ],
)
def test_a_link_of_ninety_seconds(table, text):
    network = table(text)
    assert (ends(network), warnings_of(network)) == ([(1, 2)], "")
    assert (network.free_flow_time[0], network.capacity[0]) == pytest.approx((1.5, 10))


def test_hours_in_a_tntp_file_draw_a_warning(write):
    path = write("a.tntp", "<END OF METADATA>\n1 2 1800 2.0 0.04 ;\n2 3 1800 1.0 0.02 ;\n")
    assert "network.time_unit" in warnings_of(dc.read_network(path))
    assert dc.read_network(path, time_unit="h").free_flow_time == pytest.approx([2.4, 1.2])


def test_capacities_that_already_count_the_lanes_draw_a_warning(gmns):
    links = f"{GMNS}\na,1,2,1000,60,5400,3\nb,2,3,1000,60,1800,1\n"
    assert "network.capacity_per_lane=false" in warnings_of(gmns(links))
    network = gmns(links, capacity_per_lane=False)
    assert (network.capacity.tolist(), warnings_of(network)) == ([90, 30], "")


@pytest.mark.parametrize(
    ("column", "values", "expected"),
    [
        ("direction", ("0", "-1"), [(1, 2), (3, 2), (2, 1)]),
        ("oneway", ("False", "True"), [(1, 2), (2, 3), (2, 1)]),
        ("two_way", ("no", "yes"), [(1, 2), (2, 3), (3, 2)]),
        ("direction", ("NB", "EB"), [(1, 2), (2, 3)]),
        ("modes", ("ct", "wb"), [(1, 2)]),
        ("highway", ("primary", "footway"), [(1, 2)]),
    ],
)
def test_columns_that_say_who_goes_which_way(table, column, values, expected):
    network = table(f"{HEADER},{column}\n1,2,1,600,{values[0]}\n2,3,1,600,{values[1]}\n")
    assert (ends(network), warnings_of(network)) == (expected, "")


def test_an_opposite_that_has_its_own_row_is_not_added_again(gmns):
    network = gmns(f"{GMNS},directed\n7,1,2,1000,60,900,1,0\n7,2,1,1000,60,900,1,0\n")
    assert ends(network) == [(1, 2), (2, 1)]


def test_unread_columns_are_listed(table):
    network = table(f"{HEADER},colour\n1,2,1,600,red\n")
    assert any("colour" in note for note in network.notes)
    assert not warnings_of(network)
    assert "active" in warnings_of(table(f"{HEADER},active\n1,2,1,600,no\n"))
    assert "column 5, which has values but no" in warnings_of(table(f"{HEADER},\n1,2,1,600,x\n"))


@pytest.mark.parametrize(
    ("one", "other"), [("Old  Mill", "Old Mill"), ("Café", "Cafe\u0301"), ("12", "12.0")]
)
def test_two_spellings_of_one_id_are_joined(table, one, other):
    network = table(f"{HEADER}\na,{one},1,600\n{other},z,1,600\n", origin="a")
    assert network.reachable.tolist() == [True] * 3
    assert dc.solve(network, dc.Demand.from_arrays([other], 0, 5, 10)).q.sum() == 10


def test_ids_that_differ_in_case_draw_a_warning(table):
    assert "'mill' and 'Mill'" in warnings_of(table(f"{HEADER}\na,Mill,1,600\nmill,z,1,600\n"))


def test_blank_speeds_name_their_key(gmns):
    links = f"{GMNS}\na,1,2,1000,,900,1\n"
    with pytest.raises(dc.InputError, match=r"line 2: free_speed .* network\.default_speed"):
        gmns(links)
    assert gmns(links, default_speed=30).free_flow_time == pytest.approx([2])


def test_names_lanes_and_shapes_are_kept(gmns):
    line = '"LINESTRING (10.41707 55.40456, 10.41 55.405, 10.405 55.406, 10.40123 55.40456)"'
    network = gmns(f"{GMNS},name,geometry\na,1,2,1100,60,900,2,High St,{line}\nb,2,3,1000,60,900,1")
    assert (network.link_names.tolist(), network.lanes.tolist()) == (["High St", ""], [2, 1])
    bends, last = network.shapes
    assert (bends.tolist(), last.tolist()) == ([[10.405, 55.406], [10.41, 55.405]], [2, 2])


def test_a_rate_in_a_demand_header_is_obeyed(write):
    text = "destination,start,end,{}\nb,0,30,600\n"
    assert dc.read_demand(write("d.csv", text.format("vehicles (veh/h)"))).vehicles[0] == 300
    with pytest.raises(dc.InputError, match=r"'vehicles \(thousands\)' is not understood"):
        dc.read_demand(write("d.csv", text.format("vehicles (thousands)")))


def test_demand_from_another_origin_is_left_out_and_counted(write):
    path = write("d.csv", "origin,destination,start,end,vehicles\na,b,0,9,5\nc,b,0,9,70\n")
    demand = dc.read_demand(path, origin="a")
    assert demand.vehicles.tolist() == [5]
    assert "left out 1 rows from other origins" in demand.notes


@pytest.fixture
def trips(write, table):
    network = table(f"{HEADER}\n1,2,1,600\n1,3,1,600\n", origin=1)
    return lambda text, **options: dc.read_trips(write("t.csv", text), network, **options)


@pytest.mark.parametrize(
    "text",
    [
        "o_zone_id,d_zone_id,volume\n1,2,30\n1,3,40\n2,3,\n",
        ",1,2,3\n1,0,30,40\n2,5,0,0\n3,0,,0\n",
        "Morning peak\nfrom\\to;3;2;1;Total\n1;40;30;0;70\n2;0;0;5;5\nTotal;40;30;5;75\n",
    ],
)
def test_trips_as_lists_and_matrices(trips, text):
    demand = trips(text)
    assert dict(zip(demand.destination, demand.vehicles, strict=True)) == {2: 30, 3: 40}
    assert not warnings_of(demand)


def test_periods_are_not_summed_in_silence(trips):
    text = "origin,destination,trips,period\n1,2,30,AM\n1,2,50,PM\n"
    with pytest.raises(dc.InputError, match=r"periods AM, PM .* demand\.period"):
        trips(text)
    assert [trips(text, period=p).vehicles.sum() for p in ("pm", "all")] == [50, 80]
    assert "demand.period=all" in warnings_of(trips(text.replace("period", "when")))


def test_a_cut_trips_file_draws_a_warning(trips):
    text = "<TOTAL OD FLOW> 100\n<END OF METADATA>\nOrigin 1\n2 : 30;\n"
    assert "may be cut" in warnings_of(trips(text))


def test_stranded_vehicles_are_counted(table):
    network = table(f"{HEADER}\n1,2,1,600\n3,2,1,600\n", origin=1)
    demand = dc.Demand.from_arrays([2, 3], 0, 10, [30, 12])
    with pytest.raises(dc.InputError, match=r"3 cannot be reached .* demand\.unreachable=strand"):
        dc.solve(network, demand)
    solution = dc.solve(network, demand.with_stranding())
    assert (solution.stranded_vehicles, solution.q.sum()) == pytest.approx((12, 30))


def test_rows_that_repeat_are_told_from_parallel_links(table):
    rows = f"{HEADER}\n1,2,3,900\n1,2,4,900\n2,3,1,900\n"
    assert not warnings_of(table(rows))
    repeated = table(f"{rows}1,2,4,900\n")
    assert repeated.n_links == 4
    assert "line 3: 2 rows repeat each other" in warnings_of(repeated)


@pytest.mark.parametrize(("one", "other"), [("7", "07"), ("0", "00"), ("Mill St", "mill st.")])
def test_ids_that_may_be_one_node_draw_a_warning(table, one, other):
    network = table(f"{HEADER}\n{one},10,3,900\n20,{other},4,900\n")
    assert network.n_nodes == 4
    assert f"{one!r} and {other!r} are taken as two nodes" in warnings_of(network)
