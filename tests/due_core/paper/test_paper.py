"""The paper's networks, and values known from elsewhere."""

import json

import numpy as np
import pytest

import due_core as dc
from due_core.equilibrium.trips import outcomes
from tests.helpers import PUBLIC_DATA, assert_equilibrium, needs_public_data

TABLES_2_AND_3 = [
    (1, 25, 80, 5),
    (2, 81, 288, 13),
    (3, 169, 624, 25),
    (4, 289, 1088, 41),
    (8, 1089, 4224, 145),
    (14, 3249, 12768, 421),
    (17, 4761, 18768, 613),
    (20, 6561, 25920, 841),
    (22, 7921, 31328, 1013),
    (25, 10201, 40400, 1301),
]
# m, level, ds: vehicles, Σ q·π / Σ q, the largest π, congested share; from a separate program.
GRID_RESULTS = {
    (1, "S", 1): (960, 8.0, 8.0, 0.0),
    (1, "L", 0.1): (4800, 32.1119872, 56.0, 0.5),
    (1, "L", 10): (4800, 40.7777778, 53.0, 0.5),
    (2, "M", 1): (4320, 11.1155559, 19.84, 0.375),
    (4, "S", 1): (9600, 17.8914102, 32.293333, 0.0441),
    (14, "M", 1): (151200, 52.9006941, 117.09, 0.3618),
    (25, "S", 1): (312000, 85.0744661, 200.450133, 0.0416),
    (25, "L", 1): (1560000, 100.3878903, 261.824, 0.5),
}
# Continuous-time equilibria, computed with Leon Sering's NashFlowComputation. Each node has the
# breakpoints (departure time, earliest arrival time).
TWO_ROUTES = {
    "links": [("s", "a", 1, 2), ("a", "t", 1, 10), ("s", "b", 3, 3), ("b", "t", 2, 10)],
    "inflow_rate": 6,
    "earliest_arrival": {
        "a": [(0, 1), (1.5, 5.5), (7, 12.1)],
        "b": [(0, 3), (1.5, 4.5), (7, 11.1)],
        "t": [(0, 2), (1.5, 6.5), (7, 13.1)],
    },
}
ZERO_TIME_LINKS = {
    "links": [
        *[("s", "t", 10, 4), ("s", "v", 0, 9), ("v", "t", 0, 4)],
        *[("v", "h", 10, 12), ("h", "t", 0, 100)],
    ],
    "inflow_rate": 12,
    "earliest_arrival": {
        "t": [(0, 0), (5, 15), (7, 18), (20, 30), (30, 40)],
        "v": [(0, 0), (5, 20 / 3), (7, 8), (20, 20), (30, 30)],
        "h": [(0, 10), (5, 50 / 3), (7, 18), (20, 30), (30, 40)],
    },
}


@pytest.mark.parametrize(("m", "nodes", "links", "zones"), TABLES_2_AND_3)
def test_grid_sizes(m, nodes, links, zones):
    grid = dc.grid_network(m)
    assert (grid.n_nodes, grid.n_links, grid.zones.sum()) == (nodes, links, zones)
    assert grid.origin == 8 * m * m + 4 * m + 1


def test_five_node_travel_times():
    network = dc.five_node_network()
    solution = dc.solve(network, dc.builtin_demand(network))
    expected = [(17.1778, 15.1778), (32.0923, 34.8074), (19.56, 26.6593)]
    np.testing.assert_allclose(solution.pi[[10, 20, 40], 3:], expected, atol=5e-5)
    assert_equilibrium(solution)


@pytest.mark.parametrize(("m", "level", "ds"), GRID_RESULTS)
def test_grid_results(m, level, ds):
    grid = dc.grid_network(m)
    solution = dc.solve(grid, dc.builtin_demand(grid, level), ds)
    found = outcomes(ds, solution.w, solution.pi, solution.q)
    found["mean_pi"] = np.average(solution.pi, weights=solution.q)
    *figures, share = GRID_RESULTS[m, level, ds]
    names = "vehicles", "mean_pi", "max_travel_time"
    assert [found[name] for name in names] == pytest.approx(figures, abs=1e-6)
    assert found["congested_share"] == pytest.approx(share, abs=5e-5)


@pytest.mark.parametrize("solver", ["fast", "fw", "merit"])
def test_single_bottleneck(solver):
    # 15 veh/min meet a capacity of 10 for 10 min: the delay grows by half a minute a minute to
    # 5 min, and then falls by a minute a minute.
    network = dc.Network.from_arrays(["o"], ["z"], [2], [10], origin="o")
    solution = dc.solve(network, dc.Demand.from_arrays(["z"], 0, 10, 150), 1, 20, solver)
    delay = np.interp(np.arange(21), [0, 10, 15], [0, 5, 0])
    np.testing.assert_allclose(solution.pi[:, 1], 2 + delay, atol=10 * solution.tolerance)


def error_against(reference, ds, solver="fast"):
    network = dc.Network.from_arrays(*zip(*reference["links"], strict=True), origin="s")
    horizon = ds * int(reference["earliest_arrival"]["t"][-1][0] / ds)
    demand = dc.Demand.from_arrays(["t"], 0, horizon, reference["inflow_rate"] * horizon)
    solution = dc.solve(network, demand, ds, horizon, solver)
    return max(
        np.abs(
            solution.time + solution.pi[:, k] - np.interp(solution.time, *np.transpose(points))
        ).max()
        for k, node in enumerate(network.node_ids)
        if (points := reference["earliest_arrival"].get(node))
    )


@pytest.mark.parametrize("solver", ["fast", "fw"])
@pytest.mark.parametrize(("reference", "ds"), [(TWO_ROUTES, 0.5), (ZERO_TIME_LINKS, 1)])
def test_exact_where_breakpoints_lie_on_the_grid(reference, ds, solver):
    assert error_against(reference, ds, solver) < 1e-9


def test_error_shrinks_with_the_time_step():
    steps = np.array([1.3, 0.13, 0.013])
    errors = np.array([error_against(ZERO_TIME_LINKS, ds) for ds in steps])
    assert errors[0] > 1e-3
    assert (errors <= steps).all()


@needs_public_data
def test_braess_network():
    reference = json.loads((PUBLIC_DATA / "reference/braess.json").read_text())
    assert error_against(reference, 0.25) < 1e-6
    assert error_against(reference, 0.07) < error_against(reference, 7) / 20


def test_dial_loading_neither_overflows_nor_cuts_off_zero_time_links():
    # 2**1200 equal routes, whose weights no float holds, and a last link that takes no time.
    tail = [*np.repeat(np.arange(1200), 2), 1200]
    times = [1] * 2400 + [0]
    network = dc.Network.from_arrays(tail, np.add(tail, 1), times, 1, origin=0, zones=[1201])
    capacity = dc.with_dial_capacities(network).capacity
    assert capacity[[0, 1, 1200, -1]] == pytest.approx([20, 20, 10, 40 / 3])
