"""The expansion of junctions, against a search that knows the bans themselves."""

import heapq
import itertools

import numpy as np
import pytest

import due_core
from due_core import Demand, InputError, LinkChange, Network
from due_core.model.turns import split_links, with_banned_turns


def network_of(links, **options):
    """Links as "ab", which take a minute and 10 vehicles a minute."""
    starts, ends = zip(*links.split(), strict=True)
    return Network.from_arrays(starts, ends, 1.0, 10.0, **options)


def banning(network, *routes):
    ids = network.node_ids
    position = {
        a + b: k for k, (a, b) in enumerate(zip(ids[network.tail], ids[network.head], strict=True))
    }
    bans = [[position[a + b] for a, b in itertools.pairwise(route)] for route in routes]
    return with_banned_turns(network, bans)


def free_flow_times(network, origin):
    """By the user's node, as the solver finds them."""
    others = network.node_ids[network.node_ids != origin]
    demand = Demand.from_arrays(others, 0, 1, 1e-3).with_stranding()
    solution = due_core.solve(network.with_origin(origin), demand, horizon=2)
    return solution.pi[0, : network.n_nodes]


def times_by_search(network, origin):
    """Dijkstra's search over the last three links driven."""
    best = np.full(network.n_nodes, np.inf)
    heap = [(0.0, origin, ())]
    seen = set()
    while heap:
        time, node, past = heapq.heappop(heap)
        if past in seen:
            continue
        seen.add(past)
        best[node] = min(best[node], time)
        for link in np.flatnonzero(network.tail == node).tolist():
            route = (*past, link)
            if not any(route[-len(ban) :] == ban for ban in network.banned_turns):
                arrival = time + network.free_flow_time[link]
                heapq.heappush(heap, (arrival, network.head[link], route[-3:]))
    return best


def random_town(seed):
    """A grid on a torus, so that every node is a junction, with bans over two to four links."""
    rng = np.random.default_rng(seed)
    nodes = np.arange(16).reshape(4, 4)
    starts = np.tile(nodes.ravel(), 4)
    ends = np.concatenate([np.roll(nodes, by, axis).ravel() for by in (1, -1) for axis in (0, 1)])
    network = Network.from_arrays(starts, ends, rng.uniform(1, 3, 64), rng.uniform(2, 9, 64))
    bans = []
    for size in rng.integers(2, 5, 40):
        links = [rng.integers(64)]
        while len(links) < size:
            links.append(rng.choice(np.flatnonzero(starts == ends[links[-1]])))
        bans.append(links)
    return with_banned_turns(network, bans)


@pytest.mark.parametrize("seed", range(8))
def test_the_quickest_routes_are_those_that_make_no_banned_turn(seed):
    network = random_town(seed)
    for origin in (0, 5, 11):
        assert free_flow_times(network, origin) == pytest.approx(times_by_search(network, origin))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("model", ["one_origin", "one_destination", "several_origins"])
def test_every_model_is_certified_and_no_road_gains_capacity(seed, model):
    network = due_core.with_exits(random_town(seed), [10, 15])
    road = split_links(network)[0]
    ends = network.node_ids[[network.tail[road], network.head[road]]].tolist()
    network = due_core.with_changes(network, [LinkChange(*ends, capacity=1.0, start=2, end=6)])
    origins = [0, 0] if model == "one_origin" else [0, 5]
    demand = Demand.from_arrays([network.outside] * 2, 0, 8, 100.0, origin=origins)
    steps_by = "arrival" if model == "one_destination" else "departure"
    solution = due_core.solve(network, demand, horizon=10, steps_by=steps_by)

    assert solution.model == model
    assert sum(solution.exit_vehicles.values()) == pytest.approx(200)
    assert list(solution.exit_vehicles) == [10, 15]
    solved = solution.network
    assert solved.way_back.by_road(solved.capacity) == pytest.approx(network.capacity)
    incidents = solved.incidents
    assert incidents.capacity[
        solved.way_back.user_link[incidents.link] == road
    ].sum() == pytest.approx(1)
    figures = due_core.indicators(solution)
    assert (figures["nodes"], figures["links"]) == (17, 66)


def test_a_u_turn_in_mid_street_does_not_get_round_a_ban():
    # From a to c by b is banned. The street from b runs through m and n to the junction j.
    street = network_of("ab bc bm mb mn nm nj jn jx jy")
    times = free_flow_times(banning(street, "abc"), "a")
    assert times[list(street.node_ids).index("c")] == 8  # a b m n j n m b c


def test_only_the_junction_with_the_ban_is_expanded_and_trips_still_start_and_end_there():
    network = banning(network_of("ab bc bd dc ce"), "abc")
    way_back = network.as_solved.way_back
    assert set(network.node_ids[way_back.user_node[~way_back.is_user_node]]) == {"b"}
    assert free_flow_times(network, "a").tolist() == [0, 1, 3, 2, 4]
    assert free_flow_times(network, "b").tolist() == [np.inf, 0, 1, 1, 2]


def test_what_can_be_reached_allows_for_the_bans():
    network = banning(network_of("ab bc bd", origin="a"), "abc")
    assert network.reachable.tolist() == [True, True, False, True]
    assert network.can_reach(2).tolist() == [False, True, True, False]


def test_a_longer_ban_splits_its_middle_link_only_if_others_use_it():
    alone = banning(network_of("ab bc cd ce"), "abcd")
    shared = banning(network_of("ab xb bc cd ce"), "abcd")
    assert split_links(alone).tolist() == []
    assert split_links(shared).tolist() == [2]
    assert not shared.with_origin("a").reachable[3]
    assert shared.with_origin("x").reachable[3]


@pytest.mark.parametrize("ban", [(0,), (1, 0), (0, 7), (-1, 0)])
def test_links_that_do_not_follow_each_other_are_refused(ban):
    with pytest.raises(InputError, match="links that follow each other"):
        _ = with_banned_turns(network_of("ab bc"), [ban]).as_solved
