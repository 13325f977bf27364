"""Networks, demand and changes built in Python."""

import numpy as np
import pandas as pd
import pytest

import due_core as dc


def chain(**changed):
    arguments = {"from_node": ["a", "b"], "to_node": ["b", "c"], "free_flow_time": 1, "capacity": 5}
    return dc.Network.from_arrays(**(arguments | {"origin": "a"} | changed))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: chain(capacity=[1, -2]), r"link b -> c: capacity is negative"),
        (lambda: chain(free_flow_time=[np.nan, 1]), r"link a -> b: free_flow_time is missing"),
        (lambda: chain(capacity=[1, 2, 3]), "2 values are needed"),
        (lambda: chain(to_node=["b", None]), "position 1 is missing"),
        (lambda: chain(origin="A"), "origin 'A' is not a node.*nearest id is 'a'"),
        (lambda: dc.grid_network(1, origin=26), "nearest id is '25'"),
        (lambda: dc.grid_network(100_000), "the limit is"),
        (lambda: dc.grid_network(0), "whole number from 1"),
        (lambda: dc.Demand.from_arrays(["b"], 5, 5, 1), "not after start"),
        (lambda: dc.builtin_demand(chain(), "XL"), "S, M, L or a factor"),
        (lambda: dc.builtin_demand(chain(origin="c")), "no destination can be reached"),
        (lambda: dc.with_changes(chain(), [dc.LinkChange("b", "a", 0)]), "no link b -> a"),
        (lambda: dc.check_solver("simplex"), "choose from fast, fw, merit"),
        (lambda: dc.check_solver("fast", lp="highs"), "no option 'lp'"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(dc.InputError, match=message):
        build()


@pytest.mark.parametrize(
    ("destination", "end", "ds", "message"),
    [
        ("x", 9, 1, "destination 'x' is not a node"),
        ("a", 9, 1, "cannot be reached"),
        ("b", 9, 1, "the origin itself"),
        ("c", 61, 1, "beyond horizon=60"),
        ("c", 9, 7, "not a multiple"),
        ("c", 9, 1e-9, "the limit is"),
        ("c", 9, 0, "ds must be a positive number"),
    ],
)
def test_bad_run(destination, end, ds, message):
    with pytest.raises(dc.InputError, match=message):
        dc.solve(chain(origin="b"), dc.Demand.from_arrays([destination], 0, end, 5), ds)


@pytest.mark.parametrize("shape", ["uniform", "triangular"])
@pytest.mark.parametrize("ds", [0.01, 0.1, 1 / 3, 1, 7.5, 60])
def test_vehicles_are_conserved(ds, shape):
    demand = dc.Demand.from_arrays(
        ["b", "c", "b"], [0, 0.3, 59.99], [30, 17.7, 60], [7, 11, 13], shape=shape
    )
    rates = demand.rates(chain(), ds, 60)
    assert ds * rates.sum(axis=0) == pytest.approx([0, 20, 11], rel=1e-12)
    assert rates.min() == rates[0].max() == 0


def test_builtin_demand_options():
    demand = dc.builtin_demand(chain(), "M", destinations=["c"], vehicles=100, start=5, duration=10)
    rates = demand.rates(chain(), 5, 20)
    np.testing.assert_allclose(5 * rates[:, 2], [0, 0, 15, 15, 0])
    assert demand.with_duration(40).end.tolist() == [45]


def test_builtin_demand_counts_the_zones_it_cannot_reach():
    demand = dc.builtin_demand(chain(origin="b"))
    assert demand.destination.tolist() == ["c"]
    assert demand.notes == ("left out 1 destinations that cannot be reached: a",)


def test_zones_are_not_passed_through():
    network = chain(no_through=["a", "b"])
    solution = dc.solve(network, dc.builtin_demand(network))
    assert solution.pi[0].tolist() == [0, 1, np.inf]


def test_frames():
    links = pd.DataFrame({"Tail": [1.0, 2.0], "head": [2, 30], "FFTT": [1, 2], "capacity": 9})
    groups = pd.DataFrame({"destination": ["30"], "start": 0, "end": 2, "vehicles": 4})
    solution = dc.solve(dc.Network.from_frame(links, origin=1), dc.Demand.from_frame(groups))
    assert solution.pi[1].tolist() == [0, 1, 3]
    with pytest.raises(dc.InputError, match="needs one column 'capacity'"):
        dc.Network.from_frame(links.drop(columns="capacity"), origin=1)
    with pytest.raises(dc.InputError, match="min and veh/min"):
        dc.Network.from_frame(links.rename(columns={"capacity": "capacity (veh/h)"}), origin=1)


def test_ids_are_kept_as_written():
    network = chain(from_node=["007", "7"], to_node=["7", "NA"], origin=7)
    assert (network.node_ids.tolist(), network.origin) == (["007", "7", "NA"], "7")


def test_changes_reach_parallel_links_and_leave_the_original():
    network = chain(from_node=["a", "a"], to_node=["b", "b"])
    changed = dc.with_changes(network, [dc.LinkChange("a", "b", capacity=0, free_flow_time=4)])
    assert (changed.capacity.tolist(), changed.free_flow_time.tolist()) == ([0, 0], [4, 4])
    assert (changed.reachable.tolist(), network.reachable.tolist()) == ([True, False], [True, True])


@pytest.mark.parametrize(
    ("other", "ids"),
    [
        ("0", [0, 5]),
        ("-3", [-3, 5]),
        ("9223372036854775807", [5, 2**63 - 1]),
        ("9223372036854775808", ["5", "9223372036854775808"]),
        ("1,2", ["1,2", "5"]),
        ("05", ["05", "5"]),
        ("٣", ["5", "٣"]),
    ],
)
def test_ids_become_integers_only_if_that_keeps_their_spelling(other, ids):
    network = dc.Network.from_arrays(["5", other], [other, "5"], 1, 1)
    assert network.node_ids.tolist() == ids
    assert list(map(str, network.node_ids[network.tail])) == ["5", other]
