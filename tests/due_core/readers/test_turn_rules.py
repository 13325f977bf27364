"""Banned turns from OpenStreetMap, from GMNS and from a table."""

import itertools
import json

import numpy as np
import osmium
import pytest

import due_core as dc
from sweep.analysis.vehicles import whole_vehicles
from sweep.storage.store import to_dataset, way_back_of
from tests.helpers import helsinki, warnings_of

#     2     6
#  1--3--9--5--7    Way 35 has the node 9 in it. Every other way is named after its two nodes.
#     4     8
PLACES = {1: (0, 1), 2: (1, 2), 3: (1, 1), 4: (1, 0), 5: (3, 1), 6: (3, 2), 7: (4, 1), 8: (3, 0)}
PLACES[9] = (2, 1)
WAYS = {way: [way // 10, way % 10] for way in (13, 23, 34, 56, 57, 58)} | {35: [3, 9, 5]}
LEFT = "w13@from,n3@via,w23@to"


def town(write, *relations, node_tags=None):
    """Relations are (tags, members) in the notation of OPL."""
    lines = [
        f"n{node} T{(node_tags or {}).get(node, '')} x{8 + x / 1000} y{47 + y / 1000}"
        for node, (x, y) in PLACES.items()
    ]
    for way, nodes in WAYS.items():
        lines.append(f"w{way} Thighway=primary N{','.join(f'n{node}' for node in nodes)}")
    for number, (tags, members) in enumerate(relations, 1):
        kind = "" if "type=" in tags else "type=restriction,"
        lines.append(f"r{number} T{kind}{tags} M{members}")
    return write("town.opl", "\n".join(lines) + "\n")


def banned(network):
    """Each ban as its nodes, run together."""
    ids = network.node_ids
    return {
        "".join(map(str, [ids[network.tail[ban[0]]], *ids[network.head[list(ban)]]]))
        for ban in network.banned_turns or ()
    }


@pytest.mark.parametrize(
    ("tags", "members", "expected"),
    [
        ("restriction=no_left_turn", LEFT, {"132"}),
        ("restriction=only_left_turn", LEFT, {"131", "134", "135"}),
        ("restriction=no_u_turn", "w13@from,n3@via,w13@to", {"131"}),
        ("restriction=no_entry", "w13@from,w34@from,n3@via,w23@to", {"132", "432"}),
        ("restriction=no_u_turn", "w23@from,w35@via,w56@to", {"2356"}),
        ("restriction=no_u_turn", "w56@from,w35@via,w23@to", {"6532"}),
        (
            "restriction=only_straight_on",
            "w13@from,w35@via,w57@to",
            {"131", "132", "134", "1353", "1356", "1358"},
        ),
        ("restriction=no_left_turn,except=psv;bicycle", LEFT, {"132"}),
        ("restriction:motorcar=no_left_turn", LEFT, {"132"}),
        ("type=restriction:motorcar,restriction=no_left_turn", LEFT, {"132"}),
    ],
)
def test_restrictions_become_banned_turns(write, tags, members, expected):
    path = town(write, (tags, members))
    network = dc.read_network(path)
    assert banned(network) == expected
    assert "applied 1 of 1 turn restrictions (network.turns)" in network.notes
    assert dc.read_network(path, turns="ignore").banned_turns is None


@pytest.mark.parametrize(
    ("tags", "members", "reason"),
    [
        ("restriction=no_left_turn,except=psv;motorcar", LEFT, "not for cars"),
        ("restriction:hgv=no_left_turn", LEFT, "not for cars"),
        ("type=restriction:bus,restriction=no_left_turn", LEFT, "not for cars"),
        ("restriction:conditional=no_left_turn%20%%40%%20%Mo", LEFT, "only at some times"),
        ("restriction=no_left_turn,hour_on=7", LEFT, "only at some times"),
        ("restriction=no_right_turn_on_red", LEFT, "only at some times"),
        ("restriction=give_way", LEFT, "of an unknown kind"),
        ("restriction=only_left_turn", "w13@from,n3@via,w99@to", "on ways that the file lacks"),
        ("restriction=no_left_turn", "w13@from,n5@via,w56@to", "with members that do not join"),
        ("restriction=no_left_turn", "w13@from,w23@to", "with members that do not join"),
    ],
)
def test_what_is_not_applied_is_counted(write, tags, members, reason):
    network = dc.read_network(town(write, (tags, members)))
    assert network.banned_turns is None
    assert any(f"not applied: 1 {reason}" in note for note in network.notes)


def test_a_restriction_holds_through_a_node_that_is_kept(write):
    path = town(write, ("restriction=no_u_turn", "w23@from,w35@via,w56@to"))
    assert banned(dc.read_network(path, origin=9)) == {"23956"}


@pytest.mark.parametrize(
    ("tags", "is_closed"),
    [
        ("barrier=bollard", True),
        ("barrier=bollard,motor_vehicle=yes", False),
        ("barrier=gate", False),
        ("barrier=gate,access=private", True),
        ("barrier=toll_booth", False),
    ],
)
@pytest.mark.parametrize("keep_nodes", [(), (9,)])
def test_barriers_stop_cars(write, tags, is_closed, keep_nodes):
    path = town(write, node_tags={9: tags})
    for turns, is_cut in (("obey", is_closed), ("ignore", False)):
        network = dc.read_network(path, origin=1, keep_nodes=keep_nodes, turns=turns)
        assert (7 not in network.node_ids[network.reachable]) == is_cut


def test_overpass_json_has_restrictions_and_barriers_too(write):
    elements = [
        {"type": "node", "id": node, "lon": 8 + x / 1000, "lat": 47 + y / 1000}
        for node, (x, y) in PLACES.items()
    ]
    elements[-1]["tags"] = {"barrier": "block"}
    for way, nodes in WAYS.items():
        elements.append({"type": "way", "id": way, "nodes": nodes, "tags": {"highway": "primary"}})
    members = [("way", 13, "from"), ("node", 3, "via"), ("way", 23, "to")]
    relation = {"type": "relation", "id": 1}
    relation["members"] = [{"type": kind, "ref": ref, "role": role} for kind, ref, role in members]
    tags = {"type": "restriction", "restriction": "no_left_turn"}
    elements += [relation | {"tags": tags}, relation]
    network = dc.read_network(write("town.json", json.dumps({"elements": elements})), "osm")
    assert banned(network) == {"132"}
    assert (~network.is_open).sum() == 2


@pytest.fixture
def gmns(write):
    def read(movements, **options):
        write("node.csv", "node_id,x_coord,y_coord\n1,0,0\n2,1,0\n3,2,0\n4,1,1\n")
        write("config.csv", "long_length,speed\nkm,kph\n")
        header = "link_id,from_node_id,to_node_id,directed,length,free_speed,capacity,lanes\n"
        rows = "a,1,2,0,1,50,900,1\nb,2,3,0,1,50,900,1\nc,2,4,1,1,50,900,1\n"
        write("link.csv", header + rows)
        path = write("movement.csv", "node_id,ib_link_id,ob_link_id,allowed_uses\n" + movements)
        return dc.read_network(path.parent, **options)

    return read


def test_gmns_allows_only_the_listed_movements(gmns):
    movements = "2,a,b,\n2,b,a,auto\n2,b,c,\n2,a,c,bus\n2,a,path,\n"
    network = gmns(movements)
    assert banned(network) == {"121", "124", "323"}
    assert any("not applied: 1 on links that are missing" in note for note in network.notes)
    assert gmns(movements, turns="ignore").banned_turns is None
    assert banned(gmns(movements.replace("2,", "2.0,"))) == banned(network)
    assert gmns("").banned_turns is None


def test_a_movement_at_the_wrong_node_is_doubted(gmns):
    assert "1 movements were not applied" in warnings_of(gmns("3,a,b,\n"))


def test_a_table_adds_banned_turns(write):
    path = town(write, ("restriction=no_left_turn", LEFT))
    table = write("turns.csv", "from,via,to\n3,5,8\n")
    assert banned(dc.read_network(path, turns_path=table)) == {"132", "358"}


@pytest.mark.parametrize(
    ("row", "message"),
    [("1,3,7", "line 2: no link leads from 3 to 7"), ("3,9,5", "line 2: node 9 is no junction")],
)
def test_a_turn_that_the_network_lacks_is_refused(write, row, message):
    with pytest.raises(dc.InputError, match=message):
        dc.read_network(town(write), turns_path=write("turns.csv", f"from,via,to\n{row}\n"))


def relations_broken_in_helsinki(turns):
    """Drive an evacuation, and judge each route by the file's relations, without the reader."""
    ways = {}
    rules = []
    for item in osmium.FileProcessor(str(helsinki()), osmium.osm.WAY | osmium.osm.RELATION):
        if item.is_way():
            ways[item.id] = [node.ref for node in item.nodes]
        elif "restriction" in item.tags and not ("time" in item.tags or "hour_on" in item.tags):
            members = {member.role: member.ref for member in item.members}
            rules.append((item.id, item.tags["restriction"], members))
    place = {
        node.id: (node.lon, node.lat)
        for node in osmium.FileProcessor(str(helsinki()), osmium.osm.NODE)
    }

    network, demand = dc.evacuate_area(dc.read_network(helsinki(), turns=turns), vehicles=8000)
    run = to_dataset(dc.solve(network, demand, steps_by="arrival"), {})
    way_back = way_back_of(run)
    bends, bend_ends = network.shapes
    bends = np.split(bends, bend_ends[:-1])
    passed = set()  # every three points in a row, on any route
    for route in {tuple(route) for route in whole_vehicles(run)["route"]}:
        roads = [
            link for link in way_back.user_link[list(route)] if link >= 0 and way_back.is_road[link]
        ]
        points = [network.coordinates[network.tail[road]] for road in roads[:1]]
        for road in roads:
            points += [*bends[road], network.coordinates[network.head[road]]]
        points = [tuple(point) for point in points]
        passed.update(zip(points, points[1:], points[2:], strict=False))

    def beside(way, via):
        pieces = [piece for piece in itertools.pairwise(ways.get(way, ())) if via in piece]
        return {place.get(node) for piece in pieces for node in piece if node != via}

    broken = set()
    for relation, kind, members in rules:
        via = members["via"]
        before = beside(members["from"], via)
        after = beside(members["to"], via)
        for a, b, c in passed:
            if (
                after
                and b == place.get(via)
                and a in before
                and (c in after) == kind.startswith("no_")
            ):
                broken.add(relation)
    return broken


def test_no_route_in_helsinki_makes_a_banned_turn():
    assert 53475 in relations_broken_in_helsinki("ignore")
    assert relations_broken_in_helsinki("obey") == set()
