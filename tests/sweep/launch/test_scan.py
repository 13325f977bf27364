"""Scans of closures, their ranking, and exports."""

import csv

import numpy as np
import pytest
from pyogrio import raw
from python_calamine import CalamineWorkbook

import due_core as dc
import sweep
from due_core import indicators
from sweep.cli import main
from sweep.planning.expand import expand
from sweep.planning.plan import make_plan
from sweep.planning.preflight import preflight
from tests.helpers import due_sweep

LINKS = """from,to,time,capacity,name
gate,=mill,1,1200,Gate Road
=mill,town,2,600,=1+1
=mill,town,3,120,
=mill,farm,1,600,
gate,bypass,6,600,
bypass,town,1,6000,
gate,unused,50,600,
unused,town,50,600,
"""
NODES = "node,x,y\ngate,385000,6672000\n=mill,385500,6672000\ntown,386000,6672400\n"
NODES += "farm,385500,6671600\nbypass,385400,6672600\nunused,385000,6673000\n"
USED = ["gate->=mill", "=mill->town", "=mill->farm", "gate->bypass", "bypass->town"]


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scan")
    (folder / "links.csv").write_text(LINKS)
    (folder / "nodes.csv").write_text(NODES)
    network = {"path": folder / "links.csv", "nodes_path": folder / "nodes.csv", "origin": "gate"}
    network = {f"network.{key}": str(value) for key, value in network.items()}
    return {
        "network": "csv",
        **network,
        "demand.destinations": ["town", "farm"],
        "scan": "closures",
    }


def line(config):
    return [f"{key}={value}".replace("'", "").replace(", ", ",") for key, value in config.items()]


@pytest.fixture(scope="module")
def out(config, tmp_path_factory):
    out = tmp_path_factory.mktemp("out")
    output = due_sweep(*line(config), "demand.vehicles=600", "store.keep=figures", f"out={out}")
    rows = [row for row in output.splitlines() if " converged " in row]
    assert "from =mill to farm" in rows[0]
    assert rows[1].startswith("Gate Road")
    assert rows[-1].startswith("none")
    return out


def test_a_scan_agrees_with_a_plain_loop(config, out):
    network = dc.read_network(config["network.path"], origin="gate")
    demand = dc.builtin_demand(network, destinations=["town", "farm"], vehicles=600)
    cube = sweep.open_cube(out)
    assert set(cube["closure"].values) == {"none", *USED}
    for label in USED:
        closed = dc.with_changes(network, [dc.LinkChange(*label.split("->"), capacity=0)])
        solution, run = dc.solve(closed, demand.with_stranding()), cube.sel(closure=label)
        assert run["total_travel_time"] == indicators(solution)["total_travel_time"]
        assert run["stranded_vehicles"] == solution.stranded_vehicles


def test_cutting_people_off_is_ranked_first_and_is_no_gain(out):
    with (out / "report/summary.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0])[1:6] == ["closure", "level", "ds", "solver", "status"]
    assert [float(row["stranded_vehicles"]) > 0 for row in rows] == [True] * 2 + [False] * 4
    assert float(rows[0]["mean_travel_time"]) < float(rows[-1]["mean_travel_time"])
    changes = [row["mean_travel_time_change"] for row in rows]
    assert changes[:2] == ["", ""]
    assert sorted(map(float, changes[2:]), reverse=True) == list(map(float, changes[2:]))
    assert "People are cut off in 2 of 6 scenarios" in (out / "report/index.html").read_text()


def test_a_scan_resumes(config, out):
    output = due_sweep(*line(config), "demand.vehicles=600", "store.keep=figures", f"out={out}")
    assert "6 runs: 6 already done, 0 to do" in output


def test_a_timed_scan_of_queued_links_crosses_with_other_axes_and_origins(config, tmp_path):
    keys = {key: value for key, value in config.items() if key != "network.origin"}
    keys |= {"demand.origins": ["gate", "=mill"], "demand.vehicles": 900, "report.enabled": False}
    keys |= {"scan.links": "queued", "scan.start": 10, "scan.end": 20}
    cube = sweep.run(
        keys, grid={"scan.capacity_factor": [0, 0.5], "demand.level": [0.1, 1]}, out=tmp_path
    )
    assert (cube["status"] == "converged").all()
    assert {"none", "=mill->town"} <= set(cube["closure"].values) < {"none", *USED}
    times = cube["mean_travel_time"].sel(level=1)
    lost = times.sel(closure="=mill->town") - times.sel(closure="none")
    assert lost.sel(capacity_factor=0) > lost.sel(capacity_factor=0.5) > 0


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("scan=none scan.start=5", "need scan=closures"),
        ("scan.capacity_factor=1", "from 0 to below 1"),
        ("scan.start=9 scan.end=5", "scan.end must be after"),
        ("scan.links=all", "used, queued, or a list"),
        ("scan.start=5 solver=fw", "does not support a timed scan"),
        ("scan=none,closures", "one value for the whole sweep"),
    ],
)
def test_scans_that_are_refused(config, more, message):
    def check():
        plan = make_plan(expand([*line(config), *more.split()], multirun=True))
        preflight(plan, plan.distinct)

    with pytest.raises(dc.InputError, match=message):
        check()


def test_tables_are_exported_with_units_and_text_stays_text(out, tmp_path, capsys):
    book = tmp_path / "runs.xlsx"
    assert main(["export", str(out), str(book)]) == 0
    header, first, *rest = CalamineWorkbook.from_path(book).get_sheet_by_index(0).to_python()
    first = dict(zip(header, first, strict=True))
    assert (first["closure"], len(rest)) == ("=mill->farm", 5)
    assert first["stranded_vehicles (veh)"] + first["vehicles (veh)"] == pytest.approx(600)
    table = tmp_path / "runs.csv"
    table.write_text("mine")
    assert main(["export", str(out), str(table)]) == 2
    assert (table.read_text(), "--force replaces it" in capsys.readouterr().err) == ("mine", True)
    assert main(["export", str(out), str(table), "--force", "--run", "closure==mill->farm"]) == 0
    (row,) = csv.DictReader(table.read_text().splitlines())
    assert (row["closure"], "total_delay (veh min)" in row) == ("'=mill->farm", True)


@pytest.mark.parametrize(
    ("ending", "crs", "gate"),
    [("gpkg", "EPSG:3067", (385000, 6672000)), ("geojson", "EPSG:4326", (24.9276, 60.1687))],
)
def test_gdal_reads_the_links_back(out, tmp_path, ending, crs, gate):
    path = tmp_path / f"links.{ending}"
    assert main(["export", str(out), str(path), "--crs", "3067"]) == 0
    meta, _, shapes, columns = raw.read(path)
    fields = dict(zip(meta["fields"], columns, strict=True))
    assert (meta["crs"], fields["name"][1], fields["to_node"][0]) == (crs, "=1+1", "=mill")
    assert np.frombuffer(shapes[0], "<f8", 2, 9) == pytest.approx(gate, abs=1e-3)
    run = sweep.open_run(out, closure="none")
    assert fields["vehicles"] == pytest.approx(run["y"].sum("time").values)
    assert fields["peak_delay"][0] == pytest.approx(float(run["w"][:, 0].max()))
    assert fields["peak_queue"][0] == pytest.approx(20 * fields["peak_delay"][0])
    assert (fields["cut_off"][3] > 0, fields["harm"][1] > 0) == (True, True)


def test_exports_that_are_refused(out, tmp_path, capsys):
    for arguments, message in (
        (["a.shp"], "must end in .csv or .xlsx"),
        (["a.gpkg", "--run", "closure=gate->bypass"], "store.keep=tensors"),
        (["a.gpkg", "--crs", "nonsense"], "give --crs"),
    ):
        assert main(["export", str(out), str(tmp_path / arguments[0]), *arguments[1:]]) == 2
        assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
