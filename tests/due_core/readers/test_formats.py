"""TNTP and GMNS, with the quirks of real files, and damaged files of every format."""

import random

import numpy as np
import pytest

import due_core as dc

TNTP = """<NUMBER OF ZONES> 2
<NUMBER OF NODES> 4
<FIRST THRU NODE> 3
<NUMBER OF LINKS> 4
<END OF METADATA>

~\tinit_node\tterm_node\tcapacity\tlength\tfree_flow_time\tlanes\t;
\t1\t3\t600\t2\t0\t2\t;
\t3\t2\t600\t2\t2\t1\t;
\t3\t2\t1200\t2\t3\t1\t;
\t2\t7\t600\t2\t1\t1\t;
"""
TRIPS = "<END OF METADATA>\n\nOrigin 1\n 1 : 5.0; 2 :  100.0;\n 7 : 0.0;\nOrigin 2\n 1 : 9;\n"
NODES = "node_id,x_coord,y_coord,zone_id\nA,0,0,10\nB,1,0,\nC,2,0,20\n"
LINKS = "link_id,from_node_id,to_node_id,directed,length,free_speed,capacity,lanes,allowed_uses\n"
ROADS = "1,A,B,,1,30,600,2,auto\n2,B,C,FALSE,2,60,600,,ALL\n"


def noted(network, text):
    return any(text in note for note in network.notes)


@pytest.mark.parametrize(
    "text",
    [
        TNTP,
        TNTP.replace("\n", "\r\n"),
        TNTP.replace("\t;", ";"),
        TNTP.replace("\t;", ""),
        TNTP.replace("\n\t", "\n").replace("\t", "  "),
        TNTP.replace("METADATA>", "METADATA> ~\tInit node\tTerm node\t;\t."),
        TNTP.replace("1200", "1.2e+003").replace("\t1\t3\t", "\t1.00000\t3.00000\t"),
        "\n".join(line for line in TNTP.splitlines() if "~" not in line),
    ],
)
def test_tntp(write, text):
    network = dc.read_network(write("a_net.tntp", text), origin=1)
    assert network.node_ids.tolist() == [1, 2, 3, 7]
    assert network.capacity.tolist() == [10, 10, 20, 10]
    assert network.zones.tolist() == (~network.through).tolist() == [True, True, False, False]
    assert dc.solve(network, dc.builtin_demand(network)).pi[0].tolist() == [0, 2, 0, np.inf]


def test_tntp_closed_links_and_unknown_zones(write):
    text = "<NUMBER OF ZONES> 3\n<END OF METADATA>\n50 60 600 1 1\n50 70 0 1 1\n60 70 600 1 inf\n"
    network = dc.read_network(write("a.tntp", text), origin=50)
    assert noted(network, "closed 2 links")
    with pytest.raises(dc.InputError, match=r"demand\.destinations"):
        dc.builtin_demand(network)
    assert dc.builtin_demand(network, destinations=[60]).vehicles.tolist() == [1200]


def test_tntp_warnings(write):
    def read(text, **options):
        return dc.read_network(write("a.tntp", text), origin=1, **options)

    per_lane = "<ORIGINAL HEADER>~ from to capacity (per lane)\n" + TNTP
    assert noted(read(per_lane), "set network.capacity_per_lane")
    assert not noted(read(per_lane, capacity_per_lane=False), "warning")
    assert read(per_lane, capacity_per_lane=True).capacity[0] == 20
    ones = read(TNTP.replace("1200", "1").replace("600", "1"))
    assert noted(ones, "network.capacity=dial")
    assert not noted(dc.with_dial_capacities(ones), "warning")
    assert noted(read(TNTP.replace("LINKS> 4", "LINKS> 9")), "warning: the header counts 9 links")
    with pytest.raises(dc.InputError, match="looks like a trips file"):
        read(TRIPS)


def test_tntp_nodes_and_trips(write):
    write("a_node.tntp", "Node\tX\tY\t;\n1\t-96.5\t43\t;\n2\t1\t2\t;\n")
    network = dc.read_network(write("a_net.tntp", TNTP), origin=1)
    assert network.coordinates[0].tolist() == [-96.5, 43]
    demand = dc.read_trips(write("trips.tntp", TRIPS), network, duration=10, shape="uniform")
    assert demand.rates(network, 5, 15)[:, 1].tolist() == [0, 10, 10, 0]
    assert noted(demand, "left out 5 trips within")
    with pytest.raises(dc.InputError, match="no trips from zone 3"):
        dc.read_trips(write("trips.tntp", TRIPS), network.with_origin(3))


@pytest.fixture
def gmns(write):
    def read(links=ROADS, nodes=NODES, **options):
        write("city/node.csv", "\ufeff" + nodes)
        return dc.read_network(write("city/link.csv", LINKS + links).parent, origin="A", **options)

    return read


def test_gmns(gmns, write):
    network = gmns(ROADS + '3,A,C,1,1,12,0,0,"WALK, BIKE"\n4,A,C,0,1,,,,WALK\n5,A,C,1,1,0,,0,\n')
    assert network.node_ids[network.head].tolist() == ["B", "C", "B"]
    assert network.free_flow_time == pytest.approx([2, 2, 2])
    assert network.capacity.tolist() == [20, 10, 10]
    assert noted(network, "left out 2 links that are for walking")
    assert noted(network, "left out 1 links that have capacity 0")
    assert noted(network, "length in mile, assumed")
    trips = write("city/demand.csv", "o_zone_id,d_zone_id,volume\n10,20,70\n20,10,1\n")
    demand = dc.read_trips(trips.parent, network)
    assert (demand.destination.tolist(), demand.vehicles.tolist()) == (["C"], [70])


def test_gmns_units(gmns, write):
    write("city/config.csv", "Dataset Name,Long Length,Speed\nx,kilometer,mph\n")
    assert gmns().free_flow_time[0] == pytest.approx(2 / 1.609344)
    in_feet = "1,A,B,1,5280,30,600,1,\n"
    assert noted(gmns(in_feet), "implausible; check network.length_unit")
    assert gmns(in_feet, length_unit="ft").free_flow_time[0] == pytest.approx(2)


def test_gmns_blank_capacities(gmns):
    blank = "ramp 1,A,B,1,1,30,,2,\n"
    with pytest.raises(
        dc.InputError, match=r"line 2: .* links ramp 1; set network.default_capacity"
    ):
        gmns(blank)
    assert gmns(blank, default_capacity=900).capacity.tolist() == [30]
    with pytest.raises(dc.InputError, match=r"line 2: node 'D' is not in node\.csv"):
        gmns("1,A,D,1,1,30,5,2,\n")


def test_gmns_zone_ids_saved_as_floats(gmns):
    network = gmns(nodes="node_id,zone_id\nA,10.0\nB,\nC,20.0\n")
    assert network.zone_ids.tolist() == ["10", "", "20"]


def test_gmns_centroids(gmns):
    network = gmns(nodes="node_id,zone_id,node_type\nA,1,centroid\nB,2,\nC,2,centroid\n")
    assert network.zones.tolist() == (~network.through).tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("column", "through_zones", "minutes"),
    [
        ("link_type_name", None, 12),
        ("link_type", None, 12),
        ("facility_type", True, 4),
        ("remark", None, 4),
        ("remark", False, 12),
    ],
)
def test_gmns_zones_are_no_short_cuts(write, column, through_zones, minutes):
    write("city/node.csv", "node_id,zone_id\nhome,1\nwork,2\nmall,3\nwest,\neast,\n")
    connectors = ["home,west", "west,mall", "mall,east", "east,work"]
    links = write(
        "city/link.csv",
        f"from,to,length,free_speed,capacity,{column}\nwest,east,10,60,900,arterial\n"
        + "".join(f"{ends},1,60,9000,Centroid Connector\n" for ends in connectors),
    )
    network = dc.read_network(links.parent, origin="home", through_zones=through_zones)
    solution = dc.solve(network, dc.Demand.from_arrays(["work"], 0, 1, 1), ds=1, horizon=2)
    assert solution.pi[0, network.node_ids.tolist().index("work")] == pytest.approx(minutes)
    # Once the key lets traffic through, nothing is barred and no advice is needed.
    assert noted(network, "network.through_zones") == (through_zones is not True)


def garbled(text, seed):
    chance, data = random.Random(seed), bytearray(text.encode())
    for _ in range(chance.randint(1, 4)):
        at = chance.randrange(len(data) + 1)
        junk = chance.choice([b"", b'"', b"\n", b",", b";", b"-", b":", b"e999", b"\0", b"nan"])
        data[at : at + chance.choice([0, 1, 9, 9999])] = junk + chance.randbytes(
            chance.randrange(2)
        )
    return bytes(data)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a_net.tntp", TNTP),
        ("a_node.tntp", "node x y ;\n1 0 0 ;\n2 1.5 1 ;\n"),
        ("trips.tntp", TRIPS),
        ("links.csv", 'from;to;time;capacity\n1;2;1,5;600\n2;"3";2;1.800\n3;1;0;60\n'),
        ("demand.csv", "destination,start,end,vehicles\n2,17:00,17:10,50\n3,17:05,17:20,5.5\n"),
        ("changes.csv", "name,from,to,closed,capacity\na,1,3,no,600\nb,2,7,yes,\n"),
        ("city/link.csv", LINKS + ROADS),
        ("city/node.csv", NODES),
        ("city/config.csv", "long_length,speed\nmile,mph\n"),
    ],
)
def test_garbled_files_give_a_clear_error_or_a_result(write, name, text):
    city = write("city/node.csv", NODES).parent
    write("city/link.csv", LINKS + ROADS)
    tntp, refused = write("a_net.tntp", TNTP), 0
    for seed in range(150):
        path = write(name, garbled(text, seed))
        try:
            source = city if "city" in name else path if name == "links.csv" else tntp
            network = dc.read_network(source, origin="A" if source == city else 1)
            if name == "changes.csv":
                network = dc.with_changes(network, sum(dc.read_changes(path).values(), []))  # noqa: RUF017
            if name == "trips.tntp":
                demand = dc.read_trips(path, network)
            else:
                demand = (
                    dc.read_demand(path) if name == "demand.csv" else dc.builtin_demand(network)
                )
            assert dc.solve(network, demand, 30, 60).gap <= 1e-9
        except dc.InputError:
            refused += 1
    assert refused < 150, "no variant was solved"
