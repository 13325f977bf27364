"""Several launches into one folder: none changes another, and no run stands in for another."""

import functools
import os
import random

import numpy as np
import pytest
import xarray as xr
from distributed import Client

import due_core as dc
import sweep
from due_core import indicators
from sweep.storage.folder import Folder
from sweep.storage.plans import read_plans
from tests.helpers import due_sweep

LINKS = """from,to,time,capacity
gate,mill,1,1200
mill,town,2,600
gate,town,6,300
"""
ROADS = ["gate->mill", "mill->town", "gate->town"]
CHOICES = {
    "demand.vehicles": [300, 600, 900],
    "demand.duration": [10, 20],
    "network.capacity_scale": [0.5, 1],
}
FIGURES = ("total_travel_time", "total_delay")


@pytest.fixture(scope="module")
def client():
    options = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=1, threads_per_worker=1, processes=False, **options) as client:
        yield client


@pytest.fixture
def links(write):
    return write("links.csv", LINKS)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def launch(client, links, out):
    fixed = {
        "network": "csv",
        "network.path": str(links),
        "network.origin": "gate",
        "demand.destinations": ["town"],
        "store.layout": "packed",
        "report.enabled": False,
    }

    def launch_into_folder(config=None, grid=None, samples=None):
        config = fixed | (config or {})
        return sweep.run(config, grid=grid, samples=samples, out=out, client=client)

    return launch_into_folder


@functools.cache
def solved_directly(path, vehicles, duration, scale, closure, factor):
    network = dc.read_network(path, origin="gate")
    demand = dc.builtin_demand(network, destinations=["town"], vehicles=vehicles, duration=duration)
    if closure != "none":
        change = dc.LinkChange(*closure.split("->"), capacity_factor=factor)
        network = dc.with_changes(network, [change])
    figures = indicators(dc.solve(network.with_capacity_scale(scale), demand))
    return [figures[name] for name in FIGURES]


def converged_cells(cube, unswept):
    """Each converged cell's labels and results. `unswept` has the keys that the cube leaves out."""
    keys = {name: cube[name].attrs["long_name"] for name in cube.coords}
    table = cube.expand_dims("row").to_dataframe().reset_index().rename(columns=keys)
    cells = [unswept | cell for cell in table[table["status"] == "converged"].to_dict("records")]
    for cell in cells:
        if cell["scan.closure"] == "none":
            cell["scan.capacity_factor"] = None
    return cells


def labels_of(cell):
    return tuple(cell[key] for key in (*CHOICES, "scan.closure", "scan.capacity_factor"))


def reading(cube, unswept):
    return {
        (cell["sample"], *labels_of(cell), cell["run_id"], *(cell[name] for name in FIGURES))
        for cell in converged_cells(cube, unswept)
    }


def random_launch(rng, kind):
    """The arguments of a launch, and the values that it lists for each key."""
    listed = {key: rng.sample(values, rng.choice([1, 1, 2])) for key, values in CHOICES.items()}
    arguments = {"config": {}, "grid": {}}
    if "drawn" in kind:
        for key in rng.sample(sorted(CHOICES), rng.choice([1, 2])):
            del listed[key]
            arguments["grid"][key] = f"interval({min(CHOICES[key])},{max(CHOICES[key])})"
        arguments["config"] |= {"plan.samples": 2, "plan.design": rng.choice(["lhs", "sobol"])}
    if "table" in kind:  # its values are those of plain runs, with which it then shares ids
        key = rng.choice(sorted(CHOICES))
        del listed[key]
        arguments["samples"] = {key: rng.sample(CHOICES[key], 2)}
    if "scan" in kind:
        links = rng.choice(["used", rng.sample(ROADS, 1)])
        arguments["config"] |= {"scan": "closures", "scan.links": links}
        listed["scan.capacity_factor"] = [rng.choice([0, 0.5])]
    arguments["grid"] |= listed
    return arguments, listed


@pytest.mark.parametrize("seed", range(int(os.environ.get("DUE_SWEEP_SEEDS", "1"))))
def test_any_launches_leave_each_cell_true_and_each_other_unchanged(seed, launch, links, out):
    rng = random.Random(seed)
    kinds = ["plain", "scan", "drawn", "table", rng.choice(["plain", "drawn", "drawn scan"])]
    rng.shuffle(kinds)
    in_folder = {"sample": 0, "scan.closure": "none"}
    earlier = []
    for kind in kinds:
        arguments, listed = random_launch(rng, kind)
        cube = launch(**arguments)
        assert (cube["status"] == "converged").all()
        unswept = {"sample": 0, "scan.closure": "none"}
        unswept |= {key: values[0] for key, values in listed.items()}
        in_folder |= unswept
        plans = read_plans(Folder.at(out))
        selection = listed | {"design": next(iter(plans[-1].designs), "none")}
        selection["scan.closure"] = cube["closure"].values.tolist() if "scan" in kind else ["none"]
        earlier.append((selection, unswept, reading(cube, unswept)))

        cells = converged_cells(sweep.open_cube(out), in_folder)
        for cell in cells:
            truth = solved_directly(links, *labels_of(cell))
            assert [cell[name] for name in FIGURES] == pytest.approx(truth, rel=1e-12), cell
        asked = {entry[1:-3] for _, _, entries in earlier for entry in entries}
        assert set(map(labels_of, cells)) == asked

        known = {key for plan in plans for key in plan.runs.keys}
        for selection, unswept, first_reading in earlier:
            chosen = {key: value for key, value in selection.items() if key in known}
            assert reading(sweep.open_cube(out, **chosen), unswept) == first_reading


def test_a_run_without_a_scan_is_no_closure(launch, out):
    launch({"demand.vehicles": 900, "scan": "closures", "scan.links": ["mill->town"]})
    launch({"demand.vehicles": 300})
    status = sweep.open_cube(out)["status"].sel(demand_vehicles=300)
    assert status.to_series().to_dict() == {"none": "converged", "mill->town": "missing"}
    with pytest.raises(ValueError, match="no run has"):
        sweep.open_run(out, vehicles=300, closure="mill->town")


def test_a_design_keeps_its_samples_and_indices_when_another_samples_what_it_lists(launch, out):
    grid = {
        "demand.vehicles": [600, 900],
        "network.capacity_scale": "interval(0.5,2)",
        "network.jam_density": "interval(100,200)",
    }
    config = {"store.keep": "figures", "plan.samples": 8}
    launch(config | {"plan.design": "saltelli"}, grid)
    (design,) = read_plans(Folder.at(out))[0].designs
    cube = sweep.open_cube(out)
    indices = sweep.sensitivity(out, "mean_travel_time")
    assert (indices["total_order"].sel(key="network.jam_density") == 0).all()

    launch(config, {"demand.vehicles": "interval(300,900)"})
    xr.testing.assert_identical(sweep.open_cube(out, design=design), cube)
    xr.testing.assert_identical(sweep.sensitivity(out, "mean_travel_time"), indices)
    assert dict(sweep.open_cube(out).sizes) == {"design": 2, "sample": 32, "listed": 2}
    assert "warning" not in due_sweep("report", out)


def scoring(value):
    def score(solution):
        return value

    return score


def test_a_metric_stays_at_the_version_last_launched(launch, out):
    launch({"metrics": [scoring(1)]}, {"demand.level": [1, 2]})
    launch({"metrics": [scoring(222)]}, {"demand.level": [1, 2, 3]})
    launch({}, {"demand.level": [1, 2]})
    assert sweep.open_cube(out)["score"].values.tolist() == [222] * 3

    launch({"metrics": [scoring(1)]}, {"demand.level": [1, 2]})
    for age, plan in enumerate(read_plans(Folder.at(out))):  # as copying a folder may
        os.utime(plan.path, (1e9 - age, 1e9 - age))
    np.testing.assert_equal(sweep.open_cube(out)["score"].values, [1, 1, np.nan])


def test_metrics_that_return_the_same_name_are_kept_apart(launch, out):
    def early(solution):
        return {"count": 1}

    def late(solution):
        return {"count": 2}

    launch({"metrics": [early]})
    launch({"metrics": [late]})
    cube = sweep.open_cube(out)
    assert (cube["early_count"], cube["late_count"]) == (1, 2)


def test_reusing_a_plug_in_that_reads_the_environment_draws_a_warning(launch, capsys):
    def threshold(solution):
        return float(os.environ.get("THRESHOLD", "1"))

    launch({"metrics": [threshold]})
    assert "are reused" not in capsys.readouterr().out
    launch({"metrics": [threshold]})
    assert "it seems to use environment variables" in " ".join(capsys.readouterr().out.split())


def test_each_sheet_is_scanned_over_its_own_links(launch, tmp_path):
    import pandas as pd

    table = pd.read_csv(tmp_path / "links.csv")
    with pd.ExcelWriter(tmp_path / "links.xlsx", engine="xlsxwriter") as book:
        table[:2].to_excel(book, sheet_name="today", index=False)
        table.to_excel(book, sheet_name="bypass", index=False)
    config = {"network.path": str(tmp_path / "links.xlsx"), "demand.vehicles": 900}
    cube = launch(config | {"scan": "closures"}, {"network.sheet": ["today", "bypass"]})
    status = cube["status"].to_series()
    assert len(status) == 8
    assert status[status != "converged"].to_dict() == {("today", "gate->town"): "missing"}


def test_links_whose_ids_have_arrows_are_each_closed(launch, links):
    links.write_text(
        "from,to,time,capacity\ngate,A,1,600\ngate,A->B,1,600\nA,B->C,1,300\nA->B,C,1,600\n"
        "C,town,1,900\nB->C,town,1,900\n"
    )
    config = {"demand.vehicles": 600, "scan": "closures"}
    times = launch(config)["mean_travel_time"].to_series()
    assert len(times) == 7
    # Closing either of two links in series has the same effect.
    assert times['"A"->"B->C"'] == pytest.approx(times["gate->A"])
    assert times['"A->B"->"C"'] == pytest.approx(times["C->town"])
    assert times["C->town"] > times["gate->A"]
    with pytest.raises(dc.InputError, match="could be"):
        launch(config | {"scan.links": ["A->B->C"]})
