"""Timed changes and exits, from the table to the cube, the curves and the report."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import due_core as dc
import sweep
from benchmarks.instances import random_problem_with_incidents
from sweep import plots
from sweep.planning.expand import expand
from sweep.planning.plan import make_plan
from sweep.planning.preflight import preflight
from sweep.storage.folder import Folder
from sweep.storage.integrity import read_attributes
from sweep.storage.store import to_dataset
from tests.helpers import due_sweep, stores

LINKS = (
    "from,to,time,capacity,length (m),lanes,name\na,b,2,600,200,1,Mill Lane\nb,c,1,6000,900,2,\n"
)
CHANGES = "name,from,to,closed,start,end\ncrash,a,b,yes,17:10,17:20\n"
DEMAND = "start,end,vehicles\n17:00,17:30,150\n"


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("crash")
    for name, text in (("links", LINKS), ("changes", CHANGES), ("demand", DEMAND)):
        (folder / f"{name}.csv").write_text(text)
    network = f"network.path={folder}/links.csv", f"network.changes_path={folder}/changes.csv"
    demand = "demand=csv", f"demand.path={folder}/demand.csv", "demand.exits=[c]"
    return "network=csv", "network.origin=a", *network, *demand, f"out={folder}/out"


@pytest.fixture(scope="module")
def out(keys):
    axes = "network.changes=none,crash", "network.changes_duration=4,10"
    assert "3 runs: 3 converged" in due_sweep("-m", *keys, *axes, "network.changes_shift=0")
    due_sweep("-m", *keys, *axes, "network.changes_shift=5", "store.layout=packed")
    return keys[-1].removeprefix("out=")


def test_the_cube(out):
    cube = sweep.open_cube(out)
    assert cube["total_delay"].sel(changes="none").values.tolist() == [[0, 0], [0, 0]]
    crash = cube.sel(changes="crash")
    np.testing.assert_allclose(crash["max_travel_time"], [[6.5, 6.5], [12.5, 12.5]])
    assert crash["overflowing_links"].values.tolist() == [[0, 0], [1, 1]]
    np.testing.assert_allclose(cube["exit_vehicles"].sel(exit="c"), 150)
    assert "are whole and pass the certificate" in due_sweep("verify", out)
    versions = [read_attributes(s)["format_version"] for s in stores(out)]
    assert sorted(versions) == [1, 2, 2]


@pytest.mark.parametrize("shift", [0, 5])
def test_curves_and_plots(out, shift):
    run = sweep.open_run(out, changes="crash", changes_duration=10, changes_shift=shift)
    assert (run["incident_start"].item(), run["incident_end"].item()) == (10 + shift, 20 + shift)
    curves = run.due.curves([("a", "b")], np.add([10, 15, 20, 25], shift)).squeeze("link")
    assert curves["queue"].values == pytest.approx([0, 25, 50, 25])
    assert curves["outflow"].values[1:] == pytest.approx([0, 0, 10])
    routes = run.due.routes()
    assert routes["route"].values.tolist() == ["a > b > c"]
    np.testing.assert_allclose(routes["travel_time"][:, 0], run["pi"].sel(node="c"))
    (found,) = run.due.overflows().itertuples()
    assert (found.name, found.room, found.peak_queue) == ("Mill Lane", 30, pytest.approx(50))
    assert (found.first, found.last) == pytest.approx((16 + shift, 24 + shift), abs=1)
    (band,) = plots.plot_cumulative(run, "a", "b", ax=Figure().subplots()).patches
    assert (band.get_x(), band.get_width()) == (10 + shift, 10)


def test_the_report_and_inspect(out, keys):
    assert "Mill Lane" in (Folder.at(out).report / "index.html").read_text()
    output = due_sweep("inspect", *keys, "network.changes=crash")
    assert "Mill Lane, from a to b (a -> b) is closed from minute 10 to 20" in output
    assert "1 of 1 can be reached: c" in output


def checked(*lines):
    plan = make_plan(expand(lines, multirun=True))
    return preflight(plan, plan.distinct)[1]


def test_what_is_refused_before_any_run(keys):
    with pytest.raises(dc.InputError, match="solver fw does not support timed changes"):
        checked(*keys, "network.changes=none,crash", "solver=fast,fw")
    minutes = *keys[:4], "network.changes=crash"
    with pytest.raises(dc.InputError, match=r"has clock times; set demand\.clock_zero"):
        checked(*minutes)
    assert not [note for note in checked(*minutes, "demand.clock_zero=17:05") if "warning" in note]
    assert "meets no traffic" in str(checked(*minutes, "demand.clock_zero=19:00"))
    assert "changes_shift has no effect" in str(checked(*keys, "network.changes_shift=5"))
    with pytest.raises(dc.InputError, match=r"either demand\.exits or demand\.destinations"):
        checked("demand.exits=[1]", "demand.destinations=[2]")


@pytest.mark.parametrize("seed", range(30))
def test_curves_and_routes_keep_to_random_incidents(seed):
    network, *rest = random_problem_with_incidents(seed)
    run = to_dataset(dc.solve(network, *rest), {})
    clock, total = np.linspace(0, 40, 161), run.attrs["vehicles"]
    left = run.due.curves(clock=clock)["departures"].values
    for link, service in network.services.items():
        assert (np.diff(left[:, link]) <= np.diff(service.served_by(clock)) + 1e-9 * total).all()
    for node in run["node"].values[run["q"].any("time")][:2]:
        routes = run.due.routes(node, 2)
        extra = (routes["travel_time"] - run["pi"].sel(node=node).clip(max=1e9)).values
        assert np.abs(extra[routes["flow"] > 0]).max() < 1e-6 * run.attrs["max_travel_time"] + 1e-9
