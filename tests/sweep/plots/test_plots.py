"""The values that the plots of one run draw, against cases worked out on paper."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import due_core as dc
from due_core.model.incidents import Incidents
from sweep import plots
from sweep.errors import SweepError
from sweep.storage.store import to_dataset

PLACES = {"a": (1000, 1000), "b": (3000, 2000), "c": (4000, 1000)}


def solved(network, demand, **options):
    return to_dataset(dc.solve(network, demand, **options), {})


def road():
    """a to b takes 2 min and serves 10 veh/min. b to c takes 1 min and is never full."""
    return dc.Network.from_arrays(
        ["a", "b"], ["b", "c"], [2, 1], [10, 100], origin="a", coordinates=PLACES
    )


@pytest.fixture(scope="module")
def bottleneck():
    """20 veh/min leave for 10 min, so the queue grows by 10 veh/min from minute 2 to 12."""
    return solved(road(), dc.Demand.from_arrays(["c"], 0, 10, 200))


@pytest.fixture(scope="module")
def crash():
    """5 veh/min leave for 30 min, and a to b is closed from minute 10 to 20."""
    closure = Incidents(
        link=np.array([0]), start=np.array([10.0]), end=np.array([20.0]), capacity=np.array([0.0])
    )
    return solved(replace(road(), incidents=closure), dc.Demand.from_arrays(["c"], 0, 30, 150))


@pytest.fixture
def ax():
    return Figure().subplots()


def lines_by_label(ax):
    return {line.get_label(): line.get_xydata().T for line in ax.lines}


def marks(ax, marker):
    return [
        tuple(point)
        for line in ax.lines
        if line.get_marker() == marker
        for point in line.get_xydata()
    ]


def shaded(ax):
    return [(band.get_x(), band.get_x() + band.get_width()) for band in ax.patches]


def test_cumulative_curves_rise_at_the_demand_and_at_the_capacity(bottleneck, ax):
    assert plots.plot_cumulative(bottleneck, "a", "b", ax=ax) is ax
    lines = lines_by_label(ax)
    clock, arrivals = lines["arrivals"]
    np.testing.assert_allclose(arrivals, np.clip(20 * (clock - 2), 0, 200), atol=1e-9)
    clock, departures = lines["departures"]
    np.testing.assert_allclose(departures, np.clip(10 * (clock - 2), 0, 200), atol=1e-9)
    assert ax.get_xlim()[1] > 22  # when the last vehicle leaves the bottleneck
    assert ax.get_title() == "Link a → b"
    assert shaded(ax) == []


def test_trips_end_at_the_rate_of_the_bottleneck(bottleneck, ax):
    assert plots.plot_trips(bottleneck, ax=ax) is ax
    lines = lines_by_label(ax)
    clock, departures = lines["departures"]
    np.testing.assert_allclose(departures, np.clip(20 * clock, 0, 200), atol=1e-9)
    clock, arrivals = lines["arrivals"]
    np.testing.assert_allclose(arrivals, np.clip(10 * (clock - 3), 0, 200), atol=1e-9)
    assert arrivals[-1] == pytest.approx(200)


def test_a_bypass_comes_into_use_when_the_main_road_is_as_slow(ax):
    # The main road takes 3 min, and 1 min more with each minute. The bypass takes 7 min.
    network = dc.Network.from_arrays(
        ["a", "b", "a"], ["b", "c", "c"], [2, 1, 7], [10, 100, 100], origin="a"
    )
    run = solved(network, dc.Demand.from_arrays(["c"], 0, 10, 200))
    assert plots.plot_routes(run, "c", ax=ax) is ax
    lines = lines_by_label(ax)
    assert list(lines) == ["a → b → c", "a → c"]  # the busiest first
    departure, main_road = lines["a → b → c"]
    expected = np.interp(departure, [0, 4, 10, 14], [3, 7, 7, 3])
    np.testing.assert_allclose(main_road, expected, atol=1e-9)
    np.testing.assert_allclose(lines["a → c"][1], 7)

    in_use = [
        [tuple(band.get_extents().intervalx) for band in bands.get_paths()]
        for bands in ax.collections
    ]
    assert in_use == [[(0, 10)], [(4, 10)]]
    assert ax.get_title() == "Routes to c"


def test_routes_end_at_the_exit_and_not_at_the_node_added_for_it(ax):
    network = dc.with_exits(road(), ["c"])
    run = solved(network, dc.Demand.from_arrays([network.outside], 0, 10, 200))
    plots.plot_routes(run, network.outside, ax=ax)
    assert list(lines_by_label(ax)) == ["a → b → c"]
    assert ax.get_title() == "Routes to any exit"
    assert marks(plots.plot_queues(run, 7, ax=Figure().subplots()), "s") == [PLACES["c"]]


def test_long_routes_are_named_by_the_nodes_that_tell_them_apart(ax):
    # Two choices in a row, a or c and then b or d, make routes that share most of their nodes.
    start = "s" * 60
    links = [(start, "a"), (start, "c"), ("a", "b"), ("a", "d"), ("c", "b"), ("c", "d")]
    links += [("b", "y"), ("d", "y"), ("y", "z")]
    from_node, to_node = zip(*links, strict=True)
    capacity = [100, 100, 4, 3, 2, 1, 100, 100, 100]
    network = dc.Network.from_arrays(from_node, to_node, [1] * 9, capacity, origin=start)
    plots.plot_routes(solved(network, dc.Demand.from_arrays(["z"], 0, 10, 200)), "z", ax=ax)
    labels = ["1: via a, b", "2: via a, d", "3: via c, b", "4: via c, d"]
    assert list(lines_by_label(ax)) == labels


@pytest.mark.parametrize(("clock", "queues"), [(1, []), (7, [50]), (12, [100]), (20, [20])])
def test_the_map_colours_each_queue_by_its_length(bottleneck, ax, clock, queues):
    assert plots.plot_queues(bottleneck, clock, longest=100, ax=ax) is ax
    roads, queued = ax.collections
    assert len(roads.get_segments()) == 2
    assert queued.get_array().tolist() == pytest.approx(queues)
    for segment in queued.get_segments():
        # A link may be drawn a little to its right, to leave room for the other direction.
        np.testing.assert_allclose(segment, [PLACES["a"], PLACES["b"]], atol=50)
    assert (queued.norm.vmin, queued.norm.vmax) == (1, 100)
    assert marks(ax, "*") == [PLACES["a"]]


def test_an_incident_is_shaded_by_the_clock_of_each_plot(crash):
    assert shaded(plots.plot_cumulative(crash, "a", "b", ax=Figure().subplots())) == [(10, 20)]
    assert shaded(plots.plot_cumulative(crash, "b", "c", ax=Figure().subplots())) == []
    assert shaded(plots.plot_trips(crash, ax=Figure().subplots())) == [(10, 20)]
    # The bottleneck is 2 min from the origin.
    assert shaded(plots.plot_routes(crash, "c", ax=Figure().subplots())) == [(8, 18)]


@pytest.mark.parametrize(("clock", "crosses"), [(9, 0), (10, 1), (19, 1), (20, 0)])
def test_the_map_crosses_a_link_out_while_it_is_closed(crash, ax, clock, crosses):
    assert len(marks(plots.plot_queues(crash, clock, ax=ax), "x")) == crosses


def test_with_several_origins_each_iteration_is_drawn_beside_the_tolerance(ax):
    network = dc.Network.from_arrays(
        ["A", "B", "B", "M"], ["M", "M", "D", "D"], [1, 3, 9, 2], [100, 100, 100, 10]
    )
    run = solved(network, dc.Demand.from_arrays(["D", "D"], 0, 10, 100, origin=["A", "B"]))
    plots.plot_convergence(run, ax=ax)
    gap, gap_tolerance, timing_error, timing_tolerance = ax.lines
    np.testing.assert_array_equal(gap.get_xdata(), run["sweep_cpu_time"])
    np.testing.assert_allclose(gap.get_ydata(), run["sweep_gap"], atol=1e-16)
    np.testing.assert_allclose(timing_error.get_ydata(), run["sweep_timing_error"], atol=1e-16)
    assert gap_tolerance.get_ydata()[0] == run.attrs["tolerance"]
    assert timing_tolerance.get_ydata()[0] == 10 * run.attrs["tolerance"]


def test_a_plot_names_the_key_for_what_its_run_lacks(bottleneck, ax):
    with pytest.raises(SweepError, match=r"solver\.trace_steps"):
        plots.plot_convergence(bottleneck, ax=ax)
    with pytest.raises(SweepError, match=r"network\.nodes_path"):
        plots.plot_queues(bottleneck.drop_vars(["node_x", "node_y"]), 7, ax=ax)
