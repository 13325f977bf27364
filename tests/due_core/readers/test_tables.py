"""Tables as people save or type them."""

import numpy as np
import pytest

import due_core as dc

HEADER = "from,to,free_flow_time,capacity\n"
CLEAN = HEADER + "007,NA,1.5,1800\nNA,{},2.25,600\n"
DEMAND = "destination,start,end,vehicles\n"


def assert_clean(network, name):
    assert network.node_ids[network.tail].tolist() == ["007", "NA"]
    assert network.node_ids[network.head].tolist() == ["NA", name]
    assert network.free_flow_time == pytest.approx([1.5, 2.25])
    assert network.capacity == pytest.approx([30, 10])


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("仙台駅", e) for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "shift_jis")]
    + [("駅", "shift_jis")]
    + [(n, "cp1252") for n in ("Café", "Châtelet", "Straße", "King’s Cross", "élément", "Münster")],
)
def test_encodings(write, name, encoding):
    path = write("links.csv", CLEAN.format(name).encode(encoding))
    assert_clean(dc.read_network(path, origin="007"), name)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ",").replace("1800", "1.800"),
        CLEAN.replace("1800", '"1,800"'),
        CLEAN.replace("1800", "1 800"),
        CLEAN.replace("1.5", '"1,5"').replace("2.25", '"2,25"'),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("\n", "\n\n,,,\n"),
        CLEAN.replace("007", ' "007" '),
        CLEAN.rstrip(),
        "Roads from A to B, 2026\n\n" + CLEAN,
        CLEAN.replace(HEADER, " Tail ,HEAD,Free Flow Time,Capacity\n"),
        CLEAN.replace(HEADER, "from_node_id,to_node_id,fftt,capacity_vph\n"),
        'capacity,note,to,free_flow_time,from\n1800,"a,\nb",NA,1.5,007\n600,,{},2.25,NA\n',
        "from,to,time (s),capacity [veh/min]\n007,NA,90,30\nNA,{},135,10\n",
        CLEAN.replace("1.5", "0:01:30").replace("2.25", "00:02:15"),
    ],
)
def test_ways_of_saving(write, text):
    assert_clean(dc.read_network(write("links.csv", text.format("x")), origin="007"), "x")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER + "a,b,1,5\n\nb,c,1,-5\n", "links.csv, line 4: capacity is negative"),
        (HEADER + "a,b,,5\n", "line 2: free_flow_time is missing"),
        (HEADER + "a,b,1\n", "line 2: capacity is missing"),
        (HEADER + "a,,1,5\n", "line 2: to is missing"),
        (HEADER + "a,b,1,lots\n", "line 2: capacity 'lots' is not a number"),
        (HEADER + "a,b,1,1_0\n", "'1_0' is not a number"),
        (HEADER + "a,b,1,5,600\n", "line 2: 5 values under 4 headers"),
        (HEADER + 'a,b,1,"1,800"\n', "line 2: .* set network.decimal"),
        (HEADER.replace(",", ";") + "a;b;1;1.800\n", "line 2: .* set network.decimal"),
        (HEADER + 'a,"b,1,5\nb,c,1,5\n', "line 2: a quotation mark"),
        ((HEADER + "é,è,1,5\n").encode() + b"\xff", "line 3: not utf-8 text; set network.encoding"),
        (HEADER, "no rows"),
        ("", "is empty"),
        ("from,to,capacity\na,b,1\n", "no column free_flow_time"),
        ("from,to,time,capacity,Capacity\na,b,1,2,3\n", "more than one column is 'capacity'"),
        ("from,to,time (days),capacity\na,b,1,2\n", "set network.time_unit"),
        (b"PK\x03\x04rest", "damaged or cut"),
    ],
)
def test_refusals(write, content, message):
    with pytest.raises(dc.InputError, match=message):
        dc.read_network(write("links.csv", content), origin="a")


def test_keys_settle_ambiguities(write):
    path = write("links.csv", HEADER + 'a,b,1,"1,800"\n')
    found = [
        dc.read_network(path, origin="a", decimal=mark, capacity_unit="veh/min").capacity[0]
        for mark in ("point", "comma")
    ]
    assert found == [1800, 1.8]


def test_oversized_file_is_refused_unread(tmp_path):
    with (path := tmp_path / "links.csv").open("wb") as file:
        file.truncate(3 * 1024**3)
    with pytest.raises(dc.InputError, match="the limit is"):
        dc.read_network(path, origin="a")


def test_node_coordinates(write):
    nodes = write("nodes.csv", "Node ID;Lat;Lon\nNA;38,26;140,88\nelsewhere;0;0\n")
    network = dc.read_network(write("l.csv", CLEAN.format("x")), origin="007", nodes_path=nodes)
    np.testing.assert_equal(network.coordinates, [[np.nan] * 2, [140.88, 38.26], [np.nan] * 2])
    assert "2 nodes have no coordinates" in network.notes


@pytest.mark.parametrize(
    ("rows", "zero", "start", "end"),
    [
        ("a,0,10,5\na,2.5,20,5", None, [0, 2.5], [10, 20]),
        ("a,17:30,17:40,5\na,5:35 PM,18:00:30,5", None, [0, 5], [10, 30.5]),
        ("a,17:30,17:40,5", "17:00", [30], [40]),
        ("a,23:50,00:10,5\na,00:05,00:20,5", "23:45", [5, 20], [25, 35]),
    ],
)
def test_demand_times(write, rows, zero, start, end):
    demand = dc.read_demand(write("d.csv", DEMAND + rows), clock_zero=zero)
    assert (demand.start.tolist(), demand.end.tolist()) == (start, end)


@pytest.mark.parametrize(
    ("rows", "zero", "message"),
    [
        ("a,23:50,00:10,5", None, "past midnight; set demand.clock_zero"),
        ("a,17:30,17:40,5", "17:35", "before demand.clock_zero"),
        ("a,17:30,40,5", None, "all times as hh:mm"),
        ("a,0,9,5\na,9,3,5", None, "line 3: end is not after start"),
        ("a,0,9,-5", None, "line 2: vehicles is negative"),
    ],
)
def test_demand_refusals(write, rows, zero, message):
    with pytest.raises(dc.InputError, match=message):
        dc.read_demand(write("d.csv", DEMAND + rows), clock_zero=zero)


@pytest.mark.parametrize(
    ("columns", "cells", "expected"),
    [
        ("start,end", "20,40", (20, 40)),
        ("start (h),End Time", "0.5,", (30, None)),
        ("start,end", ",0:10", (None, 25)),
        ("start,end", "23:55,00:15", (10, 30)),
        ("start,end", "22:45,23:50", (-60, 5)),
        ("start,duration", "23:50,25", (5, 30)),
        ("start (mm:ss),end (mm:ss)", "01:30,10:00", (1.5, 10)),
    ],
)
def test_timed_changes(write, columns, cells, expected):
    path = write("c.csv", f"name,from,to,capacity_factor,{columns}\nx,a,b,0.5,{cells}\n")
    (change,) = dc.read_changes(path, clock_zero="23:45")["x"]
    assert change == dc.LinkChange("a", "b", None, None, 0.5, *expected)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (",9,5,10", "free_flow_time cannot be timed"),
        ("yes,,10,5", "end is not after start"),
        ("yes,,17:30,17:10", "end is not after start"),
        ("yes,,17:30,40", "all times as hh:mm"),
    ],
)
def test_timed_changes_that_are_refused(write, row, message):
    with pytest.raises(dc.InputError, match=f"line 2: .*{message}"):
        dc.read_changes(write("c.csv", f"name,from,to,closed,time,start,end\nx,a,b,{row}\n"))


def test_changes(write):
    text = "name,from,to,closed,capacity,time\nworks,a,b,yes,,\nworks,b,c,,600,\nslow,a,b,,,9\n"
    assert dc.read_changes(write("c.csv", text)) == {
        "works": [dc.LinkChange("a", "b", capacity=0), dc.LinkChange("b", "c", capacity=10)],
        "slow": [dc.LinkChange("a", "b", free_flow_time=9)],
    }
    with pytest.raises(dc.InputError, match="line 2: give closed, capacity, capacity_factor or"):
        dc.read_changes(write("c.csv", "name,from,to\nworks,a,b\n"))


@pytest.mark.parametrize("other", ["Café", "café.", "cafe\u0301", "\uff43afé"])
def test_a_set_of_changes_in_two_spellings_draws_a_warning(write, caplog, other):
    path = write("c.csv", f"name,from,to,closed\ncafé,a,b,yes\n{other},b,c,yes\n")
    assert len(dc.read_changes(path)) == 2
    assert "are taken as two sets of changes" in caplog.text
