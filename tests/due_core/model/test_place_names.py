"""What roads, junctions and exits are called."""

import numpy as np

from due_core.model.place_names import PlaceNames
from tests.helpers import helsinki, problem_of


def names_of(*links, has_exits=False):
    """Links are (from, to, street). Nodes are numbered in the order in which they come up."""
    ids = list(dict.fromkeys(node for link in links for node in link[:2]))
    tail = np.array([ids.index(link[0]) for link in links])
    head = np.array([ids.index(link[1]) for link in links])
    streets = np.array([link[2] for link in links], dtype=object)
    return PlaceNames(np.array(ids, dtype=object), tail, head, streets, has_exits)


def test_a_road_runs_between_its_cross_streets():
    names = names_of(
        (1, 2, "Main"),
        (2, 1, "Main"),
        (2, 3, "Main"),
        (3, 4, "Main"),
        (1, 5, "Hill"),
        (2, 6, "Lake"),
        (4, 7, "Mill"),
        (5, 6, ""),
    )
    assert names.roads == [
        "Main, from Hill to Lake",
        "Main, from Lake to Hill",
        "Main, from Lake to Mill (part 1)",
        "Main, from Lake to Mill (part 2)",
        "Hill, from Main",
        "Lake, from Main",
        "Mill, from Main",
        "Unnamed road, from Hill to Lake",
    ]
    assert names.with_ids(0) == "Main, from Hill to Lake (1 -> 2)"
    assert names.junctions[:3] == ["Hill at Main", "Lake at Main", "Main near Lake"]


def test_ids_serve_where_there_are_no_streets():
    names = names_of((1, 2, ""), (1, 2, ""), (2, "Quay", ""))
    assert names.roads == ["1 → 2", "1 → 2 (no. 2)", "2 → Quay"]
    assert names.with_ids(2) == "2 -> Quay"
    assert names.junctions == ["1", "2", "Quay"]


def test_ids_tell_roads_apart_when_nothing_else_does():
    names = names_of((1, 2, "Main"), (2, 1, "Main"), ("Park", "Quay", "Shore"))
    assert names.roads == ["Main (1 -> 2)", "Main (2 -> 1)", "Shore, from Park to Quay"]
    assert names.with_ids(0) == "Main (1 -> 2)"


def test_an_exit_has_its_own_name_or_its_streets():
    roads = [(1, 2, "Main"), (1, 3, "Hill"), (1, 4, "Lake")]
    exits = [(2, -1, ""), (3, -1, "School"), (4, -1, "School")]
    names = names_of(*roads, *exits, has_exits=True)
    assert names.exits == {1: "Main near Hill", 2: "School (node 3)", 3: "School (node 4)"}
    assert names.roads[1] == "Hill, from Lake"  # an exit's name is no cross street


def test_all_names_in_a_town_differ():
    keys = f"network=osm network.path={helsinki()} network.origin_at=[24.944,60.168]"
    network = problem_of(f"{keys} demand.exits=edge").network
    names = PlaceNames.of(network)
    assert len(set(names.roads)) == network.n_links
    assert len(set(names.junctions)) == network.n_nodes
    assert "Mannerheimintie, from Kaivokatu to Postikatu" in names.roads
